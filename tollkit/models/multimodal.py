"""Multimodal problems: what a design puts in place, and the objectives that it is judged by."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tollkit.core.arrays import Floats, Frozen, Mask, construct, set_fields
from tollkit.core.errors import InputError, number, unknown
from tollkit.instances.instance import Tolls
from tollkit.instances.network import Link
from tollkit.models.cordons import Cordon
from tollkit.models.dynamic import choose_objective
from tollkit.models.limits import Judged, Limit, given_arguments, resolve_limits
from tollkit.models.objectives.objective import Objective
from tollkit.models.space import DesignSpace
from tollkit.models.toll_problem import TollProblem

if TYPE_CHECKING:
    from tollkit.instances.loading import AnyInstance
    from tollkit.instances.multimodal import MultimodalInstance
    from tollkit.instances.transit import Line, Site, Stop


class Plan(NamedTuple):
    """All that is in place under one design. Arrays follow the instance's records."""

    instance: MultimodalInstance
    frequency: Floats
    stop_open: Mask
    express: Mask
    site_open: Mask
    tolls: Floats

    @classmethod
    def of(
        cls, instance: MultimodalInstance, chosen: Mapping[str, float | str], tolls: Floats
    ) -> Plan:
        """The plan with the `chosen` options, and otherwise today's."""

        def flags(prefix: str, records: Iterable[Stop | Site], field: str) -> Mask:
            given = (
                chosen.get(f"{prefix}:{record.id}", getattr(record, field)) for record in records
            )
            return np.array([value in ("yes", "open") for value in given], dtype=bool)

        frequency = np.array([line.frequencies[0] for line in instance.lines], dtype=float)
        for name, (options, lines) in instance._frequencies.items():
            option = options.index(chosen.get(name, options[0]))
            frequency[lines] = [instance.lines[k].frequencies[option] for k in lines]
        stops = instance.stops
        stations, express = flags("station", stops, "open"), flags("express", stops, "express")
        sites = flags("site", instance.sites, "open")
        return cls(instance, frequency, stations, express, sites, tolls)

    def calls(self, line: Line) -> Mask:
        """Whether `line` calls at each of its stops."""
        stops = self.instance._places(line.stops)
        return np.asarray(self.stop_open[stops] & (self.express[stops] | (not line.express)))

    @property
    def operating_cost(self) -> float:
        """Of the lines, the stops and the sites."""
        instance = self.instance
        hours = [
            (2 - line.one_way) * (sum(line.run_times) + line.dwell * self.calls(line).sum()) / 60
            for line in instance.lines
        ]
        lines = self.frequency @ np.multiply(hours, [line.hourly_cost for line in instance.lines])
        stops = self.stop_open @ np.array([stop.cost for stop in instance.stops])
        stops += self.express @ np.array([stop.express_cost for stop in instance.stops])
        return float(
            lines + stops + self.site_open @ np.array([site.cost for site in instance.sites])
        )

    @property
    def orphans(self) -> int:
        """The chosen sites and express stops whose station is closed."""
        instance = self.instance
        opened = zip(instance.stops, self.stop_open, strict=True)
        closed = {stop.id for stop, is_open in opened if not is_open}
        site_states = zip(instance.sites, self.site_open, strict=True)
        sites = [s.stop for s, is_open in site_states if is_open and s.open == "choose"]
        stop_states = zip(instance.stops, self.express, strict=True)
        stops = [s.id for s, express in stop_states if express and s.express == "choose"]
        return sum(stop in closed for stop in sites + stops)


class Travel(NamedTuple):
    """A multimodal equilibrium, as objectives see it."""

    plan: Plan
    flow: Floats  #: (links,) cars
    time: Floats  #: (links,) minutes
    car: Floats  #: (pairs,) trips all the way by car, in the order of ``instance.road.pairs``
    chain: Floats  #: (chains, pairs) trips by transit
    parked: Floats  #: (sites,) cars
    transit_minutes: float  #: of all transit trips, but for driving to a site
    fares: float  #: with the sites' fees


def _travel_time(travel: Travel) -> float:
    return (float(travel.flow @ travel.time) + travel.transit_minutes) / 60


