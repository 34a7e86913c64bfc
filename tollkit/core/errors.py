"""The error and the warning that bad or surprising input raises, and the means to word them."""

from __future__ import annotations

import difflib
import inspect
import math
import numbers
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

# A fault that repeats on thousands of rows is understood after a few of them.
_ROWS_SHOWN = 8

T = TypeVar("T")


class InputError(ValueError):
    """The data or the options cannot be used. The message says where and why."""


class RunError(RuntimeError):
    """The input is sound, but a solver or a download failed."""


class InputWarning(UserWarning):
    """The data can be used, but not quite as they stand. The message says what was done."""


def warn(message: str | Warning) -> None:
    """Give an `InputWarning`, from the line of the user's program that led to it."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("tollkit."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, InputWarning, stacklevel=level)


@dataclass(frozen=True)
class Source:
    """The file that rows of data came from, and the line of each row."""

    path: str
    lines: Sequence[int] | NDArray[np.int64]

    def __call__(self, row: int) -> str:
        return f"{self.path}, line {self.lines[row]}"


class Problems:
    """Collects every fault in one input, so that one message can name them all."""

    def __init__(self, messages: Iterable[str] = ()) -> None:
        self._messages = list(messages)

    def __bool__(self) -> bool:
        return bool(self._messages)

    def add(self, message: str) -> None:
        self._messages.append(message)

    def add_rows(self, faulty: NDArray[np.bool_], describe: Callable[[int], str]) -> None:
        """Record the first few rows where `faulty` holds, and count the others."""
        rows = np.flatnonzero(faulty)
        self._messages += [describe(int(row)) for row in rows[:_ROWS_SHOWN]]
        if len(rows) > _ROWS_SHOWN:
            self._messages[-1] += f" (and {len(rows) - _ROWS_SHOWN:,} more like it)"

    def attempt(self, step: Callable[[], T]) -> T | None:
        """Run `step`, and record its input error instead of raising it."""
        try:
            return step()
        except InputError as error:
            self.record(error)
            return None

    def record(self, error: InputError) -> None:
        self._messages += faults_of(error)

    def check(self) -> None:
        """Raise one error for all that was recorded."""
        if not self._messages:
            return
        faults = list(dict.fromkeys(self._messages))
        listed = "".join(f"\n  {message}" for message in faults)
        error = InputError(faults[0] if len(faults) == 1 else f"the input has faults:{listed}")
        vars(error)["faults"] = faults
        raise error


def faults_of(error: InputError) -> list[str]:
    """Each of the faults that one error names."""
    return list(getattr(error, "faults", [str(error)]))


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one suggested."""
    choices = list(known)
    near = difflib.get_close_matches(str(name), choices, n=1)
    near = [choice for choice in choices if choice.lower() == str(name).lower()] or near
    hint = f"; did you mean {near[0]!r}?" if near else "."
    listed = f"Choose from: {', '.join(choices)}" if choices else "There are none to choose from"
    return InputError(f"unknown {kind} {name!r}{hint} {listed}")


def returned(source: str, value: T, kind: type) -> T:
    """What a user's own code gave, once it is known to be of the right `kind`."""
    if not isinstance(value, kind):
        raise InputError(f"{source} must give {kind.__name__}, not {type(value).__name__}")
    return value


def number(name: str, value: object, *, least: float = 0.0, above: bool = False) -> float:
    """`value` as a finite float that is at least `least`, or strictly `above` it."""
    real = math.nan
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        real = float(value)
    if not math.isfinite(real) or real < least or (above and real == least):
        limit = "" if least == -math.inf else f" {'above' if above else 'of at least'} {least:g}"
        raise InputError(f"{name} must be a finite number{limit}, not {value!r}")
    return real


def whole(name: str, value: object, *, least: int = 0) -> int:
    """`value` as an integer that is at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)
