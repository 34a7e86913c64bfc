"""Scalarisations of several objectives, the same for assignment and for toll MPECs.

All are cases of one `Target`: in objectives F, scaled to 0 at utopia and to 1 at the nadir,

    minimise  weights @ F  +  the p-norm of max(F - goals, 0)   subject to   F <= caps
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tollkit.core.arrays import Floats, column
from tollkit.core.errors import InputError, number, whole

# The weight left on objectives that are not aimed at, so that ties are broken towards the front.
_TIE = 1e-7
# The share of its range by which an objective that is held at its optimum may still rise.
_HELD = 1e-7


class Target(NamedTuple):
    """One scalar problem, in ``F = (scores - origin) / scale``. An infinite cap or goal is none."""

    origin: Floats
    scale: Floats
    weights: Floats
    caps: Floats
    goals: Floats
    p: float = 1.0

    def rank(self, scores: Floats) -> tuple[float, float]:
        """How far `scores` break the caps, beyond a solver's error, and then their value."""
        scaled = (scores - self.origin) / self.scale
        value = self.weights @ scaled + np.linalg.norm(np.maximum(scaled - self.goals, 0), self.p)
        return max(float((scaled - self.caps).max()) - 1e-5, 0.0), float(value)


#: Solves a target, and returns a point whose ``scores`` are its objectives to minimise, or None.
Minimise = Callable[[Target], Any]


@dataclass(frozen=True)
class Payoff:
    """Each objective's own optimum, and the utopia and nadir points that follow."""

    minimise: Minimise
    points: list[Any]
    utopia: Floats
    nadir: Floats
    scale: Floats

    @classmethod
    def find(cls, minimise: Minimise, sizes: Floats, normalize: bool) -> Payoff | None:
        """`sizes` are the objectives' typical magnitudes. None if an optimum was not found."""
        count = len(sizes)
        free = np.full(count, np.inf)
        targets = (Target(0 * sizes, sizes, own + _TIE, free, free) for own in np.eye(count))
        points = [minimise(target) for target in targets]
        if None in points:
            return None
        scores = np.array([point.scores for point in points])
        utopia, nadir = scores.min(axis=0), scores.max(axis=0)
        spread = np.maximum(nadir - utopia, 1e-6 * sizes)
        return cls(
            minimise, points, utopia, nadir, spread if normalize else np.full(count, spread.max())
        )

    def solve(
        self,
        weights: Floats,
        caps: Floats | None = None,
        goals: Floats | None = None,
        p: float = 1.0,
    ) -> Any:
        free = np.full(len(weights), np.inf)
        caps, goals = (free if given is None else given for given in (caps, goals))
        return self.minimise(Target(self.utopia, self.scale, weights + _TIE, caps, goals, p))

    def scaled(self, scores: Floats) -> Floats:
        return (scores - self.utopia) / self.scale


def weighted(
    payoff: Payoff, signs: Floats, *, weights: ArrayLike | None = None, points: int = 11
) -> Iterator[Any]:
    """Weighted sums: the rows of `weights`, or a lattice with so many `points` along each edge."""
    count = len(signs)
    if weights is None:
        edge = whole("points", points, least=2) - 1
        lattice = [r for r in itertools.product(range(edge + 1), repeat=count) if sum(r) == edge]
        rows = np.array(lattice) / edge
    else:
        given = np.atleast_2d(np.asarray(weights, dtype=object))
        rows = np.array([column("weights", row, count) for row in given])
        if not ((rows >= 0).all() and np.isfinite(rows).all() and rows.any(axis=1).all()):
            raise InputError("weights must be 0 or more, and not all 0")
    return (payoff.solve(row / row.sum()) for row in rows)


def epsilon(payoff: Payoff, signs: Floats, *, points: int | None = None) -> Iterator[Any]:
    """The first objective, with each other capped at `points` levels from nadir to utopia."""
    count = len(signs)
    levels = (21 if count == 2 else 7) if points is None else whole("points", points, least=2)
    yield from payoff.points
    for shares in itertools.product(np.linspace(1, 0, levels)[count == 2 : -1], repeat=count - 1):
        caps = np.append(np.inf, payoff.scaled(payoff.nadir)[1:] * shares)
        yield payoff.solve(np.eye(count)[0] + 1e-4, caps)


