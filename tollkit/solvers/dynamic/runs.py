"""Dynamic assignment and pricing as runs: their methods, their lower level and their audits."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from tollkit.core.arrays import Column, Floats, table_of
from tollkit.core.errors import InputError, number, whole
from tollkit.instances.dynamic import DynamicInstance, Route
from tollkit.models.dynamic import (
    DYNAMIC_OBJECTIVES,
    DynamicAssignment,
    DynamicTollProblem,
    TimedToll,
    Traffic,
    toll_tables,
    total,
)
from tollkit.models.objectives.objective import Objective
from tollkit.models.results.records import if_known
from tollkit.models.results.result import Certificate, Columns, Result
from tollkit.solvers.design import DesignRun, LowerLevel, Recipe, limit_faults
from tollkit.solvers.dynamic import projection
from tollkit.solvers.dynamic.certificate import Inspection, inspect
from tollkit.solvers.dynamic.equilibrium import (
    DynamicSolver,
    Equilibrium,
    Scheme,
    automatic,
    by_newton,
    first_order,
)
from tollkit.solvers.gains import gain_tables
from tollkit.solvers.monitor import Monitor, off_the_clock
from tollkit.solvers.run import Answer, Audit, Run

ASSIGNMENT_GAP, PRICING_GAP = 1e-6, 1e-4
_ITERATIONS = 20_000
# An equilibrium of a search that needs more iterations than this is recorded as failed.
_SEARCH_ITERATIONS = 5000
_MEASURES = {"total_travel_time": "travel_time"} | {
    name: name for name in DYNAMIC_OBJECTIVES if name != "travel_time"
}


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
    run: DynamicAssigning, *, start: Result | None = None, iterations: int = _ITERATIONS
) -> Answer:
    """Newton's method where it fits, or else extragradient. `start` is an earlier result."""
    return _assign(run, automatic, start, iterations)


def newton(
    run: DynamicAssigning, *, start: Result | None = None, iterations: int = _ITERATIONS
) -> Answer:
    """The smoothing Newton method alone."""
    return _assign(run, by_newton, start, iterations)


def _first_order(steps: Callable[..., projection.Steps]) -> Callable[..., Answer]:
    def method(
        run: DynamicAssigning,
        *,
        step: float | None = None,
        start: Result | None = None,
        iterations: int = _ITERATIONS,
    ) -> Answer:
        options = {} if step is None else {"step": number("step", step, above=True)}
        return _assign(run, first_order(steps, **options), start, iterations)

    return method


swapping, projected = _first_order(projection.swapping), _first_order(projection.projection)
projected_msa = _first_order(projection.projection_msa)
extragradient = _first_order(projection.extragradient)


def _assign(
    run: DynamicAssigning,
    scheme: Scheme,
    start: Result | None,
    iterations: int,
    tolls: Iterable[TimedToll] | None = None,
) -> Answer:
    instance, warm = run.problem.instance, None
    if tolls is None and run.problem.system_optimum:
        raise InputError("a dynamic system optimum is found by the method lp")
    if start is not None:
        warm = _stored(instance, getattr(start, "solution", {}))
    run.monitor.report("dynamic equilibrium")
    tables = toll_tables(instance, run.problem.tolls if tolls is None else tolls)
    most = whole("iterations", iterations, least=1)
    found = DynamicSolver(instance).solve(tables, run.gap, run.monitor, scheme, most, warm)
    history = table_of(("iteration", "seconds", "relative_gap"), found.history)
    status = "converged" if found.gap <= run.gap else run.monitor.stop_reason or "limit"
    return Answer(status, solution=_arrays(found), evaluations=1, tables={"history": history})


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
    answer = _assign(run, automatic, None, _ITERATIONS, tolls)
    solution = {**answer.solution, "entry_toll": entry}
    return replace(answer, solution=solution, bound=outcome.objective)


