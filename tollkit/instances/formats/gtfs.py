"""A GTFS feed, for one period of one day, as the lines and stops of a multimodal instance."""

from __future__ import annotations

import datetime as dt
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from tollkit.core.arrays import Floats, Ints, as_id
from tollkit.core.errors import InputError, Problems, number, unknown, warn
from tollkit.core.text import PathLike
from tollkit.instances.feed import Feed, in_space
from tollkit.instances.formats.table import Table
from tollkit.instances.formats.timetable import (
    Files,
    Trip,
    date_of,
    places_in,
    seconds_of,
    trips_between,
)
from tollkit.instances.transit import Line

_TRAITS = ("fare", "fare_per_km", "hourly_cost", "co2_per_km")
_UNREAD = {
    "transfers": "footpaths join stops by their distance",
    "pathways": "the stops of a station are taken as one",
    "fare_attributes": "fares are those given with the feed",
    "fare_products": "fares are those given with the feed",
}


def read_gtfs(
    path: PathLike,
    date: dt.date | str,
    start: str | float,
    end: str | float,
    *,
    factors: Sequence[float] = (),
    routes: Iterable[str] | None = None,
    fare: float | Mapping[int, float] = 0.0,
    fare_per_km: float | Mapping[int, float] = 0.0,
    hourly_cost: float | Mapping[int, float] = 0.0,
    co2_per_km: float | Mapping[int, float] = 0.0,
) -> Feed:
    """Read the trips that start in a period. Those of a route with the same calls are one line.

    Parameters
    ----------
    path
        A zip file, or a folder of its tables.
    date, start, end
        The day, as ``"2024-05-31"``, and the period, as ``"7:30"`` or in hours.
    factors, routes
        What a design may multiply a route's frequency by; and the ``route_id`` of those for which
        it may, by default all.
    fare, fare_per_km, hourly_cost, co2_per_km
        As for a `Line`: one number, or one for each ``route_type``.

    Returns
    -------
    Feed
        Its `Feed.join` makes an instance of it and a road network.

    Raises
    ------
    InputError
        If the feed is faulty, or has no trip in the period.
    """
    traits = {name: value for name, value in locals().items() if name in _TRAITS}
    day, first, last = date_of(date), seconds_of("start", start), seconds_of("end", end)
    if not first < last:
        raise InputError(
            f"the period must end after it starts; past midnight, write 25:00, not {end}"
        )
    options = list(dict.fromkeys([1.0, *(number("a factor", factor) for factor in factors)]))
    files = Files(path)
    for name in filter(files.__contains__, _UNREAD):
        warn(f"{path}: {name}.txt is not used: {_UNREAD[name]}")
    stops, kinds = files.table("stops", ("stop_id", "stop_lat", "stop_lon")), _route_types(files)
    varied = set(kinds if routes is None else map(str, routes))
    if odd := varied - kinds.keys():
        raise unknown("route", min(odd), kinds)
    if routes is not None and len(options) < 2:
        raise InputError("routes says whose frequencies a design may change, so it needs factors")
    calls = files.table("stop_times", ("trip_id", "stop_id", "stop_sequence"))
    station, place = _stations(stops), _places(stops)
    stop = station[places_in(calls, "stop_id", stops.cells["stop_id"], "stops.txt")]
    closed = np.array(
        [np.array(calls.texts(f"{way}_type")) == "1" for way in ("pickup", "drop_off")]
    )
    patterns: dict[tuple[str, bytes], list[Trip]] = {}
    for trip in trips_between(files, calls, day, (first, last), list(kinds)):
        key = trip.route, stop[trip.rows].tobytes() + closed[:, trip.rows].tobytes()
        patterns.setdefault(key, []).append(trip)
    if not patterns:
        raise InputError(f"{path}: no trip starts between {start} and {end} on {day}")
    if routes is not None and (idle := varied - {route for route, _ in patterns}):
        warn(f"{path}: no trip of route {', '.join(sorted(idle))} starts in the period")
    used = np.unique(np.concatenate([stop[trips[0].rows] for trips in patterns.values()]))
    if lost := used[np.isnan(place[used]).any(axis=1)].tolist():
        raise InputError(f"{stops.source(lost[0])}: needs a stop_lat and a stop_lon, in degrees")
    ids, lines, counts = _ids(stops), [], Counter[str]()
    for (route, _), trips in sorted(patterns.items(), key=lambda item: item[0][0]):
        own, counts[route] = stop[trips[0].rows], counts[route] + 1
        if (own == own[0]).all():
            warn(
                f"{calls.source(trips[0].rows[0])}: the trip stays in one station, and is left out"
            )
            continue
        lengths = np.linalg.norm(np.diff(in_space(place[own]), axis=0), axis=1)
        often = sum(trip.runs for trip in trips) / ((last - first) / 3600)
        no_pickup, no_drop_off = (np.flatnonzero(way) + 1 for way in closed[:, trips[0].rows])
        line = Line(
            id=f"{route}/{counts[route]}",
            route=route,
            one_way=True,
            express=False,
            stops=tuple(ids[k] for k in own),
            run_times=_run_times(trips, lengths).tolist(),
            lengths=lengths.tolist(),
            frequencies=tuple(often * f for f in (options if route in varied else [1.0])),
            no_pickup=tuple(no_pickup.tolist()),
            no_drop_off=tuple(no_drop_off.tolist()),
            **{name: _for_type(name, value, kinds[route]) for name, value in traits.items()},
        )
        lines.append(line)
    return Feed(tuple(lines), {ids[k]: (place[k, 0].item(), place[k, 1].item()) for k in used})


