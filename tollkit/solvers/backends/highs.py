"""HiGHS for Pyomo models with linear constraints, by outer approximation if need be.

A separable convex objective is replaced by its tangents. They enter as segments with slopes, not
as cuts: the simplex method's tolerance then bears on link costs directly, and relative gaps far
below its square root can be reached. Each round gathers the tangents more closely round the last
solution, and starts from the last basis.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import casadi as ca
import numpy as np
import pyomo.environ as pyo
from scipy.sparse import csr_array, eye_array, hstack, kron

from tollkit.core.arrays import Floats
from tollkit.core.errors import InputError
from tollkit.solvers.backends import MatrixProgram, Outcome, Session, backend
from tollkit.solvers.backends.linear import COEFFICIENTS, TIGHT
from tollkit.solvers.backends.program import Data, Program
from tollkit.solvers.backends.waiting import watched
from tollkit.solvers.monitor import Monitor

# Tangents on each side of the last solution, at these multiples of a width that shrinks.
_DISTANCES = np.array([1, 2, 4, 8, 20, 100, 1000])
_SIDE = len(_DISTANCES)
_ROUNDS, _SHRINK, _FINEST = 200, 0.25, 1e-11
# So many rounds with tangents this close, and no gain, show that the solver's own error is reached.
_IDLE_ROUNDS, _CLOSE = 8, 1e-6
# The most that a slope may be, over the mean slope at the last solution. Steeper ones are cut
# down, which keeps the approximation below the objective and the simplex method accurate.
_STEEPEST = 1e5
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)
# A coefficient under this share of its row's largest is what rounding left of a 0.
_ROUNDING = 1e-15


class Highs(Session):
    """One model in HiGHS, or in the other linear `solver` of that name."""

    def __init__(
        self,
        model: pyo.Block,
        options: Mapping[str, object],
        threads: int | None,
        solver: str = "highs",
    ) -> None:
        super().__init__(model, options, threads)
        self.program = program = Program(model, solver)
        self._solver = backend(solver)
        monitor = Monitor._current()
        watched(lambda: (program.gradient, program.jacobian), monitor)
        if program.constraints and not watched(lambda: ca.is_linear(program.g, program.x), monitor):
            row = next(
                r
                for i, r in enumerate(program.constraints)
                if not ca.is_linear(program.g[i], program.x)
            )
            raise InputError(
                f"solver {solver} takes linear constraints, and {row.name} is not; "
                "use ipopt or scip"
            )
        hessian = watched(lambda: ca.hessian(program.f, program.x)[0], monitor)
        rows, columns = hessian.sparsity().get_triplet()
        if rows != columns:
            raise InputError(
                f"solver {solver} needs an objective that is a sum of terms in one variable "
                "each; use ipopt"
            )
        self._curved = np.array(rows, dtype=np.int64)
        self._duals = np.zeros(0)

    def solve(self, monitor: Monitor, tolerance: float, *, warm: bool = False) -> Outcome:
        program, data = self.program, self.program.data()
        lp = self._linear_program(data)
        if len(self._curved):
            outcome = self._refine(lp, data, monitor, tolerance, warm)
        else:
            outcome = lp.solve(monitor)
        if not outcome.solved:
            return replace(outcome, objective=None, bound=None)
        x = np.clip(lp.x[: len(data.start)], data.lower, data.upper)
        program.load(x)
        self._duals = lp.row_duals[len(self._curved) :]
        value = float(program.gradient(self._inside(x, data), data.parameters)[0])
        bound = None
        if not len(self._curved) and outcome.bound is not None and outcome.objective is not None:
            bound = (value + outcome.bound - outcome.objective) / program.objective_factor
        outcome = replace(outcome, objective=value / program.objective_factor, bound=bound)
        if outcome.status == "converged" and bound is not None and _far(outcome.objective, bound):
            return replace(outcome, status="limit", guarantee="none", message="gap limit")
        return outcome

    def duals(self, constraints: Sequence[object]) -> Floats:
        return self.program.duals(-self._duals, constraints)

    def _linear_program(self, data: Data) -> MatrixProgram:
        """The model's variables and then the segments; the segments' rows and then the model's."""
        program, curved, size = self.program, self._curved, len(data.start)
        segments = len(curved) * (2 * _SIDE + 2)
        cost = self._slopes(self._inside(data.start, data)[None, :], data)[0]
        cost[curved] = 0.0
        lower, upper = (np.append(bound, np.zeros(segments)) for bound in (data.lower, data.upper))
        tuning, cost = {**TIGHT, "mip_rel_gap": 1e-9}, np.append(cost, np.zeros(segments))
        lp = self._solver._matrix_program(cost, lower, upper, tuning, self.options)
        if len(curved):
            own = eye_array(size, format="csr")[curved]
            lp.add_rows(
                hstack([own, -kron(eye_array(len(curved)), np.ones((1, 2 * _SIDE + 2)))]), 0, 0
            )
        constant, matrix = program.jacobian(np.zeros(size), data.parameters)
        shift = constant.full().ravel()
        rows = csr_array(matrix.sparse())
        self._check_coefficients(rows, data)
        lp.add_rows(rows, data.row_lower - shift, data.row_upper - shift)
        lp.set_integer(np.flatnonzero(program.integer))
        return lp

    def _check_coefficients(self, rows: csr_array, data: Data) -> None:
        """Name a row with a coefficient that HiGHS would refuse, or take for 0 where it matters."""
        entries = rows.tocoo()
        size, (row, column) = np.abs(entries.data), entries.coords
        reach = np.maximum(np.abs(data.lower), np.abs(data.upper))[column]
        largest = abs(rows).max(axis=1).toarray().ravel()[row]
        lost = (size <= COEFFICIENTS[0]) & (size > _ROUNDING * largest)
        lost[lost] = size[lost] * reach[lost] > _FINEST * largest[lost]
        for k in np.flatnonzero(lost | ~(size < COEFFICIENTS[1])):
            raise InputError(
                f"solver {self._solver.name} takes coefficients from {COEFFICIENTS[0]:g} to "
                f"{COEFFICIENTS[1]:g}, "
                f"and {self.program.constraints[row[k]].name} has {entries.data[k]:g} for "
                f"{self.program.variables[column[k]].name}; rescale it"
            )

    def _refine(
        self, lp: MatrixProgram, data: Data, monitor: Monitor, tolerance: float, warm: bool
    ) -> Outcome:
        curved, size = self._curved, len(data.start)
        x = self._inside(data.start, data)
        width = (0.01 if warm else 0.25) * (1 + np.abs(x[curved]))
        last, least, idle = Outcome("limit", "none", "no time to start", False), math.inf, 0
        for _ in range(_ROUNDS):
            if last.solved and monitor.stop_reason:
                return Outcome(monitor.stop_reason, "none", "stopped between rounds", True)
            self._approximate(lp, data, x, width)
            outcome = lp.solve(monitor)
            if outcome.status != "converged":
                return replace(outcome, solved=outcome.solved and last.solved)
            last, before = outcome, x
            x = self._inside(lp.x[:size], data)
            slopes = self._slopes(x[None, :], data)[0]
            # The first rows' duals are the slopes that the linear program saw.
            missed = slopes[curved] + lp.row_duals[: len(curved)]
            interior = (x > data.lower + _FINEST) & (x < data.upper - _FINEST)
            pushed = missed * np.where(x <= data.lower + _FINEST, 1, -1)[curved] > 0
            error = np.abs(missed) * (interior[curved] | ~pushed)
            weight = np.abs(x[curved]) + np.abs(x[curved]).mean()
            if error @ weight <= tolerance * (np.abs(slopes[curved]) @ weight):
                return outcome
            close = (width <= _CLOSE * (1 + np.abs(x[curved]))).all()
            idle = idle + 1 if close and error @ weight > least / 2 else 0
            if idle == _IDLE_ROUNDS:
                break
            moved, least = np.abs(x - before)[curved], min(least, error @ weight)
            width = np.maximum(_SHRINK * np.maximum(width, 1.5 * moved), _FINEST)
        hint = "; tangents need duals, so with integers use scip" * bool(self.program.integer.any())
        return replace(
            last, status="limit", guarantee="none", message=f"the approximation stalled{hint}"
        )

    def _approximate(self, lp: MatrixProgram, data: Data, x: Floats, width: Floats) -> None:
        """Put tangents at `x`, and from `width` away to far away on either side."""
        curved, centre = self._curved, x[self._curved]
        distance = np.outer(_DISTANCES, width)
        distance[-1] = np.maximum(distance[-1], 1 + np.abs(centre))
        points = np.tile(x, (2 * _SIDE + 1, 1))
        points[:, curved] = centre + np.vstack([-distance[::-1], 0 * width, distance])
        points = self._inside(points, data)
        slopes = self._slopes(points, data)
        cost, slope = slopes[_SIDE].copy(), slopes[:, curved]
        if (np.diff(slope, axis=0) < -1e-9 * (1 + np.abs(slope[1:]))).any():
            name = self._solver.name
            raise InputError(
                f"solver {name} needs a convex objective to minimise; use ipopt or scip"
            )
        kinks = self._kinks(points, slopes, data)[:, curved] - centre
        # Segments count from the centre: those on its left are negative, and its own is split.
        edges = np.vstack(
            [
                np.full_like(centre, -np.inf),
                kinks[:_SIDE],
                0 * centre,
                kinks[_SIDE:],
                np.full_like(centre, np.inf),
            ]
        )
        length, left = (
            np.maximum(np.diff(edges, axis=0), 0.0),
            np.arange(2 * _SIDE + 2)[:, None] <= _SIDE,
        )
        slope = np.insert(slope, _SIDE, slope[_SIDE], axis=0)
        steepest = _STEEPEST * (np.abs(slope[_SIDE]).mean() or 1.0)
        cost[curved], steepest = 0.0, min(steepest, COEFFICIENTS[1])
        lp.set_costs(np.append(cost, np.clip(slope, -steepest, steepest).T.ravel()))
        lower, upper = np.where(left, -length, 0.0).T.ravel(), np.where(left, 0.0, length).T.ravel()
        # A variable with no bound of its own is kept within reach, so that the program is bounded.
        ceiling, floor = data.upper.copy(), data.lower.copy()
        far = 1e3 * (1 + np.abs(centre).sum())
        ceiling[curved], floor[curved] = (
            np.minimum(ceiling[curved], centre + far),
            np.maximum(floor[curved], centre - far),
        )
        lp.set_bounds(np.append(floor, lower), np.append(ceiling, upper))
        lp.set_row_bounds(centre, centre)

    def _kinks(self, points: Floats, slopes: Floats, data: Data) -> Floats:
        """Where neighbouring tangents cross, by quadrature of the slope, which rounding spares."""
        span, rise = np.diff(points, axis=0), np.diff(slopes, axis=0)
        mean = sum(
            weight / 2 * (self._slopes(points[:-1] + span * (node + 1) / 2, data) - slopes[:-1])
            for node, weight in zip(_NODES, _WEIGHTS, strict=True)
        )
        share = np.divide(mean, rise, out=np.full(rise.shape, 0.5), where=rise > 0)
        return np.asarray(points[1:] - span * np.clip(share, 0, 1))

    def _slopes(self, points: Floats, data: Data) -> Floats:
        """The objective's gradient at each row of `points`."""
        return self.program.slopes(points, data.parameters)

    @staticmethod
    def _inside(x: Floats, data: Data) -> Floats:
        """`x` kept off its bounds by a hair, since a logarithm has no slope there."""
        hair = np.minimum(1e-14, (data.upper - data.lower) / 2)
        return np.asarray(np.clip(x, data.lower + hair, data.upper - hair))


def _far(objective: float | None, bound: float) -> bool:
    """Whether a gap that the user's options allowed is too wide to count as closed."""
    return not math.isclose(objective or 0.0, bound, rel_tol=1e-6, abs_tol=1e-6)
