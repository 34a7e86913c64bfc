"""The nested logit: from road costs to the trips by each mode, chain and site (4, 7 to 13).

A chain costs what its cheapest route does, not the mean (10) of its routes. So more service never
drives riders away, however it overlaps with what there was.
"""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from tollkit.core.arrays import Floats
from tollkit.models.multimodal import Plan, Travel, zone_values
from tollkit.solvers.multimodal.roads import Roads, Split
from tollkit.solvers.multimodal.service import Service


def logit(cost: Floats, scale: float) -> tuple[Floats, Floats]:
    """The logsum and the chances over the first axis. Costs are shifted to avoid overflow."""
    least = cost.min(axis=0, initial=np.inf)
    some = np.isfinite(least)
    weight = np.exp(-scale * (cost - np.where(some, least, 0.0)))
    total = np.where(some, weight.sum(axis=0), 1.0)
    return least - np.log(total) / scale, weight / total


class Choice:
    """All the choices under one plan. Only the chains that drive depend on the road."""

    def __init__(self, plan: Plan, roads: Roads, service: Service) -> None:
        self.plan, self._roads, instance = plan, roads, plan.instance
        money = instance.road.values_of_time[0]
        self._driving = [k for k, chain in enumerate(instance.chains) if chain.access == "drive"]
        minutes, fee = (
            np.array([getattr(s, name) for s in instance.sites]) for name in ("minutes", "fee")
        )
        self._figures = list(service.figures)
        for k in self._driving:
            self._figures[k] = (
                self._figures[k] + np.array([minutes + fee / money, minutes, fee])[:, :, None]
            )
            self._figures[k][0, ~(plan.site_open[:, None] & (roads.leg > -2))] = np.inf
        self._parking = zone_values(instance, "parking_fee") / money

    def split(self, road_cost: Floats) -> Split:
        """The trips by mode, given the cost of each of the road's pairs."""
        instance, behaviour = self.plan.instance, self.plan.instance.behaviour
        drive, trips = np.append(road_cost, [0.0, 0.0])[self._roads.leg], instance.road.pairs.trips
        cost, sites = np.empty((len(instance.chains), len(trips))), []
        for k, (least, _, _) in enumerate(self._figures):
            if k in self._driving:
                cost[k], chance = logit(least + drive, behaviour.route_scale)
                sites.append(chance)
            else:
                cost[k] = least[0]
        penalty = np.array([chain.penalty for chain in instance.chains])[:, None]
        logsum, share = logit(cost + penalty, behaviour.chain_scale)
        transit_cost = logsum + behaviour.transit_penalty - self._parking
        advantage = behaviour.mode_scale * (transit_cost - road_cost[self._roads.car])
        chain = trips * expit(-advantage) * share
        site = np.array(sites).reshape(len(sites), *drive.shape) * chain[self._driving, None, :]
        return Split(trips * expit(advantage), chain, site, transit_cost)

    def travel(self, split: Split, flow: Floats) -> Travel:
        """`split` and the road's `flow`, as objectives see them."""
        totals, by_site = np.zeros(2), iter(split.site)
        for k, figures in enumerate(self._figures):
            trips = next(by_site) if k in self._driving else split.chain[k]
            totals += (figures[1:] * trips).sum(axis=(1, 2))
        time, parked = self.plan.instance.network.time(flow), split.site.sum(axis=(0, 2))
        return Travel(self.plan, flow, time, split.car, split.chain, parked, *totals.tolist())
