"""The ``gradient`` method: descents from several starts."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice

import numpy as np
from numpy.typing import ArrayLike

from tollkit.core.arrays import Floats, column, table_of
from tollkit.core.errors import InputError, whole
from tollkit.core.stopping import Stopped
from tollkit.solvers.run import Answer
from tollkit.solvers.static import staged as stages
from tollkit.solvers.static.descent import TOLERANCE, Descent
from tollkit.solvers.static.multipliers import descent_for
from tollkit.solvers.static.needs import whole_choices
from tollkit.solvers.static.pricing import Pricing

# The default number of starts falls as links times destinations, the cost of an equilibrium, grows.
_FEWEST_STARTS, _MOST_STARTS, _WORK = 2, 24, 1.5e6
# With limits a start takes several descents, so above this work there are at most half as many.
_TINY_WORK = 1000
# Starts are compared after a descent of this tolerance and these steps. Only the best is finished.
_ROUGH, _POLISHES = (1e-8, 60), 3


def price_by_gradient(
    run: Pricing,
    *,
    seed: int = 0,
    starts: int | None = None,
    evaluations: int | None = None,
    start: ArrayLike | None = None,
    staged: bool | None = None,
) -> Answer:
    """Bounded quasi-Newton descents from the clipped marginal-cost tolls, zero and random tolls.

    The `staged` search is the default on a large network, and for many tolls on a medium one.
    """
    problem, space = run.problem, run.problem.space
    problem.objective.require_smooth("the gradient method")
    if space.selects or space.stepped.any():
        raise InputError(f"the gradient method cannot choose {whole_choices(problem)}; use auto")
    require_smooth_limits(run, "gradient")
    work = stages.work_of(run)
    most = _MOST_STARTS // 2 if problem.limits and work > _TINY_WORK else _MOST_STARTS
    usual = int(np.clip(_WORK / work, _FEWEST_STARTS, most))
    count = usual if starts is None else whole("starts", starts, least=1)
    given = [] if start is None else [column("start", start, len(space))]
    budget = math.inf if evaluations is None else evaluations
    if staged not in (None, True, False):
        raise InputError(f"staged is true or false, not {staged!r}")
    if staged and (lack := stages.objection(run)):
        raise InputError(f"the staged search does not take {lack}")
    staged = stages.is_usual(run) if staged is None else staged
    if not (staged and stages.is_large(run)) and (optimal := _first_best(run)) is not None:
        return optimal
    if staged:
        search = stages.StagedDescent(run, budget)
        if starts is None:
            count = int(np.clip(_WORK / work, 1, most))
        # On a large network the first start is the one that costs no equilibrium.
        idle = [np.zeros(len(space))] * (stages.is_large(run) and not given)
        firsts = chain(given, idle, start_designs(search, seed, zero=not idle))
        return stages.price_in_stages(search, islice(firsts, count))
    descent = (
        stages.StagedDescent(run, budget) if stages.can_finish(run) else descent_for(run, budget)
    )
    none, status, made, local = space.snap(np.zeros(len(space))), "converged", 0, False
    try:
        descent.evaluate(none)
        for made, design in zip(
            range(1, count + 1), chain(given, start_designs(descent, seed)), strict=False
        ):
            run.monitor.report(f"start {made} of {count}")
            descent.descend(design, space.lower, space.upper, *_ROUGH)
            if descent.best and run.reaches_bound(descent.best.value):
                break
        run.monitor.report("polishing")
        local = _settle(descent, space.lower, space.upper)
        if not local and isinstance(descent, stages.StagedDescent):
            local = descent.finish()
    except Stopped as stop:
        status = stop.args[0]
    descent.close(status == "converged")
    if descent.best is None and problem.limits:
        return no_design(status)
    return Answer(
        status if descent.best or status != "converged" else "failed",
        descent.best.design if descent.best else none,
        guarantee="local" if local else "none",
        details={"starts": made, "stationarity_gap": descent.distance()},
        tables={"trace": descent.trace_table()},
    )


def no_design(status: str) -> Answer:
    """The answer of descents that met no design that keeps the limits."""
    message = "the search found no design that keeps the limits"
    if status != "converged":
        return Answer(status, details={"message": f"{message} before it was stopped"})
    return Answer("infeasible", details={"message": f"{message}; it searches only locally"})


def _first_best(run: Pricing) -> Answer | None:
    """Tolls that meet the bound, if a linear program finds any. It leaves no trace otherwise."""
    _ = run.baselines.untolled
    if (design := run.first_best()) is None or run.monitor.stop_reason:
        return None
    solver, objective = run.equilibrium(design), run.problem.objective
    value = objective.at(run.state(design, solver))
    solver.restore(run.baselines.untolled[1])
    if not run.reaches_bound(objective.sign * value):
        return None
    run.evaluations += 1
    trace = table_of(("evaluations", "seconds", "best"), [(1, run.monitor.elapsed, value)])
    return Answer("converged", design, details={"starts": 0}, tables={"trace": trace})


def _settle(descent: Descent, lower: Floats, upper: Floats) -> bool:
    """Polish the best point, and say whether it is then stationary with no slope beside it."""
    for _ in range(_POLISHES):
        polish(descent)
        if descent.best is None or descent.run.reaches_bound(descent.best.value):
            return False
        stationary = descent.stationary(lower, upper)
        if not descent.slopes_from(descent.best, lower, upper):
            return stationary or descent.stationary(lower, upper)
    return False


def descents(
    run: Pricing, starts: list[Floats], evaluations: float, seed: int | None
) -> list[Floats]:
    """The ends of rough descents from `starts` and, with a `seed`, from more within the budget."""
    descent, space, ends = Descent(run, evaluations), run.problem.space, []
    others = () if seed is None else islice(start_designs(descent, seed), _MOST_STARTS)
    with suppress(Stopped):
        for start in chain(starts, others):
            design = space.nearest(start)
            ends.append(descent.descend(design, *space._box(design), *_ROUGH).design)
    return ends + ([descent.best.design] if descent.best else [])


def require_smooth_limits(run: Pricing, method: str) -> None:
    for limit in run.problem.limits:
        limit._objective.require_smooth(f"the {method} method")


def polish(descent: Descent) -> None:
    """Descend from the best point again and again, since a kink can end a descent early."""
    for _ in range(_POLISHES):
        before = descent.best
        if before is None or descent.run.reaches_bound(before.value):
            return
        after = descent.descend(before.design, *descent.run.problem.space._box(before.design))
        if after.value >= before.value - 10 * TOLERANCE * abs(before.value):
            return


def start_designs(descent: Descent, seed: int, zero: bool = True) -> Iterator[Floats]:
    """Marginal-cost tolls, none, and then in turn a random design and a shaken best one."""
    run, rng = descent.run, np.random.default_rng(seed)
    space, marginal = run.problem.space, run.baselines.marginal_design
    yield marginal
    if zero:
        yield np.zeros(len(space))
    reach = np.minimum(
        space.upper - space.lower, 2 * np.maximum(np.abs(marginal), run.baselines.toll_scale)
    )
    if run.baselines.bound is None:
        # Such an objective need not favour tolls near the marginal ones, so all the range is tried.
        reach = np.where(np.isfinite(space.upper), space.upper - space.lower, 4 * reach)
    least = np.clip(-reach / 2, space.lower, space.upper - reach)
    while True:
        yield least + reach * rng.random(len(space)) * rng.random() ** 0.5
        centre = descent.best.design if descent.best else marginal
        shaken = rng.random(len(space)) < 0.3 + 0.7 / len(space)
        yield centre + 0.25 * reach * rng.standard_normal(len(space)) * shaken
