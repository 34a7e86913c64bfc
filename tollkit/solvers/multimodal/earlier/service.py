"""Transit from zone to zone, where a chain costs the mean of all its sensible routes."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from tollkit.core.arrays import Floats, Ints, id_column, positions
from tollkit.models.multimodal import Plan
from tollkit.solvers.multimodal.checking import Offer, Riders, choose
from tollkit.solvers.multimodal.earlier.routes import COST, FARES, MINUTES, TransitRoutes

if TYPE_CHECKING:
    from tollkit.instances.multimodal import MultimodalInstance
    from tollkit.instances.transit import Chain


class _Option(NamedTuple):
    """A logit over axis 0: its logsum, each option's chance, and expected cost, time, fares."""

    logsum: Floats
    chance: Floats
    mean: Floats


class EarlierService:
    """As `CheckedService`, with no routes to check."""

    error = 0.0

    def __init__(self, plan: Plan) -> None:
        self._instance = instance = plan.instance
        self.routes, self._access = TransitRoutes(plan), access_arrays(instance)
        self._pairs, self._scale = instance.road.pairs, instance.behaviour.route_scale
        egress = {chain.egress for chain in instance.chains}
        self._onward = {mode: self._leave(*self._access[mode]) for mode in egress}
        fixed = ((k, chain) for k, chain in enumerate(instance.chains) if chain.access != "drive")
        self._fixed = {k: self._board(chain) for k, chain in fixed}
        self._site_stop = instance._places([site.stop for site in instance.sites])
        at, self.offers = (self._site_stop[:, None], self._pairs.commodity), []
        for k, chain in enumerate(instance.chains):
            if (option := self._fixed.get(k)) is not None:
                logsum, mean = option.logsum[None], option.mean[:, None]
            else:
                way = self._onward[chain.egress]
                logsum, mean = way.logsum[at], way.mean[:, at[0], at[1]]
            self.offers.append(Offer(logsum, mean[MINUTES], mean[FARES], mean[COST]))

    def riders(self, trips: list[Floats]) -> list[Riders]:
        instance, pairs, size = self._instance, self._pairs, len(self._instance.stops)
        between = np.zeros((size, size))
        for k, chain in enumerate(instance.chains if size else ()):
            boarding = np.zeros((size, pairs.n_commodities))
            if k in self._fixed:
                first_stops = self._access[chain.access][0][:, pairs.origin]
                np.add.at(
                    boarding, (first_stops, pairs.commodity), self._fixed[k].chance * trips[k]
                )
            else:
                np.add.at(boarding, (self._site_stop[:, None], pairs.commodity), trips[k])
            last = self._access[chain.egress][0][:, None, pairs.commodity_destination]
            alighting = self._onward[chain.egress].chance * boarding
            np.add.at(between, (np.arange(size)[:, None], last), alighting)
        found = []
        for line, own in zip(instance.lines, self.routes.line_loads(between), strict=True):
            stops = instance._places(line.stops)
            along, cuts = own[np.ix_(stops, stops)], range(1, len(stops))
            out, back = ([part[:k, k:].sum() for k in cuts] for part in (along, along.T))
            found.append(Riders(float(own.sum()), np.array(out), np.array(back)))
        return found

    def _leave(self, stops: Ints, minutes: Floats) -> _Option:
        """From each boarding stop to each destination: the choice of the last stop."""
        ends = self._pairs.commodity_destination
        last, walk = stops[:, ends], minutes[:, None, ends]
        logsum, chance = choose(self.routes.logsum[:, last].swapaxes(0, 1) + walk, self._scale)
        return _Option(
            logsum, chance, _expect(chance, self.routes.mean[:, :, last].swapaxes(1, 2), walk)
        )

    def _board(self, chain: Chain) -> _Option:
        """For each pair: the choice of the first stop."""
        stops, minutes = self._access[chain.access]
        onward, pairs = self._onward[chain.egress], self._pairs
        first, walk = stops[:, pairs.origin], minutes[:, pairs.origin]
        logsum, chance = choose(onward.logsum[first, pairs.commodity] + walk, self._scale)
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
    network = instance.network
    arrays = {}
    for mode in ("walk", "bike"):
        rows = [row for row in instance.access if row.mode == mode]
        nodes = positions(network.node_ids, id_column("zones", [row.zone for row in rows]))
        shape = (np.bincount(nodes).max(initial=0), network.n_nodes)
        stops = np.zeros(shape, dtype=int)
        minutes = np.full(shape, np.inf)
        used = np.zeros(network.n_nodes, dtype=int)
        places = instance._places([row.stop for row in rows])
        for row, node, stop in zip(rows, nodes, places, strict=True):
            stops[used[node], node], minutes[used[node], node] = stop, row.minutes
            used[node] += 1
        arrays[mode] = stops, minutes
    return arrays
