"""A model of an objective with kinks: the greatest of its tangents nearby, plus a quadratic.

Its least point is the step of a proximal bundle method (Kiwiel) within a trust region, and BFGS
updates learn the quadratic. Places are in toll scales, and values are shares of the objective.
"""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from tollkit.core.arrays import Floats

_TANGENTS = 50
# The objective is not convex, so a tangent is lowered by at least this share of the quadratic.
_DISTRUST = 0.2
# The first radius of the trust region, and the one below which only a cliff takes it.
_FIRST_RADIUS, _CLOSE = 0.3, 5e-4
# The quadratic is scaled down after a step that gained more than expected. An update leaves at
# least a share of the curvature along its step.
_SOFTER, _KEPT = 0.8, 0.2
_CONDITION, _FAR = 1e-10, 10.0


class Tangent(NamedTuple):
    place: Floats
    value: float
    slope: Floats


def is_cliff(here: Tangent, trial: Tangent) -> bool:
    """Whether a step lost, though it ended downhill. Flow jumps so between routes of flat cost."""
    return bool(trial.value >= here.value and trial.slope @ (trial.place - here.place) <= 0)


class Model:
    """What is known around a descent's latest point. It starts with a positive `curvature`."""

    def __init__(self, curvature: Floats) -> None:
        self._first = self._curvature = curvature
        self._radius = _FIRST_RADIUS
        self._tangents: deque[Tangent] = deque(maxlen=_TANGENTS)

    def step(self, here: Tangent, lower: Floats, upper: Floats) -> tuple[Floats, float]:
        """The best step from `here` to a place within the bounds, and what it should gain."""
        sizes, axes = np.linalg.eigh(self._curvature)
        sizes = np.maximum(sizes, _CONDITION * sizes[-1])
        curvature = self._curvature = (axes * sizes) @ axes.T
        places, values, slopes = map(np.array, zip(here, *self._tangents, strict=True))
        back = here.place - places
        below = np.abs(here.value - values - (slopes * back).sum(axis=1))
        below = np.maximum(below, _DISTRUST * ((back @ curvature) * back).sum(axis=1) / 2)
        least, most = (np.clip(b - here.place, -self._radius, self._radius) for b in (lower, upper))
        step = np.clip(_least_point(axes / np.sqrt(sizes), slopes, below, least, most), least, most)
        return step, float(-(slopes @ step - below).max() - step @ curvature @ step / 2)

    def learn(self, here: Tangent, trial: Tangent, expected: float) -> bool:
        """Take in a `trial` from `here`, and say whether it is the better place."""
        step, ratio = trial.place - here.place, (here.value - trial.value) / expected
        length = float(np.abs(step).max())
        if is_cliff(here, trial):
            self._radius = length / 4
        elif ratio < -0.5:
            self._radius = max(length / 2, min(self._radius, _CLOSE))
        elif ratio > 0.5:
            self._radius = max(self._radius, 2 * length)
        if np.isfinite(trial.value) and length:
            self._update(step, trial.slope - here.slope)
            self._tangents.append(here if ratio > 0 else trial)
        if ratio > 1.2:
            self._curvature = self._curvature * _SOFTER
        return ratio > 0

    def soften(self) -> None:
        """Forget the curvature that kinks have piled up, and look only close by."""
        self._curvature, self._radius = self._first, _CLOSE

    def _update(self, step: Floats, change: Floats) -> None:
        """Powell's damped BFGS update, for a `change` of slope over a `step`."""
        pull = self._curvature @ step
        modelled, seen = step @ pull, step @ change
        if seen < _KEPT * modelled:
            share = (1 - _KEPT) * modelled / (modelled - seen)
            change = share * change + (1 - share) * pull
        gained, lost = np.outer(change, change) / (step @ change), np.outer(pull, pull) / modelled
        self._curvature = self._curvature + gained - lost


def _least_point(
    root: Floats, slopes: Floats, below: Floats, least: Floats, most: Floats
) -> Floats:
    """The bounded step ``root @ z`` that minimises ``max(slopes @ step - below) + z @ z / 2``.

    Seen from far below, the maximum is one more coordinate of a least-distance problem, which
    non-negative least squares solves (Lawson and Hanson, chapter 23).
    """
    pulls, count = slopes @ root, len(root)
    unit = np.linalg.norm(pulls[0])
    if not unit > 0:
        return np.zeros(count)
    sides = np.vstack([root, -root])
    size = np.linalg.norm(sides, axis=1)
    rows = np.block(
        [
            [-pulls / unit, np.full((len(pulls), 1), _FAR)],
            [sides / size[:, None], np.zeros((2 * count, 1))],
        ]
    )
    limits = np.append(_FAR**2 - below / unit**2, np.append(least, -most) / size / unit) / _FAR
    system, target = np.column_stack([rows, limits])[limits > -1].T, np.eye(count + 2)[-1]
    left = system @ nnls(system, target, maxiter=100 * len(limits))[0] - target
    return np.asarray(root @ left[:count] * (-unit * _FAR / left[-1]))
