"""A smoothing Newton method for the dynamic equilibrium, with exact derivatives.

Flows f and excess costs s are the two smoothed halves of one variable z, so both are positive and
their scaled product is mu. Newton's method solves ``cost(f) - s = each pair's least cost`` and the
demand constraints, while mu falls towards 0 and the kinks of queues and schedules are rounded less
and less. Costs depend on flows only through the queues that exist, which are few, so each step
solves one dense system of that size.
"""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np

from tollkit.core.arrays import Floats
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
    flow: Floats
    excess: Floats
    root: Floats
    mismatch: Floats
    unserved: Floats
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
        point = self._evaluate(z, least, mu, most=np.inf)
        assert point is not None
        return point, mu

    def _correct(self, point: _Iterate, mu: float) -> Generator[None, None, tuple[_Iterate, int]]:
        """Newton steps towards the path at `mu`, and how many it took."""
        current = self._evaluate(point.z, point.least, mu, most=np.inf)
        assert current is not None
        residuals = [current.residual]
        for steps in range(1, _STEPS):
            try:
                dz, dleast = self._direction(current, mu)
            except np.linalg.LinAlgError:
                break
            trial = None
            for cuts in range(40):
                length = _CUT**cuts
                trial = self._evaluate(current.z + length * dz, current.least + length * dleast, mu)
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

    def _evaluate(self, z: Floats, least: Floats, mu: float, most: float = 3.0) -> _Iterate | None:
        """None where some pair would send over `most` times its trips, which takes long to load."""
        root = np.sqrt(z * z + 4 * mu)
        larger = (root + np.abs(z)) / 2
        flow = self._flow_unit * np.where(z > 0, larger, mu / larger)
        unserved = self._trips - self._simulator.by_pair(flow)
        if not (unserved / self._trips > 1 - most).all():
            return None
        excess = self._cost_unit * np.where(z > 0, mu / larger, larger)
        mismatch = self._simulator.cost(flow, self._width(mu)) - least[self._pair, None] - excess
        squares = (
            np.square(mismatch / self._cost_unit).sum()
            + np.square(unserved / self._trips).sum() * z.shape[1]
        )
        return _Iterate(
            z, least, flow, excess, root, mismatch, unserved, math.sqrt(squares / z.size)
        )

    def _direction(self, at: _Iterate, mu: float) -> tuple[Floats, Floats]:
        """A column of `flows` answers one queue's change; the last answers the residual."""
        simulator, weight = self._simulator, (at.flow / at.excess)[:, :, None]
        flows = np.concatenate(
            [simulator.cost_slopes(self._width(mu)), at.mismatch[:, :, None]], axis=2
        )
        flows *= -weight
        least = -np.add.reduceat(flows.sum(axis=1), simulator.first[:-1])
        least[:, -1] += at.unserved
        least /= simulator.by_pair(weight[:, :, 0])[:, None]
        flows += weight * least[self._pair, None, :]
        queues = simulator.queue_changes(flows)
        mix = np.append(np.linalg.solve(np.eye(len(queues)) - queues[:, :-1], queues[:, -1]), 1.0)
        return (flows @ mix) * at.root / at.flow, least @ mix

    def _width(self, mu: float) -> float:
        return min(self._rounding * math.sqrt(mu), _MOST_ROUNDING)
