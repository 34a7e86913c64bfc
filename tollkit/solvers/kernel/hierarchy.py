"""The cost from every node to many destinations at once, by a contraction hierarchy.

The nodes that routes can pass are ranked once, by least degree. Taking a node out joins its higher
neighbours by *shortcuts*, so that every cheapest route has a twin that only climbs in rank and
then only descends (Dibbelt, Strasser and Wagner's customisable hierarchies). Two sweeps over the
shortcuts then label all nodes with no queue, and in the same order for every destination, so
`LANES` destinations share each vector instruction (Delling et al.'s PHAST).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tollkit.solvers.jit import compiled, helper, leaf
from tollkit.solvers.kernel.layout import Array, Graph
from tollkit.solvers.kernel.machine import LANES, relax
from tollkit.solvers.kernel.search import enlarged
from tollkit.solvers.kernel.trees import sift_down, sift_up


class Hierarchy(NamedTuple):
    """The ranks and shortcuts of a graph. They never change."""

    rank: Array  #: (nodes,) from 0; the nodes that no route passes come last
    first: Array  #: (ranked nodes + 1,) each rank's first shortcut
    higher: Array  #: (shortcuts,) the rank at the upper end, rising within each lower end
    tail: Array  #: (links,) as a rank
    head: Array  #: (links,) as a rank
    out_start: Array  #: (nodes + 1,) links out_link[out_start[v] : out_start[v + 1]] leave rank v
    out_link: Array  #: (links,)
    out_rank: Array  #: (links,) beside `out_link`, the rank of the link's head


def contract(graph: Graph, most_work: float) -> Hierarchy | None:
    """None if pricing the shortcuts would take more steps, as in a graph that is unlike roads."""
    inner = graph.through[graph.tail] & graph.through[graph.head] & (graph.tail != graph.head)
    tail, head = graph.tail[inner].astype(np.int64), graph.head[inner].astype(np.int64)
    nodes = len(graph.through)
    own, other = np.divmod(np.unique(np.append(tail * nodes + head, head * nodes + tail)), nodes)
    start = np.searchsorted(own, np.arange(nodes + 1))
    order, first, joined = _eliminate(graph.through, start, other.astype(np.uint32), most_work)
    if len(order) < graph.through.sum():
        return None
    rank = np.argsort(np.append(order, np.flatnonzero(~graph.through))).astype(np.uint32)
    lower = np.repeat(np.arange(len(order)), np.diff(first))
    higher = np.sort(lower * nodes + rank[joined]) % nodes
    tail, head = rank[graph.tail], rank[graph.head]
    out_link = np.argsort(tail, kind="stable")
    out_start = np.searchsorted(tail[out_link], np.arange(nodes + 1))
    parts = rank, first, higher, tail, head, out_start, out_link, head[out_link]
    return Hierarchy(*(part.astype(np.uint32) for part in parts))


@compiled
def _eliminate(
    through: Array, starts: Array, pool: Array, most_work: float
) -> tuple[Array, Array, Array]:
    """The nodes in order of rank, and the neighbours that each had left, as starts and a list."""
    nodes, filled = len(through), len(pool)
    start, degree = starts[:-1].copy(), starts[1:] - starts[:-1]
    room, mark, left = degree.copy(), np.zeros(nodes, np.int64), through.copy()
    heap, priority = np.empty(2 * nodes + 2, np.uint32), np.empty(2 * nodes + 2, np.float64)
    order, first = np.empty(nodes, np.int64), np.zeros(nodes + 1, np.int64)
    waiting = ranked = work = stamp = np.int64(0)
    while work <= most_work:
        if waiting == 0 or waiting > nodes:
            waiting = _queue(left, degree, heap, priority)
            if waiting == 0:
                break
        v, stated = heap[0], priority[0]
        waiting -= 1
        sift_down(heap, priority, waiting)
        if not left[v] or stated != degree[v]:
            continue
        left[v], order[ranked], first[ranked + 1] = False, v, first[ranked] + degree[v]
        ranked, work = ranked + 1, work + degree[v] ** 2
        for k in range(degree[v]):
            w, stamp = pool[start[v] + k], stamp + 1
            if degree[w] + degree[v] > room[w]:
                room[w] = 2 * (degree[w] + degree[v])
                if filled + room[w] > len(pool):
                    pool = enlarged(pool, filled, 2 * (filled + room[w]))
                for i in range(degree[w]):
                    pool[filled + i] = pool[start[w] + i]
                start[w], filled = filled, filled + room[w]
            mark[v] = mark[w] = stamp
            end = _merge(pool, start[w], degree[w], start[w], mark, stamp)
            degree[w] = _merge(pool, start[v], degree[v], end, mark, stamp) - start[w]
            sift_up(heap, priority, waiting, w, np.float64(degree[w]))
            waiting += 1
    joined = np.empty(first[ranked], np.uint32)
    for r in range(ranked):
        for k in range(degree[order[r]]):
            joined[first[r] + k] = pool[start[order[r]] + k]
    return order[:ranked], first[: ranked + 1], joined


@leaf
def _queue(left: Array, degree: Array, heap: Array, priority: Array) -> int:
    """Fill the heap afresh with the nodes that are `left`, and return their number."""
    waiting = np.int64(0)
    for v in range(len(left)):
        if left[v]:
            sift_up(heap, priority, waiting, np.uint32(v), np.float64(degree[v]))
            waiting += 1
    return int(waiting)


@leaf
def _merge(pool: Array, start: int, size: int, end: int, mark: Array, stamp: int) -> int:
    """Write a list's unmarked nodes from `end` on and mark them, and return the new end."""
    for k in range(start, start + size):
        node = pool[k]
        if mark[node] != stamp:
            mark[node], pool[end] = stamp, node
            end += 1
    return end


