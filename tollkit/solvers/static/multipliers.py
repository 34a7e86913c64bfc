"""Descent under limits, by the method of multipliers (an augmented Lagrangian) on the adjoint.

Each side of a limit is a row ``c <= 0``, in shares of its bound, and a limit on the greatest of
many pieces is a row for each. With multipliers m and a penalty r, descents minimise the *merit*

    objective + sum of (max(0, m + r c)**2 - m**2) / (2 r)

whose gradient is one adjoint solve, however many rows there are. Then m becomes max(0, m + r c),
and r grows if the rows fell too little. Those descents end just outside the limits, so after each
a few Newton steps on the rows alone find a design that keeps them. An objective that is the worst
of several pieces gets weights that sum to 1, which move in the same way.
"""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from tollkit.core.arrays import Floats, Ints, Mask
from tollkit.models.limits import Gauge, Limit
from tollkit.models.network_design import NetworkDesign
from tollkit.models.objectives.investment import INVESTMENT
from tollkit.models.objectives.state import State
from tollkit.models.toll_problem import TollProblem
from tollkit.models.typical import typical_size
from tollkit.solvers.static.descent import TOLERANCE, Descent, Point
from tollkit.solvers.static.journal import Entry
from tollkit.solvers.static.pricing import Pricing

# The first penalty, in typical objectives; its growth when the rows fall by less than _BRISK; and
# how much of that growth the next descent starts with.
_PENALTY, _GROWTH, _BRISK, _KEPT_GROWTH = 0.1, 5.0, 0.25, 25.0
# Pieces of the objective that differ by a hundredth of it get all or none of the weight.
_SHARPNESS = 1e3
# Descents on the merit: for each of the steps allowed, at least, and at most. And the steps of one.
_ROUNDS_PER_STEP, _FEWEST_ROUNDS, _MOST_ROUNDS, _MOST_STEPS = 0.15, 4, 25, 80
# Rounds in a row that may leave the rows as they were before the limits count as out of reach.
_STUCK = 3
# Newton steps towards the limits, which aim inside by this share of the distance; then halvings.
_NEWTON_STEPS, _INSIDE, _HALVINGS = 8, 0.02, 6
# A row this near to 0 is active, and up to so many rows are noted at every evaluation.
_ACTIVE, _FEW_ROWS = 1e-5, 16
# The gradients that show a point to be stationary are taken this many toll scales from it.
_PROBE = 1e-4
#: The value of a descent that keeps no limits, over 1 plus its violation: worse than any other.
_UNKEPT = 1e100
# The places in a point's figures. The objective's pieces and the rows may follow.
_MERIT, _VALUE, _VIOLATION, _HEAD = range(4)


class _Multipliers(NamedTuple):
    """Each starts as one number, since the rows are not counted before the first equilibrium."""

    pieces: Floats | float
    rows: Floats | float
    penalty: float


class _Rows(NamedTuple):
    """The rows of one side of a limit: ``factor * (piece - bound)``, for some of its pieces."""

    limit: int
    places: Ints
    factor: float
    values: Floats
    size: int


def descent_for(run: Pricing, evaluations: float = math.inf) -> Descent:
    """The kind of descent that the run's problem needs."""
    plain = not (_limits_of(run.problem) or run.problem.objective._side)
    return (Descent if plain else MultiplierDescent)(run, evaluations)


def _limits_of(problem: TollProblem) -> tuple[Limit, ...]:
    """To a descent, a budget is one more limit."""
    if isinstance(problem, NetworkDesign) and math.isfinite(problem.budget):
        return (*problem.limits, Limit(INVESTMENT, at_most=problem.budget))
    return problem.limits


