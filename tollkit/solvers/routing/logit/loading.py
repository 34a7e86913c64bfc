"""Logit loading at given costs, and its derivatives: by links, or over a list of routes."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import splu

from tollkit.core.arrays import Floats, Ints, Mask
from tollkit.core.errors import InputError
from tollkit.instances.graph import adjacency
from tollkit.instances.instance import Instance
from tollkit.instances.pairs import EXPONENTIAL, Pairs
from tollkit.models.flows import Flows
from tollkit.models.layout import member
from tollkit.models.logit.route_sets import RouteList
from tollkit.solvers.kernel.memory import machine_memory
from tollkit.solvers.routing.logit import passes
from tollkit.solvers.routing.logit.passes import Arcs, Pattern, Sums
from tollkit.solvers.threads import ranges, shared

# Work is cut into parts of about so many arcs, whatever the number of threads.
_PART, _MOST_PARTS = 40_000, 16
# For each arc and each entry of the factors, in the three loadings that a line search holds.
_BYTES, _PLENTY = 24, 2e9
_NONE = np.zeros(0)


class DivergenceError(InputError):
    """The sum over routes is infinite."""


class Loading:
    """Travellers' choices at some costs: the pairs' logsums are `costs`.

    Link values have the shape (classes, links). With `trips`, demand is held at those.
    """

    costs: Floats

    def __init__(self, pairs: Pairs, theta: float, trips: Floats | None) -> None:
        self.theta = theta
        self.demand = pairs.demand(self.costs) if trips is None else trips
        falling = np.where(pairs.kind == EXPONENTIAL, self.demand, self.demand > 0)
        #: The derivative of each pair's demand in its logsum.
        self.rate: Floats = -pairs.sensitivity * falling * (trips is None)

    @cached_property
    def flow(self) -> Floats:
        return self.load(self.demand)

    def load(self, amounts: Floats) -> Floats:
        """The sums on each link of an amount for each pair."""
        raise NotImplementedError

    def response(self, change: Floats) -> tuple[Floats, Floats]:
        """The derivatives of the flows and of the logsums, in the direction `change` of costs.

        The second is also the mean sum of `change` along each pair's routes.
        """
        raise NotImplementedError

    def flows(self, change: Floats | None = None) -> Flows:
        """The flows or, to first order, those after a small `change` of costs."""
        raise NotImplementedError


class LinkGraph(NamedTuple):
    arcs: Arcs
    pattern: Pattern
    nodes: int
    parts: list[tuple[int, int]]


def link_graph(instance: Instance, columns: Mask) -> LinkGraph:
    """For routes on the links `columns`, all of which must lead to their destinations."""
    network, pairs = instance.network, instance.pairs
    start = np.append(0, np.cumsum(columns.sum(axis=1)))
    link, ends = np.empty(start[-1], dtype=np.int64), pairs.commodity_destination.copy()
    tail, head, nodes = network.tail.copy(), network.head.copy(), network.n_nodes
    if passes.arrange(np.array(columns, order="C"), tail, head, nodes, ends, start, link):
        none = np.zeros(0, dtype=np.int64)
        place, pattern = np.arange(nodes), Pattern(none, none.astype(np.uint32), none, none)
    else:
        place, pattern = _pattern(tail, head, np.asarray(columns.any(axis=0)), nodes)
    own, tails, heads = (
        own.astype(np.uint32) for own in (link, place[tail[link]], place[head[link]])
    )
    by_pair = pairs.commodity_class.copy(), pairs.start.copy(), place[pairs.origin]
    size = len(link) + len(pattern.column) * len(ends)
    if (needed := _BYTES * size) > _PLENTY and needed > (there := machine_memory()):
        raise InputError(
            f"{instance.name}: its sums over routes need about {needed / 1e9:.3g} GB, and this "
            f"machine has {there / 1e9:.3g} GB; merge zones, or use dial in place of logit"
        )
    parts = ranges(len(ends), min(size // _PART, _MOST_PARTS))
    return LinkGraph(Arcs(start, own, tails, heads, place[ends], *by_pair), pattern, nodes, parts)


def _pattern(tail: Ints, head: Ints, used: Mask, nodes: int) -> tuple[Ints, Pattern]:
    """An order of the nodes with little fill, and that fill, from a matrix where none cancels."""
    graph = adjacency(tail[used], head[used], nodes)
    graph = graph + graph.T
    matrix = (diags_array(graph.sum(axis=1) + 1e-6) - graph).tocsc()
    factors = splu(matrix, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    place, filled = factors.perm_c.astype(np.int64), csr_array(abs(factors.L) + abs(factors.L.T))
    filled.sort_indices()
    keys = np.repeat(np.arange(nodes), np.diff(filled.indptr)) * nodes + filled.indices
    wanted = np.arange(nodes) * (nodes + 1), place[tail] * nodes + place[head]
    rows = filled.indptr.astype(np.int64), filled.indices.astype(np.uint32)
    return place, Pattern(*rows, np.searchsorted(keys, wanted[0]), np.searchsorted(keys, wanted[1]))


class LinkLoading(Loading):
    """Over all routes on each commodity's links. Raises `DivergenceError` if they have no sum."""

    def __init__(
        self,
        graph: LinkGraph,
        pairs: Pairs,
        threads: int,
        cost: Floats,
        theta: float,
        trips: Floats | None = None,
    ) -> None:
        self._graph, self._threads, self._shape = graph, threads, cost.shape
        count, self.costs = pairs.n_commodities, np.empty(len(pairs))
        onward, behind = np.empty((2, count, graph.nodes))
        factors = np.empty((count, len(graph.pattern.column)))
        self._sums = Sums(np.empty(len(graph.arcs.link)), onward, behind, factors)
        weigh = partial(passes.weigh, *graph[:2], self._sums, np.array(cost), theta, self.costs)
        if not all(shared(lambda part: weigh(*part), graph.parts, threads)):
            raise DivergenceError(
                f"at theta {theta:g} and these costs, the sum over routes is infinite"
            )
        super().__init__(pairs, theta, trips)
        self.flow = self._carry(self._sums, self.demand, _NONE)

    def load(self, amounts: Floats) -> Floats:
        sums = self._sums._replace(behind=np.empty(self._sums.behind.shape))
        return self._carry(sums, amounts, _NONE)

    def response(self, change: Floats, by_arc: Floats = _NONE) -> tuple[Floats, Floats]:
        along, change = (
            np.empty(len(self.costs)),
            np.array(np.broadcast_to(change, self._shape), order="C"),
        )
        given = self._sums, change, self.theta, np.array(self.demand), self.rate, along
        respond = partial(passes.respond, self._graph.arcs, self._graph.pattern, *given)
        return self._total(respond, by_arc), along

    def flows(self, change: Floats | None = None) -> Flows:
        arcs, demand = self._graph.arcs, self.demand
        self._carry(self._sums, demand, by_arc := np.zeros(len(arcs.link)))
        if change is not None:
            demand = demand + self.rate * self.response(change, by_arc)[1]
        parts = np.maximum(by_arc, 0), arcs.link.astype(np.int32), arcs.start.copy()
        matrix = csr_array(parts, shape=(len(arcs.destination), self._shape[1]))
        matrix.sort_indices()
        matrix.eliminate_zeros()
        return Flows(matrix, np.maximum(demand, 0))

    def _carry(self, sums: Sums, amounts: Floats, by_arc: Floats) -> Floats:
        return self._total(partial(passes.carry, *self._graph[:2], sums, np.array(amounts)), by_arc)

    def _total(self, add: Callable[[Floats, Floats, int, int], None], by_arc: Floats) -> Floats:
        def work(part: tuple[int, int]) -> Floats:
            add(flow := np.zeros(self._shape), by_arc, *part)
            return flow

        return np.asarray(sum(shared(work, self._graph.parts, self._threads)))


