"""The linear model of a step: flows answer to costs, costs to waits, and waits to flows.

Flows and costs drop out, which leaves one dense system in the waits that exist.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from tollkit.core.arrays import Floats
from tollkit.solvers.dynamic.simulator import Simulator
from tollkit.solvers.dynamic.slopes import Sums, assemble, cost_changes

# The most waits that a step solves for, which keeps its matrices under 1 GB.
_MOST_CELLS = 5000


class TooManyQueuesError(Exception):
    """A step's matrices would not fit."""


class Queues(NamedTuple):
    """Arrays have the shape (links, times)."""

    wait: Floats
    growth: Floats  #: its slope in the wait before, and in the entries over the capacity
    unqueued: Floats  #: what those two give, less the wait
    rounding: float  #: of the kinks of queues and schedules, in intervals


def queues_at(simulator: Simulator, flow: Floats, wait: Floats, rounding: float) -> Queues:
    backlog = (
        simulator.entries(flow, wait)[0] / simulator.net.capacity[:, None] - 1 / simulator.net.steps
    )
    backlog[:, 1:] += wait[:, :-1]
    growth = np.clip((backlog + rounding) / (2 * rounding), 0.0, 1.0)
    return Queues(
        wait, growth, np.where(growth < 1, rounding * growth**2, backlog) - wait, rounding
    )


def linear_step(
    simulator: Simulator,
    queues: Queues,
    flow: Floats,
    weight: Floats,
    mismatch: Floats,
    unserved: Floats,
) -> tuple[Floats, Floats, Floats] | None:
    """Each flow moves by ``weight * (saved - mismatch)``, so that each pair gains its `unserved`.

    Returns what each choice has `saved` against its pair's least cost, and the changes of those
    costs and of the waits; or None if the system is singular.
    """
    cells = (queues.growth > 0) | (queues.wait > 0)
    if (size := int(cells.sum()) + 1) > _MOST_CELLS:
        raise TooManyQueuesError
    column = (np.cumsum(cells).reshape(cells.shape) * cells).astype(np.uint32)
    roads = simulator.roads(queues.wait)._replace(busy=np.asarray(cells.any(axis=1)))
    fixed = simulator.net, roads, column, queues.rounding

    def part(first: int, last: int) -> Sums:
        sums = Sums(np.zeros((size, size)), np.zeros(size), *np.zeros((2, len(unserved), size)))
        assemble(*fixed, (flow, weight, mismatch), sums, first, last)
        return sums

    sums, *others = simulator.each_part(part, 2)
    for total, other in (pair for own in others for pair in zip(sums, own, strict=True)):
        total += other
    spread, wanted = simulator.by_pair(weight), unserved + simulator.by_pair(weight * mismatch)
    entering, matrix = sums.entering / spread[:, None], sums.matrix
    matrix += entering.T @ sums.paying
    (link, time), own, growth = np.nonzero(cells), np.arange(size), queues.growth[cells]
    rate = np.append(0.0, growth / simulator.net.capacity[link])
    matrix *= -rate[:, None]
    matrix[own[1:], column[link, time - 1]] -= growth
    matrix[:, 0] = 0.0
    matrix[own, own] += 1.0
    given = np.append(0.0, queues.unqueued[cells]) + rate * (wanted @ entering - sums.offset)
    # LAPACK works on the transpose, so that it need not copy the matrix.
    factors, pivots, _ = lapack.dgetrf(matrix.T, overwrite_a=True)
    waits = lapack.dgetrs(factors, pivots, given, trans=1)[0]
    if not np.isfinite(waits).all():
        return None
    dearer, least = np.empty(simulator.shape), (wanted + sums.paying @ waits) / spread
    simulator.each_part(partial(cost_changes, *fixed, waits, dearer))
    return least[simulator.pair, None] - dearer, least, waits[column]