def first_best_windows(instance: DynamicInstance, entry: Floats) -> tuple[TimedToll, ...]:
    """A table of entry tolls by time and link, as one toll for each interval."""
    ids = instance.network.link_ids.tolist()
    hour = instance.start + instance.step * np.arange(-1, len(entry))
    charged = zip(*np.nonzero(entry.T), strict=True)
    return tuple(TimedToll(ids[a], hour[k], hour[k + 1], entry[k, a]) for a, k in charged)


class DynamicLevel(LowerLevel):
    """Each equilibrium takes the same path from nothing, so non-unique ones are chosen alike."""

    def __init__(self, recipe: Recipe) -> None:
        super().__init__(recipe)
        self._solver = DynamicSolver(self.problem.instance)

    def states(
        self, designs: Sequence[Floats], monitor: Monitor
    ) -> Iterator[tuple[Traffic, float]]:
        for design in designs:
            if monitor.stop_reason:
                return
            tables = toll_tables(self.problem.instance, self.problem.tolls(design))
            found = self._solver.solve(
                tables, self.recipe.gap, monitor.silent(), iterations=_SEARCH_ITERATIONS
            )
            yield self._solver.traffic(found, tables), found.gap

    def value(self, objective: Objective, state: Traffic) -> float:
        return total(objective, state)


class DynamicPricing(DesignRun[DynamicTollProblem]):
    """A solve of a `DynamicTollProblem`."""

    lower_level = DynamicLevel

    @property
    def default_gap(self) -> float:
        return PRICING_GAP

    def promising(self) -> list[Floats]:
        space = self.search_space()
        return [space.nearest(end) for end in (0 * space.lower, space.upper)]

    def solution_at(self, design: Floats) -> Columns:
        tolled = _arrays(self._solve(self.problem.tolls(design)))
        return tolled | _arrays(self._solve(()), "untolled_")

    def measure(
        self, design: Floats, objectives: Sequence[Objective]
    ) -> tuple[Floats, Certificate]:
        instance, tolls = self.problem.instance, self.problem.tolls(design)
        found = inspect(instance, *self._solve(tolls)[:2], toll_tables(instance, tolls))
        values = np.array([total(objective, found.traffic) for objective in objectives])
        return values, found.certificate

    def agreement(self) -> float:
        return max(100 * self.gap, 1e-4)

    @staticmethod
    def audit(problem: DynamicTollProblem, solution: Columns) -> Audit:
        instance, design = problem.instance, solution["design"]
        audit, found = audit_traffic(instance, solution, problem.tolls(design))
        untolled = _stored(instance, solution, "untolled_")
        before = inspect(instance, *untolled, toll_tables(instance, ()))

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
            "untolled_queues": _queue_table(before),
            **_gains(audit, before),
        }
        other = {"untolled_equilibrium": before.certificate.worst}
        certificate = replace(audit.certificate, other=other)
        faults = limit_faults(problem, design, value_of, lambda o: value_of(o, before.traffic))
        maximize = problem.objective.maximize
        return Audit(value, certificate, measures, tables, None, maximize, faults)

    def _solve(self, tolls: Iterable[TimedToll]) -> Equilibrium:
        tables = toll_tables(self.problem.instance, tolls)
        return self._solver.solve(tables, self.gap, self.monitor.unlimited())

    @cached_property
    def _solver(self) -> DynamicSolver:
        return DynamicSolver(self.problem.instance)


def _gains(audit: Audit, before: Inspection) -> dict[str, Columns]:
    costs, trips = audit.tables["od_costs"], before.traffic.instance.pairs.trips
    pairs = {"class": np.full(len(trips), "all"), **costs, "untolled_cost": before.least}
    gain = trips * (before.least - costs["cost"])
    return gain_tables(pairs, trips, gain, audit.measures["revenue"])


