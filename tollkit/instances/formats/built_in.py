"""The formats that come with tollkit. No two of them recognise the same path."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

from tollkit.core.arrays import Column
from tollkit.core.errors import InputError
from tollkit.instances.formats import reading
from tollkit.instances.formats.file_format import FORMATS, FileFormat
from tollkit.instances.formats.geojson import geojson_file
from tollkit.instances.formats.gmns import gmns_tables
from tollkit.instances.formats.omx import omx_file
from tollkit.instances.formats.plain import plain_demand, tables_of
from tollkit.instances.formats.sheets import workbook
from tollkit.instances.formats.table import to_csv
from tollkit.instances.formats.tntp_writer import tntp_files
from tollkit.instances.instance import Instance


def _csv_files(tables: Mapping[str, Mapping[str, Column]], folder: Path) -> dict[Path, bytes]:
    return {folder / f"{name}.csv": to_csv(table) for name, table in tables.items()}


def _tntp_files(instance: Instance, folder: Path) -> dict[Path, bytes]:
    plain_demand(instance)
    return tntp_files(instance, folder)


def _geojson_file(instance: Instance, path: Path) -> dict[Path, bytes]:
    return {path: geojson_file(instance.network, tables_of(instance)["links"])}


def _refuse_matrix(path: Path) -> Instance:
    raise InputError(f"{path}: is not a network that can be read; give it as --demand")


for _format in (
    FileFormat(
        "csv",
        recognises=reading.is_plain,
        read=reading.read_plain,
        read_with_demand=reading.read_plain,
        write=lambda instance, folder: _csv_files(tables_of(instance), folder),
        folder=True,
    ),
    FileFormat(
        "gmns",
        recognises=reading.is_gmns,
        read=reading.read_gmns,
        read_with_demand=reading.read_gmns,
        write=lambda instance, folder: _csv_files(gmns_tables(instance), folder),
        folder=True,
    ),
    FileFormat(
        "tntp",
        recognises=lambda path: len(reading.net_files(path)) == 1,
        read=reading.read_net_file,
        read_with_demand=reading.read_net_file,
        write=_tntp_files,
        folder=True,
    ),
    FileFormat(
        "xlsx",
        recognises=lambda path: path.suffix.lower() in reading.WORKBOOKS and not path.is_dir(),
        read=reading.read_workbook,
        read_with_demand=reading.read_workbook,
        write=lambda instance, path: {path: workbook(tables_of(instance))},
    ),
    FileFormat("omx", read=_refuse_matrix, write=lambda i, path: {path: omx_file(plain_demand(i))}),
    FileFormat("geojson", write=_geojson_file),
):
    FORMATS.add(_format.name, _format, built_in=True)
