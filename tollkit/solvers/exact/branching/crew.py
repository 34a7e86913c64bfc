"""Threads that each have a kernel of their own, and that stop promptly."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Generic, Self, TypeVar

import numpy as np

from tollkit.core.stopping import Stopped
from tollkit.solvers.monitor import Monitor

K = TypeVar("K")
T = TypeVar("T")
R = TypeVar("R")

_POLL_SECONDS = 0.05


class Crew(Generic[K]):
    """Use it as a context manager, which ends the threads.

    Attributes
    ----------
    solves
        The equilibria solved so far.
    stop : (1,)
        Compiled loops give up once it is set.
    """

    def __init__(self, new_kernel: Callable[[], K], workers: int, monitor: Monitor) -> None:
        self._new_kernel, self._monitor, self.workers = new_kernel, monitor.silent(), workers
        self._pool = ThreadPoolExecutor(workers, thread_name_prefix="tollkit")
        self._local, self.stop, self.solves = threading.local(), np.zeros(1, dtype=bool), 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.stop[0] = True
        self._pool.shutdown(wait=exception[0] is not KeyboardInterrupt, cancel_futures=True)

    @contextmanager
    def beyond_limits(self) -> Iterator[None]:
        """Lift the time limit for a step without which earlier work would be lost."""
        usual, self._monitor = self._monitor, self._monitor.unlimited()
        try:
            yield
        finally:
            self._monitor = usual

    @property
    def kernel(self) -> K:
        """This thread's own."""
        if not hasattr(self._local, "kernel"):
            self._local.kernel = self._new_kernel()
        kernel: K = self._local.kernel
        return kernel

    def map(self, function: Callable[[T], R], tasks: Sequence[T]) -> list[R]:
        """The results in order. Raises `Stopped` as the monitor says."""
        futures = [self._pool.submit(function, task) for task in tasks]
        while wait(futures, _POLL_SECONDS).not_done and not self._monitor.stop_reason:
            pass
        if self._monitor.stop_reason:
            self.stop[0] = True
            raise Stopped(self._monitor.stop_reason)
        return [future.result() for future in futures]
