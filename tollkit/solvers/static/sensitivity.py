"""Gradients of objectives in all tolls, at an equilibrium."""

from __future__ import annotations

import numpy as np

from tollkit.core.arrays import Floats
from tollkit.core.errors import RunError
from tollkit.instances.instance import Tolls
from tollkit.instances.loading import AnyInstance
from tollkit.models.candidates import require_instance
from tollkit.models.objectives.measures import find_objective
from tollkit.models.objectives.objective import LinkState, Objective
from tollkit.solvers import ledger
from tollkit.solvers.kernel.equilibrium import DEFAULT_GAP, EquilibriumKernel
from tollkit.solvers.monitor import Monitor
from tollkit.solvers.static.routing import RoutingSolver

# Up to so many links, an equilibrium for each is cheap; and the relative change of a toll in it.
_FEW_LINKS, _NUDGE = 200, 1e-6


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
    value, gradient = differentiate(kernel, chosen, vector)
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
        return (differentiate(kernel, objective, nudged)[1] if solved else gradient)[link]

    for link in np.flatnonzero(kernel.link_flows).tolist():
        found[link] = 2 * above(link, rise) - above(link, 2 * rise)
    return np.where(np.isclose(found, gradient, rtol=100 * _NUDGE, atol=0), gradient, found)


def differentiate(
    kernel: RoutingSolver, objective: Objective, tolls: Floats
) -> tuple[float, Floats]:
    instance, flow, demand = kernel.instance, kernel.link_flows, kernel.demand
    state = LinkState(flow, instance.network.time(flow), tolls, instance)
    by_flow, by_toll = objective.derivatives(state)
    by_demand = instance.pairs.willingness(demand) if objective.adds_benefit else None
    return objective.value(state, demand), by_toll + kernel.toll_gradient(by_flow, by_demand)
