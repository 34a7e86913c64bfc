"""The one way that kernels are compiled, and the cache that keeps them between runs.

A compiled kernel holds a copy of every function that it calls and of every constant that it reads,
but Numba checks only the kernel's own file. Here the names of a kernel's cache files carry a
fingerprint of all that it may hold, so that old code is never found, let alone loaded.
"""

from __future__ import annotations

import contextlib
import hashlib
import inspect
import logging
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from functools import cache, cached_property
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile

F = TypeVar("F", bound=Callable[..., object])

# NumPy's error model spares a test before each division, and lets x / 0 be infinity.
_OPTIONS: dict[str, bool | str] = {"nogil": True, "error_model": "numpy"}
_INNER: dict[str, bool | str] = {**_OPTIONS, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_LEAF: dict[str, bool | str] = {**_INNER, "_nrt": False, "forceinline": True}


def compiled(function: F) -> F:
    """Compile a kernel that Python calls: cached on disk, and free of the interpreter lock."""
    kernel = _jit(function, _OPTIONS)
    try:
        # This is all that Numba's `cache=True` does, with its own class.
        cast(Any, kernel)._cache = _KernelCache(cast(FunctionType, function))
    except RuntimeError:
        # Neither the installation nor the user's cache folder can be written to.
        _say_uncached()
    return kernel


@cache
def _say_uncached() -> None:
    logging.getLogger("tollkit").warning(
        "Kernels are compiled in every run; set NUMBA_CACHE_DIR to a folder that can be written to."
    )


def helper(function: F) -> F:
    """Compile a function that only kernels call. Having no Python wrapper, it compiles faster."""
    return _jit(function, _INNER)


def leaf(function: F) -> F:
    """Compile a helper that allocates nothing and returns no array, for inner loops.

    It keeps no reference counts, which would otherwise cost more than its arithmetic.
    """
    return _jit(function, _LEAF)


def _jit(function: F, options: Mapping[str, Any]) -> F:
    _imported[function] = _digest(inspect.getfile(function))
    return cast(F, numba.njit(**options)(function))


def _digest(file: str | None) -> str:
    """A hash of a source file. One that cannot be read counts as changed in every run."""
    try:
        return hashlib.sha256(Path(file or "").read_bytes()).hexdigest()
    except OSError:
        return os.urandom(16).hex()


# Sources are hashed as they are imported. Were they read at a kernel's first call, an update in
# between would file the old code under the fingerprint of the new.
_imported: dict[object, str] = {}
_THIS_FILE = _digest(__file__)


class _KernelCache(FunctionCache):
    """Numba's cache, in Numba's choice of folder, under names that carry a fingerprint."""

    def __init__(self, function: FunctionType) -> None:
        super().__init__(function)
        self._function = function
        # The kernel's module is still being imported, so its fingerprint has to wait.
        del self._cache_file

    @cached_property
    def _fingerprint(self) -> str:
        facts = sorted({_THIS_FILE, *_facts(self._function.__globals__, set())})
        return hashlib.sha256("\n".join(facts).encode()).hexdigest()[:16]

    @cached_property
    def _cache_file(self) -> IndexDataCacheFile:
        name = f"{self._impl.filename_base}.{self._fingerprint}"
        return IndexDataCacheFile(self.cache_path, name, self._fingerprint)

    def save_overload(self, sig: object, data: object) -> None:
        super().save_overload(sig, data)
        self._remove_outdated()

    def _remove_outdated(self) -> None:
        """Delete the files of this module's other versions, and of modules that have left.

        Wherever Numba puts a cache folder, it serves just one folder of sources.
        """
        source = Path(inspect.getfile(self._function))
        for file in Path(self.cache_path).glob("*.nb[ic]"):
            owner = source.with_stem(file.name.partition(".")[0])
            if self._fingerprint not in file.name if owner == source else not owner.exists():
                with contextlib.suppress(OSError):
                    file.unlink()


def _facts(names: Mapping[str, object], seen: set[int]) -> Iterator[str]:
    """What the compiled code of a module may depend on, given the module's global `names`.

    That is the value of each constant, the file of each named tuple, and the file of each compiled
    function, with all that this depends on in turn. Other packages' code is left out.
    """
    if id(names) in seen:
        return
    seen.add(id(names))
    module = str(names["__name__"])

    def ours(other: str) -> bool:
        return other.partition(".")[0] == module.partition(".")[0]

    for name, value in list(names.items()):
        if name.startswith("__"):
            continue
        if (function := _python_function(value)) and ours(function.__module__):
            source = _imported.get(function) or _digest(inspect.getfile(function))
            yield f"{module}.{name} is {function.__module__}.{function.__name__} of {source}"
            yield from _facts(function.__globals__, seen)
        elif isinstance(value, type) and issubclass(value, tuple) and ours(value.__module__):
            source = _digest(sys.modules[value.__module__].__file__)
            yield f"{value.__module__}.{name}{getattr(value, '_fields', ())} of {source}"
        elif isinstance(value, ModuleType):
            # A package's names depend on which of its modules happen to have been imported.
            if ours(value.__name__) and value.__name__ != value.__package__:
                yield from _facts(vars(value), seen)
        elif constant := _constant(value):
            yield f"{module}.{name} = {constant}"


def _python_function(value: object) -> FunctionType | None:
    """The function that `value` is compiled from, if it is a Numba function or intrinsic."""
    if not type(value).__module__.startswith("numba."):
        return None
    function = getattr(value, "__wrapped__", None)
    return function if isinstance(function, FunctionType) else None


def _constant(value: object) -> str:
    """The same text in every run for a value that Numba would freeze, and none for any other."""
    if isinstance(value, tuple):
        return f"({', '.join(map(_constant, value))})"
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return f"{value.dtype}{value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    if isinstance(value, type) and issubclass(value, np.generic):
        return value.__name__
    frozen = isinstance(value, int | float | complex | str | bytes | np.generic | np.dtype)
    return repr(value) if frozen else ""
