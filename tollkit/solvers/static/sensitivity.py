"""Gradients of objectives in all tolls, at an equilibrium."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from tollkit.core.arrays import Floats
from tollkit.core.errors import RunError
from tollkit.instances.instance import Tolls
from tollkit.instances.loading import AnyInstance
from tollkit.models.candidates import require_instance
from tollkit.models.objectives.measures import find_objective
from tollkit.models.objectives.objective import Objective, Slopes, State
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
        In money, for each link or by link.
    objective
        A smooth objective, or its name.
    gap
        The equilibrium's relative gap.

    Returns
    -------
    value, gradient
        In the objective's unit, and in that for one unit of money, of shape (links,).

    Raises
    ------
    InputError, RunError
        If the objective is not smooth, and if the equilibrium does not reach `gap`.
    """
    instance = require_instance(instance)
    kernel, vector = EquilibriumKernel(instance), instance.toll_vector(tolls)
    chosen = find_objective(objective, instance)
    chosen.require_smooth("a gradient")
    outcome = kernel.solve(vector, gap=gap, monitor=Monitor())
    if outcome.status != "converged":
        raise RunError(f"the equilibrium stopped at a gap of {outcome.relative_gap:.1e}")
    value, gradient = _value_and_gradient(kernel, chosen, vector)
    if np.ptp(instance.values_of_time) > 0 and len(vector) <= _FEW_LINKS:
        with ledger.covered():
            gradient = _sorted_gradient(kernel, chosen, vector, gradient)
    return value, gradient


def _sorted_gradient(
    kernel: EquilibriumKernel, objective: Objective, tolls: Floats, gradient: Floats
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
        return (_value_and_gradient(kernel, objective, nudged)[1] if solved else gradient)[link]

    for link in np.flatnonzero(kernel.link_flows).tolist():
        found[link] = 2 * above(link, rise) - above(link, 2 * rise)
    return np.where(np.isclose(found, gradient, rtol=100 * _NUDGE, atol=0), gradient, found)


def _value_and_gradient(
    kernel: EquilibriumKernel, objective: Objective, tolls: Floats
) -> tuple[float, Floats]:
    state = State(kernel.instance, kernel.link_flows, tolls, kernel.demand)
    gradient = differentiate(kernel, state, score_terms(objective, state))
    return objective.at(state), objective.sign * gradient


def score_terms(objective: Objective, state: State) -> Terms:
    """`objective`, signed so that less is better. Of several pieces, the one that is its value."""
    if not objective._side:
        return [(objective, np.array([objective.sign]))]
    pieces = objective._side * objective._pieces(state)
    return [(objective, objective.sign * (np.arange(len(pieces)) == pieces.argmax()))]


def differentiate(solver: RoutingSolver, state: State, terms: Terms) -> Floats:
    """The gradient in all tolls of a sum of `terms`, at the `state` that `solver` holds."""
    total = Slopes(np.zeros(len(state.flow)), np.zeros(len(state.flow)), 0 * state.demand)
    for quantity, weights in terms:
        if weights.any():
            total = Slopes(*map(np.add, total, quantity._slopes(state, weights)))
    return np.asarray(total.toll + solver.toll_gradient(total.flow, total.demand))
