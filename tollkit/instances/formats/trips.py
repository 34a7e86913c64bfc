"""Tables of demand: a row for each pair, or a matrix with zones along its edges."""

from __future__ import annotations

import csv
import math
from dataclasses import replace
from functools import partial

import numpy as np

from tollkit.core.arrays import as_id
from tollkit.core.errors import InputError, Problems, Source
from tollkit.instances.demand import Demand
from tollkit.instances.formats.assembly import salvage
from tollkit.instances.formats.columns import (
    DEMAND,
    chosen,
    no_header,
    read_columns,
    unnamed,
)
from tollkit.instances.formats.decimals import MISSING, parse
from tollkit.instances.formats.filling import filled_numbers
from tollkit.instances.formats.lines import Text, spelling, unguarded
from tollkit.instances.formats.options import current
from tollkit.instances.formats.table import DELIMITERS, HEADER_LINES, TOTAL, Table

_Rows = list[tuple[int, list[str]]]
_DESCRIBING = ("cost", "time", "distance", "name", "geometry", "id", "coord", "untolled")


def demand_of(text: Text, problems: Problems) -> Demand:
    """The trips of the sound rows. The faults of the others go to `problems`."""
    table = read_columns(text, DEMAND)
    table = _matrix(text) if table is None else table
    faults = Problems()
    start, end = (faults.attempt(partial(table.ids, name)) for name in DEMAND.keys)
    trips = filled_numbers(table, DEMAND, "demand", faults if "demand" not in table else problems)
    faults.check()
    assert start is not None
    assert end is not None
    _warn_of_others(table)
    return salvage([start, end], np.nan_to_num(trips), table.source, problems)


def _warn_of_others(table: Table) -> None:
    """A further column may hold more trips, or say of which mode or period they are."""
    others = [
        table.headers[name]
        for name in unnamed(table, DEMAND)
        if any(table.cells[name]) and not set(name.split("_")) & set(_DESCRIBING)
    ]
    if others and "demand" not in chosen(DEMAND):
        used = table.headers.get("demand", "demand")
        current().warn(
            f"{table.source.path}: every row counts, with the trips in {used!r}, and "
            f"{', '.join(map(repr, others[:6]))} is not used; to say so or otherwise, give "
            f"--column demand={spelling(used)}; classes take a file each, in a scenario"
        )


def _matrix(text: Text) -> Table:
    reading = current()
    for first, line in enumerate(text.lines[:HEADER_LINES]):
        for delimiter in filter(line.__contains__, DELIMITERS):
            try:
                rows = enumerate(csv.reader(text.lines[first:], delimiter=delimiter), first + 1)
                filled = [(n, [unguarded(c.strip()) for c in r]) for n, r in rows if any(r)]
            except csv.Error:
                continue
            filled = [row for row in filled if any(row[1])]
            if len(filled) > 1 and (zones := _zones_along_the_top(filled)):
                mark = reading.options.decimal_mark
                reading.honoured.add("decimal_mark")
                table = _entries(text.place, zones, filled, delimiter)
                return replace(table, given_mark=mark, like=reading.links)
    raise no_header(text, DEMAND, ", or a matrix with zone ids along its top and down its side")


def _zones_along_the_top(rows: _Rows) -> list[str]:
    """None if the rows are no matrix: a list with another header, or with none, must not pass."""
    (_, (corner, *top)), *body = rows
    while top and not top[-1]:
        top.pop()
    if not top or not all(top):
        return []
    across, down = set(map(as_id, top)), {as_id(row[0]) for _, row in body}
    if across == down and len(body) == len(top) > 1:
        return top
    numbered = all(isinstance(zone, int) for zone in across)
    labelled = math.isnan(parse(corner, ".")) and (numbered or bool(across & down))
    cells = {cell for _, row in body for cell in row[1:]}
    numbers = any(not math.isnan(parse(cell, ".")) for cell in body[0][1][1:]) or cells <= MISSING
    fits = len(down) == len(body) and "" not in down
    return top if (labelled or not corner) and fits and (numbers or numbered) else []


def _entries(place: str, zones: list[str], rows: _Rows, delimiter: str) -> Table:
    (top, _), *body = rows
    for line, last in ((top, zones[-1]), (body[-1][0], body[-1][1][0])):
        if TOTAL.fullmatch(last):
            raise InputError(f"{place}, line {line}: {last!r} looks like totals; remove them")
    cells, lines = {name: list[str]() for name in DEMAND.roles}, []
    for line, (origin, *trips) in body:
        if len(trips) < len(zones) - 1 or any(trips[len(zones) :]):
            raise InputError(f"{place}, line {line}: has {len(trips)} cells for {len(zones)} zones")
        for zone, cell in zip(zones, trips, strict=False):
            if cell != "0" and cell.lower() not in MISSING:
                lines.append(line)
                for column, value in zip(cells.values(), (origin, zone, cell), strict=True):
                    column.append(value)
    return Table(cells, Source(place, lines), delimiter)
