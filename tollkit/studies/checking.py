"""What was read from a network's files, and what looks wrong with it."""

from __future__ import annotations

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Unpack

import numpy as np

from tollkit.core.arrays import Floats, Mask
from tollkit.core.display import counted
from tollkit.core.errors import InputError, InputWarning, faults_of
from tollkit.core.text import PathLike
from tollkit.instances import zones
from tollkit.instances.demand import UserClass
from tollkit.instances.dynamic import DynamicInstance
from tollkit.instances.formats.concluding import NoDemandError
from tollkit.instances.formats.options import Reading
from tollkit.instances.formats.units import Units
from tollkit.instances.formats.zoning import listed_zones
from tollkit.instances.instance import Instance
from tollkit.instances.loading import AnyInstance, Loading, read, split
from tollkit.instances.network import Network
from tollkit.instances.survey import CAPACITIES, SPEEDS, Survey, survey

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NAMED = 5


@dataclass(frozen=True)
class Checkup:
    """What `check` found. It is true if the files have no fault, though they may have no demand.

    Attributes
    ----------
    name, network
        What was read. If there are `faults`, some of its values may only stand in for faulty cells.
    facts
        By topic: ``files``, ``columns``, ``counts``, ``units``, ``connectivity``, ``speeds`` and
        ``capacities``. The last two are left out while links have faulty cells.
    warnings
        What was assumed or left out, and what looks implausible.
    faults
        What `load` refuses the files for.
    """

    name: str
    network: Network
    facts: Mapping[str, Mapping[str, object]]
    warnings: tuple[str, ...]
    faults: tuple[str, ...]
    _survey: Survey = field(repr=False)
    _zones: Mask = field(repr=False)

    def __bool__(self) -> bool:
        return not self.faults

    def __str__(self) -> str:
        verdict = "can be solved" if "trips" in self.facts["counts"] else "needs a demand"
        lines = [f"{self.name}: {verdict if self else 'has faults'}"]
        for topic, facts in self.facts.items():
            lines += ["", topic.capitalize()] if facts else []
            lines += [f"  {_label(topic, name)}: {_text(value)}" for name, value in facts.items()]
        for title, remarks in (("Warnings", self.warnings), ("Faults", self.faults)):
            lines += ["", title, *(f"  {remark}" for remark in remarks)] if remarks else []
        return "\n".join(lines)

    def to_dict(self) -> dict[str, object]:
        """All of it as plain data."""
        remarks = {"warnings": list(self.warnings), "faults": list(self.faults)}
        return {"format": 1, "instance": self.name, "ok": bool(self), **self.facts, **remarks}

    def plot(self) -> Figure:
        """A map of the speeds, the zones and what is odd. It needs the nodes' coordinates."""
        from tollkit.studies.plots.checkup import checkup_map

        if self.network.xy is None:
            raise InputError(f"{self.name}: a map needs the nodes' coordinates, and there are none")
        return checkup_map(self.name, self.network, self._survey, self._zones)


def check(source: PathLike, **loading: Unpack[Loading]) -> Checkup:
    """Read an instance, and report on it without solving it.

    Faults are reported too, and a network needs no demand. `InputError` is raised only if not even
    the links can be read.

    Parameters
    ----------
    source, **loading
        As for `load`.
    """
    (reading, others), instance, faults = split(loading), None, list[str]()
    with warnings.catch_warnings(record=True) as notices:
        warnings.simplefilter("always", InputWarning)
        try:
            instance = _static(read(source, reading, **others), reading)
        except NoDemandError as error:
            reading.warn(str(error))
        except InputError as error:
            if reading.roads is None:
                raise
            faults = faults_of(error)
    said = [str(notice.message) for notice in notices]
    said += [fault.removeprefix("also, ") for fault in faults if fault.startswith("also, ")]
    faults = [fault for fault in faults if not fault.startswith("also, ")]
    roads, units = reading.roads, reading.units or Units()
    whole = instance or roads
    assert whole is not None
    network, classes = whole.network, instance.classes if instance else []
    if not instance and reading.demand is not None:
        classes = [UserClass("all", reading.demand)]
    zoned, found = zones.zone_nodes(network, classes, listed_zones(roads)), survey(network, units)
    facts = {
        "files": _files(reading),
        "columns": _columns(reading),
        "counts": _counts(network, classes, zoned),
        "units": _units(units),
        "connectivity": _connectivity(network, classes, found),
    }
    if roads is None or roads.sound:
        unit = "km/h" if found.in_kmh else "units of length in one of time"
        facts["speeds"] = _spread(network, found.speed, found.odd_speed, unit)
        facts["capacities"] = _spread(network, found.capacity, found.odd_capacity, "vehicles")
        said += _doubts(network, found) if reading.files else []
    else:
        found = found._replace(speed=found.speed * np.nan, odd_speed=found.odd_speed & False)
        found = found._replace(odd_capacity=found.odd_speed)
    said = list(dict.fromkeys(said))
    return Checkup(whole.name, network, facts, tuple(said), tuple(faults), found, zoned)


def _static(instance: AnyInstance, reading: Reading) -> Instance:
    if isinstance(instance, DynamicInstance):
        # Its times have been turned into hours.
        reading.units = None
        return instance.static
    return instance if isinstance(instance, Instance) else instance.road.replace(name=instance.name)


