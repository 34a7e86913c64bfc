"""NSGA-II, and Kollat and Reed's epsilon-NSGA-II as in Brands et al. (section II.D)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.duplicate import DuplicateElimination
from pymoo.core.mutation import Mutation
from pymoo.core.population import Population
from pymoo.operators.crossover.sbx import SBX
from pymoo.operators.crossover.ux import UX
from pymoo.operators.mutation.pm import PM

from tollkit.core.arrays import Floats, Mask, column
from tollkit.core.errors import InputError, number, unknown, whole
from tollkit.heuristics import driver
from tollkit.heuristics.encoding import RandomKeys
from tollkit.heuristics.evaluator import Evaluator
from tollkit.heuristics.feasible import first_generation
from tollkit.heuristics.indicators import nondominated
from tollkit.solvers.design import Evaluation

_OPERATORS = ("auto", "stepped", "options", "real")
_GENERATIONS, _RESTARTS = 100, 5
# Boxes along each objective's range, where epsilon is not given: the paper's are 5 to 8.
_BOXES = 8
# Generations in a row that may bring no design not met before.
_BARREN = 30
# Times that offspring are bred again in place of twins, and where they can also break rules.
_BROODS, _BROODS_WITH_RULES = 10, 40
# The share of offspring that mutate under Brands et al.'s rule. They call it only small.
_MUTANTS = 0.1


class ResetMutation(Mutation):
    """Redraws each gene, with a chance that decays each generation (Ohazulike and Brands)."""

    def __init__(self, rate: float, decay: float) -> None:
        super().__init__()
        self._rate, self._decay = rate, decay

    def _do(
        self,
        problem: object,
        genes: Floats,
        *,
        random_state: np.random.Generator,
        algorithm: NSGA2,
        **_: object,
    ) -> Floats:
        rate = self._rate * (1 - self._decay) ** max(algorithm.n_gen - 2, 0)
        return np.where(
            random_state.random(genes.shape) < rate, random_state.random(genes.shape), genes
        )


class OptionMutation(Mutation):
    """Gives a `share` of the offspring another option in one gene (Brands et al.)."""

    def __init__(self, share: float, grain: Floats) -> None:
        super().__init__()
        self._share, self._grain = share, grain

    def _do(
        self, problem: object, genes: Floats, *, random_state: np.random.Generator, **_: object
    ) -> Floats:
        rows = np.flatnonzero(random_state.random(len(genes)) < self._share)
        gene, mutated = random_state.integers(genes.shape[1], size=len(rows)), genes.copy()
        grain, draw = self._grain[gene], random_state.random(len(rows))
        others = np.rint(1 / np.where(grain > 0, grain, 1.0)) - 1
        shift = np.where(grain > 0, np.floor(1 + draw * others) * grain, draw)
        mutated[rows, gene] = (genes[rows, gene] + shift) % 1
        return mutated


class _Discard(DuplicateElimination):
    """Discards offspring that are twins or break the rules, so that pymoo breeds others."""

    def __init__(self, keys: RandomKeys) -> None:
        super().__init__()
        self._keys = keys

    def _do(self, population: Population, other: Population | None, discarded: Mask) -> Mask:
        others = () if other is None else self._keys.decode(other.get("X"))
        seen = {design.tobytes() for design in others}
        for i, design in enumerate(self._keys.decode(population.get("X"))):
            twin = design.tobytes() in seen
            discarded[i] |= twin or (other is None and self._keys.space.breach(design) > 0)
            if other is None:
                seen.add(design.tobytes())
        return discarded


def nsga2(
    evaluator: Evaluator,
    *,
    seed: int = 0,
    population: int = 60,
    generations: int | None = None,
    operators: str = "auto",
    mutation: float | None = None,
    decay: float | None = None,
) -> str:
    """NSGA-II.

    `operators` are ``stepped`` (uniform crossover, and a reset of each gene with the chance
    `mutation`, 0.03, less a share `decay`, 0.05, each generation), ``options`` (uniform crossover,
    and one changed gene in a share `mutation`, 0.1, of the offspring) or ``real`` (simulated binary
    crossover and polynomial mutation). ``auto`` takes ``real`` unless every variable is stepped,
    and then ``options`` for a multimodal design with neither rate given.
    """
    most = driver.generation_limit(generations, _GENERATIONS, evaluator)
    size = whole("population", population, least=4)
    for _ in evolve(evaluator, seed, size, most, (operators, mutation, decay)):
        pass
    return "limit"


def eps_nsga2(
    evaluator: Evaluator,
    *,
    seed: int = 0,
    population: int = 10,
    epsilon: ArrayLike | None = None,
    injection: float = 1 / 3,
    patience: int = 3,
    restarts: int | None = None,
    operators: str = "auto",
    mutation: float | None = None,
    decay: float | None = None,
) -> str:
    """NSGA-II with an epsilon-box archive; restarts after `patience` generations add no box.

    Each restart begins with the archive, as the share `injection` of a population sized to match.
    `epsilon` is each objective's box; by default an eighth of the range of the front of all designs
    so far, taken anew in each generation. There are 5 `restarts`, or as many as a budget of time or
    evaluations allows.
    """
    size, count = whole("population", population, least=4), len(evaluator.objectives)
    boxes = None if epsilon is None else column("epsilon", epsilon, count)
    if number("injection", injection, above=True) > 1 or (
        boxes is not None and not (boxes > 0).all()
    ):
        raise InputError("injection must be at most 1, and every epsilon above 0")
    if restarts is None:
        most = driver.generation_limit(None, _RESTARTS, evaluator)
    else:
        most = whole("restarts", restarts)
    front: list[Evaluation] = []
    archive: list[Evaluation] = []
    idle, patience = 0, whole("patience", patience, least=1)
    epochs = 10_000 if most is None else most + 1
    for epoch in np.random.SeedSequence(seed).generate_state(epochs).tolist():
        solved, stagnant = evaluator.run.evaluations, 0
        starts = [e.design for e in archive]
        for found in evolve(evaluator, epoch, size, None, (operators, mutation, decay), starts):
            before, grew = front, False
            if pool := front + [evaluation for evaluation in found if not evaluation.violation]:
                width = _usual_boxes(pool) if boxes is None else boxes
                kept = nondominated(np.array([evaluation.scores for evaluation in pool]))
                front = [pool[i] for i in np.flatnonzero(kept)]
                archive = epsilon_archive(front, width)
                grew = bool(_occupied(archive, width) - _occupied(before, width))
            if (stagnant := 0 if grew else stagnant + 1) >= patience:
                break
        size = max(population, round(len(archive) / injection))
        if (idle := idle + 1 if evaluator.run.evaluations == solved else 0) >= _BARREN:
            break
    return "converged"


def epsilon_archive(evaluations: list[Evaluation], epsilon: Floats) -> list[Evaluation]:
    """Of each box that no other dominates, the evaluation nearest to its best corner."""
    if not evaluations:
        return []
    scaled = np.array([evaluation.scores for evaluation in evaluations]) / epsilon
    order = np.argsort(np.linalg.norm(scaled - np.floor(scaled), axis=1), kind="stable")
    boxes, first = np.unique(np.floor(scaled)[order], axis=0, return_index=True)
    return [evaluations[i] for i in order[first[nondominated(boxes)]]]


def evolve(
    evaluator: Evaluator,
    seed: int,
    size: int,
    most: int | None,
    variation: tuple[str, float | None, float | None] = ("auto", None, None),
    starts: Sequence[Floats] = (),
) -> Iterator[list[Evaluation]]:
    """The generations of NSGA-II, until `most`, or until they bring nothing new."""
    operators, keys = _operators(evaluator, *variation), RandomKeys(evaluator.space)
    if ruled := evaluator.space.rule is not None:
        operators["sampling"] = genes = first_generation(keys, size, starts, seed)
        starts = ()
        if not len(genes):
            return
    algorithm = NSGA2(size, **operators, eliminate_duplicates=_Discard(keys))
    algorithm.mating.n_max_iterations = _BROODS_WITH_RULES if ruled else _BROODS
    barren, solved = 0, -1
    for found in driver.generations(algorithm, evaluator, seed, most, starts=starts):
        yield found
        barren = barren + 1 if evaluator.run.evaluations == solved else 0
        solved = evaluator.run.evaluations
        if barren >= _BARREN:
            return


def _operators(
    evaluator: Evaluator, kind: str, mutation: float | None, decay: float | None
) -> dict[str, object]:
    if kind not in _OPERATORS:
        raise unknown("choice of operators", kind, _OPERATORS)
    if max(number("mutation", mutation or 0), number("decay", decay or 0)) > 1:
        raise InputError("mutation and decay must be at most 1")
    space = evaluator.space
    if kind == "auto" and space.stepped.all():
        kind = "options" if space.choices and (mutation, decay) == (None, None) else "stepped"
    if kind == "stepped":
        rates = 0.03 if mutation is None else mutation, 0.05 if decay is None else decay
        return {"crossover": UX(prob=1.0), "mutation": ResetMutation(*rates)}
    if decay is not None:
        raise InputError("decay applies only to the stepped operators")
    if kind == "options":
        share = _MUTANTS if mutation is None else mutation
        return {
            "crossover": UX(prob=1.0),
            "mutation": OptionMutation(share, RandomKeys(space).grain),
        }
    return {"crossover": SBX(eta=15, prob=0.9), "mutation": PM(eta=20, prob_var=mutation)}


def _occupied(archive: list[Evaluation], width: Floats) -> set[tuple[float, ...]]:
    return {tuple(np.floor(np.divide(e.scores, width))) for e in archive}


def _usual_boxes(pool: list[Evaluation]) -> Floats:
    scores = np.array([evaluation.scores for evaluation in pool])
    spread = np.ptp(scores[nondominated(scores)], axis=0)
    spread = np.where(spread > 0, spread, np.ptp(scores, axis=0))
    return np.where(spread > 0, spread / _BOXES, 1.0)
