"""Trips by mode, and the trips on the road that they make."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from tollkit.core.arrays import Floats, id_column, positions
from tollkit.instances.demand import Demand, UserClass
from tollkit.instances.instance import Instance

if TYPE_CHECKING:
    from tollkit.instances.multimodal import MultimodalInstance


class Split(NamedTuple):
    """Trips by mode. Pairs are those of ``instance.road.pairs``."""

    car: Floats  #: (pairs,)
    chain: Floats  #: (chains, pairs)
    site: Floats  #: (chains that drive, sites, pairs)
    transit_cost: Floats  #: (pairs,) with its penalty, less parking; infinite with no route


def residuals(given: Split, wanted: Split, trips: float) -> dict[str, float]:
    """For each logit, the trips that are not where it would put them, over all trips."""
    names = {"car": "mode_choice", "chain": "chain_choice", "site": "route_choice"}
    return {
        name: float(np.abs(getattr(given, part) - getattr(wanted, part)).sum() / trips)
        for part, name in names.items()
    }


class Roads:
    """The trips on the road: each pair's by car, and each origin's to each site it can reach.

    Attributes
    ----------
    instance
        A static instance with those trips as its pairs, at the most that each can be.
    car : (pairs,)
        The position among them of each pair's trip by car.
    leg : (sites, pairs)
        Likewise of its drive to each site; -1 if it starts there, and -2 if there is no route.
    """

    def __init__(self, multimodal: MultimodalInstance) -> None:
        road, network, pairs = multimodal.road, multimodal.network, multimodal.road.pairs
        sites = positions(
            network.node_ids, id_column("sites", [site.node for site in multimodal.sites])
        )
        trees = (road.graph.tree(np.ones(network.n_links), node)[0] for node in sites)
        reach = np.array([np.isfinite(cost[pairs.origin]) for cost in trees], dtype=bool)
        reach = reach.reshape(len(sites), len(pairs))
        there = sites[:, None] == pairs.origin
        goals = np.vstack([pairs.destination, np.repeat(sites[:, None], len(pairs), 1)])
        keys = goals * network.n_nodes + pairs.origin
        driven = np.vstack([np.ones(len(pairs), dtype=bool), reach & ~there])
        distinct, place = np.unique(keys[driven], return_inverse=True)
        most = np.bincount(place, np.broadcast_to(pairs.trips, keys.shape)[driven])
        destination, origin = np.divmod(distinct, network.n_nodes)
        demand = Demand(network.node_ids[origin], network.node_ids[destination], most)
        self.instance: Instance = road.replace(
            demand=[UserClass("all", demand, road.values_of_time[0])]
        )
        index = np.full(keys.shape, -2)
        index[driven] = place
        self.car, self.leg = index[0], np.where(there, -1, index[1:])

    def demand(self, split: Split) -> Floats:
        """The trips of each of `instance`'s pairs."""
        size, driven = len(self.instance.pairs), self.leg >= 0
        legs = np.bincount(self.leg[driven], split.site.sum(axis=0)[driven], size)
        return np.asarray(np.bincount(self.car, split.car, size) + legs, float)
