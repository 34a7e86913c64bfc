"""Cheapest routes by SciPy, for checks, certificates and pricing. The kernel has its own."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components, dijkstra

from tollkit.core.arrays import Floats, Ints, Mask
from tollkit.core.errors import InputError
from tollkit.instances.network import Network
from tollkit.instances.pairs import Pairs

# Labels held at once, which keeps memory near 50 MB however many zones there are.
_LABELS_AT_ONCE = 2_000_000
# A cycle whose cost is zero but for rounding is not a negative one.
_ROUNDING = 1e-14


class Trees(NamedTuple):
    """Cheapest routes to the destinations of some commodities.

    `cost` and `link` have shape (commodities, nodes): the cost onward from each node, and the
    link to take there (-1 at the destination and where there is no route). `link` is empty
    unless it was asked for.
    """

    commodities: Ints
    cost: Floats
    link: Ints


class NegativeCycleError(InputError):
    """Subsidies make the cycle of `links` worth driving round, for the class `user_class`."""

    links: Ints
    user_class: int = 0


class RouteGraph:
    """A network with each no-through node split in two, so that no route can pass one.

    `barred`, of shape (classes, links), marks the links that a class may not use.
    """

    _recent: tuple[tuple[Pairs, Floats, Floats], ...] = ()

    def __init__(self, network: Network, barred: Mask | None = None) -> None:
        self.network, self._barred = network, barred
        zones = np.flatnonzero(~network.through)
        self._arrival = np.arange(network.n_nodes)
        self._arrival[zones] = network.n_nodes + np.arange(len(zones))
        self._size = network.n_nodes + len(zones)
        self._links = np.flatnonzero(network.open)
        self._tail = network.tail[self._links]
        self._head = self._arrival[network.head[self._links]]

    def joins_by_the_core(self, pairs: Pairs) -> bool:
        """Whether every pair has a route by way of one central node: a test in linear time."""
        graph = adjacency(self._tail, self._head, self._size)
        centre = int(strong_parts(graph)[1].argmax())
        ahead, behind = (breadth_first_order(g, centre, True, False) for g in (graph, graph.T))
        arrivals = self._arrival[pairs.destination]
        return bool(np.isin(pairs.origin, behind).all() and np.isin(arrivals, ahead).all())

    def pair_costs(self, pairs: Pairs, cost: Floats) -> Floats:
        """The cost of each pair's cheapest route, given link `cost` of shape (classes, links)."""
        for known_pairs, known_cost, known in self._recent:
            if known_pairs is pairs and np.array_equal(known_cost, cost):
                return known.copy()
        cheapest = np.empty(len(pairs))
        for commodities, labels, _ in self.trees(pairs, cost):
            rows = slice(pairs.start[commodities[0]], pairs.start[commodities[-1] + 1])
            cheapest[rows] = labels[pairs.commodity[rows] - commodities[0], pairs.origin[rows]]
        return cheapest

    def remember(self, pairs: Pairs, cost: Floats, cheapest: Floats) -> None:
        """Keep the `pair_costs` that `trees` gave. A result's tables ask for its last two again."""
        self._recent = (*self._recent[-1:], (pairs, cost.copy(), cheapest.copy()))

    def trees(self, pairs: Pairs, cost: Floats, *, links: bool = False) -> Iterator[Trees]:
        """The trees of all commodities, a few at a time, with their `links` if asked for."""
        batch = max(1, _LABELS_AT_ONCE // self._size)
        for k, class_cost in enumerate(cost):
            search = self._searcher(self.for_class(class_cost, k), links)
            own = np.flatnonzero(pairs.commodity_class == k)
            for first in range(0, len(own), batch):
                commodities = own[first : first + batch]
                yield Trees(commodities, *search(pairs.commodity_destination[commodities]))

    def arcs(self, user_class: int) -> list[tuple[int, int, int]]:
        """Each link that a class may use, with the places of its two ends in a `potential`."""
        kept = np.isfinite(self.for_class(np.zeros(self.network.n_links), user_class))[self._links]
        columns = (own[kept].tolist() for own in (self._links, self._tail, self._head))
        return list(zip(*columns, strict=True))

    def for_class(self, cost: Floats, user_class: int) -> Floats:
        """Link costs that are infinite where the class is barred."""
        return cost if self._barred is None else np.where(self._barred[user_class], np.inf, cost)

    def load(self, pairs: Pairs, cost: Floats, amounts: Floats) -> Floats:
        """The sums, by class and link, of an amount for each pair put on its cheapest route."""
        total, batch = np.zeros(cost.shape), max(1, _LABELS_AT_ONCE // self._size)
        for k, class_cost in enumerate(cost):
            own = np.flatnonzero((pairs.user_class == k) & (amounts != 0))
            ends, row = np.unique(pairs.destination[own], return_inverse=True)
            search = self._searcher(self.for_class(class_cost, k), True)
            for first in range(0, len(ends), batch):
                now, onward = row // batch == first // batch, search(ends[first:][:batch])[1]
                routes = follow(self.network, onward, row[now] - first, pairs.origin[own[now]])[0]
                total[k] += amounts[own[now]] @ routes
        return total

    def tree(self, cost: Floats, destination: int) -> tuple[Floats, Ints]:
        """The cost onward from each node to one destination, and the link to take there."""
        labels, onward = self._searcher(cost, True)(np.array([destination]))
        return labels[0], onward[0]

    def _searcher(self, cost: Floats, links: bool) -> Callable[[Ints], tuple[Floats, Ints]]:
        nodes, potential = self.network.n_nodes, self.potential(cost)
        graph, keys, kept = self._reversed(cost, potential)

        def search(destination: Ints) -> tuple[Floats, Ints]:
            roots, at_root = self._arrival[destination], (np.arange(len(destination)), destination)
            found = dijkstra(graph, indices=roots, return_predecessors=links)
            labels = (found[0] if links else found)[:, :nodes]
            labels += potential[:nodes] - potential[roots, None]
            labels[at_root] = 0.0
            if not links:
                return labels, np.empty((0, nodes), dtype=np.int64)
            after = found[1][:, :nodes].astype(np.int64)
            slot = np.searchsorted(keys, after * self._size + np.arange(nodes))
            onward = np.where(after >= 0, kept[slot], -1)
            onward[at_root] = -1
            return labels, onward

        return search

    def potential(self, cost: Floats) -> Floats:
        """Node values that make every link's cost non-negative (Bellman and Ford).

        Raises `InputError` if some cycle has a negative cost.
        """
        weight, potential = cost[self._links], np.zeros(self._size)
        slack = _ROUNDING * np.abs(weight).max(initial=0.0, where=np.isfinite(weight))
        via = np.full(self._size, -1)
        for _ in range(self._size + 1):
            offer = weight + potential[self._head]
            better = np.flatnonzero(offer < potential[self._tail] - slack)
            if not len(better):
                return potential
            better = better[np.argsort(-offer[better])]
            potential[self._tail[better]], via[self._tail[better]] = offer[better], better
            self._refuse_cycle(via, weight)
        return potential

    def _refuse_cycle(self, via: Ints, weight: Floats) -> None:
        """A cycle among the links that last improved each node has a negative cost."""
        onward = np.append(np.where(via >= 0, self._head[via], self._size), self._size)
        for _ in range(self._size.bit_length()):
            onward = onward[onward]
        if (onward == self._size).all():
            return
        cycle = [via[onward.min()]]
        while via[self._head[cycle[-1]]] != cycle[0]:
            cycle.append(via[self._head[cycle[-1]]])
        names = ", ".join(self.network.label(link) for link in self._links[cycle])
        error = NegativeCycleError(
            f"the tolls give the cycle {names} a negative cost ({weight[cycle].sum():g} at free "
            "flow), so driving round it for ever would pay; raise a toll on it"
        )
        error.links = self._links[cycle]
        raise error

    def _reversed(self, cost: Floats, potential: Floats) -> tuple[csr_array, Ints, Ints]:
        """The reversed graph of the cheapest among parallel links, with their keys and links."""
        weight = cost[self._links] + potential[self._head] - potential[self._tail]
        key = self._head * self._size + self._tail
        order = np.lexsort((weight, key))
        keys, first = np.unique(key[order], return_index=True)
        kept = order[first]
        starts = np.searchsorted(self._head[kept], np.arange(self._size + 1))
        parts = np.maximum(weight[kept], 0), self._tail[kept].astype("i4"), starts.astype("i4")
        return csr_array(parts, shape=(self._size, self._size)), keys, self._links[kept]


def adjacency(tail: Ints, head: Ints, nodes: int) -> csr_array:
    return csr_array((np.ones(len(tail)), (tail.astype("i4"), head.astype("i4"))), (nodes, nodes))


def strong_parts(graph: csr_array) -> tuple[int, Mask]:
    """The number of strongly connected parts, and the nodes of the largest."""
    count, part = connected_components(graph, True, "strong")
    return count, part == np.bincount(part).argmax()


def follow(
    network: Network, onward: NDArray[np.signedinteger], row: Ints, node: Ints
) -> tuple[csr_array, Ints]:
    """Walk from each `node` by the links ``onward[row, node]``, until one is -1.

    Returns the links taken, with a row for each walk, and the node at which each ends.
    """
    node, walking = node.copy(), np.arange(len(node))
    walks, links = [walking[:0]], [walking[:0]]
    while len(walking):
        link = onward[row[walking], node[walking]]
        walking, link = walking[link >= 0], link[link >= 0]
        node[walking] = network.head[link]
        walks.append(walking)
        links.append(link)
    taken = np.concatenate(walks), np.concatenate(links)
    return csr_array((np.ones(len(taken[0])), taken), shape=(len(node), network.n_links)), node
