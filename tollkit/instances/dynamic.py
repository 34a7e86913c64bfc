"""Dynamic instances: links with queues, and travellers who choose a path and a departure time."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from tollkit.core.arrays import Floats, Frozen, Ints, Mask, column, set_fields
from tollkit.core.display import html_instance
from tollkit.core.errors import Problems, number, whole
from tollkit.instances.demand import Demand
from tollkit.instances.instance import Instance
from tollkit.instances.network import Link, Network
from tollkit.instances.pairs import Pairs

#: A path, as the positions of its links.
Route: TypeAlias = tuple[int, ...]

#: What a toll may be paid for.
CHARGES = ("time", "entry")
PREFERENCES = ("desired_arrival", "window", "alpha", "beta", "gamma")
SETTINGS = ("start", "end", "intervals", "mu", "toll_period", "queue_steps", "name", "defaults")


@dataclass(frozen=True, eq=False, init=False, repr=False)
class DynamicInstance:
    """An immutable dynamic instance (Huang and Lam, 2002; chapter 4 of Zhang's thesis).

    Parameters
    ----------
    network
        Its free-flow times are in hours, and its capacities are exit rates, in vehicles an hour.
        Its delay functions are not used.
    demand
        Fixed trips over the whole period.
    start, end, intervals
        The period in which trips may depart, in hours, and its number of equal intervals.
    desired_arrival, window
        The hour at which travellers wish to arrive, and how long before or after it costs nothing.
    alpha, beta, gamma
        Money for an hour of travel, of earliness and of lateness. These and the last two are one
        number, or one for each row of `demand`.
    paths
        The only paths allowed, each a list of links; by default, any, generated as needed.
    mu
        The weight that travellers give to tolls charged for time spent on a link.
    toll_period
        The hours for which such a toll is quoted.
    queue_steps
        The steps in which queues move in one interval. By default, the fewest of 1, 2, 4 and 8
        that give the untolled travel time closely.
    name, defaults
        As for a static `Instance`.
    """

    network: Network
    demand: Demand
    start: float
    end: float
    intervals: int
    preferences: Mapping[str, Floats]
    paths: tuple[Route, ...] | None
    mu: float
    toll_period: float
    queue_steps: int | None
    name: str
    defaults: Mapping[str, object]
    static: Instance

    def __init__(
        self,
        network: Network,
        demand: Demand,
        *,
        start: float,
        end: float,
        intervals: int,
        desired_arrival: ArrayLike,
        window: ArrayLike = 0.0,
        alpha: ArrayLike = 6.4,
        beta: ArrayLike = 3.9,
        gamma: ArrayLike = 15.21,
        paths: Iterable[Sequence[Link]] | None = None,
        mu: float = 1.0,
        toll_period: float = 1.0,
        queue_steps: int | None = None,
        name: str = "instance",
        defaults: Mapping[str, object] | None = None,
    ) -> None:
        given = zip(PREFERENCES, (desired_arrival, window, alpha, beta, gamma), strict=True)
        set_fields(
            self,
            network=network,
            demand=demand,
            start=number("start", start, least=-np.inf),
            end=number("end", end, least=start, above=True),
            intervals=whole("intervals", intervals, least=2),
            preferences=Frozen(
                {key: column(key, value, len(demand.trips)) for key, value in given}
            ),
            paths=None
            if paths is None
            else tuple(dict.fromkeys(tuple(map(network.index, path)) for path in paths)),
            mu=number("mu", mu),
            toll_period=number("toll_period", toll_period, above=True),
            queue_steps=None if queue_steps is None else whole("queue_steps", queue_steps, least=1),
            name=name,
            defaults=Frozen(defaults),
            static=Instance(network, demand, name=name),
        )
        self._check()

    def _repr_html_(self) -> str:
        period = {name: getattr(self, name) for name in ("start", "end", "intervals")}
        sizes = self.network.n_nodes, self.network.n_links
        return html_instance(self.name, *sizes, self.demand.trips.sum(), **period)

    def __repr__(self) -> str:
        return (
            f"DynamicInstance({self.name!r}, {self.network.n_links:,} links, "
            f"{len(self.pairs):,} pairs, {self.intervals} intervals)"
        )

    @property
    def pairs(self) -> Pairs:
        return self.static.pairs

    @property
    def step(self) -> float:
        """The hours in an interval."""
        return (self.end - self.start) / self.intervals

    @property
    def _steps(self) -> int:
        """The queue steps of a loading. A solver settles on them before it loads anything."""
        return self.queue_steps or 1

    @cached_property
    def tastes(self) -> Floats:
        """For each pair: the window's ends, in intervals from the start; alpha, beta, gamma."""
        wish, window, *rates = (self.preferences[name][self.pairs.row] for name in PREFERENCES)
        ends = [(wish + side * window - self.start) / self.step for side in (-1, 1)]
        return np.column_stack([*ends, *(rate * self.step for rate in rates)])

    def pair_of(self, path: Route) -> int | None:
        """The pair that a path serves, if it has trips."""
        return self._pairs.get((self.network.tail[path[0]], self.network.head[path[-1]]))

    def path_fault(self, path: Route) -> str | None:
        """Why `path` is no path, or None."""
        network, links = self.network, np.array(path, dtype=int)
        if not len(links) or (network.head[links[:-1]] != network.tail[links[1:]]).any():
            return "its links do not follow one another"
        if not network.open[links].all() or not network.through[network.tail[links[1:]]].all():
            return "it uses a closed link, or passes through a zone"
        if len({*network.tail[links], network.head[links[-1]]}) <= len(links):
            return "it passes a node twice"
        return "no trips join its ends" if self.pair_of(path) is None else None

    def replace(self, **changes: object) -> DynamicInstance:
        """A copy with some of the constructor's arguments changed."""
        kept = {name: getattr(self, name) for name in ("network", "demand", *SETTINGS)}
        paths = self.paths and [self.network.link_ids[list(path)].tolist() for path in self.paths]
        return DynamicInstance(**{**kept, **self.preferences, "paths": paths, **changes})

    def scaled(self, factor: float) -> DynamicInstance:
        """A copy with `factor` times the travellers."""
        return self.replace(demand=self.demand.scaled(factor))

    @cached_property
    def _can_queue(self) -> Mask:
        """The links that can be fed faster than they discharge, by trips or by the links before."""
        network = self.network
        nodes, tail, head = network.n_nodes, network.tail, network.head
        starts = np.where(np.isin(tail, self.pairs.origin), np.inf, 0.0)
        capacity = np.where(network.open, np.minimum(network.capacity, 1e100), 0.0)
        links = np.arange(network.n_links)
        into = csr_array((network.through[head] * 1.0, (head, links)), (nodes, len(links)))
        feeds = into[tail].tocoo()
        # No path turns back to the junction that it came from.
        between = (np.bincount(tail, minlength=nodes) == 1) & (
            np.bincount(head, minlength=nodes) == 1
        )
        between[self.pairs.origin] = between[self.pairs.destination] = False
        behind, ahead = np.arange(nodes), np.arange(nodes)
        behind[head[between[head]]] = tail[between[head]]
        ahead[tail[between[tail]]] = head[between[tail]]
        for _ in range(nodes.bit_length()):
            behind, ahead = behind[behind], ahead[ahead]
        feeds.data[behind[tail[feeds.col]] == ahead[head[feeds.row]]] = 0.0
        supply = capacity
        for _ in range(nodes):
            before, fed = supply, starts + feeds @ supply
            if np.array_equal(supply := np.minimum(capacity, fed), before):
                break
        return np.asarray(network.open & (fed > capacity * (1 + 1e-12)))

    @cached_property
    def _alike(self) -> list[Ints]:
        """The pairs in groups that share a destination and all tastes."""
        keys = np.column_stack([self.pairs.destination, self.tastes])
        group = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        return np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1])

    @cached_property
    def _nearest_first(self) -> list[Ints]:
        """For each destination, the other nodes that lead to it, in order of free-flow time."""
        free, orders = np.where(self.network.open, self.network.free_flow_time, 0)[None], []
        for trees in self.static.graph.trees(self.pairs, free):
            roots = self.pairs.commodity_destination[trees.commodities]
            for root, time in zip(roots, trees.cost, strict=True):
                order = np.argsort(time, kind="stable")
                orders.append(order[np.isfinite(time[order]) & (order != root)])
        return orders

    @cached_property
    def _pairs(self) -> dict[tuple[int, int], int]:
        ends = zip(self.pairs.origin.tolist(), self.pairs.destination.tolist(), strict=True)
        return {pair: i for i, pair in enumerate(ends)}

    def _check(self) -> None:
        problems, demand, network = Problems(), self.demand, self.network
        wish, window, alpha, beta, gamma = self.preferences.values()
        if demand.function != "fixed":
            problems.add("dynamic demand must be fixed")
        lowest = np.minimum(np.minimum(window, beta), gamma) >= 0
        sound = np.isfinite(wish + window + alpha + beta + gamma) & (lowest)
        problems.add_rows(
            ~sound,
            lambda i: f"{demand.where(i)}: its window and costs must be finite, and 0 or more",
        )
        reason = "beta must be below alpha, or travellers would rather queue than be early"
        problems.add_rows(sound & (beta >= alpha), lambda i: f"{demand.where(i)}: {reason}")
        problems.add_rows(
            network.open & (network.capacity <= 0),
            lambda a: f"link {network.label(a)} needs an exit capacity above 0",
        )
        for number_, path in enumerate(self.paths or (), 1):
            if fault := self.path_fault(path):
                problems.add(f"path {number_}: {fault}")
        problems.check()
        if self.paths is not None:
            of_paths = np.array([self.pair_of(path) for path in self.paths])
            served = np.isin(np.arange(len(self.pairs)), of_paths)
            problems.add_rows(~served, lambda i: f"{demand.where(self.pairs.row[i])} has no path")
        problems.check()
