"""The end of a reading, where all that went unused or is in doubt is named."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

from tollkit.core.arrays import set_fields
from tollkit.core.errors import InputError, Problems, unknown
from tollkit.instances import zones
from tollkit.instances.formats.options import Reading, is_reading, under_way
from tollkit.instances.formats.zoning import listed_zones
from tollkit.instances.instance import Instance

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
        _conclude(own, found if isinstance(found, Instance) else own.static)
    return found


def _conclude(reading: Reading, instance: Instance | None) -> None:
    """Name the options and the files that went unused, and what the instance leaves in doubt."""
    Problems([*_unmatched_columns(reading), *_idle_options(reading)]).check()
    for part, remark in reading.unread.items():
        if remark and not reading.has_read(part):
            reading.warn(f"{part} is not read; {remark}")
    if instance is None:
        return
    if reading.uses_differ and len(instance.classes) > 1:
        reading.warn("allowed_uses is read for cars, and so for all classes; give a class `barred`")
    roads = reading.roads
    if roads is None or roads.marked:
        return
    network = instance.network
    zoned = zones.zone_nodes(network, instance.classes, listed_zones(roads))
    if zoned[network._junction[[network.tail, network.head]]].all():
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
