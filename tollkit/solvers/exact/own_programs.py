"""Solving a convex program that `formulate` gave out, and that its user may have changed.

Its flows are certified as an equilibrium under the tolls that its duals imply. On a large network
those duals also price the columns. Where the changes are to the lower level itself, the instance
has nothing to say, and the answer is the model's own.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np
import pyomo.environ as pyo

from tollkit.core.arrays import Floats, Mask
from tollkit.core.errors import InputError
from tollkit.core.stopping import Stopped
from tollkit.instances.graph import NegativeCycleError
from tollkit.models.assignment import Assignment
from tollkit.models.declarative import algebraic
from tollkit.models.declarative.changes import LOWER_LEVEL
from tollkit.models.declarative.logic import as_plain_rows, has_integers
from tollkit.models.flows import Flows
from tollkit.models.layout import (
    Layout,
    Slack,
    restricted_layout,
)
from tollkit.solvers.backends import Outcome
from tollkit.solvers.backends.translation import (
    forget_lost_duals,
)
from tollkit.solvers.exact import columns as generation
from tollkit.solvers.exact.assignment import Solved, as_answer, solve_to_gap
from tollkit.solvers.exact.handles import AlgebraicHandle, Handle, handle_of
from tollkit.solvers.exact.own_solutions import (
    RESTRICTED,
    changes_of,
    grows,
    pyomo_answer,
    uncertified_answer,
)
from tollkit.solvers.exact.regrowing import ConvexRegrowing, Regrowing
from tollkit.solvers.kernel.equilibrium import DEFAULT_GAP
from tollkit.solvers.monitor import Monitor
from tollkit.solvers.run import Answer, Settings
from tollkit.solvers.run import optimality_gap as distance
from tollkit.solvers.static.assignment import Assigning, audit_flows
from tollkit.solvers.static.certificate import followed_time
from tollkit.solvers.static.routing import static_solver

# The share of the trips under which a link counts as empty, and of a link's cost that counts as 0.
_NOISE = 1e-7
# Flows that miss the equilibrium under their implied tolls by more than this are not one.
_IMPLIED_GAP = 1e-3
# While columns are priced: the first and the greatest cost of stray flow, in typical link costs,
# and the trace of flow on every link, in typical flows.
_STRAY_COST, _MOST_STRAY_COST, _TRACE = 1e2, 1e8, 1e-4


class AssignmentModelRun(Assigning):
    """A solve of an assignment model. Its `problem` is the one that the model came from."""

    def __init__(self, model: Any, monitor: Monitor, **settings: Unpack[Settings]) -> None:
        self.model = model
        pyomo = isinstance(model, pyo.Block)
        changed = changes_of(model) if pyomo else model._changes()
        self.changed = [name for name in changed if name in LOWER_LEVEL]
        self.own_objective = "objective" in changed
        given = model.origin.problem if pyomo else model._problem
        self.layout: Layout = model.origin.layout if pyomo else model._layout
        self.can_grow = not (self.changed or given._logit) and (pyomo or not model._reads_arcs())
        tolls = algebraic.tolls_of(model) if pyomo else model.toll.value
        problem = Assignment(
            given.instance,
            None if given.system_optimum else tolls,
            system_optimum=given.system_optimum,
            capacities=given.capacities,
            routing=given._logit,
        )
        super().__init__(problem, monitor, **settings)


def solve_program(
    run: AssignmentModelRun,
    *,
    columns: str = "auto",
    solver_options: Mapping[str, object] | None = None,
) -> Answer:
    """Solve the model as it stands or, if it is large or restricted, by generating columns."""
    open_ = partial(handle_of, solver=run.solver, options=solver_options, threads=run.threads)
    pyomo = isinstance(run.model, pyo.Block)
    # Where columns are priced, the duals of whole numbers that were merely fixed would mislead.
    growing = (
        grows(run.layout, columns) and run.can_grow and not (pyomo and has_integers(run.model))
    )
    relaxed = _relaxation(run) if growing or math.isfinite(run.monitor.remaining) else None
    try:
        if growing and relaxed:
            with (Regrowing if pyomo else ConvexRegrowing)(run.model) as source:
                answer = _grown(run, source, open_, relaxed[0])
        else:
            with as_plain_rows(run.model) if pyomo else nullcontext():
                handle = open_(run.model)
                answer = (_solve_changed_program if run.changed else _solve)(run, handle)
    except Stopped as stop:
        answer = Answer(stop.args[0])
    if pyomo:
        forget_lost_duals(run.model)
    if not (growing or run.layout.complete):
        run.notes.add(RESTRICTED)
        answer = replace(answer, guarantee="none", bound=None)
    early = answer.status in ("limit", "interrupted") and answer.bound is None
    if early and relaxed and not (run.changed or run.own_objective):
        return replace(answer, bound=relaxed[1])
    return answer


def _relaxation(run: AssignmentModelRun) -> tuple[Flows, float | None]:
    """The kernel's flows, with no further constraints, and the bound that they prove."""
    problem = run.problem
    kernel = static_solver(problem._logit, problem.instance, None, optimum=problem.system_optimum)
    kernel.solve(problem.tolls, gap=DEFAULT_GAP, monitor=run.monitor.unlimited().silent())
    flows = kernel.flows()
    given = problem.instance, flows, problem.tolls, problem.system_optimum
    return flows, audit_flows(*given, logit=problem._logit).bound


