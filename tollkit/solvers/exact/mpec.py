"""Homotopies that solve any Pyomo model with complementarity conditions, by Ipopt."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

from tollkit.core.arrays import Floats
from tollkit.core.errors import InputError, number, unknown
from tollkit.core.stopping import Stopped, stopped_by
from tollkit.models.declarative.changes import value_or_nan
from tollkit.solvers.backends import Outcome, solvers_of, unfinished
from tollkit.solvers.backends.installed import solver_name
from tollkit.solvers.backends.ipopt import Ipopt, Iterate, open_ipopt
from tollkit.solvers.backends.program import Data, Program
from tollkit.solvers.backends.translation import load_duals
from tollkit.solvers.backends.waiting import watched
from tollkit.solvers.exact import reformulations
from tollkit.solvers.exact.reformulations import Reformulation, reformulated
from tollkit.solvers.exact.stationarity import (
    KINDS,
    objective_shape,
    replaced_rows,
    side_places,
    stationarity,
)
from tollkit.solvers.monitor import Monitor

#: The largest scaled product of a pair at which a homotopy ends.
TOLERANCE = 1e-10
# A homotopy that has lost its path, but has met no infeasible step, has arrived within this.
_NEAR_ENOUGH = 1e-7
_STEP_ITERATIONS, _FAILURES = 400, 3
# Ipopt's relative tests pass far out on a ray. A point this many times the start is on one.
_DIVERGED, _DIVERGING = 1e10, "Diverging_Iterates"
# A penalty that lets a step diverge is made this many times stronger, and may fail more often.
_STRONGER, _PENALTY_FAILURES = 10.0, 8
# Smoothing leaves about t on every side that should be 0, so inequalities give way by a multiple.
_MARGIN, _MOST_MARGIN = 100.0, 0.1
# An objective that the model scales itself is left so if its size is within these.
_WELL_SCALED = (1e-2, 1e3)


class _Homotopy(NamedTuple):
    reformulate: Callable[[Reformulation], None]
    first: float
    shrink: float


_HOMOTOPIES = {
    # The product at Ipopt's usual tolerance is the plain NLP; a second solve only tightens it.
    "nlp": _Homotopy(reformulations.product, 1e-8, 1e-2),
    "relaxation": _Homotopy(reformulations.product, 1e-2, 0.1),
    "smoothing": _Homotopy(reformulations.smoothed_minimum, 1e-2, 0.1),
    "fischer-burmeister": _Homotopy(reformulations.fischer_burmeister, 1e-2, 0.1),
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
    message
        Why it did not converge; empty if it did.
    """

    status: str
    path: tuple[Step, ...]
    complementarity: float
    stationarity: str
    message: str = ""


