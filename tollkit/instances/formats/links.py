"""A table of links, plain or of GMNS, as a network."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from tollkit.core.arrays import Floats, Ids, construct, id_column, join_ids, positions
from tollkit.core.errors import InputError, Problems, Source
from tollkit.instances.delay import BPR
from tollkit.instances.demand import Demand
from tollkit.instances.formats.columns import (
    LINKS,
    require_columns,
)
from tollkit.instances.formats.directions import one_way_links
from tollkit.instances.formats.gmns import Config
from tollkit.instances.formats.lines import Text, spelling
from tollkit.instances.formats.link_values import LinkValues
from tollkit.instances.formats.nodes import Nodes
from tollkit.instances.formats.options import Roads
from tollkit.instances.formats.table import Table
from tollkit.instances.network import Network


class Tables(NamedTuple):
    """The tables of a network. `gmns` says that they are named as GMNS names them."""

    links: Text
    nodes: Text | None = None
    config: Text | None = None
    uses: Mapping[str, Text] = {}
    gmns: bool = False


def open_roads(name: str, tables: Tables) -> Callable[[Problems, Demand | None], Roads]:
    """Read the table of links, and return what makes the roads of it for a demand."""
    table = require_columns(tables.links, LINKS, vdf_first=tables.gmns)
    if not len(table):
        raise InputError(f"{tables.links.place}: lists no link")
    if not tables.gmns and _has_gmns_header(table):
        if tables.nodes is None:
            raise InputError(f"{tables.links.place}: is GMNS, but there is no node.csv beside it")
        tables = tables._replace(gmns=True)
    return partial(_roads, name, tables, table)


def _roads(
    name: str, tables: Tables, table: Table, problems: Problems, demand: Demand | None
) -> Roads:
    """Faults that leave every link in place go to `problems`, so that routes are checked too."""
    faults, gmns = Problems(), tables.gmns
    nodes = tables.nodes and faults.attempt(partial(Nodes, tables.nodes, demand, gmns, problems))
    directed = faults.attempt(partial(one_way_links, table, gmns, faults))
    if directed is None:
        faults.check()
    assert directed is not None
    ends = [directed[0].ids(end) for end in LINKS.keys]
    links = LinkValues(directed[0], gmns, Config(tables.config), problems)
    values = links.values(tables.uses, *(_places(nodes, end) for end in ends))
    if gmns and nodes:
        faults.add_rows(
            (positions(nodes.ids, ends[0]) < 0) | (positions(nodes.ids, ends[1]) < 0),
            lambda row: f"{links.table.source(row)}: an end of this link is not in {nodes.place}",
        )
    arguments = _with_nodes(nodes, ends, directed[1], values, links.delays, links.table.source)
    network = faults.attempt(partial(construct, Network, arguments))
    faults.check()
    assert network is not None
    if not nodes:
        return Roads(name, network, marked=False, sound=links.sound)
    return Roads(name, network, nodes.zones, nodes.marked, tuple(nodes.made), links.sound)


def _has_gmns_header(table: Table) -> bool:
    timed = spelling(table.headers.get("free_flow_time", "vdf"))
    named = spelling(table.headers["from"]) == "from_node_id"
    return named and timed.startswith("vdf") and "free_speed" in table


def _places(nodes: Nodes | None, ids: Ids) -> Floats:
    if nodes is None:
        return np.full((len(ids), 2), np.nan)
    return np.vstack([nodes.xy, [np.nan, np.nan]])[positions(nodes.ids, ids)]


def _with_nodes(
    nodes: Nodes | None,
    ends: list[Ids],
    ids: Ids,
    values: dict[str, Floats],
    delays: list[str],
    source: Source,
) -> dict[str, object]:
    """The arguments of the network, with connectors that cost nothing after the file's links."""
    joins, about = nodes.joins if nodes else [], dict[str, object]()
    if nodes:
        linked = join_ids(*ends)
        unlisted = np.unique(linked[positions(nodes.ids, linked) < 0])
        placed = np.isfinite(nodes.xy).all(axis=1)
        about = {
            "nodes": join_ids(nodes.ids, unlisted, id_column("zones", nodes.made)),
            "no_through": nodes.closed,
            "coordinates": dict(zip(nodes.ids[placed].tolist(), nodes.xy[placed], strict=True)),
        }
    values = {k: np.append(v, [float(k == "capacity")] * len(joins)) for k, v in values.items()}
    starts, stops = (join_ids(ends[k], id_column("zones", [j[k] for j in joins])) for k in (0, 1))
    return about | {
        "from_node": starts,
        "to_node": stops,
        "link_ids": join_ids(ids, id_column("ids", [f"{a}>{b}" for a, b in joins])),
        "free_flow_time": values.pop("free_flow_time"),
        "capacity": values.pop("capacity"),
        "attributes": values,
        "delay": delays + [BPR.name] * len(joins),
        "source": Source(source.path, [*source.lines, *[1] * len(joins)]),
    }
