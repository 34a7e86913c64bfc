"""Dynamic problems, their tolls and their objectives."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise, product
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tollkit.core.arrays import Floats, Frozen, Ints, column, construct, set_fields
from tollkit.core.errors import InputError, number, unknown
from tollkit.instances.dynamic import CHARGES, DynamicInstance
from tollkit.instances.network import Link
from tollkit.models.candidates import candidates, cordon_weights, named_cordons
from tollkit.models.cordons import Cordon
from tollkit.models.limits import Judged, Limit, given_arguments, resolve_limits
from tollkit.models.objectives.objective import Objective
from tollkit.models.space import DesignSpace
from tollkit.models.toll_problem import BOUNDS

if TYPE_CHECKING:
    from tollkit.instances.loading import AnyInstance

# The default number of windows, and the most periods that a toll may reach past the end.
_WINDOWS, _FAR = 4, 10
_CANDIDATES = ("links", "groups", "cordons")


class TimedToll(NamedTuple):
    """A toll on a link from the hour `start` to the hour `end`.

    The `charge` is for ``"time"`` on the link, per the instance's ``toll_period``, or ``"entry"``.
    """

    link: Link
    start: float
    end: float
    toll: float
    charge: str = "entry"


class Traffic(NamedTuple):
    """A dynamic equilibrium, as objectives see it. Rows are times, from 0 until all arrive."""

    instance: DynamicInstance
    pair: Ints  #: (paths,) each path's position in ``instance.pairs``
    flow: Floats  #: (paths, intervals) vehicles that depart
    paid: Floats  #: (paths, intervals) tolls that each pays
    arrived: Floats  #: (times, paths) cumulative
    queue: Floats  #: (times, links) met by whoever enters then
    toll: Floats  #: (times, links) the toll in force in the interval that ends then


def toll_tables(instance: DynamicInstance, tolls: Iterable[TimedToll]) -> dict[str, Floats]:
    """For each charge, each link's mean toll over the interval that ends at each time."""
    rows = []
    for t in tolls:
        start, end = ((hour - instance.start) / instance.step for hour in (t.start, t.end))
        rows.append((instance.network.index(t.link), start, end, t))
    last = min(max((end for _, _, end, _ in rows), default=0), _FAR * instance.intervals)
    times = np.arange(math.ceil(max(last, 0)) + 2)
    tables = {charge: np.zeros((len(times), instance.network.n_links)) for charge in CHARGES}
    for link, start, end, toll in rows:
        # Rounding makes a window that ends with an interval do so exactly.
        overlap = np.minimum(times, round(end, 9)) - np.maximum(times - 1, round(start, 9))
        covered = np.clip(overlap, 0, 1)
        tables[toll.charge][:, link] += toll.toll * covered
    return tables


def schedule_costs(tastes: Floats, times: int) -> Floats:
    """(times, rows of `tastes`) the mean early or late cost in the interval up to each time."""
    opens, closes, _, beta, gamma = tastes.T
    time = np.arange(-1, times)[:, None]
    area = gamma * np.maximum(time - closes, 0) ** 2 - beta * np.maximum(opens - time, 0) ** 2
    return np.asarray(np.diff(area, axis=0) / 2)


def _hours(traffic: Traffic) -> Floats:
    """Each path's vehicle-hours: the area between its departures and its arrivals."""
    waiting = len(traffic.arrived) - 1 - np.arange(traffic.flow.shape[1]) - 0.5
    area = traffic.flow @ waiting - traffic.arrived.sum(axis=0) + traffic.arrived[-1] / 2
    return np.asarray(area * traffic.instance.step)


def _schedule_delay(traffic: Traffic) -> Floats:
    costs = schedule_costs(traffic.instance.tastes[traffic.pair], len(traffic.arrived))
    return np.asarray(np.diff(traffic.arrived, axis=0) * costs[1:]).sum(axis=0)


def _total_cost(traffic: Traffic) -> Floats:
    alpha = traffic.instance.tastes[traffic.pair, 2] / traffic.instance.step
    return alpha * _hours(traffic) + _schedule_delay(traffic)


def _queue(traffic: Traffic) -> Floats:
    return traffic.queue


def _paid(traffic: Traffic) -> Floats:
    return traffic.flow * traffic.paid


def _queue_revenue(traffic: Traffic) -> Floats:
    times = min(len(traffic.queue), len(traffic.toll))
    return traffic.queue[:times] * traffic.toll[:times]


DYNAMIC_OBJECTIVES = {
    objective.name: objective
    for objective in (
        Objective("total_queue", _queue, unit="vehicles x intervals"),
        Objective("travel_time", _hours, unit="vehicle-hours"),
        Objective("schedule_delay", _schedule_delay, unit="money"),
        Objective("total_cost", _total_cost, unit="money"),
        Objective("revenue", _paid, maximize=True, unit="money"),
        Objective("queue_revenue", _queue_revenue, maximize=True, unit="queue x toll"),
    )
}


