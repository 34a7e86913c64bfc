"""Writing an instance in any format."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from tollkit.core.errors import InputError, returned
from tollkit.core.text import PathLike, write_files
from tollkit.instances.formats import folders
from tollkit.instances.formats.file_format import FORMATS, FileFormat, formats
from tollkit.instances.formats.options import Roads
from tollkit.instances.formats.plain import static
from tollkit.instances.instance import Instance

if TYPE_CHECKING:
    from tollkit.instances.dynamic import DynamicInstance
    from tollkit.instances.multimodal import MultimodalInstance


def write_instance(
    instance: Instance | DynamicInstance | MultimodalInstance,
    target: PathLike,
    to: str | None = None,
) -> list[Path]:
    """Write a static instance, and return the paths.

    Raises `InputError` if the format cannot hold the instance, or a file would be overwritten.

    Parameters
    ----------
    instance, target
        What to write, and the file or folder that the format asks for.
    to
        The name of a `FileFormat`; by default, that of the target's ending, and else ``csv``.
    """
    chosen = format_of(Path(target), to)
    if chosen.write is None:
        raise InputError(f"the format {chosen.name} cannot be written")
    return _write(chosen, chosen.write(static(instance), Path(target)))


def write_roads(roads: Roads, target: PathLike, to: str) -> list[Path]:
    """Write a network that has no demand."""
    chosen = format_of(Path(target), to)
    if chosen._write_roads is None:
        raise InputError(f"the format {chosen.name} needs a demand; name a file with --demand")
    return _write(chosen, chosen._write_roads(roads, Path(target)))


def _write(chosen: FileFormat, files: Mapping[Path, bytes]) -> list[Path]:
    files = returned(f"format {chosen.name}", files, Mapping)
    return write_new({k: returned(f"format {chosen.name}", v, bytes) for k, v in files.items()})


def format_of(path: Path, given: str | None) -> FileFormat:
    """The format that is `given`, or else that of the ending of `path`, which must suit it."""
    by_ending = next((known for known in formats() if known.ends(path)), None)
    chosen = FORMATS.find(given) if given else by_ending or FORMATS["csv"]
    if chosen.folder and by_ending:
        to = chosen.name
        raise InputError(f"{path}: {to} is several files; name a folder, and add --to {to}")
    if not chosen.folder and not chosen.ends(path):
        raise InputError(f"{path}: the name of this file must end in {chosen.suffix}")
    return chosen


def write_new(files: Mapping[Path, bytes]) -> list[Path]:
    """Write files that replace none, and that no reader would take in place of another."""
    for folder in {path.parent for path in files}:
        present, new = folders.listed(folder), [path for path in files if path.parent == folder]
        names = {folders.folded(path.name) for path in new}
        taken = [path for path in present if folders.folded(path.name) in names]
        for path in [*taken, *filter(os.path.lexists, new)]:
            raise InputError(f"{path} would be overwritten; move it, or choose another name")
        folders.refuse_shadowing(present, new)
    write_files(files)
    return list(files)
