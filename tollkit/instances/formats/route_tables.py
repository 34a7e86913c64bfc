"""Tables of routes, and of turn rules: ours, and GMNS's movements."""

from __future__ import annotations

from itertools import pairwise
from pathlib import Path

import numpy as np

from tollkit.core.arrays import Id, as_id
from tollkit.core.errors import InputError, Problems, warn
from tollkit.core.text import PathLike
from tollkit.instances.formats.options import current
from tollkit.instances.formats.table import Table, find_table, read_table, text_of
from tollkit.instances.formats.uses import DEFINITIONS, admit_cars
from tollkit.instances.formats.zoning import reachable
from tollkit.instances.instance import Instance
from tollkit.instances.network import Network
from tollkit.instances.turns import Rules, add_rule, driven, expanded, on_network

#: What ``turns`` is set to, for a network's own movements to be left out.
NO_TURNS = "none"
_BY_NODES, _BY_LINKS = ("from", "via", "to"), ("from_link", "to_link")
_MOVEMENT = ("node_id", "ib_link_id", "ob_link_id")


def read_routes(path: PathLike, network: Network) -> list[list[Id]]:
    """The routes in a table, as lists of link ids. Raises `InputError`, with each fault's line.

    Parameters
    ----------
    path
        A table with a column ``nodes`` or ``links``, whose ids are parted by spaces. Any ``origin``
        and ``destination`` must be the route's ends. A route may be listed again for a ``class``.
    network
        The network that it is for.
    """
    table, problems = read_table(path, ("nodes",), ("links",)), Problems()
    found: dict[tuple[int, ...], tuple[int, str]] = {}
    for row in range(len(table)):
        try:
            if (links := _route(table, row, network)) is not None:
                whose = table.cells["class"][row] if "class" in table else ""
                first, other = found.setdefault(links, (row, whose))
                if first != row and other == whose:
                    raise InputError(f"the route is listed twice, first at {table.source(first)}")
        except InputError as error:
            problems.add(f"{table.source(row)}: {error}")
    problems.check()
    if not found:
        raise InputError(f"{path}: lists no route")
    if len(set(table.cells.get("class", ()))) > 1:
        warn(f"{path}: column 'class' is not used: each class may take every route that it can")
    known = ("nodes", "links", "origin", "destination", "class")
    table.warn_of_others((*known, "flow", "share", "time", "distance", "toll", "cost"))
    return [network.link_ids[list(links)].tolist() for links in found]


def _route(table: Table, row: int, network: Network) -> tuple[int, ...] | None:
    """None for the row that stands for a pair's other routes in a result's table."""
    cells = {name: own[row] for name, own in table.cells.items()}
    if cells.get("links") == cells.get("nodes") == "other":
        return None
    if cells.get("links"):
        links = [network.index(link) for link in cells["links"].split()]
    else:
        links = [network.index(ends) for ends in pairwise(cells.get("nodes", "").split())]
    driven(network, links)
    ends = network.node_ids[network._junction[[network.tail[links[0]], network.head[links[-1]]]]]
    for name, node in zip(("origin", "destination"), ends.tolist(), strict=True):
        if cells.get(name) and as_id(cells[name]) != as_id(node):
            raise InputError(f"the route's {name} is {node}, not {cells[name]}")
    return tuple(links)


def with_turn_rules(instance: Instance) -> Instance:
    """`instance` with the rules that the reading is given or, if none, with its own movements."""
    reading = current()
    given, rules = reading.options.turns, dict[tuple[int, int], float]()
    own = (p for p in reading.unread if isinstance(p, Path) and p.stem.lower() == "movement")
    if given is None and (path := next(own, None)):
        given, rules = str(path), dict(_movements(path, instance.network))
    elif given not in (None, NO_TURNS):
        rules = dict(_turn_rules(str(given), instance.network))
    reading.honoured.add("turns")
    if (network := expanded(instance, rules)) is instance.network:
        return instance
    try:
        return on_network(instance, network, demand=reachable(network, instance.classes))
    except InputError as error:
        rules_of = f"the turn rules of {given}, which --turns {NO_TURNS} leaves out"
        raise InputError(f"under {rules_of}: {error}") from None


