"""The ``rounding`` method: stepped tolls, from the best continuous ones."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import combinations, product

import numpy as np
from pymoo.algorithms.soo.nonconvex.de import DE

from tollkit.core.arrays import Floats
from tollkit.core.errors import InputError
from tollkit.heuristics import driver
from tollkit.heuristics.booths import place_booths
from tollkit.heuristics.differential import MidpointVariation
from tollkit.heuristics.evaluator import Evaluator
from tollkit.heuristics.pattern import poll
from tollkit.models.space import DesignSpace
from tollkit.solvers import ledger
from tollkit.solvers.design import Evaluation
from tollkit.solvers.static.baselines import Baselines
from tollkit.solvers.static.gradient import price_by_gradient
from tollkit.solvers.static.pricing import Pricing

# The share of a budget for the continuous problem, and the equilibria that it gets with none.
_SHARE, _EVALUATIONS = 0.5, 3000
# Random roundings that are tried, and the most designs of a poll that moves two tolls at once.
_ROUNDINGS, _MOST_PAIRS = 30, 800
_POPULATION, _GENERATIONS, _PATIENCE = 30, 200, 25


def rounding(evaluator: Evaluator, *, seed: int = 0) -> str:
    """Solve with no steps, round in several ways, and move one or two tolls by a step while that
    gains. DE then goes on from the best designs, until it stalls.
    """
    run, space = evaluator.run, evaluator.space
    assert isinstance(run, Pricing)
    if run.solver != "native" or not space.stepped.any():
        raise InputError("the rounding method is for stepped tolls, on the native solver")
    relaxed = _relaxed(run, space, min(evaluator.budget, ledger.left()), seed)
    run.monitor.report("rounding")
    draws = np.random.default_rng(seed).random((_ROUNDINGS, len(space))) - 0.5
    shifts = np.vstack([np.outer([0, -0.499, 0.499], np.ones(len(space))), draws]) * space.step
    used = (relaxed != 0) | (not space.selects)
    (best,) = evaluator([space.nearest(relaxed)])
    rounded = evaluator(space.nearest((relaxed + shift) * used) for shift in shifts)
    _step_down(evaluator, min([best, *rounded], key=_rank))
    run.monitor.report("evolving")
    starts = [found.design for found in sorted(evaluator.history, key=_rank)[: _POPULATION // 3]]
    algorithm = DE(_POPULATION, variant=MidpointVariation(0.6, 0.7))
    generations = driver.generations(algorithm, evaluator, seed, _GENERATIONS, starts=starts)
    driver.until_stalled(generations, _PATIENCE)
    _step_down(evaluator, evaluator.best or best)
    return "converged"


def _relaxed(run: Pricing, space: DesignSpace, budget: float, seed: int) -> Floats:
    """The best design that is found with no steps, whose equilibria are counted in `run`."""
    problem = run.problem.replace(step=0.0, max_toll=space.snap(space.upper))
    inner = type(run)(problem, run.monitor.share(_SHARE), gap=run.gap, threads=run.threads)
    inner.kernel = run.kernel
    inner.baselines = Baselines(inner, run.kernel, known=run.baselines)
    allowed = _EVALUATIONS if math.isinf(budget) else max(int(_SHARE * budget), 1)
    search = place_booths if space.selects else price_by_gradient
    design = search(inner, seed=seed, evaluations=allowed).design
    run.evaluations += inner.evaluations
    ledger.charge(inner.evaluations)
    return inner.baselines.marginal_design if design is None else design


def _step_down(evaluator: Evaluator, best: Evaluation) -> None:
    space = evaluator.space
    mesh = float(space.step[space.stepped].min())
    while True:
        for neighbours in (poll(space, best.design, mesh), _pairs(space, best.design)):
            if (found := min(evaluator(neighbours), key=_rank, default=best)).rank < best.rank:
                best = found
                break
        else:
            return


def _pairs(space: DesignSpace, design: Floats) -> Iterator[Floats]:
    """The designs with two tolls a step away, if they are few."""
    moving = np.flatnonzero(space.stepped & ((design != 0) | (not space.selects)))
    if 4 * math.comb(len(moving), 2) <= _MOST_PAIRS:
        for pair, signs in product(map(list, combinations(moving, 2)), product((-1, 1), repeat=2)):
            trial = design.copy()
            trial[pair] += space.step[pair] * signs
            yield space.nearest(trial)


def _rank(evaluation: Evaluation) -> tuple[float, float]:
    return evaluation.rank
