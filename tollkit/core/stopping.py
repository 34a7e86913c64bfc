"""Lets long work in Python, such as building a model, end when its run must stop."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Protocol, TypeVar

T = TypeVar("T")

# Items between looks at the clock: a few milliseconds of Pyomo's work.
_STRIDE = 64


class Stopped(Exception):  # noqa: N818
    """A budget ran out, or Ctrl-C was pressed. The argument is the status to report."""


class Clock(Protocol):
    @property
    def stop_reason(self) -> str | None: ...


_clock: ContextVar[Clock | None] = ContextVar("clock", default=None)


@contextmanager
def stopped_by(clock: Clock) -> Iterator[None]:
    """Within this block, `paced` work raises `Stopped` once `clock` has a reason to stop."""
    token = _clock.set(clock)
    try:
        yield
    finally:
        _clock.reset(token)


def current_clock() -> Clock | None:
    return _clock.get()


def paced(items: Iterable[T]) -> Iterator[T]:
    """`items`, for as long as the run goes on. A few are let through whatever the time."""
    clock = _clock.get()
    for count, item in enumerate(items, 1):
        if clock is not None and not count % _STRIDE and (reason := clock.stop_reason):
            raise Stopped(reason)
        yield item
