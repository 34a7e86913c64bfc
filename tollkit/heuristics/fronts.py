"""The front of the designs that a search has evaluated."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tollkit.core.arrays import Floats, Ints
from tollkit.heuristics import indicators
from tollkit.heuristics.answers import failures, nothing_found
from tollkit.heuristics.enumeration import EXHAUSTED
from tollkit.heuristics.evaluator import Evaluator
from tollkit.heuristics.tracing import Tracing, compromise_of, reference_of
from tollkit.solvers.design import Evaluation
from tollkit.solvers.run import Answer

_TRACE_POINTS = 40
# An objective's relative error, as a multiple of its equilibrium's gap. It is taken to be no more
# than _MOST_ERROR unless the gap itself is, and never less than rounding.
_ERROR_PER_GAP, _MOST_ERROR, _ROUNDING = 1e3, 1e-5, 1e-10


def _undominated(scores: Floats, error: float) -> Ints:
    """The rows that no other dominates, where values within a relative `error` count as equal."""
    rows = np.flatnonzero(indicators.nondominated(scores))
    scaled = scores[rows] / (error * np.maximum(np.abs(scores[rows]).max(axis=0), 1e-280))
    alive, order = np.zeros(len(rows), dtype=bool), np.argsort(scaled.sum(axis=1), kind="stable")
    # The best are admitted first, so errors cannot add up along a chain. With three objectives a
    # later one may still dominate an earlier one, which the way back removes.
    for k in order.tolist():
        alive[k] = not (scaled[alive] <= scaled[k] + 1).all(axis=1).any()
    for k in order[alive[order]][::-1].tolist():
        alive[k] = (scaled[alive] <= scaled[k] + 1).all(axis=1).sum() == 1
    return rows[alive]


def front_answer(
    evaluator: Evaluator, status: str, among: Sequence[Evaluation] | None = None
) -> Answer:
    """The front of all feasible designs evaluated, or of those `among`."""
    run, details = evaluator.run, failures(evaluator)
    assert isinstance(run, Tracing)
    problem = run.problem
    proved = status == EXHAUSTED and not details["failed_evaluations"]
    tables = {name: table for name, table in evaluator.tables().items() if name != "trace"}
    feasible = [e for e in (evaluator.history if among is None else among) if not e.violation]
    if not feasible:
        return nothing_found(evaluator, status, tables)
    status = "converged" if status == EXHAUSTED else status
    scores = np.array([evaluation.scores for evaluation in feasible])
    gap = max(evaluation.gap for evaluation in feasible)
    error = max(min(_ERROR_PER_GAP * gap, _MOST_ERROR), gap, _ROUNDING)
    kept = _undominated(scores, error)
    sharper = run.inner.sharper(np.array([feasible[i].design for i in kept]), problem.objectives)
    if sharper is not None:
        scores[kept] = sharper * problem.signs
        kept = kept[_undominated(scores[kept], error)]
    kept = kept[np.lexsort(scores[kept].T[::-1])]
    values, designs = scores[kept] * problem.signs, np.array([feasible[i].design for i in kept])
    reference = reference_of(problem, values) * problem.signs
    if among is None:
        rows = np.flatnonzero(tables["evaluated"]["violation"] == 0)
        counts = np.unique(np.linspace(1, len(rows), _TRACE_POINTS).astype(int))
        trace = {
            name: tables["evaluated"][name][rows[counts - 1]] for name in ("evaluations", "seconds")
        }
        tables["trace"] = trace | {"best": indicators.hypervolume_trace(scores, reference, counts)}
    return Answer(
        status,
        designs[compromise_of(problem, values)],
        solution={"front_values": values, "front_designs": designs},
        guarantee="global" if proved else "none",
        bound=indicators.hypervolume(scores[kept], reference) if proved else None,
        details={**details, "front_gap": max(feasible[i].gap for i in kept)},
        tables=tables,
    )
