"""Clarabel, and the other solvers of CVXPY, for its models.

On power and exponential cones an interior-point method finds the objective to its tolerance, but
the point only to the root of it. A few quadratic programs then take the point the rest of the way.
A solver that has no such cones, or stalls on them, goes the whole way by those programs.
"""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import clarabel
import cvxpy as cp
import numpy as np
from cvxpy.atoms.elementwise.power import Power
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import dims_to_solver_cones

from tollkit.core.errors import InputError
from tollkit.core.stopping import Stopped
from tollkit.models.declarative.convex import ConvexModel
from tollkit.solvers.backends import Outcome, Session, unfinished
from tollkit.solvers.backends.waiting import watched
from tollkit.solvers.monitor import Monitor

_STATUS = {
    cp.OPTIMAL: ("converged", "global"),
    cp.INFEASIBLE: ("infeasible", "global"),
    cp.INFEASIBLE_INACCURATE: ("infeasible", "none"),
    cp.OPTIMAL_INACCURATE: ("limit", "none"),
    cp.USER_LIMIT: ("limit", "none"),
}
# Power cones can stall the solver near the boundary; it then tries again with shorter steps.
_STEP_FRACTIONS = (0.99, 0.9, 0.7)
_LIMITS, _POLL = {"max_iter", "time_limit"}, 0.02
# A compilation that keeps the parameters takes memory in proportion to their number times that of
# the variables. Beyond this, compiling again for each solve is also quicker.
_MOST_PARAMETRISED = 1_000_000
_CONE_TOLERANCE, _NEWTON_STEPS, _LEAST_ARGUMENT = 1e-8, 12, 1e-12
_UNAIDED_STEPS = 60


class Conic(Session):
    """A CVXPY problem, or a `ConvexModel`. New parameters need no recompilation."""

    name = ""
    #: The tolerance on cones, and the share of the way to their boundary that steps go, by attempt.
    _rough: float = _CONE_TOLERANCE
    _fractions: tuple[float, ...] = _STEP_FRACTIONS

    def __init__(
        self, model: ConvexModel | cp.Problem, options: Mapping[str, object], threads: int | None
    ) -> None:
        super().__init__(model, options, threads)
        self._problem, self._size = (
            (model, 1.0) if isinstance(model, cp.Problem) else (model._scaled(), model._size)
        )
        if not self._problem.is_dcp():
            raise InputError(
                "the model is not convex by CVXPY's rules; formulate it in Pyomo, and "
                "use ipopt or scip"
            )
        if self._problem.is_mixed_integer():
            raise InputError(
                f"solver {self.name} takes no integer variable; formulate in Pyomo, and use scip"
            )

    def solve(self, monitor: Monitor, tolerance: float, *, warm: bool = False) -> Outcome:
        outcome = self._solve(monitor, tolerance)
        if not outcome.solved or outcome.objective is None:
            return outcome
        for dual in (dual for row in self._problem.constraints for dual in row.dual_variables):
            dual.save_value(None if dual.value is None else self._size * dual.value)
        return replace(outcome, objective=self._size * outcome.objective)

    def _solve(self, monitor: Monitor, tolerance: float) -> Outcome:
        curved = _curved_atoms(self._problem)
        if curved and not self._has_cones():
            stuck = Outcome("limit", "none", "quadratic programs did not settle", False)
            return self._unaided(curved, stuck, monitor, tolerance)
        rough = max(tolerance, self._rough) if curved else tolerance
        for fraction in self._fractions:
            outcome = self._attempt(self._problem, monitor, rough, fraction)
            stalled = outcome.message == cp.USER_LIMIT and not self.options.keys() & _LIMITS
            settled = (outcome.solved and not stalled) or outcome.status == "infeasible"
            if settled or monitor.stop_reason:
                break
            rough = max(rough, min(100 * rough, self._rough))
        if curved and outcome.solved:
            return self._polish(curved, outcome, monitor, tolerance, _NEWTON_STEPS)
        if curved and outcome.status == "failed":
            return self._unaided(curved, outcome, monitor, tolerance)
        return outcome

    def _unaided(
        self, curved: list[Any], stuck: Outcome, monitor: Monitor, tolerance: float
    ) -> Outcome:
        """Go the whole way by quadratic programs, or else end as `stuck`."""
        for variable in (own for own in self._problem.variables() if own.value is None):
            variable.save_value(np.ones(variable.shape))
        return self._polish(curved, stuck, monitor, tolerance, _UNAIDED_STEPS)

    def _has_cones(self) -> bool:
        return True

    def _run(
        self, problem: cp.Problem, monitor: Monitor, tolerance: float, fraction: float, once: bool
    ) -> None:
        """Leave the solver's answer in `problem`, whose parameters are used only `once` or more."""
        raise NotImplementedError

    def _polish(
        self, curved: list[Any], outcome: Outcome, monitor: Monitor, tolerance: float, steps: int
    ) -> Outcome:
        """Newton steps: solve again with each cone replaced by its second-order expansion."""
        problem = self._problem
        leaves = problem.variables() + [
            dual for c in problem.constraints for dual in c.dual_variables
        ]
        kept = [leaf.value for leaf in leaves]
        for _ in range(steps):
            before = np.concatenate([np.ravel(atom.args[0].value) for atom in curved])
            expansions = {id(atom): _expansion(atom) for atom in curved}
            parts = [
                _substitute(part, expansions) for part in (problem.objective, *problem.constraints)
            ]
            step = cp.Problem(parts[0], parts[1:])
            if monitor.stop_reason or not step.is_dcp():
                break
            found = self._attempt(step, monitor, tolerance, _STEP_FRACTIONS[0], ignore_dpp=True)
            if not found.solved:
                outcome = outcome if outcome.solved else found
                break
            after = np.concatenate([np.ravel(atom.args[0].value) for atom in curved])
            if np.sum((after - before) ** 2) <= tolerance * np.sum(after**2):
                return found
        for leaf, value in zip(leaves, kept, strict=True):
            leaf.save_value(value)
        return outcome

    def _attempt(
        self,
        problem: cp.Problem,
        monitor: Monitor,
        tolerance: float,
        fraction: float,
        ignore_dpp: bool = False,
    ) -> Outcome:
        sizes = (
            sum(leaf.size for leaf in own) for own in (problem.parameters(), problem.variables())
        )
        once = ignore_dpp or math.prod(sizes) > _MOST_PARAMETRISED
        try:
            with warnings.catch_warnings():
                # The status says as much, and the certificate has the last word.
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                warnings.filterwarnings("ignore", "invalid value encountered in power")
                self._run(problem, monitor, tolerance, fraction, once)
        except Stopped as stop:
            return unfinished(stop)
        except cp.SolverError:
            message = f"{self.name} made no progress"
            return Outcome(monitor.stop_reason or "failed", "none", message, False)
        status, guarantee = _STATUS.get(problem.status, ("failed", "none"))
        solved = problem.status in cp.settings.SOLUTION_PRESENT
        status = (monitor.stop_reason or status) if status == "limit" else status
        return Outcome(status, guarantee, problem.status, solved, problem.value if solved else None)


