"""Writing an instance in any format."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path

from tollkit.core.errors import InputError, unknown
from tollkit.core.text import PathLike, write_files
from tollkit.instances.formats.geojson import geojson_file
from tollkit.instances.formats.gmns import gmns_tables
from tollkit.instances.formats.omx import omx_file
from tollkit.instances.formats.plain import plain_demand, tables_of
from tollkit.instances.formats.sheets import workbook
from tollkit.instances.formats.table import to_csv
from tollkit.instances.formats.tntp_writer import tntp_files
from tollkit.instances.instance import Instance

_FOLDERS, _FILES = ("csv", "gmns", "tntp"), ("xlsx", "omx", "geojson")


def write_instance(instance: Instance, target: PathLike, to: str | None = None) -> list[Path]:
    """Write a static instance, and return the paths. No file is overwritten.

    `to` is ``csv``, ``gmns`` or ``tntp`` for a folder, or ``xlsx``, ``omx`` (the demand) or
    ``geojson`` (the links) for a file. By default it is the file's suffix, and else ``csv``.
    """
    path = Path(target)
    to = format_of(path, to)
    if to == "tntp":
        plain_demand(instance)
        return write_new(tntp_files(instance, path))
    if to == "omx":
        return write_new({path: omx_file(plain_demand(instance))})
    tables = gmns_tables(instance) if to == "gmns" else tables_of(instance)
    if to == "geojson":
        return write_new({path: geojson_file(instance.network, tables["links"])})
    if to == "xlsx":
        return write_new({path: workbook(tables)})
    return write_new({path / f"{name}.csv": to_csv(table) for name, table in tables.items()})


def format_of(path: Path, given: str | None) -> str:
    suffix = path.suffix.lower().removeprefix(".")
    to = given or (suffix if suffix in (*_FOLDERS, *_FILES) else "csv")
    if to not in (*_FOLDERS, *_FILES):
        raise unknown("format", to, (*_FOLDERS, *_FILES))
    if to in _FOLDERS and suffix in (*_FOLDERS, *_FILES):
        raise InputError(f"{path}: {to} is several files; name a folder, and add --to {to}")
    if to in _FILES and suffix != to:
        raise InputError(f"{path}: the name of this file must end in .{to}")
    return to


def write_new(files: Mapping[Path, bytes]) -> list[Path]:
    for path in filter(os.path.lexists, files):
        raise InputError(f"{path} would be overwritten; move it, or choose another name")
    write_files(files)
    return list(files)
