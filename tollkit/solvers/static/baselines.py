"""What every design is measured against: no tolls, and the system optimum."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from tollkit.core.arrays import Floats
from tollkit.instances.instance import Instance
from tollkit.models.flows import Flows
from tollkit.models.joint import OverCases, stated
from tollkit.models.logit.choice import logit_of
from tollkit.models.objectives.investment import without_investment
from tollkit.models.objectives.measures import NET_BENEFIT, TRAVEL_TIME
from tollkit.models.objectives.objective import Objective
from tollkit.models.objectives.state import State
from tollkit.models.objectives.welfare import LOGSUM_BENEFIT
from tollkit.models.results.result import Columns
from tollkit.models.toll_problem import TollProblem
from tollkit.solvers.run import Run
from tollkit.solvers.static.certificate import social_cost_bound
from tollkit.solvers.static.routing import RoutingSolver, on_network, static_solver


class Optimum(NamedTuple):
    """The system optimum, as far as there was time to solve it."""

    flows: Flows
    converged: bool


class Baselines:
    """The baselines of a `run`, each solved when it is first needed, the untolled one by `solver`.

    They do not depend on the objective, so a run may take those that are `known` from another.
    """

    def __init__(
        self, run: Run[TollProblem], solver: RoutingSolver, known: Baselines | None = None
    ) -> None:
        self._run, self._solver, self._known = run, solver, known
        self.optimum_gap = run.gap

    @cached_property
    def untolled(self) -> tuple[Flows, object]:
        """The equilibrium with no tolls, whatever time is left, and the solver's state there."""
        if self._known:
            return self._known.untolled
        run = self._run
        solver = on_network(run.problem, self._solver, run.problem._baseline)
        run.monitor.report("untolled equilibrium")
        none = np.zeros(run.problem.instance.network.n_links)
        solver.solve(none, gap=run.gap, monitor=run.monitor.unlimited())
        return solver.flows(), solver.snapshot()

    @cached_property
    def untolled_state(self) -> State:
        problem = self._run.problem
        return problem._routing._view(State._of(problem._baseline, self.untolled[0]))

    @cached_property
    def optimum(self) -> Optimum:
        if self._known:
            return self._known.optimum
        run = self._run
        run.monitor.report("system optimum")
        instance, logit = _social(run.problem), logit_of(run.problem._routing)
        # No flows take less time than Wardrop's optimum, whoever chooses them.
        timed = without_investment(run.problem.objective) == TRAVEL_TIME and not instance.elastic
        kernel = static_solver(None if timed else logit, instance, run.threads, optimum=True)
        outcome = kernel.solve(0 * instance.fixed_cost, gap=self.optimum_gap, monitor=run.monitor)
        return Optimum(kernel.flows(), outcome.status == "converged")

    @cached_property
    def bound(self) -> float | None:
        """The system optimum's bound on the objective, if it is one."""
        return optimum_bound(self._run.problem, self.optimum.flows.link)

    @cached_property
    def marginal_design(self) -> Floats:
        """The design nearest to marginal-cost tolls, weighing links by flow, and within bounds."""
        problem, flows = self._run.problem, self.optimum.flows
        weight = flows.link + 1e-9 * flows.link.mean() + np.finfo(float).tiny
        instance = problem._roomiest or problem.instance
        fit = problem.transposed @ (weight * marginal_tolls(instance, flows))
        size = problem.transposed.power(2) @ weight
        if (shares := problem._shares) is not None:
            # Each variable is fitted to what those who pay it should feel.
            rates, count = instance.values_of_time, shares.shape[1]
            felt = (shares / rates[:, None]).sum(axis=0) / np.count_nonzero(shares, axis=0)
            delay = flows.link * instance.network.slope(flows.link)
            fit[:count] = (problem.transposed @ (weight * delay))[:count] / felt
        design = np.divide(fit, size, out=np.zeros(len(fit)), where=size > 0)
        return np.asarray(np.clip(design, problem.space.lower, problem.space.upper))

    @cached_property
    def toll_scale(self) -> Floats:
        """For each variable, the value that charges as much as a typical link costs."""
        instance, flow = self._run.problem._baseline, self.untolled[0].link
        cost = instance.network.time(flow) + np.abs(instance.fixed_cost)
        idle = np.abs(instance.empty_cost).mean() or instance._least_time
        typical = (flow @ cost**2) / (flow @ cost) if flow @ cost > 0 else 0.0
        # Where all travel is free, what little it costs is the equilibrium's error.
        typical = typical if typical > 1e-3 * instance._least_time else idle
        transposed, space = self._run.problem.transposed, self._run.problem.space
        members = np.diff(transposed.indptr)
        weight = transposed.sum(axis=1) / np.maximum(members, 1)
        scale = typical * instance.values_of_time.mean() / np.where(weight > 0, weight, 1.0)
        # Another control's variable has only its range to go by.
        return np.where(
            (members > 0) | (space.lower == space.upper), scale, space.upper - space.lower
        )

    def optimum_arrays(self) -> Columns:
        """Any flows give a bound, but only converged ones stand for the system optimum."""
        flows, converged = self.optimum
        return {
            "optimum_link_flow": flows.link,
            **({"optimum_demand": flows.demand} if converged else {}),
        }


def marginal_tolls(instance: Instance, flows: Flows) -> Floats:
    """The delay that one more car causes on each link, at its users' mean value of time."""
    valued = instance.values_of_time @ flows.by_class(instance)
    return np.asarray(valued * instance.network.slope(flows.link))


def _social(problem: TollProblem) -> Instance:
    """The instance whose system optimum is the baseline. Travel time counts no other cost."""
    instance = problem._roomiest or problem.instance
    timed = without_investment(stated(problem).objective) == TRAVEL_TIME
    if timed and not instance.elastic and instance.fixed_cost.any():
        return instance.replace(toll_weight=0.0, distance_weight=0.0)
    return instance


def optimum_bound(problem: TollProblem, flow: Floats) -> float | None:
    """The bound that any link `flow` proves, if the system optimum bounds the objective.

    With elastic demand, tolls can take travel time below the system optimum's. With road projects
    it is that of the network where all are carried out for nothing.
    """
    objective = without_investment(problem.objective)
    if objective == LOGSUM_BENEFIT:
        # Another network has other routes to choose from.
        logit = None if problem._changes_network else logit_of(problem._routing)
        return logit._welfare_bound(problem.instance, flow) if logit else None
    if not isinstance(objective, OverCases):
        return _bound(problem._roomiest, objective, flow) if problem._roomiest else None
    bounds = [_bound(case.instance, objective.inner, flow[case.links]) for case in objective.cases]
    known = [bound for bound in bounds if bound is not None]
    return objective.combine(known) if len(known) == len(bounds) else None


def _bound(instance: Instance, objective: Objective, flow: Floats) -> float | None:
    if objective == NET_BENEFIT:
        return -social_cost_bound(instance, flow, instance.fixed_cost)
    if objective == TRAVEL_TIME and not instance.elastic:
        return social_cost_bound(instance, flow, np.zeros(len(flow)))
    return None
