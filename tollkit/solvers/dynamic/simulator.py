"""A set of paths on a dynamic instance: flows go in, and waits and costs come out."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TypeVar

import numpy as np

from tollkit.core.arrays import Floats
from tollkit.instances.dynamic import DynamicInstance, Route
from tollkit.solvers.dynamic.loading import Paths, Roads, carry, costs, serve
from tollkit.solvers.threads import ranges, shared

R = TypeVar("R")

# Sweeps end when no wait changes by this many intervals. After so many, they are damped.
_SETTLED, _PLAIN_SWEEPS, _MOST_SWEEPS = 1e-12, 60, 2000
# The work is cut by its size alone, so that threads change no sum: links of paths times intervals
# in one part, and the most parts.
_PART, _MOST_PARTS = 60_000, 8
_NO_ARRIVALS = np.zeros((0, 0))


class Simulator:
    """Flows are arrays of shape (paths, intervals), in vehicles. `paths` must be sorted by pair.

    Waits are in intervals, and have the shape (links, times), with a time for each queue step.
    """

    def __init__(self, instance: DynamicInstance, paths: Sequence[Route], threads: int = 1) -> None:
        self.instance, self.paths, self.threads = instance, tuple(paths), threads
        self.pair = np.array([instance.pair_of(path) for path in paths], dtype=np.int64)
        #: Each pair's first path, and then their number.
        self.first = np.searchsorted(self.pair, np.arange(len(instance.pairs) + 1))
        self.shape = (len(paths), instance.intervals)
        network, links = instance.network, np.concatenate(paths)
        self.net = Paths(
            np.where(network.open, network.free_flow_time, 0.0) / instance.step,
            np.where(network.open, network.capacity, 1.0) * instance.step,
            instance._can_queue & (np.bincount(links, minlength=network.n_links) > 0),
            np.append(0, np.cumsum([len(path) for path in paths])),
            links,
            self.pair,
            instance.tastes[self.pair],
            instance._steps,
        )
        self.parts = min(len(links) * instance.intervals // _PART, _MOST_PARTS)
        self.charge(
            {"entry": np.zeros((1, network.n_links)), "time": np.zeros((1, network.n_links))}
        )
        self.forget()

    def forget(self) -> None:
        """Empty the queues. A loading starts from the last, which shows in its rounding."""
        longest = np.add.reduceat(self.net.free[self.net.links], self.net.first[:-1]).max()
        times = self.net.steps * math.ceil(1.25 * self.shape[1] + longest) + 2
        self.wait = np.zeros((len(self.net.free), times))

    def charge(self, tolls: Mapping[str, Floats], weight: float | None = None) -> None:
        """Set the tolls. Those for time count with a `weight`, by default the travellers'."""
        instance = self.instance
        rate = (instance.mu if weight is None else weight) * instance.step / instance.toll_period
        entry, spent = tolls["entry"].T.copy(), (rate * np.cumsum(tolls["time"], axis=0)).T.copy()
        self._tolls = entry, spent, np.asarray(entry.any(axis=1) | spent.any(axis=1))

    def roads(self, wait: Floats) -> Roads:
        return Roads(wait, *self._tolls[:2], np.asarray(wait.any(axis=1)), self._tolls[2])

    def each_part(self, kernel: Callable[[int, int], R], most: int = _MOST_PARTS) -> list[R]:
        """Run a `kernel` on ranges of paths."""
        parts = ranges(len(self.paths), min(self.parts, most))
        return shared(lambda part: kernel(*part), parts, self.threads)

    def entries(
        self, flow: Floats, wait: Floats, arrived: Floats = _NO_ARRIVALS
    ) -> tuple[Floats, float]:
        """What `flow` brings to each link by each time if it meets `wait`, and its last arrival."""
        roads = self.roads(wait)

        def part(first: int, last: int) -> tuple[Floats, float]:
            own = np.zeros(wait.shape)
            return own, carry(self.net, roads, flow, own, arrived, first, last)

        tables, latest = zip(*self.each_part(part), strict=True)
        return sum(tables[1:], tables[0]), max(latest)

    def load(self, flow: Floats, settled: float = _SETTLED) -> Floats:
        """The waits that `flow` causes, until all have arrived. They stay in `wait`."""
        wait = self.wait.copy()
        for sweep in range(_MOST_SWEEPS):
            entries, latest = self.entries(flow, wait)
            before = wait.copy() if sweep >= _PLAIN_SWEEPS else None
            change = serve(self.net, entries, wait)
            if latest + 2 > wait.shape[1] or wait[:, -1].any():
                wait = np.pad(wait, ((0, 0), (0, wait.shape[1] // 4 + 1)))
            elif not change > settled * max(latest / 100, 1):
                break
            elif before is not None:
                wait = (wait + before) / 2
        self.wait = wait
        return wait

    def cost_at(self, wait: Floats, rounding: float = 0.0) -> Floats:
        """Each path's and interval's cost under these waits."""
        cost = np.empty(self.shape)
        self.each_part(partial(costs, self.net, self.roads(wait), rounding, cost))
        return cost

    def cost(self, flow: Floats) -> Floats:
        return self.cost_at(self.load(flow))

    def by_pair(self, values: Floats) -> Floats:
        """Sums over each pair's paths and intervals."""
        return np.asarray(np.add.reduceat(values.sum(axis=1), self.first[:-1]))

    def least(self, cost: Floats) -> Floats:
        return np.asarray(np.minimum.reduceat(cost.min(axis=1), self.first[:-1]))

    def gap(self, flow: Floats, cost: Floats, least: Floats | None = None) -> float:
        """The thesis's convergence indicator (4.23): on these paths, or against a given `least`."""
        least = self.least(cost) if least is None else least
        excess = float((flow * (cost - least[self.pair, None])).sum())
        return excess / float(self.instance.pairs.trips @ least or 1.0)

    def conserved(self, flow: Floats) -> Floats:
        """`flow`, scaled to each pair's trips."""
        return np.asarray(flow * (self.instance.pairs.trips / self.by_pair(flow))[self.pair, None])

    def uniform(self) -> Floats:
        return self.conserved(np.ones(self.shape))
