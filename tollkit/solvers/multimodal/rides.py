"""Rides from stop to stop under one plan, on common lines (Chriqui and Robillard, 1975).

A rider takes whichever attractive line comes first, so the wait is half the combined headway. A
line is attractive if riding it at once beats waiting for the quicker ones.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tollkit.core.arrays import Floats, Ints
from tollkit.models.multimodal import Plan
from tollkit.solvers.jit import compiled
from tollkit.solvers.kernel.layout import Array

# Minutes within which a line counts as attractive, so that rounding decides no tie.
_TIE = 1e-9


class Rides(NamedTuple):
    """Sorted by first stop and then by line. Rides that share both are in one *slot*."""

    start: Array
    end: Array
    line: Array  #: the most frequent of its lines
    cost: Array  #: in minutes, with the weight on waiting and with the fare
    minutes: Array
    fare: Array
    slot_start: Array  #: (slots + 1,) each slot's first ride
    stop_slots: Array  #: (stops + 1,) each stop's first slot


def rides_of(plan: Plan) -> Rides:
    instance = plan.instance
    parts = [part for k in np.flatnonzero(plan.frequency).tolist() for part in _on_line(plan, k)]
    none = (*np.zeros((3, 0), np.int64), *np.zeros((2, 0)))
    start, end, line, time, fare = map(np.concatenate, zip(none, *parts, strict=True))
    cost = time + fare / instance.road.values_of_time[0]
    order = np.lexsort((cost, start * len(instance.stops) + end))
    columns = start[order], end[order], line[order], cost[order], time[order], fare[order]
    first, lead, figures = _common_lines(columns, plan.frequency, instance.behaviour.wait_weight)
    start, end = start[order][first], end[order][first]
    order = np.lexsort((lead, start))
    start, end, lead = start[order], end[order], lead[order]
    slots = np.flatnonzero(np.diff(start * len(instance.lines) + lead, prepend=-1))
    by_stop = np.searchsorted(start[slots], np.arange(len(instance.stops) + 1))
    cost, minutes, fare = np.ascontiguousarray(figures[order].T)
    return Rides(start, end, lead, cost, minutes, fare, np.append(slots, len(start)), by_stop)


def _on_line(plan: Plan, k: int) -> list[tuple[Ints, Ints, Ints, Floats, Floats]]:
    """Each way that line `k` runs: every trip's two stops, `k`, its time and its fare."""
    line = plan.instance.lines[k]
    calls, stops = plan.calls(line), plan.instance._places(line.stops)
    clock = np.cumsum([0, *line.run_times]) + line.dwell * np.cumsum(calls)
    along, ways = np.cumsum([0, *line.lengths]), []
    boards, alights = (calls & allowed for allowed in line._allowed)
    served = boards[:, None] & alights & (stops[:, None] != stops)
    for way in (np.triu, np.tril)[: 2 - line.one_way]:
        i, j = np.nonzero(way(served))
        time = np.abs(clock[j] - clock[i]) - line.dwell
        fare = line.fare + line.fare_per_km * np.abs(along[j] - along[i])
        ways.append((stops[i], stops[j], np.full(len(i), k), time, fare))
    return ways


@compiled
def _common_lines(
    columns: tuple[Array, Array, Array, Array, Array, Array], frequency: Array, wait_weight: float
) -> tuple[Array, Array, Array]:
    """From trips sorted by stops and cost: each ride's first trip, line, and three figures."""
    start, end, line, cost, time, fare = columns
    first, lead = np.empty(len(start), np.int64), np.empty(len(start), np.int64)
    figures, taken, n, i = np.empty((len(start), 3)), np.full(len(frequency), -1), 0, 0
    while i < len(start):
        first[n], lead[n], often, expected = i, line[i], 0.0, np.inf
        costs, minutes, fares = 30 * wait_weight, 30.0, 0.0
        while i < len(start) and start[i] == start[first[n]] and end[i] == end[first[n]]:
            own = frequency[line[i]]
            # A loop may join two stops twice, and its vehicles count once.
            if taken[line[i]] != n and cost[i] <= expected + _TIE:
                taken[line[i]], often = n, often + own
                costs, minutes, fares = (
                    costs + own * cost[i],
                    minutes + own * time[i],
                    fares + own * fare[i],
                )
                expected = costs / often
                if own > frequency[lead[n]] or (own == frequency[lead[n]] and line[i] < lead[n]):
                    lead[n] = line[i]
            i += 1
        figures[n, 0], figures[n, 1], figures[n, 2] = expected, minutes / often, fares / often
        n += 1
    return first[:n], lead[:n], figures[:n]