class MultiplierDescent(Descent):
    """A point's value is infinite if it breaks a limit, and its gradient is the merit's."""

    _no_figures = np.full(_HEAD, math.inf)

    def __init__(self, run: Pricing, evaluations: float = math.inf) -> None:
        super().__init__(run, evaluations)
        self._typical = typical_size(run.problem, run.problem.objective) or 1.0
        self._limits = _limits_of(run.problem)
        self._gauge = Gauge(self._limits, partial(typical_size, run.problem))
        self._usual = self._now = _Multipliers(0.0, 0.0, _PENALTY * self._typical)
        self._counted: Mask | bool = True
        #: While it is not None, gradients are of the rows alone, raised by this much.
        self._inside: float | None = None
        self._notes_rows = False

    def descend(
        self,
        start: Floats,
        lower: Floats,
        upper: Floats,
        tolerance: float = TOLERANCE,
        steps: int = 500,
    ) -> Point:
        """The best point that keeps the limits, or else the last, with a value above any other."""
        self._now, self._counted = self._usual, True
        design, kept, error, stuck = start, None, math.inf, 0
        for _ in range(int(np.clip(_ROUNDS_PER_STEP * steps, _FEWEST_ROUNDS, _MOST_ROUNDS))):
            end = super().descend(design, lower, upper, tolerance, min(steps, _MOST_STEPS))
            if not math.isfinite(end.value):
                return kept or end
            design, (pieces, rows) = end.design, self._pieces_and_rows(end)
            near = self._restored(end, rows, lower, upper)
            if near.value < (kept.value if kept else math.inf):
                kept = near._replace(gradient=end.gradient)
            before, error = error, self._update(pieces, rows, error)
            stuck = (stuck + 1) * (error > 0.99 * before)
            closed = near.value - end.value <= max(10 * tolerance, 1e-9) * self._magnitude(end)
            if closed or stuck >= _STUCK or self._finished(end):
                break
        if kept is None:
            return end._replace(value=_UNKEPT * (1 + end.figures[_VIOLATION]))
        most = _KEPT_GROWTH * _PENALTY * self._typical
        self._usual = self._now._replace(penalty=min(self._now.penalty, most))
        return kept

    def stationary(self, lower: Floats, upper: Floats) -> bool:
        """The test of Karush, Kuhn and Tucker: only what is active may have a multiplier."""
        if self.best is None:
            return False
        pieces, rows = self._pieces_and_rows(self.best)
        self._counted = np.append(pieces >= pieces.max() - _ACTIVE * self._size, rows >= -_ACTIVE)
        self._recent.clear()
        self._around_best = []
        list(self._around(self.evaluate(self.best.design), lower, upper, _PROBE))
        return super().stationary(lower, upper)

    def _merit(self, design: Floats) -> Point:
        point = self.evaluate(design)
        return point._replace(value=float(point.figures[_MERIT]))

    def _finished(self, point: Point) -> bool:
        return self.best is not None and self.run.reaches_bound(self.best.value)

    def _compute(self, design: Floats) -> Entry:
        run, objective = self.run, self.run.problem.objective
        failed = Entry(math.inf, np.zeros(len(design)), figures=self._no_figures)
        if (state := run.state_at(design)) is None:
            return failed
        pieces, parts = objective.sign * objective._pieces(state), self._rows(state)
        rows = np.concatenate([np.zeros(0), *(part.values for part in parts)])
        if not np.isfinite(pieces.sum() + rows.sum()):
            return failed
        if self._inside is None:
            merit, weights, pushes = self._lagrangian(pieces, rows)
        else:
            pushes = np.maximum(rows + self._inside * self._one_sided(parts), 0.0)
            merit, weights = float(pushes @ pushes) / 2, 0 * pieces
        terms = [(objective, objective.sign * weights)]
        ends = np.cumsum([len(part.values) for part in parts])
        for part, own in zip(parts, np.split(pushes, ends), strict=False):
            by_piece = np.bincount(part.places, part.factor * own, part.size).astype(float)
            terms.append((self._limits[part.limit]._objective, by_piece))
        broken = run.violation(design, state)
        value = math.inf if broken else objective.sign * objective.at(state)
        noted = self._notes_rows or len(pieces) + len(rows) <= _FEW_ROWS
        tail = [len(pieces), *pieces, *rows] if noted else []
        figures = np.array([merit, value, broken, *tail])
        return Entry(value, run.gradient(design, state, terms), figures=figures)

    def _rows(self, state: State) -> list[_Rows]:
        parts = []
        for k, limit in enumerate(self._limits):
            pieces, extreme = limit._objective._pieces(state), limit._objective._side
            for side, bound in limit._sides:
                # A floor under the greatest piece binds that piece alone.
                alone = np.argmax(extreme * pieces, keepdims=True)
                places = np.arange(len(pieces)) if side == extreme else alone
                factor = side / self._gauge.scale(k, bound)
                values = factor * (pieces[places] - bound)
                parts.append(_Rows(k, places, factor, values, len(pieces)))
        return parts

    def _one_sided(self, parts: list[_Rows]) -> Mask:
        single = [len(self._limits[part.limit]._sides) == 1 for part in parts]
        return np.repeat(single, [len(part.values) for part in parts])

    def _lagrangian(self, pieces: Floats, rows: Floats) -> tuple[float, Floats, Floats]:
        """The merit, and its derivatives in the objective's pieces and in the rows."""
        now, counted = self._now, np.broadcast_to(self._counted, len(pieces) + len(rows))
        pushes = np.maximum(now.rows + now.penalty * rows, 0.0) * counted[len(pieces) :]
        merit = float(np.sum(pushes**2 - np.square(now.rows))) / (2 * now.penalty)
        if self.run.problem.objective._side * self.run.problem.objective.sign <= 0:
            weights = 1.0 * (np.arange(len(pieces)) == pieces.argmin())
            return merit + float(pieces.min()), weights, pushes
        rate = _SHARPNESS * now.penalty / self._typical**2
        last = now.pieces if np.any(now.pieces) else 1 / len(pieces)
        wished = last + rate * (pieces - pieces.max())
        weights = _onto_simplex(np.where(counted[: len(pieces)], wished, wished.min() - 2))
        merit += float(weights @ pieces - np.sum((weights - last) ** 2) / (2 * rate))
        return merit, weights, pushes

    def _update(self, pieces: Floats, rows: Floats, before: float) -> float:
        """Move the multipliers, and return how far they were from being right."""
        now, (_, weights, pushes) = self._now, self._lagrangian(pieces, rows)
        idle = (pieces.max() - weights @ pieces) / self._typical * (weights.max() < 1)
        error = max(float(np.abs(pushes - now.rows).max(initial=0.0)) / now.penalty, idle)
        growth = _GROWTH if error > _BRISK * before else 1.0
        self._now = _Multipliers(weights, pushes, now.penalty * growth)
        return error

    def _pieces_and_rows(self, point: Point) -> tuple[Floats, Floats]:
        figures = point.figures
        if len(figures) == _HEAD:
            self._notes_rows = True
            figures, self._notes_rows = self.evaluate(point.design).figures, False
        count = int(figures[_HEAD])
        return figures[_HEAD + 1 :][:count], figures[_HEAD + 1 :][count:]

    def _restored(self, end: Point, rows: Floats, lower: Floats, upper: Floats) -> Point:
        """A point near `end` that keeps the limits, or one of infinite value."""
        point = end._replace(value=float(end.figures[_VALUE]))
        if math.isfinite(point.value):
            return point
        self._inside = _INSIDE * float(rows.max())
        try:
            point = self._newton(self.evaluate(end.design), lower, upper)
        finally:
            self._inside = None
        inside = self.best
        if math.isfinite(point.value) or inside is None:
            return point
        if ((inside.design < lower) | (inside.design > upper)).any():
            return point
        kept, near, far = point, inside.design, point.design
        for _ in range(_HALVINGS):
            middle = self.evaluate((near + far) / 2)
            if math.isfinite(middle.value):
                kept, near = middle, middle.design
            else:
                far = middle.design
        return kept

    def _newton(self, point: Point, lower: Floats, upper: Floats) -> Point:
        """Each step would take a single linear row exactly to its aim."""
        for _ in range(_NEWTON_STEPS):
            design, half_square = point.design, point.figures[_MERIT]
            blocked = np.where(point.gradient > 0, design <= lower, design >= upper)
            way = point.gradient * ~blocked * self._scale**2
            if math.isfinite(point.value) or not way @ point.gradient > 0:
                break
            step = 2 * half_square / (way @ point.gradient) * way
            step /= max(np.abs(step / self._scale).max(), 1.0)
            point = self.evaluate(np.clip(design - step, lower, upper))
        return point


def _onto_simplex(values: Floats) -> Floats:
    """The nearest weights that are not negative and sum to 1."""
    shifts = (np.cumsum(np.sort(values)[::-1]) - 1) / np.arange(1, len(values) + 1)
    return np.asarray(np.maximum(values - shifts.max(), 0.0))
