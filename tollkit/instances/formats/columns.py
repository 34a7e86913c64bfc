"""What the columns of links, nodes and demand mean, under the names that their producers use."""

from __future__ import annotations

import csv
import difflib
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from tollkit.core.errors import InputError, unknown
from tollkit.instances.formats.decimals import MISSING
from tollkit.instances.formats.lines import Text, column_name, spelling, synonyms
from tollkit.instances.formats.options import current
from tollkit.instances.formats.table import DELIMITERS, HEADER_LINES, Table, find_table

# As in capacity_ab, AB_capacity, ABCapacity, and capacity_a where a shapefile has cut the name.
_SIDES = [
    (f"_{side}", re.compile(pattern))
    for side in ("ab", "ba")
    for pattern in (f"{side}_?(.+)", f"(.+?)_?{side}", f"(.{{8}})_{side[0]}")
]
# A shapefile cuts the names of its fields to ten letters, the last of which may be an underscore.
_CUT = 9
_SET_ASIDE = "~"


@dataclass(frozen=True)
class Layout:
    """The columns of one kind of table.

    Attributes
    ----------
    keys
        Those by which its header is known.
    roles
        The other names of each column, the first of them preferred.
    fallbacks
        Names that have other meanings too, and so count only where a reader lacks the column.
    """

    keys: tuple[str, ...]
    roles: Mapping[str, str]
    fallbacks: Mapping[str, str] = field(default_factory=dict)

    def names(self, role: str) -> list[str]:
        return [*synonyms(role), *self.roles[role].split()]

    def role_of(self, name: str) -> str | None:
        return next((role for role in self.roles if spelling(name) in self.names(role)), None)


_ORIGINS = "orig_taz origin_taz o_taz otaz from_taz o_zone orig_zone origin_zone_id o_node_id"
_ENDS = "dest_taz destination_taz d_taz dtaz to_taz d_zone dest_zone destination_zone_id d_node_id"
LINKS = Layout(
    ("from", "to"),
    {
        "id": "",
        "from": "anode start_node",
        "to": "bnode end_node",
        "free_flow_time": "vdf_fftt1 vdf_fftt",
        "length": "length_m length_km length_ft length_mi length_mile length_miles",
        "free_speed": "",
        "capacity": "",
        "vdf_cap": "vdf_cap1",
        "lane_capacity": "capacity_per_lane",
        "lanes": "",
        "peak_factor": "vdf_plf vdf_plf1",
        "b": "vdf_alpha1 vdf_alpha bpr_alpha",
        "power": "vdf_beta1 vdf_beta bpr_beta bpr_power",
        "delay": "",
        "toll": "",
        "directed": "is_directed",
        "oneway": "one_way is_oneway",
        "two_way": "twoway is_two_way both_ways bidirectional undirected",
        "direction": "dir dir_travel",
        "allowed_uses": "allowed_use modes allowed_modes",
        "facility_type": "",
    },
    {
        "from": " ".join(synonyms("origin")),
        "to": " ".join(synonyms("destination")),
        "free_flow_time": "travel_time time",
        "length": "distance dist",
        "free_speed": "free_flow_speed freespeed ffs speed speed_kph speed_kmh speed_mph maxspeed",
        "lanes": "num_lanes number_of_lanes",
        "b": "alpha",
        "power": "beta",
        "toll": "vdf_toll vdf_toll1 toll_auto toll_sov toll_car",
        "facility_type": "link_type_name highway link_type",
    },
)
#: Roles whose columns describe a link, and so are attributes too.
DESCRIPTIVE = ("length", "toll", "b", "power", "free_speed", "lanes", "facility_type")
NODES = Layout(
    ("node_id",),
    {
        "node_id": "id node",
        "x": "x_coord lon longitude lng",
        "y": "y_coord lat latitude",
        "zone_id": "",
        "through": "",
        "is_centroid": "centroid no_through",
        "node_type": "type",
    },
)
DEMAND = Layout(
    ("origin", "destination"),
    {
        "origin": f"{_ORIGINS} {' '.join(synonyms('from'))}",
        "destination": f"{_ENDS} {' '.join(synonyms('to'))}",
        "demand": "trips volume flow total vehicles",
    },
)


def role_of(option: str, name: str) -> tuple[Layout, str]:
    """The column that a user means by `name`."""
    layouts = LINKS, NODES, DEMAND
    for layout in layouts:
        if role := layout.role_of(name):
            return layout, role
    for role, others in LINKS.fallbacks.items():
        if column_name(name) in others.split():
            return LINKS, role
    raise unknown(f"column in {option}:", name, [role for own in layouts for role in own.roles])


def chosen(layout: Layout) -> dict[str, tuple[str, str]]:
    """By role, each of the user's choices for a kind of table, as it was given."""
    given = current().options.columns
    roles = {ours: role_of("--column", ours) for ours in given}
    return {role: (ours, given[ours]) for ours, (own, role) in roles.items() if own is layout}


def read_columns(text: Text, layout: Layout, *, vdf_first: bool = False) -> Table | None:
    """The table with each column named by its role, or None if `text` has no such header."""
    reading, picks = current(), chosen(layout)
    wanted = {role: spelling(theirs) for role, (_, theirs) in picks.items()}
    text = text._replace(mark=reading.options.decimal_mark)
    table = find_table(text, layout.keys, naming=lambda h: _named(h, layout, wanted, vdf_first))
    if table is None:
        return None
    stems = list(map(column_name, wanted.values()))
    present = {k for h in table.headers.values() for k in (spelling(h), _halves(h, stems)[0])}
    reading.honoured |= {("columns", picks[r][0]) for r in picks if wanted[r] in present}
    reading.honoured.add("decimal_mark")
    table = table if layout is LINKS else replace(table, like=reading.links)
    reading.links = table if layout is LINKS else reading.links
    reading.tables[text.place] = table
    return table