def zone_values(instance: MultimodalInstance, field: str) -> Floats:
    """A field of the `zones` records, at each pair's destination."""
    given = {str(zone.zone): getattr(zone, field) for zone in instance.zones}
    pairs = instance.road.pairs
    ends = instance.network.node_ids[pairs.commodity_destination]
    return np.array([given.get(str(node), 0.0) for node in ends])[pairs.commodity]


def _parking_space(travel: Travel) -> float:
    instance = travel.plan.instance
    at_sites = travel.parked @ np.array([s.space for s in instance.sites])
    return float(travel.car @ zone_values(instance, "parking_space") + at_sites)


def _operating_deficit(travel: Travel) -> float:
    return travel.plan.operating_cost - travel.fares


def _co2(travel: Travel) -> float:
    instance = travel.plan.instance
    behaviour, length = instance.behaviour, instance.network.attribute("length", "co2")
    cars = travel.flow @ (
        behaviour.car_co2_per_km * length + behaviour.car_co2_per_minute * travel.time
    )
    lines = instance.lines
    per_run = np.array([(2 - line.one_way) * sum(line.lengths) * line.co2_per_km for line in lines])
    return float(cars + travel.plan.frequency @ per_run)


def _revenue(travel: Travel) -> float:
    return float(travel.flow @ travel.plan.tolls)


MULTIMODAL_OBJECTIVES = {
    objective.name: objective
    for objective in (
        Objective("travel_time", _travel_time, unit="person-hours"),
        Objective("parking_space", _parking_space, unit="square metres"),
        Objective("operating_deficit", _operating_deficit, unit="money"),
        Objective("co2", _co2, unit="kilograms", needs=("length",)),
        Objective("revenue", _revenue, maximize=True, unit="money"),
    )
}


def _require(instance: object) -> MultimodalInstance:
    # Imported here, so that a static run need not import Pydantic.
    from tollkit.instances.multimodal import MultimodalInstance

    if not isinstance(instance, MultimodalInstance):
        raise InputError(f"expected a MultimodalInstance, not a {type(instance).__name__}")
    return instance


@dataclass(frozen=True, eq=False, init=False)
class MultimodalAssignment:
    """Find the equilibrium of modes and routes under road `tolls` and a `design`.

    The design gives an option for any of ``instance.decisions``; the others stay as they are today.
    """

    kind: ClassVar[str] = "multimodal assignment"

    instance: MultimodalInstance
    design: Mapping[str, float | str]
    plan: Plan

    def __init__(
        self,
        instance: AnyInstance,
        tolls: Tolls = None,
        *,
        design: Mapping[str, float | str] | None = None,
    ) -> None:
        instance = _require(instance)
        decisions, chosen = instance.decisions, Frozen(design)
        for name, option in chosen.items():
            if name not in decisions:
                raise unknown("decision", name, decisions)
            if option not in decisions[name]:
                raise unknown(f"option of {name}:", option, map(str, decisions[name]))
        plan = Plan.of(instance, chosen, instance.road.toll_vector(tolls))
        set_fields(self, instance=instance, design=chosen, plan=plan)
        if self.plan.orphans:
            raise InputError(
                "the design opens a site or an express stop at a station that it leaves closed"
            )

    def _record(self) -> dict[str, object]:
        return {"tolls": self.plan.tolls, "design": dict(self.design)}


