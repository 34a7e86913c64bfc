"""What every method for a static toll problem shares: its equilibria, its yardsticks, its audit."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple

import numpy as np

from tollkit.core.arrays import Floats
from tollkit.core.errors import RunError
from tollkit.core.stopping import Stopped
from tollkit.instances.instance import Instance, Tolls
from tollkit.models.flows import Flows
from tollkit.models.limits import Gauge
from tollkit.models.objectives.measures import NET_BENEFIT, TRAVEL_TIME, find_objective
from tollkit.models.objectives.objective import LinkState, Objective
from tollkit.models.problems import TollProblem
from tollkit.models.results.records import if_known
from tollkit.models.results.result import Certificate, Columns
from tollkit.models.space import DesignSpace
from tollkit.models.typical import typical_size
from tollkit.solvers.design import DesignRun, LowerLevel, limit_faults
from tollkit.solvers.kernel.equilibrium import DEFAULT_GAP, EquilibriumKernel, KernelState
from tollkit.solvers.monitor import Monitor
from tollkit.solvers.routing.wardrop import StaticLevel
from tollkit.solvers.run import OPTIMALITY_TOLERANCE, Audit
from tollkit.solvers.static.assignment import MODEL_GAP, audit_flows
from tollkit.solvers.static.certificate import certify, social_cost_bound

# Up to so many links, an equilibrium for each is cheap; and the relative change of a toll in it.
_FEW_LINKS, _NUDGE = 200, 1e-6


class Optimum(NamedTuple):
    """The system optimum, as far as there was time to solve it."""

    flows: Flows
    converged: bool


class Pricing(DesignRun[TollProblem]):
    """A solve of a `TollProblem`: one warm kernel, and the untolled and optimal flows beside it."""

    lower_level: ClassVar[type[LowerLevel]] = StaticLevel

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
        idle = np.abs(instance.empty_cost).mean() or instance._least_time
        typical = (flow @ cost**2) / (flow @ cost) if flow @ cost > 0 else idle
        members = np.diff(self.problem.transposed.indptr)
        weight = self.problem.transposed.sum(axis=1) / members
        return np.asarray(
            typical * instance.values_of_time.mean() / np.where(weight > 0, weight, 1.0)
        )

    @cached_property
    def _gauge(self) -> Gauge:
        return Gauge(self.problem.limits, partial(typical_size, self.problem))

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

        An equilibrium that does not converge, or that breaks a limit, gives infinity. Raises
        `Stopped` when time is up.
        """
        problem, kernel, objective = self.problem, self.kernel, self.problem.objective
        # A checkpoint holds the kernel as a finished solve left it, so then solves are not cut
        # short.
        monitor = self.monitor.unlimited() if self.checkpoint else self.monitor
        tolls = problem.tolls(design)
        solved = (
            not self.monitor.stop_reason
            and kernel.solve(tolls, gap=self.gap, monitor=monitor.silent()).status == "converged"
        )
        if not solved and self.monitor.stop_reason:
            raise Stopped(self.monitor.stop_reason)
        at_kernel = partial(
            objective_value,
            instance=problem.instance,
            flow=kernel.link_flows,
            demand=kernel.demand,
            tolls=tolls,
        )
        if not solved or self._gauge.violation(at_kernel):
            return math.inf, np.zeros(len(design))
        value, gradient = _differentiate(kernel, objective, tolls)
        return objective.sign * value, objective.sign * (problem.transposed @ gradient)

    def search_space(self) -> DesignSpace:
        """Tolls with no upper bound are searched up to twice the greatest that seems useful."""
        space, marginal = self.problem.space, self.marginal_design
        if np.isfinite(space.upper).all():
            return space
        ceiling = np.maximum(space.lower, 0) + 2 * np.maximum(marginal.max(), self.toll_scale)
        self.notes.add(f"no max_toll was given, so tolls up to {ceiling.max():.4g} were searched")
        return space.replace(upper=np.where(np.isinf(space.upper), ceiling, space.upper))

    @property
    def search_gap(self) -> float:
        """A general-purpose solver cannot be relied on for the kernel's gap, which the answer
        still gets.
        """
        return self.gap if self.solver == "native" or self.gap_was_given else MODEL_GAP

    def promising(self) -> list[Floats]:
        """No tolls, and what the space allows of marginal-cost and of sparse first-best tolls."""
        from tollkit.heuristics.booths import first_best_designs

        space = self.search_space()
        dense = first_best_designs(self) if space.selects else [self.marginal_design]
        return [space.nearest(design) for design in (0 * space.lower, *dense)]

    def improves(self) -> bool:
        problem = self.problem
        plain = (
            len(problem.objectives) == 1 and not problem.limits and not problem.space.stepped.any()
        )
        return self.solver == "native" and plain and problem.objective.smooth

    def descends(self, objective: Objective) -> bool:
        plain = not (
            self.problem.limits or self.problem.space.stepped.any() or objective.adds_benefit
        )
        return self.solver == "native" and plain and objective.smooth

    def descend(
        self,
        objectives: Sequence[Objective],
        weights: Floats,
        starts: list[Floats],
        evaluations: float,
        seed: int | None,
    ) -> tuple[list[Floats], int]:
        from tollkit.solvers.static.gradient import descents

        parts = [(w * o.sign, o) for w, o in zip(weights.tolist(), objectives, strict=True) if w]
        mixture = Objective("mixture", lambda state: sum(w * o.per_link(state) for w, o in parts))
        problem = self.problem.replace(objective=mixture, max_toll=self.search_space().upper)
        run = Pricing(problem, self.monitor.silent(), gap=self.gap, threads=self.threads)
        # The yardsticks do not depend on the objective, and are not solved again.
        vars(run).update(untolled=self.untolled, optimum=self.optimum)
        return descents(run, starts, evaluations, seed), run.evaluations

    def measure(
        self, design: Floats, objectives: Sequence[Objective]
    ) -> tuple[Floats, Certificate]:
        flows, certificate = self._certified_flows(self.problem.tolls(design))
        values = [
            objective_value(
                o, self.problem.instance, flows.link, flows.demand, self.problem.tolls(design)
            )
            for o in objectives
        ]
        return np.array(values), certificate

    def _certified_flows(self, tolls: Floats) -> tuple[Flows, Certificate]:
        state = self.untolled[1]
        self.kernel.restore(state)
        self.kernel.solve(tolls, gap=self.gap, monitor=self.monitor.unlimited())
        flows = self.kernel.flows()
        return flows, certify(self.problem.instance, flows, tolls)

    def solution_at(self, design: Floats) -> Columns:
        untolled, state = self.untolled
        self.kernel.restore(state)
        self.kernel.solve(
            self.problem.tolls(design), gap=self.gap, monitor=self.monitor.unlimited()
        )
        return {
            **self.kernel.flows()._to_arrays(),
            **untolled._to_arrays("untolled_"),
            **self.optimum_arrays(),
        }

    def optimum_arrays(self) -> Columns:
        """Any flows give a bound, but only converged ones stand for the system optimum."""
        flows, converged = self.optimum
        return {
            "optimum_link_flow": flows.link,
            **({"optimum_demand": flows.demand} if converged else {}),
        }

    @staticmethod
    def audit(problem: TollProblem, solution: Columns) -> Audit:
        instance, tolls = problem.instance, problem.tolls(solution["design"])
        flows, untolled = (Flows._from_arrays(instance, solution, p) for p in ("", "untolled_"))
        audit = audit_flows(instance, flows, instance.toll_vector(tolls))
        other = {"untolled_equilibrium": certify(instance, untolled).worst}
        audit = replace(audit, certificate=replace(audit.certificate, other=other))
        return audit_design(problem, solution, audit, flows, untolled)


