"""Compiled point-queue loading, and the costs of paths.

Time is counted in intervals from the start. Those who take one path in one interval are a *packet*.
The exact times of its first and last vehicle are carried from link to link, and it enters each link
evenly between them. Queues move in m *steps* an interval. Entering as step j ends, one waits

    wait[j] = max(wait[j - 1] + entries in step j / capacity - 1 / m, 0)                  (4.13)

intervals beyond the free-flow time (4.8), and within a step the wait is linear, so links are
first-in first-out. A link with no queue only delays a packet, however short it is. Entries depend
on the waits upstream, so the loading is a fixed point, which sweeps of `carry` and `serve` reach.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tollkit.solvers.jit import compiled, leaf
from tollkit.solvers.kernel.layout import Array


class Paths(NamedTuple):
    """The paths on the network. It changes only when paths are added."""

    free: Array  #: (links,) free-flow time
    capacity: Array  #: (links,) vehicles an interval
    can_queue: Array  #: (links,)
    first: Array  #: (paths + 1,) links[first[p] : first[p + 1]] are path p's
    links: Array
    pair: Array  #: (paths,)
    taste: Array  #: (paths, 5) as `DynamicInstance.tastes`
    steps: int  #: of the queues in an interval


class Roads(NamedTuple):
    """Waits, and tolls as travellers weigh them. The last time of each holds for all later ones."""

    wait: Array  #: (links, times) by step
    entry: Array  #: (links, times) by interval, paid on entering
    spent: Array  #: (links, times) the cumulative toll for time on the link
    busy: Array  #: (links,) whether there is any wait
    tolled: Array  #: (links,)


@compiled
def carry(
    net: Paths, roads: Roads, flow: Array, entries: Array, arrived: Array, first: int, last: int
) -> float:
    """Add some paths' packets to the `entries` (links, times) in the step up to each time.

    Likewise for `arrived` (paths, times), unless it is empty. Returns the latest arrival, in steps.
    """
    times, latest = np.empty(flow.shape[1] + 1, np.float64), 0.0
    for p in range(first, last):
        begin, end, lag = 0, flow.shape[1], 0.0
        while begin < end and flow[p, begin] == 0:
            begin += 1
        while begin < end and flow[p, end - 1] == 0:
            end -= 1
        if begin == end:
            continue
        for k in range(begin, end + 1):
            times[k] = k * net.steps
        for a in net.links[net.first[p] : net.first[p + 1]]:
            if net.can_queue[a]:
                _spread(entries, a, flow, p, times, lag, begin, end)
            if roads.busy[a]:
                for k in range(begin, end + 1):
                    times[k] += net.steps * read(roads.wait, a, times[k] + lag)[0]
            lag += net.steps * net.free[a]
        if len(arrived):
            _spread(arrived, p, flow, p, times, lag, begin, end)
        latest = max(latest, times[end] + lag)
    return latest


@leaf
def _spread(
    table: Array, row: int, flow: Array, p: int, times: Array, lag: float, begin: int, end: int
) -> None:
    """Add each packet evenly between its ends. What comes after the table's end is left out."""
    horizon = table.shape[1] - 1.0
    for k in range(begin, end):
        now, tail, left = times[k] + lag, times[k + 1] + lag, flow[p, k]
        if not now < horizon:
            return
        j, rate = np.uint64(now) + np.uint64(1), left / (tail - now)
        while j < tail and j < horizon:
            table[row, j] += rate * (j - now)
            left, now, j = left - rate * (j - now), np.float64(j), j + np.uint64(1)
        table[row, j] += left if tail <= horizon else rate * (j - now)


@compiled
def serve(net: Paths, entries: Array, wait: Array) -> float:
    """Set the waits that the `entries` cause. Returns their change."""
    change = 0.0
    for a in range(len(wait)):
        now = 0.0
        for j in range(1, wait.shape[1] if net.can_queue[a] else 0):
            now = max(now + entries[a, j] / net.capacity[a] - 1 / net.steps, 0.0)
            change, wait[a, j] = max(change, abs(now - wait[a, j])), now
    return change


@leaf
def read(table: Array, row: int, time: float) -> tuple[float, float]:
    """A row's value at any time, and its slope there."""
    last = table.shape[1] - 1
    if not time < last:
        return table[row, last], 0.0
    i = np.uint64(time)
    slope = table[row, i + np.uint64(1)] - table[row, i]
    return table[row, i] + slope * (time - i), slope


@leaf
def _hinge(excess: float, width: float) -> tuple[float, float]:
    if abs(excess) < width:
        return (excess + width) ** 2 / (4 * width), (excess + width) / (2 * width)
    return max(excess, 0.0), 1.0 * (excess > 0)


@leaf
def cross(net: Paths, roads: Roads, a: int, time: float) -> tuple[float, float]:
    """When whoever enters link `a` at `time` leaves it, and the tolls on it (5.1, 5.2)."""
    leave = (
        time + net.free[a] + (read(roads.wait, a, time * net.steps)[0] if roads.busy[a] else 0.0)
    )
    if not roads.tolled[a]:
        return leave, 0.0
    spent = read(roads.spent, a, leave)[0] - read(roads.spent, a, time)[0]
    return leave, read(roads.entry, a, time)[0] + spent


@leaf
def on_arrival(taste: Array, row: int, time: float, rounding: float) -> tuple[float, float]:
    """The cost of time since the start and of the schedule (4.18), and its slope."""
    early, late = _hinge(taste[row, 0] - time, rounding), _hinge(time - taste[row, 1], rounding)
    alpha, beta, gamma = taste[row, 2], taste[row, 3], taste[row, 4]
    cost = alpha * time + beta * early[0] + gamma * late[0]
    return cost, alpha - beta * early[1] + gamma * late[1]


@compiled
def costs(net: Paths, roads: Roads, rounding: float, cost: Array, first: int, last: int) -> None:
    """Some paths' costs for the last to leave in each interval (4.17)."""
    times = np.empty(cost.shape[1], np.float64)
    for p in range(first, last):
        lag = 0.0
        for k in range(len(times)):
            times[k], cost[p, k] = k + 1.0, -net.taste[p, 2] * (k + 1)
        for a in net.links[net.first[p] : net.first[p + 1]]:
            if not (roads.busy[a] or roads.tolled[a]):
                lag += net.free[a]
                continue
            for k in range(len(times)):
                times[k], toll = cross(net, roads, a, times[k] + lag)
                cost[p, k] += toll
            lag = 0.0
        for k in range(len(times)):
            cost[p, k] += on_arrival(net.taste, p, times[k] + lag, rounding)[0]
