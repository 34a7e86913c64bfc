"""Compiled equal-split loads, from nothing and after the change of one link's weight.

A link's weight is its tariff times the number of nodes, plus 1, so that ties in tariff are broken
by hops, every weight is positive, and all sums are exact. Traffic at a node splits evenly among the
links that start a lightest route. Updates touch only the nodes whose distance or load changes
(Ramalingam and Reps, 1996; section 4.4 of the paper).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tollkit.solvers.jit import compiled, leaf
from tollkit.solvers.kernel.layout import Array, Graph
from tollkit.solvers.kernel.trees import sift_down, sift_up


class Roads(NamedTuple):
    """The graph, with links in the kernel's order, and the demand. It never changes."""

    graph: Graph
    out_start: Array  #: (nodes + 1,) out_link[out_start[i] : out_start[i + 1]] leave node i
    out_link: Array  #: (links,)
    destination: Array  #: (destinations,)
    supply: Array  #: (destinations, nodes) trips that start at each node


class Split(NamedTuple):
    """Weights, and the routes and loads that follow from them. Changed in place."""

    weight: Array  #: (links,)
    distance: Array  #: (destinations, nodes)
    load: Array  #: (destinations, links)
    total: Array  #: (links,) the sum of `load`, but for rounding
    heap: Array  #: working space, as are the rest
    priority: Array
    marked: Array  #: (nodes,) False between calls
    touched: Array  #: (nodes,) nodes whose loads must be split again
    lost: Array  #: (nodes,) nodes whose distance must be found again


def new_split(roads: Roads) -> Split:
    (destinations, nodes), links = roads.supply.shape, len(roads.out_link)
    room = 2 * links + 2 * nodes + 2
    loads = np.zeros((destinations, nodes)), np.zeros((destinations, links)), np.zeros(links)
    heap = np.zeros(room, np.uint32), np.zeros(room)
    lists = np.zeros(nodes, np.bool_), np.zeros(room, np.uint32), np.zeros(nodes, np.uint32)
    return Split(np.ones(links), *loads, *heap, *lists)


@compiled
def load_all(roads: Roads, split: Split) -> None:
    """Routes and loads under `split.weight`, from nothing."""
    split.total[:] = 0.0
    for c in range(len(roads.destination)):
        split.distance[c, :] = np.inf
        split.load[c, :] = 0.0
        root = roads.destination[c]
        split.distance[c, root], split.heap[0], split.priority[0] = 0.0, root, 0.0
        # Nodes are settled nearest first, and loaded in the opposite order.
        for k in range(_settle(roads, split, c, 1, 0, False) - 1, -1, -1):
            _share(roads, split, c, split.touched[k], -1)


@compiled
def set_weight(roads: Roads, split: Split, a: int, weight: float) -> None:
    """Change link `a`'s weight, and update routes and loads where they change."""
    old, tail, head = split.weight[a], roads.graph.tail[a], roads.graph.head[a]
    split.weight[a] = weight
    for c in range(len(roads.destination)):
        here, there = split.distance[c, tail], split.distance[c, head]
        if (
            weight == old
            or there == np.inf
            or not _passable(roads, c, head)
            or here < there + min(old, weight)
        ):
            continue
        split.touched[0], touched = tail, 1
        if weight > old:
            touched = _lengthen(roads, split, c, tail)
        elif there + weight < here:
            split.distance[c, tail], split.heap[0], split.priority[0] = (
                there + weight,
                tail,
                there + weight,
            )
            touched = _settle(roads, split, c, 1, 0, True)
        _reload(roads, split, c, touched)


@leaf
def _passable(roads: Roads, c: int, node: int) -> bool:
    return bool(roads.graph.through[node] or node == roads.destination[c])


@leaf
def _is_tight(roads: Roads, split: Split, c: int, a: int) -> bool:
    """Whether link `a` starts a lightest route."""
    head = roads.graph.head[a]
    reach = split.distance[c, head] + split.weight[a]
    return bool(
        reach == split.distance[c, roads.graph.tail[a]]
        and reach < np.inf
        and _passable(roads, c, head)
    )


