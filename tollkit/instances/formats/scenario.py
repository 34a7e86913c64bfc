"""Scenario files: a network with what its own files cannot say, such as classes and elasticity."""

from __future__ import annotations

import datetime as dt
import typing
from collections.abc import Callable, Mapping
from functools import cache, partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field, NonNegativeFloat

from tollkit.core.arrays import Floats, as_id
from tollkit.core.errors import InputError, Problems, unknown
from tollkit.core.text import read_text
from tollkit.instances.demand import Demand, UserClass
from tollkit.instances.dynamic import PREFERENCES, DynamicInstance
from tollkit.instances.formats.geojson import read_polygons
from tollkit.instances.formats.gtfs import read_gtfs
from tollkit.instances.formats.link_tables import read_candidates
from tollkit.instances.formats.options import Options, current
from tollkit.instances.formats.project_tables import read_projects
from tollkit.instances.formats.route_tables import NO_TURNS, read_routes
from tollkit.instances.formats.table import Table, read_table
from tollkit.instances.formats.toml_files import Section, locate, read_toml
from tollkit.instances.formats.zoning import reachable, with_zones
from tollkit.instances.instance import Instance
from tollkit.instances.multimodal import PARTS, MultimodalInstance
from tollkit.instances.projects import DESIGN_KEYS
from tollkit.instances.transit import Behaviour, Part

_IN_AN_HOUR = {"hours": 1, "minutes": 60, "seconds": 3600}
_Links = list[str | int]
_ByType = float | dict[str, float] | None
ROUTING_KEYS = ("theta", "routes", "path_size", "route_count")
_JOINING = ("walk_km", "bike_km", "transfer_km", "nearest")


class _Elastic(Section):
    function: Literal["linear", "exponential"]
    sensitivity: float = Field(ge=0)


class _Class(Section):
    name: str
    demand: str | None = None
    share: float = Field(default=1.0, gt=0)
    value_of_time: float = Field(default=1.0, gt=0)
    pce: float = Field(default=1.0, gt=0)
    elastic: _Elastic | None = None
    barred: _Links = Field(default_factory=list)


class _Cordon(Section):
    nodes: _Links | None = None
    polygon: str | None = None
    charge: Literal["entry", "crossing", "distance"] | None = None


class _Case(Section):
    name: str
    probability: float = Field(ge=0, le=1)
    factor: float = Field(default=1.0, gt=0)
    demand: str | None = None


class Pricing(Section):
    links: _Links | str | None = None
    groups: dict[str, _Links] | None = None
    min_toll: float | list[float] | None = None
    max_toll: float | list[float] | None = None
    step: NonNegativeFloat | list[NonNegativeFloat] | None = None
    per_length: bool | None = None
    booths: int | None = Field(default=None, ge=0)
    objective: str | None = None
    limits: list[str] | None = None
    routing: str | None = None
    theta: float | None = Field(default=None, gt=0)
    routes: str | None = None
    path_size: float | None = Field(default=None, ge=0)
    route_count: int | None = Field(default=None, ge=1)
    windows: list[list[float]] | None = None
    charge: str | None = None
    budget: float | str | None = None
    projects: str | None = None
    cost_weight: float | None = Field(default=None, ge=0)
    cordons: dict[str, _Cordon] | None = None
    per_class: bool | None = None
    class_factors: dict[str, float] | None = None
    classes: list[str] | None = None
    cases: list[_Case] | None = None
    risk: Literal["mean", "worst"] | None = None


class _Dynamic(Section):
    start: float
    end: float
    intervals: int = Field(ge=2)
    desired_arrival: float
    window: float = Field(default=0.0, ge=0)
    alpha: float | None = None
    beta: float | None = None
    gamma: float | None = None
    mu: float | None = None
    toll_period: float | None = None
    queue_steps: int | None = Field(default=None, ge=1)
    time_unit: Literal["hours", "minutes", "seconds"]
    capacity_factor: float = Field(default=1.0, gt=0)
    preferences: str | None = None
    paths: list[_Links] | None = None


class _Gtfs(Section):
    feed: str
    date: dt.date | str
    start: str | float
    end: str | float
    factors: list[float] | None = None
    routes: list[str] | None = None
    fare: _ByType = None
    fare_per_km: _ByType = None
    hourly_cost: _ByType = None
    co2_per_km: _ByType = None
    walk_km: float | None = None
    bike_km: float | None = None
    transfer_km: float | None = None
    nearest: int | None = None


