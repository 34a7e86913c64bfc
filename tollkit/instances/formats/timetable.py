"""The tables of a GTFS feed, and the trips in them that start in a period of one day."""

from __future__ import annotations

import datetime as dt
import re
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import numpy as np

from tollkit.core.arrays import Floats, Ints, repeats
from tollkit.core.display import counted
from tollkit.core.errors import InputError, Problems, warn
from tollkit.core.text import PathLike, decoded, note_read, read_text
from tollkit.instances.formats.lines import Text
from tollkit.instances.formats.table import Table, read_table

_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_CLOCK = re.compile(r"(\d{1,3}):([0-5]\d)(?::([0-5]\d))?")
_DAY = 86_400
# A trip's times go on past midnight, by at most so many days.
_DAYS_BACK = 2


class Files:
    """A feed's tables, in a zip file or a folder."""

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)
        if self.path.is_dir():
            self._names = {file.name.lower(): file.name for file in self.path.glob("*.txt")}
            return
        note_read(path)
        try:
            with zipfile.ZipFile(path) as archive:
                names = [name for name in archive.namelist() if "__MACOSX" not in name]
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror}") from None
        except zipfile.BadZipFile:
            raise InputError(f"{path}: is neither a folder nor a zip file of a GTFS feed") from None
        self._names = {PurePosixPath(name).name.lower(): name for name in names}

    def __contains__(self, name: str) -> bool:
        return f"{name}.txt" in self._names

    def table(self, name: str, columns: Sequence[str]) -> Table:
        if name not in self:
            raise InputError(f"{self.path}: has no {name}.txt, so it is no GTFS feed")
        place = self.path / (member := self._names[f"{name}.txt"])
        if self.path.is_dir():
            return read_table(Text(str(place), read_text(place).split("\n"), "."), columns)
        try:
            with zipfile.ZipFile(self.path) as archive:
                text = decoded(archive.read(member), place)
        except (zipfile.BadZipFile, OSError, RuntimeError) as error:
            raise InputError(f"{place}: cannot be read: {error}") from None
        return read_table(Text(str(place), text.split("\n"), "."), columns)


class Trip(NamedTuple):
    """A trip that starts in the period, so many `runs` if it is given by its headway."""

    route: str
    rows: Ints  #: its calls, in ``stop_times``
    times: Floats  #: seconds; of arrival at the last call, of departure at the others; or NaN
    runs: int


def seconds_of(name: str, clock: str | float) -> float:
    """A time of day, as ``"7:30"`` or in hours."""
    if isinstance(clock, str) and (found := _CLOCK.fullmatch(clock.strip())):
        return 3600 * int(found[1]) + 60 * int(found[2]) + int(found[3] or 0)
    if isinstance(clock, int | float) and 0 <= clock < np.inf:
        return 3600.0 * clock
    raise InputError(f"{name} must be a time of day, as '7:30' or 7.5, not {clock!r}")


def date_of(date: dt.date | str | int) -> dt.date:
    try:
        return dt.date.fromisoformat(str(date).strip()[:10])
    except ValueError:
        raise InputError(f"a date is written as 2024-05-31 or 20240531, not {date!r}") from None


def places_in(table: Table, column: str, known: Sequence[str], where: str) -> Ints:
    """The place among the `known` ids of each cell of a `column`."""
    index, problems, cells = (
        {name: k for k, name in enumerate(known)},
        Problems(),
        table.cells[column],
    )
    found = np.array([index.get(cell, -1) for cell in cells], dtype=np.int64)
    problems.add_rows(
        found < 0, lambda k: f"{table.source(k)}: {where} has no {column} {cells[k]!r}"
    )
    problems.check()
    return found