@helper
def customise(hierarchy: Hierarchy, cost: Array, shortcut: Array) -> None:
    """Set each `shortcut`'s cost upward, in column 0, and downward, from the links' `cost`."""
    first, higher = hierarchy.first, hierarchy.higher
    for e in range(len(higher)):
        shortcut[e, 0] = shortcut[e, 1] = np.inf
    for a in range(len(cost)):
        i, j = hierarchy.tail[a], hierarchy.head[a]
        if i != j and max(i, j) < len(first) - 1:
            e, way = first[min(i, j)], np.uint32(i > j)
            while higher[e] != max(i, j):
                e += np.uint32(1)
            shortcut[e, way] = min(shortcut[e, way], cost[a])
    for v in range(len(first) - 1):
        for near in range(first[v], first[v + 1]):
            e = first[higher[near]]
            for far in range(near + np.uint32(1), first[v + 1]):
                while higher[e] != higher[far]:
                    e += np.uint32(1)
                shortcut[e, 0] = min(shortcut[e, 0], shortcut[near, 1] + shortcut[far, 0])
                shortcut[e, 1] = min(shortcut[e, 1], shortcut[far, 1] + shortcut[near, 0])


@leaf
def label_all(
    graph: Graph,
    hierarchy: Hierarchy,
    cost: Array,
    shortcut: Array,
    roots: Array,
    label: Array,
    reached: Array,
) -> None:
    """Set `label`, of shape (ranks, LANES), to the cost of going on from a node to each root.

    A node that no route passes gets infinity, unless it is the root. `reached` is all False.
    """
    first, higher, rank = hierarchy.first, hierarchy.higher, hierarchy.rank
    for v in range(len(label)):
        for lane in range(LANES):
            label[v, lane] = np.inf
    for lane in range(len(roots)):
        root = roots[lane]
        label[rank[root], lane] = 0.0
        for a in range(graph.in_start[root], graph.in_start[root + 1]):
            if graph.through[graph.tail[a]]:
                w = rank[graph.tail[a]]
                label[w, lane], reached[w] = min(label[w, lane], cost[a]), True
    for v in range(np.uint32(len(first) - 1)):
        if reached[v]:
            reached[v] = False
            for e in range(first[v], first[v + 1]):
                relax(label, higher[e], np.uint32(v), shortcut[e, 1])
                reached[higher[e]] = True
    for v in range(len(first) - 2, -1, -1):
        for e in range(first[v], first[v + 1]):
            relax(label, np.uint32(v), higher[e], shortcut[e, 0])
