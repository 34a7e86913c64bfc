"""Instances from and to pandas DataFrames and NetworkX graphs."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Unpack

import numpy as np
import pandas as pd

from tollkit.core.errors import InputError, Problems
from tollkit.instances.demand import Demand, Pair
from tollkit.instances.formats.assembly import assemble
from tollkit.instances.formats.columns import DEMAND
from tollkit.instances.formats.concluding import concluded
from tollkit.instances.formats.lines import Text, text_of_rows
from tollkit.instances.formats.links import Tables, open_roads
from tollkit.instances.formats.options import Options, Reading, ReadOptions
from tollkit.instances.formats.plain import contents_of, static, tables_of
from tollkit.instances.formats.trips import demand_of
from tollkit.instances.instance import Instance

if TYPE_CHECKING:
    import networkx as nx

    from tollkit.instances.dynamic import DynamicInstance
    from tollkit.instances.multimodal import MultimodalInstance


def from_frames(
    links: pd.DataFrame,
    demand: pd.DataFrame | Demand | Mapping[Pair, float],
    nodes: pd.DataFrame | None = None,
    *,
    name: str = "instance",
    **options: Unpack[ReadOptions],
) -> Instance:
    """The instance called `name` in DataFrames. Raises `InputError`, with each faulty row.

    Parameters
    ----------
    links, nodes
        With the columns of links.csv and nodes.csv, in any one unit of time.
    demand
        In the unit of the capacities: the columns of demand.csv, a matrix labelled by zone,
        ``{(origin, destination): trips}``, or a `Demand`.
    **options
        As for files; see `ReadOptions`.
    """

    def trips(problems: Problems) -> Demand:
        if isinstance(demand, Demand | Mapping):
            return demand if isinstance(demand, Demand) else Demand.from_pairs(demand)
        return demand_of(_text("demand", _with_zones_down_its_side(demand)), problems)

    tables = Tables(_text("links", links), None if nodes is None else _text("nodes", nodes))
    read = partial(assemble, partial(open_roads, name, tables), trips)
    return concluded(read, Reading(Options.of(options)) if options else None)


def _with_zones_down_its_side(demand: pd.DataFrame) -> pd.DataFrame:
    """A matrix has its origins in its index, which may have no name."""
    if not isinstance(demand, pd.DataFrame) or any(demand.index.names):
        return demand
    zones = set(map(str, demand.columns))
    listed = any(map(DEMAND.role_of, zones)) or isinstance(demand.index, pd.RangeIndex)
    square = set(map(str, demand.index)) == zones
    return demand.reset_index(names="") if square or not listed else demand


def to_frames(instance: Instance | DynamicInstance | MultimodalInstance) -> dict[str, pd.DataFrame]:
    """The ``links``, ``demand`` and ``nodes`` that `from_frames` takes.

    Parameters
    ----------
    instance
        Static, with one class of fixed demand and built-in delays; or `InputError` is raised.
    """
    tables = tables_of(contents_of(static(instance)))
    return {name: pd.DataFrame(table).infer_objects() for name, table in tables.items()}


def from_networkx(
    graph: nx.Graph,
    demand: pd.DataFrame | Demand | Mapping[Pair, float] | None = None,
    *,
    name: str = "instance",
    **options: Unpack[ReadOptions],
) -> Instance:
    """The instance called `name` in a graph. Raises `InputError`, with each faulty edge.

    Parameters
    ----------
    graph
        With the columns of `from_frames` as attributes. An undirected edge is a link each way.
    demand, **options
        As for `from_frames`; the demand is by default ``graph.graph["demand"]``.
    """
    edges = graph.to_directed().edges(data=True)
    links = pd.DataFrame([{**data, "from": start, "to": end} for start, end, data in edges])
    if "id" in links and not graph.is_directed():
        links["id"] = np.where(links.id.duplicated(), links.id.astype(str) + "r", links.id)
    nodes = pd.DataFrame([{**data, "id": node} for node, data in graph.nodes(data=True)])
    trips = graph.graph.get("demand") if demand is None else demand
    return from_frames(links, trips, nodes, name=name, **options)


def to_networkx(instance: Instance | DynamicInstance | MultimodalInstance) -> nx.MultiDiGraph:
    """A MultiDiGraph, with the trips by pair in ``graph.graph["demand"]``.

    Parameters
    ----------
    instance
        Static, with one class of fixed demand and built-in delays; or `InputError` is raised.
    """
    import networkx as nx

    links, demand, nodes = to_frames(instance).values()
    graph = nx.MultiDiGraph(demand=demand.set_index(["origin", "destination"]).demand.to_dict())
    graph.add_nodes_from(nodes.set_index("id").to_dict("index").items())
    for link in links.to_dict("records"):
        graph.add_edges_from([(link.pop("from"), link.pop("to"), link)])
    return graph


def _text(name: str, frame: pd.DataFrame) -> Text:
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"{name} must be a DataFrame, not a {type(frame).__name__}")
    frame = frame.reset_index() if any(frame.index.names) else frame
    rows = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    return text_of_rows(f"the {name} table", [list(frame.columns), *rows])
