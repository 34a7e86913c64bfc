"""The lines of text that every table is read from, and the names of its columns."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable
from typing import NamedTuple

from tollkit.instances.formats.decimals import DOUBTFUL

_SYNONYMS = {
    "from": "init_node init tail tail_node from_node from_node_id source a_node",
    "to": "term_node term head head_node to_node to_node_id target b_node",
    "id": "link link_id",
    "free_flow_time": "fftt fft freeflow_time free_flow_travel_time t0",
    "capacity": "cap",
    "origin": "o orig o_zone_id origin_id origin_zone from_zone",
    "destination": "d dest d_zone_id destination_id destination_zone to_zone",
    "speed": "speed_limit",
    "link_type": "type",
    "toll": "tolls",
}
_CANONICAL = {other: name for name, others in _SYNONYMS.items() for other in others.split()}
# Text that a spreadsheet would run as a formula, or a reader take for a code fence; and such text
# behind apostrophes, so that guarding it can be undone.
_LIVE = re.compile(r"(?!-\d+$)'*\s*(?:[=+\-@]|```)")


class Text(NamedTuple):
    """The lines of a file, a sheet or a DataFrame, and how a message names it.

    `mark` is the decimal mark, if it is known.
    """

    place: str
    lines: list[str]
    mark: str | None = None


def text_of_rows(place: str, rows: Iterable[Iterable[object]]) -> Text:
    """Cells that are numbers already are written with points."""
    text, mark = io.StringIO(), None
    writer = csv.writer(text, lineterminator="\n")
    for row in rows:
        cells = [inert(" ".join(c.splitlines())) if isinstance(c, str) else c for c in row]
        if not mark and any(isinstance(c, float) and DOUBTFUL.fullmatch(str(c)) for c in cells):
            mark = "."
        writer.writerow(cells)
    return Text(place, text.getvalue().split("\n"), mark)


def inert(cell: object) -> object:
    """Text that a spreadsheet would take for a formula gets an apostrophe."""
    return f"'{cell}" if isinstance(cell, str) and _LIVE.match(cell) else cell


def unguarded(cell: str) -> str:
    """The text from which `inert` made a cell."""
    return cell[1:].strip() if cell[:1] == "'" and _LIVE.match(cell[1:]) else cell


def spelling(header: str) -> str:
    """A header cell in lower case, with no units, and with its words joined by underscores."""
    return "_".join(re.findall(r"[^\W_]+", re.sub(r"\(.*?\)|\[.*?\]", "", header).lower()))


def column_name(header: str) -> str:
    """A header cell in its one spelling, with no synonyms."""
    name = spelling(header)
    return _CANONICAL.get(name, name)


def synonyms(name: str) -> list[str]:
    return [name, *_SYNONYMS.get(name, "").split()]