def solve_mpec(
    model: pyo.Block,
    method: str = "relaxation",
    solver: str = "ipopt",
    *,
    first: float | None = None,
    shrink: float | None = None,
    solver_options: Mapping[str, object] | None = None,
    monitor: Monitor | None = None,
) -> MpecRun:
    """Solve a Pyomo model with `pyomo.mpec.Complementarity` conditions, from its variables' values.

    Each solve starts from the last one's point and multipliers. The solution is loaded into the
    model, which is otherwise left as it was.

    Parameters
    ----------
    model
        A ``scaling_factor`` suffix is honoured.
    method
        ``nlp``, ``relaxation``, ``smoothing``, ``fischer-burmeister`` or ``penalty``.
    solver, solver_options
        ``ipopt``, ``cyipopt`` or any nonlinear solver that Pyomo has, and its options.
    first, shrink
        The homotopy's parameter, in scaled units, starts at one and is multiplied by the other.
    monitor
        A time limit and a progress line.

    Returns
    -------
    MpecRun

    Raises
    ------
    InputError
        If the model has a component or a function that Ipopt cannot take.
    """
    if method not in _HOMOTOPIES:
        raise unknown("method", method, _HOMOTOPIES)
    solver = solver_name(solver, "pyomo")
    if solver not in (usable := solvers_of("homotopy")):
        raise InputError(f"method {method!r} runs on solver {' or '.join(usable)}, not {solver}")
    usual, monitor = _HOMOTOPIES[method], monitor or Monitor()
    first = usual.first if first is None else number("first", first, above=True)
    shrink = usual.shrink if shrink is None else number("shrink", shrink, above=True)
    if shrink >= 1:
        raise InputError(f"shrink must be below 1, not {shrink:g}")
    path: list[Step] = []
    try:
        with stopped_by(monitor), reformulated(model, usual.reformulate) as form:
            form.weigh_objective()
            session = open_ipopt(solver, model, solver_options)
            watched(session.program.differentiate, monitor)
            _weigh(form, session.program)
            status, residual = _follow(form, session, first, shrink, monitor, path)
            if status == "converged" and _weigh(form, session.program, again=True):
                session.last = None
                status, residual = _follow(form, session, first, shrink, monitor, path)
            # Smoothing needs room on both sides of a condition, and a constraint may leave none.
            lost = status in ("infeasible", "failed") and path[-1].solver_status != _DIVERGING
            near = form.interior and lost and path[-1].complementarity <= _NEAR_ENOUGH
            if near and _solve_branch(form, session, monitor).status == "converged":
                status, residual = "converged", form.largest_product()
            converged = status == "converged"
            if converged and form.objective is not None:
                sign = 1 if form.objective.is_minimizing() else -1
                rate = sign * form.factor(form.objective) * form.block.weight.value
                load_duals(model, lambda rows: session.duals(rows) / rate)
            reached = _classify(form, session, monitor) if converged else "none"
    except Stopped as stop:
        return MpecRun(stop.args[0], tuple(path), np.inf, "none", unfinished(stop).message)
    where = f"at a complementarity of {residual:.1e}" if residual < np.inf else "with no solution"
    message = f"the homotopy ended {where}, and the solver then said {path[-1].solver_status}"
    return MpecRun(status, tuple(path), residual, reached, "" if converged else message)


def _weigh(form: Reformulation, program: Program, *, again: bool = False) -> bool:
    """Bring the objective near 1 at the model's point, so that its scale changes nothing.

    `again`, at a homotopy's end, that is done only if it has become far too small to see.
    Returns whether the weight has changed.
    """
    _, gradient, curvature = objective_shape(form, program)
    slope = np.abs(gradient[np.isfinite(gradient)]).max(initial=0.0)
    size = max(slope, curvature)
    scaled = form.objective is not None and form.factor(form.objective) != 1
    if again:
        fits = scaled or size * form.block.weight.value > 0.1 * _WELL_SCALED[0]
    else:
        fits = scaled and size > _WELL_SCALED[0] and slope < _WELL_SCALED[1]
    if size and not fits:
        form.block.weight.set_value(1 / size)
    return bool(size and not fits)


def _follow(
    form: Reformulation, session: Ipopt, t: float, shrink: float, monitor: Monitor, path: list[Step]
) -> tuple[str, float]:
    """Take t towards 0, adding to `path`. A step that fails is taken back."""
    good: tuple[Floats, Iterate | None] = session.program.data().start, None
    residual, failures, size = np.inf, 0, 1 + np.abs(good[0]).max()
    cramped = False
    while True:
        outcome = _step(form, session, t, monitor)
        infeasible = outcome.status == "infeasible"
        here = form.largest_product() if outcome.solved else np.inf
        value = 0.0 if form.objective is None else value_or_nan(form.objective.expr)
        path.append(Step(t, value, here, outcome.message, monitor.elapsed))
        monitor.detail(f"parameter {t:.0e}, complementarity {here:.0e}")
        if session.last and (outcome.status == "converged" or "Acceptable" in outcome.message):
            good, residual, failures = (session.last.x, session.last), here, 0
            t *= shrink
        elif form.interior and outcome.solved and (cramped := cramped or infeasible):
            # A constraint such as "no flow here" holds only in the limit, so the path goes on from
            # the point that breaks it least.
            session.last, t = None, t * shrink**2
        else:
            session.program.load(good[0])
            session.last, failures = good[1], failures + 1
            t = _retreat(form, t, shrink, started=good[1] is not None)
        patience = _PENALTY_FAILURES if form.penalised and good[1] is None else _FAILURES
        ended = residual <= 2 * TOLERANCE or t <= 1e-2 * TOLERANCE or failures >= patience
        # The conditions may be met long before a margin on the inequalities has closed.
        if (ended and (failures or t <= TOLERANCE or not form.interior)) or monitor.stop_reason:
            break
    if np.abs(good[0]).max() > _DIVERGED * size:
        path[-1] = path[-1]._replace(solver_status=_DIVERGING)
        return "failed", residual
    if residual <= (_NEAR_ENOUGH if failures and not infeasible else 2 * TOLERANCE):
        return "converged", residual
    if outcome.status == "limit" and any(name.startswith("max_") for name in session.options):
        return monitor.stop_reason or "limit", residual
    stuck = infeasible or not failures
    return monitor.stop_reason or ("infeasible" if stuck else "failed"), residual


