"""Which kind of stationary point of a program with complementarity constraints a point is.

Multipliers are sought by linear programming, so the answer does not depend on the method that
found the point. The kinds differ in the signs allowed where both sides of a pair are 0 (Scheel and
Scholtes, 2000).
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack

from tollkit.core.arrays import Floats, Ints, Mask
from tollkit.solvers.backends.linear import LinearProgram
from tollkit.solvers.backends.program import Data, Program
from tollkit.solvers.exact.reformulations import Reformulation
from tollkit.solvers.monitor import Monitor

# In scaled units: the distance within which a bound is active, and the share of the gradient that
# multipliers may leave unexplained.
_ACTIVE, _RESIDUAL = 1e-4, 1e-4
_MENDS = (((0, 0), (np.inf, np.inf)), ((0, -np.inf), (0, np.inf)), ((-np.inf, 0), (np.inf, 0)))


#: From the strongest to the weakest.
KINDS = ("strong", "M", "C", "weak", "none")


def replaced_rows(form: Reformulation, program: Program) -> Mask:
    """The rows that stand in for the pairs."""
    rows = program.constraints
    return np.array([row.parent_component() is form.block.replaced for row in rows], dtype=bool)


def side_places(form: Reformulation, program: Program) -> Ints:
    """The positions of each pair's two variables."""
    place = {id(variable): i for i, variable in enumerate(program.variables)}
    places = [[place[id(side.variable)] for side in pair] for pair in form.pairs]
    return np.array(places, dtype=np.int64).reshape(-1, 2)


def objective_shape(form: Reformulation, program: Program) -> tuple[Data, Floats, float]:
    """The model's present values, and there the gradient and the greatest curvature of its own
    objective, in the variables that are free to move.
    """
    weight = form.block.weight.value
    form.block.weight.set_value(1.0)
    form.block.t.set_value(np.inf if form.penalised else 1.0)
    data = program.data()
    form.block.weight.set_value(weight)
    free = data.lower < data.upper
    gradient = program.gradient(data.start, data.parameters)[1].full().ravel()
    hessian = program.hessian(data.start, data.parameters, 1.0, np.zeros(len(data.row_lower)))
    curvature = np.abs(csr_array(hessian.sparse())[free][:, free].data)
    return data, np.where(free, gradient, 0.0), curvature[np.isfinite(curvature)].max(initial=0.0)


def stationarity(form: Reformulation, program: Program, monitor: Monitor) -> str:
    """``"strong"``, ``"M"``, ``"C"``, ``"weak"`` or ``"none"``, for the model's present point."""
    data, gradient, curvature = objective_shape(form, program)
    if not np.isfinite(gradient).all():
        return "none"
    # The objective's scale is divided out. Where its gradient vanishes, its curvature gives that.
    gradient = gradient / (max(np.abs(gradient).max(), curvature) or 1.0)
    rows, jacobian = program.jacobian(data.start, data.parameters)
    real, sides = ~replaced_rows(form, program), side_places(form, program)
    by_row = _signs(rows.full().ravel(), data.row_lower, data.row_upper)[:, real]
    by_bound = _signs(data.start, data.lower, data.upper)
    zero = data.start[sides] <= _ACTIVE
    both = sides[zero.all(axis=1)]
    by_bound[:, sides[zero & ~zero[:, ::-1]]] = [[-np.inf], [np.inf]]
    size = len(gradient)
    matrix = hstack(
        [eye_array(size), csr_array(jacobian.sparse())[real].T, eye_array(size), -eye_array(size)]
    )
    cost = np.append(np.zeros(size + real.sum()), np.ones(2 * size))
    lower, upper = np.hstack([by_bound, by_row, np.tile([[0], [np.inf]], 2 * size)])
    search = LinearProgram(cost, lower, upper)
    search.add_rows(matrix, gradient, gradient)

    def explained() -> bool:
        outcome = search.solve(monitor)
        return outcome.status == "converged" and (outcome.objective or 0) <= _RESIDUAL * max(
            np.abs(gradient).sum(), 1.0
        )

    if explained():
        return "strong"
    lower[both.ravel()] = -np.inf
    search.set_bounds(lower, upper)
    if not explained():
        return "none"
    multipliers = search.x[both]
    # Try to mend each pair that is not M-stationary: one multiplier 0, or both positive.
    mended = np.zeros(len(both), dtype=bool)
    while (wrong := _neither_m(search.x[both]) & ~mended).any():
        pair, mended[wrong.argmax()] = both[wrong.argmax()], True
        for low, high in _MENDS:
            lower[pair], upper[pair] = low, high
            search.set_bounds(lower, upper)
            if explained():
                break
        else:
            return "C" if (multipliers.prod(axis=1) >= -(_RESIDUAL**2)).all() else "weak"
    return "M"


def _neither_m(multipliers: Floats) -> Mask:
    """The pairs whose multipliers are not both positive, and of which neither is 0."""
    return np.asarray((np.abs(multipliers).min(axis=1) > _RESIDUAL) & (multipliers.min(axis=1) < 0))


def _signs(value: Floats, lower: Floats, upper: Floats) -> Floats:
    """The least and greatest multiplier: positive at a lower bound, negative at an upper."""
    least = np.where(value >= upper - _ACTIVE, -np.inf, 0.0)
    return np.array([least, np.where(value <= lower + _ACTIVE, np.inf, 0.0)])
