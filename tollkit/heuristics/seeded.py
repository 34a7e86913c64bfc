"""The ``seeded`` search for fronts: single-objective and scalarised optima first, then NSGA-II."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from pymoo.algorithms.soo.nonconvex.de import DE
from pymoo.operators.survival.rank_and_crowding.metrics import calc_crowding_distance

from tollkit.heuristics import driver
from tollkit.heuristics.differential import MidpointVariation
from tollkit.heuristics.evaluator import Evaluator
from tollkit.heuristics.indicators import nondominated
from tollkit.heuristics.nsga import evolve
from tollkit.instances.arrays import Floats
from tollkit.instances.errors import whole
from tollkit.solvers.design import Evaluation, Stopped

_EVALUATIONS = 6000
# The shares of the budget for descents, and for evolving the objectives that have no gradient.
_DESCENT_SHARE, _EVOLUTION_SHARE = 0.2, 0.3
_MIXTURES, _DE_POPULATION = 12, 20


class _Single:
    """An evaluator as a search for one of its objectives sees it, within a budget of its own."""

    def __init__(self, evaluator: Evaluator, objective: int, evaluations: float) -> None:
        self._evaluator, self._objective = evaluator, objective
        self.space, self.objectives = evaluator.space, evaluator.objectives[:1]
        self._end = evaluator.run.evaluations + evaluations

    def __call__(self, designs: Sequence[Floats], *, allowance: int = 0) -> list[Evaluation]:
        if self._evaluator.run.evaluations >= self._end:
            raise Stopped("limit")
        return [e._replace(scores=(e.scores[self._objective],)) for e in self._evaluator(designs)]


def seeded(evaluator: Evaluator, *, seed: int = 0, population: int = 60) -> str:
    """Find each objective's optimum and some weighted sums' optima, and start NSGA-II among them.

    Objectives with gradients are descended on, and the others evolved by DE. The budget is 6,000
    evaluations unless one of time or evaluations is given.
    """
    run: Any = evaluator.run
    size, rng = whole("population", population, least=4), np.random.default_rng(seed)
    if math.isinf(evaluator.budget) and math.isinf(run.monitor.remaining):
        evaluator.budget = _EVALUATIONS
    budget = _EVALUATIONS if math.isinf(evaluator.budget) else evaluator.budget
    evaluator(run.promising())
    smooth = np.array([run.inner.descends(objective) for objective in evaluator.objectives])
    run.monitor.report("single objectives")
    if smooth.any():
        _descend(evaluator, smooth, _DESCENT_SHARE * budget, rng)
    for objective in np.flatnonzero(~smooth).tolist():
        view: Any = _Single(
            evaluator,
            objective,
            _EVOLUTION_SHARE * budget / (~smooth).sum() * (1 - 0.5 * evaluator.space.stepped.all()),
        )
        algorithm = DE(_DE_POPULATION, variant=MidpointVariation(0.6, 0.9))
        starts = [
            e.design for e in sorted(_front(evaluator), key=lambda e: e.scores[objective])[:3]
        ]
        with suppress(Stopped):
            driver.until_stalled(
                driver.generations(algorithm, view, int(rng.integers(2**31)), None, starts=starts),
                40,
            )
    run.monitor.report("NSGA-II")
    variation = (
        ("auto", max(0.03, 1 / len(evaluator.space)), 0.0)
        if evaluator.space.stepped.all()
        else ("real", None, None)
    )
    for _ in evolve(evaluator, seed, size, None, variation, _spread(_front(evaluator), size)):
        pass
    return "converged"


def _descend(evaluator: Evaluator, smooth: Any, budget: float, rng: np.random.Generator) -> None:
    """Descend on each smooth objective alone, and then on mixtures scaled by the front's ranges."""
    run: Any = evaluator.run
    alone = list(np.eye(len(smooth))[smooth])
    mixtures = [
        smooth * rng.dirichlet(np.ones(len(smooth))) for _ in range(_MIXTURES * (smooth.sum() > 1))
    ]
    for k, weights in enumerate(alone + mixtures):
        front = _front(evaluator)
        scores = np.array([e.scores for e in front]).reshape(-1, len(smooth))
        if k >= len(alone) and len(front):
            weights = weights / np.maximum(
                np.ptp(scores, axis=0), 1e-9 * np.abs(scores).max(axis=0) + 1e-300
            )
        starts = [front[int((scores @ weights).argmin())].design] if front else []
        share = 0.5 / len(alone) if k < len(alone) else 0.5 / len(mixtures)
        allowance = min(
            share * budget * (1 if mixtures else 2), evaluator.budget - run.evaluations - 1
        )
        seed = int(rng.integers(2**31)) if k < len(alone) else None
        designs, solves = run.inner.descend(evaluator.objectives, weights, starts, allowance, seed)
        run.evaluations += solves
        evaluator(designs)


def _front(evaluator: Evaluator) -> list[Evaluation]:
    feasible = [evaluation for evaluation in evaluator.history if not evaluation.violation]
    if not feasible:
        return []
    kept = nondominated([evaluation.scores for evaluation in feasible])
    return [evaluation for evaluation, keep in zip(feasible, kept, strict=True) if keep]


def _spread(front: list[Evaluation], size: int) -> list[Floats]:
    """The least crowded designs, leaving room in a population of `size` for random ones."""
    if len(front) <= 2:
        return [evaluation.design for evaluation in front]
    room = calc_crowding_distance(np.array([evaluation.scores for evaluation in front]))
    return [front[i].design for i in np.argsort(-room, kind="stable")[: 3 * size // 4]]
