"""Checkpoints of long searches.

A search is repeatable, so a checkpoint need not hold its state: only the results of its
evaluations. A resumed run starts again from its seed, is handed those results instead of solving,
and so arrives, quickly and exactly, where the first run stopped.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from pathlib import Path

from tollkit.core.errors import InputError, warn
from tollkit.core.text import PathLike, write_files
from tollkit.instances.formats.archive import Arrays, pack, unpack

FORMAT = 1
#: The part of an identity that shows a user's own code. Early checkpoints have none.
PROBE = "objective or control"

# Seconds between saves, and the multiple of a save's own time that passes before the next.
_INTERVAL, _PATIENCE = 1.0, 25


def method_of(path: PathLike) -> str | None:
    """The method that wrote the checkpoint at `path`, if there is one."""
    if not Path(path).exists():
        return None
    method: str | None = unpack(Path(path), FORMAT, arrays=False)[0].get("run", {}).get("method")
    return method


class Checkpoint:
    """One file, for the one run that `identity` describes.

    Attributes
    ----------
    stored
        The arrays that the resumed run had saved; empty for a new run.
    """

    def __init__(self, path: PathLike, identity: Mapping[str, object], *, resume: bool) -> None:
        self.path, self._identity = Path(path), dict(identity)
        self.stored: Arrays = {}
        self._due = time.monotonic() + _INTERVAL
        if resume:
            self.stored = self._read()
        else:
            self._make_way()
            self.save({})

    def offer(self, arrays: Callable[[], Arrays]) -> None:
        """Save, if enough time has passed since the last save."""
        start = time.monotonic()
        if start >= self._due:
            self.save(arrays())
            now = time.monotonic()
            self._due = now + max(_INTERVAL, _PATIENCE * (now - start))

    def save(self, arrays: Arrays, *, finished: bool = False) -> None:
        index = {"format": FORMAT, "run": self._identity, "finished": finished or not arrays}
        write_files({self.path: pack(index, arrays)})

    def _read(self) -> Arrays:
        if not self.path.exists():
            raise InputError(f"{self.path}: there is no checkpoint to resume from")
        index, arrays = unpack(self.path, FORMAT)
        saved = {PROBE: self._identity.get(PROBE)} | index.get("run", {})
        if differing := sorted(
            name for name, value in self._identity.items() if saved.get(name) != value
        ):
            raise InputError(
                f"{self.path}: is of a run with another {', '.join(differing)}; "
                "resume with the same arguments, or start afresh in another folder"
            )
        return arrays

    def _make_way(self) -> None:
        """An earlier checkpoint is replaced, but one of an unfinished run is kept beside it."""
        if not self.path.exists():
            return
        try:
            finished = unpack(self.path, FORMAT, arrays=False)[0]["finished"]
        except (InputError, KeyError):
            raise InputError(
                f"{self.path} would be overwritten, and it is not a checkpoint"
            ) from None
        if not finished:
            names = (self.path.with_suffix(f".{n}.npz") for n in range(1, 10_000))
            kept = self.path.replace(next(name for name in names if not name.exists()))
            message = f"starting afresh; the checkpoint of an unfinished run is kept as {kept}"
            warn(message)
