"""The ``seeded`` search for fronts: single-objective and scalarised optima first, then NSGA-II."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import moocore
import numpy as np
from pymoo.algorithms.soo.nonconvex.de import DE
from pymoo.operators.survival.rank_and_crowding.metrics import calc_crowding_distance
from scipy.spatial import KDTree

from tollkit.core.arrays import Floats, Mask
from tollkit.core.errors import whole
from tollkit.core.stopping import Stopped
from tollkit.heuristics import driver
from tollkit.heuristics.differential import MidpointVariation
from tollkit.heuristics.encoding import RandomKeys
from tollkit.heuristics.evaluator import Evaluator
from tollkit.heuristics.indicators import nondominated
from tollkit.heuristics.nsga import evolve
from tollkit.heuristics.tracing import Tracing
from tollkit.models.objectives.objective import Objective
from tollkit.solvers.design import Evaluation
from tollkit.solvers.static.baselines import Baselines
from tollkit.solvers.static.gradient import descents
from tollkit.solvers.static.pricing import Pricing
from tollkit.solvers.static.routing import routing_of

_EVALUATIONS = 6000
# The budget's shares for descents, for evolving objectives with no gradient, and for NSGA-II.
_DESCENT_SHARE, _EVOLUTION_SHARE, _NSGA_SHARE = 0.15, 0.15, 0.2
_NEIGHBOURS, _BARREN = 8, 30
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
    run = evaluator.run
    assert isinstance(run, Tracing)
    size, rng = whole("population", population, least=4), np.random.default_rng(seed)
    if math.isinf(evaluator.budget) and math.isinf(run.monitor.remaining):
        evaluator.budget = _EVALUATIONS
    budget = _EVALUATIONS if math.isinf(evaluator.budget) else evaluator.budget
    evaluator(run.promising())
    guide = _guide(run)
    smooth = np.array(
        [guide is not None and _mixes(objective) for objective in evaluator.objectives]
    )
    run.monitor.report("single objectives")
    if guide and smooth.any():
        _descend(evaluator, guide, smooth, _DESCENT_SHARE * budget, rng)
    for objective in np.flatnonzero(~smooth).tolist():
        share = _EVOLUTION_SHARE * budget / (~smooth).sum()
        share *= 1 - 0.5 * evaluator.space.stepped.all()
        view: Any = _Single(evaluator, objective, share)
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
    stepped = ("auto", max(0.03, 1 / len(evaluator.space)), 0.0)
    variation = stepped if evaluator.space.stepped.all() else ("real", None, None)
    end = run.evaluations + _NSGA_SHARE * budget
    for _ in evolve(evaluator, seed, size, None, variation, _spread(_front(evaluator), size)):
        if run.evaluations >= end:
            break
    run.monitor.report("filling the front")
    _fill(evaluator, size, rng)
    return "converged"


def _fill(evaluator: Evaluator, size: int, rng: np.random.Generator) -> None:
    """Breed from the whole front, mostly where it is thin, until that brings nothing new.

    NSGA-II's population forgets all but a few of the front's points, and keeps finding them again.
    """
    keys, front, barren = RandomKeys(evaluator.space), _front(evaluator), 0
    genes = {id(evaluation): keys.encode(evaluation.design) for evaluation in front}
    while front and barren < _BARREN:
        scores = np.array([evaluation.scores for evaluation in front])
        scaled = (scores - scores.min(axis=0)) / np.maximum(np.ptp(scores, axis=0), 1e-300)
        room = np.sqrt(moocore.hv_contributions(scaled, ref=np.full(scaled.shape[1], 1.1))) + 1e-12
        parents = rng.choice(len(front), size, p=room / room.sum())
        near = KDTree(scaled).query(scaled[parents], [*range(1, min(_NEIGHBOURS, len(front)) + 1)])[
            1
        ]
        others = np.take_along_axis(near, rng.integers(near.shape[1], size=(size, 2)), axis=1)
        chosen = (parents, *others.T)
        own, first, second = (np.array([genes[id(front[i])] for i in rows]) for rows in chosen)
        step = np.maximum(10 ** rng.uniform(-2.5, -0.5, (size, 1)), keys.grain)
        noise = step * rng.standard_normal(own.shape) * (rng.random(own.shape) < 2 / keys.size)
        crossed = rng.uniform(0, 1, (size, 1)) * (first - second) * (rng.random((size, 1)) < 0.5)
        children, solved = np.clip(own + crossed + noise, 0, 1), evaluator.run.evaluations
        found = evaluator(keys.decode(children))
        genes |= {id(e): child for e, child in zip(found, children, strict=True) if not e.violation}
        front = _undominated(front + found)
        barren = barren + 1 if evaluator.run.evaluations == solved else 0


def _mixes(objective: Objective) -> bool:
    """Whether it is a smooth sum over links, and so can be added to others term by term."""
    return objective.smooth and objective._sums_links and not objective.adds_benefit


def _guide(run: Tracing) -> Pricing | None:
    """The run whose gradients descents can follow, if there is one."""
    inner: object = run.inner
    if not isinstance(inner, Pricing) or inner.solver != "native":
        return None
    problem = inner.problem
    plain = not (problem.limits or problem.controls or problem.space.stepped.any())
    return inner if plain and routing_of(problem).differentiable else None


def _mixture_run(guide: Pricing, objectives: Sequence[Objective], weights: Floats) -> Pricing:
    """A run that minimises a weighted sum of scores."""
    parts = [(w * o.sign, o) for w, o in zip(weights.tolist(), objectives, strict=True) if w]
    mixture = Objective("mixture", lambda state: sum(w * o.per_link(state) for w, o in parts))
    problem = guide.problem.replace(objective=mixture, max_toll=guide.search_space().upper)
    run = Pricing(problem, guide.monitor.silent(), gap=guide.gap, threads=guide.threads)
    run.baselines = Baselines(run, run.kernel, known=guide.baselines)
    return run


def _descend(
    evaluator: Evaluator, guide: Pricing, smooth: Mask, budget: float, rng: np.random.Generator
) -> None:
    """Descend on each smooth objective alone, and then on mixtures scaled by the front's ranges."""
    run = evaluator.run
    alone = list(np.eye(len(smooth))[smooth])
    count = _MIXTURES * (smooth.sum() > 1)
    mixtures = [smooth * rng.dirichlet(np.ones(len(smooth))) for _ in range(count)]
    for k, weights in enumerate(alone + mixtures):
        front = _front(evaluator)
        scores = np.array([e.scores for e in front]).reshape(-1, len(smooth))
        if k >= len(alone) and len(front):
            spread = np.maximum(np.ptp(scores, axis=0), 1e-9 * np.abs(scores).max(axis=0))
            weights = weights / np.where(spread > 0, spread, 1.0)
        starts = [front[int((scores @ weights).argmin())].design] if front else []
        share = 0.5 / len(alone) if k < len(alone) else 0.5 / len(mixtures)
        allowance = min(
            share * budget * (1 if mixtures else 2), evaluator.budget - run.evaluations - 1
        )
        seed = int(rng.integers(2**31)) if k < len(alone) else None
        mixed = _mixture_run(guide, evaluator.objectives, weights)
        designs = descents(mixed, starts, allowance, seed)
        run.evaluations += mixed.evaluations
        evaluator(designs)


def _front(evaluator: Evaluator) -> list[Evaluation]:
    return _undominated(evaluator.history)


def _undominated(evaluations: list[Evaluation]) -> list[Evaluation]:
    feasible = [evaluation for evaluation in evaluations if not evaluation.violation]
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
