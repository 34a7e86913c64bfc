"""Taking flow off links that have been closed, and keeping all other routes as they are.

A closed link stays in the graph, at a cost that no search will pay.
"""

from __future__ import annotations

import numpy as np

from tollkit.solvers.jit import compiled, leaf
from tollkit.solvers.kernel.layout import Array, Curves, Graph, Loads, Routes, Survey, Trips
from tollkit.solvers.kernel.routes import load, renew, update_costs
from tollkit.solvers.kernel.search import search


@compiled
def is_blocked(curves: Curves, loads: Loads, routes: Routes, closed: Array) -> bool:
    """Bring the costs up to date with `curves`, and say whether any route has a `closed` link."""
    update_costs(curves, loads)
    for r in range(len(routes.flow) if closed.any() else 0):  # noqa: SIM110
        if _passes(routes, r, closed):
            return True
    return False


@compiled
def reroute(
    graph: Graph,
    curves: Curves,
    trips: Trips,
    loads: Loads,
    survey: Survey,
    routes: Routes,
    closed: Array,
) -> Routes:
    """Move the flow of each route with a `closed` link to its pair's cheapest route.

    The `survey` must have trees, and every pair an open route.
    """
    count = len(trips.destination)
    found = search(graph, curves, trips, loads, survey, routes, count - count, count)
    routes = renew(routes, survey, found)
    for pair in range(len(trips.trips)):
        moved, cheapest = 0.0, np.int64(routes.first[pair])
        for r in range(routes.first[pair], routes.first[pair + 1]):
            if routes.cheapest[r]:
                cheapest = np.int64(r)
            elif _passes(routes, r, closed):
                moved, routes.flow[r] = moved + routes.flow[r], 0.0
        routes.flow[cheapest] += moved
        survey.new_size[pair] = 0
    load(curves, trips, routes, loads)
    return renew(routes, survey, found[:0])


@leaf
def _passes(routes: Routes, r: int, closed: Array) -> bool:
    found = False
    for k in range(routes.start[r], routes.start[r] + np.uint64(routes.size[r])):
        found |= closed[routes.links[k]]
    return found
