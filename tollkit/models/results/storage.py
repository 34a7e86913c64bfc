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

from tollkit.core.errors import InputError
from tollkit.core.text import PathLike, write_files
from tollkit.instances.delay import DelayFunction
from tollkit.instances.formats.archive import pack, section, unpack
from tollkit.instances.formats.table import to_csv
from tollkit.models.objectives.objective import Objective
from tollkit.models.results.records import problem_from_record, problem_to_record
from tollkit.models.results.result import FORMAT, Certificate, Result, plain

SUMMARY, ARCHIVE = "result.json", "solution.npz"

_SCALARS = ("status", "guarantee", "objective", "bound", "seconds", "evaluations")
_MAPPINGS = ("measures", "details", "provenance")


def save_result(result: Result, folder: PathLike, attachments: Mapping[str, bytes]) -> None:
    folder = Path(folder)
    files = {f"{name}.csv": to_csv(table) for name, table in result.tables.items()}
    for name in attachments:
        if Path(name).name != name or name in (*files, SUMMARY, ARCHIVE):
            raise InputError(f"an attachment cannot be named {name!r}")
    files.update(attachments)
    earlier = check_folder(folder, files)
    record, instance_arrays = problem_to_record(result.problem)
    index = {
        "format": FORMAT,
        "problem": record,
        **{name: plain(getattr(result, name)) for name in _SCALARS + _MAPPINGS},
        "certificate": result.certificate and result.certificate.to_dict(),
        "pair_gap": result.certificate and result.certificate.pair_gap,
        "tables": {name: list(table) for name, table in result.tables.items()},
        "files": {name: hashlib.sha256(data).hexdigest() for name, data in files.items()},
    }
    arrays = {f"instance/{name}": array for name, array in instance_arrays.items()}
    arrays |= {f"solution/{name}": array for name, array in result.solution.items()}
    for name, table in result.tables.items():
        arrays |= {f"table/{name}/{k}": values for k, values in enumerate(table.values())}
    files |= {ARCHIVE: pack(index, arrays), SUMMARY: (result.to_json() + "\n").encode()}
    write_files({folder / name: data for name, data in files.items()})
    for name in earlier - files.keys():
        (folder / name).unlink()


def check_folder(folder: PathLike, names: Iterable[str] = ()) -> set[str]:
    """Make sure that a result with the files `names` can be written to `folder`.

    Returns the files of an earlier result there that are as we wrote them.
    """
    folder = Path(folder)
    existing = next(
        place for place in (folder, *folder.absolute().parents) if os.path.lexists(place)
    )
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
    return [
        n for n, p in paths.items() if hashlib.sha256(p.read_bytes()).hexdigest() != checksums[n]
    ]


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


def load_result(
    folder: PathLike,
    *,
    delays: Iterable[DelayFunction] = (),
    objectives: Iterable[Objective] = (),
) -> Result:
    """The result saved in `folder`.

    Code is never stored. Pass the `delays` and `objectives` of your own that the problem used;
    a delay function is needed to open it, and an objective only to evaluate it again.
    """
    path = Path(folder) / ARCHIVE
    index, arrays = unpack(path, FORMAT)
    try:
        residuals = index["certificate"] and dict(index["certificate"])
        own = [residuals.pop(name) for name in list(residuals)[:3]] if residuals else []
        pair_gap = index.get("pair_gap")
        return Result(
            problem=problem_from_record(
                index["problem"], section(arrays, "instance"), delays, objectives
            ),
            **{name: index[name] for name in _SCALARS + _MAPPINGS},
            certificate=Certificate(own[0], own[1], own[2], residuals, pair_gap) if own else None,
            tables={
                name: {column: arrays[f"table/{name}/{k}"] for k, column in enumerate(columns)}
                for name, columns in index["tables"].items()
            },
            solution=section(arrays, "solution"),
        )
    except (KeyError, TypeError, IndexError, AttributeError) as error:
        raise InputError(f"{path}: is damaged: {error!r}") from None
