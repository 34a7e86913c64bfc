"""Finding the instance that a name or a path stands for."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, TypedDict, Unpack, overload

from tollkit.core.errors import InputError, Problems, returned, unknown
from tollkit.core.text import PathLike
from tollkit.instances.demand import Demand
from tollkit.instances.dynamic import DynamicInstance
from tollkit.instances.formats import reading
from tollkit.instances.formats.file_format import formats
from tollkit.instances.instance import Instance
from tollkit.instances.library import catalog, classics, dynamic_classics, region
from tollkit.instances.library.generator import city

if TYPE_CHECKING:
    from tollkit.instances.multimodal import MultimodalInstance

#: Text at run time, so that a static run need not import Pydantic for the multimodal records.
AnyInstance: TypeAlias = "Instance | DynamicInstance | MultimodalInstance"

StaticName = Literal[
    "pigou", "braess", "nine-node", "nine-node-elastic", "four-node", "five-node", "city"
]
DynamicName = Literal["bottleneck", "grid-symmetric", "grid-tolled"]
MultimodalName = Literal["region", "region-small"]

BUILT_INS: dict[str, Callable[..., AnyInstance]] = {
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

_FACTOR = "demand_factor"


class Loading(TypedDict, total=False):
    """The keyword arguments of `load`."""

    demand: PathLike | None
    toll_weight: float | None
    distance_weight: float | None
    parameters: Mapping[str, object] | None


@overload
def load(source: StaticName, **loading: Unpack[Loading]) -> Instance: ...
@overload
def load(source: DynamicName, **loading: Unpack[Loading]) -> DynamicInstance: ...
@overload
def load(source: MultimodalName, **loading: Unpack[Loading]) -> MultimodalInstance: ...
@overload
def load(source: PathLike, **loading: Unpack[Loading]) -> AnyInstance: ...
def load(
    source: PathLike,
    *,
    demand: PathLike | None = None,
    toll_weight: float | None = None,
    distance_weight: float | None = None,
    parameters: Mapping[str, object] | None = None,
) -> AnyInstance:
    """An instance, from a name or from files. Raises `InputError`, with each fault and its place.

    Parameters
    ----------
    source
        A built-in's name, a downloaded public network's name, a TNTP net file, a folder of
        TNTP, GMNS or plain tables, an xlsx workbook, a scenario TOML file, or a path that a
        registered `FileFormat` recognises.
    demand
        A file of trips, in place of the one that lies beside the network.
    toll_weight, distance_weight
        Time units for one unit of the network's own tolls and lengths.
    parameters
        Changes to a built-in's parameters, or to a scenario's values by dotted key. Every
        instance takes ``demand_factor``.
    """
    changes: dict[str, Any] = dict(parameters or {})
    weights = {"toll_weight": toll_weight, "distance_weight": distance_weight}
    weights = {name: weight for name, weight in weights.items() if weight is not None}
    if str(source).lower().endswith(".toml"):
        from tollkit.instances.formats.scenario import read_scenario

        trips = {} if demand is None else {"demand": str(Path(demand).absolute())}
        return read_scenario(Path(source), changes | weights | trips, load, is_named)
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
    # A public network's name is no file, so it need not wait for the plug-ins.
    asked = formats() if path.exists() or not is_named(str(source)) else []
    chosen = next((known for known in asked if known.read and known.holds(path)), None)
    if chosen is None or chosen.read is None:
        # TNTP files have any ending, so they are what is left.
        return reading.read_net_file(_net_file(source), demand)
    if demand is None:
        return returned(f"{path}: format {chosen.name}", chosen.read(path), Instance)
    if chosen.read_with_demand:
        return chosen.read_with_demand(path, demand)
    return chosen.read(path).replace(demand=read_demand(demand))


def built_in_parameters(name: str) -> dict[str, object]:
    """A built-in's parameters, with their defaults."""
    return {key: p.default for key, p in inspect.signature(BUILT_INS[name]).parameters.items()}


def _built_in(name: str, changes: Mapping[str, object], demand: PathLike | None) -> AnyInstance:
    known = built_in_parameters(name)
    for key in changes.keys() - known.keys():
        raise unknown(f"parameter of {name}:", key, [*known, _FACTOR])
    instance = BUILT_INS[name](**changes)
    return instance if demand is None else instance.replace(demand=read_demand(demand))


def _net_file(source: PathLike) -> Path:
    path = Path(source)
    if path.is_dir():
        found = reading.net_files(path)
        if found or not catalog.official_name(str(source)):
            hint = "name the one to read" if found else "nor does it hold a links.csv or a link.csv"
            raise InputError(f"{path}: holds {len(found)} TNTP net files; {hint}")
    elif path.suffix.lower() in (".xls", ".ods") and path.is_file():
        raise InputError(f"{path}: is not a network that can be read; save it as xlsx or CSV")
    elif path.exists():
        return path
    if name := catalog.official_name(str(source)):
        return catalog.net_file(name)
    if path.suffix or len(path.parts) > 1:
        raise InputError(f"{path}: no such file or folder")
    raise unknown("instance", str(source), [*BUILT_INS, *catalog.PUBLIC_NETWORKS])
