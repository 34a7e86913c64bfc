"""Checks dynamic flows in NumPy, sharing no code with the compiled loading.

That one steps through time. This one sweeps the links, with whole curves at a time, until they
agree.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from tollkit.core.arrays import Floats, Ints
from tollkit.core.errors import RunError
from tollkit.instances.dynamic import DynamicInstance, Route
from tollkit.models.dynamic import Traffic
from tollkit.models.results.result import Certificate

# Curves agree to this share of all trips; a cheaper path saves more than this share of its cost.
_AGREED, _CHEAPER = 1e-15, 1e-12
_MOST_PREFIXES = 5_000_000


class Inspection(NamedTuple):
    """A certificate, and what was found on the way to it."""

    certificate: Certificate
    traffic: Traffic
    entered: Floats  #: (times, links) cumulative
    cost: Floats  #: (paths, intervals)
    least: Floats  #: (pairs,) over all paths that may be used
    cheaper: list[Route]  #: for some pairs, a path that beats all those given


class _Roads:
    """Link times and tolls, at any times, under loaded queues."""

    def __init__(
        self, instance: DynamicInstance, queue: Floats, tolls: Mapping[str, Floats]
    ) -> None:
        network = instance.network
        self.instance, self.free = instance, network.free_flow_time / instance.step
        self._wait = (
            queue / np.where(network.open, network.capacity * instance.step, 1.0)
        ).T.copy()
        self._entry = tolls["entry"].T.copy()
        self._spent = np.cumsum(tolls["time"], axis=0).T * instance.step / instance.toll_period
        self.tolled = np.asarray(self._entry.any(axis=1) | self._spent.any(axis=1))

    def cross(self, link: int, time: Floats) -> tuple[Floats, Floats | float, Floats | float]:
        """When whoever enters at `time` leaves, what they pay, and how they weigh that."""
        leave = time + self.free[link] + _read(self._wait[link], time)
        if not self.tolled[link]:
            return leave, 0.0, 0.0
        entry = _read(self._entry[link], time)
        spent = _read(self._spent[link], leave) - _read(self._spent[link], time)
        return leave, entry + spent, entry + self.instance.mu * spent

    def cost(self, pairs: Ints | int, arrival: Floats) -> Floats:
        """The cost of time and schedule (4.18), for departures at the ends of the intervals."""
        opens, closes, alpha, beta, gamma = self.instance.tastes[pairs].T[..., None]
        travel = arrival - np.arange(1, self.instance.intervals + 1)
        return np.asarray(
            alpha * travel
            + beta * np.maximum(opens - arrival, 0)
            + gamma * np.maximum(arrival - closes, 0)
        )


def inspect(
    instance: DynamicInstance, paths: Sequence[Route], flow: Floats, tolls: Mapping[str, Floats]
) -> Inspection:
    """Load `flow`, and measure it against every path that may be used."""
    pairs, pair = instance.pairs, np.array([instance.pair_of(path) for path in paths], dtype=int)
    entered, queue, arrived = load(instance, paths, np.maximum(flow, 0))
    roads, (cost, paid) = _Roads(instance, queue, tolls), np.zeros((2, *flow.shape))
    for p, path in enumerate(paths):
        time = np.arange(1.0, instance.intervals + 1)
        for link in path:
            time, money, weighed = roads.cross(link, time)
            paid[p] += money
            cost[p] += weighed
        cost[p] += roads.cost(pair[p], time)
    least = np.full(len(pairs), np.inf)
    np.minimum.at(least, pair, cost.min(axis=1))
    cheaper = [] if instance.paths is not None else _search(roads, least)
    served = np.bincount(pair, flow.sum(axis=1), len(pairs))
    lost = np.abs(np.bincount(pair, arrived[-1], len(pairs)) - served)
    certificate = Certificate(
        relative_gap=float((flow * (cost - least[pair, None])).sum() / (served @ least or 1.0)),
        flow_conservation=float(
            max((lost / pairs.trips).max(), (-flow / pairs.trips[pair, None]).max())
        ),
        demand_residual=float(np.abs(served - pairs.trips).sum() / pairs.trips.sum()),
    )
    traffic = Traffic(instance, pair, flow, paid, arrived, queue, tolls["time"] + tolls["entry"])
    return Inspection(certificate, traffic, entered, cost, least, cheaper)


def load(
    instance: DynamicInstance, paths: Sequence[Route], flow: Floats
) -> tuple[Floats, Floats, Floats]:
    """Cumulative entries and queues by link, and arrivals by path, until all have arrived."""
    times = 2 * instance.intervals
    while True:
        entered, queue, arrived = _sweep(instance, paths, flow, times)
        waiting = flow.sum() - arrived.sum(axis=1) > 1e-12 * flow.sum()
        if not waiting[-2]:
            end = max(int(waiting.sum()) + 2, instance.intervals + 1)
            return entered[:end], queue[:end], arrived[:end]
        times *= 2


def _sweep(
    instance: DynamicInstance, paths: Sequence[Route], flow: Floats, times: int
) -> tuple[Floats, Floats, Floats]:
    network, grid = instance.network, np.arange(times + 1.0)
    links = np.array([link for path in paths for link in (*path, -1)])
    starts = np.flatnonzero(np.append(True, links[:-1] < 0))
    counts = np.zeros((len(links), times + 1))
    counts[starts, 1:] = np.cumsum(np.pad(flow, ((0, 0), (0, times - flow.shape[1]))), axis=1)
    entered, queue = np.zeros((2, network.n_links, times + 1))
    users = {
        link: np.flatnonzero(links == link) for link in dict.fromkeys(links[links >= 0].tolist())
    }
    for _ in range(20 * times + len(users)):
        change = 0.0
        for link, rows in users.items():
            capacity, own = network.capacity[link] * instance.step, counts[rows]
            entered[link] = own.sum(axis=0)
            backlog = entered[link] - capacity * grid
            queue[link] = backlog - np.minimum.accumulate(backlog)
            leave = np.maximum.accumulate(
                grid + network.free_flow_time[link] / instance.step + queue[link] / capacity
            )
            source = np.interp(grid, leave, grid)
            whole = np.minimum(source.astype(int), times - 1)
            left = own[:, whole] + (source - whole) * (own[:, whole + 1] - own[:, whole])
            change, counts[rows + 1] = max(change, np.abs(left - counts[rows + 1]).max()), left
        if change <= _AGREED * flow.sum():
            break
    return entered.T, queue.T, counts[links < 0].T


def _search(roads: _Roads, least: Floats) -> list[Route]:
    """Lower `least` to the cheapest cost on any path, and return the paths that did it.

    Paths grow link by link, for all departure times at once. One is dropped when, even at free flow
    from there on, it can beat no pair's least cost; and where no tolls are involved, when another
    has reached the same node no later, since cost rises with the time of arrival.
    """
    instance, found = roads.instance, {}
    network, pairs = instance.network, instance.pairs
    onward = np.vstack(
        [
            t.cost
            for t in instance.static.graph.trees(pairs, np.where(network.open, roads.free, 0)[None])
        ]
    )
    leaving = [
        np.flatnonzero((network.tail == node) & network.open).tolist()
        for node in range(network.n_nodes)
    ]
    budget = _MOST_PREFIXES
    for origin in np.unique(pairs.origin).tolist():
        own = np.flatnonzero(pairs.origin == origin)
        earliest = np.full((network.n_nodes, instance.intervals), np.inf)
        waiting: deque[tuple[Route, tuple[int, ...], Floats, Floats]] = deque(
            [((), (origin,), np.arange(1.0, instance.intervals + 1), np.zeros(instance.intervals))]
        )
        while waiting:
            path, nodes, time, toll = waiting.popleft()
            for link in (a for a in leaving[nodes[-1]] if network.head[a] not in nodes):
                node, (later, _, weighed) = int(network.head[link]), roads.cross(link, time)
                rest = onward[pairs.commodity[own], node]
                near = own[np.isfinite(rest)]
                bound = roads.cost(near, later + rest[np.isfinite(rest), None]) + toll + weighed
                hopeful = bound < (least[near] * (1 - _CHEAPER))[:, None]
                for i in np.flatnonzero((pairs.destination[near] == node) & hopeful.any(axis=1)):
                    least[near[i]], found[int(near[i])] = bound[i].min(), (*path, link)
                alive = hopeful[pairs.destination[near] != node].any(axis=0)
                if not roads.tolled.any():
                    alive &= later < earliest[node]
                    earliest[node] = np.minimum(earliest[node], later)
                if alive.any() and network.through[node]:
                    waiting.append(
                        (
                            (*path, link),
                            (*nodes, node),
                            later,
                            np.where(alive, toll + weighed, np.inf),
                        )
                    )
            if (budget := budget - 1) < 0:
                raise RunError(
                    "there are too many paths to search under these tolls; give the "
                    "instance its paths"
                )
    return list(found.values())


def _read(curve: Floats, time: Floats) -> Floats:
    return np.interp(time, np.arange(len(curve)), curve)
