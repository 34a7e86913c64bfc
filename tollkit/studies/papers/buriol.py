"""Buriol et al., on toll booths by a biased random-key genetic algorithm."""

from __future__ import annotations

from collections.abc import Iterator

from tollkit.instances.catalog import download
from tollkit.instances.loading import load
from tollkit.models.problems import TollProblem
from tollkit.studies.papers.rows import Row
from tollkit.studies.solving import assign, solve

_SIOUX_FALLS = 19.950794
_DIGITS = "to one part in a million"


def rows(full: bool) -> Iterator[Row]:
    nine = load("nine-node")
    best = assign(nine, system_optimum=True).total_travel_time / nine.pairs.trips.sum()
    yield Row("Table 2", "nine-node: optimal mean trip time", 22.539181, best, 2e-5, _DIGITS)
    yield Row("Section 5.1", "the same", 22.59314, best, reason="a misprint")
    if not full:
        return
    download("SiouxFalls")
    city = load("SiouxFalls")
    best = assign(city, system_optimum=True).total_travel_time / city.pairs.trips.sum()
    yield Row("Table 2", "Sioux Falls: optimal mean trip time", _SIOUX_FALLS, best, 2e-5, _DIGITS)
    for booths in (40, 50, 60, 70):
        found = solve(TollProblem(city, booths=booths, routing="equal-split"), time_limit=30)
        quantity = f"Sioux Falls, {booths} booths: trip time over the optimal"
        reason = "a search of 30 s; the paper gives a ceiling, and not its largest tariff"
        yield Row("Section 5.4", quantity, 1.15, found.average_trip_time / best, reason=reason)
