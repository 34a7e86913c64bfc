"""The one reader for small text tables (CSV and its kin), as people and spreadsheets save them."""

from __future__ import annotations

import csv
import difflib
import io
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from tollkit.core.arrays import Column, Floats, Ids, Ints, Mask, id_column, repeats
from tollkit.core.errors import InputError, Problems, Source, unknown, warn
from tollkit.core.text import PathLike, read_text
from tollkit.instances.formats.decimals import DOUBTFUL, EXACT, MISSING, marks_in, parse
from tollkit.instances.formats.lines import Text, column_name, inert, unguarded
from tollkit.instances.formats.sheets import read_sheets

if TYPE_CHECKING:
    import pandas as pd

DELIMITERS = ",;\t|"
# Lines searched for the header, which a title or a note may precede.
HEADER_LINES = 20
FLAGS = dict.fromkeys(
    ["true", "yes", "t", "y", "1", "1.0", "1,0", "wahr", "vrai", "verdadero", "vero", "waar"], True
)
FLAGS |= dict.fromkeys(
    ["false", "no", "f", "n", "0", "0.0", "0,0", "falsch", "faux", "falso", "onwaar"], False
)
TOTAL = re.compile(r"(?i)(grand )?(totals?|sum):?")
_NAMES = re.compile(r"(.*_)?(id|name|from|to|origin|destination|uses|group|class|stops|type)")
_WHOLE = {",": re.compile(r"-?(\d+|[1-9]\d{0,2}(\.\d{3})+)(,0+)?")}
_WHOLE["."] = re.compile(r"-?(\d+|[1-9]\d{0,2}(,\d{3})+)(\.0+)?")
_NATURAL_MARK = {",": ".", ";": ","}