def _run_times(trips: list[Trip], lengths: Floats) -> Floats:
    """The mean minutes between calls. One with no time is put between others by its distance."""
    along, total = np.cumsum([0, *(lengths + 1e-9)]), np.zeros(len(lengths))
    for trip in trips:
        known = ~np.isnan(trip.times)
        total += trip.runs * np.diff(np.interp(along, along[known], trip.times[known]))
    return np.asarray(total / 60 / sum(trip.runs for trip in trips))


def _route_types(files: Files) -> dict[str, int]:
    table = files.table("routes", ("route_id", "route_type"))
    kinds = table.numbers("route_type").astype(int).tolist()
    return dict(zip(table.cells["route_id"], kinds, strict=True))


def _for_type(name: str, value: float | Mapping[int, float], kind: int) -> float:
    if not isinstance(value, Mapping):
        return value
    if (own := {str(key): amount for key, amount in value.items()}.get(str(kind))) is None:
        raise InputError(f"{name} is given by route_type, and has none for the feed's type {kind}")
    return own


def _ids(stops: Table) -> list[int | str]:
    """A feed's ids are text, in which 7 and 07 differ. They are kept apart if both are there."""
    texts, problems = stops.cells["stop_id"], Problems()
    counts = Counter(texts)
    twice = np.array([counts[text] > 1 for text in texts], dtype=bool)
    problems.add_rows(twice, lambda k: f"{stops.source(k)}: {texts[k]} is listed twice")
    problems.check()
    ids = [as_id(text) for text in texts]
    return ids if len(set(ids)) == len(ids) else [f"stop-{text}" for text in texts]


def _stations(stops: Table) -> Ints:
    """The row of each stop's station, or its own."""
    row = {name: k for k, name in enumerate(stops.cells["stop_id"])}
    parents = stops.texts("parent_station")
    if odd := [k for k, parent in enumerate(parents) if parent and parent not in row]:
        warn(f"{stops.source(odd[0])}: {len(odd)} stops name a parent_station that is not listed")
    station = np.array([row.get(parent, k) for k, parent in enumerate(parents)], dtype=np.int64)
    # A boarding area belongs to a platform, and that to a station.
    return np.asarray(station[station])


def _places(stops: Table) -> Floats:
    """Longitudes and latitudes, or NaN."""
    place = np.column_stack(
        [stops.numbers(f"stop_{name}", blank=np.nan) for name in ("lon", "lat")]
    )
    return np.where(np.abs(place) <= (180, 90), place, np.nan)
