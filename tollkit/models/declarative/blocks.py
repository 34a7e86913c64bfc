"""The blocks of the Pyomo models. Each adds named components, and states its equations.

Notation: x is link flow, v arc flow, q demand, t link time, f fixed cost, tau toll, w a class's
value of time, and u the cost from a junction to the destination. Equation numbers are those of
Zhang's thesis on dynamic road pricing. Values are in the instance's units; the suffix
``scaling_factor`` tells solvers how to bring them near 1.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, NumericValue
from pyomo.mpec import Complementarity, complements
from scipy.sparse import csr_array, diags_array, hstack, sparray

from tollkit.core.arrays import Floats, Ints
from tollkit.core.errors import InputError
from tollkit.core.stopping import paced
from tollkit.instances.pairs import EXPONENTIAL
from tollkit.models.declarative.layout import Layout
from tollkit.models.declarative.origin import TollkitModel
from tollkit.models.declarative.symbols import Symbols, Times, delay_terms, symbols, trace
from tollkit.models.objectives.objective import LinkState, Objective
from tollkit.models.toll_problem import TollProblem
from tollkit.models.typical import typical_size

Model: TypeAlias = TollkitModel

# The share of a typical flow under which a pair is small.
_SMALL = 1e-3


def flow_variables(model: Model, layout: Layout) -> None:
    """v >= 0, x >= 0, and q >= 0 where demand is elastic."""
    instance, pairs = layout.instance, layout.instance.pairs
    nodes, links = instance.network.node_ids, instance.network.link_ids
    names = np.array([users.name for users in instance.classes])
    own = (names[pairs.commodity_class], nodes[pairs.commodity_destination])
    elastic = (names[pairs.user_class], nodes[pairs.origin], nodes[pairs.destination])
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.LOCAL)
    model.links = pyo.Set(initialize=links.tolist())
    model.arcs = _triples(*(key[layout.arc_commodity] for key in own), links[layout.arc_link])
    model.junctions = _triples(
        *(key[layout.junction_commodity] for key in own), nodes[layout.junction_node]
    )
    model.elastic_pairs = _triples(*(key[pairs.elastic] for key in elastic))
    model.commodity_flow = pyo.Var(model.arcs, bounds=(0, None), initialize=0.0)
    model.flow = pyo.Var(model.links, bounds=(0, None), initialize=0.0)
    model.demand = pyo.Var(model.elastic_pairs, bounds=(0, None))
    for variable, trips in zip(model.demand.values(), pairs.trips[pairs.elastic], strict=True):
        variable.set_value(trips / 2)
    for link in links[~layout.reachable].tolist():
        model.flow[link].fix(0.0)
    _scale(model, layout.units[0], model.commodity_flow, model.flow, model.demand)


def flow_conservation(model: Model, layout: Layout) -> None:
    """At each junction, flow out less flow in equals the trips that enter there (2.17)."""
    balance = _flow_sums(model, layout, layout.incidence, -layout.supply)
    _constrain(model, "flow_conservation", model.junctions, [net == 0 for net in balance])
    _scale(model, layout.units[0], model.flow_conservation)


def link_flows(model: Model, layout: Layout) -> None:
    """x is the sum of the commodities' flows on the link (2.5)."""
    totals = _flow_sums(model, layout, layout.arc_links.T, layout.access.T)
    rows = zip(model.flow.values(), totals, layout.reachable, strict=True)
    balances = [x - total == 0 if used else None for x, total, used in rows]
    _constrain(model, "link_flows", model.links, balances)
    _scale(model, layout.units[0], model.link_flows)


def link_times(model: Model, layout: Layout) -> None:
    """t(x), and the total travel time, the sum of x t(x) (3.18)."""
    flow = symbols(model.flow.values())
    times = delay_terms(layout.instance.network, "time", flow, layout.reachable)
    _express(model, "time", model.links, times)
    terms = (flow * symbols(model.time.values()))[layout.reachable]
    model.total_travel_time = pyo.Expression(expr=pyo.quicksum(terms))


def trip_benefit(model: Model, layout: Layout) -> None:
    """The worth of the trips made: the integral of inverse demand up to q (2.10a)."""
    pairs = layout.instance.pairs
    columns = (pairs.trips, pairs.sensitivity, pairs.kind)
    data = (values[pairs.elastic].tolist() for values in columns)
    terms = (
        (q - q * pyo.log(q / trips)) / slope
        if kind == EXPONENTIAL
        else (trips * q - q**2 / 2) / slope
        for q, trips, slope, kind in zip(model.demand.values(), *data, strict=True)
    )
    model.benefit = pyo.Expression(expr=pyo.quicksum(terms))
    fixed = _dot(layout.instance.fixed_cost, symbols(model.flow.values()))
    model.net_benefit = pyo.Expression(expr=model.benefit - model.total_travel_time - fixed)


