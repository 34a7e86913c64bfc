"""What a design and its flows show by themselves: the objective, the baselines and the faults."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from tollkit.core.arrays import Floats
from tollkit.instances.instance import Instance
from tollkit.models.controls import Plan
from tollkit.models.flows import Flows
from tollkit.models.joint import JointProblem
from tollkit.models.logit.choice import LogitChoice, logit_of
from tollkit.models.network_design import NetworkDesign
from tollkit.models.objectives.objective import Objective
from tollkit.models.objectives.state import State
from tollkit.models.results.records import if_known
from tollkit.models.results.result import Columns
from tollkit.models.toll_problem import TollProblem
from tollkit.models.typical import typical_size
from tollkit.solvers.design import limit_faults
from tollkit.solvers.gains import static_gains
from tollkit.solvers.run import OPTIMALITY_TOLERANCE, Audit
from tollkit.solvers.static.assignment import audit_flows
from tollkit.solvers.static.baselines import optimum_bound
from tollkit.solvers.static.case_audit import by_case
from tollkit.solvers.static.project_bound import (
    RELAXED_LOAD,
    has_relaxation,
    refusal,
    relaxation_bound,
)
from tollkit.solvers.static.routing import routing_of


def audit_pricing(problem: TollProblem, solution: Columns) -> Audit:
    plan = problem.plan(solution["design"])
    instance, routing = plan.applied_to(problem.instance), routing_of(problem)
    flows, untolled = (Flows._from_arrays(instance, solution, p) for p in ("", "untolled_"))
    audit = audit_flows(instance, flows, instance.toll_vector(plan.tolls), logit=logit_of(routing))
    own = audit.certificate
    if not (routing.wardrop or isinstance(routing, LogitChoice)):
        own = routing.certify(instance, flows, plan.tolls)
        unserved = np.abs(flows.demand / instance.pairs.trips - 1)[~instance.pairs.elastic]
        lost = max(own.flow_conservation, audit.certificate.flow_conservation, *unserved.tolist())
        own = replace(own, flow_conservation=lost)
    before = routing.certify(problem._baseline, untolled, np.zeros(len(untolled.link)))
    links = designed_links(problem, plan, audit.tables["links"])
    audit = replace(
        audit,
        certificate=replace(own, other={**own.other, "untolled_equilibrium": before.worst}),
        tables={**audit.tables, "links": links},
    )
    state = audited_state(problem, solution, instance, flows, untolled)
    if isinstance(problem, JointProblem):
        whole = audit_design(problem, solution, audit, state)
        told = by_case(problem, whole, flows, state)
        return replace(told, tables={**told.tables, "design": whole.tables["design"]})
    if problem._has_baseline:
        audit = replace(audit, tables={**audit.tables, **static_gains(state)})
    return audit_design(problem, solution, audit, state)


def designed_links(problem: TollProblem, plan: Plan, links: Columns) -> Columns:
    """The table of `links`, with what the design has made of them."""
    changed = {"capacity": plan.capacity, "open": plan.open}
    return {**links, **changed} if problem._changes_network else links


def audited_state(
    problem: TollProblem, solution: Columns, instance: Instance, flows: Flows, untolled: Flows
) -> State:
    """The state of a solution's `flows`, on the `instance` that its design makes."""
    before, by_class = State._of(problem._baseline, untolled), flows.by_class(instance)
    parts = flows.link, flows.demand, by_class
    view = problem._routing._checked_view
    return view(problem._state(solution["design"], instance, *parts, lambda: view(before)))


def audit_design(problem: TollProblem, solution: Columns, audit: Audit, state: State) -> Audit:
    """Add to the `audit` of a design's flows its objective, its baselines and its faults."""
    design, bound = solution["design"], optimum_bound(problem, solution["optimum_link_flow"])

    def value_of(objective: Objective) -> float | None:
        return if_known(objective.at, state)

    def untolled(objective: Objective) -> float | None:
        return if_known(objective.at, state.untolled)

    value = value_of(problem.objective)
    measures = {
        "objective_name": problem.objective.name,
        **audit.measures,
        "booths": int(np.count_nonzero(design[np.diff(problem.transposed.indptr) > 0])),
        **({"investment": state.investment} if problem.controls else {}),
    }
    tables = {**audit.tables, "design": {"name": np.array(problem.space.names), "value": design}}
    if isinstance(problem, NetworkDesign):
        tables["projects"], bound = (
            _project_table(problem, design),
            _better(problem, solution, bound),
        )
        known = value is not None and problem._has_baseline
        measures["untolled_objective"] = problem.objective.at(state.untolled) if known else None
        measures["budget"] = problem.budget if np.isfinite(problem.budget) else None
    elif value is not None:
        measures |= _comparison(problem, value, state.untolled, solution, bound is not None)
    return Audit(
        value,
        audit.certificate,
        measures,
        tables,
        bound,
        problem.objective.maximize,
        limit_faults(problem, design, value_of, partial(typical_size, problem)),
        untolled=untolled if problem._has_baseline else None,
    )


def _project_table(problem: NetworkDesign, design: Floats) -> Columns:
    values, names = design[problem._place], problem._projects.space.names
    return {
        "project": np.array([name.partition(":")[2] for name in names]),
        "action": np.array([project.action for project in problem.projects]),
        "value": values,
        "cost": problem._projects.costs(values),
    }


def _better(problem: NetworkDesign, solution: Columns, bound: float | None) -> float | None:
    """`bound`, or that of the system-optimal relaxation if the solution has its loads."""
    if RELAXED_LOAD not in solution or refusal(problem) or not has_relaxation(problem):
        return bound
    sign = problem.objective.sign
    own = relaxation_bound(problem, solution[RELAXED_LOAD])
    return sign * (own if bound is None else max(own, sign * bound))


def _comparison(
    problem: TollProblem, value: float, untolled: State, solution: Columns, bounded: bool
) -> dict[str, float | None]:
    """The objective without tolls and at the system optimum, and the share of the gain won."""
    instance, objective = problem.instance, problem.objective
    before = objective.at(untolled)
    best = share = None
    if "optimum_demand" in solution:
        flow = solution["optimum_link_flow"]
        tolls = flow * instance.network.slope(flow) * instance.values_of_time.mean()
        demand = solution["optimum_demand"]
        if isinstance(problem._routing, LogitChoice):
            tolls = np.outer(instance.values_of_time, flow * instance.network.slope(flow))
        optimum = State(instance, flow, tolls, demand, untolled=lambda: untolled)
        best = objective.at(problem._routing._checked_view(optimum))
        if bounded and abs(before - best) > 0.01 * OPTIMALITY_TOLERANCE * abs(before):
            share = (before - value) / (before - best)
    return {"untolled_objective": before, "system_optimum_objective": best, "gain_share": share}
