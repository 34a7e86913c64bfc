"""A seeded generator of synthetic city networks."""

from __future__ import annotations

import math

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial import KDTree

from tollkit.core.arrays import Floats, Ints
from tollkit.core.errors import number, whole
from tollkit.instances.demand import Demand
from tollkit.instances.instance import Instance
from tollkit.instances.network import Network

_BLOCK_KM = 0.6
# Speed (km/h) and capacity (vehicles an hour) of streets, arterials, motorways and connectors.
_STREET, _ARTERIAL, _MOTORWAY, _CONNECTOR = range(4)
_SPEED = np.array([30.0, 50.0, 85.0, 25.0])
_CAPACITY = np.array([600.0, 1600.0, 3600.0, 1e5])
# Every so many grid lines is an arterial, or a motorway.
_ARTERIAL_SPACING, _MOTORWAY_SPACING = 3, 12
_STREETS_MISSING = 0.25
# Trips become rarer with distance on this scale, so larger cities have no longer trips.
_TRIP_KM = 5.0


def city(
    junctions: int = 100,
    zones: int = 20,
    seed: int = 0,
    congestion: float = 0.4,
    destinations: int = 40,
) -> Instance:
    """A synthetic city of any size: streets, arterials and motorways round a busy centre.

    Times are in minutes, lengths and coordinates in kilometres, and flows in vehicles an hour.
    Returns the instance, or raises `InputError` for an argument out of range.

    Parameters
    ----------
    junctions
        Road nodes. There are about 3.5 links for each.
    zones
        No-through nodes where trips start and end, each joined to two junctions.
    seed
        The same arguments always give the same city.
    congestion
        The distance that all trips must cover, over the distance that all roads can carry.
    destinations
        The most zones that one zone sends trips to.
    """
    junctions, zones = whole("junctions", junctions, least=4), whole("zones", zones, least=2)
    rng = np.random.default_rng(whole("seed", seed))
    side = math.ceil(math.sqrt(junctions))
    cell = np.column_stack(np.divmod(np.arange(junctions), side))
    xy = _BLOCK_KM * (cell - cell.mean(axis=0) + rng.uniform(-0.25, 0.25, cell.shape))
    ends, kind = _roads(cell, side, rng)
    centres = xy[rng.choice(junctions, zones, replace=zones > junctions)]
    centres = centres + _BLOCK_KM * rng.uniform(-0.4, 0.4, centres.shape)
    nearest = KDTree(xy).query(centres, k=2)[1]
    connectors = np.column_stack([np.repeat(np.arange(zones), 2), zones + nearest.ravel()])
    ends = np.vstack([ends + zones, connectors])
    ends = np.vstack([ends, ends[:, ::-1]])
    kind = np.tile(np.append(kind, [_CONNECTOR] * 2 * zones), 2)
    xy = np.vstack([centres, xy])
    length = np.linalg.norm(xy[ends[:, 0]] - xy[ends[:, 1]], axis=1)
    capacity = _CAPACITY[kind] * np.tile(rng.uniform(0.8, 1.2, len(kind) // 2), 2)
    network = Network(
        ends[:, 0] + 1,
        ends[:, 1] + 1,
        60 * length / _SPEED[kind],
        capacity,
        attributes={"length": length, "b": 0.5 * (kind != _CONNECTOR), "link_type": kind},
        no_through=range(1, zones + 1),
        coordinates=dict(enumerate(xy, 1)),
    )
    road_space = (length * capacity)[kind != _CONNECTOR].sum()
    supply = road_space * number("congestion", congestion, above=True)
    demand = _gravity(centres, supply, whole("destinations", destinations, least=1), rng)
    return Instance(network, demand, name="city")


def _roads(cell: Ints, side: int, rng: np.random.Generator) -> tuple[Ints, Ints]:
    """Two-way roads between grid neighbours, and their kinds. Some streets are left out."""
    nodes = np.arange(len(cell))
    east = nodes[(cell[:, 1] < side - 1) & (nodes + 1 < len(cell))]
    north = nodes[nodes + side < len(cell)]
    ends = np.column_stack([np.append(east, north), np.append(east + 1, north + side)])
    line = np.append(cell[east, 0], cell[north, 1]) - side // 2
    is_motorway = (line + _ARTERIAL_SPACING) % _MOTORWAY_SPACING == 0
    kind = np.select([is_motorway, line % _ARTERIAL_SPACING == 0], [_MOTORWAY, _ARTERIAL], _STREET)
    draw = np.where(kind == _STREET, rng.random(len(kind)), 0.0)
    # Weights that all differ make the spanning tree, which keeps the city in one piece, unique.
    rank = np.argsort(np.argsort(draw, kind="stable")) + 1.0
    candidates = coo_array((rank, ends.T.astype("i4")), shape=(len(cell), len(cell)))
    tree = minimum_spanning_tree(candidates)
    kept = (draw < 1 - _STREETS_MISSING) | np.isin(rank, tree.data)
    return ends[kept], kind[kept]


def _gravity(centres: Floats, distance: float, most: int, rng: np.random.Generator) -> Demand:
    """Trips drawn to jobs, which gather in the centre, that cover `distance` in all."""
    zones, radius = len(centres), np.linalg.norm(centres, axis=1)
    homes = rng.lognormal(0, 0.4, zones)
    jobs = rng.lognormal(0, 0.4, zones) * (1 + 3 * np.exp(-((radius / (0.5 * radius.mean())) ** 2)))
    most = min(most, zones - 1)
    chosen, trips = np.empty((zones, most), dtype=np.int64), np.empty((zones, most))
    for origin in range(zones):
        pull = jobs * np.exp(-np.abs(centres - centres[origin]).sum(axis=1) / _TRIP_KM)
        pull[origin] = 0.0
        chosen[origin] = np.sort(rng.choice(zones, most, replace=False, p=pull / pull.sum()))
        weight = pull[chosen[origin]] ** (most / (zones - 1))
        trips[origin] = homes[origin] * weight / weight.sum()
    origins, ends = np.repeat(np.arange(zones), most), chosen.ravel()
    covered = trips.ravel() @ (np.abs(centres[origins] - centres[ends]).sum(axis=1) + _BLOCK_KM / 2)
    return Demand(origins + 1, ends + 1, trips.ravel() * distance / covered)
