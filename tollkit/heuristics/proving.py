"""The ``global`` method: a local search for good tolls, and then a proof."""

from __future__ import annotations

from collections.abc import Mapping

from tollkit.core.errors import number
from tollkit.heuristics.booths import place_booths
from tollkit.solvers.exact.global_optimum import OPTIMALITY_GAP, prove_by_mpec
from tollkit.solvers.run import Answer
from tollkit.solvers.static.gradient import price_by_gradient
from tollkit.solvers.static.pricing import Pricing


def solve_globally(
    run: Pricing,
    *,
    optimality_gap: float = OPTIMALITY_GAP,
    seed: int = 0,
    solver_options: Mapping[str, object] | None = None,
) -> Answer:
    """Tolls within a relative `optimality_gap` of the best."""
    goal = number("optimality_gap", optimality_gap, above=True)
    search = place_booths if run.problem.space.selects else price_by_gradient
    return prove_by_mpec(run, lambda: search(run, seed=seed).design, goal, solver_options)
