"""Toll problems under equal-split routing: their lower level, their solution and its audit."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.sparse import csr_array

from tollkit.core.arrays import Floats
from tollkit.core.errors import InputError
from tollkit.instances.instance import Instance
from tollkit.models.flows import Flows
from tollkit.models.objectives.measures import TRAVEL_TIME
from tollkit.models.objectives.state import State
from tollkit.models.results.result import Certificate, Columns
from tollkit.models.routings import ROUTINGS
from tollkit.models.space import DesignSpace
from tollkit.models.toll_problem import TollProblem
from tollkit.solvers.design import Evaluation, Recipe
from tollkit.solvers.kernel.curves import build_curves
from tollkit.solvers.kernel.equilibrium import EquilibriumKernel, compile_graph
from tollkit.solvers.monitor import Monitor
from tollkit.solvers.routing.equal_split.improvement import CANDIDATES, Tariffs, improve, link_costs
from tollkit.solvers.routing.equal_split.loading import Roads, load_all, new_split
from tollkit.solvers.run import Audit
from tollkit.solvers.static.assignment import audit_flows
from tollkit.solvers.static.audit import audit_design, audited_state, designed_links
from tollkit.solvers.static.certificate import certify, inspect
from tollkit.solvers.static.level import StaticLevel
from tollkit.solvers.static.pricing import Pricing
from tollkit.solvers.static.routing import Routing


class Router:
    """Equal-split loads on one instance."""

    def __init__(self, instance: Instance) -> None:
        self.instance, network, pairs = instance, instance.network, instance.pairs
        graph, self.links = compile_graph(instance)
        out_link = np.argsort(graph.tail, kind="stable").astype(np.uint32)
        nodes = np.arange(network.n_nodes + 1)
        out_start = np.searchsorted(graph.tail[out_link], nodes).astype(np.uint32)
        supply = np.zeros((pairs.n_commodities, network.n_nodes))
        supply[pairs.commodity, pairs.origin] = pairs.trips
        self.roads = Roads(
            graph, out_start, out_link, pairs.commodity_destination.astype(np.uint32), supply
        )
        self.split = new_split(self.roads)

    def load(self, tariffs: Floats) -> Floats:
        """The link flows under `tariffs`, from nothing."""
        self.split.weight[:] = route_weights(self.instance, tariffs)[self.links]
        load_all(self.roads, self.split)
        return self.link_flows()

    def link_flows(self) -> Floats:
        flow = np.zeros(self.instance.network.n_links)
        flow[self.links] = self.split.load.sum(axis=0)
        return flow

    def flows(self, tariffs: Floats) -> Flows:
        self.load(tariffs)
        by_commodity = np.zeros((len(self.split.load), len(tariffs)))
        by_commodity[:, self.links] = self.split.load
        return Flows(csr_array(by_commodity), self.instance.pairs.trips)


def route_weights(instance: Instance, tariffs: Floats) -> Floats:
    """Weights under which a lightest route has the least tariff, and then the fewest links."""
    return tariffs * instance.network.n_nodes + 1


class EqualSplit(Routing):
    """Travellers follow least tariff and then fewest links, and split evenly at each node."""

    name: ClassVar[str] = "equal-split"
    method: ClassVar[str | None] = "brkga"

    def defaults(self, booths: int | None) -> Mapping[str, float]:
        return {"min_toll": float(booths is not None), "max_toll": 20.0, "step": 1.0}

    def check(self, instance: Instance, space: DesignSpace, per_length: bool) -> None:
        if instance.network._has_turns:
            raise InputError(
                "equal-split routing counts links and ignores time, so it takes no turns"
            )
        whole = not (np.concatenate([space.lower, space.step]) % 1).any() and space.stepped.all()
        if instance.elastic or not whole or space.lower.min() < 0 or per_length:
            raise InputError(
                "equal-split routing needs fixed demand, and tolls that are whole numbers from 0 up"
            )

    def flows(self, instance: Instance, tolls: Floats, gap: float) -> Flows:
        return Router(instance).flows(tolls)

    def certify(self, instance: Instance, flows: Flows, tolls: Floats) -> Certificate:
        return _certify(instance, flows, tolls)

    def pricing(self) -> type[EqualSplitPricing]:
        return EqualSplitPricing


class EqualSplitLevel(StaticLevel):
    def __init__(self, recipe: Recipe[TollProblem]) -> None:
        super().__init__(recipe)
        self._router = Router(self.problem.instance)
        self._curves = build_curves(self.problem.instance, self._router.links, False)

    def states(
        self, designs: Sequence[Floats], monitor: Monitor
    ) -> Iterator[tuple[State | None, float]]:
        if self.problem.controls:
            yield from super().states(designs, monitor)
            return
        for design in designs:
            if monitor.stop_reason:
                return
            tariffs = self.problem.tolls(design)
            yield self._state(self._router.load(tariffs), tariffs), 0.0

    def improve(self, design: Floats, allowance: int, monitor: Monitor) -> Evaluation:
        """One pass of the paper's procedure; its incremental updates count as one evaluation."""
        problem, router, links = self.problem, self._router, self._router.links
        charged = problem.tolls(design)
        router.load(charged)
        tariffs = self._limits._replace(value=charged[links])
        costs = link_costs(self._curves, router.split)
        order = np.argsort(-costs, kind="stable")
        dearest = order[(tariffs.value < tariffs.most)[order]][:CANDIDATES].copy()
        booths = order[tariffs.value[order] > 0][::-1].copy()
        improve(router.roads, self._curves, router.split, tariffs, dearest, booths)
        charged[links] = tariffs.value
        return self.score(
            problem.transposed @ charged, self._state(router.link_flows(), charged), 0.0
        )

    @cached_property
    def _limits(self) -> Tariffs:
        space, links = self.problem.space, self._router.links
        bounds = (np.maximum(space.lower, 1), space.upper)
        least, most = (self.problem.tolls(bound)[links] for bound in bounds)
        return Tariffs(0 * least, least, most, len(space) if space.booths is None else space.booths)

    def _state(self, flow: Floats, tariffs: Floats) -> State:
        instance = self.problem.instance
        return State(instance, flow, tariffs, instance.pairs.trips, untolled=self._untolled)


