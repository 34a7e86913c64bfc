"""Finding the parts of an instance in the files of the built-in formats."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path
from typing import TypeVar

from tollkit.core.errors import InputError, Problems
from tollkit.core.text import PathLike
from tollkit.instances.demand import Demand
from tollkit.instances.formats import tntp
from tollkit.instances.formats.assembly import assemble
from tollkit.instances.formats.gmns import Gmns
from tollkit.instances.formats.lines import Text
from tollkit.instances.formats.omx import read_omx
from tollkit.instances.formats.plain import demand_of, network_of
from tollkit.instances.formats.sheets import read_sheets
from tollkit.instances.formats.table import text_of
from tollkit.instances.instance import Instance
from tollkit.instances.library.catalog import is_net_file

_TABLES, WORKBOOKS = (".csv", ".tsv"), (".xlsx", ".xlsm")
_Part = TypeVar("_Part")
_NAMES = {"links": "links link", "nodes": "nodes node", "demand": "demand od trips"}


def is_gmns(path: Path) -> bool:
    files = _tables(path)
    return "node" in files and "link" in files and files["link"] == files["links"]


def is_plain(path: Path) -> bool:
    return "links" in _tables(path) and not is_gmns(path)


def net_files(folder: Path) -> list[Path]:
    """The TNTP net files in `folder`."""
    files = sorted(folder.iterdir()) if folder.is_dir() else []
    return [file for file in files if file.suffix == ".tntp" and is_net_file(file.name)]


def read_gmns(path: Path, demand: PathLike | None = None) -> Instance:
    files = _tables(path)
    gmns, trips = Gmns(files), demand or _find(files, "demand")
    return assemble(
        _folder(path).absolute().name,
        lambda _: gmns.network(),
        lambda faults: gmns.at_nodes(_demand(path, trips, faults)),
    )


def read_plain(path: Path, demand: PathLike | None = None) -> Instance:
    return _plain(path, _folder(path).absolute().name, _tables(path), demand)


def read_workbook(path: Path, demand: PathLike | None = None) -> Instance:
    return _plain(path, path.stem, read_sheets(path), demand)


def read_net_file(path: Path, demand: PathLike | None = None) -> Instance:
    return tntp.tntp_instance((net_files(path) or [path])[0], demand, None, read_demand)


def _folder(path: Path) -> Path:
    return path if path.is_dir() else path.parent


def _tables(path: Path) -> dict[str, Path]:
    """The tables in a folder, or beside a table of links, with the latter as ``links``."""
    if not path.is_dir() and not (path.suffix.lower() in _TABLES and path.is_file()):
        return {}
    listed = sorted(_folder(path).iterdir(), key=lambda file: file.suffix.lower() != ".omx")
    if path.is_dir() and any(file.suffix == ".tntp" for file in listed):
        return {}
    files = {f.stem.lower(): f for f in listed if f.suffix.lower() in (*_TABLES, ".omx")}
    links = _find(files, "links") if path.is_dir() else path
    return files | {"links": links} if links else {}


def read_demand(path: PathLike | Text, problems: Problems) -> Demand:
    """The trips in a TNTP file, a table or an OMX file."""
    if isinstance(path, Text):
        return demand_of(path, problems)
    if re.search(r"(?i)\.omx(#[^/\\]*)?$", str(path)):
        return read_omx(str(path), problems)
    if Path(path).suffix.lower() in WORKBOOKS:
        sheets = read_sheets(path)
        return demand_of(_find(sheets, "demand") or text_of(path), problems)
    text = text_of(path)
    marked = any(re.match(r"(?i)\s*(<\w|origin\s+\d)", line) for line in text.lines[:50])
    if marked or Path(path).suffix.lower() == ".tntp":
        return tntp.trips_in(path, problems)
    return demand_of(text, problems)


def _plain(
    path: Path, name: str, parts: Mapping[str, Path | Text], demand: PathLike | None
) -> Instance:
    links, nodes, trips = (_find(parts, table) for table in _NAMES)
    if links is None:
        raise InputError(f"{path}: has no sheet named links, only {', '.join(parts)}")
    return assemble(
        name,
        lambda _: network_of(text_of(links), text_of(nodes) if nodes else None),
        lambda problems: _demand(path, demand or trips, problems),
    )


def _demand(place: Path, found: PathLike | Text | None, problems: Problems) -> Demand:
    if found is None:
        raise InputError(f"{place}: has no table named demand; name a file with --demand")
    return read_demand(found, problems)


def _find(parts: Mapping[str, _Part], table: str) -> _Part | None:
    return next((parts[name] for name in _NAMES[table].split() if name in parts), None)
