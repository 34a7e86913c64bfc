"""Plain tables of links, demand and nodes, wherever they came from."""

from __future__ import annotations

import csv
import warnings
from functools import partial

import numpy as np

from tollkit.core.arrays import Column, Id, Ids, as_id, construct, join_ids, positions
from tollkit.core.errors import InputError, InputWarning, Problems, Source
from tollkit.instances.delay import BUILT_IN_DELAYS
from tollkit.instances.demand import Demand
from tollkit.instances.formats.assembly import salvage
from tollkit.instances.formats.lines import Text
from tollkit.instances.formats.table import DELIMITERS, HEADER_LINES, Table, find_table, read_table
from tollkit.instances.instance import Instance
from tollkit.instances.network import Network

_LINK_COLUMNS = ("from", "to", "free_flow_time", "capacity")
_DEMAND_COLUMNS = ("origin", "destination", "demand")
_DEMAND_NAMES = {"from": "origin", "to": "destination"}
_DEMAND_NAMES |= dict.fromkeys(("trips", "volume", "flow"), "demand")
_NODE_NAMES = {"node": "id", "node_id": "id", "x_coord": "x", "y_coord": "y"}
_NODE_NAMES |= {"lon": "x", "longitude": "x", "lat": "y", "latitude": "y"}
_NUMBERS = ("length", *(name for delay in BUILT_IN_DELAYS.values() for name in delay.parameters))


def network_of(links: Text, nodes: Text | None) -> Network:
    table, problems = read_table(links, _LINK_COLUMNS), Problems()
    if not len(table):
        raise InputError(f"{links.place}: lists no link")
    if "delay" not in table:
        table = table.renamed({"alpha": "b", "beta": "power"})
    table.refuse_others(("power", "length", "toll"), cutoff=0.8)
    ids = {n: problems.attempt(partial(table.ids, n)) for n in ("from", "to", "id") if n in table}
    values: dict[str, object] = {}
    for name in table.cells:
        read = partial(table.numbers, name, infinite=name == "free_flow_time")
        if name in (*ids, "delay"):
            continue
        if name in (*_LINK_COLUMNS, *_NUMBERS, "toll"):
            found = problems.attempt(partial(read, blank=0.0 if name == "toll" else None))
            # A stand-in lets the checks of the other columns go on.
            values[name] = 2.0 if found is None else found
        elif (found := Problems().attempt(read)) is not None:
            values[name] = found
        else:
            message = f"{links.place}: column {name!r} is not all numbers, and is not used"
            warnings.warn(message, InputWarning, stacklevel=2)
    if any(column is None for column in ids.values()):
        problems.check()
    ends = [column for name in ("from", "to") if (column := ids[name]) is not None]
    places = problems.attempt(partial(_nodes, nodes, join_ids(*ends))) if nodes else None
    arguments = {name: values.pop(name) for name in _LINK_COLUMNS[2:]} | (places or {})
    arguments |= {"link_ids": ids.get("id"), "attributes": values, "source": table.source}
    if "delay" in table:
        arguments["delay"] = [text.lower() for text in table.cells["delay"]]
    network = problems.attempt(lambda: construct(partial(Network, *ends), arguments))
    problems.check()
    assert network is not None
    return network


def _nodes(text: Text, linked: Ids) -> dict[str, object]:
    table = read_table(text, ("id",), names=_NODE_NAMES)
    table.refuse_others(("through",))
    ids = table.ids("id", unique=True)
    unlisted = np.unique(linked[positions(ids, linked) < 0])
    found: dict[str, object] = {
        "nodes": join_ids(ids, unlisted),
        "coordinates": coordinates(table, ids, "x", "y"),
    }
    return found | (
        {"no_through": ids[~table.flags("through", True)]} if "through" in table else {}
    )


def coordinates(table: Table, ids: Ids, *names: str) -> dict[Id, tuple[float, float]]:
    if not all(name in table for name in names):
        return {}
    xy = np.transpose([table.numbers(name, blank=np.nan) for name in names])
    return {node: at for node, at in zip(ids.tolist(), xy, strict=True) if np.isfinite(at).all()}


