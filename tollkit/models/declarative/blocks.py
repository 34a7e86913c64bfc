"""The blocks of the Pyomo models. Each adds named components, and states its equations.

Notation: x is link flow, v arc flow, q demand, t link time, f fixed cost, tau toll, w a class's
value of time, and u the cost from a junction to the destination. Equation numbers are those of
Zhang's thesis on dynamic road pricing. Values are in the instance's units; the suffix
``scaling_factor`` tells solvers how to bring them near 1.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import NumericValue
from pyomo.mpec import Complementarity, complements
from scipy.sparse import csr_array, diags_array, hstack, sparray

from tollkit.core.arrays import Floats, Ints
from tollkit.core.errors import InputError
from tollkit.core.stopping import paced
from tollkit.instances.instance import Instance
from tollkit.instances.pairs import EXPONENTIAL, Pairs
from tollkit.models.declarative.components import (
    constrain,
    dot,
    express,
    is_zero,
    row_sums,
    triples,
)
from tollkit.models.declarative.origin import TollkitModel
from tollkit.models.declarative.symbols import Symbols, delay_terms, symbols
from tollkit.models.layout import Layout, Slack
from tollkit.models.toll_problem import TollProblem

Model: TypeAlias = TollkitModel

# The share of a typical flow under which a pair is small.
_SMALL = 1e-3


def link_variables(model: Model, layout: Layout) -> None:
    """x >= 0, and q >= 0 where demand is elastic."""
    pairs, links = layout.instance.pairs, layout.instance.network.link_ids
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.LOCAL)
    model.links = pyo.Set(initialize=links.tolist())
    model.elastic_pairs = triples(*(key[pairs.elastic] for key in _pair_keys(layout)))
    model.flow = pyo.Var(model.links, bounds=(0, None), initialize=0.0)
    model.demand = pyo.Var(model.elastic_pairs, bounds=(0, None))
    for variable, trips in zip(model.demand.values(), pairs.trips[pairs.elastic], strict=True):
        variable.set_value(trips / 2)
    for link in links[~layout.reachable].tolist():
        model.flow[link].fix(0.0)
    scale(model, layout.units[0], model.flow, model.demand)


def arc_variables(model: Model, layout: Layout) -> None:
    """v >= 0."""
    network, first = layout.instance.network, layout.instance.pairs.start[:-1]
    own = [key[first] for key in _pair_keys(layout)[::2]]
    links, nodes = network.link_ids[layout.arc_link], network.node_ids[layout.junction_node]
    links = np.arange(1, layout.n_arcs + 1) if layout.of_routes else links
    model.arcs = triples(*(key[layout.arc_commodity] for key in own), links)
    model.junctions = triples(*(key[layout.junction_commodity] for key in own), nodes)
    model.commodity_flow = pyo.Var(model.arcs, bounds=(0, None), initialize=0.0)
    scale(model, layout.units[0], model.commodity_flow)


def flow_conservation(model: Model, layout: Layout) -> None:
    """At each junction, flow out less flow in equals the trips that enter there (2.17)."""
    balance = flow_sums(model, layout, layout.incidence, -layout.supply)
    constrain(model, "flow_conservation", model.junctions, [net == 0 for net in balance])
    scale(model, layout.units[0], model.flow_conservation)


def link_flows(model: Model, layout: Layout) -> None:
    """x is the sum of the commodities' flows on the link (2.5)."""
    totals = flow_sums(model, layout, layout.arc_links.T, layout.access.T)
    rows = zip(model.flow.values(), totals, layout.reachable, strict=True)
    balances = [x - total == 0 if used else None for x, total, used in rows]
    constrain(model, "link_flows", model.links, balances)
    scale(model, layout.units[0], model.link_flows)


def class_flows(model: Model, layout: Layout) -> None:
    """Each class's part of x."""
    classes, totals = layout.instance.classes, list(model.flow.values())
    if model.component("class_flow") is None:
        model.classes = pyo.Set(initialize=[users.name for users in classes])
        model.class_flow = pyo.Expression(model.classes, model.links, initialize=0.0)
    if len(classes) > 1:
        totals = [x for own in np.eye(len(classes)) for x in _weighed_flows(model, layout, own)]
    point(model.class_flow, totals)


