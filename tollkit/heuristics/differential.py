"""Differential evolution: rand/1/bin, as in section 3.4.1 of Zhang's thesis."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from pymoo.algorithms.soo.nonconvex.de import DE
from pymoo.core.population import Population

from tollkit.core.errors import InputError, number, whole
from tollkit.heuristics import driver
from tollkit.heuristics.evaluator import Evaluator
from tollkit.solvers.design import Evaluation

_GENERATIONS, _PATIENCE = 500, 100
# The population has met when its objectives differ by less than this share.
_SPREAD = 1e-9


class MidpointVariation:
    """Equations 3.13, 3.14 and 3.16. pymoo's own would repair bounds at random, and then mutate."""

    def __init__(self, weight: float, crossover: float) -> None:
        self._weight, self._crossover = weight, crossover

    def do(
        self,
        problem: object,
        population: Population,
        count: int,
        *,
        random_state: np.random.Generator,
        **_: object,
    ) -> Population:
        target = population.get("X")
        size, length = target.shape
        draws = random_state.random((size, size)) + np.eye(size)
        first, second, third = target[np.argsort(draws, axis=1)[:, :3].T]
        crossed = random_state.random(target.shape) <= self._crossover
        crossed[np.arange(size), random_state.integers(length, size=size)] = True
        trial = np.where(crossed, first + self._weight * (second - third), target)
        trial = np.where(trial < 0, target / 2, np.where(trial > 1, (target + 1) / 2, trial))
        return Population.new(X=trial)


def differential_evolution(
    evaluator: Evaluator,
    *,
    seed: int = 0,
    population: int | None = None,
    generations: int | None = None,
    weight: float = 0.8,
    crossover: float = 0.5,
) -> str:
    """Evolve until the population has met, has long stalled, or has used its `generations`.

    The population is five for each variable by default, between 10 and 60. `weight` and
    `crossover` are the thesis's F and CR.
    """
    size = int(np.clip(5 * len(evaluator.space), 10, 60)) if population is None else population
    if number("crossover", crossover) > 1 or number("weight", weight, above=True) > 2:
        raise InputError("crossover must be at most 1, and weight at most 2")
    algorithm = DE(whole("population", size, least=4), variant=MidpointVariation(weight, crossover))
    most = driver.generation_limit(generations, _GENERATIONS, evaluator)
    met = False

    def steps() -> Iterator[list[Evaluation]]:
        nonlocal met
        for found in driver.generations(algorithm, evaluator, seed, most):
            scores, violations = algorithm.pop.get("F", "CV")
            # Level scores alone could be a plateau, so the designs must be close too.
            close = np.ptp(algorithm.pop.get("X"), axis=0).max() < 1e-3
            met = (
                close and not violations.any() and np.ptp(scores) <= _SPREAD * np.abs(scores).max()
            )
            if met:
                return
            yield found

    status = driver.until_stalled(steps(), _PATIENCE if generations is None else np.inf)
    return "converged" if met else status