def total(objective: Objective, state: object) -> float:
    """An objective whose function takes a whole `state`, and gives a number or terms to sum."""
    return float(np.sum(objective.per_link(state)))


def choose_objective(objective: str | Objective, known: Mapping[str, Objective]) -> Objective:
    if isinstance(objective, Objective):
        if known.get(objective.name, objective) != objective:
            raise InputError(
                f"{objective.name!r} names a built-in objective; give yours another name"
            )
        return objective
    if objective not in known:
        raise unknown("objective", objective, known)
    return known[objective]


def _require(instance: object) -> DynamicInstance:
    if not isinstance(instance, DynamicInstance):
        raise InputError(f"expected a DynamicInstance, not a {type(instance).__name__}")
    return instance


def _checked(instance: DynamicInstance, toll: Sequence[Any]) -> TimedToll:
    try:
        link, start, end, value, charge = TimedToll(*toll)
    except TypeError:
        raise InputError(
            f"a dynamic toll is (link, start, end, toll, charge), not {toll!r}"
        ) from None
    if charge not in CHARGES:
        raise unknown("charge", charge, CHARGES)
    own = instance.network.link_ids[instance.network.index(link)].item()
    return TimedToll(own, *_window(instance, start, end), number("a dynamic toll", value), charge)


def _window(instance: DynamicInstance, start: float, end: float) -> tuple[float, float]:
    start = number("a window's start", start, least=-math.inf)
    end = number("a window's end", end, least=start, above=True)
    if end <= instance.start or start >= instance.start + _FAR * (instance.end - instance.start):
        raise InputError(
            f"the window {start:g}-{end:g} lies outside the period, which is from hour "
            f"{instance.start:g} to {instance.end:g}"
        )
    return start, end


@dataclass(frozen=True, eq=False, init=False)
class DynamicAssignment:
    """Find the equilibrium of paths and departure times under `tolls`, or the `system_optimum`."""

    kind: ClassVar[str] = "dynamic assignment"

    instance: DynamicInstance
    tolls: tuple[TimedToll, ...]
    system_optimum: bool

    def __init__(
        self,
        instance: AnyInstance,
        tolls: Iterable[Sequence[object]] | None = None,
        *,
        system_optimum: bool = False,
    ) -> None:
        instance = _require(instance)
        checked = tuple(_checked(instance, toll) for toll in tolls or ())
        if system_optimum and checked:
            raise InputError("tolls do not apply to a system optimum, which they cannot change")
        set_fields(self, instance=instance, tolls=checked, system_optimum=bool(system_optimum))

    def _record(self) -> dict[str, object]:
        return {"tolls": self.tolls, "system_optimum": self.system_optimum}


@dataclass(frozen=True, eq=False, init=False, repr=False)
class DynamicTollProblem(Judged):
    """Choose a toll for each candidate and time window. Defaults come from ``instance.defaults``.

    Parameters
    ----------
    instance
        The network and its travellers.
    links, groups, cordons
        The candidates, as for a `TollProblem`; by default, every link.
    windows
        Each as (start, end) in hours; by default, four that divide the period.
    charge
        What `links` and `groups` charge for: ``"time"`` on the link, by default, or ``"entry"``.
        A cordon's charge is always paid on entering a link.
    min_toll, max_toll, step, booths, limits
        As for a `TollProblem`, with a variable for each candidate and then each window. A bound is
        one number, or one for each candidate, or one for each variable.
    objective
        A name, by default ``"total_queue"``, or an `Objective` whose function takes the `Traffic`.
    """

    kind: ClassVar[str] = "dynamic price"

    instance: DynamicInstance
    space: DesignSpace
    objectives: tuple[Objective, ...]
    limits: tuple[Limit, ...]
    _arguments: Mapping[str, object]
    #: For each variable, the tolls that one unit of it makes.
    _slots: list[list[TimedToll]]

    def __init__(
        self,
        instance: AnyInstance,
        links: Iterable[Link] | None = None,
        *,
        windows: Iterable[Sequence[float]] | None = None,
        charge: str | None = None,
        min_toll: ArrayLike | None = None,
        max_toll: ArrayLike | None = None,
        step: ArrayLike | None = None,
        booths: int | None = None,
        objective: str | Objective | None = None,
        limits: Iterable[Limit | str] | None = None,
        groups: Mapping[str, Iterable[Link]] | None = None,
        cordons: Cordon | Mapping[str, Cordon] | None = None,
    ) -> None:
        given = given_arguments(locals())
        instance = _require(instance)
        chosen = _with_defaults(instance, given)
        charged, hours = _charged(instance, chosen), _windows(instance, chosen["windows"])
        if given.get("charge") == "time" and not (chosen["links"] or "groups" in chosen):
            raise InputError("a cordon charges on entry, crossing or distance, and not for time")
        slots = [
            [toll._replace(start=start, end=end) for toll in tolls]
            for (_, tolls), (start, end) in product(charged, hours)
        ]
        names = [f"{name}@{start:.6g}-{end:.6g}" for name, _ in charged for start, end in hours]
        lower, upper, steps = (_bound(name, chosen, len(charged), len(hours)) for name in BOUNDS)
        if (lower < 0).any():
            raise InputError("dynamic tolls cannot be negative")
        chosen["windows"] = hours
        chosen["charge"] = chosen["charge"] if chosen["links"] or "groups" in chosen else "entry"
        chosen["limits"] = resolve_limits(
            chosen["limits"], lambda name: choose_objective(name, DYNAMIC_OBJECTIVES)
        )
        space = DesignSpace(names, lower, upper, step=steps, booths=chosen["booths"])
        objectives = (choose_objective(chosen["objective"], DYNAMIC_OBJECTIVES),)
        set_fields(self, instance=instance, space=space, objectives=objectives, _slots=slots)
        set_fields(self, limits=chosen["limits"], _arguments=Frozen(chosen))

    def __repr__(self) -> str:
        size = f"{len(self.space):,} tolls"
        return f"DynamicTollProblem({self.instance.name!r}, {size}, {self.objective.name})"

    def tolls(self, design: ArrayLike) -> tuple[TimedToll, ...]:
        """The tolls of `design`."""
        values = np.asarray(design, dtype=float).tolist()
        charged = zip(self._slots, values, strict=True)
        return tuple(t._replace(toll=t.toll * v) for slot, v in charged if v for t in slot)

    def replace(self, **changes: object) -> DynamicTollProblem:
        """A copy with some of the constructor's arguments changed."""
        return construct(
            DynamicTollProblem, {"instance": self.instance, **self._arguments, **changes}
        )


