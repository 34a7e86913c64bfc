"""The multimodal equilibrium, as a fixed point in the costs of road trips.

Park-and-ride makes transit costs depend on the road, so the paper's program (3) is exact only with
those costs held. Each step splits the trips at the present costs, brings the road to equilibrium
under those that drive, and moves the costs towards the road's by Aitken's relaxation.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from tollkit.core.arrays import Floats
from tollkit.core.errors import InputError
from tollkit.models.assignment import Assignment
from tollkit.models.flows import Flows
from tollkit.models.layout import full_layout, most_columns
from tollkit.models.multimodal import Plan
from tollkit.solvers.backends import backend
from tollkit.solvers.kernel.equilibrium import EquilibriumKernel
from tollkit.solvers.monitor import Monitor, available_cores, off_the_clock
from tollkit.solvers.multimodal.choice import Choice
from tollkit.solvers.multimodal.roads import Roads, Split, residuals
from tollkit.solvers.multimodal.service import Transit

if TYPE_CHECKING:
    from tollkit.instances.multimodal import MultimodalInstance

_STEPS, _LEAST_RELAXATION = 300, 1e-3
# The road is solved to this share of the last step's residual, and at first to the rough gap.
_ROAD_SHARE, _ROUGH = 0.03, 1e-3
# The solver aims under the gap asked for, because the certificate rounds differently.
_MARGIN = 0.7
_MOST_COLUMNS = 60_000


class Balance(NamedTuple):
    """The end of a solve. The road's flows are those that its solver last had."""

    choice: Choice
    split: Split
    flow: Floats
    road_cost: Floats
    residual: float
    history: list[tuple[float, float]]


class MultimodalSolver:
    """Solves one instance under any plan, always starting from today's equilibrium."""

    def __init__(
        self,
        instance: MultimodalInstance,
        solver: str = "native",
        threads: int | None = None,
        options: Mapping[str, object] | None = None,
    ) -> None:
        self.instance, self.roads = instance, Roads(instance)
        self.transit = Transit(instance, threads or available_cores())
        road = self.roads.instance
        self._road: _KernelRoad | _ConvexRoad = (
            _KernelRoad(self.roads, threads)
            if solver == "native"
            else _ConvexRoad(self.roads, options, threads)
        )
        self._start = road.graph.pair_costs(road.pairs, road.empty_cost[None])

    def anchor(self, gap: float) -> None:
        """Solve today's equilibrium, and start every later solve from it."""
        today = Plan.of(self.instance, {}, np.zeros(self.instance.network.n_links))
        self._start = self.solve(today, gap, Monitor()).road_cost
        self._road.anchor()

    def flows(self) -> Flows:
        """The road's flows at the end of the last solve."""
        flows: Flows = self._road.flows()
        return flows

    def solve(self, plan: Plan, gap: float, monitor: Monitor) -> Balance:
        return self.settle(Choice(plan, self.roads, self.transit.service(plan)), gap, monitor)

    def settle(self, choice: Choice, gap: float, monitor: Monitor) -> Balance:
        plan, trips, history = choice.plan, self.instance.road.pairs.trips.sum(), []
        cost = self._start
        split = choice.split(self._start)
        relaxation = 1.0
        before = None
        residual = _ROUGH / _ROAD_SHARE
        weight = self.roads.demand(split)
        self._road.restart()
        while True:
            aim = max(min(_ROAD_SHARE * residual, _ROUGH), 0.1 * gap)
            flow, found, road_gap = self._road.solve(plan, split, aim, monitor)
            wanted = choice.split(found)
            residual = max(road_gap, *residuals(split, wanted, trips).values())
            history.append((monitor.elapsed, residual))
            monitor.detail(f"residual {residual:.1e}")
            ended = residual <= _MARGIN * gap or len(history) >= _STEPS
            if ended or monitor.stop_reason or np.isinf(road_gap):
                return Balance(choice, split, flow, found, residual, history)
            step = found - cost
            if before is not None and (size := weight @ (step - before) ** 2):
                aitken = -relaxation * (weight * before) @ (step - before) / size
                least = max(0.1 * relaxation, _LEAST_RELAXATION)
                relaxation = float(np.clip(aitken, least, 1.0))
            cost, before = cost + relaxation * step, step
            split = wanted if relaxation == 1 else choice.split(cost)


class _KernelRoad:
    def __init__(self, roads: Roads, threads: int | None) -> None:
        self._roads, self._kernel = roads, EquilibriumKernel(roads.instance, threads=threads)
        self._state = self._kernel.snapshot()
        self.flows = self._kernel.flows

    def anchor(self) -> None:
        self._state = self._kernel.snapshot()

    def restart(self) -> None:
        self._kernel.restore(self._state)

    def solve(
        self, plan: Plan, split: Split, gap: float, monitor: Monitor
    ) -> tuple[Floats, Floats, float]:
        kernel = self._kernel
        kernel._set_demand(self._roads.demand(split))
        run = kernel.solve(plan.tolls, gap=gap, monitor=monitor.silent())
        reached = run.relative_gap if run.status == "converged" else np.inf
        return kernel.link_flows, kernel.od_costs, reached


class _ConvexRoad:
    """Program (3) in CVXPY, which chooses the mode too. Its own split then counts in its gap."""

    def __init__(
        self, roads: Roads, options: Mapping[str, object] | None, threads: int | None
    ) -> None:
        if most_columns(roads.instance) > _MOST_COLUMNS:
            raise InputError(
                "this instance is too large for the declarative lower level; use solver native"
            )
        self._roads, self._options, self._threads = roads, options, threads
        self._layout = full_layout(roads.instance)
        self._flows = self._layout.flows(
            np.zeros(self._layout.n_arcs), 0 * roads.instance.pairs.trips
        )

    def anchor(self) -> None:
        """Every solve starts from nothing."""

    restart = anchor

    def flows(self) -> Flows:
        return self._flows

    def solve(
        self, plan: Plan, split: Split, gap: float, monitor: Monitor
    ) -> tuple[Floats, Floats, float]:
        from tollkit.solvers.static.certificate import inspect

        with off_the_clock():
            from tollkit.models.declarative.mode_choice import ModeChoiceModel

        roads, road = self._roads, self._roads.instance
        legs = roads.demand(split._replace(car=0 * split.car))
        trips, scale = plan.instance.road.pairs.trips, plan.instance.behaviour.mode_scale
        problem, transit = Assignment(road, plan.tolls), split.transit_cost
        model = ModeChoiceModel(problem, self._layout, roads.car, trips, legs, transit, scale)
        session = backend("clarabel").open(model, self._options, self._threads)
        outcome = session.solve(monitor, max(1e-2 * gap, 1e-12))
        if outcome.solved:
            self._flows = model._flows()
        costs = road.class_costs(road.network.time(self._flows.link), plan.tolls)
        found = inspect(road, self._flows, costs)
        apart = np.abs(self._flows.demand - roads.demand(split)).sum() / trips.sum()
        reached = max(abs(found.certificate.relative_gap), apart) if outcome.solved else np.inf
        return self._flows.link, found.pair_costs, reached
