"""Compiled point-queue loading, path costs, and their exact derivatives.

Time is counted in intervals from the start. Counts of vehicles are cumulative, known at whole
times and linear between them. The queue met by whoever enters a link at time k is

    queue[k] = max(queue[k - 1] + entries in interval k - capacity, 0)                    (4.13)

and they leave at k + free + queue[k] / capacity (4.8). Those who enter in one interval leave evenly
between the exit times of its two ends (4.9), whatever their path, so links are first-in first-out
and loading is continuous. A *passage* is one path's use of one link. Every path ends with a passage
on the *sink*, an extra link whose counts are the arrivals.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tollkit.solvers.jit import compiled, leaf
from tollkit.solvers.kernel.layout import Array

# Links shorter than an interval pass flow on within it. Where they form cycles, each interval is
# swept until no count changes by this share of a link's capacity.
_SETTLED, _MOST_SWEEPS = 1e-14, 500


class Passages(NamedTuple):
    """The paths on the network. It changes only when paths are added."""

    free: Array  #: (links + 1,) free-flow time
    capacity: Array  #: (links + 1,) vehicles an interval
    order: Array  #: the links in use, short ones before those that they feed where possible
    cyclic: bool  #: whether no such order exists
    start: Array  #: (links + 2,) passages start[a] to start[a + 1] are on link a
    path: Array  #: (passages,)
    before: Array  #: (passages,) the path's previous passage, or -1
    link: Array  #: (passages,)
    first: Array  #: (paths + 1,) links[first[p] : first[p + 1]] are path p's
    links: Array
    taste: Array  #: (paths, 5) as `DynamicInstance.tastes`


class Loading(NamedTuple):
    """The state over time; rows are times from 0 to the horizon."""

    count: Array  #: (times, passages) vehicles that have entered
    queue: Array  #: (times, links + 1)
    growth: (
        Array  #: (times, links + 1) derivative of the queue in the entries; 0 where there is none
    )
    source: Array  #: (times, links + 1) whoever leaves at this time entered in this interval ...
    part: Array  #: ... at this share of it


class Charges(NamedTuple):
    """Tolls as travellers weigh them. Rows are times, and the last holds for all later ones."""

    entry: Array  #: (times, links) paid on entering
    spent: Array  #: (times, links) the cumulative toll for time on the link


@compiled
def load(net: Passages, flow: Array, rounding: float, state: Loading) -> None:
    """Load `flow`, (paths, intervals). The max of (4.13) is rounded over so many capacities."""
    count, queue = state.count, state.queue
    for k in range(1, len(count)):
        for e in range(count.shape[1]):
            count[k, e] = count[k - 1, e]
        for a in net.order:
            queue[k, a] = queue[k - 1, a]
            _find_source(net, state, a, k)
        for _ in range(_MOST_SWEEPS):
            change = 0.0
            for a in net.order:
                change = max(change, _enter(net, flow, rounding, state, a, k))
            if not net.cyclic or change <= _SETTLED:
                break


@leaf
def _enter(net: Passages, flow: Array, rounding: float, state: Loading, a: int, k: int) -> float:
    """Set link `a`'s counts and queue at time `k`, and return how much the counts changed."""
    count, entries, change = state.count, 0.0, 0.0
    for e in range(net.start[a], net.start[a + 1]):
        b = net.before[e]
        if b < 0:
            total = count[k - 1, e] + (flow[net.path[e], k - 1] if k <= flow.shape[1] else 0.0)
        else:
            i, part = state.source[k, net.link[b]], state.part[k, net.link[b]]
            total = count[i - 1, b] + part * (count[i, b] - count[i - 1, b])
        change += abs(total - count[k, e])
        entries += total - count[k - 1, e]
        count[k, e] = total
    excess = state.queue[k - 1, a] + entries - net.capacity[a]
    state.queue[k, a], state.growth[k, a] = _hinge(excess, rounding * net.capacity[a])
    if net.free[a] < 1:
        _find_source(net, state, a, k)
    return float(change / net.capacity[a])


@leaf
def _exit(net: Passages, state: Loading, a: int, i: int) -> float:
    return float(i + net.free[a] + state.queue[i, a] / net.capacity[a])


@leaf
def _find_source(net: Passages, state: Loading, a: int, k: int) -> None:
    i = max(state.source[k - 1, a], 1)
    while i < k and _exit(net, state, a, i) < k:
        i += 1
    early, late = _exit(net, state, a, i - 1), _exit(net, state, a, i)
    state.source[k, a] = i
    state.part[k, a] = min((k - early) / (late - early), 1.0) if k > early else 0.0


