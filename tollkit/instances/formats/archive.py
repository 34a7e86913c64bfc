"""Versioned files of arrays with a JSON index, and instances in that form."""

from __future__ import annotations

import hashlib
import io
import json
import zipfile
import zlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tollkit.core.errors import InputError
from tollkit.instances.delay import BUILT_IN_DELAYS, DelayFunction
from tollkit.instances.demand import Demand, UserClass
from tollkit.instances.dynamic import SETTINGS, DynamicInstance
from tollkit.instances.instance import Instance
from tollkit.instances.network import Network

if TYPE_CHECKING:
    from tollkit.instances.multimodal import MultimodalInstance

Arrays: TypeAlias = Mapping[str, NDArray[Any]]

_INDEX = "index"
_NETWORK = (
    "node_ids",
    "link_ids",
    "tail",
    "head",
    "free_flow_time",
    "capacity",
    "delay_index",
    "through",
)
_DEMAND = ("origins", "destinations", "trips", "sensitivity")


def pack(index: Mapping[str, object], arrays: Arrays) -> bytes:
    """An ``.npz`` file of `arrays` and an `index`, which states its ``format``."""
    text = np.frombuffer(json.dumps(index, default=_listed).encode(), dtype=np.uint8)
    file = io.BytesIO()
    # NumPy's own writer has no setting for fast compression.
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, array in {_INDEX: text, **arrays}.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
    return file.getvalue()


def unpack(path: Path, version: int, *, arrays: bool = True) -> tuple[dict[str, Any], Arrays]:
    """The index and, if asked, the `arrays` of a file of format `version` that `pack` wrote."""
    try:
        with path.open("rb") as opened, np.load(opened, allow_pickle=False) as file:
            index = json.loads(file[_INDEX].tobytes())
            found = index["format"]
            content = {name: file[name] for name in file if name != _INDEX} if arrays else {}
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None
    except (ValueError, KeyError, TypeError, EOFError, MemoryError, zipfile.BadZipFile, zlib.error):
        raise InputError(f"{path}: is damaged, or was not written by tollkit") from None
    if found != version:
        raise InputError(
            f"{path}: has format {found}, and this tollkit reads {version}; upgrade it"
        )
    return index, content


def section(arrays: Arrays, name: str) -> Arrays:
    """The arrays under ``name/``, without that prefix."""
    start = f"{name}/"
    return {key.removeprefix(start): a for key, a in arrays.items() if key.startswith(start)}


def instance_to_record(
    instance: Instance | DynamicInstance | MultimodalInstance,
) -> tuple[dict[str, object], Arrays]:
    if isinstance(instance, Instance):
        return _static_record(instance)
    if not isinstance(instance, DynamicInstance):
        from tollkit.instances.multimodal import PARTS

        record, arrays = _static_record(instance.road)
        parts = {name: [row._record() for row in getattr(instance, name)] for name in PARTS}
        parts = {name: rows for name, rows in parts.items() if rows or name != "footpaths"}
        record |= {"name": instance.name, "defaults": dict(instance.defaults)}
        behaviour = instance.behaviour._record()
        return record | {"multimodal": {**parts, "behaviour": behaviour}}, arrays
    record, arrays = _static_record(instance.static)
    own = {name: getattr(instance, name) for name in (*SETTINGS, "paths") if name not in record}
    if instance.queue_steps is None:
        # Checksums that were stored before there was such a setting still hold.
        del own["queue_steps"]
    preferences = {f"preference/{name}": values for name, values in instance.preferences.items()}
    return record | {"defaults": dict(instance.defaults), "dynamic": own}, {**arrays, **preferences}


def instance_from_record(
    record: Mapping[str, Any], arrays: Arrays, delays: Iterable[DelayFunction] = ()
) -> Instance | DynamicInstance | MultimodalInstance:
    static = _static_instance(record, arrays, delays)
    if "multimodal" in record:
        from tollkit.instances.multimodal import MultimodalInstance

        return MultimodalInstance(
            static.replace(defaults=None), **record["multimodal"], defaults=static.defaults
        )
    if "dynamic" not in record:
        return static
    own = {**record["dynamic"], **section(arrays, "preference")}
    own |= {"name": static.name, "defaults": static.defaults}
    own["paths"] = own["paths"] and [
        static.network.link_ids[path].tolist() for path in own["paths"]
    ]
    return DynamicInstance(static.network, static.classes[0].demand, **own)


def _static_record(instance: Instance) -> tuple[dict[str, object], Arrays]:
    network = instance.network
    arrays = {name: getattr(network, name) for name in _NETWORK}
    arrays |= {f"attribute/{name}": values for name, values in network.attributes.items()}
    if network.xy is not None:
        arrays["xy"] = network.xy
    for k, users in enumerate(instance.classes):
        arrays |= {f"class/{k}/{name}": getattr(users.demand, name) for name in _DEMAND}
    record = {
        **{name: getattr(instance, name) for name in ("name", "toll_weight", "distance_weight")},
        "defaults": {k: v for k, v in instance.defaults.items() if not hasattr(v, "per_link")},
        "delays": [delay.name for delay in network.delays],
        "classes": [[c.name, c.demand.function, c.value_of_time, c.pce] for c in instance.classes],
    }
    if instance._barred.any():
        arrays["barred"] = instance._barred
    return record, arrays


def _static_instance(
    record: Mapping[str, Any], arrays: Arrays, delays: Iterable[DelayFunction]
) -> Instance:
    known = BUILT_IN_DELAYS | {delay.name: delay for delay in delays}
    if missing := set(record["delays"]) - known.keys():
        raise InputError(
            f"the instance uses the delay function {min(missing)!r}, whose code is not stored; "
            "open it from Python, passing that function in `delays`"
        )
    nodes = arrays["node_ids"]
    network = Network(
        nodes[arrays["tail"]],
        nodes[arrays["head"]],
        arrays["free_flow_time"],
        arrays["capacity"],
        link_ids=arrays["link_ids"],
        delay=[known[record["delays"][i]] for i in arrays["delay_index"]],
        attributes=section(arrays, "attribute"),
        nodes=nodes,
        no_through=nodes[~arrays["through"]],
        coordinates=dict(zip(nodes.tolist(), arrays["xy"], strict=True))
        if "xy" in arrays
        else None,
    )
    classes = []
    for k, (name, function, value_of_time, pce) in enumerate(record["classes"]):
        origins, destinations, trips, given = (arrays[f"class/{k}/{part}"] for part in _DEMAND)
        sensitivity = None if function == "fixed" else given
        demand = Demand(origins, destinations, trips, function=function, sensitivity=sensitivity)
        barred = arrays["link_ids"][arrays["barred"][k]].tolist() if "barred" in arrays else ()
        classes.append(UserClass(name, demand, value_of_time, pce, barred))
    kept = ("name", "toll_weight", "distance_weight", "defaults")
    return Instance(network, classes, **{name: record[name] for name in kept})


def checksum(instance: Instance | DynamicInstance | MultimodalInstance) -> str:
    """SHA-256 of all the data that results depend on. Names and coordinates are not among them."""
    record, arrays = instance_to_record(instance)
    kept = {key: value for key, value in record.items() if key not in ("name", "defaults")}
    digest = hashlib.sha256(json.dumps(kept, sort_keys=True, default=_listed).encode())
    for name in sorted(arrays.keys() - {"xy"}):
        array = arrays[name]
        digest.update(name.encode() + array.astype(array.dtype.newbyteorder("<")).tobytes())
    return digest.hexdigest()


def _listed(value: object) -> object:
    return dict(value) if isinstance(value, Mapping) else np.asarray(value).tolist()
