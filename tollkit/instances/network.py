"""The road network: nodes, links and their delay functions."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from tollkit.core.arrays import (
    Floats,
    Frozen,
    Id,
    Ids,
    Ints,
    Mask,
    as_id,
    column,
    id_column,
    join_ids,
    positions,
    read_only,
    set_fields,
)
from tollkit.core.errors import InputError, InputWarning, Source, unknown
from tollkit.core.sizes import require_size
from tollkit.instances import network_checks
from tollkit.instances.delay import BPR, BUILT_IN_DELAYS, DelayFunction

#: A link, named by its id or by the ids of its two ends.
Link: TypeAlias = Id | tuple[Id, Id]


class DelayGroup(NamedTuple):
    """The open links that share a delay function, and its arguments after the flow."""

    function: DelayFunction
    links: Ints
    arguments: tuple[Floats, ...]


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Network:
    """An immutable directed road network. Parallel links are allowed.

    Parameters
    ----------
    from_node, to_node
        The ids (integers or strings) of each link's ends.
    free_flow_time
        Each link's time when empty, in any one unit. Infinity closes the link.
    capacity
        In the unit of the demand.
    link_ids
        The links' own ids; 1, 2, ... if left out.
    delay
        The delay function or its name, for all links or for each.
    attributes
        More numbers for each link: the delay function's parameters (``b`` and ``power`` for
        BPR), ``length``, a standing ``toll``, and whatever an objective needs.
    nodes
        Node ids in the order wanted, which may include nodes without links.
    no_through
        Zones: nodes where trips start and end, but which no route passes through.
    coordinates
        Node id to ``(x, y)``, for maps.
    source
        The file and lines that the links came from, for error messages.

    Attributes
    ----------
    tail, head : (links,)
        Positions in `node_ids` of each link's ends.
    through : (nodes,)
        Whether routes may pass through each node.
    xy : (nodes, 2) or None
        Coordinates, NaN where unknown.
    """

    node_ids: Ids
    link_ids: Ids
    tail: Ints
    head: Ints
    free_flow_time: Floats
    capacity: Floats
    attributes: Mapping[str, Floats]
    delays: tuple[DelayFunction, ...]
    delay_index: Ints
    through: Mask
    xy: Floats | None

    def __init__(
        self,
        from_node: Iterable[Id],
        to_node: Iterable[Id],
        free_flow_time: ArrayLike,
        capacity: ArrayLike = 1.0,
        *,
        link_ids: Iterable[Id] | None = None,
        delay: DelayFunction | str | Sequence[DelayFunction | str] = BPR,
        attributes: Mapping[str, ArrayLike] | None = None,
        nodes: Iterable[Id] | None = None,
        no_through: Iterable[Id] = (),
        coordinates: Mapping[Any, tuple[float, float]] | None = None,
        source: Source | None = None,
    ) -> None:
        starts, ends = id_column("from_node", from_node), id_column("to_node", to_node)
        size = len(starts)
        ids = id_column("link_ids", np.arange(1, size + 1) if link_ids is None else link_ids)
        if not size or len(ends) != size or len(ids) != size:
            raise InputError("a network needs links, each with one start, one end and one id")
        require_size(source.path if source else "the network", "links", size)
        node_ids = np.unique(join_ids(starts, ends)) if nodes is None else nodes
        set_fields(self, node_ids=id_column("nodes", node_ids), link_ids=ids)
        delays, delay_index = _index_delays(delay, size)
        values: dict[str, ArrayLike] = {k: v for d in delays for k, v in d.parameters.items()}
        values.update(attributes or {})
        through = np.ones(self.n_nodes, dtype=bool)
        through[self._node_positions("no_through", no_through)] = False
        set_fields(
            self,
            tail=self._node_positions("from_node", starts),
            head=self._node_positions("to_node", ends),
            free_flow_time=column("free_flow_time", free_flow_time, size),
            capacity=column("capacity", capacity, size),
            attributes=Frozen({name: column(name, v, size) for name, v in values.items()}),
            delays=delays,
            delay_index=delay_index,
            through=read_only(through),
            xy=self._place(coordinates) if coordinates else None,
        )
        network_checks.check(self, source)
        if source and not self.open.all():
            closed = np.flatnonzero(~self.open)
            message = f"{len(closed)} links with infinite time are closed, the first at"
            warnings.warn(f"{message} {source(closed[0])}", InputWarning, stacklevel=2)

    def __repr__(self) -> str:
        return f"Network({self.n_nodes:,} nodes, {self.n_links:,} links)"

    @property
    def n_nodes(self) -> int:
        return len(self.node_ids)

    @property
    def n_links(self) -> int:
        return len(self.link_ids)

    @cached_property
    def open(self) -> Mask:
        """Whether each link can be used."""
        return read_only(np.isfinite(self.free_flow_time))

    def attribute(self, name: str, needed_for: str) -> Floats:
        """The link attribute `name`, or an error that says what it was `needed_for`."""
        if name not in self.attributes:
            raise InputError(f"{needed_for} needs the link attribute {name!r}, which is missing")
        return self.attributes[name]

    def time(self, flow: Floats) -> Floats:
        """Travel time of each link at `flow`. Closed links give 0, so that sums stay finite."""
        return self._evaluate("time", flow)

    def slope(self, flow: Floats) -> Floats:
        """Derivative of each link's travel time at `flow`."""
        return self._evaluate("slope", flow)

    def integral(self, flow: Floats) -> Floats:
        """Integral of each link's travel time from 0 to `flow`."""
        return self._evaluate("integral", flow)

    def label(self, link: int) -> str:
        """``from-to`` of the link at position `link`."""
        return f"{self.node_ids[self.tail[link]]}-{self.node_ids[self.head[link]]}"

    def index(self, link: Link) -> int:
        """The position of a link given as an id, as ``(from, to)`` or as ``"from-to"``."""
        if isinstance(link, tuple | list):
            if len(link) != 2:
                raise InputError(f"a link is an id or a pair (from, to), not {link!r}")
            name = f"{link[0]}-{link[1]}"
            found = self._by_ends.get((as_id(link[0]), as_id(link[1])), [])
        elif as_id(link) in self._by_id:
            return self._by_id[as_id(link)]
        else:
            name = str(link)
            cuts = [(name[:i], name[i + 1 :]) for i, sign in enumerate(name) if sign == "-"]
            found = [a for s, e in cuts for a in self._by_ends.get((as_id(s), as_id(e)), [])]
        if not found:
            raise InputError(f"unknown link {name}: the network has no such link")
        if len(found) > 1:
            ids = ", ".join(str(self.link_ids[a]) for a in found)
            raise InputError(f"{name} names parallel links; give one of their ids: {ids}")
        return found[0]

    def spread(self, name: str, values: ArrayLike | Mapping[Any, float], rest: float) -> Floats:
        """`values` as one for each link. Links that a mapping leaves out get `rest`."""
        if not isinstance(values, Mapping):
            return column(name, values, self.n_links)
        links = [self.index(link) for link in values]
        if len(set(links)) < len(links):
            raise InputError(f"the {name} name one link twice")
        vector = np.full(self.n_links, rest)
        vector[links] = column(name, list(values.values()), len(links))
        return read_only(vector)

    def replace(self, **changes: Any) -> Network:
        """A copy with some of the constructor's arguments changed."""
        placed = [] if self.xy is None else zip(self.node_ids.tolist(), self.xy, strict=True)
        arguments: dict[str, Any] = {
            "from_node": self.node_ids[self.tail],
            "to_node": self.node_ids[self.head],
            "free_flow_time": self.free_flow_time,
            "capacity": self.capacity,
            "link_ids": self.link_ids,
            "delay": [self.delays[i] for i in self.delay_index],
            "attributes": self.attributes,
            "nodes": self.node_ids,
            "no_through": self.node_ids[~self.through],
            "coordinates": dict(placed),
        }
        return Network(**(arguments | changes))

    @cached_property
    def delay_groups(self) -> tuple[DelayGroup, ...]:
        """The open links, by delay function."""
        # The checks allow a capacity of 0 only where time does not depend on it.
        capacity = np.where(self.capacity > 0, self.capacity, 1.0)
        groups = []
        for i, function in enumerate(self.delays):
            links = np.flatnonzero((self.delay_index == i) & self.open)
            columns = [self.free_flow_time, capacity]
            columns += [self.attributes[name] for name in function.parameters]
            groups.append(DelayGroup(function, links, tuple(c[links] for c in columns)))
        return tuple(groups)

    def _evaluate(self, part: str, flow: Floats) -> Floats:
        values = np.zeros(self.n_links)
        for function, links, arguments in self.delay_groups:
            values[links] = getattr(function, part)(flow[links], *arguments)
        return values

    @cached_property
    def _by_id(self) -> dict[Id, int]:
        return {as_id(name): link for link, name in enumerate(self.link_ids.tolist())}

    @cached_property
    def _by_ends(self) -> dict[tuple[Id, Id], list[int]]:
        names = [as_id(name) for name in self.node_ids.tolist()]
        links: dict[tuple[Id, Id], list[int]] = {}
        for link, (i, j) in enumerate(zip(self.tail.tolist(), self.head.tolist(), strict=True)):
            links.setdefault((names[i], names[j]), []).append(link)
        return links

    def _node_positions(self, name: str, nodes: Iterable[Id]) -> Ints:
        ids = id_column(name, nodes)
        found = positions(self.node_ids, ids)
        if (found < 0).any():
            raise InputError(f"{name} names node {ids[found < 0][0]}, which is not in the network")
        return read_only(found)

    def _place(self, coordinates: Mapping[Any, tuple[float, float]]) -> Floats:
        xy = np.full((self.n_nodes, 2), np.nan)
        xy[self._node_positions("coordinates", coordinates)] = list(coordinates.values())
        return read_only(xy)


def _index_delays(
    delay: DelayFunction | str | Sequence[DelayFunction | str], size: int
) -> tuple[tuple[DelayFunction, ...], Ints]:
    """The distinct delay functions, and the position among them of each link's."""
    given = [delay] if isinstance(delay, DelayFunction | str) else list(delay)
    if len(given) not in (1, size):
        raise InputError(f"delay needs one function or {size}, not {len(given)}")
    functions: dict[str, DelayFunction] = {}
    for item in {id(item): item for item in given}.values():
        if isinstance(item, str) and item not in BUILT_IN_DELAYS:
            raise unknown("delay function", item, BUILT_IN_DELAYS)
        function = BUILT_IN_DELAYS[item] if isinstance(item, str) else item
        if functions.setdefault(function.name, BUILT_IN_DELAYS.get(function.name, function)) != (
            function
        ):
            raise InputError(f"two different delay functions are named {function.name!r}")
    names = sorted(functions)
    index = [names.index(item if isinstance(item, str) else item.name) for item in given]
    return tuple(functions[name] for name in names), read_only(np.broadcast_to(index, (size,)))
