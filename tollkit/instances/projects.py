"""Road projects: links that may be built or widened, and what that costs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from tollkit.core.arrays import set_fields
from tollkit.core.errors import InputError, number, unknown, warn
from tollkit.instances.instance import Instance
from tollkit.instances.network import Link

ACTIONS = ("build", "widen")
#: The keys of an instance's defaults that only a design problem reads.
DESIGN_KEYS = ("projects", "budget", "cost_weight")
_MOST_STEPS = 10_000


@dataclass(frozen=True, init=False)
class Project:
    """One decision on one link, or on a group of links together.

    Parameters
    ----------
    links
        A link, as an id, ``(from, to)`` or ``"from-to"``; or a list of links.
    action
        ``"build"``: the links are closed unless it is chosen. Or ``"widen"``: each gains a capacity
        y, which is chosen.
    cost
        Of the whole project. Widening costs ``cost * y**cost_power``.
    max, cost_power, step
        Of a widening: the greatest y; the power, by default 1; and if positive, the size of the
        steps in which y rises from 0.
    name
        Names its variable; by default, after its links.
    free_flow_time
        Of each link once it is built, if the network has it closed.
    """

    links: tuple[Link, ...]
    action: str
    cost: float
    max: float
    cost_power: float
    step: float
    name: str | None
    free_flow_time: tuple[float, ...] | None

    def __init__(
        self,
        links: Link | list[Link],
        action: str,
        cost: float,
        *,
        max: float | None = None,
        cost_power: float | None = None,
        step: float | None = None,
        name: str | None = None,
        free_flow_time: float | Sequence[float] | None = None,
    ) -> None:
        own = tuple(links) if isinstance(links, list | np.ndarray) else (links,)
        if action not in ACTIONS:
            raise unknown("action", action, ACTIONS)
        if not own:
            raise InputError("a project needs a link")
        set_fields(self, links=own, action=action, cost=number("cost", cost))
        set_fields(self, name=None if name is None else str(name), free_flow_time=None)
        if action == "widen":
            if max is None or free_flow_time is not None:
                raise InputError("a widening needs a max, and takes no free_flow_time")
            power = number("cost_power", 1.0 if cost_power is None else cost_power, above=True)
            set_fields(self, max=number("max", max), cost_power=power)
            set_fields(self, step=number("step", step or 0.0))
            if self.step > self.max > 0:
                raise InputError(f"a step of {self.step:g} is more than the max of {self.max:g}")
            if self.max > _MOST_STEPS * self.step > 0:
                raise InputError(
                    f"a step of {self.step:g} gives more than {_MOST_STEPS:,} steps; leave it out "
                    "to widen continuously"
                )
            return
        widening = {"max": max, "cost_power": cost_power, "step": step}
        for key in (key for key, value in widening.items() if value not in (None, 0, 1)):
            raise InputError(f"{key} applies to widen, and not to build")
        set_fields(self, max=1.0, cost_power=1.0, step=1.0)
        if free_flow_time is not None:
            times = [number("free_flow_time", time) for time in np.ravel(free_flow_time).tolist()]
            if len(times) not in (1, len(own)):
                raise InputError(f"free_flow_time needs one value or {len(own)}, not {len(times)}")
            set_fields(self, free_flow_time=tuple(times * (len(own) // len(times))))

    @classmethod
    def _of(cls, given: object) -> Project:
        """A project, from itself or from its record."""
        if isinstance(given, Mapping):
            try:
                return cls(**given)
            except TypeError as error:
                raise InputError(f"a project's keys do not fit: {error}") from None
        if not isinstance(given, Project):
            raise InputError(f"expected a Project, not {given!r}")
        return given

    def _record(self) -> dict[str, object]:
        own = ("max", "cost_power", "step") if self.action == "widen" else ("free_flow_time",)
        given = {key: getattr(self, key) for key in ("action", "cost", "name", *own)}
        return {"links": list(self.links)} | {k: v for k, v in given.items() if v is not None}


def with_new_links(instance: Instance, count: int) -> Instance:
    """Today's `instance`, whose last `count` links are projects at their attribute ``cost``."""
    network = instance.network
    new = (np.arange(network.n_links) >= network.n_links - count) & network.open
    columns = network.link_ids, network.attributes["cost"], network.free_flow_time
    projects = [
        Project(link, "build", cost, free_flow_time=time)._record()
        for link, cost, time in zip(*(values[new].tolist() for values in columns), strict=True)
    ]
    instance = instance.replace(defaults={**instance.defaults, "projects": projects})
    try:
        return instance._altered(network.capacity, network.open & ~new)
    except InputError:
        warn(
            f"{instance.name}: some trips have no route without the new links, so these count as "
            "built, except in a design problem"
        )
        return instance
