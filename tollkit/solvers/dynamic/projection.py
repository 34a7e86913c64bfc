"""First-order methods: the thesis's three (sections 4.5, 4.7, 4.8), and extragradient.

Each yields feasible flows with their costs. The thesis's steps are in flow rates, vehicles an hour.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from tollkit.core.arrays import Floats
from tollkit.solvers.dynamic.simulator import Simulator
from tollkit.solvers.jit import compiled
from tollkit.solvers.kernel.layout import Array

Steps = Iterator[tuple[Floats, Floats]]

# The thesis lowers the weight of successive averages once in so many iterations.
_BLOCK = 1000
# An extragradient step may be this share of the inverse of the costs' local Lipschitz constant.
_SAFE = 0.7


@compiled
def project(values: Array, first: Array, totals: Array) -> Array:
    """The non-negative flows nearest `values` that sum to each pair's total: a sort (4.25)."""
    flow = np.empty(values.shape, np.float64)
    for pair in range(len(totals)):
        own = values[first[pair] : first[pair + 1]].ravel()
        # A value more than the total below the greatest cannot stay positive.
        ranked = np.sort(own[own > own.max() - totals[pair]])[::-1]
        level = summed = 0.0
        for n, value in enumerate(ranked):
            summed += value
            if value <= (summed - totals[pair]) / (n + 1):
                break
            level = (summed - totals[pair]) / (n + 1)
        for p in range(first[pair], first[pair + 1]):
            for k in range(values.shape[1]):
                flow[p, k] = max(values[p, k] - level, 0.0)
    return flow


def swapping(simulator: Simulator, flow: Floats, step: float = 0.001) -> Steps:
    """Route and time swapping (4.21, 4.22): flow leaves in proportion to its excess cost."""
    for iteration in itertools.count():
        cost = simulator.cost(flow)
        yield flow, cost
        excess = cost - simulator.least(cost)[simulator.pair, None]
        moved, best = flow * np.minimum(step / (1 + iteration // _BLOCK) * excess, 1.0), excess == 0
        flow = (
            flow
            - moved
            + best * (simulator.by_pair(moved) / simulator.by_pair(best))[simulator.pair, None]
        )


def projection(simulator: Simulator, flow: Floats, step: float = 10.0) -> Steps:
    """The projection method (4.24)."""
    return _averaged(simulator, flow, step, itertools.repeat(1.0))


def projection_msa(simulator: Simulator, flow: Floats, step: float = 1.0) -> Steps:
    """Projection with successive averages (section 4.8)."""
    return _averaged(simulator, flow, step, (1 / (1 + n // _BLOCK) for n in itertools.count()))


def extragradient(simulator: Simulator, flow: Floats, step: float = 0.1) -> Steps:
    """Korpelevich's method. Each pair's step is in proportion to its trips, and `step` adapts."""
    trips = simulator.instance.pairs.trips
    scale = (
        trips / simulator.instance.intervals / (simulator.least(simulator.cost(flow)) + 1e-12)
    )[simulator.pair, None]
    while True:
        cost = simulator.cost(flow)
        yield flow, cost
        ahead = project(flow - step * scale * cost, simulator.first, trips)
        later = simulator.cost(ahead)
        moved, changed = (
            np.sum((ahead - flow) ** 2 / scale),
            np.sum((later - cost) ** 2 * scale * (ahead + flow > 0)),
        )
        allowed = _SAFE * np.sqrt(moved / changed) if changed else np.inf
        if step <= allowed / _SAFE:
            flow = project(flow - step * scale * later, simulator.first, trips)
        step = min(1.05 * step, allowed, 1e6)


def _averaged(simulator: Simulator, flow: Floats, step: float, weights: Iterator[float]) -> Steps:
    for weight in weights:
        cost = simulator.cost(flow)
        yield flow, cost
        target = project(
            flow - step * simulator.instance.step * cost,
            simulator.first,
            simulator.instance.pairs.trips,
        )
        flow = flow + weight * (target - flow)


#: The methods by the names that users give.
FIRST_ORDER: dict[str, Callable[..., Steps]] = {
    "swapping": swapping,
    "projection": projection,
    "projection-msa": projection_msa,
    "extragradient": extragradient,
}
