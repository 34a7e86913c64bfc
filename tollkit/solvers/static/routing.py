"""The extension point for route choice: a lower-level solver and its certificate."""

from __future__ import annotations

from typing import Any, ClassVar, Protocol, runtime_checkable

import numpy as np
from scipy.sparse import csr_array

from tollkit.core.arrays import Floats
from tollkit.core.errors import InputError, returned
from tollkit.instances.instance import Instance
from tollkit.models.flows import Flows
from tollkit.models.logit.choice import LogitChoice
from tollkit.models.results.result import Certificate
from tollkit.models.routings import RouteChoice
from tollkit.models.toll_problem import TollProblem
from tollkit.solvers.design import DesignRun
from tollkit.solvers.kernel.equilibrium import EquilibriumKernel, KernelRun, Round
from tollkit.solvers.monitor import Monitor


class RoutingSolver(Protocol):
    """Solves one instance under any tolls, from where it was, as `EquilibriumKernel` does."""

    instance: Instance

    def solve(self, tolls: Floats, *, gap: float, monitor: Monitor) -> KernelRun:
        """Bring the flows to equilibrium under `tolls`, to a relative `gap`."""

    @property
    def link_flows(self) -> Floats:
        """The flow on each link, in input order and in passenger-car equivalents."""

    @property
    def demand(self) -> Floats:
        """The trips of each of ``instance.pairs``."""

    def flows(self) -> Flows:
        """The flows by class and destination."""

    def toll_gradient(self, by_flow: Floats, by_demand: Floats | None = None) -> Floats:
        """The gradient in all link tolls of a function of the flows, as for a `Routing`."""

    def snapshot(self) -> object:
        """The present state, to `restore` later."""

    def restore(self, state: Any) -> None:
        """Go back to a `snapshot`."""


@runtime_checkable
class OwnSolver(Protocol):
    """What the built-in equilibrium solvers have beyond a `RoutingSolver`."""

    def _move_to(self, instance: Instance) -> None: ...

    def _class_gradient(self, by_flow: Floats, by_demand: Floats | None) -> Floats: ...


class Routing(RouteChoice):
    """How travellers choose routes. Subclass it, with a `name`, `flows` and `certify`.

    `toll_gradient` opens the gradient method to it, and `conditions` the MPEC methods. A routing
    that gains from warm starts gives a `solver` in place of `flows` and `toll_gradient`.
    """

    #: The method that ``auto`` stands for, if not the usual one.
    method: ClassVar[str | None] = None

    def flows(self, instance: Instance, tolls: Floats, gap: float) -> Flows:
        """The flows under `tolls`, one for each link, to a relative `gap`."""
        raise NotImplementedError

    def certify(self, instance: Instance, flows: Flows, tolls: Floats) -> Certificate:
        """How far `flows` are from this routing's, by code that shares nothing with the solver.

        Conservation of flow is checked in any case.
        """
        raise NotImplementedError

    def toll_gradient(
        self, instance: Instance, flows: Flows, tolls: Floats, by_flow: Floats, by_demand: Floats
    ) -> Floats:
        """Optional: the gradient in all link tolls of a function of the `flows` under `tolls`,
        whose partial derivatives are `by_flow` (links,) and `by_demand` (pairs,).
        """
        raise NotImplementedError

    def solver(self, instance: Instance, threads: int | None) -> RoutingSolver:
        """A solver of `instance` under any tolls. By default each solve calls `flows` anew."""
        return _FromNothing(self, instance)

    def _optimum_solver(self, instance: Instance, threads: int | None) -> RoutingSolver:
        """One whose travellers pay for the delay that they cause."""
        return EquilibriumKernel(instance, system_optimum=True, threads=threads)

    def pricing(self) -> type[DesignRun[TollProblem]] | None:
        """A subclass of the usual run, for a routing with searches or reports of its own."""
        return None

    @property
    def differentiable(self) -> bool:
        """Whether it has a `toll_gradient`, so that the gradient method takes it."""
        return type(self).toll_gradient is not Routing.toll_gradient


def routing_of(problem: TollProblem) -> Routing:
    routing = problem._routing
    assert isinstance(routing, Routing)
    return routing


def static_solver(
    logit: LogitChoice | None, instance: Instance, threads: int | None, *, optimum: bool = False
) -> RoutingSolver:
    """The solver of a `logit` routing or else of Wardrop's, for an equilibrium or an `optimum`."""
    if logit is None:
        return EquilibriumKernel(instance, system_optimum=optimum, threads=threads)
    assert isinstance(logit, Routing)
    return (logit._optimum_solver if optimum else logit.solver)(instance, threads)


def on_network(problem: TollProblem, solver: RoutingSolver, instance: Instance) -> RoutingSolver:
    """A solver of `instance`, which a plan has made. The kernel keeps its routes for it."""
    if isinstance(solver, EquilibriumKernel | OwnSolver):
        solver._move_to(instance)
    return solver if solver.instance is instance else routing_of(problem).solver(instance, 1)


class _FromNothing:
    """The solver of a routing that keeps nothing between solves. Its certificate is its judge."""

    def __init__(self, routing: Routing, instance: Instance) -> None:
        self.instance, self._routing = instance, routing

    def solve(self, tolls: Floats, *, gap: float, monitor: Monitor) -> KernelRun:
        self._tolls, self._flows = tolls, self._routing.flows(self.instance, tolls, gap)
        name, pairs = self._routing.name, self.instance.pairs
        shape, matrix = (pairs.n_commodities, len(tolls)), getattr(self._flows, "by_commodity", 0)
        if not isinstance(matrix, csr_array) or matrix.shape != shape:
            raise InputError(f"routing {name!r} must give Flows with a csr_array of shape {shape}")
        found = self._routing.certify(self.instance, self._flows, tolls)
        returned(f"certify of routing {name!r}", found, Certificate)
        history = (Round(monitor.elapsed, found.worst, found.demand_residual),)
        return KernelRun("converged" if found.holds(gap) else "limit", history)

    @property
    def link_flows(self) -> Floats:
        return self._flows.link

    @property
    def demand(self) -> Floats:
        return self._flows.demand

    def flows(self) -> Flows:
        return self._flows

    def toll_gradient(self, by_flow: Floats, by_demand: Floats | None = None) -> Floats:
        partials = by_flow, np.zeros(len(self.demand)) if by_demand is None else by_demand
        return self._routing.toll_gradient(self.instance, self._flows, self._tolls, *partials)

    def snapshot(self) -> None:
        return None

    def restore(self, state: None) -> None:
        pass
