"""Any of Pyomo's solvers as a back end.

A tiny program shows what one can do. A nonlinear solver is given each model as it is. A linear one
is given a convex program by tangents, as HiGHS is.
"""

from __future__ import annotations

import inspect
import io
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.typing import ArrayLike
from pyomo.common.log import LoggingIntercept
from pyomo.core.expr import LinearExpression
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from tollkit.core.arrays import Floats
from tollkit.core.errors import InputError
from tollkit.core.stopping import Stopped, paced
from tollkit.solvers.backends import Backend, Outcome, Program, Session, unfinished
from tollkit.solvers.backends.factory import register_solvers
from tollkit.solvers.backends.held import HeldProgram
from tollkit.solvers.backends.highs import Highs
from tollkit.solvers.backends.ipopt import Ipopt, Iterate
from tollkit.solvers.backends.linear import TIGHT, with_options
from tollkit.solvers.backends.program import Data
from tollkit.solvers.backends.streams import output_to
from tollkit.solvers.backends.translation import active_parts
from tollkit.solvers.backends.waiting import watched
from tollkit.solvers.monitor import Monitor

# Programs that Pyomo reaches through AMPL's interface, without a name of its own for them.
_AMPL = ("bonmin", "couenne", "knitroampl", "conopt", "snopt", "minos", "path", "pathampl")
# The solvers whose bound on a nonconvex program is a proof.
_GLOBAL = ("baron", "couenne", "scip", "maingo", "gurobi")
_TIGHT: dict[str, Mapping[str, object]] = {
    "highs": {**TIGHT, "mip_rel_gap": 1e-9},
    "gurobi": {"FeasibilityTol": 1e-9, "OptimalityTol": 1e-9, "MIPGap": 1e-6},
}
_LIMITS = ("maxTimeLimit", "maxIterations", "maxEvaluations", "minStepLength", "feasible", "other")
_STATUS = {
    **dict.fromkeys(("optimal", "globallyOptimal", "locallyOptimal"), "converged"),
    **dict.fromkeys((*_LIMITS, "minFunctionValue", "resourceInterrupt"), "limit"),
    **{"infeasible": "infeasible", "userInterrupt": "interrupted"},
}


def knows(name: str) -> bool:
    register_solvers()
    return name in pyo.SolverFactory or name in _AMPL


@cache
def named(label: str, name: str) -> Backend | None:
    if not knows(name):
        return None
    with _quietly():
        try:
            there = bool(pyo.SolverFactory(name).available(exception_flag=False))
        except Exception:
            there = False
    return _backend_of(_Solver(label, name, None)) if there else None


def given(solver: Any) -> Backend:
    """The back end of a solver that `pyomo.environ.SolverFactory` made."""
    takes = inspect.signature(solver.solve).parameters if hasattr(solver, "solve") else {}
    open_ended = any(p.kind is p.VAR_KEYWORD for p in takes.values())
    if not (open_ended or "load_solutions" in takes) or not hasattr(solver, "options"):
        raise InputError(
            "a solver is a name, one that pyomo.environ.SolverFactory made, or one of CVXPY's, "
            f"and not {solver!r:.60}"
        )
    kinds = (kind.__name__ for kind in type(solver).__mro__ if "Legacy" not in kind.__name__)
    name = str(getattr(solver, "name", None) or next(kinds))
    if not solver.available(exception_flag=False):
        raise InputError(f"solver {name} is not installed, or has no licence")
    return _backend_of(_Solver(f"pyomo:{name}", name, solver))


@contextmanager
def _quietly() -> Iterator[None]:
    with LoggingIntercept(io.StringIO(), "pyomo"), output_to(None):
        yield


@dataclass(frozen=True)
class _Solver:
    """One of Pyomo's, under our `label`: the user's `own` object, or else a new one by `name`."""

    label: str
    name: str
    own: Any

    def solve(self, model: pyo.Block, monitor: Monitor, options: Mapping[str, object]) -> Outcome:
        """Leave any solution in `model`. A converged one is said to be local."""
        solver = pyo.SolverFactory(self.name) if self.own is None else self.own
        tight = next((own for family, own in _TIGHT.items() if family in self.name.lower()), {})
        settings: dict[str, object] = {"options": {**tight, **dict(solver.options), **options}}
        if options and "highs" in self.name.lower():
            # Pyomo passes over the options that HiGHS refuses.
            with_options(options)
        if math.isfinite(monitor.remaining):
            settings["timelimit"] = max(math.ceil(monitor.remaining), 1)

        def call() -> Any:
            if isinstance(solver, PersistentSolver):
                solver.set_instance(model)
                settings["save_results"] = True
            return solver.solve(model, load_solutions=False, **settings)

        try:
            results = watched(call, monitor)
        except Stopped as stop:
            return unfinished(stop)
        except Exception as error:
            # Each solver has errors of its own, as for an option, a licence or a size.
            said = str(error) or f"{type(error).__name__}, as when its licence is too small"
            raise InputError(
                f"solver {self.label} refuses the model or an option: {said}"
            ) from None
        return _outcome(model, results, monitor)


