"""The loading by which results with no stored queues were found, and by which they are judged.

It interpolates each path's count onto the grid at every link, which smears departures wherever
links are shorter than an interval.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tollkit.core.arrays import Floats
from tollkit.instances.dynamic import DynamicInstance, Route

# Curves agree to this share of all trips.
_AGREED = 1e-15


def load_by_counts(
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
