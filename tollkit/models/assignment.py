"""Static problems that have no design: equilibria, optima and first-best tolls."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from tollkit.core.arrays import Floats, Id, set_fields
from tollkit.core.errors import InputError, number, unknown
from tollkit.instances.instance import Instance, Tolls
from tollkit.instances.loading import AnyInstance
from tollkit.instances.network import Link
from tollkit.models.candidates import candidates, require_instance


@dataclass(frozen=True, eq=False, init=False)
class Assignment:
    """Find the user equilibrium under `tolls`, or the `system_optimum`.

    The system optimum has the least total generalised cost or, with elastic demand, the greatest
    net benefit. Tolls only move money, so it takes none.

    `capacities` are hard limits on link flows, by link or one for each (infinity for none). Their
    duals come back as queueing tolls: the delay, in time units, that keeps each flow at its limit.
    """

    kind: ClassVar[str] = "assignment"

    instance: Instance
    tolls: Floats
    system_optimum: bool
    capacities: Floats | None

    def __init__(
        self,
        instance: AnyInstance,
        tolls: Tolls = None,
        *,
        system_optimum: bool = False,
        capacities: Tolls = None,
    ) -> None:
        if system_optimum and tolls is not None:
            raise InputError("tolls do not apply to a system optimum, which they cannot change")
        instance = require_instance(instance)
        vector = instance.toll_vector(tolls)
        set_fields(self, instance=instance, tolls=vector, system_optimum=bool(system_optimum))
        limits = None
        if capacities is not None:
            limits = instance.network.spread("capacities", capacities, math.inf)
        if limits is not None and not (limits >= 0).all():
            raise InputError("capacities must be 0 or more")
        set_fields(self, capacities=limits)

    def _record(self) -> dict[str, object]:
        tolls = None if self.system_optimum else self.tolls.tolist()
        return {
            "tolls": tolls,
            "system_optimum": self.system_optimum,
            "capacities": self.capacities,
        }


@dataclass(frozen=True, eq=False, init=False)
class FirstBest:
    """Find tolls under which the equilibrium is the system optimum.

    Parameters
    ----------
    instance
        The network and its demand.
    goal
        Which of all such tolls: ``"marginal"`` (marginal-cost tolls), ``"min-revenue"``,
        ``"min-max"`` (the least greatest toll) or ``"min-booths"``.
    links
        The links that may be tolled; by default, all. With fewer there may be no such tolls.
    max_toll
        The greatest toll; by default, no limit.
    """

    kind: ClassVar[str] = "first-best"
    goals: ClassVar[tuple[str, ...]] = ("marginal", "min-revenue", "min-max", "min-booths")

    instance: Instance
    goal: str
    links: tuple[Id, ...] | None
    max_toll: float | None

    def __init__(
        self,
        instance: AnyInstance,
        goal: str = "marginal",
        *,
        links: Iterable[Link] | None = None,
        max_toll: float | None = None,
    ) -> None:
        instance = require_instance(instance)
        network = instance.network
        if goal not in self.goals:
            raise unknown("goal", goal, self.goals)
        if goal == "marginal" and (links is not None or max_toll is not None):
            raise InputError(
                "links and max_toll do not apply to marginal-cost tolls, which leave no choice"
            )
        if np.ptp(instance.values_of_time) > 0 and (goal == "marginal" or instance.elastic):
            raise InputError(
                "with several values of time, no one toll is the marginal cost of every class; "
                "the other goals work if demand is fixed, and `price` works in any case"
            )
        ids = None if links is None else network.link_ids[candidates(network, links, None)[0]]
        limit = None if max_toll is None else number("max_toll", max_toll)
        set_fields(self, instance=instance, goal=goal, max_toll=limit)
        set_fields(self, links=None if ids is None else tuple(ids.tolist()))

    @cached_property
    def upper(self) -> Floats:
        """The greatest toll on each link."""
        network = self.instance.network
        limit = math.inf if self.max_toll is None else self.max_toll
        if self.links is None:
            return np.where(network.open, limit, 0.0)
        return network.spread("max_toll", dict.fromkeys(self.links, limit), 0.0)

    def _record(self) -> dict[str, object]:
        return {"goal": self.goal, "links": self.links, "max_toll": self.max_toll}
