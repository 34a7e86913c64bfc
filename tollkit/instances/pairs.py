"""The origin-destination pairs of all classes as flat arrays, and their demand functions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from tollkit.core.arrays import Floats, Ints, Mask, positions, read_only
from tollkit.core.errors import Problems
from tollkit.instances.demand import DEMAND_FUNCTIONS, Demand, UserClass
from tollkit.instances.network import Network

FIXED, LINEAR, EXPONENTIAL = range(len(DEMAND_FUNCTIONS))


@dataclass(frozen=True, eq=False)
class Pairs:
    """The pairs whose trips use the network, sorted by class, destination and origin.

    A *commodity* is the traffic of one class to one destination; its pairs are consecutive.
    Trips are in passenger-car equivalents.

    Attributes
    ----------
    user_class, commodity, row : (pairs,)
        Each pair's class, its commodity, and its row in the class's demand.
    origin, destination : (pairs,)
        Node positions.
    trips, sensitivity, kind : (pairs,)
        The demand function's intercept, its parameter, and FIXED, LINEAR or EXPONENTIAL.
    start : (commodities + 1,)
        The first pair of each commodity.
    """

    user_class: Ints
    origin: Ints
    destination: Ints
    row: Ints
    trips: Floats
    sensitivity: Floats
    kind: Ints
    commodity: Ints
    start: Ints

    def __len__(self) -> int:
        return len(self.trips)

    @property
    def n_commodities(self) -> int:
        return len(self.start) - 1

    @property
    def commodity_class(self) -> Ints:
        return self.user_class[self.start[:-1]]

    @property
    def commodity_destination(self) -> Ints:
        return self.destination[self.start[:-1]]

    @property
    def elastic(self) -> Mask:
        return self.kind != FIXED

    def to_some_destinations(self, most: int) -> Mask:
        """Marks the pairs of at `most` so many destinations, spread over them all."""
        ends = np.unique(self.destination)
        return np.isin(self.destination, ends[:: -(-len(ends) // most)])

    def demand(self, cost: Floats) -> Floats:
        """The trips that each pair makes when its cheapest route has `cost`."""
        fall = self.sensitivity * cost
        linear = np.maximum(self.trips - fall, 0.0)
        exponential = self.kind == EXPONENTIAL
        return np.where(exponential, self.trips * np.exp(-fall * exponential), linear)

    def willingness(self, demand: Floats) -> Floats:
        """Inverse demand: what the last of `demand` trips is worth. 0 for fixed pairs."""
        share = np.maximum(demand / self.trips, np.finfo(float).tiny)
        return self._per_sensitivity(self.trips - demand, -np.log(share))

    def benefit(self, demand: Floats) -> Floats:
        """What all `demand` trips of each pair are worth: the integral of `willingness`."""
        linear = demand * (self.trips - demand / 2)
        return self._per_sensitivity(linear, demand - xlogy(demand, demand / self.trips))

    def _per_sensitivity(self, linear: Floats, exponential: Floats) -> Floats:
        value = np.where(self.kind == EXPONENTIAL, exponential, linear)
        return np.divide(value, self.sensitivity, out=np.zeros(value.shape), where=self.elastic)


def index_pairs(network: Network, classes: Sequence[UserClass]) -> Pairs:
    """Locate every class's trips on `network`."""
    problems = Problems()
    parts = []
    for k, users in enumerate(classes):
        demand = users.demand
        origin, destination = _locate(network, demand, problems)
        rows = np.flatnonzero((demand.trips > 0) & (origin != destination))
        rows = rows[np.lexsort((origin[rows], destination[rows]))]
        sensitivity = demand.sensitivity[rows] * (users.pce if demand.function == "linear" else 1)
        kind = np.where(sensitivity > 0, DEMAND_FUNCTIONS.index(demand.function), FIXED)
        ends = (np.full(len(rows), k), origin[rows], destination[rows], rows)
        parts.append((*ends, demand.trips[rows] * users.pce, sensitivity, kind))
    problems.check()
    return _indexed([np.concatenate(part) for part in zip(*parts, strict=True)])


def fixed_pairs(user_class: Ints, origin: Ints, destination: Ints, trips: Floats) -> Pairs:
    """Pairs that are in order, and come from no demand."""
    none = 0 * origin
    return _indexed(
        [user_class, origin, destination, none, trips, np.zeros(len(none)), none + FIXED]
    )


def _indexed(columns: Sequence[Ints | Floats]) -> Pairs:
    key = columns[0] * (columns[2].max(initial=0) + 1) + columns[2]
    _, first, commodity = np.unique(key, return_index=True, return_inverse=True)
    return Pairs(*map(read_only, [*columns, commodity, np.append(first, len(key))]))


def _locate(network: Network, demand: Demand, problems: Problems) -> tuple[Ints, Ints]:
    origin = positions(network.node_ids, demand.origins)
    destination = positions(network.node_ids, demand.destinations)

    def describe(row: int) -> str:
        node = demand.origins[row] if origin[row] < 0 else demand.destinations[row]
        return f"{demand.where(row)} ({demand.trips[row]:g} trips): the network has no node {node}"

    problems.add_rows(((origin < 0) | (destination < 0)) & (demand.trips > 0), describe)
    return origin, destination
