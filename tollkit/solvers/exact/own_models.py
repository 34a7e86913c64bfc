"""Solving a model that `formulate` gave out, and that its user may have changed.

Nothing is assumed about the changes. A toll model's design is re-evaluated at the true equilibrium,
and the model's constraints and objective are read there. An assignment model's flows are certified
as an equilibrium under the tolls that its duals imply. Where the changes are to the lower level
itself, the instance has nothing to say, and the answer is the model's own.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np
import pyomo.environ as pyo

from tollkit.core.arrays import Floats
from tollkit.core.errors import InputError, number
from tollkit.models.assignment import Assignment
from tollkit.models.declarative import algebraic
from tollkit.models.declarative.changes import LOWER_LEVEL, changed_components
from tollkit.models.declarative.origin import TollkitModel
from tollkit.models.results.records import unstored_objective
from tollkit.models.toll_problem import TollProblem
from tollkit.solvers.backends import Outcome, backend
from tollkit.solvers.backends.translation import bounds_of, refuse_unknown_components
from tollkit.solvers.exact.assignment import Solved, as_answer, solve_to_gap
from tollkit.solvers.exact.global_optimum import (
    branch_and_bound,
    derive_bounds,
    tighten_solution,
    trusted,
)
from tollkit.solvers.exact.handles import AlgebraicHandle, ConvexHandle, Handle
from tollkit.solvers.exact.mpec import METHODS, solve_mpec
from tollkit.solvers.exact.own_solutions import (
    FEASIBLE,
    pyomo_answer,
    uncertified_answer,
    worst_violation,
)
from tollkit.solvers.exact.second_best import describe, path_table
from tollkit.solvers.monitor import Monitor
from tollkit.solvers.run import OPTIMALITY_GAP, Answer, Settings
from tollkit.solvers.run import optimality_gap as distance
from tollkit.solvers.static.assignment import Assigning
from tollkit.solvers.static.certificate import followed_time
from tollkit.solvers.static.pricing import Pricing

# The share of the trips under which a link counts as empty, and of a link's cost that counts as 0.
_NOISE = 1e-7
# Flows that miss the equilibrium under their implied tolls by more than this are not one.
_IMPLIED_GAP = 1e-3


class AssignmentModelRun(Assigning):
    """A solve of an assignment model. Its `problem` is the one that the model came from."""

    def __init__(self, model: Any, monitor: Monitor, **settings: Unpack[Settings]) -> None:
        self.model = model
        pyomo = isinstance(model, pyo.Block)
        changed = _changes(model) if pyomo else model._changes()
        self.changed = [name for name in changed if name in LOWER_LEVEL]
        self.own_objective = "objective" in changed
        given = model.origin.problem if pyomo else model._problem
        tolls = algebraic.values(model.toll) if pyomo else model.toll.value
        problem = Assignment(
            given.instance,
            None if given.system_optimum else tolls,
            system_optimum=given.system_optimum,
            capacities=given.capacities,
        )
        super().__init__(problem, monitor, **settings)


def _changes(model: TollkitModel) -> list[str]:
    refuse_unknown_components(model)
    read = ("commodity_flow", "flow", "demand", "time", "toll")
    for name in (*read, "design") if isinstance(model.origin.problem, TollProblem) else read:
        if model.component(name) is None:
            raise InputError(f"the model has no component {name}, from which the answer is read")
    return changed_components(model)


def solve_program(
    run: AssignmentModelRun, *, solver_options: Mapping[str, object] | None = None
) -> Answer:
    """Solve the model as it stands."""
    kind = AlgebraicHandle if isinstance(run.model, pyo.Block) else ConvexHandle
    handle, problem = kind(run.model, run.solver, solver_options, run.threads), run.problem
    if run.changed:
        return _solve_changed_program(run, handle)
    solved = solve_to_gap(handle, problem, problem.tolls, run.gap, run.monitor, changed=True)
    answer = as_answer(solved, run.gap, {"notes": sorted(handle.notes)}, {})
    if solved.flows is None:
        return answer
    value, audit = handle.objective_value(), run.audit(problem, answer.solution)
    assert audit.objective is not None
    if audit.certificate.worst <= run.gap and distance(value, audit.objective) <= run.gap:
        return answer
    solution = solved.flows._to_arrays() | {"implied_toll": _implied_tolls(handle, problem, solved)}
    if solved.outcome.status == "converged" and not run.audit(problem, solution).certificate.holds(
        max(run.gap, _IMPLIED_GAP)
    ):
        # No tolls on links explain the flows, as where the trips themselves are constrained.
        run.changed = ["objective or constraints"]
        return _own_program(run, handle, solved.outcome)
    details = {name: value for name, value in answer.details.items() if name != "message"}
    outcome = solved.outcome
    notes = "the flows are certified as an equilibrium under the links' implied_toll"
    proved = outcome.guarantee == "global"
    return Answer(
        outcome.status,
        solution=solution,
        guarantee=outcome.guarantee,
        objective=value,
        bound=(value if outcome.bound is None else outcome.bound) if proved else None,
        evaluations=1,
        details={**details, "notes": [*answer.details["notes"], notes]},
    )


def _solve_changed_program(run: AssignmentModelRun, handle: Handle) -> Answer:
    if "time" in run.changed and not run.own_objective:
        raise InputError(
            "the model's time was changed, but the objective does not use it: the "
            "equilibrium minimises beckmann, the integral of time. Change that too, or formulate "
            "with form='complementarity'"
        )
    outcome = handle.solve(run.monitor, 1e-3 * run.gap)
    if not outcome.solved or outcome.status in ("infeasible", "failed"):
        return as_answer(Solved(outcome, None, None), run.gap, {}, {})
    return _own_program(run, handle, outcome)


def _own_program(run: AssignmentModelRun, handle: Handle, outcome: Outcome) -> Answer:
    model, instance = run.model, run.problem.instance
    if isinstance(handle, AlgebraicHandle):
        return pyomo_answer(model, run.changed, outcome, {"solver_status": outcome.message}, {})
    flow = np.maximum(model.flow.value, 0.0)
    excess = max((float(np.max(row.violation())) for row in model.constraints), default=0.0)
    state = (handle.flows(), instance.network.time(flow), run.problem.tolls)
    reached = replace(outcome, objective=handle.objective_value())
    return uncertified_answer(instance, state, run.changed, reached, (excess, "a constraint"), flow)


def _implied_tolls(handle: Handle, problem: Assignment, solved: Solved) -> Floats:
    """The model's price of flow on each link, less the cost that travellers already follow."""
    assert solved.flows is not None
    instance, flow = problem.instance, solved.flows.link
    cost = followed_time(instance, flow, problem.system_optimum) + instance.fixed_cost
    if len(instance.classes) == 1:
        cost = cost + problem.tolls / instance.values_of_time[0]
    price = handle.link_prices()
    price[np.abs(price) < _NOISE * handle.layout.units[1]] = 0.0
    # An empty link's price is not unique, and raising it breaks no equilibrium.
    return np.where(flow < _NOISE * flow.max(), np.maximum(price - cost, 0.0), price - cost)