class EqualSplitPricing(Pricing):
    """A solve of a toll problem whose travellers ignore congestion."""

    lower_level = EqualSplitLevel
    patience, restarts = 50, 20

    def improves(self) -> bool:
        problem = self.problem
        single = problem.matrix.nnz == len(problem.space) and (problem.space.step == 1).all()
        plain = not (problem.limits or problem.controls)
        return bool(single and plain and problem.objectives == (TRAVEL_TIME,))

    def solution_at(self, design: Floats) -> Columns:
        """The equal-split flows and, beside them, the Wardrop equilibrium under the same tolls."""
        plan = self.problem.plan(design)
        kernel = EquilibriumKernel(plan.applied_to(self.problem.instance), threads=self.threads)
        kernel.solve(plan.tolls, gap=self.gap, monitor=self.monitor.unlimited())
        return {**super().solution_at(design), **kernel.flows()._to_arrays("wardrop_")}

    @staticmethod
    def audit(problem: TollProblem, solution: Columns) -> Audit:
        plan = problem.plan(solution["design"])
        instance, tariffs = plan.applied_to(problem.instance), plan.tolls
        prefixes = ("", "untolled_", "wardrop_")
        flows, untolled, wardrop = (Flows._from_arrays(instance, solution, p) for p in prefixes)
        audit = audit_flows(instance, flows, instance.toll_vector(tariffs))
        certificate = _certify(instance, flows, tariffs)
        other = {
            "untolled_split": _certify(problem._baseline, untolled, 0 * tariffs).worst,
            "wardrop_equilibrium": certify(instance, wardrop, tariffs).worst,
        }
        time = float(wardrop.link @ instance.network.time(wardrop.link))
        trips = instance.pairs.trips.sum()
        measures = {
            **audit.measures,
            "routing": "equal-split",
            "average_trip_time": audit.measures["total_travel_time"] / trips,
            "wardrop": {
                "total_travel_time": time,
                "average_trip_time": time / trips,
                "revenue": float(wardrop.link @ tariffs),
                "tariff_unit": (
                    "one unit of toll, which is one unit of time at a value of time of 1"
                ),
            },
        }
        certificate = replace(certificate, other={**certificate.other, **other})
        tables = {"links": designed_links(problem, plan, audit.tables["links"])}
        audit = replace(audit, certificate=certificate, measures=measures, tables=tables)
        state = audited_state(problem, solution, instance, flows, untolled)
        return audit_design(problem, solution, audit, state)


def _certify(instance: Instance, flows: Flows, tariffs: Floats) -> Certificate:
    """The gap is in the weights that these travellers follow."""
    weights = np.tile(route_weights(instance, tariffs), (len(instance.classes), 1))
    other = {"equal_split": _unevenness(instance, flows, tariffs)}
    return replace(inspect(instance, flows, weights).certificate, other=other)


def _unevenness(instance: Instance, flows: Flows, tariffs: Floats) -> float:
    """The most by which a link's load differs from an even share of its node's, over all trips."""
    network, pairs, worst = instance.network, instance.pairs, 0.0
    weight = route_weights(instance, tariffs)
    by_class = np.tile(weight, (len(instance.classes), 1))
    for commodities, labels, _ in instance.graph.trees(pairs, by_class):
        for c, distance in zip(commodities, labels, strict=True):
            load = flows.by_commodity[[c]].toarray()[0]
            enters = network.through[network.head] | (
                network.head == pairs.commodity_destination[c]
            )
            shortest = distance[network.head] + weight == distance[network.tail]
            tight = network.open & enters & (shortest)
            ways, leaving = (
                np.bincount(network.tail, part, network.n_nodes) for part in (tight, load)
            )
            even = tight * (leaving / np.maximum(ways, 1))[network.tail]
            worst = max(worst, float(np.abs(load - even).max()))
    return worst / float(pairs.trips.sum())


ROUTINGS.add(EqualSplit.name, EqualSplit, built_in=True)