def _retreat(form: Reformulation, t: float, shrink: float, *, started: bool) -> float:
    """The parameter to try after a step has failed."""
    if form.penalised:
        # A penalty takes no feasible point away, and one that is too weak leaves no optimum.
        return t * (shrink if started else 1 / _STRONGER)
    # If nothing has worked yet, the first problem was too tight, or has no feasible point.
    return t * shrink if started else max(100 * t, 1e-2)


def _widened(margin: float, data: Data) -> Data:
    room = margin * (data.row_lower < data.row_upper)
    return data._replace(row_lower=data.row_lower - room, row_upper=data.row_upper + room)


def _classify(form: Reformulation, session: Ipopt, monitor: Monitor) -> str:
    """The kind of stationary point that the homotopy has ended at.

    Where both sides of a pair tend to 0, Ipopt stops well short of the point. So if it is not
    strongly stationary, its branch is solved again.
    """
    program = session.program
    reached = stationarity(form, program, monitor)
    if reached == "strong" or not form.pairs:
        return reached
    data = program.data()
    before = float(program.gradient(data.start, data.parameters)[0])
    outcome = _solve_branch(form, session, monitor)
    if outcome.status == "converged" and (outcome.objective or 0.0) <= before + 1e-6 * (
        1 + abs(before)
    ):
        again = stationarity(form, program, monitor)
        if KINDS.index(again) < KINDS.index(reached):
            return again
    program.load(data.start)
    return reached


def _solve_branch(form: Reformulation, session: Ipopt, monitor: Monitor) -> Outcome:
    """Solve with the smaller side of each pair held at 0, in place of the conditions."""
    program = session.program
    data, sides, free = program.data(), side_places(form, program), replaced_rows(form, program)
    upper = data.upper.copy()
    upper[sides[np.arange(len(sides)), data.start[sides].argmin(axis=1)]] = 0.0
    session.adjust = lambda data: data._replace(
        upper=np.maximum(upper, data.lower),
        row_lower=np.where(free, -np.inf, data.row_lower),
        row_upper=np.where(free, np.inf, data.row_upper),
    )
    session.defaults = {"max_iter": _STEP_ITERATIONS // 4, "mu_init": 1e-6, "bound_push": 1e-6}
    return session.solve(monitor, 1e-11)


def _step(form: Reformulation, session: Ipopt, t: float, monitor: Monitor) -> Outcome:
    form.block.t.set_value(t)
    session.adjust = partial(_widened, form.interior * min(_MARGIN * t, _MOST_MARGIN))
    barrier = float(np.clip(t, 1e-9, 1e-6))
    session.defaults = {"max_iter": _STEP_ITERATIONS, "mu_init": barrier, "mu_min": 1e-13}
    if session.last is None:
        session.defaults |= {"mu_init": 1e-4, "bound_push": 1e-4, "bound_frac": 1e-4}
    outcome: Outcome = session.solve(
        monitor, 1e-10 if form.penalised else float(np.clip(0.1 * t, 1e-10, 1e-6)), warm=True
    )
    return outcome
