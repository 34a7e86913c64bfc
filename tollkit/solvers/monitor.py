"""The clock, the progress line and the request to stop that a run shares with its solvers."""

from __future__ import annotations

import copy
import logging
import math
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Self

from numba.core import event

from tollkit.core.errors import number
from tollkit.core.stopping import current_clock

Progress = Callable[[str], None]

_log = logging.getLogger("tollkit")


def available_cores() -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class _Overhead(event.Listener):
    """Adds up the time that this process spends compiling, loading compiled code or importing."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._total = self._since = 0.0
        self.depth = 0

    def on_start(self, event: object) -> None:
        with self._lock:
            if not self.depth:
                self._since = time.perf_counter()
            self.depth += 1

    def on_end(self, event: object) -> None:
        with self._lock:
            self.depth -= 1
            if not self.depth:
                self._total += time.perf_counter() - self._since

    def clock(self) -> float:
        """Seconds on a clock that stands still during overhead."""
        return (self._since if self.depth else time.perf_counter()) - self._total


class _Announcer(event.Listener):
    """Says once that a kernel is being compiled, which is the only wait with no progress."""

    said = False

    def on_start(self, event: event.Event) -> None:
        function = event.data["dispatcher"].py_func
        if not self.said and str(function.__module__).startswith("tollkit."):
            self.said = True
            _log.info("Compiling kernels, each only once. This takes up to a minute.")

    def on_end(self, event: object) -> None:
        pass


_overhead = _Overhead()
event.register("numba:compiler_lock", _overhead)
event.register("numba:compile", _Announcer())


@contextmanager
def off_the_clock() -> Iterator[None]:
    """Keep a block, such as an import, out of solve times and time limits."""
    _overhead.on_start(None)
    try:
        yield
    finally:
        _overhead.on_end(None)


class Monitor:
    """Times a run, shows its progress, and tells it when to stop.

    Inside ``with monitor:`` the first Ctrl-C asks the run to stop and return its best, and a
    second raises `KeyboardInterrupt`. Time spent compiling is not counted.

    Parameters
    ----------
    time_limit
        Seconds, or None for no limit.
    progress
        Called with a line of text whenever there is news.
    """

    def __init__(self, time_limit: float | None = None, progress: Progress | None = None) -> None:
        self._limit = (
            math.inf if time_limit is None else number("time_limit", time_limit, above=True)
        )
        self._progress = progress
        self._start = _overhead.clock()
        self._stage = ""
        self._previous: Callable[[int, FrameType | None], object] | int | None = None
        self._interruption = threading.Event()

    def __enter__(self) -> Self:
        in_main = threading.current_thread() is threading.main_thread()
        if in_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            self._previous = signal.signal(signal.SIGINT, self._on_signal)
        return self

    def __exit__(self, *exception: object) -> None:
        if self._previous is not None:
            signal.signal(signal.SIGINT, self._previous)
            self._previous = None

    @staticmethod
    def _current() -> Monitor:
        """The monitor that paces the work in hand; if there is none, one with no limits."""
        clock = current_clock()
        return clock if isinstance(clock, Monitor) else Monitor()

    @property
    def elapsed(self) -> float:
        """The seconds that count against the time limit so far."""
        return _overhead.clock() - self._start

    @property
    def remaining(self) -> float:
        """Seconds left: infinite without a limit, and 0 once the run should stop."""
        return 0.0 if self._interruption.is_set() else max(self._limit - self.elapsed, 0.0)

    @property
    def stop_reason(self) -> str | None:
        """``"interrupted"`` or ``"limit"`` once the run should stop, and None until then."""
        if self._interruption.is_set():
            return "interrupted"
        return "limit" if self.elapsed >= self._limit else None

    def interrupt(self) -> None:
        """Ask the run to stop, as Ctrl-C does."""
        self._interruption.set()

    def silent(self) -> Monitor:
        """The same limits, for an inner solve whose progress is not worth showing."""
        inner = copy.copy(self)
        inner._progress = None
        return inner

    def unlimited(self) -> Monitor:
        """No limits, for a solve that the result needs. A second Ctrl-C still stops it."""
        inner = copy.copy(self)
        inner._limit, inner._interruption = math.inf, threading.Event()
        return inner

    def _extended(self, seconds: float) -> Monitor:
        """At least so many more `seconds`, for a step that finishes off work already done."""
        inner = self.unlimited()
        inner._limit = self.elapsed + max(self.remaining, seconds)
        if not self._interruption.is_set():
            inner._interruption = self._interruption
        return inner

    def share(self, share: float) -> Monitor:
        """The same, with only a `share` of the time that is left."""
        inner = copy.copy(self)
        inner._limit = self.elapsed + share * self.remaining
        return inner

    def report(self, stage: str) -> None:
        """Say what the run is doing."""
        self._stage = stage
        if self._progress:
            self._progress(stage)

    def detail(self, text: str) -> None:
        """Add a solver's news to what was last reported."""
        if self._progress:
            self._progress(f"{self._stage}: {text}" if self._stage else text)

    def _on_signal(self, *details: object) -> None:
        if self._interruption.is_set() or _overhead.depth:
            raise KeyboardInterrupt
        self._interruption.set()
