"""Local descent on the true equilibrium: bounded quasi-Newton steps with adjoint gradients."""

from __future__ import annotations

import contextlib
import math
from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize, nnls

from tollkit.core.arrays import Floats
from tollkit.core.stopping import Stopped
from tollkit.models.cycles import Allowed
from tollkit.models.typical import size_of_terms
from tollkit.solvers.static.journal import Entry, Journal
from tollkit.solvers.static.pricing import Pricing

# A descent ends when a step gains less than this share of the objective: an equilibrium's noise.
TOLERANCE = 1e-11
_CORRECTIONS, _LINE_STEPS = 20, 12
# A point is stationary if, by the gradients within _NEARBY toll scales of it, moving a whole toll
# scale would gain less than FLAT of the objective.
_NEARBY, FLAT, _REMEMBERED = 1e-3, 1e-6, 40
# Gradients cannot show a slope on the far side of a kink, so steps of _PROBE toll scales are also
# tried: along each variable if there are few, and otherwise in some random directions. One that
# gains more than _NOISE of the objective, or than the gap can explain, has found a slope.
_PROBE, _NOISE, FEW_VARIABLES, _DIRECTIONS = 1e-4, 1e-8, 16, 3
_NUDGES = (1e-7, 1e-5, 1e-3)


class Point(NamedTuple):
    """A design, with its objective (less is better) and gradient."""

    value: float
    design: Floats
    gradient: Floats
    figures: Floats = np.zeros(0)


def _random_signs(count: int) -> Floats:
    return np.random.default_rng(0).choice([-1.0, 1.0], (_DIRECTIONS, count))


