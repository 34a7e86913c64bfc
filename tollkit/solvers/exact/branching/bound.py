"""A lower bound on the objective over a box of tolls. docs/proofs.md derives it.

It rests on nothing but feasible flows and cheapest routes, so it holds however far the equilibria
are from converged. It shares no code with the kernel.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from tollkit.core.arrays import Floats, Ints, Mask
from tollkit.instances.delay import POLYNOMIAL_DEGREE
from tollkit.instances.network import Network
from tollkit.instances.pairs import EXPONENTIAL
from tollkit.models.toll_problem import TollProblem
from tollkit.solvers.static.duality import ROUNDING, dual_at, gap_for, is_social

# A link's flow may answer to its cost at most this many times as fast as all trips to a link's
# time, so that the rounding of a cost counts for nothing.
_MOST_RESPONSE = 1e12


class Corners(NamedTuple):
    """What bounds need of some corners. The last axis of each array is described.

    Attributes
    ----------
    value, floor
        The objective (less is better) at the flows, and a lower bound on it at any equilibrium.
    usage : (variables + 1,)
        What a unit of each toll costs all travellers in time, and a 0 for an empty slot.
    position, curvature : (2 * (links + elastic pairs),)
        Flows and demands, and then costs; and half the second derivative of each one's term.
    """

    value: Floats
    floor: Floats
    usage: Floats
    position: Floats
    curvature: Floats


class Bounds(NamedTuple):
    """For each box: its `bound`, and for each of its slots what halving it might gain."""

    bound: Floats
    loss: Floats


class Formulas:
    """The terms of one problem's bound."""

    def __init__(self, problem: TollProblem) -> None:
        self.problem, self._instance = problem, problem.instance
        self.social = is_social(problem)
        self.least = -np.inf if self.social else 0.0
        self._growth = _growth(problem.instance.network)

    def corners(
        self,
        tolls: Floats,
        multiplier: Floats,
        feasible: tuple[Floats, Floats, Floats],
        dual: tuple[Floats, Floats],
        *,
        spare: bool,
    ) -> Corners:
        """The terms at some corners, one in each row.

        `feasible` is any link flows, their demand, and those flows over the values of time. `dual`
        is any link flows, and the cheapest routes at their `blended_costs`. With `spare`, the floor
        leaves room for another solve to come out a little differently.
        """
        instance, lam = self._instance, multiplier[:, None]
        network, pairs, elastic = instance.network, instance.pairs, instance.pairs.elastic
        (flow, demand, paying), (blended, cheapest) = feasible, dual
        weight = 1 / (1 + lam)
        kept = np.ones_like(weight) if self.social else 1 - weight
        both = np.maximum([flow, blended], 0.0)
        slope, found = (
            network.slope(both),
            dual_at(instance, self.social, both[1], cheapest, weight),
        )
        worth = pairs.benefit(demand).sum(axis=1) if instance.elastic else 0.0
        rest, paid = flow @ instance.fixed_cost - worth, (tolls * paying).sum(axis=1)
        total = (flow * network.time(both[0])).sum(axis=1)
        above = network.integral(both[0]).sum(axis=1) + rest + paid
        cost, conjugate, price, wanted = found[:4]
        below = found.trips - conjugate.sum(axis=1)
        size = total + found.size + np.abs(paid) + np.abs(worth)
        error = ROUNDING * (1 + spare) + spare * gap_for(multiplier)
        floor = (1 + multiplier) * (below - error * size) - multiplier * above

        known, tiny = self._growth > 0, np.finfo(float).tiny ** 0.5
        rise = (1 + weight * self._growth) * slope[1]
        least = np.maximum(cost, instance._least_time) / (_MOST_RESPONSE * pairs.trips.sum())
        primal, answer = [slope[0] * known], [known / np.maximum(rise, least)]
        positions = [both[0], cost]
        if instance.elastic:
            decays, sensitivity = pairs.kind[elastic] == EXPONENTIAL, pairs.sensitivity[elastic]
            made, wanted = demand[:, elastic], wanted[:, elastic]
            primal.append(1 / (sensitivity * np.where(decays, np.maximum(made, tiny), 1.0)))
            answer.append(kept * sensitivity * np.where(decays, wanted, wanted > 0))
            positions = [both[0], made, cost, price[:, elastic]]
        curvature = np.hstack([lam * np.hstack(primal), (1 + lam) * np.hstack(answer)]) / 2
        usage = np.hstack([(self.problem.transposed @ paying.T).T, np.zeros_like(lam)])
        value = total + rest if self.social else total
        return Corners(value, floor, usage, np.hstack(positions), curvature)


def _growth(network: Network) -> Floats:
    """For each link, at least the ratio of ``(flow * t')'`` to ``t'``, and above 0.

    It is 0 for a user's delay function, whose slope between two flows is not known.
    """
    growth = np.zeros(network.n_links)
    for function, links, arguments in network.delay_groups:
        if function._built_in:
            last = arguments[-1]
            ratio = {
                "bpr": last,
                "conical": 2 + 2 * last,
                "polynomial": POLYNOMIAL_DEGREE + 0 * last,
            }
            growth[links] = np.maximum(ratio[function.name], 1e-9)
    return growth


@cache
def corner_bits(slots: int) -> Mask:
    """For each corner of a box, whether it is at the upper end of each slot."""
    return np.asarray((np.arange(2**slots)[:, None] >> np.arange(slots)) & 1, dtype=bool)


def bound_boxes(
    corners: Corners, variables: Ints, width: Floats, multiplier: Floats, least: float
) -> Bounds:
    """Bound boxes from their `corners`, whose arrays start with the axes (boxes, corners).

    `variables` and `width` are of shape (boxes, slots). A width is 0 where only the two ends of
    the slot are allowed. The objective is never below `least`.
    """
    slots = variables.shape[1]
    bits = corner_bits(slots)
    sides = np.where(bits, 1.0, -1.0)
    across = np.arange(len(bits))[:, None] ^ (1 << np.arange(slots))

    def along_edges(values: Floats) -> Floats:
        return np.asarray(sides * (values - values[:, across, np.arange(slots)]))

    position = corners.position - corners.position[:, :1]
    mean_step = sides.T @ position / (len(bits) / 2)
    pull = corners.curvature.min(axis=1)[:, None, :] * mean_step
    regained = 2 * along_edges(position @ pull.transpose(0, 2, 1))
    regained -= (pull * mean_step).sum(axis=2)[:, None, :]
    usage = np.take_along_axis(corners.usage, variables[:, None, :], axis=2)
    lost = -(multiplier[:, None] * width)[:, None, :] * along_edges(usage)
    # Between two corners the bound sags below their chord by sag * s * (1 - s).
    sag = np.maximum(lost - regained, 0.0) * (width > 0)[:, None, :]
    floor = corners.floor
    climb, rows = along_edges(np.repeat(floor[:, :, None], slots, axis=2)), np.arange(len(floor))
    bound = np.full(len(floor), -np.inf)
    lowest = (floor - sag.sum(axis=2) / 4).argmin(axis=1)
    # Any tangent to s * (1 - s) lies above it, and makes the least value one at a corner.
    for rise, dip in ((climb.mean(1), sag.mean(1)), (climb[rows, lowest], sag[rows, lowest])):
        touch = np.clip(0.5 - rise / np.maximum(2 * dip, np.abs(rise) + 1e-300), 0, 1)[:, None, :]
        bound = np.maximum(bound, (floor - (sag * (bits - touch) ** 2).sum(axis=2)).min(axis=1))
    return Bounds(np.fmax(bound, least), sag.mean(axis=1) + sag[rows, lowest])
