"""The built-in objectives, and finding one by name."""

from __future__ import annotations

from functools import partial

import numpy as np

from tollkit.core.arrays import Floats
from tollkit.core.errors import InputError
from tollkit.core.registry import Registry
from tollkit.instances.instance import Instance
from tollkit.models.objectives.externalities import EXTERNALITIES
from tollkit.models.objectives.investment import ANY_INVESTMENT, INVESTMENT, without_investment
from tollkit.models.objectives.objective import Objective, Partials
from tollkit.models.objectives.pairs import ON_PAIRS, SURPLUS_OF, PairObjective, surplus_of
from tollkit.models.objectives.state import LinkState
from tollkit.models.objectives.welfare import LOGSUM_BENEFIT

_FLOW = "flow:"
# Users' objectives could have these names before there were built-in ones.
_LATER = ("investment", *(objective.name for objective in ON_PAIRS))


def _travel_time(state: LinkState) -> Floats:
    return state.flow * state.time


def _travel_time_partials(state: LinkState) -> Partials:
    return state.time, state.flow, 0.0


def _less_cost(state: LinkState) -> Floats:
    return -state.flow * (state.time + state.instance.fixed_cost)


def _less_cost_partials(state: LinkState) -> Partials:
    return -(state.time + state.instance.fixed_cost), -state.flow, 0.0


def _revenue(state: LinkState) -> Floats:
    return state.flow * state.toll


def _revenue_partials(state: LinkState) -> Partials:
    return state.toll, 0.0, state.flow


def _flow_on(link: int, state: LinkState) -> Floats:
    return state.flow * (1.0 * (np.arange(len(state.flow)) == link))


def _travel_time_cost(state: LinkState) -> Floats:
    pairs = state.instance.pairs
    value_of_time = np.average(state.instance.values_of_time[pairs.user_class], weights=pairs.trips)
    return float(value_of_time) * state.flow * state.time


def _distance(state: LinkState) -> Floats:
    return state.flow * state.attribute("length")


def _beckmann(state: LinkState) -> Floats:
    return state.integral() + state.flow * state.instance.fixed_cost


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

_OTHERS = (
    Objective("travel_time_cost", _travel_time_cost, unit="money"),
    Objective("distance", _distance, unit="vehicles x length", needs=("length",)),
    Objective("beckmann", _beckmann, unit="vehicles x time"),
    ANY_INVESTMENT,
)

OBJECTIVES = Registry[Objective]("objective")
for _objective in (TRAVEL_TIME, NET_BENEFIT, REVENUE, *_OTHERS, *ON_PAIRS, *EXTERNALITIES):
    OBJECTIVES.add(_objective.name, _objective, built_in=True)


def find_objective(
    objective: str | Objective, instance: Instance, *, logsums: bool = False
) -> Objective:
    """The objective with a name, or the user's own, once it is known to work on `instance`.

    With `logsums`, net benefit is that of logit routing.
    """
    if objective in (NET_BENEFIT.name, NET_BENEFIT, LOGSUM_BENEFIT):
        if logsums:
            return LOGSUM_BENEFIT
        objective = NET_BENEFIT
    if isinstance(objective, str) and objective.startswith(_FLOW):
        link = instance.network.index(objective.removeprefix(_FLOW).strip())
        return Objective(objective, partial(_flow_on, link), unit="vehicles")
    if isinstance(objective, str) and objective.startswith(SURPLUS_OF):
        name = objective.removeprefix(SURPLUS_OF).strip()
        return surplus_of(instance.classes[instance._class_index(name)].name)
    if not isinstance(objective, Objective):
        objective = OBJECTIVES.find(objective)
    taken = OBJECTIVES.is_built_in(objective.name) and objective.name not in _LATER
    if taken and OBJECTIVES[objective.name] != objective:
        raise InputError(f"{objective.name!r} names a built-in objective; give yours another name")
    for name in objective.needs:
        instance.network.attribute(name, f"objective {objective.name!r}")
    if objective.adds_benefit and not instance.elastic:
        raise InputError(
            f"objective {objective.name!r} needs elastic demand, and {instance.name} has fixed "
            "demand; use travel_time"
        )
    return objective


def is_built_in(objective: Objective) -> bool:
    """Whether its name is enough to find it again."""
    name = (objective := without_investment(objective)).name
    registered = OBJECTIVES.is_built_in(name) and objective in (
        OBJECTIVES[name],
        INVESTMENT,
        LOGSUM_BENEFIT,
    )
    by_class = isinstance(objective, PairObjective) and name.startswith(SURPLUS_OF)
    return registered or by_class or name.startswith(_FLOW)
