"""Buriol et al., on toll booths by a biased random-key genetic algorithm."""

from __future__ import annotations

from collections.abc import Iterator

from tollkit.instances.instance import Instance
from tollkit.instances.library.catalog import download
from tollkit.instances.loading import load
from tollkit.models.toll_problem import TollProblem
from tollkit.solving.solving import assign, solve
from tollkit.studies.papers.rows import Row

_SIOUX_FALLS = 19.950794
_DIGITS = "to one part in a million"
_NINE_NODE = (22.53916, 22.5392)
# A search is given generations and not seconds, so that its figure does not depend on the machine.
_GENERATIONS = 1500
#: By the number of booths. With 40, the seed matters much.
_BANDS = {40: (1.08, 1.4), 50: (1.04, 1.18), 60: (1.03, 1.17), 70: (1.03, 1.15)}


def rows(full: bool) -> Iterator[Row]:
    nine = load("nine-node")
    best = assign(nine, system_optimum=True).total_travel_time / nine.pairs.trips.sum()
    yield Row("Table 2", "nine-node: optimal mean trip time", 22.539181, best, 2e-5, _DIGITS)
    yield Row("Section 5.1", "the same", 22.59314, best, reason="a misprint", band=_NINE_NODE)
    if not full:
        return
    download("SiouxFalls")
    city = load("SiouxFalls")
    assert isinstance(city, Instance)
    best = assign(city, system_optimum=True).total_travel_time / city.pairs.trips.sum()
    yield Row("Table 2", "Sioux Falls: optimal mean trip time", _SIOUX_FALLS, best, 2e-5, _DIGITS)
    for booths, band in _BANDS.items():
        problem = TollProblem(city, booths=booths, routing="equal-split")
        ratio = solve(problem, generations=_GENERATIONS).average_trip_time / best
        quantity = f"Sioux Falls, {booths} booths: trip time over the optimal"
        reason = "a short search; the paper gives a ceiling, and not its largest tariff"
        yield Row("Section 5.4", quantity, 1.15, ratio, reason=reason, band=band)
