"""Ohazulike and Brands, on multi-objective tolls by NSGA-II and by a game."""

from __future__ import annotations

from collections.abc import Iterator

from tollkit.instances.loading import load
from tollkit.models.pareto import ParetoProblem
from tollkit.models.toll_problem import TollProblem
from tollkit.solving.solving import solve
from tollkit.studies.papers.rows import Row

#: The least travel time, emission and safety costs that each method found.
_MINIMA = {"nsga2": (2389, 60930, 46894), "game": (2391, 63367, 88240)}
_BANDS = {
    "nsga2": ((2385, 2391), (60300, 60500), (41000, 43000)),
    "game": ((2383, 2392), (60300, 61500), (78000, 80000)),
}
_REASON = "reconstructed data, and a search that draws at random"


def rows(full: bool) -> Iterator[Row]:
    problem = ParetoProblem(TollProblem(load("five-node")))
    for method, minima in _MINIMA.items():
        best = solve(problem, method).best
        for name, published, band in zip(problem.names, minima, _BANDS[method], strict=True):
            quantity = f"least {name}, by {method}"
            yield Row("Table III", quantity, published, best[name], reason=_REASON, band=band)
