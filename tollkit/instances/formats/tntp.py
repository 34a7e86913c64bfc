"""Reads the TNTP net, trips, node and flow files of the Transportation Networks collection."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from functools import partial
from pathlib import Path

import numpy as np

from tollkit.core.arrays import Floats, Id, Ids, as_id, id_column, join_ids, positions
from tollkit.core.errors import InputError, Problems, Source, warn
from tollkit.core.text import PathLike, read_text
from tollkit.instances.demand import Demand
from tollkit.instances.formats import units
from tollkit.instances.formats.assembly import assemble, salvage, warn_of_closed
from tollkit.instances.formats.concluding import NoDemandError, concluded
from tollkit.instances.formats.lines import Text, column_name
from tollkit.instances.formats.options import Roads, current
from tollkit.instances.instance import Instance
from tollkit.instances.network import Network
from tollkit.instances.projects import with_new_links

NET_COLUMNS = (
    *("from", "to", "capacity", "length", "free_flow_time"),
    *("b", "power", "speed", "toll", "link_type"),
)
_REQUIRED = 7
_NONE = np.zeros(0)
# The tag of Rey's design instances, and the characters within which it stands.
_NEW, _HEAD = "NUMBER OF NEW LINKS", 2000

# Public files state totals that were summed before their entries were rounded.
_TOTAL_TOLERANCE = 1e-6

_TAG = re.compile(r"<([^>]*)>(.*)")
_ORIGIN = re.compile(r"origin\s+(\S+)", re.IGNORECASE)
_FIRST_ORIGIN = re.compile(r"origin\s+\d+\s*($|~|\d+\s*:)", re.IGNORECASE)
_KNOWN_TAG = re.compile(
    r"<\s*(NUMBER\s+OF|FIRST\s+THRU|TOTAL\s+OD|END\s+OF)\s[\w\s]+>", re.IGNORECASE
)
_ENTRIES = re.compile(r"(?:[^\s:;]+\s*:\s*[^\s:;]+\s*(?:;\s*|$))+")


@dataclass(frozen=True)
class _File:
    """A TNTP file taken apart: tags by name, comments, and data rows, each with its line."""

    path: str
    tags: dict[str, tuple[int, str]]
    comments: list[str]
    rows: list[tuple[int, str]]

    @classmethod
    def read(cls, path: PathLike) -> _File:
        file = cls(str(path), {}, [], [])
        for line, raw in enumerate(read_text(path).split("\n"), 1):
            text = raw.strip()
            if text.startswith("<") and (tag := _TAG.match(text)):
                name = " ".join(tag[1].upper().split())
                file.tags[name] = (line, tag[2].partition("~")[0].strip())
            elif text.startswith("~"):
                if not file.rows:
                    file.comments.append(text[1:])
            elif text:
                file.rows.append((line, text.partition("~")[0].rstrip()))
        if not file.rows:
            raise InputError(f"{path}: has no data rows; the file is empty or truncated")
        return file

    @property
    def holds_trips(self) -> bool:
        return "TOTAL OD FLOW" in self.tags or bool(_FIRST_ORIGIN.match(self.rows[0][1]))

    def at(self, tag: str) -> str:
        return f"{self.path}, line {self.tags[tag][0]}: <{tag}> is {self.tags[tag][1]}"

    def count(self, tag: str) -> int | None:
        if tag not in self.tags:
            return None
        value = as_id(self.tags[tag][1])
        if isinstance(value, str) or value < 0:
            raise InputError(f"{self.at(tag)}, which is not a count")
        return value


def is_tntp(text: Text) -> bool:
    """Whether some early line has a form that only TNTP files have."""
    lines = [line.strip() for line in text.lines[:50]]
    return any(_KNOWN_TAG.match(line) or _FIRST_ORIGIN.match(line) for line in lines)


def read_tntp(
    net: PathLike, trips: PathLike | None = None, node: PathLike | None = None
) -> Instance:
    """The instance in a set of TNTP files, in their own units.

    Raises `InputError`, with the file and line of each fault.

    Parameters
    ----------
    net, trips, node
        The files. The last two are by default looked for beside the first.
    """
    return concluded(partial(tntp_instance, net, trips, node, trips_in))


def tntp_instance(
    net: PathLike,
    trips: PathLike | None,
    node: PathLike | None,
    read: Callable[[PathLike, Problems], Demand],
) -> Instance:
    def demand(problems: Problems) -> Demand:
        if found := trips or _sibling(net, "trips") or _shared_trips(net):
            return read(found, problems)
        raise NoDemandError(f"{net}: no trips file lies beside it; name one with --demand")

    name = re.sub(r"(?i)[_-]?net(work)?(?![a-z]).*", "", Path(net).stem) or Path(net).stem
    found = assemble(lambda: partial(_net_in, name, net, node or _sibling(net, "nodes?")), demand)
    roads = current().roads
    return with_new_links(found, roads.new_links) if roads and roads.new_links else found


def read_net(path: PathLike, node: PathLike | None = None) -> Network:
    """The network in a TNTP net file, in its own units.

    Raises `InputError`, with the file and line of each fault.

    Parameters
    ----------
    path, node
        The net file, and a node file with coordinates if there is one.
    """
    problems = Problems()
    roads = problems.attempt(partial(_net_in, "", path, node, problems, None))
    problems.check()
    assert roads is not None
    return roads.network


def _net_in(
    name: str, path: PathLike, node: PathLike | None, passed: Problems, demand: Demand | None
) -> Roads:
    """A cell that is no number goes to `passed`: every link is still there, to check routes on."""
    file = _File.read(path)
    if file.holds_trips:
        raise InputError(f"{path}: is a trips file, not a net file; are the two swapped?")
    problems = Problems()
    stated, zones = file.count("NUMBER OF LINKS"), file.count("NUMBER OF ZONES")
    new = file.count(_NEW) or 0
    if stated is not None and stated + new != len(file.rows):
        cause = "; the file may be truncated" if len(file.rows) < stated + new else ""
        said = file.at("NUMBER OF LINKS") + f" and <{_NEW}> is {new}" * bool(new)
        problems.add(f"{said}, but {len(file.rows)} links follow{cause}")
    cells, source = _link_cells(file, problems)
    if not source.lines:
        problems.check()
    ends = [_node_numbers(cells.pop(end), source, problems) for end in ("from", "to")]
    values = {column: _numbers(column, texts, source, passed) for column, texts in cells.items()}
    if new:
        _check_new_links(file, values.get("cost"), new, source, problems)
    nodes = np.unique(join_ids(*ends))
    most = file.count("NUMBER OF NODES")
    if most is not None and len(nodes) > most:
        problems.add(f"{file.at('NUMBER OF NODES')}, but the links join {len(nodes)} nodes")
    if most is not None and zones is not None and zones > most:
        problems.add(f"{file.at('NUMBER OF ZONES')}, but there are only {most} nodes")
    network = problems.attempt(
        lambda: Network(
            ends[0],
            ends[1],
            values.pop("free_flow_time"),
            values.pop("capacity"),
            attributes=values,
            no_through=nodes[np.less(nodes, (file.count("FIRST THRU NODE") or -np.inf))],
            coordinates=_coordinates(node, nodes) if node else None,
            source=source,
        )
    )
    problems.check()
    assert network is not None
    warn_of_closed(source, {"the file gives them an infinite time": ~network.open})
    _check_units(network, source)
    # Zones are the first nodes, but for files that number their nodes otherwise.
    ends = [] if demand is None else [demand.origins, demand.destinations]
    first = all(ids.dtype.kind == "i" and np.less_equal(ids, zones or 0).all() for ids in ends)
    listed = {k: k for k in nodes.tolist() if first and k <= (zones or 0)}
    marked = "FIRST THRU NODE" in file.tags
    return Roads(name, network, listed, marked, sound=not passed, by_zone=False, new_links=new)


def _check_new_links(
    file: _File, cost: Floats | None, count: int, source: Source, problems: Problems
) -> None:
    if cost is None or count > len(cost):
        problems.add(f"{file.at(_NEW)}, so that many links must end the file, each with a cost")
        return
    new = np.arange(len(cost)) >= len(cost) - count
    problems.add_rows(
        new & ~(np.isfinite(cost) & (cost >= 0)),
        lambda a: f"{source(a)}: the new link's cost is {cost[a]:g}; it must be finite, >= 0",
    )


def _check_units(network: Network, source: Source) -> None:
    """TNTP files state no units, so only the user's are checked."""
    reading = current()
    reading.units = stated = units.Units(reading.unit("length"), reading.unit("speed"))
    if network.xy is not None:
        places = network.xy[network.tail], network.xy[network.head]
        lengths = units.Lengths(network.attributes["length"], *places)
        if stated.length and (doubt := lengths.doubt(stated.length)):
            reading.warn(f"{source.path}: {doubt[0]}")
        if not stated.length and (unit := lengths.measured(closely=True)):
            reading.units = stated._replace(length=units.Stated(unit, "the coordinates"))
    if doubt_of_speed := units.speed_doubt(stated.speed, network.attributes.get("speed", _NONE)):
        reading.warn(f"{source.path}: {doubt_of_speed}")


