"""Reads a TOML file into a validated model, with the line and a suggestion for each fault."""

from __future__ import annotations

import re
import tomllib
import typing
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from tollkit.core.errors import InputError, Problems, unknown
from tollkit.core.text import PathLike, read_text

if TYPE_CHECKING:
    from pydantic_core import ErrorDetails


class Section(BaseModel):
    """A table of a TOML file. It takes no unknown key, and no value of another type."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


S = TypeVar("S", bound=Section)


def read_toml(path: PathLike, model: type[S], overrides: Mapping[str, object] | None = None) -> S:
    """The file at `path` as a `model`. `overrides` replace values, by dotted key."""
    # Text pasted from a page may have no-break spaces between its keys and values.
    text = re.sub(r"(?m)^[^\"'\n]+", lambda head: head[0].replace("\xa0", " "), read_text(path))
    try:
        data = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        line = re.search(r"at line (\d+)", str(error))
        place = f"{path}, line {line[1]}" if line else path
        hint = ""
        if line and "\\" in (row := text.split("\n")[int(line[1]) - 1]):
            hint = "; write paths with / or in 'single quotes'"
        elif line and re.search("[\u201c\u201d\u2018\u2019]", row):
            hint = '; use straight quotes (")'
        raise InputError(f"{place}: is not valid TOML: {error}{hint}") from None
    for dotted, value in (overrides or {}).items():
        *tables, key = dotted.split(".")
        target = data
        for table in tables:
            target = target.setdefault(table, {})
            if not isinstance(target, dict):
                raise InputError(f"{dotted} cannot be set: {table} is not a table in {path}")
        target[key] = value
    try:
        return model.model_validate(data)
    except ValidationError as error:
        problems = Problems()
        faults = {_keys(model, fault["loc"])[0]: fault for fault in reversed(error.errors())}
        for keys, fault in reversed(faults.items()):
            problems.add(f"{locate(path, text, keys)}: {_describe(model, keys, fault)}")
        problems.check()
        raise


def locate(path: PathLike, text: str, keys: Sequence[str | int]) -> str:
    """The file and the line on which the value at `keys` is set, as far as that can be told."""
    lines, found = text.split("\n"), None
    for key, after in zip(keys, [*keys[1:], None], strict=True):
        if isinstance(key, str):
            pattern = re.compile(rf"""(^|[\[{{,.])\s*["']?{re.escape(key)}["']?\s*[=\].]""")
            hits = [n for n in range(found or 0, len(lines)) if pattern.search(lines[n])]
            repeated = hits and isinstance(after, int) and lines[hits[0]].lstrip().startswith("[[")
            if repeated:
                hits = [n for n in hits if lines[n].strip() == lines[hits[0]].strip()][after:]  # type: ignore[index]
            found = hits[0] if hits else found
    return str(path) if found is None else f"{path}, line {found + 1}"


def _keys(
    model: type[Section], location: Sequence[str | int]
) -> tuple[tuple[str | int, ...], type[Section]]:
    """A fault's keys without the names of union members, and the section that holds the last."""
    keys: list[str | int] = []
    section: type[Section] | None = model
    holder = model
    for key in location:
        if isinstance(key, int):
            keys.append(key)
        elif section is not None and key != section.__name__ and "[" not in key:
            keys.append(key)
            holder, field = section, section.model_fields.get(key)
            section = _section_in(field.annotation) if field else None
    return tuple(keys), holder


def _section_in(annotation: object) -> type[Section] | None:
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return annotation
    return next(filter(None, map(_section_in, typing.get_args(annotation))), None)


def _describe(model: type[Section], keys: Sequence[str | int], fault: ErrorDetails) -> str:
    name = ".".join(key for key in keys if isinstance(key, str))
    if fault["type"] == "extra_forbidden":
        return str(unknown("key", keys[-1], _keys(model, fault["loc"])[1].model_fields))
    if fault["type"] == "missing":
        return f"{name} is missing"
    if name == "format":
        return f"format {fault['input']!r} is not one that this tollkit reads; upgrade it"
    return f"{name} is {fault['input']!r}: {fault['msg'].removeprefix('Value error, ')}"
