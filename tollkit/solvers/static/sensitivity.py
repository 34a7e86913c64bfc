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
from tollkit.models.network_design import NetworkDesign
from tollkit.models.objectives.measures import find_objective
from tollkit.models.objectives.objective import Objective, Slopes
from tollkit.models.objectives.state import State
from tollkit.models.toll_problem import TollProblem
from tollkit.solvers import ledger
from tollkit.solvers.kernel.equilibrium import DEFAULT_GAP, EquilibriumKernel
from tollkit.solvers.monitor import Monitor
from tollkit.solvers.static.routing import RoutingSolver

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
    vector, chosen = instance.toll_vector(tolls), find_objective(objective, instance)
    kernel, untolled = _solved(instance, vector, chosen, gap)

    def slope(tolls: Floats) -> tuple[float, Floats]:
        state = State._of(instance, kernel.flows(), tolls, untolled)
        return chosen.at(state), differentiate(kernel, state, [(chosen, chosen._deciding(state))])

    value, gradient = slope(vector)
    if np.ptp(instance.values_of_time) > 0 and vector.ndim == 1 and len(vector) <= _FEW_LINKS:
        with ledger.covered():
            gradient = _sorted_gradient(kernel, lambda tolls: slope(tolls)[1], vector, gradient)
    return value, gradient


def capacity_gradient(
    instance: AnyInstance,
    tolls: Tolls = None,
    objective: str | Objective = "travel_time",
    *,
    gap: float = DEFAULT_GAP,
) -> tuple[float, Floats]:
    """An objective at the equilibrium under `tolls`, and its gradient in every link's capacity.

    A comparison with no tolls keeps today's capacities. The rest is as for `toll_gradient`.

    Parameters
    ----------
    instance, tolls, objective, gap
        As for `toll_gradient`.

    Returns
    -------
    value, gradient
        In the objective's unit, and in that for one unit of capacity, of shape (links,).
    """
    instance = require_instance(instance)
    vector, chosen = instance.toll_vector(tolls), find_objective(objective, instance)
    kernel, untolled = _solved(instance, vector, chosen, gap)
    state = State._of(instance, kernel.flows(), vector, untolled)
    return chosen.at(state), _with_capacities(kernel, state, [(chosen, chosen._deciding(state))])[1]


def _solved(
    instance: Instance, tolls: Floats, objective: Objective, gap: float
) -> tuple[EquilibriumKernel, Callable[[], State]]:
    """A kernel at the equilibrium under `tolls`, and what gives the untolled state."""
    objective.require_smooth("a gradient")
    outcome = (kernel := EquilibriumKernel(instance)).solve(tolls, gap=gap, monitor=Monitor())
    if outcome.status != "converged":
        raise RunError(f"the equilibrium stopped at a gap of {outcome.relative_gap:.1e}")

    @cache
    def untolled() -> State:
        with ledger.covered():
            (free := EquilibriumKernel(instance)).solve(gap=gap, monitor=Monitor())
        return State._of(instance, free.flows())

    return kernel, untolled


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
    assert isinstance(solver, EquilibriumKernel)
    projects, place = problem._projects, problem._place
    by_toll, by_capacity = _with_capacities(solver, state, terms)
    gradient = problem._gradient(design, by_toll)
    rate = sum(quantity._by_investment * weights.sum() for quantity, weights in terms)
    own = np.bincount(projects.owner, by_capacity[projects.links] * projects.adds)
    # Building has no derivative.
    gradient[place] = (own + rate * projects.cost_slopes(design[place])) * ~projects.closes
    return gradient


def _with_capacities(
    kernel: EquilibriumKernel, state: State, terms: Terms
) -> tuple[Floats, Floats]:
    """The gradients in tolls and in capacities, from one adjoint solve."""
    total, alike = _partials(state, terms), state._charged.ndim == 1
    response = kernel._class_gradient(
        total.flow if alike else _pooled(state, total.flow), total.demand
    )
    direct = sum(own._by_capacity(state, weights) for own, weights in terms if weights.any())
    by_toll = total.toll + (response.sum(axis=0) if alike else response)
    return by_toll, direct + kernel._through_capacity(response)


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
    assert isinstance(solver, EquilibriumKernel)
    return np.asarray(total.toll + solver._class_gradient(_pooled(state, total.flow), total.demand))


def _pooled(state: State, by_flow: Floats) -> Floats:
    """Classes that feel every toll alike may swap places at no cost, so they move as one."""
    felt = np.round(state._charged / state.instance.values_of_time[:, None], 12)
    kind = np.unique(felt, axis=0, return_inverse=True)[1].ravel()
    alike, shares = 1.0 * (kind[:, None] == kind), state._class_shares + 1e-12
    return np.asarray((alike @ (shares * by_flow)) / (alike @ shares))
