"""Objectives on the pairs' costs and trips: who gains, who loses, and how evenly."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from tollkit.core.arrays import Floats, Mask, set_fields
from tollkit.core.errors import InputError
from tollkit.instances.instance import Instance
from tollkit.models.objectives.objective import STEP, Objective, Slopes, no_terms
from tollkit.models.objectives.state import PairState, State

SURPLUS_OF = "consumer_surplus:"


@dataclass(frozen=True, init=False)
class PairObjective(Objective):
    """An objective, or a quantity to limit, that is a function of OD costs and demand.

    It has gradients and, if it is written with arithmetic and NumPy's ``exp``, ``log`` and
    ``sqrt``, a Pyomo form.

    Parameters
    ----------
    name, maximize, unit, smooth
        As for `Objective`.
    per_pair
        Takes a `PairState`, and returns a term for each pair, or one number. Gradients are
        quickest if each term depends on its own pair alone.
    worst
        Whether the value is the worst of the terms, and not their sum: the greatest or, if more is
        better, the least.
    """

    per_pair: Callable[[PairState], ArrayLike] = field(default=np.asarray, repr=False)
    worst: bool = False

    def __init__(
        self,
        name: str,
        per_pair: Callable[[PairState], ArrayLike],
        *,
        worst: bool = False,
        maximize: bool = False,
        unit: str = "",
        smooth: bool = True,
    ) -> None:
        super().__init__(name, partial(no_terms, name), maximize, unit, smooth)
        set_fields(self, per_pair=per_pair, worst=bool(worst))

    def at(self, state: State) -> float:
        return float(self.sign * np.max(self.sign * self._pieces(state)))

    @property
    def _sums_links(self) -> bool:
        return False

    @property
    def _side(self) -> int:
        return int(self.sign) * self.worst

    def _pieces(self, state: State) -> Floats:
        terms = self._pair_terms(state.pairs)
        return terms if self.worst else terms.sum(keepdims=True)

    def _slopes(self, state: State, weights: Floats) -> Slopes:
        instance, pairs = state.instance, state.pairs
        by_cost = self._partials(pairs, "cost", weights)
        by_demand = self._partials(pairs, "demand", weights) if instance.elastic else 0 * by_cost
        # A pair's cost changes as the mean cost of the routes that it takes does.
        along = state._load(by_cost)
        by_toll = along / instance.values_of_time[:, None]
        by_flow = along.sum(axis=0) * instance.network.slope(state.flow)
        return Slopes(by_flow, by_toll if state._charged.ndim == 2 else by_toll.sum(0), by_demand)

    def _by_capacity(self, state: State, weights: Floats) -> Floats:
        instance, by_cost = state.instance, self._partials(state.pairs, "cost", weights)
        along = state._load(by_cost).sum(axis=0)
        return np.asarray(along * instance.network._by_capacity(lambda own: own.time(state.flow)))

    def _typical(self, instance: Instance) -> float:
        """Its size if trips cost up to half as much again as at free flow."""
        pairs = instance.pairs
        none = np.zeros(instance.network.n_links)
        cost = State(instance, none, none, pairs.trips).od_costs
        more = cost + np.linspace(0.5, 0.1, len(cost)) * np.maximum(cost, instance._least_time)
        state = PairState(more, pairs.demand(more), cost, pairs.demand(cost), instance)
        sizes = np.abs(self._pair_terms(state))
        return float(sizes.max() if self.worst else sizes.sum())

    def _pair_terms(self, state: PairState) -> Floats:
        terms = np.atleast_1d(np.asarray(self.per_pair(state), dtype=np.float64))
        if terms.ndim != 1 or not len(terms):
            raise InputError(f"objective {self.name!r} must give a list of terms, or one number")
        return terms

    def _partials(self, state: PairState, part: str, weights: Floats) -> Floats:
        """Central differences: of all pairs at once, if each term is of its own pair alone."""
        values = getattr(state, part)
        step = STEP * np.where(values != 0, np.abs(values), STEP * (np.abs(values).mean() or 1.0))
        back = np.minimum(step, values) if part == "demand" else step

        def rise(moved: Mask) -> Floats:
            ends = (state._replace(**{part: values + way * moved}) for way in (step, -back))
            return np.asarray(np.subtract(*map(self._pair_terms, ends)))

        some = np.random.default_rng(0).permutation(len(values)) < len(values) / 2
        first, second = rise(some), rise(~some)
        if len(first) == len(values) > 1 and not (first[~some].any() or second[some].any()):
            return np.asarray(weights * (first + second) / (step + back))
        rises = [np.sum(weights * rise(np.arange(len(values)) == k)) for k in range(len(values))]
        return np.asarray(rises / (step + back))


class Gini(PairObjective):
    """The Gini index of the pairs' cost ratios, over the trips that are made with no tolls."""

    def _partials(self, state: PairState, part: str, weights: Floats) -> Floats:
        if part == "demand":
            return 0 * state.demand
        ratio, share = state.cost_ratio, trip_shares(state)
        by_ratio = share * (_rank(ratio, share) - _gini(state)) / (share @ ratio)
        per_cost = state._replace(cost=state.untolled_cost + 1).cost_ratio - 1
        return np.asarray(weights[0] * by_ratio * per_cost)


def trip_shares(state: PairState) -> Floats:
    """Each pair's share of the vehicles that travel with no tolls."""
    instance = state.instance
    pce = np.array([users.pce for users in instance.classes])[instance.pairs.user_class]
    trips = (state.untolled_demand if state.untolled_demand.any() else instance.pairs.trips) / pce
    return np.asarray(trips / trips.sum())


def _rank(values: Floats, share: Floats) -> Floats:
    """For each pair, the share of trips with a lower value, less that with a higher one."""
    _, place = np.unique(values, return_inverse=True)
    level = np.bincount(place, share)
    return np.asarray((2 * np.cumsum(level) - level - 1)[place])


def _gini(state: PairState) -> float:
    ratio, share = state.cost_ratio, trip_shares(state)
    return float((share * _rank(ratio, share)) @ (ratio - 1) / (share @ ratio))


def _cost_ratio(state: PairState) -> Floats:
    return state.cost_ratio


def _gain(name: str | None, state: PairState) -> Floats:
    return state.gain if name is None else state.gain * state.of_class(name)


def surplus_of(user_class: str | None = None) -> PairObjective:
    """The rise in consumer surplus of one class, or of all."""
    name = "consumer_surplus" if user_class is None else SURPLUS_OF + user_class
    return PairObjective(name, partial(_gain, user_class), maximize=True, unit="money")


ON_PAIRS = (
    PairObjective("od_cost_ratio", _cost_ratio, worst=True),
    Gini("od_cost_gini", _gini),
    surplus_of(),
)
