"""Checks a static solution from the instance alone, in NumPy and SciPy.

Nothing here is shared with the kernel, so a fault in one shows up in the other.
"""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array, eye_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve, spsolve_triangular

from tollkit.core.arrays import Floats
from tollkit.instances.graph import Trees
from tollkit.instances.instance import Instance, Tolls
from tollkit.models.flows import Flows
from tollkit.models.results.result import Certificate

# A gap is measured against at least the cost of this share of the trips at no cost.
_LEAST_SHARE = 0.01
# A share of a node's traffic that is not followed further.
_NEGLIGIBLE = 1e-9
# Looking ahead is given up for a linear solve once it takes this many products for each entry.
_MOST_PRODUCTS = 8


class Inspection(NamedTuple):
    """A certificate, and what was found on the way to it."""

    certificate: Certificate
    pair_costs: Floats  #: (pairs,) the cost of the cheapest route
    excess: float  #: how far above its least value the convex objective can at most be


def certify(
    instance: Instance, flows: Flows, tolls: Tolls = None, *, system_optimum: bool = False
) -> Certificate:
    """Return how far `flows` (in passenger-car equivalents) on `instance` are from the equilibrium
    under `tolls` (in money), or from the `system_optimum`. Raises `InputError` for invalid tolls.
    """
    time = followed_time(instance, flows.link, system_optimum)
    return inspect(
        instance, flows, instance.class_costs(time, instance.toll_vector(tolls))
    ).certificate


def followed_time(instance: Instance, flow: Floats, system_optimum: bool) -> Floats:
    """The link times that travellers follow: marginal ones in a system optimum."""
    time = instance.network.time(flow)
    return time + flow * instance.network.slope(flow) if system_optimum else time


def inspect(instance: Instance, flows: Flows, cost: Floats) -> Inspection:
    """Measure `flows` against the link `cost`, of shape (classes, links), that they give."""
    pairs = instance.pairs
    cheapest, above = np.empty(len(pairs)), np.empty(len(pairs))
    for trees in instance.graph.trees(pairs, cost):
        first = trees.commodities[0]
        own = slice(pairs.start[first], pairs.start[trees.commodities[-1] + 1])
        origins = pairs.commodity[own] - first, pairs.origin[own]
        cheapest[own] = trees.cost[origins]
        above[own] = _mean_excess(instance, flows, cost, trees)[origins]
    instance.graph.remember(pairs, cost, cheapest)
    paid = (cost * flows.by_class(instance)).ravel()
    excess = math.fsum(np.concatenate([paid, -flows.demand * cheapest]).tolist())
    spent, floor = flows.demand * np.abs(cheapest), _least_spending(instance, cheapest)
    wanted = pairs.demand(cheapest)
    strayed = np.abs(flows.demand - wanted)
    by_pair = np.maximum(flows.demand * above / np.maximum(spent, floor), strayed / pairs.trips)
    certificate = Certificate(
        relative_gap=excess / max(float(flows.demand @ np.abs(cheapest)), float(floor.sum())),
        flow_conservation=imbalance(instance, flows),
        demand_residual=float(strayed.sum() / pairs.trips.sum()),
        pair_gap=max(float(by_pair.max()), _lost_at_origins(instance, flows)),
    )
    surplus = (
        pairs.benefit(wanted) - pairs.benefit(flows.demand) - (wanted - flows.demand) * cheapest
    )
    return Inspection(certificate, cheapest, excess + float(surplus.sum()))


def _lost_at_origins(instance: Instance, flows: Flows) -> float:
    """The greatest imbalance at an origin, over its own traffic, however small that is."""
    network, pairs = instance.network, instance.pairs
    total = partial(np.bincount, minlength=network.n_nodes)
    leaving = total(network.tail, flows.link) + total(pairs.destination, flows.demand)
    arriving = total(network.head, flows.link) + total(pairs.origin, flows.demand)
    size = (np.abs(leaving) + total(pairs.origin, pairs.trips))[pairs.origin]
    return float((np.abs(leaving - arriving)[pairs.origin] / size).max())


def _least_spending(instance: Instance, cheapest: Floats) -> Floats:
    """What each pair's gap is measured against if it hardly travels, or travels for nothing."""
    pairs = instance.pairs
    # A cost far above what trips are worth deters them no more, and must not hide others' errors.
    worth = pairs.willingness(pairs.trips / math.e)
    cost = np.maximum(np.minimum(np.abs(cheapest), worth), instance._least_time)
    return np.asarray(_LEAST_SHARE * pairs.trips * cost)


