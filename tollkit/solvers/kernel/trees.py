"""Trees of cheapest routes to one destination, repaired from the order of the last one.

Costs change little between rounds. Scanning nodes in the last tree's order then gives nearly all
labels in one pass with no priority queue, and the few nodes that improve late are scanned again.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tollkit.solvers.jit import helper, leaf
from tollkit.solvers.kernel.layout import Array, Graph

# Past this many second scans for each node, Dijkstra's method from nothing is cheaper.
_RESCANS = 1.0
_UNSEEN, _SCANNED, _WAITING = 0, 1, 2


class Tree(NamedTuple):
    """One thread's current tree, and its working space."""

    label: Array  #: (nodes,) cost to the destination
    link: Array  #: (nodes,) the link to take
    signature: Array  #: (nodes,) of the route onward
    state: Array  #: (nodes,)
    queue: Array  #: (links + nodes,) nodes in a heap, a queue or a stack
    priority: Array  #: (links + nodes,) beside `queue` when it is a heap
    previous: Array  #: (nodes,) the order being repaired


@helper
def new_tree(graph: Graph) -> Tree:
    nodes = len(graph.through)
    room = len(graph.tail) + 2 * nodes
    return Tree(
        np.empty(nodes, np.float64),
        np.empty(nodes, np.uint32),
        np.empty(nodes, np.uint64),
        np.empty(nodes, np.uint8),
        np.empty(room, np.uint32),
        np.empty(room, np.float64),
        np.empty(nodes, np.uint32),
    )


@leaf
def grow(graph: Graph, cost: Array, root: int, order: Array, size: int, tree: Tree) -> int:
    """Make `tree` the cheapest to `root`, update its `order`, and return that order's size."""
    if size == 0 or not _repair(graph, cost, order, size, tree):
        size = _dijkstra(graph, cost, root, order, tree)
    _sign(graph, order, size, tree)
    return size


@leaf
def _reset(tree: Tree, root: int) -> None:
    for i in range(len(tree.label)):
        tree.label[i] = np.inf
        tree.state[i] = _UNSEEN
    tree.label[root] = 0.0


@leaf
def _repair(graph: Graph, cost: Array, order: Array, size: int, tree: Tree) -> bool:
    """Correct labels in the old `order`. Gives up, returning False, if too much has changed."""
    label, link, state, queue = tree.label, tree.link, tree.state, tree.queue
    _reset(tree, order[0])
    budget, end, room = np.uint64(_RESCANS * size), np.uint64(size), np.uint64(len(queue))
    first = last = position = np.uint64(0)
    one = np.uint64(1)
    while first < last or position < end:
        if first < last:
            j = queue[first]
            first += one
        elif last > budget:
            return False
        else:
            j = order[position]
            position += one
        state[j] = _SCANNED
        here = label[j]
        for a in range(graph.in_start[j], graph.in_start[j + 1]):
            i = graph.tail[a]
            offer = here + cost[a]
            if offer < label[i]:
                label[i], link[i] = offer, a
                if state[i] == _SCANNED:
                    if last == room:
                        return False
                    state[i], queue[last] = _WAITING, i
                    last += one
    return True


@leaf
def _dijkstra(graph: Graph, cost: Array, root: int, order: Array, tree: Tree) -> int:
    label, link = tree.label, tree.link
    _reset(tree, root)
    tree.queue[0], tree.priority[0] = root, 0.0
    waiting, size = 1, 0
    while waiting:
        j, here = tree.queue[0], tree.priority[0]
        waiting -= 1
        sift_down(tree.queue, tree.priority, waiting)
        if here > label[j]:
            continue
        order[size] = j
        size += 1
        for a in range(graph.in_start[j], graph.in_start[j + 1]):
            i = graph.tail[a]
            offer = here + cost[a]
            if offer < label[i]:
                label[i], link[i] = offer, a
                if graph.through[i]:
                    sift_up(tree.queue, tree.priority, waiting, i, offer)
                    waiting += 1
    return size


@leaf
def sift_up(heap: Array, priority: Array, slot: int, node: int, value: float) -> None:
    """Put `node` into a binary heap whose first free place is `slot`."""
    hole = np.uint64(slot)
    while hole > 0:
        parent = np.uint64((hole - np.uint64(1)) >> np.uint64(1))
        if priority[parent] <= value:
            break
        heap[hole], priority[hole] = heap[parent], priority[parent]
        hole = parent
    heap[hole], priority[hole] = node, value


@leaf
def sift_down(heap: Array, priority: Array, size: int) -> None:
    """Refill the top of a binary heap with the entry at `size`, just past its end."""
    node, value = heap[size], priority[size]
    one = np.uint64(1)
    hole, child = np.uint64(0), one
    while child < np.uint64(size):
        child += np.uint64(priority[child + one] < priority[child])
        if priority[child] >= value:
            break
        heap[hole], priority[hole] = heap[child], priority[child]
        hole, child = child, child + child + one
    heap[hole], priority[hole] = node, value


@leaf
def _sign(graph: Graph, order: Array, size: int, tree: Tree) -> None:
    """Give each inner node its route's signature, and move it after its successor in `order`."""
    state, stack = tree.state, tree.queue
    for k in range(size):
        tree.previous[k] = order[k]
        state[order[k]] = _UNSEEN
    state[order[0]], tree.signature[order[0]] = _SCANNED, 0
    placed = one = np.uint64(1)
    for k in range(np.uint64(1), np.uint64(size)):
        i, depth = tree.previous[k], np.uint64(0)
        a = tree.link[i]
        # Nearly every node still comes after its successor.
        if state[i] < state[graph.head[a]]:
            tree.signature[i] = tree.signature[graph.head[a]] + graph.key[a]
            state[i], order[placed] = _SCANNED, i
            placed += one
            continue
        while state[i] == _UNSEEN:
            stack[depth] = i
            depth += one
            i = graph.head[tree.link[i]]
        signature = tree.signature[i]
        while depth:
            depth -= one
            i = stack[depth]
            signature += graph.key[tree.link[i]]
            tree.signature[i], state[i], order[placed] = signature, _SCANNED, i
            placed += one
