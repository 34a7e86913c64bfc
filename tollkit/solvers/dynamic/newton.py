"""A smoothing Newton method for the dynamic equilibrium, with exact derivatives.

Flows f and excess costs s are the two smoothed halves of one variable z, so both are positive and
their scaled product is mu. Newton's method solves ``cost - s = each pair's least cost``, the demand
constraints and the equations of the queues, while mu falls towards 0 and the kinks of queues and
schedules are rounded less and less. The waits are unknowns of their own, so no step loads the flows
to the end.
"""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np

from tollkit.core.arrays import Floats
from tollkit.solvers.dynamic.linear import Queues, linear_step, queues_at
from tollkit.solvers.dynamic.simulator import Simulator

# The residual, over the smaller of mu and its root, at which the path counts as reached.
_ON_PATH = 0.5
_LEAST_MU, _MOST_ROUNDING = 1e-15, 0.5
# Steps for one mu; and the times that a fall in mu which was too great is taken back.
_STEPS, _RETREATS = 30, 3
# A step must beat the worst of the last few residuals. After so many cuts it is taken anyway.
_MEMORY, _CUTS, _CUT = 3, 8, 0.4
# The unit of excess cost, as a share of the cost of travelling all the period; and the rounding of
# kinks, over the root of mu. If the path is lost with one pair, it is followed again with the next.
_SCHEDULES = ((0.4, 1.0), (0.15, 0.25), (1.2, 5.0), (0.6, 0.05), (0.05, 1.5))


class _Iterate(NamedTuple):
    z: Floats
    least: Floats
    wait: Floats
    flow: Floats
    excess: Floats
    root: Floats
    mismatch: Floats
    unserved: Floats
    unqueued: Floats  #: (links, times) the wait that the one before and the entries give, less this
    growth: Floats  #: (links, times) its slope in either
    residual: float


def newton(simulator: Simulator, start: Floats | None = None) -> Iterator[Floats | None]:
    """Yields feasible flows whenever mu has fallen, and None after each step in between."""
    if start is not None:
        yield from _Path(simulator, *_SCHEDULES[0]).follow(start)
    for schedule in _SCHEDULES:
        yield from _Path(simulator, *schedule).follow(None)


