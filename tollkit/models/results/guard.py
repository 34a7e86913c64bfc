"""Whether a result may be saved in a folder: it replaces an earlier result, and nothing else."""

from __future__ import annotations

import json
import os
import tempfile
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

from tollkit.core.errors import InputError
from tollkit.core.text import PathLike, rename, unwritable
from tollkit.instances.formats import folders
from tollkit.instances.formats.archive import unpack

SUMMARY, ARCHIVE, FORMAT = "result.json", folders.RESULT_ARCHIVE, folders.RESULT_FORMAT

_SEARCH = "design trace evaluated gains gains_by_origin gains_by_class"
_DYNAMIC = "links od_costs paths departures queues tolls"
_MULTIMODAL = "links od modes lines line_loads sites"
#: The tables that a result of each kind may have.
TABLES = {
    "assignment": "links od turn_flows history",
    "first-best": "links od turn_flows gains gains_by_origin gains_by_class",
    "price": f"links od turn_flows path proof plays cases curve curve_tolls {_SEARCH}",
    "design": f"links od turn_flows path projects proof proof_tolls {_SEARCH}",
    "dynamic assignment": f"{_DYNAMIC} history",
    "dynamic price": f"{_DYNAMIC} untolled_queues curve curve_tolls {_SEARCH}",
    "multimodal assignment": f"{_MULTIMODAL} history",
    "multimodal design": f"{_MULTIMODAL} {_SEARCH}",
}
# What result.json has, beside the measures and the details.
_STATED = "format kind instance relative_gap demand_residual front"


def check_folder(folder: PathLike, names: Iterable[str], inputs: Iterable[Path] = ()) -> set[str]:
    """Make sure that a result with the files `names`, made from `inputs`, can go in `folder`.

    Returns the files of an earlier result there that are as we wrote them.
    """
    folder, names = Path(folder), [SUMMARY, ARCHIVE, *names]
    places = (folder, *folder.absolute().parents)
    existing = next(place for place in places if os.path.lexists(place))
    try:
        with tempfile.TemporaryDirectory(prefix=".", dir=existing) as trial:
            for part in folder.absolute().relative_to(existing.absolute()).parts:
                (Path(trial) / part.replace("..", "up")).mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written to: {error.strerror}") from None
    present = folders.listed(folder)
    ours = _unchanged(folder) & {path.name for path in present}
    others = [path for path in present if path.name not in ours]
    wanted = set(map(folders.folded, names))
    for path in (path for path in others if folders.folded(path.name) in wanted):
        raise InputError(
            f"{path} would be overwritten, and it is not as tollkit wrote it; move it, or choose "
            "another folder"
        )
    if not folders.net_files(folder):
        folders.refuse_shadowing(others, [folder / name for name in names])
    read = [path for path in inputs if path.exists()]
    for path in (folder / name for name in sorted(ours)):
        if any(map(path.samefile, read)):
            raise InputError(f"{path} is an input, and would be replaced; choose another folder")
        try:
            # This changes nothing, but fails on Windows for a file that is open elsewhere.
            rename(path, path)
        except OSError as error:
            raise unwritable(path, error) from None
    return ours


def taken(folder: Path, names: Iterable[str]) -> set[str]:
    """Those of the `names` that would replace a file of the user's in `folder`."""
    ours = _unchanged(folder)
    theirs = {folders.folded(path.name) for path in folders.listed(folder) if path.name not in ours}
    return {name for name in names if folders.folded(name) in theirs}


def _unchanged(folder: Path) -> set[str]:
    try:
        index = unpack(folder / ARCHIVE, FORMAT, arrays=False)[0]
        saved = index["files"]
    except (InputError, KeyError):
        return set()
    ours = {ARCHIVE, *saved} - set(folders.changed_files(folder, saved))
    if SUMMARY not in saved and _says_only(folder / SUMMARY, index, index.get("tables", ())):
        ours.add(SUMMARY)
    return {name for name in ours if (folder / name).is_file()}


def _says_only(path: Path, index: Mapping[str, Any], tables: Collection[str]) -> bool:
    """For results that were saved with no checksum of result.json: whether it agrees with them."""
    try:
        text = path.read_bytes().decode()
        summary, known = json.loads(text), {**index, **index["measures"], **index["details"]}
        same = all(known[key] == value for key, value in summary.items() if key in known)
    except (OSError, ValueError, KeyError, AttributeError):
        return False
    added = summary.keys() - {*known, *tables, *_STATED.split()}
    return same and not added and text == json.dumps(summary, indent=1) + "\n"
