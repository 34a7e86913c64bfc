"""Solver back ends behind one interface. Each declares what it can solve."""

from __future__ import annotations

import importlib.util
import pkgutil
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, Protocol, TypeAlias

from numpy.typing import ArrayLike

from tollkit.core.arrays import Floats, Ints
from tollkit.core.errors import InputError, unknown
from tollkit.core.registry import Registry
from tollkit.core.stopping import Stopped
from tollkit.solvers.monitor import Monitor, off_the_clock

#: An assignment's convex program; a mixed-integer nonlinear one, solved globally; the steps of
#: a homotopy; or a linear one in matrix form.
Program: TypeAlias = Literal["convex", "global", "homotopy", "matrix"]
#: A program is convex, starts near its solution, or has big-M rows that need tight tolerances.
Hint: TypeAlias = Literal["convex", "near", "big-M"]
STATUSES = ("converged", "limit", "interrupted", "infeasible", "failed")


@dataclass(frozen=True)
class Outcome:
    """How a back end's solve ended.

    Attributes
    ----------
    status
        ``converged``, ``limit``, ``interrupted``, ``infeasible`` or ``failed``.
    guarantee
        ``global`` or ``local``, for an optimum and for infeasibility alike; otherwise ``none``.
    message
        The solver's own word for it.
    solved
        Whether the model's variables now hold the solver's point.
    objective, bound
        In the model's own units and sense, where the solver has them.
    """

    status: str
    guarantee: str
    message: str
    solved: bool
    objective: float | None = None
    bound: float | None = None

    def __post_init__(self) -> None:
        if self.status not in STATUSES:
            raise unknown("status", self.status, STATUSES)


def unfinished(stop: Stopped) -> Outcome:
    """The outcome of a solve that was stopped before the solver had any point to give."""
    cause = "interrupted" if stop.args[0] == "interrupted" else "out of time"
    return Outcome(stop.args[0], "none", f"{cause} before it had a solution", False)


class Session:
    """One model in one solver. It is translated once, and may be solved many times.

    Subclass it with `solve`, which leaves the solver's point in the model's variables.

    Attributes
    ----------
    model, options, threads
        A Pyomo model or a `ConvexModel`, the user's options, and the threads that it may use.
    defaults
        A caller's options, which the user's override.
    cutoff
        For a global solver, a value that a solution must beat; ``infeasible`` then means none does.
    """

    def __init__(self, model: Any, options: Mapping[str, object], threads: int | None) -> None:
        self.model, self.options, self.threads = model, dict(options), threads
        self.defaults: dict[str, object] = {}
        self.cutoff: float | None = None

    def solve(self, monitor: Monitor, tolerance: float, *, warm: bool = False) -> Outcome:
        """Solve to a relative `tolerance`; a `warm` solve starts from the last one's point."""
        raise NotImplementedError

    def duals(self, constraints: Sequence[object]) -> Floats:
        """How the objective changes with each Pyomo constraint's right-hand side; 0 for None."""
        raise NotImplementedError

    def expect(self, hint: Hint) -> None:
        """Tune the solver for a program that is known to be so."""

    def keep_start(self) -> None:
        """Start every later solve as the next would, whatever is solved in between."""


class MatrixProgram(Protocol):
    """Minimises ``cost @ x`` within bounds on x and on rows, which may change between solves."""

    def add_rows(self, rows: Any, lower: ArrayLike, upper: ArrayLike) -> None: ...

    def set_costs(self, cost: Floats) -> None: ...

    def set_bounds(self, lower: ArrayLike, upper: Floats) -> None: ...

    def set_row_bounds(self, lower: Floats, upper: Floats) -> None: ...

    def set_integer(self, variables: Ints) -> None: ...

    def suggest(self, x: Floats) -> None: ...

    def solve(self, monitor: Monitor) -> Outcome: ...

    @property
    def x(self) -> Floats: ...

    @property
    def row_duals(self) -> Floats: ...


