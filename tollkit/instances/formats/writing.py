"""Writing an instance in any format."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from tollkit.core.errors import InputError, returned
from tollkit.core.text import PathLike, write_files
from tollkit.instances.formats.file_format import FORMATS, FileFormat, formats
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
    files = returned(f"format {chosen.name}", chosen.write(static(instance), Path(target)), Mapping)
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
    for path in filter(os.path.lexists, files):
        raise InputError(f"{path} would be overwritten; move it, or choose another name")
    write_files(files)
    return list(files)
