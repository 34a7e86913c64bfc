"""Many equilibria of a small network in one call, where Python's overhead would outweigh them."""

from __future__ import annotations

import numpy as np

from tollkit.solvers.jit import compiled, helper, leaf
from tollkit.solvers.kernel.layout import Array, Curves, Graph, Loads, Routes, Survey, Trips
from tollkit.solvers.kernel.rounds import DEMAND, DRIFT, GAP, advance, given_up, prepare
from tollkit.solvers.kernel.search import search


@compiled
def solve_each(
    graph: Graph,
    curves: Curves,
    trips: Trips,
    start: tuple[Loads, Array, Array, Routes],
    work: tuple[Loads, Survey, Array],
    empty_cost: Array,
    extras: Array,
    goal: float,
) -> tuple[Array, Array]:
    """The resource flows and the error under each of `extras`, each solved from the state `start`.

    `start` is loads, tree orders, their sizes and routes; `work` is loads, a survey and a course.
    """
    loads, survey, course = work
    flows, errors = np.empty((len(extras), len(loads.flow))), np.empty(len(extras))
    drift, commodities = course[DRIFT], len(trips.destination)
    for k in range(len(extras)):
        _assign(start[0].flow, loads.flow)
        _assign(start[0].cost, loads.cost)
        _assign(start[0].slope, loads.slope)
        _assign(start[2], survey.order_size)
        for c in range(commodities):
            _assign(start[1][c], survey.order[c])
        for row in range(len(loads.extra)):
            _assign(extras[k, row], loads.extra[row])
        routes, done, course[DRIFT] = _own(start[3]), False, drift
        prepare(graph, loads, empty_cost, course, goal)
        while not (done or given_up(course)):
            found = search(
                graph, curves, trips, loads, survey, routes, commodities - commodities, commodities
            )
            routes, done = advance(curves, trips, loads, survey, routes, found, course)
        _assign(loads.flow, flows[k])
        errors[k] = max(course[GAP], course[DEMAND]) if done else np.inf
    return flows, errors


@leaf
def _assign(source: Array, target: Array) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@helper
def _own(routes: Routes) -> Routes:
    flow, cheapest, links = routes.flow.copy(), routes.cheapest.copy(), routes.links.copy()
    return Routes(
        routes.first,
        routes.start,
        routes.size,
        routes.signature,
        flow,
        cheapest,
        links,
        routes.filled,
    )
