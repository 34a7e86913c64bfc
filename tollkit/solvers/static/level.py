"""The lower level of a static problem, under any routing and any controls."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np

from tollkit.core.arrays import Floats
from tollkit.core.errors import InputError
from tollkit.models.objectives.objective import Objective
from tollkit.models.objectives.state import State
from tollkit.models.toll_problem import TollProblem
from tollkit.models.typical import typical_size
from tollkit.solvers.design import Evaluation, LowerLevel
from tollkit.solvers.kernel.equilibrium import DEFAULT_GAP
from tollkit.solvers.monitor import Monitor
from tollkit.solvers.static.routing import RoutingSolver, on_network, routing_of
from tollkit.solvers.static.sensitivity import design_gradient, score_terms


def solve_design(
    problem: TollProblem,
    design: Floats,
    warm: tuple[RoutingSolver, object],
    gap: float,
    monitor: Monitor,
) -> tuple[RoutingSolver, float]:
    """A solver at the equilibrium under `design`, and its error; infinite if it misses `gap`.

    `warm` is a solver and the state to start it from.
    """
    plan, (solver, start) = problem.plan(design), warm
    solver.restore(start)
    solver = on_network(problem, solver, problem._instance_at(plan))
    run = solver.solve(plan.tolls, gap=gap, monitor=monitor)
    return solver, max(run.history[-1][1:]) if run.status == "converged" else math.inf


def state_of(
    problem: TollProblem, design: Floats, solver: RoutingSolver, untolled: Callable[[], State]
) -> State:
    """The equilibrium that `solver` holds."""
    instance = solver.instance
    by_class = None if problem._shares is None else solver.flows().by_class(instance)
    return problem._state(design, instance, solver.link_flows, solver.demand, by_class, untolled)


class StaticLevel(LowerLevel[TollProblem, State]):
    """Every equilibrium starts from the untolled one, which each worker solves alike."""

    @cached_property
    def _start(self) -> tuple[RoutingSolver, object, State]:
        instance = self.problem._baseline
        solver = routing_of(self.problem).solver(self.problem.instance, self.recipe.threads)
        solver = on_network(self.problem, solver, instance)
        solver.solve(none := np.zeros(instance.network.n_links), gap=self._gap, monitor=Monitor())
        state = State(instance, solver.link_flows, none, solver.demand)
        return solver, solver.snapshot(), self.problem._routing._view(state)

    @property
    def _gap(self) -> float:
        """Costs are set against the untolled ones, which must be as the audit will have them."""
        return self.recipe.gap if self.recipe.solver == "native" else DEFAULT_GAP

    @property
    def _warm(self) -> tuple[RoutingSolver, object]:
        return self._start[:2]

    def _untolled(self) -> State:
        return self._start[2]

    def states(
        self, designs: Sequence[Floats], monitor: Monitor
    ) -> Iterator[tuple[State | None, float]]:
        for design in designs:
            if monitor.stop_reason:
                return
            solver, error = self._solve(design, monitor)
            if solver is None:
                yield None, error
            else:
                yield state_of(self.problem, design, solver, self._untolled), error

    def value(self, objective: Objective, state: State) -> float:
        return self.problem._quantity(objective).at(state)

    def usual_size(self, quantity: Objective) -> float:
        return typical_size(self.problem, quantity)

    def gradient(self, design: Floats, monitor: Monitor) -> tuple[Evaluation, Floats]:
        solver, error = self._solve(design, monitor)
        if solver is None or math.isinf(error):
            return self.score(design, None, error), np.full(len(design), np.nan)
        state = state_of(self.problem, design, solver, self._untolled)
        terms = score_terms(self.problem.objective, state)
        gradient = design_gradient(self.problem, design, solver, state, terms)
        return self.score(design, state, error), gradient

    def _solve(self, design: Floats, monitor: Monitor) -> tuple[RoutingSolver | None, float]:
        try:
            return solve_design(self.problem, design, self._warm, self.recipe.gap, monitor.silent())
        except InputError:
            # A design may leave trips with no route. Any other error is the user's to see.
            if not self.problem._changes_network:
                raise
            return None, math.inf
