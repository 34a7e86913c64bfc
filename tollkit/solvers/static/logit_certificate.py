"""Checks flows against a logit routing's definition. Nothing here is shared with its solver."""

from __future__ import annotations

import numpy as np

from tollkit.core.arrays import Floats
from tollkit.instances.instance import Instance
from tollkit.models.flows import Flows
from tollkit.models.logit.choice import LogitChoice
from tollkit.models.results.result import Certificate
from tollkit.solvers.static.certificate import imbalance

#: A difference of flows is measured against at least this share of the trips at no cost.
LEAST_SHARE = 0.01


def inspect_logit(
    choice: LogitChoice, instance: Instance, flows: Flows, cost: Floats
) -> tuple[Certificate, Floats, Flows]:
    """Measure `flows` against those that travellers choose at the link `cost` that they give.

    Also returns the pairs' logsums, and those choices.
    """
    pairs, shares = instance.pairs, choice._shares(instance, cost)
    chosen = choice._layout(instance).flows(shares.on_arcs(shares.demand), shares.demand)
    wrong = abs(flows.by_commodity - chosen.by_commodity).sum(axis=1)
    least = LEAST_SHARE * np.add.reduceat(pairs.trips, pairs.start[:-1])
    size = np.maximum(chosen.by_commodity.sum(axis=1), least)
    strayed = np.abs(flows.demand - chosen.demand)
    certificate = Certificate(
        relative_gap=float(wrong.sum() / size.sum()),
        flow_conservation=imbalance(instance, flows),
        demand_residual=float(strayed.sum() / pairs.trips.sum()),
        pair_gap=float(max((wrong / size).max(), (strayed / pairs.trips).max())),
    )
    return certificate, shares.costs, chosen
