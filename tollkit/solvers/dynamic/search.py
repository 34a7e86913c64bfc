"""The solver's search for cheaper paths: a backward recursion over time, for each destination.

It gives the cost onward from every node at every *tick*, in time that grows with links times ticks
whatever the tolls. Those costs are interpolated, so they only guide: each path is then followed
with exact times, and passes no node twice.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tollkit.core.arrays import Floats
from tollkit.instances.dynamic import Route
from tollkit.solvers.dynamic.loading import Paths, Roads, cross, on_arrival, read
from tollkit.solvers.dynamic.simulator import Simulator
from tollkit.solvers.jit import compiled, helper, leaf
from tollkit.solvers.kernel.layout import Array
from tollkit.solvers.threads import shared

# Ticks in an interval, and passes over the nodes. Under tolls, circling can pay for ever.
_TICKS, _PASSES = 4, 12
# A path is cheaper if it saves this share, and is followed if the recursion puts it within that.
_CHEAPER, _HOPEFUL = 1e-10, 0.03
_NEW_PATHS = 3
_FAR = 1e30


class _Graph(NamedTuple):
    start: Array  #: (nodes + 1,) link[start[i] : start[i + 1]] leave node i
    link: Array
    head: Array  #: (links,)
    through: Array  #: (nodes,)


def cheaper_paths(simulator: Simulator, least: Floats) -> tuple[list[Route], Floats]:
    """At the last loading: a few paths for each pair that beat its `least`, and the new least."""
    instance, least = simulator.instance, least.copy()
    network, pairs = instance.network, instance.pairs
    links = np.flatnonzero(network.open)
    links = links[np.argsort(network.tail[links], kind="stable")]
    start = np.searchsorted(network.tail[links], np.arange(network.n_nodes + 1))
    graph = _Graph(start, links, network.head.astype(np.int64), network.through.copy())
    roads = simulator.roads(simulator.wait)
    ticks = _TICKS * max(-(-roads.wait.shape[1] // instance._steps), roads.entry.shape[1])
    crossings = _crossings(simulator.net, roads, ticks)
    ends = pairs.origin.astype(np.int64), pairs.destination.astype(np.int64)

    def search(group: Array) -> list[Route]:
        order = instance._nearest_first[pairs.commodity[group[0]]]
        own = group, ends[0][group], ends[1][group[0]], instance.tastes, instance.intervals
        found = _search(simulator.net, roads, graph, crossings, order, own, least)
        return [tuple(path[path >= 0].tolist()) for path in found if path[0] >= 0]

    groups = instance._alike
    found = [search(groups[0]), *shared(search, groups[1:], simulator.threads)]
    return [path for own in found for path in own], least


@compiled
def _crossings(net: Paths, roads: Roads, ticks: int) -> tuple[Array, Array]:
    """For each link and tick of entry: the tick of leaving, and the toll."""
    leave, toll = np.empty((len(net.free), ticks)), np.empty((len(net.free), ticks))
    for a in range(len(net.free)):
        for t in range(ticks):
            time, toll[a, t] = cross(net, roads, a, t / _TICKS)
            leave[a, t] = time * _TICKS
    return leave, toll


@compiled
def _search(
    net: Paths,
    roads: Roads,
    graph: _Graph,
    crossings: tuple[Array, Array],
    order: Array,
    group: tuple[Array, Array, int, Array, int],
    least: Array,
) -> Array:
    """The new paths of a `group` of pairs with one destination and taste, as rows ended by -1."""
    pairs, origins, root, taste, intervals = group
    onward = _recurse(graph, crossings, order, root, taste, pairs[0])
    alpha, late, nodes = taste[pairs[0], 2], taste[pairs[0], 4], len(graph.through)
    found = np.full((len(pairs) * _NEW_PATHS, nodes), -1, np.int32)
    path, seen, walks = np.empty(nodes, np.int32), np.zeros(nodes, np.int64), 0
    for n in range(len(pairs)):
        pair, own = pairs[n], found[n * _NEW_PATHS : (n + 1) * _NEW_PATHS]
        bar = np.full(_NEW_PATHS, least[pair] - _CHEAPER * abs(least[pair]))
        for k in range(1, intervals + 1):
            if onward[origins[n], k * _TICKS] - alpha * k > (1 + _HOPEFUL) * bar.max():
                continue
            walks += 1
            ends = origins[n], root
            size, time, toll = _follow(
                net, roads, graph, onward, alpha + late, ends, 1.0 * k, path, seen, walks
            )
            cost = on_arrival(taste, pair, time, 0.0)[0] + toll - alpha * k
            if size and cost < bar.max():
                _keep(own, bar, path, size, cost)
                least[pair] = min(least[pair], cost)
    return found


@helper
def _recurse(
    graph: _Graph, crossings: tuple[Array, Array], order: Array, root: int, taste: Array, pair: int
) -> Array:
    """(nodes, ticks) the cost of going on to `root`, with all time counted from the start."""
    leave, toll = crossings
    onward = np.full((len(graph.through), leave.shape[1]), _FAR)
    changed, clock = np.zeros(len(graph.through), np.int64), 1
    looked, beyond = changed.copy(), taste[pair, 2] + taste[pair, 4]
    for t in range(onward.shape[1]):
        onward[root, t] = on_arrival(taste, pair, t / _TICKS, 0.0)[0]
    changed[root] = clock
    for _ in range(_PASSES):
        for node in order:
            clock += 1
            for a in graph.link[graph.start[node] : graph.start[node + 1]]:
                head = graph.head[a]
                if changed[head] <= looked[node] or not (graph.through[head] or head == root):
                    continue
                saved = 0.0
                for t in range(onward.shape[1]):
                    offer = toll[a, t] + _at_tick(onward, head, leave[a, t], beyond)
                    saved = max(saved, onward[node, t] - offer)
                    onward[node, t] = min(onward[node, t], offer)
                changed[node] = clock if saved > 1e-6 * beyond else changed[node]
            looked[node] = clock
    return onward


@leaf
def _at_tick(onward: Array, node: int, tick: float, beyond: float) -> float:
    return read(onward, node, tick)[0] + beyond / _TICKS * max(tick + 1 - onward.shape[1], 0.0)


@leaf
def _follow(
    net: Paths,
    roads: Roads,
    graph: _Graph,
    onward: Array,
    beyond: float,
    ends: tuple[int, int],
    time: float,
    path: Array,
    seen: Array,
    walk: int,
) -> tuple[int, float, float]:
    """Fill `path`. Returns its size, which is 0 at a dead end, its arrival and its tolls."""
    (node, root), size, paid = ends, 0, 0.0
    while node != root:
        seen[node], least, best = walk, _FAR / 2, (-1, 0.0, 0.0)
        for i in range(graph.start[node], graph.start[node + 1]):
            a = graph.link[i]
            head = graph.head[a]
            if seen[head] != walk and (graph.through[head] or head == root):
                leave, toll = cross(net, roads, a, time)
                offer = toll + _at_tick(onward, head, leave * _TICKS, beyond)
                if offer < least:
                    least, best = offer, (a, leave, toll)
        if best[0] < 0:
            return 0, time, paid
        path[size], node, time, paid = best[0], graph.head[best[0]], best[1], paid + best[2]
        size += 1
    return size, time, paid


@leaf
def _keep(kept: Array, cost: Array, path: Array, size: int, own: float) -> None:
    """Put a `path` in its own row of `kept`, if it has one, or else in that of the dearest."""
    row = 0
    for other in range(len(kept)):
        row = other if cost[other] > cost[row] else row
    for other in range(len(kept)):
        same = kept[other, size] < 0
        for i in range(size):
            same &= kept[other, i] == path[i]
        row = other if same else row
    cost[row] = min(cost[row], own)
    for i in range(kept.shape[1]):
        kept[row, i] = path[i] if i < size else -1
