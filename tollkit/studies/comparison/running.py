"""Running the runs that a study's folder lacks, here or on a cluster, and storing each at once."""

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
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing
from pathlib import Path

import cloudpickle
import psutil

from tollkit.core.errors import InputError, whole
from tollkit.core.text import PathLike, write_files
from tollkit.heuristics.workers import ctrl_c_held
from tollkit.solvers.monitor import Progress
from tollkit.studies import cluster
from tollkit.studies.comparison.judging import Comparison, judge
from tollkit.studies.comparison.report import report_files
from tollkit.studies.comparison.study import Order, Study, Trial, read_study

FORMAT = 1
_MARK, _RUNS = "study.json", "runs"
_WORTH_RETRYING = ("timeout", "memory", "crashed", "error")

_Runs = Generator[tuple[Trial, dict[str, object]], None, None]
_POLL = 0.03
# Seconds allowed for importing, compiling and the first equilibrium.
_START = 900.0
_POOLS = ("OMP", "OPENBLAS", "MKL", "RAYON")


def compare(
    study: PathLike,
    out: PathLike,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    retry: bool = False,
    progress: Progress | None = None,
) -> Comparison:
    """Run a study, write its report, and return its tables.

    Raises `InputError` for a faulty study or folder, and `RunError` if the cluster fails.

    Parameters
    ----------
    study, out
        The study file, and its folder. Runs already stored there are kept.
    workers, scheduler
        The runs at once on this machine, one by default; or the address of a Dask cluster.
    retry, progress
        Whether to repeat stored runs that hung or crashed; and what to call with each line of news.
    """
    if scheduler is not None and workers is not None:
        raise InputError("workers does not apply with a scheduler: the cluster has its own")
    count = whole("workers", 1 if workers is None else workers, least=1)
    plan, folder = read_study(study), Path(out)
    _claim(folder)
    records = {t.key: r for t in plan.trials if (r := _stored(folder / _RUNS / f"{t.key}.json"))}
    kept = {k for k, r in records.items() if not (retry and r["outcome"] in _WORTH_RETRYING)}
    missing = list({trial.key: trial for trial in plan.trials if trial.key not in kept}.values())
    runs = _remote(plan, missing, scheduler) if scheduler else _local(plan, missing, count)
    # Whatever ends this loop must end the runs too, or they would go on behind the traceback.
    with closing(runs):
        for done, (trial, record) in enumerate(runs, 1):
            if record["outcome"] == "interrupted":
                raise KeyboardInterrupt
            records[trial.key] = {"format": FORMAT, **record}
            text = json.dumps(records[trial.key])
            write_files({folder / _RUNS / f"{trial.key}.json": text.encode()})
            if progress:
                progress(f"{done} of {len(missing)}: {trial.method} on {trial.problem}")
    comparison = judge(plan, records, new_runs=len(missing))
    write_files({folder / name: data for name, data in report_files(comparison).items()})
    return comparison


def _claim(folder: Path) -> None:
    """A study takes a folder to itself, so that it never overwrites another's files."""
    if _stored(folder / _MARK):
        return
    if folder.is_dir() and any(not path.name.startswith(".") for path in folder.iterdir()):
        raise InputError(f"{folder}: holds files that are not a study's; choose another folder")
    write_files({folder / _MARK: json.dumps({"format": FORMAT, "outcome": "study"}).encode()})


def _stored(path: Path) -> dict[str, object] | None:
    """A record, or None if it is missing or damaged."""
    try:
        record = dict(json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError):
        return None
    if "outcome" in record and record.get("format") != FORMAT:
        raise InputError(f"{path}: is not of format {FORMAT}; upgrade tollkit if it is newer")
    return record if "outcome" in record else None


def _local(study: Study, trials: Sequence[Trial], count: int) -> _Runs:
    packed = {name: cloudpickle.dumps(problem) for name, problem in study.problems.items()}
    pool, stop = ThreadPoolExecutor(count), threading.Event()
    try:
        futures = {pool.submit(run_isolated, packed[t.problem], t.order, stop): t for t in trials}
        for future in as_completed(futures):
            yield futures[future], future.result()
    finally:
        with ctrl_c_held():
            # The queue is emptied first, or a thread that is set free would start the next run.
            pool.shutdown(wait=False, cancel_futures=True)
            stop.set()
            pool.shutdown()


def _remote(study: Study, trials: Sequence[Trial], address: str) -> _Runs:
    with cluster.connect(address) as client:
        from distributed import as_completed as finished

        # As a task's result, a problem travels once to each worker, and outlives any of them.
        packed = {n: client.submit(bytes, cloudpickle.dumps(p)) for n, p in study.problems.items()}
        futures = {
            client.submit(run_isolated, packed[t.problem], t.order, pure=False): t for t in trials
        }
        for future in finished(futures, loop=client.loop):
            with cluster.failures():
                record = future.result()
            yield futures[future], record


def run_isolated(
    problem: bytes, order: Order, stop: threading.Event | None = None
) -> dict[str, object]:
    """The record of a run on a pickled problem. If the process fails, it says how."""
    # Windows holds the files of a killed process for a moment.
    with tempfile.TemporaryDirectory(prefix="tollkit-", ignore_cleanup_errors=True) as name:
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
