"""Solving a model with equilibrium conditions that its user may have changed.

Nothing is assumed about the changes. A toll model's design is re-evaluated at the true equilibrium,
and the model's constraints and objective are read there. Where the changes are to the lower level
itself, the instance has nothing to say, and the answer is the model's own.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np
import pyomo.environ as pyo

from tollkit.core.arrays import Floats
from tollkit.core.errors import InputError, number
from tollkit.models.declarative import algebraic
from tollkit.models.declarative.changes import LOWER_LEVEL
from tollkit.models.declarative.logic import as_plain_rows, has_logic
from tollkit.models.flows import Flows
from tollkit.models.layout import (
    Layout,
    full_layout,
    restricted_layout,
)
from tollkit.models.logit.choice import LogitChoice
from tollkit.models.results.records import unstored_objective
from tollkit.models.toll_problem import TollProblem
from tollkit.solvers.backends import Outcome, backend
from tollkit.solvers.backends.translation import (
    bounds_of,
)
from tollkit.solvers.exact import columns as generation
from tollkit.solvers.exact.global_optimum import (
    branch_and_bound,
    derive_bounds,
    require_small,
    tighten_solution,
    trusted,
)
from tollkit.solvers.exact.mpec import METHODS, MpecRun, solve_mpec
from tollkit.solvers.exact.own_growth import broken, price_on_some_columns
from tollkit.solvers.exact.own_programs import AssignmentModelRun
from tollkit.solvers.exact.own_solutions import (
    FEASIBLE,
    RESTRICTED,
    changes_of,
    grows,
    pyomo_answer,
    worst_violation,
)
from tollkit.solvers.exact.regrowing import Regrowing
from tollkit.solvers.exact.second_best import describe, path_table
from tollkit.solvers.kernel.equilibrium import EquilibriumKernel
from tollkit.solvers.monitor import Monitor
from tollkit.solvers.run import OPTIMALITY_GAP, Answer, Settings
from tollkit.solvers.run import optimality_gap as distance
from tollkit.solvers.static.pricing import Pricing


def solve_conditions(
    name: str,
    run: AssignmentModelRun | TollModelRun,
    *,
    first: float | None = None,
    shrink: float | None = None,
    columns: str = "auto",
    solver_options: Mapping[str, object] | None = None,
) -> Answer:
    """The method that solves a model's equilibrium conditions by the homotopy `name`."""
    settings = {"first": first, "shrink": shrink, "solver_options": solver_options}
    follow: Callable[..., MpecRun] = partial(solve_mpec, method=name, solver=run.solver)
    follow = partial(follow, **settings)
    if not (grows(run.layout, columns) and run.can_grow):
        if not run.layout.complete:
            run.notes.add(RESTRICTED)
        return _as_it_stands(run, follow, far=first is None)
    if isinstance(run, TollModelRun):
        return price_on_some_columns(run, run.model, name, follow)
    # Under given tolls, the kernel knows the columns of the answer.
    problem, kernel = run.problem, EquilibriumKernel(run.problem.instance, threads=run.threads)
    kernel.solve(problem.tolls, monitor=run.monitor)
    with Regrowing(run.model) as source:
        wanted = generation.usual_columns(problem) | source.needed(priced=False)
        with source.on(restricted_layout(problem.instance, wanted)) as run.model:
            algebraic.write_flows(run.model, kernel.flows(), problem.tolls)
            answer = _as_it_stands(run, follow, far=False)
        if answer.solution:
            source.solution = Flows._from_arrays(problem.instance, answer.solution), problem.tolls
    return answer


def _as_it_stands(
    run: AssignmentModelRun | TollModelRun, follow: Callable[..., MpecRun], *, far: bool
) -> Answer:
    """Conditions with no equilibrium to start from need a path that starts `far` out."""
    if isinstance(run, TollModelRun):
        run.start()
    elif far:
        follow = partial(follow, first=1.0)
    path = follow(run.model, monitor=run.monitor)
    guarantee = "local" if path.stationarity == "strong" and run.layout.complete else "none"
    outcome = Outcome(path.status, guarantee, path.message, path.complementarity < math.inf)
    tables = {"path": path_table([path])} if path.path else {}
    if not outcome.solved or path.status in ("infeasible", "failed"):
        hint = "; it searches locally, and scip can give a proof" * (path.status == "infeasible")
        answer = Answer(path.status, details={"message": path.message + hint}, tables=tables)
        return run.or_start(answer) if isinstance(run, TollModelRun) else answer
    if run.changed:
        return pyomo_answer(run.model, run.changed, outcome, describe(path), tables)
    if isinstance(run, TollModelRun):
        return run.or_start(run.conclude(outcome, describe(path), tables))
    if run.own_objective:
        run.notes.add("objective is the equilibrium's Beckmann value, and yours is model_objective")
    solution = algebraic.read_flows(run.model)._to_arrays()
    return Answer(
        path.status, solution=solution, evaluations=1, details=describe(path), tables=tables
    )


