"""Synthetic multimodal regions. Their figures are invented, and describe no real place."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from tollkit.core.arrays import Floats
from tollkit.core.errors import whole
from tollkit.instances.demand import UserClass
from tollkit.instances.instance import Instance
from tollkit.instances.library.generator import city

if TYPE_CHECKING:
    from tollkit.instances.multimodal import MultimodalInstance

# A region is a generated city with its blocks so many times longer, and its speeds so much higher.
_STRETCH, _FASTER = 2.5, 1.3
_EUROS_A_MINUTE = 0.2
# Speed (km/h) and the farthest trip (km), on foot and by bicycle; and the nearest stops used.
_ACCESS, _NEAREST = {"walk": (5.0, 3.0), "bike": (15.0, 6.0)}, 3
_TRAIN = {"dwell": 1.5, "fare": 0.9, "fare_per_km": 0.1, "hourly_cost": 900.0, "co2_per_km": 3.0}
_BUS = {"dwell": 0.5, "fare": 0.9, "fare_per_km": 0.08, "hourly_cost": 110.0, "co2_per_km": 1.1}
_OBJECTIVES = ("travel_time", "parking_space", "operating_deficit", "co2")


class _Size(NamedTuple):
    junctions: int
    zones: int
    corridors: int
    stations: int  #: on each side of the centre
    buses: int
    sites: int
    new_stations: int
    new_express: int
    thrift: float  #: a factor on the cost of running vehicles
    penalty: float  #: on transit, in minutes, set for a plausible share of about an eighth


def region(seed: int = 0) -> MultimodalInstance:
    """A synthetic region of 100 zones, with the 36 decisions of Brands et al.'s case study."""
    return _generate("region", _Size(529, 100, 6, 4, 8, 7, 6, 3, 1.0, -18.0), seed)


def region_small(seed: int = 0) -> MultimodalInstance:
    """A synthetic region of 14 zones, with 3,072 feasible designs."""
    return _generate("region-small", _Size(64, 14, 2, 2, 2, 2, 1, 1, 1.5, 5.0), seed)


