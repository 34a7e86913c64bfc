"""The biased random-key genetic algorithm of Buriol et al., with the paper's parameters."""

from __future__ import annotations

import itertools

import numpy as np
from pymoo.algorithms.soo.nonconvex.brkga import BRKGA

from tollkit.core.errors import InputError, number, whole
from tollkit.heuristics import driver
from tollkit.heuristics.evaluator import Evaluator
from tollkit.solvers.design import DesignRun

_GENERATIONS = 5000
# Equilibria that the local search of one individual may take.
_ALLOWANCE = 30
_GAIN = 1e-7


def brkga(
    evaluator: Evaluator,
    *,
    seed: int = 0,
    population: int = 50,
    elites: int | None = None,
    mutants: int | None = None,
    bias: float = 0.7,
    generations: int | None = None,
    patience: int | None = None,
    local_search: bool | None = None,
    seeded: bool = True,
    restarts: int | None = None,
) -> str:
    """Evolve random keys, improving each new individual by the lower level's local search.

    By default a quarter of the population are `elites` and a twentieth `mutants` (13 and 3 of 50),
    and `local_search` is used wherever there is one. A `seeded` first population has some
    designs that the problem suggests. After `patience` generations without gain it starts again
    from random keys, and it ends after so many `restarts` in a row without a new best, or after
    `generations` in all.
    """
    size = whole("population", population, least=3)
    elites = -(-size // 4) if elites is None else whole("elites", elites, least=1)
    mutants = -(-size // 20) if mutants is None else whole("mutants", mutants, least=1)
    if elites + mutants >= size or number("bias", bias) > 1:
        raise InputError("elites and mutants must leave room for offspring, and bias be at most 1")
    run = evaluator.run
    assert isinstance(run, DesignRun)
    available = run.improves()
    if local_search not in (None, True, False):
        raise InputError(f"local_search must be true or false, not {local_search!r}")
    if local_search and not available:
        raise InputError(
            "there is no local search for this problem and solver; leave local_search out"
        )
    improving = available and local_search is not False
    usual = run.patience * (1 if improving else 10)
    patience = usual if patience is None else whole("patience", patience, least=1)
    restarts = run.restarts if restarts is None else whole("restarts", restarts)
    left, idle = driver.generation_limit(generations, _GENERATIONS, evaluator), -1
    counter = itertools.count() if left is None else iter(range(left))
    starts = evaluator.run.promising() if seeded else []
    for epoch in np.random.SeedSequence(seed).generate_state(_GENERATIONS).tolist():
        before = evaluator.best.rank if evaluator.best else (np.inf, np.inf)
        algorithm = BRKGA(elites, size - elites - mutants, mutants, bias)
        steps = driver.generations(
            algorithm, evaluator, epoch, None, allowance=_ALLOWANCE * improving, starts=starts
        )
        counted = (found for _, found in zip(counter, steps, strict=False))
        if driver.until_stalled(counted, patience, _GAIN) == "limit":
            break
        gained = evaluator.best is not None and driver.gains(evaluator.best.rank, before, _GAIN)
        idle, starts = 0 if gained else idle + 1, []
        if idle >= restarts:
            return "converged"
    return "limit"
