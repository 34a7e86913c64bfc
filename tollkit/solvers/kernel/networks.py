"""Blended equilibria of many variants of a network, each from the routes of the one before."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tollkit.core.arrays import Floats, Mask
from tollkit.solvers.jit import compiled, leaf
from tollkit.solvers.kernel.batch import assign, restored
from tollkit.solvers.kernel.blends import BlendKernel, mix, settle
from tollkit.solvers.kernel.closures import is_blocked, reroute
from tollkit.solvers.kernel.curves import AFFINE, USER
from tollkit.solvers.kernel.equilibrium import BARRED
from tollkit.solvers.kernel.layout import Array, Curves, Graph, Loads, Routes, Survey, Trips
from tollkit.solvers.kernel.rounds import DRIFT, prepare
from tollkit.solvers.kernel.routes import load
from tollkit.solvers.kernel.state import KernelState


class Variants(NamedTuple):
    """What to solve, one in each row."""

    scale: Floats  #: (rows, links) each link's capacity over its given one; 0 closes it
    price: Floats  #: (rows, links) a constant cost in place of a link's own, or NaN
    weight: Floats  #: (rows,) 0 for the true equilibrium, and 1 for the system optimum
    gap: Floats  #: (rows,)


class Solved(NamedTuple):
    """What was found. Any of it may be short of equilibrium."""

    flow: Floats  #: (rows, links) feasible flows
    demand: Floats  #: (rows, pairs) their trips
    cheapest: Floats  #: (rows, pairs) the cheapest routes at exactly those flows' blended costs


class NetworkKernel(BlendKernel):
    """A kernel on one thread, with no tolls."""

    def variants(self, start: KernelState, rows: Variants, stop: Mask) -> Solved:
        """Once another thread sets ``stop[0]``, rows are of no use. The last routes stay."""
        links, size = self._links, len(self._links)
        fixed = (self._graph, self._curves, self._change, self._trips, self._empty_cost)
        costs = np.ascontiguousarray(self._fixed), self._social
        own = (np.ascontiguousarray(part[:, links]) for part in rows[:2])
        self._course[DRIFT] = start.drift
        work = (self._loads, self._survey, self._course, stop)
        given = Variants(*own, rows.weight.copy(), rows.gap.copy())  # type: ignore[call-arg]
        loads, cheapest, self._routes = _solve(fixed, costs, given, start[:4], work)
        flow, back = np.zeros(rows.scale.shape), self._trips.resource
        flow[:, links] = loads[:, :size]
        return Solved(flow, np.where(back > 0, loads[:, back], self._trips.trips), cheapest)


@compiled
def _solve(
    fixed: tuple[Graph, Curves, Array, Trips, Array],
    costs: tuple[Array, bool],
    rows: Variants,
    start: tuple[Loads, Array, Array, Routes],
    work: tuple[Loads, Survey, Array, Array],
) -> tuple[Array, Array, Routes]:
    graph, curves, change, trips, empty_cost = fixed
    loads, survey, course, stop = work
    count, routes = len(rows.weight), restored(start, loads, survey)
    found, cheapest = np.zeros((count, len(loads.flow))), np.zeros((count, len(trips.trips)))
    own, closed = Curves(curves.kind.copy(), curves.parameter.copy()), empty_cost > np.inf
    for k in range(count):
        if stop[0]:
            break
        mix(curves.parameter, change, rows.weight[k], own.parameter)
        _vary(curves, rows.scale[k], rows.price[k], own, closed)
        _charge(costs[0], 1.0 if costs[1] else 1 - rows.weight[k], closed, loads.extra)
        prepare(graph, loads, empty_cost, course, rows.gap[k])
        if is_blocked(own, loads, routes, closed):
            routes = reroute(graph, own, trips, loads, survey, routes, closed)
        routes, _ = settle(graph, own, trips, routes, work)
        if rows.weight[k] == 0:
            load(own, trips, routes, loads)
        assign(loads.flow, found[k])
        assign(survey.pair_cost, cheapest[k])
    return found, cheapest, routes


@leaf
def _vary(given: Curves, scale: Array, price: Array, own: Curves, closed: Array) -> None:
    for a in range(len(scale)):
        own.kind[a], closed[a] = given.kind[a], scale[a] == 0
        if not np.isnan(price[a]):
            own.kind[a], own.parameter[a, 0], own.parameter[a, 2] = AFFINE, price[a], 0.0
        elif not closed[a]:
            own.parameter[a, 1] /= scale[a]
            if given.kind[a] == USER:
                own.parameter[a, 5] *= scale[a]


@leaf
def _charge(fixed_cost: Array, share: float, closed: Array, extra: Array) -> None:
    for k in range(len(fixed_cost)):
        for a in range(len(closed)):
            barred = closed[a] or fixed_cost[k, a] >= BARRED
            extra[k, a] = BARRED if barred else share * fixed_cost[k, a]
