"""The certificate's search for each pair's cheapest path and time, in NumPy.

With no tolls, cost rises with the time of arrival, so the earliest arrivals are exact. Tolls that
change with time can make a slower path the better, and no exact search is then polynomial. There a
backward recursion estimates the cost onward, and a beam of the most hopeful paths is followed with
exact times.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from tollkit.core.arrays import Floats, Ints
from tollkit.instances.dynamic import DynamicInstance, Route

# A cheaper path saves more than this share of its cost.
_CHEAPER = 1e-12
# Ticks of the recursion in an interval, its passes, and the paths followed for a pair and interval.
_TICKS, _PASSES, _BEAM = 8, 12, 6
# The values that are held at once.
_AT_ONCE, _FAR = 8_000_000, 1e30


class TimedRoads:
    """Link times and tolls, for any links and times, under loaded queues."""

    def __init__(
        self, instance: DynamicInstance, queue: Floats, tolls: Mapping[str, Floats] | None = None
    ) -> None:
        network, none = instance.network, np.zeros((1, instance.network.n_links))
        self.instance, self._free = instance, network.free_flow_time / instance.step
        self._wait = queue / np.where(network.open, network.capacity * instance.step, 1.0)
        self._entry, time = (tolls["entry"], tolls["time"]) if tolls else (none, none)
        self._spent = np.cumsum(time, axis=0) * instance.step / instance.toll_period
        self.tolled = bool(self._entry.any() or self._spent.any())
        self.times = max(-(-len(queue) // instance._steps), len(self._entry))
        #: The most by which a toll changes in an interval.
        self.steepest = float(np.abs(np.diff(self._entry + self._spent, axis=0)).max(initial=0))

    def cross(self, link: Ints | int, time: Floats) -> tuple[Floats, Floats, Floats]:
        """When whoever enters at `time` leaves, what they pay, and how they weigh that."""
        leave = time + self._free[link] + _read(self._wait, link, time * self.instance._steps)
        if not self.tolled:
            return leave, np.zeros(()), np.zeros(())
        entry = _read(self._entry, link, time)
        spent = _read(self._spent, link, leave) - _read(self._spent, link, time)
        return leave, entry + spent, entry + self.instance.mu * spent

    def cost(self, pair: Ints, departure: Floats | float, arrival: Floats) -> Floats:
        """The cost of time and schedule (4.18)."""
        opens, closes, alpha, beta, gamma = (taste[pair] for taste in self.instance.tastes.T)
        early, late = np.maximum(opens - arrival, 0), np.maximum(arrival - closes, 0)
        return np.asarray(alpha * (arrival - departure) + beta * early + gamma * late)


def _read(table: Floats, column: Ints | int, time: Floats) -> Floats:
    time = np.minimum(time, len(table) - 1)
    before = time.astype(np.int64)
    early, late = table[before, column], table[np.minimum(before + 1, len(table) - 1), column]
    return np.asarray(early + (time - before) * (late - early))


def search_all_paths(roads: TimedRoads, least: Floats) -> list[Route]:
    """Lower `least` to the cheapest cost on any path, and return the paths that did it."""
    instance, found = roads.instance, dict[int, Route]()
    nodes = instance.network.n_nodes
    if roads.tolled:
        batch, groups = max(_AT_ONCE // (nodes * _TICKS * roads.times), 1), instance._alike
        for first in range(0, len(groups), batch):
            found |= _Beam(roads, groups[first : first + batch]).search(least)
    else:
        batch, origins = (
            max(_AT_ONCE // (nodes * instance.intervals), 1),
            np.unique(instance.pairs.origin),
        )
        for first in range(0, len(origins), batch):
            found |= _earliest(roads, origins[first : first + batch], least)
    return list(found.values())


def _earliest(roads: TimedRoads, origins: Ints, least: Floats) -> dict[int, Route]:
    """Bellman and Ford's method, from some `origins` at all departure times at once."""
    network, pairs = roads.instance.network, roads.instance.pairs
    start = np.arange(1.0, roads.instance.intervals + 1)
    time = np.full((network.n_nodes, len(origins), len(start)), _FAR)
    time[origins, np.arange(len(origins))] = start
    via, changed = np.full(time.shape, -1, np.int32), np.isin(np.arange(len(time)), origins)
    while changed.any():
        fresh, changed = changed, np.zeros_like(changed)
        for a in np.flatnonzero(network.open & fresh[network.tail]).tolist():
            tail, head = network.tail[a], network.head[a]
            leave = roads.cross(a, time[tail])[0]
            better = (leave < time[head]) & (network.through[tail] | (origins == tail))[:, None]
            if better.any():
                time[head][better], via[head][better], changed[head] = leave[better], a, True
    own, found = np.flatnonzero(np.isin(pairs.origin, origins)), {}
    row = np.searchsorted(origins, pairs.origin[own])
    cost = roads.cost(own[:, None], start, time[pairs.destination[own], row])
    for i in np.flatnonzero(cost.min(axis=1) < least[own] * (1 - _CHEAPER)).tolist():
        k, node, path = cost[i].argmin(), pairs.destination[own[i]], []
        while (a := int(via[node, row[i], k])) >= 0:
            path.append(a)
            node = network.tail[a]
        least[own[i]], found[int(own[i])] = cost[i, k], tuple(path[::-1])
    return found


class _Labels(NamedTuple):
    """Paths so far, one to a row."""

    pair: Ints
    group: Ints
    start: Ints
    time: Floats
    toll: Floats
    node: Ints
    links: Ints  #: (labels, steps)

    def only(self, rows: Ints) -> _Labels:
        return _Labels._make(column[rows] for column in self)