def _outcome(model: pyo.Block, results: Any, monitor: Monitor) -> Outcome:
    ending = str(results.solver.termination_condition)
    status = _STATUS.get(ending, "failed")
    status = (monitor.stop_reason or status) if status == "limit" else status
    solved = status in ("converged", "limit", "interrupted") and len(results.solution) > 0
    goal, value = next(model.component_data_objects(pyo.Objective, active=True), None), None
    if solved:
        results.solver.status = pyo.SolverStatus.ok
        model.solutions.load_from(results)
        model.solutions.clear()
        value = None if goal is None else pyo.value(goal.expr, exception=False)
    elif status == "converged":
        status, ending = "failed", f"{ending}, with no solution"
    sense = "lower_bound" if goal is None or goal.is_minimizing() else "upper_bound"
    bound = getattr(results.problem[0], sense, None) if len(results.problem) else None
    known = isinstance(bound, float | int) and math.isfinite(bound) and status != "failed"
    guarantee = "local" if status in ("converged", "infeasible") else "none"
    return Outcome(status, guarantee, ending, solved, value, bound if known else None)


def _backend_of(solver: _Solver) -> Backend:
    with _quietly():
        duals = _gives_duals(solver)
    if duals is None:
        found = Backend.of(
            solver.label, "pyomo", Highs, programs=("convex", "matrix"), integers=True
        )
        session = partial(Highs, solver=solver.label)
        return replace(found, _session=session, _matrix=partial(_Program, solver))
    proves = any(family in solver.name.lower() for family in _GLOBAL)
    programs: tuple[Program, ...] = ("convex", "homotopy", "matrix", "global")
    found = Backend.of(solver.label, "pyomo", Session, programs=programs[: 3 + proves], duals=duals)
    found = replace(found, integers=proves, _session=partial(_Direct, solver, duals, proves))
    return replace(found, _steps=partial(_Steps, solver, duals), _matrix=partial(_Program, solver))


def _gives_duals(solver: _Solver) -> bool | None:
    """Whether the solver has duals for a nonlinear program, or None if it cannot solve one."""
    for wanted in (True, False):
        trial = pyo.ConcreteModel()
        trial.x = pyo.Var(bounds=(0, 4), initialize=2)
        trial.goal = pyo.Objective(expr=pyo.exp(trial.x))
        trial.row = pyo.Constraint(expr=2 * trial.x >= 2)
        with _importing_duals(trial, wanted) as duals, suppress(InputError, RuntimeError):
            if solver.solve(trial, Monitor(), {}).solved:
                return trial.row in duals
    return None


@contextmanager
def _importing_duals(model: pyo.Block, wanted: bool) -> Iterator[Mapping[object, float]]:
    """The duals that a solve inside gives. The user's own suffix is set aside meanwhile."""
    own = model.component("dual")
    model.del_component("dual")
    duals = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    if wanted:
        model.dual = duals
    try:
        yield duals
    finally:
        model.del_component("dual")
        if own is not None:
            model.dual = own


class _Direct(Session):
    """A nonlinear solver, which is given the model as it is."""

    def __init__(
        self,
        solver: _Solver,
        has_duals: bool,
        proves: bool,
        model: pyo.Block,
        options: Mapping[str, object],
        threads: int | None,
    ) -> None:
        super().__init__(model, options, threads)
        self._solver, self._has_duals, self._proves = solver, has_duals, proves
        self._duals: Mapping[object, float] = {}

    def solve(self, monitor: Monitor, tolerance: float, *, warm: bool = False) -> Outcome:
        active_parts(self.model)
        free = (v for v in self.model.component_data_objects(pyo.Var) if not v.fixed)
        whole = next((v for v in free if not v.is_continuous()), None)
        if whole is not None and not self._proves and "bonmin" not in self._solver.name:
            raise InputError(f"solver {self._solver.label} is not known to keep {whole.name} whole")
        with _importing_duals(self.model, self._has_duals and whole is None) as self._duals:
            outcome = self._solver.solve(self.model, monitor, self.options)
        if not self._proves:
            return replace(outcome, bound=None)
        closed = outcome.status == "infeasible" or (
            outcome.status == "converged" and outcome.bound is not None
        )
        return replace(outcome, guarantee="global" if closed else outcome.guarantee)

    def duals(self, constraints: Sequence[object]) -> Floats:
        return np.array([0.0 if row is None else self._duals.get(row, 0.0) for row in constraints])


