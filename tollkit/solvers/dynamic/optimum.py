"""Solves the time-expanded program, by HiGHS or by any of CVXPY's solvers."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping

import cvxpy as cp

from tollkit.core.arrays import Floats
from tollkit.core.errors import InputError
from tollkit.instances.dynamic import DynamicInstance
from tollkit.models.declarative.time_expanded import TimeExpandedModel
from tollkit.solvers.backends import Outcome, backend
from tollkit.solvers.monitor import Monitor

_TOLERANCE = 1e-8


def solve_optimum(
    instance: DynamicInstance, monitor: Monitor, solver: str, options: Mapping[str, object] | None
) -> tuple[Outcome, Floats | None]:
    """How the program ended and, if it was solved, the first-best tolls by entry time and link."""
    model = TimeExpandedModel(instance)
    problem = model.to_problem()
    if solver != "highs":
        outcome = backend(solver).open(problem, options).solve(monitor, _TOLERANCE)
        return outcome, model.entry_tolls() if outcome.status == "converged" else None
    limit = {"time_limit": monitor.remaining} if math.isfinite(monitor.remaining) else {}
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            problem.solve(solver=cp.HIGHS, highs_options={**limit, **(options or {})})
    except ValueError as error:
        raise InputError(f"HiGHS refuses the options {options}: {error}") from None
    except cp.SolverError as error:
        return Outcome(monitor.stop_reason or "failed", "none", str(error), False), None
    if problem.status != cp.OPTIMAL:
        status = "limit" if problem.status == cp.USER_LIMIT else "failed"
        return Outcome(status, "none", problem.status, False), None
    return Outcome("converged", "global", problem.status, True, problem.value), model.entry_tolls()
