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
        routes, done, course[DRIFT] = restored(start, loads, survey), False, drift
        for row in range(len(loads.extra)):
            assign(extras[k, row], loads.extra[row])
        prepare(graph, loads, empty_cost, course, goal)
        while not (done or given_up(course)):
            found = search(
                graph, curves, trips, loads, survey, routes, commodities - commodities, commodities
            )
            routes, done = advance(curves, trips, loads, survey, routes, found, course)
        assign(loads.flow, flows[k])
        errors[k] = max(course[GAP], course[DEMAND]) if done else np.inf
    return flows, errors


@helper
def restored(start: tuple[Loads, Array, Array, Routes], loads: Loads, survey: Survey) -> Routes:
    """Put `loads` and `survey` back to `start`, and return a copy of its routes."""
    assign(start[0].flow, loads.flow)
    assign(start[0].cost, loads.cost)
    assign(start[0].slope, loads.slope)
    assign(start[2], survey.order_size)
    for c in range(len(start[2])):
        assign(start[1][c], survey.order[c])
    return own_copy(start[3])


@leaf
def assign(source: Array, target: Array) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@helper
def own_copy(routes: Routes) -> Routes:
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
