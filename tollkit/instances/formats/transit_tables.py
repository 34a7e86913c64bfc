"""Reads the parts of a multimodal instance from tables."""

from __future__ import annotations

import typing
import warnings
from collections.abc import Mapping
from functools import partial
from pathlib import Path

from tollkit.core.arrays import construct
from tollkit.core.errors import InputError, InputWarning, Problems
from tollkit.instances.formats.table import Table, read_table
from tollkit.instances.instance import Instance
from tollkit.instances.multimodal import PARTS, MultimodalInstance
from tollkit.instances.transit import Part


def read_multimodal(
    road: Instance, files: Mapping[str, Path], **settings: object
) -> MultimodalInstance:
    """The instance with the `road` and the parts in `files`, by name. A column is a field of a
    record.
    """
    parts: dict[str, object] = {}
    tables, problems = {}, Problems()
    for name, path in files.items():
        fields = PARTS[name].model_fields
        tables[name] = table = read_table(
            path, [field for field, about in fields.items() if about.is_required()]
        )
        table.refuse_others(list(fields))
        for odd in sorted(table.cells.keys() - fields.keys()):
            warnings.warn(f"{path}: column {odd!r} is not used", InputWarning, stacklevel=2)
            del table.cells[odd]
        parts[name] = [
            problems.attempt(partial(_record, PARTS[name], table, row)) for row in range(len(table))
        ]
    problems.check()
    parts |= {"road": road, "locate": lambda name, row: tables[name].source(row)}
    return construct(MultimodalInstance, parts | settings)


def _record(kind: type[Part], table: Table, row: int) -> Part:
    """Lists are parted by spaces, and an empty cell takes the field's default."""
    values: dict[str, object] = {}
    for name, cells in table.cells.items():
        annotation, text = kind.model_fields[name].annotation, cells[row]
        if typing.get_origin(annotation) is tuple:
            words = text.split()
            values[name] = (
                words if name == "stops" else [table.number(name, row, word) for word in words]
            )
        elif text and annotation is float:
            values[name] = table.number(name, row, text)
        elif text:
            values[name] = text.lower() if typing.get_origin(annotation) is typing.Literal else text
    try:
        return kind(**values)
    except InputError as error:
        raise InputError(f"{table.source(row)}: {error}") from None
