"""Transit lines with the places of their stops, which can be joined to any road network."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.spatial import KDTree

from tollkit.core.arrays import Floats, construct
from tollkit.core.errors import InputError, number, warn, whole
from tollkit.instances.instance import Instance
from tollkit.instances.multimodal import MultimodalInstance
from tollkit.instances.transit import Access, Footpath, Line, Stop

_EARTH_KM = 6371.0088
# Kilometres an hour; and the length of a way through streets, over the straight line.
_SPEEDS, _WINDING = {"walk": 4.8, "bike": 15.0}, 1.3


def in_space(degrees: Floats) -> Floats:
    """Longitudes and latitudes as points in kilometres, whose distances hold within a region."""
    east, north = np.radians(degrees).T
    return _EARTH_KM * np.column_stack(
        [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    )


@dataclass(frozen=True)
class Feed:
    """What `read_gtfs` gives.

    Attributes
    ----------
    lines
        Each runs one way, and has its ``route``.
    places
        The longitude and latitude of each stop. A station stands for all its platforms.
    """

    lines: tuple[Line, ...]
    places: Mapping[int | str, tuple[float, float]]

    def __repr__(self) -> str:
        return f"Feed({len(self.lines):,} lines, {len(self.places):,} stops)"

    @property
    def vehicle_hours(self) -> float:
        """Those run in an hour of the period, with today's frequencies."""
        return sum(line.frequencies[0] * sum(line.run_times) for line in self.lines) / 60

    def join(
        self,
        road: Instance,
        *,
        walk_km: float = 1.0,
        bike_km: float = 0.0,
        transfer_km: float = 0.3,
        nearest: int = 12,
        **parts: object,
    ) -> MultimodalInstance:
        """The instance of these lines and `road`, whose nodes have longitudes and latitudes.

        Parameters
        ----------
        road
            As for a `MultimodalInstance`.
        walk_km, bike_km, nearest
            A zone reaches the nearest stop of each line within so far in a straight line, and of
            those stops at most the `nearest`.
        transfer_km
            Stops this near each other get a footpath.
        **parts
            Other arguments of a `MultimodalInstance`, such as ``sites`` and ``behaviour``.
        """
        if odd := parts.keys() & {"stops", "lines", "access", "footpaths"}:
            raise InputError(
                f"the feed gives the {min(odd)}; change them in the instance that it makes"
            )
        network, pairs, ids = road.network, road.pairs, list(self.places)
        zones = np.union1d(pairs.origin, pairs.destination)
        if network.xy is None or not (np.abs(network.xy[zones]) <= (180, 90)).all():
            raise InputError(f"{road.name}: a feed needs the longitude and latitude of every zone")
        stops, centres = in_space(np.array(list(self.places.values()))), in_space(network.xy[zones])
        tree, names = KDTree(stops), network.node_ids[zones].tolist()
        reach: dict[Literal["walk", "bike"], float]
        reach = {"walk": number("walk_km", walk_km), "bike": number("bike_km", bike_km)}
        served: dict[int | str, set[int]] = {stop: set() for stop in ids}
        for k, line in enumerate(self.lines):
            for stop in line.stops:
                served[stop].add(k)
        access, most = list[Access](), whole("nearest", nearest, least=1)
        for mode in filter(reach.__getitem__, reach):
            for zone, centre, near in zip(
                names, centres, tree.query_ball_point(centres, reach[mode]), strict=True
            ):
                known, first = set[int](), len(access)
                for km, k in sorted(
                    zip(np.linalg.norm(stops[near] - centre, axis=1).tolist(), near, strict=True)
                ):
                    if served[ids[k]] - known and len(access) - first < most:
                        known |= served[ids[k]]
                        access.append(
                            Access(zone=zone, stop=ids[k], mode=mode, minutes=_minutes(km, mode))
                        )
        if not access:
            raise InputError(
                f"no zone of {road.name} is within reach of a stop; the nearest is "
                f"{tree.query(centres)[0].min():,.1f} km away. Is x its longitude?"
            )
        if unserved := len(zones) - len({row.zone for row in access}):
            warn(
                f"{unserved} of the {len(zones)} zones have no stop in reach, so their trips drive"
            )
        footpaths = [
            Footpath(
                stop=ids[i],
                other=ids[j],
                minutes=_minutes(float(np.linalg.norm(stops[i] - stops[j])), "walk"),
            )
            for i, j in sorted(tree.query_pairs(number("transfer_km", transfer_km)))
        ]
        own = {"stops": [Stop(id=stop) for stop in ids], "lines": self.lines, "access": access}
        return construct(MultimodalInstance, {"road": road, **own, "footpaths": footpaths, **parts})


def _minutes(km: float, mode: str) -> float:
    return 60 * _WINDING * km / _SPEEDS[mode]
