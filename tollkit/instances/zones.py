"""Zones that routes pass through, and trips that have no route."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tollkit.core.arrays import Column, Floats, Ids, Ints, Mask, join_ids, positions
from tollkit.core.errors import Source, warn
from tollkit.instances.demand import Demand, UserClass
from tollkit.instances.graph import RouteGraph
from tollkit.instances.instance import Instance, barred_links
from tollkit.instances.network import Network
from tollkit.instances.pairs import index_pairs

# The destinations whose routes are looked at on loading. A solve then looks at all its flows.
_SAMPLE = 64


def zone_nodes(network: Network, classes: Sequence[UserClass], listed: Ids) -> Mask:
    """Marks the nodes that are `listed` as zones, or at which a row of the demand ends."""
    ends = [ids for users in classes for ids in (users.demand.origins, users.demand.destinations)]
    return positions(np.unique(join_ids(listed, *ends)), network.node_ids) >= 0


def crossed_zones(instance: Instance, flow: Floats, trips: Floats) -> Ints:
    """The zones that take in and send out more of `flow` than the pairs' `trips` account for."""
    network, pairs = instance.network, instance.pairs
    into, out, ending, starting = (
        np.bincount(nodes, amounts, network.n_nodes)
        for nodes, amounts in (
            (network.head, flow),
            (network.tail, flow),
            (pairs.destination, trips),
            (pairs.origin, trips),
        )
    )
    passing = np.minimum(into - ending, out - starting) > 1e-6 * trips.sum()
    return np.flatnonzero(passing & instance._doubtful_zones)


def crossed_when_empty(instance: Instance) -> Ints:
    """The zones on some of the routes that are cheapest with no traffic."""
    pairs = instance.pairs
    trips = pairs.trips * pairs.to_some_destinations(_SAMPLE)
    return crossed_zones(instance, instance._loaded_when_empty(trips), trips)


def warn_if_crossed(instance: object, flow: Column) -> None:
    """Congestion can send traffic through a zone that no route passes in an empty network."""
    if isinstance(instance, Instance) and np.any(instance._doubtful_zones):
        crossed = crossed_zones(instance, flow.astype(np.float64), instance.pairs.trips)
        if len(crossed):
            warn(crossing_warning(instance, crossed))


def crossing_warning(instance: Instance, crossed: Ints) -> str:
    names = ", ".join(map(str, instance.network.node_ids[crossed[:5]]))
    return (
        f"{instance.name}: routes pass through zones ({names}{', ...' * (len(crossed) > 5)}), "
        "which the files do not mark as centroids; give --through-zones no if they are, and "
        "--through-zones yes if they are junctions too"
    )


def unreachable_rows(network: Network, classes: Sequence[UserClass]) -> list[Mask]:
    """For each class, the rows of its demand that have trips but no route, or no such node."""
    lost, located = [], []
    for users in classes:
        ends = users.demand.origins, users.demand.destinations
        unknown = np.any([positions(network.node_ids, ids) < 0 for ids in ends], axis=0)
        lost.append(unknown & (users.demand.trips > 0))
        located.append(replace(users, demand=demand_rows(users.demand, ~lost[-1])))
    pairs, barred = index_pairs(network, located), barred_links(network, classes)
    graph = RouteGraph(network, barred)
    if not barred.any() and graph.joins_by_the_core(pairs):
        return lost
    stranded = np.isinf(graph.pair_costs(pairs, np.ones((len(classes), network.n_links))))
    for k, rows in enumerate(lost):
        rows[np.flatnonzero(~rows)[pairs.row[stranded & (pairs.user_class == k)]]] = True
    return lost


def within_zones(demand: Demand) -> Mask:
    """Marks the rows whose trips use no link."""
    origins, destinations = np.split(join_ids(demand.origins, demand.destinations), 2)
    return np.asarray(origins == destinations)


def demand_rows(demand: Demand, kept: Mask, ends: Sequence[Ids] = ()) -> Demand:
    """Some rows of a demand, perhaps with other `ends`."""
    source = demand.source and Source(demand.source.path, np.array(demand.source.lines)[kept])
    origins, destinations = ends or (demand.origins, demand.destinations)
    slope = None if demand.function == "fixed" else demand.sensitivity[kept]
    rows = origins[kept], destinations[kept], demand.trips[kept]
    return Demand(*rows, function=demand.function, sensitivity=slope, source=source)
