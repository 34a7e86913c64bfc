"""The search for cheaper routes, which also measures how far the flows are from equilibrium."""

from __future__ import annotations

import numpy as np

from tollkit.solvers.jit import compiled, helper, leaf
from tollkit.solvers.kernel.curves import LOGARITHM, demand_at
from tollkit.solvers.kernel.layout import Array, Curves, Graph, Loads, Routes, Survey, Trips
from tollkit.solvers.kernel.trees import Tree, grow, new_tree

# A commodity's totals: the cost paid above the cheapest routes, the cost on them, the trips made,
# and the trips that are too many or too few. Then the greatest of its pairs' own relative errors,
# and the number of pairs that still travel though they are priced out.
EXCESS, CHEAPEST, MADE, RESIDUAL, PAIR_ERROR, REMNANTS = range(6)
TOTALS = 6
Totals = tuple[float, float, float, float, float, float]
NO_TOTALS: Totals = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)

# A route is new only if it is cheaper than every kept one by more than rounding, or ties would
# add routes without end.
_ROUNDING = 1e-15
_FEW = 1e-4


@compiled
def search(
    graph: Graph,
    curves: Curves,
    trips: Trips,
    loads: Loads,
    survey: Survey,
    routes: Routes,
    first: int,
    last: int,
) -> Array:
    """Survey commodities `first` to `last`, and return the links of their new routes, in order."""
    tree, cost = new_tree(graph), np.empty(len(graph.tail), np.float64)
    found, filled = np.empty(4 * len(graph.through), routes.links.dtype), 0
    for c in range(first, last):
        k, root = trips.user_class[c], trips.destination[c]
        if c == first or k != trips.user_class[c - 1]:
            reduced_costs(graph, loads, k, cost)
        survey.order_size[c] = grow(graph, cost, root, survey.order[c], survey.order_size[c], tree)
        arrival = loads.potential[k, root] if graph.through[root] else 0.0
        totals = NO_TOTALS
        for pair in range(trips.start[c], trips.start[c + 1]):
            origin = trips.origin[pair]
            least = tree.label[origin] + (loads.potential[k, origin] - arrival)
            a = tree.link[origin]
            signature = tree.signature[graph.head[a]] + graph.key[a]
            paid, new = _compare(routes, pair, cost, tree.label[origin], signature)
            totals = with_pair(totals, curves, trips, loads, pair, least, paid)
            survey.pair_cost[pair], survey.new_size[pair] = least, 0
            if new:
                if filled + len(graph.through) > len(found):
                    found = enlarged(found, filled, 2 * len(found))
                size = _trace(graph, tree, origin, root, found, filled)
                survey.new_size[pair], survey.new_signature[pair] = size, signature
                filled += size
        for place in range(TOTALS):
            survey.totals[c, place] = totals[place]
    return found[:filled]


@leaf
def with_pair(
    totals: Totals, curves: Curves, trips: Trips, loads: Loads, pair: int, least: float, paid: float
) -> Totals:
    """The `totals` and a pair whose cheapest route costs `least`, and which `paid` more."""
    excess, cheapest, made, residual, worst, remnants = totals
    back = trips.resource[pair]
    demand = loads.flow[back] if back else trips.trips[pair]
    error = 0.0
    if paid > 0 and demand > 0:
        error = paid / (demand * max(abs(least), trips.least_cost))
    if back:
        wanted = demand_at(curves, back, least)
        residual += abs(demand - wanted)
        remnants += wanted == 0 and demand > 0 and curves.kind[back] != LOGARITHM
        # How the last few trips of a pair are routed matters as little as they do.
        error *= min(demand / (_FEW * trips.trips[pair]), 1.0)
        error = max(error, abs(demand - wanted) / trips.trips[pair])
    cheapest += demand * abs(least)
    return excess + paid, cheapest, made + demand, residual, max(worst, error), remnants


@helper
def enlarged(links: Array, filled: int, room: int) -> Array:
    """A copy of the first `filled` links with `room` in all."""
    larger = np.empty(room, links.dtype)
    copy_links(links, 0, larger, 0, filled)
    return larger


@leaf
def copy_links(source: Array, start: int, target: Array, place: int, size: int) -> None:
    for k in range(np.uint64(size)):
        target[np.uint64(place) + k] = source[np.uint64(start) + k]


@leaf
def reduced_costs(graph: Graph, loads: Loads, k: int, cost: Array) -> None:
    for a in range(len(cost)):
        arrival = loads.potential[k, graph.head[a]] if graph.through[graph.head[a]] else 0.0
        lift = arrival - loads.potential[k, graph.tail[a]]
        cost[a] = max(loads.cost[a] + loads.extra[k, a] + lift, 0.0)


@leaf
def _compare(
    routes: Routes, pair: int, cost: Array, least: float, signature: int
) -> tuple[float, bool]:
    """What the pair pays above `least`, and whether the route with `signature` is worth adding."""
    paid, new = 0.0, True
    for r in range(routes.first[pair], routes.first[pair + 1]):
        above = 0.0
        if routes.signature[r] != signature:
            # Summed from the destination, as labels are, so that equal costs round equally.
            for k in range(routes.start[r], routes.start[r] + np.uint64(routes.size[r])):
                above += cost[routes.links[k]]
            above -= least
        new &= above > _ROUNDING * least
        paid += routes.flow[r] * above
        routes.cheapest[r] = above <= _ROUNDING * least
    return paid, new


@leaf
def _trace(graph: Graph, tree: Tree, origin: int, root: int, links: Array, place: int) -> int:
    """Write the tree's route into `links` from `place`, last link first, and return its size."""
    node, end = origin, place
    while node != root:
        links[end] = tree.link[node]
        node = graph.head[tree.link[node]]
        end += 1
    for k in range((end - place) // 2):
        links[place + k], links[end - 1 - k] = links[end - 1 - k], links[place + k]
    return end - place
