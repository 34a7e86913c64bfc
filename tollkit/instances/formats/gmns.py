"""What is special to the General Modeling Network Specification: config.csv, and writing."""

from __future__ import annotations

import numpy as np

from tollkit.core.arrays import Column, as_id
from tollkit.core.errors import InputError
from tollkit.instances.formats.lines import Text, column_name
from tollkit.instances.formats.plain import Contents, tables_of, without
from tollkit.instances.formats.table import find_table
from tollkit.instances.formats.units import Lengths, Stated, Units, completed, unit_named
from tollkit.instances.network import Network

_UNITS = {"length": "long_length", "speed": "speed"}
# A column of our own, which GMNS allows.
_ATTRIBUTES = "link_attributes"
_NAMES = {"id": "link_id", "from": "from_node_id", "to": "to_node_id", "speed": "speed_limit"}
_NAMES |= {"free_flow_time": "VDF_fftt1", "b": "VDF_alpha1", "power": "VDF_beta1"}


class Config:
    """The one row of a config.csv, which may be missing."""

    def __init__(self, text: Text | None) -> None:
        columns = (*_UNITS.values(), "crs", "dataset_name", _ATTRIBUTES)
        table = text and find_table(text, *((name,) for name in columns))
        self._place = text.place if text else ""
        self._row = {name: "".join(table.texts(name)[:1]) for name in table.cells} if table else {}
        self._listed = self._row.get(_ATTRIBUTES)
        crs = self._row.get("crs", "").lower()
        code = crs.rpartition(":")[2].strip()
        # The geographic systems of the EPSG have codes from 4000 to 4999.
        self.projected = code.isdigit() and not (len(code) == 4 and code[0] == "4")

    def unit(self, kind: str, *, needed: bool, column: str | None = None) -> Stated | None:
        """The unit of ``length`` or ``speed``. One that is not known is an error, if `needed`."""
        column = column or _UNITS[kind]
        try:
            text = self._row.get(column)
            return Stated(unit_named(kind, text), f"{column} in config.csv") if text else None
        except InputError as error:
            if needed:
                raise InputError(f"{self._place}: {column}: {error}") from None
            return None

    @property
    def short_length(self) -> str | None:
        stated = self.unit("length", needed=False, column="short_length")
        return stated.unit if stated else None

    def lists(self, name: str) -> bool:
        """Whether a column of the links is one of their attributes."""
        return name in map(column_name, (self._listed or "").split())

    def keeps(self, name: str) -> bool:
        return self._listed is None or self.lists(name)


def gmns_tables(contents: Contents) -> dict[str, dict[str, Column]]:
    """Each link is one lane, with its time in ``VDF_fftt1``. Each end of a trip is a zone.

    Other programs need a length and a speed, so those are made to give that time.
    """
    tables, network = tables_of(contents), contents.network
    links, nodes = without(tables["links"], ("lanes", "free_speed"), "GMNS"), tables["nodes"]
    if "delay" in links:
        raise InputError("GMNS files cannot hold delay functions other than BPR")
    size, ids = network.n_links, network.node_ids
    time = np.where(network.open, network.free_flow_time, 0.0)
    length = network.attributes.get("length", time)
    moving = (time > 0) & (length > 0)
    link = {_NAMES.get(name, name): column for name, column in links.items()}
    link |= {"directed": np.full(size, "true"), "lanes": np.ones(size, dtype=int), "length": length}
    stated = _units_of(network)
    hourly = 60 * length * stated.ratio
    link["free_speed"] = np.divide(hourly, time, out=np.full(size, 60.0), where=moving)
    link["VDF_cap1"] = network.capacity
    zone_of = {node: str(zone) for zone, node in contents.zones().items()}
    node = {"node_id": ids, "zone_id": np.array([zone_of.get(as_id(k), "") for k in ids.tolist()])}
    node["node_type"] = np.where(network.through, "", "centroid")
    node |= {f"{axis}_coord": nodes.get(axis, np.zeros(len(ids), dtype=int)) for axis in "xy"}
    node |= {"through": nodes["through"]} if "through" in nodes else {}
    kept = " ".join(name for name in links if name in network.attributes)
    config = {"dataset_name": np.array([contents.name]), _ATTRIBUTES: np.array([kept])}
    units = {"length": stated.length, "speed": stated.speed}
    config |= {_UNITS[kind]: np.array([own.unit]) for kind, own in units.items() if own}
    found = {"link": link, "node": node, "config": config}
    if "demand" in tables:
        names = ("o_zone_id", "d_zone_id", "volume")
        found["demand"] = dict(zip(names, tables["demand"].values(), strict=True))
    return found


def _units_of(network: Network) -> Units:
    """The units that the coordinates show, as they would to a reader."""
    if network.xy is None or "length" not in network.attributes:
        return Units()
    places = network.xy[network.tail], network.xy[network.head]
    return completed(Units(), Lengths(network.attributes["length"], *places))[0]