class _Steps(Ipopt):
    """A nonlinear solver in Ipopt's place in a homotopy."""

    def __init__(
        self,
        solver: _Solver,
        has_duals: bool,
        model: pyo.Block,
        options: Mapping[str, object],
        threads: int | None,
    ) -> None:
        self.name, self._solver, self._has_duals = solver.label, solver, has_duals
        super().__init__(model, options, threads)

    def _run(
        self, data: Data, start: Iterate, options: dict[str, object], monitor: Monitor
    ) -> tuple[Iterate, float, str]:
        program, own = self.program, self.program.data()
        program.load(start.x)
        free = np.flatnonzero(np.isinf(data.row_lower) & np.isinf(data.row_upper))
        lowered = {i: program.variables[i].upper for i in np.flatnonzero(data.upper < own.upper)}
        try:
            for i in free:
                program.constraints[i].deactivate()
            for i in lowered:
                program.variables[i].setub(float(data.upper[i] / program.factor[i]))
            with _importing_duals(self.model, self._has_duals) as duals:
                outcome = self._solver.solve(self.model, monitor, self.options)
        finally:
            for i in free:
                program.constraints[i].activate()
            for i, upper in lowered.items():
                program.variables[i].setub(upper)
        if not outcome.solved and monitor.stop_reason:
            raise Stopped(monitor.stop_reason)
        self._statuses[outcome.message] = outcome.status
        x, rates = program.data().start, np.array([duals.get(r, 0.0) for r in program.constraints])
        multipliers = -rates * program.objective_factor / program.row_factor
        value = float(program.gradient(x, data.parameters)[0])
        return Iterate(x, multipliers, 0 * x), value, outcome.message


class _Program(HeldProgram):
    def __init__(
        self,
        solver: _Solver,
        cost: Floats,
        lower: ArrayLike,
        upper: ArrayLike,
        options: Mapping[str, object],
    ) -> None:
        super().__init__(cost, lower, upper, options)
        self._solver = solver

    def solve(self, monitor: Monitor) -> Outcome:
        try:
            model, x, rows = self._as_model()
        except Stopped as stop:
            return unfinished(stop)
        with _importing_duals(model, not self.integer.any()) as duals:
            outcome = self._solver.solve(model, monitor, self.options)
        if outcome.solved:
            self.x = np.clip([own.value or 0.0 for own in x], *self.bounds)
            self.row_duals = np.array(
                [duals.get(rows[i], 0.0) if i in rows else 0.0 for i in range(self.rows.shape[0])]
            )
        exact = outcome.status == "converged" and not self.integer.any()
        guarantee = outcome.guarantee.replace("local", "global")
        return replace(
            outcome, guarantee=guarantee, bound=outcome.objective if exact else outcome.bound
        )

    def _as_model(self) -> tuple[pyo.ConcreteModel, list[pyo.Var], pyo.Constraint]:
        def finite(ends: Floats) -> list[list[float | None]]:
            return list(np.where(np.isfinite(ends), ends, np.array(None)).T.tolist())

        model, matrix = pyo.ConcreteModel(), self.rows
        model.x, model.rows = pyo.Var(range(len(self.cost))), pyo.Constraint(pyo.Any)
        x, columns, data = list(model.x.values()), matrix.indices.tolist(), matrix.data.tolist()
        for variable, bounds, whole in paced(
            zip(x, finite(self.bounds), self.integer, strict=True)
        ):
            variable.bounds, variable.domain = bounds, pyo.Integers if whole else pyo.Reals
        model.goal = pyo.Objective(
            expr=LinearExpression(linear_coefs=self.cost.tolist(), linear_vars=x)
        )
        for i, (lower, upper) in paced(enumerate(finite(self.row_bounds))):
            a, b = matrix.indptr[i : i + 2]
            # A row with no terms can still be infeasible, so it is given one that is 0.
            terms = [x[j] for j in columns[a:b]] or x[:1]
            body = LinearExpression(linear_coefs=data[a:b] or [0.0], linear_vars=terms)
            if (lower, upper) != (None, None):
                model.rows[i] = body == upper if lower == upper else (lower, body, upper)
        return model, x, model.rows
