"""A table of nodes: their places, the centroids among them, and the node of each zone."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from tollkit.core.arrays import Floats, Id, Ids, as_id, id_column, join_ids, positions
from tollkit.core.errors import Problems
from tollkit.instances.demand import Demand
from tollkit.instances.formats.columns import (
    NODES,
    chosen,
    lacking,
    require_columns,
)
from tollkit.instances.formats.filling import filled_numbers, filled_texts
from tollkit.instances.formats.lines import Text, spelling
from tollkit.instances.formats.options import current
from tollkit.instances.formats.table import Table
from tollkit.instances.formats.unread import warn_of_unread

_NO_ZONE = (0, -1)


class Nodes:
    """What a table of nodes says, for a `demand` that may not be known.

    Attributes
    ----------
    closed, made
        The nodes that no route passes; and those of them that were made for zones of several nodes.
    zones
        The node of each zone. It is empty if the demand is between nodes.
    joins
        The connectors of the centroids that were made.
    marked
        Whether the table says which nodes are centroids.
    """

    def __init__(self, text: Text, demand: Demand | None, gmns: bool, problems: Problems) -> None:
        by_node = spelling(chosen(NODES).get("zone_id", ("", ""))[1]) in NODES.names("node_id")
        table = require_columns(text, NODES)
        self.place, self.ids = text.place, table.ids("node_id", unique=True)
        self.xy: Floats = np.transpose(
            [filled_numbers(table, NODES, axis, problems, False) for axis in "xy"]
        )
        for axis in {"x", "y"} - table.cells.keys() if "x" in table or "y" in table else ():
            current().warn(f"{lacking(table, NODES, axis)}; until then no node has a place")
        if not self.xy.any():
            # GMNS requires coordinates, so a network with none has zeros.
            self.xy[:] = np.nan
        self.closed, self.marked = self._centroids(table, problems)
        self.zones: dict[Id, Id] = {}
        self.made: list[Id] = []
        self.joins: list[tuple[Id, Id]] = []
        if not by_node:
            self._find_zones(table, demand, gmns)
        warn_of_unread(table, NODES, ["zone_id", "node_type"])

    def _centroids(self, table: Table, problems: Problems) -> tuple[list[Id], bool]:
        kinds = filled_texts(table, NODES, "node_type")
        closed = np.array([kind.lower() == "centroid" for kind in kinds], dtype=bool)
        marked = bool(closed.any())
        for role, usual in (("through", True), ("is_centroid", False)):
            texts = filled_texts(table, NODES, role)
            flags = problems.attempt(
                partial(replace(table, cells={role: texts}).flags, role, usual)
            )
            closed |= False if flags is None else flags != usual
            marked |= any(texts)
        return [as_id(node) for node in self.ids[closed].tolist()], marked

    def _find_zones(self, table: Table, demand: Demand | None, gmns: bool) -> None:
        reading, members = current(), dict[Id, list[Id]]()
        given = table.texts("zone_id")
        names = table.names("zone_id")
        ends = np.zeros(0, dtype=np.int64)
        if demand is not None:
            trips = demand.trips > 0
            ends = np.unique(join_ids(demand.origins[trips], demand.destinations[trips]))
        named = set(map(as_id, ends.tolist()))
        for node, text, name in zip(self.ids.tolist(), given, names, strict=True):
            # What usually means no zone, such as 0 or NA, is a zone's name if it has trips.
            if as_id(name) in named or (text and as_id(name) not in _NO_ZONE):
                members.setdefault(as_id(name), []).append(as_id(node))
        if not members:
            if gmns and demand is not None:
                reading.warn(f"{self.place}: no node has a zone_id, so zones are taken as node ids")
            return
        if not gmns and len(ends) and not self._goes_by_zone(members, ends, demand):
            return
        centroids = set(self.closed)
        for zone, own in members.items():
            own = [node for node in own if node in centroids] or own
            self.zones[zone] = node = own[0] if len(own) == 1 else f"zone {zone}"
            if len(own) > 1:
                self.made.append(node)
                self.joins += [pair for other in own for pair in ((node, other), (other, node))]
        self.closed += self.made

    def _goes_by_zone(self, members: dict[Id, list[Id]], ends: Ids, demand: Demand | None) -> bool:
        """Beside plain tables, a demand may be between zones or between nodes."""
        if (positions(self.ids, ends) < 0).any() or "zone_id" in chosen(NODES):
            return True
        by_zone = bool((positions(id_column("zones", members), ends) >= 0).all())
        if any(members.get(end) != [end] for end in map(as_id, ends.tolist())):
            taken = "zone ids" if by_zone else "node ids, since not all are a zone_id"
            remedy = "for node ids give --column zone_id=node_id, and else --column zone_id=zone_id"
            place = demand.source.path if demand and demand.source else "the demand"
            current().warn(f"{place}: the ends of trips are taken as {taken}; {remedy}")
        return by_zone
