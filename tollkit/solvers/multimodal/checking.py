"""The certificate's own logits of mode, chain and site. Nothing here is shared with the solver."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from tollkit.core.arrays import Floats
from tollkit.models.multimodal import Plan, zone_values
from tollkit.solvers.multimodal.roads import Roads, Split


class Offer(NamedTuple):
    """A chain's transit, from the first gate on: a row for each site if it drives, or else one."""

    cost: Floats  #: (rows, pairs) infinite with no route
    minutes: Floats
    fares: Floats
    mean_cost: Floats | None = None  #: what the chain is chosen by, in the earlier route choice


class Riders(NamedTuple):
    """Those of one line. The loads are between each two stops in turn."""

    boardings: float
    out: Floats
    back: Floats


def choose(cost: Floats, scale: float) -> tuple[Floats, Floats]:
    """The expected least cost of the options along the first axis, and the chance of each."""
    if not len(cost):
        return np.full(cost.shape[1:], np.inf), cost
    with np.errstate(divide="ignore", invalid="ignore"):
        combined = -logsumexp(-scale * cost, axis=0) / scale
        return combined, np.where(np.isfinite(cost), np.exp(scale * (combined - cost)), 0.0)


def split_at(
    plan: Plan, roads: Roads, offers: Sequence[Offer], road_cost: Floats
) -> tuple[Split, Floats]:
    """The trips by mode at these costs of the road's pairs, and each pair's cost over all modes."""
    instance, behaviour = plan.instance, plan.instance.behaviour
    money, trips = instance.road.values_of_time[0], instance.road.pairs.trips
    at_site = np.array([site.minutes + site.fee / money for site in instance.sites])[:, None]
    to_site = at_site + np.where(roads.leg >= 0, road_cost[np.maximum(roads.leg, 0)], 0.0)
    usable = plan.site_open[:, None] & (roads.leg != -2)
    costs, sites = np.empty((len(offers), len(trips))), dict[int, Floats]()
    for k, (chain, offer) in enumerate(zip(instance.chains, offers, strict=True)):
        drives = chain.access == "drive"
        options = np.where(usable, offer.cost + to_site, np.inf) if drives else offer.cost
        cost, chance = choose(options, behaviour.route_scale)
        if offer.mean_cost is not None:
            mean = chance * (offer.mean_cost + to_site if drives else offer.mean_cost)
            cost = np.where(np.isfinite(cost), mean.sum(axis=0), np.inf)
        costs[k] = cost + chain.penalty
        sites |= {k: chance} if drives else {}
    transit, by_chain = choose(costs, behaviour.chain_scale)
    parking = zone_values(instance, "parking_fee") / money
    modes = np.array([road_cost[roads.car] + parking, transit + behaviour.transit_penalty])
    overall, (by_car, by_transit) = choose(modes, behaviour.mode_scale)
    chains = trips * by_transit * by_chain
    parked = np.array([chance * chains[k] for k, chance in sites.items()])
    parked = parked.reshape(len(sites), *roads.leg.shape)
    return Split(trips * by_car, chains, parked, modes[1] - parking), overall


def trips_by_chain(plan: Plan, split: Split) -> list[Floats]:
    """Each chain's trips, in the shape of its `Offer`."""
    by_site, chains = iter(split.site), zip(plan.instance.chains, split.chain, strict=True)
    return [next(by_site) if chain.access == "drive" else own[None] for chain, own in chains]


def transit_totals(plan: Plan, offers: Sequence[Offer], split: Split) -> Floats:
    """The minutes and the money of all transit trips, with those at sites."""
    parked, sites = split.site.sum(axis=(0, 2)), plan.instance.sites
    totals = parked @ np.array([(site.minutes, site.fee) for site in sites]).reshape(-1, 2)
    for offer, trips in zip(offers, trips_by_chain(plan, split), strict=True):
        totals = totals + np.array([(offer.minutes * trips).sum(), (offer.fares * trips).sum()])
    return np.asarray(totals)
