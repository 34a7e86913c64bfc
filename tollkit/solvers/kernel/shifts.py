"""From routes to shifts and back.

Each pair's fullest route is its *base*. Every other route differs from it in a few links, and
that difference is a shift. Differences are told apart by their signatures, so finding the shift
that a route belongs to costs no walk along it. Two different ones collide with a chance of about
1e-19; the certificate would then show that flow is not conserved.

An elastic pair has one more shift, which adds trips on its base. Where the base costs more than
any trip is worth, every route has such a shift instead, so that all can empty in one round.
"""

from __future__ import annotations

import numpy as np

from tollkit.solvers.jit import helper, leaf
from tollkit.solvers.kernel.curves import LOGARITHM, cost_and_slope
from tollkit.solvers.kernel.layout import Array, Curves, Loads, Routes, Shifts, Trips

# Exponential demand is never zero, so one round may take away only this much of it.
_MOST_DETERRED = 0.999
_MIXER = np.uint64(0x9E3779B97F4A7C15)


@helper
def gather(
    curves: Curves, trips: Trips, loads: Loads, routes: Routes, idle: bool, keen: float
) -> Shifts:
    """The shifts among the routes that have flow, and also the `idle` ones if asked.

    A base offers the share `keen` of its flow to cheaper routes alone, and the rest to all alike.
    """
    most, room = _count(trips, routes)
    shifts = Shifts(
        np.empty(2 * most + 1, np.uint64),
        np.empty(room, np.uint32),
        np.empty(most, np.float64),
        np.empty(most, np.uint32),
        np.empty(most, np.float64),
        np.empty(most, np.float64),
        np.empty(most, np.float64),
        np.empty(len(routes.flow), np.int64),
        np.empty(len(trips.trips), np.bool_),
        np.empty(len(routes.flow), np.float64),
    )
    dearer = np.empty(most, np.float64)
    table, keys = np.empty(table_size(most), np.uint32), np.empty(most, np.uint64)
    mark = np.empty(len(loads.flow), np.uint32)
    table[:], mark[:], shifts.cut[0] = 0, 0, 0
    n = 0
    for c in range(len(trips.destination)):
        k = trips.user_class[c]
        for pair in range(trips.start[c], trips.start[c + 1]):
            back = trips.resource[pair]
            if routes.first[pair + 1] - routes.first[pair] == 1 and not back:
                continue
            base, share = _base(routes, pair, back)
            deterred = back > 0 and _too_dear(curves, loads, routes, base, back, k)
            shifts.deterred[pair], saved = deterred, 0.0
            for r in range(routes.first[pair], routes.first[pair + 1]):
                if r == base or not (idle or routes.flow[r] > 0):
                    continue
                if deterred:
                    _add_trips(shifts, n, trips, loads, routes, pair, np.int64(r), k)
                    shifts.lower[n] = -routes.flow[r]
                    n += 1
                    continue
                difference = routes.signature[r] - routes.signature[base]
                forward = difference < ~difference + np.uint64(1)
                key = (difference if forward else ~difference + np.uint64(1)) + _MIXER * np.uint64(
                    k
                )
                j = find_key(table, keys, key, n)
                if j == n:
                    gains, loses = (np.int64(r), base) if forward else (base, np.int64(r))
                    _open_swap(shifts, n, routes, gains, loses, mark)
                    _close(shifts, n, loads, k)
                    dearer[n] = across(shifts, n, loads.cost) + shifts.extra[n] if keen else 0.0
                    n += 1
                shifts.member[r] = j + 1 if forward else -j - 1
                shifts.share[r] = max(-dearer[j] if forward else dearer[j], 0.0)
                saved += shifts.share[r]
            if not deterred:
                own = keen if 0 < saved < np.inf and not back else 0.0
                _offer(shifts, routes, pair, base, idle, (1 - own) * share, own, saved)
            if back and (idle or share > 0):
                _add_trips(shifts, n, trips, loads, routes, pair, base, k)
                share = routes.flow[base] if deterred else share
                shifts.lower[n] = -share * (_MOST_DETERRED if curves.kind[back] == LOGARITHM else 1)
                n += 1
    return Shifts(
        shifts.cut[: 2 * n + 1],
        shifts.resources,
        shifts.extra[:n],
        shifts.user_class[:n],
        shifts.lower[:n],
        shifts.upper[:n],
        shifts.amount[:n],
        shifts.member,
        shifts.deterred,
        shifts.share,
    )


