"""Running the runs that a study's folder lacks, here or on a cluster, and storing each at once."""

from __future__ import annotations

import json
import threading
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing
from pathlib import Path

import cloudpickle

from tollkit.core.errors import InputError, whole
from tollkit.core.text import PathLike, write_files
from tollkit.heuristics.workers import ctrl_c_held
from tollkit.solvers.monitor import Progress
from tollkit.studies import cluster
from tollkit.studies.comparison.isolation import run_isolated
from tollkit.studies.comparison.judging import Comparison, judge
from tollkit.studies.comparison.report import report_files
from tollkit.studies.comparison.study import Study, Trial, read_study

FORMAT = 1
_MARK, _RUNS = "study.json", "runs"
_WORTH_RETRYING = ("timeout", "memory", "crashed", "error")

_Runs = Generator[tuple[Trial, dict[str, object]], None, None]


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
