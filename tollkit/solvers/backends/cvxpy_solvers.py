"""Any of CVXPY's solvers as a back end."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solvers.defines import SOLVER_MAP_CONIC, SOLVER_MAP_QP
from cvxpy.reductions.solvers.solver import Solver
from numpy.typing import ArrayLike

from tollkit.core.arrays import Floats
from tollkit.core.errors import InputError
from tollkit.core.stopping import Stopped
from tollkit.models.declarative.convex import ConvexModel
from tollkit.solvers.backends import Backend, Outcome
from tollkit.solvers.backends.conic import Conic
from tollkit.solvers.backends.held import HeldProgram
from tollkit.solvers.backends.waiting import watched
from tollkit.solvers.monitor import Monitor

#: The options of a solver's tolerances, the least that they take, and the option of its time limit.
_SETTINGS = {
    "SCS": (("eps_abs", "eps_rel"), 1e-11, "time_limit_secs"),
    "OSQP": (("eps_abs", "eps_rel"), 1e-10, "time_limit"),
    "CLARABEL": (("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-13, "time_limit"),
    "ECOS": (("abstol", "reltol", "feastol"), 1e-12, ""),
    "HIGHS": (("primal_feasibility_tolerance", "dual_feasibility_tolerance"), 1e-9, "time_limit"),
    "GUROBI": (("BarConvTol", "FeasibilityTol", "OptimalityTol"), 1e-9, "TimeLimit"),
}
_LINEAR_TOLERANCE = 1e-10


def knows(name: str) -> bool:
    return name.upper() in SOLVER_MAP_CONIC | SOLVER_MAP_QP


def named(label: str, name: str) -> Backend | None:
    return backend_of(label, name.upper()) if name.upper() in cp.installed_solvers() else None


def backend_of(label: str, solver: str | Solver) -> Backend:
    found = Backend.of(label, "cvxpy", Conic, programs=("convex", "matrix"))
    session, matrix = partial(_Session, label, solver), partial(_Program, label, solver)
    return replace(found, _session=session, _matrix=matrix)


class _Session(Conic):
    # Such a solver may be of the first order, and the quadratic programs do the rest.
    _rough, _fractions = 1e-6, (1.0,)

    def __init__(
        self,
        label: str,
        solver: str | Solver,
        model: ConvexModel | cp.Problem,
        options: Mapping[str, object],
        threads: int | None,
    ) -> None:
        self.name, self._solver = label, solver
        super().__init__(model, options, threads)

    def _has_cones(self) -> bool:
        solver = self._solver
        own = SOLVER_MAP_CONIC.get(solver) if isinstance(solver, str) else solver
        return {cp.PowCone3D, cp.ExpCone} <= set(getattr(own, "SUPPORTED_CONSTRAINTS", ()))

    def _run(
        self, problem: cp.Problem, monitor: Monitor, tolerance: float, fraction: float, once: bool
    ) -> None:
        name = self._solver if isinstance(self._solver, str) else self._solver.name()
        tolerances, least, clock = _SETTINGS.get(name, ((), 0.0, ""))
        options: dict[str, object] = dict.fromkeys(tolerances, max(tolerance, least))
        if clock and math.isfinite(monitor.remaining):
            options[clock] = max(monitor.remaining, 1e-3)
        options |= self.options
        try:
            data, chain, inverse = watched(
                lambda: problem.get_problem_data(
                    self._solver, ignore_dpp=once, solver_opts=options
                ),
                monitor,
            )
        except cp.SolverError as error:
            raise InputError(f"solver {self.name} cannot take this model: {error}") from None
        try:
            solve = partial(chain.solver.solve_via_data, data, False, False, dict(options), {})
            found = watched(solve, monitor)
        except (cp.SolverError, Stopped):
            raise
        except Exception as error:
            # Each solver has errors of its own, as for an option, a licence or a size.
            raise InputError(
                f"solver {self.name} refuses the model or an option: {error}"
            ) from None
        problem.unpack_results(found, chain, inverse)


class _Program(HeldProgram):
    def __init__(
        self,
        label: str,
        solver: str | Solver,
        cost: Floats,
        lower: ArrayLike,
        upper: ArrayLike,
        options: Mapping[str, object],
    ) -> None:
        super().__init__(cost, lower, upper, options)
        self._open = partial(_Session, label, solver)

    def solve(self, monitor: Monitor) -> Outcome:
        if self.integer.any():
            raise InputError("whole numbers need one of Pyomo's solvers, such as highs")
        x, rows = cp.Variable(len(self.cost)), []
        for body, (lower, upper) in ((x, self.bounds), (self.rows @ x, self.row_bounds)):
            for side, end in ((-1, lower), (1, upper)):
                if len(own := np.flatnonzero(np.isfinite(end))):
                    rows.append(side * (body[own] - end[own]) <= 0)
        problem = cp.Problem(cp.Minimize(self.cost @ x), rows)
        outcome = self._open(problem, self.options, None).solve(monitor, _LINEAR_TOLERANCE)
        if outcome.solved:
            self.x = np.clip(np.asarray(x.value), *self.bounds)
        return outcome
