"""Homotopies that solve any Pyomo model with complementarity conditions, by Ipopt."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from tollkit.instances.errors import InputError, number, unknown
from tollkit.solvers.backends import Outcome, backend
from tollkit.solvers.exact import reformulations
from tollkit.solvers.exact.reformulations import Reformulation, reformulated
from tollkit.solvers.exact.stationarity import stationarity
from tollkit.solvers.monitor import Monitor

#: The largest scaled product of a pair at which a homotopy ends.
TOLERANCE = 1e-10
# A homotopy that has lost its path still counts as having arrived within this.
_NEAR_ENOUGH = 1e-7
_STEP_ITERATIONS, _FAILURES = 400, 3


class _Homotopy(NamedTuple):
    reformulate: Callable[[Reformulation], None]
    first: float
    shrink: float


_HOMOTOPIES = {
    # The product at Ipopt's usual tolerance is the plain NLP; a second solve only tightens it.
    "nlp": _Homotopy(reformulations.product, 1e-8, 1e-2),
    "relaxation": _Homotopy(reformulations.product, 1e-2, 0.1),
    "smoothing": _Homotopy(reformulations.smoothed_minimum, 1e-3, 0.1),
    "fischer-burmeister": _Homotopy(reformulations.fischer_burmeister, 1e-3, 0.1),
    "penalty": _Homotopy(reformulations.penalty, 1.0, 0.25),
}
METHODS = tuple(_HOMOTOPIES)


class Step(NamedTuple):
    """One solve of a homotopy. `objective` is the relaxed model's, which slack can flatter."""

    parameter: float
    objective: float
    complementarity: float
    solver_status: str
    seconds: float


@dataclass(frozen=True)
class MpecRun:
    """How a homotopy went. The model holds its last good point.

    Attributes
    ----------
    status
        ``converged``, ``limit``, ``interrupted``, ``infeasible`` (locally) or ``failed``.
    path
        Its steps.
    complementarity
        The largest product of the two scaled sides of a condition.
    stationarity
        ``strong``, ``M``, ``C``, ``weak`` or ``none``.
    """

    status: str
    path: tuple[Step, ...]
    complementarity: float
    stationarity: str


def solve_mpec(
    model: Any,
    method: str = "relaxation",
    solver: str = "ipopt",
    *,
    first: float | None = None,
    shrink: float | None = None,
    solver_options: Mapping[str, Any] | None = None,
    monitor: Monitor | None = None,
) -> MpecRun:
    """Solve a Pyomo model with `pyomo.mpec.Complementarity` conditions, from its variables' values.

    `method` is ``nlp``, ``relaxation``, ``smoothing``, ``fischer-burmeister`` or ``penalty``. Its
    parameter starts at `first` and is multiplied by `shrink` at each step, and each solve starts
    from the last one's point and multipliers. The solution is loaded into the model, which is
    otherwise left as it was.
    """
    if method not in _HOMOTOPIES:
        raise unknown("method", method, _HOMOTOPIES)
    if solver not in ("ipopt", "cyipopt"):
        raise InputError(f"method {method!r} runs on solver ipopt or cyipopt, not {solver}")
    usual, monitor = _HOMOTOPIES[method], monitor or Monitor()
    first = usual.first if first is None else number("first", first, above=True)
    shrink = usual.shrink if shrink is None else number("shrink", shrink, above=True)
    if shrink >= 1:
        raise InputError(f"shrink must be below 1, not {shrink:g}")
    with reformulated(model, usual.reformulate) as form:
        session: Any = backend(solver).open(model, solver_options)
        status, path, residual = _follow(form, session, first, shrink, monitor)
        reached = stationarity(form, session.program, monitor) if status == "converged" else "none"
    return MpecRun(status, tuple(path), residual, reached)


def _follow(
    form: Reformulation, session: Any, t: float, shrink: float, monitor: Monitor
) -> tuple[str, list[Step], float]:
    """Take t towards 0. A step that fails is taken back, and the next starts from the last good
    point.
    """
    path: list[Step] = []
    good, residual, failures = (session.program.data().start, None), np.inf, 0
    while residual > 2 * TOLERANCE and t > 1e-2 * TOLERANCE and failures < _FAILURES:
        outcome = _step(form, session, t, monitor)
        here = max((abs(pyo.value(a) * pyo.value(b)) for a, b in form.sides()), default=0.0)
        value = 0.0 if form.objective is None else pyo.value(form.objective.expr, exception=False)
        path.append(Step(t, value, here, outcome.message, monitor.elapsed))
        monitor.detail(f"parameter {t:.0e}, complementarity {here:.0e}")
        if outcome.status == "converged" or "Acceptable" in outcome.message:
            good, residual, failures = (session.last.x, session.last), here, 0
        else:
            session.program.load(good[0])
            session.last, failures = good[1], failures + 1
        if monitor.stop_reason:
            break
        if good[1] is None:
            # Nothing has worked yet, so the first problem was too tight, or has no feasible point.
            t = max(100 * t, 1e-2)
        else:
            t *= shrink
    if residual <= _NEAR_ENOUGH:
        return "converged", path, residual
    stuck = outcome.status == "infeasible" or not failures
    return monitor.stop_reason or ("infeasible" if stuck else "failed"), path, residual


def _step(form: Reformulation, session: Any, t: float, monitor: Monitor) -> Outcome:
    form.block.t.set_value(t)
    barrier = float(np.clip(t, 1e-9, 1e-6))
    session.defaults = {"max_iter": _STEP_ITERATIONS, "mu_init": barrier, "mu_min": 1e-13}
    if session.last is None:
        session.defaults |= {"mu_init": 1e-4, "bound_push": 1e-4, "bound_frac": 1e-4}
    outcome: Outcome = session.solve(
        monitor,
        float(np.clip(0.1 * t, 1e-10, 1e-6)) if not hasattr(form.block, "objective") else 1e-10,
        warm=True,
    )
    return outcome
