"""Static problems that have no design: equilibria, optima and first-best tolls."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from tollkit.core.arrays import Floats, Frozen, Id, set_fields
from tollkit.core.errors import InputError, number, unknown
from tollkit.instances.instance import Instance, Tolls
from tollkit.instances.loading import AnyInstance
from tollkit.instances.network import ByLink, Link
from tollkit.models.candidates import candidates, factors_of, payers_of, require_instance
from tollkit.models.logit.choice import LogitChoice, logit_or_wardrop
from tollkit.models.routings import AnyRouting, find_routing


@dataclass(frozen=True, eq=False, init=False)
class Assignment:
    """Find the user equilibrium under `tolls`, or the `system_optimum`.

    The system optimum has the least total generalised cost or, with elastic demand, the greatest
    net benefit. Tolls only move money, so it takes none.

    `capacities` are hard limits on link flows, by link or one for each (infinity for none). Their
    duals come back as queueing tolls: the delay, in time units, that keeps each flow at its limit.

    Tolls may be by class, as ``{"trucks": {"5-7": 3.0}}``. `class_factors` gives the multiple of
    the tolls that a class pays, by its name; 0 exempts it.

    With a logit `routing`, the equilibrium is the stochastic one, and the system optimum has the
    greatest net benefit by logsums.
    """

    kind: ClassVar[str] = "assignment"

    instance: Instance
    tolls: Floats
    system_optimum: bool
    capacities: Floats | None
    _logit: LogitChoice | None

    def __init__(
        self,
        instance: AnyInstance,
        tolls: Tolls = None,
        *,
        system_optimum: bool = False,
        capacities: ArrayLike | ByLink | None = None,
        class_factors: Mapping[str, float] | None = None,
        routing: AnyRouting | None = None,
    ) -> None:
        if class_factors is not None and tolls is None:
            raise InputError("class_factors multiplies tolls, and none are given")
        if system_optimum and tolls is not None:
            raise InputError("tolls do not apply to a system optimum, which they cannot change")
        instance = require_instance(instance)
        if class_factors is not None:
            tolls = factors_of(instance, class_factors)[:, None] * instance._spread(tolls)
        vector = instance.toll_vector(tolls)
        set_fields(self, instance=instance, tolls=vector, system_optimum=bool(system_optimum))
        limits = None
        if capacities is not None:
            limits = instance.network.spread("capacities", capacities, math.inf)
        if limits is not None and not (limits >= 0).all():
            raise InputError("capacities must be 0 or more")
        set_fields(
            self, capacities=limits, _logit=_logit(routing, "an assignment", instance, vector)
        )
        if self._logit and limits is not None:
            raise InputError(f"{self._logit.name} routing takes no capacities")

    def _record(self) -> dict[str, object]:
        tolls = None if self.system_optimum else self.tolls.tolist()
        return {
            "tolls": tolls,
            "system_optimum": self.system_optimum,
            "capacities": self.capacities,
            **(self._logit._record() if self._logit else {}),
        }


def _logit(
    routing: AnyRouting | None, what: str, instance: Instance, tolls: Floats
) -> LogitChoice | None:
    """The `routing`, once it is known to work; None for Wardrop's."""
    found = None if routing is None else logit_or_wardrop(find_routing(routing), what)
    if found:
        found._check_tolls(instance, tolls)
    return found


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
    per_class, class_factors, classes
        As for a `TollProblem`. With `per_class` or `classes`, a factor can only exempt a class.
    routing
        Under a logit routing, only marginal-cost tolls are offered. They give the greatest net
        benefit by logsums.
    """

    kind: ClassVar[str] = "first-best"
    goals: ClassVar[tuple[str, ...]] = ("marginal", "min-revenue", "min-max", "min-booths")

    instance: Instance
    goal: str
    links: tuple[Id, ...] | None
    max_toll: float | None
    per_class: bool
    class_factors: Mapping[str, float] | None
    classes: tuple[str | None, ...] | None
    _logit: LogitChoice | None

    def __init__(
        self,
        instance: AnyInstance,
        goal: str = "marginal",
        *,
        links: Iterable[Link] | None = None,
        max_toll: float | None = None,
        per_class: bool = False,
        class_factors: Mapping[str, float] | None = None,
        classes: Iterable[str | None] | None = None,
        routing: AnyRouting | None = None,
    ) -> None:
        instance = require_instance(instance)
        network, classes = instance.network, None if classes is None else tuple(classes)
        if goal not in self.goals:
            raise unknown("goal", goal, self.goals)
        choices = (links, max_toll, class_factors, classes)
        if goal == "marginal" and any(choice is not None for choice in choices):
            raise InputError(
                "links, max_toll and class_factors do not apply to marginal-cost tolls, which "
                "leave no choice"
            )
        payers, ids = payers_of(instance, classes), None
        if links is not None or payers is not None:
            ids = network.link_ids[candidates(network, links, None, payers)[0]]
        set_fields(
            self,
            instance=instance,
            goal=goal,
            links=None if ids is None else tuple(ids.tolist()),
            max_toll=None if max_toll is None else number("max_toll", max_toll),
            per_class=bool(per_class or classes),
            class_factors=None if class_factors is None else Frozen(class_factors),
            classes=classes,
            _logit=_logit(routing, "first-best", instance, np.zeros(network.n_links)),
        )
        if self._logit and goal != "marginal":
            raise InputError(f"the goal {goal} needs Wardrop routing, not {self._logit.name}")
        self._check_classes()

    @cached_property
    def upper(self) -> Floats:
        """The greatest toll on each link; with `per_class`, in a row for each class."""
        network = self.instance.network
        limit = math.inf if self.max_toll is None else self.max_toll
        allowed = np.tile(
            network.open & network._roads & (self.links is None), (len(self._factors), 1)
        )
        payers = payers_of(self.instance, self.classes) or itertools.repeat(None)
        for link, k in zip(self.links or (), payers, strict=False):
            allowed[slice(None) if k is None else k, network.index(link)] = True
        allowed = allowed & (self._factors > 0)[:, None] if self.per_class else allowed[0]
        return np.where(allowed, limit, 0.0)

    @cached_property
    def _factors(self) -> Floats:
        return factors_of(self.instance, self.class_factors)

    @property
    def _by_class(self) -> bool:
        return self.per_class or bool((self._factors != 1).any())

    def _check_classes(self) -> None:
        instance, factors = self.instance, self._factors
        if self.per_class and not np.isin(factors, (0, 1)).all():
            raise InputError("where each class has its own tolls, a factor is 0 (exempt) or 1")
        felt = factors / (1.0 if self.per_class else instance.values_of_time)
        if np.ptp(felt) > 0 and (self.goal == "marginal" or instance.elastic):
            raise InputError(
                "with several values of time or factors, no one toll is the marginal cost of every "
                "class; per_class works with no exemptions, the other goals work if demand is "
                "fixed, and `price` works in any case"
            )

    def _record(self) -> dict[str, object]:
        later = {name: getattr(self, name) for name in ("per_class", "class_factors", "classes")}
        record = {"goal": self.goal, "links": self.links, "max_toll": self.max_toll}
        later |= self._logit._record() if self._logit else {}
        return record | {name: value for name, value in later.items() if value}
