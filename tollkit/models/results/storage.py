"""A result as a folder: result.json, a CSV file for each table, and solution.npz.

solution.npz holds the instance, the solution and the tables as arrays, and a JSON index of the
rest. Nothing is pickled, so loading runs no code.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from tollkit.core.arrays import Column
from tollkit.core.errors import InputError
from tollkit.core.text import PathLike, write_files
from tollkit.instances.formats.archive import Arrays, pack, unpack
from tollkit.instances.formats.folders import folded
from tollkit.instances.formats.table import to_csv
from tollkit.models.results.guard import ARCHIVE, FORMAT, SUMMARY, check_folder


def write_folder(
    folder: Path,
    index: Mapping[str, object],
    arrays: Arrays,
    tables: Mapping[str, Arrays],
    summary: str,
    attachments: Mapping[str, bytes],
    inputs: Iterable[Path] = (),
) -> None:
    files = {f"{name}.csv": to_csv(table) for name, table in tables.items()}
    for name in attachments:
        if Path(name).name != name or folded(name) in map(folded, (*files, SUMMARY, ARCHIVE)):
            raise InputError(f"an attachment cannot be named {name!r}")
        files[name] = attachments[name]
    earlier = check_folder(folder, files, inputs)
    files[SUMMARY] = (summary + "\n").encode()
    index = {
        "format": FORMAT,
        **index,
        "tables": {name: list(table) for name, table in tables.items()},
        "files": {name: hashlib.sha256(data).hexdigest() for name, data in files.items()},
    }
    columns: dict[str, Column] = {}
    for name, table in tables.items():
        columns |= {f"table/{name}/{k}": values for k, values in enumerate(table.values())}
    # The archive comes first, so that even after a crash it lists all of our files that are there.
    files = {ARCHIVE: pack(index, {**arrays, **columns}), **files}
    stale = [folder / name for name in earlier - files.keys()]
    write_files({folder / name: data for name, data in files.items()}, stale)


def read_index(folder: PathLike) -> dict[str, Any]:
    return unpack(Path(folder) / ARCHIVE, FORMAT, arrays=False)[0]


def read_summary(folder: PathLike) -> dict[str, Any]:
    path = Path(folder) / SUMMARY
    try:
        summary = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except ValueError as error:
        raise InputError(f"{path}: is not valid JSON: {error}") from None
    if not isinstance(summary, dict) or summary.get("format") != FORMAT:
        raise InputError(
            f"{path}: is not a result of format {FORMAT}; upgrade tollkit if it is newer"
        )
    return summary


def read_archive(folder: PathLike) -> tuple[dict[str, Any], Arrays]:
    return unpack(Path(folder) / ARCHIVE, FORMAT)
