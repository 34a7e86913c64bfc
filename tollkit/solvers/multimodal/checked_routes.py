"""The certificate's own transit: rides, least costs and the route logit, in NumPy.

The solver only proposes each journey's routes, as lists of stops. They are costed here, and must
include the cheapest that there is and keep the bounds. Nothing else is shared with it.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from tollkit.core.arrays import Floats, Ints, id_column, positions
from tollkit.models.multimodal import Plan
from tollkit.solvers.multimodal.checking import Offer, Riders

# Minutes within which costs are equal; and the values that are held at once.
_TIE, _AT_ONCE = 1e-9, 4_000_000


class _Hops(NamedTuple):
    """Every trip on one line from one call to another."""

    key: Ints  #: its first stop times the stops, plus its last
    line: Ints
    calls: Ints  #: (hops, 2) the places along the line
    time: Floats
    fare: Floats


class CheckedService:
    """The `offers` of each chain, and the `error` of the routes: the most minutes over a bound.

    `routes` has, for each chain, the places in `ends` (2, rides) of each journey's rides.
    """

    def __init__(self, plan: Plan, routes: Sequence[Ints], ends: Ints) -> None:
        self._plan, instance = plan, plan.instance
        self._stops, pairs = len(instance.stops), instance.road.pairs
        self._common_lines(_hops(plan))
        paths, sites = instance.footpaths, instance._places([site.stop for site in instance.sites])
        one, other = (
            instance._places([getattr(p, end) for p in paths]) for end in ("stop", "other")
        )
        every, minutes = np.arange(self._stops), [path.minutes for path in paths]
        self._paths = _Table(
            np.concatenate([every, one, other]),
            np.concatenate([every, other, one]),
            np.concatenate([0.0 * every, minutes, minutes]),
            self._stops,
        )
        gates = {mode: self._access(mode) for mode in ("walk", "bike")}
        gates["drive"] = _Table(np.arange(len(sites)), sites, np.zeros(len(sites)), self._stops)
        onward = {mode: self._onward(gates[mode]) for mode in {c.egress for c in instance.chains}}
        proposed = _places(self._key, ends[0] * self._stops + ends[1])
        self.error, self.offers = np.inf if (proposed < 0).any() else 0.0, list[Offer]()
        self._loads: list[csr_array] = []
        for chain, own in zip(instance.chains, routes, strict=True):
            drives = chain.access == "drive"
            row, column = np.indices(own.shape[:2]).reshape(2, -1)
            gate, goal = (row, column) if drives else (pairs.origin, pairs.commodity)
            rides = np.append(proposed, -1)[own.reshape(len(row), *own.shape[2:])]
            least = gates[chain.access].least(gate, onward[chain.egress], goal)
            ways = gates[chain.access], gate, gates[chain.egress], pairs.commodity_destination[goal]
            figures = np.array([least, *self._choose(rides, least, ways)]).reshape(
                3, *own.shape[:2]
            )
            self.offers.append(Offer(*(figures[:, :, pairs.commodity] if drives else figures)))

    def riders(self, trips: list[Floats]) -> list[Riders]:
        """Each line's, given each chain's `trips` in the shape of its offer."""
        instance, hops, riding = self._plan.instance, self._hops, np.zeros(len(self._key))
        for chain, own, loads in zip(instance.chains, trips, self._loads, strict=True):
            if chain.access == "drive":
                own = np.add.reduceat(own, instance.road.pairs.start[:-1], axis=1)
            riding += own.ravel() @ loads
        on_hop, found = self._share * riding[self._ride], []
        order = np.argsort(hops.line, kind="stable")
        cuts = np.searchsorted(hops.line[order], np.arange(len(instance.lines) + 1))
        for line, first, last in zip(instance.lines, cuts[:-1], cuts[1:], strict=True):
            rows, between = order[first:last], np.arange(len(line.stops) - 1)
            boards, alights = hops.calls[rows].T[:, :, None]
            out = on_hop[rows] @ ((boards <= between) & (between < alights))
            back = on_hop[rows] @ ((alights <= between) & (between < boards))
            found.append(Riders(float(on_hop[rows].sum()), out, back))
        return found

    def _common_lines(self, hops: _Hops) -> None:
        """Lines join a ride, the quickest first, for as long as that does not raise its cost."""
        plan, instance = self._plan, self._plan.instance
        cost = hops.time + hops.fare / instance.road.values_of_time[0]
        order = np.lexsort((cost, hops.line, hops.key))
        once = order[np.unique(hops.key[order] * len(instance.lines) + hops.line[order], True)[1]]
        order = once[np.lexsort((cost[once], hops.key[once]))]
        self._hops = hops = _Hops._make(column[order] for column in hops)
        cost, often = cost[order], plan.frequency[hops.line]
        self._key, first, ride = np.unique(hops.key, True, True)
        place, size = np.arange(len(ride)) - first[ride], len(first)
        weighed, combined = np.full(size, 30 * instance.behaviour.wait_weight), np.zeros(size)
        for rank in range(place.max(initial=-1) + 1):
            rows = np.flatnonzero(place == rank)
            often[rows] *= (cost[rows] - _TIE) * combined[ride[rows]] <= weighed[ride[rows]]
            weighed[ride[rows]] += often[rows] * cost[rows]
            combined[ride[rows]] += often[rows]
        self._ride, self._share, self._cost = ride, often / combined[ride], weighed / combined
        self._minutes = 30 / combined + np.bincount(ride, self._share * hops.time, size)
        self._fare = np.bincount(ride, self._share * hops.fare, size)
        self._line = hops.line[np.lexsort((hops.line, -often, ride))[first]]

    def _access(self, mode: str) -> _Table:
        instance = self._plan.instance
        rows = [row for row in instance.access if row.mode == mode]
        zones = positions(instance.network.node_ids, id_column("zones", [row.zone for row in rows]))
        stops = instance._places([row.stop for row in rows])
        return _Table(zones, stops, np.array([row.minutes for row in rows]), self._stops)

    def _onward(self, exits: _Table) -> Floats:
        """(stops, destinations) the least cost from waiting at a stop."""
        behaviour, goals = (
            self._plan.instance.behaviour,
            self._plan.instance.road.pairs.commodity_destination,
        )
        rides = _Table(*np.divmod(self._key, max(self._stops, 1)), self._cost, self._stops)
        board, batch = np.empty((self._stops, len(goals))), max(_AT_ONCE // (len(self._key) + 1), 1)
        for first in range(0, len(goals), batch):
            leave = exits.at(goals[first : first + batch], np.arange(self._stops)[:, None])
            cost = rides.each_least(leave)
            for _ in range(behaviour.max_transfers):
                change = behaviour.transfer_penalty + self._paths.each_least(cost)
                cost = rides.each_least(np.minimum(leave, change))
            board[:, first : first + batch] = cost
        return board

    def _choose(
        self, rides: Ints, least: Floats, ways: tuple[_Table, Ints, _Table, Ints]
    ) -> tuple[Floats, Floats]:
        """Each journey's mean minutes and fares, by a logit with a correction for overlap."""
        behaviour, journeys = self._plan.instance.behaviour, len(least)
        journey, route = np.nonzero(rides[:, :, 0] >= 0)
        rides = rides[journey, route]
        row, leg = np.nonzero(rides >= 0)
        ride, size = rides[row, leg], len(rides)
        start, end = np.divmod(self._key[ride], max(self._stops, 1))
        ends = np.append(leg[1:] == 0, True)[: len(leg)]
        walk = np.where(
            ends, ways[2].at(ways[3][journey[row]], end), self._paths.at(end, np.roll(start, -1))
        )
        walk += np.where(leg == 0, ways[0].at(ways[1][journey[row]], start), 0.0)
        cost = np.bincount(row, self._cost[ride] + walk + behaviour.transfer_penalty * ~ends, size)
        best, lost = np.full(journeys, np.inf), cost - least[journey]
        np.minimum.at(best, journey, lost)
        over = [best[np.isfinite(least)], -lost, lost - behaviour.detour]
        worst = float(np.nan_to_num(np.concatenate(over), nan=np.inf).max(initial=0.0))
        self.error = max(
            self.error, worst, np.inf if leg.max(initial=0) > behaviour.max_transfers else 0
        )
        weight = np.exp(-behaviour.route_scale * np.maximum(lost, 0.0))
        like = self._overlapping(journey, row, ride, weight)
        chance = np.divide(weight**2, like, out=np.zeros(size), where=like > 0)
        chance /= np.maximum(np.bincount(journey, chance, journeys), 1e-300)[journey]
        self._loads.append(
            csr_array((chance[row], (journey[row], ride)), (journeys, len(self._key)))
        )
        parts = self._minutes[ride] + np.where(np.isfinite(walk), walk, 0.0), self._fare[ride]
        minutes, fares = (np.bincount(journey[row], chance[row] * part, journeys) for part in parts)
        return minutes.astype(float), fares.astype(float)

    def _overlapping(self, journey: Ints, row: Ints, ride: Ints, weight: Floats) -> Floats:
        """For each route, the `weight` of its journey's routes times the time that they share."""
        lines, size = len(self._plan.instance.lines), len(journey)
        use, place = np.unique(row * lines + self._line[ride], return_inverse=True)
        own, line = np.divmod(use, max(lines, 1))
        share = (
            np.bincount(place, self._minutes[ride], len(use))
            / np.bincount(row, self._minutes[ride], size)[own]
        )
        order = np.argsort(group := journey[own] * lines + line, kind="stable")
        group, own, share = group[order], own[order], share[order]
        like, apart = weight.copy(), 1
        while len(i := np.flatnonzero(group[apart:] == group[:-apart])):
            both = np.minimum(share[i], share[i + apart])
            like += np.bincount(own[i], both * weight[own[i + apart]], size)
            like += np.bincount(own[i + apart], both * weight[own[i]], size)
            apart += 1
        return like


