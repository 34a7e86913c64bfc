"""What a method is given and what it hands back."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, TypedDict, TypeVar

from tollkit.core.arrays import Floats
from tollkit.core.errors import InputError, number, whole
from tollkit.models.objectives.objective import Objective
from tollkit.models.results.result import Certificate, Columns
from tollkit.solvers.checkpoint import Checkpoint
from tollkit.solvers.monitor import Monitor

P = TypeVar("P")

#: An objective this close to a valid bound, relatively, counts as globally optimal.
OPTIMALITY_TOLERANCE = 1e-6
#: The gap that the ``global`` method closes unless another is asked for.
OPTIMALITY_GAP = 1e-4
#: The methods that prove bounds of their own.
PROVING = ("global", "enumerate", "valid-set", "marginal", "model", "lp")


@dataclass(frozen=True)
class Answer:
    """A method's own account of its work. None of its values is reported unchecked.

    Attributes
    ----------
    status
        Why the method stopped.
    design
        The best design found, for a problem that has designs.
    solution
        The arrays that the problem's audit reads. A method that gives a `design` leaves them to
        be computed from the true equilibrium.
    guarantee, bound
        What the method proved.
    objective
        Reported only where the audit cannot compute one, as for a model's own objective.
    evaluations
        Equilibria solved, beyond those counted by the `Run`.
    details, tables
        Further figures and tables for the result.
    audited
        False for a solution that is not meant to be the instance's equilibrium.
    """

    status: str
    design: Floats | None = None
    solution: Columns = field(default_factory=dict)
    guarantee: str = "none"
    bound: float | None = None
    objective: float | None = None
    evaluations: int = 0
    details: Mapping[str, Any] = field(default_factory=dict)
    tables: Mapping[str, Columns] = field(default_factory=dict)
    audited: bool = True


@dataclass(frozen=True)
class Audit:
    """All that can be computed from a problem and a solution alone.

    `bound` is one that the solution itself proves. `faults` are the ways in which the solution
    breaks the problem's rules, and `notes` what `verify` should say of how it was judged.
    `untolled` gives any objective's value when nothing is done.
    """

    objective: float | None
    certificate: Certificate
    measures: Mapping[str, Any]
    tables: Mapping[str, Columns]
    bound: float | None = None
    maximize: bool = False
    faults: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    untolled: Callable[[Objective], float | None] | None = None


class Settings(TypedDict, total=False):
    """The keyword arguments of a `Run`."""

    solver: str
    gap: float | None
    threads: int | None


def checked_settings(solver: str, gap: float | None, threads: int | None) -> Settings:
    return {
        "solver": solver,
        "gap": None if gap is None else number("gap", gap, above=True),
        "threads": None if threads is None else whole("threads", threads, least=1),
    }


class Run(Generic[P]):
    """One solve of a problem. Each kind of problem has a subclass, which its methods receive."""

    def __init__(
        self,
        problem: P,
        monitor: Monitor,
        *,
        solver: str = "native",
        gap: float | None = None,
        threads: int | None = None,
    ) -> None:
        self.problem = problem
        self.monitor = monitor
        self.solver = solver
        self.notes: set[str] = set()
        self.gap = self.default_gap if gap is None else gap
        self.gap_was_given = gap is not None
        self.threads = threads
        self.evaluations = 0
        self.checkpoint: Checkpoint | None = None

    @property
    def stated(self) -> P:
        """The problem as it was given, which a run may solve in another form."""
        return self.problem

    @property
    def default_gap(self) -> float:
        return 1e-10

    def check_options(self, solver_options: Mapping[str, object] | None) -> None:
        if solver_options and self.solver == "native":
            raise InputError("solver_options do not apply to the native solver")

    def complete(self, answer: Answer) -> Answer:
        """`answer` with its solution filled in."""
        return answer

    @staticmethod
    def audit(problem: P, solution: Columns) -> Audit:
        """Check a solution, trusting nothing but the problem."""
        raise NotImplementedError

    @staticmethod
    def recheck(problem: P, solution: Columns, gap: float) -> Iterator[str]:
        """Faults found by checks too slow for every solve, which `verify` adds to the audit."""
        return iter(())


def optimality_gap(objective: float, bound: float) -> float:
    """The distance from an objective to its bound, relative to the larger of the two."""
    size = max(abs(objective), abs(bound))
    return abs(objective - bound) / size if size else 0.0


def gap_over_gain(objective: float, bound: float | None, audit: Audit) -> float | None:
    """What better tolls might still gain, over what these gain; None if they gain nothing."""
    untolled = audit.measures.get("untolled_objective")
    if bound is None or untolled is None:
        return None
    gain = (untolled - objective) * (-1 if audit.maximize else 1)
    return abs(objective - bound) / gain if gain > 1e-9 * abs(untolled) else None


def proves_natively(provenance: Mapping[str, object]) -> bool:
    return (provenance["method"], provenance["solver"]) == ("global", "native")


def closing_gap(provenance: Mapping[str, Any]) -> float:
    """The widest optimality gap at which the method that `provenance` names may claim `global`."""
    method = provenance["method"]
    if method == "global":
        return max(float(provenance["options"]["optimality_gap"]), OPTIMALITY_TOLERANCE)
    if method not in PROVING:
        return OPTIMALITY_TOLERANCE
    # These bounds are exact but for the error of the equilibria, which a back end solves to 1e-6.
    exact = method != "enumerate" or provenance["solver"] == "native"
    return max(math.sqrt(provenance["gap"]), 10 * OPTIMALITY_TOLERANCE if exact else 1e-3)


def beats_bound(objective: float, bound: float, gap: float, *, maximize: bool) -> bool:
    """Whether an objective passes its bound by more than an equilibrium to `gap` can explain."""
    beyond = objective > bound if maximize else objective < bound
    # An equilibrium's error in its objective is about the square root of its gap, at worst.
    return beyond and optimality_gap(objective, bound) > max(OPTIMALITY_TOLERANCE, math.sqrt(gap))
