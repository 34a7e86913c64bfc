"""The flow variables of a declarative model, as index arrays and sparse matrices.

A *column* is a link together with a commodity that may use it. A full layout has one variable, an
*arc*, for each column. A restricted layout holds only some columns, and there most nodes offer no
choice: only *junctions*, where a commodity has several ways on, get a conservation constraint, and
an arc is the whole stretch from one junction to the next.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, diags_array
from scipy.sparse.csgraph import dijkstra

from tollkit.core.arrays import Floats, Ints, Mask
from tollkit.core.stopping import paced
from tollkit.instances.graph import follow
from tollkit.instances.instance import Instance
from tollkit.instances.junctions import TURNING
from tollkit.models.flows import Flows


class Slack(NamedTuple):
    """Lets link flows stray from the routes' at a `cost`, so that missing columns leave a model
    feasible. Each link also carries a `trace` of flow, without which an empty one has no one price.
    """

    cost: float
    trace: float


@dataclass(frozen=True, eq=False)
class Layout:
    """Arcs and junctions. A junction index of -1 is the commodity's destination.

    Attributes
    ----------
    columns : (commodities, links)
        Which links each commodity may use.
    complete
        Whether that is all that it could use, with an arc for each.
    arc_commodity, arc_link, arc_tail, arc_head : (arcs,)
        Each arc's commodity, its first link, and the junctions at its ends.
    arc_links : (arcs, links)
        The links along each arc.
    junction_commodity, junction_node : (junctions,)
    entry : (pairs,)
        The first junction that each pair's trips reach.
    access : (pairs, links)
        The links that they take to reach it.
    only_way, junction : (commodities, nodes)
        The link on from each node that has just one, and the index of each junction; else -1.
    spare
        Whether the model is to be ready for more columns, as one that a user is handed must be.
    arc_extra : (arcs,)
        Where arcs are whole routes, what each costs beyond its links.
    """

    instance: Instance
    columns: Mask
    complete: bool
    arc_commodity: Ints
    arc_link: Ints
    arc_tail: Ints
    arc_head: Ints
    arc_links: csr_array
    junction_commodity: Ints
    junction_node: Ints
    entry: Ints
    access: csr_array
    only_way: NDArray[np.int32]
    junction: NDArray[np.int32]
    spare: bool = False
    arc_extra: Floats | float = 0.0

    @property
    def of_routes(self) -> bool:
        return isinstance(self.arc_extra, np.ndarray)

    @property
    def n_arcs(self) -> int:
        return len(self.arc_link)

    @property
    def n_junctions(self) -> int:
        return len(self.junction_node)

    @cached_property
    def arc_class(self) -> Ints:
        return self.instance.pairs.commodity_class[self.arc_commodity]

    @cached_property
    def incidence(self) -> csr_array:
        """(junctions, arcs): 1 where an arc leaves a junction, and -1 where it arrives."""
        leaving = member(self.arc_tail, self.n_junctions)
        return (leaving - member(self.arc_head, self.n_junctions)).tocsr()

    @cached_property
    def supply(self) -> csr_array:
        """(junctions, pairs): 1 where a pair's trips enter."""
        return member(self.entry, self.n_junctions)

    @cached_property
    def reachable(self) -> Mask:
        """The links that some commodity may use, now or with more columns."""
        if self.spare and not self.complete:
            return self.instance.network.open
        return np.asarray(self.columns.any(axis=0))

    @cached_property
    def units(self) -> tuple[float, float]:
        """A typical flow of one commodity, and a typical cost of one link: what models scale by."""
        pairs, cost = self.instance.pairs, self.instance.empty_cost
        return float(pairs.trips.sum() / pairs.n_commodities / 4), float(np.abs(cost).mean() or 1.0)

    def ways_on(self, commodity: Ints, node: Ints) -> tuple[csr_array, Ints]:
        """The links from each node to its commodity's next junction, and that junction."""
        links, end = follow(self.instance.network, self.only_way, commodity, node)
        return links, self.junction[commodity, end].astype(np.int64)

    def largest_trips(self) -> tuple[Floats, Floats]:
        """The trips of the largest pair that can reach each junction, and each link."""
        trips, at = self.instance.pairs.trips, np.zeros(self.n_junctions + 1)
        np.maximum.at(at, self.entry, trips)
        for _ in range(self.n_junctions):
            before = at.copy()
            np.maximum.at(at, self.arc_head, at[self.arc_tail])
            if np.array_equal(before, at):
                break
        on = np.zeros(self.columns.shape[1])
        for routes, sizes in ((self.arc_links, at[self.arc_tail]), (self.access, trips)):
            route, link = routes.tocoo().coords
            np.maximum.at(on, link, sizes[route])
        return at[:-1], on

    def flows(self, arc_flow: Floats, demand: Floats) -> Flows:
        """The flows in a model's variables. A solver's slightly negative ones become 0."""
        pairs, demand = self.instance.pairs, np.maximum(demand, 0.0)
        flow = np.maximum(arc_flow, 0.0)
        on_arcs = member(self.arc_commodity, pairs.n_commodities) @ diags_array(flow)
        on_access = member(pairs.commodity, pairs.n_commodities) @ diags_array(demand)
        return Flows((on_arcs @ self.arc_links + on_access @ self.access).tocsr(), demand)

    def arc_flows(self, flows: Flows) -> Floats:
        """The flow on each arc."""
        if not self.n_arcs:
            return np.zeros(0)
        return np.asarray(flows.by_commodity[self.arc_commodity, self.arc_link]).ravel()

    def arc_costs(self, cost: Floats) -> Floats:
        """The cost of each arc, given link costs of shape (classes, links)."""
        along = (self.arc_links @ cost.T)[np.arange(self.n_arcs), self.arc_class]
        return np.asarray(along + self.arc_extra)

    def junction_costs(self, cost: Floats) -> Floats:
        """The cheapest cost onward from each junction within the layout, and then a 0."""
        along, onward = self.arc_costs(cost), np.append(np.full(self.n_junctions, np.inf), 0.0)
        for _ in range(self.n_junctions):
            before = onward.copy()
            np.minimum.at(onward, self.arc_tail, along + onward[self.arc_head])
            if np.array_equal(before, onward):
                break
        return onward

    def pair_costs(self, cost: Floats) -> Floats:
        """The cost of each pair's cheapest route within the layout."""
        pairs = self.instance.pairs
        access = (self.access @ cost.T)[np.arange(len(pairs)), pairs.user_class]
        return np.asarray(access + self.junction_costs(cost)[self.entry])


