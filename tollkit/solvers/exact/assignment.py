"""Assignment by solving its convex program, with column generation where it is large."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from tollkit.core.arrays import Floats
from tollkit.core.stopping import Stopped, stopped_by
from tollkit.models.assignment import Assignment
from tollkit.models.flows import Flows
from tollkit.models.layout import Layout, full_layout, restricted_layout
from tollkit.models.results.result import Certificate
from tollkit.solvers.backends import Outcome, backend
from tollkit.solvers.exact import columns as generation
from tollkit.solvers.exact.handles import Handle, build
from tollkit.solvers.kernel.equilibrium import EquilibriumKernel
from tollkit.solvers.monitor import Monitor
from tollkit.solvers.run import Answer
from tollkit.solvers.static.assignment import Assigning, history_table
from tollkit.solvers.static.certificate import followed_time, inspect
from tollkit.solvers.static.logit_certificate import inspect_logit

# Up to this many columns a full model solves in about a second.
_FULL_COLUMNS = 4000
# A solver's tolerance is this share of the gap asked for, and tighter still if that falls short.
_TOLERANCES, _TIGHTEST = (1e-2, 1e-4, 1e-7), 1e-13
# No pair's own gap may exceed so many gaps for every pair that there is.
_EACH = 30
# Columns must beat the layout by this share of the gap, so that those left out add little to it.
_PRICING = 0.1
# Overflow first costs this many typical links, and a hundred times more each time that it persists.
_OVERFLOW, _MOST_OVERFLOW = 1e3, 1e9
# A solver that is stopped early may hold flows that are not conserved, and they are no answer.
_FEASIBLE = 1e-4
_START_GAP, _ROUGH_GAP = 1e-9, 1e-4


class Solved(NamedTuple):
    """The end of a solve: `flows` and `queueing` tolls are None if there is no point to show."""

    outcome: Outcome
    flows: Flows | None
    queueing: Floats | None
    gap: float = math.inf


class ModelSolver:
    """A declarative assignment model in a back end, built once and solved under any tolls.

    A solve that needs more columns builds larger models for itself alone, so that no solve
    depends on those before it.
    """

    def __init__(
        self,
        problem: Assignment,
        solver: str,
        *,
        columns: str = "auto",
        options: Mapping[str, object] | None = None,
        threads: int | None = None,
        monitor: Monitor | None = None,
    ) -> None:
        backend(solver).require()
        self.problem, self._solver, self._options, self._threads = problem, solver, options, threads
        self._full = generation.usual_layout(problem, columns) if problem._logit else None
        columns = "all" if self._full else columns
        self.start = generation.column_start(problem.instance, columns, _FULL_COLUMNS)
        layout, flows = self._first_layout(monitor or Monitor())
        limited = problem.capacities is not None and not layout.complete
        self._overflow = _OVERFLOW * layout.units[1] if limited else None
        self.handle = self._build(layout, self._overflow)
        if flows is not None:
            self.handle.start_from(flows, problem.tolls)
        self.history: list[tuple[float, float, int]] = []

    def solve(self, tolls: Floats, gap: float, monitor: Monitor) -> Solved:
        """Solve and price in turn, until pricing finds nothing."""
        handle, overflow, self.history = self.handle, self._overflow, []
        unpriced = Outcome("limit", "none", "columns remain to be priced", True)
        best, aim = None, max(gap, _ROUGH_GAP) if self.start == "scratch" else gap
        while True:
            handle.set_tolls(tolls)
            solved, layout = solve_to_gap(handle, self.problem, tolls, aim, monitor), handle.layout
            if solved.flows is None:
                return solved if best is None else best._replace(outcome=solved.outcome)
            self.history.append((monitor.elapsed, solved.gap, int(layout.columns.sum())))
            monitor.detail(f"{layout.columns.sum():,} columns, relative gap {solved.gap:.1e}")
            if self._full:
                return solved
            cost = followed_costs(self.problem, solved, tolls)
            new = generation.price(layout, cost, _PRICING * gap)
            if not new.any() and aim <= gap:
                if overflow is None or not self._overflows(solved.flows, gap):
                    return solved
                if self._proves_infeasible(solved.queueing):
                    reason = "no flow keeps the capacities"
                    return Solved(Outcome("infeasible", "global", reason, False), None, None)
                if (overflow := 100 * overflow) > _MOST_OVERFLOW * layout.units[1]:
                    return solved._replace(
                        outcome=Outcome("failed", "none", "capacities are exceeded", True)
                    )
            # Columns are dropped only while the gap falls briskly, so that generation must end.
            brisk = best is None or solved.gap < 0.7 * best.gap
            best = solved if best is None or solved.gap < best.gap else best
            if monitor.stop_reason:
                return best._replace(outcome=replace(unpriced, status=monitor.stop_reason))
            if brisk and new.any():
                kept = generation.near_cheapest_columns(layout, solved.flows, cost)
            else:
                kept = layout.columns
            aim = max(gap, min(aim, 0.01 * solved.gap)) if new.any() else gap
            columns = kept | generation.cheapest_columns(layout.instance, cost)
            try:
                with stopped_by(monitor):
                    handle = self._build(restricted_layout(layout.instance, columns), overflow)
            except Stopped as stop:
                return best._replace(outcome=replace(unpriced, status=stop.args[0]))
            handle.start_from(solved.flows, tolls)

    def anchor(self, gap: float, monitor: Monitor) -> None:
        """Solve under the problem's own tolls, and start every later solve from there."""
        solved = solve_to_gap(self.handle, self.problem, self.problem.tolls, gap, monitor)
        if monitor.stop_reason:
            raise Stopped(monitor.stop_reason)
        if solved.flows is not None:
            self.handle.anchor()

    def _build(self, layout: Layout, overflow: float | None) -> Handle:
        return build(self.problem, layout, self._solver, self._options, self._threads, overflow)

    def _first_layout(self, monitor: Monitor) -> tuple[Layout, Flows | None]:
        problem, instance = self.problem, self.problem.instance

        def cost_at(flow: Floats) -> Floats:
            return instance.class_costs(
                followed_time(instance, flow, problem.system_optimum), problem.tolls
            )

        if self.start == "all":
            return self._full or full_layout(instance), None
        if self.start == "scratch":
            return restricted_layout(instance, generation.averaged_start(instance, cost_at)), None
        kernel = EquilibriumKernel(
            instance, system_optimum=problem.system_optimum, threads=self._threads
        )
        kernel.solve(problem.tolls, gap=_START_GAP, monitor=monitor)
        flows = kernel.flows()
        used = generation.used_columns(instance, flows, cost_at(flows.link))
        return restricted_layout(instance, used), flows

    def _overflows(self, flows: Flows, gap: float) -> bool:
        assert self.problem.capacities is not None
        return bool((flows.link - self.problem.capacities).max() > gap * flows.link.max())

    def _proves_infeasible(self, prices: Any) -> bool:
        """Farkas: at these prices, the trips must buy more capacity than there is."""
        instance, capacities = self.problem.instance, self.problem.capacities
        assert capacities is not None
        by_class = np.tile(prices, (len(instance.classes), 1))
        least = instance.graph.pair_costs(instance.pairs, by_class)
        needed = least @ (instance.pairs.trips * ~instance.pairs.elastic)
        return bool(needed > (1 + 1e-9) * (prices[prices > 0] @ capacities[prices > 0]))


