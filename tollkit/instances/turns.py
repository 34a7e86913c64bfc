"""Turn penalties and bans, as links of their own inside the junctions that have rules.

At such a junction each road gets an end of its own, and a link of constant time joins each road in
to each road out. The junction's node stays, as a zone where trips start and end. The roads keep
their ids and places, and the turns come after them.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from tollkit.core.arrays import Column, Floats, Id, Ids, Ints, join_ids, set_fields
from tollkit.core.errors import InputError, Problems, warn
from tollkit.instances.delay import BPR
from tollkit.instances.instance import Instance
from tollkit.instances.junctions import ENDING, KIND, STARTING, TURNING
from tollkit.instances.network import Link, Network
from tollkit.instances.zones import zone_nodes

#: A turn, as its three nodes, or as its link in and its link out.
Turn: TypeAlias = tuple[Id, Id, Id] | tuple[Link, Link]
#: Penalties by the positions of the links in and out. Infinity bans the turn.
Rules: TypeAlias = Mapping[tuple[int, int], float]


def with_turns(instance: Instance, turns: Mapping[Turn, float]) -> Instance:
    """A copy of `instance` with turn rules. Raises `InputError` if trips then have no route.

    Parameters
    ----------
    instance
        A static instance that has none. Give it its demand first: trips can start and end at a
        junction with rules only if that demand names it.
    turns
        The time that each turn takes, by ``(from, via, to)`` or by its two links. Infinity bans it.
        Turns that are not named are free.
    """
    if not isinstance(instance, Instance) or not isinstance(turns, Mapping):
        raise InputError("with_turns takes a static instance, and a penalty by (from, via, to)")
    rules, problems = dict[tuple[int, int], float](), Problems()
    for turn, penalty in turns.items():
        try:
            add_rule(rules, instance.network, turn, penalty)
        except InputError as error:
            problems.add(f"turn {turn}: {error}")
    problems.check()
    return on_network(instance, expanded(instance, rules))


def on_network(instance: Instance, network: Network, **changes: object) -> Instance:
    """`instance` on its `network` with turns."""
    copy, doubtful = instance.replace(network=network, **changes), instance._doubtful_zones
    if isinstance(doubtful, np.ndarray):
        size = network.n_nodes
        set_fields(copy, _doubtful_zones=np.append(doubtful, np.zeros(size, dtype=bool))[:size])
    return copy


def add_rule(
    rules: dict[tuple[int, int], float], network: Network, turn: Turn, penalty: float
) -> None:
    """A turn by its nodes stands for those between any parallel links."""
    if not (isinstance(penalty, int | float | np.number) and penalty >= 0):
        raise InputError(f"a penalty is 0 or more, or inf for a ban, not {penalty!r}")
    if not isinstance(turn, tuple) or len(turn) not in (2, 3):
        raise InputError("a turn is three nodes, or two links")
    if len(turn) == 3:
        into, out = network._between(turn[0], turn[1]), network._between(turn[1], turn[2])
    else:
        into, out = [network.index(turn[0])], [network.index(turn[1])]
    if network._junction[network.head[into[0]]] != network._junction[network.tail[out[0]]]:
        raise InputError(f"link {network.label(out[0])} does not follow {network.label(into[0])}")
    for key in ((a, b) for a in into for b in out):
        if key in rules:
            raise InputError("the turn is listed twice")
        rules[key] = float(penalty)


def expanded(instance: Instance, rules: Rules) -> Network:
    """The instance's network, with the junctions expanded at which some turn is not free."""
    network = instance.network
    if network._has_turns:
        raise InputError(f"{instance.name} has turn rules already; give them all at once")
    ruled = np.zeros(network.n_nodes, dtype=bool)
    ruled[[network.head[a] for (a, _), penalty in rules.items() if penalty]] = True
    if (idle := ruled & ~network.through).any():
        zone = network.node_ids[idle][0]
        warn(
            f"the turn rules at {idle.sum()} zones, as {zone}, are not used: no route passes there"
        )
    if not (ruled := ruled & network.through).any():
        return network
    into, out = np.flatnonzero(ruled[network.head]), np.flatnonzero(ruled[network.tail])
    tail, head = network.tail.copy(), network.head.copy()
    head[into] = network.n_nodes + np.arange(len(into))
    tail[out] = network.n_nodes + len(into) + np.arange(len(out))
    turns = network._junctions.onward(ruled[network.head])
    first, second = np.transpose(turns)
    via = np.concatenate([network.head[into], network.tail[out]])
    # Trips start and end only at zones, and links for them elsewhere would only slow a search.
    stopping = np.where(zone_nodes(network, instance.classes, network.node_ids[:0])[via], 0, np.inf)
    times = np.concatenate([[rules.get(turn, 0.0) for turn in turns], stopping])
    kinds = np.repeat([TURNING, ENDING, STARTING], [len(turns), len(into), len(out)])
    nodes = _with_more(network.node_ids, len(via), "turn-end")
    starts: list[Ints] = [tail, head[first], head[into], network.tail[out]]
    ends: list[Ints] = [head, tail[second], network.head[into], tail[out]]
    attributes = {name: np.zeros(network.n_links) for name in BPR.parameters} | {
        **network.attributes
    }
    attributes = {name: np.append(own, 0 * kinds) for name, own in attributes.items()}
    attributes["power"][network.n_links :] = 1.0
    placed = np.zeros((0, 2)) if network.xy is None else np.vstack([network.xy, network.xy[via]])
    return Network(
        nodes[np.concatenate(starts)],
        nodes[np.concatenate(ends)],
        np.append(network.free_flow_time, times),
        np.append(network.capacity, np.ones(len(kinds))),
        link_ids=_with_more(network.link_ids, len(kinds), "turn"),
        delay=[network.delays[i] for i in network.delay_index] + [BPR] * len(kinds),
        attributes=attributes | {KIND: np.append(np.zeros(network.n_links), kinds)},
        nodes=nodes,
        no_through=network.node_ids[~network.through | ruled],
        coordinates=dict(zip(nodes.tolist(), placed, strict=False)),
    )