@leaf
def _offer(
    shifts: Shifts,
    routes: Routes,
    pair: int,
    base: int,
    idle: bool,
    alike: float,
    keen: float,
    saved: float,
) -> None:
    """Widen the bounds of a pair's shifts. So far, a route's `share` holds what it saves."""
    for r in range(routes.first[pair], routes.first[pair + 1]):
        if r != base and (idle or routes.flow[r] > 0):
            more = keen * routes.flow[base] * (shifts.share[r] / saved) if keen else 0.0
            share = shifts.share[r] = alike + more
            j, forward = abs(shifts.member[r]) - 1, shifts.member[r] > 0
            shifts.lower[j] -= routes.flow[r] if forward else share
            shifts.upper[j] += share if forward else routes.flow[r]


@leaf
def scatter(curves: Curves, trips: Trips, shifts: Shifts, routes: Routes, loads: Loads) -> None:
    """Move each shift's amount between routes."""
    for pair in range(len(trips.trips)):
        back = trips.resource[pair]
        if routes.first[pair + 1] - routes.first[pair] == 1 and not back:
            continue
        if back and shifts.deterred[pair]:
            for r in range(routes.first[pair], routes.first[pair + 1]):
                routes.flow[r] += shifts.amount[shifts.member[r] - 1]
        else:
            _share_out(shifts, routes, pair, back)
        if back:
            # Summed afresh, so that a pair with no flow on any route makes exactly no trips.
            made = 0.0
            for r in range(routes.first[pair], routes.first[pair + 1]):
                made += routes.flow[r]
            loads.flow[back] = made
            loads.cost[back], loads.slope[back] = cost_and_slope(curves, back, made)


@leaf
def _share_out(shifts: Shifts, routes: Routes, pair: int, back: int) -> None:
    """Give a pair its part of each of its shifts, in proportion to what it offered."""
    base, share = _base(routes, pair, back)
    # The base is put together from its shares, so that an emptied one is exactly empty.
    left = 0.0
    for r in range(routes.first[pair], routes.first[pair + 1]):
        if r == base:
            left += share + shifts.amount[shifts.member[r] - 1] if back else 0.0
            continue
        j = abs(shifts.member[r]) - 1
        amount = shifts.amount[j]
        part = amount / (shifts.upper[j] if amount > 0 else shifts.lower[j]) if amount else 0.0
        onto = (amount > 0) == (shifts.member[r] > 0)
        moved = part * (shifts.share[r] if onto else -routes.flow[r])
        routes.flow[r] += moved
        left += shifts.share[r] - moved
    routes.flow[base] = left


@leaf
def spread(shifts: Shifts, j: int, amount: float, flow: Array) -> None:
    """Add `amount` of shift `j` to the resources' `flow`."""
    for k in range(shifts.cut[2 * j], shifts.cut[2 * j + 1]):
        flow[shifts.resources[k]] += amount
    for k in range(shifts.cut[2 * j + 1], shifts.cut[2 * j + 2]):
        flow[shifts.resources[k]] -= amount


@leaf
def across(shifts: Shifts, j: int, value: Array) -> float:
    """The sum of `value` over the resources that shift `j` loads, less those that it relieves."""
    gained = lost = 0.0
    for k in range(shifts.cut[2 * j], shifts.cut[2 * j + 1]):
        gained += value[shifts.resources[k]]
    for k in range(shifts.cut[2 * j + 1], shifts.cut[2 * j + 2]):
        lost += value[shifts.resources[k]]
    return gained - lost


@leaf
def around(shifts: Shifts, j: int, value: Array) -> float:
    """The sum of `value` over all the resources of shift `j`."""
    total = 0.0
    for k in range(shifts.cut[2 * j], shifts.cut[2 * j + 2]):
        total += value[shifts.resources[k]]
    return total


