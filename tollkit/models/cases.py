"""Demand cases: what may happen, and how likely it is."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from tollkit.core.arrays import Frozen, construct, set_fields
from tollkit.core.errors import InputError, number
from tollkit.instances.demand import Demand
from tollkit.instances.instance import Instance

RISKS = ("mean", "worst")
# Probabilities that were rounded, as thirds are, sum to 1 within this.
_ROUNDING = 2e-3


@dataclass(frozen=True, eq=False)
class DemandCase:
    """One of the demands that the same tolls must serve.

    Attributes
    ----------
    name
        Names it in results.
    probability
        Its weight in a mean. Those of a problem's cases sum to 1.
    factor
        Multiplies the travellers of every class.
    demand
        Stands in for the instance's own: a `Demand`, or one by name for some of several classes.
    """

    name: str
    probability: float
    factor: float = 1.0
    demand: Demand | Mapping[str, Demand] | None = None

    def __post_init__(self) -> None:
        set_fields(
            self,
            name=str(self.name),
            probability=number(f"the probability of case {self.name!r}", self.probability),
            factor=number(f"the factor of case {self.name!r}", self.factor, above=True),
        )
        if isinstance(self.demand, Mapping):
            given: dict[str, Any] = dict(self.demand)
            given |= {k: construct(Demand, v) for k, v in given.items() if isinstance(v, Mapping)}
            set_fields(self, demand=Frozen(given))
        elif not isinstance(self.demand, Demand | None):
            raise InputError(f"case {self.name!r} needs a Demand, not {self.demand!r:.40}")

    def applied_to(self, instance: Instance) -> Instance:
        """`instance` with this case's demand. Raises `InputError` if that does not fit it."""
        classes = list(instance.classes)
        try:
            for name, demand in self._by_class(instance).items():
                k = instance._class_index(name)
                if getattr(demand, "function", None) != classes[k].demand.function:
                    raise InputError(f"class {name!r} needs a {classes[k].demand.function} Demand")
                classes[k] = replace(classes[k], demand=demand)
            return instance.replace(demand=classes).scaled(self.factor)
        except InputError as error:
            raise InputError(f"case {self.name!r}: {error}") from None

    def _by_class(self, instance: Instance) -> Mapping[str, Demand]:
        if not isinstance(self.demand, Demand):
            return self.demand or {}
        if len(instance.classes) > 1:
            raise InputError("with several classes, give each one's demand by its name")
        return {instance.classes[0].name: self.demand}

    def _record(self, instance: Instance) -> dict[str, object]:
        demand = {name: own._record() for name, own in self._by_class(instance).items()}
        figures = {"probability": self.probability, "factor": self.factor}
        return {"name": self.name, **figures, "demand": demand or None}


def resolve_cases(
    given: Iterable[DemandCase | Mapping[str, object]] | None,
) -> tuple[DemandCase, ...]:
    """The `given` cases, once they are known to make a distribution."""
    listed = [given] if isinstance(given, DemandCase | Mapping | str) else list(given or ())
    if not all(isinstance(case, DemandCase | Mapping) for case in listed):
        raise InputError("cases must be a list of DemandCase")
    cases = tuple(c if isinstance(c, DemandCase) else construct(DemandCase, c) for c in listed)
    if len({case.name for case in cases}) < len(cases):
        raise InputError("each demand case needs a name of its own")
    total = math.fsum(case.probability for case in cases)
    if cases and abs(total - 1) > _ROUNDING:
        raise InputError(f"the probabilities of the cases must sum to 1, not to {total:g}")
    return cases
