"""The General Modeling Network Specification: link.csv, node.csv, and perhaps config.csv."""

from __future__ import annotations

import re
import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from tollkit.core.arrays import Column, Floats, Id, Mask, as_id, id_column, join_ids, positions
from tollkit.core.errors import InputError, InputWarning, Problems, Source, unknown
from tollkit.instances.demand import Demand
from tollkit.instances.formats.assembly import demand_rows
from tollkit.instances.formats.plain import coordinates, tables_of
from tollkit.instances.formats.table import Table, read_table
from tollkit.instances.instance import Instance
from tollkit.instances.network import Network

_METRES = dict.fromkeys(("mi", "mile", "miles", "mph", "mi/h"), 1609.344)
_METRES |= dict.fromkeys(("km", "kilometer", "kilometre", "kph", "kmh", "km/h", "kmph"), 1000.0)
_METRES |= {"m": 1.0, "meter": 1.0, "metre": 1.0, "ft": 0.3048, "foot": 0.3048, "feet": 0.3048}
_METRES |= {"m/s": 3600.0, "mps": 3600.0}
# The columns that Path4GMNS and DTALite add, for their first period.
_VDF = {f"vdf_{name}1": f"vdf_{name}" for name in ("fftt", "cap", "alpha", "beta")}
_DEFAULTS = {"lanes": 1.0, "vdf_alpha": 0.15, "vdf_beta": 4.0}
_CARS = {"all", "auto", "car", "sov", "drive", "a"}


class Gmns:
    """The network in a folder's `files`, and the node of each zone."""

    def __init__(self, files: Mapping[str, Path]) -> None:
        self._files, self._zones = files, dict[Id, Id]()

    def network(self) -> Network:
        nodes = read_table(self._files["node"], ("node_id",))
        links = read_table(self._files["link"], ("from", "to"), names=_VDF)
        node_ids, ends = nodes.ids("node_id", unique=True), [links.ids("from"), links.ids("to")]
        problems, values = Problems(), self._values(links)
        problems.add_rows(
            (positions(node_ids, ends[0]) < 0) | (positions(node_ids, ends[1]) < 0),
            lambda row: f"{links.source(row)}: an end of this link is not in {nodes.source.path}",
        )
        problems.check()
        ids = links.ids("id") if "id" in links else np.arange(1, len(links) + 1)
        back = np.flatnonzero(~_directed(links))
        centroids, joins = self._find_zones(nodes, node_ids.tolist())
        rows = np.concatenate([np.arange(len(links)), back])
        added = [f"{name}r" for name in ids[back]] + [f"{a}>{b}" for a, b in joins]
        starts, stops = (
            join_ids(ends[k], ends[1 - k][back], id_column("zones", [j[k] for j in joins]))
            for k in (0, 1)
        )
        values = {name: np.append(v[rows], np.zeros(len(joins))) for name, v in values.items()}
        values["capacity"][len(rows) :] = 1.0
        lines = [links.source.lines[row] for row in rows] + [1] * len(joins)
        return Network(
            starts,
            stops,
            values.pop("free_flow_time"),
            values.pop("capacity"),
            link_ids=join_ids(ids, id_column("ids", added)),
            attributes=values,
            nodes=list(dict.fromkeys([*map(as_id, node_ids.tolist()), *centroids])),
            no_through=centroids,
            coordinates=coordinates(nodes, node_ids, "x_coord", "y_coord"),
            source=Source(links.source.path, lines),
        )

    def at_nodes(self, demand: Demand) -> Demand:
        """Demand between zones as demand between their nodes."""
        if not self._zones:
            return demand
        zones, nodes = id_column("zones", self._zones), id_column("nodes", self._zones.values())
        start, end = (positions(zones, ids) for ids in (demand.origins, demand.destinations))
        problems, known = Problems(), (start >= 0) & (end >= 0)
        problems.add_rows(
            ~known & (demand.trips > 0),
            lambda row: f"{demand.where(row)}: no node has that zone_id",
        )
        problems.check()
        return demand_rows([nodes[start], nodes[end]], demand.trips, demand.source, known)

    def _find_zones(self, nodes: Table, ids: list[Id]) -> tuple[list[Id], list[tuple[Id, Id]]]:
        """The centroids, and the connectors of those made for zones that have several nodes."""
        blank, members = [""] * len(ids), dict[Id, list[Id]]()
        kinds = zip(map(as_id, ids), nodes.cells.get("node_type", blank), strict=True)
        centroids = {node: None for node, kind in kinds if kind.lower() == "centroid"}
        for node, text in zip(ids, nodes.cells.get("zone_id", blank), strict=True):
            if text:
                members.setdefault(as_id(text), []).append(as_id(node))
        joins: list[tuple[Id, Id]] = []
        for zone, own in members.items():
            own = [node for node in own if node in centroids] or own
            self._zones[zone] = node = own[0] if len(own) == 1 else f"zone {zone}"
            if len(own) > 1:
                centroids[node] = None
                joins += [pair for other in own for pair in ((node, other), (other, node))]
        if joins:
            _assume(nodes, "a zone of several nodes gets a centroid, joined to each at no cost")
        if not members:
            _assume(nodes, "no node has a zone_id, so the demand's zones are taken as node ids")
        return list(centroids), joins

    def _values(self, links: Table) -> dict[str, Floats]:
        def column(name: str, needed: Mask | bool = False) -> Floats:
            """A column, with its default where it is `needed` and empty."""
            found = np.full(len(links), np.nan)
            if name in links:
                found = links.numbers(name, blank=np.nan, infinite=name == "vdf_fftt")
            if (lacking := np.isnan(found) & needed).any():
                if name not in _DEFAULTS:
                    raise InputError(f"{links.source(int(lacking.argmax()))}: has no {name}")
                _assume(links, f"{name} is taken as {_DEFAULTS[name]:g} on {lacking.sum()} links")
            return np.where(lacking, _DEFAULTS.get(name, 0.0), found)

        closed = (column("lanes") == 0) | _bars_cars(links)
        time, capacity = np.where(closed, np.inf, column("vdf_fftt")), column("vdf_cap")
        untimed, by_lane = np.isnan(time), np.isnan(capacity) & ~closed
        length = column("length", untimed)
        if untimed.any():
            with np.errstate(divide="ignore", invalid="ignore"):
                hours = self._units(links) * length / column("free_speed", untimed)
            time = np.where(untimed, 60 * hours, time)
        whole = column("capacity", by_lane) * column("lanes", by_lane)
        values = {"free_flow_time": time, "capacity": np.where(by_lane, whole, capacity)}
        values["capacity"][closed] = 1.0
        values |= {"b": column("vdf_alpha", True), "power": column("vdf_beta", True)}
        values |= {} if np.isnan(length).any() else {"length": length}
        return values | ({"toll": np.nan_to_num(column("toll"))} if "toll" in links else {})

    def _units(self, links: Table) -> float:
        """The unit of length, in that of the speed."""
        if "config" not in self._files:
            _assume(links, "with no config.csv, free_speed is taken as units of length an hour")
            return 1.0
        config, metres = read_table(self._files["config"], ("long_length", "speed")), []
        for name in ("long_length", "speed"):
            unit = "".join(config.cells[name]).lower()
            unit = unit if unit in _METRES else unit.removesuffix("s")
            if unit not in _METRES:
                raise InputError(f"{config.source.path}: {unknown(name, unit, _METRES)}")
            metres.append(_METRES[unit])
        return metres[0] / metres[1]