def _grown(
    run: AssignmentModelRun,
    source: Regrowing | ConvexRegrowing,
    open_: Callable[[object], Handle],
    flows: Flows,
) -> Answer:
    """Price columns in models with slack, and then solve with none, until that needs no more."""
    problem, monitor, (flow_unit, cost_unit) = run.problem, run.monitor, run.layout.units
    columns = generation.usual_columns(problem) | source.needed(priced=True)
    slack = Slack(_STRAY_COST * cost_unit, _TRACE * flow_unit)
    while True:
        monitor.report(f"{columns.sum():,} columns")
        layout = restricted_layout(problem.instance, columns)
        with source.on(replace(layout, spare=True), slack) as model:
            (handle := open_(model)).start_from(flows, problem.tolls)
            outcome = handle.solve(monitor, 1e-2 * run.gap)
            if (
                not outcome.solved
                or outcome.status in ("infeasible", "failed")
                or monitor.stop_reason
            ):
                status = monitor.stop_reason or outcome.status
                return as_answer(
                    Solved(replace(outcome, status=status), None, None), run.gap, {}, {}
                )
            flows, prices, strays = handle.flows(), handle.link_prices(), handle.stray_flow()
            by_class = handle.class_prices()
        new = (_priced(layout, prices + by_class, run.gap) | source.needed(priced=True)) & ~columns
        if not new.any() and strays > 2 * slack.trace:
            if slack.cost > _MOST_STRAY_COST * cost_unit:
                return Answer("infeasible", details={"message": "no flows keep the constraints"})
            slack = slack._replace(cost=100 * slack.cost)
        elif not new.any():
            with source.on(layout) as model:
                (handle := open_(model)).start_from(flows, problem.tolls)
                answer = _solve(run, handle, prices)
            if answer.solution:
                source.solution = (
                    Flows._from_arrays(problem.instance, answer.solution),
                    problem.tolls,
                )
            return answer
        columns |= new


def _priced(layout: Layout, prices: Floats, gap: float) -> Mask:
    """The columns on routes that beat the layout's. If a cycle pays, flow may be wanted on any."""
    instance = layout.instance
    try:
        return generation.price(layout, np.broadcast_to(prices, instance._barred.shape), 0.1 * gap)
    except NegativeCycleError:
        return generation.usual_layout(Assignment(instance), "all").columns


def _solve(run: AssignmentModelRun, handle: Handle, empty: Floats | None = None) -> Answer:
    """Solve one model. `empty` are the prices of links, should they have no flow."""
    problem = run.problem
    solved = solve_to_gap(handle, problem, problem.tolls, run.gap, run.monitor, changed=True)
    answer = as_answer(solved, run.gap, {"notes": sorted(handle.notes)}, {})
    if solved.flows is None:
        return answer
    handle.load_duals()
    value, audit = handle.objective_value(), run.audit(problem, answer.solution)
    assert audit.objective is not None
    if audit.certificate.worst <= run.gap and distance(value, audit.objective) <= run.gap:
        return answer
    implied = _implied_tolls(handle, problem, solved, empty)
    solution = solved.flows._to_arrays() | {"implied_toll": implied}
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
    handle.load_duals()
    return _own_program(run, handle, outcome)


def _own_program(run: AssignmentModelRun, handle: Handle, outcome: Outcome) -> Answer:
    model, instance = handle.model, run.problem.instance
    if isinstance(handle, AlgebraicHandle):
        return pyomo_answer(model, run.changed, outcome, {"solver_status": outcome.message}, {})
    flow = np.maximum(np.asarray(model.flow.value), 0.0)
    excess = max((float(np.max(row.violation())) for row in model.constraints), default=0.0)
    state = (handle.flows(), instance.network.time(flow), run.problem.tolls)
    reached = replace(outcome, objective=handle.objective_value())
    return uncertified_answer(instance, state, run.changed, reached, (excess, "a constraint"), flow)


def _implied_tolls(
    handle: Handle, problem: Assignment, solved: Solved, empty: Floats | None
) -> Floats:
    """The model's price of flow on each link, less the cost that travellers already follow."""
    assert solved.flows is not None
    instance, flow = problem.instance, solved.flows.link
    cost = followed_time(instance, flow, problem.system_optimum) + instance.fixed_cost
    if len(instance.classes) == 1:
        cost = cost + problem.tolls.ravel() / instance.values_of_time[0]
    price = handle.link_prices()
    price[np.abs(price) < _NOISE * handle.layout.units[1]] = 0.0
    # An empty link's price is not unique, and raising it breaks no equilibrium.
    raised = np.maximum(price, cost if empty is None else np.maximum(cost, empty))
    return np.asarray(np.where(flow < _NOISE * flow.max(), raised, price) - cost)
