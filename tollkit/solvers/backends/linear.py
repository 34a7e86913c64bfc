"""Linear and mixed-integer programs in matrix form, kept in HiGHS between solves."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array

from tollkit.core.arrays import Floats, Ints
from tollkit.core.errors import InputError
from tollkit.core.stopping import Stopped
from tollkit.solvers.backends import Outcome, unfinished
from tollkit.solvers.backends.waiting import watched
from tollkit.solvers.monitor import Monitor

_LIMITS = "kTimeLimit kIterationLimit kSolutionLimit kMemoryLimit kInterrupt kHighsInterrupt"
# HiGHS's endings, as our statuses. The rest are failures: errors, and programs with no optimum.
_STATUS = {
    **dict.fromkeys(("kOptimal", "kModelEmpty"), "converged"),
    **dict.fromkeys((*_LIMITS.split(), "kObjectiveBound", "kObjectiveTarget"), "limit"),
    "kInfeasible": "infeasible",
}
#: HiGHS refuses a coefficient from the second of these up, and takes one up to the first for 0.
COEFFICIENTS = (1e-12, 1e15)
_UNDECIDED = ("kUnknown", "kSolveError", "kNotset", "kUnboundedOrInfeasible")
_INFINITE, _SMALL = 1e20, 20_000

# HiGHS's default of 1e-7 would be the floor of every gap reached with it.
TIGHT = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}


def with_options(options: Mapping[str, object]) -> Any:
    """A new instance of HiGHS. Raises `InputError` for an option that it refuses."""
    highs: Any = highspy.Highs()
    usual = {"output_flag": False, "small_matrix_value": COEFFICIENTS[0]}
    for name, value in {**usual, **options}.items():
        if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise InputError(f"HiGHS refuses the option {name}={value!r}")
    return highs


class LinearProgram:
    """Minimises ``cost @ x`` within bounds on x and rows. Re-solves start at the last basis."""

    def __init__(
        self,
        cost: Floats,
        lower: ArrayLike,
        upper: ArrayLike,
        options: Mapping[str, object] | None = None,
    ) -> None:
        self._highs = highs = with_options(options or {})
        self._mixed = False
        self._monitor, self._left_behind = Monitor(), False
        self._own_limit = highs.getOptionValue("time_limit")[1]
        self.size = len(cost)
        bounds = (np.broadcast_to(bound, self.size).astype(float) for bound in (lower, upper))
        self._change("variables' bounds", highs.addVars, self.size, *bounds)
        self.set_costs(cost)
        for event in (highs.cbMipInterrupt, highs.cbSimplexInterrupt, highs.cbIpmInterrupt):
            event.subscribe(self._check)

    def add_rows(self, rows: Any, lower: ArrayLike, upper: ArrayLike) -> None:
        matrix = csr_array(rows)
        matrix.sum_duplicates()
        count = matrix.shape[0]
        bounds = (np.broadcast_to(bound, count).astype(float) for bound in (lower, upper))
        starts, indices = matrix.indptr[:-1].astype("i4"), matrix.indices.astype("i4")
        parts = (starts, indices, matrix.data.astype(float))
        self._change("rows", self._highs.addRows, count, *bounds, matrix.nnz, *parts)

    def set_costs(self, cost: Floats) -> None:
        if not (np.abs(cost) < _INFINITE).all():
            raise InputError(f"HiGHS takes no cost of {np.abs(cost).max():g}; rescale the model")
        self._change("costs", self._highs.changeColsCost, *_first(cost), cost.astype(float))

    def set_bounds(self, lower: ArrayLike, upper: Floats) -> None:
        """Of the first ``len(upper)`` variables."""
        bounds = np.broadcast_to(lower, len(upper)).astype(float), upper.astype(float)
        self._change("variables' bounds", self._highs.changeColsBounds, *_first(upper), *bounds)

    def set_row_bounds(self, lower: Floats, upper: Floats) -> None:
        """Of the first ``len(upper)`` rows."""
        self._change("rows' bounds", self._highs.changeRowsBounds, *_first(upper), lower, upper)

    def set_integer(self, variables: Ints) -> None:
        kinds = np.full(len(variables), highspy.HighsVarType.kInteger)
        change = self._highs.changeColsIntegrality
        self._change("integer variables", change, len(variables), variables.astype("i4"), kinds)
        self._mixed = self._mixed or len(variables) > 0

    def suggest(self, x: Floats) -> None:
        """Offer a feasible point to start a mixed-integer search from."""
        self._change("start", self._highs.setSolution, *_first(x), x.astype(float))

    def solve(self, monitor: Monitor) -> Outcome:
        if not self._left_behind:
            try:
                return self._solve(monitor)
            except Stopped:
                self._left_behind = True
        return unfinished(Stopped(monitor.stop_reason or "limit"))

    def _change(self, what: str, call: Callable[..., object], *arguments: object) -> None:
        """HiGHS reports a change that it has not made only by what it returns."""
        if not self._left_behind and call(*arguments) == highspy.HighsStatus.kError:
            raise InputError(
                f"HiGHS refuses the model's {what}: a number is too large, or is not one; "
                "rescale the model"
            )

    def _run(self) -> bool:
        """Whether HiGHS ran without an error."""
        highs = self._highs
        ran = highs.run() != highspy.HighsStatus.kError
        if highs.getModelStatus().name in _UNDECIDED and not self._monitor.stop_reason:
            # A warm basis can be too ill-conditioned to finish from, presolve cannot tell
            # infeasible from unbounded, and a pool of threads keeps the size that it began with.
            if highs.getModelStatus().name == "kUnboundedOrInfeasible":
                highs.setOptionValue("presolve", "off")
            highs.clearSolver()
            highs.resetGlobalScheduler(True)
            ran = highs.run() != highspy.HighsStatus.kError
        return bool(ran)

    def _solve(self, monitor: Monitor) -> Outcome:
        highs, self._monitor = self._highs, monitor
        limit = highs.getRunTime() * (not self._mixed) + monitor.remaining
        highs.setOptionValue("time_limit", min(self._own_limit, limit))
        # A small program ends sooner than a thread would start.
        small = highs.getNumNz() < _SMALL and not self._mixed
        ran = self._run() if small else watched(self._run, monitor)
        ending, info = highs.getModelStatus(), highs.getInfo()
        status = _STATUS.get(ending.name, "failed") if ran else "failed"
        status = (monitor.stop_reason or status) if status == "limit" else status
        feasible = info.primal_solution_status == highspy.kSolutionStatusFeasible
        solved = status == "converged" or (feasible and status != "failed")
        objective = info.objective_function_value if solved else None
        bound = objective if status == "converged" else None
        if self._mixed and status != "failed":
            bound = info.mip_dual_bound
        guarantee = "global" if status in ("converged", "infeasible") else "none"
        return Outcome(
            status, guarantee, highs.modelStatusToString(ending), solved, objective, bound
        )

    @property
    def x(self) -> Floats:
        return np.array(self._highs.getSolution().col_value)

    @property
    def row_duals(self) -> Floats:
        """How the objective changes with each row's bound."""
        return np.array(self._highs.getSolution().row_dual)

    def _check(self, event: Any) -> None:
        event.data_in.user_interrupt = self._monitor.stop_reason is not None


def _first(values: Floats) -> tuple[int, NDArray[np.int32]]:
    """As many of the first variables or rows as there are `values`, as HiGHS wants them named."""
    return len(values), np.arange(len(values), dtype="i4")