def driven(network: Network, roads: Sequence[int]) -> list[int]:
    """The route along these `roads`, with the links inside its junctions, all by position.

    Raises `InputError` if it may not be driven.
    """
    if not len(roads) or len(set(roads)) < len(roads):
        raise InputError("a route needs at least one link, and may use none twice")
    junctions, tail, head, label = network._junctions, network.tail, network.head, network.label
    start, end = tail[roads[0]], head[roads[-1]]
    links = [*junctions.way(junctions.node[start], start), roads[0]]
    for first, second in pairwise(roads):
        node = head[first]
        if junctions.node[node] != junctions.node[tail[second]]:
            raise InputError(f"link {label(second)} does not follow {label(first)}")
        if not network.through[node]:
            raise InputError(f"it passes through zone {network.node_ids[node]}, which none may")
        if not network.open[turn := junctions.way(node, tail[second])].all():
            raise InputError(f"the turn from {label(first)} to {label(second)} is banned")
        links += [*turn, second]
    return [*links, *junctions.way(end, junctions.node[end])]


def turn_table(
    network: Network, turns: Sequence[tuple[int, int]], flow: Floats
) -> dict[str, Column]:
    """A row for each turn, which is given by the positions of its roads in and out."""
    first, second = np.array(turns, dtype=np.int64).reshape(-1, 2).T
    names, time = network.node_ids[network._junction], np.append(network.free_flow_time, 0.0)
    return {
        "from": names[network.tail[first]],
        "via": names[network.head[first]],
        "to": names[network.head[second]],
        "from_link": network.link_ids[first],
        "to_link": network.link_ids[second],
        "penalty": time[[network._junctions.turns.get(turn, -1) for turn in turns]],
        "flow": flow,
    }


def _with_more(ids: Ids, count: int, name: str) -> Ids:
    """`ids`, and so many more of their type."""
    if ids.dtype.kind in "iu" and ids.max() < 2**62:
        return np.append(ids, ids.max() + 1 + np.arange(count))
    return join_ids(ids.astype(str), np.array([f"({name}{k + 1})" for k in range(count)]))
