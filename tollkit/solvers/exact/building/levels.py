"""Discrete projects as whole *levels*, and the best that a cut allows within the budget."""

from __future__ import annotations

import numpy as np

from tollkit.core.arrays import Floats, Ints, Mask
from tollkit.models.network_design import NetworkDesign
from tollkit.models.projects import BUDGET_ROUNDING
from tollkit.solvers.jit import compiled, leaf
from tollkit.solvers.kernel.layout import Array

# A knapsack that needs more steps than this gets its Lagrangian bound.
_MOST_STEPS, _HALVINGS = 20_000, 16


class Levels:
    """Boxes of designs are `lower` and `upper` levels, each of shape (boxes, projects).

    Attributes
    ----------
    top : (projects,)
        The highest level.
    values, costs : (projects, levels)
        The variable and its cost at each level, which repeat beyond the highest.
    """

    def __init__(self, problem: NetworkDesign) -> None:
        self.projects = projects = problem._projects
        self._weight, space = problem.cost_weight, projects.space
        self.top = space.last_step.astype(np.int64)
        grid = space.snap(np.arange(self.top.max() + 1)[:, None] * space.step)
        self.values = np.ascontiguousarray(grid.T)
        self.costs = np.ascontiguousarray(projects.costs(grid).T)
        # Twice the rule's own allowance, so that no order of a sum loses a design.
        self.budget = min(projects.budget, projects.cost(grid[-1])) * (1 + 2 * BUDGET_ROUNDING)
        self._each = np.arange(len(space))

    def value(self, levels: Ints) -> Floats:
        return np.asarray(self.values[self._each, levels])

    def cost(self, levels: Ints) -> Floats:
        return np.asarray(self.costs[self._each, levels])

    def affordable(self, lower: Ints, upper: Ints) -> Ints:
        """`upper`, without the levels that the budget leaves no room for beside `lower`."""
        spent = self.cost(lower)
        room = (self.budget - spent.sum(axis=1))[:, None] + spent
        fits = [np.searchsorted(own, room[:, k], "right") - 1 for k, own in enumerate(self.costs)]
        return np.asarray(np.clip(np.transpose(fits), lower, upper))

    def strands(self, levels: Ints) -> Mask:
        """For each row, whether trips have no route."""
        if self.projects.connected:
            return np.zeros(len(levels), dtype=bool)
        return np.array([self.projects.strands(own) for own in self.value(levels)], dtype=bool)

    def least(self, gain: Floats, lower: Ints, upper: Ints) -> Floats:
        """For each box, a bound on the weighted cost less ``gain @ values``, within the budget."""
        boxes = (np.ascontiguousarray(end, dtype=np.int64) for end in (lower, upper))
        tables = self.values, self.costs, self._weight, self.budget
        return np.asarray(_knapsacks(tables, np.ascontiguousarray(gain), *boxes))


@compiled
def _knapsacks(
    tables: tuple[Array, Array, float, float], gain: Array, lower: Array, upper: Array
) -> Array:
    values, costs, weight, budget = tables
    found, terms = np.empty(len(gain)), np.empty(costs.shape)
    size = len(costs) + 1
    work = np.empty((3, size)), np.empty(size, np.int64), np.empty(size, np.int64)
    for box in range(len(gain)):
        fixed, room, count = 0.0, budget, 0
        for k in range(len(costs)):
            for level in range(lower[box, k], upper[box, k] + 1):
                terms[k, level] = weight * costs[k, level] - gain[box, k] * values[k, level]
            if lower[box, k] < upper[box, k]:
                work[1][count], count = k, count + 1
            else:
                fixed, room = fixed + terms[k, lower[box, k]], room - costs[k, lower[box, k]]
        found[box] = fixed + _knapsack(terms, costs, room, lower[box], upper[box], count, work)
    return found


@leaf
def _relaxed(
    terms: Array, costs: Array, k: int, lower: int, upper: int, price: float
) -> tuple[float, float]:
    """A project's least term when money has a `price`, and its cost there."""
    least, spent = np.inf, 0.0
    for level in range(lower, upper + 1):
        own = terms[k, level] + price * costs[k, level]
        if own < least:
            least, spent = own, costs[k, level]
    return least, spent


@leaf
def _money_price(
    terms: Array, costs: Array, room: float, lower: Array, upper: Array, free: Array, count: int
) -> float:
    """About the least price at which the `free` projects keep within the `room`."""
    low, high = 0.0, 0.0
    for i in range(count):
        k = free[i]
        for level in range(lower[k] + 1, upper[k] + 1):
            more = costs[k, level] - costs[k, lower[k]]
            if more > 0:
                high = max(high, (terms[k, lower[k]] - terms[k, level]) / more)
    for turn in range(_HALVINGS):
        price, spent = (low + high) / 2 if turn else 0.0, 0.0
        for i in range(count):
            spent += _relaxed(terms, costs, free[i], lower[free[i]], upper[free[i]], price)[1]
        low, high = (price, high) if spent > room else (low, price)
    return high


@leaf
def _knapsack(
    terms: Array,
    costs: Array,
    room: float,
    lower: Array,
    upper: Array,
    count: int,
    work: tuple[Array, Array, Array],
) -> float:
    """Depth first, with the Lagrangian bound at one price of money on all that is undecided."""
    sums, free, level = work
    price = _money_price(terms, costs, room, lower, upper, free, count)
    # For each depth: the bound on the projects from there on, the value so far, and the room left.
    sums[0, count], sums[1, 0], sums[2, 0] = 0.0, 0.0, room
    for i in range(count - 1, -1, -1):
        k = free[i]
        sums[0, i] = sums[0, i + 1] + _relaxed(terms, costs, k, lower[k], upper[k], price)[0]
    if count == 0:
        return 0.0
    best, depth, level[0] = np.inf, 0, upper[free[0]]
    for _ in range(_MOST_STEPS):
        k, here = free[depth], level[depth]
        if here < lower[k]:
            if depth == 0:
                return best
            depth -= 1
            continue
        level[depth] -= 1
        value, left = sums[1, depth] + terms[k, here], sums[2, depth] - costs[k, here]
        if left >= 0 and depth + 1 == count:
            best = min(best, value)
        elif left >= 0 and value + sums[0, depth + 1] - price * left < best:
            depth += 1
            sums[1, depth], sums[2, depth], level[depth] = value, left, upper[free[depth]]
    return float(sums[0, 0] - price * room)
