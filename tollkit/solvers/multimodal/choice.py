"""The nested logit: from road costs to the trips by each mode, chain and site (4, 7 to 13)."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import expit

from tollkit.core.arrays import Floats, Ints, id_column, positions
from tollkit.instances.demand import Demand, UserClass
from tollkit.instances.instance import Instance
from tollkit.models.multimodal import Plan, Travel, zone_values
from tollkit.solvers.multimodal.routes import COST, FARES, MINUTES, TransitRoutes

if TYPE_CHECKING:
    from tollkit.instances.multimodal import MultimodalInstance
    from tollkit.instances.transit import Chain


class Split(NamedTuple):
    """Trips by mode. Pairs are those of ``instance.road.pairs``."""

    car: Floats  #: (pairs,)
    chain: Floats  #: (chains, pairs)
    site: Floats  #: (chains that drive, sites, pairs)
    transit_cost: (
        Floats  #: (pairs,) the logsum with its penalty, less parking; infinite with no route
    )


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


class _Option(NamedTuple):
    """A logit over axis 0: its logsum, each option's chance, and expected cost, time, fares."""

    logsum: Floats
    chance: Floats
    mean: Floats


def logit(cost: Floats, scale: float) -> tuple[Floats, Floats]:
    """The logsum and the chances over the first axis. Costs are shifted to avoid overflow."""
    least = cost.min(axis=0, initial=np.inf)
    some = np.isfinite(least)
    weight = np.exp(-scale * (cost - np.where(some, least, 0.0)))
    total = np.where(some, weight.sum(axis=0), 1.0)
    return least - np.log(total) / scale, weight / total


