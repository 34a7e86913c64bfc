"""A set of paths on a dynamic instance: flows go in, and costs and their derivatives come out."""

from __future__ import annotations

import graphlib
import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from tollkit.core.arrays import Floats
from tollkit.instances.dynamic import DynamicInstance, Route
from tollkit.solvers.dynamic.loading import Charges, Loading, Passages, costs, load, respond

# Directions differentiated at once: enough for the vector units, and few enough for the cache.
_DIRECTIONS = 32
# The sink's capacity, at which no queue forms.
_AMPLE = 1e30
_NO_COLUMNS, _NO_SLOPES = np.zeros((2, 1), np.int64), np.zeros((0, 0, 0))


class Simulator:
    """Flows are arrays of shape (paths, intervals), in vehicles. `paths` must be sorted by pair."""

    def __init__(self, instance: DynamicInstance, paths: Sequence[Route]) -> None:
        self.instance, self.paths = instance, tuple(paths)
        self.pair = np.array([instance.pair_of(path) for path in paths], dtype=np.int64)
        #: Each pair's first path, and then their number.
        self.first = np.searchsorted(self.pair, np.arange(len(instance.pairs) + 1))
        self.shape = (len(paths), instance.intervals)
        self.net = _passages(instance, paths, instance.tastes[self.pair])
        self.charges = Charges(*np.zeros((2, 1, instance.network.n_links)))
        self._work: tuple[Floats, ...] | None = None
        longest = np.add.reduceat(self.net.free[self.net.links], self.net.first[:-1]).max()
        self._allocate(math.ceil(1.1 * instance.intervals + longest) + max(map(len, paths)) + 2)

    def cost(self, flow: Floats, rounding: float = 0.0) -> Floats:
        """Load `flow` until all have arrived, and return each path's and interval's cost."""
        while True:
            load(self.net, flow, rounding, self.state)
            arrived = self.state.count[-2, self.net.start[-2] :].sum()
            if not arrived < (1 - 1e-13) * self.state.count[-1, self.net.before < 0].sum():
                break
            self._allocate(math.ceil(1.3 * len(self.state.count)))
        cost = np.empty(self.shape)
        costs(self.net, self.state, self.charges, rounding, cost, _NO_COLUMNS, _NO_SLOPES)
        return cost

    def cost_slopes(self, rounding: float) -> Floats:
        """The last costs' derivatives in the present queues: (paths, intervals, queues)."""
        queued = self.state.growth > 0
        self._column = np.where(queued, np.cumsum(queued).reshape(queued.shape) - 1, -1)
        slopes = np.zeros((*self.shape, np.count_nonzero(queued)))
        costs(
            self.net, self.state, self.charges, rounding, np.empty(self.shape), self._column, slopes
        )
        return slopes

    def queue_changes(self, directions: Floats) -> Floats:
        """The derivatives, (queues, directions), of those queues in each direction of the flows."""
        if self._work is None:
            self._work = tuple(np.zeros((*part.shape, _DIRECTIONS)) for part in self.state[:2])
        changes = np.empty((self._column.max() + 1, directions.shape[2]))
        out = np.empty((len(changes), _DIRECTIONS))
        for first in range(0, directions.shape[2], _DIRECTIONS):
            block = np.ascontiguousarray(directions[:, :, first : first + _DIRECTIONS])
            respond(self.net, self.state, block, self._column, self._work[0], self._work[1], out)
            changes[:, first : first + _DIRECTIONS] = out[:, : block.shape[2]]
        return changes

    def by_pair(self, values: Floats) -> Floats:
        """Sums over each pair's paths and intervals."""
        return np.asarray(np.add.reduceat(values.sum(axis=1), self.first[:-1]))

    def least(self, cost: Floats) -> Floats:
        return np.asarray(np.minimum.reduceat(cost.min(axis=1), self.first[:-1]))

    def gap(self, flow: Floats, cost: Floats) -> float:
        """The thesis's convergence indicator (4.23), on these paths."""
        least = self.least(cost)
        excess = float((flow * (cost - least[self.pair, None])).sum())
        return excess / float(self.instance.pairs.trips @ least or 1.0)

    def conserved(self, flow: Floats) -> Floats:
        """`flow`, scaled to each pair's trips."""
        return np.asarray(flow * (self.instance.pairs.trips / self.by_pair(flow))[self.pair, None])

    def uniform(self) -> Floats:
        return self.conserved(np.ones(self.shape))

    def _allocate(self, times: int) -> None:
        by_link = (times, len(self.net.free))
        self.state = Loading(
            np.zeros((times, len(self.net.path))),
            np.zeros(by_link),
            np.zeros(by_link),
            np.zeros(by_link, np.int64),
            np.zeros(by_link),
        )
        self._work = None


def _passages(instance: DynamicInstance, paths: Sequence[Route], taste: Floats) -> Passages:
    network, sink = instance.network, instance.network.n_links
    free = np.append(np.where(network.open, network.free_flow_time, 0.0) / instance.step, 1.0)
    link = np.array([a for path in paths for a in (*path, sink)])
    path = np.repeat(np.arange(len(paths)), [len(own) + 1 for own in paths])
    order = np.argsort(link, kind="stable")
    place = np.argsort(order)
    before = np.where(np.append(True, link[:-1] == sink), -1, np.roll(place, 1))
    feeders: dict[int, set[int]] = {a: set() for a in sorted(set(link.tolist()) - {sink})}
    for a, b in (step for own in paths for step in pairwise(own) if free[step[0]] < 1):
        feeders[b].add(a)
    try:
        links, cyclic = list(graphlib.TopologicalSorter(feeders).static_order()), False
    except graphlib.CycleError:
        links, cyclic = list(feeders), True
    return Passages(
        free,
        np.append(network.capacity * instance.step, _AMPLE),
        np.array([*links, sink]),
        cyclic,
        np.searchsorted(link[order], np.arange(sink + 2)),
        path[order],
        before[order],
        link[order],
        np.append(0, np.cumsum([len(own) for own in paths])),
        link[link != sink],
        taste,
    )
