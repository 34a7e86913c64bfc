"""The two routes to Ipopt as solvers of Pyomo's own ``SolverFactory``."""

from __future__ import annotations

import importlib.util
from collections.abc import Mapping
from typing import Self

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import Bunch
from pyomo.opt import SolverResults, SolverStatus, TerminationCondition

from tollkit.solvers.backends import Outcome, backend, solvers_of
from tollkit.solvers.backends.ipopt import Ipopt, open_ipopt
from tollkit.solvers.monitor import Monitor

_IPOPT_TOLERANCE = 1e-8
_ENDINGS = {
    "converged": (SolverStatus.ok, TerminationCondition.locallyOptimal),
    "infeasible": (SolverStatus.warning, TerminationCondition.infeasible),
    "limit": (SolverStatus.warning, TerminationCondition.other),
    "interrupted": (SolverStatus.aborted, TerminationCondition.userInterrupt),
    "failed": (SolverStatus.error, TerminationCondition.error),
}


class _PyomoSolver:
    """Solves any smooth Pyomo model, and translates it again only if its expressions change."""

    route = ""

    def __init__(self, options: Mapping[str, object] | None = None) -> None:
        self.options = Bunch(**(options or {}))
        #: How many times a model has been translated.
        self.translations = 0
        self._session: Ipopt | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._session = None

    def available(self, exception_flag: bool = False) -> bool:
        if exception_flag:
            backend(self.route).require()
        return importlib.util.find_spec(backend(self.route)._module) is not None

    def warm_start_capable(self) -> bool:
        return True

    def solve(
        self,
        model: pyo.Block,
        *,
        tee: bool = False,
        warmstart: bool = False,
        timelimit: float | None = None,
        options: Mapping[str, object] | None = None,
    ) -> SolverResults:
        """Solve from the variables' values, and load the solution.

        `warmstart` also starts from the last solve's multipliers. Duals go to the suffixes
        ``dual``, ``ipopt_zL_out`` and ``ipopt_zU_out``, where the model has them.
        """
        session = self._session
        if (
            session is None
            or session.program.model is not model
            or not session.program.is_current()
        ):
            session = self._session = open_ipopt(self.route, model)
            self.translations += 1
        session.options = {**({"print_level": 5} if tee else {}), **self.options, **(options or {})}
        with Monitor(timelimit) as monitor:
            outcome = session.solve(monitor, _IPOPT_TOLERANCE, warm=warmstart)
        if outcome.solved:
            _load_duals(model, session)
        return _results(outcome, monitor)


def _load_duals(model: pyo.Block, session: Ipopt) -> None:
    assert session.last is not None
    program = session.program
    reduced = -session.last.bound_multipliers * program.factor / program.objective_factor
    at_lower = session.last.bound_multipliers < 0
    found = {
        "dual": (program.constraints, session.duals(program.constraints)),
        "ipopt_zL_out": (program.variables, np.where(at_lower, reduced, 0.0)),
        "ipopt_zU_out": (program.variables, np.where(at_lower, 0.0, reduced)),
    }
    for name, (components, values) in found.items():
        suffix = model.component(name)
        if isinstance(suffix, pyo.Suffix) and suffix.import_enabled():
            suffix.clear()
            suffix.update(zip(components, values.tolist(), strict=True))


def _results(outcome: Outcome, monitor: Monitor) -> SolverResults:
    results = SolverResults()
    status, condition = _ENDINGS[outcome.status]
    if outcome.status == "limit" and (monitor.stop_reason or "Time" in outcome.message):
        condition = TerminationCondition.maxTimeLimit
    elif "Iterations" in outcome.message:
        condition = TerminationCondition.maxIterations
    results.solver.status, results.solver.termination_condition = status, condition
    results.solver.message, results.solver.wallclock_time = outcome.message, monitor.elapsed
    return results


def register_solvers() -> None:
    """Make ``SolverFactory("tollkit.ipopt")`` and ``SolverFactory("tollkit.cyipopt")`` work."""
    for route in solvers_of("homotopy"):
        solver = type(f"Tollkit{route.title()}", (_PyomoSolver,), {"route": route})
        pyo.SolverFactory.register(f"tollkit.{route}", doc=f"Ipopt, by tollkit's {route} route")(
            solver
        )
