"""Checks dynamic flows in NumPy, sharing no code with the compiled loading.

All packets go forward together, one link of their paths at a time, until the queues that they cause
are those that they met. A solution's own queues are only the first guess at those.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from tollkit.core.arrays import Floats, Ints
from tollkit.instances.dynamic import DynamicInstance, Route
from tollkit.models.dynamic import Traffic
from tollkit.models.results.result import Certificate
from tollkit.solvers.dynamic.all_paths import TimedRoads, search_all_paths
from tollkit.solvers.dynamic.earlier import load_by_counts

# Waits agree to this share of the period. After so many sweeps, each goes only half of the way.
_AGREED, _PLAIN_SWEEPS, _MOST_SWEEPS = 1e-12, 50, 1500


class Inspection(NamedTuple):
    """A certificate, and what was found on the way to it."""

    certificate: Certificate
    traffic: Traffic
    entered: Floats  #: (times, links) cumulative
    cost: Floats  #: (paths, intervals)
    least: Floats  #: (pairs,) over all paths that may be used
    cheaper: list[Route]  #: for some pairs, a path that beats all those given
    felt: float  #: all tolls paid, as travellers weigh them


def inspect(
    instance: DynamicInstance,
    paths: Sequence[Route],
    flow: Floats,
    guess: Floats | None,
    tolls: Mapping[str, Floats],
) -> Inspection:
    """Load `flow`, and measure it against every path that may be used.

    The `guess` at the queues has a row for each queue step. A solution that has none was found by
    the `earlier` loading.
    """
    pairs, pair = instance.pairs, np.array([instance.pair_of(path) for path in paths], dtype=int)
    if guess is None:
        (entered, queue, arrived), other = load_by_counts(instance, paths, np.maximum(flow, 0)), {}
    else:
        entered, queue, arrived, unsettled = load(instance, paths, np.maximum(flow, 0), guess)
        other = {"loading": unsettled} if unsettled > _AGREED else {}
    roads, (cost, paid) = TimedRoads(instance, queue, tolls), np.zeros((2, *flow.shape))
    time = np.tile(np.arange(1.0, instance.intervals + 1), (len(paths), 1))
    start = time[0].copy()
    for rows, links in _hops(paths, np.arange(len(paths))):
        time[rows], money, weighed = roads.cross(links[:, None], time[rows])
        paid[rows] += money
        cost[rows] += weighed
    felt = float((flow * cost).sum())
    cost += roads.cost(pair[:, None], start, time)
    least = np.full(len(pairs), np.inf)
    np.minimum.at(least, pair, cost.min(axis=1))
    cheaper = [] if instance.paths is not None else search_all_paths(roads, least)
    served = np.bincount(pair, flow.sum(axis=1), len(pairs))
    lost = np.abs(np.bincount(pair, arrived[-1], len(pairs)) - served)
    certificate = Certificate(
        relative_gap=float((flow * (cost - least[pair, None])).sum() / (served @ least or 1.0)),
        flow_conservation=float(
            max((lost / pairs.trips).max(), (-flow / pairs.trips[pair, None]).max())
        ),
        demand_residual=float(np.abs(served - pairs.trips).sum() / pairs.trips.sum()),
        other=other,
    )
    entered, queue, arrived = (table[:: instance._steps] for table in (entered, queue, arrived))
    traffic = Traffic(instance, pair, flow, paid, arrived, queue, tolls["time"] + tolls["entry"])
    return Inspection(certificate, traffic, entered, cost, least, cheaper, felt)


def load(
    instance: DynamicInstance, paths: Sequence[Route], flow: Floats, guess: Floats
) -> tuple[Floats, Floats, Floats, float]:
    """Cumulative entries and queues by link and arrivals by path, at each queue step.

    They go on to the end of an interval by which all have arrived. Last comes the share of the
    period by which the waits still moved.
    """
    network, (path, interval) = instance.network, np.nonzero(flow)
    served, vehicles = np.where(network.open, network.capacity, 1.0) * instance.step, flow[flow > 0]
    fine, hops = instance._steps, list(_hops(paths, path))
    queue = np.maximum(guess, 0.0) * instance._can_queue
    for sweep in range(_MOST_SWEEPS):
        roads, ends = TimedRoads(instance, queue), interval[:, None] + np.array([0.0, 1.0])
        entered = np.zeros((len(queue), network.n_links))
        for rows, links in hops:
            entered = _with_packets(entered, links, fine * ends[rows], vehicles[rows])
            ends[rows] = roads.cross(links[:, None], ends[rows])[0]
        end = fine * max(int(ends.max(initial=0)) + 2, instance.intervals) + 1
        arrived = np.zeros((max(len(entered), end), len(paths)))
        arrived = _with_packets(arrived, path, fine * ends, vehicles)
        entered = np.cumsum(_lengthened(entered, len(arrived)), axis=0)
        backlog = entered - served / fine * np.arange(len(entered))[:, None]
        before = _lengthened(queue, len(entered))
        queue = (backlog - np.minimum.accumulate(backlog)) * instance._can_queue
        moved = float((np.abs(queue - before) / served).max()) / instance.intervals
        if moved <= _AGREED:
            break
        queue = queue if sweep < _PLAIN_SWEEPS else (queue + before) / 2
    return entered[:end], queue[:end], np.cumsum(arrived[:end], axis=0), moved


def _hops(paths: Sequence[Route], chosen: Ints) -> Iterator[tuple[Ints, Ints]]:
    """For the first link and each later one: which `chosen` paths have one, and the link."""
    sizes, links = np.array([len(path) for path in paths]), np.concatenate(paths)
    first, sizes = (np.cumsum(sizes) - sizes)[chosen], sizes[chosen]
    for place in range(sizes.max(initial=0)):
        rows = np.flatnonzero(sizes > place)
        yield rows, links[first[rows] + place]


def _with_packets(table: Floats, column: Ints, ends: Floats, vehicles: Floats) -> Floats:
    """Add `vehicles`, even between their `ends`, to a `table` of the steps up to each time."""
    table = _lengthened(table, int(ends.max(initial=0)) + 3)
    (head, tail), width = ends.T, table.shape[1]
    time, done = np.floor(head).astype(np.int64) + 1, np.zeros(len(head))
    while len(time):
        going = time < tail
        share = np.divide(time - head, tail - head, out=np.ones(len(time)), where=going)
        added = np.bincount(time * width + column, vehicles * (share - done), table.size)
        table += added.reshape(table.shape)
        parts = time + 1, share, head, tail, column, vehicles
        time, done, head, tail, column, vehicles = (part[going] for part in parts)
    return table


def _lengthened(table: Floats, times: int) -> Floats:
    return np.pad(table, ((0, max(times - len(table), 0)), (0, 0)))
