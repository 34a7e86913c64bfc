"""Writes TNTP net, trips, node and flow files."""

from __future__ import annotations

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from tollkit.core.arrays import Column, column
from tollkit.core.errors import InputError, warn
from tollkit.core.text import PathLike, write_files
from tollkit.instances.delay import BPR
from tollkit.instances.demand import Demand
from tollkit.instances.formats.plain import Contents, static
from tollkit.instances.formats.tntp import NET_COLUMNS
from tollkit.instances.instance import Instance
from tollkit.instances.network import Network

_ENTRIES_PER_LINE = 5


def write_tntp(
    instance: Instance, folder: PathLike, *, flows: ArrayLike | None = None
) -> list[Path]:
    """Write ``NAME_net.tntp``, ``NAME_trips.tntp`` and any coordinates, and return the paths.

    Raises `InputError` for what the format cannot hold; but links are known by their order in it,
    and it has no place for the toll and distance weights.

    Parameters
    ----------
    instance, folder
        What to write, and where.
    flows
        One for each link, in the unit of the demand, for a flow file.
    """
    network, users = static(instance).network, instance.classes[0]
    _check(network, instance)
    files = tntp_files(Contents(instance.name, network, users.demand), folder)
    if flows is not None:
        flow = column("flows", flows, network.n_links)
        ends = [network.node_ids[network.tail], network.node_ids[network.head]]
        cost = np.where(network.open, network.time(flow) + instance.fixed_cost, np.inf)
        text = "From\tTo\tVolume\tCost\n" + _rows([*ends, flow, cost], end="")
        files[_path(folder, instance.name, "flow")] = text.encode()
    write_files(files)
    return list(files)


def tntp_files(contents: Contents, folder: PathLike) -> dict[Path, bytes]:
    network, demand = contents.network, contents.demand
    _check(network, None)
    if any(zone != node for zone, node in contents.zones().items()):
        message = "TNTP files have no zone ids, so a demand for these must name the zones' nodes"
        warn(message)
    # The highest zone where nodes are numbered densely, as other programs expect.
    numbers = [*contents.zones().values(), *network.node_ids[~network.through].tolist()]
    zones = max(map(int, numbers), default=0)
    texts = {"net": _net(network, zones)}
    if demand is not None:
        texts["trips"] = _trips(network, demand, zones)
    if network.xy is not None:
        placed = np.isfinite(network.xy).all(axis=1)
        texts["node"] = "Node\tX\tY\t;\n" + _rows([network.node_ids[placed], *network.xy[placed].T])
    return {_path(folder, contents.name, kind): text.encode() for kind, text in texts.items()}


def _path(folder: PathLike, name: str, kind: str) -> Path:
    """A file name that every system takes."""
    stem = re.sub(r'[<>:"|?*\\\x00-\x1f]', "_", Path(name).name).lstrip(".")
    return Path(folder) / f"{stem}_{kind}.tntp"


def _check(network: Network, instance: Instance | None) -> None:
    users = [(c.pce, c.value_of_time, c.barred) for c in instance.classes] if instance else []
    ids, through = network.node_ids, network.through
    numbered = ids.dtype.kind == "i" and ids.min() > 0
    mixed = through.any() and not through.all()
    zones_first = not mixed or (numbered and ids[~through].max() < ids[through].min())
    lacks = {
        "node ids other than positive whole numbers": not numbered,
        "no-through zones that are not the lowest node numbers": not zones_first,
        "delay functions other than BPR": network.delays != (BPR,),
        "user classes": users not in ([], [(1, 1, ())]),
        "elastic demand": instance and instance.elastic,
    }
    if any(lacks.values()):
        raise InputError(f"TNTP files cannot hold {', '.join(k for k, v in lacks.items() if v)}")


def _net(network: Network, zones: int) -> str:
    ids, closed = network.node_ids, network.node_ids[~network.through]
    columns: dict[str, Column] = dict.fromkeys(NET_COLUMNS, np.zeros(network.n_links, dtype=int))
    columns |= {"from": ids[network.tail], "to": ids[network.head], **network.attributes}
    columns |= {"capacity": network.capacity, "free_flow_time": network.free_flow_time}
    names = "\t".join(["init_node", "term_node", *list(columns)[2:]])
    return (
        f"<NUMBER OF ZONES> {zones}\n<NUMBER OF NODES> {max(ids.max(), zones)}\n"
        f"<FIRST THRU NODE> {closed.max(initial=0) + 1}\n<NUMBER OF LINKS> {network.n_links}\n"
        f"<END OF METADATA>\n\n\n~\t{names}\t;\n" + _rows(columns.values(), start="\t")
    )


def _trips(network: Network, demand: Demand, zones: int) -> str:
    total = float(demand.trips.sum())
    lines = [f"<NUMBER OF ZONES> {zones}\n<TOTAL OD FLOW> {total!r}\n<END OF METADATA>\n"]
    order = np.lexsort((demand.destinations, demand.origins))
    # Some programs need a heading for every zone, even one that sends no trips.
    ids = network.node_ids.astype(np.int64)
    origins = np.union1d(demand.origins.astype(np.int64), ids[ids <= zones])
    first = np.searchsorted(demand.origins[order], origins)
    for origin, rows in zip(origins, np.split(order, first[1:]), strict=True):
        pairs = zip(demand.destinations[rows].tolist(), demand.trips[rows].tolist(), strict=True)
        entries = [f"{destination} : {trips!r};" for destination, trips in pairs]
        lines.append(f"\nOrigin {origin}")
        for start in range(0, len(entries), _ENTRIES_PER_LINE):
            lines.append("  " + "  ".join(entries[start : start + _ENTRIES_PER_LINE]))
    return "\n".join(lines) + "\n"


def _rows(columns: Iterable[Column], start: str = "", end: str = "\t;") -> str:
    rows = zip(*(values.tolist() for values in columns), strict=True)
    return "".join(
        start + "\t".join(repr(v).removesuffix(".0") for v in row) + end + "\n" for row in rows
    )
