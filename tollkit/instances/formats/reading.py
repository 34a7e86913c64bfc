"""Telling a file's or a folder's format, and reading it."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tollkit.core.errors import InputError, Problems
from tollkit.core.text import PathLike
from tollkit.instances.demand import Demand
from tollkit.instances.formats import tntp
from tollkit.instances.formats.assembly import assemble
from tollkit.instances.formats.gmns import Gmns
from tollkit.instances.formats.omx import read_omx
from tollkit.instances.formats.plain import demand_of, network_of
from tollkit.instances.formats.sheets import read_sheets
from tollkit.instances.formats.table import Text, text_of
from tollkit.instances.instance import Instance

_TABLES = (".csv", ".tsv")
_NAMES = {"links": "links link", "nodes": "nodes node", "demand": "demand od trips"}


def read_files(path: Path, demand: PathLike | None) -> Instance | None:
    """The instance in a workbook, a folder of tables or a table of links. None if it is not one."""
    suffix = path.suffix.lower()
    if suffix in (".xlsx", ".xlsm") and not path.is_dir():
        return _plain(path, path.stem, read_sheets(path), demand)
    if suffix in (".xls", ".ods", ".omx") and path.is_file():
        hint = "give it as --demand" if suffix == ".omx" else "save it as xlsx or CSV"
        raise InputError(f"{path}: is not a network that can be read; {hint}")
    if not path.is_dir() and not (suffix in _TABLES and path.is_file()):
        return None
    folder = path if path.is_dir() else path.parent
    listed = sorted(folder.iterdir(), key=lambda file: file.suffix.lower() != ".omx")
    files = {f.stem.lower(): f for f in listed if f.suffix.lower() in (*_TABLES, ".omx")}
    name, links = folder.absolute().name, _find(files, "links") if path.is_dir() else path
    if links is None:
        return None
    if links == files.get("link") and "node" in files:
        gmns, trips = Gmns(files), demand or _find(files, "demand")
        return assemble(
            name,
            lambda _: gmns.network(),
            lambda faults: gmns.at_nodes(_demand(path, trips, faults)),
        )
    return _plain(path, name, files | {"links": links}, demand)


def read_demand(path: PathLike | Text, problems: Problems) -> Demand:
    """The trips in a TNTP file, a table or an OMX file."""
    if isinstance(path, Text):
        return demand_of(path, problems)
    if re.search(r"(?i)\.omx(#[^/\\]*)?$", str(path)):
        return read_omx(str(path), problems)
    if Path(path).suffix.lower() in (".xlsx", ".xlsm"):
        sheets = read_sheets(path)
        return demand_of(_find(sheets, "demand") or text_of(path), problems)
    text = text_of(path)
    marked = any(re.match(r"(?i)\s*(<\w|origin\s+\d)", line) for line in text.lines[:50])
    if marked or Path(path).suffix.lower() == ".tntp":
        return tntp.trips_in(path, problems)
    return demand_of(text, problems)


def _plain(path: Path, name: str, parts: Mapping[str, Any], demand: PathLike | None) -> Instance:
    links, nodes, trips = (_find(parts, table) for table in _NAMES)
    if links is None:
        raise InputError(f"{path}: has no sheet named links, only {', '.join(parts)}")
    return assemble(
        name,
        lambda _: network_of(text_of(links), nodes and text_of(nodes)),
        lambda problems: _demand(path, demand or trips, problems),
    )


def _demand(place: Path, found: Any, problems: Problems) -> Demand:
    if found is None:
        raise InputError(f"{place}: has no table named demand; name a file with --demand")
    return read_demand(found, problems)


def _find(parts: Mapping[str, Any], table: str) -> Any:
    return next((parts[name] for name in _NAMES[table].split() if name in parts), None)
