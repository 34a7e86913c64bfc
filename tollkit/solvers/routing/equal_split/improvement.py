"""The local improvement procedure of Buriol et al. (section 4.4 and Figure 2)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tollkit.solvers.jit import compiled, helper
from tollkit.solvers.kernel.curves import cost_and_slope
from tollkit.solvers.kernel.layout import Array, Curves
from tollkit.solvers.routing.equal_split.loading import Roads, Split, set_weight

# The paper's q and r: the dearest links whose tariffs are raised, and the booths tried for removal.
CANDIDATES, REMOVALS = 5, 10
# A gain must exceed the rounding that incremental updates leave in the loads.
_GAIN = 1 - 1e-11


class Tariffs(NamedTuple):
    """A design, by link in the kernel's order."""

    value: Array  #: (links,) whole numbers, 0 where there is no booth; changed in place
    least: Array  #: (links,) the tariff of a new booth
    most: Array  #: (links,) 0 where there can be no booth
    booths: int


@compiled
def link_costs(curves: Curves, split: Split) -> Array:
    """Flow times travel time, on each link."""
    costs = np.empty(len(split.total), np.float64)
    for a in range(len(costs)):
        costs[a] = split.total[a] * cost_and_slope(curves, a, split.total[a])[0]
    return costs


@compiled
def improve(
    roads: Roads, curves: Curves, split: Split, tariffs: Tariffs, dearest: Array, booths: Array
) -> None:
    """Try higher tariffs on the `dearest` links. A new booth takes the place of one of `booths`.

    Those are tried in turn, in a circle, starting from the first.
    """
    best, turn, count = _total(curves, split), 0, len(booths)
    for a in dearest:
        before = tariffs.value[a]
        cost = _raise_tariff(roads, curves, split, tariffs, a, best if before else np.inf)
        if before == 0 and count >= tariffs.booths and cost < np.inf:
            cost = np.inf
            for _ in range(min(REMOVALS, len(booths))):
                old, place, turn = booths[turn], turn, (turn + 1) % len(booths)
                tariff = tariffs.value[old]
                trial = _set(roads, curves, split, tariffs, old, 0.0)
                if trial < _GAIN * best:
                    cost, booths[place] = trial, a
                    break
                _set(roads, curves, split, tariffs, old, tariff)
        elif before == 0:
            count += cost < _GAIN * best
        if cost < _GAIN * best:
            best = cost
        else:
            _set(roads, curves, split, tariffs, a, before)


@helper
def _raise_tariff(
    roads: Roads, curves: Curves, split: Split, tariffs: Tariffs, a: int, best: float
) -> float:
    """Leave link `a` at the best tariff within a quarter of the way to its greatest."""
    chosen = tariffs.value[a]
    start = max(chosen, tariffs.least[a])
    tariff, last = start + (1.0 if chosen else 0.0), start + np.ceil((tariffs.most[a] - start) / 4)
    while tariff <= last:
        cost = _set(roads, curves, split, tariffs, a, tariff)
        if cost < _GAIN * best:
            best, chosen = cost, tariff
        tariff += 1
    _set(roads, curves, split, tariffs, a, chosen)
    return best


@helper
def _set(
    roads: Roads, curves: Curves, split: Split, tariffs: Tariffs, a: int, tariff: float
) -> float:
    tariffs.value[a] = tariff
    set_weight(roads, split, np.int64(a), tariff * len(roads.graph.through) + 1)
    return _total(curves, split)


@helper
def _total(curves: Curves, split: Split) -> float:
    total = 0.0
    for cost in link_costs(curves, split):
        total += cost
    return total
