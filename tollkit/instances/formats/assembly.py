"""Joins a network and a demand that were read from files, with all their faults in one error."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from tollkit.core.arrays import Floats, Ids, Mask, id_column, positions, repeats, set_fields
from tollkit.core.display import counted
from tollkit.core.errors import InputError, InputWarning, Problems, Source, unknown, warn
from tollkit.instances import zones
from tollkit.instances.demand import Demand, UserClass
from tollkit.instances.formats.options import Reading, Roads, current, is_reading, under_way
from tollkit.instances.instance import Instance
from tollkit.instances.network import Network

T = TypeVar("T")


class NoDemandError(InputError):
    """The network is sound, and the reading has its `roads`, but there is no demand."""


def concluded(read: Callable[[], T], reading: Reading | None = None) -> T:
    """What `read` gives as one reading, or as a part of the one under way."""
    if is_reading() and reading is None:
        return read()
    with under_way(reading or Reading()) as own:
        try:
            found = read()
        except NoDemandError:
            _conclude(own, None)
            raise
        except InputError as error:
            if not (unmatched := _unmatched_columns(own)) or own.roads is None:
                raise
            problems = Problems(unmatched)
            problems.record(error)
            problems.check()
        _conclude(own, found if isinstance(found, Instance) else None)
    return found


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
            reading.demand = trips = _at_nodes(found, trips, problems)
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


def with_zones(network: Network, classes: Sequence[UserClass], roads: Roads | None) -> Network:
    """The network with its zones opened or closed, if the user has said which."""
    reading = current()
    reading.honoured.add("through_zones")
    if reading.options.through_zones is None:
        return network
    if reading.options.through_zones:
        return network.replace(no_through=roads.made if roads else ())
    closed = zones.zone_nodes(network, classes, _listed(roads)) | ~network.through
    return network.replace(no_through=network.node_ids[closed])


def _listed(roads: Roads | None) -> Ids:
    return id_column("zones", roads.zones.values() if roads else ())


def reachable(network: Network, classes: Sequence[UserClass]) -> list[UserClass]:
    """The classes, without the trips that have no route if the user has said so."""
    reading = current()
    reading.honoured.add("drop_unreachable")
    if not reading.options.drop_unreachable:
        return list(classes)
    lost = zones.unreachable_rows(network, classes)
    return [
        replace(users, demand=zones.demand_rows(users.demand, ~_dropped(users.demand, rows)))
        for users, rows in zip(classes, lost, strict=True)
    ]


def _dropped(demand: Demand, rows: Mask, why: str = "have no route") -> Mask:
    if rows.any():
        trips = demand.trips[rows].sum()
        current().warn(
            f"{trips:,.10g} trips ({trips / demand.trips.sum():.2%} of all, in "
            f"{counted(rows.sum(), 'pair')}) {why}, and are dropped; the first is "
            f"{demand.where(int(rows.argmax()))}"
        )
    return rows


def _at_nodes(roads: Roads, demand: Demand, problems: Problems) -> Demand:
    """Demand between zones as demand between their nodes."""
    if not roads.zones or not roads.by_zone:
        return demand
    reading, ends = current(), (demand.origins, demand.destinations)
    start, end = (positions(id_column("zones", roads.zones), ids) for ids in ends)
    known = (start >= 0) & (end >= 0)
    lost = ~known & (demand.trips > 0)
    used = [ids[demand.trips > 0] for ids in ends]
    by_node = all((positions(roads.network.node_ids, ids) >= 0).all() for ids in used)
    if reading.options.drop_unreachable and not by_node:
        _dropped(demand, lost, "name a zone that has no node")
    elif lost.any():
        problems.add_rows(lost, lambda row: f"{demand.where(row)}: no node has that zone_id")
        problems.add(
            "every zone of the demand is a node_id; if those are meant, give --column "
            "zone_id=node_id"
            if by_node
            else "to leave those trips out, give --drop-unreachable"
        )
        if by_node:
            return demand
    if roads.made:
        reading.warn("a zone of several nodes gets a centroid, joined to each at no cost")
    nodes = _listed(roads)
    return zones.demand_rows(demand, known, [nodes[start], nodes[end]])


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


def _conclude(reading: Reading, instance: Instance | None) -> None:
    """Name the options and the files that went unused, and what the instance leaves in doubt."""
    Problems([*_unmatched_columns(reading), *_idle_options(reading)]).check()
    for part, remark in reading.unread.items():
        if remark and not (isinstance(part, Path) and part.resolve() in reading.files):
            reading.warn(f"{part} is not read; {remark}")
    if instance is None:
        return
    if reading.uses_differ and len(instance.classes) > 1:
        reading.warn("allowed_uses is read for cars, and so for all classes; give a class `barred`")
    roads = reading.roads
    if roads is None or roads.marked:
        return
    network = instance.network
    zoned = zones.zone_nodes(network, instance.classes, _listed(roads))
    if zoned[network.tail].all() and zoned[network.head].all():
        return
    set_fields(instance, _doubtful_zones=zoned & network.through)
    if len(crossed := zones.crossed_when_empty(instance)):
        set_fields(instance, _doubtful_zones=False)
        reading.warn(zones.crossing_warning(instance, crossed))


def _unmatched_columns(reading: Reading) -> list[str]:
    headers = [h for table in reading.tables.values() for h in table.headers.values() if h]
    return [
        f"--column {ours}={theirs}: {unknown('column', theirs, dict.fromkeys(headers))}"
        for ours, theirs in reading.options.columns.items()
        if ("columns", ours) not in reading.honoured and headers
    ]


def _idle_options(reading: Reading) -> list[str]:
    options, honoured = reading.options, reading.honoured
    idle = [f"--fill {key}" for key in options.fill if ("fill", key) not in honoured]
    idle += ["--column"] if options.columns and not reading.tables else []
    for name in options.given().keys() - honoured - {"fill", "columns"}:
        asked = getattr(options, name) or name == "through_zones"
        idle += [f"--{name.replace('_', '-')}"] if asked else []
    return [f"{option} does not apply to this instance's files" for option in sorted(idle)]
