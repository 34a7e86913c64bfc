"""The lines of text that every table is read from, and the names of its columns."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable
from typing import NamedTuple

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


class Text(NamedTuple):
    """The lines of a file, a sheet or a DataFrame, and how a message names it."""

    place: str
    lines: list[str]


def text_of_rows(place: str, rows: Iterable[Iterable[object]]) -> Text:
    text = io.StringIO()
    cells = ([" ".join(c.split()) if isinstance(c, str) else c for c in row] for row in rows)
    csv.writer(text, lineterminator="\n").writerows(cells)
    return Text(place, text.getvalue().split("\n"))


def column_name(header: str) -> str:
    """A header cell in its one spelling: lower case, with no units and no synonyms."""
    words = re.findall(r"[^\W_]+", re.sub(r"\(.*?\)|\[.*?\]", "", header).lower())
    name = "_".join(words)
    return _CANONICAL.get(name, name)
