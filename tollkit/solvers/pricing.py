"""What every method for a static toll problem shares: its equilibria, its yardsticks, its audit."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tollkit.instances.arrays import Floats
from tollkit.instances.errors import RunError
from tollkit.instances.instance import Instance, Tolls
from tollkit.models.flows import Flows
from tollkit.models.objectives import NET_BENEFIT, TRAVEL_TIME, LinkState, Objective, find_objective
from tollkit.models.problems import TollProblem
from tollkit.models.records import MissingObjectiveError
from tollkit.models.result import Columns
from tollkit.solvers.assignment import audit_flows
from tollkit.solvers.certificate import certify, social_cost_bound
from tollkit.solvers.kernel.equilibrium import DEFAULT_GAP, EquilibriumKernel, KernelState
from tollkit.solvers.monitor import Monitor
from tollkit.solvers.run import OPTIMALITY_TOLERANCE, Answer, Audit, Run


class Stopped(Exception):  # noqa: N818
    """A budget ran out, or Ctrl-C was pressed. The argument is the status to report."""


class Optimum(NamedTuple):
    """The system optimum, as far as there was time to solve it."""

    flows: Flows
    converged: bool


class Pricing(Run[TollProblem]):
    """A solve of a `TollProblem`: one warm kernel, and the untolled and optimal flows beside it."""

    #: The kernel's state at the best design, which spares the final equilibrium a cold start.
    best_state: KernelState | None = None

    @cached_property
    def kernel(self) -> EquilibriumKernel:
        return EquilibriumKernel(self.problem.instance, threads=self.threads)

    @cached_property
    def untolled(self) -> tuple[Flows, KernelState]:
        """The equilibrium with no tolls. Every answer is measured against it, so it is always
        solved.
        """
        self.monitor.report("untolled equilibrium")
        self.kernel.solve(gap=self.gap, monitor=self.monitor.unlimited())
        return self.kernel.flows(), self.kernel.snapshot()

    @cached_property
    def optimum(self) -> Optimum:
        self.monitor.report("system optimum")
        kernel = EquilibriumKernel(_social(self.problem), system_optimum=True, threads=self.threads)
        outcome = kernel.solve(gap=self.gap, monitor=self.monitor)
        return Optimum(kernel.flows(), outcome.status == "converged")

    @cached_property
    def bound(self) -> float | None:
        """The system optimum's bound on the objective, if it is one."""
        return _bound(self.problem, self.optimum.flows.link)

    @cached_property
    def marginal_design(self) -> Floats:
        """The design nearest to marginal-cost tolls, weighing links by flow, and within bounds."""
        problem, flows = self.problem, self.optimum.flows
        weight = flows.link + 1e-9 * flows.link.mean() + np.finfo(float).tiny
        fit = problem.transposed @ (weight * marginal_tolls(problem.instance, flows))
        size = problem.transposed.power(2) @ weight
        design = np.divide(fit, size, out=np.zeros(len(fit)), where=size > 0)
        return np.asarray(np.clip(design, problem.space.lower, problem.space.upper))

    @cached_property
    def toll_scale(self) -> Floats:
        """For each variable, the value that charges as much as a typical link costs."""
        instance, flow = self.problem.instance, self.untolled[0].link
        cost = instance.network.time(flow) + np.abs(instance.fixed_cost)
        typical = (flow @ cost**2) / (flow @ cost) if flow @ cost > 0 else 1.0
        members = np.diff(self.problem.transposed.indptr)
        weight = self.problem.transposed.sum(axis=1) / members
        return np.asarray(
            typical * instance.values_of_time.mean() / np.where(weight > 0, weight, 1.0)
        )

    @contextmanager
    def beyond_limits(self) -> Iterator[None]:
        """Lift the time limit for a step without which the work so far would be lost."""
        yield from self._under(self.monitor.unlimited())

    @contextmanager
    def within(self, share: float) -> Iterator[None]:
        """Give a step only a `share` of the time that is left."""
        yield from self._under(self.monitor.share(share))

    def _under(self, monitor: Monitor) -> Iterator[None]:
        usual, self.monitor = self.monitor, monitor
        try:
            yield
        finally:
            self.monitor = usual

    def reaches_bound(self, value: float) -> bool:
        """Whether `value`, signed so that less is better, leaves nothing worth searching for."""
        if self.bound is None:
            return False
        least = self.problem.objective.sign * self.bound
        return value - least <= 0.1 * OPTIMALITY_TOLERANCE * abs(least)

    def value_and_gradient(self, design: Floats) -> tuple[float, Floats]:
        """The objective at the equilibrium under `design`, and its gradient, both to be minimised.

        An equilibrium that does not converge gives infinity. Raises `Stopped` when time is up.
        """
        problem, kernel, objective = self.problem, self.kernel, self.problem.objective
        tolls = problem.tolls(design)
        outcome = kernel.solve(tolls, gap=self.gap, monitor=self.monitor.silent())
        if outcome.status != "converged" and self.monitor.stop_reason:
            raise Stopped(self.monitor.stop_reason)
        self.evaluations += 1
        if outcome.status != "converged":
            return math.inf, np.zeros(len(design))
        value, gradient = _differentiate(kernel, objective, tolls)
        return objective.sign * value, objective.sign * (problem.transposed @ gradient)

    def complete(self, answer: Answer) -> Answer:
        """Solve the true equilibrium under the answer's design, whatever time is left."""
        if answer.design is None:
            return answer
        untolled, state = self.untolled
        optimum = self.optimum
        self.kernel.restore(self.best_state or state)
        self.monitor.report("final equilibrium")
        tolls = self.problem.tolls(answer.design)
        self.kernel.solve(tolls, gap=self.gap, monitor=self.monitor.unlimited())
        solution = {
            **answer.solution,
            "design": answer.design,
            **self.kernel.flows()._to_arrays(),
            **untolled._to_arrays("untolled_"),
            "optimum_link_flow": optimum.flows.link,
        }
        if optimum.converged:
            solution["optimum_demand"] = optimum.flows.demand
        return replace(answer, solution=solution)

    @staticmethod
    def audit(problem: TollProblem, solution: Columns) -> Audit:
        instance, design = problem.instance, solution["design"]
        tolls, flows = problem.tolls(design), Flows._from_arrays(instance, solution)
        untolled = Flows._from_arrays(instance, solution, "untolled_")
        audit = audit_flows(instance, flows, instance.toll_vector(tolls))
        before = max(map(abs, certify(instance, untolled).to_dict().values()))
        measures = {**audit.measures, "booths": int(np.count_nonzero(design))}
        bound = _bound(problem, solution["optimum_link_flow"])
        try:
            value = objective_value(problem.objective, instance, flows.link, flows.demand, tolls)
            measures |= _comparison(problem, value, untolled, solution, bound is not None)
        except MissingObjectiveError:
            value = None
        fault = problem.space.fault(design)
        return Audit(
            value,
            replace(audit.certificate, other={"untolled_equilibrium": before}),
            {"objective_name": problem.objective.name, **measures},
            {**audit.tables, "design": {"name": np.array(problem.space.names), "value": design}},
            bound,
            problem.objective.maximize,
            () if fault is None else (f"the design breaks the problem's rules: {fault}",),
        )