class RouteGraph(NamedTuple):
    """Routes, with a column of `by_class` for each class and link, and each pair's `first`."""

    routes: RouteList
    by_class: csr_array
    first: Ints


def route_graph(instance: Instance, routes: RouteList) -> RouteGraph:
    pairs, links = instance.pairs, routes.links
    shift = np.repeat(pairs.user_class[routes.pair] * links.shape[1], np.diff(links.indptr))
    shape = (len(routes.pair), instance._barred.size)
    by_class = csr_array((links.data, links.indices + shift, links.indptr), shape)
    return RouteGraph(routes, by_class, np.searchsorted(routes.pair, np.arange(len(pairs))))


class RouteLoading(Loading):
    """Over a list of routes, each of which has a `share` of its pair's trips."""

    def __init__(
        self,
        graph: RouteGraph,
        pairs: Pairs,
        cost: Floats,
        theta: float,
        trips: Floats | None = None,
    ) -> None:
        self._graph, self._pairs, self._shape, pair = graph, pairs, cost.shape, graph.routes.pair
        self.routes = graph.routes
        own = graph.by_class @ cost.ravel() - graph.routes.utility / theta
        least = np.minimum.reduceat(own, graph.first)
        weight = np.exp(-theta * (own - least[pair]))
        total = np.add.reduceat(weight, graph.first)
        self.share, self.costs = weight / total[pair], least - np.log(total) / theta
        super().__init__(pairs, theta, trips)

    def load(self, amounts: Floats) -> Floats:
        return self._on_links(self.share * amounts[self._graph.routes.pair])

    def response(self, change: Floats) -> tuple[Floats, Floats]:
        moved, along = self._moved(change)
        return self._on_links(moved), along

    def flows(self, change: Floats | None = None) -> Flows:
        routes, pairs = self._graph.routes, self._pairs
        flow = self.share * self.demand[routes.pair]
        flow = flow if change is None else np.maximum(flow + self._moved(change)[0], 0)
        commodities = member(pairs.commodity[routes.pair], pairs.n_commodities)
        demand = np.where(pairs.elastic, np.add.reduceat(flow, self._graph.first), self.demand)
        return Flows(csr_array(commodities @ diags_array(flow) @ routes.links), demand)

    def _moved(self, change: Floats) -> tuple[Floats, Floats]:
        pair = self._graph.routes.pair
        own = self._graph.by_class @ np.broadcast_to(change, self._shape).ravel()
        along = np.add.reduceat(self.share * own, self._graph.first)
        shifted = self.theta * self.demand[pair] * (along[pair] - own)
        return self.share * (shifted + (self.rate * along)[pair]), along

    def _on_links(self, by_route: Floats) -> Floats:
        return np.asarray(by_route @ self._graph.by_class).reshape(self._shape)
