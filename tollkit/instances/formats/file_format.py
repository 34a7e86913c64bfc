"""What a file format supplies, and where formats are found."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from pathlib import Path

from tollkit.core.arrays import set_fields
from tollkit.core.registry import Registry, load_plugins
from tollkit.core.text import PathLike
from tollkit.instances.formats.options import Roads
from tollkit.instances.instance import Instance


@dataclass(frozen=True)
class FileFormat:
    """A way to store a static instance. `tollkit.register` makes it known.

    Attributes
    ----------
    name
        What ``to`` and ``--to`` call it.
    read, write
        From a path to its instance; and from an instance and a target to the bytes of each file,
        which tollkit writes. Either may be left out, and raises `InputError` for what it refuses.
    suffix
        The ending of its files; by default, a dot and the name.
    recognises
        Whether a path is of this format; by default, whether it is a file with that ending.
    folder
        Whether the target of `write` is a folder, and not one file.
    read_with_demand
        Reads a path with the trips of another file. By default they replace those from `read`.
    """

    name: str
    _: KW_ONLY
    read: Callable[[Path], Instance] | None = None
    write: Callable[[Instance, Path], Mapping[Path, bytes]] | None = None
    suffix: str = ""
    recognises: Callable[[Path], bool] | None = None
    folder: bool = False
    read_with_demand: Callable[[Path, PathLike], Instance] | None = None
    _write_roads: Callable[[Roads, Path], Mapping[Path, bytes]] | None = None

    def __post_init__(self) -> None:
        set_fields(self, suffix=f".{self.suffix.lstrip('.') or self.name}".lower())

    def ends(self, path: Path) -> bool:
        """Whether the name of `path` has this format's ending."""
        return path.name.lower()[1:].endswith(self.suffix)

    def holds(self, path: Path) -> bool:
        """Whether `path` is of this format."""
        return self.recognises(path) if self.recognises else self.ends(path) and path.is_file()


FORMATS: Registry[FileFormat] = Registry("format", "tollkit.instances.formats.built_in")


def formats() -> list[FileFormat]:
    """All formats, in the order in which they are asked: users' and plug-ins' first."""
    load_plugins()
    return [FORMATS[name] for name in sorted(FORMATS, key=FORMATS.is_built_in)]
