"""Solving a model that `formulate` gave out, and that its user may have changed.

Nothing is assumed about the changes. A toll model's design is re-evaluated at the true equilibrium,
and the model's constraints and objective are read there. An assignment model's flows are certified
as an equilibrium under the tolls that its duals imply.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from tollkit.instances.arrays import Floats
from tollkit.instances.errors import InputError, number
from tollkit.models.declarative import algebraic
from tollkit.models.problems import Assignment
from tollkit.models.records import unstored_objective
from tollkit.solvers.assignment import Assigning
from tollkit.solvers.backends import Outcome, backend
from tollkit.solvers.backends.translation import bounds_of, scaling
from tollkit.solvers.certificate import followed_time
from tollkit.solvers.exact.assignment import Solved, as_answer, solve_to_gap
from tollkit.solvers.exact.global_optimum import (
    OPTIMALITY_GAP,
    branch_and_bound,
    derive_bounds,
    design_of,
    tighten_solution,
)
from tollkit.solvers.exact.handles import AlgebraicHandle, ConvexHandle, Handle
from tollkit.solvers.exact.mpec import solve_mpec
from tollkit.solvers.exact.second_best import describe, path_table
from tollkit.solvers.monitor import Monitor
from tollkit.solvers.pricing import Pricing, objective_value
from tollkit.solvers.run import Answer
from tollkit.solvers.run import optimality_gap as distance

# By how much, relatively, the true equilibrium may break a constraint that the model's solution
# kept.
_FEASIBLE = 1e-6
# The share of the trips under which a link counts as empty, and of a link's cost that counts as 0.
_NOISE = 1e-7


class AssignmentModelRun(Assigning):
    """A solve of an assignment model. Its `problem` is the one that the model came from."""

    def __init__(self, model: Any, monitor: Monitor, **settings: Any) -> None:
        self.model = model
        pyomo = hasattr(model, "origin")
        given = model.origin.problem if pyomo else model._problem
        tolls = algebraic.values(model.toll) if pyomo else model.toll.value
        problem = Assignment(
            given.instance,
            None if given.system_optimum else tolls,
            system_optimum=given.system_optimum,
            capacities=given.capacities,
        )
        super().__init__(problem, monitor, **settings)


def solve_program(
    run: AssignmentModelRun, *, solver_options: Mapping[str, Any] | None = None
) -> Answer:
    """Solve the model as it stands."""
    kind = AlgebraicHandle if hasattr(run.model, "origin") else ConvexHandle
    handle, problem = kind(run.model, run.solver, solver_options, run.threads), run.problem
    solved = solve_to_gap(handle, problem, problem.tolls, run.gap, run.monitor)
    answer = as_answer(solved, run.gap, {"notes": sorted(handle.notes)}, {})
    if solved.flows is None:
        return answer
    value, audit = handle.objective_value(), run.audit(problem, answer.solution)
    assert audit.objective is not None
    if audit.certificate.holds(run.gap) and distance(value, audit.objective) <= run.gap:
        return answer
    solution = solved.flows._to_arrays() | {"implied_toll": _implied_tolls(handle, problem, solved)}
    outcome, notes = (
        solved.outcome,
        "the flows are certified as an equilibrium under the links' implied_toll",
    )
    proved = outcome.guarantee == "global"
    return Answer(
        outcome.status,
        solution=solution,
        guarantee=outcome.guarantee,
        objective=value,
        bound=(value if outcome.bound is None else outcome.bound) if proved else None,
        evaluations=1,
        details={**answer.details, "notes": [*answer.details["notes"], notes]},
    )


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


def complementarity_method(name: str) -> Any:
    """The method that solves a model's equilibrium conditions by the homotopy `name`."""

    def method(
        run: Any,
        *,
        first: float | None = None,
        shrink: float | None = None,
        solver_options: Mapping[str, Any] | None = None,
    ) -> Answer:
        settings: dict[str, Any] = {
            "first": first,
            "shrink": shrink,
            "solver_options": solver_options,
        }
        tolled = isinstance(run, TollModelRun)
        if tolled:
            run.load_equilibrium(algebraic.values(run.model.design))
        elif first is None:
            # No equilibrium is given to start from, so the path starts far out.
            settings["first"] = 1.0
        path = solve_mpec(run.model, name, run.solver, monitor=run.monitor, **settings)
        guarantee = "local" if path.stationarity == "strong" else "none"
        outcome = Outcome(
            path.status,
            guarantee,
            path.path[-1].solver_status,
            path.status not in ("infeasible", "failed"),
        )
        tables = {"path": path_table([path])}
        if not outcome.solved:
            message = (
                f"Ipopt ended with {outcome.message}; it searches locally, and scip can give "
                "a proof"
            )
            return Answer(path.status, details={"message": message}, tables=tables)
        if tolled:
            return run.conclude(outcome, describe(path), tables)
        solution = algebraic.read_flows(run.model)._to_arrays()
        return Answer(
            path.status, solution=solution, evaluations=1, details=describe(path), tables=tables
        )

    return method