def audit_traffic(
    instance: DynamicInstance, solution: Columns, tolls: Sequence[TimedToll]
) -> tuple[Audit, Inspection]:
    paths, flow = _stored(instance, solution)
    found = inspect(instance, paths, flow, toll_tables(instance, tolls))
    traffic, network, pairs = found.traffic, instance.network, instance.pairs
    ids = network.node_ids
    measures = {name: total(DYNAMIC_OBJECTIVES[key], traffic) for name, key in _MEASURES.items()}
    arrived = traffic.arrived[instance.intervals].sum()
    measures["not_arrived"] = max(float(flow.sum() - arrived), 0.0)
    entries, carried = np.diff(found.entered, axis=0), found.entered[-1]
    queued = (entries * (traffic.queue[1:] + traffic.queue[:-1]) / 2).sum(axis=0)
    waited = queued / np.maximum(carried * network.capacity, 1e-300)
    ends = {"origin": ids[pairs.origin], "destination": ids[pairs.destination]}
    path, interval = np.indices(flow.shape).reshape(2, -1)
    tables: dict[str, Columns] = {
        "links": {
            "id": network.link_ids,
            "from": ids[network.tail],
            "to": ids[network.head],
            "flow": carried,
            "time": network.free_flow_time + waited,
            "toll": traffic.toll.max(axis=0),
            "queue": traffic.queue.sum(axis=0),
        },
        "od_costs": {**ends, "cost": found.least},
        "paths": {
            "path": np.arange(1, len(paths) + 1),
            **{name: nodes[traffic.pair] for name, nodes in ends.items()},
            "links": np.array([" ".join(map(str, network.link_ids[list(p)])) for p in paths]),
            "flow": flow.sum(axis=1),
        },
        "departures": {
            "path": path + 1,
            "hour": instance.start + instance.step * (interval + 1),
            "flow": flow.ravel(),
            "cost": found.cost.ravel(),
        },
        "queues": _queue_table(found),
    }
    if tolls:
        tables["tolls"] = table_of(("id", *TimedToll._fields[1:]), tolls)
    return Audit(measures["total_cost"], found.certificate, measures, tables), found


def _queue_table(found: Inspection) -> Columns:
    """Each used link's entries in every interval, and the queue at its end."""
    instance, queue = found.traffic.instance, found.traffic.queue
    link, time = np.nonzero((found.entered[-1] > 0)[:, None] & (np.arange(len(queue)) > 0))
    entries = found.entered[time, link] - found.entered[time - 1, link]
    return {
        "id": instance.network.link_ids[link],
        "hour": instance.start + instance.step * time,
        "entries": entries,
        "queue": queue[time, link],
    }


def _arrays(found: Equilibrium, prefix: str = "") -> dict[str, Column]:
    links, sizes = np.concatenate(found.paths), np.array([len(p) for p in found.paths])
    parts = {"departures": found.flow, "path_links": links, "path_sizes": sizes}
    return {prefix + name: array for name, array in parts.items()}


def _stored(
    instance: DynamicInstance, solution: Columns, prefix: str = ""
) -> tuple[list[Route], Floats]:
    """The paths and flows of a solution, once they are known to fit `instance`."""
    if prefix + "departures" not in solution:
        raise InputError("start must be the result of a dynamic assignment")
    links, flow = solution[prefix + "path_links"], solution[prefix + "departures"]
    cuts = np.cumsum(solution[prefix + "path_sizes"])[:-1]
    paths = [tuple(path.tolist()) for path in np.split(links, cuts)]
    fits = flow.shape == (len(paths), instance.intervals)
    fits = fits and 0 <= links.min() <= links.max() < instance.network.n_links
    fits = fits and bool(np.isfinite(flow).all()) and not any(map(instance.path_fault, paths))
    fits = fits and len(set(map(instance.pair_of, paths))) == len(instance.pairs)
    if not fits or (instance.paths is not None and set(paths) != set(instance.paths)):
        raise InputError("the solution's paths or intervals are not this instance's")
    return paths, flow