class Descent:
    """Descends from any number of starts within one budget, and keeps the best."""

    #: The figures of a design that has no equilibrium.
    _no_figures: Floats = np.zeros(0)

    def __init__(self, run: Pricing, evaluations: float = math.inf) -> None:
        self.run, self.budget = run, evaluations
        self.best: Point | None = None
        self.trace: list[tuple[int, float, float]] = []
        self._recent: deque[Point] = deque(maxlen=_REMEMBERED)
        self._around_best: list[Point] = []
        self._scale = run.baselines.toll_scale
        self._size = 1.0
        self._journal = Journal(run)

    def evaluate(self, design: Floats) -> Point:
        """Solve the equilibrium under `design`, with its subsidies cut if a cycle needs that.

        Raises `Stopped` when a budget has run out.
        """
        run = self.run
        if run.evaluations >= self.budget:
            raise Stopped("limit")
        cycles = run.problem._cycles
        if (
            allowed := cycles.allowed(design, run.problem.space) if cycles else Allowed(design)
        ) is None:
            return Point(math.inf, design.copy(), 0 * design, self._no_figures)
        design = allowed.design
        value, gradient, seconds, figures = self._journal.next(lambda: self._compute(design))
        run.evaluations += 1
        point = Point(value, design.copy(), allowed.chain(gradient), figures)
        self._recent.append(point)
        if value < (self.best.value if self.best else math.inf) and not run.problem.space.fault(
            design
        ):
            self.best, self._size = point, self._magnitude(point)
            self._around_best = list(self._recent)
            self.trace.append((run.evaluations, seconds, run.problem.objective.sign * value))
        elif self.best and len(self._around_best) < 2 * _REMEMBERED:
            self._around_best.append(point)
        if self.best:
            shown = run.problem.objective.sign * self.best.value
            run.monitor.detail(f"best {shown:.8g} after {run.evaluations:,} equilibria")
        return point

    def descend(
        self,
        start: Floats,
        lower: Floats,
        upper: Floats,
        tolerance: float = TOLERANCE,
        steps: int = 500,
    ) -> Point:
        """The best point of one descent from `start`. Variables with equal bounds stay put."""
        free, design = lower < upper, np.clip(start, lower, upper)
        best = self._merit(design)
        if not free.any() or not math.isfinite(best.value):
            return best
        # The first step of L-BFGS-B has length 1, and its tests take the objective to be near 1.
        scale, size = 0.3 * self._scale[free], self._magnitude(best)
        first, design = best, best.design.copy()
        origin = design[free]

        def scaled(step: Floats) -> tuple[float, Floats]:
            nonlocal best
            design[free] = np.clip(origin + step * scale, lower[free], upper[free])
            point = self._merit(design) if step.any() else first
            best = point if point.value < best.value else best
            if self._finished(best):
                raise StopIteration
            value = point.value if math.isfinite(point.value) else first.value + size
            return (value - first.value) / size / unit, point.gradient[free] * scale / size / unit

        blocked = np.where(best.gradient > 0, design <= lower, design >= upper)
        unit = float(np.linalg.norm((best.gradient * ~blocked)[free] * scale)) / size
        if unit <= tolerance:
            return best
        options = {"ftol": tolerance / unit, "gtol": tolerance / unit, "maxiter": steps}
        options |= {"maxcor": _CORRECTIONS, "maxls": _LINE_STEPS}
        bounds = np.column_stack([lower[free] - origin, upper[free] - origin]) / scale[:, None]
        with contextlib.suppress(StopIteration):
            minimize(
                scaled, 0 * origin, jac=True, method="L-BFGS-B", bounds=bounds, options=options
            )
        return best

    def stationary(self, lower: Floats, upper: Floats) -> bool:
        """Whether no direction within the bounds descends from the best point, to first order."""
        return self.slope_left(lower, upper) <= FLAT

    def slope_left(self, lower: Floats, upper: Floats) -> float:
        """The share of the objective that a toll scale of any one toll would gain, to first order.

        The objective has kinks where routes come into use, and optima often lie on them. So the
        test is Clarke's: some mean of the gradients nearby vanishes, but for what bounds hold.
        """
        if self.best is None:
            return math.inf
        design, reach = self.best.design, _NEARBY * self._scale
        near = [p for p in self._neighbours() if (np.abs(p.design - design) <= reach).all()]
        solved = [p for p in near if math.isfinite(p.value) or p.gradient.any()]
        if not solved:
            return math.inf
        slopes = np.array([p.gradient for p in solved]).T
        slopes = slopes * self._scale[:, None]
        slopes /= FLAT * max(self._size, 1e-100 * np.abs(slopes).max())
        at_lower, at_upper = design - lower <= reach, upper - design <= reach
        held = (at_lower & (slopes.min(axis=1) >= 0)) | (at_upper & (slopes.max(axis=1) <= 0))
        slopes, side = slopes[~held], (at_upper.astype(float) - at_lower)[~held]
        if not len(slopes):
            return 0.0
        normals = np.zeros((len(side), np.count_nonzero(side)))
        normals[side != 0] = np.diag(side[side != 0])
        # A heavy last row makes the gradients' weights sum to 1.
        heavy = 1e3 * max(np.abs(slopes).max(), 1.0)
        total = np.append(np.full(slopes.shape[1], heavy), np.zeros(normals.shape[1]))
        matrix = np.vstack([np.hstack([slopes, normals]), total])
        weights = nnls(matrix, np.append(np.zeros(len(side)), heavy), maxiter=50 * len(total))[0]
        return FLAT * float(np.abs(matrix[:-1] @ weights).max())

    def distance(self) -> float:
        """`slope_left` within the problem's own bounds, as a result reports it."""
        return self.slope_left(self.run.problem.space.lower, self.run.problem.space.upper)

    def slopes_from(self, point: Point, lower: Floats, upper: Floats, margin: float = 1.0) -> bool:
        """Whether a small step from `point` gains more than `margin` times the noise."""
        size = max(self._magnitude(point), size_of_terms(self.run.problem))
        least = margin * max(_NOISE, 100 * self.run.gap) * size
        return any(p.value < point.value - least for p in self._around(point, lower, upper, _PROBE))

    def nudged(self, point: Point, claimed: float) -> Point:
        """`point`, or one beside it if that comes nearer to the value that a model `claimed`.

        A model takes the best of tied equilibria, and meets limits only to its tolerance. A small
        change of tolls breaks the tie in its favour.
        """
        best, (lower, upper) = point, self.run.problem.space._box(point.design)
        for size in _NUDGES:
            if best.value <= claimed + FLAT * 10 * abs(claimed):
                break
            best = min([best, *self._around(point, lower, upper, size)], key=lambda p: p.value)
        return best

    def _neighbours(self) -> Iterable[Point]:
        """The points whose gradients may show that the best one is stationary."""
        return self._around_best

    def _compute(self, design: Floats) -> Entry:
        return Entry(*self.run.value_and_gradient(design))

    def _merit(self, design: Floats) -> Point:
        """An evaluation whose value is what descents minimise."""
        return self.evaluate(design)

    def _finished(self, point: Point) -> bool:
        return self.run.reaches_bound(point.value)

    def _around(self, point: Point, lower: Floats, upper: Floats, size: float) -> Iterator[Point]:
        """Steps of a `size` in toll scales, each way along a few directions."""
        count, step = len(lower), size * np.minimum(self._scale, upper - lower)
        ways = np.eye(count) if count <= FEW_VARIABLES else _random_signs(count)
        for move in np.vstack([ways, -ways]) * step:
            if ((design := np.clip(point.design + move, lower, upper)) != point.design).any():
                yield self.evaluate(design)

    def _magnitude(self, point: Point) -> float:
        """The objective's size. Where it is 0, as revenue is with no tolls, that of its change."""
        return abs(point.value) or float(np.abs(point.gradient) @ self._scale) or 1e-300

    def close(self, finished: bool) -> None:
        """Save a last checkpoint."""
        if self.run.checkpoint:
            self.run.checkpoint.save(
                self._journal.arrays(), finished=finished or self.run.evaluations >= self.budget
            )

    def trace_table(self) -> dict[str, Floats]:
        """The best value against evaluations and time."""
        rows = np.array(self.trace).reshape(-1, 3)
        return {"evaluations": rows[:, 0].astype(int), "seconds": rows[:, 1], "best": rows[:, 2]}
