"""A pair's new route in a large network: its fullest one, with one stretch replaced by a cheaper.

The cheapest route often differs from the fullest in several stretches, most of them ties. Each
mixture of those would be a shift of its own. Single detours recur from pair to pair, so they make
several times fewer shifts, and these depend on each other less. Nodes are given by their ranks.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tollkit.solvers.jit import helper, leaf
from tollkit.solvers.kernel.hierarchy import Hierarchy
from tollkit.solvers.kernel.layout import Array, Graph, Routes
from tollkit.solvers.kernel.search import copy_links
from tollkit.solvers.kernel.shifts import fullest

# Labels are summed in another order than routes, so they differ by up to this for each link.
_EPSILON = 2.3e-16
_NONE = np.uint32(2**32 - 1)


class Walk(NamedTuple):
    """One thread's working space. Marks are 1 + a commodity or pair, so none need be cleared."""

    best: Array  #: (nodes,) the best link onward, where that is `known`
    known: Array  #: (nodes,) marked by the commodity
    seen: Array  #: (nodes,) marked by the pair whose detour has come to the node
    passed: Array  #: (nodes,) marked by the pair whose fullest route passes the node
    ahead: Array  #: (nodes,) the links of that route that come after the node
    path: Array  #: (nodes,) the detour's links


@helper
def new_walk(nodes: int) -> Walk:
    rows = np.zeros((6, nodes), np.uint32)
    return Walk(rows[0], rows[1], rows[2], rows[3], rows[4], rows[5])


@leaf
def improved(
    graph: Graph,
    hierarchy: Hierarchy,
    cost: Array,
    label: Array,
    least: float,
    walk: Walk,
    routes: Routes,
    pair: int,
    commodity: int,
    ends: tuple[int, int],
    links: Array,
    place: int,
) -> tuple[int, int]:
    """Write the new route into `links`, last link first. Returns its size and signature.

    The detour leaves where the fullest route loses most. With no flow yet, it is all of the way.
    """
    mark, start, size, signature = np.uint32(pair + 1), np.uint64(0), np.uint64(0), np.uint64(0)
    r = fullest(routes, pair)
    if r < routes.first[pair + 1] and routes.flow[r] > 0:
        start, size, signature = routes.start[r], np.uint64(routes.size[r]), routes.signature[r]
    walk.passed[ends[1]], walk.ahead[ends[1]] = mark, 0
    most, onward, leaves, one = -np.inf, 0.0, max(size, np.uint64(1)), np.uint64(1)
    for k in range(size):
        a = routes.links[start + k]
        node = hierarchy.tail[a]
        walk.passed[node], walk.ahead[node] = mark, k + one
        here = label[node] if k + one < size else least
        loss, onward = cost[a] + onward - here, here
        leaves = k + one if loss > most else leaves
        most = max(most, loss)
    node = hierarchy.tail[routes.links[start + leaves - one]] if size else ends[0]
    steps, node = _follow(hierarchy, cost, label, least, walk, node, leaves, mark, commodity + 1)
    if steps == 0:
        return steps, signature
    joins = np.uint64(walk.ahead[node])
    copy_links(routes.links, np.int64(start), links, place, np.int64(joins))
    end = np.uint64(place) + joins
    for k in range(steps - 1, -1, -1):
        a = links[end] = walk.path[k]
        end, signature = end + one, signature + graph.key[a]
        # A detour may come back to the route before it has got any further.
        if walk.passed[hierarchy.tail[a]] == mark:
            leaves = np.uint64(walk.ahead[hierarchy.tail[a]])
            break
    leaves = min(leaves, size)
    for k in range(joins, leaves):
        signature -= graph.key[routes.links[start + k]]
    copy_links(
        routes.links, np.int64(start + leaves), links, np.int64(end), np.int64(size - leaves)
    )
    return np.int64(end + size - leaves) - place, signature


@leaf
def _follow(
    hierarchy: Hierarchy,
    cost: Array,
    label: Array,
    least: float,
    walk: Walk,
    node: int,
    ahead: int,
    mark: int,
    commodity: int,
) -> tuple[int, int]:
    """Take cheapest links to a node of the route with fewer links `ahead`: their count, and it.

    Links that cost nothing can lead into a corner, from which it backs out. Only costs that are
    not numbers leave it with no link at all.
    """
    steps = 0
    while walk.passed[node] != mark or walk.ahead[node] >= ahead:
        walk.seen[node] = mark
        if walk.known[node] != commodity:
            walk.known[node], walk.best[node] = commodity, _best(hierarchy, cost, label, node)
        a = walk.best[node]
        if a != _NONE and walk.seen[hierarchy.head[a]] == mark:
            limit = (label[node] if label[node] < np.inf else least) * (1 + _EPSILON * len(label))
            a = _untried(hierarchy, cost, label, walk, node, mark, limit)
        if a != _NONE:
            walk.path[steps], node, steps = a, hierarchy.head[a], steps + 1
        elif steps == 0:
            break
        else:
            node, steps = hierarchy.tail[walk.path[steps - 1]], steps - 1
    return steps, node


@leaf
def _best(hierarchy: Hierarchy, cost: Array, label: Array, node: int) -> int:
    least, best = np.inf, _NONE
    for i in range(hierarchy.out_start[node], hierarchy.out_start[node + 1]):
        a = hierarchy.out_link[i]
        offer = cost[a] + label[hierarchy.out_rank[i]]
        best, least = a if offer < least else best, min(least, offer)
    return best


@leaf
def _untried(
    hierarchy: Hierarchy, cost: Array, label: Array, walk: Walk, node: int, mark: int, limit: float
) -> int:
    """The best link to a node not yet seen, of those that cost at most `limit` in all."""
    best = _NONE
    for i in range(hierarchy.out_start[node], hierarchy.out_start[node + 1]):
        a, head = hierarchy.out_link[i], hierarchy.out_rank[i]
        if walk.seen[head] != mark and cost[a] + label[head] <= limit:
            best, limit = a, cost[a] + label[head]
    return best
