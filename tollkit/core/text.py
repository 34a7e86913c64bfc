"""Reading and writing text files: the one place that deals with encodings and the file system."""

from __future__ import annotations

import codecs
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TypeAlias

from tollkit.core.errors import InputError, InputWarning
from tollkit.core.sizes import require_size

PathLike: TypeAlias = str | os.PathLike[str]

# UTF-32 comes first: its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: PathLike) -> str:
    """A file's text with ``\\n`` line ends, whichever way it was saved."""
    try:
        require_size(path, "bytes", os.path.getsize(path))
        data = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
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
            warnings.warn(f"{path} is not UTF-8; read as Windows-1252", InputWarning, stacklevel=2)
    if "\0" in text:
        raise InputError(f"{path}: is not a text file")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def write_files(contents: Mapping[Path, bytes]) -> None:
    """Write files so that a failure leaves all earlier ones whole.

    Every file is first written in full under a temporary name; they are then renamed in order.
    """
    staged = {path: path.with_name(f".{path.name}.{os.getpid()}.part") for path in contents}
    path = Path()
    try:
        for path, data in contents.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            with staged[path].open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
        for path, part in staged.items():
            part.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    finally:
        for part in staged.values():
            if os.path.exists(part):
                part.unlink()
