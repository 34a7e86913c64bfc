"""A study's tables as LaTeX that needs no package, and fits the text of a standard article.

A table that is too wide or too long goes on in another, under the same heads.
"""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import pandas as pd

from tollkit.core.display import rounded

# In ems of the table's small type: the width of the text, the room between columns, and the widest
# column of words. Then the lines that fit on a page beside a caption.
_PAGE, _BETWEEN, _WORDS, _LINES = 38.0, 0.9, 11.0, 36
_MARKS = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_MARKS |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': "''"}
_MARKS |= {mark: f"\\{mark}" for mark in "&%$#_{}"} | {mark: f"{{{mark}}}" for mark in "[]*"}
# What pdfLaTeX can set with no package: these letters, and these accents on plain ones.
_LETTERS, _ACCENTED = "ßæÆøØłŁœŒ", re.compile("[A-Za-z][\u0300-\u0303\u0308\u030a\u030c\u0327]")
# And these as mathematics.
_NAMES = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau"
_NAMES += " upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega mu"
_ALPHABET = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ\N{MICRO SIGN}"
_GREEK = {mark: f"$\\{name}$" for mark, name in zip(_ALPHABET, _NAMES.split(), strict=True)}
_PRECISE = ("objective", "best", "bound", "record")
_SHARES = ("gap", "gap_low", "gap_high", "gap_to_best", "gap_to_bound", "success_rate")
_KEYS = ("problem", "method", "against", "seed")
# The columns that a paper most often shows come first, so that they share the first table.
_FIRST = (
    *("valid", "runs", "outcome", "objective", "gap", "gap_low", "gap_high"),
    *("success_rate", "evaluations", "seconds"),
)


class _Column(NamedTuple):
    head: list[str]  #: its lines
    cells: list[str]
    layout: str
    width: float
    lines: list[int]  #: that each cell takes


def latex(table: pd.DataFrame) -> str:
    """Rows stand under the name of their problem, if they have a method too."""
    if not len(table):
        return "% The table has no rows.\n"
    grouped = {"problem", "method"} <= set(table)
    groups = table["problem"].tolist() if grouped else [None] * len(table)
    if grouped and "gap_to" in table:
        # It is the same for all of a problem's rows.
        sides = zip(groups, table["gap_to"], strict=True)
        groups = [name if to == "none" else f"{name} (gaps to the {to})" for name, to in sides]
        table = table.drop(columns="gap_to")
    keys = [name for name in table if name in _KEYS and not (grouped and name == "problem")]
    rest = [name for name in (*_FIRST, *table) if name in table and name not in _KEYS]
    rest = [name for name in dict.fromkeys(rest) if table[name].notna().any()]
    first = [_column(name, table[name]) for name in keys]
    parts = [list(first)]
    for column in (_column(name, table[name]) for name in rest):
        if len(parts[-1]) > len(first) and _width([*parts[-1], column]) > _PAGE:
            parts.append(list(first))
        parts[-1].append(column)
    # A last table of one column takes another from the one before, if that can spare it.
    if len(parts) > 1 and len(parts[-1]) == len(first) + 1 < len(parts[-2]) - 1:
        both = [*first, parts[-2][-1], parts[-1][-1]]
        parts[-2:] = [parts[-2][:-1], both] if _width(both) <= _PAGE else parts[-2:]
    tables = "\n\\par\\medskip\\noindent\n".join(t for part in parts for t in _tables(part, groups))
    small = rf"\footnotesize\setlength{{\tabcolsep}}{{{_BETWEEN / 2}em}}\noindent"
    return f"{{{small}\n{tables}\n\\par}}\n"


def _tables(columns: Sequence[_Column], groups: Sequence[str | None]) -> Iterator[str]:
    heads = (
        r"\shortstack["
        + ("r" if c.layout[0] == "r" else "l")
        + "]{"
        + r"\\".join(c.head)
        + r"\strut}"
        for c in columns
    )
    layout, room = "".join(column.layout for column in columns), _width(columns)
    top = [
        rf"\begin{{tabular}}{{@{{}}{layout}@{{}}}}",
        r"\hline\noalign{\smallskip}",
        " & ".join(heads) + r" \\",
        r"\hline\noalign{\smallskip}",
    ]
    body, used, last = list[str](), 0, None
    for row, group in enumerate(groups):
        if used >= _LINES:
            yield "\n".join([*top, *body, r"\hline", r"\end{tabular}"])
            body, used, last = [], 0, None
        if group != last:
            title = rf"\raggedright\textit{{{_text(str(group), room / 1.1)}}}"
            cell = "l" if _ems(str(group)) <= room / 1.1 else f"p{{{room:.1f}em}}"
            body.append(rf"\multicolumn{{{len(columns)}}}{{@{{}}{cell}@{{}}}}{{{title}}} \\")
            used, last = used + math.ceil(_ems(str(group)) / room), group
        body.append(" & ".join(column.cells[row] for column in columns) + r" \\")
        used += max(column.lines[row] for column in columns)
    yield "\n".join([*top, *body, r"\hline", r"\end{tabular}"])


