"""The two routes to Ipopt as solvers of Pyomo's own ``SolverFactory``."""

from __future__ import annotations

import importlib.util
import re
from collections.abc import Mapping
from typing import Self

import pyomo.environ as pyo
from pyomo.common.collections import Bunch
from pyomo.core.base.label import NumericLabeler
from pyomo.core.base.PyomoModel import ModelSolutions
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import OptSolver, SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from tollkit.core.errors import unknown
from tollkit.core.text import PathLike
from tollkit.solvers.backends import BACKENDS, Outcome, backend, solvers_of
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
_SOLUTIONS = {
    "converged": SolutionStatus.optimal,
    "infeasible": SolutionStatus.infeasible,
    "failed": SolutionStatus.error,
}
# Pyomo's usual keywords that are about files, of which there are none here.
_OF_FILES = (
    *("keepfiles", "symbolic_solver_labels", "solnfile", "file_determinism", "io_options"),
    *("report_timing", "output_fixed_variable_bounds", "skip_trivial_constraints", "solver_io"),
    *("validate", "export_nonlinear_variables", "select", "default_variable_value", "suffixes"),
)


class _PyomoSolver:
    """Solves any smooth Pyomo model, and translates it again only if its expressions change."""

    route = name = ""

    def __init__(self, options: Mapping[str, object] | None = None, **keywords: object) -> None:
        _refuse_others(keywords)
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

    def license_is_valid(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        """That of the package through which Ipopt is reached."""
        text = importlib.import_module(backend(self.route)._module).__version__
        return tuple(map(int, re.findall(r"\d+", text)[:3]))

    def warm_start_capable(self) -> bool:
        return True

    def has_capability(self, capability: str) -> bool:
        return capability in ("linear", "quadratic_objective", "quadratic_constraint")

    def set_options(self, options: str | Mapping[str, object]) -> None:
        """Add options, which may be text such as ``"tol=1e-6 max_iter=50"``."""
        self.options.update(_parsed(options))

    def solve(
        self,
        model: pyo.Block,
        *,
        tee: bool = False,
        warmstart: bool = False,
        timelimit: float | None = None,
        options: Mapping[str, object] | None = None,
        load_solutions: bool = True,
        options_string: str = "",
        solver_options: Mapping[str, object] | None = None,
        logfile: PathLike | None = None,
        raise_exception_on_nonoptimal_result: bool = False,
        **keywords: object,
    ) -> SolverResults:
        """Solve from the variables' values.

        `warmstart` also starts from the last solve's multipliers. Duals go to the suffixes
        ``dual``, ``ipopt_zL_out`` and ``ipopt_zU_out``, where the model has them. Without
        `load_solutions` the model is left as it was, and the results hold the solution.
        """
        _refuse_others(keywords)
        session = self._session
        if session is None or session.model is not model or not session.program.is_current():
            session = self._session = open_ipopt(self.route, model)
            self.translations += 1
        shown = {"print_level": 5} if tee else {}
        logged = {"output_file": str(logfile), "file_print_level": 5} if logfile else {}
        given = {**_parsed(options_string), **(solver_options or {}), **(options or {})}
        session.options = {**shown, **logged, **self.options, **given}
        before = [(variable, variable.value) for variable in session.program.variables]
        with Monitor(timelimit) as monitor:
            outcome = session.solve(monitor, _IPOPT_TOLERANCE, warm=warmstart)
        results = _results(self.name, session, outcome, monitor)
        if outcome.solved:
            _add_solution(results, session, outcome)
        if outcome.solved and load_solutions:
            _load(model, results)
        for variable, value in () if load_solutions else before:
            variable.set_value(value, skip_validation=True)
        if raise_exception_on_nonoptimal_result:
            pyo.assert_optimal_termination(results)
        return results


def _refuse_others(keywords: Mapping[str, object]) -> None:
    for name in keywords.keys() - set(_OF_FILES):
        raise unknown("keyword", name, _OF_FILES)


def _parsed(options: str | Mapping[str, object]) -> Mapping[str, object]:
    if isinstance(options, str):
        parsed: Mapping[str, object] = OptSolver._options_string_to_dict(options)
        return parsed
    return options


def _results(name: str, session: Ipopt, outcome: Outcome, monitor: Monitor) -> SolverResults:
    results, program = SolverResults(), session.program
    status, condition = _ENDINGS[outcome.status]
    if outcome.status == "limit" and (monitor.stop_reason or "Time" in outcome.message):
        condition = TerminationCondition.maxTimeLimit
    elif "Iterations" in outcome.message:
        condition = TerminationCondition.maxIterations
    solver, problem = results.solver, results.problem
    solver.name, solver.status, solver.termination_condition = name, status, condition
    solver.message = solver.termination_message = outcome.message
    solver.time = solver.wallclock_time = monitor.elapsed
    problem.name, problem.number_of_objectives = (
        program.model.name,
        int(program.objective is not None),
    )
    problem.number_of_variables = sum(not variable.fixed for variable in program.variables)
    problem.number_of_constraints = len(program.constraints)
    problem.sense = getattr(program.objective, "sense", pyo.minimize)
    return results


def _add_solution(results: SolverResults, session: Ipopt, outcome: Outcome) -> None:
    """Put the model's values and the duals into `results`, under symbols that Pyomo can load."""
    program, last, symbols = session.program, session.last, SymbolMap()
    assert last is not None
    solution, label = results.solution.add(), NumericLabeler("x")
    solution._cuid, solution.message = False, outcome.message
    solution.status = _SOLUTIONS.get(outcome.status, SolutionStatus.stoppedByLimit)
    reduced = -last.bound_multipliers * program.factor / program.objective_factor
    rows = zip(program.variables, reduced.tolist(), last.bound_multipliers < 0, strict=True)
    for variable, cost, at_lower in rows:
        sides = {"ipopt_zL_out": cost * at_lower, "ipopt_zU_out": cost * (not at_lower)}
        if not variable.fixed:
            solution.variable[symbols.getSymbol(variable, label)] = {
                "Value": variable.value,
                **sides,
            }
    for row, dual in zip(program.constraints, session.duals(program.constraints), strict=True):
        solution.constraint[symbols.getSymbol(row, label)] = {"Dual": float(dual)}
    if program.objective is not None:
        solution.objective[symbols.getSymbol(program.objective, label)] = {
            "Value": outcome.objective
        }
    results._smap = symbols


def _load(model: pyo.Block, results: SolverResults) -> None:
    """Load any point at all. Pyomo would warn of, or refuse, one that is not optimal."""
    status, results.solver.status = results.solver.status, SolverStatus.ok
    holder = model.solutions if hasattr(model, "solutions") else ModelSolutions(model)
    holder.load_from(results)
    results.solver.status = status
    results.solution.clear()


def register_solvers() -> None:
    """Make ``SolverFactory("tollkit.ipopt")`` and ``SolverFactory("tollkit.cyipopt")`` work."""
    for route in filter(BACKENDS.is_built_in, solvers_of("homotopy")):
        names = {"route": route, "name": f"tollkit.{route}"}
        solver = type(f"Tollkit{route.title()}", (_PyomoSolver,), names)
        pyo.SolverFactory.register(names["name"], doc=f"Ipopt, by tollkit's {route} route")(solver)
