"""First-best tolls that differ by class.

The optimal link flows are shared among the classes. Whoever pays one set of tolls then has valid
tolls of their own at the optimal link times. A class that pays a multiple f of a toll feels it as
one with 1 / f times its value of time would.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tollkit.core.arrays import Floats, Ints
from tollkit.models.assignment import FirstBest
from tollkit.models.flows import Flows
from tollkit.solvers.exact.valid_tolls import ValidTolls, sort_classes
from tollkit.solvers.monitor import Monitor


class Payers(NamedTuple):
    """The `classes` that pay one set of tolls, the `valid` ones, and their `upper` bounds."""

    classes: Ints
    valid: ValidTolls
    upper: Floats


def marginal_by_class(problem: FirstBest, flow: Floats) -> Floats:
    """The delay that one more car causes on each link, at each class's own value of time."""
    instance = problem.instance
    return np.outer(instance.values_of_time, flow * instance.network.slope(flow))


def payers(problem: FirstBest, optimum: Flows, monitor: Monitor, strict: bool) -> list[Payers]:
    """Empty if the exempt classes cannot all take their quickest routes within the optimum."""
    instance, factors, load = problem.instance, problem._factors, optimum.link
    felt = factors / (1.0 if problem.per_class else instance.values_of_time)
    flows, known = optimum, marginal_by_class(problem, load)
    if np.ptp(felt) > 0:
        if (found := sort_classes(instance, load, monitor, factors)) is None:
            return []
        flows, known = found[0], np.outer(factors, found[1])
    paying, pairs = np.flatnonzero(factors), instance.pairs
    groups = []
    for own in np.split(paying, len(paying)) if problem.per_class else [paying]:
        classes = [instance.classes[k] for k in own]
        rates = instance.values_of_time[own] / factors[own]
        users = [replace(c, value_of_time=rate) for c, rate in zip(classes, rates, strict=True)]
        rows, trips = np.isin(pairs.commodity_class, own), np.isin(pairs.user_class, own)
        if trips.any():
            theirs = Flows(flows.by_commodity[np.flatnonzero(rows)], flows.demand[trips])
            base = known[own[0]] / factors[own[0]]
            valid = ValidTolls(
                instance.replace(demand=users), theirs, base, strict=strict, load=load
            )
            valid.paying = factors[own] @ flows.by_class(instance)[own]
            upper = problem.upper[own[0]] if problem.per_class else problem.upper
            groups.append(Payers(own, valid, upper))
    return groups