class _Multimodal(Section):
    value_of_time: float = Field(gt=0)
    stops: str | None = None
    lines: str | None = None
    access: str | None = None
    sites: str | None = None
    zones: str | None = None
    chains: str | None = None
    footpaths: str | None = None
    gtfs: _Gtfs | None = None
    behaviour: dict[str, float] = Field(default_factory=dict)


class LoadingKeys(Section):
    """How a network's files are read, in scenario and study files alike."""

    toll_weight: float | None = Field(default=None, ge=0)
    distance_weight: float | None = Field(default=None, ge=0)
    through_zones: bool | Literal["yes", "no"] | None = None
    columns: dict[str, str] | None = None
    length_unit: str | None = None
    speed_unit: str | None = None
    fill: dict[str, bool | float | str | dict[str, bool | float | str]] | None = None
    drop_unreachable: bool | None = None
    sum_repeated: bool | None = None
    decimal_mark: str | None = None
    turns: str | None = None

    def loading(self, folder: Path) -> dict[str, Any]:
        keys = self.model_dump(include=set(LoadingKeys.model_fields), exclude_none=True)
        return keys | ({} if self.turns in (None, NO_TURNS) else {"turns": folder / keys["turns"]})


class _Scenario(LoadingKeys):
    format: Literal[1] = 1
    name: str | None = None
    network: str
    demand: str | None = None
    parameters: dict[str, object] = Field(default_factory=dict)
    demand_factor: float = Field(default=1.0, gt=0)
    elastic: _Elastic | None = None
    classes: list[_Class] = Field(default_factory=list)
    pricing: Pricing | None = None
    multimodal: _Multimodal | None = None
    dynamic: _Dynamic | None = None
    objectives: list[str] | None = None


def read_scenario(
    path: Path,
    overrides: Mapping[str, object],
    load: Callable[..., object],
    is_named: Callable[[str], bool],
) -> Instance | DynamicInstance | MultimodalInstance:
    """The instance that a scenario file describes. Its paths are relative to the file.

    `load` reads its network, which `is_named` if it is a built-in or a public one.
    """
    scenario, folder = read_toml(path, _Scenario, overrides), path.parent
    if scenario.network.lower().endswith(".toml"):
        raise InputError(f"{path}: network must name a network, not another scenario")
    reading, keys = current(), scenario.loading(folder)
    weights = {name: keys.pop(name, None) for name in ("toll_weight", "distance_weight")}
    try:
        reading.options = reading.options.over(Options.of(keys))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    named = is_named(scenario.network) and not (folder / scenario.network).exists()
    first = scenario.demand or next((c.demand for c in scenario.classes if c.demand), None)
    own_demand = scenario.demand or (scenario.classes and all(c.demand for c in scenario.classes))

    @cache
    def with_demand(file: str | None) -> Instance:
        """Only the network can say which node a file's zone is."""
        found = load(
            scenario.network if named else folder / scenario.network,
            demand=folder / file if file else None,
            parameters=scenario.parameters,
            **weights,
        )
        if not isinstance(found, Instance):
            hint = f"change {scenario.network} with --set"
            raise InputError(f"{path}: a scenario starts from a static network; {hint}")
        return found

    base = with_demand(first if own_demand else None)
    usual = base.classes[0].value_of_time

    def classes_with(file: str | None) -> list[UserClass]:
        """A case's `file` stands in for the demand that the classes share."""
        classes = []
        for users in scenario.classes or [_Class(name="all", value_of_time=usual)]:
            own = users.demand or file
            trips = _demand(with_demand(own) if own else base, users, scenario)
            classes.append(
                UserClass(users.name, trips, users.value_of_time, users.pce, users.barred)
            )
        if file and scenario.classes and all(users.demand for users in scenario.classes):
            raise InputError(f"{path}: every class has a demand of its own, so none takes {file}")
        return classes

    classes = classes_with(None)
    network = with_zones(base.network, classes, reading.roads)
    classes, name = reachable(network, classes), scenario.name or path.stem
    instance = base.replace(network=network, demand=classes, name=name)
    defaults = base.defaults
    if scenario.pricing is not None:
        brought = {key: own for key, own in defaults.items() if key in DESIGN_KEYS}
        defaults = brought | pricing_arguments(scenario.pricing, instance, folder, classes_with)
    if scenario.objectives:
        defaults = {**defaults, "pareto": {"objectives": scenario.objectives}}
    reading.static = instance = instance.replace(defaults=defaults)
    own = defaults if scenario.pricing or scenario.objectives else {}
    if scenario.multimodal is not None:
        if scenario.classes or scenario.dynamic:
            raise InputError(f"{path}: a multimodal instance takes no classes, and is not dynamic")
        return _make_multimodal(instance, scenario.multimodal, path, own)
    if scenario.dynamic is None:
        if "projects" not in defaults and (odd := defaults.keys() & DESIGN_KEYS):
            other = " or a [multimodal] table" * (min(odd) == "budget")
            raise InputError(f"{path}: {min(odd)} applies only with projects{other}")
        if odd := {"windows", "charge"} & defaults.keys():
            raise InputError(
                f"{path}: {min(odd)} applies only with a [dynamic] or a [multimodal] table"
            )
        return instance
    if scenario.classes or instance.fixed_cost.any():
        raise InputError(
            f"{path}: a dynamic instance takes no classes, and no toll or distance weights"
        )
    return _make_dynamic(instance, scenario.dynamic, path, own)


