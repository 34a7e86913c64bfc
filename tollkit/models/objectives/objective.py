"""What a toll problem minimises or maximises."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from numbers import Real
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from tollkit.core.arrays import Floats
from tollkit.core.errors import InputError, returned
from tollkit.instances.network import Network
from tollkit.models.objectives.state import LinkState, State

# Relative step of the central differences that stand in for partial derivatives that an
# objective does not give. It balances truncation and rounding, each near 1e-11.
STEP = 1e-5

#: The derivatives of each link's term in its flow, its time and its toll.
Partials = tuple[Floats | float, Floats | float, Floats | float]


class Slopes(NamedTuple):
    """A quantity's partial derivatives in a `State`'s flows (times following them), tolls, and
    demand. Where tolls are by class, those in tolls are too, and those in flows may be.
    """

    flow: Floats
    toll: Floats
    demand: Floats


@dataclass(frozen=True)
class Objective:
    """A sum over links, defined once for the kernel, the heuristics and the declarative models.

    `PairObjective` is one on OD costs, and `of_state` makes one from the whole equilibrium.

    Attributes
    ----------
    name
        Names it in results.
    per_link
        Takes a `LinkState` and returns each link's term, which may depend on that link alone.
    maximize
        Whether more is better.
    unit
        For tables and plots.
    smooth
        Whether the terms have derivatives. Methods that need them refuse an objective without.
    adds_benefit
        Whether the worth of the trips made (the integral of inverse demand) is added.
    needs
        The link attributes that it reads, so that their absence is found before any solve.
    partials
        Returns the terms' derivatives in flow, time and toll; by default, central differences.
    whole
        Takes a `State` and returns the value, in place of `per_link`.
    """

    name: str
    # A dynamic or a multimodal problem passes its own kind of state.
    per_link: Callable[[Any], ArrayLike]
    maximize: bool = False
    unit: str = ""
    smooth: bool = True
    adds_benefit: bool = False
    needs: tuple[str, ...] = ()
    partials: Callable[[LinkState], Partials] | None = field(default=None, repr=False)
    whole: Callable[[State], float] | None = field(default=None, repr=False)

    @classmethod
    def of_state(
        cls, name: str, value: Callable[[State], float], *, maximize: bool = False, unit: str = ""
    ) -> Objective:
        """An objective, or a quantity to limit, whose `value` needs a whole static `State`, such
        as its investment. It has no derivatives, so heuristics optimise it.
        """
        return cls(name, partial(no_terms, name), maximize, unit, smooth=False, whole=value)

    @property
    def sign(self) -> float:
        """The factor that turns the objective into one to minimise."""
        return -1.0 if self.maximize else 1.0

    def require_smooth(self, user: str) -> None:
        """Refuse, on behalf of `user`, an objective that has no derivatives."""
        if not self.smooth:
            raise InputError(
                f"objective {self.name!r} is not smooth, and {user} needs derivatives; "
                "use a heuristic method, such as de or nsga2, or a smoothed objective"
            )

    def at(self, state: State) -> float:
        """The objective at an equilibrium."""
        if self.whole:
            return float(returned(f"objective {self.name!r}", self.whole(state), Real))
        return self.value(state.links, state.demand)

    def value(self, state: LinkState, demand: Floats) -> float:
        """The objective at `state`, where each pair makes `demand` trips."""
        if not self._sums_links:
            return self.at(State(state.instance, state.flow, state.toll, demand))
        total = float(self._terms(state).sum())
        if self.adds_benefit:
            return total + float(state.instance.pairs.benefit(demand).sum())
        return total

    def derivatives(self, state: LinkState) -> tuple[Floats, Floats]:
        """The partial derivatives in link flows (times following them) and in tolls."""
        if self.partials:
            by_flow, by_time, by_toll = self.partials(state)
        else:
            by_flow, by_time, by_toll = (self._difference(state, part) for part in range(3))
        through_time = by_time * state.instance.network.slope(state.flow)
        return np.asarray(by_flow + through_time), by_toll + np.zeros(len(state.flow))

    @property
    def _sums_links(self) -> bool:
        return self.whole is None

    @property
    def _side(self) -> int:
        """1 if the value is the greatest of several smooth pieces, -1 if the least, or else 0."""
        return 0

    def _pieces(self, state: State) -> Floats:
        return np.array([self.at(state)])

    def _deciding(self, state: State) -> Floats:
        """A weight of 1 for the piece that is the value, and 0 for the others."""
        if not self._side:
            return np.ones(1)
        pieces = self._side * self._pieces(state)
        return np.asarray(1.0 * (np.arange(len(pieces)) == pieces.argmax()))

    def _slopes(self, state: State, weights: Floats) -> Slopes:
        """The derivatives of the sum of the pieces, each times its weight."""
        by_flow, by_toll = self.derivatives(state.links)
        if state._charged.ndim == 2:
            # The terms see the mean toll that is paid, which moves with each class's flow too.
            rate = np.divide(by_toll, state.flow, out=0 * by_toll, where=state.flow > 0)
            by_flow = by_flow + rate * (state._charged - state.toll)
            by_toll = by_toll * state._class_shares
        worth = state.instance.pairs.willingness(state.demand) if self.adds_benefit else np.zeros(1)
        return Slopes(*(weights[0] * part for part in (by_flow, by_toll, worth)))

    def _by_capacity(self, state: State, weights: Floats) -> Floats:
        """The same in each link's capacity, while the flows stay."""

        def terms(network: Network) -> Floats:
            instance = state.instance._altered(network.capacity, network.open)
            return self._terms(
                LinkState(state.flow, network.time(state.flow), state.toll, instance)
            )

        return np.asarray(weights[0] * state.instance.network._by_capacity(terms))

    @property
    def _by_investment(self) -> float:
        """What a unit of investment adds to each piece."""
        return 0.0

    def _terms(self, state: LinkState) -> Floats:
        terms = np.asarray(self.per_link(state), dtype=np.float64)
        if terms.shape != state.flow.shape:
            raise InputError(f"objective {self.name!r} must give one term for each link")
        return terms

    def _difference(self, state: LinkState, part: int) -> Floats:
        values, name = state[:3][part], state._fields[part]
        size = np.abs(values)
        step = STEP * np.where(size > 0, size, STEP * (size.mean() or 1.0))
        low = values - step if name == "toll" else np.maximum(values - step, 0.0)
        ends: list[dict[str, Any]] = [{name: values + step}, {name: low}]
        terms = [self._terms(state._replace(**end)) for end in ends]
        return np.asarray((terms[0] - terms[1]) / (values + step - low))


def no_terms(name: str, state: object) -> NoReturn:
    raise InputError(f"objective {name!r} is of a whole static equilibrium, and no sum over links")