def _with_defaults(instance: DynamicInstance, given: dict[str, Any]) -> dict[str, Any]:
    cuts = np.linspace(instance.start, instance.end, _WINDOWS + 1).tolist()
    usual = {
        "links": None,
        "windows": list(pairwise(cuts)),
        "charge": "time",
        **{"min_toll": 0.0, "max_toll": math.inf, "step": 0.0, "booths": None},
        **{"objective": "total_queue", "limits": ()},
    }
    defaults = {name: value for name, value in instance.defaults.items() if name != "pareto"}
    if odd := defaults.keys() - usual.keys() - set(_CANDIDATES):
        raise InputError(f"{min(odd)} does not apply to a dynamic instance")
    if given.keys() & _CANDIDATES:
        defaults = {name: value for name, value in defaults.items() if name not in _CANDIDATES}
    return usual | defaults | given


def _charged(
    instance: DynamicInstance, chosen: dict[str, Any]
) -> list[tuple[str, list[TimedToll]]]:
    """Each candidate's name and what one unit of its toll charges. `chosen` is rewritten as stored.

    Groups and cordons are left out of it while empty, because checkpoints are found by the record.
    """
    network, charge, ids = instance.network, chosen["charge"], instance.network.link_ids.tolist()
    if charge not in CHARGES:
        raise unknown("charge", charge, CHARGES)
    links, groups = chosen["links"], chosen.pop("groups", None)
    cordons = named_cordons(chosen.pop("cordons", None))
    own, shared = candidates(network, links, groups) if links or groups or not cordons else ([], {})
    members = [(str(ids[a]), [a]) for a in own] + list(shared.items())
    found = [(name, [TimedToll(ids[a], 0, 0, 1.0, charge) for a in on]) for name, on in members]
    for name, cordon in cordons.items():
        weights = enumerate(cordon_weights(network, name, cordon).tolist())
        found.append((name, [TimedToll(ids[a], 0, 0, weight) for a, weight in weights if weight]))
    later = {
        "groups": {name: [ids[a] for a in group] for name, group in shared.items()},
        "cordons": {name: cordon._record() for name, cordon in cordons.items()},
    }
    chosen |= {"links": [ids[a] for a in own]} | {k: v for k, v in later.items() if v}
    return found


def _windows(
    instance: DynamicInstance, windows: Iterable[Sequence[float]]
) -> list[tuple[float, float]]:
    listed = list(windows)
    if odd := [window for window in listed if np.shape(window) != (2,)]:
        raise InputError(f"a window is (start, end) in hours, not {odd[0]!r}")
    return [_window(instance, *window) for window in listed]


def _bound(name: str, chosen: Mapping[str, ArrayLike], count: int, windows: int) -> Floats:
    given = chosen[name]
    by_candidate = np.ndim(given) == 1 and np.size(given) == count
    return column(name, np.repeat(given, windows) if by_candidate else given, count * windows)