def objective_value(
    objective: Objective, instance: Instance, flow: Floats, demand: Floats, tolls: Floats
) -> float:
    return objective.value(LinkState(flow, instance.network.time(flow), tolls, instance), demand)


def marginal_tolls(instance: Instance, flows: Flows) -> Floats:
    """The delay that one more car causes on each link, at its users' mean value of time."""
    valued = instance.values_of_time @ flows.by_class(instance)
    return np.asarray(valued * instance.network.slope(flows.link))


def toll_gradient(
    instance: Instance,
    tolls: Tolls = None,
    objective: str | Objective = "travel_time",
    *,
    gap: float = DEFAULT_GAP,
) -> tuple[float, Floats]:
    """An objective at the equilibrium under `tolls`, and its gradient in every link's toll.

    It costs one equilibrium and one adjoint solve. Where a route is about to come into use or to
    fall out of it, the gradient is that of the side on which the used routes stay the same.
    """
    kernel, vector = EquilibriumKernel(instance), instance.toll_vector(tolls)
    chosen = find_objective(objective, instance)
    chosen.require_smooth("a gradient")
    outcome = kernel.solve(vector, gap=gap, monitor=Monitor())
    if outcome.status != "converged":
        raise RunError(f"the equilibrium stopped at a gap of {outcome.relative_gap:.1e}")
    return _differentiate(kernel, chosen, vector)


def _differentiate(
    kernel: EquilibriumKernel, objective: Objective, tolls: Floats
) -> tuple[float, Floats]:
    instance, flow, demand = kernel.instance, kernel.link_flows, kernel.demand
    state = LinkState(flow, instance.network.time(flow), tolls, instance)
    by_flow, by_toll = objective.derivatives(state)
    by_demand = instance.pairs.willingness(demand) if objective.adds_benefit else None
    return objective.value(state, demand), by_toll + kernel.toll_gradient(by_flow, by_demand)


def _social(problem: TollProblem) -> Instance:
    """The instance whose system optimum is the yardstick. Travel time counts no other cost."""
    instance = problem.instance
    if problem.objective == TRAVEL_TIME and not instance.elastic and instance.fixed_cost.any():
        return instance.replace(toll_weight=0.0, distance_weight=0.0)
    return instance


def _bound(problem: TollProblem, flow: Floats) -> float | None:
    """With elastic demand, tolls can take travel time below that of the system optimum."""
    instance = problem.instance
    if problem.objective == NET_BENEFIT:
        return -social_cost_bound(instance, flow, instance.fixed_cost)
    if problem.objective == TRAVEL_TIME and not instance.elastic:
        return social_cost_bound(instance, flow, np.zeros(len(flow)))
    return None


def _comparison(
    problem: TollProblem, value: float, untolled: Flows, solution: Columns, bounded: bool
) -> dict[str, Any]:
    """The objective without tolls and at the system optimum, and the share of the gain won."""
    instance, objective = problem.instance, problem.objective
    before = objective_value(objective, instance, untolled.link, untolled.demand, 0 * untolled.link)
    best = share = None
    if "optimum_demand" in solution:
        flow = solution["optimum_link_flow"]
        tolls = flow * instance.network.slope(flow) * instance.values_of_time.mean()
        best = objective_value(objective, instance, flow, solution["optimum_demand"], tolls)
        if bounded and abs(before - best) > 0.01 * OPTIMALITY_TOLERANCE * abs(before):
            share = (before - value) / (before - best)
    return {"untolled_objective": before, "system_optimum_objective": best, "gain_share": share}