def trips_between(
    files: Files, calls: Table, date: dt.date, period: tuple[float, float], routes: Sequence[str]
) -> Iterator[Trip]:
    """Trips of earlier service days count too, where their times go on past midnight."""
    trips = files.table("trips", ("route_id", "service_id", "trip_id"))
    trip = places_in(calls, "trip_id", trips.cells["trip_id"], "trips.txt")
    (start, end), sequence = period, calls.numbers("stop_sequence")
    order = np.lexsort((sequence, trip))
    cuts = np.searchsorted(trip[order], np.arange(len(trips) + 1))
    arrive, leave = _times(calls, "arrival_time"), _times(calls, "departure_time")
    arrive, leave = (
        np.where(np.isnan(arrive), leave, arrive),
        np.where(np.isnan(leave), arrive, leave),
    )
    headways, calendar = _headways(files, trips), _Calendar(files)
    _check_trips(trips, calendar)
    days = range(-_DAYS_BACK, int(end // _DAY) + 1)
    running = {day: calendar.on(date + dt.timedelta(day)) for day in days}
    if not running[0] & set(trips.cells["service_id"]):
        raise InputError(f"{files.path}: has no service on {date}; {calendar.span()}")
    for k, service in enumerate(trips.cells["service_id"]):
        rows, offsets = (
            order[cuts[k] : cuts[k + 1]],
            [_DAY * d for d in days if service in running[d]],
        )
        if len(rows) < 2 or not offsets:
            continue
        times = np.append(leave[rows[:-1]], arrive[rows[-1]])
        known = ~np.isnan(times)
        if not (known[0] and known[-1]):
            row = rows[-1 if known[0] else 0]
            raise InputError(f"{calls.source(row)}: a trip's first and last calls need a time")
        starts = np.add.outer(offsets, headways.get(k, times[:1]))
        if runs := int(((start <= starts) & (starts < end)).sum()):
            if (route := trips.cells["route_id"][k]) not in routes:
                raise InputError(f"{trips.source(k)}: routes.txt has no route_id {route!r}")
            for row in rows[1:][np.diff(sequence[rows]) == 0]:
                raise InputError(f"{calls.source(row)}: the trip has this stop_sequence twice")
            for row in rows[leave[rows] < arrive[rows]]:
                raise InputError(f"{calls.source(row)}: its departure is before its arrival")
            if (back := np.flatnonzero(np.diff(times[known]) < 0)).size:
                row = rows[known][back[0] + 1]
                raise InputError(f"{calls.source(row)}: is earlier than the trip's call before it")
            yield Trip(route, rows, times, runs)


def _check_trips(trips: Table, calendar: _Calendar) -> None:
    problems, names, services = Problems(), trips.cells["trip_id"], trips.cells["service_id"]
    problems.add_rows(
        repeats(np.array(names)), lambda k: f"{trips.source(k)}: trip {names[k]} is listed twice"
    )
    problems.check()
    if lost := [k for k, service in enumerate(services) if service not in calendar.services]:
        warn(
            f"{trips.source(lost[0])}: no calendar has the service_id {services[lost[0]]!r}; "
            f"{counted(len(lost), 'trip', 'is', 'are')} left out for that"
        )


def _times(table: Table, column: str) -> Floats:
    """Seconds, and NaN for an empty cell."""
    cells, problems = table.texts(column), Problems()
    known = {
        c: seconds_of(column, c) if _CLOCK.fullmatch(c) else -1.0 if c else np.nan
        for c in set(cells)
    }
    times = np.array([known[cell] for cell in cells], dtype=np.float64)
    problems.add_rows(
        times < 0, lambda k: f"{table.source(k)}: {column} is {cells[k]!r}, not H:MM:SS"
    )
    problems.check()
    return times


def _headways(files: Files, trips: Table) -> dict[int, Floats]:
    """The times at which each trip that is given by its headway starts."""
    if "frequencies" not in files:
        return {}
    table = files.table("frequencies", ("trip_id", "start_time", "end_time", "headway_secs"))
    trip, found = (
        places_in(table, "trip_id", trips.cells["trip_id"], "trips.txt"),
        dict[int, Floats](),
    )
    spans = (
        _times(table, "start_time"),
        _times(table, "end_time"),
        table.numbers("headway_secs", least=1),
    )
    for row, (k, first, last, headway) in enumerate(zip(trip.tolist(), *spans, strict=True)):
        if not first <= last:
            raise InputError(f"{table.source(row)}: needs a start_time, and an end_time after it")
        found[k] = np.union1d(found.get(k, []), np.arange(first, last, headway))
    return found


class _Calendar:
    def __init__(self, files: Files) -> None:
        self._weekly: list[tuple[str, dt.date, dt.date, list[bool]]] = []
        self._exceptions: dict[tuple[str, dt.date], bool] = {}
        if "calendar" in files or "calendar_dates" not in files:
            table = files.table("calendar", ("service_id", *_DAYS, "start_date", "end_date"))
            days = np.column_stack([table.flags(day) for day in _DAYS]).tolist()
            spans = _dates(table, "start_date"), _dates(table, "end_date")
            self._weekly = list(zip(table.cells["service_id"], *spans, days, strict=True))
            for row in (k for k, own in enumerate(self._weekly) if own[2] < own[1]):
                raise InputError(f"{table.source(row)}: its end_date is before its start_date")
        if "calendar_dates" in files:
            table = files.table("calendar_dates", ("service_id", "date", "exception_type"))
            added = places_in(table, "exception_type", ("2", "1"), "GTFS").astype(bool).tolist()
            keys = zip(table.cells["service_id"], _dates(table, "date"), strict=True)
            self._exceptions = dict(zip(keys, added, strict=True))
        self.services = {own[0] for own in (*self._weekly, *self._exceptions)}

    def on(self, date: dt.date) -> set[str]:
        weekly = {s for s, a, b, days in self._weekly if a <= date <= b and days[date.weekday()]}
        special = {s: added for (s, day), added in self._exceptions.items() if day == date}
        return {service for service in weekly | special.keys() if special.get(service, True)}

    def span(self) -> str:
        dates = [day for row in self._weekly for day in row[1:3]] + [d for _, d in self._exceptions]
        return f"it runs from {min(dates)} to {max(dates)}" if dates else "its calendar is empty"


def _dates(table: Table, column: str) -> list[dt.date]:
    dates = []
    for row, cell in enumerate(table.cells[column]):
        try:
            dates.append(date_of(cell))
        except InputError as error:
            raise InputError(f"{table.source(row)}: {error}") from None
    return dates