def soften(model: Model, layout: Layout, slack: Slack) -> None:
    """Let x, and each class's part of it, differ from the routes' flows at a cost."""
    rows = [(row, slack.trace) for row in model.link_flows.values()]
    if len(layout.instance.classes) > 1 and model.component("class_flow") is not None:
        model.class_volume = pyo.Var(model.classes, model.links, initialize=0.0)
        model.class_flows = pyo.Constraint(
            model.classes,
            model.links,
            rule=lambda m, *k: m.class_volume[k] - m.class_flow[k].expr == 0,
        )
        point(model.class_flow, model.class_volume.values())
        scale(model, layout.units[0], model.class_volume, model.class_flows)
        rows += [(row, 0.0) for row in model.class_flows.values()]
    model.stray = pyo.Var(range(len(rows)), (-1, 1), bounds=(0, None), initialize=0.0)
    for i, (row, flow) in enumerate(rows):
        row.set_value(row.body + model.stray[i, 1] - model.stray[i, -1] == flow)
    penalty = slack.cost * pyo.quicksum(model.stray.values())
    goal = next(model.component_data_objects(pyo.Objective, active=True), None)
    own = 0.0 if goal is None else (1 if goal.is_minimizing() else -1) * goal.expr
    model.softened = pyo.Objective(expr=own + penalty)
    scale(model, layout.units[0], model.stray)
    scale(
        model, 1 / model.scaling_factor.get(goal, 1.0) if goal is not None else 1.0, model.softened
    )
    if goal is not None:
        goal.deactivate()


def link_times(model: Model, layout: Layout) -> None:
    """t(x), and the total travel time, the sum of x t(x) (3.18)."""
    flow = symbols(model.flow.values())
    times = delay_terms(layout.instance.network, "time", flow, layout.reachable)
    express(model, "time", model.links, times)
    terms = (flow * symbols(model.time.values()))[layout.reachable]
    model.total_travel_time = pyo.Expression(expr=pyo.quicksum(terms))


def trip_benefit(model: Model, layout: Layout) -> None:
    """The worth of the trips made: the integral of inverse demand up to q (2.10a)."""
    terms = benefit_terms(layout.instance.pairs, model.demand.values())
    model.benefit = pyo.Expression(expr=pyo.quicksum(terms))
    fixed = dot(layout.instance.fixed_cost, symbols(model.flow.values()))
    model.net_benefit = pyo.Expression(expr=model.benefit - model.total_travel_time - fixed)


def benefit_terms(pairs: Pairs, demand: Iterable[pyo.Var]) -> list[NumericValue]:
    """That of each elastic pair."""
    data = (
        values[pairs.elastic].tolist() for values in (pairs.trips, pairs.sensitivity, pairs.kind)
    )
    return [
        (q - q * pyo.log(q / trips) if kind == EXPONENTIAL else trips * q - q**2 / 2) / slope
        for q, trips, slope, kind in zip(demand, *data, strict=True)
    ]


def given_tolls(model: Model, layout: Layout, tolls: Floats) -> None:
    """tau, as mutable parameters."""
    index = _toll_index(model, layout, by_class=tolls.ndim == 2)
    values = dict(zip(index, tolls.ravel().tolist(), strict=True))
    model.toll = pyo.Param(index, initialize=values, mutable=True, within=pyo.Reals)
    _revenue(model)