class _Table:
    """Minutes from some owners, such as zones, to some stops; infinite where none are given."""

    def __init__(self, owner: Ints, stop: Ints, minutes: Floats, stops: int) -> None:
        order = np.lexsort((minutes, stop, owner))
        self._owner, self._stop, self._minutes = owner[order], stop[order], minutes[order]
        self._stops, self._key = stops, (owner * stops + stop)[order]

    def at(self, owner: Ints, stop: Ints) -> Floats:
        return np.append(self._minutes, np.inf)[_places(self._key, owner * self._stops + stop)]

    def each_least(self, onward: Floats) -> Floats:
        """Where the owners are the stops: each one's least minutes plus a row of `onward`."""
        least, (owners, first) = np.full(onward.shape, np.inf), np.unique(self._owner, True)
        if len(owners):
            least[owners] = np.minimum.reduceat(self._minutes[:, None] + onward[self._stop], first)
        return least

    def least(self, owner: Ints, onward: Floats, column: Ints) -> Floats:
        """For each `owner`, the least minutes plus `onward` in its own `column`."""
        place, end = (np.searchsorted(self._owner, owner, side) for side in ("left", "right"))
        least = np.full(len(owner), np.inf)
        while len(rows := np.flatnonzero(place < end)):
            offer = self._minutes[place[rows]] + onward[self._stop[place[rows]], column[rows]]
            least[rows], place = np.minimum(least[rows], offer), place + 1
        return least