def followed_costs(problem: Assignment, solved: Solved, tolls: Floats) -> Floats:
    """The link costs that travellers follow, with any queueing tolls."""
    assert solved.flows is not None
    time = followed_time(problem.instance, solved.flows.link, problem.system_optimum)
    return problem.instance.class_costs(
        time if solved.queueing is None else time + solved.queueing, tolls
    )


def solve_to_gap(
    handle: Handle,
    problem: Assignment,
    tolls: Floats,
    gap: float,
    monitor: Monitor,
    *,
    changed: bool = False,
) -> Solved:
    """Solve one model, more tightly if at first its flows miss `gap` on its own routes.

    Only capacities, or a user who may have `changed` it, can leave it with no feasible flows.
    """
    best = None
    # A logit gap is in the flows, whose error is about the root of the objective's.
    aim = gap**2 if problem._logit else gap
    for tolerance in dict.fromkeys(max(share * aim, _TIGHTEST) for share in _TOLERANCES):
        outcome = handle.solve(monitor, tolerance)
        if outcome.status == "infeasible" and problem.capacities is None and not changed:
            message = "the solver finds no feasible flows, though there are some; try another"
            outcome = Outcome("failed", "none", message, False)
        if not outcome.solved or outcome.status in ("infeasible", "failed"):
            return best or Solved(outcome, None, None)
        flows = handle.flows()
        solved = Solved(
            outcome, flows, None if problem.capacities is None else handle.queueing_tolls()
        )
        cost = followed_costs(problem, solved, tolls)
        check = partial(inspect_logit, problem._logit) if problem._logit else inspect
        certificate, cheapest, _ = check(problem.instance, flows, cost)
        if certificate.flow_conservation > _FEASIBLE:
            return best or Solved(_unconserved(outcome, monitor), None, None)
        solved = solved._replace(gap=_gap_met(certificate, len(cheapest)))
        if problem._logit:
            # No route is lacking, and on all of them some travel.
            cheapest = handle.layout.pair_costs(cost)
        elif solved.gap > gap and (nobody := _nobody_travels(problem, tolls, flows)):
            return solved._replace(flows=nobody, gap=0.0)
        if changed and best is not None and solved.gap > max(gap, 0.5 * best.gap):
            # What is left of the gap is the work of the user's constraints.
            break
        best = solved if best is None or solved.gap < best.gap else best
        lacking = flows.demand @ (handle.layout.pair_costs(cost) - cheapest)
        allowed = 0.5 * gap * (flows.demand @ np.abs(cheapest))
        if solved.gap <= gap or lacking > allowed or monitor.stop_reason:
            break
    assert best is not None
    return best


