"""The search of a large network: labels from its hierarchy, and detours for new routes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tollkit.solvers.jit import compiled, leaf
from tollkit.solvers.kernel.detours import improved, new_walk
from tollkit.solvers.kernel.hierarchy import Hierarchy, customise, label_all
from tollkit.solvers.kernel.layout import Array, Curves, Graph, Loads, Routes, Survey, Trips
from tollkit.solvers.kernel.machine import LANES, prefetch
from tollkit.solvers.kernel.search import (
    NO_TOTALS,
    TOTALS,
    enlarged,
    reduced_costs,
    with_pair,
)

# Labels are summed in another order than routes, so equal costs need not round equally.
_ROUNDING = 2e-15
# The bytes of a cache line, and the routes by which memory is asked for ahead of its use.
_LINE, _AHEAD = 64, np.uint32(8)


class Prices(NamedTuple):
    """What a search costs its routes by, changed in place before it."""

    link: Array  #: (classes, links) with the potentials, so none is negative
    shortcut: Array  #: (classes, shortcuts, 2) upward and downward


def new_prices(graph: Graph, hierarchy: Hierarchy, classes: int) -> Prices:
    return Prices(
        np.empty((classes, len(graph.tail))), np.empty((classes, len(hierarchy.higher), 2))
    )


@compiled
def set_prices(graph: Graph, hierarchy: Hierarchy, loads: Loads, prices: Prices, k: int) -> None:
    reduced_costs(graph, loads, k, prices.link[k])
    customise(hierarchy, prices.link[k], prices.shortcut[k])


@compiled
def wide_search(
    hierarchy: Hierarchy,
    prices: Prices,
    tie: float,
    graph: Graph,
    curves: Curves,
    trips: Trips,
    loads: Loads,
    survey: Survey,
    routes: Routes,
    first: int,
    last: int,
) -> Array:
    """As `search` does, but a route is new only if it saves more than the share `tie`."""
    nodes = len(graph.through)
    # A row that starts on a cache line is read in half the time.
    room = np.empty(nodes * LANES + _LINE, np.float64)
    skip = (_LINE - np.int64(room.ctypes.data) % _LINE) // 8
    label = room[skip : skip + nodes * LANES].reshape(nodes, LANES)
    walk, reached = new_walk(nodes), np.zeros(nodes, np.bool_)
    found, filled, begun, end = np.empty(64 * nodes, routes.links.dtype), 0, first, first
    for c in range(first, last):
        k, root = trips.user_class[c], trips.destination[c]
        cost = prices.link[k]
        if c == end:
            begun = c
            while end < min(last, c + LANES) and trips.user_class[end] == k:
                end += 1
            roots = trips.destination[c:end]
            label_all(graph, hierarchy, cost, prices.shortcut[k], roots, label, reached)
        own = label[:, c - begun]
        arrival = loads.potential[k, root] if graph.through[root] else 0.0
        totals = NO_TOTALS
        for pair in range(trips.start[c], trips.start[c + 1]):
            origin = trips.origin[pair]
            least = _least(hierarchy, cost, own, hierarchy.rank[origin])
            paid, best = _compare(routes, pair, cost, least)
            survey.new_size[pair] = 0
            if best - least > max(_ROUNDING, tie) * least:
                if filled + nodes > len(found):
                    found = enlarged(found, filled, 2 * len(found))
                ends = hierarchy.rank[origin], hierarchy.rank[root]
                size, signature = improved(
                    graph, hierarchy, cost, own, least, walk, routes, pair, c, ends, found, filled
                )
                if size and _is_new(routes, pair, signature):
                    survey.new_size[pair], survey.new_signature[pair] = size, signature
                    filled += size
            least += loads.potential[k, origin] - arrival
            totals = with_pair(totals, curves, trips, loads, pair, least, paid)
            survey.pair_cost[pair] = least
        for place in range(TOTALS):
            survey.totals[c, place] = totals[place]
    return found[:filled]


@leaf
def _least(hierarchy: Hierarchy, cost: Array, label: Array, origin: int) -> float:
    least = np.inf
    for i in range(hierarchy.out_start[origin], hierarchy.out_start[origin + 1]):
        least = min(least, cost[hierarchy.out_link[i]] + label[hierarchy.out_rank[i]])
    return least


@leaf
def _compare(routes: Routes, pair: int, cost: Array, least: float) -> tuple[float, float]:
    """What the pair pays above `least`, and the cost of its cheapest kept route."""
    paid, best, kept, two = 0.0, np.inf, routes.first[pair], np.uint64(2)
    for r in range(routes.first[pair], routes.first[pair + 1]):
        k, end = routes.start[r], routes.start[r] + np.uint64(routes.size[r])
        soon = routes.start[min(r + _AHEAD, np.uint32(len(routes.start) - 1))]
        prefetch(routes.links, soon)
        prefetch(routes.links, soon + np.uint64(_LINE // routes.links.itemsize))
        # Two sums do not wait for each other.
        even, odd = cost[routes.links[k]] * (routes.size[r] & 1), 0.0
        k += np.uint64(routes.size[r] & 1)
        while k < end:
            even += cost[routes.links[k]]
            odd += cost[routes.links[k + np.uint64(1)]]
            k += two
        total = even + odd
        best, kept = min(best, total), r if total < best else kept
        routes.cheapest[r] = total - least <= _ROUNDING * least
        paid += routes.flow[r] * max(total - least, 0.0)
    # Or a pair that makes no trips could be left with no route.
    if kept < routes.first[pair + 1]:
        routes.cheapest[kept] = True
    return paid, best


@leaf
def _is_new(routes: Routes, pair: int, signature: int) -> bool:
    new = True
    for r in range(routes.first[pair], routes.first[pair + 1]):
        new &= routes.signature[r] != signature
    return new
