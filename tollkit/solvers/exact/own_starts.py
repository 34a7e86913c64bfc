"""Starting tolls for a changed model, by SQP in the tolls and the user's own variables alone.

Flows are no variables here: the kernel gives them, and the model is read at them. Derivatives are
differences, so nothing need be known of what the user wrote. A homotopy on a city takes minutes and
stops at the nearest kink; this takes seconds, and steps over small ones.
"""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import minimize

from tollkit.core.arrays import Floats
from tollkit.core.stopping import Stopped
from tollkit.models.declarative import algebraic
from tollkit.models.declarative.changes import value_or_nan
from tollkit.models.declarative.skeleton import Skeleton
from tollkit.solvers.backends.translation import bounds_of, scaling
from tollkit.solvers.static.pricing import Pricing

# The step of a difference, in a variable's scale: far above an equilibrium's error.
_STEP = 3e-3
# The most steps of one search, and the change of the scaled objective at which it ends.
_STEPS, _SETTLED = 30, 1e-4
# A row that is broken by this share of its size is near enough to be drawn back.
_NEARLY = 1e-3
# The matrices are dense.
_MOST_VARIABLES, _MOST_ENTRIES = 200, 1e6
# Loading an equilibrium keeps these rows by itself.
_SETTLED_ROWS = ("greatest_rows", "no_negative_cycles")


class ReducedModel:
    """A model's objective and rows, as functions of the design and of the user's variables."""

    def __init__(self, run: Pricing, skeleton: Skeleton) -> None:
        self._run, self._skeleton, model = run, skeleton, skeleton.model
        self._own = [v for v in skeleton.own_variables() if not v.fixed]
        rows = model.component_data_objects(pyo.Constraint, active=True)
        self._rows = [r for r in rows if r.parent_component().local_name not in _SETTLED_ROWS]
        self._rows += [v for v in model.flow.values() if v.ub is not None or v.lb]
        self._ends = np.array([bounds_of(row) for row in self._rows]).reshape(-1, 2).T
        self._box = np.array([bounds_of(v) for v in (*model.design.values(), *self._own)]).T
        self._loaded = b""
        self._known: dict[bytes, Floats] = {}
        #: The least objective of a point that nearly keeps the rows, and its design.
        self.best: tuple[float, Floats] | None = None

    @property
    def is_small(self) -> bool:
        size = self._box.shape[1]
        return size <= _MOST_VARIABLES and size * len(self._rows) <= _MOST_ENTRIES

    def search(self, design: Floats) -> None:
        """Descend from `design`. Raises `Stopped` when time is up."""
        own = np.array([v.value or 0.0 for v in self._own])
        start = np.clip(np.append(design, own), *self._box)
        scale = np.append(self._run.baselines.toll_scale, np.maximum(np.abs(own), 1.0))
        with suppress(FloatingPointError):
            self._descend(start, scale)

    def _descend(self, start: Floats, scale: Floats) -> None:
        first, (lower, upper) = self._values(start), self._ends
        factor = scaling(self._skeleton.model)
        bound = np.abs(np.nan_to_num(self._ends, posinf=0.0, neginf=0.0)).max(axis=0, initial=0.0)
        least = np.maximum(np.abs(first[1:]), [1 / factor(row) for row in self._rows])
        slope = np.linalg.norm(self._jacobian(start, scale)[0]) or 1.0
        size = np.append(slope, np.where(bound > 0, bound, least))
        equal = lower == upper
        floors, ceilings = np.isfinite(lower) & ~equal, np.isfinite(upper) & ~equal

        def at(step: Floats) -> Floats:
            point = np.clip(start + step * scale, *self._box)
            values = self._values(point)
            excess = np.maximum(lower - values[1:], values[1:] - upper) / size[1:]
            if excess.max(initial=0.0) <= _NEARLY and values[0] < (self.best or [math.inf])[0]:
                self.best = values[0], point[: len(self._run.problem.space)]
            return values

        def slopes(step: Floats) -> Floats:
            return self._jacobian(np.clip(start + step * scale, *self._box), scale) / size[:, None]

        def rows(kind: str, chosen: np.ndarray, end: Floats, sign: int) -> dict[str, object]:
            return {
                "type": kind,
                "fun": lambda step: sign * ((at(step)[1:] - end) / size[1:])[chosen],
                "jac": lambda step: sign * slopes(step)[1:][chosen],
            }

        sides = ("eq", equal, lower, 1), ("ineq", floors, lower, 1), ("ineq", ceilings, upper, -1)
        minimize(
            lambda step: (at(step)[0] - first[0]) / size[0],
            0 * start,
            jac=lambda step: slopes(step)[0].copy(),
            method="SLSQP",
            bounds=((self._box - start) / scale).T,
            constraints=[rows(*side) for side in sides if side[1].any()],
            options={"maxiter": _STEPS, "ftol": _SETTLED},
        )

    def _jacobian(self, point: Floats, scale: Floats) -> Floats:
        """In the scaled variables. Each step goes the way that has more room."""
        centre, (lower, upper) = self._values(point), self._box
        room = np.where(upper - point >= point - lower, upper - point, lower - point)
        steps = np.sign(room) * np.minimum(np.abs(room), _STEP * scale)
        rises = [self._values(point + move) - centre for move in np.diag(steps)[::-1]][::-1]
        return np.asarray(np.transpose(rises) * scale / np.where(steps != 0, steps, 1.0))

    def _values(self, point: Floats) -> Floats:
        """The objective, signed so that less is better, and then each row's body."""
        if (key := point.tobytes()) not in self._known:
            self._load(point)
            goal = algebraic.active_objective(self._skeleton.model)
            assert goal is not None
            bodies = (row if row.is_variable_type() else row.body for row in self._rows)
            self._known[key] = values = np.array([*map(value_or_nan, (goal.expr, *bodies))])
            values[0] *= self._run.problem.objective.sign
        if not np.isfinite(self._known[key]).all():
            raise FloatingPointError
        return self._known[key]

    def _load(self, point: Floats) -> None:
        run, count = self._run, len(self._run.problem.space)
        for variable, value in zip(self._own, point[count:].tolist(), strict=True):
            variable.set_value(value, skip_validation=True)
        if (design := run.allowed(point[:count])).tobytes() != self._loaded:
            self._loaded = b""
            if run.state_at(design) is None:
                raise FloatingPointError
            run.evaluations += 1
            self._skeleton.load(design, run.kernel.flows(), run.problem.tolls(design))
            self._loaded = design.tobytes()


def promising_design(run: Pricing, skeleton: Skeleton, starts: list[Floats]) -> Floats | None:
    """The best end of a search from each of `starts`, within half the time that is left."""
    reduced = ReducedModel(run, skeleton)
    with run.within(0.5), suppress(Stopped):
        for k, design in enumerate(starts if reduced.is_small else ()):
            run.monitor.report(f"looking for a start, {k + 1} of {len(starts)}")
            reduced.search(design)
    return reduced.best[1] if reduced.best else None
