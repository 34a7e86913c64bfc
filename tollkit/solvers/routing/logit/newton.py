"""Logit equilibria by Newton's method on the link flows, and their adjoint.

The flows x must equal the loading y at the costs that they give. With H = -dy/dc, and S the roots
of the times' slopes, a step solves (I + S H S) z = S (y - x) by conjugate gradients, and moves x by
y - x - H S z. Sheffi and Powell's objective, which is convex in the times, says how far.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from tollkit.core.arrays import Floats
from tollkit.instances.instance import Instance
from tollkit.models.flows import Flows
from tollkit.solvers.kernel.equilibrium import DEFAULT_GAP, KernelRun, Round
from tollkit.solvers.monitor import Monitor
from tollkit.solvers.routing.logit.loading import DivergenceError, Loading
from tollkit.solvers.static.logit_certificate import LEAST_SHARE

#: Gives the loading on an instance, at costs by class and at a theta.
Loader: TypeAlias = Callable[[Instance, Floats, float], Loading]

# Link totals are balanced to this share of the gap, since commodities' errors cancel in them.
_MARGIN = 0.1
# From nothing, theta starts where a usual link costs about this much, and grows by this factor
# whenever the flows are this near.
_FIRST_THETA, _GROWTH, _NEAR = 1.0, 4.0, 1e-2
# The share of a link's traffic that is taken to have a close second choice.
_UNDECIDED = 0.1
_WARM_STEPS, _STEPS, _PATIENCE, _HALVINGS, _MOST_PRODUCTS = 25, 200, 4, 40, 2000
_ROUNDING, _ADJOINT_TOLERANCE, _STEP = 1e-13, 1e-11, 1e-5


class _Point(NamedTuple):
    flow: Floats
    loading: Loading
    excess: Floats
    error: float
    value: float
    noise: float


class LogitSolver:
    """Solves one instance under any tolls, from its last flows. Threads change no result."""

    def __init__(
        self, instance: Instance, theta: float, loader: Loader, *, system_optimum: bool = False
    ) -> None:
        self.instance, self._theta, self._loader = instance, theta, loader
        self._marginal, self._flow = system_optimum, np.zeros(0)
        self._flows: Flows | None = None

    def solve(
        self,
        tolls: Floats | None = None,
        *,
        gap: float = DEFAULT_GAP,
        monitor: Monitor | None = None,
    ) -> KernelRun:
        monitor, self._history = monitor or Monitor(), list[Round]()
        self._tolls = np.zeros(self.instance.network.n_links) if tolls is None else tolls
        flow = np.zeros(self.instance.network.n_links)
        if len(self._flow):
            flow = self._flow * self.instance.network.open
            point = self._balance(flow, self._theta, gap, _WARM_STEPS, monitor)
        if not len(self._flow) or (point.error > max(gap, _NEAR**2) and not monitor.stop_reason):
            for theta in self._easier():
                try:
                    flow = self._balance(flow, theta, _NEAR / _MARGIN, _WARM_STEPS, monitor).flow
                except DivergenceError:
                    continue
            point = self._balance(flow, self._theta, gap, _STEPS, monitor)
        elif point.error > gap:
            point = self._balance(point.flow, self._theta, gap, _STEPS, monitor)
        self._point, self._flow, self._flows = point, point.flow, None
        status = "converged" if point.error <= gap else monitor.stop_reason or "limit"
        return KernelRun(status, tuple(self._history))

    @property
    def link_flows(self) -> Floats:
        return self._point.flow

    @property
    def demand(self) -> Floats:
        return self._point.loading.demand

    def flows(self) -> Flows:
        """The loading magnifies what is left of the error in x, so it gets one more linear step."""
        if self._flows is None:
            point = self._point
            near = point.error < _NEAR**2
            change = self._solved(point, point.excess, 1e-6) if near else None
            self._flows = point.loading.flows(change)
        return self._flows

    def toll_gradient(self, by_flow: Floats, by_demand: Floats | None = None) -> Floats:
        return np.asarray(self._class_gradient(by_flow, by_demand).sum(axis=0))

    def snapshot(self) -> Floats:
        return self._flow

    def restore(self, state: Floats) -> None:
        self._flow = state

    def _move_to(self, instance: Instance) -> None:
        if not np.array_equal(instance.network.open, self.instance.network.open):
            # A list of routes may have none left for some trips, which is found here.
            empty = np.tile(instance.empty_cost, (len(instance.classes), 1))
            self._loader(instance, empty, self._theta)
        self.instance = instance

    def _class_gradient(self, by_flow: Floats, by_demand: Floats | None) -> Floats:
        """That in each class's tolls. H is symmetric, so the adjoint is one more Newton system."""
        loading = self._point.loading
        direct = loading.response(by_flow)[0]
        if by_demand is not None and loading.rate.any():
            direct += loading.load(loading.rate * by_demand)
        change = self._solved(self._point, direct.sum(axis=0), _ADJOINT_TOLERANCE)
        total = direct + loading.response(change)[0]
        return np.asarray(total / self.instance.values_of_time[:, None])

    def _easier(self) -> list[float]:
        """Smaller thetas, the least first, at which flows answer to costs more gently."""
        cost = np.abs(self.instance.empty_cost[self.instance.network.open])
        usual = cost[cost > 0].mean() if cost.any() else self.instance._least_time
        count = int(np.log(max(self._theta * usual / _FIRST_THETA, 1)) / np.log(_GROWTH))
        return [self._theta / _GROWTH**k for k in range(count, 0, -1)]

    def _balance(
        self, flow: Floats, theta: float, gap: float, steps: int, monitor: Monitor
    ) -> _Point:
        point, stalled = self._at(flow, theta), 0
        for step in range(steps + 1):
            if theta == self._theta:
                self._history.append(Round(monitor.elapsed, point.error, 0.0))
            monitor.detail(f"theta {theta:g}, relative gap {point.error:.1e}")
            done = point.error <= (gap if stalled else _MARGIN * gap) or stalled > _PATIENCE
            if done or step == steps or monitor.stop_reason:
                break
            needed = 0.3 * _MARGIN * gap / point.error
            change = self._solved(point, point.excess, min(0.05, max(needed, point.error**0.5)))
            move = point.excess + point.loading.response(change)[0].sum(axis=0)
            # Where flow answers sharply to time, an inexact step is better read from the times.
            sharp = self._sharpness(point)
            move = (move + sharp * change) / (1 + sharp * self._slope(point.flow))
            found = self._along(point, move, theta)
            flat = found.value > point.value - point.noise and found.error > point.error / 2
            point, stalled = found, (stalled + 1) * flat
        return point

    def _along(self, point: _Point, move: Floats, theta: float) -> _Point:
        """The first point towards `move` that is better, by its objective or else by its error."""
        slope, length = -float((self._slope(point.flow) * point.excess) @ move), 1.0
        for _ in range(_HALVINGS):
            found = self._at(np.maximum(point.flow + length * move, 0), theta)
            rise = found.value - point.value
            if rise < min(0.01 * length * slope, -point.noise):
                return found
            if abs(rise) <= point.noise:
                return found if found.error < point.error or point.error > _NEAR else point
            best = -slope * length / (2 * (rise - length * slope)) if slope < 0 < rise else 0.5
            length *= float(np.clip(np.nan_to_num(best), 0.2, 0.5))
        return point

    def _at(self, flow: Floats, theta: float) -> _Point:
        instance, time = self.instance, self._time(flow)
        network, pairs = instance.network, instance.pairs
        loading = self._loader(instance, instance.class_costs(time, self._tolls), theta)
        whole = flow @ network.time(flow) if self._marginal else network.integral(flow).sum()
        worth = pairs.benefit(loading.demand).sum() if instance.elastic else 0.0
        terms = np.array([flow @ time, -whole, worth, -loading.demand @ loading.costs])
        chosen = loading.flow.sum(axis=0)
        error = np.abs(chosen - flow).sum() / max(chosen.sum(), LEAST_SHARE * pairs.trips.sum())
        noise = _ROUNDING * np.abs(terms).sum()
        return _Point(flow, loading, chosen - flow, float(error), terms.sum(), noise)

    def _solved(self, point: _Point, values: Floats, tolerance: float) -> Floats:
        """S (I + S H S)^-1 S `values`."""
        root, size = np.sqrt(self._slope(point.flow)), len(values)

        def times(z: Floats) -> Floats:
            return np.asarray(z - root * point.loading.response(root * z)[0].sum(axis=0))

        scale = 1 + self._sharpness(point) * root**2
        system = LinearOperator((size, size), times, dtype=np.float64)
        guide = LinearOperator((size, size), lambda z: z / scale, dtype=np.float64)
        found = cg(system, root * values, rtol=tolerance, maxiter=_MOST_PRODUCTS, M=guide)[0]
        return np.asarray(root * found)

    def _sharpness(self, point: _Point) -> Floats:
        """Roughly H's diagonal."""
        return _UNDECIDED * point.loading.theta * (point.flow + point.excess)

    def _time(self, flow: Floats) -> Floats:
        network = self.instance.network
        return network.time(flow) + (flow * network.slope(flow) if self._marginal else 0.0)

    def _slope(self, flow: Floats) -> Floats:
        """Taken a little above no flow, where a root's would be infinite."""
        flow = np.maximum(flow, _ROUNDING * self.instance.pairs.trips.mean())
        if not self._marginal:
            return self.instance.network.slope(flow)
        rise = self._time(flow * (1 + _STEP)) - self._time(flow * (1 - _STEP))
        return np.asarray(np.maximum(rise / (2 * _STEP * flow), 0))
