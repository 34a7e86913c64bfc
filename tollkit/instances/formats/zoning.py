"""A demand's zones on the roads: their nodes, their through traffic, and trips with no route."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from tollkit.core.arrays import Ids, Mask, id_column, positions
from tollkit.core.display import counted
from tollkit.core.errors import Problems
from tollkit.instances import zones
from tollkit.instances.demand import Demand, UserClass
from tollkit.instances.formats.options import Roads, current
from tollkit.instances.network import Network


def with_zones(network: Network, classes: Sequence[UserClass], roads: Roads | None) -> Network:
    """The network with its zones opened or closed, if the user has said which."""
    reading = current()
    reading.honoured.add("through_zones")
    if reading.options.through_zones is None:
        return network
    if reading.options.through_zones:
        return network.replace(no_through=roads.made if roads else ())
    closed = zones.zone_nodes(network, classes, listed_zones(roads)) | ~network.through
    return network.replace(no_through=network.node_ids[closed])


def listed_zones(roads: Roads | None) -> Ids:
    return id_column("zones", roads.zones.values() if roads else ())


def reachable(network: Network, classes: Sequence[UserClass]) -> list[UserClass]:
    """The classes, without the trips that have no route if the user has said so."""
    reading = current()
    reading.honoured.add("drop_unreachable")
    if not reading.options.drop_unreachable:
        return list(classes)
    lost = zones.unreachable_rows(network, classes)
    return [
        replace(users, demand=zones.demand_rows(users.demand, ~_dropped(users.demand, rows)))
        for users, rows in zip(classes, lost, strict=True)
    ]


def _dropped(demand: Demand, rows: Mask, why: str = "have no route") -> Mask:
    if rows.any():
        trips = demand.trips[rows].sum()
        current().warn(
            f"{trips:,.10g} trips ({trips / demand.trips.sum():.2%} of all, in "
            f"{counted(rows.sum(), 'pair')}) {why}, and are dropped; the first is "
            f"{demand.where(int(rows.argmax()))}"
        )
    return rows


def at_nodes(roads: Roads, demand: Demand, problems: Problems) -> Demand:
    """Demand between zones as demand between their nodes."""
    if not roads.zones or not roads.by_zone:
        return demand
    reading, ends = current(), (demand.origins, demand.destinations)
    start, end = (positions(id_column("zones", roads.zones), ids) for ids in ends)
    known = (start >= 0) & (end >= 0)
    lost = ~known & (demand.trips > 0)
    used = [ids[demand.trips > 0] for ids in ends]
    by_node = all((positions(roads.network.node_ids, ids) >= 0).all() for ids in used)
    as_nodes = (
        "every zone of the demand is a node_id; if those are meant, give --column zone_id=node_id"
    )
    if reading.options.drop_unreachable:
        if _dropped(demand, lost, "name a zone that has no node").any() and by_node:
            reading.warn(as_nodes)
    elif lost.any():
        problems.add_rows(lost, lambda row: f"{demand.where(row)}: no node has that zone_id")
        dropping = "to leave those trips out, give --drop-unreachable"
        problems.add(f"{as_nodes}; or else, {dropping}" if by_node else dropping)
        if by_node:
            return demand
    if roads.made:
        reading.warn("a zone of several nodes gets a centroid, joined to each at no cost")
    nodes = listed_zones(roads)
    return zones.demand_rows(demand, known, [nodes[start], nodes[end]])
