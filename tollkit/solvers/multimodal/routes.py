"""Transit routes from gates to destinations, and the logit among them (11, 13, 15).

A *gate* is a zone's stops on foot or by bicycle, or a site's stop. A recursion over the transfers
left gives the cheapest way on from every stop. A gate's routes are then, for each line that can be
boarded there, the cheapest route that begins on it. So they are few, and bounded as a whole.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tollkit.solvers.jit import compiled, leaf
from tollkit.solvers.kernel.layout import Array
from tollkit.solvers.multimodal.rides import Rides

#: The most routes from one gate to one destination.
MOST_ROUTES = 8


class Ways(NamedTuple):
    """Lists of stops with the minutes to each: those of gates, destinations or footpaths."""

    first: Array  #: (lists + 1,)
    stop: Array
    minutes: Array


class Journeys(NamedTuple):
    """Where riders go from and to, sorted by destination; and what is found for them."""

    first: Array  #: (destinations + 1,)
    gate: Array  #: (journeys,)
    figures: Array  #: (journeys, 3) the least cost; the mean minutes and fares
    routes: Array  #: (journeys, MOST_ROUTES, transfers + 1) rides, and then -1


class _Onward(NamedTuple):
    """The ways to one destination. Rows are the transfers left."""

    after: Array  #: (rows, stops) the cost on from alighting
    change: Array  #: (rows, stops) the stop at which to board again, or -1 to leave
    walk: Array  #: (rows, stops) the minutes to that stop, or to the destination
    board: Array  #: (rows, stops) the cost on from waiting
    ride: Array  #: (rows, stops) the ride to take
    slot_cost: Array  #: (slots,) with all transfers left
    slot_ride: Array


@compiled
def find_routes(
    rides: Rides,
    ways: tuple[Ways, Ways, Ways],
    behaviour: tuple[float, float, float],
    journeys: Journeys,
    first: int,
    last: int,
) -> None:
    """Fill in the `journeys` to destinations `first` to `last`.

    The `ways` are gates, destinations and footpaths; `behaviour` is the transfer penalty, the
    detour and the route scale.
    """
    shape, slots = (journeys.routes.shape[2], len(rides.stop_slots) - 1), len(rides.slot_start) - 1
    onward = _Onward(
        np.empty(shape),
        np.empty(shape, np.int64),
        np.empty(shape),
        np.empty(shape),
        np.empty(shape, np.int64),
        np.empty(slots),
        np.empty(slots, np.int64),
    )
    # Each route's cost, minutes, fares and the cost of its rides; and its first ride.
    own, opening = np.empty((MOST_ROUTES, 4)), np.empty(MOST_ROUTES, np.int64)
    for destination in range(first, last):
        _recurse(rides, ways[1], destination, ways[2], behaviour[0], onward)
        for n in range(journeys.first[destination], journeys.first[destination + 1]):
            count = _openings(rides, ways[0], journeys.gate[n], onward, own, opening)
            count = _follow(rides, onward, behaviour[1], count, own, opening, journeys.routes[n])
            _average(rides, behaviour[2], count, own, journeys.routes[n], journeys.figures[n])


@leaf
def _recurse(
    rides: Rides, exits: Ways, destination: int, paths: Ways, penalty: float, onward: _Onward
) -> None:
    rows, stops = onward.after.shape
    for r in range(rows):
        for s in range(stops):
            onward.after[r, s], onward.change[r, s], onward.board[r, s] = np.inf, -1, np.inf
        for i in range(exits.first[destination], exits.first[destination + 1]):
            onward.after[r, exits.stop[i]] = onward.walk[r, exits.stop[i]] = exits.minutes[i]
        for s in range(stops if r else 0):
            for i in range(paths.first[s], paths.first[s + 1]):
                offer = penalty + paths.minutes[i] + onward.board[r - 1, paths.stop[i]]
                if offer < onward.after[r, s]:
                    onward.after[r, s], onward.change[r, s] = offer, paths.stop[i]
                    onward.walk[r, s] = paths.minutes[i]
        for s in range(stops):
            for slot in range(rides.stop_slots[s], rides.stop_slots[s + 1]):
                least, best = np.inf, np.uint64(0)
                for e in range(
                    np.uint64(rides.slot_start[slot]), np.uint64(rides.slot_start[slot + 1])
                ):
                    offer = rides.cost[e] + onward.after[r, np.uint64(rides.end[e])]
                    best, least = e if offer < least else best, min(least, offer)
                onward.slot_cost[slot], onward.slot_ride[slot] = least, best
                if least < onward.board[r, s]:
                    onward.board[r, s], onward.ride[r, s] = least, best


@leaf
def _openings(
    rides: Rides, gates: Ways, gate: int, onward: _Onward, own: Array, opening: Array
) -> int:
    """The cheapest route that begins on each line, for the best few lines. Returns their number."""
    count = 0
    for i in range(gates.first[gate], gates.first[gate + 1]):
        for slot in range(rides.stop_slots[gates.stop[i]], rides.stop_slots[gates.stop[i] + 1]):
            cost, ride, row = gates.minutes[i] + onward.slot_cost[slot], onward.slot_ride[slot], -1
            if cost == np.inf:
                continue
            for other in range(count):
                row = other if rides.line[opening[other]] == rides.line[ride] else row
            if row < 0 and count < MOST_ROUTES:
                row, own[count, 0], count = count, np.inf, count + 1
            elif row < 0:
                row = 0
                for other in range(count):
                    row = other if own[other, 0] > own[row, 0] else row
            if cost < own[row, 0]:
                own[row, 0], own[row, 1], opening[row] = cost, gates.minutes[i], ride
    return count


@leaf
def _follow(
    rides: Rides,
    onward: _Onward,
    detour: float,
    count: int,
    own: Array,
    opening: Array,
    routes: Array,
) -> int:
    """Write out the routes within the `detour` of the best, and return their number."""
    least, kept = np.inf, 0
    for row in range(count):
        least = min(least, own[row, 0])
    for row in range(count):
        if own[row, 0] > least + detour:
            continue
        ride, minutes, fares, riding, rows = opening[row], own[row, 1], 0.0, 0.0, routes.shape[1]
        for r in range(rows - 1, -1, -1):
            routes[kept, rows - 1 - r], stop = ride, rides.end[ride]
            minutes += rides.minutes[ride] + onward.walk[r, stop]
            fares, riding = fares + rides.fare[ride], riding + rides.minutes[ride]
            if onward.change[r, stop] < 0:
                break
            ride = onward.ride[r - 1, onward.change[r, stop]]
        own[kept, 0], own[kept, 1], own[kept, 2], own[kept, 3] = own[row, 0], minutes, fares, riding
        kept += 1
    return kept


@leaf
def _average(rides: Rides, scale: float, count: int, own: Array, routes: Array, out: Array) -> None:
    """A logit in which each route counts for its share of the weight of those that it overlaps."""
    least, total, minutes, fares = np.inf, 0.0, 0.0, 0.0
    for i in range(count):
        least = min(least, own[i, 0])
    for i in range(count):
        like, weight = 0.0, np.exp(-scale * (own[i, 0] - least))
        for j in range(count):
            overlap = 1.0 if i == j else _overlap(rides, routes, i, j, own[i, 3], own[j, 3])
            like += overlap * np.exp(-scale * (own[j, 0] - least)) if overlap else 0.0
        weight = weight * weight / like if weight else 0.0
        total, minutes, fares = (
            total + weight,
            minutes + weight * own[i, 1],
            fares + weight * own[i, 2],
        )
    out[0], out[1], out[2] = least, minutes / (total or 1.0), fares / (total or 1.0)


@leaf
def _overlap(rides: Rides, routes: Array, i: int, j: int, whole: float, other: float) -> float:
    """The sum over lines of the smaller of the two routes' shares of their minutes on it."""
    overlap = 0.0
    for n in range(routes.shape[1]):
        if routes[i, n] < 0:
            break
        line = rides.line[routes[i, n]]
        mine = _minutes_on(rides, routes, i, line)
        shared = min(mine / whole, _minutes_on(rides, routes, j, line) / other)
        overlap += shared * rides.minutes[routes[i, n]] / mine
    return overlap


@leaf
def _minutes_on(rides: Rides, routes: Array, i: int, line: int) -> float:
    minutes = 0.0
    for n in range(routes.shape[1]):
        if routes[i, n] >= 0 and rides.line[routes[i, n]] == line:
            minutes += rides.minutes[routes[i, n]]
    return minutes