def _column(name: str, values: pd.Series) -> _Column:
    head = [
        *name.replace("_to_", "_to ").replace("_", " ").rsplit(" ", 1),
        *["(%)"] * (name in _SHARES),
    ]
    lines, head_width = [1] * len(values), max(map(_ems, head))
    head = [_text(line) for line in head]
    if pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values):
        cells, width = _aligned([_number(name, value) for value in values])
        return _Column(head, cells, "r", max(width, head_width), lines)
    words = [_word(value) for value in values]
    if (width := max(*map(_ems, words), head_width)) <= _WORDS:
        return _Column(head, [_text(word) for word in words], "l", width, lines)
    cells = [rf"\parbox[t]{{{_WORDS}em}}{{\raggedright {_text(w, _WORDS)}\strut}}" for w in words]
    return _Column(
        head, cells, "l", _WORDS, [math.ceil(1.3 * _ems(w) / _WORDS) or 1 for w in words]
    )


def _word(value: object) -> str:
    if pd.isna(value):
        return ""
    return ("yes" if value else "no") if pd.api.types.is_bool(value) else str(value)[:240]


def _number(name: str, value: float) -> str:
    if pd.isna(value) or math.isinf(value):
        return ""
    if name in _SHARES:
        return f"{100 * value:.{0 if name == 'success_rate' else 4}f}"
    if name in ("seconds", "time_to_target"):
        return f"{value:,.2f}"
    return str(value) if name == "seed" else rounded(value, 7 if name in _PRECISE else 3)


def _aligned(numbers: Sequence[str]) -> tuple[list[str], float]:
    """Numbers padded so that their points line up, and their width in ems."""
    parts = [re.fullmatch(r"([^.e]*)([^e]*)(?:e(.*))?", number) for number in numbers]
    split = [part.groups("") for part in parts if part]
    tails = [
        fraction + (rf"{{\times}}10^{{{int(power)}}}" if power else "")
        for _, fraction, power in split
    ]
    sizes = [
        0.5 * len(fraction) + (1.85 + 0.45 * len(power)) * bool(power)
        for _, fraction, power in split
    ]
    longest, cells = tails[sizes.index(max(sizes))], []
    for (whole, _, _), tail, size in zip(split, tails, sizes, strict=True):
        over = rf"\rlap{{${tail}$}}" * bool(tail) + rf"\phantom{{{longest}}}"
        padded = tail if size == max(sizes) else over
        cells.append(f"${whole.replace(',', '{,}')}{padded}$" if whole else "--")
    return cells, max(sizes) + max(0.5 * len(whole) + 0.3 * ("-" in whole) for whole, _, _ in split)


def _width(columns: Sequence[_Column]) -> float:
    return sum(column.width for column in columns) + _BETWEEN * (len(columns) - 1)


def _ems(text: str) -> float:
    """At least about the width of `text`."""

    def size(mark: str) -> float:
        if not _is_plain(mark):
            return 0.85 if mark in _GREEK else 5.0
        return 1.05 if mark in "MW" else 0.85 if mark.isupper() or mark in "mw%&#=+<>@" else 0.53

    return sum(map(size, text))


def _is_plain(mark: str) -> bool:
    accented = _ACCENTED.fullmatch(unicodedata.normalize("NFD", mark))
    return " " <= mark <= "~" or mark in _LETTERS or bool(accented)


def _text(text: str, room: float = math.inf) -> str:
    """`text` as it reads. A word wider than the `room`, in ems, may break anywhere."""

    def written(mark: str) -> str:
        if _is_plain(mark):
            return _MARKS.get(mark, mark)
        if mark in _GREEK:
            return _GREEK[mark]
        # XeTeX and LuaTeX take any letter. pdfTeX would stop, so it gets the letter's number.
        own = mark if mark.isprintable() else ""
        return rf"\ifdefined\Umathchar {own}\else{{[U+{ord(mark):04X}]}}\fi{{}}"

    words = unicodedata.normalize("NFC", text).split()
    return " ".join((r"\allowbreak{}" * (_ems(w) > room)).join(map(written, w)) for w in words)
