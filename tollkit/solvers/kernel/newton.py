"""A damped Newton step on all shifts at once, by conjugate gradients."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tollkit.solvers.jit import helper, leaf
from tollkit.solvers.kernel.curves import cost_and_slope
from tollkit.solvers.kernel.layout import Array, Curves, Loads, Shifts
from tollkit.solvers.kernel.packed import Packed, multiply, pack, set_slopes
from tollkit.solvers.kernel.shifts import across, around, spread

# A shift is damped by a cost difference over the room that it has. Shifts with little room then
# move little, so few reach a bound, and the damping fades with the gap. That difference is the
# mean one times the damping factor, plus a share of the shift's own.
_LEAST_DAMPING, _MOST_DAMPING = 0.01, 3.0
# Added in proportion to a shift's curvature, so that rounding cannot make the system indefinite.
RIDGE = 1e-13
# Solves in one step, the fall in the residual that each aims at, and the iterations it may take.
_SOLVES, _FORCING, _ITERATIONS = 4, 0.03, 100
# A step is taken when the objective rises at its end by at most this share of its first descent.
_OVERSHOOT, _RETREATS = 0.5, 20


class System(NamedTuple):
    """The equations ``(A' diag(slope) A + diag(damping)) step = -gradient`` on the free shifts.

    Column j of A is shift j. Shifts depend on each other, so without damping it is singular.
    """

    free: Array  #: the shifts solved for, in its first places
    gradient: Array  #: (shifts,)
    damping: Array  #: (shifts,)
    scale: Array  #: (shifts,) 1 / the diagonal
    step: Array  #: (shifts,) the solution; given, for shifts that are not free
    residual: Array  #: (shifts,)
    direction: Array  #: (shifts,)
    product: Array  #: (shifts,)
    change: Array  #: (resources,)
    packed: Packed


@helper
def new_system(shifts: Shifts, resources: int, large: bool) -> System:
    n = len(shifts.amount)
    rows = np.empty((7, n), np.float64)
    rows[:] = 0.0
    free, change = np.empty(n, np.uint32), np.empty(resources, np.float64)
    packed = pack(shifts, resources, large)
    return System(
        free, rows[0], rows[1], rows[2], rows[3], rows[4], rows[5], rows[6], change, packed
    )


@helper
def newton_step(
    curves: Curves,
    loads: Loads,
    shifts: Shifts,
    system: System,
    damping: float,
    own: float,
    effort: int,
) -> float:
    """Solve for a step, hold the shifts that it takes past a bound, solve again, and move.

    Returns the damping factor for the next step.
    """
    n = _prepare(loads, shifts, system, damping, own)
    tolerance = _FORCING**2 * gradient_size(system, n)
    for _ in range(_SOLVES * effort):
        conjugate_gradients(shifts, loads.slope, system, n, tolerance, _ITERATIONS * effort)
        still_free = _hold_at_bounds(shifts, system, n)
        if still_free == n:
            break
        n = still_free
    length = _line_search(curves, loads, shifts, system)
    for j in range(len(shifts.amount)):
        amount = shifts.amount[j] + length * system.step[j]
        shifts.amount[j] = min(max(amount, shifts.lower[j]), shifts.upper[j])
    for a in range(len(loads.flow)):
        if system.change[a]:
            loads.flow[a] += length * system.change[a]
            loads.cost[a], loads.slope[a] = cost_and_slope(curves, a, loads.flow[a])
    return min(4 * damping, _MOST_DAMPING) if length < 0.5 else max(damping / 4, _LEAST_DAMPING)


@leaf
def gradient_size(system: System, n: int) -> float:
    """The scaled squared norm of the first `n` free shifts' gradient."""
    size = 0.0
    for i in range(n):
        j = system.free[i]
        size += system.gradient[j] * system.gradient[j] * system.scale[j]
    return size


@leaf
def _prepare(loads: Loads, shifts: Shifts, system: System, damping: float, own: float) -> int:
    """Choose the free shifts and their damping, and return their number."""
    n = 0
    excess = weight = 0.0
    for j in range(len(shifts.amount)):
        gradient = across(shifts, j, loads.cost) + shifts.extra[j]
        amount, system.step[j] = shifts.amount[j], 0.0
        room = amount - shifts.lower[j] if gradient > 0 else shifts.upper[j] - amount
        if room > 0:
            system.free[n], system.gradient[j] = j, gradient
            system.damping[j] = room
            excess += abs(gradient) * room
            weight += room
            n += 1
    for i in range(n):
        j = system.free[i]
        curvature = around(shifts, j, loads.slope)
        difference = damping * excess / weight + own * abs(system.gradient[j])
        system.damping[j] = difference / system.damping[j] + RIDGE * curvature
        system.scale[j] = 1 / (curvature + system.damping[j] + 1e-300)
    return n


@helper
def conjugate_gradients(
    shifts: Shifts, slope: Array, system: System, n: int, tolerance: float, most: int
) -> int:
    """Improve the step of the first `n` free shifts until its scaled squared residual is small."""
    free, residual, direction = system.free, system.residual, system.direction
    set_slopes(system.packed, slope)
    _flow_change(shifts, system)
    for a in range(len(slope)):
        system.change[a] *= slope[a]
    size = 0.0
    for i in range(n):
        j = free[i]
        pull = across(shifts, j, system.change) + system.damping[j] * system.step[j]
        residual[j] = -system.gradient[j] - pull
        direction[j] = residual[j] * system.scale[j]
        size += residual[j] * direction[j]
    for iteration in range(most):
        if size <= tolerance:
            return iteration
        curvature = _multiply(shifts, slope, system, n)
        if not curvature > 0:
            return iteration
        length, previous, size = size / curvature, size, 0.0
        for i in range(n):
            j = free[i]
            system.step[j] += length * direction[j]
            residual[j] -= length * system.product[j]
            size += residual[j] * residual[j] * system.scale[j]
        for i in range(n):
            j = free[i]
            direction[j] = residual[j] * system.scale[j] + size / previous * direction[j]
    return most


@leaf
def _multiply(shifts: Shifts, slope: Array, system: System, n: int) -> float:
    """Set `product` to the matrix times `direction`, and return its product with `direction`."""
    is_packed = len(system.packed.stretch) > 0
    if is_packed:
        multiply(system.packed, system.free, n, system.direction, system.product)
    else:
        for a in range(len(slope)):
            system.change[a] = 0.0
        for i in range(n):
            spread(shifts, system.free[i], system.direction[system.free[i]], system.change)
        for a in range(len(slope)):
            system.change[a] *= slope[a]
    curvature = 0.0
    for i in range(n):
        j = system.free[i]
        product = system.product[j] if is_packed else across(shifts, j, system.change)
        product += system.damping[j] * system.direction[j]
        system.product[j] = product
        curvature += product * system.direction[j]
    return curvature


@leaf
def _flow_change(shifts: Shifts, system: System) -> None:
    for a in range(len(system.change)):
        system.change[a] = 0.0
    for j in range(len(system.step)):
        if system.step[j]:
            spread(shifts, j, system.step[j], system.change)


@leaf
def _hold_at_bounds(shifts: Shifts, system: System, n: int) -> int:
    """Stop each step at its bound, and return how many shifts remain free."""
    kept = 0
    for i in range(n):
        j = system.free[i]
        step, amount = system.step[j], shifts.amount[j]
        system.step[j] = min(max(step, shifts.lower[j] - amount), shifts.upper[j] - amount)
        if system.step[j] == step:
            system.free[kept] = j
            kept += 1
    return kept


@leaf
def _line_search(curves: Curves, loads: Loads, shifts: Shifts, system: System) -> float:
    """How much of the step to take, judged by the true objective's derivative along it."""
    _flow_change(shifts, system)
    descent = 0.0
    for j in range(len(system.step)):
        descent += system.gradient[j] * system.step[j]
    if not descent < 0:
        return 0.0
    length = 1.0
    for _ in range(_RETREATS):
        rise = 0.0
        for a in range(len(loads.flow)):
            if system.change[a]:
                cost, _slope = cost_and_slope(curves, a, loads.flow[a] + length * system.change[a])
                rise += (cost - loads.cost[a]) * system.change[a]
        if rise <= -(1 + _OVERSHOOT) * descent:
            return length
        length *= max(-descent / rise, 0.3)
    return 0.0
