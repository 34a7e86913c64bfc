"""The widening of Sioux Falls (Suwansirikul, Friesz and Tobin, 1987), from Rey's files."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from tollkit.core.errors import InputError
from tollkit.core.text import PathLike, read_text
from tollkit.instances.demand import Demand
from tollkit.instances.instance import Instance
from tollkit.instances.network import Network
from tollkit.instances.projects import Project

#: The table of links, under ``TOLLKIT_DATA``. A bare matrix of trips lies beside it.
WIDENED_SIOUX_FALLS = "design/continuous/net2.txt"
_TRIPS, _MOST_ADDED = "demand2.txt", 25.0


def read_widening(path: PathLike) -> Instance:
    """A link with a last column d may be widened by y, at a cost of ``d * y**2``."""
    rows = [line.split() for line in read_text(path).splitlines()[1:] if line.strip()]
    matrix = [line.split() for line in read_text(Path(path).with_name(_TRIPS)).splitlines()]
    try:
        ids, starts, ends, time, b, capacity, power = np.array([r[:7] for r in rows], float).T
        costs = {int(row[0]): float(row[7]) for row in rows if row[7:]}
        trips = np.array([row for row in matrix if row], dtype=float)
    except ValueError as error:
        raise InputError(f"{path}: it or {_TRIPS} is not as it was published: {error}") from None
    network = Network(
        starts, ends, time, capacity, link_ids=ids, attributes={"b": b, "power": power}
    )
    origins, destinations = np.nonzero(trips)
    demand = Demand(origins + 1, destinations + 1, trips[origins, destinations])
    projects = [Project(a, "widen", d, max=_MOST_ADDED, cost_power=2) for a, d in costs.items()]
    defaults = {"projects": [project._record() for project in projects]}
    return Instance(network, demand, name="Sioux Falls, to be widened", defaults=defaults)