@compiled
def respond(
    net: Passages,
    state: Loading,
    change: Array,
    column: Array,
    counts: Array,
    queues: Array,
    out: Array,
) -> None:
    """The derivatives of the queues, in each direction ``change[:, :, r]`` of the flows.

    The queue at (time, link) goes to row ``column[time, link]`` of `out`. `counts` and `queues`
    are working space shaped as in `Loading`, with a last axis for the directions.
    """
    directions, last = change.shape[2], 0
    for k in range(len(column)):
        for a in net.order:
            last = k if column[k, a] >= 0 else last
    for k in range(1, last + 1):
        for e in range(counts.shape[1] if net.cyclic else 0):
            for r in range(directions):
                counts[k, e, r] = counts[k - 1, e, r]
        for _ in range(_MOST_SWEEPS // 20 if net.cyclic else 1):
            for a in net.order[:-1]:
                _respond(net, state, change, counts, queues, a, k)
        for a in net.order:
            if column[k, a] >= 0:
                for r in range(directions):
                    out[column[k, a], r] = queues[k, a, r]


@leaf
def _respond(
    net: Passages, state: Loading, change: Array, counts: Array, queues: Array, a: int, k: int
) -> None:
    directions, queue = change.shape[2], queues[k, a]
    for r in range(directions):
        queue[r] = queues[k - 1, a, r]
    for e in range(net.start[a], net.start[a + 1]):
        b, now, before = net.before[e], counts[k, e], counts[k - 1, e]
        if b < 0:
            added, present = (
                change[net.path[e], min(k, change.shape[1]) - 1],
                1.0 * (k <= change.shape[1]),
            )
            for r in range(directions):
                now[r] = before[r] + present * added[r]
        else:
            up = net.link[b]
            i, part = state.source[k, up], state.part[k, up]
            span = (_exit(net, state, up, i) - _exit(net, state, up, i - 1)) * net.capacity[up]
            held = (
                (state.count[i, b] - state.count[i - 1, b]) / span if part > 0 and span > 0 else 0.0
            )
            early, late, first, second = (
                counts[i - 1, b],
                counts[i if part > 0 else i - 1, b],
                queues[i - 1, up],
                queues[i if part > 0 else i - 1, up],
            )
            for r in range(directions):
                now[r] = (1 - part) * (early[r] - held * first[r]) + part * (
                    late[r] - held * second[r]
                )
        for r in range(directions):
            queue[r] += now[r] - before[r]
    for r in range(directions):
        queue[r] *= state.growth[k, a]


@leaf
def _at(table: Array, a: int, time: float) -> tuple[float, float]:
    """A table's value for link `a` at any time, and its slope there."""
    i = min(int(time), len(table) - 1)
    slope = table[min(i + 1, len(table) - 1), a] - table[i, a]
    return table[i, a] + slope * (time - i), slope


@leaf
def _hinge(excess: float, width: float) -> tuple[float, float]:
    if abs(excess) < width:
        return (excess + width) ** 2 / (4 * width), (excess + width) / (2 * width)
    return max(excess, 0.0), 1.0 * (excess > 0)


@compiled
def costs(
    net: Passages,
    state: Loading,
    charges: Charges,
    rounding: float,
    cost: Array,
    column: Array,
    slopes: Array,
) -> None:
    """Each path's cost for the last to leave in each interval (4.17, 4.18, 5.1, 5.2).

    Unless `slopes` is empty, the derivative in the queue at (time, link) is added to
    ``slopes[path, interval, column[time, link]]``.
    """
    times = np.empty(len(net.free) + 1, np.float64)
    for p in range(cost.shape[0]):
        links, (opens, closes, alpha, beta, gamma) = (
            net.links[net.first[p] : net.first[p + 1]],
            net.taste[p],
        )
        for k in range(cost.shape[1]):
            time, toll = k + 1.0, 0.0
            for n, a in enumerate(links):
                times[n] = time
                time += net.free[a] + _at(state.queue, a, time)[0] / net.capacity[a]
                toll += (
                    _at(charges.entry, a, times[n])[0]
                    + _at(charges.spent, a, time)[0]
                    - _at(charges.spent, a, times[n])[0]
                )
            early, late = _hinge(opens - time, rounding), _hinge(time - closes, rounding)
            cost[p, k] = alpha * (time - k - 1) + beta * early[0] + gamma * late[0] + toll
            # Backwards along the path, `rate` is the cost of leaving the link one interval later.
            rate = alpha - beta * early[1] + gamma * late[1]
            for n in range(len(links) - 1, -1 if len(slopes) else len(links) - 1, -1):
                a, i = links[n], min(int(times[n]), len(column) - 2)
                rate += _at(charges.spent, a, time)[1]
                for j, weight in ((i, i + 1 - times[n]), (i + 1, times[n] - i)):
                    if column[j, a] >= 0:
                        slopes[p, k, column[j, a]] += rate * weight / net.capacity[a]
                time = times[n]
                rate *= 1 + _at(state.queue, a, time)[1] / net.capacity[a]
                rate += _at(charges.entry, a, time)[1] - _at(charges.spent, a, time)[1]