def member(group: Ints, groups: int) -> csr_array:
    """The matrix of shape (groups, items) with a 1 at each item's group. Group -1 is none."""
    items = np.flatnonzero(group >= 0)
    return csr_array((np.ones(len(items)), (group[items], items)), shape=(groups, len(group)))


def most_columns(instance: Instance) -> int:
    """A quick upper bound on the number of columns of the full layout."""
    return instance.pairs.n_commodities * instance.network.n_links


def full_layout(instance: Instance) -> Layout:
    """A variable for each commodity and each link that lies on some route of it."""
    return layout_of_links(instance, all_columns(instance))


def layout_of_links(instance: Instance, columns: Mask) -> Layout:
    """An arc for each of the `columns`, which are all that travellers will use."""
    return _layout(instance, columns, complete=True)


def layout_of_routes(instance: Instance, pair: Ints, links: csr_array, extra: Floats) -> Layout:
    """A junction for each pair, and from it an arc for each of its routes."""
    pairs, none = instance.pairs, np.zeros((0, 0), dtype=np.int32)
    commodity = pairs.commodity[pair]
    return Layout(
        instance,
        (member(commodity, pairs.n_commodities) @ links).toarray() > 0,
        complete=True,
        arc_commodity=commodity,
        arc_link=links.indices[links.indptr[:-1]].astype(np.int64),
        arc_tail=pair,
        arc_head=np.full(len(pair), -1),
        arc_links=links,
        junction_commodity=pairs.commodity,
        junction_node=pairs.origin,
        entry=np.arange(len(pairs)),
        access=csr_array((len(pairs), links.shape[1])),
        only_way=none,
        junction=none,
        arc_extra=extra,
    )


def all_columns(instance: Instance, allowed: Mask | bool = True) -> Mask:
    """Those that lie on a route of their commodity, by links that are `allowed`."""
    network, pairs = instance.network, instance.pairs
    destination = pairs.commodity_destination[:, None]
    columns = network.open & (network.tail != destination) & (network.tail != network.head)
    junctions = network._junctions
    columns &= (junctions.kind != TURNING) | (junctions.node[network.tail] != destination)
    columns &= network.through[network.head] | (network.head == destination)
    columns &= ~instance._barred[pairs.commodity_class] & allowed
    for c, own in paced(enumerate(columns)):
        ends = network.tail[own].astype("i4"), network.head[own].astype("i4")
        graph = csr_array((np.ones(own.sum()), ends), shape=(network.n_nodes, network.n_nodes))
        origins = pairs.origin[pairs.start[c] : pairs.start[c + 1]]
        own &= np.isfinite(dijkstra(graph, indices=origins, min_only=True))[network.tail]
        own &= np.isfinite(dijkstra(graph.T, indices=destination[c], min_only=True))[network.head]
    return np.asarray(columns)


def restricted_layout(instance: Instance, columns: Mask) -> Layout:
    """The layout of some `columns`, which must be a union of routes with one for every pair."""
    return _layout(instance, columns, complete=False)


def _layout(instance: Instance, columns: Mask, complete: bool) -> Layout:
    network, pairs = instance.network, instance.pairs
    commodity, link = np.nonzero(columns)
    shape, at_tail = (pairs.n_commodities, network.n_nodes), (commodity, network.tail[link])
    ways, only_way = np.zeros(shape, dtype=np.int32), np.full(shape, -1, dtype=np.int32)
    np.add.at(ways, at_tail, 1)
    only_way[at_tail] = link
    is_junction = ways > (0 if complete else 1)
    only_way[is_junction] = -1
    junction = np.full(shape, -1, dtype=np.int32)
    junction[is_junction] = np.arange(is_junction.sum())
    starts_arc = is_junction[at_tail]
    commodity, link = commodity[starts_arc], link[starts_arc]
    onward, end = follow(instance.network, only_way, commodity, network.head[link])
    access, entry = follow(instance.network, only_way, pairs.commodity, pairs.origin)
    junction_commodity, junction_node = np.nonzero(is_junction)
    return Layout(
        instance,
        columns,
        complete,
        arc_commodity=commodity,
        arc_link=link,
        arc_tail=junction[commodity, network.tail[link]].astype(np.int64),
        arc_head=junction[commodity, end].astype(np.int64),
        arc_links=(member(link, network.n_links).T + onward).tocsr(),
        junction_commodity=junction_commodity,
        junction_node=junction_node,
        entry=junction[pairs.commodity, entry].astype(np.int64),
        access=access,
        only_way=only_way,
        junction=junction,
    )
