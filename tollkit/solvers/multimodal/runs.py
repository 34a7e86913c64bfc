"""Multimodal assignment and design as runs: their lower level, their solution and its audit."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from tollkit.core.arrays import Column, Floats, table_of
from tollkit.core.errors import InputError
from tollkit.instances.formats.archive import section
from tollkit.models.dynamic import total
from tollkit.models.flows import Flows
from tollkit.models.multimodal import (
    MULTIMODAL_OBJECTIVES,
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
from tollkit.solvers.multimodal.choice import Choice, Roads, Split, access_arrays
from tollkit.solvers.multimodal.equilibrium import Balance, MultimodalSolver, residuals
from tollkit.solvers.run import Answer, Audit, Run
from tollkit.solvers.static.assignment import history_table, link_table
from tollkit.solvers.static.certificate import inspect

GAP = 1e-6
# The arrays of a `Split` that a solution stores.
_TRIPS = ("car", "chain", "site")


class MultimodalAssigning(Run[MultimodalAssignment]):
    """A solve of a `MultimodalAssignment`. Its objective is the total travel time."""

    @property
    def default_gap(self) -> float:
        return GAP

    @staticmethod
    def audit(problem: MultimodalAssignment, solution: Columns) -> Audit:
        return audit_travel(problem.plan, solution)[0]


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
        certificate, travel, _, _ = _inspect(plan, self._solve(plan), self._solver.roads)
        return np.array([total(objective, travel) for objective in objectives]), certificate

    def agreement(self) -> float:
        return max(300 * self.gap, 1e-6)

    @staticmethod
    def audit(problem: MultimodalProblem, solution: Columns) -> Audit:
        design, instance = solution["design"], problem.instance
        if fault := problem.space.replace(rule=None).fault(design):
            raise InputError(fault)
        audit, travel = audit_travel(problem.plan(design), solution)
        untouched = Plan.of(instance, {}, 0 * travel.flow)
        roads = Roads(instance)
        before, today, choice, _ = _inspect(untouched, section(solution, "today"), roads)

        def value_of(objective: Objective, state: Travel = travel) -> float | None:
            return if_known(total, objective, state)

        value, chosen = value_of(problem.objective), problem.space.describe(design)
        measures = {"objective_name": problem.objective.name, **audit.measures, "chosen": chosen}
        if value is not None:
            measures["untolled_objective"] = value_of(problem.objective, today)
        options = np.array([str(v) for v in chosen.values()])
        table = {"name": np.array(problem.space.names), "value": design, "option": options}
        cost = Choice(problem.plan(design), roads, access_arrays(instance)).logsum(travel.flow)
        costs = {"untolled_cost": choice.logsum(today.flow), "cost": cost}
        ends = {name: audit.tables["od"][name] for name in ("origin", "destination")}
        trips, tolls = instance.road.pairs.trips, audit.tables["links"]["toll"]
        gain = instance.road.values_of_time[0] * trips * (costs["untolled_cost"] - costs["cost"])
        pairs = {"class": np.full(len(trips), "all"), **ends, **costs}
        gains = gain_tables(pairs, trips, gain, float(travel.flow @ tolls))
        tables = {**audit.tables, "design": table, **gains}
        other = {**audit.certificate.other, "untolled_equilibrium": before.worst}
        certificate = replace(audit.certificate, other=other)
        faults = limit_faults(problem, design, value_of, lambda o: value_of(o, today))
        maximize = problem.objective.maximize
        return Audit(value, certificate, measures, tables, None, maximize, faults)

    def _solve(self, plan: Plan) -> dict[str, Column]:
        return _arrays(self._solver, self._solver.solve(plan, self.gap, self.monitor.unlimited()))

    @cached_property
    def _solver(self) -> MultimodalSolver:
        solver = MultimodalSolver(self.problem.instance, threads=self.threads)
        solver.anchor(self.gap)
        return solver


def audit_travel(plan: Plan, solution: Columns) -> tuple[Audit, Travel]:
    instance, roads = plan.instance, Roads(plan.instance)
    certificate, travel, choice, split = _inspect(plan, solution, roads)
    known = instance.network.attributes.keys()
    usable = {name: o for name, o in MULTIMODAL_OBJECTIVES.items() if set(o.needs) <= known}
    measures: dict[str, Any] = {
        "total_travel_time" if name == "travel_time" else name: total(o, travel)
        for name, o in usable.items()
    }
    names = ["car", *(chain.name for chain in instance.chains)]
    trips = np.vstack([split.car, split.chain])
    shares = trips.sum(axis=1) / instance.road.pairs.trips.sum()
    measures["mode_shares"] = dict(zip(names, shares.tolist(), strict=True))
    measures["operating_cost"] = plan.operating_cost
    pairs, ids = instance.road.pairs, instance.network.node_ids
    flows = Flows._from_arrays(roads.instance, solution, "road_")
    ends = {"origin": ids[pairs.origin], "destination": ids[pairs.destination]}
    tables = {
        "links": link_table(roads.instance, flows, plan.tolls),
        "modes": {"mode": np.array(names), "trips": trips.sum(axis=1), "share": shares},
        "od": {**ends, **dict(zip(names, trips, strict=True))},
        **_transit_tables(plan, choice.line_loads(split), travel),
    }
    return Audit(measures["total_travel_time"], certificate, measures, tables), travel


def _inspect(
    plan: Plan, solution: Columns, roads: Roads
) -> tuple[Certificate, Travel, Choice, Split]:
    """The static certificate for the road, and the logits again at the costs that it finds."""
    road, trips = roads.instance, plan.instance.road.pairs.trips
    flows = Flows._from_arrays(road, solution, "road_")
    choice = Choice(plan, roads, access_arrays(plan.instance))
    costs = road.class_costs(road.network.time(flows.link), road.toll_vector(plan.tolls))
    found = inspect(road, flows, costs)
    wanted = choice.split(found.pair_costs)
    stored = {name: solution[name].reshape(getattr(wanted, name).shape) for name in _TRIPS}
    split = wanted._replace(**stored)
    unsplit = np.abs(split.car + split.chain.sum(axis=0) - trips).sum()
    strayed = max(unsplit, np.abs(flows.demand - roads.demand(split)).sum())
    certificate = replace(
        found.certificate,
        demand_residual=float(strayed / trips.sum()),
        other=residuals(split, wanted, trips.sum()),
        pair_gap=None,
    )
    return certificate, choice.travel(split, flows.link), choice, split


def _transit_tables(plan: Plan, riders: Floats, travel: Travel) -> dict[str, Columns]:
    """Each line's boardings and its loads between stops each way, and each site's cars."""
    instance, rows = plan.instance, []
    place = {stop.id: i for i, stop in enumerate(instance.stops)}
    for line, own in zip(instance.lines, riders, strict=True):
        stops = [place[stop] for stop in line.stops]
        along = own[np.ix_(stops, stops)]
        for k, (here, there) in enumerate(pairwise(map(str, line.stops)), 1):
            rows.append((str(line.id), here, there, along[:k, k:].sum()))
            rows.append((str(line.id), there, here, along[k:, :k].sum()))
    tables: dict[str, Columns] = {}
    if rows:
        names = np.array([str(line.id) for line in instance.lines])
        boardings = riders.sum(axis=(1, 2))
        tables["lines"] = {"line": names, "frequency": plan.frequency, "boardings": boardings}
        tables["line_loads"] = table_of(("line", "from", "to", "riders"), rows)
    if instance.sites:
        sites = np.array([str(site.id) for site in instance.sites])
        tables["sites"] = {"site": sites, "open": plan.site_open, "cars": travel.parked}
    return tables


def _arrays(solver: MultimodalSolver, found: Balance) -> dict[str, Column]:
    trips = {name: getattr(found.split, name) for name in _TRIPS}
    return solver.flows()._to_arrays("road_") | trips
