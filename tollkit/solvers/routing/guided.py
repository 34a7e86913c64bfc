"""What guides a search under Wardrop and logit routing: gradients, and first-best tolls."""

from __future__ import annotations

from functools import cached_property
from typing import ClassVar

import numpy as np

from tollkit.core.arrays import Floats
from tollkit.models.toll_problem import TollProblem
from tollkit.solvers.monitor import Monitor, off_the_clock
from tollkit.solvers.static.level import StaticLevel
from tollkit.solvers.static.pricing import Pricing

#: Above so many links times commodities, equilibria are dear.
LARGE = 30_000
_SPARSE_TRIES = 12


class GuidedLevel(StaticLevel):
    """A lower level on which designs can be improved by descent."""

    @cached_property
    def _pricing(self) -> Pricing:
        run = Pricing(self.problem, Monitor(), gap=self.recipe.gap, threads=self.recipe.threads)
        # These are solved now, so that no local search pays for them or leaves a trace in them.
        _ = run.baselines.toll_scale, run.baselines.bound, run.baselines.marginal_design
        return run

    def fresh_run(self, monitor: Monitor) -> Pricing:
        """A run at the untolled equilibrium, with no evaluations, for one local search."""
        run = self._pricing
        run.kernel.restore(self._warm[1])
        run.evaluations, run.monitor = 0, monitor.silent()
        return run


class GuidedPricing(Pricing):
    lower_level: ClassVar[type[StaticLevel]] = GuidedLevel

    def promising(self) -> list[Floats]:
        """No tolls, and what the space allows of marginal-cost and of sparse first-best tolls."""
        space = self.search_space()
        dense = first_best_designs(self) if space.selects else [self.baselines.marginal_design]
        return [space.nearest(design) for design in (0 * space.lower, *dense)]

    def improves(self) -> bool:
        problem = self.problem
        plain = not (problem.limits or problem.controls or problem.space.stepped.any())
        return self.solver == "native" and plain and problem.objective.smooth


def size_of(problem: TollProblem) -> int:
    """Links times destinations, to which the cost of an equilibrium is roughly proportional."""
    return problem.instance.network.n_links * problem.instance.pairs.n_commodities


def tolls_own_links(run: Pricing) -> bool:
    """Whether each variable tolls one link, for an objective that first-best tolls optimise."""
    matrix = run.problem.matrix
    own = matrix.nnz == matrix.shape[1] == len(set(matrix.tocoo().row)) and (matrix.data > 0).all()
    return bool(own) and run.problem._shares is None and run.baselines.bound is not None


def first_best_designs(run: Pricing) -> list[Floats]:
    """Dense designs to thin out: marginal-cost tolls, and any sparse first-best ones."""
    problem, baselines = run.problem, run.baselines
    space, matrix, designs = problem.space, problem.matrix, [baselines.marginal_design]
    if problem._routing.wardrop and tolls_own_links(run) and size_of(problem) <= LARGE:
        with off_the_clock():
            from tollkit.solvers.exact.first_best import sparse_first_best
        upper, optimum = matrix @ np.maximum(space.upper, 0), baselines.optimum.flows
        monitor = run.monitor.silent()
        found = sparse_first_best(problem.instance, optimum, upper, _SPARSE_TRIES, monitor)
        to_design = problem.transposed.power(-1)
        designs = [np.minimum(to_design @ tolls, space.upper) for tolls in found[:2]] + designs
    return designs
