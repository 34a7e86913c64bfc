"""Brands, Wismans and van Berkum, on NSGA-II against epsilon-NSGA-II in multimodal design."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from tollkit.heuristics import indicators
from tollkit.instances.loading import load
from tollkit.models.multimodal import MultimodalProblem
from tollkit.models.pareto import ParetoProblem
from tollkit.studies.papers.rows import Row
from tollkit.studies.solving import solve

_REASON = "the Amsterdam data are not public; this is a synthetic region"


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
            yield Row(place, f"{method}: {name}", None, value, reason=_REASON)
