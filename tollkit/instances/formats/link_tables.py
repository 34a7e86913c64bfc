"""Tables whose rows name links: tolls, and the candidates of a toll problem."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from tollkit.core.arrays import Floats, Ints, as_id, repeats
from tollkit.core.errors import InputError, Problems, unknown, warn
from tollkit.core.text import PathLike
from tollkit.instances.dynamic import CHARGES
from tollkit.instances.formats.lines import column_name
from tollkit.instances.formats.table import Table, read_table
from tollkit.instances.network import Network


def read_tolls(path: PathLike, network: Network, classes: Sequence[str] = ()) -> Floats:
    """A toll for every link of `network`, in units of money; 0 where none is listed.

    Raises `InputError`, with the file and line of each fault.

    Parameters
    ----------
    path, network
        A table with columns ``from,to,toll`` or ``id,toll``, and the network that it is for.
    classes
        The names of the instance's classes. With a column ``class``, or with ``toll_NAME`` for
        each as in a result's links, the tolls have a row for each class. A row that names no class
        is for all, and rows for one link add up.
    """
    table = read_table(path, ("from", "to", "toll"), ("id", "toll"))
    named = _classes_of(table, classes)
    links, own = locate_links(table, network, keys=named), [f"toll_{k}" for k in classes]
    if own and all(column_name(name) in table for name in own):
        values = np.array([table.numbers(column_name(name)) for name in own])
    elif named:
        values = table.numbers("toll") * [
            [row in (name, None) for row in named] for name in classes
        ]
    else:
        values = table.numbers("toll")
    tolls = np.zeros((*values.shape[:-1], network.n_links))
    np.add.at(tolls.T, links, values.T)
    return tolls


def _classes_of(table: Table, classes: Sequence[str]) -> list[str | None]:
    """The class that each row names, or None for all. Empty if no row names one."""
    cells = table.cells.get("class", [])
    if any(cells) and len(classes) < 2 and not set(cells) & set(classes):
        message = "the column 'class' is not used, since the instance has no user classes"
        warn(f"{table.source.path}: {message}")
        return []
    problems = Problems()
    problems.add_rows(
        np.array([name not in ("", *classes) for name in cells], dtype=bool),
        lambda row: f"{table.source(row)}: {unknown('class', cells[row], classes)}",
    )
    problems.check()
    return [name or None for name in cells] if any(cells) else []


def read_timed_tolls(path: PathLike, network: Network) -> list[tuple[object, ...]]:
    """Dynamic tolls by link, from ``start,end,toll`` and perhaps ``charge`` (entry or time)."""
    table = read_table(path, ("from", "to", "start", "end", "toll"), ("id", "start", "end", "toll"))
    table.refuse_others(("charge",))
    _classes_of(table, ())
    ids = network.link_ids[locate_links(table, network, once=False)].tolist()
    start, end, toll = (
        table.numbers(name, least=0.0 if name == "toll" else -np.inf)
        for name in ("start", "end", "toll")
    )
    charges = [text.lower() or "entry" for text in table.cells.get("charge", [""] * len(table))]
    problems = Problems()
    problems.add_rows(
        end <= start,
        lambda row: f"{table.source(row)}: a window's end must be above its start, {start[row]:g}",
    )
    problems.add_rows(
        ~np.isin(charges, CHARGES),
        lambda row: f"{table.source(row)}: {unknown('charge', charges[row], CHARGES)}",
    )
    problems.check()
    return list(zip(ids, start.tolist(), end.tolist(), toll.tolist(), charges, strict=True))


def read_capacities(path: PathLike, network: Network) -> Floats:
    """Each link's flow limit, from ``from,to,capacity`` or ``id,capacity``; else infinity."""
    table = read_table(path, ("from", "to", "capacity"), ("id", "capacity"))
    limits = np.full(network.n_links, np.inf)
    limits[locate_links(table, network)] = table.numbers("capacity", least=0.0)
    return limits


def read_candidates(
    path: PathLike, network: Network, classes: Sequence[str] = ()
) -> dict[str, Collection[object]]:
    """Arguments for a `TollProblem`, from a table with columns ``from,to`` or ``id``.

    Optional columns are ``min_toll``, ``max_toll``, ``group``, and ``class``, which names the one
    of `classes` that pays. Rows with the same group share one toll, and must agree on the rest.
    """
    table = read_table(path, ("from", "to"), ("id",))
    table.refuse_others(("min_toll", "max_toll", "group", "class"))
    if not len(table):
        raise InputError(f"{path}: lists no link")
    named = _classes_of(table, classes)
    ids = network.link_ids[locate_links(table, network, keys=named)].tolist()
    labels = table.cells.get("group", [""] * len(table))
    own = [row for row, label in enumerate(labels) if not label]
    groups: dict[str, list[int]] = {}
    for row, label in enumerate(labels):
        if label:
            groups.setdefault(label, []).append(row)
    arguments: dict[str, Collection[object]] = {
        "links": [ids[row] for row in own],
        "groups": {label: [ids[row] for row in rows] for label, rows in groups.items()},
    }
    blanks = {"min_toll": 0.0, "max_toll": np.inf}
    columns = {name: table.numbers(name, blank=blanks[name]) for name in blanks if name in table}
    for name, values in (columns | ({"classes": np.array(named, object)} if named else {})).items():
        for label, rows in groups.items():
            if differing := [row for row in rows if values[row] != values[rows[0]]]:
                what = "class" if name == "classes" else name
                raise InputError(f"{table.source(differing[0])}: {what} differs within {label!r}")
        arguments[name] = values[own + [rows[0] for rows in groups.values()]]
    return arguments


def locate_links(
    table: Table, network: Network, *, once: bool = True, keys: Sequence[str | None] = ()
) -> Ints:
    """The position of each row's link, which may be named only `once` for each of the rows' `keys`
    unless told otherwise.
    """
    links, faults = np.full(len(table), -1), {}
    for row in range(len(table)):
        try:
            links[row] = _locate(table, row, network)
        except InputError as error:
            faults[row] = f"{table.source(row)}: {error}"
    kinds = np.unique([key or "" for key in keys], return_inverse=True)[1] if keys else 0
    problems = Problems()
    problems.add_rows(links < 0, faults.__getitem__)
    problems.add_rows(
        repeats(links + kinds * network.n_links) & (links >= 0) & once,
        lambda row: f"{table.source(row)}: link {network.label(links[row])} is listed twice",
    )
    problems.check()
    return links


def _locate(table: Table, row: int, network: Network) -> int:
    name, start, end = (table.cells[k][row] if k in table else "" for k in ("id", "from", "to"))
    if not name:
        return network.index((start, end))
    link = network.index(name)
    if start and end and network.label(link) != f"{as_id(start)}-{as_id(end)}":
        raise InputError(f"link {name} is {network.label(link)} in the network, not {start}-{end}")
    return link
