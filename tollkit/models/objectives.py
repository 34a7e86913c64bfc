"""What a toll problem minimises or maximises."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from tollkit.instances.arrays import Floats
from tollkit.instances.errors import InputError, unknown
from tollkit.instances.instance import Instance

# Relative step of the central differences that stand in for partial derivatives that an
# objective does not give. It balances truncation and rounding, each near 1e-11.
_STEP = 1e-5
_FLOW = "flow:"


class LinkState(NamedTuple):
    """The links at an equilibrium. Each array has one entry for each link, in input order.

    In a Pyomo model the entries of `flow`, `time` and `toll` are expressions.
    """

    flow: Any
    time: Any
    toll: Any
    instance: Instance

    def attribute(self, name: str) -> Floats:
        """The link attribute `name`."""
        return self.instance.network.attribute(name, "the objective")


@dataclass(frozen=True)
class Objective:
    """A sum over links, defined once for the kernel, the heuristics and the declarative models.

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
    partials
        Returns the terms' derivatives in flow, time and toll. Left out, they are found by
        central differences.
    """

    name: str
    per_link: Callable[[LinkState], Any]
    maximize: bool = False
    unit: str = ""
    smooth: bool = True
    adds_benefit: bool = False
    partials: Callable[[LinkState], tuple[Any, Any, Any]] | None = field(default=None, repr=False)

    @property
    def sign(self) -> float:
        """The factor that turns the objective into one to minimise."""
        return -1.0 if self.maximize else 1.0

    def require_smooth(self, user: str) -> None:
        """Refuse, on behalf of `user`, an objective that has no derivatives."""
        if not self.smooth:
            raise InputError(
                f"objective {self.name!r} is not smooth, and {user} needs derivatives; "
                "use a heuristic method, such as de"
            )

    def value(self, state: LinkState, demand: Floats) -> float:
        """The objective at `state`, where each pair makes `demand` trips."""
        total = float(self._terms(state).sum())
        return (
            total + float(state.instance.pairs.benefit(demand).sum())
            if self.adds_benefit
            else total
        )

    def derivatives(self, state: LinkState) -> tuple[Floats, Floats]:
        """The partial derivatives in link flows (times following them) and in tolls."""
        if self.partials:
            by_flow, by_time, by_toll = self.partials(state)
        else:
            by_flow, by_time, by_toll = (self._difference(state, part) for part in range(3))
        through_time = by_time * state.instance.network.slope(state.flow)
        return by_flow + through_time, by_toll + np.zeros(len(state.flow))

    def _terms(self, state: LinkState) -> Floats:
        terms = np.asarray(self.per_link(state), dtype=np.float64)
        if terms.shape != state.flow.shape:
            raise InputError(f"objective {self.name!r} must give one term for each link")
        return terms

    def _difference(self, state: LinkState, part: int) -> Floats:
        values, name = state[part], state._fields[part]
        assert isinstance(values, np.ndarray)
        size = np.abs(values)
        step = _STEP * np.where(size > 0, size, _STEP * (size.mean() or 1.0))
        low = values - step if name == "toll" else np.maximum(values - step, 0.0)
        ends: list[dict[str, Any]] = [{name: values + step}, {name: low}]
        terms = [self._terms(state._replace(**end)) for end in ends]
        return np.asarray((terms[0] - terms[1]) / (values + step - low))


def _travel_time(state: LinkState) -> Any:
    return state.flow * state.time


def _travel_time_partials(state: LinkState) -> tuple[Any, Any, Any]:
    return state.time, state.flow, 0.0


def _less_cost(state: LinkState) -> Any:
    return -state.flow * (state.time + state.instance.fixed_cost)


def _less_cost_partials(state: LinkState) -> tuple[Any, Any, Any]:
    return -(state.time + state.instance.fixed_cost), -state.flow, 0.0


def _revenue(state: LinkState) -> Any:
    return state.flow * state.toll


def _revenue_partials(state: LinkState) -> tuple[Any, Any, Any]:
    return state.toll, 0.0, state.flow


def _flow_on(link: int, state: LinkState) -> Any:
    return state.flow * (np.arange(len(state.flow)) == link)


TRAVEL_TIME = Objective(
    "travel_time", _travel_time, unit="vehicles x time", partials=_travel_time_partials
)
NET_BENEFIT = Objective(
    "net_benefit",
    _less_cost,
    maximize=True,
    unit="vehicles x time",
    adds_benefit=True,
    partials=_less_cost_partials,
)
REVENUE = Objective(
    "revenue", _revenue, maximize=True, unit="vehicles x toll", partials=_revenue_partials
)

OBJECTIVES = {objective.name: objective for objective in (TRAVEL_TIME, NET_BENEFIT, REVENUE)}


def find_objective(objective: str | Objective, instance: Instance) -> Objective:
    """The objective with a name, or the user's own, once it is known to work on `instance`."""
    if isinstance(objective, str) and objective.startswith(_FLOW):
        link = instance.network.index(objective.removeprefix(_FLOW).strip())
        return Objective(objective, partial(_flow_on, link), unit="vehicles")
    if not isinstance(objective, Objective):
        if not isinstance(objective, str) or objective not in OBJECTIVES:
            raise unknown("objective", objective, OBJECTIVES)
        objective = OBJECTIVES[objective]
    if OBJECTIVES.get(objective.name, objective) != objective:
        raise InputError(f"{objective.name!r} names a built-in objective; give yours another name")
    if objective.adds_benefit and not instance.elastic:
        raise InputError(
            f"objective {objective.name!r} needs elastic demand, and {instance.name} has fixed "
            "demand; use travel_time"
        )
    return objective


def is_built_in(objective: Objective) -> bool:
    """Whether its name is enough to find it again."""
    return objective.name in OBJECTIVES or objective.name.startswith(_FLOW)
