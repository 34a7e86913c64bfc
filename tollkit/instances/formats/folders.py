"""Which of the files in a folder, or of the sheets in a workbook, are the parts of a network."""

from __future__ import annotations

import hashlib
import re
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TypeVar

from tollkit.core.errors import InputError
from tollkit.instances.formats.archive import unpack
from tollkit.instances.library.catalog import is_net_file

TABLES = (".csv", ".tsv")
RESULT_ARCHIVE, RESULT_FORMAT = "solution.npz", 1
#: The names of each part, the first of them preferred.
NAMES = {
    "links": ("links", "link"),
    "nodes": ("nodes", "node"),
    "demand": ("demand", "od", "trips"),
}
_ENDINGS = (".tsv", ".csv", ".omx")
_REMARKS = {
    r"\w+_tod": "its values by time of day are left out, so put those of your period in the links",
    r"lanes?|segment(_lane)?s?": "its lanes are left out, so put their capacity in the links",
    r"movements?|turns?|turn_\w+|signal_\w+": (
        "no turn is banned, and none has a delay, unless --turns gives a static instance its rules"
    ),
    r"settings|mode_type|agent_type|demand_period": (
        "its periods and modes are left out; capacities are taken to be for the demand's period, "
        "and classes belong in a scenario file"
    ),
    r"link_types?": "to give values by facility type, use --fill NAME:TYPE=VALUE",
    r"zones?": "a zone is known by the zone_id of its nodes alone",
}
_Part = TypeVar("_Part")


def folded(name: str) -> str:
    """A file's name as Windows and macOS compare it."""
    return unicodedata.normalize("NFC", name).casefold()


def listed(folder: Path) -> list[Path]:
    """The files of a folder, without those that systems and spreadsheets hide there."""
    try:
        files = sorted(folder.iterdir()) if folder.is_dir() else []
    except OSError as error:
        raise InputError(f"{folder}: cannot be read: {error.strerror}") from None
    return [file for file in files if not file.name.startswith((".", "~$"))]


def inputs(folder: Path) -> list[Path]:
    """The `listed` files, without those of a result that was saved among them."""
    files = listed(folder)
    try:
        saved = unpack(folder / RESULT_ARCHIVE, RESULT_FORMAT, arrays=False)[0]["files"]
    except (InputError, KeyError):
        return files
    parts = {name for names in NAMES.values() for name in names}
    replaced = changed_files(folder, {k: v for k, v in saved.items() if Path(k).stem in parts})
    return [file for file in files if file.name not in {*saved, RESULT_ARCHIVE} - set(replaced)]


def changed_files(folder: Path, checksums: Mapping[str, str]) -> list[str]:
    """The files that are there, but no longer as they were saved."""
    paths = {name: folder / name for name in checksums if (folder / name).is_file()}
    return [name for name, path in paths.items() if _digest(path) != checksums[name]]


def _digest(path: Path) -> str:
    try:
        return hashlib.sha256(path.read_bytes()).hexdigest()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def net_files(folder: Path) -> list[Path]:
    """The TNTP net files in `folder`."""
    return [f for f in listed(folder) if f.suffix.lower() == ".tntp" and is_net_file(f.name)]


def by_stem(files: Iterable[Path]) -> dict[str, Path]:
    """The tables and matrices among `files`, by their names without the ending."""
    known = [file for file in files if file.suffix.lower() in _ENDINGS]
    known.sort(key=lambda file: _ENDINGS.index(file.suffix.lower()), reverse=True)
    return {folded(file.stem): file for file in known}


def find(parts: Mapping[str, _Part], part: str) -> _Part | None:
    return next((parts[name] for name in NAMES[part] if name in parts), None)


def refuse_shadowing(present: list[Path], new: list[Path]) -> None:
    """Raise if a `new` file would be read in place of one that is `present` in its folder."""
    before, after = by_stem(present), by_stem([*present, *new])
    for part in NAMES:
        if (old := find(before, part)) and (found := find(after, part)) and found != old:
            raise InputError(f"{found} would be read in place of {old.name}; choose another folder")


def remark(name: str, found: str | None, has_zones: bool) -> str | None:
    """What it means to leave out the file or sheet of this name, if it may change the network.

    `found` is where the demand was found, unless the user named it or wants none.
    """
    words = set(re.findall(r"[a-z]+", name))
    if words & {*NAMES["demand"], "matrix"} and name != "demand_period":
        return found and f"the demand is {found}, unless you name another with --demand"
    if name in NAMES["links"]:
        return "to read it, name it as the instance"
    if name in NAMES["nodes"]:
        return "another table of nodes is; move one of them"
    if name.startswith("zone") and has_zones:
        return None
    return next((text for names, text in _REMARKS.items() if re.fullmatch(names, name)), None)
