"""Small networks from the literature."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from tollkit.core.errors import InputError, number, whole
from tollkit.instances.delay import POLYNOMIAL, POLYNOMIAL_DEGREE
from tollkit.instances.demand import Demand, UserClass
from tollkit.instances.instance import Instance
from tollkit.instances.network import Network
from tollkit.instances.projects import Project

# (from, to): (free-flow time, capacity), from Hearn and Ramana (1998).
_NINE_NODE_LINKS = {
    **{(1, 5): (5, 12), (1, 6): (6, 18), (2, 5): (3, 35), (2, 6): (9, 35), (5, 6): (9, 20)},
    **{(5, 7): (2, 11), (5, 9): (8, 26), (6, 5): (4, 11), (6, 8): (6, 33), (6, 9): (7, 32)},
    **{(7, 3): (3, 25), (7, 4): (6, 24), (7, 8): (2, 19), (8, 3): (8, 39), (8, 4): (6, 43)},
    **{(8, 7): (4, 36), (9, 7): (4, 26), (9, 8): (8, 30)},
}
_NINE_NODE_TRIPS = {(1, 3): 10.0, (1, 4): 20.0, (2, 3): 30.0, (2, 4): 40.0}
# A drawing of the network, not data.
_NINE_NODE_LAYOUT = {
    **{1: (0.0, 2.0), 2: (0.0, 0.0), 5: (1.0, 2.0), 6: (1.0, 0.0), 9: (2.0, 1.0)},
    **{7: (3.0, 2.0), 8: (3.0, 0.0), 3: (4.0, 2.0), 4: (4.0, 0.0)},
}
# A link's time is A + B (flow / capacity) ** 4. Each has A, B, its capacity, and the cost of more.
_SIXTEEN = {
    **{(1, 2): (1, 10, 3, 2), (1, 3): (2, 5, 10, 3), (2, 1): (3, 3, 9, 5), (2, 3): (4, 20, 4, 4)},
    **{(2, 4): (5, 50, 3, 9), (3, 1): (2, 20, 2, 1), (3, 2): (1, 10, 1, 4), (3, 5): (1, 1, 10, 3)},
    **{(4, 2): (2, 8, 45, 2), (4, 5): (3, 3, 3, 5), (4, 6): (9, 2, 2, 6), (5, 3): (4, 10, 6, 8)},
    **{
        (5, 4): (4, 25, 44, 5),
        (5, 6): (2, 33, 20, 3),
        (6, 4): (5, 5, 1, 6),
        (6, 5): (6, 1, 4.5, 1),
    },
}


def pigou(demand: float = 1.0, power: int = 1) -> Instance:
    """Pigou's two parallel roads: one takes a time of 1, the other its flow to a power."""
    if whole("power", power, least=1) > POLYNOMIAL_DEGREE:
        raise InputError(f"power must be at most {POLYNOMIAL_DEGREE}, not {power}")
    network = Network([1, 1], [2, 2], [1, 0], delay=POLYNOMIAL, attributes={f"c{power}": [0, 1]})
    return Instance(network, Demand([1], [2], demand), name="pigou", defaults={"max_toll": 1.0})


def braess(demand: float = 6.0) -> Instance:
    """Braess's (1968) network, in which a short cut makes everyone slower."""
    network = Network(
        [1, 1, 3, 3, 4],
        [3, 4, 2, 4, 2],
        [0, 50, 50, 10, 0],
        delay=POLYNOMIAL,
        attributes={"c1": [10, 1, 1, 1, 10]},
        coordinates={1: (0, 0), 3: (1, 1), 4: (1, -1), 2: (2, 0)},
    )
    return Instance(network, Demand([1], [2], demand), name="braess", defaults={"max_toll": 100.0})


def nine_node() -> Instance:
    """Hearn and Ramana's (1998) nine nodes, with tolls from 0 to 20 on any link."""
    network, demand = _nine_node_network(_NINE_NODE_LINKS), Demand.from_pairs(_NINE_NODE_TRIPS)
    return Instance(network, demand, name="nine-node", defaults={"max_toll": 20.0})


