"""How the flows that some tolls are charged on answer to those tolls, on the routes in use.

With A and D as in the adjoint, and a column of M for each toll, that is ``-M' A (A' D A)^-1 A' M``.
All columns are solved for at once, and only roughly: it serves as curvature, not as a gradient.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from tollkit.core.arrays import Floats
from tollkit.solvers.jit import compiled
from tollkit.solvers.kernel.layout import Curves, Loads, Routes, Shifts, Trips
from tollkit.solvers.kernel.shifts import gather

_ITERATIONS, _RIDGE = 25, 1e-6


@compiled
def shifts_of(curves: Curves, trips: Trips, loads: Loads, routes: Routes, idle: bool) -> Shifts:
    return gather(curves, trips, loads, routes, idle, 0.0)


def deterred(shifts: Shifts, slope: Floats, charged: csr_array, felt: Floats) -> Floats:
    """The fall in each toll's flow for a unit of each toll, of shape (tolls, tolls).

    `charged` is M, of shape (resources, tolls), and `felt` (classes, tolls) the time that a unit of
    each is worth to each class.
    """
    cut = shifts.cut.astype(np.int64)
    signs = np.repeat(np.tile([1.0, -1.0], len(shifts.amount)), np.diff(cut))
    parts = signs, shifts.resources[: cut[-1]].astype(np.int64), cut[::2]
    moves = csr_array(parts, shape=(len(shifts.amount), len(slope)))
    root = np.sqrt(np.where(np.isfinite(slope), slope, 0.0))
    curvature = abs(moves) @ root**2
    scale = np.divide(1, np.sqrt(curvature), out=0 * curvature, where=curvature > 0)[:, None]
    given = (moves @ charged).toarray() * felt[shifts.user_class] * scale
    # Single precision halves the work, and unit columns keep it within range.
    size = np.linalg.norm(given, axis=0) + np.finfo(float).tiny
    matrix = csr_array(moves.multiply(scale).multiply(root), dtype=np.float32)
    found = given.T @ _solve(matrix, (given / size).astype(np.float32)) * size
    values, vectors = np.linalg.eigh((found + found.T) / 2)
    return np.asarray((vectors * np.maximum(values, 0.0)) @ vectors.T)


def _solve(matrix: csr_array, residual: Floats) -> Floats:
    """Conjugate gradients on ``matrix @ matrix.T``, for each column by itself."""
    transposed, solution, direction = matrix.T.tocsr(), 0 * residual, residual.copy()
    size = np.einsum("ij,ij->j", residual, residual)
    for _ in range(_ITERATIONS):
        product = matrix @ (transposed @ direction) + _RIDGE * direction
        length = size / np.maximum(np.einsum("ij,ij->j", direction, product), 1e-30)
        length[size < _RIDGE] = 0.0
        solution += length * direction
        residual -= length * product
        before, size = size, np.einsum("ij,ij->j", residual, residual)
        direction = residual + size / np.maximum(before, 1e-30) * direction
    return solution
