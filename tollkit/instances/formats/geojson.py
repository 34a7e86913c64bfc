"""Links as GeoJSON lines, and areas from GeoJSON polygons."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from tollkit.core.arrays import Column
from tollkit.core.errors import InputError, warn
from tollkit.core.text import PathLike, read_text
from tollkit.instances.network import Network

#: Each polygon's rings: its outline, and then its holes. A ring is a list of (x, y).
Polygons: TypeAlias = list[list[list[list[float]]]]


def read_polygons(path: PathLike) -> Polygons:
    """The polygons in a GeoJSON file. Raises `InputError` if it holds anything else, or none."""
    text = read_text(path)
    try:
        return polygons_of(json.loads(text))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: is not JSON: {error.msg}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def polygons_of(shape: object) -> Polygons:
    """The polygons of a GeoJSON geometry, feature or collection."""
    if not (found := list(_polygons(shape))):
        raise InputError("there is no polygon")
    return found


def _polygons(shape: object) -> Iterator[list[list[list[float]]]]:
    if not isinstance(shape, Mapping):
        raise InputError(f"expected a GeoJSON object with a polygon, not {shape!r:.40}")
    kind, inner = shape.get("type"), shape.get("features", shape.get("geometries"))
    if kind == "Feature":
        yield from _polygons(shape.get("geometry"))
    elif kind in ("FeatureCollection", "GeometryCollection") and isinstance(inner, list):
        yield from (polygon for part in inner for polygon in _polygons(part))
    elif kind in ("Polygon", "MultiPolygon"):
        given = shape.get("coordinates")
        try:
            polygons = [given] if kind == "Polygon" else list(given or ())
            yield from ([_ring(ring) for ring in polygon] for polygon in polygons if polygon)
        except (TypeError, ValueError, IndexError):
            raise InputError("each ring of a polygon needs three or more points (x, y)") from None
    else:
        raise InputError(f"a {kind} encloses no area; give a Polygon or a MultiPolygon")


def _ring(given: ArrayLike) -> list[list[float]]:
    points = np.asarray(given, dtype=np.float64)[:, [0, 1]]
    if len(np.unique(points, axis=0)) < 3 or not np.isfinite(points).all():
        raise ValueError
    return list(points.tolist())


def geojson_file(network: Network, columns: Mapping[str, Column]) -> bytes:
    """A feature for each link, with its `columns`. One with an unplaced end has no geometry."""
    if network.xy is None:
        raise InputError("GeoJSON needs the nodes' coordinates, and this network has none")
    if (np.abs(network.xy) > (180, 90)).any():
        message = "the coordinates are not longitude and latitude; tell your GIS their system"
        warn(message)
    lines, features = np.stack([network.xy[network.tail], network.xy[network.head]], axis=1), []
    for line, *row in zip(lines, *(values.tolist() for values in columns.values()), strict=True):
        shape = {"type": "LineString", "coordinates": line.tolist()}
        values = [None if isinstance(v, float) and not np.isfinite(v) else v for v in row]
        geometry = shape if np.isfinite(line).all() else None
        properties = dict(zip(columns, values, strict=True))
        features.append({"type": "Feature", "geometry": geometry, "properties": properties})
    return json.dumps({"type": "FeatureCollection", "features": features}).encode()
