"""The exact derivatives of costs and of entries, in the flows and in the waits.

A *cell* is a link at the end of a queue step. `column` numbers the cells whose waits may change,
from 1; all others share the number 0, whose row and column are of no use.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tollkit.solvers.dynamic.loading import Paths, Roads, on_arrival, read
from tollkit.solvers.jit import compiled, helper, leaf
from tollkit.solvers.kernel.layout import Array


class Sums(NamedTuple):
    """With B for a choice's entries by cell, C for its cost's slopes and W for its weight."""

    matrix: Array  #: (cells, cells) the slopes of entries in waits at fixed flows, less sum W B C'
    offset: Array  #: (cells,) the sum of W B times the choice's mismatch
    entering: Array  #: (pairs, cells) the sum of W B
    paying: Array  #: (pairs, cells) the sum of W C


class _Trip(NamedTuple):
    """One vehicle's way over the *stops* of a path: the links with cells, waits or tolls."""

    time: Array  #: (stops,) when it enters
    stretch: Array  #: (stops,) the slope of the time of leaving in that of entering
    cell: Array  #: (2 * stops,) the cells before and after that time
    part: Array  #: (2 * stops,) their weights in its wait
    slope: Array  #: (2 * stops,) that of its cost in their waits


@helper
def _new_trip(size: int) -> _Trip:
    cell = np.zeros(2 * size, np.uint32)
    return _Trip(np.zeros(size + 1), np.zeros(size), cell, np.zeros(2 * size), np.zeros(2 * size))


@compiled
def assemble(
    net: Paths,
    roads: Roads,
    column: Array,
    rounding: float,
    choices: tuple[Array, Array, Array],
    sums: Sums,
    first: int,
    last: int,
) -> None:
    """Add some paths to the `sums`. The `choices` are their flows, weights and mismatches."""
    flow, weight, mismatch = choices
    size = len(net.free)
    stop, lag, head, tail = (
        np.empty(size, np.int64),
        np.empty(size + 1),
        _new_trip(size),
        _new_trip(size),
    )
    for p in range(first, last):
        stops, pair = _stops(net, roads, p, stop, lag), net.pair[p]
        _drive(net, roads, column, rounding, p, stop, lag, stops, 0.0, tail)
        for k in range(flow.shape[1]):
            head, tail = tail, head
            _drive(net, roads, column, rounding, p, stop, lag, stops, k + 1.0, tail)
            for i in range(2 * stops):
                sums.paying[pair, tail.cell[i]] += weight[p, k] * tail.slope[i]
            for n in range(stops):
                own = flow[p, k], weight[p, k], mismatch[p, k]
                _enter(column, net.steps, stop[n], n, stops, head, tail, own, pair, sums)


@compiled
def cost_changes(
    net: Paths,
    roads: Roads,
    column: Array,
    rounding: float,
    waits: Array,
    out: Array,
    first: int,
    last: int,
) -> None:
    """Set some paths' rows of `out` to the change of cost for a change of the cells' `waits`."""
    size = len(net.free)
    stop, lag, trip = np.empty(size, np.int64), np.empty(size + 1), _new_trip(size)
    for p in range(first, last):
        stops = _stops(net, roads, p, stop, lag)
        for k in range(out.shape[1]):
            _drive(net, roads, column, rounding, p, stop, lag, stops, k + 1.0, trip)
            change = 0.0
            for i in range(2 * stops):
                change += trip.slope[i] * waits[trip.cell[i]]
            out[p, k] = change


@leaf
def _stops(net: Paths, roads: Roads, p: int, stop: Array, lag: Array) -> int:
    """List a path's stops, and the free-flow time before each and after the last."""
    count, lag[0] = 0, 0.0
    for i in range(net.first[p], net.first[p + 1]):
        a = net.links[i]
        if roads.busy[a] or roads.tolled[a]:
            stop[count], lag[count + 1] = a, 0.0
            count += 1
        else:
            lag[count] += net.free[a]
    return count


@leaf
def _drive(
    net: Paths,
    roads: Roads,
    column: Array,
    rounding: float,
    p: int,
    stop: Array,
    lag: Array,
    stops: int,
    time: float,
    trip: _Trip,
) -> None:
    for n in range(stops):
        a, time = stop[n], time + lag[n]
        step = time * net.steps
        wait, slope = read(roads.wait, a, step)
        inside = step < column.shape[1] - 1
        i = int(step) if inside else column.shape[1] - 2
        part = step - i if inside else 1.0
        trip.time[n], trip.stretch[n] = time, 1 + slope * net.steps
        trip.cell[2 * n], trip.cell[2 * n + 1] = column[a, i], column[a, i + 1]
        trip.part[2 * n], trip.part[2 * n + 1] = 1 - part, part
        time += net.free[a] + wait
    trip.time[stops] = time + lag[stops]
    # Backwards along the path, `rate` is the cost of leaving the link one interval later.
    rate = on_arrival(net.taste, p, trip.time[stops], rounding)[1]
    for n in range(stops - 1, -1, -1):
        a, time = stop[n], trip.time[n]
        if roads.tolled[a]:
            rate += read(roads.spent, a, trip.time[n + 1] - lag[n + 1])[1]
        trip.slope[2 * n], trip.slope[2 * n + 1] = (
            rate * trip.part[2 * n],
            rate * trip.part[2 * n + 1],
        )
        rate *= trip.stretch[n]
        if roads.tolled[a]:
            rate += read(roads.entry, a, time)[1] - read(roads.spent, a, time)[1]


@leaf
def _enter(
    column: Array,
    steps: int,
    a: int,
    n: int,
    stops: int,
    head: _Trip,
    tail: _Trip,
    choice: tuple[float, float, float],
    pair: int,
    sums: Sums,
) -> None:
    """Add a packet's entries into link `a`, its stop `n`, cell by cell."""
    flow, weight, mismatch = choice
    begins, ends, done = steps * head.time[n], steps * tail.time[n], 0.0
    j = int(min(begins, column.shape[1])) + 1
    while j < column.shape[1] and done < 1:
        share, cell = (j - begins) / (ends - begins) if j < ends else 1.0, column[a, j]
        if cell:
            part = weight * (share - done)
            sums.entering[pair, cell] += part
            sums.offset[cell] += part * mismatch
            for i in range(2 * stops):
                sums.matrix[cell, tail.cell[i]] -= part * tail.slope[i]
        after = column[a, j + 1] if j + 1 < column.shape[1] else np.uint32(0)
        if share < 1 and (cell or after):
            # A delay of either end moves vehicles from this cell to the next.
            rate = steps * flow / (ends - begins)
            _delay(head, n, rate * (1 - share), cell, after, sums.matrix)
            _delay(tail, n, rate * share, cell, after, sums.matrix)
        done, j = share, j + 1


@leaf
def _delay(trip: _Trip, n: int, rate: float, cell: int, after: int, matrix: Array) -> None:
    for before in range(n - 1, -1, -1):
        for i in range(2 * before, 2 * before + 2):
            matrix[cell, trip.cell[i]] -= rate * trip.part[i]
            matrix[after, trip.cell[i]] += rate * trip.part[i]
        rate *= trip.stretch[before]
