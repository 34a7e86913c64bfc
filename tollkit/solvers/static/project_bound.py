"""Bounds on all designs of road projects, from cheapest routes. docs/design.md derives them.

A link's time depends on its flow over its capacity. So a flow on any capacity is stated as its
*load*, the flow that gives the same time on the link as it is given. At the price that a load
gives, what a link can earn is in proportion to its capacity, and a bound is linear in the projects.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tollkit.core.arrays import Floats, Ints
from tollkit.models.network_design import NetworkDesign
from tollkit.solvers.static import duality

#: The name in a solution of loads that `relaxation_bound` reads.
RELAXED_LOAD = "relaxed_load"
_HALVINGS = 100


class Cuts(NamedTuple):
    """No design y takes the blended program below ``constant - gain @ y``, for each row."""

    constant: Floats  #: (rows,)
    gain: Floats  #: (rows, projects)
    size: Floats  #: (rows,) of the terms that cancel in it

    def take(self, rows: Ints) -> Cuts:
        return Cuts._make(part[rows] for part in self)


def cuts_at(problem: NetworkDesign, load: Floats, cheapest: Floats, weight: Floats) -> Cuts:
    """From any link `load` and the `cheapest` routes at its blended costs, a row for each `weight`.

    A cut holds for the designs that build none of the links which those routes were denied.
    """
    projects, capacity = problem._projects, problem.instance.network.capacity
    social, links = duality.is_social(problem), projects.links
    dual = duality.dual_at(problem.instance, social, load, cheapest, weight[:, None])
    builds = projects.builds[projects.owner]
    constant = dual.trips - dual.conjugate.sum(axis=1) + dual.conjugate[:, links] @ builds
    unit = np.ones(len(capacity))
    unit[links[~builds]] = capacity[links[~builds]]
    gain = (dual.conjugate / unit) @ projects.members
    return Cuts(constant, gain, dual.size + np.abs(dual.conjugate).sum(axis=1))


def has_relaxation(problem: NetworkDesign) -> bool:
    """Whether the system optimum bounds the objective. Fewer trips always save travel time."""
    return duality.is_social(problem) or not problem.instance.elastic


def refusal(problem: NetworkDesign) -> str | None:
    """What in `problem` these bounds cannot take, if anything."""
    if len(problem.controls) > 1:
        return f"control {problem.controls[1].name!r}"
    flow = duality.sample_flows(problem.instance)
    for function, links, (time, capacity, *rest) in problem.instance.network.delay_groups:
        if not function._built_in and (own := np.isin(links, problem._projects.links)).any():
            with np.errstate(all="ignore"):
                one, two = (function.time(k * flow, time, k * capacity, *rest) for k in (1, 1.7))
            if not np.allclose(np.asarray(one)[:, own], np.asarray(two)[:, own], 1e-12, 0):
                return f"delay function {function.name!r}: it is no function of flow / capacity"
    return duality.refusal(problem)


def relaxation_bound(problem: NetworkDesign, load: Floats) -> float:
    """What any link `load` proves of the objective, signed so that less is better.

    It is tight at the loads of the system optimum in which projects may be carried out in part.
    """
    instance, projects, load = problem.instance, problem._projects, np.maximum(load, 0.0)
    costs = duality.blended_costs(instance, duality.is_social(problem), load, 0 * load, 1.0)
    cheapest = instance.graph.pair_costs(instance.pairs, costs)
    (constant,), (gain,), (size,) = cuts_at(problem, load[None], cheapest[None], np.ones(1))
    most, power = projects.greatest, projects.power

    def best(rate: float) -> Floats:
        """The values that gain most when money is worth `rate`."""
        with np.errstate(all="ignore"):
            level = (gain / (rate * projects.unit_cost * power)) ** (1 / (power - 1))
        whole = most * (gain * most > rate * projects.costs(most))
        return np.where(power > 1, np.clip(np.nan_to_num(level), 0, most), whole)

    budget, weight = min(projects.budget, projects.cost(most)), problem.cost_weight
    low, high = 1e-100, 1e100
    for _ in range(_HALVINGS):
        price = (low * high) ** 0.5
        low, high = (price, high) if projects.cost(best(weight + price)) > budget else (low, price)
    values = best(weight + high)
    spent = projects.cost(values)
    rest = weight * spent + high * (spent - budget) - gain @ values
    return float(constant + rest - duality.ROUNDING * size)
