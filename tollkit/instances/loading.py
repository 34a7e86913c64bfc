"""Finding the instance that a name or a path stands for."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from tollkit.core.errors import InputError, Problems, unknown
from tollkit.core.text import PathLike
from tollkit.instances.demand import Demand
from tollkit.instances.formats import reading
from tollkit.instances.formats.tntp import tntp_instance
from tollkit.instances.instance import Instance
from tollkit.instances.library import catalog, classics, dynamic_classics, region
from tollkit.instances.library.generator import city

BUILT_INS: dict[str, Callable[..., Any]] = {
    "pigou": classics.pigou,
    "braess": classics.braess,
    "nine-node": classics.nine_node,
    "nine-node-elastic": classics.nine_node_elastic,
    "four-node": classics.four_node,
    "five-node": classics.five_node,
    "bottleneck": dynamic_classics.bottleneck,
    "grid-symmetric": dynamic_classics.grid_symmetric,
    "grid-tolled": dynamic_classics.grid_tolled,
    "city": city,
    "region": region.region,
    "region-small": region.region_small,
}

from tollkit.instances.dynamic import DynamicInstance
from tollkit.instances.multimodal import MultimodalInstance

AnyInstance = Instance | DynamicInstance | MultimodalInstance
_FACTOR = "demand_factor"


def load(
    source: PathLike,
    *,
    demand: PathLike | None = None,
    toll_weight: float | None = None,
    distance_weight: float | None = None,
    parameters: Mapping[str, Any] | None = None,
) -> Any:
    """An instance, from a name or from files.

    Parameters
    ----------
    source
        A built-in's name, a downloaded public network's name, a TNTP net file, a folder of
        TNTP, GMNS or plain tables, an xlsx workbook, or a scenario TOML file.
    demand
        A file of trips, in place of the one that lies beside the network.
    toll_weight, distance_weight
        Time units for one unit of the network's own tolls and lengths.
    parameters
        Changes to a built-in's parameters, or to a scenario's values by dotted key. Every
        instance takes ``demand_factor``.
    """
    changes = dict(parameters or {})
    weights = {"toll_weight": toll_weight, "distance_weight": distance_weight}
    weights = {name: weight for name, weight in weights.items() if weight is not None}
    if str(source).lower().endswith(".toml"):
        from tollkit.instances.formats.scenario import read_scenario

        trips = {} if demand is None else {"demand": str(Path(demand).absolute())}
        return read_scenario(Path(source), changes | weights | trips)
    factor = changes.pop(_FACTOR, None)
    if isinstance(source, str) and source in BUILT_INS:
        instance = _built_in(source, changes, demand)
    elif changes:
        raise unknown(f"parameter of {source}:", min(changes), [_FACTOR])
    else:
        instance = _read(source, demand)
    instance = instance if factor is None else instance.scaled(factor)
    if weights and not isinstance(instance, Instance):
        raise InputError(f"{min(weights)} applies only to static instances")
    return instance.replace(**weights) if weights else instance


def is_named(name: str) -> bool:
    """Whether `name` is a built-in's or a public network's."""
    return name in BUILT_INS or catalog.official_name(name) is not None


def read_demand(path: PathLike) -> Demand:
    """The trips in a file."""
    problems = Problems()
    demand = reading.read_demand(path, problems)
    problems.check()
    return demand


def _read(source: PathLike, demand: PathLike | None) -> Instance:
    path = Path(source)
    holds_tntp = path.is_dir() and any(file.suffix == ".tntp" for file in path.iterdir())
    found = None if holds_tntp else reading.read_files(path, demand)
    return found or tntp_instance(_net_file(source), demand, None, reading.read_demand)


def built_in_parameters(name: str) -> dict[str, Any]:
    """A built-in's parameters, with their defaults."""
    return {key: p.default for key, p in inspect.signature(BUILT_INS[name]).parameters.items()}


def describe_built_ins() -> dict[str, dict[str, Any]]:
    """Each built-in's summary and parameters."""
    return {
        name: {"summary": str(make.__doc__).split("\n")[0], "parameters": built_in_parameters(name)}
        for name, make in BUILT_INS.items()
    }


def _built_in(name: str, changes: dict[str, Any], demand: PathLike | None) -> Any:
    known = built_in_parameters(name)
    for key in changes.keys() - known.keys():
        raise unknown(f"parameter of {name}:", key, [*known, _FACTOR])
    instance = BUILT_INS[name](**changes)
    return instance if demand is None else instance.replace(demand=read_demand(demand))


def _net_file(source: PathLike) -> Path:
    path = Path(source)
    if path.is_dir():
        found = [
            f for f in sorted(path.iterdir()) if f.suffix == ".tntp" and catalog.is_net_file(f.name)
        ]
        if len(found) == 1:
            return found[0]
        if found or not catalog.official_name(str(source)):
            hint = "name the one to read" if found else "nor does it hold a links.csv or a link.csv"
            raise InputError(f"{path}: holds {len(found)} TNTP net files; {hint}")
    elif path.exists():
        return path
    if name := catalog.official_name(str(source)):
        return catalog.net_file(name)
    if path.suffix or len(path.parts) > 1:
        raise InputError(f"{path}: no such file or folder")
    raise unknown("instance", str(source), [*BUILT_INS, *catalog.PUBLIC_NETWORKS])