@leaf
def _count(trips: Trips, routes: Routes) -> tuple[int, int]:
    """The most shifts there can be, and the most resources in them. Unused room is
    never touched.
    """
    most = room = 0
    for pair in range(len(trips.trips)):
        own = np.int64(routes.first[pair + 1] - routes.first[pair]) - (trips.resource[pair] == 0)
        if own:
            longest = 0
            for r in range(routes.first[pair], routes.first[pair + 1]):
                longest = max(longest, np.int64(routes.size[r]))
            most += own
            room += 2 * own * longest
    return most, room


@leaf
def _base(routes: Routes, pair: int, back: int) -> tuple[int, float]:
    """The pair's fullest route, and the flow that each shift may take."""
    base, count = fullest(routes, pair), np.int64(routes.first[pair + 1] - routes.first[pair])
    return base, routes.flow[base] / (count - (back == 0))


@leaf
def fullest(routes: Routes, pair: int) -> int:
    """The pair's route with most flow; the newest, in a tie."""
    base = np.int64(routes.first[pair])
    for r in range(base + 1, np.int64(routes.first[pair + 1])):
        if routes.flow[r] >= routes.flow[base]:
            base = r
    return int(base)


@leaf
def table_size(keys: int) -> int:
    """The slots of a hash table for so many keys: a power of two, and at most half full."""
    slots = 16
    while slots < 2 * keys:
        slots *= 2
    return slots


@leaf
def find_key(table: Array, keys: Array, key: int, n: int) -> int:
    """The number of `key` in an open hash table. If it has none, it is entered as `n`."""
    mask = np.uint64(len(table) - 1)
    slot = key & mask
    while table[slot]:
        j = np.int64(table[slot]) - 1
        if keys[j] == key:
            return j
        slot = (slot + np.uint64(1)) & mask
    table[slot], keys[n] = n + 1, key
    return n


@leaf
def _open_swap(shifts: Shifts, n: int, routes: Routes, gains: int, loses: int, mark: Array) -> None:
    """Make shift `n` move flow to route `gains` from route `loses`."""
    _append_own(shifts, 2 * n + 1, routes, gains, loses, mark)
    _append_own(shifts, 2 * n + 2, routes, loses, gains, mark)


@leaf
def _append_own(
    shifts: Shifts, cut: int, routes: Routes, own: int, other: int, mark: Array
) -> None:
    """Fill the stretch that ends at `cut` with the links of route `own` that `other` lacks."""
    for k in range(routes.start[other], routes.start[other] + np.uint64(routes.size[other])):
        mark[routes.links[k]] = cut
    end = shifts.cut[cut - 1]
    for k in range(routes.start[own], routes.start[own] + np.uint64(routes.size[own])):
        shifts.resources[end] = routes.links[k]
        end += np.uint64(mark[routes.links[k]] != cut)
    shifts.cut[cut] = end


@leaf
def _too_dear(curves: Curves, loads: Loads, routes: Routes, r: int, back: int, k: int) -> bool:
    """Whether route `r` costs at least what the first trip of linear demand is worth."""
    if curves.kind[back] == LOGARITHM:
        return False
    loss = curves.parameter[back, 0]
    for i in range(routes.start[r], routes.start[r] + np.uint64(routes.size[r])):
        loss += loads.cost[routes.links[i]] + loads.extra[k, routes.links[i]]
    return bool(loss >= 0)


@leaf
def _add_trips(
    shifts: Shifts, n: int, trips: Trips, loads: Loads, routes: Routes, pair: int, r: int, k: int
) -> None:
    """Make shift `n` add trips: flow on route `r` and on the pair's return link."""
    end, back = shifts.cut[2 * n], trips.resource[pair]
    for i in range(routes.start[r], routes.start[r] + np.uint64(routes.size[r])):
        shifts.resources[end] = routes.links[i]
        end += np.uint64(1)
    shifts.resources[end] = back
    shifts.cut[2 * n + 1] = shifts.cut[2 * n + 2] = end + np.uint64(1)
    _close(shifts, n, loads, k)
    shifts.member[r], shifts.upper[n] = n + 1, max(trips.trips[pair], loads.flow[back])


@leaf
def _close(shifts: Shifts, n: int, loads: Loads, k: int) -> None:
    shifts.extra[n], shifts.user_class[n] = across(shifts, n, loads.extra[k]), k
    shifts.lower[n] = shifts.upper[n] = shifts.amount[n] = 0.0
