"""The kernel as an object that keeps its state from one solve to the next."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from tollkit.core.arrays import Floats, Ints, Mask, column
from tollkit.core.errors import InputError, number, whole
from tollkit.instances.instance import Instance, Tolls
from tollkit.models.flows import Flows
from tollkit.solvers import ledger
from tollkit.solvers.kernel.adjoint import adjoint
from tollkit.solvers.kernel.batch import solve_each
from tollkit.solvers.kernel.closures import is_blocked, reroute
from tollkit.solvers.kernel.curves import build_curves, set_capacities
from tollkit.solvers.kernel.layout import Graph, Loads, Survey, Trips
from tollkit.solvers.kernel.memory import require_memory
from tollkit.solvers.kernel.response import deterred, shifts_of
from tollkit.solvers.kernel.rounds import (
    AIM,
    COURSE_SIZE,
    DEMAND,
    DRIFT,
    GAP,
    GOAL,
    LARGE,
    UNSEARCHED,
    advance,
    given_up,
    is_met,
    prepare,
)
from tollkit.solvers.kernel.routes import commodity_flows, no_routes, reload
from tollkit.solvers.kernel.search import TOTALS
from tollkit.solvers.kernel.searcher import Searcher
from tollkit.solvers.kernel.state import KernelState, copy_state
from tollkit.solvers.monitor import Monitor, available_cores

DEFAULT_GAP = 1e-10

# The kernel aims a little under the gap asked for, because the certificate rounds differently.
_MARGIN = 0.9
# After a change of tolls below this share of all costs, few routes are missing. The kept ones are
# balanced first, so that one search often ends the solve.
_SMALL_CHANGE = 1e-3
# Relative residual of the adjoint solve, which leaves gradients good to about six digits.
_ADJOINT_TOLERANCE = 1e-9
# The share of the shortest link's time against which a trip that costs nothing is measured.
_LEAST_COST = 0.005
# Each sweep takes a trace of flow on a tied link down by a third or more, in cost.
_REFINEMENTS = 10
# Exact ties are the mark of small made-up networks, where refining also costs next to nothing.
_FEW_LINKS, _FINE_GAP = 200, 1e-8
#: The cost of a closed link, or of one to a class barred from it. Every pair has a route without.
BARRED = 1e100


class Round(NamedTuple):
    """One line of a convergence history."""

    seconds: float
    relative_gap: float
    demand_residual: float


@dataclass(frozen=True)
class KernelRun:
    """How a solve ended: ``"converged"``, ``"limit"`` or ``"interrupted"``, and its history."""

    status: str
    history: tuple[Round, ...]

    @property
    def relative_gap(self) -> float:
        """The latest gap that the kernel measured."""
        return self.history[-1].relative_gap if self.history else np.inf


def through_capacity(instance: Instance, flow: Floats, by_class: Floats) -> Floats:
    """Capacity acts on every class as a toll of the time that it saves."""
    saved = instance.network._by_capacity(lambda own: own.time(flow))
    return np.asarray(instance.values_of_time @ by_class * saved)


class EquilibriumKernel:
    """The compiled solver for user equilibrium and system optimum.

    Each solve starts from the routes and flows of the last, so a re-solve after a change of
    tolls, of capacities or of the open links is cheap. Results are the same for any number of
    threads.

    Parameters
    ----------
    instance
        What is assigned.
    system_optimum
        Whether travellers follow marginal costs.
    threads
        Threads that search for routes; by default, one for each core.
    """

    # False for a kernel whose compiled loops search by trees.
    _may_be_large = True

    def __init__(
        self, instance: Instance, *, system_optimum: bool = False, threads: int | None = None
    ) -> None:
        self.instance = self._given = instance
        #: Which of its links are closed now. None until the network is first changed.
        self._closed: Mask | None = None
        self.threads = available_cores() if threads is None else whole("threads", threads, least=1)
        network, pairs = instance.network, instance.pairs
        require_memory(instance)
        self._graph, self._links = compile_graph(instance)
        links = self._links
        self._trips = _trips(instance, len(links))
        self._curves = build_curves(instance, self._links, system_optimum)
        resources, classes = len(self._curves.kind), len(instance.classes)
        self._empty_cost = network.time(np.zeros(network.n_links))[self._links]
        self._loads = Loads(
            *(np.zeros(resources) for _ in range(3)),  # type: ignore[call-arg]
            np.zeros((classes, resources)),
            np.zeros((classes, network.n_nodes)),
        )
        self._loads.cost[: len(links)] = self._empty_cost
        #: (classes, links) what each class pays beside time and tolls.
        self._fixed = np.where(instance._barred, BARRED, instance.fixed_cost)[:, links]
        self._routes = no_routes(len(pairs), len(links))
        self._course = np.zeros(COURSE_SIZE)
        sizes = pairs.n_commodities, classes, self.threads
        self._searcher = Searcher(self._graph, *sizes, self._may_be_large)
        self._course[LARGE] = self._searcher.large
        self._survey = _survey(instance, trees=not self._searcher.large)
        self._small, self._adjoint_tolerance = len(links) <= _FEW_LINKS, _ADJOINT_TOLERANCE
        #: Whether every fine solve is refined, since links of constant cost invite ties.
        self._refines = self._small and not network.slope(network.capacity)[links].all()

    def solve(
        self,
        tolls: Tolls = None,
        *,
        gap: float = DEFAULT_GAP,
        time_limit: float | None = None,
        monitor: Monitor | None = None,
    ) -> KernelRun:
        """Bring the flows to equilibrium under `tolls`, to a relative `gap`.

        A `time_limit` in seconds, or Ctrl-C, stops it with feasible flows. A `monitor` does the
        same on behalf of a longer run.
        """
        goal = _MARGIN * number("gap", gap, above=True)
        ledger.charge(1, ahead=True)
        extra = self._extra(self.instance.toll_vector(tolls))
        loads, size = self._loads, len(self._links)
        change = np.abs(extra - loads.extra[:, :size]).max(axis=0) @ loads.flow[:size]
        loads.extra[:, :size] = extra
        prepare(self._graph, loads, self._empty_cost, self._course, goal)
        change += self._adapt()
        if 0 < change < _SMALL_CHANGE * (total := loads.cost[:size] @ loads.flow[:size]):
            self._balance(0.1 * goal * total)
        if monitor is None:
            with Monitor(time_limit) as own:
                return self._iterate(own)
        if time_limit is not None:
            raise InputError("give either a time_limit or a monitor, which has its own")
        return self._iterate(monitor)

    def change_network(
        self, capacity: ArrayLike | None = None, is_open: ArrayLike | None = None
    ) -> None:
        """Solve on other capacities and open links from now on, keeping the routes that remain.

        Each has one value for each link, and defaults to that of the instance that was first given.
        A link that was closed there cannot be opened. Raises `InputError` if trips have no route.
        """
        network = self._given.network
        size = network.n_links
        own = network.capacity if capacity is None else column("capacity", capacity, size)
        usable = network.open if is_open is None else column("is_open", is_open, size) != 0
        self._move_to(self._given._altered(own, usable))

    def _move_to(self, instance: Instance) -> None:
        """Take an `instance` that differs from the given one in capacities and closed links."""
        if instance is self.instance:
            return
        network, links = instance.network, self._links
        self.instance, self._closed = instance, ~network.open[links]
        set_capacities(self._curves, network.capacity[links])
        barred = instance._barred[:, links] | self._closed
        self._fixed = np.where(barred, BARRED, instance.fixed_cost[links])
        self._empty_cost = network.time(np.zeros(network.n_links))[links]

    def _adapt(self) -> float:
        """Fit the routes and costs to a changed network, and return by how much costs changed."""
        if self._closed is None:
            return 0.0
        loads, before = self._loads, self._loads.cost.copy()
        if not is_blocked(self._curves, loads, self._routes, self._closed):
            return float(np.abs(loads.cost - before) @ loads.flow)
        survey = _survey(self.instance, trees=True) if self._searcher.large else self._survey
        arrays = self._curves, self._trips, loads, survey, self._routes
        self._routes = reroute(self._graph, *arrays, self._closed)
        return np.inf

    @property
    def link_flows(self) -> Floats:
        """The flow on each link, in input order and in passenger-car equivalents."""
        flow = np.zeros(self.instance.network.n_links)
        flow[self._links] = self._loads.flow[: len(self._links)]
        return flow

    @property
    def demand(self) -> Floats:
        """The trips of each of ``instance.pairs``."""
        back = self._trips.resource
        return np.where(back > 0, self._loads.flow[back], self._trips.trips)

    @property
    def od_costs(self) -> Floats:
        """The cost of the cheapest route of each of ``instance.pairs``, at the latest search."""
        return self._survey.pair_cost.copy()

    def flows(self) -> Flows:
        """The flows by class and destination."""
        pairs = self.instance.pairs
        data, links, starts = commodity_flows(self._trips, self._routes, len(self._links))
        shape = (pairs.n_commodities, self.instance.network.n_links)
        matrix = csr_array((data, self._links[links], starts.astype(np.int64)), shape=shape)
        return Flows(matrix, self.demand)

    def toll_gradient(self, by_flow: Floats, by_demand: Floats | None = None) -> Floats:
        """The gradient in all link tolls of a function of the equilibrium flows.

        `by_flow` (links,) and `by_demand` (pairs,) are its partial derivatives. Where a route is
        about to come into use, or to fall out of it, this is the derivative on the side where
        the used routes stay as they are.
        """
        return np.asarray(self._class_gradient(by_flow, by_demand).sum(axis=0))

    def capacity_gradient(self, by_flow: Floats, by_demand: Floats | None = None) -> Floats:
        """The same in all capacities. It leaves out what they change while the flows stay."""
        return through_capacity(
            self.instance, self.link_flows, self._class_gradient(by_flow, by_demand)
        )

    def _class_gradient(self, by_flow: Floats, by_demand: Floats | None) -> Floats:
        """That in each class's tolls, of shape (classes, links). `by_flow` may be by class too."""
        instance, size = self.instance, len(self._links)
        weight = np.zeros(self._loads.extra.shape)
        weight[:, :size] = by_flow[..., self._links]
        if by_demand is not None:
            weight[:, size:] = by_demand[instance.pairs.elastic]
        arrays = (self._curves, self._trips, self._loads, self._routes)
        response = adjoint(*arrays, False, weight, self._adjoint_tolerance, self._searcher.large)
        gradient = np.zeros(instance._barred.shape)
        gradient[:, self._links] = response[:, :size] / instance.values_of_time[:, None]
        return gradient

    @contextmanager
    def _adjoint_to(self, tolerance: float) -> Iterator[None]:
        self._adjoint_tolerance = tolerance
        try:
            yield
        finally:
            self._adjoint_tolerance = _ADJOINT_TOLERANCE

    def _deterred(self, matrix: csr_array, shares: Floats) -> Floats:
        """Roughly how each variable lowers the flow that each is charged on, in units of time.

        `matrix` (links, variables) gives the tolls, of which each class pays its `shares`.
        """
        shifts = shifts_of(self._curves, self._trips, self._loads, self._routes, False)
        charged = matrix[self._links]
        charged.resize(len(self._loads.flow), matrix.shape[1])
        felt = shares / self.instance.values_of_time[:, None]
        return deterred(shifts, self._loads.slope, charged, felt)

    def _extra(self, tolls: Floats) -> Floats:
        """What each class pays on the kernel's links beside their time, in units of time."""
        return self._fixed + tolls[..., self._links] / self.instance.values_of_time[:, None]

    def snapshot(self) -> KernelState:
        """The present state, to `restore` later."""
        state = self._loads, self._survey.order, self._survey.order_size, self._routes
        return copy_state(KernelState(*state, self._course[DRIFT]))

    def restore(self, state: KernelState) -> None:
        """Go back to a `snapshot` of this kernel, or of one made with the same arguments."""
        self._loads, order, order_size, self._routes, self._course[DRIFT] = copy_state(state)
        self._survey = self._survey._replace(order=order, order_size=order_size)

    def _balance(self, excess: float) -> None:
        """Balance the routes that are kept, with no search, until they pay this `excess`."""
        self._course[UNSEARCHED] = excess
        arrays = (self._curves, self._trips, self._loads, self._survey, self._routes)
        advance(*arrays, self._routes.links[:0], self._course)

    def _refine(self) -> None:
        """After a solve, make the costs of the routes in use equal to the last digit.

        Where a link of rising cost ties with one of constant cost, a gap allows a large trace of
        flow on the first, since that adds almost nothing to its cost.
        """
        for _ in range(_REFINEMENTS):
            self._balance(float(np.finfo(float).tiny))
        reload(self._curves, self._trips, self._routes, self._loads)

    def _set_demand(self, trips: Floats) -> None:
        """Change the fixed demand of every pair. Each keeps its routes, in the same proportions."""
        # A pair with no trips at all would lose the proportions that it later needs.
        self._trips.trips[:] = np.maximum(trips, 1e-14 * self.instance.pairs.trips)
        if len(self._routes.flow):
            reload(self._curves, self._trips, self._routes, self._loads)

    def _solve_each(
        self, tolls: Floats, state: KernelState, gap: float
    ) -> tuple[Floats, Floats, Floats]:
        """Link flows, demand and error for each row of valid `tolls`, each solved from `state`.

        The kernel's own state is afterwards of no use, until it is restored.
        """
        assert not self._searcher.large
        size = len(self._links)
        extras = np.zeros((len(tolls), *self._loads.extra.shape))
        extras[:, :, :size] = self._extra(tolls[:, None, :])
        self._course[DRIFT] = state.drift
        fixed, work = (
            (self._graph, self._curves, self._trips),
            (self._loads, self._survey, self._course),
        )
        loads, errors = solve_each(*fixed, state[:4], work, self._empty_cost, extras, _MARGIN * gap)
        flows, back = np.zeros(tolls.shape), self._trips.resource
        flows[:, self._links] = loads[:, :size]
        return flows, np.where(back > 0, loads[:, back], self._trips.trips), errors

    def _iterate(self, monitor: Monitor) -> KernelRun:
        run = self._rounds(monitor)
        if run.status == "converged" and self._refines and self._course[GOAL] <= _FINE_GAP:
            self._sharpen()
        return run

    def _sharpen(self, *, any_size: bool = False) -> None:
        """After a solve of a small network, `_refine` it, and meet the gap again."""
        if self._small or any_size:
            before = self.snapshot()
            self._refine()
            if self._rounds(Monitor()).status != "converged":
                self.restore(before)

    def _rounds(self, monitor: Monitor) -> KernelRun:
        history: list[Round] = []
        course, searcher = self._course, self._searcher
        arrays = (self._curves, self._trips, self._loads, self._survey)
        while found := searcher.search((*arrays, self._routes), course[AIM], monitor):
            started = len(self._routes.flow) > 0
            if not searcher.is_big(self._routes, found):
                links = np.concatenate(found)
            elif started and is_met(self._trips, self._survey, course):
                links = found[0]
            else:
                self._routes, links = searcher.pooled(self._routes, found)
            self._routes, done = advance(*arrays, self._routes, links, course)
            if started:
                history.append(Round(monitor.elapsed, float(course[GAP]), float(course[DEMAND])))
                monitor.detail(f"relative gap {course[GAP]:.1e}")
            if done:
                return KernelRun("converged", tuple(history))
            if given_up(course):
                break
        return KernelRun(monitor.stop_reason or "limit", tuple(history))


