"""Finding the instance that a name or a path stands for."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, Unpack, overload

from tollkit.core.display import counted
from tollkit.core.errors import InputError, Problems, returned, unknown
from tollkit.core.text import PathLike
from tollkit.instances.demand import Demand, UserClass
from tollkit.instances.dynamic import DynamicInstance
from tollkit.instances.formats import folders, reading
from tollkit.instances.formats.concluding import NoDemandError, concluded
from tollkit.instances.formats.file_format import formats
from tollkit.instances.formats.options import Options, Reading, ReadOptions, current, is_reading
from tollkit.instances.formats.route_tables import with_turn_rules
from tollkit.instances.formats.zoning import reachable, with_zones
from tollkit.instances.instance import Instance
from tollkit.instances.library import catalog, classics, dynamic_classics, region
from tollkit.instances.library.generator import city
from tollkit.instances.network import Network

if TYPE_CHECKING:
    from tollkit.instances.multimodal import MultimodalInstance

#: Text at run time, so that a static run need not import Pydantic for the multimodal records.
AnyInstance: TypeAlias = "Instance | DynamicInstance | MultimodalInstance"

StaticName = Literal[
    "pigou",
    "braess",
    "nine-node",
    "nine-node-elastic",
    "four-node",
    "five-node",
    "harker-friesz",
    "city",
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
    "harker-friesz": classics.harker_friesz,
    "bottleneck": dynamic_classics.bottleneck,
    "grid-symmetric": dynamic_classics.grid_symmetric,
    "grid-tolled": dynamic_classics.grid_tolled,
    "city": city,
    "region": region.region,
    "region-small": region.region_small,
}

_FACTOR = "demand_factor"
_OPTIONS = ReadOptions.__annotations__.keys()


class Loading(ReadOptions, total=False):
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
    **options: Unpack[ReadOptions],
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
    **options
        How to read the files, such as ``through_zones=False``; see `ReadOptions`.
    """
    # A format of the user's own may load a part of its instance.
    own = Reading(Options.of(options)) if options or not is_reading() else None
    given = {"demand": demand, "toll_weight": toll_weight, "distance_weight": distance_weight}
    return read(source, own, charging=True, turning=True, parameters=parameters, **given)


def load_network(source: PathLike, **options: Unpack[ReadOptions]) -> Network:
    """The network in files that need have no demand. Raises `InputError` as `load` does.

    Parameters
    ----------
    source, **options
        As for `load`.
    """
    own = Reading(Options.of(options), wants_demand=False)
    try:
        return read(source, own, charging=False).network
    except NoDemandError:
        assert own.roads is not None
        return own.roads.network


def split(loading: Loading) -> tuple[Reading, dict[str, Any]]:
    """A reading with the options among `loading`, and the other arguments of `read`."""
    others = {k: v for k, v in loading.items() if k in Loading.__annotations__.keys() - _OPTIONS}
    return Reading(Options.of({k: v for k, v in loading.items() if k not in others})), others


def read(
    source: PathLike,
    own: Reading | None,
    *,
    charging: bool = True,
    turning: bool = False,
    **given: Any,
) -> AnyInstance:
    """What `load` gives, in a reading that the caller can look at afterwards.

    Unless the network is for `charging`, its own tolls go unremarked. Turn rules are checked in
    any case, and are applied if it is for `turning`.
    """

    def whole() -> AnyInstance:
        found = _load(source, **given)
        if own is None or not isinstance(found, Instance):
            return found
        if (ruled := with_turn_rules(found)) is not found and not turning:
            own.warn(f"{found.name}: its turn rules are sound, but are not shown or written here")
        return ruled if turning else found

    instance = concluded(whole, own)
    tolled = instance.network.attributes.get("toll", ())
    if own and charging and any(tolled) and not own.weighs_tolls:
        links = counted(sum(map(bool, tolled)), "link")
        own.warn(
            f"{instance.name}: the tolls on {links} are not charged; give "
            "--toll-weight, the time that one unit of them is worth, or 0 to leave them out"
        )
    return instance


def _load(
    source: PathLike,
    *,
    demand: PathLike | None = None,
    toll_weight: float | None = None,
    distance_weight: float | None = None,
    parameters: Mapping[str, object] | None = None,
) -> AnyInstance:
    current().weighs_tolls |= toll_weight is not None
    changes: dict[str, Any] = dict(parameters or {})
    weights = {"toll_weight": toll_weight, "distance_weight": distance_weight}
    weights = {name: weight for name, weight in weights.items() if weight is not None}
    if str(source).lower().endswith(".toml"):
        from tollkit.instances.formats.scenario import read_scenario

        trips = {} if demand is None else {"demand": str(Path(demand).absolute())}
        return read_scenario(Path(source), changes | weights | trips, _load, is_named)
    factor = changes.pop(_FACTOR, None)
    if isinstance(source, str) and source in BUILT_INS:
        instance = _built_in(source, changes, demand)
    elif changes:
        raise unknown(f"parameter of {source}:", min(changes), [_FACTOR])
    else:
        instance = _read(source, demand)
        current().weighs_tolls |= bool(instance.toll_weight)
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
    if demand is not None and chosen.read_with_demand:
        return _as_asked(chosen.read_with_demand(path, demand), None)
    return _as_asked(returned(f"{path}: format {chosen.name}", chosen.read(path), Instance), demand)


def _as_asked(instance: Instance, demand: PathLike | None) -> Instance:
    """With the trips of another file, and with the options that its reader may not have known."""
    own = current()
    if demand is None and own.options.given().keys() <= own.honoured | {"fill", "columns"}:
        return instance
    classes = instance.classes if demand is None else [UserClass("all", read_demand(demand))]
    network = with_zones(instance.network, classes, own.roads)
    return instance.replace(network=network, demand=reachable(network, classes))


def built_in_parameters(name: str) -> dict[str, object]:
    """A built-in's parameters, with their defaults."""
    return {key: p.default for key, p in inspect.signature(BUILT_INS[name]).parameters.items()}


def _built_in(name: str, changes: Mapping[str, object], demand: PathLike | None) -> AnyInstance:
    known = built_in_parameters(name)
    for key in changes.keys() - known.keys():
        raise unknown(f"parameter of {name}:", key, [*known, _FACTOR])
    instance = BUILT_INS[name](**changes)
    current().weighs_tolls = True
    if isinstance(instance, Instance):
        return _as_asked(instance, demand)
    return instance if demand is None else instance.replace(demand=read_demand(demand))


def _net_file(source: PathLike) -> Path:
    path = Path(source)
    if path.is_dir():
        found = folders.net_files(path)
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
