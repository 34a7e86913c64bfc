"""The routes among which travellers choose: all of them, the efficient ones, or a list."""

from __future__ import annotations

import hashlib
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from tollkit.core.arrays import Floats, Ints, Mask
from tollkit.core.errors import Problems
from tollkit.instances.graph import follow
from tollkit.instances.instance import Instance
from tollkit.instances.junctions import ENDING, STARTING, TURNING
from tollkit.models.layout import all_columns

# Costs are compared in millionths of a usual link's, so that sums are exact in any order. A link
# that costs nothing counts as a small part of that unit.
_DIGITS, _DEAREST, _FREE = 6, 1e11, 2.0**-10
# In the search for further routes, a link costs this much more for each earlier tree that has it.
_PENALTY = 0.25


class RouteList(NamedTuple):
    """Routes in the order of their `pair`, each with its `links` and a term of its `utility`."""

    pair: Ints
    links: csr_array
    utility: Floats


def falling_links(instance: Instance, cost: Floats) -> Mask:
    """(commodities, links): those that lead nearer to the destination at `cost`, by class.

    A link that costs nothing does so if fewer such links are then left on the cheapest way.
    """
    network, pairs = instance.network, instance.pairs
    positive = cost[(cost > 0) & network._roads]
    usual = np.median(positive) if len(positive) else 1.0
    units = np.clip(np.rint(cost / 10.0 ** (np.floor(np.log10(usual)) - _DIGITS)), 0, _DEAREST)
    # A turn is judged together with the road that it leads to, whose start it is.
    leads = np.isin(network._junctions.kind, (TURNING, STARTING))
    road = np.zeros(network.n_nodes, dtype=np.int64)
    road[network.tail[network._roads]] = np.flatnonzero(network._roads)
    judged = np.where(leads, road[network.head], np.arange(network.n_links))
    always = (network._junctions.kind == ENDING) | (
        network._roads & (network._junction[network.tail] != network.tail)
    )
    falling = np.zeros((pairs.n_commodities, network.n_links), dtype=bool)
    for commodities, labels, _ in instance.graph.trees(
        pairs, np.where(units > 0, units, _FREE * network._roads)
    ):
        before, after = labels[:, network.tail], labels[:, network.head[judged]]
        free = (units + units[:, judged])[pairs.commodity_class[commodities[0]]] == 0
        falling[commodities] = (np.floor(after) < np.floor(before)) | (free & (after < before))
    return falling | always


def efficient_columns(instance: Instance) -> Mask:
    """Dial's efficient links, by the costs of the empty network with no new tolls."""
    cost = np.tile(instance.empty_cost, (len(instance.classes), 1))
    return all_columns(instance, falling_links(instance, cost))


def given_routes(instance: Instance, routes: Sequence[Sequence[int]]) -> tuple[Ints, csr_array]:
    """Each pair's routes among `routes`: those between its ends that its class can use."""
    network, pairs = instance.network, instance.pairs
    between = defaultdict(list)
    for k, links in enumerate(routes):
        between[network.tail[links[0]], network.head[links[-1]]].append(k)
    rows = np.repeat(np.arange(len(routes)), [len(links) for links in routes])
    shape = (len(routes), network.n_links)
    matrix = csr_array((np.ones(len(rows)), (rows, np.concatenate(routes))), shape)
    usable = matrix @ (1.0 * (instance._barred | ~network.open)).T == 0
    keys = zip(pairs.origin, pairs.destination, pairs.user_class, strict=True)
    chosen = [[k for k in between[start, end] if usable[k, users]] for start, end, users in keys]
    counts, problems = np.array([len(own) for own in chosen]), Problems()

    def describe(pair: int) -> str:
        demand = instance.classes[pairs.user_class[pair]].demand
        return f"{demand.where(pairs.row[pair])} has no usable route among those given"

    problems.add_rows(counts == 0, describe)
    problems.check()
    return np.repeat(np.arange(len(pairs)), counts), matrix[np.concatenate(chosen)]


def generated_routes(instance: Instance, rounds: int) -> tuple[Ints, csr_array]:
    """Each pair's cheapest routes in so many `rounds`, with no new tolls.

    In every second round links take their times at the mean of the loads so far. In the others
    they are dearer for each earlier tree of cheapest routes to the destination that has them.
    """
    network, pairs, graph = instance.network, instance.pairs, instance.graph
    empty = np.tile(instance.empty_cost, (len(instance.classes), 1))
    trips = pairs.demand(graph.pair_costs(pairs, empty))
    # Ties are broken by what the links are, and not by their order or their ids.
    ends = (
        network.node_ids[network._junction[end]].tolist() for end in (network.tail, network.head)
    )
    facts = zip(*ends, network.free_flow_time.tolist(), network.capacity.tolist(), strict=True)
    drawn = [int(hashlib.sha256(str(own).encode()).hexdigest()[:8], 16) / 2**32 for own in facts]
    nudge = 1e-7 * (np.abs(instance.empty_cost).mean() or 1.0) * network._roads * drawn
    flow, found = _none(instance), []
    used = np.zeros((pairs.n_commodities, network.n_links), dtype=np.uint16)
    for turn in range(rounds):
        cost = np.maximum(network.time(flow) + instance.fixed_cost, 0) + nudge
        onward = np.empty((pairs.n_commodities, network.n_nodes), dtype=np.int32)
        for c, users in enumerate(pairs.commodity_class.tolist()):
            own = graph.for_class(cost * (1 + _PENALTY * (turn % 2) * used[c]), users)
            onward[c] = graph.tree(own, int(pairs.commodity_destination[c]))[1]
            used[c, onward[c][onward[c] >= 0]] += 1
        found.append(follow(network, onward, pairs.commodity, pairs.origin)[0])
        if not turn % 2:
            flow = flow + (trips @ found[-1] - flow) / (turn / 2 + 2)
    routes, pair = csr_array(vstack(found, format="csr")), np.tile(np.arange(len(pairs)), rounds)
    marks = np.random.default_rng(0).integers(2**40, size=network.n_links)
    first = np.unique([pair, routes.astype(np.int64) @ marks], axis=1, return_index=True)[1]
    return pair[first], routes[first]


def _none(instance: Instance) -> Floats:
    return np.zeros(instance.network.n_links)


def with_path_size(instance: Instance, pair: Ints, links: csr_array, weight: float) -> RouteList:
    """The routes, whose utility has `weight` times the logarithm of their path size.

    That is the sum over a route's links of their share of its length, over the number of the pair's
    routes that use them (Ben-Akiva and Bierlaire). With no lengths, free-flow times serve.
    """
    network = instance.network
    length = network.attributes.get("length", _none(instance))
    length = length if length.any() else network.time(_none(instance))
    route, link = links.tocoo().coords
    key = pair[route] * network.n_links + link
    _, place, users = np.unique(key, return_inverse=True, return_counts=True)
    own, whole = np.bincount(route, length[link] / users[place]), links @ length
    size = np.divide(own, whole, out=np.ones(len(pair)), where=whole > 0)
    return RouteList(pair, links, weight * np.log(size))
