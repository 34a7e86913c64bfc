"""Multimodal assignment and design as runs: their lower level, their solution and its audit."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from tollkit.core.arrays import Column, Floats
from tollkit.core.errors import InputError
from tollkit.instances.formats.archive import section
from tollkit.models.dynamic import total
from tollkit.models.multimodal import (
    MultimodalAssignment,
    MultimodalProblem,
    Plan,
    Travel,
)
from tollkit.models.objectives.objective import Objective
from tollkit.models.results.records import if_known
from tollkit.models.results.result import Certificate, Columns
from tollkit.solvers.design import DesignRun, LowerLevel, Recipe, limit_faults
from tollkit.solvers.gains import gain_tables
from tollkit.solvers.monitor import Monitor
from tollkit.solvers.multimodal.audit import TOTALS, TRIPS, audit_travel, inspect_travel
from tollkit.solvers.multimodal.equilibrium import Balance, MultimodalSolver
from tollkit.solvers.multimodal.roads import Roads
from tollkit.solvers.run import Answer, Audit, Run
from tollkit.solvers.static.assignment import history_table

GAP = 1e-6


class MultimodalAssigning(Run[MultimodalAssignment]):
    """A solve of a `MultimodalAssignment`. Its objective is the total travel time."""

    @property
    def default_gap(self) -> float:
        return GAP

    @staticmethod
    def audit(problem: MultimodalAssignment, solution: Columns) -> Audit:
        return audit_travel(problem.plan, solution, Roads(problem.instance))[0]


def equilibrate(
    run: MultimodalAssigning, *, solver_options: Mapping[str, object] | None = None
) -> Answer:
    """The fixed point, with the road solved by the kernel or by the declarative program."""
    run.check_options(solver_options)
    run.monitor.report("multimodal equilibrium")
    solver = MultimodalSolver(run.problem.instance, run.solver, run.threads, solver_options)
    found = solver.solve(run.problem.plan, run.gap, run.monitor)
    history = history_table(("seconds", "relative_gap"), found.history)
    status = "converged" if found.residual <= run.gap else run.monitor.stop_reason or "limit"
    return Answer(
        status, solution=_arrays(solver, found), evaluations=1, tables={"history": history}
    )


class MultimodalLevel(LowerLevel):
    model = 2

    def __init__(self, recipe: Recipe) -> None:
        super().__init__(recipe)
        self._solver = MultimodalSolver(
            self.problem.instance, recipe.solver, recipe.threads, recipe.options
        )
        self._solver.anchor(recipe.gap)

    def states(self, designs: Sequence[Floats], monitor: Monitor) -> Iterator[tuple[Travel, float]]:
        for design in designs:
            if monitor.stop_reason:
                return
            found = self._solver.solve(self.problem.plan(design), self.recipe.gap, monitor.silent())
            yield found.choice.travel(found.split, found.flow), found.residual

    def value(self, objective: Objective, state: Travel) -> float:
        return total(objective, state)


class MultimodalDesigning(DesignRun[MultimodalProblem]):
    """A solve of a `MultimodalProblem`."""

    lower_level = MultimodalLevel

    @staticmethod
    def solvers(problem: MultimodalProblem) -> tuple[str, ...]:
        return ("native", "clarabel")

    @property
    def default_gap(self) -> float:
        return GAP

    def promising(self) -> list[Floats]:
        """Today's design, and the one with every measure."""
        space = self.search_space()
        return [space.snap(0 * space.lower), space.snap(space.upper)]

    def solution_at(self, design: Floats) -> Columns:
        today = Plan.of(self.problem.instance, {}, np.zeros(self.problem.instance.network.n_links))
        return self._solve(self.problem.plan(design)) | {
            f"today/{name}": array for name, array in self._solve(today).items()
        }

    def measure(
        self, design: Floats, objectives: Sequence[Objective]
    ) -> tuple[Floats, Certificate]:
        plan = self.problem.plan(design)
        certificate, travel, *_ = inspect_travel(plan, self._solve(plan), self._solver.roads)
        return np.array([total(objective, travel) for objective in objectives]), certificate

    def agreement(self) -> float:
        return max(300 * self.gap, 1e-6)

    @staticmethod
    def can_solve_again(solution: Columns) -> bool:
        return TOTALS in solution

    @staticmethod
    def audit(problem: MultimodalProblem, solution: Columns) -> Audit:
        design, instance = solution["design"], problem.instance
        if fault := problem.space.replace(rule=None).fault(design):
            raise InputError(fault)
        roads = Roads(instance)
        audit, found = audit_travel(problem.plan(design), solution, roads)
        travel, untouched = found.travel, Plan.of(instance, {}, 0 * found.travel.flow)
        before, today, *_, untolled = inspect_travel(untouched, section(solution, "today"), roads)

        def value_of(objective: Objective, state: Travel = travel) -> float | None:
            return if_known(total, objective, state)

        value, chosen = value_of(problem.objective), problem.space.describe(design)
        measures = {"objective_name": problem.objective.name, **audit.measures, "chosen": chosen}
        if value is not None:
            measures["untolled_objective"] = value_of(problem.objective, today)
        options = np.array([str(v) for v in chosen.values()])
        table = {"name": np.array(problem.space.names), "value": design, "option": options}
        costs = {"untolled_cost": untolled, "cost": found.pair_costs}
        ends = {name: audit.tables["od"][name] for name in ("origin", "destination")}
        trips, tolls = instance.road.pairs.trips, audit.tables["links"]["toll"]
        gain = instance.road.values_of_time[0] * trips * (costs["untolled_cost"] - costs["cost"])
        pairs = {"class": np.full(len(trips), "all"), **ends, **costs}
        gains = gain_tables(pairs, trips, gain, float(travel.flow @ tolls))
        tables = {**audit.tables, "design": table, **gains}
        other = {**audit.certificate.other, "untolled_equilibrium": before.worst}
        certificate = replace(audit.certificate, other=other)
        as_today = partial(value_of, state=today)
        judged = problem.objective.maximize, limit_faults(problem, design, value_of, as_today)
        return Audit(value, certificate, measures, tables, None, *judged, audit.notes, as_today)

    def _solve(self, plan: Plan) -> dict[str, Column]:
        return _arrays(self._solver, self._solver.solve(plan, self.gap, self.monitor.unlimited()))

    @cached_property
    def _solver(self) -> MultimodalSolver:
        solver = MultimodalSolver(self.problem.instance, threads=self.threads)
        solver.anchor(self.gap)
        return solver


def _arrays(solver: MultimodalSolver, found: Balance) -> dict[str, Column]:
    trips, travel = {n: getattr(found.split, n) for n in TRIPS}, found.choice.travel(*found[1:3])
    totals = {TOTALS: np.array([travel.transit_minutes, travel.fares])}
    return solver.flows()._to_arrays("road_") | trips | totals