def demand_of(text: Text, problems: Problems) -> Demand:
    """From rows of ``origin,destination,demand``, or a square matrix with zones along its edges."""
    table = find_table(text, _DEMAND_COLUMNS, names=_DEMAND_NAMES)
    table = _matrix(text) if table is None else table
    ends = [table.ids(name) for name in _DEMAND_COLUMNS[:2]]
    trips = problems.attempt(lambda: table.numbers("demand"))
    return salvage(ends, np.ones(len(table)) if trips is None else trips, table.source, problems)


def _matrix(text: Text) -> Table:
    for first, line in enumerate(text.lines[:HEADER_LINES]):
        for delimiter in filter(line.__contains__, DELIMITERS):
            try:
                rows = enumerate(csv.reader(text.lines[first:], delimiter=delimiter), first + 1)
                filled = [(n, [c.strip() for c in row]) for n, row in rows if "".join(row).strip()]
            except csv.Error:
                continue
            if len(filled) > 2 and (table := _square(text.place, filled, delimiter)):
                return table
    raise InputError(
        f"{text.place}, line 1: expected a header with 'origin,destination,demand', or a square "
        "matrix with the same zone ids along its top and down its side"
    )


def _square(place: str, rows: list[tuple[int, list[str]]], delimiter: str) -> Table | None:
    (_, header), *body = rows
    zones = header[1 : len(body) + 1]
    if any(header[len(body) + 1 :]) or set(map(as_id, zones)) != {as_id(r[0]) for _, r in body}:
        return None
    cells, lines = {name: list[str]() for name in _DEMAND_COLUMNS}, []
    for line, (origin, *trips) in body:
        if len(trips) < len(zones) - 1 or any(trips[len(zones) :]):
            raise InputError(f"{place}, line {line}: has {len(trips)} cells for {len(zones)} zones")
        for zone, cell in zip(zones, trips, strict=False):
            if cell not in ("", "0"):
                lines.append(line)
                for column, value in zip(cells.values(), (origin, zone, cell), strict=True):
                    column.append(value)
    return Table(cells, Source(place, lines), delimiter)


def tables_of(instance: Instance) -> dict[str, dict[str, Column]]:
    """The columns of the three tables."""
    network, demand = instance.network, plain_demand(instance)
    if not all(delay.name in BUILT_IN_DELAYS for delay in network.delays):
        raise InputError("tables cannot hold a delay function of your own")
    ids = network.node_ids
    links: dict[str, Column] = {"id": network.link_ids}
    links |= {"from": ids[network.tail], "to": ids[network.head]}
    links |= {"free_flow_time": network.free_flow_time, "capacity": network.capacity}
    if [delay.name for delay in network.delays] != ["bpr"]:
        links["delay"] = np.array([delay.name for delay in network.delays])[network.delay_index]
    nodes: dict[str, Column] = {"id": ids, "through": network.through}
    if network.xy is not None:
        nodes["x"], nodes["y"] = np.where(np.isnan(network.xy), np.array(None), network.xy).T
    trips = (demand.origins, demand.destinations, demand.trips)
    by_pair: dict[str, Column] = dict(zip(_DEMAND_COLUMNS, trips, strict=True))
    return {"links": links | dict(network.attributes), "demand": by_pair, "nodes": nodes}


def static(instance: object) -> Instance:
    if not isinstance(instance, Instance):
        raise InputError("only static instances can be converted")
    return instance


def plain_demand(instance: Instance) -> Demand:
    """The one fixed demand that files of data can hold. All else belongs in a scenario file."""
    users = static(instance).classes[0]
    lacks = {
        "user classes": len(instance.classes) > 1 or users.pce != 1 or users.barred,
        "elastic demand": instance.elastic,
    }
    if any(lacks.values()):
        what = " or ".join(name for name, lacking in lacks.items() if lacking)
        raise InputError(f"files of data cannot hold {what}; that belongs in a scenario file")
    if instance.fixed_cost.any() or users.value_of_time != 1:
        message = "the weights and the value of time are not written; give them again on loading"
        warnings.warn(message, InputWarning, stacklevel=2)
    return users.demand