def given_tolls(model: Model, layout: Layout, tolls: Floats) -> None:
    """tau, as mutable parameters."""
    values = dict(zip(model.links, tolls.tolist(), strict=True))
    model.toll = pyo.Param(model.links, initialize=values, mutable=True, within=pyo.Reals)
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
    _express(model, "toll", model.links, [sum(own) for own in zip(*charges, strict=True)])
    _revenue(model)
    money, weights = layout.units[1] * layout.instance.values_of_time.mean(), problem.matrix.data
    _scale(model, money / (weights[weights > 0].mean() if weights.any() else 1.0), model.design)
    for k in np.flatnonzero(np.diff(problem.transposed.indptr) == 0):
        _scale(model, upper[k] - lower[k] or 1.0, variables[k])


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
        _constrain(model, "booth_floor", model.variables, [z >= low * y for z, y, low, _ in rows])
        _constrain(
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
    for name in ("booth_floor", "booth_ceiling", "toll_steps"):
        if (own := model.component(name)) is not None:
            model.scaling_factor.set_value(own, model.scaling_factor[model.design[space.names[0]]])


def beckmann_integral(model: Model, layout: Layout) -> None:
    """The integrals of t up to x, plus f x, plus tau / w for each class's flow (2.9a)."""
    instance, flow = layout.instance, symbols(model.flow.values())
    integrals = delay_terms(instance.network, "integral", flow, layout.reachable)
    tolls = list(model.toll.values())
    if len(instance.classes) == 1:
        paid = model.revenue / instance.classes[0].value_of_time
    else:
        weight = 1 / instance.values_of_time
        on_arcs = layout.arc_links.T @ diags_array(weight[layout.arc_class])
        on_access = layout.access.T @ diags_array(weight[instance.pairs.user_class])
        weighed = _flow_sums(model, layout, on_arcs, on_access)
        paid = pyo.quicksum(toll * total for toll, total in zip(tolls, weighed, strict=True))
    model.beckmann = pyo.Expression(
        expr=pyo.quicksum(integrals) + _dot(instance.fixed_cost, flow) + paid
    )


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
        _scale(model, layout.units[0], over)
    model.capacity_limit = pyo.Constraint(
        list(limited), rule=lambda m, a: m.flow[a] - over[a] <= limited[a]
    )
    _scale(model, layout.units[0], model.capacity_limit)
    return (overflow_cost or 0.0) * pyo.quicksum(over.values())


def wardrop_complementarity(model: Model, layout: Layout) -> None:
    """0 <= v  perp  t + f + tau / w + u(head) - u(tail) >= 0 on each arc (2.20, 3.21).

    Junction costs have no bounds. The conditions of the arcs that lead to a junction bound its
    cost from below, and any tighter bound can cut off the path of a smoothing method.
    """
    model.cost = pyo.Var(model.junctions, initialize=0.0)
    onward = [*model.cost.values(), 0.0]
    along = _route_costs(model, layout, layout.arc_links, layout.arc_class)
    arcs = zip(model.commodity_flow.values(), along, layout.arc_tail, layout.arc_head, strict=True)
    model.wardrop = Complementarity(model.arcs, dense=False)
    for arc, (v, cost, i, j) in paced(zip(model.arcs, arcs, strict=True)):
        model.wardrop.add(arc, complements(v >= 0, cost + onward[j] - onward[i] >= 0))
    _scale(model, layout.units[1], model.cost, model.wardrop)


def demand_response(model: Model, layout: Layout) -> None:
    """Linear demand: 0 <= q  perp  u - (D - q) / s >= 0. Exponential: q = D exp(-s u) (2.19)."""
    pairs, onward = layout.instance.pairs, [*model.cost.values(), 0.0]
    elastic = np.flatnonzero(pairs.elastic)
    access = _route_costs(model, layout, layout.access[elastic], pairs.user_class[elastic])
    linear, exponential = {}, {}
    for key, pair, cost in paced(zip(model.elastic_pairs, elastic, access, strict=True)):
        q, u = model.demand[key], cost + onward[layout.entry[pair]]
        trips, slope = float(pairs.trips[pair]), float(pairs.sensitivity[pair])
        if pairs.kind[pair] == EXPONENTIAL:
            exponential[key] = q - trips * pyo.exp(-slope * u) == 0
        else:
            linear[key] = complements(q >= 0, u - (trips - q) / slope >= 0)
    model.linear_demand = Complementarity(list(linear), rule=lambda model, *key: linear[key])
    model.exponential_demand = pyo.Constraint(
        list(exponential), rule=lambda model, *key: exponential[key]
    )
    _scale(model, layout.units[1], model.linear_demand)
    _scale(model, layout.units[0], model.exponential_demand)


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
                _scale(model, size, *(own[key] for own in components if key in own))


def objective_expression(model: Model, layout: Layout, objective: Objective) -> NumericValue:
    """An objective's own definition, traced on the model's flows, times and tolls."""
    objective.require_smooth("a declarative model")
    components = (model.flow, model.time, model.toll)
    flow, time, toll = (symbols(component.values()) for component in components)
    times = time.view(Times)
    times.network, times.flow = layout.instance.network, flow
    state = LinkState(flow, times, toll, layout.instance)
    total = pyo.quicksum(trace(f"objective {objective.name!r}", objective.per_link, state))
    return total + model.benefit if objective.adds_benefit else total


def outcome_limits(model: Model, problem: TollProblem, layout: Layout) -> None:
    """The problem's limits on quantities at the equilibrium."""
    model.limits = pyo.ConstraintList()
    for limit in problem.limits:
        row = model.limits.add(
            (limit.at_least, objective_expression(model, layout, limit._objective), limit.at_most)
        )
        size = max(abs(limit.at_least or 0), abs(limit.at_most or 0))
        _scale(model, size or typical_size(problem, limit._objective) or 1.0, row)


def set_objective(
    model: Model, expression: NumericValue, size: float, *, maximize: bool = False
) -> None:
    """The objective, which one commodity's typical flow on one link changes by about `size`."""
    model.objective = pyo.Objective(
        expr=expression, sense=pyo.maximize if maximize else pyo.minimize
    )
    _scale(model, size, model.objective)


def _revenue(model: Model) -> None:
    model.revenue = pyo.Expression(
        expr=pyo.quicksum(model.toll[a] * model.flow[a] for a in model.links)
    )


def _route_costs(
    model: Model, layout: Layout, routes: csr_array, user_class: Ints
) -> list[NumericValue]:
    """The generalised cost of each row of `routes`, to its class."""
    instance = layout.instance
    times, tolls = list(model.time.values()), list(model.toll.values())
    tolled = [not _is_zero(toll) for toll in tolls]
    fixed = (routes @ instance.fixed_cost).tolist()
    weights = (1 / instance.values_of_time[user_class]).tolist()
    costs = []
    for row, weight in paced(enumerate(weights)):
        links = routes.indices[routes.indptr[row] : routes.indptr[row + 1]]
        charge = sum(tolls[a] for a in links if tolled[a])
        costs.append(sum(times[a] for a in links) + fixed[row] + weight * charge)
    return costs


def _is_zero(toll: pyo.Expression) -> bool:
    return isinstance(getattr(toll, "expr", None), int | float) and toll.expr == 0


def _flow_sums(
    model: Model, layout: Layout, on_arcs: sparray, on_pairs: sparray
) -> list[NumericValue]:
    """The rows of ``on_arcs @ v + on_pairs @ q``, where fixed demand is a constant."""
    pairs = layout.instance.pairs
    on_pairs = csr_array(on_pairs)
    constant = on_pairs @ (pairs.trips * ~pairs.elastic)
    matrix = hstack([on_arcs, on_pairs[:, np.flatnonzero(pairs.elastic)]], format="csr")
    return _sums(matrix, [*model.commodity_flow.values(), *model.demand.values()], constant)


def _sums(
    matrix: csr_array, variables: Sequence[pyo.Var], constant: Floats | None = None
) -> list[NumericValue]:
    """The rows of ``matrix @ variables + constant``."""
    columns, data, cuts = matrix.indices.tolist(), matrix.data.tolist(), matrix.indptr.tolist()
    constants = [0.0] * matrix.shape[0] if constant is None else constant.tolist()
    return [
        LinearExpression(
            constant=value, linear_coefs=data[a:b], linear_vars=[variables[j] for j in columns[a:b]]
        )
        if a < b
        else value
        for value, a, b in paced(zip(constants, cuts, cuts[1:], strict=False))
    ]


def _dot(weights: Floats, variables: Symbols) -> NumericValue:
    return _sums(csr_array(weights[None, :]), list(variables))[0]


def _triples(*columns: np.ndarray) -> pyo.Set:
    return pyo.Set(initialize=list(zip(*(c.tolist() for c in columns), strict=True)), dimen=3)


def _constrain(model: Model, name: str, index: pyo.Set, rows: Sequence[object]) -> None:
    model.add_component(name, pyo.Constraint(index))
    for key, row in paced(zip(index, rows, strict=True)):
        if row is not None:
            model.component(name)[key] = row


def _express(model: Model, name: str, index: pyo.Set, expressions: Iterable[NumericValue]) -> None:
    by_key = dict(zip(index, expressions, strict=True))
    model.add_component(name, pyo.Expression(index, initialize=by_key))


def _scale(model: Model, size: float, *components: pyo.Component) -> None:
    for component in components:
        model.scaling_factor.set_value(component, 1 / size)
