"""Checks a stored proof over projects.

The kernel only proposes flows. Their feasibility, and every cheapest route, are found again by the
certificate's own code.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from tollkit.core.arrays import Floats, Ints
from tollkit.models.network_design import NetworkDesign
from tollkit.models.results.records import MissingObjectiveError
from tollkit.models.results.result import Result
from tollkit.solvers.exact.branching import scope
from tollkit.solvers.exact.branching.checking import LOST, Checked, check_boxes, sample
from tollkit.solvers.exact.branching.tree import Boxes
from tollkit.solvers.exact.building.networks import NetworkSolver, Outcome
from tollkit.solvers.exact.building.tree import FORMAT, LOADS, Tree
from tollkit.solvers.monitor import Monitor
from tollkit.solvers.static import duality
from tollkit.solvers.static.certificate import imbalance
from tollkit.solvers.static.pricing import Pricing
from tollkit.solvers.static.project_bound import Cuts, has_relaxation

# By default so many leaves are bounded again, or fewer where each costs many links times
# destinations.
_LEAVES, _WORK, _FEWEST = 400, 1.5e6, 4
# The check's gap, as a share of the one that a stored bound leaves room for.
_FINER = 0.1


def check_projects(
    result: Result, claimed: float | None, count: float | None, seed: int
) -> Checked:
    """Check the cover, a bound `claimed` of it, and `count` leaves: the lowest, and a sample."""
    problem = result.problem
    assert isinstance(problem, NetworkDesign)
    if "proof" not in result.tables:
        return Checked(["this result holds no proof by boxes, and no other proves its bound"])
    if (version := result.details.get("proof_format")) != FORMAT:
        return Checked([f"the proof is of format {version}, and this tollkit reads {FORMAT}"])
    if cause := scope.refusal(problem):
        return Checked([f"no proof can hold for this problem: {cause}"])
    with NetworkSolver(problem, 1, Monitor()) as solver:
        try:
            checker = _Checker(result, solver)
        except (KeyError, ValueError) as error:
            return Checked([f"the proof does not cover all designs: {error}"])
        bound, sign, faults = checker.bound, problem.objective.sign, []
        if claimed is not None and not sign * claimed <= bound.min():
            node, proved = checker.leaves[bound.argmin()], sign * bound.min()
            faults.append(f"the bound is given as {claimed:.10g}, but box {node} has {proved:.10g}")
        work = problem.instance.network.n_links * problem.instance.pairs.n_commodities
        usual = max(min(_LEAVES, _WORK / work) / (1 + 20 * problem._tolled), _FEWEST)
        chosen = sample(np.argsort(bound, kind="stable"), usual if count is None else count, seed)
        for leaf in chosen.tolist():
            faults += checker.faults(leaf, count, seed)
    return Checked(faults, len(chosen) + checker.recomputed, len(bound) + checker.boxes)


class _Checker:
    def __init__(self, result: Result, solver: NetworkSolver) -> None:
        self._result, self._solver, self._problem = result, solver, solver.problem
        tree = Tree.from_table(result.tables["proof"], self._problem.objective.sign)
        self.leaves, boxes = tree.leaves, tree.boxes(solver.levels)
        self._lower, self._upper = (end[self.leaves] for end in boxes)
        self.bound, self._multiplier = tree.bound[self.leaves], tree.multiplier[self.leaves]
        self._load = result.solution[LOADS]
        if self._load.shape != (len(self.leaves), len(self._problem._projects.links)):
            raise ValueError("its loads are not those of its leaves")
        numbers = np.append(self._load, self._multiplier)
        if np.isnan(self.bound).any() or not (np.isfinite(numbers) & (numbers >= 0)).all():
            raise ValueError("a bound, a load or a multiplier is no proper number")
        #: The boxes of tolls within the leaves that were checked, and those bounded again.
        self.boxes = self.recomputed = 0

    def faults(self, leaf: int, count: float | None, seed: int) -> Iterator[str]:
        node, said = int(self.leaves[leaf]), float(self.bound[leaf])
        lower, upper = self._lower[leaf], self._upper[leaf]
        tolls, sign = self._result.tables.get("proof_tolls"), self._problem.objective.sign
        if tolls and (rows := tolls["node"] == node).any() and (lower == upper).all():
            table = {name: own[rows] for name, own in tolls.items() if name != "node"}
            found = self._toll_faults(lower, Boxes.from_table(table, sign), said, count, seed)
            yield from (f"in the tolls of box {node}, {fault}" for fault in found)
        elif said == np.inf:
            if not self._is_empty(lower, upper):
                yield f"box {node} of the proof is set aside, but a design in it keeps the rules"
        elif not (shown := self._bounded(leaf)) >= said:
            yield f"box {node} claims {sign * said:.10g}, but shows {sign * shown:.10g}"

    def _toll_faults(
        self, levels: Ints, tree: Boxes, said: float, count: float | None, seed: int
    ) -> list[str]:
        problem, values = self._problem, self._solver.levels.value(levels)
        cost = problem.cost_weight * problem._projects.cost(values)
        # The stored bound is a sum, which is rounded.
        claimed = problem.objective.sign * (said - cost - 2 * duality.ROUNDING * abs(said))
        checked = check_boxes(problem._tolls_on(values), tree, claimed, count or 2 * _FEWEST, seed)
        self.boxes, self.recomputed = (
            self.boxes + checked.boxes,
            self.recomputed + checked.recomputed,
        )
        return checked.faults

    def _is_empty(self, lower: Ints, upper: Ints) -> bool:
        problem, levels = self._problem, self._solver.levels
        if levels.strands(upper[None])[0]:
            return True
        if problem._tolled or (lower < upper).any():
            return False
        design, gap = levels.value(lower), self._result.provenance["gap"]
        run = Pricing(problem, Monitor(), gap=gap)
        try:
            state = run.state(design, run.equilibrium(design))
            return bool(run.violation(design, state)) and run.measure(design, ())[1].holds(gap)
        except MissingObjectiveError:
            return False

    def _bounded(self, leaf: int) -> float:
        """The undecided links keep the prices of their stored loads, and the others find theirs."""
        problem, solver, levels = self._problem, self._solver, self._solver.levels
        lower, upper, lam = self._lower[[leaf]], self._upper[[leaf]], self._multiplier[[leaf]]
        if not (lam[0] or has_relaxation(problem)):
            none = Cuts(np.zeros(1), np.zeros(lower.shape), np.zeros(1))
            return float(solver.bounds(none, lower, upper)[0])
        if levels.strands(upper)[0]:
            return np.inf
        gap, below = _FINER * duality.gap_for(lam), None
        if lam[0] and (below := self._least_design(lower, float(gap[0]))) is None:
            return -np.inf
        instance, projects, weight = problem.instance, problem._projects, 1 / (1 + lam)
        held, free = np.zeros(instance.network.n_links), np.zeros(instance.network.n_links, bool)
        held[projects.links], free[projects.links] = (
            self._load[leaf],
            (lower < upper)[0, projects.owner],
        )
        price = instance.network.time(held) + weight * held * instance.network.slope(held)
        found = solver.solve(levels.value(upper), weight, gap, np.where(free, price, np.nan)[None])
        load: Floats = np.where(free, held, found.flow[0])
        costs = duality.blended_costs(instance, solver.social, load, 0 * load, float(weight[0]))
        cheapest = projects.instance_at(levels.value(upper[0])).graph.pair_costs(
            instance.pairs, costs
        )
        cuts = solver.cuts(load[None], cheapest[None], lam, below, spare=False)
        return float(solver.bounds(cuts, lower, upper)[0])

    def _least_design(self, lower: Ints, gap: float) -> Outcome | None:
        """The outcome of flows that are feasible in every design of a box, if there are any."""
        solver, values = self._solver, self._solver.levels.value(lower)
        if self._problem._tolled or solver.levels.strands(lower)[0]:
            return None
        flows, scale = solver.evidence(values[0], gap), solver.scales(values)
        if not imbalance(self._problem._projects.instance_at(values[0]), flows) <= LOST:
            return None
        load = np.divide(flows.link, scale, out=0 * scale, where=scale > 0)
        return solver.outcome(values, load, flows.demand[None])