def _directed(links: Table) -> Mask:
    """Only ``directed`` gives a link's direction; ``dir_flag`` is that of its drawing."""
    if "directed" in links:
        return links.flags("directed")
    if "dir_flag" in links and (odd := links.numbers("dir_flag", blank=1.0) != 1).any():
        raise InputError(
            f"{links.source(int(odd.argmax()))}: dir_flag is not 1, and programs differ on what "
            "that means; add the column 'directed', with true or false"
        )
    _assume(links, "with no column 'directed', every link is taken as one-way")
    return np.ones(len(links), dtype=bool)


def _bars_cars(links: Table) -> Mask:
    uses = links.cells.get("allowed_uses", [""] * len(links))
    return np.array(
        [bool(t) and not _CARS & set(re.findall(r"\w+", t.lower())) for t in uses], bool
    )


def _assume(table: Table, text: str) -> None:
    warnings.warn(f"{table.source.path}: {text}", InputWarning, stacklevel=3)


def gmns_tables(instance: Instance) -> dict[str, dict[str, Column]]:
    """Each link is one lane, with its time in ``VDF_fftt1``. Each end of a trip is a zone."""
    links, demand, nodes = tables_of(instance).values()
    if "delay" in links:
        raise InputError("GMNS files cannot hold delay functions other than BPR")
    names = {"id": "link_id", "from": "from_node_id", "to": "to_node_id", "speed": "speed_limit"}
    names |= {"free_flow_time": "VDF_fftt1", "b": "VDF_alpha1", "power": "VDF_beta1"}
    size, ids = len(links["id"]), instance.network.node_ids
    link = {names.get(name, name): column for name, column in links.items()}
    link |= {"directed": np.full(size, "true"), "lanes": np.ones(size, dtype=int)}
    pairs = instance.classes[0].demand
    zoned = positions(np.unique(join_ids(pairs.origins, pairs.destinations)), ids) >= 0
    node = {"node_id": ids, "zone_id": np.where(zoned, ids.astype(str), "")}
    node["node_type"] = np.where(nodes["through"], "", "centroid")
    node |= {f"{axis}_coord": nodes.get(axis, np.full(len(ids), "")) for axis in "xy"}
    trips = dict(zip(("o_zone_id", "d_zone_id", "volume"), demand.values(), strict=True))
    return {"link": link, "node": node, "demand": trips}
