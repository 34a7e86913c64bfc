"""The Pyomo blocks of road projects. y is a project's variable; the rest is as in `blocks`."""

from __future__ import annotations

import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

from tollkit.core.arrays import Floats, copy_with
from tollkit.instances.instance import Instance
from tollkit.instances.network import Network
from tollkit.models.declarative import blocks
from tollkit.models.declarative.blocks import Model
from tollkit.models.declarative.symbols import delay_terms, symbols
from tollkit.models.layout import Layout
from tollkit.models.network_design import NetworkDesign

# A cost whose power is under 2 is taken this share of its range above 0, where it has derivatives.
_SHIFT = 1e-9


def link_capacities(model: Model, problem: NetworkDesign, layout: Layout) -> None:
    """Capacity is the given one plus y on a link that is widened, and t(x) follows it."""
    projects, values = problem._projects, _variables(model, problem)
    capacity: list[object] = projects.base.tolist()
    for link, owner, adds in zip(projects.links, projects.owner, projects.adds, strict=True):
        capacity[link] += float(adds) * values[owner] if adds else 0.0
    model.capacity = pyo.Expression(
        model.links, initialize=dict(zip(model.links, capacity, strict=True))
    )
    network, flow = symbolic_network(model, layout.instance.network), symbols(model.flow.values())
    blocks.point(model.time, delay_terms(network, "time", flow, layout.reachable))


def link_closures(model: Model, problem: NetworkDesign, layout: Layout) -> None:
    """A link that is not built has no flow, x <= M y, and any cost: 0 <= y  perp  closure >= 0.

    M is all trips, since some equilibrium has no cycles.
    """
    projects, values, instance = problem._projects, _variables(model, problem), layout.instance
    closes, most = projects.closes[projects.owner], float(instance.pairs.trips.sum())
    if not closes.any():
        return
    ids = instance.network.link_ids[projects.links[closes]].tolist()
    built = {link: values[k] for link, k in zip(ids, projects.owner[closes], strict=True)}
    model.closure = pyo.Var(ids, bounds=(0, None), initialize=0.0)
    model.no_flow_unless_built = pyo.Constraint(ids, rule=lambda m, a: m.flow[a] <= most * built[a])
    model.no_closure_if_built = Complementarity(
        ids, rule=lambda m, a: complements(m.closure[a] >= 0, built[a] >= 0)
    )
    blocks.scale(model, layout.units[1], model.closure)
    blocks.scale(model, layout.units[0], model.no_flow_unless_built)


def investment_budget(model: Model, problem: NetworkDesign) -> None:
    """The investment is the sum of cost y**power, and at most the budget."""
    projects, terms = problem._projects, []
    columns = (own.tolist() for own in (projects.unit_cost, projects.power, projects.greatest))
    for y, cost, power, most in zip(_variables(model, problem), *columns, strict=True):
        shift = _SHIFT * most * (power < 2)
        terms.append(cost * (y if power == 1 else (y + shift) ** power - shift**power))
    model.investment = pyo.Expression(expr=pyo.quicksum(terms))
    if projects.cost(projects.greatest) > problem.budget:
        model.budget = pyo.Constraint(expr=model.investment <= problem.budget)
        blocks.scale(model, problem.budget or projects.cost(projects.greatest), model.budget)


def whole_builds(model: Model, problem: NetworkDesign) -> None:
    """0 <= y  perp  1 - y >= 0: a binary variable, as a homotopy takes it."""
    values = _variables(model, problem)
    model.whole_builds = Complementarity(
        np.flatnonzero(problem._projects.builds).tolist(),
        rule=lambda _, k: complements(values[k] >= 0, 1 - values[k] >= 0),
    )


def symbolic_network(model: Model, network: Network) -> Network:
    """`network` with the model's capacities, for tracing."""
    held = symbols(own() if pyo.is_constant(own.expr) else own for own in model.capacity.values())
    varies = np.array([not isinstance(own, float) for own in held])
    groups = tuple(
        group._replace(arguments=(time, symbols(np.where(varies[own], held[own], given)), *rest))
        for group in network.delay_groups
        for own, (time, given, *rest) in [group[1:]]
    )
    return copy_with(network, ("_without_turns",), capacity=held, delay_groups=groups)


def open_instance(problem: NetworkDesign, design: Floats) -> Instance:
    """The instance at the capacities of `design`, with every link open."""
    capacity, network = (
        problem._projects.network(design[problem._place])[0],
        problem.instance.network,
    )
    return problem.instance._altered(capacity, network.open)


def _variables(model: Model, problem: NetworkDesign) -> list[pyo.Var]:
    return list(model.design.values())[problem._place]
