"""Linear and mixed-integer programs in matrix form, kept in HiGHS between solves."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from tollkit.instances.arrays import Floats, Ints
from tollkit.instances.errors import InputError
from tollkit.solvers.backends import Outcome
from tollkit.solvers.monitor import Monitor

_STATUS = {
    **dict.fromkeys(("kOptimal", "kModelEmpty"), "converged"),
    "kInfeasible": "infeasible",
    **dict.fromkeys(("kTimeLimit", "kIterationLimit", "kSolutionLimit", "kInterrupt"), "limit"),
}
# HiGHS's default of 1e-7 would be the floor of every gap reached with it.
TIGHT = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}


class LinearProgram:
    """Minimises ``cost @ x`` within bounds on x and on rows. A re-solve starts from the last
    basis.
    """

    def __init__(
        self,
        cost: Floats,
        lower: ArrayLike,
        upper: ArrayLike,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        highs: Any = highspy.Highs()
        self._highs = highs
        self._mixed = False
        self._monitor = Monitor()
        for name, value in {"output_flag": False, **(options or {})}.items():
            if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
                raise InputError(f"HiGHS refuses the option {name}={value!r}")
        self._own_limit = highs.getOptionValue("time_limit")[1]
        self.size = len(cost)
        highs.addVars(
            self.size, *(np.broadcast_to(b, self.size).astype(float) for b in (lower, upper))
        )
        self.set_costs(cost)
        for event in (highs.cbMipInterrupt, highs.cbSimplexInterrupt, highs.cbIpmInterrupt):
            event.subscribe(self._check)

    def add_rows(self, rows: Any, lower: ArrayLike, upper: ArrayLike) -> None:
        matrix = csr_array(rows)
        matrix.sum_duplicates()
        count = matrix.shape[0]
        bounds = (np.broadcast_to(bound, count).astype(float) for bound in (lower, upper))
        parts = (
            matrix.indptr[:-1].astype("i4"),
            matrix.indices.astype("i4"),
            matrix.data.astype(float),
        )
        self._highs.addRows(count, *bounds, matrix.nnz, *parts)

    def set_costs(self, cost: Floats) -> None:
        self._highs.changeColsCost(len(cost), np.arange(len(cost), dtype="i4"), cost.astype(float))

    def set_bounds(self, lower: ArrayLike, upper: Floats) -> None:
        """Of the first ``len(upper)`` variables."""
        size = len(upper)
        low = np.broadcast_to(lower, size).astype(float)
        self._highs.changeColsBounds(size, np.arange(size, dtype="i4"), low, upper.astype(float))

    def set_row_bounds(self, lower: Floats, upper: Floats) -> None:
        """Of the first ``len(upper)`` rows."""
        self._highs.changeRowsBounds(len(upper), np.arange(len(upper), dtype="i4"), lower, upper)

    def set_integer(self, variables: Ints) -> None:
        kinds = np.full(len(variables), highspy.HighsVarType.kInteger)
        self._highs.changeColsIntegrality(len(variables), variables.astype("i4"), kinds)
        self._mixed = self._mixed or len(variables) > 0

    def suggest(self, x: Floats) -> None:
        """Offer a feasible point to start a mixed-integer search from."""
        self._highs.setSolution(len(x), np.arange(len(x), dtype="i4"), x.astype(float))

    def solve(self, monitor: Monitor) -> Outcome:
        highs, self._monitor = self._highs, monitor
        highs.setOptionValue(
            "time_limit",
            min(self._own_limit, highs.getRunTime() * (not self._mixed) + monitor.remaining),
        )
        highs.run()
        if (
            highs.getModelStatus().name in ("kUnknown", "kSolveError", "kNotset")
            and not monitor.stop_reason
        ):
            # A warm basis can be too ill-conditioned to finish from.
            highs.clearSolver()
            highs.run()
        ending, info = highs.getModelStatus(), highs.getInfo()
        status = _STATUS.get(ending.name, "failed")
        status = (monitor.stop_reason or status) if status == "limit" else status
        solved = (
            status == "converged" or info.primal_solution_status == highspy.kSolutionStatusFeasible
        )
        objective = info.objective_function_value if solved else None
        bound = info.mip_dual_bound if self._mixed else objective if status == "converged" else None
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
