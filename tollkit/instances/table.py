"""The one reader for small tables of text (CSV and its kin), as people and spreadsheets save
them.
"""

from __future__ import annotations

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tollkit.instances.arrays import Floats
from tollkit.instances.errors import InputError, Problems, Source, unknown
from tollkit.instances.text import PathLike, read_text

_SYNONYMS = {
    "from": "init_node init tail tail_node from_node from_node_id source a_node",
    "to": "term_node term head head_node to_node to_node_id target b_node",
    "id": "link link_id",
    "free_flow_time": "fftt fft freeflow_time",
    "speed": "speed_limit",
    "link_type": "type",
    "toll": "tolls",
}
_CANONICAL = {other: name for name, others in _SYNONYMS.items() for other in others.split()}
_DELIMITERS = ",;\t|"
# Lines searched for the header, which a title or a note may precede.
_HEADER_LINES = 20
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def column_name(header: str) -> str:
    """A header cell in its one spelling: lower case, with no units and no synonyms."""
    words = re.findall(r"[^\W_]+", re.sub(r"\(.*?\)|\[.*?\]", "", header).lower())
    name = "_".join(words)
    return _CANONICAL.get(name, name)


@dataclass(frozen=True)
class Table:
    """Cells by column name, with the line of each row."""

    cells: dict[str, list[str]]
    source: Source
    delimiter: str

    def __contains__(self, name: str) -> bool:
        return name in self.cells

    def __len__(self) -> int:
        return len(self.source.lines)

    def numbers(self, name: str, *, blank: float | None = None, least: float = -np.inf) -> Floats:
        """A column as finite numbers. Empty cells are `blank`, or faults if that is None."""
        texts = self.cells[name]
        # Where commas part the cells, or points mark decimals, "1,500" could be either number.
        doubtful = self.delimiter == "," or any("." in text for text in texts)
        values = np.array([_parse(text, doubtful) for text in texts], dtype=np.float64)
        empty = np.array([not text for text in texts], dtype=bool) & (blank is not None)

        def describe(row: int) -> str:
            fault = "not a finite number"
            if _THOUSANDS.fullmatch(texts[row]):
                fault = "and its comma may mark decimals or thousands; write it without"
            return f"{self.source(row)}: {name} is {texts[row]!r}, {fault}"

        problems = Problems()
        problems.add_rows(~np.isfinite(values) & ~empty, describe)
        problems.add_rows(
            values < least,
            lambda row: f"{self.source(row)}: {name} is {texts[row]}; it must be {least:g} or more",
        )
        problems.check()
        return np.where(empty, blank or 0.0, values)

    def number(self, name: str, row: int, text: str) -> float:
        """One number of a cell in column `name`, which may hold several."""
        return float(
            Table(
                {name: [text]}, Source(self.source.path, [self.source.lines[row]]), self.delimiter
            ).numbers(name)[0]
        )

    def refuse_others(self, known: Sequence[str]) -> None:
        """Refuse a column that looks like a misspelling of one of `known` that is missing."""
        for name in self.cells.keys() - set(known):
            error = unknown("column", name, [k for k in known if k not in self.cells])
            if "did you mean" in str(error):
                raise InputError(f"{self.source.path}: {error}")


def read_table(path: PathLike, *layouts: Sequence[str]) -> Table:
    """Read a table whose header has all the columns of at least one of the `layouts`."""
    lines = read_text(path).split("\n")
    for first, line in enumerate(lines[:_HEADER_LINES]):
        for delimiter in _DELIMITERS:
            header = next(csv.reader([line[: csv.field_size_limit()]], delimiter=delimiter), [])
            names = [column_name(cell) for cell in header]
            if any(set(layout) <= set(names) for layout in layouts):
                return _read_rows(str(path), lines, first + 1, names, delimiter)
    wanted = " or ".join(f"'{','.join(layout)}'" for layout in layouts)
    raise InputError(f"{path}, line 1: expected a header with {wanted}, not {lines[0][:60]!r}")


def _read_rows(path: str, lines: list[str], skip: int, names: list[str], delimiter: str) -> Table:
    for name in filter(None, names):
        if names.count(name) > 1:
            raise InputError(f"{path}, line {skip}: two columns are named {name!r}")
    reader = csv.reader(lines[skip:], delimiter=delimiter, skipinitialspace=True, strict=True)
    width = max(i for i, name in enumerate(names) if name) + 1
    rows, numbers = [], []
    try:
        for raw in reader:
            row = [cell.strip() for cell in raw]
            if any(row[width:]):
                place = f"{path}, line {skip + reader.line_num}"
                raise InputError(f"{place}: has {len(row)} cells, but the header has {width}")
            if any(row):
                rows.append(row + [""] * (width - len(row)))
                numbers.append(skip + reader.line_num)
    except csv.Error as error:
        raise InputError(f"{path}, line {skip + reader.line_num}: {error}") from None
    cells = {name: [row[k] for row in rows] for k, name in enumerate(names) if name}
    return Table(cells, Source(path, numbers), delimiter)


def _parse(text: str, doubtful: bool) -> float:
    if "_" in text or (doubtful and _THOUSANDS.fullmatch(text)):
        return np.nan
    try:
        return float(text.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        return np.nan