@dataclass(frozen=True)
class Table:
    """Cells by column name, with the line of each row.

    Attributes
    ----------
    headers
        What the file calls each column.
    given_mark, like
        The decimal mark, if it is known; and a table from the same hand, which may show it.
    used
        The columns that have been read.
    """

    cells: dict[str, list[str]]
    source: Source
    delimiter: str
    headers: Mapping[str, str] = field(default_factory=dict)
    given_mark: str | None = None
    like: Table | None = None
    used: set[str] = field(default_factory=set)

    def __contains__(self, name: str) -> bool:
        return name in self.cells

    def __len__(self) -> int:
        return len(self.source.lines)

    @cached_property
    def marks(self) -> set[str]:
        """The decimal marks that the table shows beyond doubt."""
        if self.given_mark:
            return {self.given_mark}
        columns = (cells for name, cells in self.cells.items() if not _NAMES.fullmatch(name))
        own = set[str]().union(*map(marks_in, columns))
        alike = self.like and self.like.delimiter == self.delimiter and len(self.like.marks) == 1
        return self.like.marks if self.like and alike and not own else own

    def rows(self, rows: Ints) -> Table:
        """A table of some rows, which keeps the decimal mark of them all."""
        chosen = rows.tolist()
        return replace(
            self,
            cells={name: [cells[row] for row in chosen] for name, cells in self.cells.items()},
            source=Source(self.source.path, [self.source.lines[row] for row in chosen]),
            like=self,
        )

    def texts(self, name: str) -> list[str]:
        """A column, all blank if there is none. A marker of no value, as ``NaN``, is blank too."""
        self.used.add(name)
        cells = self.cells.get(name, [""] * len(self))
        missing = {text for text in set(cells) if text and text.lower() in MISSING}
        return [text if text not in missing else "" for text in cells] if missing else cells

    def names(self, name: str) -> list[str]:
        """A column of ids, all blank if there is none.

        Whole numbers lose the marks that a spreadsheet has given them.
        """
        self.used.add(name)
        texts = self.cells[name] if name in self else [""] * len(self)
        odd = {text for text in set(texts) if text and not text.isdigit()}
        if any(map(EXACT.fullmatch, odd)):
            return [text.removesuffix("e0") if EXACT.fullmatch(text) else text for text in texts]
        for mark, whole in _WHOLE.items() if odd else ():
            if all(map(whole.fullmatch, odd)) and self._marks_ids_with(mark, odd):
                plain = {text: re.sub("[.,]", "", text.partition(mark)[0]) for text in odd}
                return [plain.get(text, text) for text in texts]
        return texts

    def _marks_ids_with(self, mark: str, ids: set[str]) -> bool:
        if not any(map(DOUBTFUL.fullmatch, ids)):
            return mark == "," and self.delimiter != "," and all("," in text for text in ids)
        return (self.marks or {_NATURAL_MARK.get(self.delimiter, "")}) == {mark}

    def ids(self, name: str, *, unique: bool = False) -> Ids:
        texts, problems = self.names(name), Problems()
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
        texts, problems = self.texts(name), Problems()
        values = [FLAGS.get(text.lower()) if text else blank for text in texts]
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
        problems = Problems()
        values, empty = self.parsed(name, problems, infinite=infinite)
        texts = self.cells[name]
        problems.add_rows(
            empty & (blank is None),
            lambda row: f"{self.source(row)}: {name} is {texts[row]!r}, not a finite number",
        )
        problems.add_rows(
            values < least,
            lambda row: (
                f"{self.source(row)}: {name} is {values[row]:g}; it must be {least:g} or more"
            ),
        )
        problems.check()
        return np.where(empty, blank or 0.0, values)

    def parsed(
        self, name: str, problems: Problems, *, infinite: bool = False
    ) -> tuple[Floats, Mask]:
        """A column's numbers, and which cells are blank. Those, and faulty ones, are NaN.

        The faults go to `problems`.
        """
        texts = self.texts(name)
        distinct = set(texts)
        mark, refused = self._mark_for(name, distinct)
        known = {text: np.nan if text in refused else parse(text, mark) for text in distinct}
        values = np.array([known[text] for text in texts], dtype=np.float64)
        empty = np.array([not text for text in texts], dtype=bool)
        faulty = ~(np.isfinite(values) | (infinite & np.isposinf(values)) | empty)

        def describe(row: int) -> str:
            fault = "not a finite number"
            if texts[row] in refused:
                fault = f"and its {_doubt(texts[row])}"
            return f"{self.source(row)}: {self.label(name)} is {texts[row]!r}, {fault}"

        problems.add_rows(faulty, describe)
        return np.where(faulty, np.nan, values), empty

    def _mark_for(self, name: str, cells: set[str]) -> tuple[str, set[str]]:
        """The decimal mark for a column's `cells`, and those that nothing can tell the value of."""
        doubtful = {text: found[1] for text in cells if (found := DOUBTFUL.fullmatch(text))}
        if not doubtful:
            return ".", set()
        natural, used, own = (
            _NATURAL_MARK.get(self.delimiter),
            set(doubtful.values()),
            marks_in(cells),
        )
        marks = self.marks if len(self.marks) < 2 else own
        if len(marks) == 1:
            mark = min(marks)
            sure = bool(own or self.given_mark) or natural not in used - {mark}
        elif self.marks or len(used) > 1:
            return ".", set(doubtful)
        else:
            mark = min(used)
            sure = mark == natural
            # Decimals seldom end in a zero, and thousands often do.
            rounded = any(text.endswith("0") for text in doubtful)
            if not sure and (natural == "." or (rounded and "," in (natural, mark))):
                return mark, set(doubtful)
        if not sure:
            row, text = next(item for item in enumerate(self.cells[name]) if item[1] in doubtful)
            cell = f"{self.source(row)}: {self.label(name)} is {text!r}"
            warn(f"{cell}, taken as {parse(text, mark):g}, though its {_doubt(text)}")
        return mark, set()

    def label(self, name: str) -> str:
        """A column's name in a message: the file's own, if that is not a mere synonym."""
        header = self.headers.get(name, name)
        return name if column_name(header) == name else header

    def number(self, name: str, row: int, text: str) -> float:
        """One number of a cell in column `name`, which may hold several."""
        cell = Source(self.source.path, [self.source.lines[row]])
        return float(Table({name: [text]}, cell, self.delimiter, like=self).numbers(name)[0])

    def warn_of_others(self, known: Iterable[str]) -> None:
        for odd in sorted(self.cells.keys() - set(known)):
            warn(f"{self.source.path}: column {odd!r} is not used")

    def refuse_others(self, known: Sequence[str]) -> None:
        """Refuse a column that looks like a misspelling of one of `known` that is missing."""
        for name in self.cells.keys() - set(known):
            missing = [k for k in known if k not in self.cells]
            if difflib.get_close_matches(name, missing):
                raise InputError(f"{self.source.path}: {unknown('column', name, missing)}")


