"""A round of the kernel, from a finished search to new flows."""

from __future__ import annotations

import numpy as np

from tollkit.solvers.jit import compiled, helper, leaf
from tollkit.solvers.kernel.balance import balance
from tollkit.solvers.kernel.layout import Array, Curves, Graph, Loads, Routes, Survey, Trips
from tollkit.solvers.kernel.routes import fill, load, renew
from tollkit.solvers.kernel.search import CHEAPEST, EXCESS, MADE, PAIR_ERROR, REMNANTS, RESIDUAL
from tollkit.solvers.kernel.shifts import gather, scatter

# The places in a solve's `course`: the gap asked for, the latest gap and demand residual, the
# least error so far, the rounds since it last fell well, the rounds since flows were last summed
# afresh (which is kept between solves), whether that has been done near this solve's end, and the
# excess cost to which the next round is to balance the routes that it has, with no search. Then
# the worst pair's error, whether the pairs lag behind the goal, and the rounds spent on them alone.
GOAL, GAP, DEMAND, BEST, STALLED, DRIFT, RESUMMED, UNSEARCHED, WORST, LAGGING, LATE = range(11)
# Last, whether the network is searched as a large one, and the relative gap that the latest round
# balanced to. A route that saves less than that is a tie, which a large network does without.
LARGE, AIM, COURSE_SIZE = 11, 12, 13

# The gap weighs pairs by their trips, so it cannot see a small pair beside a large one. No pair's
# own error may exceed _UNEVEN roots of the goal. Beyond that, up to _LATE_ROUNDS are spent to bring
# it within _EACH goals for every pair that there is, and priced-out pairs to exactly no trips.
_UNEVEN, _EACH, _LATE_ROUNDS = 7.0, 10.0, 12
# Routes with so few links in all are summed afresh in every round, which leaves empty links at 0.
_FEW_LINKS = 400

# Detours leave a pair more routes, so in a large network the cheaper ones get most of the room.
_KEEN = 0.8
# A round aims to cut the error by this power of it: further where fewer shifts make that cheaper.
_POWER, _LARGE_POWER = 0.25, 0.4
# Below this error the routes have nearly settled, and Newton steps pay.
_NEAR = 1e-3
# A round that does not bring the error under this share of its best counts as stalled. Stalling
# raises the effort, up to a limit.
_PROGRESS, _MOST_EFFORT = 0.7, 12
# Rounding gathers in link flows, and matters to goals under _FINE. They are summed afresh once
# the moves left are small, and every so many rounds in any case.
_FINE, _SMALL_MOVES, _DRIFT_ROUNDS = 1e-10, 1e-6, 24
# Stalled rounds after which the gap asked for is taken to be out of reach; far fewer where the
# gap is already at the level of rounding.
_PATIENCE, _PATIENCE_AT_ROUNDING, _ROUNDING_GAP = 200, 10, 1e-14


@compiled
def given_up(course: Array) -> bool:
    """Whether the solve has stalled for so long that its goal must be out of reach."""
    at_rounding = not max(course[GAP], course[DEMAND]) > _ROUNDING_GAP
    return bool(course[STALLED] > (_PATIENCE_AT_ROUNDING if at_rounding else _PATIENCE))


@leaf
def begin(course: Array, goal: float) -> None:
    """Start the `course` of a solve."""
    course[GOAL], course[STALLED], course[RESUMMED] = goal, 0, goal >= _FINE
    course[GAP] = course[DEMAND] = course[BEST] = np.inf
    course[LATE] = course[AIM] = 0


@compiled
def is_met(trips: Trips, survey: Survey, course: Array) -> bool:
    """Whether `advance` will find that the latest search has met the goal."""
    _measure(trips, survey, course)
    return _is_met(course)


@leaf
def _is_met(course: Array) -> bool:
    even = course[WORST] <= _UNEVEN * course[GOAL] ** 0.5
    close = max(course[GAP], course[DEMAND]) <= course[GOAL]
    return bool(close and even and (not course[LAGGING] or course[LATE] >= _LATE_ROUNDS))