nlp, relaxation, smoothing, fischer_burmeister, penalty = (
    partial(solve_conditions, name) for name in METHODS
)


class TollModelRun(Pricing):
    """A solve of a toll model. Its `problem` is widened to whatever rules the model now has."""

    def __init__(
        self, model: pyo.ConcreteModel, monitor: Monitor, **settings: Unpack[Settings]
    ) -> None:
        self.model, problem, changed = model, model.origin.problem, changes_of(model)
        assert isinstance(problem, TollProblem)
        self.layout: Layout = model.origin.layout
        bounds = [bounds_of(variable) for variable in model.design.values()]
        lower, upper = np.array(bounds, dtype=float).T
        if np.isinf(lower).any():
            raise InputError("every design variable needs a lower bound")
        space = problem.space
        self.changed = [name for name in changed if name in LOWER_LEVEL]
        wider: dict[str, object] = {"limits": ()} if "limits" in changed else {}
        wider |= {"budget": math.inf} if "budget" in changed else {}
        unboothed = any(name.startswith("booth") for name in changed)
        least = np.minimum(space.lower, 0) if space.selects else space.lower
        most = np.maximum(space.upper, 0) if space.selects else space.upper
        if unboothed or (lower < least).any() or (upper > most).any():
            if problem.controls:
                raise InputError("widen the variables' bounds in the problem, which has controls")
            wider |= {
                "min_toll": np.minimum(lower, space.lower),
                "max_toll": np.maximum(upper, space.upper),
            }
        # Steps count from the lower bound, and the model's own constraints keep them in any case.
        if {"steps", "toll_steps"} & set(changed) or "min_toll" in wider:
            if problem._built_in_controls:
                raise InputError("change the steps of projects in the problem, not in its model")
            wider["step"] = 0.0
        if unboothed:
            wider["booths"] = len(space)
        self._booths_hold = not {"booth", "booth_floor", "booth_ceiling"} & set(changed)
        maximize = not self._objective().is_minimizing()
        if "objective" in changed:
            wider["objective"] = unstored_objective("model", maximize=maximize)
            wider |= {"cost_weight": 0.0} if problem._built_in_controls else {}
        super().__init__(problem.replace(**wider) if wider else problem, monitor, **settings)
        rules = {"max_toll": "bounds", "booths": "booths", "limits": "limits", "budget": "budget"}
        rules |= {"step": "steps"} if space.stepped.any() else {}
        if eased := [rule for key, rule in rules.items() if key in wider]:
            self.notes.add(
                f"the model has changed the problem's {', '.join(eased)}; the result and verify "
                "go by the model's"
            )
        whole = self.problem.space.selects or self.problem.space.stepped.any()
        self.can_grow = problem._routing.wardrop and not (self.changed or whole)
        self._start: Answer | None = None
        self._start_values: list[tuple[pyo.Var, float | None]] = []

    def complete(self, answer: Answer) -> Answer:
        """The system optimum bounds a run that was stopped with no design as well."""
        if answer.status in ("limit", "interrupted") and answer.design is None and not self.changed:
            known = [b for b in (answer.bound, self.baselines.bound) if b is not None]
            bound = (min if self.problem.objective.maximize else max)(known, default=None)
            answer = replace(answer, bound=bound)
        return super().complete(answer)

    @contextmanager
    def on_all_columns(self) -> Iterator[None]:
        """A bound on a restricted model would say nothing of the routes that it lacks."""
        if self.layout.complete or self.changed:
            yield
            return
        require_small(self.problem)
        given = self.model
        with Regrowing(given) as source:
            try:
                with source.on(full_layout(self.problem.instance)) as self.model:
                    yield
                    source.solution = (
                        algebraic.read_flows(self.model),
                        algebraic.tolls_of(self.model),
                    )
            finally:
                self.model = given

    def start(self) -> None:
        """Start the model at the instance's equilibrium, and keep that if it is a solution."""
        _ = self.baselines.bound
        if self.changed:
            self.load_equilibrium(self.allowed(algebraic.values(self.model.design)))
            return
        answer = self.conclude(Outcome("limit", "none", "", True), {}, {})
        variables = self.model.component_data_objects(pyo.Var)
        self._start_values = [(variable, variable.value) for variable in variables]
        whole = all(v.is_continuous() or x is None or x % 1 == 0 for v, x in self._start_values)
        known = all(x is not None for _, x in self._start_values)
        self._start = answer if answer.status != "failed" and whole and known else None

    def or_start(self, answer: Answer) -> Answer:
        """`answer`, unless the design that the model started from is better."""
        start, sign = self._start, 1 if self._objective().is_minimizing() else -1
        if start is None or start.objective is None:
            return answer
        if answer.objective is not None and answer.status != "failed":
            loss = sign * (answer.objective - start.objective)
            if loss <= FEASIBLE * abs(start.objective):
                return answer
        for variable, value in self._start_values:
            variable.set_value(value, skip_validation=True)
        self.notes.add("no design was found that beats the model's starting one, which is returned")
        status = "failed" if answer.status == "infeasible" else answer.status
        details, tables = {**answer.details, **start.details}, answer.tables
        return replace(start, status=status, bound=answer.bound, details=details, tables=tables)

    def load_equilibrium(self, design: Floats) -> None:
        """Put `design`, and the true equilibrium under it, into the model."""
        tolls, kernel = self.problem.tolls(design), self.equilibrium(design)
        self.evaluations += 1
        algebraic.set_values(self.model.design, design)
        algebraic.write_flows(self.model, kernel.flows(), tolls)

    def conclude(
        self, outcome: Outcome, details: dict[str, Any], tables: Mapping[str, Any]
    ) -> Answer:
        """Read the model's objective and constraints at the true equilibrium under its design."""
        claimed = pyo.value(self._objective().expr, exception=False)
        design = self.problem.space.nearest(algebraic.values(self.model.design) * self._built())
        design = self.allowed(design)
        self.load_equilibrium(design)
        value = pyo.value(self._objective().expr, exception=False)
        excess, name = worst_violation(self.model, equilibrium=True)
        details = {**details, "constraint_violation": excess}
        if excess > FEASIBLE:
            details["message"] = broken(name, excess)
            return Answer("failed", design, objective=value, details=details, tables=tables)
        agree = None not in (value, claimed) and distance(value, claimed) <= 10 * FEASIBLE
        guarantee = outcome.guarantee if agree else "none"
        return Answer(
            outcome.status,
            design,
            guarantee=guarantee,
            bound=outcome.bound,
            objective=value,
            details=details,
            tables=tables,
        )

    def _built(self) -> Floats | float:
        """0 for each variable whose booth is absent and so holds it at 0, and otherwise 1."""
        booth = self.model.component("booth")
        if booth is None or not self._booths_hold:
            return 1.0
        return np.rint(algebraic.values(booth))

    def _objective(self) -> Any:
        objectives = list(self.model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) != 1:
            raise InputError(
                f"a toll model needs one active objective, and this has {len(objectives)}"
            )
        return objectives[0]


