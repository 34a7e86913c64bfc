"""Links as GeoJSON lines."""

from __future__ import annotations

import json
import warnings
from collections.abc import Mapping

import numpy as np

from tollkit.core.arrays import Column
from tollkit.core.errors import InputError, InputWarning
from tollkit.instances.network import Network


def geojson_file(network: Network, columns: Mapping[str, Column]) -> bytes:
    """A feature for each link, with its `columns`. One with an unplaced end has no geometry."""
    if network.xy is None:
        raise InputError("GeoJSON needs the nodes' coordinates, and this network has none")
    if (np.abs(network.xy) > (180, 90)).any():
        message = "the coordinates are not longitude and latitude; tell your GIS their system"
        warnings.warn(message, InputWarning, stacklevel=2)
    lines, features = np.stack([network.xy[network.tail], network.xy[network.head]], axis=1), []
    for line, *row in zip(lines, *(values.tolist() for values in columns.values()), strict=True):
        shape = {"type": "LineString", "coordinates": line.tolist()}
        values = [None if isinstance(v, float) and not np.isfinite(v) else v for v in row]
        geometry = shape if np.isfinite(line).all() else None
        properties = dict(zip(columns, values, strict=True))
        features.append({"type": "Feature", "geometry": geometry, "properties": properties})
    return json.dumps({"type": "FeatureCollection", "features": features}).encode()
