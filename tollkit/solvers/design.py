"""What a search needs of any problem that has designs, whether static, dynamic or multimodal."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from tollkit.core.arrays import Floats
from tollkit.core.errors import InputError
from tollkit.models.limits import LIMIT_TOLERANCE, Gauge
from tollkit.models.objectives.objective import Objective
from tollkit.models.pareto import DesignProblem
from tollkit.models.results.result import Certificate, Columns
from tollkit.models.space import DesignSpace
from tollkit.solvers.backends import BACKENDS, Backend
from tollkit.solvers.monitor import Monitor
from tollkit.solvers.run import Answer, Run

P = TypeVar("P", bound=DesignProblem)
#: A problem's own kind of equilibrium.
S = TypeVar("S")


class Evaluation(NamedTuple):
    """A design, and what came of it.

    Attributes
    ----------
    design
        The design evaluated or, after local search, the one reached.
    scores
        The objectives, signed so that less is better. Infinite if the lower level failed.
    violation
        The sum of the shares by which limits are broken. Infinite if the lower level failed.
    gap
        The largest residual of the equilibrium, as its solver measured it.
    solves
        The equilibria that it took.
    """

    design: Floats
    scores: tuple[float, ...]
    violation: float
    gap: float
    solves: int = 1

    @property
    def failed(self) -> bool:
        return math.isinf(self.violation)

    @property
    def rank(self) -> tuple[float, float]:
        """Orders evaluations of one objective: feasible ones first, and failed ones last."""
        return self.violation, self.scores[0]


class Leader(NamedTuple):
    """The best of a search's leading designs, once they have been solved more finely."""

    best: Evaluation
    details: Mapping[str, float]
    clear: bool  #: whether the designs that were left are behind it by more than their error


class LowerLevel(Generic[P, S]):
    """Solves the equilibria of designs. What it gives for one never depends on those before it."""

    #: Rises when a correction changes what designs give, so that no checkpoint mixes the two.
    model: ClassVar[int] = 1

    def __init__(self, recipe: Recipe[P]) -> None:
        self.recipe, self.problem = recipe, recipe.problem
        self._gauge = Gauge(self.problem.limits, self.usual_size)

    def evaluate(self, designs: Sequence[Floats], monitor: Monitor) -> Iterator[Evaluation]:
        """Evaluate `designs` in order. Once `monitor` says to stop, the rest are left out."""
        for design, (state, gap) in zip(designs, self.states(designs, monitor), strict=False):
            if not gap <= self.recipe.gap and monitor.stop_reason:
                return
            yield self.score(design, state, gap)

    def score(self, design: Floats, state: S | None, gap: float) -> Evaluation:
        objectives = self.recipe.objectives
        if state is not None and gap <= self.recipe.gap:
            scores = tuple(
                objective.sign * self.value(objective, state) for objective in objectives
            )
            violation = self._gauge.violation(lambda quantity: self.value(quantity, state))
            if math.isfinite(sum(scores) + violation):
                return Evaluation(design, scores, violation, gap)
        return Evaluation(design, (math.inf,) * len(objectives), math.inf, gap)

    def states(
        self, designs: Sequence[Floats], monitor: Monitor
    ) -> Iterator[tuple[S | None, float]]:
        """Each design's equilibrium, and its largest residual."""
        raise NotImplementedError

    def value(self, objective: Objective, state: S) -> float:
        raise NotImplementedError

    def gradient(self, design: Floats, monitor: Monitor) -> tuple[Evaluation, Floats]:
        """An evaluation and the gradient of its score, for a problem that has gradients."""
        raise NotImplementedError

    def usual_size(self, quantity: Objective) -> float:
        """The scale for a limit of zero on `quantity`: its size when nothing is done."""
        ((state, _),) = self.states([np.zeros(len(self.recipe.space))], Monitor())
        return 0.0 if state is None else abs(self.value(quantity, state))

    def improve(self, design: Floats, allowance: int, monitor: Monitor) -> Evaluation | None:
        """Search locally from `design`, with at most `allowance` equilibria. None if stopped."""
        raise NotImplementedError


