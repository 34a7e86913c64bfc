"""Finds any solver that Pyomo or CVXPY has, by name or as an object, and makes it a back end."""

from __future__ import annotations

import sys

from tollkit.core.errors import InputError, unknown
from tollkit.solvers.backends import BACKENDS, Backend
from tollkit.solvers.monitor import off_the_clock

_LIBRARIES = ("pyomo", "cvxpy")
# The back ends that were found here. A name is looked up anew each time, for the model in hand.
_found: set[str] = set()


def solver_name(given: object, library: str | None = None) -> str:
    """The name under which a solver is a back end, or ``"native"``.

    One that both libraries have is Pyomo's, unless the model's `library` is CVXPY, or the name
    starts with ``cvxpy:``. Raises `InputError` if there is no such solver.
    """
    if isinstance(given, str) and (
        given == "native" or (given in BACKENDS and given not in _found)
    ):
        return given
    with off_the_clock():
        found = _named(given, library) if isinstance(given, str) else _given(given)
    BACKENDS.add(found.name, found)
    _found.add(found.name)
    return found.name


def _named(given: str, library: str | None) -> Backend:
    from tollkit.solvers.backends import cvxpy_solvers, pyomo_solvers

    prefix, _, name = given.rpartition(":")
    for own in [prefix] if prefix in _LIBRARIES else [library] if library else _LIBRARIES:
        if found := (pyomo_solvers.named if own == "pyomo" else cvxpy_solvers.named)(given, name):
            return found
    if pyomo_solvers.knows(name) or cvxpy_solvers.knows(name):
        whose = prefix or library
        where = f"in {whose}" if whose in _LIBRARIES else "in Pyomo or CVXPY"
        raise InputError(f"solver {name} is not installed {where}, or has no licence")
    names = ["native", *(own for own in BACKENDS if own not in _found)]
    raise InputError(f"{unknown('solver', given, names)}, or any that Pyomo or CVXPY has installed")


def _given(solver: object) -> Backend:
    base = sys.modules.get("cvxpy.reductions.solvers.solver")
    if base and isinstance(solver, base.Solver):
        from tollkit.solvers.backends import cvxpy_solvers

        return cvxpy_solvers.backend_of(f"cvxpy:{solver.name()}", solver)
    from tollkit.solvers.backends import pyomo_solvers

    return pyomo_solvers.given(solver)
