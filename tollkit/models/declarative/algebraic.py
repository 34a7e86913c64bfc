"""The Pyomo models, each a list of blocks, and the way between their variables and flows."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
from pyomo.gdp import Disjunct

from tollkit.core.arrays import Floats
from tollkit.core.errors import InputError
from tollkit.core.stopping import paced
from tollkit.models.assignment import Assignment
from tollkit.models.declarative import blocks, logit, projects, quantities
from tollkit.models.declarative.blocks import Model
from tollkit.models.declarative.origin import Origin, TollkitModel
from tollkit.models.flows import Flows
from tollkit.models.layout import Layout
from tollkit.models.network_design import NetworkDesign
from tollkit.models.objectives.investment import without_investment
from tollkit.models.objectives.objective import Objective
from tollkit.models.objectives.state import LinkState, State
from tollkit.models.toll_problem import TollProblem
from tollkit.models.typical import typical_size

# What one link is of a commodity's whole part in an objective, roughly.
_SHARE_OF_A_LINK = 0.1


def assignment_model(
    problem: Assignment, layout: Layout, overflow_cost: float | None = None
) -> Model:
    """The convex program of the user equilibrium (Beckmann's) or of the system optimum."""
    model = network_model(problem, layout)
    blocks.given_tolls(model, layout, problem.tolls)
    blocks.beckmann_integral(model, layout)
    cost = -model.net_benefit if problem.system_optimum else model.beckmann - model.benefit
    if problem.capacities is not None:
        cost += blocks.capacity_limits(model, layout, problem.capacities, overflow_cost)
    if problem._logit:
        cost += logit.route_entropy(model, layout, problem._logit.theta)
        _start_from_empty(model, problem.tolls)
    blocks.set_objective(model, cost, layout.units[0] * layout.units[1])
    return model


def _start_from_empty(model: Model, tolls: Floats) -> None:
    """Logit models have logarithms and exponentials, so they need values that make sense."""
    layout, choice = model.origin.layout, model.origin.logit
    assert choice is not None
    chosen = choice._shares(
        layout.instance, link_costs(model, 0 * layout.instance.fixed_cost, tolls)
    )
    for name, numbers in logit.logit_values(model, chosen, chosen.demand).items():
        set_values(model.component(name), numbers)
    write_totals(model, layout.flows(chosen.on_arcs(chosen.demand), chosen.demand), tolls)


def complementarity_model(problem: Assignment, layout: Layout) -> Model:
    """The user equilibrium as a link-node complementarity problem, with no objective."""
    if problem.system_optimum or problem.capacities is not None:
        raise InputError("the complementarity form is of the user equilibrium without capacities")
    model = network_model(problem, layout)
    blocks.given_tolls(model, layout, problem.tolls)
    if problem._logit:
        problem._logit.conditions(model)
        _start_from_empty(model, problem.tolls)
    else:
        wardrop_conditions(model)
    return model


def toll_model(problem: TollProblem, layout: Layout, untolled: Callable[[], State]) -> Model:
    """The second-best toll or design problem, as a program with equilibrium constraints."""
    space, objective = problem.space, problem.objective
    if space.selects and np.isinf(space.upper).any():
        raise InputError(
            "booth variables need a finite max_toll (--max-toll), which is their big-M"
        )
    model = network_model(problem, layout)
    model.origin = replace(model.origin, untolled=untolled)
    blocks.chosen_tolls(model, problem, layout)
    if isinstance(problem, NetworkDesign):
        if model.origin.logit and problem._projects.builds.any():
            raise InputError(f"a model under {problem.routing} routing can only widen links")
        projects.link_capacities(model, problem, layout)
        projects.link_closures(model, problem, layout)
        projects.investment_budget(model, problem)
    if problem._cycles:
        blocks.no_negative_cycles(model, problem)
    blocks.booth_choice(model, problem)
    problem._routing.conditions(model)
    quantities.outcome_limits(model, problem)
    expression = quantities.objective_expression(model, objective)
    blocks.set_objective(
        model, expression, objective_size(problem, objective, layout), maximize=objective.maximize
    )
    return model


def network_model(problem: Assignment | TollProblem, layout: Layout) -> Model:
    """The feasible flows, and the expressions in them that every model offers."""
    model = TollkitModel(name="tollkit")
    model.origin = Origin(problem, layout)
    blocks.link_variables(model, layout)
    blocks.arc_variables(model, layout)
    blocks.flow_conservation(model, layout)
    blocks.link_flows(model, layout)
    blocks.link_times(model, layout)
    blocks.trip_benefit(model, layout)
    return model


def objective_size(
    problem: Assignment | TollProblem, objective: Objective, layout: Layout
) -> float:
    """By how much one commodity's typical flow on one link changes `objective`."""
    instance, (flow_unit, cost_unit) = problem.instance, layout.units
    objective = without_investment(objective)
    if isinstance(problem, TollProblem) and not objective._sums_links:
        size = typical_size(problem, objective) / instance.pairs.n_commodities
        return _SHARE_OF_A_LINK * size or 1.0
    flow = np.full(instance.network.n_links, flow_unit)
    tolls = np.full(len(flow), cost_unit * instance.values_of_time.mean())
    by_flow, _ = objective.derivatives(
        LinkState(flow, instance.network.time(flow), tolls, instance)
    )
    return flow_unit * float(np.median(np.abs(by_flow[by_flow != 0])) if by_flow.any() else 1.0)


def wardrop_conditions(model: Model) -> None:
    layout = model.origin.layout
    blocks.wardrop_complementarity(model, layout)
    blocks.demand_response(model, layout)
    blocks.small_flows(model, layout)


def active_objective(model: Model) -> pyo.Objective | None:
    return next(model.component_data_objects(pyo.Objective, active=True), None)


def values(component: pyo.Component) -> Floats:
    """The values of an indexed component, in order."""
    return np.array([pyo.value(item) for item in component.values()], dtype=np.float64)


def tolls_of(model: Model) -> Floats:
    """The model's tolls, with a row for each class if they are by class."""
    tolls = values(model.toll)
    return tolls.reshape(-1, len(model.links)) if model.toll.dim() == 2 else tolls


def set_values(component: pyo.Component, numbers: Floats) -> None:
    """Give each of a component's variables a value, leaving fixed ones alone."""
    for variable, value in zip(component.values(), numbers.tolist(), strict=True):
        if not variable.fixed:
            variable.set_value(value, skip_validation=True)


def read_flows(model: Model) -> Flows:
    """The flows that a solved model holds."""
    layout = model.origin.layout
    demand = layout.instance.pairs.trips.copy()
    demand[layout.instance.pairs.elastic] = values(model.demand)
    flows: Flows = layout.flows(values(model.commodity_flow), demand)
    return flows


def write_flows(model: Model, flows: Flows, tolls: Floats) -> None:
    """Put `flows`, and their junction costs under `tolls`, into a model's variables."""
    layout = model.origin.layout
    if choice := model.origin.logit:
        chosen = choice._shares(layout.instance, link_costs(model, flows.link, tolls))
        for name, numbers in logit.logit_values(model, chosen, flows.demand).items():
            set_values(model.component(name), numbers)
    else:
        set_values(model.commodity_flow, layout.arc_flows(flows))
    if model.component("closure") is not None:
        _write_projects(model, flows, tolls)
    if model.component("wardrop") is not None:
        set_values(model.cost, layout.junction_costs(link_costs(model, flows.link, tolls))[:-1])
    write_totals(model, flows, tolls)


def link_costs(model: Model, flow: Floats, tolls: Floats) -> Floats:
    """The costs by class at `flow`, on the network of the model's present design."""
    problem, instance = model.origin.problem, model.origin.layout.instance
    if not isinstance(problem, NetworkDesign):
        return instance.class_costs(instance.network.time(flow), tolls)
    network = projects.open_instance(problem, values(model.design)).network
    closure = {link: own.value for link, own in (model.component("closure") or {}).items()}
    return instance.class_costs(network.time(flow) + network.spread("closure", closure, 0.0), tolls)


def _write_projects(model: Model, flows: Flows, tolls: Floats) -> None:
    """A closed link gets a cost that no route can bear."""
    problem = model.origin.problem
    assert isinstance(problem, NetworkDesign)
    network, is_open = problem.instance.network, problem.plan(values(model.design)).open
    closed = ~is_open[[network.index(link) for link in model.closure]]
    set_values(model.closure, np.zeros(len(closed)))
    set_values(
        model.closure, closed * np.abs(link_costs(model, flows.link, tolls)).max(axis=0).sum()
    )


def write_totals(model: Model, flows: Flows, tolls: Floats) -> None:
    """The same for the variables that do not depend on the columns."""
    instance = model.origin.layout.instance
    set_values(model.flow, flows.link)
    # Exponential demand has a logarithm, so none is exactly 0.
    set_values(model.demand, np.maximum(flows.demand, 1e-300)[instance.pairs.elastic])
    if model.component("no_negative_cycles") is not None:
        costs = enumerate(instance.empty_cost + tolls / instance.values_of_time[:, None])
        found = [instance.graph.potential(instance.graph.for_class(own, k)) for k, own in costs]
        set_values(model.potential, np.concatenate(found))
    quantities.settle(model)


@contextmanager
def integers_fixed(model: Model) -> Iterator[None]:
    """Hold a model's integer variables at their rounded values, for a while."""
    every = model.component_data_objects(pyo.Var, descend_into=(pyo.Block, Disjunct))
    free = [v for v in every if not v.is_continuous() and not v.fixed]
    for variable in free:
        variable.fix(round(variable.value or 0))
    try:
        yield
    finally:
        for variable in free:
            variable.unfix()


@contextmanager
def bounds_restored(model: Model) -> Iterator[None]:
    """Afterwards, give every variable the bounds that it has now."""
    before = [(v, v.lower, v.upper) for v in model.component_data_objects(pyo.Var)]
    try:
        yield
    finally:
        for variable, lower, upper in before:
            variable.bounds = (lower, upper)


def bound_flows(
    model: Model, least_tolls: Floats, flow_range: tuple[Floats, Floats] | None = None
) -> Floats:
    """Bound flows and trips from above, and return the links' bounds.

    No pair makes more trips than at the least costs, and some optimal flow has no cycle, so no
    commodity sends more over a link than all its trips.
    """
    layout = model.origin.layout
    instance, pairs = layout.instance, layout.instance.pairs
    low, high = flow_range or (np.zeros(len(model.links)), np.full(len(model.links), np.inf))
    least_cost = instance.class_costs(instance.network.time(low), least_tolls)
    trips = pairs.demand(layout.pair_costs(least_cost))
    by_commodity = np.add.reduceat(trips, pairs.start[:-1])
    high = np.minimum(high, by_commodity @ layout.columns)
    tighten(model.flow, low, high)
    most = np.minimum(by_commodity[layout.arc_commodity], high[layout.arc_link])
    tighten(model.commodity_flow, 0.0, most)
    tighten(model.demand, 0.0, trips[pairs.elastic])
    return np.asarray(high)


def tighten(variables: pyo.Var, lower: Floats | float, upper: Floats | float) -> None:
    """Give variables these bounds, where they are tighter than their own."""
    bounds = (np.broadcast_to(bound, len(variables)).tolist() for bound in (lower, upper))
    for variable, low, high in paced(zip(variables.values(), *bounds, strict=True)):
        variable.setlb(low if variable.lb is None else max(low, variable.lb))
        variable.setub(high if variable.ub is None else min(high, variable.ub))
