"""Reading an instance from the files of the built-in formats."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

from tollkit.core.errors import InputError, Problems
from tollkit.core.text import PathLike
from tollkit.instances.demand import Demand
from tollkit.instances.formats import folders, tntp
from tollkit.instances.formats.assembly import assemble
from tollkit.instances.formats.concluding import NoDemandError, concluded
from tollkit.instances.formats.folders import find
from tollkit.instances.formats.lines import Text
from tollkit.instances.formats.links import Tables, open_roads
from tollkit.instances.formats.omx import read_omx
from tollkit.instances.formats.options import Roads, current
from tollkit.instances.formats.sheets import read_sheets
from tollkit.instances.formats.table import HEADER_LINES, text_of
from tollkit.instances.formats.trips import demand_of
from tollkit.instances.formats.uses import DEFINITIONS
from tollkit.instances.instance import Instance

WORKBOOKS = (".xlsx", ".xlsm")
_DATA = (*folders.TABLES, *WORKBOOKS, ".omx", ".tntp", ".yml", ".yaml")


def is_gmns(path: Path) -> bool:
    return _is_gmns(_tables(path))


def _is_gmns(parts: Mapping[str, object]) -> bool:
    return "node" in parts and "link" in parts and parts["link"] == find(parts, "links")


def is_plain(path: Path) -> bool:
    return "links" in _tables(path) and not is_gmns(path)


def read_tables(path: Path, demand: PathLike | None = None) -> Instance:
    """The instance in a folder of tables, or in a table of links and those beside it."""
    folder = _folder(path)
    others = {file: folders.folded(file.stem) for file in folders.inputs(folder) if file.is_file()}
    parts = _tables(path) or {**_tables(folder), "links": path}
    return _read(folder.absolute().name, path, parts, others, demand)


def read_workbook(path: Path, demand: PathLike | None = None) -> Instance:
    sheets = read_sheets(path)
    if find(sheets, "links") is None:
        raise InputError(f"{path}: has no sheet named links, only {', '.join(sheets)}")
    return _read(path.stem, path, sheets, {text.place: k for k, text in sheets.items()}, demand)


def read_net_file(path: Path, demand: PathLike | None = None) -> Instance:
    """A TNTP net file, which may have any ending; or a table of links with an unusual one."""
    path = (folders.net_files(path) or [path])[0]
    if path.suffix.lower() != ".tntp" and _has_a_header(text_of(path)):
        return read_tables(path, demand)
    return concluded(partial(tntp.tntp_instance, path, demand, None, read_demand))


def _has_a_header(text: Text) -> bool:
    """In a TNTP file, every line before the links is a tag or a comment."""
    lines = [line.strip() for line in text.lines[:HEADER_LINES] if line.strip()]
    worded = [line for line in lines if line[0] not in "<~" and re.search(r"(?i)[a-df-z]{2}", line)]
    return lines[:1] == worded[:1] != [] and not tntp.is_tntp(text)


def _folder(path: Path) -> Path:
    return path if path.is_dir() else path.parent


def _tables(path: Path) -> dict[str, Path]:
    """The tables in a folder, or beside a table of links, with the latter as ``links``."""
    if not path.is_dir() and not (path.suffix.lower() in folders.TABLES and path.is_file()):
        return {}
    listed = folders.inputs(_folder(path))
    if path.is_dir() and folders.net_files(path):
        return {}
    files = folders.by_stem(listed)
    links = find(files, "links") if path.is_dir() else path
    return files | {"links": links} if links else files


def read_demand(path: PathLike | Text, problems: Problems) -> Demand:
    """The trips in a TNTP file, a table or an OMX file."""
    if isinstance(path, Text):
        return demand_of(path, problems)
    if re.search(r"(?i)\.omx(#[^/\\]*)?$", str(path)):
        return read_omx(str(path), problems)
    if Path(path).suffix.lower() in WORKBOOKS:
        sheets = read_sheets(path)
        return demand_of(find(sheets, "demand") or text_of(path), problems)
    text = text_of(path)
    if Path(path).suffix.lower() == ".tntp" or tntp.is_tntp(text):
        return tntp.trips_in(path, problems)
    return demand_of(text, problems)


def _read(
    name: str,
    place: Path,
    parts: Mapping[str, Path | Text],
    others: Mapping[Path, str] | Mapping[str, str],
    demand: PathLike | None,
) -> Instance:
    """`others` are the names of all that lies there, by file or by the place of a sheet."""
    gmns = _is_gmns(parts)
    links, nodes, trips = (find(parts, part) for part in folders.NAMES)
    nodes, config = parts["node"] if gmns else nodes, parts.get("config")
    uses = {key: parts[key] for key in DEFINITIONS if key in parts}
    assert links is not None

    def roads() -> Callable[[Problems, Demand | None], Roads]:
        texts = (text_of(part) if part else None for part in (nodes, config))
        defined = {key: text_of(part) for key, part in uses.items()}
        tables = Tables(text_of(links), next(texts), next(texts), defined, gmns)
        return open_roads(name, tables)

    def travel(problems: Problems) -> Demand:
        if (found := demand or trips) is None:
            remedy = "name a file of origin,destination,demand with --demand"
            raise NoDemandError(f"{place}: has no table named demand; {remedy}")
        return read_demand(found, problems)

    def whole() -> Instance:
        reading = current()
        read = [links, nodes, config, None if demand else trips, *uses.values()]
        places = {part.place if isinstance(part, Text) else part for part in read}
        found = trips.place if isinstance(trips, Text) else str(trips or "missing")
        given = None if demand or not reading.wants_demand else found
        try:
            return assemble(roads, travel)
        finally:
            zoned = bool(reading.roads and reading.roads.zones) or not gmns
            for part, stem in others.items():
                is_data = isinstance(part, str) or part.suffix.lower() in _DATA
                if part not in places:
                    reading.unread[part] = folders.remark(stem, given, zoned) if is_data else None

    return concluded(whole)