def _doubt(text: str) -> str:
    mark = "comma" if "," in text else "point"
    remedy = (
        "write it without, or with a fourth decimal (links, nodes and demand take --decimal-mark)"
    )
    return f"{mark} may mark decimals or thousands; {remedy}"


def text_of(source: PathLike | Text) -> Text:
    """A file's lines. Of a workbook, those of its one sheet."""
    if isinstance(source, Text):
        return source
    if str(source).lower().endswith((".xlsx", ".xlsm")):
        sheets = {k: v for k, v in read_sheets(source).items() if "".join(v.lines).strip('\t"')}
        if len(sheets) != 1:
            raise InputError(f"{source}: has {len(sheets)} sheets with data, where one is expected")
        return sheets.popitem()[1]
    return Text(str(source), read_text(source).split("\n"))


def to_csv(table: Mapping[str, Column]) -> bytes:
    """Columns as CSV, with every digit of their numbers, and with no text that is a formula."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(inert, table))
    columns = (
        map(inert, values.tolist()) if values.dtype.kind in "UO" else values.tolist()
        for values in table.values()
    )
    writer.writerows(zip(*columns, strict=True))
    return text.getvalue().encode(errors="backslashreplace")


def frame_as_csv(frame: pd.DataFrame) -> str:
    """A DataFrame as CSV, with no text that is a formula."""
    guarded = frame.astype(object).map(inert).rename(columns=inert)
    return str(guarded.to_csv(index=False, lineterminator="\n"))


def read_table(source: PathLike | Text, *layouts: Sequence[str]) -> Table:
    """Read a table whose header has all the columns of at least one of the `layouts`."""
    text = text_of(source)
    if (table := find_table(text, *layouts)) is not None:
        return table
    wanted = " or ".join(f"'{','.join(layout)}'" for layout in layouts)
    found = text.lines[0][:60]
    raise InputError(f"{text.place}, line 1: expected a header with {wanted}, not {found!r}")


def find_table(
    text: Text,
    *layouts: Sequence[str],
    naming: Callable[[list[str]], list[str]] = lambda header: list(map(column_name, header)),
) -> Table | None:
    """`naming` gives the names of a header's columns."""
    for first, line in enumerate(text.lines[:HEADER_LINES]):
        for delimiter in sorted(DELIMITERS, key=line.count, reverse=True):
            header = next(csv.reader([line[: csv.field_size_limit()]], delimiter=delimiter), [])
            names = naming(header)
            if any(set(layout) <= set(names) for layout in layouts):
                table = _read_rows(text.place, text.lines, first + 1, names, delimiter)
                headers = {name: cell.strip() for name, cell in zip(names, header, strict=True)}
                return replace(table, headers=headers, given_mark=text.mark)
    return None


def _read_rows(path: str, lines: list[str], skip: int, names: list[str], delimiter: str) -> Table:
    for name in filter(None, names):
        if names.count(name) > 1:
            remedy = "rename one or, in a network's files, choose one with --column"
            raise InputError(f"{path}, line {skip}: two columns are named {name!r}; {remedy}")
    # A link's geometry can be longer than the usual limit of a cell.
    csv.field_size_limit(max(csv.field_size_limit(), *map(len, lines)))
    ended = (f"{line}\n" for line in lines[skip:])
    reader = csv.reader(ended, delimiter=delimiter, skipinitialspace=True, strict=True)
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
    if rows and _ends_in_totals(rows):
        raise InputError(f"{path}, line {numbers[-1]}: looks like a row of totals; remove it")
    cells = {name: [unguarded(row[k]) for row in rows] for k, name in enumerate(names) if name}
    return Table(cells, Source(path, numbers), delimiter)


def _ends_in_totals(rows: list[list[str]]) -> bool:
    """Whether the last row has such a label, and a gap or a sum to show that it is no name."""
    *above, last = rows
    label = next(filter(None, last))
    if not TOTAL.fullmatch(label) or any(label in row for row in above):
        return False
    for cell, *others in zip(last, *above, strict=True):
        sums = [(sum(parse(c or "0", mark) for c in others), parse(cell, mark)) for mark in ".,"]
        summed = any(0 < total < np.inf and abs(found / total - 1) < 1e-3 for total, found in sums)
        if others and (all(others) if not cell else summed and len(others) > 1):
            return True
    return False
