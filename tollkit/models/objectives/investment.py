"""What road projects cost, as an objective of its own and as a part of another."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from tollkit.core.arrays import Floats, set_fields
from tollkit.models.objectives.objective import Objective, Slopes, no_terms
from tollkit.models.objectives.state import State


class Investment(Objective):
    """The cost of a design whose controls know its derivatives."""

    def _slopes(self, state: State, weights: Floats) -> Slopes:
        return Slopes(0 * state._charged, 0 * state._charged, 0 * state.demand)

    def _by_capacity(self, state: State, weights: Floats) -> Floats:
        return np.zeros(len(state.flow))

    @property
    def _by_investment(self) -> float:
        return 1.0


def _investment(state: State) -> float:
    return state.investment


ANY_INVESTMENT = Objective.of_state("investment", _investment, unit="money")
INVESTMENT = Investment("investment", ANY_INVESTMENT.per_link, unit="money", whole=_investment)


@dataclass(frozen=True, init=False)
class WithInvestment(Objective):
    """An `inner` objective, made worse by `weight` times the investment."""

    inner: Objective = field(init=False)
    weight: float = 0.0

    def __init__(self, inner: Objective, weight: float) -> None:
        name = f"{inner.name}{inner.sign * weight:+g}*investment"
        super().__init__(name, partial(no_terms, name), inner.maximize, inner.unit, inner.smooth)
        set_fields(self, inner=inner, weight=weight)

    def at(self, state: State) -> float:
        return self.inner.at(state) + self.sign * self.weight * state.investment

    @property
    def _sums_links(self) -> bool:
        return False

    @property
    def _side(self) -> int:
        return self.inner._side

    def _pieces(self, state: State) -> Floats:
        return self.inner._pieces(state) + self.sign * self.weight * state.investment

    def _slopes(self, state: State, weights: Floats) -> Slopes:
        return self.inner._slopes(state, weights)

    def _by_capacity(self, state: State, weights: Floats) -> Floats:
        return self.inner._by_capacity(state, weights)

    @property
    def _by_investment(self) -> float:
        return self.inner._by_investment + self.sign * self.weight


def without_investment(objective: Objective) -> Objective:
    return objective.inner if isinstance(objective, WithInvestment) else objective