def _mean_excess(instance: Instance, flows: Flows, cost: Floats, trees: Trees) -> Floats:
    """What the traffic at each node pays above the cheapest way on, for some commodities.

    Traffic is taken to split at each node as the flows do.
    """
    network, nodes = instance.network, instance.network.n_nodes
    matrix = flows.by_commodity[trees.commodities[0] : trees.commodities[-1] + 1].tocoo()
    row, link = (index.astype(np.int64) for index in matrix.coords)
    tail, head = row * nodes + network.tail[link], row * nodes + network.head[link]
    labels = trees.cost.ravel()
    # Flow with no way on is counted as lost, not here.
    kept = (matrix.data > 0) & np.isfinite(labels[tail]) & np.isfinite(labels[head])
    link, tail, head, flow = link[kept], tail[kept], head[kept], matrix.data[kept]
    along = cost[instance.pairs.commodity_class[trees.commodities[0]], link]
    share = flow / np.bincount(tail, flow, labels.size)[tail]
    reduced = np.maximum(along + labels[head] - labels[tail], 0.0)
    used, total = np.zeros(labels.size, dtype=bool), np.zeros(labels.size)
    used[tail] = used[head] = True
    if count := int(used.sum()):
        place = np.cumsum(used, dtype=np.int32) - 1
        excess = np.bincount(place[tail], share * reduced, count).astype(np.float64)
        ahead = csr_array((share, (place[tail], place[head])), shape=(count, count))
        total[used] = _sum_in_order(ahead, excess, nodes)
    return total.reshape(trees.cost.shape)


def _sum_in_order(shares: csr_array, values: Floats, longest: int) -> Floats:
    """`_sum_along`, by one pass if no traffic circles and SciPy numbers the nodes against it."""
    place, entries = connected_components(shares, True, "strong")[1], shares.tocoo()
    tail, head = (place[index] for index in entries.coords)
    if not (head < tail).all():
        return _sum_along(shares, values, longest)
    ahead, ordered = csc_array((entries.data, (tail, head)), shares.shape), np.empty(len(values))
    system = eye_array(len(values), format="csc") - ahead
    ordered[place] = values
    return np.asarray(spsolve_triangular(system, ordered, unit_diagonal=True)[place])


def _sum_along(shares: csr_array, values: Floats, longest: int) -> Floats:
    """The mean sum of `values` over the nodes that traffic passes from each node on.

    Each step looks twice as many links ahead. That fills the matrix if nearly every link has a
    trace of flow, as at an interior point.
    """
    ahead, total = shares, values.copy()
    for _ in range(longest.bit_length() + 1):
        if np.diff(ahead.indptr)[ahead.indices].sum() > _MOST_PRODUCTS * (shares.nnz + 1000):
            # A little traffic is let out everywhere, or a closed circle would make it singular.
            system = eye_array(len(values)) - (1 - _NEGLIGIBLE) * shares
            return np.asarray(spsolve(system.tocsc(), values, permc_spec="MMD_AT_PLUS_A"))
        total += ahead @ total
        ahead = ahead @ ahead
        ahead.data[ahead.data < _NEGLIGIBLE] = 0.0
        ahead.eliminate_zeros()
        if not ahead.nnz:
            break
    return total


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


def imbalance(instance: Instance, flows: Flows) -> float:
    """The largest flow that is lost, made up, negative or forbidden, over its commodity's trips."""
    network, pairs, matrix = instance.network, instance.pairs, flows.by_commodity.tocoo()
    commodity, link = matrix.coords
    head = network.head[link]
    shape = (pairs.n_commodities, network.n_nodes)
    ends = np.concatenate([pairs.origin, pairs.destination])
    made = csr_array(
        (np.append(flows.demand, -flows.demand), (np.tile(pairs.commodity, 2), ends)), shape
    )
    each, ends = np.arange(network.n_links), np.append(network.tail, network.head)
    signs = np.repeat([1.0, -1.0], network.n_links)
    leaves = csr_array((signs, (np.tile(each, 2), ends)), (network.n_links, network.n_nodes))
    balance = (flows.by_commodity @ leaves - made).tocoo()
    trips = np.add.reduceat(pairs.trips, pairs.start[:-1])
    passes_zone = ~network.through[head] & (head != pairs.commodity_destination[commodity])
    barred = instance._barred[pairs.commodity_class[commodity], link]
    wrong = passes_zone | barred | ~network.open[link] | (matrix.data < 0)
    errors = (
        np.abs(balance.data) / trips[balance.coords[0]],
        np.abs(matrix.data[wrong]) / trips[commodity[wrong]],
        -flows.demand / pairs.trips,
    )
    return float(np.concatenate(errors).max(initial=0.0))
