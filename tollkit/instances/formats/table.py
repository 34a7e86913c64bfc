"""The one reader for small text tables (CSV and its kin), as people and spreadsheets save them."""

from __future__ import annotations

import csv
import difflib
import io
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tollkit.core.arrays import Column, Floats, Ids, Mask, id_column, repeats
from tollkit.core.errors import InputError, Problems, Source, unknown
from tollkit.core.text import PathLike, read_text
from tollkit.instances.formats.lines import Text, column_name
from tollkit.instances.formats.sheets import read_sheets

DELIMITERS = ",;\t|"
# Lines searched for the header, which a title or a note may precede.
HEADER_LINES = 20
_FLAGS = dict.fromkeys(("true", "yes", "t", "y", "1", "1.0"), True)
_FLAGS |= dict.fromkeys(("false", "no", "f", "n", "0", "0.0"), False)
_TOTAL = re.compile(r"(?i)(grand )?(totals?|sum):?")
# Groups of three digits that cannot be decimals: parted by spaces, or followed by the other mark.
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}(?:([ '])\d{3}(?:\1\d{3})*(?:[.,]\d+)?|([.,])\d{3}(?:\2\d{3})*(?!\2)[.,]\d+)"
)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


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

    def renamed(self, names: Mapping[str, str]) -> Table:
        columns = _renamed(list(self.cells), names)
        return replace(self, cells=dict(zip(columns, self.cells.values(), strict=True)))

    def ids(self, name: str, *, unique: bool = False) -> Ids:
        texts, problems = self.cells[name], Problems()
        if self.delimiter != ",":
            texts = [text.removesuffix(",0") for text in texts]
        empty = np.array([text in ("", "nan", "None") for text in texts], dtype=bool)
        problems.add_rows(empty, lambda row: f"{self.source(row)}: {name} is empty")
        problems.check()
        ids = id_column(name, texts)
        problems.add_rows(
            repeats(ids) & unique, lambda row: f"{self.source(row)}: {ids[row]} is listed twice"
        )
        problems.check()
        return ids

    def flags(self, name: str, blank: bool | None = None) -> Mask:
        texts, problems = self.cells[name], Problems()
        values = [_FLAGS.get(text.lower()) if text else blank for text in texts]
        problems.add_rows(
            np.array([value is None for value in values], dtype=bool),
            lambda row: f"{self.source(row)}: {name} is {texts[row]!r}, not true or false",
        )
        problems.check()
        return np.array(values, dtype=bool)

    def numbers(
        self,
        name: str,
        *,
        blank: float | None = None,
        least: float = -np.inf,
        infinite: bool = False,
    ) -> Floats:
        """A column as numbers, finite unless told. Empty cells are `blank`, or else faults."""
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
        problems.add_rows(
            ~(np.isfinite(values) | (infinite & np.isposinf(values)) | empty), describe
        )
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

    def refuse_others(self, known: Sequence[str], cutoff: float = 0.6) -> None:
        """Refuse a column that looks like a misspelling of one of `known` that is missing."""
        for name in self.cells.keys() - set(known):
            missing = [k for k in known if k not in self.cells]
            if difflib.get_close_matches(name, missing, cutoff=cutoff):
                raise InputError(f"{self.source.path}: {unknown('column', name, missing)}")


def text_of(source: PathLike | Text) -> Text:
    """A file's lines. Of a workbook, those of its one sheet."""
    if isinstance(source, Text):
        return source
    if str(source).lower().endswith((".xlsx", ".xlsm")):
        sheets = {k: v for k, v in read_sheets(source).items() if "".join(v.lines).strip(',"')}
        if len(sheets) != 1:
            raise InputError(f"{source}: has {len(sheets)} sheets with data, where one is expected")
        return sheets.popitem()[1]
    return Text(str(source), read_text(source).split("\n"))


def to_csv(table: Mapping[str, Column]) -> bytes:
    """Columns as CSV, with every digit of their numbers."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(table)
    writer.writerows(zip(*(values.tolist() for values in table.values()), strict=True))
    return text.getvalue().encode()


def read_table(
    source: PathLike | Text, *layouts: Sequence[str], names: Mapping[str, str] | None = None
) -> Table:
    """Read a table whose header has all the columns of at least one of the `layouts`.

    `names` are synonyms that hold in this table alone.
    """
    text = text_of(source)
    if (table := find_table(text, *layouts, names=names)) is not None:
        return table
    wanted = " or ".join(f"'{','.join(layout)}'" for layout in layouts)
    found = text.lines[0][:60]
    raise InputError(f"{text.place}, line 1: expected a header with {wanted}, not {found!r}")


def find_table(
    text: Text, *layouts: Sequence[str], names: Mapping[str, str] | None = None
) -> Table | None:
    for first, line in enumerate(text.lines[:HEADER_LINES]):
        for delimiter in sorted(DELIMITERS, key=line.count, reverse=True):
            header = next(csv.reader([line[: csv.field_size_limit()]], delimiter=delimiter), [])
            found = _renamed([column_name(cell) for cell in header], names or {})
            if any(set(layout) <= set(found) for layout in layouts):
                return _read_rows(text.place, text.lines, first + 1, found, delimiter)
    return None


def _renamed(columns: list[str], names: Mapping[str, str]) -> list[str]:
    return [c if names.get(c, c) in columns else names[c] for c in columns]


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
            if any(row) and not row[0].startswith("```"):
                rows.append(row + [""] * (width - len(row)))
                numbers.append(skip + reader.line_num)
    except csv.Error as error:
        raise InputError(f"{path}, line {skip + reader.line_num}: {error}") from None
    if rows and _TOTAL.fullmatch(next(filter(None, rows[-1]))):
        raise InputError(f"{path}, line {numbers[-1]}: looks like a row of totals; remove it")
    cells = {name: [row[k] for row in rows] for k, name in enumerate(names) if name}
    return Table(cells, Source(path, numbers), delimiter)


def _parse(text: str, doubtful: bool) -> float:
    text = text if text.isascii() else unicodedata.normalize("NFKC", text)
    if grouped := _GROUPED.fullmatch(text):
        return float(text.replace(grouped[1] or grouped[2], "").replace(",", "."))
    if "_" in text or (doubtful and _THOUSANDS.fullmatch(text)):
        return np.nan
    try:
        return float(text.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        return np.nan