def _turn_rules(path: PathLike, network: Network) -> Rules:
    table = read_table(path, (*_BY_NODES, "penalty"), (*_BY_LINKS, "penalty"))
    table.warn_of_others((*_BY_NODES, *_BY_LINKS, "penalty", "flow"))
    penalties = table.numbers("penalty", least=0.0, infinite=True).tolist()
    by_nodes, by_links = (
        list(zip(*map(table.names, own), strict=True)) for own in (_BY_NODES, _BY_LINKS)
    )
    rules, problems = dict[tuple[int, int], float](), Problems()
    for row, (nodes, links) in enumerate(zip(by_nodes, by_links, strict=True)):
        try:
            for link, ends in zip(links, pairwise(nodes), strict=True):
                if link and all(ends) and network.index(link) not in network._between(*ends):
                    raise InputError(f"link {link} does not lead from {ends[0]} to {ends[1]}")
            add_rule(rules, network, links if any(links) else nodes, penalties[row])
        except InputError as error:
            problems.add(f"{table.source(row)}: {error}")
    problems.check()
    return rules


def _movements(path: Path, network: Network) -> Rules:
    """At a node that has movements, the turns that are not among them are banned."""
    table, reading = find_table(text_of(path), _MOVEMENT), current()
    if table is None:
        reading.warn(f"{path} is not read; it lacks {', '.join(_MOVEMENT)}, so no turn is banned")
        return {}
    seconds = (
        table.numbers("penalty", blank=0.0, least=0.0, infinite=True)
        if "penalty" in table
        else np.zeros(len(table))
    )
    rules, problems, absent = dict[tuple[int, int], float](), Problems(), list[int]()
    files = {name: path.with_name(f"{name}.csv") for name in DEFINITIONS}
    uses = {name: text_of(file) for name, file in files.items() if file.is_file()}
    allowed = admit_cars(table.texts("allowed_uses"), uses)
    minutes, differing = np.where(allowed, seconds / 60, np.inf), list[int]()
    for row, (node, *links) in enumerate(zip(*map(table.names, _MOVEMENT), strict=True)):
        ways = [_directions(network, link) for link in links]
        into, out = (
            [a for a in own if as_id(network.node_ids[end[a]]) == as_id(node)]
            for own, end in zip(ways, (network.head, network.tail), strict=True)
        )
        if not all(ways):
            absent.append(row)
        elif not (into and out):
            problems.add(
                f"{table.source(row)}: link {links[0]} does not meet {links[1]} at node {node}"
            )
        else:
            # A movement may have a row for each lane.
            before = rules.get((into[0], out[0]), np.inf)
            differing += [row] * bool(before != minutes[row] and max(before, minutes[row]) < np.inf)
            rules[into[0], out[0]] = min(minutes[row], before)
    problems.check()
    if absent:
        first = table.source(absent[0])
        reading.warn(
            f"{len(absent):,} movements are on links that the network lacks, as at {first}"
        )
    if differing:
        again = f"{table.source(differing[0])}: the movement is listed again with another penalty"
        reading.warn(f"{again}; in {len(differing):,} such rows, the least is taken")
    if any(table.texts("capacity")):
        reading.warn(f"{path}: column 'capacity' is not used")
    every = network._junctions.onward(np.isin(network.head, [network.head[a] for a, _ in rules]))
    return dict.fromkeys(every, np.inf) | rules


def _directions(network: Network, name: str) -> list[int]:
    """The links that a row of link.csv has become: two, if it is not directed."""
    return [network._by_id[key] for key in map(as_id, (name, f"{name}r")) if key in network._by_id]
