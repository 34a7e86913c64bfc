"""Checks a static solution from the instance alone, in NumPy and SciPy.

Nothing here is shared with the kernel, so a fault in one shows up in the other.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from tollkit.instances.arrays import Floats
from tollkit.instances.instance import Instance, Tolls
from tollkit.models.flows import Flows
from tollkit.models.result import Certificate


class Inspection(NamedTuple):
    """A certificate, and what was found on the way to it."""

    certificate: Certificate
    pair_costs: Floats  #: (pairs,) the cost of the cheapest route
    excess: float  #: how far above its least value the convex objective can at most be


def certify(
    instance: Instance, flows: Flows, tolls: Tolls = None, *, system_optimum: bool = False
) -> Certificate:
    """How far `flows` are from the equilibrium under `tolls`, or from the `system_optimum`."""
    time = followed_time(instance, flows.link, system_optimum)
    return inspect(
        instance, flows, instance.class_costs(time, instance.toll_vector(tolls))
    ).certificate


def followed_time(instance: Instance, flow: Floats, system_optimum: bool) -> Floats:
    """The link times that travellers follow: marginal ones in a system optimum."""
    time = instance.network.time(flow)
    return time + flow * instance.network.slope(flow) if system_optimum else time


def inspect(instance: Instance, flows: Flows, cost: Floats) -> Inspection:
    """Measure `flows` against the link `cost`, of shape (classes, links), that they
    give rise to.
    """
    pairs = instance.pairs
    cheapest = instance.graph.pair_costs(pairs, cost)
    paid = (cost * flows.by_class(instance)).ravel()
    excess = math.fsum(np.concatenate([paid, -flows.demand * cheapest]).tolist())
    scale = float(flows.demand @ np.abs(cheapest))
    wanted = pairs.demand(cheapest)
    certificate = Certificate(
        relative_gap=excess / scale if scale else (math.inf if excess > 0 else 0.0),
        flow_conservation=_imbalance(instance, flows),
        demand_residual=float(np.abs(flows.demand - wanted).sum() / pairs.trips.sum()),
    )
    surplus = (
        pairs.benefit(wanted) - pairs.benefit(flows.demand) - (wanted - flows.demand) * cheapest
    )
    return Inspection(certificate, cheapest, excess + float(surplus.sum()))


def social_cost_bound(instance: Instance, flow: Floats, fixed_cost: Floats) -> float:
    """A lower bound on total time plus `fixed_cost`, less the trips' worth, over all flows.

    Total time is convex, so its tangent at any link `flow` lies below it, and the least value
    of the tangent is a sum of cheapest routes. The bound is tight at the system optimum.
    """
    network, pairs = instance.network, instance.pairs
    externality = flow * network.slope(flow)
    marginal = network.time(flow) + externality + fixed_cost
    cheapest = instance.graph.pair_costs(pairs, np.tile(marginal, (len(instance.classes), 1)))
    demand = pairs.demand(cheapest)
    return float(demand @ cheapest - pairs.benefit(demand).sum() - externality @ flow)


def _imbalance(instance: Instance, flows: Flows) -> float:
    """The largest flow that is lost, made up, negative or forbidden, over its commodity's trips."""
    network, pairs, matrix = instance.network, instance.pairs, flows.by_commodity.tocoo()
    commodity, link = matrix.coords
    tail, head = network.tail[link], network.head[link]
    rows = np.concatenate([commodity, commodity, pairs.commodity, pairs.commodity])
    nodes = np.concatenate([tail, head, pairs.origin, pairs.destination])
    amounts = np.concatenate([matrix.data, -matrix.data, -flows.demand, flows.demand])
    shape = (pairs.n_commodities, network.n_nodes)
    balance = csr_array((amounts, (rows, nodes)), shape=shape).tocoo()
    trips = np.add.reduceat(pairs.trips, pairs.start[:-1])
    passes_zone = ~network.through[head] & (head != pairs.commodity_destination[commodity])
    wrong = passes_zone | ~network.open[link] | (matrix.data < 0)
    errors = (
        np.abs(balance.data) / trips[balance.coords[0]],
        np.abs(matrix.data[wrong]) / trips[commodity[wrong]],
        -flows.demand / pairs.trips,
    )
    return float(np.concatenate(errors).max(initial=0.0))