class Choice:
    """All the choices under one plan. Only the chains that drive depend on the road."""

    def __init__(self, plan: Plan, roads: Roads, access: Mapping[str, tuple[Ints, Floats]]) -> None:
        self.plan, self._roads, self._access, instance = plan, roads, access, plan.instance
        self.routes = TransitRoutes(plan)
        self._pairs = instance.road.pairs
        self._scale = instance.behaviour.route_scale
        self._onward = {
            mode: self._leave(*access[mode]) for mode in {chain.egress for chain in instance.chains}
        }
        fixed = ((k, chain) for k, chain in enumerate(instance.chains) if chain.access != "drive")
        self._fixed = {k: self._board(chain) for k, chain in fixed}
        self._driving = [k for k in range(len(instance.chains)) if k not in self._fixed]
        stop = {record.id: i for i, record in enumerate(instance.stops)}
        self._site_stop = np.array([stop[site.stop] for site in instance.sites], dtype=int)
        minutes, fee = (
            np.array([getattr(site, name) for site in instance.sites])
            for name in ("minutes", "fee")
        )
        own = np.array([minutes + fee / instance.road.values_of_time[0], minutes, fee])[:, :, None]
        at = self._site_stop[:, None], self._pairs.commodity
        closed = np.where(plan.site_open[:, None] & (roads.leg > -2), 0.0, np.inf)
        ways = [self._onward[instance.chains[k].egress] for k in self._driving]
        self._from_site = [
            (way.logsum[at] + own[COST] + closed, way.mean[:, at[0], at[1]] + own) for way in ways
        ]
        self._parking = zone_values(instance, "parking_fee") / instance.road.values_of_time[0]

    def split(self, road_cost: Floats) -> Split:
        """The trips by mode, given the cost of each of the road's pairs."""
        instance, behaviour = self.plan.instance, self.plan.instance.behaviour
        drive = np.append(road_cost, [0.0, 0.0])[self._roads.leg]
        cost, sites = np.empty((len(instance.chains), len(self._pairs))), []
        for k, option in self._fixed.items():
            cost[k] = np.where(np.isfinite(option.logsum), option.mean[COST], np.inf)
        for k, (logsum, mean) in zip(self._driving, self._from_site, strict=True):
            combined, chance = logit(logsum + drive, self._scale)
            expected = (chance * (mean[COST] + drive)).sum(axis=0)
            cost[k] = np.where(np.isfinite(combined), expected, np.inf)
            sites.append(chance)
        penalty = np.array([chain.penalty for chain in instance.chains])[:, None]
        logsum, share = logit(cost + penalty, behaviour.chain_scale)
        transit_cost = logsum + behaviour.transit_penalty - self._parking
        advantage = behaviour.mode_scale * (transit_cost - road_cost[self._roads.car])
        chain = self._pairs.trips * expit(-advantage) * share
        site = np.array(sites).reshape(len(sites), *drive.shape) * chain[self._driving, None, :]
        return Split(self._pairs.trips * expit(advantage), chain, site, transit_cost)

    def logsum(self, flow: Floats) -> Floats:
        """What each pair's trip costs over all modes at the road's `flow`, with any parking."""
        road = self._roads.instance
        costs = road.class_costs(road.network.time(flow), self.plan.tolls)
        by_road = road.graph.pair_costs(road.pairs, costs)
        modes = np.array([by_road[self._roads.car], self.split(by_road).transit_cost])
        return np.asarray(logit(modes, self.plan.instance.behaviour.mode_scale)[0] + self._parking)

    def travel(self, split: Split, flow: Floats) -> Travel:
        """`split` and the road's `flow`, as objectives see them."""
        totals = np.zeros(3)
        for k, option in self._fixed.items():
            totals += option.mean @ split.chain[k]
        for trips, (_, mean) in zip(split.site, self._from_site, strict=True):
            totals += (mean * trips).sum(axis=(1, 2))
        time = self.plan.instance.network.time(flow)
        parked = split.site.sum(axis=(0, 2))
        return Travel(
            self.plan, flow, time, split.car, split.chain, parked, totals[MINUTES], totals[FARES]
        )

    def line_loads(self, split: Split) -> Floats:
        """(lines, stops, stops): the riders of each line from one stop to another."""
        instance, pairs, size = self.plan.instance, self._pairs, len(self.plan.instance.stops)
        between = np.zeros((size, size))
        for k, chain in enumerate(instance.chains if size else ()):
            boarding = np.zeros((size, pairs.n_commodities))
            if k in self._fixed:
                first_stops = self._access[chain.access][0][:, pairs.origin]
                np.add.at(
                    boarding, (first_stops, pairs.commodity), self._fixed[k].chance * split.chain[k]
                )
            else:
                driven = split.site[self._driving.index(k)]
                np.add.at(boarding, (self._site_stop[:, None], pairs.commodity), driven)
            last = self._access[chain.egress][0][:, None, pairs.commodity_destination]
            alighting = self._onward[chain.egress].chance * boarding
            np.add.at(between, (np.arange(size)[:, None], last), alighting)
        return self.routes.line_loads(between)

    def _leave(self, stops: Ints, minutes: Floats) -> _Option:
        """From each boarding stop to each destination: the choice of the last stop."""
        ends = self._pairs.commodity_destination
        last, walk = stops[:, ends], minutes[:, None, ends]
        logsum, chance = logit(self.routes.logsum[:, last].swapaxes(0, 1) + walk, self._scale)
        return _Option(
            logsum, chance, _expect(chance, self.routes.mean[:, :, last].swapaxes(1, 2), walk)
        )

    def _board(self, chain: Chain) -> _Option:
        """For each pair: the choice of the first stop."""
        stops, minutes = self._access[chain.access]
        onward, pairs = self._onward[chain.egress], self._pairs
        first, walk = stops[:, pairs.origin], minutes[:, pairs.origin]
        logsum, chance = logit(onward.logsum[first, pairs.commodity] + walk, self._scale)
        return _Option(
            logsum, chance, _expect(chance, onward.mean[:, first, pairs.commodity], walk)
        )


def _expect(chance: Floats, mean: Floats, minutes: Floats) -> Floats:
    """The expected cost, time and fares, where each option also takes some `minutes`."""
    expected = (chance * mean).sum(axis=1)
    expected[[COST, MINUTES]] += (chance * np.where(np.isfinite(minutes), minutes, 0.0)).sum(axis=0)
    return np.asarray(expected)


def access_arrays(instance: MultimodalInstance) -> dict[str, tuple[Ints, Floats]]:
    """For walking and cycling, (options, nodes): each node's stops, and the minutes to them."""
    stop = {record.id: i for i, record in enumerate(instance.stops)}
    network = instance.network
    arrays = {}
    for mode in ("walk", "bike"):
        rows = [row for row in instance.access if row.mode == mode]
        nodes = positions(network.node_ids, id_column("zones", [row.zone for row in rows]))
        shape = (np.bincount(nodes).max(initial=0), network.n_nodes)
        stops = np.zeros(shape, dtype=int)
        minutes = np.full(shape, np.inf)
        used = np.zeros(network.n_nodes, dtype=int)
        for row, node in zip(rows, nodes, strict=True):
            stops[used[node], node], minutes[used[node], node] = stop[row.stop], row.minutes
            used[node] += 1
        arrays[mode] = stops, minutes
    return arrays
