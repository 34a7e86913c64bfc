"""Figures about a network that show whether it was read as it was meant."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tollkit.core.arrays import Floats, Mask
from tollkit.instances.formats.units import METRES, Units
from tollkit.instances.graph import adjacency, strong_parts
from tollkit.instances.network import Network

#: Outside these, a speed in km/h or a capacity in vehicles an hour is seldom a road's.
SPEEDS, CAPACITIES = (5.0, 150.0), (100.0, 25_000.0)
# With no units, a speed is odd if it is this many times the median, or that much less.
_SPREAD = 10.0


class Survey(NamedTuple):
    """What each node and link is like.

    Attributes
    ----------
    core : (nodes,)
        The largest part in which every node has a route to every other.
    speed : (links,)
        At free flow, and NaN where the link is closed or lacks a length or a time.
    in_kmh
        Whether speeds are in km/h, and not just in units of length for one of time.
    capacity : (links,)
        NaN where the link is closed, is a centroid's connector, or has a constant time.
    """

    parts: int
    core: Mask
    speed: Floats
    in_kmh: bool
    odd_speed: Mask
    capacity: Floats
    odd_capacity: Mask


def survey(network: Network, units: Units) -> Survey:
    time = network.free_flow_time
    length = network.attributes.get("length", np.zeros(network.n_links))
    road = network.open & network.through[network.tail] & network.through[network.head]
    road = road if road.any() else network.open
    speed = np.divide(length, time, out=np.full(len(time), np.nan), where=road & (time > 0))
    speed[length == 0] = np.nan
    if units.length:
        speed *= 60 * METRES[units.length.unit] / 1000
    middle = np.nanmedian(speed) if np.isfinite(speed).any() else np.nan
    slow, fast = SPEEDS if units.length else (middle / _SPREAD, middle * _SPREAD)
    loaded = network.time(network.capacity) > network.time(0 * network.capacity)
    capacity = np.where(road & loaded, network.capacity, np.nan)
    graph = adjacency(network.tail[network.open], network.head[network.open], network.n_nodes)
    return Survey(
        *strong_parts(graph),
        speed,
        units.length is not None,
        (speed < 0.999 * slow) | (speed > 1.001 * fast),
        capacity,
        (capacity < CAPACITIES[0]) | (capacity > CAPACITIES[1]),
    )
