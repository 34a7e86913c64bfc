"""Fronts of designs: the run that any problem with designs gets, its audit, and the ``auto``
search.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from tollkit.core.arrays import Floats, Ints
from tollkit.heuristics import indicators
from tollkit.heuristics.enumeration import EXHAUSTED
from tollkit.heuristics.evaluator import Evaluator
from tollkit.heuristics.methods import failures, nothing_found
from tollkit.models.pareto import ParetoProblem
from tollkit.models.results.records import MissingObjectiveError
from tollkit.models.results.result import Columns
from tollkit.solvers.design import DesignRun, Recipe, run_kind
from tollkit.solvers.monitor import Monitor
from tollkit.solvers.run import Answer, Audit

_TRACE_POINTS = 40
# An objective's relative error, as a multiple of its equilibrium's gap. It is taken to be no more
# than _MOST_ERROR unless the gap itself is, and never less than rounding.
_ERROR_PER_GAP, _MOST_ERROR, _ROUNDING = 1e3, 1e-5, 1e-10


class Tracing(DesignRun[ParetoProblem]):
    """A solve of a front over designs. The `inner` run, of the base problem, does the solving.

    The result's links and certificate are those of the compromise design.
    """

    def __init__(self, problem: ParetoProblem, monitor: Monitor, **settings: Any) -> None:
        self.inner = inner_kind(problem)(problem.base, monitor, **settings)
        super().__init__(problem, monitor, **settings)
        self.notes = self.inner.notes

    @property
    def default_gap(self) -> float:
        return self.inner.gap

    def recipe(self, options: Any = None) -> Recipe:
        return replace(self.inner.recipe(options), objectives=self.problem.objectives)

    def promising(self) -> list[Floats]:
        return self.inner.promising()

    def solution_at(self, design: Floats) -> Columns:
        return self.inner.solution_at(design)

    @staticmethod
    def audit(problem: ParetoProblem, solution: Columns) -> Audit:
        audit = inner_kind(problem).audit(problem.base, solution)
        designs, space = solution["front_designs"], problem.base.space
        columns = {
            f"[{name}]": np.array(space.choices[name])[values.astype(int)]
            if name in space.choices
            else values
            for name, values in zip(space.names, designs.T, strict=True)
        }
        faults = [
            f"a design of the front breaks the problem's rules: {f}"
            for f in filter(None, map(space.fault, designs))
        ]
        dropped = ("objective_name", "untolled_objective", "system_optimum_objective", "gain_share")
        audit = replace(
            audit, measures={k: v for k, v in audit.measures.items() if k not in dropped}
        )
        return audit_front(
            problem,
            solution["front_values"],
            columns,
            replace(audit, faults=(*audit.faults, *faults[:1])),
        )

    @staticmethod
    def recheck(problem: ParetoProblem, solution: Columns, gap: float) -> Iterator[str]:
        """Solve every design of the front again, certify it independently, and compare its
        objectives.
        """
        run = inner_kind(problem)(problem.base, Monitor(), gap=gap)
        values, tolerance = solution["front_values"], run.agreement()
        scale = np.abs(values).max(axis=0)
        with suppress(MissingObjectiveError):
            for row, design in enumerate(solution["front_designs"]):
                found, certificate = run.measure(design, problem.objectives)
                yield from (
                    f"at point {row} of the front, {fault}" for fault in certificate.faults(gap)
                )
                if not (np.abs(found - values[row]) <= tolerance * scale).all():
                    yield (
                        f"point {row} of the front has the objectives {found.tolist()}, not "
                        f"{values[row].tolist()}"
                    )


def inner_kind(problem: ParetoProblem) -> type[DesignRun[Any]]:
    return run_kind(problem.base)


def audit_front(problem: ParetoProblem, values: Floats, columns: Columns, audit: Audit) -> Audit:
    """Add a front's table and measures to the `audit` of its compromise point."""
    maximize, names = problem.signs < 0, problem.names
    reference = reference_of(problem, values)
    volume = indicators.hypervolume(values, reference, maximize)
    measures = {
        "hypervolume": volume,
        "reference_point": dict(zip(names, reference.tolist(), strict=True)),
        "best": dict(zip(names, indicators.minima(values, maximize).tolist(), strict=True)),
        "worst": dict(zip(names, indicators.minima(values, ~maximize).tolist(), strict=True)),
        "directions": {
            o.name: "maximize" if o.maximize else "minimize" for o in problem.objectives
        },
        "units": {o.name: o.unit for o in problem.objectives},
        "compromise": compromise_of(problem, values),
        **audit.measures,
    }
    front = {**dict(zip(names, values.T, strict=True)), **columns}
    return Audit(
        volume,
        audit.certificate,
        measures,
        {"front": front, **audit.tables},
        None,
        True,
        audit.faults,
    )


def reference_of(problem: ParetoProblem, values: Floats) -> Floats:
    return (
        indicators.reference_point(values, problem.signs < 0)
        if problem.reference is None
        else problem.reference
    )


def compromise_of(problem: ParetoProblem, values: Floats) -> int:
    return indicators.compromise(values, problem.signs < 0, normalize=problem.normalize)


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


def front_answer(evaluator: Evaluator, status: str, among: Sequence[Any] | None = None) -> Answer:
    """The front of all feasible designs evaluated, or of those `among`."""
    problem, details = evaluator.run.problem, failures(evaluator)
    proved = status == EXHAUSTED and not details["failed_evaluations"]
    tables = {name: table for name, table in evaluator.tables().items() if name != "trace"}
    feasible = [e for e in (evaluator.history if among is None else among) if not e.violation]
    if not feasible:
        return nothing_found(evaluator, status, tables)
    status = "converged" if status == EXHAUSTED else status
    scores = np.array([evaluation.scores for evaluation in feasible])
    gap = max(evaluation.gap for evaluation in feasible)
    kept = _undominated(scores, max(min(_ERROR_PER_GAP * gap, _MOST_ERROR), gap, _ROUNDING))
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
        details=details | {"front_gap": max(feasible[i].gap for i in kept)},
        tables=tables,
    )
