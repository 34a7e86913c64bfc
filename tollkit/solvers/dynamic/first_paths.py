"""The paths that a dynamic solve begins with."""

from __future__ import annotations

import numpy as np

from tollkit.instances.dynamic import DynamicInstance, Route

# All paths are listed if each pair has at most so many, found within so many steps.
_FEW_PATHS, _FEW_STEPS = 8, 2000


def every_path(instance: DynamicInstance) -> list[Route] | None:
    """Every path of every pair, or None if there are many."""
    network, paths = instance.network, list[Route]()
    waiting: list[tuple[Route, tuple[int, ...]]] = [
        ((), (origin,)) for origin in np.unique(instance.pairs.origin).tolist()
    ]
    for _ in range(_FEW_STEPS):
        if not waiting:
            return paths if len(paths) <= _FEW_PATHS * len(instance.pairs) else None
        path, nodes = waiting.pop()
        if path and instance.pair_of(path) is not None:
            paths.append(path)
        if not path or network.through[nodes[-1]]:
            links = np.flatnonzero((network.tail == nodes[-1]) & network.open).tolist()
            steps = ((a, int(network.head[a])) for a in links)
            waiting += [((*path, a), (*nodes, head)) for a, head in steps if head not in nodes]
    return None


def free_flow_paths(instance: DynamicInstance) -> list[Route]:
    network, pairs, paths = instance.network, instance.pairs, []
    for commodities, _, onward in instance.static.graph.trees(
        pairs, np.where(network.open, network.free_flow_time, 0)[None], links=True
    ):
        for pair in range(pairs.start[commodities[0]], pairs.start[commodities[-1] + 1]):
            tree = onward[pairs.commodity[pair] - commodities[0]]
            node = pairs.origin[pair]
            path = []
            while tree[node] >= 0:
                path.append(int(tree[node]))
                node = network.head[tree[node]]
            paths.append(tuple(path))
    return paths