def audit_design(
    problem: TollProblem, solution: Columns, audit: Audit, flows: Flows, untolled: Flows
) -> Audit:
    """Add to the `audit` of a design's `flows` its objective, its yardsticks and its faults."""
    design, bound = solution["design"], _bound(problem, solution["optimum_link_flow"])

    def value_of(objective: Objective) -> float | None:
        return if_known(
            objective_value,
            objective,
            problem.instance,
            flows.link,
            flows.demand,
            problem.tolls(design),
        )

    value = value_of(problem.objective)
    measures = {
        "objective_name": problem.objective.name,
        **audit.measures,
        "booths": int(np.count_nonzero(design)),
    }
    if value is not None:
        measures |= _comparison(problem, value, untolled, solution, bound is not None)
    return Audit(
        value,
        audit.certificate,
        measures,
        {**audit.tables, "design": {"name": np.array(problem.space.names), "value": design}},
        bound,
        problem.objective.maximize,
        limit_faults(problem, design, value_of, partial(typical_size, problem)),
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
    value, gradient = _differentiate(kernel, chosen, vector)
    if np.ptp(instance.values_of_time) > 0 and len(vector) <= _FEW_LINKS:
        gradient = _sorted_gradient(kernel, chosen, vector, gradient)
    return value, gradient


def _sorted_gradient(
    kernel: EquilibriumKernel, objective: Objective, tolls: Floats, gradient: Floats
) -> Floats:
    """Classes that share tied routes sort themselves at the least change of a toll, and each toll
    sorts them differently. So each derivative is taken again just above its own toll.
    """
    instance, state, found = kernel.instance, kernel.snapshot(), gradient.copy()
    time = instance.network.time(kernel.link_flows)
    rise = _NUDGE * instance.values_of_time.max() * max(time.mean(), instance._least_time)
    for link in np.flatnonzero(kernel.link_flows):
        nudged = tolls + rise * (np.arange(len(tolls)) == link)
        kernel.restore(state)
        if kernel.solve(nudged, gap=_NUDGE**2, monitor=Monitor()).status == "converged":
            found[link] = _differentiate(kernel, objective, nudged)[1][link]
    return np.where(np.isclose(found, gradient, rtol=100 * _NUDGE, atol=0), gradient, found)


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
