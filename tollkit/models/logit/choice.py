"""What the logit routings are, apart from how they are solved."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from tollkit.core.arrays import Floats, Mask, copy_with
from tollkit.core.errors import InputError, number
from tollkit.instances.instance import Instance
from tollkit.instances.pairs import Pairs
from tollkit.models.layout import Layout, layout_of_links, layout_of_routes
from tollkit.models.logit.route_sets import RouteList
from tollkit.models.logit.shares import Shares
from tollkit.models.objectives.state import State
from tollkit.models.routings import RouteChoice

T = TypeVar("T")

# Flows move by theta times a cost's rounding error, so a gap is at least this many such errors.
_ROUNDINGS, _WIDEST_GAP = 50, 1e-3
_KEPT = 8
_known: WeakKeyDictionary[Pairs, dict[Hashable, Any]] = WeakKeyDictionary()


class LogitChoice(RouteChoice):
    """A route's share is in proportion to ``exp(-theta * cost)``, its cost in units of time."""

    def __init__(self, theta: float) -> None:
        self.theta = number("theta", theta, above=True)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(theta={self.theta:g})"

    def _find_routes(self, instance: Instance) -> Mask | RouteList:
        """The links that each commodity may use, or the routes themselves."""
        raise NotImplementedError

    def _routes(self, instance: Instance) -> Mask | RouteList:
        return self._once(instance, "routes", lambda: self._find_routes(instance))

    def _layout(self, instance: Instance) -> Layout:
        def make() -> Layout:
            routes = self._routes(instance)
            if isinstance(routes, RouteList):
                extra = -routes.utility / self.theta
                layout = layout_of_routes(instance, routes.pair, routes.links, extra)
            else:
                layout = layout_of_links(instance, routes)
            # What is kept must not keep its own key alive.
            return copy_with(layout, instance=None)

        return copy_with(self._once(instance, "layout", make), instance=instance)

    def _once(self, instance: Instance, what: str, make: Callable[[], T]) -> T:
        """What depends on no capacity is kept for the networks that designs make of an instance."""
        known = _known.setdefault(instance.pairs, {})
        key = (id(self), what, instance.network.open.tobytes())
        # The routing is kept too, so that no other gets its id.
        entry = known.pop(key, None) or (self, make())
        known[key] = entry
        if len(known) > _KEPT:
            del known[next(iter(known))]
        found: T = entry[1]
        return found

    def _shares(self, instance: Instance, cost: Floats) -> Shares:
        return Shares(self._layout(instance), cost, self.theta)

    def _checked_view(self, state: State) -> State:
        state._choose = self._shares
        return state

    def _least_gap(self, instance: Instance) -> float:
        """The least gap that rounding allows."""
        trips = instance.pairs.trips
        usual = np.abs(instance.empty_cost) @ instance._loaded_when_empty(trips) / trips.sum()
        return float(min(_ROUNDINGS * np.finfo(float).eps * self.theta * usual, _WIDEST_GAP))

    def _welfare_bound(self, instance: Instance, flow: Floats) -> float:
        """No tolls give a greater net benefit. It is tight at the optimum's link `flow`.

        Total time is convex, so its tangent at `flow` lies below it, and the best choices at the
        tangent's costs are logit ones.
        """
        network, pairs = instance.network, instance.pairs
        delay = flow * network.slope(flow)
        marginal = instance.class_costs(network.time(flow) + delay, np.zeros(len(flow)))
        chosen = self._shares(instance, marginal)
        surplus = pairs.benefit(chosen.demand).sum() - chosen.demand @ chosen.costs
        return float(surplus + delay @ flow)


def logit_of(routing: RouteChoice | None) -> LogitChoice | None:
    return routing if isinstance(routing, LogitChoice) else None


def logit_in(problem: object) -> LogitChoice | None:
    """The routing of an assignment or of a toll problem, if it is a logit one."""
    return logit_of(getattr(problem, "_logit", None) or getattr(problem, "_routing", None))


def logit_or_wardrop(routing: RouteChoice, what: str) -> LogitChoice | None:
    if not (routing.wardrop or isinstance(routing, LogitChoice)):
        raise InputError(f"{what} takes wardrop or a logit routing, not {routing.name}")
    return logit_of(routing)