@compiled
def advance(
    curves: Curves,
    trips: Trips,
    loads: Loads,
    survey: Survey,
    routes: Routes,
    found: Array,
    course: Array,
) -> tuple[Routes, bool]:
    """Act on a search that `found` new routes. Returns the routes, and whether the goal is met."""
    large, near = course[LARGE] > 0, np.bool_(True)
    if course[UNSEARCHED]:
        _rebalance(curves, trips, loads, routes, course[UNSEARCHED], near, np.int64(1), large)
        course[UNSEARCHED], course[DRIFT] = 0.0, course[DRIFT] + 1
        return routes, False
    starting = len(routes.flow) == 0
    cheapest = 0.0 if starting else _measure(trips, survey, course)
    error = max(course[GAP], course[DEMAND])
    if _is_met(course):
        return routes, True
    routes, course[AIM] = renew(routes, survey, found), 0.0
    if starting:
        fill(curves, trips, survey, routes)
    elif error <= course[GOAL]:
        course[LATE] += 1
        course[STALLED] = max(course[STALLED], course[LATE] - _LATE_ROUNDS)
        # What the lagging pairs pay too much is lost in the total, so the aim falls fast.
        aim = error * 0.1 ** (course[LATE] ** 2)
        effort = min(1 + int(course[LATE]) // 3, _MOST_EFFORT)
        _rebalance(curves, trips, loads, routes, aim * cheapest, near, effort, large)
    else:
        course[STALLED] = 0 if error < _PROGRESS * course[BEST] else course[STALLED] + 1
        course[BEST] = course[BEST] if course[STALLED] else error
        effort = min(1 + int(course[STALLED]) // 2, _MOST_EFFORT)
        # The nearer the end, the fewer routes are missing, and the further it pays to balance.
        cut = min(0.1, error**_LARGE_POWER if large else error**_POWER)
        aim = max(cut * min(error, 1.0), 0.3 * course[GOAL]) / effort**2
        _rebalance(curves, trips, loads, routes, aim * cheapest, error < _NEAR, effort, large)
        course[AIM] = min(aim, _NEAR)
    course[DRIFT] += 1
    last_sum = error < _SMALL_MOVES and not course[RESUMMED]
    often = routes.filled <= _FEW_LINKS or course[LATE] > 1
    if starting or last_sum or often or course[DRIFT] > _DRIFT_ROUNDS:
        load(curves, trips, routes, loads)
        course[DRIFT], course[RESUMMED] = 0, max(course[RESUMMED], last_sum)
    return routes, False


@helper
def _rebalance(
    curves: Curves,
    trips: Trips,
    loads: Loads,
    routes: Routes,
    aim: float,
    near: bool,
    effort: int,
    large: bool,
) -> None:
    shifts = gather(curves, trips, loads, routes, np.bool_(True), _KEEN if large else 0.0)
    balance(curves, loads, shifts, aim, near, effort, large)
    scatter(curves, trips, shifts, routes, loads)


@compiled
def prepare(graph: Graph, loads: Loads, empty_cost: Array, course: Array, goal: float) -> None:
    """Begin a solve under the costs in `loads.extra`, none of whose cycles is negative."""
    begin(course, goal)
    for k in range(len(loads.extra)):
        _set_potential(graph, empty_cost, loads.extra[k], loads.potential[k])


@leaf
def _set_potential(graph: Graph, empty_cost: Array, extra: Array, potential: Array) -> None:
    """Node values that lift negative link costs to zero (Bellman and Ford).

    No route passes a zone, so a zone takes its value from the links that leave it and gives
    none to those that enter it.
    """
    for i in range(len(potential)):
        potential[i] = 0.0
    for _ in range(len(potential)):
        changed = False
        for a in range(len(graph.tail)):
            j = graph.head[a]
            offer = empty_cost[a] + extra[a] + (potential[j] if graph.through[j] else 0.0)
            if offer < potential[graph.tail[a]]:
                potential[graph.tail[a]], changed = offer, True
        if not changed:
            return


@leaf
def _measure(trips: Trips, survey: Survey, course: Array) -> float:
    """Record the gap and the other errors, and return the total cost on cheapest routes."""
    excess = cheapest = made = residual = demand = worst = remnants = 0.0
    for c in range(len(survey.totals)):
        excess += survey.totals[c, EXCESS]
        cheapest += survey.totals[c, CHEAPEST]
        made += survey.totals[c, MADE]
        residual += survey.totals[c, RESIDUAL]
        worst = max(worst, survey.totals[c, PAIR_ERROR])
        remnants += survey.totals[c, REMNANTS]
    cheapest = max(cheapest, made * trips.least_cost)
    course[WORST] = worst
    course[LAGGING] = remnants > 0 or worst > _EACH * course[GOAL] * len(trips.trips)
    if residual:
        for pair in range(len(trips.trips)):
            demand += trips.trips[pair]
    course[GAP] = excess / cheapest if excess > 0 else 0.0
    course[DEMAND] = residual / demand if residual else 0.0
    return cheapest
