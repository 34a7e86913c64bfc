"""Implicit steps of route and time swapping: the method for cities.

Flow leaves each choice in proportion to its excess cost *after* the step, which the linear model
foretells. Explicit swapping circles, since early departures delay late ones and not the reverse. An
implicit step damps that, and it lengthens towards a Newton step for as long as the model holds.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import count

import numpy as np

from tollkit.core.arrays import Floats
from tollkit.solvers.dynamic.linear import Queues, linear_step, queues_at
from tollkit.solvers.dynamic.simulator import Simulator

# A step's length is the inverse of the excess cost, as a share of a trip's, that halves a flow.
# The first, the shortest and the longest are these over the gap: short steps circle too. Each
# changes by a factor within those.
_FIRST, _SHORTEST, _LONGEST, _SHORTER, _LONGER = 0.7, 0.2, 1.2, 0.3, 1.5
# The length aims at an error of the model of this share of the gap. A step is taken back if it
# raises the gap by more than that factor.
_ERROR, _WORSE = 0.7, 2.0
# What a choice with no flow can gain, and the flow that counts as none, for each mean flow.
_SEED, _TRACE = 1.0, 1e-6
# Solves in one step. Each holds at 0 the flows that the one before took below it.
_SOLVES = 2
# The model rounds kinks over so many intervals for each unit of the gap, and at most over these.
_ROUNDING, _MOST_ROUNDING = 10.0, 0.1
# Loadings settle to so many intervals for each unit of the gap.
_SETTLED = 0.01
# It ends after so many steps that have not cut the gap by this factor.
_PATIENCE, _PROGRESS = 25, 0.95


def implicit(simulator: Simulator, flow: Floats) -> Iterator[tuple[Floats, Floats]]:
    """Yields feasible flows with their costs, until they stop improving."""
    trips, pair = simulator.instance.pairs.trips, simulator.pair
    unit, cost = (trips / simulator.shape[1])[pair, None], simulator.cost(flow)
    wait, gap = simulator.wait, simulator.gap(flow, cost)
    length, best, idle = _FIRST / max(gap, 1e-12), gap, 0
    while idle < _PATIENCE:
        yield flow, cost
        least = simulator.least(cost)
        excess, typical = cost - least[pair, None], float(trips @ least / trips.sum()) or 1.0
        halving = typical / length
        weight = (flow + _SEED * unit * np.exp(-excess / halving)) / (excess + halving)
        queues = queues_at(simulator, flow, wait, min(_ROUNDING * gap + 1e-12, _MOST_ROUNDING))
        if (
            step := _step(simulator, queues._replace(unqueued=0 * wait), flow, weight, excess)
        ) is None:
            return
        moved, saved = step
        moved = simulator.conserved(np.where(moved > _TRACE * min(gap, 1.0) * unit, moved, 0.0))
        simulator.wait = wait
        then = simulator.cost_at(simulator.load(moved, _SETTLED * gap))
        error = then - cost + saved
        error -= (simulator.by_pair(error * moved) / trips)[pair, None]
        missed = float((np.abs(error) * (flow + moved)).sum()) / (2 * trips.sum() * typical)
        factor = np.clip(np.sqrt(_ERROR * gap / max(missed, 1e-300)), _SHORTER, _LONGER)
        after = simulator.gap(moved, then)
        if after < _WORSE * gap:
            flow, cost, wait, gap = moved, then, simulator.wait, after
        else:
            factor = min(factor, 0.5)
        best, idle = (gap, 0) if gap < _PROGRESS * best else (best, idle + 1)
        length = float(np.clip(length * factor * gap, _SHORTEST, _LONGEST)) / max(gap, 1e-12)


def _step(
    simulator: Simulator, queues: Queues, flow: Floats, weight: Floats, excess: Floats
) -> tuple[Floats, Floats] | None:
    """The flows after a step, and what each choice saves by it against its pair's least cost."""
    unserved = np.zeros(len(simulator.instance.pairs))
    for solve in count(1):
        if (found := linear_step(simulator, queues, flow, weight, excess, unserved)) is None:
            break
        moved = flow + weight * (found[0] - excess)
        if solve == _SOLVES or moved.min() >= 0:
            return moved, found[0]
        # With next to no weight, a choice moves by its weight times its excess alone.
        weight = np.where(moved < 0, 1e-12 * weight.max(), weight)
        excess = np.divide(flow, weight, out=excess.copy(), where=moved < 0)
    return None
