"""How an objective answers to every link's cost, by one linear solve on the routes in use.

At equilibrium each used shift has no cost difference: ``A' (cost(x) + extra) = 0``. A change in
``extra`` then moves the shifts by ``-(A' D A)^-1 A' d(extra)``, where D holds the slopes. For an
objective with gradient w in the flows, solve ``A' D A y = A' w``: its gradient is ``-A y``.
"""

from __future__ import annotations

import numpy as np

from tollkit.solvers.jit import compiled
from tollkit.solvers.kernel.layout import Array, Curves, Loads, Routes, Trips
from tollkit.solvers.kernel.newton import RIDGE, conjugate_gradients, gradient_size, new_system
from tollkit.solvers.kernel.shifts import across, around, gather, spread

# In exact arithmetic one iteration for each shift is enough; rounding asks for a few times that.
_ITERATIONS_PER_SHIFT, _SPARE_ITERATIONS, _MOST_ITERATIONS = 10, 50, 20_000


@compiled
def adjoint(
    curves: Curves,
    trips: Trips,
    loads: Loads,
    routes: Routes,
    idle: bool,
    weight: Array,
    tolerance: float,
    large: bool,
) -> Array:
    """The gradient in `loads.extra` of the sum of `weight` times each class's flows.

    Both have the shape (classes, resources).

    `idle` is False: routes with no flow are taken to stay empty. It is an argument so that
    `gather` is compiled once.
    """
    shifts = gather(curves, trips, loads, routes, idle, 0.0)
    system = new_system(shifts, len(loads.flow), large)
    n = 0
    for j in range(len(shifts.amount)):
        curvature = around(shifts, j, loads.slope)
        # Between two routes of constant cost, flow jumps: there is no derivative to follow.
        if curvature > 0:
            system.free[n] = j
            system.gradient[j] = across(shifts, j, weight[shifts.user_class[j]])
            system.damping[j], system.scale[j] = RIDGE * curvature, 1 / curvature
            n += 1
    most = min(_ITERATIONS_PER_SHIFT * n + _SPARE_ITERATIONS, _MOST_ITERATIONS)
    enough = tolerance * tolerance * gradient_size(system, n)
    conjugate_gradients(shifts, loads.slope, system, n, enough, most)
    response = np.empty(loads.extra.shape, np.float64)
    response[:] = 0.0
    for j in range(len(shifts.amount)):
        spread(shifts, j, system.step[j], response[shifts.user_class[j]])
    return response
