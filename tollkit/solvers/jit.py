"""The one way that kernels are compiled."""

from __future__ import annotations

import logging
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

# NumPy's error model spares a test before each division, and lets x / 0 be infinity.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
_INNER: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_LEAF: dict[str, Any] = {**_INNER, "_nrt": False, "forceinline": True}


def compiled(function: F) -> F:
    """Compile a kernel that Python calls: cached on disk, and free of the interpreter lock."""
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        # Neither the installation nor the user's cache folder can be written to.
        _say_uncached()
        return cast(F, numba.njit(**_OPTIONS)(function))


@cache
def _say_uncached() -> None:
    logging.getLogger("tollkit").warning(
        "Kernels are compiled in every run; set NUMBA_CACHE_DIR to a folder that can be written to."
    )


def helper(function: F) -> F:
    """Compile a function that only kernels call. Having no Python wrapper, it compiles faster."""
    return cast(F, numba.njit(**_INNER)(function))


def leaf(function: F) -> F:
    """Compile a helper that allocates nothing and returns no array, for inner loops.

    It keeps no reference counts, which would otherwise cost more than its arithmetic.
    """
    return cast(F, numba.njit(**_LEAF)(function))
