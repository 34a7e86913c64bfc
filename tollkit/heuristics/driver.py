"""Runs a pymoo algorithm on the evaluator, by ask and tell."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from pymoo.config import Config
from pymoo.core.algorithm import Algorithm
from pymoo.core.problem import Problem
from pymoo.core.termination import NoTermination

from tollkit.core.arrays import Floats
from tollkit.core.errors import whole
from tollkit.heuristics.encoding import RandomKeys
from tollkit.heuristics.evaluator import Evaluator
from tollkit.solvers.design import Evaluation

# pymoo would print this notice to standard output, which is for results alone.
Config.warnings["not_compiled"] = False

# Stands in for infinity, with which pymoo's arithmetic would give NaN.
_WORST = 1e100


def generations(
    algorithm: Algorithm,
    evaluator: Evaluator,
    seed: int,
    most: int | None,
    *,
    allowance: int = 0,
    starts: Sequence[Floats] = (),
) -> Iterator[list[Evaluation]]:
    """Advance `algorithm` over random keys by at `most` so many generations, and yield each one's.

    With an `allowance`, local search improves each design, and its keys are rewritten to match.
    """
    keys = RandomKeys(evaluator.space)
    problem = Problem(
        n_var=keys.size, n_obj=len(evaluator.objectives), n_ieq_constr=1, xl=0.0, xu=1.0
    )
    algorithm.setup(problem, seed=seed, termination=NoTermination())
    for generation in itertools.count() if most is None else range(most):
        offspring = algorithm.ask()
        if offspring is None or not len(offspring):
            return
        genes = offspring.get("X")
        if generation == 0 and len(starts):
            genes[: len(starts)] = [keys.encode(design) for design in starts[: len(genes)]]
            offspring.set("X", genes)
        found = evaluator(keys.decode(genes), allowance=allowance)
        if allowance:
            encoded = [keys.encode(e.design, like) for e, like in zip(found, genes, strict=True)]
            offspring.set("X", np.array(encoded))
        offspring.set("F", np.minimum([e.scores for e in found], _WORST))
        offspring.set("G", np.minimum([[e.violation] for e in found], _WORST))
        algorithm.tell(infills=offspring)
        yield found


def until_stalled(
    steps: Iterator[list[Evaluation]], patience: float, tolerance: float = 1e-9
) -> str:
    """Take `steps` until their best has not improved for `patience` of them. Returns the status."""
    best, idle = (np.inf, np.inf), 0
    for found in steps:
        now = min(evaluation.rank for evaluation in found)
        best, idle = (now, 0) if gains(now, best, tolerance) else (best, idle + 1)
        if idle >= patience:
            return "converged"
    return "limit"


def gains(rank: tuple[float, float], on: tuple[float, float], tolerance: float) -> bool:
    return rank[0] < on[0] or (
        rank[0] == on[0] < np.inf and rank[1] < on[1] - tolerance * abs(rank[1])
    )


def generation_limit(generations: int | None, usual: int, evaluator: Evaluator) -> int | None:
    """The user's limit, or else the `usual` one unless time or evaluations are budgeted."""
    if generations is not None:
        return whole("generations", generations, least=1)
    unlimited = np.isinf(evaluator.budget) and np.isinf(evaluator.run.monitor.remaining)
    return usual if unlimited else None
