"""How travellers choose routes, as far as a problem needs to know."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from typing import TYPE_CHECKING, ClassVar, TypeAlias

from tollkit.core.arrays import Floats
from tollkit.core.errors import InputError
from tollkit.core.registry import Registry
from tollkit.instances.instance import Instance
from tollkit.models.extension import Extension
from tollkit.models.objectives.state import State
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
        """Whether it has `conditions`, so that models can be written of it."""
        return type(self).conditions is not RouteChoice.conditions

    def _check_tolls(self, instance: Instance, tolls: Floats) -> None:
        """Raise `InputError` if it has no flows under these tolls."""

    def _view(self, state: State) -> State:
        """`state`, whose OD costs are then those that these travellers see."""
        return state

    def _checked_view(self, state: State) -> State:
        """The same, by the certificate's code."""
        return state

    def _record(self) -> dict[str, object]:
        own = {"routing_parameters": self.parameters} if self.parameters else {}
        return {"routing": self.name, **own}


ROUTINGS = Registry[type[RouteChoice]](
    "routing",
    *(
        f"tollkit.solvers.routing.{own}"
        for own in ("wardrop", "equal_split.pricing", "logit.routings")
    ),
)

#: A routing, its name, or a mapping of its ``name`` and its parameters.
AnyRouting: TypeAlias = str | RouteChoice | Mapping[str, object]


def find_routing(given: AnyRouting | None) -> RouteChoice:
    """The routing that is `given`; by default, Wardrop's."""
    if not isinstance(given, RouteChoice):
        own = dict(given) if isinstance(given, Mapping) else {"name": given or "wardrop"}
        kind = ROUTINGS.find(name := own.pop("name", "wardrop"))
        known = inspect.signature(kind).parameters
        for key in sorted(own.keys() - known.keys()):
            raise InputError(f"{key} does not apply to {name} routing")
        for key in (k for k, p in known.items() if p.default is p.empty and k not in own):
            raise InputError(f"{name} routing needs {key}" + " (--theta)" * (key == "theta"))
        given = kind(**own)
    given._check_storable(ROUTINGS[given.name] if ROUTINGS.is_built_in(given.name) else None)
    return given
