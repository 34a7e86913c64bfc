"""A linear program in matrix form, for a solver that is given it afresh at each solve."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, vstack

from tollkit.core.arrays import Floats, Ints
from tollkit.solvers.backends import Outcome
from tollkit.solvers.monitor import Monitor


class HeldProgram:
    """A `MatrixProgram`. Subclass it with `solve`, which sets `x` and `row_duals`."""

    def __init__(
        self, cost: Floats, lower: ArrayLike, upper: ArrayLike, options: Mapping[str, object]
    ) -> None:
        size = len(cost)
        self.cost, self.options = cost.astype(float), dict(options)
        self.bounds = np.array([np.broadcast_to(end, size) for end in (lower, upper)], dtype=float)
        self.rows, self.row_bounds = csr_array((0, size)), np.zeros((2, 0))
        self.integer = np.zeros(size, dtype=bool)
        self.x: Floats = np.zeros(size)
        self.row_duals: Floats = np.zeros(0)

    def add_rows(self, rows: Any, lower: ArrayLike, upper: ArrayLike) -> None:
        matrix = csr_array(rows, copy=True)
        matrix.resize(matrix.shape[0], len(self.cost))
        ends = [np.broadcast_to(end, matrix.shape[0]) for end in (lower, upper)]
        self.rows = csr_array(vstack([self.rows, matrix], format="csr"))
        self.row_bounds = np.hstack([self.row_bounds, ends])

    def set_costs(self, cost: Floats) -> None:
        self.cost[: len(cost)] = cost

    def set_bounds(self, lower: ArrayLike, upper: Floats) -> None:
        self.bounds[:, : len(upper)] = np.broadcast_to(lower, len(upper)), upper

    def set_row_bounds(self, lower: Floats, upper: Floats) -> None:
        self.row_bounds[:, : len(upper)] = lower, upper

    def set_integer(self, variables: Ints) -> None:
        self.integer[variables] = True

    def suggest(self, x: Floats) -> None:
        """Solvers take a start in too many different ways."""

    def solve(self, monitor: Monitor) -> Outcome:
        raise NotImplementedError