@dataclass(frozen=True, eq=False, init=False, repr=False)
class MultimodalProblem(Judged):
    """Choose an option for each of the instance's decisions, and road tolls beside them.

    A site or an express stop needs its station to be open.

    Parameters
    ----------
    instance
        A `MultimodalInstance`, whose ``defaults`` stand for arguments left out.
    links, groups, cordons, min_toll, max_toll, step, per_length
        Road tolls, as for a `TollProblem`. With no `links`, `groups` or `cordons` there are none.
    budget
        The most by which the operating cost may exceed today's.
    objective, limits
        A name, by default ``"travel_time"``, or an `Objective` whose function takes the `Travel`;
        and constraints on such quantities.
    """

    kind: ClassVar[str] = "multimodal design"

    instance: MultimodalInstance
    space: DesignSpace
    objectives: tuple[Objective, ...]
    limits: tuple[Limit, ...]
    _arguments: Mapping[str, object]
    _tolls: TollProblem | None

    def __init__(
        self,
        instance: AnyInstance,
        links: Iterable[Link] | None = None,
        *,
        groups: Mapping[str, Iterable[Link]] | None = None,
        min_toll: ArrayLike | None = None,
        max_toll: ArrayLike | None = None,
        step: ArrayLike | None = None,
        per_length: bool | None = None,
        budget: float | None = None,
        objective: str | Objective | None = None,
        limits: Iterable[Limit | str] | None = None,
        cordons: Cordon | Mapping[str, Cordon] | None = None,
    ) -> None:
        given = given_arguments(locals())
        instance = _require(instance)
        chosen: dict[str, Any] = {k: v for k, v in instance.defaults.items() if k != "pareto"}
        chosen |= given
        priced = {k: v for k, v in chosen.items() if k not in ("budget", "objective", "limits")}
        allowed = _TOLL_ARGUMENTS if {"links", "groups", "cordons"} & priced.keys() else set()
        if odd := priced.keys() - allowed:
            raise InputError(
                f"{min(odd)} does not apply here: a multimodal problem tolls only the "
                "links that it is given"
            )
        tolls = TollProblem(instance.road.replace(defaults=None), **priced) if priced else None
        objective = self._find(instance, chosen.get("objective", "travel_time"))
        limits = resolve_limits(chosen.get("limits"), lambda name: self._find(instance, name))
        set_fields(self, instance=instance, _tolls=tolls, objectives=(objective,), limits=limits)
        if (budget := chosen.get("budget")) is not None:
            budget = number("budget", budget, least=-np.inf)
        kept = {k: v for k, v in tolls._record().items() if k in _TOLL_ARGUMENTS} if tolls else {}
        arguments = Frozen({**kept, "budget": budget, "objective": objective, "limits": limits})
        set_fields(self, _arguments=arguments, space=self._space())

    def __repr__(self) -> str:
        size = f"{len(self.space)} variables"
        return f"MultimodalProblem({self.instance.name!r}, {size}, {self.objective.name})"

    def plan(self, design: Floats) -> Plan:
        """What `design` puts in place."""
        count = len(self.space.choices)
        links = self.instance.network.n_links
        tolls = self._tolls.tolls(design[count:]) if self._tolls else np.zeros(links)
        return Plan.of(self.instance, self.space.describe(design), tolls)

    def replace(self, **changes: object) -> MultimodalProblem:
        """A copy with some of the constructor's arguments changed."""
        return construct(
            MultimodalProblem, {"instance": self.instance, **self._arguments, **changes}
        )

    def _space(self) -> DesignSpace:
        decisions = self.instance.decisions
        if not decisions and not self._tolls:
            raise InputError(
                f"{self.instance.name} leaves nothing to choose; give it decisions, or "
                "links to toll"
            )
        own = self._tolls.space if self._tolls else None
        lower, upper, step = (
            np.append(np.zeros(len(decisions)), getattr(own, name, []))
            for name in ("lower", "upper", "step")
        )
        names = [*decisions, *(f"toll:{name}" for name in getattr(own, "names", ()))]
        return DesignSpace(names, lower, upper, step=step, choices=decisions, rule=self._breach)

    def _breach(self, design: Floats) -> float:
        plan, budget = self.plan(design), self._arguments["budget"]
        if not isinstance(budget, int | float):
            return plan.orphans
        today = Plan.of(self.instance, {}, plan.tolls).operating_cost
        return plan.orphans + max(plan.operating_cost - today - budget, 0.0) / (today or 1.0)

    @staticmethod
    def _find(instance: MultimodalInstance, objective: str | Objective) -> Objective:
        found = choose_objective(objective, MULTIMODAL_OBJECTIVES)
        for name in found.needs:
            instance.network.attribute(name, f"objective {found.name!r}")
        return found


_TOLL_ARGUMENTS = {"links", "groups", "cordons", "min_toll", "max_toll", "step", "per_length"}
