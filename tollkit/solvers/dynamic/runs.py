"""Dynamic assignment as a run, and its methods."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

import numpy as np

from tollkit.core.arrays import Floats, table_of
from tollkit.core.errors import InputError, number, whole
from tollkit.instances.dynamic import DynamicInstance
from tollkit.models.dynamic import (
    DynamicAssignment,
    TimedToll,
    toll_tables,
)
from tollkit.models.results.result import Columns, Result
from tollkit.solvers.dynamic import projection
from tollkit.solvers.dynamic.audit import arrays_of, as_loaded, audit_traffic, stored
from tollkit.solvers.dynamic.equilibrium import (
    DynamicSolver,
    Scheme,
    automatic,
    by_newton,
    first_order,
)
from tollkit.solvers.dynamic.period import (
    interval_changes,
    late_windows,
    period_notes,
)
from tollkit.solvers.dynamic.resolution import loading_error, loading_notes
from tollkit.solvers.monitor import off_the_clock
from tollkit.solvers.run import Answer, Audit, Run

ASSIGNMENT_GAP, PRICING_GAP = 1e-6, 1e-4
_ITERATIONS = 20_000


class DynamicAssigning(Run[DynamicAssignment]):
    """A solve of a `DynamicAssignment`. Its objective is the total cost of time and schedule."""

    @property
    def default_gap(self) -> float:
        return PRICING_GAP if self.problem.system_optimum else ASSIGNMENT_GAP

    @staticmethod
    def audit(problem: DynamicAssignment, solution: Columns) -> Audit:
        tolls = problem.tolls
        if problem.system_optimum:
            tolls = first_best_windows(problem.instance, solution["entry_toll"])
        return audit_traffic(problem.instance, solution, tolls)[0]


def equilibrate(
    run: DynamicAssigning,
    *,
    start: Result | None = None,
    iterations: int = _ITERATIONS,
    halve: bool = False,
) -> Answer:
    """Implicit steps, Newton's method and extragradient, by size. `start` is an earlier result.

    With `halve`, it is solved again on intervals of half the length, and the changes are reported.
    """
    return _assign(run, automatic, start, iterations, halve)


def newton(
    run: DynamicAssigning,
    *,
    start: Result | None = None,
    iterations: int = _ITERATIONS,
    halve: bool = False,
) -> Answer:
    """The smoothing Newton method alone."""
    return _assign(run, by_newton, start, iterations, halve)


def _first_order(steps: Callable[..., projection.Steps]) -> Callable[..., Answer]:
    def method(
        run: DynamicAssigning,
        *,
        step: float | None = None,
        start: Result | None = None,
        iterations: int = _ITERATIONS,
        halve: bool = False,
    ) -> Answer:
        options = {} if step is None else {"step": number("step", step, above=True)}
        return _assign(run, first_order(steps, **options), start, iterations, halve)

    return method


swapping, projected = _first_order(projection.swapping), _first_order(projection.projection)
projected_msa = _first_order(projection.projection_msa)
extragradient = _first_order(projection.extragradient)


def _assign(
    run: DynamicAssigning,
    scheme: Scheme,
    start: Result | None,
    iterations: int,
    halve: bool = False,
    tolls: Iterable[TimedToll] | None = None,
) -> Answer:
    instance, warm = run.problem.instance, None
    if tolls is None and run.problem.system_optimum:
        raise InputError("a dynamic system optimum is found by the method lp")
    if halve not in (True, False):
        raise InputError(f"halve is true or false, not {halve!r}")
    if start is not None:
        warm = stored(instance, getattr(start, "solution", {}))[:2]
        instance = as_loaded(instance, start.solution)
    run.monitor.report("dynamic equilibrium")
    tables = toll_tables(instance, run.problem.tolls if tolls is None else tolls)
    how = run.gap, run.monitor, scheme, whole("iterations", iterations, least=1)
    solver, details = DynamicSolver(instance, run.threads), dict[str, object]()
    found = solver.solve(tables, *how, warm)
    history = {"history": table_of(("iteration", "seconds", "relative_gap"), found.history)}
    status = "converged" if found.gap <= run.gap else run.monitor.stop_reason or "limit"
    traffic = solver.traffic(found, tables)
    run.notes.update(late_windows(traffic, (toll.start for toll in run.problem.tolls)))
    if status == "converged":
        details["loading_error"] = error = loading_error(traffic, found.paths, solver.threads)
        run.notes.update([*period_notes(instance, found.flow, found.gap), *loading_notes(error)])
    if halve:
        run.monitor.report("the same on half intervals")
        grid = {"intervals": 2 * instance.intervals, "queue_steps": found.instance._steps}
        finer = DynamicSolver(instance.replace(**grid), run.threads)
        halved = toll_tables(finer.instance, run.problem.tolls)
        known = None if finer.complete else (found.paths, np.repeat(found.flow, 2, axis=1) / 2)
        again = finer.solve(halved, *how, known)
        changes = interval_changes(traffic, finer.traffic(again, halved))
        details["halved_interval"] = {"relative_gap": again.gap, **changes}
        name = max(changes, key=lambda own: abs(changes[own]))
        short = f", at a gap of only {again.gap:.1e}" * (again.gap > run.gap)
        run.notes.add(f"halving the interval changes {name} most, by {changes[name]:+.1%}{short}")
    return Answer(status, solution=arrays_of(found), evaluations=1, details=details, tables=history)


def optimise(
    run: DynamicAssigning, *, solver_options: Mapping[str, object] | None = None
) -> Answer:
    """The time-expanded linear program, then the equilibrium under its duals as tolls."""
    if not run.problem.system_optimum:
        raise InputError("the method lp is for the system optimum (--system-optimum)")
    with off_the_clock():
        from tollkit.solvers.dynamic.optimum import solve_optimum

    run.monitor.report("time-expanded linear program")
    outcome, entry = solve_optimum(run.problem.instance, run.monitor, run.solver, solver_options)
    if entry is None:
        message = f"the solver ended with: {outcome.message}"
        return Answer(outcome.status, details={"message": message})
    tolls = first_best_windows(run.problem.instance, entry)
    answer = _assign(run, automatic, None, _ITERATIONS, tolls=tolls)
    solution = {**answer.solution, "entry_toll": entry}
    return replace(answer, solution=solution, bound=outcome.objective)


def first_best_windows(instance: DynamicInstance, entry: Floats) -> tuple[TimedToll, ...]:
    """A table of entry tolls by time and link, as one toll for each interval."""
    ids = instance.network.link_ids.tolist()
    hour = instance.start + instance.step * np.arange(-1, len(entry))
    charged = zip(*np.nonzero(entry.T), strict=True)
    return tuple(TimedToll(ids[a], hour[k], hour[k + 1], entry[k, a]) for a, k in charged)