def _places(keys: Ints, wanted: Ints) -> Ints:
    """The first place of each `wanted` among the sorted `keys`, or -1."""
    place = np.searchsorted(keys, wanted)
    return np.where(np.append(keys, -1)[place] == wanted, place, -1)


def _hops(plan: Plan) -> _Hops:
    instance, none = plan.instance, np.zeros(0, np.int64)
    rows = [_Hops(none, none, none.reshape(0, 2), np.zeros(0), np.zeros(0))]
    for k, line in enumerate(instance.lines):
        calls, stops = plan.calls(line) & (plan.frequency[k] > 0), instance._places(line.stops)
        i, j = np.indices((len(stops), len(stops))).reshape(2, -1)
        kept = calls[i] & calls[j] & line._allowed[0][i] & line._allowed[1][j]
        kept &= (stops[i] != stops[j]) & ((i < j) | (not line.one_way))
        i, j = i[kept], j[kept]
        low, high = np.minimum(i, j), np.maximum(i, j)
        running, along, called = (
            np.append(0, np.cumsum(x)) for x in (line.run_times, line.lengths, calls)
        )
        time = running[high] - running[low] + line.dwell * (called[high] - called[low + 1])
        fare = line.fare + line.fare_per_km * (along[high] - along[low])
        key = stops[i] * len(instance.stops) + stops[j]
        rows.append(_Hops(key, np.full(len(i), k), np.column_stack([i, j]), time, fare))
    return _Hops(*map(np.concatenate, zip(*rows, strict=True)))
