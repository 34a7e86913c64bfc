"""Keeping the set of routes, and adding up their flows."""

from __future__ import annotations

import numpy as np

from tollkit.solvers.jit import compiled, helper, leaf
from tollkit.solvers.kernel.curves import cost_and_slope, demand_at
from tollkit.solvers.kernel.layout import Array, Curves, Loads, Routes, Survey, Trips
from tollkit.solvers.kernel.search import copy_links


def no_routes(pairs: int, n_links: int) -> Routes:
    """The routes before the first search."""
    link = np.uint16 if n_links <= 2**16 else np.uint32
    kinds = (np.uint64, np.uint32, np.uint64, np.float64, np.bool_, link)
    start, size, signature, flow, cheapest, links = (np.empty(0, kind) for kind in kinds)
    return Routes(np.zeros(pairs + 1, np.uint32), start, size, signature, flow, cheapest, links, 0)


@helper
def renew(old: Routes, survey: Survey, found: Array) -> Routes:
    """Add the routes `found`, and drop the dearer ones that have no flow."""
    pairs = len(survey.new_size)
    count, used = 0, len(found)
    for pair in range(pairs):
        count += survey.new_size[pair] > 0
    for r in range(len(old.flow)):
        if old.flow[r] > 0 or old.cheapest[r]:
            count += 1
            used += old.size[r]
    # When the pool is full, the live routes move to a new one, which also frees the dead ones.
    moving = old.filled + len(found) > len(old.links)
    links = np.empty(used + used // 2, found.dtype) if moving else old.links
    filled = 0 if moving else old.filled
    in_place = found.ctypes.data == links[filled:].ctypes.data
    first, start = np.empty(pairs + 1, np.uint32), np.empty(count, np.uint64)
    size, signature = np.empty(count, np.uint32), np.empty(count, np.uint64)
    flow, cheapest = np.empty(count, np.float64), np.empty(count, np.bool_)
    n = read = 0
    for pair in range(pairs):
        first[pair] = n
        for r in range(old.first[pair], old.first[pair + 1]):
            if old.flow[r] > 0 or old.cheapest[r]:
                start[n], size[n], signature[n] = old.start[r], old.size[r], old.signature[r]
                flow[n], cheapest[n] = old.flow[r], old.cheapest[r]
                if moving:
                    copy_links(old.links, np.int64(start[n]), links, filled, np.int64(size[n]))
                    start[n] = filled
                    filled += size[n]
                n += 1
        if survey.new_size[pair]:
            start[n], size[n] = filled, survey.new_size[pair]
            signature[n], flow[n], cheapest[n] = survey.new_signature[pair], 0.0, True
            if not in_place:
                copy_links(found, read, links, filled, np.int64(size[n]))
            read += size[n]
            filled += size[n]
            n += 1
    first[pairs] = n
    return Routes(first, start, size, signature, flow, cheapest, links, filled)


@compiled
def move_links(old: Routes, new: Routes, first: int, last: int) -> None:
    """Copy the links of routes `first` to `last` into the places that they have in a `new` pool."""
    for r in range(first, last):
        places = np.int64(old.start[r]), np.int64(new.start[r])
        copy_links(old.links, places[0], new.links, places[1], np.int64(new.size[r]))


@leaf
def fill(curves: Curves, trips: Trips, survey: Survey, routes: Routes) -> None:
    """Put each pair's demand on its one route: the all-or-nothing start."""
    for pair in range(len(trips.trips)):
        back = trips.resource[pair]
        demand = demand_at(curves, back, survey.pair_cost[pair]) if back else trips.trips[pair]
        routes.flow[pair] = demand


@leaf
def load(curves: Curves, trips: Trips, routes: Routes, loads: Loads) -> None:
    """Sum the route flows afresh, which removes the rounding that rounds have gathered."""
    for a in range(len(loads.flow)):
        loads.flow[a] = 0.0
    for pair in range(len(trips.trips)):
        total = 0.0
        for r in range(routes.first[pair], routes.first[pair + 1]):
            total += routes.flow[r]
        if trips.resource[pair]:
            loads.flow[trips.resource[pair]] = total
        scale = 1.0 if trips.resource[pair] else trips.trips[pair] / total
        for r in range(routes.first[pair], routes.first[pair + 1]):
            routes.flow[r] *= scale
            for k in range(routes.start[r], routes.start[r] + np.uint64(routes.size[r])):
                loads.flow[routes.links[k]] += routes.flow[r]
    update_costs(curves, loads)


@compiled
def reload(curves: Curves, trips: Trips, routes: Routes, loads: Loads) -> None:
    """`load`, for Python to call after the demand has changed."""
    load(curves, trips, routes, loads)


@leaf
def update_costs(curves: Curves, loads: Loads) -> None:
    for a in range(len(loads.flow)):
        loads.cost[a], loads.slope[a] = cost_and_slope(curves, a, loads.flow[a])


@compiled
def commodity_flows(trips: Trips, routes: Routes, n_links: int) -> tuple[Array, Array, Array]:
    """The flows by commodity, as the data, indices and row starts of a sparse matrix."""
    commodities = len(trips.destination)
    room = min(routes.filled, commodities * n_links)
    data, links = np.empty(room, np.float64), np.empty(room, np.uint32)
    starts, place = np.empty(commodities + 1, np.uint64), np.empty(n_links, np.uint64)
    place[:] = 0
    n = 0
    for c in range(commodities):
        starts[c] = n
        for r in range(routes.first[trips.start[c]], routes.first[trips.start[c + 1]]):
            if routes.flow[r] == 0:
                continue
            for k in range(routes.start[r], routes.start[r] + np.uint64(routes.size[r])):
                a = routes.links[k]
                if place[a] <= starts[c]:
                    data[n], links[n] = 0.0, a
                    n += 1
                    place[a] = n
                data[np.int64(place[a]) - 1] += routes.flow[r]
    starts[commodities] = n
    return data[:n], links[:n], starts