def hierarchical(payoff: Payoff, signs: Floats, *, slack: ArrayLike = 0.05) -> Iterator[Any]:
    """Each objective in turn, keeping earlier ones within the share `slack` of their optima."""
    count = len(signs)
    allowed, caps, point = column("slack", slack, count), np.full(count, np.inf), payoff.points[0]
    if not (allowed >= 0).all():
        raise InputError("slack must be 0 or more")
    for k in range(1, count):
        scores = np.array(point.scores)
        caps[k - 1] = payoff.scaled(scores + allowed * np.abs(scores))[k - 1] + _HELD
        point = payoff.solve(np.eye(count)[k], caps.copy()) or point
    yield point


def lexicographic(payoff: Payoff, signs: Floats) -> Iterator[Any]:
    """Each objective in turn, with those before it kept at their optima."""
    return hierarchical(payoff, signs, slack=0.0)


def goal(payoff: Payoff, signs: Floats, *, goals: Sequence[float] | None = None) -> Iterator[Any]:
    """The least sum of scaled shortfalls from `goals`, which are in the objectives' own units."""
    if goals is None:
        raise InputError("goal programming needs goals, one for each objective")
    aims = payoff.scaled(signs * column("goals", goals, len(signs)))
    yield payoff.solve(np.full(len(signs), 1e-4), goals=aims)


def compromise(payoff: Payoff, signs: Floats, *, p: float = 2.0) -> Iterator[Any]:
    """The point nearest to the utopia point in the `p`-norm, for p from 1 to infinity."""
    order = p if p == math.inf else number("p", p, least=1)
    yield payoff.solve(np.zeros(len(signs)), goals=np.zeros(len(signs)), p=order)


def pose_in_pyomo(model: Any, scores: Sequence[Any], target: Target) -> None:
    """Give a Pyomo model `target` as its objective, in place of any earlier one."""
    import pyomo.environ as pyo

    model.del_component("scalarisation")
    block = model.scalarisation = pyo.Block()
    parts = zip(scores, target.origin, target.scale, strict=True)
    scaled = [(score - float(a)) / float(b) for score, a, b in parts]
    block.rows, block.shortfall = pyo.ConstraintList(), pyo.VarList(bounds=(0, None))
    for value, cap, aim in zip(scaled, target.caps, target.goals, strict=True):
        if np.isfinite(cap):
            block.rows.add(value <= cap)
        if np.isfinite(aim):
            # In the maximum norm one variable bounds every shortfall.
            if np.isfinite(target.p) or not len(block.shortfall):
                shortfall = block.shortfall.add()
            shortfall.set_value(max(pyo.value(value) - aim, shortfall.value or 0.01))
            block.rows.add(value - shortfall <= aim)
    power = target.p if np.isfinite(target.p) else 1
    distance = sum(shortfall**power for shortfall in block.shortfall.values())
    weighted = sum(float(w) * value for w, value in zip(target.weights, scaled, strict=True))
    block.objective = pyo.Objective(expr=weighted + distance)


def pose_in_cvxpy(
    model: Any, constraints: list[Any], scores: Sequence[Any], target: Target
) -> None:
    """Give a `ConvexModel`, whose own `constraints` these are, `target` as its objective."""
    import cvxpy as cp

    scaled = [
        (score - a) / b for score, a, b in zip(scores, target.origin, target.scale, strict=True)
    ]
    model.constraints = constraints + [
        f <= cap for f, cap in zip(scaled, target.caps, strict=True) if np.isfinite(cap)
    ]
    total = sum(w * value for w, value in zip(target.weights, scaled, strict=True))
    if np.isfinite(target.goals).any():
        shortfall = cp.Variable(len(scaled), nonneg=True)
        aimed = np.flatnonzero(np.isfinite(target.goals)).tolist()
        model.constraints += [scaled[k] - shortfall[k] <= target.goals[k] for k in aimed]
        order: Any = target.p
        total += cp.sum(shortfall) if order == 1 else cp.pnorm(shortfall, order)
    model.objective = total * model._size
