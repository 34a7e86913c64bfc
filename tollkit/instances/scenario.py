"""Scenario files: a network with what its own files cannot say, such as classes and elasticity."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from tollkit.instances.demand import Demand, UserClass
from tollkit.instances.errors import InputError
from tollkit.instances.instance import Instance
from tollkit.instances.link_tables import read_candidates
from tollkit.instances.loading import is_named, load, read_demand
from tollkit.instances.toml_files import Section, read_toml

_Links = list[str | int]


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


class _Pricing(Section):
    links: _Links | str | None = None
    groups: dict[str, _Links] | None = None
    min_toll: float | None = None
    max_toll: float | None = None
    step: float | None = Field(default=None, ge=0)
    per_length: bool | None = None
    booths: int | None = Field(default=None, ge=0)
    objective: str | None = None
    limits: list[str] | None = None
    routing: str | None = None


class _Scenario(Section):
    format: Literal[1] = 1
    name: str | None = None
    network: str
    demand: str | None = None
    parameters: dict[str, Any] = Field(default_factory=dict)
    demand_factor: float = Field(default=1.0, gt=0)
    toll_weight: float | None = Field(default=None, ge=0)
    distance_weight: float | None = Field(default=None, ge=0)
    elastic: _Elastic | None = None
    classes: list[_Class] = Field(default_factory=list)
    pricing: _Pricing | None = None
    objectives: list[str] | None = None


def read_scenario(path: Path, overrides: Mapping[str, Any]) -> Instance:
    """The instance that a scenario file describes. Its paths are relative to the file."""
    scenario, folder = read_toml(path, _Scenario, overrides), path.parent
    if scenario.network.lower().endswith(".toml"):
        raise InputError(f"{path}: network must name a network, not another scenario")
    named = is_named(scenario.network) and not (folder / scenario.network).exists()
    first = scenario.demand or next((c.demand for c in scenario.classes if c.demand), None)
    own_demand = scenario.demand or (scenario.classes and all(c.demand for c in scenario.classes))
    base = load(
        scenario.network if named else folder / scenario.network,
        demand=folder / first if own_demand and first else None,
        toll_weight=scenario.toll_weight,
        distance_weight=scenario.distance_weight,
        parameters=scenario.parameters,
    )
    classes = [
        UserClass(
            users.name,
            _demand(base, users, scenario, folder),
            users.value_of_time,
            users.pce,
        )
        for users in scenario.classes
        or [_Class(name="all", value_of_time=base.classes[0].value_of_time)]
    ]
    defaults = (
        base.defaults if scenario.pricing is None else _defaults(scenario.pricing, base, folder)
    )
    if scenario.objectives:
        defaults = {**defaults, "pareto": {"objectives": scenario.objectives}}
    return base.replace(demand=classes, name=scenario.name or path.stem, defaults=defaults)


def _demand(base: Instance, users: _Class, scenario: _Scenario, folder: Path) -> Demand:
    demand = read_demand(folder / users.demand) if users.demand else base.classes[0].demand
    if elastic := users.elastic or scenario.elastic:
        demand = demand.elastic(elastic.function, elastic.sensitivity)
    return demand.scaled(users.share * scenario.demand_factor)


def _defaults(pricing: _Pricing, base: Instance, folder: Path) -> dict[str, Any]:
    defaults = pricing.model_dump(exclude_none=True)
    if isinstance(pricing.links, str):
        listed = read_candidates(folder / defaults.pop("links"), base.network)
        listed = {name: value for name, value in listed.items() if len(value)}
        if twice := listed.keys() & defaults.keys():
            raise InputError(f"{min(twice)} is given both in {pricing.links} and in the scenario")
        defaults |= listed
    return defaults