def _generate(name: str, size: _Size, seed: int) -> MultimodalInstance:
    # Its records need pydantic, which static instances should not wait for.
    from tollkit.instances.multimodal import MultimodalInstance

    rng, road = np.random.default_rng(whole("seed", seed)), _road(size, seed)
    xy = road.network.xy
    assert xy is not None
    reach = 0.85 * float(np.abs(xy).max())
    places, lines = _rail(size, reach, rng)
    stations = list(places)
    lines += _buses(size, reach, places, rng)
    rings = {
        ring: [s for s in stations if s.endswith(f".{ring}")]
        for ring in range(1, size.stations + 1)
    }
    halfway = rings[size.stations // 2][: 2 * size.corridors * (size.stations > 2)]
    express = ["centre", *rings[size.stations], *halfway]
    ordinary = rng.permutation([s for s in stations if s not in express]).tolist()
    new, faster = ordinary[: size.new_stations], ordinary[size.new_stations :][: size.new_express]
    stops = [
        {
            "id": s,
            "open": "choose" if s in new else "yes",
            "express": "choose" if s in faster else "yes" if s in express else "no",
        }
        | {"cost": 400.0 * (s in new), "express_cost": 150.0 * (s in faster)}
        for s in places
    ]
    outer = rings[size.stations] + rings[size.stations - 1] * (size.stations > 2)
    homes = [new[0], *rng.permutation(outer).tolist()]
    junction = {
        s: size.zones + 1 + int(np.hypot(*(xy[size.zones :] - places[s]).T).argmin()) for s in homes
    }
    sites = [
        {
            "id": f"P{k + 1}",
            "stop": s,
            "node": junction[s],
            "open": "choose",
            "minutes": 3.0,
            "fee": 1.0,
            "space": 3.0,
            "cost": 500.0,
        }
        for k, s in enumerate(list(dict.fromkeys(homes))[: size.sites])
    ]
    central = np.exp(-((np.hypot(*xy[: size.zones].T) / (0.55 * reach)) ** 2)).tolist()
    return MultimodalInstance(
        road,
        stops=stops,
        lines=lines,
        access=_access(xy[: size.zones], places),
        sites=sites,
        zones=[
            {"zone": z + 1, "parking_fee": 6 * c, "parking_space": 2 + 20 * c}
            for z, c in enumerate(central)
        ],
        chains=[
            {"access": "walk"},
            {"access": "bike", "penalty": 6},
            {"access": "drive", "penalty": 12},
            {"access": "walk", "egress": "bike", "penalty": 18},
        ],
        behaviour={"transit_penalty": size.penalty},
        name=f"{name} (synthetic)",
        defaults={"pareto": {"objectives": _OBJECTIVES}},
    )


def _road(size: _Size, seed: int) -> Instance:
    town = city(size.junctions, size.zones, seed, congestion=0.36, destinations=size.zones)
    network = town.network
    assert network.xy is not None
    wider = network.replace(
        free_flow_time=network.free_flow_time * _STRETCH / _FASTER,
        attributes={
            **network.attributes,
            "length": network.attributes["length"] * _STRETCH,
            "b": 0.5 * network.attributes["b"],
        },
        coordinates=dict(zip(network.node_ids.tolist(), network.xy * _STRETCH, strict=True)),
    )
    return Instance(wider, [UserClass("all", town.classes[0].demand, _EUROS_A_MINUTE)])


def _rail(
    size: _Size, reach: float, rng: np.random.Generator
) -> tuple[dict[str, Floats], list[dict[str, object]]]:
    """Corridors via the centre, with stopping and express trains. Stations are arm.ring."""
    places, lines = {"centre": np.zeros(2)}, []
    for corridor in range(size.corridors):
        angle = np.pi * (corridor + rng.uniform(0.3, 0.7)) / size.corridors
        arms = []
        for arm, side in ((2 * corridor + 1, 1), (2 * corridor + 2, -1)):
            arms.append([f"S{arm}.{ring}" for ring in range(1, size.stations + 1)])
            for ring, stop in enumerate(arms[-1], 1):
                heading = np.array([np.cos(angle), np.sin(angle)])
                places[stop] = side * reach * ring / size.stations * heading + rng.normal(0, 0.3, 2)
        stops = [*arms[0][::-1], "centre", *arms[1]]
        often = (2.0, 4.0, 6.0, 8.0) if size.corridors > 2 and corridor % 2 == 0 else (2.0, 6.0)
        train = _TRAIN | {"hourly_cost": _TRAIN["hourly_cost"] * size.thrift}
        lines.append(_line(f"stopping{corridor + 1}", stops, places, 80.0, often, train))
        line = _line(f"express{corridor + 1}", stops, places, 100.0, (1.0, 4.0), train)
        lines.append(line | {"express": True})
    return places, lines


def _buses(
    size: _Size, reach: float, places: dict[str, Floats], rng: np.random.Generator
) -> list[dict[str, object]]:
    """Arcs round the centre, which call at stations where they pass them."""
    lines = []
    for bus in range(size.buses):
        radius = reach * (0.4, 0.8)[bus % 2]
        first = 2 * np.pi * (bus + rng.uniform(0, 0.5)) / size.buses
        stops: list[str] = []
        for k, angle in enumerate(first + np.linspace(0, 4 * np.pi / max(size.buses, 4) * 1.2, 6)):
            here = radius * np.array([np.cos(angle), np.sin(angle)])
            others = [stop for stop in places if stop not in stops]
            distance = {stop: float(np.hypot(*(places[stop] - here))) for stop in others}
            nearest = min(distance, key=distance.__getitem__)
            stops.append(nearest if distance[nearest] < 0.13 * reach else f"B{bus + 1}-{k + 1}")
            places.setdefault(stops[-1], here)
        traits = _BUS | {"hourly_cost": _BUS["hourly_cost"] * size.thrift}
        lines.append(_line(f"bus{bus + 1}", stops, places, 28.0, (2.0, 4.0, 8.0, 12.0), traits))
    return lines


def _line(
    name: str,
    stops: list[str],
    places: dict[str, Floats],
    speed: float,
    frequencies: tuple[float, ...],
    traits: dict[str, float],
) -> dict[str, object]:
    lengths = 1.1 * np.hypot(*np.diff([places[stop] for stop in stops], axis=0).T)
    return {
        "id": name,
        "stops": stops,
        "lengths": lengths.tolist(),
        "run_times": (60 * lengths / speed).tolist(),
        "frequencies": frequencies,
        **traits,
    }


def _access(zones: Floats, places: dict[str, Floats]) -> list[dict[str, object]]:
    names, rows = list(places), []
    for zone, here in enumerate(zones, 1):
        distance = np.hypot(*(np.array(list(places.values())) - here).T)
        for mode, (speed, farthest) in _ACCESS.items():
            near = [stop for stop in np.argsort(distance)[:_NEAREST] if distance[stop] <= farthest]
            rows += [
                {
                    "zone": zone,
                    "stop": names[s],
                    "mode": mode,
                    "minutes": 1 + 60 * float(distance[s]) / speed,
                }
                for s in near
            ]
    return rows
