"""Wardrop's equilibrium as a routing: by the kernel, or by a declarative model in any back end."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from tollkit.core.arrays import Floats
from tollkit.instances.instance import Instance
from tollkit.models.assignment import Assignment
from tollkit.models.flows import Flows
from tollkit.models.objectives.objective import Objective
from tollkit.models.objectives.state import State
from tollkit.models.results.result import Certificate
from tollkit.models.routings import ROUTINGS
from tollkit.models.toll_problem import TollProblem
from tollkit.solvers.backends import solvers_of
from tollkit.solvers.design import Recipe
from tollkit.solvers.kernel.equilibrium import EquilibriumKernel
from tollkit.solvers.kernel.state import KernelState
from tollkit.solvers.monitor import Monitor, off_the_clock
from tollkit.solvers.routing.guided import (
    LARGE,
    GuidedLevel,
    GuidedPricing,
    size_of,
    tolls_own_links,
)
from tollkit.solvers.static.baselines import marginal_tolls
from tollkit.solvers.static.certificate import certify
from tollkit.solvers.static.routing import Routing, RoutingSolver

if TYPE_CHECKING:
    import pyomo.environ as pyo

# Up to so many links times commodities, equilibria take well under a millisecond, and go in
# batches.
_SMALL, _BATCH = 2500, 32
# First-best tolls are sought among so many candidates or more, up to so many links times
# commodities, and for at most this share of the time.
_MANY_TOLLS, _MOST_FOR_FIRST_BEST, _FIRST_BEST_SHARE = 20, 1_500_000, 0.7


class Wardrop(Routing):
    """Every route in use is a cheapest one."""

    name: ClassVar[str] = "wardrop"
    wardrop: ClassVar[bool] = True
    differentiable = True

    def solver(self, instance: Instance, threads: int | None) -> EquilibriumKernel:
        return EquilibriumKernel(instance, threads=threads)

    def certify(self, instance: Instance, flows: Flows, tolls: Floats) -> Certificate:
        return certify(instance, flows, tolls)

    def conditions(self, model: pyo.ConcreteModel) -> None:
        from tollkit.models.declarative.algebraic import wardrop_conditions

        wardrop_conditions(model)

    def pricing(self) -> type[WardropPricing]:
        return WardropPricing


class WardropLevel(GuidedLevel):
    """Small networks are solved in compiled batches, and a back end may stand in for the kernel."""

    def __init__(self, recipe: Recipe[TollProblem]) -> None:
        super().__init__(recipe)
        if recipe.solver == "native":
            _ = self._warm
            return
        with off_the_clock():
            from tollkit.solvers.exact.assignment import ModelSolver
        monitor = Monitor._current().silent()
        self._model = ModelSolver(
            Assignment(self.problem.instance, 0 * self.problem.tolls(self.problem.space.lower)),
            recipe.solver,
            options=recipe.options,
            threads=recipe.threads,
            monitor=monitor,
        )
        self._model.anchor(recipe.gap, monitor)

    def states(
        self, designs: Sequence[Floats], monitor: Monitor
    ) -> Iterator[tuple[State | None, float]]:
        if self.recipe.solver != "native":
            return self._by_model(designs, monitor)
        kernel = self._warm[0]
        assert isinstance(kernel, EquilibriumKernel)
        plain = self.problem._shares is None and not (self.problem.controls or kernel._refines)
        if size_of(self.problem) <= _SMALL and plain and not kernel._searcher.large:
            return self._in_batches(designs, monitor)
        return super().states(designs, monitor)

    def _in_batches(
        self, designs: Sequence[Floats], monitor: Monitor
    ) -> Iterator[tuple[State, float]]:
        (kernel, anchor), problem = self._warm, self.problem
        assert isinstance(kernel, EquilibriumKernel)
        assert isinstance(anchor, KernelState)
        for first in range(0, len(designs), _BATCH):
            if monitor.stop_reason:
                return
            batch = np.array(designs[first : first + _BATCH])
            tolls = np.ascontiguousarray((problem.matrix @ batch.T).T)
            solved = kernel._solve_each(tolls, anchor, self.recipe.gap)
            for charged, flow, demand, error in zip(tolls, *solved, strict=True):
                yield State(problem.instance, flow, charged, demand, untolled=self._untolled), error

    def _by_model(
        self, designs: Sequence[Floats], monitor: Monitor
    ) -> Iterator[tuple[State | None, float]]:
        problem = self.problem
        for design in designs:
            if monitor.stop_reason:
                return
            solved = self._model.solve(problem.tolls(design), self.recipe.gap, monitor.silent())
            if (flows := solved.flows) is None:
                yield None, math.inf
            else:
                parts = flows.link, flows.demand, flows.by_class(problem.instance), self._untolled
                yield problem._state(design, problem.instance, *parts), solved.gap


class WardropPricing(GuidedPricing):
    """A solve under Wardrop routing, where first-best tolls and gradients guide a search."""

    lower_level = WardropLevel

    @staticmethod
    def solvers(problem: TollProblem) -> tuple[str, ...]:
        return ("native",) if problem._changes_network else ("native", *solvers_of("convex"))

    def state_at(self, design: Floats) -> State | None:
        # Within the gap of a tie, flows depend on the start, so it must be the answer's own.
        if isinstance(self.kernel, EquilibriumKernel) and self.kernel._refines:
            start: object = self.baselines.untolled[1]
            assert isinstance(start, KernelState)
            self.kernel.restore(start)
        return super().state_at(design)

    def first_best(self) -> Floats | None:
        """Where marginal-cost tolls do not fit the candidates, others may do as well."""
        problem, baselines = self.problem, self.baselines
        many = len(problem.space) >= _MANY_TOLLS and size_of(problem) <= _MOST_FOR_FIRST_BEST
        if problem.limits or not (many and tolls_own_links(self)):
            return None
        with off_the_clock():
            from tollkit.solvers.exact.first_best import any_first_best
        upper, optimum = problem.matrix @ problem.space.upper, baselines.optimum.flows
        if (marginal_tolls(problem.instance, optimum) <= upper).all() or (upper < 0).any():
            return None
        monitor = self.monitor.share(_FIRST_BEST_SHARE).silent()
        tolls = any_first_best(problem.instance, optimum, upper, monitor)
        return None if tolls is None else problem.space.snap(problem.transposed.power(-1) @ tolls)

    def equilibrium(self, design: Floats) -> RoutingSolver:
        """Optima lie where routes come into use, and there a gap leaves the flows least certain."""
        kernel = super().equilibrium(design)
        assert isinstance(kernel, EquilibriumKernel)
        kernel._sharpen()
        return kernel

    def sharper(self, designs: Floats, objectives: Sequence[Objective]) -> Floats | None:
        if size_of(self.problem) * len(designs) > LARGE or self.solver != "native":
            return None
        states = (self.state(design, self.equilibrium(design)) for design in designs)
        read = list(map(self.problem._quantity, objectives))
        return np.array([[objective.at(state) for objective in read] for state in states])


ROUTINGS.add(Wardrop.name, Wardrop, built_in=True)
