"""The search for a proof over projects: the boxes with the lowest bounds are solved, and halved.

A box is first bounded by the system optimum. That falls short by the *anarchy*, which is what
selfish routing loses. A multiplier wins most of that back, but loses in proportion to what the
undecided projects could gain. So it is tried on single designs, and where it promises to end a box.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tollkit.core.arrays import Floats, Ints, Mask
from tollkit.instances.formats.archive import Arrays
from tollkit.solvers.exact.building.judge import Judge
from tollkit.solvers.exact.building.networks import NetworkSolver
from tollkit.solvers.exact.building.relaxing import Relaxation
from tollkit.solvers.exact.building.tree import Tree
from tollkit.solvers.static.project_bound import Cuts, has_relaxation

# The gap of a box's system optimum, and the steps towards the root's relaxation.
_ROUGH_GAP, _ROOT_STEPS = 3e-4, 8
# From this multiplier on, a design's value is known well enough for the wider cutoff.
_FINE, _LEAST, _GREATEST = 64.0, 0.5, 1e6
# The shares of a design's lead over the cutoff that go to the multiplier, and to the solves' gaps.
_TO_MULTIPLIER, _TO_GAP, _LOOSEST = 0.3, 0.1, 1e-3
# The Beckmann integral is taken to fall by a `caution` times what a cut says that projects gain. It
# starts at the first of these, and is doubled or halved until tries end between those shares.
_CAUTION, _LEAST_CAUTION, _FEW_ENDED, _MANY_ENDED = 2.0, 0.5, 0.4, 0.8
# A round takes this share of the open boxes, within limits on the links times destinations.
_SHARE, _FEWEST, _WORK = 0.3, 16, 2e6
#: What is to be done next with a node, if it is not a multiplier to try.
_RELAX, _NOTHING = 0.0, -1.0


class Nodes(NamedTuple):
    """The fields of a `Tree`, and what the search alone needs."""

    parent: Ints
    project: Ints
    least: Ints
    most: Ints
    multiplier: Floats
    bound: Floats
    load: Floats  #: (nodes, links of projects) those of the cut that gave the bound
    lower: Ints  #: (nodes, projects)
    upper: Ints  #: (nodes, projects)
    point: Floats  #: (nodes, projects) where it is to be solved
    attempt: Floats  #: the multiplier to try next, or one of the two constants
    lead: Floats  #: how far the value of its least design is thought to lie above the cutoff
    place: Floats  #: neighbours in the tree have near places, and near equilibria
    depth: Ints

    def take(self, rows: Ints | Mask | slice) -> Nodes:
        return Nodes._make(array[rows] for array in self)


class Search:
    """A tree that `advance` grows, round by round, from the root or from `stored` arrays."""

    def __init__(self, solver: NetworkSolver, judge: Judge, stored: Arrays) -> None:
        self._solver, self._judge, self._levels = solver, judge, solver.levels
        problem, instance = solver.problem, solver.problem.instance
        self._relaxation, self._relaxes = Relaxation(problem, self._levels), has_relaxation(problem)
        self._links, self._tolled = problem._projects.links, problem._tolled
        work = instance.network.n_links * instance.pairs.n_commodities
        self._most = int(max(_WORK / work, _FEWEST))
        self._nodes = Nodes(*(stored[name] for name in Nodes._fields)) if stored else self._root()
        self.size = len(self._nodes.parent)
        self._caution = float(stored["caution"]) if stored else _CAUTION

    def arrays(self) -> Arrays:
        return self.nodes._asdict() | {"caution": np.array(self._caution)}

    @property
    def nodes(self) -> Nodes:
        return self._nodes.take(slice(self.size))

    @property
    def tree(self) -> Tree:
        return Tree._make(self.nodes[: len(Tree._fields)])

    @property
    def bound(self) -> float:
        tree = self.tree
        return float(tree.bound[tree.leaves].min())

    def advance(self) -> bool:
        """Work on the lowest open boxes; False if there are none. A stop leaves the tree sound."""
        nodes = self.nodes
        rows = np.flatnonzero((nodes.attempt != _NOTHING) & self._is_open(nodes))
        if not len(rows):
            return False
        wanted = min(max(int(_SHARE * len(rows)), _FEWEST), self._most)
        rows = rows[np.argsort(nodes.bound[rows], kind="stable")[:wanted]]
        rows = rows[np.argsort(nodes.place[rows], kind="stable")]
        if self._tolled and (ready := rows[nodes.attempt[rows] > 0]).size:
            self._price(int(ready[nodes.bound[ready].argmin()]))
            return True
        parts = rows[nodes.attempt[rows] == _RELAX], rows[nodes.attempt[rows] > 0]
        steps = zip((self._relax, self._tighten), parts, strict=True)
        for own, *found in [(own, *step(nodes.take(own))) for step, own in steps if len(own)]:
            self._keep(own, *found)
        return True

    def _is_open(self, nodes: Nodes) -> Mask:
        exact, wide = self._judge.cutoffs()
        return np.asarray(nodes.bound < np.where(nodes.multiplier >= _FINE, wide, exact))

    def _root(self) -> Nodes:
        levels = self._levels
        lower = np.zeros((1, len(levels.top)), dtype=np.int64)
        upper = levels.affordable(lower, levels.top[None])
        point, relaxation = levels.value(upper) / 2, self._relaxation
        for _ in range(_ROOT_STEPS * self._relaxes * (not levels.strands(upper)[0])):
            point = relaxation.moved(point, self._cuts(point)[0].gain, lower, upper)
        none, nothing = np.full(1, -1), np.zeros(1)
        bound = np.where(levels.strands(upper), np.inf, -np.inf if self._relaxes else 0.0)
        tree = none, none, none, none, nothing, bound
        rest = np.zeros((1, len(self._links))), lower, upper, point, nothing, nothing, nothing
        return Nodes._make(array.copy() for array in (*tree, *rest, none + 1))

    def _cuts(self, points: Floats) -> tuple[Cuts, Floats]:
        """Those of the system optimum at `points`, and their loads."""
        none = np.zeros(len(points))
        if not self._relaxes:
            return Cuts(none, 0 * points, none), np.zeros((len(points), len(self._links)))
        load, _, cheapest = self._solver.solve(points, none + 1, none + _ROUGH_GAP)
        return self._solver.cuts(load, cheapest, none, None, spare=True), load[:, self._links]

    def _relax(self, nodes: Nodes) -> tuple[Nodes, Cuts, Floats, Floats]:
        cuts, load = self._cuts(nodes.point)
        own = self._improve(nodes, cuts, load, none := np.zeros(len(load)))
        single = (nodes.lower == nodes.upper).all(axis=1)
        if self._tolled:
            return nodes._replace(attempt=np.where(single, 1.0, _NOTHING)), cuts, load, none
        anarchy, cutoff = self._judge.anarchy, self._judge.cutoffs()[0]
        at_least = self._solver.bounds(cuts, nodes.lower, nodes.lower)
        with np.errstate(all="ignore"):
            stake = self._caution * np.maximum(at_least - own, 0.0)
            best = np.sqrt(anarchy / stake) - 1
            hope = (best > 0) & (own + (anarchy**0.5 - stake**0.5) ** 2 >= cutoff) & self._relaxes
            lead = at_least + anarchy - cutoff
        hope[hope] = ~self._levels.strands(nodes.lower[hope])
        attempt = np.fmin(self._multiplier(anarchy, lead), np.where(single, np.inf, best))
        attempt = np.where(hope | single, attempt, _NOTHING)
        return nodes._replace(attempt=attempt, lead=lead), cuts, load, none

    def _tighten(self, nodes: Nodes) -> tuple[Nodes, Cuts, Floats, Floats]:
        """Bound boxes by the equilibrium of their least design, and by a blended one."""
        solver, judge, lam = self._solver, self._judge, nodes.attempt
        values, single = self._levels.value(nodes.lower), (nodes.lower == nodes.upper).all(axis=1)
        share = np.maximum(np.nan_to_num(nodes.lead, posinf=0, neginf=0) / judge.size, judge.goal)
        gap = np.clip(_TO_GAP * share / (1 + lam), 1e-13, _LOOSEST)
        rows = (values, nodes.point), (0 * lam, 1 / (1 + lam)), (gap, gap)
        found = solver.solve(*(_in_turns(*pair) for pair in rows))
        below = solver.outcome(values, found.flow[::2], found.demand[::2])
        cuts = solver.cuts(found.flow[1::2], found.cheapest[1::2], lam, below, spare=True)
        load = found.flow[1::2, self._links]
        blended = solver.outcome(nodes.point, found.flow[1::2], found.demand[1::2]).beckmann
        own = self._improve(nodes, cuts, load, lam)
        judge.offer(values, below.value)
        for row in np.flatnonzero(single & self._is_open(nodes)):
            if judge.breaks_limits(values[row]):
                nodes.bound[row] = np.inf
        if np.count_nonzero(~single) >= _FEWEST // 2:
            ended = 1 - self._is_open(nodes)[~single].mean()
            factor = 2.0 if ended < _FEW_ENDED else 0.5 if ended > _MANY_ENDED else 1.0
            self._caution = max(self._caution * factor, _LEAST_CAUTION)
        exact, wide = judge.cutoffs()
        floor = solver.bounds(cuts, nodes.lower, nodes.lower)
        with np.errstate(invalid="ignore"):
            near = ~(below.value - exact > 2 * (exact - wide))
            lead = below.value - np.where(near, wide, exact)
            more = np.fmax(self._multiplier((1 + lam) * (below.value - floor), lead), 2 * lam)
            more = np.minimum(np.where(near, np.maximum(more, _FINE), more), _GREATEST)
            lost = np.maximum(floor - own, 0.0) + lam * np.maximum(below.beckmann - blended, 0.0)
            again = single | (lost * more / lam < (1 - _TO_MULTIPLIER) * lead)
        attempt = np.where(again & (lam < _GREATEST), more, _NOTHING)
        return nodes._replace(attempt=attempt, lead=lead), cuts, load, lam

    def _multiplier(self, anarchy: Floats | float, lead: Floats) -> Floats:
        """The least that leaves little enough of the `anarchy`."""
        judge = self._judge
        room = np.fmax(np.nan_to_num(lead, posinf=0, neginf=0), 0.5 * judge.goal * judge.size)
        return np.asarray(np.clip(anarchy / (_TO_MULTIPLIER * room) - 1, _LEAST, _GREATEST))

    def _improve(self, nodes: Nodes, cuts: Cuts, load: Floats, multiplier: Floats) -> Floats:
        """Give `nodes` the bounds of their `cuts` where those are better, and return these."""
        bound = self._solver.bounds(cuts, nodes.lower, nodes.upper)
        better = bound > nodes.bound
        nodes.bound[better], nodes.load[better] = bound[better], load[better]
        nodes.multiplier[better] = multiplier[better]
        return bound

    def _price(self, row: int) -> None:
        """Prove the tolls of one network."""
        nodes = self._nodes
        bound = self._judge.prove_tolls(row, self._levels.value(nodes.lower[row]), nodes.bound[row])
        nodes.bound[row], nodes.attempt[row] = bound, _NOTHING

    def _keep(self, rows: Ints, nodes: Nodes, cuts: Cuts, load: Floats, lam: Floats) -> None:
        """Store the `nodes` of some `rows`, and halve those that are open with nothing to try."""
        for kept, new in zip(self._nodes, nodes, strict=True):
            kept[rows] = new
        wide = (nodes.lower < nodes.upper).any(axis=1)
        chosen = np.flatnonzero(wide & (nodes.attempt == _NOTHING) & self._is_open(nodes))
        if not len(chosen):
            return
        twice = np.repeat(chosen, 2)
        halves, cuts = (
            self._halves(nodes.take(twice), rows[twice], cuts.gain[twice]),
            cuts.take(twice),
        )
        self._improve(halves, cuts, load[twice], lam[twice])
        halves.bound[self._levels.strands(halves.upper)] = np.inf
        if not self._tolled:
            self._skip_relaxation(halves, cuts, lam[twice])
        first, last = self.size, self.size + len(twice)
        if last > len(self._nodes.parent):
            self._nodes = Nodes._make(np.resize(a, (2 * last, *a.shape[1:])) for a in self._nodes)
        for kept, new in zip(self._nodes, halves, strict=True):
            kept[first:last] = new
        self.size = last

    def _halves(self, nodes: Nodes, parent: Ints, gain: Floats) -> Nodes:
        """From `nodes`, which has each box twice, its lower and its upper half."""
        lower, upper, each = nodes.lower, nodes.upper, np.arange(len(parent))
        project, level = self._relaxation.split(nodes.point, gain, lower, upper)
        upper[each[::2], project[::2]] = level[::2]
        lower[each[1::2], project[1::2]] = level[1::2] + 1
        own = {"least": lower[each, project], "most": upper[each, project], "project": project}
        upper = self._levels.affordable(lower, upper)
        return nodes._replace(
            **own,
            parent=parent,
            upper=upper,
            point=self._relaxation.moved(nodes.point, gain, lower, upper),
            attempt=np.full(len(each), _RELAX),
            place=nodes.place + (each % 2) * 0.5**nodes.depth,
            depth=nodes.depth + 1,
        )

    def _skip_relaxation(self, halves: Nodes, cuts: Cuts, lam: Floats) -> None:
        """A single design that its parent's cut leaves open goes straight to a multiplier."""
        judge, single = self._judge, (halves.lower == halves.upper).all(axis=1)
        if math.isfinite(cutoff := judge.cutoffs()[0]) and single.any():
            lead = (halves.bound + judge.anarchy / (1 + lam) - cutoff)[single]
            lead = np.maximum(np.nan_to_num(lead, posinf=0), 0.5 * judge.anarchy)
            halves.lead[single], halves.attempt[single] = (
                lead,
                self._multiplier(judge.anarchy, lead),
            )


def _in_turns(first: Floats, second: Floats) -> Floats:
    return np.stack([first, second], axis=1).reshape(-1, *first.shape[1:])
