"""Dynamic pricing as a run: its lower level, the finer solves of its leaders, and its audit."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import cast

import numpy as np

from tollkit.core.arrays import Floats
from tollkit.core.errors import InputError, number, unknown, whole
from tollkit.models.dynamic import DynamicTollProblem, Traffic, toll_tables, total
from tollkit.models.objectives.objective import Objective
from tollkit.models.results.records import if_known
from tollkit.models.results.result import Certificate, Columns
from tollkit.solvers.design import DesignRun, Evaluation, Leader, LowerLevel, Recipe, limit_faults
from tollkit.solvers.dynamic.audit import arrays_of, as_loaded, audit_traffic, queue_table, stored
from tollkit.solvers.dynamic.certificate import Inspection, inspect
from tollkit.solvers.dynamic.equilibrium import (
    DynamicSolver,
    Equilibrium,
    Scheme,
    automatic,
    by_newton,
    first_order,
)
from tollkit.solvers.dynamic.period import late_windows, period_notes
from tollkit.solvers.dynamic.projection import FIRST_ORDER
from tollkit.solvers.dynamic.resolution import loading_error, loading_notes
from tollkit.solvers.dynamic.runs import PRICING_GAP
from tollkit.solvers.gains import gain_tables
from tollkit.solvers.monitor import Monitor
from tollkit.solvers.run import Audit

# An equilibrium of a search that needs more iterations than this is recorded as failed.
_SEARCH_ITERATIONS = 5000
# The leaders that are solved again; and the most that are tried, for one that keeps the limits.
_LEADERS, _MOST_LEADERS = 5, 20
# Their gap over the search's: where all paths are listed, and where they are generated.
_FINER_LISTED, _FINER_GENERATED, _FINEST = 0.01, 0.1, 1e-6
_OPTIONS = ("method", "step", "iterations", "final_gap")


def _scheme(options: Mapping[str, object]) -> Scheme:
    name, step = options.get("method", "auto"), options.get("step")
    if name not in (names := ("auto", "newton", *FIRST_ORDER)):
        raise unknown("method of the lower level:", name, names)
    if name in FIRST_ORDER:
        given = {} if step is None else {"step": number("step", step, above=True)}
        return first_order(FIRST_ORDER[name], **given)
    if step is not None:
        raise InputError(f"a step applies only to the methods {', '.join(FIRST_ORDER)}")
    return automatic if name == "auto" else by_newton


class DynamicLevel(LowerLevel[DynamicTollProblem, Traffic]):
    """Where paths are generated, every design starts from the untolled equilibrium.

    Otherwise each is solved as `assign` solves it. Either way, non-unique ones are chosen alike.
    """

    model = 2

    def __init__(self, recipe: Recipe[DynamicTollProblem]) -> None:
        super().__init__(recipe)
        options = recipe.options or {}
        self.solver = DynamicSolver(self.problem.instance, recipe.threads)
        self._scheme = _scheme(options)
        self._iterations = whole(
            "iterations", options.get("iterations", _SEARCH_ITERATIONS), least=1
        )
        self._untolled: Equilibrium | None = None

    def states(
        self, designs: Sequence[Floats], monitor: Monitor
    ) -> Iterator[tuple[Traffic, float]]:
        for design in designs:
            if monitor.stop_reason:
                return
            found = self.equilibrium(design, monitor.silent())
            yield self.traffic(design, found), found.gap

    def value(self, objective: Objective, state: Traffic) -> float:
        return total(objective, state)

    def tables(self, design: Floats) -> Mapping[str, Floats]:
        return toll_tables(self.problem.instance, self.problem.tolls(design))

    def traffic(self, design: Floats, found: Equilibrium) -> Traffic:
        return self.solver.traffic(found, self.tables(design))

    def equilibrium(self, design: Floats, monitor: Monitor) -> Equilibrium:
        """As the search sees it."""
        solver, how = self.solver, (self.recipe.gap, monitor, self._scheme, self._iterations)
        if solver.complete:
            return solver.solve(self.tables(design), *how)
        untolled = self._untolled or solver.solve(self.tables(0 * design), *how, certified=False)
        # One that time cut short would be another start than other workers have.
        self._untolled = None if monitor.stop_reason and not self._untolled else untolled
        if not design.any():
            return untolled
        return solver.solve(self.tables(design), *how, untolled[:2], certified=False)


class DynamicPricing(DesignRun[DynamicTollProblem]):
    """A solve of a `DynamicTollProblem`."""

    lower_level = DynamicLevel
    search_share = 0.7
    _options: Mapping[str, object] | None = None

    @property
    def default_gap(self) -> float:
        return PRICING_GAP

    def check_options(self, solver_options: Mapping[str, object] | None) -> None:
        self._options = options = solver_options or {}
        if odd := options.keys() - set(_OPTIONS):
            raise unknown("option of the lower level:", min(odd), _OPTIONS)
        _scheme(options)
        if number("final_gap", options.get("final_gap", self.gap), above=True) > self.gap:
            raise InputError(f"final_gap must be at most the search's gap, {self.gap:g}")

    def promising(self) -> list[Floats]:
        space = self.search_space()
        return [space.nearest(end) for end in (0 * space.lower, space.upper)]

    def leader(self, ranked: Sequence[Evaluation]) -> Leader | None:
        """A loose equilibrium's error flatters the designs that a search likes best."""
        none, finer = 0 * ranked[0].design, list[tuple[Evaluation, Evaluation]]()
        for rough in ranked[:_MOST_LEADERS]:
            if len(finer) >= _LEADERS and any(not fine.violation for fine, _ in finer):
                break
            self.monitor.report(f"solving leader {len(finer) + 1} again")
            if (fine := self._finer(rough.design)) is not None:
                finer.append((fine, rough))
            if len(finer) == 1:
                self._finer(none)
        kept = [fine for fine, _ in finer if not fine.violation]
        if not kept:
            self._fine.clear()
            self.notes.add(
                "no leading design was confirmed at a finer gap, so the objective may be flattered "
                "by its equilibrium's error"
            )
            return None
        idle = None if self.problem.space.fault(none) else self._finer(none)
        if idle and not idle.violation:
            # It comes first, so that tolls which gain nothing do not win the tie.
            kept.insert(0, idle)
        best = min(kept, key=lambda fine: fine.rank)
        error = max(
            abs(fine.scores[0] - rough.scores[0]) for fine, rough in finer if not fine.failed
        )
        details = {"final_gap": best.gap, "search_error": error, **self._uncertainty(best)}
        others = [rough.scores[0] for rough in ranked[len(finer) :]]
        return Leader(best, details, min(others, default=math.inf) - 2 * error >= best.scores[0])

    def solution_at(self, design: Floats) -> Columns:
        tolled, untolled = (self._certified(own) for own in (design, 0 * design))
        self.notes.update(period_notes(self.problem.instance, tolled.flow, tolled.gap))
        traffic, threads = self._level.traffic(design, tolled), self._level.solver.threads
        self.notes.update(loading_notes(loading_error(traffic, tolled.paths, threads)))
        self.notes.update(late_windows(traffic, (own[0].start for own in self.problem._slots)))
        return arrays_of(tolled) | arrays_of(untolled, "untolled_")

    def measure(
        self, design: Floats, objectives: Sequence[Objective]
    ) -> tuple[Floats, Certificate]:
        solved = self._certified(design)
        found = inspect(solved.instance, *solved[:3], self._level.tables(design))
        values = np.array([total(objective, found.traffic) for objective in objectives])
        return values, found.certificate

    def sharper(self, designs: Floats, objectives: Sequence[Objective]) -> Floats | None:
        if self.gap <= PRICING_GAP:
            return None
        self.monitor.report("solving the front again")
        if not all(self._finer(design) for design in designs):
            self.notes.add(
                f"there was no time to solve the front finer than a gap of {self.gap:g}, so it may "
                "be flattered by its equilibria's errors"
            )
            return None
        states = (self._level.traffic(own, self._fine[own.tobytes()][0]) for own in designs)
        return np.array([[total(objective, state) for objective in objectives] for state in states])

    def agreement(self) -> float:
        return max(100 * self.gap, 1e-4)

    @staticmethod
    def can_solve_again(solution: Columns) -> bool:
        return "queues" in solution

    @staticmethod
    def audit(problem: DynamicTollProblem, solution: Columns) -> Audit:
        instance, design = problem.instance, solution["design"]
        audit, found = audit_traffic(instance, solution, problem.tolls(design))
        untolled = stored(instance, solution, "untolled_")
        before = inspect(
            as_loaded(instance, solution, "untolled_"), *untolled, toll_tables(instance, ())
        )

        def value_of(objective: Objective, traffic: Traffic = found.traffic) -> float | None:
            return if_known(total, objective, traffic)

        value = value_of(problem.objective)
        measures = {"objective_name": problem.objective.name, **audit.measures}
        measures["booths"] = int(np.count_nonzero(design))
        if value is not None:
            measures["untolled_objective"] = value_of(problem.objective, before.traffic)
        tables = {
            **audit.tables,
            "design": {"name": np.array(problem.space.names), "value": design},
            "untolled_queues": queue_table(before),
            **_gains(audit, found, before),
        }
        other = {**audit.certificate.other, "untolled_equilibrium": before.certificate.worst}
        certificate = replace(audit.certificate, other=other)
        today = partial(value_of, traffic=before.traffic)
        judged = problem.objective.maximize, limit_faults(problem, design, value_of, today)
        return Audit(value, certificate, measures, tables, None, *judged, audit.notes, today)

    def _finer(self, design: Floats) -> Evaluation | None:
        """`design` at the final gap, or as near as it gets. None if time ran out first."""
        if design.tobytes() not in self._fine:
            if self.monitor.stop_reason:
                return None
            step = self._solve(design, min(10 * self._final_gap, self.gap), self.monitor, None)
            found = self._solve(design, self._final_gap, self.monitor, step)
            if self.monitor.stop_reason and found.gap > self._final_gap:
                return None
            self._fine[design.tobytes()] = min(found, step, key=lambda own: own.gap), step
        found = self._fine[design.tobytes()][0]
        return self._level.score(design, self._level.traffic(design, found), found.gap)

    def _uncertainty(self, best: Evaluation) -> dict[str, float]:
        """How far the objective moved as the gap last fell tenfold."""
        step = self._fine[best.design.tobytes()][1]
        before = self._level.score(best.design, self._level.traffic(best.design, step), 0.0)
        return {"objective_uncertainty": abs(before.scores[0] - best.scores[0])}

    def _certified(self, design: Floats) -> Equilibrium:
        if (known := self._fine.get(design.tobytes())) is not None:
            return known[0]
        return self._solve(design, self.gap, self.monitor.unlimited(), None)

    def _solve(
        self, design: Floats, gap: float, monitor: Monitor, start: Equilibrium | None
    ) -> Equilibrium:
        level = self._level
        if level.solver.complete:
            return level.solver.solve(level.tables(design), gap, monitor.silent())
        start = start or self._fine.get((0 * design).tobytes(), (None,))[0]
        known = start[:2] if start else None
        return level.solver.solve(level.tables(design), gap, monitor.silent(), start=known)

    @cached_property
    def _fine(self) -> dict[bytes, tuple[Equilibrium, Equilibrium]]:
        """By design: its equilibrium at the final gap, and at ten times that."""
        return {}

    @cached_property
    def _final_gap(self) -> float:
        listed = min(_FINER_LISTED * self.gap, PRICING_GAP)
        usual = listed if self._level.solver.complete else _FINER_GENERATED * self.gap
        return cast(
            float, (self._options or {}).get("final_gap", min(max(usual, _FINEST), self.gap))
        )

    @cached_property
    def _level(self) -> DynamicLevel:
        problem = self.problem
        own = problem.objectives, problem.space, self.solver, self.gap, self.threads
        return DynamicLevel(Recipe(DynamicLevel, problem, *own))


def _gains(audit: Audit, after: Inspection, before: Inspection) -> dict[str, Columns]:
    """Travellers weigh a refund as they weigh the tolls that it gives back."""
    costs, trips = audit.tables["od_costs"], before.traffic.instance.pairs.trips
    pairs = {"class": np.full(len(trips), "all"), **costs, "untolled_cost": before.least}
    gain = trips * (before.least - costs["cost"])
    return gain_tables(pairs, trips, gain, after.felt)
