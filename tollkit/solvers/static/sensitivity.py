"""Gradients of objectives in all tolls and all capacities, at an equilibrium."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache
from typing import TypeAlias

import numpy as np

from tollkit.core.arrays import Floats
from tollkit.core.errors import RunError
from tollkit.instances.instance import Instance, Tolls
from tollkit.instances.loading import AnyInstance
from tollkit.models.candidates import require_instance
from tollkit.models.logit.choice import logit_or_wardrop
from tollkit.models.network_design import NetworkDesign
from tollkit.models.objectives.measures import find_objective
from tollkit.models.objectives.objective import Objective, Slopes
from tollkit.models.objectives.state import State
from tollkit.models.routings import AnyRouting, find_routing
from tollkit.models.toll_problem import TollProblem
from tollkit.solvers import ledger
from tollkit.solvers.kernel.equilibrium import DEFAULT_GAP, EquilibriumKernel, through_capacity
from tollkit.solvers.monitor import Monitor
from tollkit.solvers.static.routing import OwnSolver, RoutingSolver, static_solver

# Up to so many links, an equilibrium for each is cheap; and the relative change of a toll in it.
_FEW_LINKS, _NUDGE = 200, 1e-6

#: Quantities, each with a weight for each of its pieces.
Terms: TypeAlias = Sequence[tuple[Objective, Floats]]


def toll_gradient(
    instance: AnyInstance,
    tolls: Tolls = None,
    objective: str | Objective = "travel_time",
    *,
    gap: float = DEFAULT_GAP,
    routing: AnyRouting | None = None,
) -> tuple[float, Floats]:
    """An objective at the equilibrium under `tolls`, and its gradient in every link's toll.

    It costs one equilibrium and one adjoint solve. Where a route is about to come into use or to
    fall out of it, the gradient is that of the side on which the used routes stay the same.

    Parameters
    ----------
    instance
        A static instance.
    tolls
        In money, for each link or by link. If they are by class, so is the gradient.
    objective
        A smooth objective, or its name.
    gap
        The equilibrium's relative gap.
    routing
        Wardrop's, by default, or a logit one.

    Returns
    -------
    value, gradient
        In the objective's unit, and in that for one unit of money, of shape (links,) or
        (classes, links).

    Raises
    ------
    InputError, RunError
        If the objective is not smooth, and if the equilibrium does not reach `gap`.
    """
    instance = require_instance(instance)
    vector = instance.toll_vector(tolls)
    kernel, chosen, state_at = _solved(instance, vector, objective, gap, routing)

    def slope(tolls: Floats) -> tuple[float, Floats]:
        state = state_at(tolls)
        return chosen.at(state), differentiate(kernel, state, [(chosen, chosen._deciding(state))])

    value, gradient = slope(vector)
    sorts = np.ptp(instance.values_of_time) > 0 and vector.ndim == 1 and len(vector) <= _FEW_LINKS
    if sorts and isinstance(kernel, EquilibriumKernel):
        with ledger.covered():
            gradient = _sorted_gradient(kernel, lambda tolls: slope(tolls)[1], vector, gradient)
    return value, gradient


def capacity_gradient(
    instance: AnyInstance,
    tolls: Tolls = None,
    objective: str | Objective = "travel_time",
    *,
    gap: float = DEFAULT_GAP,
    routing: AnyRouting | None = None,
) -> tuple[float, Floats]:
    """An objective at the equilibrium under `tolls`, and its gradient in every link's capacity.

    A comparison with no tolls keeps today's capacities. The rest is as for `toll_gradient`.

    Parameters
    ----------
    instance, tolls, objective, gap, routing
        As for `toll_gradient`.

    Returns
    -------
    value, gradient
        In the objective's unit, and in that for one unit of capacity, of shape (links,).
    """
    instance = require_instance(instance)
    vector = instance.toll_vector(tolls)
    kernel, chosen, state_at = _solved(instance, vector, objective, gap, routing)
    state = state_at(vector)
    return chosen.at(state), _with_capacities(kernel, state, [(chosen, chosen._deciding(state))])[1]


def _solved(
    instance: Instance,
    tolls: Floats,
    objective: str | Objective,
    gap: float,
    routing: AnyRouting | None,
) -> tuple[RoutingSolver, Objective, Callable[[Floats], State]]:
    """A solver at the equilibrium under `tolls`, the objective, and what gives its state."""
    logit = logit_or_wardrop(own := find_routing(routing), "a gradient")
    chosen = find_objective(objective, instance, logsums=bool(logit))
    chosen.require_smooth("a gradient")
    own._check_tolls(instance, tolls)
    outcome = (kernel := static_solver(logit, instance, None)).solve(
        tolls, gap=gap, monitor=Monitor()
    )
    if outcome.status != "converged":
        raise RunError(f"the equilibrium stopped at a gap of {outcome.relative_gap:.1e}")

    @cache
    def untolled() -> State:
        own._check_tolls(instance, none := 0 * instance.fixed_cost)
        with ledger.covered():
            (free := static_solver(logit, instance, None)).solve(none, gap=gap, monitor=Monitor())
        return own._view(State._of(instance, free.flows()))

    return kernel, chosen, lambda at: own._view(State._of(instance, kernel.flows(), at, untolled))


def _sorted_gradient(
    kernel: EquilibriumKernel, slope: Callable[[Floats], Floats], tolls: Floats, gradient: Floats
) -> Floats:
    """Classes that share tied routes sort themselves at the least change of a toll, and each toll
    sorts them differently. So each derivative is extrapolated from just above its own toll.
    """
    instance, state, found = kernel.instance, kernel.snapshot(), gradient.copy()
    time = instance.network.time(kernel.link_flows)
    rise = _NUDGE * instance.values_of_time.max() * max(time.mean(), instance._least_time)

    def above(link: int, step: float) -> float:
        nudged = tolls + step * (np.arange(len(tolls)) == link)
        kernel.restore(state)
        solved = kernel.solve(nudged, gap=_NUDGE**2, monitor=Monitor()).status == "converged"
        return float((slope(nudged) if solved else gradient)[link])

    for link in np.flatnonzero(kernel.link_flows).tolist():
        found[link] = 2 * above(link, rise) - above(link, 2 * rise)
    return np.where(np.isclose(found, gradient, rtol=100 * _NUDGE, atol=0), gradient, found)


def score_terms(objective: Objective, state: State) -> Terms:
    """`objective`, signed so that less is better. Of several pieces, the one that is its value."""
    return [(objective, objective.sign * objective._deciding(state))]


def design_gradient(
    problem: TollProblem, design: Floats, solver: RoutingSolver, state: State, terms: Terms
) -> Floats:
    """The gradient in `design` of a sum of `terms`, at its `state`, which `solver` holds."""
    if not isinstance(problem, NetworkDesign):
        return problem._gradient(design, differentiate(solver, state, terms))
    projects, place = problem._projects, problem._place
    by_toll, by_capacity = _with_capacities(solver, state, terms)
    gradient = problem._gradient(design, by_toll)
    rate = sum(quantity._by_investment * weights.sum() for quantity, weights in terms)
    own = np.bincount(projects.owner, by_capacity[projects.links] * projects.adds)
    # Building has no derivative.
    gradient[place] = (own + rate * projects.cost_slopes(design[place])) * ~projects.closes
    return gradient


def _with_capacities(solver: RoutingSolver, state: State, terms: Terms) -> tuple[Floats, Floats]:
    """The gradients in tolls and in capacities, from one adjoint solve."""
    total, alike = _partials(state, terms), state._charged.ndim == 1
    response = _by_class(solver, state, total)
    direct = sum(own._by_capacity(state, weights) for own, weights in terms if weights.any())
    by_toll = total.toll + (response.sum(axis=0) if alike else response)
    return by_toll, direct + through_capacity(state.instance, state.flow, response)


def _partials(state: State, terms: Terms) -> Slopes:
    total = Slopes(0 * state._charged, 0 * state._charged, 0 * state.demand)
    for quantity, weights in terms:
        if weights.any():
            total = Slopes(*map(np.add, total, quantity._slopes(state, weights)))
    return total


def differentiate(solver: RoutingSolver, state: State, terms: Terms) -> Floats:
    """The gradient in all tolls of a sum of `terms`, at the `state` that `solver` holds."""
    total = _partials(state, terms)
    if state._charged.ndim == 1:
        return np.asarray(total.toll + solver.toll_gradient(total.flow, total.demand))
    return np.asarray(total.toll + _by_class(solver, state, total))


def _by_class(solver: RoutingSolver, state: State, total: Slopes) -> Floats:
    assert isinstance(solver, OwnSolver)
    tied = state._charged.ndim == 2 and isinstance(solver, EquilibriumKernel)
    return solver._class_gradient(_pooled(state, total.flow) if tied else total.flow, total.demand)


def _pooled(state: State, by_flow: Floats) -> Floats:
    """Classes that feel every toll alike may swap places at no cost, so they move as one."""
    felt = np.round(state._charged / state.instance.values_of_time[:, None], 12)
    kind = np.unique(felt, axis=0, return_inverse=True)[1].ravel()
    alike, shares = 1.0 * (kind[:, None] == kind), state._class_shares + 1e-12
    return np.asarray((alike @ (shares * by_flow)) / (alike @ shares))
