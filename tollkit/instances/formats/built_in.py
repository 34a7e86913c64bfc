"""The formats that come with tollkit. No two of them recognise the same path."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path

from tollkit.core.arrays import Column
from tollkit.core.errors import InputError
from tollkit.core.text import PathLike
from tollkit.instances.formats import folders, reading
from tollkit.instances.formats.file_format import FORMATS, FileFormat
from tollkit.instances.formats.geojson import geojson_file
from tollkit.instances.formats.gmns import gmns_tables
from tollkit.instances.formats.omx import omx_file
from tollkit.instances.formats.plain import Contents, contents_of, tables_of
from tollkit.instances.formats.sheets import workbook
from tollkit.instances.formats.table import to_csv
from tollkit.instances.formats.tntp_writer import tntp_files
from tollkit.instances.instance import Instance


def _csv_files(tables: Mapping[str, Mapping[str, Column]], folder: Path) -> dict[Path, bytes]:
    return {folder / f"{name}.csv": to_csv(table) for name, table in tables.items()}


def _omx_file(contents: Contents, path: Path) -> dict[Path, bytes]:
    if contents.demand is None:
        raise InputError("an OMX file holds a demand, and there is none; name a file with --demand")
    return {path: omx_file(contents.demand)}


def _geojson_file(contents: Contents, path: Path) -> dict[Path, bytes]:
    return {path: geojson_file(contents.network, tables_of(contents)["links"])}


def _refuse_matrix(path: Path, demand: PathLike | None = None) -> Instance:
    raise InputError(f"{path}: is not a network that can be read; give it as --demand")


def _add(
    name: str,
    write: Callable[[Contents, Path], Mapping[Path, bytes]],
    read: Callable[..., Instance] | None = None,
    recognises: Callable[[Path], bool] | None = None,
    *,
    folder: bool = False,
) -> None:
    def write_any(source: object, target: Path) -> Mapping[Path, bytes]:
        return write(contents_of(source), target)

    known = FileFormat(
        name,
        recognises=recognises,
        read=read,
        read_with_demand=read,
        write=write_any,
        folder=folder,
        _write_roads=write_any,
    )
    FORMATS.add(name, known, built_in=True)


_add(
    "csv",
    lambda contents, folder: _csv_files(tables_of(contents), folder),
    reading.read_tables,
    reading.is_plain,
    folder=True,
)
_add(
    "gmns",
    lambda contents, folder: _csv_files(gmns_tables(contents), folder),
    reading.read_tables,
    reading.is_gmns,
    folder=True,
)
_add(
    "tntp",
    tntp_files,
    reading.read_net_file,
    lambda path: len(folders.net_files(path)) == 1,
    folder=True,
)
_add(
    "xlsx",
    lambda contents, path: {path: workbook(tables_of(contents))},
    reading.read_workbook,
    lambda path: path.suffix.lower() in reading.WORKBOOKS and not path.is_dir(),
)
_add("omx", _omx_file, _refuse_matrix)
_add("geojson", _geojson_file)
