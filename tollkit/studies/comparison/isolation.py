"""Gives a run a process of its own, and ends it at its limits of time and memory."""

from __future__ import annotations

import contextlib
import json
import os
import platform
import signal
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import cloudpickle
import psutil

from tollkit.heuristics.workers import ctrl_c_held
from tollkit.studies.comparison.study import Order

_POLL = 0.03
# Seconds allowed for importing, compiling and the first equilibrium.
_START = 900.0
_POOLS = ("OMP", "OPENBLAS", "MKL", "RAYON")


def run_isolated(
    problem: bytes, order: Order, stop: threading.Event | None = None
) -> dict[str, object]:
    """The record of a run on a pickled problem. If the process fails, it says how."""
    with tempfile.TemporaryDirectory(prefix="tollkit-") as name:
        folder = Path(name)
        (folder / "problem").write_bytes(problem)
        (folder / "order").write_bytes(cloudpickle.dumps(order))
        command = [sys.executable, "-m", f"{__package__}.trial", name, str(os.getpid())]
        pinned = os.environ | {f"{pool}_NUM_THREADS": str(order.threads) for pool in _POOLS}
        with (folder / "log").open("wb") as log:
            # A run that Ctrl-C caught in its imports could pass for one that had crashed.
            with ctrl_c_held():
                process = psutil.Popen(
                    command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=pinned
                )
            try:
                record = _watch(process, folder, order, stop or threading.Event())
            finally:
                for member in _family(process):
                    with contextlib.suppress(psutil.Error):
                        member.kill()
                process.wait()
    return record | {"threads": order.threads, "machine": platform.platform()}


def _watch(
    process: psutil.Popen, folder: Path, order: Order, stop: threading.Event
) -> dict[str, object]:
    deadline, started, peak = time.monotonic() + _START, False, 0.0
    while (code := process.poll()) is None:
        if not started and (folder / "ready").exists():
            deadline, started = time.monotonic() + order.kill_after, True
        with contextlib.suppress(psutil.Error):
            peak = max(peak, sum(member.memory_info().rss for member in _family(process)) / 1e6)
        if peak > order.megabytes:
            return {"outcome": "memory", "cause": f"killed above {order.megabytes:g} MB"}
        if time.monotonic() > deadline:
            return {"outcome": "timeout", "cause": f"killed after {order.kill_after:g} s"}
        if stop.wait(_POLL):
            return {"outcome": "interrupted"}
    if code == 0 and (folder / "record").exists():
        return dict(json.loads((folder / "record").read_text()), megabytes=peak)
    if code == -signal.SIGINT:
        return {"outcome": "interrupted"}
    last = (folder / "log").read_text(errors="replace").strip().rpartition("\n")[2][:200]
    how = signal.Signals(-code).name if code < 0 else f"exit status {code}"
    return {"outcome": "crashed", "cause": f"{how}: {last}" if last else how}


def _family(process: psutil.Popen) -> list[psutil.Process]:
    try:
        return [process, *process.children(recursive=True)]
    except psutil.Error:
        return []
