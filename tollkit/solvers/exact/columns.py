"""Column generation: which links each commodity may use, and pricing of the others."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
from scipy.sparse import csr_array

from tollkit.core.arrays import Floats, Ints, Mask
from tollkit.core.errors import InputError, unknown
from tollkit.instances.graph import follow
from tollkit.instances.instance import Instance
from tollkit.models.assignment import Assignment
from tollkit.models.flows import Flows
from tollkit.models.layout import (
    Layout,
    full_layout,
    member,
    most_columns,
    restricted_layout,
)
from tollkit.models.logit.choice import logit_in
from tollkit.models.toll_problem import TollProblem
from tollkit.solvers.kernel.equilibrium import EquilibriumKernel
from tollkit.solvers.static.certificate import followed_time

COLUMNS = ("auto", "all", "kernel", "scratch")

# An arc whose reduced cost is under this share of a typical link's is likely to be wanted again.
_NEAR = 3e-3
# Pyomo needs about a kilobyte for each column, and no solver gets near this many.
_MOST_COLUMNS = 2_000_000
_SMALL = 1000
_AVERAGES, _TREES_KEPT = 30, 3


def column_start(instance: Instance, columns: str, most: float) -> str:
    """Resolve the option `columns`: ``auto`` takes them all if there are at `most` so many."""
    if columns not in COLUMNS:
        raise unknown("choice of columns", columns, COLUMNS)
    if columns == "auto":
        return "all" if most_columns(instance) <= most else "kernel"
    return columns


def used_columns(instance: Instance, flows: Flows, cost: Floats) -> Mask:
    """The columns that carry `flows`, with a cheapest route under `cost` for every pair."""
    return np.asarray((flows.by_commodity > 0).toarray() | cheapest_columns(instance, cost))


def cheapest_columns(instance: Instance, cost: Floats, above: Floats | None = None) -> Mask:
    """The columns on each pair's cheapest route, where that costs less than `above`."""
    pairs = instance.pairs
    columns = np.zeros((pairs.n_commodities, instance.network.n_links), dtype=bool)
    for own, _, routes in _cheapest_routes(instance, cost, above):
        _mark(columns, pairs.commodity[own], routes)
    return columns


def price(layout: Layout, cost: Floats, tolerance: float) -> Mask:
    """The columns outside `layout` on routes that beat all within it, by a relative `tolerance`."""
    if layout.complete:
        return np.zeros_like(layout.columns)
    within = layout.pair_costs(cost)
    above = within - tolerance * np.abs(within)
    return cheapest_columns(layout.instance, cost, above) & ~layout.columns


def near_cheapest_columns(layout: Layout, flows: Flows, cost: Floats) -> Mask:
    """The columns of `layout` that carry some of `flows` or nearly could, as a union of routes."""
    pairs, (flow_unit, cost_unit) = layout.instance.pairs, layout.units
    onward = layout.junction_costs(cost)
    reduced = layout.arc_costs(cost) + onward[layout.arc_head] - onward[layout.arc_tail]
    worthy = (reduced <= _NEAR * cost_unit) | (layout.arc_flows(flows) > _NEAR**2 * flow_unit)
    reached = np.zeros(layout.n_junctions + 1, dtype=bool)
    reached[layout.entry] = True
    while not reached[layout.arc_head[kept := worthy & reached[layout.arc_tail]]].all():
        reached[layout.arc_head[kept]] = True
    commodity = np.where(kept, layout.arc_commodity, -1)
    on_arcs = member(commodity, pairs.n_commodities) @ layout.arc_links
    on_access = member(pairs.commodity, pairs.n_commodities) @ layout.access
    return np.asarray((on_arcs + on_access).toarray() > 0)


def averaged_start(instance: Instance, cost_at: Callable[[Floats], Floats]) -> Mask:
    """First columns that owe nothing to the kernel: the last few trees of successive averages.

    Free-flow trees alone can load a link so far past its capacity that no solver copes.
    """
    pairs, flow = instance.pairs, np.zeros(instance.network.n_links)
    columns = np.zeros((pairs.n_commodities, len(flow)), dtype=bool)
    for step in range(1, _AVERAGES + 1):
        target = np.zeros(len(flow))
        for own, least, routes in _cheapest_routes(instance, cost_at(flow)):
            cost = np.zeros(len(pairs))
            cost[own] = least
            target += pairs.demand(cost)[own] @ routes
            if step > _AVERAGES - _TREES_KEPT:
                _mark(columns, pairs.commodity[own], routes)
        flow += 2 / (step + 1) * (target - flow)
    return columns


def _cheapest_routes(
    instance: Instance, cost: Floats, above: Floats | None = None
) -> Iterator[tuple[Ints, Floats, csr_array]]:
    """Batches of pairs, with the cost and the links of each one's cheapest route."""
    pairs = instance.pairs
    for commodities, labels, onward in instance.graph.trees(pairs, cost, links=True):
        own = np.arange(pairs.start[commodities[0]], pairs.start[commodities[-1] + 1])
        least = labels[pairs.commodity[own] - commodities[0], pairs.origin[own]]
        if above is not None:
            own, least = own[least < above[own]], least[least < above[own]]
        commodity = pairs.commodity[own] - commodities[0]
        routes = follow(instance.network, onward, commodity, pairs.origin[own])[0]
        yield own, least, routes


def _mark(columns: Mask, commodity: Ints, routes: csr_array) -> None:
    route, link = routes.tocoo().coords
    columns[commodity[route], link] = True


def usual_layout(problem: Assignment | TollProblem, columns: str) -> Layout:
    """A fixed layout: all columns, or those that the equilibrium and the system optimum use."""
    instance, logit = problem.instance, logit_in(problem)
    if logit and columns not in ("auto", "all"):
        raise InputError(f"{logit.name} routing uses all its routes, so it needs columns='all'")
    if logit or column_start(instance, columns, _SMALL) == "all":
        if most_columns(instance) > _MOST_COLUMNS:
            raise InputError(
                f"a full model of {instance.name} would have up to "
                f"{most_columns(instance):,} flow variables; "
                "pass columns='kernel', or give the problem to `solve`, which generates columns"
            )
        return logit._layout(instance) if logit else full_layout(instance)
    return restricted_layout(instance, usual_columns(problem))


def usual_columns(problem: Assignment | TollProblem) -> Mask:
    """The columns that the equilibrium and the system optimum use."""
    variants, used = [(problem.instance, False), (problem.instance, True)], []
    if isinstance(problem, TollProblem) and problem._baseline is not problem.instance:
        variants.append((problem._baseline, False))
    for instance, optimum in variants:
        tolls = instance.toll_vector(
            problem.tolls if isinstance(problem, Assignment) and not optimum else None
        )
        kernel = EquilibriumKernel(instance, system_optimum=optimum)
        kernel.solve(tolls)
        cost = instance.class_costs(followed_time(instance, kernel.link_flows, optimum), tolls)
        used.append(used_columns(instance, kernel.flows(), cost))
    return np.asarray(np.any(used, axis=0))