def harker_friesz(trips: float = 5.0, max_added: float | None = None) -> Instance:
    """Harker and Friesz's (1984) 16 links, each of which may be widened.

    There are so many `trips` from 1 to 6, and twice as many back. A link gains at most `max_added`,
    by default twice the `trips`.
    """
    time, rise, capacity, cost = np.array(list(_SIXTEEN.values())).T
    starts, ends = zip(*_SIXTEEN, strict=True)
    network = Network(
        starts,
        ends,
        time,
        capacity,
        attributes={"b": rise / time},
        coordinates={1: (0, 0), 2: (1, 1), 3: (1, -1), 4: (3, 1), 5: (3, -1), 6: (4, 0)},
    )
    trips = number("trips", trips, above=True)
    most = 2 * trips if max_added is None else number("max_added", max_added, above=True)
    projects = [Project(k, "widen", own, max=most)._record() for k, own in enumerate(cost, 1)]
    demand, defaults = Demand([1, 6], [6, 1], [trips, 2 * trips]), {"cost_weight": 1.0}
    return Instance(
        network, demand, name="harker-friesz", defaults=defaults | {"projects": projects}
    )


def nine_node_elastic(sensitivity: float = 0.5) -> Instance:
    """Zhang's nine nodes with linear demand (section 3.5), and one toll, on 8-4."""
    # The thesis's Table 3.2 swaps these links' parameters, and its results need its own table.
    swapped = {(j, i): _NINE_NODE_LINKS[i, j] for i, j in ((5, 6), (6, 5), (7, 8), (8, 7))}
    return Instance(
        _nine_node_network(_NINE_NODE_LINKS | swapped),
        Demand.from_pairs(_NINE_NODE_TRIPS, function="linear", sensitivity=sensitivity),
        name="nine-node-elastic",
        defaults={"links": ((8, 4),), "max_toll": 10.0, "objective": "travel_time"},
    )


def _nine_node_network(links: dict[tuple[int, int], tuple[int, int]]) -> Network:
    starts, ends = zip(*links, strict=True)
    times, capacities = zip(*links.values(), strict=True)
    return Network(starts, ends, times, capacities, coordinates=_NINE_NODE_LAYOUT)


def four_node() -> Instance:
    """Rassafi et al.'s four nodes (Figure 3), for a flow front of distance, time, emissions."""
    attributes: dict[str, ArrayLike] = {
        "c1": [0.01, 0.005, 0.005, 0.005, 0.01],
        "length": [30, 15, 20, 15, 30],
        "emission_base": [5, 2, 1, 3, 6],
        "emission_slope": [2, 1, 3, 2, 3],
    }
    layout = {1: (0, 1), 2: (0, -1), 3: (1, 0), 4: (2.5, 0)}
    tails, heads, times = [1, 1, 3, 2, 2], [4, 3, 4, 3, 4], [20, 10, 6, 12, 20]
    network = Network(
        tails, heads, times, delay=POLYNOMIAL, attributes=attributes, coordinates=layout
    )
    pareto = {"objectives": ("distance", "beckmann", "emissions"), "over": "flows"}
    defaults = {"max_toll": 100.0, "pareto": pareto}
    demand = Demand([1, 2], [4, 4], [10_000, 8000])
    return Instance(network, demand, name="four-node", defaults=defaults)


def five_node() -> Instance:
    """Ohazulike and Brands's five nodes (Table II), tolls to 15 euros; topology reconstructed.

    The paper's figure is missing from its text, and its published values leave the direction of
    links 4 and 5 open. Times are in minutes and lengths in kilometres.
    """
    length = np.array([10, 7, 10.5, 5, 4, 10, 5, 8.5])
    attributes: dict[str, ArrayLike] = {
        "length": length,
        "nox_cost": [10, 10, 45, 60, 45, 10, 10, 45],
        "pm10_cost": [5, 5, 40, 60, 40, 5, 5, 40],
        "injury_risk": [0.008, 0.08, 0.008, 0.00001, 0.00001, 0.09, 0.009, 0.009],
        "injury_cost": 300,
    }
    network = Network(
        list("aaabcbcd"),
        list("bcdcdeee"),
        60 * length / [100, 70, 100, 70, 70, 90, 80, 90],
        [400, 300, 350, 200, 250, 250, 250, 300],
        attributes=attributes,
        coordinates={"a": (0, 0), "b": (1, 1), "c": (1, 0), "d": (1, -1), "e": (2, 0)},
    )
    cars = UserClass("all", Demand(["a"], ["e"], 1000), value_of_time=0.167)
    pareto = {"objectives": ("travel_time_cost", "emission_cost", "safety_cost")}
    defaults = {"max_toll": 15.0, "objective": "travel_time_cost", "pareto": pareto}
    return Instance(network, [cars], name="five-node", defaults=defaults)
