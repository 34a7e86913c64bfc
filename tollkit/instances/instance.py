"""A static instance: a network, the people who use it, and how they weigh their costs."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from tollkit.core.arrays import Floats, Frozen, Mask, construct, copy_with, read_only, set_fields
from tollkit.core.display import html_instance
from tollkit.core.errors import InputError, Problems, number, unknown
from tollkit.instances.demand import Demand, UserClass
from tollkit.instances.graph import NegativeCycleError, RouteGraph
from tollkit.instances.network import ByLink, Network
from tollkit.instances.pairs import Pairs, index_pairs

#: One toll for each link in order, or tolls by link id or ``(from, to)``. Tolls by class are such
#: tolls by the class's name, or an array with a row for each class.
Tolls: TypeAlias = ArrayLike | ByLink | Mapping[str, ArrayLike | ByLink] | None

# The bytes for which an instance remembers which closures strand no trips.
_MOST_JOINED = 2**18


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Instance:
    """An immutable static traffic assignment instance.

    A traveller's generalised cost of a link, in time units, is its travel time, plus
    ``toll_weight`` times its ``toll`` attribute, plus ``distance_weight`` times its ``length``,
    plus any toll that a run sets, divided by the traveller's value of time.

    Parameters
    ----------
    network
        The roads.
    demand
        The trips of one class with a value of time of 1, or several user classes.
    name
        Names the instance in results.
    toll_weight, distance_weight
        Time units for one unit of the link attributes ``toll`` and ``length``.
    defaults
        Arguments that a `TollProblem` on this instance takes when they are not given.
    """

    network: Network
    classes: tuple[UserClass, ...]
    name: str
    toll_weight: float
    distance_weight: float
    defaults: Mapping[str, object]
    pairs: Pairs
    #: (classes, links) where a class may not drive.
    _barred: Mask
    #: (nodes,) zones that the files leave open to through traffic, perhaps by mistake.
    _doubtful_zones: Mask | bool = False

    def __init__(
        self,
        network: Network,
        demand: Demand | Iterable[UserClass],
        *,
        name: str = "instance",
        toll_weight: float = 0.0,
        distance_weight: float = 0.0,
        defaults: Mapping[str, object] | None = None,
    ) -> None:
        classes = (UserClass("all", demand),) if isinstance(demand, Demand) else tuple(demand)
        if not classes or not all(isinstance(users, UserClass) for users in classes):
            raise InputError("demand must be a Demand, or a list of UserClass")
        if len({users.name for users in classes}) < len(classes):
            raise InputError("each user class needs a name of its own")
        set_fields(
            self,
            network=network,
            classes=classes,
            name=name,
            toll_weight=number("toll_weight", toll_weight),
            distance_weight=number("distance_weight", distance_weight),
            defaults=Frozen(defaults),
            pairs=index_pairs(network, classes),
            _barred=barred_links(network, classes),
        )
        if not len(self.pairs):
            source = classes[0].demand.source
            place = source.path if source else name
            raise InputError(f"{place}: there are no trips between different nodes")
        self._check_routes()
        self.toll_vector(None)

    def _repr_html_(self) -> str:
        facts = {"pairs": len(self.pairs), "classes": len(self.classes), "elastic": self.elastic}
        sizes = self.network._plain.n_nodes, int(self.network._roads.sum())
        return html_instance(self.name, *sizes, self.pairs.trips.sum(), **facts)

    def __repr__(self) -> str:
        roads, turns = self.network._plain, ", with turn rules" * self.network._has_turns
        sizes = f"{roads.n_links:,} links, {len(self.pairs):,} pairs{turns}"
        return f"Instance({self.name!r}, {roads.n_nodes:,} nodes, {sizes})"

    @cached_property
    def elastic(self) -> bool:
        """Whether any demand answers to cost."""
        return bool(self.pairs.elastic.any())

    @cached_property
    def values_of_time(self) -> Floats:
        """Each class's value of time, in money for a unit of time, of shape (classes,)."""
        return read_only([users.value_of_time for users in self.classes])

    @cached_property
    def fixed_cost(self) -> Floats:
        """The part of each link's generalised cost that no flow and no new toll changes."""
        cost = np.zeros(self.network.n_links)
        if self.toll_weight:
            cost += self.toll_weight * self.network.attribute("toll", "toll_weight")
        if self.distance_weight:
            cost += self.distance_weight * self.network.attribute("length", "distance_weight")
        return read_only(cost)

    @cached_property
    def graph(self) -> RouteGraph:
        return RouteGraph(self.network, self._barred if self._barred.any() else None)

    @cached_property
    def empty_cost(self) -> Floats:
        """Each link's generalised cost with no flow and no new toll: the least it can be."""
        return read_only(self.network.time(np.zeros(self.network.n_links)) + self.fixed_cost)

    @cached_property
    def _least_time(self) -> float:
        """The least time above 0 of a loaded link: the scale of a gap on trips at no cost."""
        network = self.network
        time = network.time(np.minimum(network.capacity, self.pairs.trips.sum()))[network.open]
        return float(time[time > 0].min()) if (time > 0).any() else 1.0

    def class_costs(self, time: Floats, tolls: Floats) -> Floats:
        """Generalised costs, of shape (classes, links), at link times `time` under `tolls`."""
        return time + self.fixed_cost + tolls / self.values_of_time[:, None]

    def toll_vector(self, tolls: Tolls) -> Floats:
        """`tolls` as one for each link or, if they are by class, of shape (classes, links).

        They may be negative, unless a cycle's cost becomes so.
        """
        network, vector = self.network, self._spread(0.0 if tolls is None else tolls)
        for place in np.argwhere(~np.isfinite(vector)):
            raise InputError(
                f"the toll on {network.label(place[-1])} is {vector[*place]}; it must be finite"
            )
        if vector.min() < 0 or self.empty_cost.min() < 0:
            for k, cost in enumerate(self.empty_cost + vector / self.values_of_time[:, None]):
                try:
                    self.graph.potential(self.graph.for_class(cost, k))
                except NegativeCycleError as error:
                    error.user_class = k
                    raise
        return vector

    def _loaded_when_empty(self, amounts: Floats) -> Floats:
        """The sums on each link of an amount for each pair, on its cheapest route at free flow."""
        cost = np.tile(self.empty_cost, (len(self.classes), 1))
        return np.asarray(self.graph.load(self.pairs, cost, amounts).sum(axis=0))

    def _class_index(self, name: object) -> int:
        names = [users.name for users in self.classes]
        if str(name) not in names:
            raise unknown("class", name, names)
        return names.index(str(name))

    def _spread(self, tolls: Any) -> Floats:
        spread = partial(self.network.spread, "tolls", rest=0.0)
        rows = list(tolls.values()) if isinstance(tolls, Mapping) else tolls
        first = rows[0] if _has_items(rows) and len(rows) else None
        if not (isinstance(first, Mapping) or _has_items(first)):
            return spread(tolls)
        if isinstance(tolls, Mapping):
            given = {self._class_index(name): own for name, own in tolls.items()}
            rows = [given.get(k, 0.0) for k in range(len(self.classes))]
        if len(rows) != len(self.classes):
            raise InputError(f"tolls by class need {len(self.classes)} rows, not {len(rows)}")
        return read_only([spread(own) for own in rows])

    def replace(self, **changes: object) -> Instance:
        """A copy with some of the constructor's arguments changed."""
        kept = ("network", "name", "toll_weight", "distance_weight", "defaults")
        arguments = {name: getattr(self, name) for name in kept}
        arguments["demand"] = self.classes
        copy = construct(Instance, arguments | changes)
        if copy.network is self.network:
            set_fields(copy, _doubtful_zones=self._doubtful_zones)
        return copy

    def _altered(self, capacity: Floats, is_open: Mask, *, connected: bool = False) -> Instance:
        """A quick copy on `Network._altered`, whose routes are checked unless it is `connected`."""
        closes = not np.array_equal(is_open, self.network.open)
        if not closes and np.array_equal(capacity, self.network.capacity):
            return self
        network = self.network._altered(capacity, is_open)
        copy = copy_with(self, ("graph", "empty_cost", "_least_time", "_joined"), network=network)
        if closes and not connected:
            # Designs that differ only in tolls or capacities close the same links.
            joined, key = self._joined, np.packbits(network.open).tobytes()
            if key not in joined:
                copy._check_routes()
                if len(joined) * len(key) > _MOST_JOINED:
                    joined.clear()
                joined.add(key)
        return copy

    @cached_property
    def _joined(self) -> set[bytes]:
        """Sets of open links, as bits, on which every pair was found to have a route."""
        return set()

    def scaled(self, factor: float) -> Instance:
        """A copy with `factor` times the travellers in every class."""
        return self.replace(
            demand=[replace(c, demand=c.demand.scaled(factor)) for c in self.classes]
        )

    def _check_routes(self) -> None:
        if not self._barred.any() and self.graph.joins_by_the_core(self.pairs):
            return
        pairs = self.pairs
        cost = self.graph.pair_costs(pairs, np.ones((len(self.classes), self.network.n_links)))
        stranded = np.isinf(cost)

        def describe(pair: int) -> str:
            demand, row = self.classes[pairs.user_class[pair]].demand, pairs.row[pair]
            users = self.classes[pairs.user_class[pair]]
            whose = f" that class {users.name!r} may use" * bool(users.barred)
            return f"{demand.where(row)} ({demand.trips[row]:g} trips) has no route{whose}"

        problems = Problems()
        problems.add_rows(stranded, describe)
        if stranded.sum() > 1:
            pce = np.array([users.pce for users in self.classes])[pairs.user_class]
            trips = (pairs.trips / pce)[stranded].sum()
            problems.add(f"in all, {stranded.sum():,} pairs with {trips:g} trips have no route")
        problems.check()


def _has_items(value: object) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def barred_links(network: Network, classes: Sequence[UserClass]) -> Mask:
    barred = np.zeros((len(classes), network.n_links), dtype=bool)
    for own, users in zip(barred, classes, strict=True):
        try:
            own[[network.index(link) for link in users.barred]] = True
        except InputError as error:
            raise InputError(f"class {users.name!r} is barred from {error}") from None
    return read_only(barred)
