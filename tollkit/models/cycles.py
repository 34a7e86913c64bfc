"""The rule that subsidies must leave no cycle worth driving round."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tollkit.core.arrays import Floats
from tollkit.instances.graph import NegativeCycleError
from tollkit.instances.instance import Instance
from tollkit.models.space import DesignSpace

# A design is drawn back by this share more than a cycle needs, and for at most so many cycles.
_SPARE, _MOST_CYCLES = 1e-9, 100


class Allowed(NamedTuple):
    """A design that keeps the rule. `chain` turns a gradient there into one at the design asked."""

    design: Floats
    chain: Callable[[Floats], Floats] = np.asarray


@dataclass(frozen=True)
class CycleRule:
    """A space's rule, for a problem that has these `tolls` and this `gradient` in its design."""

    instance: Instance
    tolls: Callable[[Floats], Floats]
    gradient: Callable[[Floats, Floats], Floats]
    other: Callable[[Floats], float] | None

    def __call__(self, design: Floats) -> float:
        breach = self.other(design) if self.other else 0.0
        if (cycle := self._cycle(design)) is None:
            return breach
        return breach - self._cost(cycle, design) / self.instance._least_time

    def allowed(self, design: Floats, space: DesignSpace) -> Allowed | None:
        """`design` with all its subsidies cut by the least share that will do, if any does."""
        if (cycle := self._cycle(design)) is None:
            return Allowed(design)
        safe = np.where(design < 0, np.minimum(space.upper, 0.0), design)
        way, share = design - safe, 1.0
        for _ in range(_MOST_CYCLES):
            room, last = self._cost(cycle, safe), cycle
            if room < 0:
                return None
            share *= (1 - _SPARE) * room / (room - self._cost(cycle, safe + share * way))
            if (cycle := self._cycle(safe + share * way)) is None:
                break
        else:
            return None

        def chain(gradient: Floats) -> Floats:
            by_toll = np.zeros(self.tolls(design).shape)
            by_toll[(last.user_class, last.links)[-by_toll.ndim :]] = 1.0
            normal = self.gradient(design, by_toll)
            along = gradient - normal * (gradient @ way) / (normal @ way)
            return np.asarray(along * np.where(way != 0, share, 1.0))

        return Allowed(safe + share * way, chain)

    def _cycle(self, design: Floats) -> NegativeCycleError | None:
        try:
            self.instance.toll_vector(self.tolls(design))
        except NegativeCycleError as cycle:
            return cycle
        return None

    def _cost(self, cycle: NegativeCycleError, design: Floats) -> float:
        instance = self.instance
        cost = instance.empty_cost + self.tolls(design) / instance.values_of_time[:, None]
        return float(cost[cycle.user_class, cycle.links].sum())
