"""The lower level of a static toll problem: the kernel, or a declarative model in any back end."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from tollkit.core.arrays import Floats
from tollkit.core.stopping import Stopped
from tollkit.models.objectives.objective import LinkState, Objective
from tollkit.models.problems import Assignment
from tollkit.models.typical import typical_size
from tollkit.solvers.design import Evaluation, LowerLevel, Recipe
from tollkit.solvers.kernel.equilibrium import EquilibriumKernel
from tollkit.solvers.monitor import Monitor, off_the_clock

# Up to so many links times commodities, equilibria take well under a millisecond, and go in
# batches.
_SMALL, _BATCH = 2500, 32
# The steps of each descent in a local search.
_STEPS = 6

State = tuple[LinkState, Floats]


class StaticLevel(LowerLevel):
    """Every equilibrium starts from the untolled one, which each worker solves alike."""

    def __init__(self, recipe: Recipe) -> None:
        super().__init__(recipe)
        instance = self.problem.instance
        self._small = instance.network.n_links * instance.pairs.n_commodities <= _SMALL
        if recipe.solver == "native":
            self._kernel = EquilibriumKernel(instance, threads=recipe.threads)
            self._kernel.solve(gap=recipe.gap, monitor=Monitor())
            self._anchor = self._kernel.snapshot()
        else:
            with off_the_clock():
                from tollkit.solvers.exact.assignment import ModelSolver

            monitor = Monitor._current().silent()
            self._model = ModelSolver(
                Assignment(instance),
                recipe.solver,
                options=recipe.options,
                threads=recipe.threads,
                monitor=monitor,
            )
            self._model.anchor(recipe.gap, monitor)

    def states(self, designs: Sequence[Floats], monitor: Monitor) -> Iterator[tuple[Any, float]]:
        size = _BATCH if self._small and self.recipe.solver == "native" else 1
        for first in range(0, len(designs), size):
            if monitor.stop_reason:
                return
            tolls = np.ascontiguousarray(
                (self.problem.matrix @ np.array(designs[first : first + size]).T).T
            )
            for charged, (flow, demand, gap) in zip(
                tolls, self._solve(tolls, monitor), strict=True
            ):
                instance = self.problem.instance
                yield (LinkState(flow, instance.network.time(flow), charged, instance), demand), gap

    def value(self, objective: Objective, state: State) -> float:
        return objective.value(*state)

    def usual_size(self, quantity: Objective) -> float:
        return typical_size(self.problem, quantity)

    def improve(self, design: Floats, allowance: int, monitor: Monitor) -> Evaluation | None:
        """Descend on the design's tolls, and then try the booth that the gradient favours most."""
        from tollkit.heuristics.booths import BoothSearch
        from tollkit.solvers.static.descent import Descent

        run = self._pricing
        run.kernel.restore(self._anchor)
        run.evaluations, run.monitor = 0, monitor.silent()
        descent = Descent(run, allowance)
        search = BoothSearch(descent, space=self.recipe.space, steps=_STEPS)
        with suppress(Stopped):
            everything = None if self.problem.space.selects else np.arange(len(design))
            point = search.settle(design, everything)
            if self.problem.space.selects:
                search.swap(search.grow(point, 1), tries=1, rounds=1)
        if monitor.stop_reason:
            return None
        if descent.best is None:
            return self.score(design, None, math.inf)._replace(solves=run.evaluations)
        return Evaluation(descent.best.design, (descent.best.value,), 0.0, run.gap, run.evaluations)

    @cached_property
    def _pricing(self) -> Any:
        from tollkit.solvers.static.pricing import Pricing

        run = Pricing(self.problem, Monitor(), gap=self.recipe.gap, threads=self.recipe.threads)
        # These are solved now, so that no local search pays for them or leaves a trace in them.
        _ = run.toll_scale, run.bound, run.marginal_design
        return run

    def _solve(self, tolls: Floats, monitor: Monitor) -> Iterator[tuple[Floats, Floats, float]]:
        """Link flows, demand and the largest residual, for each row of `tolls`."""
        gap = self.recipe.gap
        if self.recipe.solver != "native":
            solved = self._model.solve(tolls[0], gap, monitor.silent())
            empty = np.zeros(len(tolls[0])), self.problem.instance.pairs.trips, math.inf
            yield (
                empty
                if solved.flows is None
                else (solved.flows.link, solved.flows.demand, solved.gap)
            )
        elif self._small:
            yield from zip(*self._kernel._solve_each(tolls, self._anchor, gap), strict=True)
        else:
            self._kernel.restore(self._anchor)
            run = self._kernel.solve(tolls[0], gap=gap, monitor=monitor.silent())
            error = max(run.history[-1][1:]) if run.status == "converged" else math.inf
            yield self._kernel.link_flows, self._kernel.demand, error
