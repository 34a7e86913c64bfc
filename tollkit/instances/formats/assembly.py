"""Joins a network and a demand that were read from files, with all their faults in one error."""

from __future__ import annotations

import warnings
from collections.abc import Callable

import numpy as np

from tollkit.core.arrays import Floats, Ids, Mask, positions, repeats
from tollkit.core.errors import InputWarning, Problems, Source
from tollkit.instances.demand import Demand
from tollkit.instances.instance import Instance
from tollkit.instances.network import Network


def assemble(
    name: str, network: Callable[[Problems], Network], demand: Callable[[Problems], Demand]
) -> Instance:
    """The readers record the faults that they can read past, so that routes are checked too."""
    problems = Problems()
    with warnings.catch_warnings(record=True) as notices:
        warnings.simplefilter("always", InputWarning)
        roads = problems.attempt(lambda: network(problems))
        trips = problems.attempt(lambda: demand(problems))
    instance = None
    if roads is not None and trips is not None:
        instance = problems.attempt(lambda: Instance(roads, trips, name=name))
        if instance is None:
            problems.attempt(lambda: _check_known_zones(roads, trips))
    for notice in notices:
        if problems:
            problems.add(f"also, {notice.message}")
        else:
            warnings.warn(notice.message, stacklevel=2)
    problems.check()
    assert instance is not None
    return instance


def _check_known_zones(network: Network, demand: Demand) -> None:
    """An unknown zone stops the check of routes, so it is made again without such rows."""
    ends = [demand.origins, demand.destinations]
    known = np.all([positions(network.node_ids, zones) >= 0 for zones in ends], axis=0)
    if (~known & (demand.trips > 0)).any() and demand.trips[known].any():
        Instance(network, demand_rows(ends, demand.trips, demand.source, known))


def salvage(ends: list[Ids], trips: Floats, source: Source, problems: Problems) -> Demand:
    """The demand of the sound rows. The faults of the others are recorded."""
    whole = problems.attempt(lambda: Demand(ends[0], ends[1], trips, source=source))
    if whole is not None:
        return whole
    start, end = (np.unique(ids, return_inverse=True)[1] for ids in ends)
    kept = np.isfinite(trips) & (trips >= 0) & ~repeats(start * len(end) + end)
    return demand_rows(ends, trips, source, kept)


def demand_rows(ends: list[Ids], trips: Floats, source: Source | None, kept: Mask) -> Demand:
    lines = source and Source(source.path, np.array(source.lines)[kept])
    return Demand(ends[0][kept], ends[1][kept], trips[kept], source=lines)