def _make_multimodal(
    static: Instance, given: _Multimodal, path: Path, defaults: Mapping[str, object]
) -> MultimodalInstance:
    files = {name: path.parent / file for name in PARTS if (file := getattr(given, name))}
    for name in given.behaviour.keys() - Behaviour.model_fields.keys():
        raise InputError(
            f"{locate(path, read_text(path), [name])}: "
            f"{unknown('key', name, Behaviour.model_fields)}"
        )
    road = static.replace(
        demand=[UserClass("all", static.classes[0].demand, given.value_of_time)], defaults=None
    )
    settings = {"behaviour": given.behaviour, "defaults": defaults}
    if given.gtfs is None:
        return read_multimodal(partial(MultimodalInstance, road), files, **settings)
    keys = given.gtfs.model_dump(exclude_none=True)
    joining = {name: keys.pop(name) for name in _JOINING if name in keys}
    feed = read_gtfs(path.parent / keys.pop("feed"), **keys)
    return read_multimodal(partial(feed.join, road, **joining), files, **settings)


def _make_dynamic(
    static: Instance, dynamic: _Dynamic, path: Path, defaults: Mapping[str, object]
) -> DynamicInstance:
    network, demand = static.network, static.classes[0].demand
    settings = dynamic.model_dump(exclude_none=True)
    hours = network.free_flow_time / _IN_AN_HOUR[settings.pop("time_unit")]
    network = network.replace(
        free_flow_time=hours, capacity=network.capacity * settings.pop("capacity_factor")
    )
    table, paths = settings.pop("preferences", None), settings.pop("paths", None)
    key = "dynamic"
    try:
        instance = DynamicInstance(network, demand, name=static.name, defaults=defaults, **settings)
        key = "paths"
        instance = instance if paths is None else instance.replace(paths=paths)
    except InputError as error:
        raise InputError(f"{locate(path, read_text(path), [key])}: {error}") from None
    return instance.replace(**_preferences(instance, path.parent / table)) if table else instance


def _preferences(instance: DynamicInstance, path: Path) -> dict[str, Floats]:
    """The instance's preferences, with those that a table gives for some pairs."""
    table, demand = read_table(path, ("origin", "destination")), instance.demand
    table.refuse_others(PREFERENCES)
    pairs = zip(demand.origins.tolist(), demand.destinations.tolist(), strict=True)
    known, rows = {(as_id(o), as_id(d)): row for row, (o, d) in enumerate(pairs)}, []
    for k, ends in enumerate(zip(table.cells["origin"], table.cells["destination"], strict=True)):
        if (pair := (as_id(ends[0]), as_id(ends[1]))) not in known:
            raise InputError(
                f"{table.source(k)}: the pair {ends[0]} to {ends[1]} has no demand, or is "
                "listed twice"
            )
        rows.append(known.pop(pair))
    values = {name: column.copy() for name, column in instance.preferences.items()}
    for name in filter(table.__contains__, PREFERENCES):
        given = table.numbers(name, blank=np.nan, least=-np.inf if name == PREFERENCES[0] else 0)
        values[name][rows] = np.where(np.isnan(given), values[name][rows], given)
    problems = Problems()
    problems.add_rows(
        (values["beta"] >= values["alpha"])[rows],
        lambda k: (
            f"{table.source(k)}: beta must be below alpha, which is {values['alpha'][rows[k]]:g}"
        ),
    )
    problems.check()
    return values


