"""The best tolls that a search for a proof has met."""

from __future__ import annotations

import math

import numpy as np

from tollkit.core.arrays import Floats
from tollkit.instances.formats.archive import Arrays
from tollkit.solvers.exact.branching.bound import Corners
from tollkit.solvers.static.descent import Descent, Point
from tollkit.solvers.static.gradient import polish
from tollkit.solvers.static.pricing import Pricing

# The search closes this share of the gap asked for, which leaves room for the last evaluation.
_SHARE = 0.98
# From this multiplier on, a corner's equilibrium is fine enough for its value to end a search.
_FINE = 64
_TRIES = 3
# No bound comes nearer to an objective than this share of the untolled travel time.
_ROUNDING = 1e-10


class BestDesign:
    """Corners that promise more are solved again to the run's gap, and then descended from.

    Attributes
    ----------
    point
        The best design that keeps the limits, if there is one yet.
    relaxed
        The least value at any corner, whatever the limits.
    """

    def __init__(self, run: Pricing, goal: float, stored: Arrays) -> None:
        self._run, self._goal = run, goal
        flow = run.baselines.untolled[0].link
        self._rounding = _ROUNDING * float(flow @ run.problem._baseline.network.time(flow))
        self.point: Point | None = None
        self.relaxed, self._polished = math.inf, False
        self.trace: list[tuple[int, float, float]] = []
        if stored:
            value, self.relaxed, polished = stored["figures"].tolist()
            self._polished, self.trace = bool(polished), list(map(tuple, stored["trace"].tolist()))
            if math.isfinite(value):
                self.point = Point(value, stored["design"], 0 * stored["design"])

    @property
    def value(self) -> float:
        return self.point.value if self.point else math.inf

    def arrays(self) -> Arrays:
        return {
            "figures": np.array([self.value, self.relaxed, self._polished]),
            "design": self.point.design if self.point else np.zeros(0),
            "trace": np.array(self.trace).reshape(-1, 3),
        }

    def cutoff(self) -> float:
        """Bounds ignore limits, so they cannot pass the best corner that breaks them."""
        best = min(self.value, self.relaxed + 0.5 * self._goal * abs(self.relaxed))
        room = max(_SHARE * self._goal * abs(best), self._rounding)
        return best - room if math.isfinite(best) else best

    def offer(self, designs: Floats, multipliers: Floats, corners: Corners) -> None:
        limited, tries, seen = bool(self._run.problem.limits), _TRIES, set()
        if limited:
            self.relaxed = float(
                corners.value.min(where=multipliers >= _FINE, initial=self.relaxed)
            )
        better = np.flatnonzero(corners.value < self.value)
        for k in better[np.argsort(corners.value[better], kind="stable")].tolist():
            if not tries or corners.value[k] >= self.value:
                return
            if (key := designs[k].tobytes()) in seen:
                continue
            seen.add(key)
            if not limited or self._keeps_limits(designs[k], corners.position[k]):
                tries -= 1
                self.consider(designs[k])

    def consider(self, design: Floats, claimed: float | None = None) -> None:
        """Evaluate `design`, and if it misses a value that is `claimed`, designs beside it."""
        descent = self._descent()
        try:
            point = descent.evaluate(design)
            if claimed is not None:
                descent.nudged(point, claimed)
        finally:
            self._take(descent)

    def improve(self) -> None:
        """Descend from the best design, unless that has been done."""
        if self._polished or self.point is None:
            return
        descent = self._descent()
        try:
            if np.less(*self._run.problem.space._box(self.point.design)).any():
                descent.evaluate(self.point.design)
                polish(descent)
        finally:
            self._take(descent)
        self._polished = True

    def _descent(self) -> Descent:
        """One that does not depend on those before it, so that a resumed run finds the same."""
        self._run.kernel.restore(self._run.baselines.untolled[1])
        return Descent(self._run)

    def _take(self, descent: Descent) -> None:
        if descent.best and descent.best.value < self.value:
            self.point, self._polished = descent.best, False
            self.trace.append(descent.trace[-1])

    def _keeps_limits(self, design: Floats, position: Floats) -> bool:
        problem = self._run.problem
        instance, links = problem.instance, problem.instance.network.n_links
        demand = instance.pairs.trips.copy()
        demand[instance.pairs.elastic] = position[links : len(position) // 2]
        instance = problem._instance_at(problem.plan(design))
        state = problem._state(design, instance, position[:links], demand, None, self._run.untolled)
        return not self._run._gauge.violation(lambda quantity: quantity.at(state))
