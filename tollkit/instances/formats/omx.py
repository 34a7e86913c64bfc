"""Open Matrix files. Rows and columns are known by the file's lookup of zone ids alone."""

from __future__ import annotations

import io
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from tollkit.core.arrays import Floats, Ints, id_column, join_ids, positions, repeats
from tollkit.core.errors import InputError, Problems, Source, unknown
from tollkit.core.sizes import require_size
from tollkit.instances.demand import Demand
from tollkit.instances.formats.assembly import salvage

if TYPE_CHECKING:
    import h5py

_ROWS_AT_ONCE = 256


def read_omx(name: str, problems: Problems) -> Demand:
    """The demand in ``FILE.omx``, or in ``FILE.omx#MATRIX#LOOKUP`` where it has several."""
    import h5py

    cut = name.lower().rindex(".omx") + len(".omx")
    path, (matrix, lookup, *_) = name[:cut], [*name[cut:].split("#")[1:], "", ""]
    try:
        with h5py.File(path, "r") as file:
            data = _choose(file.get("data", {}), "matrix", matrix, path, "#NAME")
            if data.ndim != 2 or data.shape[0] != data.shape[1]:
                raise InputError(
                    f"{path}: the matrix has the shape {data.shape}, and is not square"
                )
            require_size(path, "zones", len(data))
            ids = _choose(
                file.get("lookup", {}), "lookup of zone ids", lookup, path, "#MATRIX#NAME"
            )
            if ids.shape != (len(data),):
                raise InputError(f"{path}: the lookup does not have one id for each row")
            zones = id_column("zones", (ids.asstr() if ids.dtype.kind in "SO" else ids)[:])
            parts = [_entries(data, first) for first in range(0, len(data), _ROWS_AT_ONCE)]
            start, end, trips = map(np.concatenate, zip(*parts, strict=True))
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, AttributeError) as error:
        raise InputError(f"{path}: cannot be read as an OMX file: {error}") from None
    if repeats(zones).any():
        raise InputError(f"{path}: zone {zones[repeats(zones)][0]} is twice in the lookup")
    return salvage([zones[start], zones[end]], trips, Source(path, start + 1), problems)


def _choose(
    group: Mapping[str, h5py.Dataset], kind: str, name: str, path: str, form: str
) -> h5py.Dataset:
    if name and name not in group:
        raise InputError(f"{path}: {unknown(kind, name, group)}")
    if not name and len(group) != 1:
        choice = f"more than one {kind} ({', '.join(group)}); name one as {path}{form}"
        raise InputError(f"{path}: has {choice if len(group) else f'no {kind}'}")
    return group[name or next(iter(group))]


def _entries(data: h5py.Dataset, first: int) -> tuple[Ints, Ints, Floats]:
    block = np.asarray(data[first : first + _ROWS_AT_ONCE], dtype=np.float64)
    start, end = np.nonzero(block)
    return start + first, end, block[start, end]


def omx_file(demand: Demand) -> bytes:
    import h5py

    zones, stream = np.unique(join_ids(demand.origins, demand.destinations)), io.BytesIO()
    require_size("the demand", "zones", len(zones))
    matrix = np.zeros((len(zones), len(zones)))
    matrix[positions(zones, demand.origins), positions(zones, demand.destinations)] = demand.trips
    with h5py.File(stream, "w") as file:
        file.attrs.update(OMX_VERSION=np.bytes_("0.2"), SHAPE=np.array(matrix.shape, np.int32))
        file.create_dataset("data/demand", data=matrix, compression="gzip")
        text = zones.dtype.kind == "U"
        file["lookup/zone"] = np.char.encode(zones.astype(np.str_), "utf-8") if text else zones
    return stream.getvalue()
