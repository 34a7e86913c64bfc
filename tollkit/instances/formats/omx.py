"""Open Matrix files. Rows and columns are known by the file's lookup of zone ids alone."""

from __future__ import annotations

import io
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from tollkit.core.arrays import Floats, Ids, Ints, id_column, join_ids, positions, repeats
from tollkit.core.errors import InputError, Problems, Source, unknown
from tollkit.core.sizes import require_size
from tollkit.core.text import note_read
from tollkit.instances.demand import Demand
from tollkit.instances.formats.assembly import salvage
from tollkit.instances.formats.columns import DEMAND
from tollkit.instances.formats.filling import filling_number, fillings
from tollkit.instances.formats.options import current

if TYPE_CHECKING:
    import h5py

_ROWS_AT_ONCE = 256


def read_omx(name: str, problems: Problems) -> Demand:
    """The demand in ``FILE.omx``, or in ``FILE.omx#MATRIX#LOOKUP`` where it has several.

    A further ``#LOOKUP`` is that of the columns.
    """
    import h5py

    cut = name.lower().rindex(".omx") + len(".omx")
    path, (matrix, rows, columns, *_) = name[:cut], [*name[cut:].split("#")[1:], "", "", ""]
    note_read(path)
    try:
        with h5py.File(path, "r") as file:
            data = _choose(file.get("data", {}), "matrix", matrix, path, "#NAME")
            if data.ndim != 2:
                raise InputError(f"{path}: the matrix has the shape {data.shape}, and is not flat")
            require_size(path, "zones", max(data.shape))
            square = data.shape[0] == data.shape[1]
            names = rows, columns or rows * square
            zones = [_zones(file.get("lookup", {}), names[k], data, k, path) for k in (0, 1)]
            parts = [_entries(data, first) for first in range(0, len(data), _ROWS_AT_ONCE)]
            start, end, trips = map(np.concatenate, zip(*parts, strict=True))
            trips = _without_missing(trips, data, path, problems)
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, AttributeError) as error:
        raise InputError(f"{path}: cannot be read as an OMX file: {error}") from None
    return salvage([zones[0][start], zones[1][end]], trips, Source(path, start + 1), problems)


def _zones(
    lookups: Mapping[str, h5py.Dataset], name: str, data: h5py.Dataset, axis: int, path: str
) -> Ids:
    """The ids along one side of the matrix. A lookup's attribute DIM may say which it is for."""
    size = (data.shape[axis],)
    fitting = {
        key: ids
        for key, ids in lookups.items()
        if ids.shape == size and np.ravel(ids.attrs.get("DIM", axis))[0] == axis
    }
    offered = lookups if name or not fitting else fitting
    ids = _choose(offered, "lookup of zone ids", name, path, "#MATRIX#NAME")
    if ids.shape != size:
        shape = "" if data.shape[0] == data.shape[1] else "the matrix is not square, and "
        side = ("row", "column")[axis]
        raise InputError(f"{path}: {shape}the lookup does not have one id for each {side}")
    zones = id_column("zones", (ids.asstr("utf-8") if ids.dtype.kind in "SO" else ids)[:])
    if repeats(zones).any():
        raise InputError(f"{path}: zone {zones[repeats(zones)][0]} is twice in the lookup")
    return zones


def _without_missing(trips: Floats, data: h5py.Dataset, path: str, problems: Problems) -> Floats:
    """The matrix's attribute NA is the number that stands for no value."""
    missing, given = np.zeros(len(trips), dtype=bool), fillings(DEMAND, "demand")
    if "NA" in data.attrs:
        marker = float(np.ravel(data.attrs["NA"])[0])
        marker = float(data.dtype.type(marker)) if data.dtype.kind == "f" else marker
        missing = np.isnan(trips) if np.isnan(marker) else trips == marker
        if missing.any() and not given:
            taken = f"{missing.sum():,} cells hold the missing value {marker:g}, taken as no trips"
            current().warn(f"{path}: {taken}; to say so or otherwise, give --fill demand=VALUE")
    if given:
        return np.where(missing | np.isnan(trips), filling_number("demand", given[""]), trips)
    if (np.isnan(trips) & ~missing).any():
        problems.add(f"{path}: has cells that are NaN; for those, give --fill demand=0")
    return np.where(missing, 0.0, trips)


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
    zones = np.unique(join_ids(demand.origins, demand.destinations))
    require_size("the demand", "zones", len(zones))
    matrix = np.zeros((len(zones), len(zones)))
    matrix[positions(zones, demand.origins), positions(zones, demand.destinations)] = demand.trips
    return omx_of(zones, {"demand": matrix}, "zone")


def omx_of(zones: Ids, matrices: Mapping[str, Floats], lookup: str) -> bytes:
    import h5py

    with h5py.File(stream := io.BytesIO(), "w") as file:
        file.attrs.update(OMX_VERSION=np.bytes_("0.2"), SHAPE=np.full(2, len(zones), np.int32))
        for name, matrix in matrices.items():
            file.create_dataset(f"data/{name.replace('/', '_')}", data=matrix, compression="gzip")
        text = zones.dtype.kind == "U"
        file[f"lookup/{lookup}"] = np.char.encode(zones.astype(np.str_), "utf-8") if text else zones
    return stream.getvalue()
