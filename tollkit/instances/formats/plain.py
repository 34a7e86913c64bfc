"""An instance, or a network with no demand, as the plain tables of links, demand and nodes."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from tollkit.core.arrays import Column, Id, as_id, join_ids
from tollkit.core.errors import InputError, warn
from tollkit.instances.delay import BUILT_IN_DELAYS
from tollkit.instances.demand import Demand
from tollkit.instances.formats.columns import DEMAND, DESCRIPTIVE, LINKS
from tollkit.instances.formats.options import Roads
from tollkit.instances.instance import Instance
from tollkit.instances.network import Network


class Contents(NamedTuple):
    """What files of data can hold. With no demand, the zones are those that were read."""

    name: str
    network: Network
    demand: Demand | None = None
    listed: Mapping[Id, Id] = {}
    marked: bool = True

    def zones(self) -> Mapping[Id, Id]:
        """The node of each zone."""
        if self.demand is None:
            return self.listed
        ends = np.unique(join_ids(self.demand.origins, self.demand.destinations)).tolist()
        return {zone: zone for zone in map(as_id, ends)}


def contents_of(source: object) -> Contents:
    """All else that an instance has belongs in a scenario file."""
    if isinstance(source, Roads):
        return Contents(source.name, source.network, None, source.zones, source.marked)
    instance = static(source)
    users = instance.classes[0]
    lacks = {
        "user classes": len(instance.classes) > 1 or users.pce != 1 or users.barred,
        "elastic demand": instance.elastic,
    }
    if any(lacks.values()):
        what = " or ".join(name for name, lacking in lacks.items() if lacking)
        raise InputError(f"files of data cannot hold {what}; that belongs in a scenario file")
    if instance.fixed_cost.any() or users.value_of_time != 1:
        message = "the weights and the value of time are not written; give them again on loading"
        warn(message)
    return Contents(instance.name, instance.network, users.demand)


def static(instance: object) -> Instance:
    if not isinstance(instance, Instance):
        raise InputError("only static instances can be converted")
    if instance.network._has_turns:
        raise InputError("files of data cannot hold turn rules; write the instance without them")
    return instance


def tables_of(contents: Contents) -> dict[str, dict[str, Column]]:
    """The columns of each table."""
    network, demand = contents.network, contents.demand
    if not all(delay.name in BUILT_IN_DELAYS for delay in network.delays):
        raise InputError("tables cannot hold a delay function of your own")
    ids = network.node_ids
    links: dict[str, Column] = {"id": network.link_ids}
    links |= {"from": ids[network.tail], "to": ids[network.head]}
    links |= {"free_flow_time": network.free_flow_time, "capacity": network.capacity}
    if [delay.name for delay in network.delays] != ["bpr"]:
        links["delay"] = np.array([delay.name for delay in network.delays])[network.delay_index]
    misread = [
        name for name in network.attributes if LINKS.role_of(name) not in (None, *DESCRIPTIVE)
    ]
    tables = {"links": links | without(network.attributes, misread, "a table")}
    if demand is not None:
        trips = (demand.origins, demand.destinations, demand.trips)
        tables["demand"] = dict(zip(DEMAND.roles, trips, strict=True))
    nodes: dict[str, Column] = {"id": ids}
    if contents.marked or not network.through.all():
        nodes["through"] = network.through
    if network.xy is not None:
        nodes["x"], nodes["y"] = np.where(np.isnan(network.xy), np.array(None), network.xy).T
    if zone_of := {node: str(zone) for zone, node in contents.listed.items()}:
        nodes["zone_id"] = np.array([zone_of.get(as_id(node), "") for node in ids.tolist()])
    return tables | {"nodes": nodes}


def without(columns: Mapping[str, Column], names: Collection[str], what: str) -> dict[str, Column]:
    """The `columns`, less the attributes whose `names` would change the links on reading."""
    if dropped := [name for name in columns if name in names]:
        message = (
            f"the attribute {', '.join(dropped)} is not written: {what} means another thing by it"
        )
        warn(message)
    return {name: column for name, column in columns.items() if name not in names}
