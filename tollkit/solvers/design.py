"""What a search needs of any problem that has designs, whether static, dynamic or multimodal."""

from __future__ import annotations

import math
import pkgutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from tollkit.core.arrays import Floats
from tollkit.core.errors import InputError
from tollkit.models.limits import LIMIT_TOLERANCE, Gauge
from tollkit.models.objectives.objective import Objective
from tollkit.models.results.result import Certificate, Columns
from tollkit.models.space import DesignSpace
from tollkit.solvers.monitor import Monitor
from tollkit.solvers.run import Answer, Run

P = TypeVar("P")

_RUNS = {
    "multimodal design": "multimodal.runs:MultimodalDesigning",
    "dynamic price": "dynamic.runs:DynamicPricing",
    "price": "static.pricing:Pricing",
    "equal-split": "routing.equal_split.pricing:EqualSplitPricing",
}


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


class LowerLevel:
    """Solves the equilibria of designs. What it gives for one never depends on those before it."""

    def __init__(self, recipe: Recipe) -> None:
        self.recipe, self.problem = recipe, recipe.problem
        self._gauge = Gauge(self.problem.limits, self.usual_size)

    def evaluate(self, designs: Sequence[Floats], monitor: Monitor) -> Iterator[Evaluation]:
        """Evaluate `designs` in order. Once `monitor` says to stop, the rest are left out."""
        for design, (state, gap) in zip(designs, self.states(designs, monitor), strict=False):
            if not gap <= self.recipe.gap and monitor.stop_reason:
                return
            yield self.score(design, state, gap)

    def score(self, design: Floats, state: Any, gap: float) -> Evaluation:
        objectives = self.recipe.objectives
        if gap <= self.recipe.gap:
            scores = tuple(
                objective.sign * self.value(objective, state) for objective in objectives
            )
            violation = self._gauge.violation(lambda quantity: self.value(quantity, state))
            if math.isfinite(sum(scores) + violation):
                return Evaluation(design, scores, violation, gap)
        return Evaluation(design, (math.inf,) * len(objectives), math.inf, gap)

    def states(self, designs: Sequence[Floats], monitor: Monitor) -> Iterator[tuple[Any, float]]:
        """Each design's equilibrium, and its largest residual."""
        raise NotImplementedError

    def value(self, objective: Any, state: Any) -> float:
        raise NotImplementedError

    def usual_size(self, quantity: Objective) -> float:
        """The scale for a limit of zero on `quantity`: its size when nothing is done."""
        ((state, _),) = self.states([np.zeros(len(self.recipe.space))], Monitor())
        return abs(self.value(quantity, state))

    def improve(self, design: Floats, allowance: int, monitor: Monitor) -> Evaluation | None:
        """Search locally from `design`, with at most `allowance` equilibria. None if stopped."""
        raise NotImplementedError


@dataclass(frozen=True)
class Recipe:
    """All that a worker needs to build a lower level of its own."""

    kind: type[LowerLevel]
    problem: Any
    objectives: tuple[Any, ...]
    space: DesignSpace
    solver: str
    gap: float
    threads: int | None
    options: Mapping[str, Any] | None = None

    def build(self) -> LowerLevel:
        return self.kind(self)


class DesignRun(Run[P]):
    """A solve of a problem with a ``space`` of designs, ``objectives``, and ``limits``."""

    lower_level: ClassVar[type[LowerLevel]]
    #: Generations without gain after which a genetic algorithm with local search starts again,
    #: and the fruitless restarts after which it ends.
    patience: ClassVar[int] = 12
    restarts: ClassVar[int] = 1

    def search_space(self) -> DesignSpace:
        """The problem's space, with finite bounds."""
        space: DesignSpace = self.problem.space  # type: ignore[attr-defined]
        if np.isinf(space.upper).any():
            raise InputError("this method needs a finite max_toll (--max-toll)")
        return space

    def recipe(self, options: Mapping[str, Any] | None = None) -> Recipe:
        problem: Any = self.problem
        if options and self.solver == "native":
            raise InputError("solver_options do not apply to the native solver")
        settings = (self.solver, self.search_gap, self.threads, options)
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

    def descends(self, objective: Any) -> bool:
        """Whether `descend` can follow the gradient of `objective`."""
        return False

    def descend(
        self,
        objectives: Sequence[Any],
        weights: Floats,
        starts: list[Floats],
        evaluations: float,
        seed: int | None,
    ) -> tuple[list[Floats], int]:
        """The ends of descents on a weighted sum of scores, and the equilibria that they took.

        They begin at `starts` and, given a `seed`, at others for as long as the budget lasts.
        """
        raise NotImplementedError

    def measure(self, design: Floats, objectives: Sequence[Any]) -> tuple[Floats, Certificate]:
        """The `objectives` at the equilibrium under `design`, and its independent certificate."""
        raise NotImplementedError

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


def run_kind(problem: Any) -> type[DesignRun[Any]]:
    """The run that solves a problem with designs."""
    name = "equal-split" if getattr(problem, "routing", None) == "equal-split" else problem.kind
    kind: type[DesignRun[Any]] = pkgutil.resolve_name(f"tollkit.solvers.{_RUNS[name]}")
    return kind


def limit_faults(
    problem: Any,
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
        found = value(limit.quantity)
        if found is not None and not gauge.excess(k, found) <= LIMIT_TOLERANCE:
            faults.append(f"the limit {limit} is broken: the value is {found:.8g}")
    return tuple(faults)
