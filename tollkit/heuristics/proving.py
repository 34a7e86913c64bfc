"""The ``global`` method: a local search for good tolls, and then a proof."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import cast

from tollkit.core.arrays import Floats
from tollkit.core.errors import InputError, number
from tollkit.heuristics.booths import place_booths
from tollkit.models.network_design import NetworkDesign
from tollkit.models.pareto import DesignProblem
from tollkit.solvers.design import DesignRun, require_max_toll
from tollkit.solvers.exact.branching import scope
from tollkit.solvers.exact.branching.proving import prove_by_branching
from tollkit.solvers.exact.building.proving import prove_projects
from tollkit.solvers.monitor import available_cores, off_the_clock
from tollkit.solvers.run import OPTIMALITY_GAP, Answer
from tollkit.solvers.static.gradient import price_by_gradient
from tollkit.solvers.static.pricing import Pricing

# The budget of a search that has no gradients to follow, for each toll and at most.
_EVALUATIONS, _MOST_EVALUATIONS = 300, 3000


def solve_globally(
    run: Pricing,
    *,
    optimality_gap: float = OPTIMALITY_GAP,
    seed: int = 0,
    workers: int | None = None,
    solver_options: Mapping[str, object] | None = None,
) -> Answer:
    """A design within a relative `optimality_gap` of the best."""
    goal = number("optimality_gap", optimality_gap, above=True)
    require_max_toll(run.problem.space.upper)
    run.check_options(solver_options)
    search = partial(_local_search, run, seed)
    if run.solver == "native":
        workers = workers or run.threads or available_cores()
        if isinstance(run.problem, NetworkDesign):
            return prove_projects(run, goal, workers)
        return prove_by_branching(run, search, goal, workers)
    if workers is not None:
        raise InputError(f"workers does not apply to method 'global' on solver {run.solver}")
    with off_the_clock():
        from tollkit.solvers.exact.global_optimum import prove_by_mpec
    return prove_by_mpec(run, search, goal, solver_options)


def _local_search(run: Pricing, seed: int) -> Floats | None:
    space = run.problem.space
    if all(limit._objective.smooth for limit in run.problem.limits) and not space.stepped.any():
        few = scope.dimension(space) <= scope.FEW_TOLLS and not scope.too_large(run.problem)
        if space.selects and few and run.solver == "native":
            # The proof itself finds the best of so few booths. This is for a run that is cut short.
            budget = run.evaluations + _EVALUATIONS * scope.dimension(space) // 2 + 1
            return place_booths(run, seed=seed, evaluations=budget).design
        return (place_booths if space.selects else price_by_gradient)(run, seed=seed).design
    with off_the_clock():
        from tollkit.heuristics.brkga import brkga
        from tollkit.heuristics.differential import differential_evolution
        from tollkit.heuristics.searching import run_search
    budget = run.evaluations + min(_EVALUATIONS * len(space), _MOST_EVALUATIONS)
    search = brkga if space.selects else differential_evolution
    return run_search(
        search, cast("DesignRun[DesignProblem]", run), evaluations=budget, seed=seed
    ).design