def solve_conditions(
    name: str,
    run: AssignmentModelRun | TollModelRun,
    *,
    first: float | None = None,
    shrink: float | None = None,
    solver_options: Mapping[str, object] | None = None,
) -> Answer:
    """The method that solves a model's equilibrium conditions by the homotopy `name`."""
    if isinstance(run, TollModelRun):
        run.start()
    elif first is None:
        # No equilibrium is given to start from, so the path starts far out.
        first = 1.0
    path = solve_mpec(
        run.model,
        name,
        run.solver,
        first=first,
        shrink=shrink,
        solver_options=solver_options,
        monitor=run.monitor,
    )
    guarantee = "local" if path.stationarity == "strong" else "none"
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
        self.model, problem, changed = model, model.origin.problem, _changes(model)
        bounds = [bounds_of(variable) for variable in model.design.values()]
        lower, upper = np.array(bounds, dtype=float).T
        if np.isinf(lower).any():
            raise InputError("every design variable needs a lower bound")
        space = problem.space
        self.changed = [name for name in changed if name in LOWER_LEVEL]
        wider: dict[str, object] = {"limits": ()} if "limits" in changed else {}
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
            wider["step"] = 0.0
        if unboothed:
            wider["booths"] = len(space)
        self._booths_hold = not {"booth", "booth_floor", "booth_ceiling"} & set(changed)
        super().__init__(problem.replace(**wider) if wider else problem, monitor, **settings)
        self._is_own_objective = "objective" in changed
        self._start: Answer | None = None
        self._start_values: list[tuple[pyo.Var, float | None]] = []

    def complete(self, answer: Answer) -> Answer:
        if self._is_own_objective:
            own = unstored_objective("model", maximize=not self._objective().is_minimizing())
            self.problem = self.problem.replace(objective=own)
        return super().complete(answer)

    def start(self) -> None:
        """Start the model at the instance's equilibrium, and keep that if it is a solution."""
        if self.changed:
            self.load_equilibrium(algebraic.values(self.model.design))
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
        self.load_equilibrium(design)
        value = pyo.value(self._objective().expr, exception=False)
        excess, name = worst_violation(self.model, equilibrium=True)
        details = {**details, "constraint_violation": excess}
        if excess > FEASIBLE:
            details["message"] = (
                f"the true equilibrium under these tolls breaks {name} by a share of {excess:.1e}"
            )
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
    solver_options: Mapping[str, object] | None = None,
) -> Answer:
    """Branch and bound, with bounds derived from the data and afterwards taken off again."""
    backend(run.solver).require()
    model, goal = run.model, number("optimality_gap", optimality_gap, above=True)
    run.start()
    with algebraic.bounds_restored(model):
        # The bounds follow from the instance's own equilibrium, so they hold for no other.
        if not run.changed:
            derive_bounds(model)
        outcome = branch_and_bound(model, goal, solver_options, run.monitor, None, run.solver)
    outcome, details = trusted(outcome, model.origin.problem), {"solver_status": outcome.message}
    if not outcome.solved:
        message = {"message": f"SCIP ended with: {outcome.message}"}
        return run.or_start(Answer(outcome.status, bound=outcome.bound, details=message))
    tighten_solution(model, run.monitor)
    if run.changed:
        return pyomo_answer(model, run.changed, outcome, details, {})
    answer = run.or_start(run.conclude(outcome, details, {}))
    assert answer.objective is not None
    closed = answer.bound is not None and distance(answer.objective, answer.bound) <= goal
    return replace(answer, guarantee="global" if closed else "none")
