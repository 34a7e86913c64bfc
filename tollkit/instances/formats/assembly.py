"""Joins a network and a demand that were read from files, with all their faults in one error."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping

import numpy as np

from tollkit.core.arrays import Floats, Ids, Mask, positions, repeats
from tollkit.core.display import counted
from tollkit.core.errors import InputError, InputWarning, Problems, Source, warn
from tollkit.instances import zones
from tollkit.instances.demand import Demand, UserClass
from tollkit.instances.formats.concluding import NoDemandError
from tollkit.instances.formats.options import Roads, current
from tollkit.instances.formats.zoning import at_nodes, reachable, with_zones
from tollkit.instances.instance import Instance


def assemble(
    roads: Callable[[], Callable[[Problems, Demand | None], Roads]],
    demand: Callable[[Problems], Demand],
) -> Instance:
    """The readers record the faults that they can read past, so that routes are checked too.

    The links are opened first, since they may show the demand's decimal mark; they become `roads`
    last, since the demand tells which zones there are.
    """
    reading, problems, of_demand = current(), Problems(), Problems()
    trips, absent, instance = None, None, None
    with warnings.catch_warnings(record=True) as notices:
        warnings.simplefilter("always", InputWarning)
        opened = problems.attempt(roads)
        try:
            if not reading.wants_demand:
                raise NoDemandError("the demand is not read")
            trips = demand(of_demand)
        except NoDemandError as error:
            absent = error
        except InputError as error:
            of_demand.record(error)
        reading.roads = found = problems.attempt(
            lambda: opened and _settled(opened(problems, trips))
        )
        problems.attempt(of_demand.check)
        if found is not None and trips is not None:
            reading.demand = trips = at_nodes(found, trips, problems)
            instance = _joined(found, trips, problems)
    if absent and problems and reading.wants_demand:
        problems.record(absent)
    for notice in notices:
        if problems:
            problems.add(f"also, {notice.message}")
        else:
            warn(notice.message)
    problems.check()
    if instance is None:
        raise absent or AssertionError
    return instance


def _settled(roads: Roads) -> Roads:
    """The roads as ``--through-zones`` has them, as far as that is known with no demand."""
    if current().options.through_zones is None:
        return roads
    return roads._replace(network=with_zones(roads.network, [], roads), marked=True)


def _joined(roads: Roads, demand: Demand, problems: Problems) -> Instance | None:
    classes = [UserClass("all", demand)]
    network = with_zones(roads.network, classes, roads)
    current().roads, classes = roads._replace(network=network), reachable(network, classes)
    if problems and not _travels(classes[0].demand):
        return None
    instance = problems.attempt(lambda: Instance(network, classes, name=roads.name))
    if instance is None and zones.unreachable_rows(network, classes)[0].any():
        # An unknown zone stops the check of routes, so it is made again without such rows.
        ends = demand.origins, demand.destinations
        known = np.all([positions(network.node_ids, ids) >= 0 for ids in ends], axis=0)
        if _travels(located := zones.demand_rows(demand, known)):
            problems.attempt(lambda: Instance(network, located))
        renamed = roads.by_zone and any(zone != node for zone, node in roads.zones.items())
        named = " (the pairs above are named by their zones' nodes)" * renamed
        problems.add(f"to leave those trips out, give --drop-unreachable{named}")
    return instance


def _travels(demand: Demand) -> bool:
    return bool(demand.trips[~zones.within_zones(demand)].any())


def salvage(ends: list[Ids], trips: Floats, source: Source, problems: Problems) -> Demand:
    """The demand of the sound rows. The faults of the others are recorded."""
    reading = current()
    reading.honoured.add("sum_repeated")
    start, end = (np.unique(ids, return_inverse=True)[1] for ids in ends)
    pair = start * len(end) + end
    again, sound = repeats(pair), np.isfinite(trips) & (trips >= 0)

    def rows(kept: Mask, amounts: Floats) -> Demand:
        lines = Source(source.path, np.array(source.lines, dtype=np.int64)[kept])
        return Demand(ends[0][kept], ends[1][kept], amounts[kept], source=lines)

    if reading.options.sum_repeated:
        group = np.unique(pair, return_inverse=True)[1]
        trips = np.where(sound, np.bincount(group, np.where(sound, trips, 0.0))[group], trips)
    given = ~(again & sound) if reading.options.sum_repeated else np.ones(len(pair), dtype=bool)
    if (whole := problems.attempt(lambda: rows(given, trips))) is not None:
        return whole
    if again.any() and not reading.options.sum_repeated:
        problems.add("to add up the trips of pairs that are given twice, give --sum-repeated")
    return rows(sound & ~again, trips)


def warn_of_closed(source: Source, reasons: Mapping[str, Mask]) -> None:
    for reason, closed in reasons.items():
        if closed.any():
            links, first = counted(closed.sum(), "link", "is", "are"), source(int(closed.argmax()))
            current().warn(f"{links} closed, the first at {first}: {reason}")