nlp, relaxation, smoothing = map(complementarity_method, ("nlp", "relaxation", "smoothing"))
fischer_burmeister, penalty = map(complementarity_method, ("fischer-burmeister", "penalty"))


class TollModelRun(Pricing):
    """A solve of a toll model. Its `problem` is widened to whatever bounds the model now has."""

    def __init__(self, model: Any, monitor: Monitor, **settings: Any) -> None:
        self.model, problem = model, model.origin.problem
        lower, upper = np.array(
            [bounds_of(variable) for variable in model.design.values()], dtype=float
        ).T
        if np.isinf(lower).any():
            raise InputError("every design variable needs a lower bound")
        if (lower < np.minimum(problem.space.lower, 0)).any() or (
            upper > np.maximum(problem.space.upper, 0)
        ).any():
            problem = problem.replace(
                min_toll=np.minimum(lower, problem.space.lower),
                max_toll=np.maximum(upper, problem.space.upper),
            )
        super().__init__(problem, monitor, **settings)
        self._is_own_objective = False

    def load_equilibrium(self, design: Floats) -> None:
        """Put `design`, and the true equilibrium under it, into the model."""
        tolls, kernel = self.problem.tolls(design), self.kernel
        kernel.restore(self.untolled[1])
        kernel.solve(tolls, gap=self.gap, monitor=self.monitor.unlimited())
        self.evaluations += 1
        algebraic.set_values(self.model.design, design)
        algebraic.write_flows(self.model, kernel.flows(), tolls)
        usual = objective_value(
            self.problem.objective, kernel.instance, kernel.link_flows, kernel.demand, tolls
        )
        goal = self._objective()
        value = pyo.value(goal.expr, exception=False)
        same = value is not None and math.isclose(value, usual, rel_tol=1e-9)
        self._is_own_objective |= (
            not same or goal.is_minimizing() == self.problem.objective.maximize
        )

    def conclude(
        self, outcome: Outcome, details: dict[str, Any], tables: Mapping[str, Any]
    ) -> Answer:
        """Read the model's objective and constraints at the true equilibrium under its design."""
        claimed, space = pyo.value(self._objective().expr), self.problem.space
        design = space.nearest(design_of(self.model))
        self.load_equilibrium(design)
        value, (excess, name) = pyo.value(self._objective().expr), _worst_violation(self.model)
        if self._is_own_objective:
            self.problem = self.problem.replace(
                objective=unstored_objective(
                    "model", maximize=not self._objective().is_minimizing()
                )
            )
        details = {**details, "constraint_violation": excess}
        if excess > _FEASIBLE:
            details["message"] = (
                f"the true equilibrium under these tolls breaks {name} by a share of {excess:.1e}"
            )
            return Answer("failed", design, objective=value, details=details, tables=tables)
        guarantee = outcome.guarantee if distance(value, claimed) <= 10 * _FEASIBLE else "none"
        return Answer(
            outcome.status,
            design,
            guarantee=guarantee,
            bound=outcome.bound,
            objective=value,
            details=details,
            tables=tables,
        )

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
    solver_options: Mapping[str, Any] | None = None,
) -> Answer:
    """Branch and bound, with bounds derived from the data and afterwards taken off again."""
    backend(run.solver).require()
    model, goal = run.model, number("optimality_gap", optimality_gap, above=True)
    run.load_equilibrium(algebraic.values(model.design))
    with algebraic.bounds_restored(model):
        derive_bounds(model)
        outcome = branch_and_bound(model, goal, solver_options, run.monitor)
    if not outcome.solved:
        return Answer(
            outcome.status,
            bound=outcome.bound,
            details={"message": f"SCIP ended with: {outcome.message}"},
        )
    tighten_solution(model, run.monitor)
    answer = run.conclude(outcome, {"solver_status": outcome.message}, {})
    assert answer.objective is not None
    closed = answer.bound is not None and distance(answer.objective, answer.bound) <= goal
    return replace(answer, guarantee="global" if closed else "none")


def _worst_violation(model: Any) -> tuple[float, str]:
    """The largest relative excess over the bounds of any constraint or variable, and its name."""
    factor, worst = scaling(model), (0.0, "")
    for item in model.component_data_objects((pyo.Constraint, pyo.Var), active=True):
        variable = item.is_variable_type()
        value = item.value if variable else pyo.value(item.body, exception=False)
        if value is None or item.parent_component() is model.cost:
            continue
        lower, upper = bounds_of(item)
        terms = [] if variable or not item.body.is_expression_type() else item.body.args
        size = max(1 / factor(item), abs(value), *(abs(pyo.value(term)) for term in terms))
        if (excess := max(lower - value, value - upper) / size) > worst[0]:
            worst = (excess, item.name)
    return worst
