"""Lower bounds from cheapest routes at any link costs, on which all native proofs rest.

With a weight w, the *blended* program minimises w times the objective plus 1 - w times the Beckmann
integral. Its link cost is ``t + w * flow * t'``. Nothing here is shared with the kernel.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tollkit.core.arrays import Floats
from tollkit.instances.instance import Instance
from tollkit.models.objectives.investment import without_investment
from tollkit.models.objectives.measures import NET_BENEFIT, TRAVEL_TIME
from tollkit.models.toll_problem import TollProblem

#: What rounding can add to a sum of costs, as a share of it.
ROUNDING = 1e-14
_SAMPLES = 200


class Dual(NamedTuple):
    """The blended program is never below ``trips - conjugate.sum()``. Each has a row for a case."""

    cost: Floats  #: (rows, links) at the flows, with no toll or fixed cost
    conjugate: Floats  #: (rows, links) the most that a link earns at that price, less its own term
    price: Floats  #: (rows, pairs) the cost that elastic demand answers to
    wanted: Floats  #: (rows, pairs) the trips at that price
    trips: Floats  #: (rows,) what those cost on the cheapest routes, less their worth
    size: Floats  #: (rows,) of the terms of that sum


def gap_for(multiplier: Floats) -> Floats:
    """The gap of a bound's equilibria, whose cost to it falls as the multiplier grows."""
    return np.asarray(np.clip(1e-4 / np.maximum(multiplier, 1.0) ** 2, 1e-13, 1e-7))


def is_social(problem: TollProblem) -> bool:
    """Whether the objective counts fixed costs and the worth of trips."""
    return without_investment(problem.objective) == NET_BENEFIT


def blended_costs(
    instance: Instance, social: bool, flow: Floats, tolls: Floats, weight: float
) -> Floats:
    """The blended link costs at `flow`, by class."""
    time = instance.network.time(flow) + weight * flow * instance.network.slope(flow)
    fixed = instance.fixed_cost * (1.0 if social else 1 - weight)
    return np.asarray(time + fixed + (1 - weight) * tolls / instance.values_of_time[:, None])


def dual_at(
    instance: Instance, social: bool, flow: Floats, cheapest: Floats, weight: Floats
) -> Dual:
    """At any link `flow`, whose `blended_costs` give the `cheapest` routes; `weight` is 2-D."""
    network, pairs = instance.network, instance.pairs
    kept, time = np.ones_like(weight) if social else 1 - weight, network.time(flow)
    cost = time + weight * flow * network.slope(flow)
    conjugate = flow * (cost - weight * time) - (1 - weight) * network.integral(flow)
    price = cheapest / kept if instance.elastic else cheapest
    wanted = pairs.demand(price) if instance.elastic else pairs.trips
    spent, surplus = wanted * cheapest, kept * pairs.benefit(wanted) if instance.elastic else 0.0
    sums = (spent - surplus).sum(axis=1), np.abs(spent).sum(axis=1)
    return Dual(cost, conjugate, price, wanted, *sums)


def refusal(problem: TollProblem) -> str | None:
    """What keeps the blended program of `problem` from being a convex one, if anything."""
    if (objective := without_investment(problem.objective)) not in (TRAVEL_TIME, NET_BENEFIT):
        return f"objective {objective.name!r}: it bounds travel_time and net_benefit"
    flow = sample_flows(problem.instance)
    for function, _, arguments in problem.instance.network.delay_groups:
        if not function._built_in:
            with np.errstate(all="ignore"):
                time, slope = function.time(flow, *arguments), function.slope(flow, *arguments)
                marginal = time + flow * slope
                falls = np.diff(marginal, axis=0) < -1e-9 * np.abs(marginal[1:])
            if falls.any():
                return f"delay function {function.name!r}: flow times its time is not convex"
    return None


def sample_flows(instance: Instance) -> Floats:
    """A column of flows, from none to all trips, at which a user's delay function is tested."""
    shares = np.concatenate([[0], np.geomspace(1e-6, 1, _SAMPLES)])[:, None]
    return np.asarray(instance.pairs.trips.sum() * shares)
