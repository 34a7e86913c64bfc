"""Net benefit under logit routing, where a trip costs its logsum."""

from __future__ import annotations

from functools import partial

import numpy as np

from tollkit.core.arrays import Floats
from tollkit.models.objectives.objective import Objective, Slopes, no_terms
from tollkit.models.objectives.state import State


class LogsumBenefit(Objective):
    """What the trips are worth, less their logsums, plus the tolls paid, in units of time."""

    def at(self, state: State) -> float:
        instance = state.instance
        paid = state._choices.load(state.demand) * self._felt(state)
        worth = instance.pairs.benefit(state.demand).sum()
        return float(worth - state.demand @ state.od_costs + paid.sum())

    @property
    def _sums_links(self) -> bool:
        return False

    def _slopes(self, state: State, weights: Floats) -> Slopes:
        """Travellers choose as is best for them, so only what they do to others counts."""
        delay = state.flow * state.instance.network.slope(state.flow)
        by_flow = weights[0] * (self._felt(state) - delay)
        return Slopes(by_flow, 0 * state._charged, 0 * state.demand)

    def _by_capacity(self, state: State, weights: Floats) -> Floats:
        saved = state.instance.network._by_capacity(lambda own: own.time(state.flow))
        return np.asarray(-weights[0] * state.flow * saved)

    def _felt(self, state: State) -> Floats:
        return np.asarray(state._charged / state.instance.values_of_time[:, None])


LOGSUM_BENEFIT = LogsumBenefit(
    "net_benefit", partial(no_terms, "net_benefit"), maximize=True, unit="vehicles x time"
)
