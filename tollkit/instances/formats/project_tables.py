"""Tables of road projects."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from tollkit.core.arrays import Floats
from tollkit.core.errors import InputError, Problems
from tollkit.core.text import PathLike
from tollkit.instances.formats.link_tables import locate_links
from tollkit.instances.formats.table import Table, read_table
from tollkit.instances.network import Network
from tollkit.instances.projects import Project

_SHARED = ("max", "cost_power", "step")
_OPTIONAL = (*_SHARED, "group", "free_flow_time")


def read_projects(path: PathLike, network: Network) -> list[Project]:
    """The projects in a table. Raises `InputError`, with the file and line of each fault.

    Parameters
    ----------
    path
        A table with columns ``from,to`` or ``id``, then ``action`` and ``cost``; and optionally
        ``max``, ``cost_power``, ``step``, ``group`` and ``free_flow_time``. The rows of one group
        are one project: their costs add up, and they must agree on the rest.
    network
        The network that it is for.
    """
    table = read_table(path, ("from", "to", "action", "cost"), ("id", "action", "cost"))
    table.refuse_others(_OPTIONAL)
    table.warn_of_others(("from", "to", "id", "action", "cost", *_OPTIONAL))
    if not len(table):
        raise InputError(f"{path}: lists no project")
    problems, groups = Problems(), dict[str | int, list[int]]()
    links = problems.attempt(lambda: locate_links(table, network))
    read = partial(table.numbers, blank=np.nan, least=0.0)
    values = {
        name: problems.attempt(partial(read, name))
        if name in table
        else np.full(len(table), np.nan)
        for name in ("cost", "free_flow_time", *_SHARED)
    }
    problems.check()
    assert links is not None
    numbers = {name: own for name, own in values.items() if own is not None}
    for row, label in enumerate(table.names("group")):
        groups.setdefault(label or row, []).append(row)
    found = [
        problems.attempt(
            partial(_project, table, rows, network.link_ids[links[rows]].tolist(), label, numbers)
        )
        for label, rows in groups.items()
    ]
    problems.check()
    return [project for project in found if project]


def _project(
    table: Table, rows: list[int], links: list[str], label: str | int, numbers: dict[str, Floats]
) -> Project:
    actions = [table.cells["action"][row].lower() for row in rows]
    own = {
        name: [None if np.isnan(value) else value for value in values[rows].tolist()]
        for name, values in numbers.items()
    }
    alike: dict[str, Sequence[object]] = {"action": actions} | {name: own[name] for name in _SHARED}
    for name, values in alike.items():
        for row in (row for row, value in zip(rows, values, strict=True) if value != values[0]):
            raise InputError(f"{table.source(row)}: {name} differs within group {label!r}")
    costs, times = ([v for v in own[name] if v is not None] for name in ("cost", "free_flow_time"))
    try:
        if not costs:
            raise InputError("the cost is empty")
        if 0 < len(times) < len(rows):
            raise InputError(f"only some links of group {label!r} have a free_flow_time")
        return Project(
            list(links),
            actions[0],
            sum(costs),
            max=own["max"][0],
            cost_power=own["cost_power"][0],
            step=own["step"][0],
            name=label if isinstance(label, str) else None,
            free_flow_time=times or None,
        )
    except InputError as error:
        raise InputError(f"{table.source(rows[0])}: {error}") from None
