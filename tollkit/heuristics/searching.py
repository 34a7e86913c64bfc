"""Runs a search as a method: the options and the answer that all searches share."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from concurrent.futures import Executor

import numpy as np

from tollkit.core.stopping import Stopped
from tollkit.heuristics.answers import best_design
from tollkit.heuristics.evaluator import Evaluator
from tollkit.heuristics.fronts import front_answer
from tollkit.heuristics.tracing import Tracing
from tollkit.models.pareto import DesignProblem
from tollkit.solvers.design import DesignRun
from tollkit.solvers.run import Answer


def run_search(
    search: Callable[..., str | None],
    run: DesignRun[DesignProblem] | Tracing,
    *,
    evaluations: int | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    solver_options: Mapping[str, object] | None = None,
    **options: object,
) -> Answer:
    """Give `search` an evaluator and its `options`. It returns a status."""
    monitor, share = run.monitor, (run.inner if isinstance(run, Tracing) else run).search_share
    if share < 1:
        run.monitor = monitor.share(share)
    with Evaluator(
        run,
        evaluations=evaluations,
        workers=workers,
        executor=executor,
        solver_options=solver_options,
    ) as evaluator:
        try:
            status = search(evaluator, **options) or "converged"
        except Stopped as stop:
            status = stop.args[0]
    run.monitor = monitor
    if evaluator.history or not evaluator._checks:
        evaluator._close_history()
    return (front_answer if isinstance(run, Tracing) else best_design)(evaluator, status)


def untrusted(search: Callable[..., object], evaluator: Evaluator, **options: object) -> str:
    """Run a user's `search`. Its designs are checked, and what it returns can prove nothing."""
    evaluator._checks = True
    returned = search(evaluator, **options)
    if isinstance(returned, np.ndarray) and returned.shape == (len(evaluator.space),):
        evaluator([returned])
    # It may have caught the exception that was meant to end it.
    return evaluator._stopped or (
        "limit" if isinstance(returned, str) and returned == "limit" else "converged"
    )
