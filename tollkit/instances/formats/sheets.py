"""The sheets of an xlsx workbook, as text for the one table reader."""

from __future__ import annotations

import io
import math
import warnings
import zipfile
from collections.abc import Iterable, Mapping

from tollkit.core.arrays import Column
from tollkit.core.errors import InputError
from tollkit.core.sizes import require_size
from tollkit.core.text import PathLike, note_read
from tollkit.instances.formats.lines import Text, spelling, text_of_rows

_MOST_ROWS = 1_048_575


def read_sheets(path: PathLike) -> dict[str, Text]:
    """Each sheet by its name in lower case. A formula gives the value that was saved with it."""
    import openpyxl

    note_read(path)
    try:
        with open(path, "rb") as file, warnings.catch_warnings(action="ignore"):
            with zipfile.ZipFile(file) as archive:
                size = sum(member.file_size for member in archive.infolist())
            require_size(path, "bytes once unpacked", size)
            book, sheets = openpyxl.load_workbook(file, read_only=True, data_only=True), {}
            for sheet in book.worksheets:
                # Some programs state a sheet's extent wrongly.
                sheet.reset_dimensions()
                place = f"{path}, sheet {sheet.title}"
                sheets[spelling(sheet.title)] = text_of_rows(place, sheet.values)
    except InputError:
        raise
    except Exception as error:  # A damaged workbook raises errors of a dozen kinds.
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read as an xlsx workbook: {cause}") from None
    return sheets


def workbook(tables: Mapping[str, Mapping[str, Column]]) -> bytes:
    """A workbook with a sheet for each table. Text stays text, whatever it starts with."""
    import openpyxl
    from openpyxl.cell import WriteOnlyCell

    if any(len(column) > _MOST_ROWS for table in tables.values() for column in table.values()):
        raise InputError(f"a sheet holds at most {_MOST_ROWS:,} rows; write CSV instead")
    book, file = openpyxl.Workbook(write_only=True), io.BytesIO()

    def cells(row: Iterable[object]) -> Iterable[object]:
        for value in row:
            # A number goes as text, since openpyxl would keep only 16 of its digits.
            exact = isinstance(value, float) or type(value) is int
            cell = WriteOnlyCell(sheet, repr(value) if exact else value)
            if isinstance(cell.value, str):
                fits = exact and abs(float(cell.value)) < (1e15 if type(value) is int else math.inf)
                cell.data_type = "n" if fits else "s"
            yield cell

    for name, table in tables.items():
        sheet = book.create_sheet(name)
        for row in [table, *zip(*(column.tolist() for column in table.values()), strict=True)]:
            sheet.append(list(cells(row)))
    book.save(file)
    return file.getvalue()
