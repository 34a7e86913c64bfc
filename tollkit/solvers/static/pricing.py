"""The run that every method for a static design problem is given."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, partial
from typing import ClassVar, Unpack

import numpy as np

from tollkit.core.arrays import Floats
from tollkit.core.errors import InputError
from tollkit.core.stopping import Stopped
from tollkit.models.joint import joint, stated
from tollkit.models.limits import Gauge
from tollkit.models.logit.choice import logit_of
from tollkit.models.objectives.objective import Objective
from tollkit.models.objectives.state import State
from tollkit.models.results.result import Certificate, Columns
from tollkit.models.space import DesignSpace
from tollkit.models.toll_problem import TollProblem
from tollkit.models.typical import typical_size
from tollkit.solvers.design import DesignRun
from tollkit.solvers.monitor import Monitor
from tollkit.solvers.run import OPTIMALITY_TOLERANCE, Audit, Settings
from tollkit.solvers.static.assignment import MODEL_GAP, reachable_gap
from tollkit.solvers.static.audit import audit_pricing
from tollkit.solvers.static.baselines import Baselines
from tollkit.solvers.static.level import StaticLevel, solve_design, state_of
from tollkit.solvers.static.needs import lacking
from tollkit.solvers.static.routing import RoutingSolver, on_network, routing_of
from tollkit.solvers.static.sensitivity import Terms, design_gradient, score_terms


class Pricing(DesignRun[TollProblem]):
    """A solve of a `TollProblem`: one warm solver, and the baselines beside it."""

    lower_level: ClassVar[type[StaticLevel]] = StaticLevel

    def __init__(
        self, problem: TollProblem, monitor: Monitor, **settings: Unpack[Settings]
    ) -> None:
        super().__init__(joint(problem), monitor, **settings)
        #: The solver's state from which an answer is solved, if not the untolled one.
        self.nearest_state: object = None

    @property
    def stated(self) -> TollProblem:
        return stated(self.problem)

    @property
    def default_gap(self) -> float:
        return reachable_gap(self, logit_of(self.problem._routing), self.problem.instance)

    @cached_property
    def kernel(self) -> RoutingSolver:
        return routing_of(self.problem).solver(self.problem.instance, self.threads)

    @cached_property
    def baselines(self) -> Baselines:
        return Baselines(self, self.kernel)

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

    @contextmanager
    def roughly(self, gap: float) -> Iterator[None]:
        """Solve the equilibria of a step to another `gap`."""
        usual, self.gap = self.gap, gap
        try:
            yield
        finally:
            self.gap = usual

    def _under(self, monitor: Monitor) -> Iterator[None]:
        usual, self.monitor = self.monitor, monitor
        try:
            yield
        finally:
            self.monitor = usual

    def reaches_bound(self, value: float) -> bool:
        """Whether `value`, signed so that less is better, leaves nothing worth searching for."""
        if self.baselines.bound is None:
            return False
        least = self.problem.objective.sign * self.baselines.bound
        return value - least <= 0.1 * OPTIMALITY_TOLERANCE * abs(least)

    def state(self, design: Floats, solver: RoutingSolver) -> State:
        """The equilibrium under `design` that `solver` holds."""
        return state_of(self.problem, design, solver, self.untolled)

    def allowed(self, design: Floats) -> Floats:
        """`design`, with subsidies cut that make a cycle pay, and widenings cut to the budget."""
        cycles, design = self.problem._cycles, self.problem._affordable(design)
        found = cycles.allowed(design, self.problem.space) if cycles else None
        return found.design if found else design

    def untolled(self) -> State:
        return self.baselines.untolled_state

    def state_at(self, design: Floats) -> State | None:
        """The equilibrium under `design`, from the last; None if it has none or does not converge.

        Raises `Stopped` when time is up.
        """
        # A checkpoint holds the kernel as a finished solve left it, so then none is cut short.
        monitor = (self.monitor.unlimited() if self.checkpoint else self.monitor).silent()
        if not self.monitor.stop_reason:
            plan = self.problem.plan(design)
            try:
                on_network(self.problem, self.kernel, self.problem._instance_at(plan))
            except InputError:
                return None
            outcome = self.kernel.solve(plan.tolls, gap=self.gap, monitor=monitor)
            if outcome.status == "converged":
                return self.state(design, self.kernel)
        if self.monitor.stop_reason:
            raise Stopped(self.monitor.stop_reason)
        return None

    def gradient(self, design: Floats, state: State, terms: Terms) -> Floats:
        """The gradient of a weighted sum of `terms`, at the `state` that was solved last."""
        return design_gradient(self.problem, design, self.kernel, state, terms)

    def value_and_gradient(self, design: Floats) -> tuple[float, Floats]:
        """The objective at the equilibrium under `design`, and its gradient, both to be minimised.

        An equilibrium that does not converge, or that breaks a limit, gives infinity. The gradient
        is 0 there, and where the problem has none.
        """
        objective, state = self.problem.objective, self.state_at(design)
        if state is None or self.violation(design, state):
            return math.inf, np.zeros(len(design))
        value = objective.sign * objective.at(state)
        if not self._differentiable:
            return value, np.zeros(len(design))
        return value, self.gradient(design, state, score_terms(objective, state))

    def violation(self, design: Floats, state: State) -> float:
        """Above 0 if `design`, at its `state`, breaks a limit or the budget."""
        return self._gauge.violation(lambda own: own.at(state)) + self.problem._overspends(design)

    @cached_property
    def _differentiable(self) -> bool:
        return lacking(self.problem, "gradients") is None

    def first_best(self) -> Floats | None:
        """A design that should bring about the system optimum, if one is known."""
        return None

    def search_space(self) -> DesignSpace:
        """Tolls with no upper bound are searched up to twice the greatest that seems useful."""
        space, marginal = self.problem.space, self.baselines.marginal_design
        if np.isfinite(space.upper).all():
            return space
        ceiling = np.maximum(space.lower, 0) + 2 * np.maximum(
            marginal.max(), self.baselines.toll_scale
        )
        self.notes.add(f"no max_toll was given, so tolls up to {ceiling.max():.4g} were searched")
        return space.replace(upper=np.where(np.isinf(space.upper), ceiling, space.upper))

    @property
    def search_gap(self) -> float:
        """A back end cannot be relied on for the kernel's gap, which the answer still gets."""
        return self.gap if self.solver == "native" or self.gap_was_given else MODEL_GAP

    def measure(
        self, design: Floats, objectives: Sequence[Objective]
    ) -> tuple[Floats, Certificate]:
        solver = self.equilibrium(design)
        state, routing = self.state(design, solver), routing_of(self.problem)
        certificate = routing.certify(solver.instance, solver.flows(), state._charged)
        return np.array([self.problem._quantity(o).at(state) for o in objectives]), certificate

    def equilibrium(self, design: Floats) -> RoutingSolver:
        """A solver at the equilibrium under `design`, whatever time is left."""
        warm = self.kernel, self.nearest_state or self.baselines.untolled[1]
        return solve_design(self.problem, design, warm, self.gap, self.monitor.unlimited())[0]

    def solution_at(self, design: Floats) -> Columns:
        return {
            **self.equilibrium(design).flows()._to_arrays(),
            **self.baselines.untolled[0]._to_arrays("untolled_"),
            **self.baselines.optimum_arrays(),
        }

    @staticmethod
    def audit(problem: TollProblem, solution: Columns) -> Audit:
        return audit_pricing(joint(problem), solution)
