"""A result as a folder: result.json, a CSV file for each table, and solution.npz.

solution.npz holds the instance, the solution and the tables as arrays, and a JSON index of the
rest. Nothing is pickled, so loading runs no code.
"""

from __future__ import annotations

import hashlib
import json
import os
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from tollkit.core.arrays import Column
from tollkit.core.errors import InputError
from tollkit.core.text import PathLike, write_files
from tollkit.instances.formats.archive import Arrays, pack, unpack
from tollkit.instances.formats.table import to_csv

SUMMARY, ARCHIVE = "result.json", "solution.npz"

FORMAT = 1


def write_folder(
    folder: Path,
    index: Mapping[str, object],
    arrays: Arrays,
    tables: Mapping[str, Arrays],
    summary: str,
    attachments: Mapping[str, bytes],
) -> None:
    files = {f"{name}.csv": to_csv(table) for name, table in tables.items()}
    for name in attachments:
        if Path(name).name != name or name in (*files, SUMMARY, ARCHIVE):
            raise InputError(f"an attachment cannot be named {name!r}")
    files.update(attachments)
    earlier = check_folder(folder, files)
    index = {
        "format": FORMAT,
        **index,
        "tables": {name: list(table) for name, table in tables.items()},
        "files": {name: hashlib.sha256(data).hexdigest() for name, data in files.items()},
    }
    columns: dict[str, Column] = {}
    for name, table in tables.items():
        columns |= {f"table/{name}/{k}": values for k, values in enumerate(table.values())}
    files |= {ARCHIVE: pack(index, {**arrays, **columns}), SUMMARY: (summary + "\n").encode()}
    write_files({folder / name: data for name, data in files.items()})
    for name in earlier - files.keys():
        (folder / name).unlink()


def check_folder(folder: PathLike, names: Iterable[str] = ()) -> set[str]:
    """Make sure that a result with the files `names` can be written to `folder`.

    Returns the files of an earlier result there that are as we wrote them.
    """
    folder = Path(folder)
    places = (folder, *folder.absolute().parents)
    existing = next(place for place in places if os.path.lexists(place))
    try:
        with tempfile.TemporaryFile(dir=existing):
            pass
    except OSError as error:
        raise InputError(f"{folder}: cannot be written to: {error.strerror}") from None
    try:
        listed = read_index(folder)["files"]
        ours = {SUMMARY, ARCHIVE} | set(listed) - set(changed_files(folder, listed))
    except (InputError, KeyError):
        ours = set()
    present = {path.name for path in folder.iterdir()} if folder.is_dir() else set()
    if taken := sorted(present & {SUMMARY, ARCHIVE, *names} - ours):
        raise InputError(
            f"{folder / taken[0]} would be overwritten, and it is not as tollkit wrote it; "
            "move it, or choose another folder"
        )
    return ours & present


def changed_files(folder: Path, checksums: Mapping[str, str]) -> list[str]:
    """The files that are there, but no longer as they were saved."""
    paths = {name: folder / name for name in checksums if (folder / name).is_file()}
    found = {name: hashlib.sha256(path.read_bytes()).hexdigest() for name, path in paths.items()}
    return [name for name in found if found[name] != checksums[name]]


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
