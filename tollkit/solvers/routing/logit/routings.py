"""The three logit routings."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from tollkit.core.arrays import Floats, Mask
from tollkit.core.errors import InputError, Problems, number, whole
from tollkit.instances.instance import Instance, Tolls
from tollkit.instances.network import Link
from tollkit.instances.turns import driven
from tollkit.models.flows import Flows
from tollkit.models.layout import all_columns
from tollkit.models.logit import route_sets
from tollkit.models.logit.choice import LogitChoice
from tollkit.models.logit.route_sets import RouteList
from tollkit.models.objectives.state import State
from tollkit.models.results.result import Certificate
from tollkit.models.routings import ROUTINGS
from tollkit.solvers.monitor import available_cores
from tollkit.solvers.routing.guided import GuidedPricing
from tollkit.solvers.routing.logit import loading
from tollkit.solvers.routing.logit.loading import DivergenceError, Loading
from tollkit.solvers.routing.logit.newton import LogitSolver
from tollkit.solvers.static.logit_certificate import inspect_logit
from tollkit.solvers.static.routing import Routing

if TYPE_CHECKING:
    import pyomo.environ as pyo

# The least theta is sought up to this many times one over a usual link's cost.
_GREATEST_THETA = 1e9
_ROUNDS = 10


class LogitRouting(LogitChoice, Routing):
    differentiable = True

    def solver(self, instance: Instance, threads: int | None) -> LogitSolver:
        """A solver of `instance` that starts each solve from the last."""
        return LogitSolver(instance, self.theta, partial(self._load, threads=threads))

    def _optimum_solver(self, instance: Instance, threads: int | None) -> LogitSolver:
        load = partial(self._load, threads=threads)
        return LogitSolver(instance, self.theta, load, system_optimum=True)

    def flows(self, instance: Instance, tolls: Floats, gap: float) -> Flows:
        (solver := self.solver(instance, None)).solve(instance.toll_vector(tolls), gap=gap)
        return solver.flows()

    def certify(self, instance: Instance, flows: Flows, tolls: Tolls) -> Certificate:
        cost = instance.class_costs(instance.network.time(flows.link), instance.toll_vector(tolls))
        return inspect_logit(self, instance, flows, cost)[0]

    def pricing(self) -> type[GuidedPricing]:
        return GuidedPricing

    def conditions(self, model: pyo.ConcreteModel) -> None:
        from tollkit.models.declarative.logit import logit_conditions

        logit_conditions(model, self.theta)

    def _view(self, state: State) -> State:
        state._choose = self._load
        return state

    def _load(
        self,
        instance: Instance,
        cost: Floats,
        theta: float | None = None,
        threads: int | None = 1,
        trips: Floats | None = None,
    ) -> Loading:
        routes, given = self._routes(instance), (cost, theta or self.theta, trips)
        if isinstance(routes, RouteList):
            listed = self._once(instance, "graph", partial(loading.route_graph, instance, routes))
            return loading.RouteLoading(listed, instance.pairs, *given)
        graph = self._once(instance, "graph", partial(loading.link_graph, instance, routes))
        return loading.LinkLoading(graph, instance.pairs, threads or available_cores(), *given)

    def _check_tolls(self, instance: Instance, tolls: Floats) -> None:
        self._routes(instance)


class Logit(LogitRouting):
    """Logit equilibrium over all routes, cycles too. A route ends when it reaches its destination.

    Parameters
    ----------
    theta
        A route's share is in proportion to ``exp(-theta * cost)``, with cost in units of time.
    """

    name: ClassVar[str] = "logit"

    def _find_routes(self, instance: Instance) -> Mask:
        return all_columns(instance)

    def _check_tolls(self, instance: Instance, tolls: Floats) -> None:
        """Costs only rise with flow, so a sum that converges at free flow always does."""
        cost = instance.class_costs(instance.network.time(np.zeros(tolls.shape[-1])), tolls)

        def converges(theta: float) -> bool:
            try:
                return bool(np.isfinite(self._load(instance, cost, theta, None).costs).all())
            except DivergenceError:
                return False

        if converges(self.theta):
            return
        low, high = self.theta, _GREATEST_THETA / (np.abs(cost).mean() or 1.0)
        fault = f"at theta {self.theta:g} the sum over all routes of {instance.name} is infinite"
        fault += " under the greatest subsidies (--min-toll, or negative tolls)" * bool(
            tolls.min() < 0
        )
        if high <= low or not converges(high):
            raise InputError(
                f"{fault}, and so it is at any theta, as when a cycle costs nothing; use routing "
                "dial or path-logit"
            )
        while high > low * (1 + 1e-5):
            middle = math.sqrt(low * high)
            low, high = (low, middle) if converges(middle) else (middle, high)
        unit = 10.0 ** (math.floor(math.log10(high)) - 3)
        raise InputError(
            f"{fault}, since its cycles cost too little; the least theta that works is "
            f"{math.ceil(high / unit) * unit:.4g}, and routing dial or path-logit takes any"
        )


class Dial(LogitRouting):
    """Logit equilibrium over the routes whose every link leads nearer to the destination.

    Nearness is that of the empty network with no new tolls, so flows are smooth in the tolls.

    Parameters
    ----------
    theta
        As for `Logit`.
    """

    name: ClassVar[str] = "dial"

    def _find_routes(self, instance: Instance) -> Mask:
        return route_sets.efficient_columns(instance)


class PathLogit(LogitRouting):
    """Logit equilibrium over a list of routes.

    Parameters
    ----------
    theta
        As for `Logit`.
    routes
        Each a list of links, as `tollkit.instances.read_routes` gives; or else generated.
    path_size
        The weight of the logarithm of a route's path size in its utility; 1 is usual, and 0 is
        no correction for overlap.
    route_count
        The most routes to generate for a pair; 10 by default.
    """

    name: ClassVar[str] = "path-logit"

    def __init__(
        self,
        theta: float,
        routes: Iterable[Iterable[Link]] | None = None,
        path_size: float = 0.0,
        route_count: int | None = None,
    ) -> None:
        super().__init__(theta)
        if isinstance(routes, str) or not (routes is None or isinstance(routes, Iterable)):
            raise InputError("routes are lists of links; read_routes gives those of a file")
        if routes is not None and route_count is not None:
            raise InputError("route_count applies to generated routes, and routes are given")
        self.routes = None if routes is None else tuple(map(tuple, routes))
        self.path_size = number("path_size", path_size)
        self.route_count = route_count and whole("route_count", route_count, least=1)
        if self.routes == () or route_count == 0:
            raise InputError("path-logit needs at least one route")

    def _find_routes(self, instance: Instance) -> RouteList:
        if self.routes is None:
            found = route_sets.generated_routes(instance, self.route_count or _ROUNDS)
        else:
            found = route_sets.given_routes(instance, self._positions(instance))
        return route_sets.with_path_size(instance, *found, self.path_size)

    def _positions(self, instance: Instance) -> list[list[int]]:
        network, problems, found = instance.network, Problems(), dict[tuple[int, ...], int]()
        for k, route in enumerate(self.routes or (), 1):
            try:
                links = tuple(driven(network, [network.index(link) for link in route]))
                if found.setdefault(links, k) != k:
                    raise InputError(f"it is route {found[links]} again")
            except InputError as error:
                problems.add(f"route {k}: {error}")
        problems.check()
        return list(map(list, found))


for _routing in (Logit, Dial, PathLogit):
    ROUTINGS.add(_routing.name, _routing, built_in=True)
