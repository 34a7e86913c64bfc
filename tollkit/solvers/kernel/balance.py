"""Choosing the shifts' amounts: a small convex problem with bounds alone.

Sweeps equalise one shift at a time at its true costs, which is best far from equilibrium. They
crawl where shifts share a steep link and differ in flat ones; Newton steps then take over.
"""

from __future__ import annotations

import numpy as np

from tollkit.solvers.jit import helper, leaf
from tollkit.solvers.kernel.curves import POWER, cost_and_slope, moved_power
from tollkit.solvers.kernel.layout import Curves, Loads, Shifts
from tollkit.solvers.kernel.newton import new_system, newton_step
from tollkit.solvers.kernel.routes import update_costs
from tollkit.solvers.kernel.shifts import across, around, spread

# A move may overshoot until the cost difference is this share of what it was, with the sign
# changed; beyond that it is drawn back, at most so many times.
_OVERSHOOT, _RETREATS = 0.5, 30
# Sweeps in one round, and the share of the excess that a sweep must remove to be worth repeating.
_SWEEPS, _BRISK = 30, 0.5
# Newton steps in one round, and the sweeps that come first while the routes are far from settled.
_NEWTON_STEPS, _EARLY_SWEEPS = 3, 15
# The first step's damping factor, and the share of its own difference that damps a shift. A large
# network has many nearly flat directions, which cost iterations and end at a bound anyway.
_DAMPING, _LARGE_DAMPING = 0.3, 1.0
_SAME_COST = 1e-15
# After a move of less than this share of a link's flow, a series is as good as a power, and faster.
_SMALL_MOVE = 3e-3
# Where a link whose time rises as a power p ties with a constant one, each Newton step takes away
# only 1/p of its flow, and a large trace would be left. So at a near tie, a step of this share of
# the way to the bound tries the whole way.
_FLAT_STEP, _NEAR_TIE = 0.05, 1e-4


@helper
def balance(
    curves: Curves,
    loads: Loads,
    shifts: Shifts,
    tolerance: float,
    near: bool,
    effort: int,
    large: bool,
) -> None:
    """Move flow until the cost paid above the cheapest shifts is about `tolerance`.

    `near` says that the routes have nearly settled. `effort` multiplies the work allowed.
    """
    start = np.empty(len(loads.flow), np.float64)
    for a in range(len(start)):
        start[a] = loads.flow[a]
    damping = own = _LARGE_DAMPING if large else _DAMPING
    before, steps, system = np.inf, 0, new_system(shifts, len(start), large and near)
    for sweep in range(_SWEEPS * effort):
        excess = _sweep(curves, loads, shifts, large)
        if excess <= tolerance:
            break
        if excess <= _BRISK * before or not (near or sweep >= _EARLY_SWEEPS):
            before = excess
        elif steps < _NEWTON_STEPS * effort:
            damping = newton_step(curves, loads, shifts, system, damping, own, effort)
            before, steps = np.inf, steps + 1
        else:
            break
    # One sum for each link leaves less rounding in its flow than the many small moves did.
    for a in range(len(start)):
        loads.flow[a] = 0.0
    for j in range(len(shifts.amount)):
        if shifts.amount[j]:
            spread(shifts, j, shifts.amount[j], loads.flow)
    for a in range(len(start)):
        loads.flow[a] = max(loads.flow[a] + start[a], 0.0)
    update_costs(curves, loads)


@leaf
def _sweep(curves: Curves, loads: Loads, shifts: Shifts, large: bool) -> float:
    """Equalise each shift in turn, and return the excess cost that was met on the way."""
    excess = 0.0
    for j in range(len(shifts.amount)):
        difference = across(shifts, j, loads.cost) + shifts.extra[j]
        bound = shifts.lower[j] if difference > 0 else shifts.upper[j]
        if difference != 0 and shifts.amount[j] != bound:
            excess += difference * (shifts.amount[j] - bound)
            _equalise(curves, loads, shifts, j, difference, large)
    return excess


@leaf
def _equalise(
    curves: Curves, loads: Loads, shifts: Shifts, j: int, difference: float, large: bool
) -> None:
    """A Newton step on shift `j`, drawn back if it overshoots."""
    start = shifts.amount[j]
    goal = start - difference / around(shifts, j, loads.slope)
    bound = shifts.lower[j] if difference > 0 else shifts.upper[j]
    if not abs(goal - start) < _FLAT_STEP * abs(bound - start):
        cost = abs(around(shifts, j, loads.cost))
        if abs(difference) <= _SAME_COST * cost and abs(goal - start) >= abs(bound - start):
            return
        if abs(difference) <= _NEAR_TIE * cost and abs(goal - start) < abs(bound - start):
            after = _move(curves, loads, shifts, j, bound, large)
            if after / difference >= 0 or abs(after) <= _SAME_COST * cost:
                return
    goal = min(max(goal, shifts.lower[j]), shifts.upper[j])
    for _ in range(_RETREATS):
        after = _move(curves, loads, shifts, j, goal, large)
        if after / difference >= -_OVERSHOOT or abs(after) <= _SAME_COST * around(
            shifts, j, loads.cost
        ):
            return
        goal = start + (goal - start) * max(difference / (difference - after), 0.3)


@leaf
def _move(
    curves: Curves, loads: Loads, shifts: Shifts, j: int, amount: float, large: bool
) -> float:
    """Set shift `j`'s amount, and return its new cost difference."""
    step, difference = amount - shifts.amount[j], shifts.extra[j]
    shifts.amount[j] = amount
    for k in range(shifts.cut[2 * j], shifts.cut[2 * j + 2]):
        a, sign = shifts.resources[k], 1.0 if k < shifts.cut[2 * j + 1] else -1.0
        before = loads.flow[a]
        flow = loads.flow[a] = before + sign * step
        if large and curves.kind[a] == POWER and abs(step) < _SMALL_MOVE * before:
            loads.cost[a], loads.slope[a] = moved_power(curves, a, before, flow, loads.slope[a])
        else:
            loads.cost[a], loads.slope[a] = cost_and_slope(curves, a, flow)
        difference += sign * loads.cost[a]
    return float(difference)
