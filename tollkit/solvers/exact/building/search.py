"""The search for a proof over projects: the boxes with the lowest bounds are solved, and halved.

The system optimum falls short of a design's value by the *anarchy* A, which selfish routing loses.
A multiplier m leaves only A / (1 + m) of that. But it loses m times the *fall* F of the Beckmann
integral that the box's undecided projects bring. So a box gets m = sqrt(A / F) - 1, if that is
above 0.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tollkit.core.arrays import Floats, Ints, Mask
from tollkit.instances.formats.archive import Arrays
from tollkit.solvers.exact.building.judge import Judge
from tollkit.solvers.exact.building.networks import NetworkSolver, Outcome
from tollkit.solvers.exact.building.nodes import GLANCE, NOTHING, PRICE, RELAX, TIGHTEN, Nodes
from tollkit.solvers.exact.building.relaxing import Relaxation
from tollkit.solvers.static.project_bound import Cuts, has_relaxation

# The gap of a box's system optimum, and the steps towards the root's relaxation.
_ROUGH_GAP, _ROOT_STEPS = 1e-3, 8
# The Beckmann integral errs by far less than the gap, so a rough one may be this much looser.
_LOOSER = 5.0
# Multipliers: the least that is worth a second solve; up to which the parent's equilibrium will
# do; from which a design's value is known well enough for the wider cutoff; and the greatest.
_LEAST, _ROUGH, _FINE, _GREATEST = 0.5, 8.0, 64.0, 1e6
# The shares of a design's lead over the cutoff that go to the multiplier, and to the solves' gaps.
_TO_MULTIPLIER, _TO_GAP = 0.3, 0.1
# A glance leaves this multiple of the anarchy that two solves would. A design's lead is taken to be
# at least this share of the anarchy, and to be that share of the guess if a glance does not end it.
_GLANCED, _LEAD, _AFTER_A_GLANCE = 2.0, 0.3, 0.25
# A round takes this share of the open boxes, within limits on the links times destinations.
_SHARE, _FEWEST, _WORK = 0.3, 16, 5e6


class _Step(NamedTuple):
    """Some nodes, each with the cut that has just been made for it."""

    nodes: Nodes
    cuts: Cuts
    load: Floats
    multiplier: Floats

    def take(self, rows: Ints) -> _Step:
        return _Step(self.nodes.take(rows), self.cuts.take(rows), *(own[rows] for own in self[2:]))


class Search:
    """A tree that `advance` grows, round by round, from the root or from `stored` arrays."""

    def __init__(self, solver: NetworkSolver, judge: Judge, stored: Arrays) -> None:
        self._solver, self._judge, self._levels = solver, judge, solver.levels
        problem, instance = solver.problem, solver.problem.instance
        self._relaxation, self._relaxes = Relaxation(solver), has_relaxation(problem)
        self._links, self._tolled = problem._projects.links, problem._tolled
        work = instance.network.n_links * instance.pairs.n_commodities
        self._most = int(max(_WORK / work, _FEWEST))
        self._nodes = Nodes(*(stored[name] for name in Nodes._fields)) if stored else self._root()
        self.size = len(self._nodes.parent)

    @property
    def nodes(self) -> Nodes:
        return self._nodes.take(slice(self.size))

    @property
    def bound(self) -> float:
        tree = self.nodes.tree
        return float(tree.bound[tree.leaves].min())

    def advance(self) -> bool:
        """Work on the lowest open boxes; False if there are none. A stop leaves the tree sound."""
        nodes = self.nodes
        rows = np.flatnonzero((nodes.task != NOTHING) & self._is_open(nodes))
        if not len(rows):
            return False
        wanted = min(max(int(_SHARE * len(rows)), _FEWEST), self._most)
        rows = rows[np.argsort(nodes.bound[rows], kind="stable")[:wanted]]
        if (ready := rows[nodes.task[rows] == PRICE]).size:
            row, values = int(ready[0]), self._levels.value(nodes.lower[ready[0]])
            nodes.bound[row] = self._judge.prove_tolls(row, values, nodes.bound[row])
            nodes.task[row] = NOTHING
            return True
        rows = rows[np.argsort(nodes.place[rows], kind="stable")]
        work = {RELAX: self._relax, GLANCE: self._glance, TIGHTEN: self._tighten}
        parts = [(rows[nodes.task[rows] == task], make) for task, make in work.items()]
        for own, step in [(own, make(nodes.take(own))) for own, make in parts if len(own)]:
            self._keep(own, step)
        return True

    def _is_open(self, nodes: Nodes) -> Mask:
        exact, wide = self._judge.cutoffs()
        return np.asarray(nodes.bound < np.where(nodes.multiplier >= _FINE, wide, exact))

    def _root(self) -> Nodes:
        levels = self._levels
        lower = np.zeros((1, len(levels.top)), dtype=np.int64)
        upper = levels.affordable(lower, levels.top[None])
        point, stranded = levels.value(upper) / 2, levels.strands(upper)[0]
        for _ in range(_ROOT_STEPS * (self._relaxes and not stranded)):
            point = self._relaxation.moved(point, self._cuts(point)[0].gain, lower, upper)
        bound = np.inf if stranded else -np.inf if self._relaxes else 0.0
        return Nodes.root(upper, point, bound, len(self._links))

    def _cuts(self, points: Floats) -> tuple[Cuts, Floats]:
        """Those of the system optimum at `points`, and their loads."""
        none = np.zeros(len(points))
        if not self._relaxes:
            return Cuts(none, 0 * points, none), np.zeros((len(points), len(self._links)))
        load, _, cheapest = self._solver.solve(points, none + 1, none + _ROUGH_GAP)
        return self._solver.cuts(load, cheapest, none, None, spare=True), load[:, self._links]

    def _relax(self, nodes: Nodes) -> _Step:
        step = _Step(nodes, *self._cuts(nodes.point), np.zeros(len(nodes.task)))
        self._improve(step)
        # The cut is a tangent, so the true fall is greater.
        nodes.fall[:] = np.maximum(nodes.fall, self._stake(nodes, step.cuts.gain))
        nodes.task[:] = np.where(nodes.single, PRICE if self._tolled else TIGHTEN, NOTHING)
        nodes.attempt[:] = self._multiplier(self._judge.anarchy, nodes.lead)
        return step

    def _glance(self, nodes: Nodes) -> _Step:
        """Bound single designs by one solve, whose flows stand in for the equilibrium's too."""
        solver, lam = self._solver, nodes.attempt.copy()
        load, demand, cheapest = solver.solve(nodes.point, 1 / (1 + lam), self._gap(nodes))
        below = solver.outcome(nodes.point, load, demand)
        cuts = solver.cuts(load, cheapest, lam, below, spare=True)
        self._improve(step := _Step(nodes, cuts, load[:, self._links], lam))
        nodes.lead[:], nodes.task[:] = _AFTER_A_GLANCE * nodes.lead, TIGHTEN
        nodes.attempt[:] = self._multiplier(self._judge.anarchy, nodes.lead)
        return step

    def _tighten(self, nodes: Nodes) -> _Step:
        """Bound boxes by the equilibrium of their least design, and by a blended one."""
        solver, judge, lam = self._solver, self._judge, nodes.attempt.copy()
        values, gap = self._levels.value(nodes.lower), self._gap(nodes)
        if (new := np.isnan(nodes.outcome[:, 0]) | (lam > _ROUGH) | nodes.single).any():
            looser = gap * np.where(lam > _ROUGH, 1.0, _LOOSER)
            load, demand, _ = solver.solve(values[new], 0 * gap[new], looser[new])
            nodes.outcome[new] = np.transpose(solver.outcome(values[new], load, demand))
        load, demand, cheapest = solver.solve(nodes.point, 1 / (1 + lam), gap)
        below, blended = Outcome(*nodes.outcome.T), solver.outcome(nodes.point, load, demand)
        cuts = solver.cuts(load, cheapest, lam, below, spare=True)
        self._improve(step := _Step(nodes, cuts, load[:, self._links], lam))
        judge.offer(values[new], below.value[new])
        for row in np.flatnonzero(nodes.single & self._is_open(nodes)):
            if judge.breaks_limits(values[row]):
                nodes.bound[row] = np.inf
        # The blended flows are no equilibrium, which raises their integral by about this much.
        excess = judge.anarchy / (1 + lam) ** 2
        fall = below.beckmann - blended.beckmann + excess
        nodes.fall[:] = (
            np.maximum(fall, self._stake(nodes, cuts.gain) / (1 + lam) / 2) * ~nodes.single
        )
        self._plan_again(nodes, below.value, solver.bounds(cuts, nodes.lower, nodes.lower), lam)
        return step

    def _plan_again(self, nodes: Nodes, value: Floats, floor: Floats, lam: Floats) -> None:
        """Give a greater multiplier to the boxes that nothing else keeps open."""
        exact, wide = self._judge.cutoffs()
        with np.errstate(invalid="ignore"):
            near = ~(value - exact > 2 * (exact - wide))
            nodes.lead[:] = value - np.where(near, wide, exact)
            more = np.fmax(self._multiplier((1 + lam) * (value - floor), nodes.lead), 2 * lam)
            nodes.attempt[:] = np.minimum(np.where(near, np.maximum(more, _FINE), more), _GREATEST)
            slight = (1 + nodes.attempt) * nodes.fall < _TO_MULTIPLIER * nodes.lead
        nodes.task[:] = np.where((nodes.single | slight) & (lam < _GREATEST), TIGHTEN, NOTHING)

    def _gap(self, nodes: Nodes) -> Floats:
        share = np.nan_to_num(nodes.lead, posinf=0, neginf=0) / self._judge.size
        gap = _TO_GAP * np.maximum(share, self._judge.goal) / (1 + nodes.attempt)
        return np.asarray(np.clip(gap, 1e-13, _ROUGH_GAP))

    def _multiplier(self, anarchy: Floats | float, lead: Floats) -> Floats:
        """The least that leaves little enough of the `anarchy`."""
        judge = self._judge
        room = np.fmax(np.nan_to_num(lead, posinf=0, neginf=0), 0.5 * judge.goal * judge.size)
        return np.asarray(np.clip(anarchy / (_TO_MULTIPLIER * room) - 1, _LEAST, _GREATEST))

    def _stake(self, nodes: Nodes, gain: Floats) -> Floats:
        """What the undecided projects gain at the nodes' points, to first order."""
        return np.asarray((gain * (nodes.point - self._levels.value(nodes.lower))).sum(axis=1))

    def _improve(self, step: _Step) -> None:
        """Give the nodes the bounds of their cuts, where those are better."""
        nodes = step.nodes
        bound = self._solver.bounds(step.cuts, nodes.lower, nodes.upper)
        better = bound > nodes.bound
        nodes.bound[better], nodes.load[better] = bound[better], step.load[better]
        nodes.multiplier[better] = step.multiplier[better]

    def _keep(self, rows: Ints, step: _Step) -> None:
        """Store the nodes of some `rows`, and halve those that are open with nothing to try."""
        nodes = step.nodes
        self._nodes.put(rows, nodes)
        chosen = np.flatnonzero(~nodes.single & (nodes.task == NOTHING) & self._is_open(nodes))
        if not len(twice := np.repeat(chosen, 2)):
            return
        step = step.take(twice)
        step = step._replace(nodes=self._halves(step.nodes, rows[twice], step.cuts.gain))
        self._improve(step)
        step.nodes.bound[self._levels.strands(step.nodes.upper)] = np.inf
        if not self._tolled:
            self._plan(step)
        self._nodes, self.size = (
            self._nodes.with_room(self.size + len(twice)),
            self.size + len(twice),
        )
        self._nodes.put(slice(self.size - len(twice), self.size), step.nodes)

    def _halves(self, nodes: Nodes, parent: Ints, gain: Floats) -> Nodes:
        """From `nodes`, which has each box twice, its lower and its upper half."""
        lower, upper, each = nodes.lower, nodes.upper, np.arange(len(parent))
        before = self._stake(nodes, gain)
        project, level = self._relaxation.split(nodes.point, gain, lower, upper)
        upper[each[::2], project[::2]] = level[::2]
        lower[each[1::2], project[1::2]] = level[1::2] + 1
        least, most = lower[each, project], upper[each, project]
        upper, nodes.outcome[1::2] = self._levels.affordable(lower, upper), np.nan
        halves = nodes._replace(
            project=project,
            least=least,
            most=most,
            parent=parent,
            upper=upper,
            point=self._relaxation.moved(nodes.point, gain, lower, upper),
            task=np.full(len(each), RELAX),
            place=nodes.place + (each % 2) * 0.5**nodes.depth,
            depth=nodes.depth + 1,
        )
        share = np.divide(self._stake(halves, gain), before, out=0 * before, where=before > 0)
        return halves._replace(fall=nodes.fall * np.minimum(share, 1.0))

    def _plan(self, step: _Step) -> None:
        """Choose the task and the multiplier of new halves, with no tolls."""
        nodes, anarchy, single = step.nodes, self._judge.anarchy, step.nodes.single
        least = self._solver.bounds(step.cuts, nodes.lower, nodes.lower)
        with np.errstate(all="ignore"):
            lead = least + anarchy / (1 + step.multiplier) - self._judge.cutoffs()[0]
            nodes.lead[:] = np.fmax(np.nan_to_num(lead, posinf=0), _LEAD * anarchy)
            best = np.sqrt(anarchy / nodes.fall) - 1
        enough = self._multiplier(anarchy * np.where(single, _GLANCED, 1.0), nodes.lead)
        nodes.attempt[:] = np.where(single, enough, np.fmin(best, enough))
        worth = ~single & (best >= _LEAST) & self._relaxes
        worth[worth] = ~self._levels.strands(nodes.lower[worth])
        nodes.task[:] = np.select([single, worth], [GLANCE, TIGHTEN], RELAX)
