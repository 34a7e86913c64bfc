"""The lines of text that every table is read from, and the names of its columns."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable
from typing import NamedTuple

from tollkit.instances.formats.decimals import EXACT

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
    """Cells are parted by tabs, which suggest no decimal mark."""
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerows(map(_as_text, row) for row in rows)
    return Text(place, text.getvalue().split("\n"))


def _as_text(cell: object) -> object:
    if isinstance(cell, float):
        text = str(cell).removesuffix(".0")
        return f"{text}e0" if EXACT.fullmatch(f"{text}e0") else text
    return inert(" ".join(cell.splitlines())) if isinstance(cell, str) else cell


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