@dataclass(frozen=True)
class Backend:
    """A solver, and what it can solve. `of` makes one.

    Attributes
    ----------
    name
        As ``--solver`` takes it.
    library
        The models that it takes: ``"pyomo"`` or ``"cvxpy"``.
    solves
        In words.
    integers, duals
        Whether it takes integer variables, and whether it gives duals.
    programs
        The kinds of program that methods may give it.
    """

    name: str
    library: str
    solves: str
    integers: bool
    duals: bool
    _session: Callable[..., Session] | str
    _module: str
    _install: str
    programs: tuple[Program, ...] = ("convex",)
    #: For a solver of Pyomo's or CVXPY's: its session for homotopies, and its matrix programs.
    _steps: Callable[..., Session] | None = None
    _matrix: Callable[..., MatrixProgram] | None = None

    @classmethod
    def of(
        cls,
        name: str,
        library: Literal["pyomo", "cvxpy"],
        session: type[Session] | str,
        *,
        solves: str = "convex programs",
        programs: tuple[Program, ...] = ("convex",),
        integers: bool = False,
        duals: bool = True,
        module: str = "",
        install: str = "",
    ) -> Backend:
        """A back end whose `session` is a class, or its ``module:name`` to import when needed.

        `module` is the one that must be installed, and `install` the command that does that.
        """
        install = install or f"pip install {module}"
        return cls(name, library, solves, integers, duals, session, module, install, programs)

    def require(self) -> None:
        """Refuse, saying how to install it, a solver that is missing."""
        if self._module and importlib.util.find_spec(self._module) is None:
            raise InputError(
                f"solver {self.name} is not installed; to get it, run: {self._install}"
            )

    def open(
        self, model: object, options: Mapping[str, object] | None = None, threads: int | None = None
    ) -> Session:
        """Prepare to solve `model`. `options` go to the solver as they are."""
        self.require()
        if library_of(model) != self.library:
            raise InputError(
                f"solver {self.name} takes {self.library} models; formulate with "
                f"library={self.library!r}"
            )
        with off_the_clock():
            own = self._session
            kind: Callable[..., Session] = (
                pkgutil.resolve_name(own) if isinstance(own, str) else own
            )
        return kind(model, dict(options or {}), threads)

    def _matrix_program(
        self,
        cost: Floats,
        lower: ArrayLike,
        upper: ArrayLike,
        tuning: Mapping[str, object],
        options: Mapping[str, object],
    ) -> MatrixProgram:
        """A linear program in this solver. `tuning` are options that only HiGHS is given."""
        if self._matrix:
            return self._matrix(cost, lower, upper, options)
        highs: Callable[..., MatrixProgram] = pkgutil.resolve_name(
            f"{__name__}.linear:LinearProgram"
        )
        return highs(cost, lower, upper, {**tuning, **options})


def library_of(model: object) -> str:
    """The library of a model. It is Pyomo's only if that has been imported, which takes time."""
    block = sys.modules.get("pyomo.core.base.block")
    return "pyomo" if block and isinstance(model, block.BlockData) else "cvxpy"


def solvers_of(program: Program, library: str | None = None) -> tuple[str, ...]:
    """The back ends that take a kind of `program`, of one `library` if it is given."""
    own = (b for b in BACKENDS.values() if program in b.programs and library in (None, b.library))
    return tuple(backend.name for backend in own)


_ipopt = partial(
    Backend.of, solves="smooth nonlinear programs, locally", programs=("convex", "homotopy")
)
BACKENDS = Registry[Backend]("solver")
for _backend in (
    _ipopt("ipopt", "pyomo", f"{__name__}.ipopt:BundledIpopt", module="casadi"),
    _ipopt(
        "cyipopt",
        "pyomo",
        f"{__name__}.ipopt:OwnIpopt",
        module="cyipopt",
        install="pip install cyipopt (it needs Ipopt on the system), or use --solver ipopt",
    ),
    Backend.of(
        "clarabel",
        "cvxpy",
        f"{__name__}.conic:Clarabel",
        solves="convex conic programs",
        module="clarabel",
    ),
    Backend.of(
        "highs",
        "pyomo",
        f"{__name__}.highs:Highs",
        solves="linear constraints with a linear or separable convex objective",
        programs=("convex", "matrix"),
        integers=True,
        module="highspy",
    ),
    Backend.of(
        "scip",
        "pyomo",
        f"{__name__}.scip:Scip",
        solves="mixed-integer nonlinear programs, globally",
        programs=("convex", "global"),
        integers=True,
        duals=False,
        module="pyscipopt",
    ),
):
    BACKENDS.add(_backend.name, _backend, built_in=True)

backend = BACKENDS.find
