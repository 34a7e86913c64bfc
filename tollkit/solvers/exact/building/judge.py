"""The best design that a search over projects has met, and the proofs of single networks' tolls."""

from __future__ import annotations

import math

import numpy as np

from tollkit.core.arrays import Floats, Ints
from tollkit.instances.formats.archive import Arrays, section
from tollkit.models.results.result import Columns
from tollkit.solvers.exact.branching.bound import Corners
from tollkit.solvers.exact.branching.corners import CornerSolver
from tollkit.solvers.exact.branching.leader import BestDesign
from tollkit.solvers.exact.branching.search import Search
from tollkit.solvers.exact.building.networks import NetworkSolver
from tollkit.solvers.run import OPTIMALITY_GAP
from tollkit.solvers.static.pricing import Pricing

# With no tolls and the usual gap, a box is set aside only within this share of the best value. That
# costs few more boxes, and the answer is then the very optimum.
_EXACT = 1e-7
# The designs of a round that are solved to the run's gap, and the gap of those that are screened.
_TRIES, _SCREENING_GAP = 3, 1e-4
# The most neighbours of a design that are screened, and their most links times destinations.
_NEIGHBOURS, _WORK = 400, 2e6


class Judge:
    """Keeps the best design, and says which boxes are done with.

    Attributes
    ----------
    anarchy
        By how much the best design's system optimum beats its equilibrium.
    size
        Of the objective.
    toll_proofs
        The boxes of tolls that bound a node, by its row.
    """

    def __init__(self, run: Pricing, solver: NetworkSolver, goal: float, stored: Arrays) -> None:
        self._run, self._solver, self._problem = run, solver, solver.problem
        self.goal, self.best = goal, BestDesign(run, goal, section(stored, "best"))
        self.anarchy, self.size = map(float, stored.get("scales", np.array([0.0, 1.0])))
        tolls = section(stored, "tolls")
        self.toll_proofs = {
            node: {name: own[tolls["node"] == node] for name, own in tolls.items()}
            for node in dict.fromkeys(tolls.get("node", np.zeros(0)).tolist())
        }
        self._seen: set[bytes] = set()

    def arrays(self) -> Arrays:
        parts = {"best": self.best.arrays(), "tolls": self.toll_table()}
        named = {f"{part}/{k}": v for part, own in parts.items() for k, v in own.items()}
        return named | {"scales": np.array([self.anarchy, self.size])}

    def toll_table(self) -> Columns:
        tables = list(self.toll_proofs.values())
        return {name: np.concatenate([own[name] for own in tables]) for name in [*tables, {}][0]}

    def cutoffs(self) -> tuple[float, float]:
        """The bounds at which any box is done with, and one whose designs are closely known."""
        wide, value = self.best.cutoff(), self.best.value
        exact = self.goal <= OPTIMALITY_GAP and not self._problem._tolled and math.isfinite(value)
        return max(wide, value - _EXACT * abs(value)) if exact else wide, wide

    def design(self, values: Floats, tolls: Floats | None = None) -> Floats:
        """The whole design of the projects' `values`, by default with the best tolls so far."""
        space, point = self._problem.space, self.best.point
        design = point.design.copy() if point else space.nearest(np.zeros(len(space)))
        design[self._problem._place] = values
        if tolls is not None:
            design[: len(tolls)] = tolls
        return design

    def consider(self, values: Floats) -> None:
        if (key := (design := self.design(values)).tobytes()) not in self._seen:
            self.best.consider(design)
            self._seen.add(key)

    def offer(self, values: Floats, estimates: Floats) -> None:
        """Evaluate the few of some designs whose `estimates` promise most."""
        for row in np.argsort(estimates, kind="stable")[:_TRIES]:
            if estimates[row] < self.best.value:
                self.consider(values[row])

    def breaks_limits(self, values: Floats) -> bool:
        """Whether an untolled design does. One that does not is considered."""
        if not self._problem.limits:
            return False
        run, design = self._run, self.design(values)
        run.kernel.restore(run.baselines.untolled[1])
        state, run.evaluations = run.state_at(design), run.evaluations + 1
        if state is not None and not run.violation(design, state):
            self.consider(values)
            return False
        return state is not None

    def begin(self, point: Floats) -> None:
        """Round the relaxation's `point`, and go on to the best neighbour while there is one."""
        solver, levels = self._solver, self._solver.levels
        values = self._problem._projects.rounded(point)
        here, least = np.abs(levels.values - values[:, None]).argmin(axis=1), math.inf
        while len(rows := self._neighbours(here)):
            values, none = levels.value(rows), np.zeros(len(rows))
            found = solver.solve(values, none, none + _SCREENING_GAP)
            outcome = solver.outcome(values, found.flow, found.demand)
            if not outcome.value[k := outcome.value.argmin()] < least:
                break
            if math.isinf(least):
                self._measure(values[k], outcome.value[k], outcome.size[k])
            self.consider(values[k])
            here, least = rows[k], outcome.value[k] - _SCREENING_GAP * outcome.size[k]
        self.best.improve()

    def prove_tolls(self, node: int, values: Floats, known: float) -> float:
        """The bound of one network under any tolls, if it is better than the one `known`."""
        run, problem = self._run, self._problem
        tolled, leader = problem._tolls_on(values), _OnNetwork(self, values, problem.cost_weight)
        with CornerSolver(tolled, self._solver.workers, run.monitor) as solver:
            try:
                search, due = Search(tolled, solver, leader, {}), 0
                while search.bound < leader.cutoff() and search.advance_or_break_tie():
                    if search.size >= due:
                        self.best.improve()
                        due = 2 * search.size
            finally:
                run.evaluations += solver.solves
        if not search.bound + leader.cost > known:
            return known
        table = search.tree.to_table(problem.objective.sign)
        self.toll_proofs[node] = {"node": np.full(search.size, node), **table}
        return search.bound + leader.cost

    def _measure(self, values: Floats, value: float, size: float) -> None:
        solver, self.size = self._solver, max(abs(value), 1e-6 * size, 1e-300)
        # The system optimum of elastic travel time is to stay at home, so this stops short of it.
        found = solver.solve(values[None], np.full(1, 0.95), np.full(1, _SCREENING_GAP))
        optimum = solver.outcome(values[None], found.flow, found.demand).value[0]
        self.anarchy = max(value - optimum, _SCREENING_GAP * self.size)

    def _neighbours(self, here: Ints) -> Ints:
        """`here`, and the designs with one project a level up, or down, or one each way."""
        levels, instance, count = self._solver.levels, self._problem.instance, len(here)
        work = instance.network.n_links * instance.pairs.n_commodities
        moves = np.vstack([np.zeros(count, np.int64), np.eye(count, dtype=np.int64)])
        up, down = moves[(here + moves <= levels.top).all(1)], moves[(here >= moves).all(1)]
        pairs = np.array([(i, j) for i in range(len(up)) for j in range(len(down))])
        pairs = pairs[np.argsort(pairs.min(axis=1) > 0, kind="stable")][: 10 * _NEIGHBOURS]
        rows = here + up[pairs[:, 0]] - down[pairs[:, 1]]
        rows = rows[levels.cost(rows).sum(axis=1) <= levels.budget]
        rows = rows[: int(min(_NEIGHBOURS, max(_WORK / work, 1)))]
        return np.asarray(rows[~levels.strands(rows)])


class _OnNetwork:
    """The best design, as the search of one network's tolls sees it."""

    def __init__(self, judge: Judge, values: Floats, weight: float) -> None:
        self._judge, self._values = judge, values
        self.cost = weight * judge._problem._projects.cost(values)

    def offer(self, designs: Floats, multipliers: Floats, corners: Corners) -> None:
        whole = np.hstack([designs, np.tile(self._values, (len(designs), 1))])
        self._judge.best.offer(
            whole, multipliers, corners._replace(value=corners.value + self.cost)
        )

    def consider(self, design: Floats, claimed: float | None = None) -> None:
        own = None if claimed is None else claimed + self.cost
        self._judge.best.consider(self._judge.design(self._values, design), own)

    def cutoff(self) -> float:
        return self._judge.best.cutoff() - self.cost
