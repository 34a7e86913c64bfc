"""Zhang's thesis, on static and dynamic pricing by derivative-free search."""

from __future__ import annotations

from collections.abc import Iterator

from tollkit.instances.loading import load
from tollkit.models.dynamic import DynamicTollProblem
from tollkit.models.toll_problem import TollProblem
from tollkit.solving.solving import assign, solve
from tollkit.studies.papers.rows import Row

_LOOSER = "a looser equilibrium (gap 0.08), and an arrival window that the thesis does not give"
_FLATTERED = "at the thesis's gap of 0.08 its search very probably optimised equilibrium error"
# Its best tolls, and what they give at a tight gap.
_TOLLS, _AT_ITS_TOLLS = (0.67, 1.99, 1.83), (46400, 47300)
# Departures are not unique, so total queues differ a little between equilibria of one gap.
_UNTOLLED, _LEAST = (57100, 57700), (43700, 44500)


def rows(full: bool) -> Iterator[Row]:
    for method in ("de", "pattern", "penalty"):
        result = solve(TollProblem(load("nine-node-elastic")), method)
        yield Row("Section 3.5", f"toll on 8-4, by {method}", 1.08, result.links.toll.max(), 0.005)
        yield Row(
            "Section 3.5", f"total time, by {method}", 1236.74, result.total_travel_time, 0.005
        )
    gap = assign(load("grid-symmetric")).certificate.relative_gap  # type: ignore[union-attr]
    reason = "a looser equilibrium"
    yield Row("Section 4.6", "grid-symmetric: gap", 0.15, gap, reason=reason, band=(0, 1e-6))
    grid = load("grid-tolled")
    queue = assign(grid).total_queue
    yield Row("Section 5.3", "untolled total queue", 55236, queue, reason=_LOOSER, band=_UNTOLLED)
    queue = assign(grid, DynamicTollProblem(grid).tolls(_TOLLS)).total_queue
    quantity = "total queue under its tolls"
    yield Row("Section 5.3", quantity, 30930, queue, reason=_FLATTERED, band=_AT_ITS_TOLLS)
    if full:
        options = {"population": 15, "generations": 200, "crossover": 0.8}
        least = solve(DynamicTollProblem(grid), "de", **options).total_queue  # type: ignore[arg-type]
        yield Row(
            "Section 5.3", "least total queue, by DE", 30930, least, reason=_FLATTERED, band=_LEAST
        )
