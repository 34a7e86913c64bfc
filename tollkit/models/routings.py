"""How travellers choose routes, as far as a problem needs to know."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, ClassVar

from tollkit.core.errors import InputError
from tollkit.core.registry import Registry
from tollkit.instances.instance import Instance
from tollkit.models.extension import Extension
from tollkit.models.space import DesignSpace

if TYPE_CHECKING:
    import pyomo.environ as pyo


class RouteChoice(Extension):
    """The part of a `Routing` that solves nothing."""

    #: Whether the flows are Wardrop's equilibrium, on which first-best tolls and proofs rest.
    wardrop: ClassVar[bool] = False

    def defaults(self, booths: int | None) -> Mapping[str, float]:
        """Its own defaults for ``min_toll``, ``max_toll`` and ``step``."""
        return {}

    def check(self, instance: Instance, space: DesignSpace, per_length: bool) -> None:
        """Raise `InputError` if it cannot take this instance, or these tolls."""

    def conditions(self, model: pyo.ConcreteModel) -> None:
        """Optional: add to a Pyomo model of the feasible flows the constraints that make them
        this routing's. The model has ``flow``, ``time`` and ``toll``, by link id.
        """
        raise InputError(f"{self.name} routing has no declarative model")

    @property
    def declarative(self) -> bool:
        return type(self).conditions is not RouteChoice.conditions


ROUTINGS = Registry[type[RouteChoice]](
    "routing", "tollkit.solvers.routing.wardrop", "tollkit.solvers.routing.equal_split.pricing"
)
