"""Where to solve a box, and where to cut it: both follow the relaxation, in which projects are
carried out in part. Neither matters to the validity of a bound.
"""

from __future__ import annotations

import numpy as np

from tollkit.core.arrays import Floats, Ints
from tollkit.solvers.exact.building.networks import NetworkSolver

# A link that may be built keeps this share of its capacity, on which its price shows.
_TRACE = 0.03
# A capacity is multiplied by this power of what it earns over what it costs. A new link's flow
# answers more to its capacity than an old one's does.
_BUILT, _WIDENED = 0.5, 0.25
_HALVINGS, _RANGE = 14, 25.0
# Up to so many projects are each left out in turn, from a blend of this weight and gap.
_MOST_PROBES, _PROBE_WEIGHT, _PROBE_GAP = 100, 0.5, 1e-5


class Relaxation:
    """A *point* has a value for each project, between those of its box's levels."""

    def __init__(self, solver: NetworkSolver) -> None:
        problem, self._levels, self._loss = solver.problem, solver.levels, _losses(solver)
        projects, self._weight = problem._projects, problem.cost_weight
        mean = problem.instance.network.capacity @ projects.members / projects.members.sum(axis=0)
        self._base = mean * ~projects.builds
        self._power = np.where(projects.builds, _BUILT, _WIDENED)

    def moved(self, point: Floats, gain: Floats, lower: Ints, upper: Ints) -> Floats:
        """`point`, with more of the projects that `gain` most for their cost, within the budget."""
        levels = self._levels
        low, high, spent = levels.value(lower), levels.value(upper), levels.cost(lower)
        rate = (levels.cost(upper) - spent) / np.where(high > low, high - low, 1.0)
        least = np.maximum(low, _TRACE * high * (self._base == 0))
        room = levels.budget - spent.sum(axis=1)
        ratio = np.log(np.nan_to_num(gain).clip(1e-100, 1e100) / np.maximum(rate, 1e-100))
        held = self._base + np.maximum(point, least)
        centre = np.where(high > low, ratio, -np.inf).max(axis=1, initial=-200, where=rate > 0)
        cheap, dear = centre - _RANGE, centre + _RANGE
        if self._weight:
            cheap, dear = (np.maximum(end, np.log(self._weight)) for end in (cheap, dear))

        def at(price: Floats) -> Floats:
            moved = held * np.exp(self._power * (ratio - price[:, None])) - self._base
            return np.asarray(np.clip(moved, least, high))

        for _ in range(_HALVINGS):
            price = (cheap + dear) / 2
            over = (rate * (at(price) - low)).sum(axis=1) > room
            cheap, dear = np.where(over, price, cheap), np.where(over, dear, price)
        return at(dear)

    def split(self, point: Floats, gain: Floats, lower: Ints, upper: Ints) -> tuple[Ints, Ints]:
        """For each box, the project that its bound leans on most, and the lower half's top."""
        levels, rows = self._levels, np.arange(len(point))
        low, high = levels.value(lower), levels.value(upper)
        stake = np.nan_to_num(gain) * (point - low + _TRACE * (high - low))
        stake *= self._loss * (upper - lower) / np.maximum(levels.top, 1)
        project = np.where(upper > lower, np.maximum(stake, 0.0), -1.0).argmax(axis=1)
        first, last = lower[rows, project], upper[rows, project]
        share = (point - low)[rows, project] / (high - low)[rows, project]
        level = first + np.floor((last - first) * np.clip(share, 0.25, 0.75)).astype(np.int64)
        return project, np.minimum(level, last - 1)


def _losses(solver: NetworkSolver) -> Floats:
    """What is lost by doing without each project alone, where all the others are carried out.

    A cut's slope misses that a link which earns little at its full capacity may be hard to spare.
    """
    levels, count = solver.levels, len(solver.levels.top)
    rows = levels.top * (1 - np.eye(count + 1, count, dtype=np.int64))
    loss, solved = np.full(count + 1, np.inf), ~levels.strands(rows)
    if count > _MOST_PROBES or not solved[-1]:
        return np.ones(count)
    values, none = levels.value(rows[solved]), np.zeros(solved.sum())
    load, demand, _ = solver.solve(values, none + _PROBE_WEIGHT, none + _PROBE_GAP)
    found = solver.outcome(values, load, demand)
    invested = solver.problem.cost_weight * levels.cost(rows[solved]).sum(axis=1)
    loss[solved] = found.value - invested + found.beckmann
    return np.asarray(np.clip(loss[:-1] - loss[-1], _PROBE_GAP * found.size[-1], found.size[-1]))
