"""The most likely route flows of a Wardrop equilibrium.

Of all that give its link flows on cheapest routes, they have the greatest entropy (Rossi, McNeil
and Hendrickson). They are a logit loading of those routes, at link prices found by Newton's
method, so all pairs split between two segments in the same proportion (Bar-Gera).
"""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.sparse.linalg import LinearOperator, cg

from tollkit.core.arrays import Floats, Mask
from tollkit.core.errors import warn
from tollkit.instances.graph import adjacency
from tollkit.instances.instance import Instance
from tollkit.models.layout import all_columns, layout_of_links
from tollkit.models.logit.shares import passing
from tollkit.solvers.monitor import available_cores
from tollkit.solvers.routing.logit.loading import LinkLoading, link_graph

# Routes tie within this share of a usual trip's cost, or within so many times the gap.
_TIE, _TIE_GAPS = 1e-7, 1e3
# A share of a commodity's trips that is only an interior point's trace; and one that is, on a link
# that is dearer by the third share of a usual trip's cost.
_TRACE, _STRAY, _DEARER = 1e-9, 1e-4, 1e-4
# The price of a link with no flow, and the most that a step changes any.
_UNUSED, _LONGEST_STEP = 60.0, 4.0
_TOLERANCE, _STEPS, _HALVINGS, _PRODUCTS, _PATIENCE = 1e-12, 200, 20, 1000, 8


def on_cheapest_routes(instance: Instance, cost: Floats, gap: float) -> LinkLoading:
    """Each pair's trips, spread evenly over its routes that are cheapest at `cost`."""
    none = np.zeros((instance.pairs.n_commodities, 1))
    graph = link_graph(instance, _cheapest_columns(instance, cost, gap, none))
    return LinkLoading(graph, instance.pairs, available_cores(), 0 * cost, 1.0)


def most_likely(
    instance: Instance, cost: Floats, gap: float, by_commodity: Floats, *, by_class: bool
) -> LinkLoading:
    """The loading with the roads' flows of `by_commodity`: those of each class, or their total.

    Turning flows are as little unique as the routes', so they are left free.
    """
    pairs = instance.pairs
    trips = np.add.reduceat(pairs.trips, pairs.start[:-1])
    columns = _cheapest_columns(instance, cost, gap, by_commodity / trips[:, None])
    graph, roads = link_graph(instance, columns), instance.network._roads
    members = 1.0 * (pairs.commodity_class == np.arange(len(cost))[:, None])

    def pooled(flow: Floats) -> Floats:
        return np.asarray((flow * roads).ravel() if by_class else flow.sum(axis=0) * roads)

    def at(price: Floats) -> tuple[LinkLoading, Floats, float]:
        prices = np.broadcast_to(price.reshape(-1, cost.shape[1]), cost.shape).copy()
        loading = LinkLoading(graph, pairs, available_cores(), prices, 1.0)
        value = float(price @ wanted - pairs.trips @ loading.costs)
        return loading, pooled(loading.flow) - wanted, value

    def curvature(loading: LinkLoading, damping: Floats, z: Floats) -> Floats:
        return damping * z - pooled(loading.response(z.reshape(-1, cost.shape[1]))[0])

    wanted = pooled(members @ _kept_to(instance, columns, by_commodity))
    empty = (wanted < _TOLERANCE * pairs.trips.min()) & (pooled(np.ones(cost.shape)) > 0)
    price, shape = _UNUSED * empty, (len(wanted), len(wanted))
    (loading, excess, value), least, stalled = at(price), np.inf, 0
    for _ in range(_STEPS):
        error = np.abs(excess).sum() / wanted.sum()
        least, stalled = (error, 0) if error < 0.8 * least else (least, stalled + 1)
        if error < _TOLERANCE or (stalled > _PATIENCE and error < np.sqrt(_TRACE)):
            break
        size = 2 * wanted + excess + _TOLERANCE * wanted.mean()
        system = LinearOperator(shape, partial(curvature, loading, 0.1 * error * size), dtype=float)
        guide = LinearOperator(shape, partial(np.multiply, 1 / size), dtype=float)
        step = cg(system, excess, rtol=0.05, maxiter=_PRODUCTS, M=guide)[0]
        step *= min(1.0, _LONGEST_STEP / np.abs(step).max())
        for _ in range(_HALVINGS):
            if (found := at(price + step))[2] <= value + 1e-13 * (np.abs(price) @ wanted):
                break
            step /= 2
        price, (loading, excess, value) = price + step, found
    missed = pooled(loading.flow - members @ by_commodity)
    if (error := np.abs(missed).sum() / wanted.sum()) > max(1e-7, 10 * gap):
        warn(f"the most likely route flows give the link flows only to {error:.1e} of their sum")
    return loading


def _kept_to(instance: Instance, columns: Mask, flows: Floats) -> Floats:
    """`flows`, whose traces outside the `columns` go as the rest does, so that they can be met."""
    layout, found = layout_of_links(instance, columns), np.zeros(flows.shape)
    tail = layout.arc_tail
    weight = flows[layout.arc_commodity, layout.arc_link] + np.finfo(float).tiny ** 0.5
    share = weight / np.bincount(tail, weight)[tail]
    through = passing(layout, share, instance.pairs.trips)
    found[layout.arc_commodity, layout.arc_link] = through[tail] * share
    return found


def _cheapest_columns(instance: Instance, cost: Floats, gap: float, shares: Floats) -> Mask:
    """The links of cheapest routes, and those that `shares` of the trips use, with no cycle.

    On a cycle, which costs nothing, a link must be used or leave fewer links to go.
    """
    network, pairs = instance.network, instance.pairs
    labels = np.vstack([trees.cost for trees in instance.graph.trees(pairs, cost)])
    usual = np.abs(labels[pairs.commodity, pairs.origin]).mean() or instance._least_time
    with np.errstate(invalid="ignore"):
        above = cost[pairs.commodity_class] + labels[:, network.head] - labels[:, network.tail]
    used = shares > np.where(above <= _DEARER * usual, _TRACE, _STRAY)
    columns = all_columns(instance, (above <= usual * max(_TIE, _TIE_GAPS * gap)) | used)
    commodity, link = np.nonzero(columns)
    tail, head = (commodity * network.n_nodes + end[link] for end in (network.tail, network.head))
    ends = np.arange(len(labels)) * network.n_nodes + pairs.commodity_destination
    links = dijkstra(
        adjacency(head, tail, labels.size), indices=ends, unweighted=True, min_only=True
    )
    nearer, carried = links[head] < links[tail], np.broadcast_to(used, columns.shape)[columns]
    kept = np.ones(len(link), dtype=bool)
    for allowed in (nearer | carried, carried, nearer):
        part = connected_components(adjacency(tail[kept], head[kept], labels.size), True, "strong")[
            1
        ]
        kept &= allowed | (part[tail] != part[head])
    columns[commodity, link] = kept
    return columns if kept.all() else all_columns(instance, columns)
