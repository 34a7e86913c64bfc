"""Solver back ends behind one interface. Each declares what it can solve."""

from __future__ import annotations

import importlib.util
import pkgutil
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

from tollkit.core.errors import InputError, unknown
from tollkit.core.stopping import Stopped
from tollkit.solvers.monitor import Monitor, off_the_clock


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


def unfinished(stop: Stopped) -> Outcome:
    """The outcome of a solve that was stopped before the solver had any point to give."""
    cause = "interrupted" if stop.args[0] == "interrupted" else "out of time"
    return Outcome(stop.args[0], "none", f"{cause} before it had a solution", False)


class Session(Protocol):
    """One model in one solver. It is translated once, and may be solved many times."""

    def solve(self, monitor: Monitor, tolerance: float, *, warm: bool = False) -> Outcome:
        """Solve to a relative `tolerance`; a `warm` solve starts from the last one's point."""

    def duals(self, constraints: Any) -> Any:
        """How the objective changes with each Pyomo constraint's right-hand side, if known."""


@dataclass(frozen=True)
class Backend:
    """A solver, and what it can solve.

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
    """

    name: str
    library: str
    solves: str
    integers: bool
    duals: bool
    _session: str
    _module: str
    _install: str

    def require(self) -> None:
        """Refuse, saying how to install it, a solver that is missing."""
        if importlib.util.find_spec(self._module) is None:
            raise InputError(
                f"solver {self.name} is not installed; to get it, run: {self._install}"
            )

    def open(
        self, model: Any, options: Mapping[str, Any] | None = None, threads: int | None = None
    ) -> Session:
        """Prepare to solve `model`. `options` go to the solver as they are."""
        self.require()
        if hasattr(model, "component_data_objects") != (self.library == "pyomo"):
            raise InputError(
                f"solver {self.name} takes {self.library} models; formulate with "
                f"library={self.library!r}"
            )
        with off_the_clock():
            kind = pkgutil.resolve_name(f"{__name__}.{self._session}")
        session: Session = kind(model, dict(options or {}), threads)
        return session


_SMOOTH = "smooth nonlinear programs, locally"
_CYIPOPT = "pip install cyipopt (it needs Ipopt on the system), or use --solver ipopt"

BACKENDS = {
    backend.name: backend
    for backend in (
        Backend(
            "clarabel",
            "cvxpy",
            "convex conic programs",
            False,
            True,
            "conic:Clarabel",
            "clarabel",
            "pip install clarabel",
        ),
        Backend(
            "highs",
            "pyomo",
            "linear constraints with a linear or separable convex objective",
            True,
            True,
            "highs:Highs",
            "highspy",
            "pip install highspy",
        ),
        Backend(
            "ipopt",
            "pyomo",
            _SMOOTH,
            False,
            True,
            "ipopt:BundledIpopt",
            "casadi",
            "pip install casadi",
        ),
        Backend("cyipopt", "pyomo", _SMOOTH, False, True, "ipopt:OwnIpopt", "cyipopt", _CYIPOPT),
        Backend(
            "scip",
            "pyomo",
            "mixed-integer nonlinear programs, globally",
            True,
            False,
            "scip:Scip",
            "pyscipopt",
            "pip install pyscipopt",
        ),
    )
}


def backend(name: str) -> Backend:
    """The back end called `name`."""
    if name not in BACKENDS:
        raise unknown("solver", name, BACKENDS)
    return BACKENDS[name]
