"""The run of a front over designs, and the audit of any front."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Unpack

import numpy as np

from tollkit.core.arrays import Floats
from tollkit.core.errors import InputError, unknown
from tollkit.heuristics import indicators
from tollkit.models.pareto import DesignProblem, ParetoProblem, base_of
from tollkit.models.results.records import MissingObjectiveError
from tollkit.models.results.result import Columns
from tollkit.solvers.backends.installed import solver_name
from tollkit.solvers.design import DesignRun, Recipe
from tollkit.solvers.monitor import Monitor
from tollkit.solvers.run import Answer, Audit, Run, Settings, checked_settings
from tollkit.solvers.runs import run_kind


class Tracing(Run[ParetoProblem]):
    """A solve of a front over designs. The `inner` run, of the base problem, does the solving.

    The result's links and certificate are those of the compromise design.
    """

    def __init__(
        self, problem: ParetoProblem, monitor: Monitor, **settings: Unpack[Settings]
    ) -> None:
        self.inner: DesignRun[DesignProblem] = inner_kind(problem)(
            problem._designs, monitor, **settings
        )
        super().__init__(problem, monitor, **settings)
        self.notes = self.inner.notes

    @property
    def default_gap(self) -> float:
        return self.inner.gap

    def recipe(self, options: Mapping[str, object] | None = None) -> Recipe[DesignProblem]:
        return replace(self.inner.recipe(options), objectives=self.problem.objectives)

    def promising(self) -> list[Floats]:
        return self.inner.promising()

    def complete(self, answer: Answer) -> Answer:
        return self.inner.complete(answer)

    @staticmethod
    def audit(problem: ParetoProblem, solution: Columns) -> Audit:
        audit = inner_kind(problem).audit(problem._designs, solution)
        designs, space = solution["front_designs"], problem._designs.space
        columns = {}
        for name, own in zip(space.names, designs.T, strict=True):
            labels = space.choices.get(name)
            columns[f"[{name}]"] = own if labels is None else np.array(labels)[own.astype(int)]
        broken = filter(None, map(space.fault, designs))
        faults = [f"a design of the front breaks the problem's rules: {f}" for f in broken]
        dropped = ("objective_name", "untolled_objective", "system_optimum_objective", "gain_share")
        audit = replace(
            audit, measures={k: v for k, v in audit.measures.items() if k not in dropped}
        )
        checked = replace(audit, faults=(*audit.faults, *faults[:1]))
        return audit_front(problem, solution["front_values"], columns, checked)

    @staticmethod
    def recheck(problem: ParetoProblem, solution: Columns, gap: float) -> Iterator[str]:
        """Re-solve and independently certify each design, and compare its objectives."""
        if not inner_kind(problem).can_solve_again(solution):
            return
        run = inner_kind(problem)(problem._designs, Monitor(), gap=gap)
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


def inner_kind(problem: ParetoProblem) -> type[DesignRun[DesignProblem]]:
    return run_kind(problem._designs)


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
    tables = {"front": front, **audit.tables}
    return Audit(volume, audit.certificate, measures, tables, None, True, audit.faults, audit.notes)


def reference_of(problem: ParetoProblem, values: Floats) -> Floats:
    if problem.reference is not None:
        return problem.reference
    return indicators.reference_point(values, problem.signs < 0)


def compromise_of(problem: ParetoProblem, values: Floats) -> int:
    return indicators.compromise(values, problem.signs < 0, normalize=problem.normalize)


def own_run(
    problem: DesignProblem | ParetoProblem,
    monitor: Monitor,
    solver: str | None,
    gap: float | None,
    threads: int | None,
) -> DesignRun[DesignProblem] | Tracing:
    """The run of an evaluator that works by itself."""
    base = base_of(problem)
    if not isinstance(base, DesignProblem):
        raise InputError(f"expected a problem with designs, not a {type(base).__name__}")
    solver = solver_name(solver or "native")
    if solver not in (usable := run_kind(base).solvers(base)):
        raise unknown("solver for this problem:", solver, usable)
    settings = checked_settings(solver, gap, threads)
    if isinstance(problem, ParetoProblem):
        return Tracing(problem, monitor, **settings)
    return run_kind(problem)(problem, monitor, **settings)