@dataclass(frozen=True)
class Recipe(Generic[P]):
    """All that a worker needs to build a lower level of its own, even a user's `backend`."""

    kind: type[LowerLevel[P, Any]]
    problem: P
    objectives: tuple[Objective, ...]
    space: DesignSpace
    solver: str
    gap: float
    threads: int | None
    options: Mapping[str, object] | None = None
    backend: Backend | None = None

    def build(self) -> LowerLevel[P, object]:
        if self.backend is not None:
            BACKENDS.setdefault(self.solver, self.backend)
        return self.kind(self)


class DesignRun(Run[P]):
    """A solve of a problem with a ``space`` of designs, ``objectives``, and ``limits``."""

    lower_level: ClassVar[type[LowerLevel[Any, Any]]]
    #: Generations without gain after which a genetic algorithm with local search starts again,
    #: and the fruitless restarts after which it ends.
    patience: ClassVar[int] = 12
    restarts: ClassVar[int] = 1
    #: The share of a time limit that a search gets. The rest is for finding its `leader`.
    search_share: ClassVar[float] = 1.0

    @staticmethod
    def solvers(problem: P) -> tuple[str, ...]:
        """The solvers that the lower level can run on."""
        return ("native",)

    def search_space(self) -> DesignSpace:
        """The problem's space, with finite bounds."""
        require_max_toll(self.problem.space.upper)
        return self.problem.space

    def recipe(self, options: Mapping[str, object] | None = None) -> Recipe[P]:
        problem, backend = self.problem, None if self.solver == "native" else BACKENDS[self.solver]
        self.check_options(options)
        settings = (self.solver, self.search_gap, self.threads, options, backend)
        return Recipe(self.lower_level, problem, problem.objectives, self.search_space(), *settings)

    @property
    def search_gap(self) -> float:
        """The gap of the equilibria during the search."""
        return self.gap

    def promising(self) -> list[Floats]:
        """Designs that the problem's own structure suggests, to start a search among."""
        return []

    def improves(self) -> bool:
        """Whether the lower level has a local search for this problem."""
        return False

    def measure(
        self, design: Floats, objectives: Sequence[Objective]
    ) -> tuple[Floats, Certificate]:
        """The `objectives` at the equilibrium under `design`, and its independent certificate."""
        raise NotImplementedError

    def sharper(self, designs: Floats, objectives: Sequence[Objective]) -> Floats | None:
        """The `objectives` under each design, if they can cheaply be had finer than the gap."""
        return None

    def leader(self, ranked: Sequence[Evaluation]) -> Leader | None:
        """A second opinion on the `ranked` designs that keep the limits, where one is needed."""
        return None

    @staticmethod
    def can_solve_again(solution: Columns) -> bool:
        """False for a solution of an earlier model, which is only kept to judge such solutions."""
        return True

    def agreement(self) -> float:
        """The share by which an objective may differ between two solves of one design."""
        return 1e-4

    def solution_at(self, design: Floats) -> Columns:
        """The true equilibrium under `design`, whatever time is left, as the audit reads it."""
        raise NotImplementedError

    def complete(self, answer: Answer) -> Answer:
        if answer.design is None:
            return answer
        self.monitor.report("final equilibrium")
        solution = {**answer.solution, "design": answer.design, **self.solution_at(answer.design)}
        return replace(answer, solution=solution)


def require_max_toll(upper: Floats) -> None:
    if np.isinf(upper).any():
        raise InputError("this method needs a finite max_toll (--max-toll)")


def limit_faults(
    problem: DesignProblem,
    design: Floats,
    value: Callable[[Objective], float | None],
    size: Callable[[Objective], float | None],
) -> tuple[str, ...]:
    """How a design breaks its problem's space and limits.

    `value` gives a quantity at its equilibrium, and `size` its usual size.
    """
    fault = problem.space.fault(design)
    faults = [] if fault is None else [f"the design breaks the problem's rules: {fault}"]
    gauge = Gauge(problem.limits, lambda quantity: abs(size(quantity) or 0.0))
    for k, limit in enumerate(problem.limits):
        found = value(limit._objective)
        if found is not None and not gauge.excess(k, found) <= LIMIT_TOLERANCE:
            faults.append(f"the limit {limit} is broken: the value is {found:.8g}")
    return tuple(faults)
