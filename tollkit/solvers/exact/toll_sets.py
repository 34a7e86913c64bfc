"""Linear and mixed-integer programs over the set of valid tolls."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, hstack, vstack

from tollkit.core.arrays import Floats, Mask
from tollkit.solvers.backends import MatrixProgram, backend
from tollkit.solvers.backends.linear import TIGHT
from tollkit.solvers.exact.valid_tolls import Rows, ValidTolls
from tollkit.solvers.monitor import Monitor

# A toll under this share of a typical link's cost is a solver's zero.
_NO_TOLL = 1e-9
_REWEIGHTINGS = 6


class Found(NamedTuple):
    """How a search over the set ended, its best valid tolls if any, and its lower bound if any."""

    status: str
    tolls: Floats | None
    bound: float | None = None


class TollSet:
    """The valid tolls up to `upper`, with the rows found so far kept in one warm linear program.

    The program's variables are the tolls and then their maximum, in units of a typical link's cost.
    """

    def __init__(
        self,
        valid: ValidTolls,
        upper: Floats,
        monitor: Monitor,
        options: Mapping[str, Any] | None = None,
        solver: str = "highs",
    ) -> None:
        self.valid, self.upper, self.monitor = valid, upper, monitor
        self._options, self.rows = dict(options or {}), [self._scaled(valid.equalities())]
        size = len(upper)
        self._new_program = partial(backend(solver)._matrix_program, options=self._options)
        most = np.append(upper / valid.unit, np.inf)
        self._program = self._new_program(np.zeros(size + 1), 0.0, most, TIGHT)
        self._program.add_rows(*self.rows[0])
        self._has_maximum = False
        self._too_few: list[Mask] = []

    def cheapest(self, weights: Floats, upper: Floats | None = None) -> Found:
        """The valid tolls with the least weighted sum, within a tighter `upper` if given."""
        return self._minimise(np.append(weights, 0.0), self.upper if upper is None else upper)

    def least_revenue(self, upper: Floats | None = None) -> Found:
        """Of the tolls with the least revenue, ones that leave empty links alone where they can."""
        flow = self.valid.paying
        # The solver's tolerance must see the links of a small pair beside those of a large one.
        size = float(np.sqrt(flow[flow > 0].min() * flow.max())) if flow.any() else 1.0
        size = max(size, 1e-6 * flow.max())
        found = self.cheapest(flow / size, upper)
        if found.tolls is None:
            return found._replace(bound=None if found.bound is None else found.bound * size)
        limit = self.upper if upper is None else upper
        tidy = self.cheapest(flow / size + (flow == 0), np.where(flow > 0, found.tolls, limit))
        return Found(
            found.status,
            found.tolls if tidy.tolls is None else tidy.tolls,
            float(flow @ found.tolls),
        )

    def least_maximum(self) -> Found:
        """Of the tolls with the least maximum, those with the least revenue."""
        size = len(self.upper)
        if not self._has_maximum:
            self._program.add_rows(hstack([eye_array(size), -np.ones((size, 1))]), -np.inf, 0.0)
            self._has_maximum = True
        found = self._minimise(np.append(np.zeros(size), 1.0), self.upper)
        if found.tolls is None:
            return found
        lean = self.least_revenue(np.minimum(self.upper, found.tolls.max()))
        return found if lean.tolls is None else found._replace(tolls=lean.tolls)

    def sparse(self, rng: np.random.Generator | None = None) -> Found:
        """Valid tolls on few links, by reweighting the sum of tolls against the small ones."""
        weights = (
            np.ones(len(self.upper)) if rng is None else rng.uniform(0.2, 1.8, len(self.upper))
        )
        best = found = self.cheapest(weights)
        for _ in range(_REWEIGHTINGS):
            if found.tolls is None or best.tolls is None:
                break
            found = self.cheapest(1 / (found.tolls / self.valid.unit + 0.05))
            if found.tolls is not None and np.count_nonzero(found.tolls) < np.count_nonzero(
                best.tolls
            ):
                best = found
        return best._replace(bound=None)

    def prune(self, tolls: Floats) -> Floats:
        """Take away each booth in turn, smallest toll first, if the others can do without it."""
        for link in np.argsort(tolls)[np.count_nonzero(tolls == 0) :]:
            if tolls[link] and not self.monitor.stop_reason:
                allowed = np.where((tolls > 0) & (np.arange(len(tolls)) != link), self.upper, 0.0)
                fewer = self.cheapest(np.ones(len(tolls)), allowed).tolls
                tolls = tolls if fewer is None else fewer
        return tolls

    def fewest(self, best: Floats) -> Found:
        """The fewest booths, by branch and bound on the rows known, adding any that are broken."""
        size, bound = len(self.upper), 0.0
        while bound < np.count_nonzero(best) and not self.monitor.stop_reason:
            program = self._booth_program()
            program.suggest(np.append(np.minimum(best, self.upper) / self.valid.unit, best > 0))
            self.monitor.report(f"fewest booths: between {bound:.0f} and {np.count_nonzero(best)}")
            outcome = program.solve(self.monitor)
            if outcome.bound is not None and math.isfinite(outcome.bound):
                bound = max(bound, math.ceil(outcome.bound - 1e-6))
            if outcome.solved and (chosen := program.x[size:] > 0.5).sum() < np.count_nonzero(best):
                known = len(self.rows)
                tolls = self._minimise(
                    np.append(np.ones(size), 0), self.upper * chosen, self.monitor.unlimited()
                ).tolls
                best = best if tolls is None else tolls
                if tolls is None and len(self.rows) == known:
                    # Only the solver's tolerance let this set through; rule it out by name.
                    self._too_few.append(chosen)
            if outcome.status != "converged":
                return Found(outcome.status, best, bound)
        return Found(
            "converged" if bound >= np.count_nonzero(best) else str(self.monitor.stop_reason),
            best,
            bound,
        )

    def _booth_program(self) -> MatrixProgram:
        size, upper = len(self.upper), self.upper / self.valid.unit
        # The count is whole, so a gap under 1 is closed.
        gaps, most = {"mip_abs_gap": 0.999, "mip_rel_gap": 0.0}, np.append(upper, upper > 0)
        program = self._new_program(np.repeat([0.0, 1.0], size), 0.0, most, gaps)
        program.set_integer(np.arange(size, 2 * size))
        program.add_rows(hstack([eye_array(size), -diags_array(upper)]), -np.inf, 0.0)
        for rows in self.rows:
            program.add_rows(*rows)
            program.add_rows(*_covers(rows))
        for chosen in self._too_few:
            program.add_rows(np.append(np.zeros(size), ~chosen)[None, :], 1.0, np.inf)
        return program

    def _minimise(self, cost: Floats, upper: Floats, monitor: Monitor | None = None) -> Found:
        program, bound, monitor = self._program, None, monitor or self.monitor
        unit = self.valid.unit
        program.set_costs(cost)
        program.set_bounds(0.0, upper / unit)
        while True:
            outcome = program.solve(monitor)
            if outcome.status != "converged":
                return Found(outcome.status, None, bound)
            tolls = np.minimum(unit * program.x[:-1], upper)
            tolls[tolls < _NO_TOLL * unit] = 0.0
            bound = float(cost @ np.append(tolls, tolls.max()))
            rows = self._scaled(self.valid.broken(tolls))
            if not len(rows.lower):
                return Found("converged", tolls, bound)
            self.rows.append(rows)
            program.add_rows(*rows)
            self.monitor.detail(f"{sum(len(rows.lower) for rows in self.rows):,} rows")
            if monitor.stop_reason:
                return Found(monitor.stop_reason, None, bound)

    def _scaled(self, rows: Rows) -> Rows:
        return Rows(rows.matrix, rows.lower / self.valid.unit, rows.upper / self.valid.unit)


def _covers(rows: Rows) -> Rows:
    """A row that no tolls at all would break needs a booth on some link that helps it."""
    matrix = rows.matrix
    helps = vstack([matrix[rows.lower > 1e-6] > 0, matrix[rows.upper < -1e-6] < 0]).astype(float)
    count = helps.shape[0]
    return Rows(
        hstack([csr_array(helps.shape), helps], format="csr"),
        np.ones(count),
        np.full(count, np.inf),
    )
