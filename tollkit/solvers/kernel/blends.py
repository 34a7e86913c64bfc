"""Two equilibria for each toll vector: the true one, and one nearer to the system optimum.

With a weight w, the second has the link cost ``t + w * flow * t'`` and a share ``1 - w`` of the
tolls. It starts from the first, and for a small weight is close to it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tollkit.core.arrays import Floats, Mask
from tollkit.instances.instance import Instance
from tollkit.models.flows import Flows
from tollkit.solvers.jit import compiled, helper, leaf
from tollkit.solvers.kernel.batch import assign, own_copy, restored
from tollkit.solvers.kernel.curves import build_curves
from tollkit.solvers.kernel.equilibrium import EquilibriumKernel
from tollkit.solvers.kernel.layout import Array, Curves, Graph, Loads, Routes, Survey, Trips
from tollkit.solvers.kernel.rounds import DRIFT, UNSEARCHED, advance, given_up, prepare
from tollkit.solvers.kernel.routes import load, update_costs
from tollkit.solvers.kernel.search import search
from tollkit.solvers.kernel.state import KernelState


class Blends(NamedTuple):
    """What was found, with a row for each toll vector. Any of it may be short of equilibrium."""

    flow: Floats  #: (rows, links) feasible flows, at the true equilibrium
    demand: Floats  #: (rows, pairs) their trips
    paying: Floats  #: (rows, links) their sum over classes, each divided by its value of time
    blended: Floats  #: (rows, links) the flows of the second equilibrium
    cheapest: Floats  #: (rows, pairs) the cheapest routes at exactly those flows' blended costs
    converged: Mask  #: (rows,) whether the true equilibrium met its gap


class BlendKernel(EquilibriumKernel):
    """A kernel on one thread, for both equilibria.

    Unless the objective is `social`, it leaves out fixed costs and the worth of trips, so these
    shrink like the tolls.
    """

    _may_be_large = False

    def __init__(self, instance: Instance, social: bool) -> None:
        super().__init__(instance, threads=1)
        plain, size = self._curves.parameter, len(self._links)
        self._change = build_curves(instance, self._links, True).parameter - plain
        self._social = social
        if not social:
            self._change[size:, [0, 2]] = -plain[size:, [0, 2]]

    def blends(
        self, start: KernelState, tolls: Floats, weights: Floats, gaps: Floats, stop: Mask
    ) -> Blends:
        """Solve each row from `start`. Once another thread sets ``stop[0]``, rows are of no use."""
        instance, links, size = self.instance, self._links, len(self._links)
        fixed = (self._graph, self._curves, self._change, self._trips, self._empty_cost)
        costs = (np.ascontiguousarray(self._fixed), 1 / instance.values_of_time, self._social)
        rows = (np.ascontiguousarray(tolls[:, links]), weights, gaps)
        self._course[DRIFT] = start.drift
        work = (self._loads, self._survey, self._course, stop)
        loads, cheapest, converged, self._routes = _solve(fixed, costs, rows, start[:4], work)
        by_link = np.zeros((3, *tolls.shape))
        by_link[:, :, links] = loads[:, :, :size]
        back = self._trips.resource
        demand = np.where(back > 0, loads[0][:, back], self._trips.trips)
        return Blends(by_link[0], demand, by_link[1], by_link[2], cheapest, converged)

    def last_flows(self, found: Blends) -> Flows:
        """The true equilibrium of the last row that was `found`, by class and destination."""
        return Flows(self.flows().by_commodity, found.demand[-1])


@compiled
def _solve(
    fixed: tuple[Graph, Curves, Array, Trips, Array],
    costs: tuple[Array, Array, bool],
    rows: tuple[Array, Array, Array],
    start: tuple[Loads, Array, Array, Routes],
    work: tuple[Loads, Survey, Array, Array],
) -> tuple[Array, Array, Array, Routes]:
    graph, curves, change, trips, empty_cost = fixed
    (fixed_cost, per_money, social), (tolls, weights, gaps) = costs, rows
    loads, survey, course, stop = work
    found = np.zeros((3, len(tolls), len(loads.flow)))
    cheapest, converged = np.zeros((len(tolls), len(trips.trips))), np.zeros(len(tolls), np.bool_)
    mixed, drift, last = Curves(curves.kind, curves.parameter.copy()), course[DRIFT], start[3]
    for k in range(len(tolls)):
        if stop[0]:
            break
        routes, course[DRIFT], weight = restored(start, loads, survey), drift, weights[k]
        _charge(fixed_cost, 1.0, tolls[k], 1.0, per_money, loads.extra)
        prepare(graph, loads, empty_cost, course, gaps[k])
        routes, converged[k] = settle(graph, curves, trips, routes, work)
        load(curves, trips, routes, loads)
        assign(loads.flow, found[0, k])
        _paying(trips, routes, loads.flow, per_money, found[1, k])
        if k == len(tolls) - 1:
            last = own_copy(routes)
        mix(curves.parameter, change, weight, mixed.parameter)
        update_costs(mixed, loads)
        kept = 1.0 if social else 1 - weight
        _charge(fixed_cost, kept, tolls[k], 1 - weight, per_money, loads.extra)
        prepare(graph, loads, empty_cost, course, gaps[k])
        # The routes that are kept are balanced first, so that one search often ends the solve.
        course[UNSEARCHED] = 0.1 * max(gaps[k], weight**4) * _spent(loads, len(empty_cost))
        if course[UNSEARCHED] > 0:
            advance(mixed, trips, loads, survey, routes, routes.links[:0], course)
        settle(graph, mixed, trips, routes, work)
        assign(loads.flow, found[2, k])
        assign(survey.pair_cost, cheapest[k])
    return found, cheapest, converged, last


@helper
def settle(
    graph: Graph,
    curves: Curves,
    trips: Trips,
    routes: Routes,
    work: tuple[Loads, Survey, Array, Array],
) -> tuple[Routes, bool]:
    """Go on to the goal. However that ends, the last search was at the final flows."""
    loads, survey, course, stop = work
    count, done = len(trips.destination), False
    while not done:
        new = search(graph, curves, trips, loads, survey, routes, count - count, count)
        if stop[0] or given_up(course):
            break
        routes, done = advance(curves, trips, loads, survey, routes, new, course)
    return routes, done


@leaf
def _charge(
    fixed_cost: Array,
    of_fixed: float,
    tolls: Array,
    of_tolls: float,
    per_money: Array,
    extra: Array,
) -> None:
    for k in range(len(per_money)):
        for a in range(len(tolls)):
            extra[k, a] = of_fixed * fixed_cost[k, a] + of_tolls * tolls[a] * per_money[k]


@leaf
def mix(plain: Array, change: Array, weight: float, mixed: Array) -> None:
    for a in range(plain.shape[0]):
        for k in range(plain.shape[1]):
            mixed[a, k] = plain[a, k] + weight * change[a, k]


@leaf
def _spent(loads: Loads, links: int) -> float:
    total = 0.0
    for a in range(links):
        total += loads.flow[a] * loads.cost[a]
    return total


@leaf
def _paying(trips: Trips, routes: Routes, flow: Array, per_money: Array, paying: Array) -> None:
    """All flow is counted as the first class's, and that of the others is then corrected."""
    for a in range(len(flow)):
        paying[a] = flow[a] * per_money[0]
    for c in range(len(trips.destination)):
        more = per_money[trips.user_class[c]] - per_money[0]
        if more != 0:
            for r in range(routes.first[trips.start[c]], routes.first[trips.start[c + 1]]):
                for k in range(routes.start[r], routes.start[r] + np.uint64(routes.size[r])):
                    paying[routes.links[k]] += more * routes.flow[r]