def _gap_met(certificate: Certificate, pairs: int) -> float:
    """The gap of the flows, or one that their worst pair would meet if that is larger.

    A solver's tolerances hide a small pair, so it is held as the kernel holds it.
    """
    pair = certificate.pair_gap or 0.0
    return max(certificate.worst, pair**2, pair / (_EACH * pairs))


def _nobody_travels(problem: Assignment, tolls: Floats, flows: Flows) -> Flows | None:
    """No flow at all, if that is the answer. An interior point only tends to it."""
    instance, pairs = problem.instance, problem.instance.pairs
    if (flows.demand > _FEASIBLE * pairs.trips).any() or problem.capacities is not None:
        return None
    cost = instance.class_costs(instance.network.time(0 * flows.link), tolls)
    if (pairs.demand(instance.graph.pair_costs(pairs, cost)) > 1e-14 * pairs.trips).any():
        return None
    return Flows(csr_array(flows.by_commodity.shape), 0 * flows.demand)


def _unconserved(outcome: Outcome, monitor: Monitor) -> Outcome:
    status = monitor.stop_reason or ("failed" if outcome.status == "converged" else outcome.status)
    return Outcome(status, "none", f"{outcome.message}, at flows that are not conserved", False)


def assign_by_model(
    run: Assigning, *, columns: str = "auto", solver_options: Mapping[str, object] | None = None
) -> Answer:
    """The convex program, in CVXPY for Clarabel and in Pyomo for the other back ends."""
    problem, monitor = run.problem, run.monitor
    monitor.report("building the model")
    solver = ModelSolver(
        problem,
        run.solver,
        columns=columns,
        options=solver_options,
        threads=run.threads,
        monitor=monitor,
    )
    monitor.report(f"solving with {run.solver}")
    solved = solver.solve(problem.tolls, run.gap, monitor)
    history = history_table(("seconds", "relative_gap", "columns"), solver.history)
    details = {"columns": solver.start, "notes": sorted(solver.handle.notes)}
    return as_answer(solved, run.gap, details, {"history": history})


def as_answer(
    solved: Solved, gap: float, details: dict[str, Any], tables: Mapping[str, Any]
) -> Answer:
    """A convex program is solved when its certificate says so, whatever the solver's own test."""
    outcome, details = solved.outcome, {**details, "solver_status": solved.outcome.message}
    if solved.flows is None:
        details["message"] = f"the solver ended with: {outcome.message}"
        return Answer(outcome.status, evaluations=1, details=details)
    solution = solved.flows._to_arrays()
    if solved.queueing is not None:
        solution["queueing_toll"] = solved.queueing
    done = solved.gap <= gap
    status = "converged" if done else outcome.status.replace("converged", "limit")
    if status == "limit":
        details["message"] = f"the solver got no nearer than a gap of {solved.gap:.1e}"
    return Answer(
        status,
        solution=solution,
        guarantee="global" if done else "none",
        evaluations=1,
        details=details,
        tables=tables,
    )
