"""Brands, Wismans and van Berkum, on NSGA-II against epsilon-NSGA-II in multimodal design."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from tollkit.heuristics import indicators
from tollkit.instances.loading import load
from tollkit.models.multimodal import MultimodalProblem
from tollkit.models.pareto import ParetoProblem
from tollkit.solving.solving import solve
from tollkit.studies.papers.rows import Row

_REASON = "the Amsterdam data are not public; this is a synthetic region"
#: By region and figure. The methods differ by less than their seeds do, so they share a band.
_BANDS = {
    "region-small": {
        "least travel_time": (4825, 4860),
        "least parking_space": (125_000, 127_500),
        "least operating_deficit": (-750, -400),
        "least co2": (20_150, 20_350),
        "hypervolume": (1.6e14, 2.05e14),
        "coverage of the other": (0, 0.6),
    },
    "region": {
        "least travel_time": (23_000, 24_800),
        "least parking_space": (340_000, 356_000),
        "least operating_deficit": (-3000, 3500),
        "least co2": (174_000, 180_000),
        "hypervolume": (6e16, 1.6e17),
        "coverage of the other": (0, 0.8),
    },
}


def rows(full: bool) -> Iterator[Row]:
    place, budget = ("region", 2640) if full else ("region-small", 400)
    problem = ParetoProblem(MultimodalProblem(load(place)))
    fronts = {
        method: solve(problem, method, population=size, evaluations=budget).solution["front_values"]
        for method, size in (("nsga2", 80), ("eps-nsga2", 10))
    }
    corner = indicators.reference_point(np.vstack(list(fronts.values())))
    for (method, front), other in zip(fronts.items(), reversed(fronts.values()), strict=True):
        least = zip(problem.names, indicators.minima(front), strict=True)
        figures = {f"least {name}": value for name, value in least}
        figures["hypervolume"] = indicators.hypervolume(front, corner)
        figures["coverage of the other"] = indicators.coverage(front, other)
        for name, value in figures.items():
            band = _BANDS[place][name]
            yield Row(place, f"{method}: {name}", None, value, reason=_REASON, band=band)