class _Beam:
    """The search under tolls, for `groups` of pairs that each share a destination and taste."""

    def __init__(self, roads: TimedRoads, groups: list[Ints]) -> None:
        self._roads, self._groups, network = roads, groups, roads.instance.network
        self._leaders = np.array([group[0] for group in groups])
        self._roots = roads.instance.pairs.destination[self._leaders]
        self._beyond = roads.instance.tastes[self._leaders][:, [2, 4]].sum(axis=1)
        self._links = np.flatnonzero(network.open)[
            np.argsort(network.tail[network.open], kind="stable")
        ]
        self._first = np.searchsorted(network.tail[self._links], np.arange(network.n_nodes + 1))
        self._onward = self._recurse()

    def search(self, least: Floats) -> dict[int, Route]:
        roads, found = self._roads, {}
        instance, sizes = roads.instance, [len(group) for group in self._groups]
        pair = np.repeat(np.concatenate(self._groups), instance.intervals)
        group = np.repeat(np.arange(len(sizes)), np.multiply(sizes, instance.intervals))
        start = np.tile(np.arange(1, instance.intervals + 1), sum(sizes))
        ends = instance.pairs.origin[pair], np.empty((len(pair), 0), np.int32)
        labels = _Labels._make([pair, group, start, 1.0 * start, 0.0 * start, *ends])
        while len((labels := self._hopeful(labels, least)).pair):
            labels = self._extended(labels)
            there = labels.node == self._roots[labels.group]
            done, labels = labels.only(np.flatnonzero(there)), labels.only(np.flatnonzero(~there))
            cost = roads.cost(done.pair, done.start.astype(float), done.time) + done.toll
            for i in np.flatnonzero(cost < least[done.pair] * (1 - _CHEAPER)).tolist():
                if cost[i] < least[own := int(done.pair[i])]:
                    least[own], found[own] = cost[i], tuple(done.links[i].tolist())
        return found

    def _recurse(self) -> Floats:
        """(nodes, ticks, groups) the cost onward, with all time counted from the start."""
        roads, network = self._roads, self._roads.instance.network
        time, each = np.arange(_TICKS * roads.times) / _TICKS, np.arange(len(self._roots))
        onward = np.full((network.n_nodes, len(time), len(each)), _FAR)
        onward[self._roots, :, each] = roads.cost(self._leaders[:, None], 0.0, time)
        leave, _, toll = roads.cross(np.arange(network.n_links)[:, None], time)
        changed = np.isin(np.arange(len(onward)), self._roots)
        # The first passes only find the way, for the nodes that are many links from it.
        reached, passes = 0, _PASSES
        while changed.any() and passes:
            fresh, changed = changed, np.zeros_like(changed)
            for a in np.flatnonzero(network.open & fresh[network.head]).tolist():
                tail, head = network.tail[a], network.head[a]
                tick = np.minimum(leave[a] * _TICKS, len(time) - 1)
                before = np.minimum(tick.astype(np.int64), len(time) - 2)
                early, part = onward[head, before], (tick - before)[:, None]
                offer = early + part * (onward[head, before + 1] - early) + toll[a, :, None]
                offer += (leave[a] - tick / _TICKS)[:, None] * self._beyond
                barred = ~(network.through[head] | (self._roots == head)) | (self._roots == tail)
                offer[:, barred] = _FAR
                changed[tail] |= (offer < onward[tail] - 1e-4 * self._beyond).any()
                np.minimum(onward[tail], offer, out=onward[tail])
            count = int(np.count_nonzero(onward[:, 0] < _FAR / 2))
            reached, passes = count, passes - (count == reached)
        return onward

    def _hopeful(self, labels: _Labels, least: Floats) -> _Labels:
        """The best few for each pair and interval, of those that may beat `least`."""
        onward, beyond = self._onward, self._beyond[labels.group]
        tick = np.minimum(labels.time * _TICKS, onward.shape[1] - 1)
        before = np.minimum(tick.astype(np.int64), onward.shape[1] - 2)
        early, late = (onward[labels.node, before + step, labels.group] for step in (0, 1))
        rest = early + (tick - before) * (late - early) + (labels.time - tick / _TICKS) * beyond
        alpha = self._roads.instance.tastes[labels.pair, 2]
        over = labels.toll + rest - alpha * labels.start - least[labels.pair]
        rows = np.flatnonzero(over < (beyond + self._roads.steepest) / _TICKS)
        choice = labels.pair[rows] * (self._roads.instance.intervals + 1) + labels.start[rows]
        order = np.lexsort((over[rows], choice))
        place = np.arange(len(rows)) - np.searchsorted(choice[order], choice[order])
        return labels.only(rows[order[place < _BEAM]])

    def _extended(self, labels: _Labels) -> _Labels:
        """Each label by each link that leads to a new node, which it may pass or end at."""
        network, count = self._roads.instance.network, np.diff(self._first)[labels.node]
        row = np.repeat(np.arange(len(count)), count)
        link = self._links[
            np.arange(len(row)) + (self._first[labels.node] + count - np.cumsum(count))[row]
        ]
        head = network.head[link]
        passed = (network.tail[labels.links][row] == head[:, None]).any(axis=1)
        kept = network.through[head] | (head == self._roots[labels.group[row]])
        kept &= ~passed & (head != labels.node[row])
        labels, link = labels.only(row[kept]), link[kept]
        time, _, toll = self._roads.cross(link, labels.time)
        links = np.column_stack([labels.links, link.astype(np.int32)])
        return labels._replace(time=time, toll=labels.toll + toll, node=head[kept], links=links)