def compile_graph(instance: Instance) -> tuple[Graph, Ints]:
    """The kernel's graph, and the input position of each of its links."""
    network = instance.network
    links = np.flatnonzero(network.open)
    links = links[np.argsort(network.head[links], kind="stable")]
    in_start = np.searchsorted(network.head[links], np.arange(network.n_nodes + 1))
    indices = (a.astype(np.uint32) for a in (in_start, network.tail[links], network.head[links]))
    key = np.random.default_rng(0).integers(0, 2**64, len(links), dtype=np.uint64)
    through = network.through & ~_dead_ends(network.tail[links], network.head[links], in_start)
    return Graph(*indices, through, key), links  # type: ignore[call-arg]


def _dead_ends(tail: Ints, head: Ints, in_start: Ints) -> Mask:
    """The nodes with one way in, and no way on but back. No route passes one."""
    ends = np.diff(in_start) == 1
    came_from = np.append(tail, 0)[in_start[:-1]]
    ends[tail[head != came_from[tail]]] = False
    return np.asarray(ends)


def _trips(instance: Instance, n_links: int) -> Trips:
    pairs = instance.pairs
    back = np.where(pairs.elastic, n_links - 1 + np.cumsum(pairs.elastic), 0)
    columns = (pairs.start, pairs.commodity_destination, pairs.commodity_class, pairs.origin)
    indices = (column.astype(np.uint32) for column in columns)
    rest = pairs.trips.copy(), back.astype(np.uint32), _LEAST_COST * instance._least_time
    return Trips(*indices, *rest)  # type: ignore[call-arg]


def _survey(instance: Instance, trees: bool) -> Survey:
    commodities, pairs = instance.pairs.n_commodities, len(instance.pairs)
    return Survey(
        order=np.zeros((commodities, trees * (instance.network.through.sum() + 1)), np.uint32),
        order_size=np.zeros(commodities, np.int64),
        totals=np.zeros((commodities, TOTALS)),
        pair_cost=np.zeros(pairs),
        new_size=np.zeros(pairs, np.uint32),
        new_signature=np.zeros(pairs, np.uint64),
    )