def read_trips(path: PathLike) -> Demand:
    """The demand in a TNTP trips file.

    Raises `InputError`, with the file and line of each fault.

    Parameters
    ----------
    path
        The file, with trips in the unit of the network's capacities.
    """
    problems = Problems()
    demand = trips_in(path, problems)
    problems.check()
    return demand


def trips_in(path: PathLike, problems: Problems) -> Demand:
    """As `read_trips`, with the faults that it can read past left in `problems`."""
    file = _File.read(path)
    if "NUMBER OF LINKS" in file.tags:
        raise InputError(f"{path}: is a net file, not a trips file; are the two swapped?")
    origins: list[str] = []
    fields: list[str] = []
    lines: list[int] = []
    origin = None
    for line, row in file.rows:
        text = row
        if header := _ORIGIN.match(row):
            origin, text = header[1], row[header.end() :].strip()
        if text and (origin is None or not _ENTRIES.fullmatch(text)):
            expected = "'destination : trips;'" if origin else "'Origin' and a zone"
            cause = "; the file may be truncated" if line == file.rows[-1][0] else ""
            raise InputError(f"{path}, line {line}: expected {expected}, not {text[-40:]!r}{cause}")
        entries = text.replace(":", " ").replace(";", " ").split()
        fields += entries
        origins += [origin or ""] * (len(entries) // 2)
        lines += [line] * (len(entries) // 2)
    source = Source(str(path), lines)
    ends = [_node_numbers(texts, source, Problems()) for texts in (origins, fields[::2])]
    trips = _numbers("the number of trips", fields[1::2], source, problems)
    demand = salvage(ends, trips, source, problems)
    problems.attempt(
        lambda: _check_trip_counts(
            file,
            demand,
            bool(np.isclose(demand.trips.sum(), trips.sum(), 1e-12, 0))
            and all(map(_is_number, fields[1::2] if problems else ())),
        )
    )
    return demand


def read_nodes(path: PathLike) -> dict[Id, tuple[float, float]]:
    """Coordinates by node id.

    Raises `InputError`, with the file and line of each fault.

    Parameters
    ----------
    path
        A TNTP node file, in any unit of distance or in degrees.
    """
    rows = _numeric_rows(path, ("node", "x", "y"))
    return {as_id(node): (x, y) for _, (node, x, y) in rows}


def read_flows(path: PathLike, network: Network) -> Floats:
    """The volume on each link, in the order of `network`'s links and the unit of the demand.

    Raises `InputError` if a link is unknown or missing, or a volume is negative.

    Parameters
    ----------
    path, network
        A TNTP flow file, and the network that it is of.
    """
    waiting: dict[str, list[int]] = {}
    for link in range(network.n_links):
        waiting.setdefault(network.label(link), []).append(link)
    flow = np.full(network.n_links, np.nan)
    for line, (start, end, volume) in _numeric_rows(path, ("from", "to", "volume")):
        label = f"{as_id(start)}-{as_id(end)}"
        if not waiting.get(label):
            raise InputError(f"{path}, line {line}: link {label} is unknown, or listed too often")
        if volume < 0:
            raise InputError(f"{path}, line {line}: the volume is {volume:g}; it must be >= 0")
        flow[waiting[label].pop(0)] = volume
    if np.isnan(flow).any():
        raise InputError(f"{path}: has no row for link {network.label(int(flow.argmax()))}")
    return flow


def _sibling(net: PathLike, word: str) -> Path | None:
    """The file named as `net` is, but with `word` in place of its last "net"."""
    path = Path(net)
    parts = re.fullmatch(r"(?i)(.*)net(?:work)?(.*)", path.name)
    if parts is None or not path.is_file():
        return None
    pattern = re.compile(re.escape(parts[1]) + word + re.escape(parts[2]), re.IGNORECASE)
    return next((f for f in sorted(path.parent.iterdir()) if pattern.fullmatch(f.name)), None)


def _shared_trips(net: PathLike) -> Path | None:
    """Files with new links are variants of one network, and share the one ``trips`` beside them."""
    path = Path(net)
    if not path.is_file() or _NEW not in read_text(path)[:_HEAD].upper():
        return None
    found = [file for file in path.parent.iterdir() if file.stem.lower() == "trips"]
    return found[0] if len(found) == 1 else None


def _fields(text: str) -> list[str]:
    return text.partition(";")[0].split()


def _net_columns(file: _File) -> list[str]:
    """The columns that the comment above the links names, or else the usual ones."""
    for comment in reversed(file.comments):
        for cells in (comment.split("\t"), comment.split()):
            names = [name for cell in cells if (name := column_name(cell))]
            if set(names) >= set(NET_COLUMNS[:_REQUIRED]) and len(set(names)) == len(names):
                return names
            if names[:2] == ["from", "to"] and len(names) == len(_fields(file.rows[0][1])):
                extra = [name for name in names[_REQUIRED:] if name not in NET_COLUMNS[:_REQUIRED]]
                known = all(
                    name == usual or name not in NET_COLUMNS
                    for name, usual in zip(names, NET_COLUMNS[:_REQUIRED], strict=False)
                )
                if known and len(set(extra)) == len(names) - _REQUIRED:
                    return [*NET_COLUMNS[:_REQUIRED], *extra]
    width = max(_REQUIRED, len(_fields(file.rows[0][1])))
    costed = bool(file.count(_NEW)) and width > _REQUIRED
    return [*NET_COLUMNS[: width - costed], *["cost"] * costed]


def _link_cells(file: _File, problems: Problems) -> tuple[dict[str, list[str]], Source]:
    """The well-formed link rows, by column."""
    names = _net_columns(file)
    rows = [_fields(text) for _, text in file.rows]
    width = len(rows[0])
    if width > len(names) and names == list(NET_COLUMNS[: len(names)]):
        names = list(NET_COLUMNS[:width])
    if width < len(names) and set(names[:width]) >= set(NET_COLUMNS[:_REQUIRED]):
        names = names[:width]
    for i in (i for i, row in enumerate(rows) if len(row) != len(names)):
        tabbed = [cell.strip() for cell in file.rows[i][1].partition(";")[0].strip().split("\t")]
        rows[i] = tabbed if len(tabbed) == len(names) and "" in tabbed else rows[i]
    faulty = np.array([len(row) != len(names) for row in rows])

    def describe(i: int) -> str:
        line = file.rows[i][0]
        cause = "; the file may be truncated" if i == len(rows) - 1 else ""
        return f"{file.path}, line {line}: has {len(rows[i])} fields, not {len(names)}{cause}"

    problems.add_rows(faulty, describe)
    kept = np.flatnonzero(~faulty).tolist()
    cells = {name: [rows[i][k] for i in kept] for k, name in enumerate(names)}
    return cells, Source(file.path, [file.rows[i][0] for i in kept])


def _numbers(name: str, texts: list[str], source: Source, problems: Problems) -> Floats:
    """`texts` as numbers. A bad one is recorded and replaced, so that the checks go on."""
    try:
        return np.array(texts, dtype=np.float64)
    except ValueError:
        faulty = np.array([not _is_number(text) for text in texts])
        said = [f"{text!r}, not a number" if text else "empty" for text in texts]
        problems.add_rows(faulty, lambda i: f"{source(i)}: {name} is {said[i]}")
        return np.where(faulty, "1" if name == "capacity" else "0", texts).astype(np.float64)


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _node_numbers(texts: list[str], source: Source, problems: Problems) -> Ids:
    spelling = {
        text: as_id(text.lstrip("0") if text.lstrip("0")[:1].isdigit() else text)
        for text in set(texts)
    }
    if not all(isinstance(value, int) for value in spelling.values()):
        faulty = np.array([isinstance(spelling[text], str) for text in texts])
        problems.add_rows(faulty, lambda i: f"{source(i)}: {texts[i]!r} is not a node number")
        problems.check()
    return np.array([spelling[text] for text in texts], dtype=np.int64)


def _check_trip_counts(file: _File, demand: Demand, whole: bool) -> None:
    """The stated total says nothing of a demand that could not be read `whole`."""
    stated = file.count("NUMBER OF ZONES")
    zones = len(np.union1d(demand.origins, demand.destinations))
    if stated is not None and zones > stated:
        raise InputError(f"{file.at('NUMBER OF ZONES')}, but the trips join {zones} zones")
    if "TOTAL OD FLOW" not in file.tags or not whole:
        return
    try:
        total = Decimal(file.tags["TOTAL OD FLOW"][1])
        last_digit = 10.0 ** int(total.as_tuple().exponent)
    except (InvalidOperation, ValueError, OverflowError):
        raise InputError(f"{file.at('TOTAL OD FLOW')}, which is not a number") from None
    found = demand.trips.sum()
    if abs(found - float(total)) > last_digit / 2 + _TOTAL_TOLERANCE * found:
        cause = "; the file may be truncated" if found < total else ""
        raise InputError(f"{file.at('TOTAL OD FLOW')}, but the trips sum to {found:.10g}{cause}")


def _numeric_rows(path: PathLike, names: tuple[str, ...]) -> list[tuple[int, list[float]]]:
    """The first columns of a node or flow file, with each row's line."""
    rows = []
    for i, (line, text) in enumerate(_File.read(path).rows):
        cells = _fields(text.replace(":", " "))[: len(names)]
        if i == 0 and not any(map(_is_number, cells)):
            continue
        if len(cells) < len(names) or not all(
            _is_number(c) and np.isfinite(float(c)) for c in cells
        ):
            raise InputError(f"{path}, line {line}: expected numbers for {', '.join(names)}")
        rows.append((line, [float(cell) for cell in cells]))
    return rows


def _coordinates(path: PathLike, nodes: Ids) -> dict[Id, tuple[float, float]]:
    """Coordinates of the nodes that have links; node files list the others too."""
    placed = read_nodes(path)
    linked = positions(nodes, id_column("nodes", placed)) >= 0
    if linked.sum() < len(nodes):
        message = f"{path} places {linked.sum()} of {len(nodes)} nodes; maps leave out the others"
        warn(message)
    return {node: xy for (node, xy), kept in zip(placed.items(), linked, strict=True) if kept}
