"""A loading's routes, one by one, and its turns."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from tollkit.core.arrays import Floats, Ints
from tollkit.core.errors import InputError
from tollkit.instances.instance import Instance
from tollkit.instances.network import Network
from tollkit.solvers.routing.logit.loading import Loading, RouteLoading

_MOST_STEPS = 60_000_000


class Listed(NamedTuple):
    """Routes: each one's pair, its share of that pair's trips, and its links in order."""

    pair: Ints
    share: Floats
    links: list[list[int]]


def listed(instance: Instance, loading: Loading, least_share: float) -> Listed:
    """The routes that have at least such a share."""
    if not isinstance(loading, RouteLoading):
        return _followed(instance, loading, least_share)
    routes, kept = loading.routes, np.flatnonzero(loading.share >= least_share)
    own = np.split(routes.links.indices, routes.links.indptr[1:-1])
    origins = instance.pairs.origin[routes.pair]
    links = [_in_order(instance.network, own[k].tolist(), int(origins[k])) for k in kept]
    return Listed(routes.pair[kept], loading.share[kept], links)


def _in_order(network: Network, links: Sequence[int], origin: int) -> list[int]:
    """Hierholzer's walk, since a route may pass a node twice."""
    leaving, walk, done = defaultdict(list), [(origin, -1)], []
    for link in links:
        leaving[int(network.tail[link])].append(link)
    while walk:
        if ways := leaving[walk[-1][0]]:
            walk.append((int(network.head[ways[-1]]), ways.pop()))
        else:
            done.append(walk.pop()[1])
    return done[-2::-1]


def _splits(instance: Instance, loading: Loading) -> tuple[Ints, Ints, Floats, Floats]:
    """For each commodity's links: the commodity, the link, its flow, and its share at its tail."""
    matrix, network = loading.flows().by_commodity.tocoo(), instance.network
    commodity, link = (own.astype(np.int64) for own in matrix.coords)
    place = commodity * network.n_nodes + network.tail[link]
    return commodity, link, matrix.data, matrix.data / np.bincount(place, matrix.data)[place]


def _followed(instance: Instance, loading: Loading, least_share: float) -> Listed:
    """All pairs walk at once, and a walk splits at each node as the flows do."""
    network, pairs = instance.network, instance.pairs
    commodity, link, _, split = _splits(instance, loading)
    order = np.argsort(key := commodity * network.n_nodes + network.tail[link], kind="stable")
    key, link, split = key[order], link[order], split[order]
    pair, node, share = np.arange(len(pairs)), pairs.origin, np.ones(len(pairs))
    steps, ended, size = list[tuple[Ints, Ints]](), [], 0
    while len(pair):
        here = pairs.commodity[pair] * network.n_nodes + node
        first = np.searchsorted(key, here)
        count = np.searchsorted(key, here, "right") - first
        parent = np.repeat(np.arange(len(pair)), count)
        way = np.arange(len(parent)) + np.repeat(first - np.cumsum(count) + count, count)
        kept = share[parent] * split[way] >= least_share
        parent, way = parent[kept], way[kept]
        pair, node, share = pair[parent], network.head[link[way]], share[parent] * split[way]
        steps.append((parent.astype(np.int32), link[way].astype(np.int32)))
        last = np.flatnonzero(node == pairs.destination[pair])
        ended.append((last, pair[last], share[last]))
        if (size := size + len(pair)) > _MOST_STEPS:
            raise InputError(f"too many routes have a share of {least_share:g}; raise least_share")
    links: list[list[int]] = []
    for length, (place, _, _) in enumerate(ended, 1):
        taken = np.empty((len(place), length), dtype=np.int64)
        for k in reversed(range(length) if len(place) else ()):
            place, taken[:, k] = steps[k][0][place], steps[k][1][place]
        links += taken.tolist()
    _, pair, share = map(np.concatenate, zip(*ended, strict=True))
    return Listed(pair, share, links)


def turning(instance: Instance, loading: Loading) -> Counter[tuple[int, int]]:
    """The flow from each road into each next one, by their positions."""
    network, found = instance.network, Counter[tuple[int, int]]()
    if isinstance(loading, RouteLoading):
        for pair, share, links in zip(*listed(instance, loading, 0.0), strict=True):
            for turn in pairwise(link for link in links if network._roads[link]):
                found[turn] += share * loading.demand[pair]
        return found
    commodity, link, flow, split = _splits(instance, loading)
    shape = (instance.pairs.n_commodities, network.n_links)
    flows, splits = (csc_array((own, (commodity, link)), shape) for own in (flow, split))
    turns = network._junctions.onward(network.through[network.head])
    if turns:
        first, second = np.transpose(turns)
        found.update(
            dict(zip(turns, flows[:, first].multiply(splits[:, second]).sum(axis=0), strict=True))
        )
    total = flows.sum(axis=0)
    found.update({turn: total[own] for turn, own in network._junctions.turns.items()})
    return found