@leaf
def _settle(roads: Roads, split: Split, c: int, waiting: int, touched: int, ties: bool) -> int:
    """Dijkstra's method from the heap's nodes. Lists those settled, and any that gain `ties`."""
    graph = roads.graph
    while waiting:
        j, here = split.heap[0], split.priority[0]
        waiting -= 1
        sift_down(split.heap, split.priority, waiting)
        if here > split.distance[c, j]:
            continue
        split.touched[touched] = j
        touched += 1
        if not _passable(roads, c, j):
            continue
        for a in range(graph.in_start[j], graph.in_start[j + 1]):
            i, offer = graph.tail[a], here + split.weight[a]
            if offer < split.distance[c, i]:
                split.distance[c, i] = offer
                sift_up(split.heap, split.priority, waiting, i, offer)
                waiting += 1
            elif ties and offer == split.distance[c, i]:
                split.touched[touched] = i
                touched += 1
    return touched


@leaf
def _lengthen(roads: Roads, split: Split, c: int, start: int) -> int:
    """Find the nodes that have lost all their lightest routes, and route them again."""
    graph = roads.graph
    split.heap[0], split.priority[0], split.marked[start] = start, split.distance[c, start], True
    waiting, touched, lost = 1, 0, 0
    while waiting:
        j, here = split.heap[0], split.priority[0]
        waiting -= 1
        sift_down(split.heap, split.priority, waiting)
        split.marked[j] = False
        if _best_offer(roads, split, c, j) == here:
            split.touched[touched] = j
            touched += 1
            continue
        for a in range(graph.in_start[j], graph.in_start[j + 1]):
            i = graph.tail[a]
            if not split.marked[i] and _is_tight(roads, split, c, a):
                sift_up(split.heap, split.priority, waiting, i, split.distance[c, i])
                split.marked[i] = True
                waiting += 1
        split.distance[c, j], split.lost[lost] = np.inf, j
        lost += 1
    for k in range(lost):
        j = split.lost[k]
        split.distance[c, j] = _best_offer(roads, split, c, j)
        if split.distance[c, j] < np.inf:
            sift_up(split.heap, split.priority, waiting, j, split.distance[c, j])
            waiting += 1
    return _settle(roads, split, c, waiting, touched, False)


@leaf
def _best_offer(roads: Roads, split: Split, c: int, i: int) -> float:
    best = np.inf
    for k in range(roads.out_start[i], roads.out_start[i + 1]):
        a = roads.out_link[k]
        if _passable(roads, c, roads.graph.head[a]):
            best = min(best, split.distance[c, roads.graph.head[a]] + split.weight[a])
    return best


@leaf
def _reload(roads: Roads, split: Split, c: int, touched: int) -> None:
    """Split again at the loaded `touched` nodes, and wherever that changes an inflow."""
    waiting = 0
    for k in range(touched):
        i = split.touched[k]
        if not split.marked[i] and _inflow(roads, split, c, i) > 0:
            sift_up(split.heap, split.priority, waiting, i, -split.distance[c, i])
            split.marked[i] = True
            waiting += 1
    while waiting:
        i = split.heap[0]
        waiting -= 1
        sift_down(split.heap, split.priority, waiting)
        split.marked[i] = False
        waiting = _share(roads, split, c, i, waiting)


@leaf
def _inflow(roads: Roads, split: Split, c: int, i: int) -> float:
    inflow = roads.supply[c, i]
    for a in range(roads.graph.in_start[i], roads.graph.in_start[i + 1]):
        inflow += split.load[c, a]
    return float(inflow)


@leaf
def _share(roads: Roads, split: Split, c: int, i: int, waiting: int) -> int:
    """Split node `i`'s inflow. Unless `waiting` is -1, queue the nodes whose inflow changes."""
    inflow, ways = _inflow(roads, split, c, i), 0
    if inflow > 0:
        for k in range(roads.out_start[i], roads.out_start[i + 1]):
            ways += _is_tight(roads, split, c, roads.out_link[k])
    elif waiting < 0:
        return waiting
    for k in range(roads.out_start[i], roads.out_start[i + 1]):
        a = roads.out_link[k]
        load = inflow / ways if ways and _is_tight(roads, split, c, a) else 0.0
        if load != split.load[c, a]:
            split.total[a] += load - split.load[c, a]
            split.load[c, a], j = load, roads.graph.head[a]
            if waiting >= 0 and not split.marked[j]:
                sift_up(split.heap, split.priority, waiting, j, -split.distance[c, j])
                split.marked[j] = True
                waiting += 1
    return waiting
