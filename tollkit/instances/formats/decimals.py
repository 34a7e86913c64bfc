"""Numbers as people write them, with either decimal mark and with digits in groups."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable

MARKS = {"point": ".", "comma": ","}
#: A number whose one mark could be of decimals or of thousands.
DOUBTFUL = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
#: A number that was never text, as a sheet's. It says nothing of how the texts are written.
EXACT = re.compile(r"-?\d+\.\d+e0")
#: Cells that stand for no value.
MISSING = frozenset(("", "nan", "na", "n/a", "null", "(null)", "none"))

_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}(?P<group>[ '\u2019.,])\d{3}(?:(?P=group)\d{3})*"
    r"(?:(?!(?P=group))(?P<mark>[.,])\d+)?"
)


def parse(text: str, mark: str) -> float:
    """The number in a cell, or NaN. Only a `DOUBTFUL` one depends on the table's decimal `mark`."""
    text = _plain(text)
    if doubtful := DOUBTFUL.fullmatch(text):
        text = text if doubtful[1] == mark else text.replace(doubtful[1], "")
    elif grouped := _GROUPED.fullmatch(text):
        text = text.replace(grouped["group"], "")
    try:
        return math.nan if "_" in text else float(text.replace(",", "."))
    except ValueError:
        return math.nan


def marks_in(cells: Iterable[str]) -> set[str]:
    """The decimal marks that a column shows beyond doubt; none, if it holds words too."""
    marks = set()
    for text in map(_plain, set(cells)):
        if (
            text.isdigit()
            or text.lower() in MISSING
            or DOUBTFUL.fullmatch(text)
            or EXACT.fullmatch(text)
        ):
            continue
        if math.isnan(parse(text, ".")):
            return set()
        grouped = _GROUPED.fullmatch(text)
        if grouped and not grouped["mark"]:
            marks |= {".": {","}, ",": {"."}}.get(grouped["group"], set())
        else:
            marks |= set(grouped["mark"] if grouped else text) & set(MARKS.values())
    return marks


def _plain(text: str) -> str:
    if text.isascii():
        return text
    return unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")