def chosen_tolls(model: Model, problem: TollProblem, layout: Layout) -> None:
    """tau, as the sum of what the controls charge for their bounded design variables."""
    space = problem.space
    model.variables = pyo.Set(initialize=space.names)
    model.design = pyo.Var(model.variables)
    lower, upper = space.lower, space.upper
    if space.selects:
        lower, upper = np.minimum(lower, 0), np.maximum(upper, 0)
    for variable, low, high in zip(model.design.values(), lower, upper, strict=True):
        variable.bounds = (float(low), float(high) if np.isfinite(high) else None)
        variable.set_value(float(np.clip(0.0, low, high)))
    variables = list(model.design.values())
    for control, _ in problem._parts:
        if not control.declarative:
            raise InputError(f"control {control.name!r} has no declarative model")
    charges = (control.tolls(variables[at], layout.instance) for control, at in problem._parts)
    index = _toll_index(model, layout, by_class=problem._shares is not None)
    alike = (list(own) * (len(index) // len(own)) for own in charges)
    express(model, "toll", index, [sum(own) for own in zip(*alike, strict=True)])
    _revenue(model)
    money, weights = layout.units[1] * layout.instance.values_of_time.mean(), problem.matrix.data
    scale(model, money / (weights[weights > 0].mean() if weights.any() else 1.0), model.design)
    for k in np.flatnonzero(np.diff(problem.transposed.indptr) == 0):
        scale(model, upper[k] - lower[k] or 1.0, variables[k])


def no_negative_cycles(model: Model, problem: TollProblem) -> None:
    """p(tail) <= t(0) + f + tau / w + p(head) on each link, for node values p of each class."""
    instance, tolls = problem.instance, _class_tolls(model, problem.instance)
    least = problem.tolls(np.minimum(problem.space.lower, 0)) / instance.values_of_time[:, None]
    depth = float(np.minimum(least, 0).sum(axis=1).min())
    places = range(len(instance.graph.potential(instance.empty_cost)))
    model.potential = pyo.Var(range(len(tolls)), places, bounds=(2 * depth, 0), initialize=0.0)
    model.no_negative_cycles = pyo.ConstraintList()
    for k, value_of_time in enumerate(instance.values_of_time.tolist()):
        for a, tail, head in instance.graph.arcs(k):
            cost = float(instance.empty_cost[a]) + tolls[k][a] / value_of_time
            model.no_negative_cycles.add(
                model.potential[k, tail] - model.potential[k, head] <= cost
            )
    scale(model, model.origin.layout.units[1], model.potential, model.no_negative_cycles)


def booth_choice(model: Model, problem: TollProblem) -> None:
    """A toll needs a booth, of which there are at most K; stepped tolls take whole steps.

    The big-M is the toll's own bound (the toll booth problem of Buriol et al., section 2).
    """
    space = problem.space
    if space.selects:
        model.booth = pyo.Var(model.variables, domain=pyo.Binary, initialize=0)
        model.booth_limit = pyo.Constraint(expr=pyo.quicksum(model.booth.values()) <= space.booths)
        variables = model.design.values(), model.booth.values()
        rows = list(zip(*variables, space.lower, space.upper, strict=True))
        constrain(model, "booth_floor", model.variables, [z >= low * y for z, y, low, _ in rows])
        constrain(
            model, "booth_ceiling", model.variables, [z <= high * y for z, y, _, high in rows]
        )
    if space.stepped.any():
        stepped = {space.names[i]: i for i in np.flatnonzero(space.stepped)}
        model.steps = pyo.Var(list(stepped), domain=pyo.NonNegativeIntegers, initialize=0)

        def on_grid(model: Model, name: str) -> object:
            i, present = stepped[name], model.booth[name] if space.selects else 1
            model.steps[name].setub(space.last_step[i])
            on_step = space.lower[i] * present + space.step[i] * model.steps[name]
            return model.design[name] == on_step

        model.toll_steps = pyo.Constraint(list(stepped), rule=on_grid)
    for rows in map(model.component, ("booth_floor", "booth_ceiling", "toll_steps")):
        for name, row in (rows or {}).items():
            scale(model, 1 / model.scaling_factor[model.design[name]], row)


def beckmann_integral(model: Model, layout: Layout) -> None:
    """The integrals of t up to x, plus f x, plus tau / w for each class's flow (2.9a)."""
    instance, flow = layout.instance, symbols(model.flow.values())
    integrals = delay_terms(instance.network, "integral", flow, layout.reachable)
    model.beckmann = pyo.Expression(
        expr=pyo.quicksum(integrals) + dot(instance.fixed_cost, flow) + felt_tolls(model, layout)
    )


def felt_tolls(model: Model, layout: Layout) -> NumericValue:
    """tau / w for each class's flow: the tolls paid, in units of time."""
    instance = layout.instance
    if len(instance.classes) == 1:
        return model.revenue / instance.classes[0].value_of_time
    if model.component("class_flow") is None:
        weighed = _weighed_flows(model, layout, 1 / instance.values_of_time)
        return pyo.quicksum(symbols(model.toll.values()) * symbols(weighed))
    felt = np.array(_class_tolls(model, instance)) / instance.values_of_time[:, None]
    return pyo.quicksum(symbols(felt.ravel()) * symbols(model.class_flow.values()))


def capacity_limits(
    model: Model, layout: Layout, capacities: Floats, overflow_cost: float | None
) -> NumericValue:
    """x <= capacity; the duals are queueing tolls. Returns a term for the objective.

    A restricted layout may lack the routes that would keep the limits, so there they may be
    exceeded at `overflow_cost`.
    """
    limits = zip(model.links, capacities.tolist(), layout.reachable, strict=True)
    limited = {link: limit for link, limit, used in limits if used and np.isfinite(limit)}
    over: Any = dict.fromkeys(limited, 0.0)
    if overflow_cost is not None:
        model.overflow = over = pyo.Var(list(limited), bounds=(0, None), initialize=0.0)
        scale(model, layout.units[0], over)
    model.capacity_limit = pyo.Constraint(
        list(limited), rule=lambda m, a: m.flow[a] - over[a] <= limited[a]
    )
    scale(model, layout.units[0], model.capacity_limit)
    return (overflow_cost or 0.0) * pyo.quicksum(over.values())


def wardrop_complementarity(model: Model, layout: Layout) -> None:
    """0 <= v  perp  t + f + tau / w + u(head) - u(tail) >= 0 on each arc (2.20, 3.21).

    Junction costs have no bounds. The conditions of the arcs that lead to a junction bound its
    cost from below, and any tighter bound can cut off the path of a smoothing method.
    """
    model.cost = pyo.Var(model.junctions, initialize=0.0)
    onward = [*model.cost.values(), 0.0]
    along = route_costs(model, layout, layout.arc_links, layout.arc_class)
    arcs = zip(model.commodity_flow.values(), along, layout.arc_tail, layout.arc_head, strict=True)
    model.wardrop = Complementarity(model.arcs, dense=False)
    for arc, (v, cost, i, j) in paced(zip(model.arcs, arcs, strict=True)):
        model.wardrop.add(arc, complements(v >= 0, cost + onward[j] - onward[i] >= 0))
    scale(model, layout.units[1], model.cost, model.wardrop)


def demand_response(model: Model, layout: Layout) -> None:
    """Linear demand: 0 <= q  perp  u - (D - q) / s >= 0. Exponential: q = D exp(-s u) (2.19)."""
    pairs = layout.instance.pairs
    elastic, linear, exponential = np.flatnonzero(pairs.elastic), {}, {}
    ways = pairs.commodity[elastic], layout.access[elastic], layout.entry[elastic]
    costs = costs_onward(model, layout, *ways)
    for (key, q), pair, u in paced(zip(model.demand.items(), elastic, costs, strict=True)):
        trips, slope = float(pairs.trips[pair]), float(pairs.sensitivity[pair])
        if pairs.kind[pair] == EXPONENTIAL:
            exponential[key] = q - trips * pyo.exp(-slope * u) == 0
        else:
            linear[key] = complements(q >= 0, u - (trips - q) / slope >= 0)
    model.linear_demand = Complementarity(list(linear), rule=lambda model, *key: linear[key])
    model.exponential_demand = pyo.Constraint(
        list(exponential), rule=lambda model, *key: exponential[key]
    )
    scale(model, layout.units[1], model.linear_demand)
    scale(model, layout.units[0], model.exponential_demand)


def has_costs(model: Model) -> bool:
    """Whether the model has conditions that give u."""
    return any(model.component(name) is not None for name in ("wardrop", "logsum"))


def od_costs(model: Model, layout: Layout) -> None:
    """u at each pair's origin. For a pair that makes no trips, it may be short of the true cost."""
    if model.component("od_cost") is None:
        model.od_cost = pyo.Expression(triples(*_pair_keys(layout)), initialize=0.0)
    ways = layout.instance.pairs.commodity, layout.access, layout.entry
    point(model.od_cost, costs_onward(model, layout, *ways))


def costs_onward(
    model: Model, layout: Layout, commodity: Ints, links: csr_array, junction: Ints
) -> list[NumericValue]:
    """The cost to each `commodity` of a row of `links`, and then of going on from a `junction`."""
    onward, classes = [*model.cost.values(), 0.0], layout.instance.pairs.commodity_class[commodity]
    along = route_costs(model, layout, links, classes)
    return [cost + onward[j] for cost, j in zip(along, junction.tolist(), strict=True)]


def small_flows(model: Model, layout: Layout) -> None:
    """Scale whatever only small pairs can reach by their own trips, so that solvers see them."""
    pairs, unit = layout.instance.pairs, layout.units[0]
    if pairs.trips.min() >= _SMALL * unit:
        return
    junctions, links = layout.largest_trips()
    for index, sizes, components in (
        (model.arcs, junctions[layout.arc_tail], [model.commodity_flow]),
        (model.junctions, junctions, [model.flow_conservation]),
        (model.links, links, [model.flow, model.link_flows]),
        (model.elastic_pairs, pairs.trips[pairs.elastic], [model.demand, model.exponential_demand]),
    ):
        for key, size in zip(index, sizes.tolist(), strict=True):
            if 0 < size < _SMALL * unit:
                scale(model, size, *(own[key] for own in components if key in own))


def set_objective(
    model: Model, expression: NumericValue, size: float, *, maximize: bool = False
) -> None:
    """The objective, which one commodity's typical flow on one link changes by about `size`."""
    model.objective = pyo.Objective(
        expr=expression, sense=pyo.maximize if maximize else pyo.minimize
    )
    scale(model, size, model.objective)


def point(expressions: pyo.Expression, at: Iterable[NumericValue | float]) -> None:
    """Give named expressions new contents, which all that uses them then sees."""
    for expression, content in zip(expressions.values(), at, strict=True):
        expression.set_value(content)


def _toll_index(model: Model, layout: Layout, *, by_class: bool) -> pyo.Set:
    if by_class or (layout.spare and len(layout.instance.classes) > 1):
        class_flows(model, layout)
    return model.classes * model.links if by_class else model.links


def _class_tolls(model: Model, instance: Instance) -> list[Symbols]:
    """The tolls that each class pays."""
    tolls, count = symbols(model.toll.values()), len(instance.classes)
    return list(tolls.reshape(count, -1)) if model.toll.dim() == 2 else [tolls] * count


def _revenue(model: Model) -> None:
    flows = model.class_flow if model.toll.dim() == 2 else model.flow
    paid = zip(model.toll.values(), flows.values(), strict=True)
    terms = (toll * x for toll, x in paid if model.toll.dim() == 1 or not is_zero(toll))
    model.revenue = pyo.Expression(expr=pyo.quicksum(terms))


def _pair_keys(layout: Layout) -> tuple[np.ndarray, ...]:
    """Each pair's class, origin and destination, by name."""
    instance, pairs, nodes = (
        layout.instance,
        layout.instance.pairs,
        layout.instance.network.node_ids,
    )
    names = np.array([users.name for users in instance.classes])
    return names[pairs.user_class], nodes[pairs.origin], nodes[pairs.destination]


def _weighed_flows(model: Model, layout: Layout, weight: Floats) -> list[NumericValue]:
    """Link flows in which each class counts with its `weight`."""
    on_arcs = layout.arc_links.T @ diags_array(weight[layout.arc_class])
    on_access = layout.access.T @ diags_array(weight[layout.instance.pairs.user_class])
    return flow_sums(model, layout, on_arcs, on_access)


def route_costs(
    model: Model, layout: Layout, routes: csr_array, user_class: Ints
) -> list[NumericValue]:
    """The generalised cost of each row of `routes`, to its class."""
    instance = layout.instance
    times = [1 * time for time in model.time.values()]
    tolls = list(map(list, _class_tolls(model, instance)))
    for link, closure in (model.component("closure") or {}).items():
        times[instance.network.index(link)] += closure
    tolled = [[not is_zero(toll) for toll in own] for own in tolls]
    fixed = (routes @ instance.fixed_cost).tolist()
    weights = (1 / instance.values_of_time[user_class]).tolist()
    costs = []
    for row, (weight, k) in paced(enumerate(zip(weights, user_class.tolist(), strict=True))):
        links = routes.indices[routes.indptr[row] : routes.indptr[row + 1]]
        charge = sum(tolls[k][a] for a in links if tolled[k][a])
        costs.append(sum(times[a] for a in links) + fixed[row] + weight * charge)
    return costs


def flow_sums(
    model: Model, layout: Layout, on_arcs: sparray, on_pairs: sparray
) -> list[NumericValue]:
    """The rows of ``on_arcs @ v + on_pairs @ q``, where fixed demand is a constant."""
    pairs = layout.instance.pairs
    on_pairs = csr_array(on_pairs)
    constant = on_pairs @ (pairs.trips * ~pairs.elastic)
    matrix = hstack([on_arcs, on_pairs[:, np.flatnonzero(pairs.elastic)]], format="csr")
    return row_sums(matrix, [*model.commodity_flow.values(), *model.demand.values()], constant)


def scale(model: Model, size: float, *components: pyo.Component) -> None:
    for component in components:
        model.scaling_factor.set_value(component, 1 / size)
