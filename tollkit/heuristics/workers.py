"""Evaluations in other processes, through any `concurrent.futures.Executor`.

A task names its lower level by a token. Only a worker that lacks it is sent the recipe, so an
instance travels once to each worker, and the solver there stays warm.
"""

from __future__ import annotations

import hashlib
import math
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import ExitStack, contextmanager
from functools import partial
from multiprocessing import resource_tracker
from typing import Any

import cloudpickle

from tollkit.core.arrays import Floats
from tollkit.core.errors import RunError
from tollkit.core.stopping import Stopped, stopped_by
from tollkit.models.pareto import DesignProblem
from tollkit.solvers.design import Evaluation, LowerLevel, Recipe
from tollkit.solvers.monitor import Monitor, off_the_clock
from tollkit.solvers.routing.guided import GuidedLevel

# Seconds between looks at the monitor while waiting, and between a worker's looks for its parent.
_POLL, _ORPHAN_POLL = 0.05, 0.5
# Tasks for each worker, in one generation and in hand at once: enough that uneven ones even out.
_TASKS_EACH = 2
_LEVELS_KEPT = 2

AnyLevel = LowerLevel[DesignProblem, object]


class _Local(threading.local):
    """The lower levels that this thread of a worker has built, by token."""

    def __init__(self) -> None:
        self.levels: dict[str, AnyLevel] = {}


_local = _Local()

_Task = Future[list[Evaluation] | None]


def run_level(
    level: AnyLevel, designs: Sequence[Floats], allowance: int, monitor: Monitor
) -> list[Evaluation]:
    """Evaluate `designs`, with local search if there is an `allowance`, until told to stop."""
    if not allowance:
        return list(level.evaluate(designs, monitor))
    found, improve = [], level.improve
    if isinstance(level, GuidedLevel):
        from tollkit.heuristics import booths

        improve = partial(booths.improve, level)
    for design in designs:
        if monitor.stop_reason or (better := improve(design, allowance, monitor)) is None:
            break
        found.append(better)
    return found


class Workers:
    """Spreads evaluations over `count` processes of its own, or over a given `executor`."""

    def __init__(
        self, recipe: Recipe[DesignProblem], count: int, executor: Executor | None = None
    ) -> None:
        self._payload = cloudpickle.dumps(recipe)
        self._token = hashlib.sha256(self._payload).hexdigest()
        self._count, self._owned = count, executor is None
        self._executor: Any = executor or process_pool(count)
        try:
            with off_the_clock(), _deaths():
                # A pool starts its processes with its first task.
                with ctrl_c_held():
                    # A model is slow to build, so that is left to the first task on the clock.
                    payload = self._payload if recipe.solver == "native" else None
                    tasks = [self._submit([], 0, None, payload) for _ in range(count)]
                for task in tasks:
                    task.result()
        except BaseException:
            self.close()
            raise

    def run(self, designs: Sequence[Floats], allowance: int, monitor: Monitor) -> list[Evaluation]:
        """As `run_level`: the evaluations of the designs, in order, as far as there was time."""
        size = 1 if allowance else -(-len(designs) // (_TASKS_EACH * self._count))
        chunks = [designs[first : first + size] for first in range(0, len(designs), size)]
        with _deaths():
            parts = self._share(chunks, allowance, monitor)
        found: list[Evaluation] = []
        for chunk, part in zip(chunks, parts, strict=True):
            found += part
            if len(part) < len(chunk):
                break
        return found

    def close(self) -> None:
        if self._owned:
            with ctrl_c_held():
                self._executor.shutdown(wait=True, kill_workers=True)

    def _share(
        self, chunks: Sequence[Sequence[Floats]], allowance: int, monitor: Monitor
    ) -> list[list[Evaluation]]:
        """Each chunk's evaluations, or none if told to stop before they came.

        Tasks are handed out a few at a time, so that a stop leaves no queue to cancel. Both loky
        and Dask print a traceback when they come to settle a future that was cancelled.
        """
        parts: list[list[Evaluation]] = [[] for _ in chunks]
        waiting = deque[tuple[int, bytes | None]]((k, None) for k in range(len(chunks)))
        in_hand: dict[_Task, int] = {}
        while (waiting or in_hand) and not monitor.stop_reason:
            while waiting and len(in_hand) < _TASKS_EACH * self._count:
                k, payload = waiting.popleft()
                seconds = None if monitor.remaining == math.inf else max(monitor.remaining, 1e-9)
                in_hand[self._submit(chunks[k], allowance, seconds, payload)] = k
            for task in wait(in_hand, _POLL, FIRST_COMPLETED).done:
                k = in_hand.pop(task)
                if (part := task.result()) is None:
                    waiting.appendleft((k, self._payload))
                else:
                    parts[k] = part
        return parts

    def _submit(
        self,
        designs: Sequence[Floats],
        allowance: int,
        seconds: float | None,
        payload: bytes | None,
    ) -> _Task:
        task: _Task = self._executor.submit(
            _task, self._token, payload, designs, allowance, seconds
        )
        return task


def process_pool(count: int) -> Any:
    """Processes that need no main guard in a user's script, and that take lambdas."""
    from loky import ProcessPoolExecutor

    if os.name == "posix":
        # Starting this helper unblocks Ctrl-C, so loky must not start it along with the workers.
        resource_tracker.ensure_running()
    single = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    return ProcessPoolExecutor(count, initializer=start_worker, initargs=(os.getpid(),), env=single)


@contextmanager
def ctrl_c_held() -> Iterator[None]:
    """Put off Ctrl-C until the end of a short block that starts or ends other processes.

    A process started within is born with the signal blocked. A terminal sends it to them all, and
    one that was still importing would die with a traceback.
    """
    pressed: list[int] = []

    def deliver() -> None:
        if pressed:
            signal.raise_signal(signal.SIGINT)

    with ExitStack() as undo:
        undo.callback(deliver)
        handler = signal.getsignal(signal.SIGINT)
        if callable(handler) and threading.current_thread() is threading.main_thread():
            # The mask is not enough: any other thread may take the signal on this one's behalf.
            signal.signal(signal.SIGINT, lambda number, frame: pressed.append(number))
            undo.callback(signal.signal, signal.SIGINT, handler)
        if os.name == "posix":
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            undo.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
        yield


def start_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end when it does, even if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def has_parent() -> bool:
        if os.name == "posix":
            return os.getppid() == parent
        # Windows gives an orphan no new parent.
        import psutil

        return bool(psutil.pid_exists(parent))

    def watch() -> None:
        while has_parent():
            time.sleep(_ORPHAN_POLL)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _deaths() -> Iterator[None]:
    """Report the loss of a worker, which shows on waiting for a task or on handing one out."""
    try:
        yield
    except BrokenExecutor as error:
        raise RunError(f"a worker died, perhaps for lack of memory: {error}") from None


def _task(
    token: str,
    payload: bytes | None,
    designs: Sequence[Floats],
    allowance: int,
    seconds: float | None,
) -> list[Evaluation] | None:
    """Runs in a worker. None means that it lacks the lower level, and was not sent its recipe."""
    levels = _local.levels
    monitor = Monitor(seconds)
    if token not in levels:
        if payload is None:
            return None
        while len(levels) >= _LEVELS_KEPT:
            del levels[next(iter(levels))]
        try:
            with stopped_by(monitor):
                levels[token] = cloudpickle.loads(payload).build()
        except Stopped:
            return []
    return run_level(levels[token], designs, allowance, monitor)