class Clarabel(Conic):
    name = "clarabel"

    def __init__(
        self, model: ConvexModel | cp.Problem, options: Mapping[str, object], threads: int | None
    ) -> None:
        super().__init__(model, options, threads)
        settings = clarabel.DefaultSettings()
        for name, value in options.items():
            try:
                setattr(settings, name, value)
            except (AttributeError, TypeError, OverflowError):
                raise InputError(f"Clarabel refuses the option {name}={value!r}") from None

    def _run(
        self, problem: cp.Problem, monitor: Monitor, tolerance: float, fraction: float, once: bool
    ) -> None:
        usual = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tolerance)
        usual |= {"max_step_fraction": fraction, "max_threads": self.threads or 1}
        _compile_and_solve(problem, {**usual, **self.options}, monitor, once)


def _compile_and_solve(
    problem: cp.Problem, options: dict[str, object], monitor: Monitor, ignore_dpp: bool
) -> None:
    """What ``problem.solve`` does, in steps that can be stopped. Only the last changes it."""
    began = monitor.elapsed
    data, chain, inverse = watched(
        lambda: problem.get_problem_data(cp.CLARABEL, ignore_dpp=ignore_dpp, solver_opts=options),
        monitor,
    )
    if monitor.remaining < 2 * (monitor.elapsed - began):
        # Clarabel's set-up takes longer than that, and nothing else can run until it has ended.
        while not monitor.stop_reason:
            time.sleep(min(monitor.remaining, _POLL))
        raise Stopped(monitor.stop_reason)
    if math.isfinite(monitor.remaining):
        options = {"time_limit": monitor.remaining} | options
    cache = {cp.CLARABEL: _Stoppable(dims_to_solver_cones(data["dims"]), monitor)}
    found = watched(lambda: chain.solver.solve_via_data(data, True, False, options, cache), monitor)
    problem.unpack_results(found, chain, inverse)


class _Stoppable:
    """Stands in CVXPY's cache for a solver to update, which is the only way to give it a callback.

    It builds a new one, since an old workspace would make a result depend on the solves before.
    """

    def __init__(self, cones: list[object], monitor: Monitor) -> None:
        self._cones, self._monitor = cones, monitor

    def is_data_update_allowed(self) -> bool:
        return True

    def get_settings(self) -> object:
        return clarabel.DefaultSettings()

    def update(self, settings: object, **data: object) -> None:
        matrices = (data[name] for name in ("P", "q", "A", "b"))
        self._solver = clarabel.DefaultSolver(*matrices, self._cones, settings)

    def solve(self) -> object:
        self._solver.set_termination_callback(lambda _: self._monitor.stop_reason == "interrupted")
        return self._solver.solve()


def _curved_atoms(problem: cp.Problem) -> list[Any]:
    """The powers and entropies in a problem: what needs power and exponential cones."""
    found: dict[int, Any] = {}
    waiting: list[Any] = [problem.objective, *problem.constraints]
    while waiting:
        node = waiting.pop()
        exponent = node.p.value if isinstance(node, Power) else None
        power = exponent is not None and exponent > 1 and exponent != 2
        curved = power or isinstance(node, cp.entr)
        if curved and node.args[0].is_affine() and not node.is_constant():
            found[id(node)] = node
        else:
            waiting += node.args
    return list(found.values())


def _expansion(atom: Any) -> cp.Expression:
    """An atom's Taylor polynomial of degree 2, at its argument's present value."""
    at = np.maximum(atom.args[0].value, _LEAST_ARGUMENT)
    if isinstance(atom, Power):
        p = float(atom.p.value)
        value, slope, curvature = at**p, p * at ** (p - 1), p * (p - 1) * at ** (p - 2)
    else:
        value, slope, curvature = -at * np.log(at), -np.log(at) - 1, -1 / at
    step = atom.args[0] - at
    return value + cp.multiply(slope, step) + cp.multiply(curvature / 2, cp.square(step))


def _substitute(node: Any, replacements: dict[int, cp.Expression]) -> Any:
    """`node` with sub-expressions replaced. What has none stays itself, and keeps its duals."""
    if id(node) in replacements:
        return replacements[id(node)]
    arguments = [_substitute(argument, replacements) for argument in node.args]
    same = all(a is b for a, b in zip(arguments, node.args, strict=True))
    return node if same else node.copy(arguments)
