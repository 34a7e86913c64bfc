"""From a table of roads, some of them two-way, to one with a row for each way."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from tollkit.core.arrays import Ids, Ints, Mask, as_id, id_column, join_ids
from tollkit.core.display import counted
from tollkit.core.errors import InputError, Problems
from tollkit.instances.formats.columns import LINKS, chosen
from tollkit.instances.formats.filling import filled_texts
from tollkit.instances.formats.options import current
from tollkit.instances.formats.table import FLAGS, Table

_FORWARD, _BOTH, _BACKWARD = 1, 0, -1
_ONE_WAY = {text: _FORWARD if flag else _BOTH for text, flag in FLAGS.items()}
_SIGNED = dict.fromkeys(("-1", "-1.0", "-1,0", "tf", "reverse"), _BACKWARD)
_SIGNED |= {"ft": _FORWARD, "both": _BOTH}
_WAYS = {
    "directed": _ONE_WAY,
    "oneway": _ONE_WAY | _SIGNED,
    "two_way": {text: _BOTH if flag else _FORWARD for text, flag in FLAGS.items()},
    "direction": {text: way for text, way in _ONE_WAY.items() if text[0].isdigit()} | _SIGNED,
}
_SIDES = ("_ab", "_ba")
# Other columns may end as those of one way do, and mean something else.
_KNOWN = {*LINKS.roles, *" ".join(LINKS.fallbacks.values()).split()}


def one_way_links(table: Table, gmns: bool, problems: Problems) -> tuple[Table, Ids]:
    """The table of directed links, and their ids. Second ways come last, with ids that end in r.

    Faulty directions go to `problems`, so that the other columns can still be checked.
    """
    faults, names = Problems(), [name for name in (*LINKS.keys, "id") if name in table]
    for name in names:
        faults.attempt(partial(table.ids, name))
    faults.check()
    ids = table.ids("id") if "id" in table else np.arange(len(table)) + 1
    ways = _ways(table, gmns, problems)
    second = np.flatnonzero(ways == _BOTH)
    back = np.append(ways == _BACKWARD, np.ones(len(second), dtype=bool)).tolist()
    links = table.rows(np.append(np.arange(len(table)), second))
    cells, headers = dict(links.cells), dict(links.headers)
    pairs = {"from": ("from", "to"), "to": ("to", "from")}
    for base in {name[:-3] for name in links.cells if name.endswith(_SIDES)} & _KNOWN:
        pairs[base] = (f"{base}_ab", f"{base}_ba")
        headers[base] = next(headers[side] for side in pairs[base] if side in links)
        for side in pairs[base]:
            cells.pop(side, None)
    for name, sides in pairs.items():
        shared = links.cells.get(name, [""] * len(links))
        ahead, behind = (links.cells.get(side, shared) for side in sides)
        rows = zip(ahead, behind, shared, back, strict=True)
        cells[name] = [(ba if flip else ab) or both for ab, ba, both, flip in rows]
    added = id_column("ids", [f"{name}r" for name in ids[second]])
    return replace(links, cells=cells, headers=headers), join_ids(ids, added)


def _ways(table: Table, gmns: bool, problems: Problems) -> Ints:
    reading, place = current(), table.source.path
    ways, told = np.full(len(table), _FORWARD), np.zeros(len(table), dtype=bool)
    picks = chosen(LINKS).keys() & _WAYS.keys()
    roles = sorted(_WAYS, key=lambda role: role not in picks)
    # What a cell says comes before what any column is filled with.
    for role, filling in [(role, filling) for filling in (False, True) for role in roles]:
        known, texts = _WAYS[role], table.texts(role)
        if filling:
            cells = zip(filled_texts(table, LINKS, role), texts, told, strict=True)
            texts = ["" if own or done else text for text, own, done in cells]
        given = np.array([bool(text) for text in texts])
        odd = given & np.array([text.lower() not in known for text in texts])
        if role == "direction" and odd.any() and not (filling or role in picks):
            # Such a column often holds compass points.
            held = f"holds {texts[odd.argmax()]!r}, and not 1, 0 (two-way) and -1"
            reading.warn(f"{place}: column {table.headers.get(role)!r} {held}; it is not used")
            continue
        problems.add_rows(odd, partial(_no_way, table, role, texts))
        own = np.array([known.get(text.lower(), _FORWARD) for text in texts])
        if not filling and (role != "directed" or not gmns):
            own = _without_twins(table, role, own)
        if (clash := told & given & (own != ways)).any() and not picks:
            other = f"{table.source(int(clash.argmax()))}: {table.label(role)} contradicts"
            reading.warn(f"{other} another column, and is not used; choose one with --column")
        ways, told = np.where(told, ways, own), told | given
    if not told.all():
        problems.attempt(partial(_check_untold, table, ~told, gmns))
    return ways


def _no_way(table: Table, role: str, texts: list[str], row: int) -> str:
    values = "1, 0 or -1" if role == "direction" else "true or false"
    return f"{table.source(row)}: {table.label(role)} is {texts[row]!r}, not {values}"


def _without_twins(table: Table, role: str, ways: Ints) -> Ints:
    """Some programs flag a road as two-way, and still give each way a row."""
    ends = zip(*(map(as_id, table.names(end)) for end in LINKS.keys), ways.tolist(), strict=True)
    both = {(start, end) for start, end, way in ends if way == _BOTH and start != end}
    if not both or any((end, start) not in both for start, end in both):
        return ways
    twins = f"each link that {table.label(role)} marks as two-way has a row for its other way"
    current().warn(f"{table.source.path}: {twins}, so no link is added")
    return np.where(ways == _BOTH, _FORWARD, ways)


def _check_untold(table: Table, untold: Mask, gmns: bool) -> None:
    """GMNS's ``dir_flag`` is the direction of a link's drawing, but some programs mean its own."""
    place, reading = table.source.path, current()
    texts = table.texts("dir_flag")
    flags = [_WAYS["direction"].get(text or "1") for text in texts]
    rows = list(zip(*map(table.names, LINKS.keys), flags, strict=True))
    drawn = {(start, end) for start, end, flag in rows if flag == _FORWARD}
    # The second way of a road, which runs against the drawing that it shares with the first.
    plain = [flag == _FORWARD or (flag == _BACKWARD and (b, a) in drawn) for a, b, flag in rows]
    odd = untold & ~np.array(plain)
    remedy = "give --fill directed=true if each row is one way, or --fill directed=false if both"
    if odd.any():
        doubt = f"{table.source(int(odd.argmax()))}: dir_flag is not 1, and programs differ on that"
        other = "--column direction=dir_flag if 0 is two-way and -1 runs backward"
        if gmns:
            raise InputError(f"{doubt}; {remedy}, or {other}")
        reading.warn(f"{doubt}; every row is taken as one way; give {other}")
    elif not untold.all() or any(role in table for role in _WAYS if role != "direction"):
        links = counted(untold.sum(), "link", "is", "are")
        reading.warn(f"{place}: with no direction, {links} one-way; {remedy}")
    elif gmns or any(name.endswith("_ba") for name in table.cells):
        reading.warn(f"{place}: with no column 'directed', every link is one-way; {remedy}")
