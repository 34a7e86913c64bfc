"""Evaluations in other processes, through any `concurrent.futures.Executor`.

A task names its lower level by a token. Only a worker that lacks it is sent the recipe, so an
instance travels once to each worker, and the solver there stays warm.
"""

from __future__ import annotations

import hashlib
import os
import signal
import threading
import time
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor, Executor, Future
from typing import Any

import cloudpickle

from tollkit.instances.arrays import Floats
from tollkit.instances.errors import RunError
from tollkit.solvers.design import Evaluation, LowerLevel, Recipe
from tollkit.solvers.monitor import Monitor, off_the_clock

# Seconds between looks at the monitor while waiting, and between a worker's looks for its parent.
_POLL, _ORPHAN_POLL = 0.05, 0.5
# Tasks for each worker in one generation: enough that uneven ones even out.
_TASKS_EACH = 2
_LEVELS_KEPT = 2

_local = threading.local()


def run_level(
    level: LowerLevel, designs: Sequence[Floats], allowance: int, monitor: Monitor
) -> list[Evaluation]:
    """Evaluate `designs`, with local search if there is an `allowance`, until told to stop."""
    if not allowance:
        return list(level.evaluate(designs, monitor))
    found = []
    for design in designs:
        if monitor.stop_reason or (better := level.improve(design, allowance, monitor)) is None:
            break
        found.append(better)
    return found


class Workers:
    """Spreads evaluations over `count` processes of its own, or over a given `executor`."""

    def __init__(self, recipe: Recipe, count: int, executor: Executor | None = None) -> None:
        self._payload = cloudpickle.dumps(recipe)
        self._token = hashlib.sha256(self._payload).hexdigest()
        self._count, self._owned = count, executor is None
        self._executor: Any = executor or process_pool(count)
        with off_the_clock():
            for future in [self._submit([], 0, None, self._payload) for _ in range(count)]:
                future.result()

    def run(self, designs: Sequence[Floats], allowance: int, monitor: Monitor) -> list[Evaluation]:
        """As `run_level`: the evaluations of the designs, in order, as far as there was time."""
        size = 1 if allowance else -(-len(designs) // (_TASKS_EACH * self._count))
        chunks = [designs[first : first + size] for first in range(0, len(designs), size)]
        seconds = None if monitor.remaining == float("inf") else max(monitor.remaining, 1e-9)
        futures = [self._submit(chunk, allowance, seconds, None) for chunk in chunks]
        found: list[Evaluation] = []
        for chunk, future in zip(chunks, futures, strict=True):
            part = _wait(future, monitor)
            if part is None:
                part = _wait(self._submit(chunk, allowance, seconds, self._payload), monitor)
            found += part or []
            if len(part or []) < len(chunk):
                break
        for future in futures:
            future.cancel()
        return found

    def close(self) -> None:
        if self._owned:
            self._executor.shutdown(wait=True, kill_workers=True)

    def _submit(
        self,
        designs: Sequence[Floats],
        allowance: int,
        seconds: float | None,
        payload: bytes | None,
    ) -> Future[Any]:
        future: Future[Any] = self._executor.submit(
            _task, self._token, payload, designs, allowance, seconds
        )
        return future


def process_pool(count: int) -> Any:
    """Processes that need no main guard in a user's script, and that take lambdas."""
    from loky import ProcessPoolExecutor

    single = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    return ProcessPoolExecutor(count, initializer=start_worker, initargs=(os.getpid(),), env=single)


def start_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end when it does, even if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_ORPHAN_POLL)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def _wait(future: Future[Any], monitor: Monitor) -> list[Evaluation] | None:
    """A task's result, or nothing at all if told to stop before it came."""
    while future.done() or not monitor.stop_reason:
        try:
            return future.result(_POLL)
        except TimeoutError:
            continue
        except BrokenExecutor as error:
            raise RunError(f"a worker died, perhaps for lack of memory: {error}") from None
    return []


def _task(
    token: str,
    payload: bytes | None,
    designs: Sequence[Floats],
    allowance: int,
    seconds: float | None,
) -> list[Evaluation] | None:
    """Runs in a worker. None means that it lacks the lower level, and was not sent its recipe."""
    levels: dict[str, LowerLevel] = vars(_local).setdefault("levels", {})
    if token not in levels:
        if payload is None:
            return None
        while len(levels) >= _LEVELS_KEPT:
            del levels[next(iter(levels))]
        levels[token] = cloudpickle.loads(payload).build()
    return run_level(levels[token], designs, allowance, Monitor(seconds))