class _Path:
    def __init__(self, simulator: Simulator, cost_share: float, rounding: float) -> None:
        instance, self._simulator, self._rounding = simulator.instance, simulator, rounding
        self._pair, self._trips = simulator.pair, instance.pairs.trips
        self._flow_unit = (self._trips / instance.intervals)[self._pair, None]
        self._cost_unit = cost_share * instance.tastes[:, 2].mean() * instance.intervals

    def follow(self, start: Floats | None) -> Iterator[Floats | None]:
        simulator = self._simulator
        point, mu = self._begin(start)
        good, good_mu, shrink, retreats = None, mu, 0.4, 0
        while mu > _LEAST_MU:
            point, steps = yield from self._correct(point, mu)
            simulator.wait = point.wait
            yield simulator.conserved(point.flow)
            if steps < _STEPS:
                good, good_mu, retreats = point, mu, 0
                if steps <= 3:
                    shrink = max(shrink**1.5, 0.1)
                elif steps > 8:
                    shrink = min(shrink**0.7, 0.6)
                mu *= shrink
            elif good is None or retreats > _RETREATS:
                return
            elif (retreats := retreats + 1) < _RETREATS:
                point, mu = good, math.sqrt(mu * good_mu)
            else:
                # The path may fold here, and a leap can land on its next branch.
                mu *= 0.3

    def _begin(self, start: Floats | None) -> tuple[_Iterate, float]:
        simulator = self._simulator
        flow = simulator.uniform() if start is None else start
        cost = simulator.cost(flow)
        least, share = simulator.least(cost), flow / self._flow_unit
        above = simulator.by_pair(flow * cost) / self._trips - least
        least = least - (above + self._cost_unit if start is None else 0.0)
        excess = (cost - least[self._pair, None]) / self._cost_unit
        mu = max(float((share * excess).mean()), 1e-9)
        z = mu / excess - excess if start is None else share - excess
        point = self._evaluate(z, least, simulator.wait, mu, most=np.inf)
        assert point is not None
        return point, mu

    def _correct(self, point: _Iterate, mu: float) -> Generator[None, None, tuple[_Iterate, int]]:
        """Newton steps towards the path at `mu`, and how many it took."""
        # A loading may have shown that the queues last longer.
        later = max(self._simulator.wait.shape[1] - point.wait.shape[1], 0)
        wait = np.pad(point.wait, ((0, 0), (0, later)))
        current = self._evaluate(point.z, point.least, wait, mu, most=np.inf)
        assert current is not None
        residuals = [current.residual]
        for steps in range(1, _STEPS):
            if (direction := self._direction(current, mu)) is None:
                break
            trial = None
            for cuts in range(40):
                length = _CUT**cuts
                z, least, wait = (
                    x + length * dx for x, dx in zip(current[:3], direction, strict=True)
                )
                trial = self._evaluate(
                    z, least, _first_in_first_out(wait, self._simulator.net.steps), mu
                )
                if trial and (
                    cuts >= _CUTS
                    or trial.residual < max(residuals[-_MEMORY:]) * (1 - 1e-4 * length)
                ):
                    break
            if trial is None:
                break
            current = trial
            residuals.append(current.residual)
            if current.residual < _ON_PATH * min(mu, math.sqrt(mu)):
                return current, steps
            yield None
        return current, _STEPS

    def _evaluate(
        self, z: Floats, least: Floats, wait: Floats, mu: float, most: float = 3.0
    ) -> _Iterate | None:
        """None where some pair would send over `most` times its trips."""
        simulator, width = self._simulator, self._width(mu)
        root = np.sqrt(z * z + 4 * mu)
        larger = (root + np.abs(z)) / 2
        flow = self._flow_unit * np.where(z > 0, larger, mu / larger)
        unserved = self._trips - simulator.by_pair(flow)
        if not (unserved / self._trips > 1 - most).all():
            return None
        excess = self._cost_unit * np.where(z > 0, mu / larger, larger)
        mismatch = simulator.cost_at(wait, width) - least[self._pair, None] - excess
        _, growth, unqueued, _ = queues_at(simulator, flow, wait, width)
        squares = (
            np.square(mismatch / self._cost_unit).sum()
            + np.square(unserved / self._trips).sum() * z.shape[1]
        )
        queued = np.square(unqueued).sum() / max(np.count_nonzero(unqueued), 1)
        residual = math.sqrt(squares / z.size + queued / z.shape[1])
        parts = flow, excess, root, mismatch, unserved, unqueued, growth
        return _Iterate(z, least, wait, *parts, residual)

    def _direction(self, at: _Iterate, mu: float) -> tuple[Floats, Floats, Floats] | None:
        """The steps of z, of the least costs and of the waits."""
        queues = Queues(at.wait, at.growth, at.unqueued, self._width(mu))
        found = linear_step(
            self._simulator, queues, at.flow, at.flow / at.excess, at.mismatch, at.unserved
        )
        if found is None:
            return None
        saved, least, waits = found
        return (saved - at.mismatch) * at.root / at.excess, least, waits

    def _width(self, mu: float) -> float:
        return min(self._rounding * math.sqrt(mu), _MOST_ROUNDING)


def _first_in_first_out(wait: Floats, steps: int) -> Floats:
    """The least waits above these that are not negative, and fall no faster than time passes."""
    time = np.arange(wait.shape[1]) / steps
    floor = np.maximum.accumulate(wait + time, axis=1) - time
    return np.asarray(np.maximum(np.where(floor > wait + 1e-12, floor, wait), 0.0))