def _halves(header: str, stems: Collection[str]) -> tuple[str, str]:
    """A name as one of the `stems` and the way of a link that it is for; else whole, with none."""
    name = spelling(header)
    for side, pattern in _SIDES:
        if (found := pattern.fullmatch(name)) and column_name(found[1]) in stems:
            return found[1], side
    return name, ""


def _stems(layout: Layout, header: Sequence[str], wanted: Mapping[str, str]) -> set[str]:
    """The names that may have a column for each way. To choose one of a pair chooses both."""
    if layout is not LINKS:
        return set()
    names = {
        name for role in LINKS.roles.keys() - {"id", *LINKS.keys} for name in LINKS.names(role)
    }
    names |= {
        name
        for role, own in LINKS.fallbacks.items()
        if role not in LINKS.keys
        for name in own.split()
    }
    for theirs in wanted.values():
        for side, pattern in _SIDES:
            found = pattern.fullmatch(theirs)
            stem = [column_name(found[1])] if found and side == "_ab" else []
            names.update(stem if any(_halves(h, stem)[1] == "_ba" for h in header) else ())
    return names | set(map(column_name, wanted.values()))


def _named(
    header: Sequence[str], layout: Layout, wanted: Mapping[str, str], vdf_first: bool
) -> list[str]:
    stems = _stems(layout, header, wanted)
    parts = [_halves(cell, stems) for cell in header]
    wanted = {role: _halves(theirs, stems)[0] for role, theirs in wanted.items()}
    bases = dict.fromkeys(base for base, _ in parts)
    # ``zone_id=node_id`` only says that zones are nodes, and leaves that column its own meaning.
    names = {
        theirs: role
        for role, theirs in wanted.items()
        if theirs in bases and not (role == "zone_id" and theirs in NODES.names("node_id"))
    }
    picked = set(names.values())
    for role in (role for role in layout.roles if role not in picked):
        others = layout.fallbacks.get(role, "").split() if role in layout.keys else []
        found = [name for name in (*layout.names(role), *others) if name in bases.keys() - names]
        found.sort(key=lambda name: vdf_first and not name.startswith("vdf"))
        # Two synonyms both get the name, for which the table is refused.
        twins = [name for name in found if name in synonyms(role)]
        names |= dict.fromkeys(twins if found[:1] == twins[:1] else found[:1], role)
    for base in bases.keys() - names:
        name = base if column_name(base) in bases else column_name(base)
        clash = name in names.values() or (name in layout.roles and name != base)
        names[base] = _SET_ASIDE + base if clash else name
    return [names[base] + side if base else "" for base, side in parts]


def require_columns(text: Text, layout: Layout, *, vdf_first: bool = False) -> Table:
    if (table := read_columns(text, layout, vdf_first=vdf_first)) is None:
        raise no_header(text, layout)
    return table


def no_header(text: Text, layout: Layout, also: str = "") -> InputError:
    line = max(text.lines[:HEADER_LINES], key=lambda line: len(re.findall(r"[^\W\d]+", line)))
    header = next(csv.reader([line[:1000]], delimiter=max(DELIMITERS, key=line.count)), [])
    missing = [key for key in layout.keys if key not in map(layout.role_of, header)]
    remedy = " ".join(f"--column {key}={nearest(layout, key, header) or 'NAME'}" for key in missing)
    return InputError(
        f"{text.place}, line {text.lines.index(line) + 1}: expected a header with "
        f"'{','.join(layout.keys)}'{also}, not {line[:60]!r}; if the names differ, give {remedy}"
    )


def with_fallback(table: Table, role: str) -> Table:
    """The table with another column for `role`, if its own is missing or says nothing."""
    idle = MISSING | ({"0", "0.0", "0,0"} if role == "toll" else set())

    def speaks(name: str) -> bool:
        return any(cell.lower() not in idle for cell in table.cells.get(name, ()))

    if speaks(role) or role in chosen(LINKS):
        return table
    others = [name for name in LINKS.fallbacks[role].split() if name in table]
    for name in [*filter(speaks, others), *([] if role in table else others)]:
        table.used.add(name)
        headers = {**table.headers, role: table.headers.get(name, name)}
        return replace(table, cells=table.cells | {role: table.cells[name]}, headers=headers)
    return table


def lacking(table: Table, layout: Layout, role: str, otherwise: str = "") -> str:
    """What to say of a column that is needed and missing."""
    spare = [table.headers.get(name, name) for name in unnamed(table, layout)]
    only = spelling(spare[0]) if len(spare) == 1 and layout is not LINKS else None
    guess = nearest(layout, role, spare) or only
    listed = f" (it has {', '.join(spare[:12])})" if spare and not guess else ""
    remedy = f"name it with --column {role}={guess or 'NAME'}{listed}{otherwise}"
    return f"{table.source.path}: has no column {role}; {remedy}"


def unnamed(table: Table, layout: Layout) -> list[str]:
    """The columns that have no role."""
    return [name for name in table.cells if name not in layout.roles and name[0] != _SET_ASIDE]


def is_set_aside(name: str) -> bool:
    return name.startswith(_SET_ASIDE)


def nearest(layout: Layout, role: str, headers: Iterable[str]) -> str | None:
    names = [name for name in layout.names(role) if len(name) > 3]
    for header in headers:
        own = spelling(header)
        cut = len(own) >= _CUT and any(name.startswith(own) for name in names)
        if cut or difflib.get_close_matches(own, names, cutoff=0.82):
            return own
    return None