def solve_globally(
    run: TollModelRun,
    *,
    optimality_gap: float = OPTIMALITY_GAP,
    columns: str = "all",
    solver_options: Mapping[str, object] | None = None,
) -> Answer:
    """Branch and bound, with bounds derived from the data and afterwards taken off again."""
    backend(run.solver).require()
    if isinstance(run.problem._routing, LogitChoice):
        raise InputError(f"method 'global' has no bounds for {run.problem.routing} routing")
    goal = number("optimality_gap", optimality_gap, above=True)
    if generation.column_start(run.problem.instance, columns, math.inf) != "all":
        run.notes.add(f"a proof needs every column, so columns={columns!r} was not used")
    with run.on_all_columns(), ExitStack() as stack:
        return _prove(run, goal, solver_options, stack)


def _prove(
    run: TollModelRun, goal: float, options: Mapping[str, object] | None, stack: ExitStack
) -> Answer:
    model = run.model
    if not has_logic(model):
        run.start()
    with algebraic.bounds_restored(model):
        # The bounds follow from the instance's own equilibrium, so they hold for no other.
        if not run.changed:
            _ = run.baselines.bound
            derive_bounds(model)
        stack.enter_context(as_plain_rows(model))
        outcome = branch_and_bound(model, goal, options, run.monitor, None, run.solver)
    outcome, details = trusted(outcome, model.origin.problem), {"solver_status": outcome.message}
    if not outcome.solved:
        message = {"message": f"the solver ended with: {outcome.message}"}
        return run.or_start(Answer(outcome.status, bound=outcome.bound, details=message))
    tighten_solution(model, run.monitor)
    if run.changed:
        return pyomo_answer(model, run.changed, outcome, details, {})
    answer = run.or_start(run.conclude(outcome, details, {}))
    assert answer.objective is not None
    closed = answer.bound is not None and distance(answer.objective, answer.bound) <= goal
    return replace(answer, guarantee="global" if closed else "none")
