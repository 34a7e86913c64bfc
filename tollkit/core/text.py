"""Reading and writing text files: the one place that deals with encodings and the file system."""

from __future__ import annotations

import codecs
import errno
import os
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from typing import TypeAlias

from tollkit.core.errors import InputError, warn
from tollkit.core.sizes import require_size

PathLike: TypeAlias = str | os.PathLike[str]

# UTF-32 comes first: its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


_LOGS: ContextVar[tuple[list[Path], ...]] = ContextVar("files read", default=())
# On Windows, a virus scanner or an indexer holds a new file for a moment.
_TRIES, _PAUSE = 4, 0.05


@contextmanager
def files_read() -> Iterator[list[Path]]:
    """A list that gathers the full path of each file that is read meanwhile."""
    token = _LOGS.set((*_LOGS.get(), []))
    try:
        yield _LOGS.get()[-1]
    finally:
        _LOGS.reset(token)


def read_so_far() -> list[Path]:
    """What the outermost `files_read` has gathered."""
    return [path for log in _LOGS.get()[:1] for path in log]


def full_path(path: PathLike) -> Path:
    return Path(os.path.realpath(path))


def note_read(path: PathLike) -> None:
    full = full_path(path)
    for log in _LOGS.get():
        if full not in log:
            log.append(full)


def read_text(path: PathLike) -> str:
    """A file's text with ``\\n`` line ends, whichever way it was saved."""
    note_read(path)
    try:
        require_size(path, "bytes", os.path.getsize(path))
        data = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    return decoded(data, path)


def decoded(data: bytes, path: PathLike) -> str:
    """As `read_text`, for the bytes of the file at `path`."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8-sig":
            raise InputError(f"{path}: starts as {encoding} but is damaged or cut short") from None
        text = data.decode("cp1252", errors="replace")
        if "\0" not in text:
            warn(f"{path} is not UTF-8; read as Windows-1252")
    if "\0" in text:
        raise InputError(f"{path}: is not a text file")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def write_files(contents: Mapping[Path, bytes], remove: Collection[Path] = ()) -> None:
    """Write some files and `remove` others: all of that, or nothing.

    Every file is first written in full under a temporary name. The old ones are then set aside,
    last first, and the new ones renamed in order. If a step fails, those before it are undone.
    """
    path, pid = Path(), os.getpid()
    staged = {
        path: path.with_name(f".{k}.{pid}.{id(contents):x}.part") for k, path in enumerate(contents)
    }
    old = [path for path in (*contents, *remove) if os.path.lexists(path)]
    # One file is replaced in one step, and so is never missing.
    aside = {path: path.with_name(f".{path.name}.{pid}.old") for path in reversed(old)}
    aside = aside if len(contents) + len(remove) > 1 else {}
    try:
        with ExitStack() as undo:
            for path, data in contents.items():
                for folder in reversed([f for f in path.parents if not os.path.lexists(f)]):
                    folder.mkdir(exist_ok=True)
                    undo.callback(_quietly, folder.rmdir)
                undo.callback(_quietly, staged[path].unlink)
                with staged[path].open("wb") as file:
                    file.write(data)
                    file.flush()
                    os.fsync(file.fileno())
            for path, kept in aside.items():
                if path.is_dir():
                    raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR))
                undo.callback(_quietly, partial(kept.replace, path))
                rename(path, kept)
            for path, part in staged.items():
                rename(part, path)
                if aside or path not in old:
                    undo.callback(_quietly, path.unlink)
            undo.pop_all()
    except OSError as error:
        raise unwritable(path, error) from None
    for kept in aside.values():
        _quietly(kept.unlink)


def rename(source: Path, target: Path) -> None:
    for _ in range(_TRIES - 1):
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(_PAUSE)
    source.replace(target)


def unwritable(path: Path, error: OSError) -> InputError:
    hint = "; if another program has it open, close that" * isinstance(error, PermissionError)
    return InputError(f"{path}: cannot be written: {error.strerror}{hint}")


def _quietly(step: Callable[[], object]) -> None:
    with suppress(OSError):
        step()
