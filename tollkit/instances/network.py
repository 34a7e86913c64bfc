"""The road network: nodes, links and their delay functions."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias, TypeVar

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
    construct,
    copy_with,
    id_column,
    join_ids,
    positions,
    read_only,
    repeats,
    set_fields,
)
from tollkit.core.errors import InputError, Problems, Source, unknown, warn
from tollkit.core.sizes import require_size
from tollkit.instances.delay import (
    BPR,
    BUILT_IN_DELAYS,
    POLYNOMIAL,
    POLYNOMIAL_DEGREE,
    DelayFunction,
)
from tollkit.instances.junctions import KIND, Junctions

#: A link, named by its id or by the ids of its two ends.
Link: TypeAlias = Id | tuple[Id, Id]
#: A number for some links. The keys of a mapping are invariant, so each usual kind is listed.
ByLink: TypeAlias = (
    Mapping[Link, float]
    | Mapping[Id, float]
    | Mapping[int, float]
    | Mapping[str, float]
    | Mapping[tuple[int, int], float]
    | Mapping[tuple[str, str], float]
)
Node = TypeVar("Node", bound=Id)

# A user's slope and integral are compared with central differences of this relative step, whose
# own error is far below the tolerance; a wrong formula is far above it.
_STEP, _TOLERANCE = 1e-6, 1e-4
_SAMPLED_RATIOS = (0.23, 0.61, 0.87)
# The relative step of a difference in capacity, which balances truncation and rounding.
_CAPACITY_STEP = 1e-5

_Require = Callable[[Mask, str, Floats, str], None]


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
        coordinates: Mapping[Node, tuple[float, float]] | None = None,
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
        _check(self, source)

    def __repr__(self) -> str:
        return f"Network({self.n_nodes:,} nodes, {self.n_links:,} links)"

    @property
    def n_nodes(self) -> int:
        """The number of nodes, with those inside junctions that have turn rules."""
        return len(self.node_ids)

    @property
    def n_links(self) -> int:
        """The number of links, with those inside junctions that have turn rules."""
        return len(self.link_ids)

    @cached_property
    def open(self) -> Mask:
        """Whether each link can be used."""
        return read_only(np.isfinite(self.free_flow_time))

    def attribute(self, name: str, needed_for: str) -> Floats:
        """The link attribute `name`, or an error that says what it was `needed_for`."""
        if name not in self.attributes:
            hint = f"; a file's column for it is named with --column {name}=NAME"
            hint *= name in ("length", "toll")
            missing = f"{needed_for} needs the link attribute {name!r}, which is missing"
            raise InputError(missing + hint)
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
        start, end = self.node_ids[self._junction[[self.tail[link], self.head[link]]]]
        return f"{start}-{end}"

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

    def _between(self, start: Id, end: Id) -> list[int]:
        if not (found := self._by_ends.get((as_id(start), as_id(end)))):
            raise InputError(f"unknown link {start}-{end}: the network has no such link")
        return found

    @property
    def _has_turns(self) -> bool:
        return KIND in self.attributes

    @cached_property
    def _junctions(self) -> Junctions:
        kind = self.attributes.get(KIND, np.zeros(self.n_links))
        return Junctions(self.tail, self.head, kind, self.n_nodes)

    @property
    def _roads(self) -> Mask:
        """The user's own links."""
        return self._junctions.roads

    @property
    def _junction(self) -> Ints:
        """The user's node that each node is a part of."""
        return self._junctions.node

    @property
    def _plain(self) -> Network:
        """The user's own links and nodes, with no turn rules."""
        return self._without_turns if self._has_turns else self

    @cached_property
    def _without_turns(self) -> Network:
        roads, ids = self._roads, self.node_ids[self._junction]
        own = self._junction == np.arange(self.n_nodes)
        zones = own & ~self.through
        zones[self._junction[~own]] = False
        return Network(
            *(ids[end[roads]] for end in (self.tail, self.head)),
            *(values[roads] for values in (self.free_flow_time, self.capacity)),
            link_ids=self.link_ids[roads],
            delay=[self.delays[i] for i in self.delay_index[roads]],
            attributes={k: values[roads] for k, values in self.attributes.items() if k != KIND},
            nodes=ids[own],
            no_through=ids[zones],
            coordinates=None if self.xy is None else dict(zip(ids.tolist(), self.xy, strict=True)),
        )

    def spread(self, name: str, values: ArrayLike | ByLink, rest: float) -> Floats:
        """`values` as one for each link. Links that a mapping leaves out get `rest`."""
        if not isinstance(values, Mapping):
            if self._has_turns and np.shape(values) == (count := self._roads.sum(),):
                values = np.append(column(name, values, count), np.full(self.n_links - count, rest))
            return column(name, values, self.n_links)
        links = [self.index(link) for link in values]
        if len(set(links)) < len(links):
            raise InputError(f"the {name} name one link twice")
        vector = np.full(self.n_links, rest)
        vector[links] = column(name, list(values.values()), len(links))
        return read_only(vector)

    def replace(self, **changes: object) -> Network:
        """A copy with some of the constructor's arguments changed."""
        placed = [] if self.xy is None else zip(self.node_ids.tolist(), self.xy, strict=True)
        arguments: dict[str, object] = {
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
        return construct(Network, arguments | changes)

    def _altered(self, capacity: Floats, is_open: Mask) -> Network:
        """A quick copy with other capacities, and with the links closed that are not `is_open`."""
        if (is_open & ~self.open).any():
            link = self.label(int((is_open & ~self.open).argmax()))
            raise InputError(f"a plan cannot open a link that is closed in the instance: {link}")
        time = np.where(is_open, self.free_flow_time, np.inf)
        if not (np.isfinite(capacity) & ((capacity > 0) | (capacity == self.capacity))).all():
            return self.replace(free_flow_time=time, capacity=capacity)
        fields = {"free_flow_time": read_only(time), "capacity": read_only(capacity)}
        return copy_with(self, ("open", "delay_groups", "_without_turns"), **fields)

    def _by_capacity(self, value: Callable[[Network], Floats]) -> Floats:
        """The derivative of each link's `value` in its own capacity, by central differences."""
        step = _CAPACITY_STEP * self.capacity
        more, less = (value(self._altered(self.capacity + way, self.open)) for way in (step, -step))
        return np.asarray(np.divide(more - less, 2 * step, out=0 * step, where=step > 0))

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
        values = np.zeros(flow.shape)
        for function, links, arguments in self.delay_groups:
            own = links if flow.ndim == 1 else (..., links)
            values[own] = getattr(function, part)(flow[own], *arguments)
        return values

    @cached_property
    def _by_id(self) -> dict[Id, int]:
        roads = np.flatnonzero(self._roads)
        return dict(zip(map(as_id, self.link_ids[roads].tolist()), roads.tolist(), strict=True))

    @cached_property
    def _by_ends(self) -> dict[tuple[Id, Id], list[int]]:
        names = [as_id(name) for name in self.node_ids[self._junction].tolist()]
        links: dict[tuple[Id, Id], list[int]] = {}
        roads = np.flatnonzero(self._roads)
        for link, i, j in np.transpose([roads, self.tail[roads], self.head[roads]]).tolist():
            links.setdefault((names[i], names[j]), []).append(link)
        return links

    def _node_positions(self, name: str, nodes: Iterable[Id]) -> Ints:
        ids = id_column(name, nodes)
        found = positions(self.node_ids, ids)
        if (found < 0).any():
            raise InputError(f"{name} names node {ids[found < 0][0]}, which is not in the network")
        return read_only(found)

    def _place(self, coordinates: Mapping[Node, tuple[float, float]]) -> Floats:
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
        owner = BUILT_IN_DELAYS.get(function.name, function)
        if functions.setdefault(function.name, owner) != function:
            raise InputError(f"two different delay functions are named {function.name!r}")
    names = sorted(functions)
    index = [names.index(item if isinstance(item, str) else item.name) for item in given]
    return tuple(functions[name] for name in names), read_only(np.broadcast_to(index, (size,)))


def _check(network: Network, source: Source | None) -> None:
    """Raise one error that names every faulty link."""
    problems = Problems()

    def where(link: int) -> str:
        place = f"{source(link)}: link" if source else f"link {network.link_ids[link]},"
        return f"{place} {network.label(link)}"

    def require(holds: Mask, name: str, values: Floats, rule: str) -> None:
        problems.add_rows(~holds, lambda a: f"{where(a)}: {name} is {values[a]:g}; it {rule}")

    problems.add_rows(repeats(network.node_ids), lambda i: f"node {network.node_ids[i]} repeats")
    problems.add_rows(repeats(network.link_ids), lambda a: f"{where(a)}: its id is already in use")
    time, capacity = network.free_flow_time, network.capacity
    require(time >= 0, "free_flow_time", time, "must be 0 or more")
    require(np.isfinite(capacity) & (capacity >= 0), "capacity", capacity, "must be finite, >= 0")
    for name, values in network.attributes.items():
        if name == "length":
            require(np.isfinite(values) & (values >= 0), name, values, "must be finite, >= 0")
        elif name == "toll":
            require(np.isfinite(values), name, values, "must be finite")
    congested = _check_parameters(network, require)
    rule = "must be positive, because the link's time rises with flow / capacity"
    require((capacity != 0) | ~congested | ~network.open, "capacity", capacity, rule)
    if source and (idle := (capacity == 0) & ~congested & (time == 0)).any():
        message = f"{idle.sum()} links have capacity 0, but are open and free, as their time is 0"
        first = source(int(idle.argmax()))
        warn(f"{message}; the first is at {first}")
    problems.check()
    _check_user_functions(network)


def _check_parameters(network: Network, require: _Require) -> Mask:
    """Check the delay parameters, and return which links' times depend on their flow."""
    congested = np.zeros(network.n_links, dtype=bool)
    for i, function in enumerate(network.delays):
        own = network.delay_index == i
        parameters = {name: network.attributes[name] for name in function.parameters}
        for name, values in parameters.items():
            valid, rule = np.isfinite(values), "must be finite"
            if function.name == "conical":
                valid, rule = valid & (values > 1), "must be finite and above 1"
            elif function.name in BUILT_IN_DELAYS:
                valid, rule = valid & (values >= 0), "must be finite, >= 0"
            require(valid | ~own, name, values, rule)
        if function.name == "bpr":
            own &= (parameters["b"] > 0) & (parameters["power"] > 0) & (network.free_flow_time != 0)
        elif function.name == "polynomial":
            own &= np.any([values > 0 for values in parameters.values()], axis=0)
        congested |= own
    if POLYNOMIAL in network.delays:
        for name in network.attributes.keys() - POLYNOMIAL.parameters.keys():
            if re.fullmatch(r"c\d+", name):
                raise InputError(f"a polynomial delay has terms c1 to c{POLYNOMIAL_DEGREE}: {name}")
    return congested


def _check_user_functions(network: Network) -> None:
    """A wrong slope or integral would give wrong tolls and bounds with no other sign."""
    for function, links, arguments in network.delay_groups:
        if function.name in BUILT_IN_DELAYS or not len(links):
            continue
        for ratio in _SAMPLED_RATIOS:
            flow = ratio * arguments[1]
            time, slope = function.time(flow, *arguments), function.slope(flow, *arguments)
            if not np.all((time >= 0) & (slope >= 0)):
                raise InputError(f"delay function {function.name!r} must not be negative or fall")
            pairs = (
                (function.time, slope, time / flow, "slope is not the derivative of its time"),
                (function.integral, time, time, "integral does not have its time as derivative"),
            )
            for whole, derivative, scale, fault in pairs:
                rise = whole(flow * (1 + _STEP), *arguments) - whole(flow * (1 - _STEP), *arguments)
                error = np.abs(rise / (2 * _STEP * flow) - derivative)
                if not np.all(error <= _TOLERANCE * (scale + np.abs(derivative))):
                    raise InputError(f"delay function {function.name!r}: its {fault}")
        if np.any(function.integral(0 * arguments[1], *arguments) > _TOLERANCE * time * flow):
            raise InputError(f"delay function {function.name!r}: its integral is not 0 at no flow")