def _files(reading: Reading) -> dict[str, object]:
    unread = [part for part in reading.unread if not reading.has_read(part)]
    names = {
        "read": [path.name for path in reading.files],
        "not_read": [part if isinstance(part, str) else part.name for part in unread],
    }
    return {key: own for key, own in names.items() if own}


def _columns(reading: Reading) -> dict[str, object]:
    facts: dict[str, object] = {}
    for place, table in reading.tables.items():
        headers = {name: table.headers.get(name, name) for name in table.cells}
        used = {
            header: name
            for name, header in headers.items()
            if re.sub("_(ab|ba)$", "", name) in table.used
        }
        facts[place] = {
            "read": {header: used[header] for header in headers.values() if header in used},
            "ignored": [header for header in headers.values() if header not in used],
        }
    return facts


def _counts(network: Network, classes: Sequence[UserClass], zoned: Mask) -> dict[str, object]:
    ends = network.tail * network.n_nodes + network.head
    counts: dict[str, object] = {
        "nodes": network.n_nodes,
        "links": network.n_links,
        "closed_links": int((~network.open).sum()),
        "parallel_links": network.n_links - len(np.unique(ends)),
        "loops": int((network.tail == network.head).sum()),
        "zones": int(zoned.sum()),
        "nodes_closed_to_through_traffic": int((~network.through).sum()),
    }
    if "length" in network.attributes:
        counts["total_length"] = float(network.attributes["length"][network.open].sum())
    if demands := [users.demand for users in classes]:
        trips = np.concatenate([demand.trips for demand in demands])
        within = np.concatenate([zones.within_zones(demand) for demand in demands])
        counts |= {"classes": len(classes), "pairs": int(((trips > 0) & ~within).sum())}
        counts |= {"trips": float(trips.sum()), "trips_within_zones": float(trips[within].sum())}
    return counts


def _units(units: Units) -> dict[str, object]:
    stated = {"length": units.length, "speed": units.speed}
    facts: dict[str, object] = {
        kind: f"{own.unit}, by {own.by}" if own else "not stated" for kind, own in stated.items()
    }
    taken = "not stated; taken as minutes for the speeds below" if units.length else "not stated"
    return facts | {"time": "minutes" if units.minutes else taken}


def _connectivity(
    network: Network, classes: Sequence[UserClass], found: Survey
) -> dict[str, object]:
    leaves, enters = (
        np.bincount(ends[network.open], minlength=network.n_nodes) > 0
        for ends in (network.tail, network.head)
    )
    facts: dict[str, object] = {
        "strongly_connected_parts": found.parts,
        "nodes_outside_the_largest": int((~found.core).sum()),
        "nodes_with_no_way_out": int((enters & ~leaves).sum()),
        "nodes_with_no_way_in": int((leaves & ~enters).sum()),
        "nodes_with_no_link": int((~leaves & ~enters).sum()),
    }
    if classes:
        lost = zones.unreachable_rows(network, classes)
        trips = [users.demand.trips[rows].sum() for users, rows in zip(classes, lost, strict=True)]
        facts["pairs_with_no_route"] = int(sum(rows.sum() for rows in lost))
        facts["trips_with_no_route"] = float(sum(trips))
    return facts


def _spread(network: Network, values: Floats, odd: Mask, unit: str) -> dict[str, object]:
    if np.isnan(values).all():
        return {}
    figures = np.nanquantile(values, [0, 0.5, 1]).tolist()
    facts = {"unit": unit, **dict(zip(("least", "median", "greatest"), figures, strict=True))}
    return facts | {"implausible": int(odd.sum())}


def _doubts(network: Network, found: Survey) -> list[str]:
    usual = (
        f"{SPEEDS[0]:g} to {SPEEDS[1]:g} km/h"
        if found.in_kmh
        else "a tenth to ten times the median"
    )
    kinds = {
        f"a speed outside {usual}; check their lengths, times and units": (
            found.speed,
            found.odd_speed,
        ),
        f"a capacity outside {CAPACITIES[0]:g} to {CAPACITIES[1]:g}, as few roads have in an "
        "hour; check that it is for all lanes and for the demand's period": (
            found.capacity,
            found.odd_capacity,
        ),
    }
    return [
        f"{counted(odd.sum(), 'link', 'has', 'have')} {what}: "
        + ", ".join(f"{network.label(k)} ({values[k]:.5g})" for k in np.flatnonzero(odd)[:_NAMED])
        + ", ..." * bool(odd.sum() > _NAMED)
        for what, (values, odd) in kinds.items()
        if odd.any()
    ]


def _label(topic: str, name: str) -> str:
    return name if topic == "columns" else name.replace("_", " ")


def _text(value: object) -> str:
    if isinstance(value, Mapping):
        read = [h if h.lower() == own else f"{h} (as {own})" for h, own in value["read"].items()]
        return f"\n    read: {_text(read)}\n    ignored: {_text(value['ignored'])}"
    if isinstance(value, list):
        return ", ".join(value) or "none"
    return f"{value:,.8g}" if isinstance(value, int | float) else str(value)