def _demand(base: Instance, users: _Class, scenario: _Scenario) -> Demand:
    demand = base.classes[0].demand
    if elastic := users.elastic or scenario.elastic:
        demand = demand.elastic(elastic.function, elastic.sensitivity)
    return demand.scaled(users.share * scenario.demand_factor)


def class_names(instance: Instance | DynamicInstance | MultimodalInstance) -> list[str]:
    return [users.name for users in instance.classes] if isinstance(instance, Instance) else []


def routing_argument(
    name: str | None, parameters: Mapping[str, object], defaults: Mapping[str, object]
) -> str | Mapping[str, object] | None:
    """A routing's name and `parameters`, over those of the same routing in `defaults`."""
    usual = defaults.get("routing", "wardrop")
    usual = usual if isinstance(usual, Mapping) else {"name": usual}
    kept = usual if name in (None, usual["name"]) else {"name": name}
    if "theta" in usual and name in ("logit", "dial", "path-logit"):
        kept = {"theta": usual["theta"], **kept}
    return {**kept, **parameters} if parameters or len(kept) > 1 else name


def pricing_arguments(
    pricing: Pricing,
    instance: Instance | DynamicInstance | MultimodalInstance,
    folder: Path,
    classes_with: Callable[[str], list[UserClass]] | None = None,
) -> dict[str, object]:
    """The arguments of a problem, with every file that they name read.

    `classes_with` gives the classes whose demand is that of a case's file.
    """
    defaults = pricing.model_dump(include=set(Pricing.model_fields), exclude_none=True)
    if own := {key: defaults.pop(key) for key in ROUTING_KEYS if key in defaults}:
        if "routes" in own:
            own["routes"] = read_routes(folder / own["routes"], instance.network)
        defaults["routing"] = routing_argument(pricing.routing, own, instance.defaults)
    if pricing.classes is not None:
        defaults["classes"] = [name or None for name in pricing.classes]
    for cordon in defaults.get("cordons", {}).values():
        if "polygon" in cordon:
            polygons = read_polygons(folder / cordon["polygon"])
            cordon["polygon"] = {"type": "MultiPolygon", "coordinates": polygons}
    for case in defaults.get("cases", ()):
        if "demand" in case and classes_with is None:
            raise InputError("a case's demand file belongs in the instance's scenario file")
        if "demand" in case and classes_with:
            case["demand"] = {c.name: c.demand._record() for c in classes_with(case["demand"])}
    if pricing.projects is not None:
        projects = read_projects(folder / pricing.projects, instance.network)
        defaults["projects"] = [project._record() for project in projects]
    if isinstance(pricing.links, str):
        links = folder / defaults.pop("links")
        listed = read_candidates(links, instance.network, class_names(instance))
        listed = {name: value for name, value in listed.items() if len(value)}
        if twice := listed.keys() & defaults.keys():
            raise InputError(f"{min(twice)} is given both in {pricing.links} and in the scenario")
        defaults |= listed
    return defaults


def read_multimodal(
    make: Callable[..., MultimodalInstance], files: Mapping[str, Path], **settings: object
) -> MultimodalInstance:
    """What `make` gives for the parts in `files`, by name. Columns are records' fields."""
    parts: dict[str, object] = {}
    tables, problems = {}, Problems()
    for name, path in files.items():
        fields = PARTS[name].model_fields
        required = [field for field, about in fields.items() if about.is_required()]
        tables[name] = table = read_table(path, required)
        table.refuse_others(list(fields))
        table.warn_of_others(fields)
        for odd in table.cells.keys() - fields.keys():
            del table.cells[odd]
        parts[name] = [
            problems.attempt(partial(_record, PARTS[name], table, row)) for row in range(len(table))
        ]
    problems.check()
    return make(**parts, **settings, locate=lambda name, row: tables[name].source(row))


def _record(kind: type[Part], table: Table, row: int) -> Part:
    """Lists are parted by spaces, and an empty cell takes the field's default."""
    values: dict[str, object] = {}
    for name, cells in table.cells.items():
        annotation, text = kind.model_fields[name].annotation, cells[row]
        if typing.get_origin(annotation) is tuple:
            words = text.split()
            values[name] = (
                words if name == "stops" else [table.number(name, row, word) for word in words]
            )
        elif text and annotation is float:
            values[name] = table.number(name, row, text)
        elif text:
            values[name] = text.lower() if typing.get_origin(annotation) is typing.Literal else text
    try:
        return kind(**values)
    except InputError as error:
        raise InputError(f"{table.source(row)}: {error}") from None
