"""An equilibrium, as objectives see it."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from tollkit.core.arrays import Floats, Mask
from tollkit.core.errors import InputError
from tollkit.instances.instance import Instance
from tollkit.instances.pairs import EXPONENTIAL, FIXED, LINEAR
from tollkit.models.flows import Flows


@runtime_checkable
class Integrable(Protocol):
    """Link times in a model's own symbols, which know their integrals."""

    def integrated(self) -> Floats: ...


class Choices(Protocol):
    """How travellers spread over their routes: each pair's expected least cost, and loads."""

    costs: Floats

    def load(self, amounts: Floats) -> Floats: ...


class LinkState(NamedTuple):
    """The links at an equilibrium. Each array has one entry for each link, in input order.

    Where classes pay different tolls, `toll` is the mean that is paid. In a Pyomo model the entries
    of `flow`, `time` and `toll` are expressions.
    """

    flow: Floats
    time: Floats
    toll: Floats
    instance: Instance

    def attribute(self, name: str) -> Floats:
        """The link attribute `name`."""
        return self.instance.network.attribute(name, "the objective")

    def integral(self) -> Floats:
        """The integral of each link's time, up to its flow."""
        if isinstance(self.time, Integrable):
            return self.time.integrated()
        return self.instance.network.integral(self.flow)


class PairState(NamedTuple):
    """The pairs at an equilibrium, and with no tolls, in the order of ``instance.pairs``.

    Costs are those of the cheapest routes or, under logit routing, logsums: with tolls, and in
    units of time. Demand is in passenger-car equivalents. In a Pyomo model the entries of `cost`
    and `demand` are expressions.
    """

    cost: Floats
    demand: Floats
    untolled_cost: Floats
    untolled_demand: Floats
    instance: Instance

    @property
    def cost_ratio(self) -> Floats:
        """Each pair's cost over its untolled cost. A trip that was free is set against a link's."""
        before = self.untolled_cost
        return 1 + (self.cost - before) / np.where(before > 0, before, self.instance._least_time)

    @property
    def gain(self) -> Floats:
        """The rise in each pair's consumer surplus, in money. Tolls paid count as a loss."""
        pairs, before = self.instance.pairs, self.untolled_demand
        rate = np.divide(1, pairs.sensitivity, out=np.zeros(len(pairs)), where=pairs.elastic)
        saved = (pairs.kind == FIXED) * pairs.trips * (self.untolled_cost - self.cost)
        linear = (pairs.kind == LINEAR) * rate / 2 * (self.demand + before)
        worth = (linear + (pairs.kind == EXPONENTIAL) * rate) * (self.demand - before)
        return self.instance.values_of_time[pairs.user_class] * (saved + worth)

    def of_class(self, name: str) -> Mask:
        """Which pairs are those of the class with this `name`."""
        return np.asarray(self.instance.pairs.user_class == self.instance._class_index(name))


class State:
    """A whole equilibrium.

    Attributes
    ----------
    instance
        With the network as the design leaves it.
    flow, time, toll : (links,)
        As in `LinkState`.
    demand : (pairs,)
        The trips made by each of ``instance.pairs``, in passenger-car equivalents.
    investment
        What the design's controls cost.
    """

    #: Gives the choices at some link costs, unless all take their cheapest routes.
    _choose: Callable[[Instance, Floats], Choices] | None = None

    def __init__(
        self,
        instance: Instance,
        flow: Floats,
        toll: Floats,
        demand: Floats,
        investment: float = 0.0,
        *,
        class_flow: Floats | None = None,
        untolled: Callable[[], State] | None = None,
    ) -> None:
        self.instance, self.flow, self.time = instance, flow, instance.network.time(flow)
        self.demand, self.investment, self._untolled = demand, investment, untolled
        #: The tolls as they are charged: (links,), or (classes, links) beside the classes' flows.
        self._charged, self._class_flow = toll, class_flow
        self.toll = toll if toll.ndim == 1 else (toll * self._class_shares).sum(axis=0)

    @classmethod
    def _of(
        cls,
        instance: Instance,
        flows: Flows,
        tolls: Floats | None = None,
        untolled: Callable[[], State] | None = None,
    ) -> State:
        tolls = np.zeros(len(flows.link)) if tolls is None else tolls
        by_class = flows.by_class(instance) if tolls.ndim == 2 else None
        return cls(
            instance, flows.link, tolls, flows.demand, class_flow=by_class, untolled=untolled
        )

    @property
    def links(self) -> LinkState:
        """Each link's flow, time and toll."""
        return LinkState(self.flow, self.time, self.toll, self.instance)

    @cached_property
    def od_costs(self) -> Floats:
        """The cost of each pair's cheapest route, or its logsum: with tolls, in units of time."""
        if self._choose:
            return self._choices.costs
        return self.instance.graph.pair_costs(self.instance.pairs, self._costs)

    @cached_property
    def _choices(self) -> Choices:
        assert self._choose is not None
        return self._choose(self.instance, self._costs)

    def _load(self, amounts: Floats) -> Floats:
        """The sums, by class and link, of an amount for each pair along its routes."""
        if self._choose:
            return self._choices.load(amounts)
        return self.instance.graph.load(self.instance.pairs, self._costs, amounts)

    @cached_property
    def untolled(self) -> State:
        """The equilibrium where nothing is done."""
        if self._untolled is None and self._charged.any():
            raise InputError("this state has no untolled equilibrium to be compared with")
        return self._untolled() if self._untolled else self

    @property
    def pairs(self) -> PairState:
        """The pairs' costs and trips, beside the untolled ones."""
        before = self.untolled
        return PairState(self.od_costs, self.demand, before.od_costs, before.demand, self.instance)

    @property
    def _costs(self) -> Floats:
        return self.instance.class_costs(self.time, self._charged)

    @cached_property
    def _class_shares(self) -> Floats:
        """Each class's share of each link's flow. Those of an empty link are equal."""
        count = len(self.instance.classes)
        flow = np.ones((count, 1)) if self._class_flow is None else self._class_flow
        total = flow.sum(axis=0)
        return np.asarray(np.divide(flow, total, out=0 * flow + 1 / count, where=total > 0))
