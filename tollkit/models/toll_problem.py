"""The static design problem: an immutable statement of what may be chosen, and what is best."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from tollkit.core.arrays import Floats, Frozen, column, construct, set_fields
from tollkit.core.errors import InputError, returned
from tollkit.instances.instance import Instance
from tollkit.instances.loading import AnyInstance
from tollkit.instances.network import Link, Network
from tollkit.models.candidates import candidates, link_name, require_instance, toll_matrix
from tollkit.models.controls import Control, LinkTolls, Plan
from tollkit.models.limits import Judged, Limit, given_arguments, resolve_limits
from tollkit.models.objectives.measures import OBJECTIVES, REVENUE, find_objective
from tollkit.models.objectives.objective import Objective, State
from tollkit.models.routings import ROUTINGS, RouteChoice
from tollkit.models.space import DesignSpace

BOUNDS = ("min_toll", "max_toll", "step")


@dataclass(frozen=True, eq=False, init=False, repr=False)
class TollProblem(Judged):
    """Choose tolls so that the equilibrium under them is best.

    An argument left out is taken from ``instance.defaults`` if it is there.

    Parameters
    ----------
    instance
        The network and its demand.
    links
        Links that each get a toll of their own, as ids, ``(from, to)`` or ``"from-to"``. With
        neither `links` nor `groups`, every link is a candidate.
    groups
        Sets of links that share one toll, such as a cordon, by name.
    min_toll, max_toll
        Bounds: one number, or one for each of `links` and then each of `groups`. They default
        to 0 and to no limit. A negative toll is a subsidy.
    per_length
        Whether the values chosen are tolls for one unit of the ``length`` attribute.
    step
        If positive, tolls rise from `min_toll` in steps of this size.
    booths
        The most links or groups that may be tolled.
    objective
        A name or an `Objective`. The default is ``"travel_time"``, and ``"net_benefit"`` with
        elastic demand.
    limits
        Constraints on the outcome, each a `Limit` or text such as ``"revenue>=100"``.
    routing
        A `Routing` or its name: ``"wardrop"``, the true equilibrium, or ``"equal-split"``, in which
        travellers follow least toll and then fewest links, and ignore congestion. Its tolls are
        whole numbers, by default up to 20, and a booth charges at least 1.
    controls
        Further decisions, each a `Control`. With any, only the links named are tolled.

    Attributes
    ----------
    space
        The variables, one for each link and group, and then those of the `controls`.
    matrix : (links, variables)
        Turns a design into the tolls of `links` and `groups`.
    """

    kind: ClassVar[str] = "price"

    instance: Instance
    space: DesignSpace
    matrix: csr_array
    objectives: tuple[Objective, ...]
    limits: tuple[Limit, ...]
    routing: str
    controls: tuple[Control, ...]
    _routing: RouteChoice
    #: Every control, the tolls first, with the place of its variables in a design.
    _parts: tuple[tuple[Control, slice], ...]
    _arguments: Mapping[str, Any]
    _given: tuple[str, ...]

    def __init__(
        self,
        instance: AnyInstance,
        links: Iterable[Link] | None = None,
        *,
        groups: Mapping[str, Iterable[Link]] | None = None,
        min_toll: ArrayLike | None = None,
        max_toll: ArrayLike | None = None,
        per_length: bool | None = None,
        step: ArrayLike | None = None,
        booths: int | None = None,
        objective: str | Objective | None = None,
        limits: Iterable[Limit | str] | None = None,
        routing: str | RouteChoice | None = None,
        controls: Iterable[Control] | None = None,
    ) -> None:
        given = given_arguments(locals())
        static = require_instance(instance)
        chosen = _with_defaults(static, given)
        own = _checked_controls(chosen.pop("controls", ()), chosen["booths"])
        tolled = not own or any(len(given.get(name, ())) for name in ("links", "groups"))
        if not tolled and (odd := given.keys() & {*BOUNDS, "per_length"}):
            raise InputError(f"{min(odd)} applies to tolls, and no links are given")
        tolls = [_link_tolls(static.network, chosen)] if tolled else []
        parts, space = _join([*tolls, *own], static)
        matrix = tolls[0].matrix.copy() if tolls else csr_array((static.network.n_links, 0))
        matrix.resize(static.network.n_links, len(space))
        if not tolled:
            chosen = {name: chosen[name] for name in ("objective", "limits", "routing")}
        chosen["limits"] = resolve_limits(chosen["limits"], lambda q: find_objective(q, static))
        set_fields(self, instance=static, space=space, matrix=matrix, controls=own, _parts=parts)
        set_fields(
            self,
            limits=chosen["limits"],
            routing=chosen["routing"].name,
            objectives=(find_objective(chosen["objective"], static),),
            _routing=chosen["routing"],
            _arguments=Frozen(chosen | ({"controls": own} if own else {})),
            _given=tuple(given),
        )
        self._routing.check(static, space, bool(chosen.get("per_length")))
        self._check()

    def __repr__(self) -> str:
        size = f"{len(self.space):,} {'variables' if self.controls else 'tolls'}"
        return f"TollProblem({self.instance.name!r}, {size}, {self.objective.name})"

    @cached_property
    def transposed(self) -> csr_array:
        """`matrix` transposed, which turns gradients in link tolls into ones in the design."""
        return self.matrix.T.tocsr()

    def tolls(self, design: ArrayLike) -> Floats:
        """The toll on every link under `design`, in money."""
        return self.plan(design).tolls

    def plan(self, design: ArrayLike) -> Plan:
        """The tolls, capacities and open links under `design`."""
        values, plan = np.asarray(design, dtype=np.float64), Plan.today(self.instance)
        if values.shape != self.space.lower.shape:
            raise InputError(f"a design has {len(self.space)} values, not {values.size}")
        for control, place in self._parts:
            before, plan = plan, control.apply(plan, values[place], self.instance)
            returned(control.name, plan, Plan)
            kept = plan.capacity is before.capacity and plan.open is before.open
            if not (kept or control.changes_network):
                raise InputError(f"control {control.name!r} must set changes_network to change it")
        return plan

    def replace(self, **changes: object) -> TollProblem:
        """A copy with some of the constructor's arguments changed."""
        kept = {"instance": self.instance, **self._arguments}
        if changes.get("routing", self.routing) not in (self.routing, self._routing):
            # Each routing has defaults of its own for these.
            kept = {k: v for k, v in kept.items() if k in self._given or k not in BOUNDS}
        return construct(TollProblem, kept | changes)

    @property
    def _changes_network(self) -> bool:
        return any(control.changes_network for control in self.controls)

    def _state(self, design: Floats, instance: Instance, flow: Floats, demand: Floats) -> State:
        """What `design` comes to at these flows, on the `instance` that its plan makes."""
        cost = sum(returned(c.name, c.cost(design[at]), Real) for c, at in self._parts)
        return State(instance, flow, self.tolls(design), demand, cost)

    def _gradient(self, design: Floats, by_toll: Floats) -> Floats:
        """A gradient in link tolls as one in the design."""
        return np.concatenate(
            [c.gradient(design[at], by_toll, self.instance) for c, at in self._parts]
        )

    def _record(self) -> dict[str, object]:
        record = super()._record() | {"routing": self.routing}
        # Checkpoints and stored runs are found by this record, so later keys are left out if empty.
        later = {
            "routing_parameters": self._routing.parameters,
            "controls": [[control.name, control.parameters] for control in self.controls],
        }
        return record | {name: value for name, value in later.items() if value}

    def _probe(self, objectives: Iterable[Objective]) -> list[str]:
        """Figures at a made-up state, which show that a user's objective or control was edited."""
        instance, space, trips = self.instance, self.space, self.instance.pairs.trips
        design = space.nearest(space.lower + 1.37 + space.step)
        plan = self.plan(design)
        flow = np.minimum(plan.capacity, trips.sum()) * np.linspace(0.3, 1.1, len(plan.tolls))
        state = self._state(design, instance, flow, trips)
        quantities = (*objectives, *(limit._objective for limit in self.limits))
        with np.errstate(all="ignore"):
            own = [q.at(state) for q in quantities if not OBJECTIVES.is_built_in(q.name)]
        own += [*(float(a.sum()) for a in plan), state.investment] if self.controls else []
        return [f"{figure:.7g}" for figure in own]

    def _check(self) -> None:
        instance, space = self.instance, self.space
        least = space.lower if space.booths is None else np.minimum(space.lower, 0)
        tolls = self.tolls(least)
        try:
            instance.toll_vector(tolls)
        except InputError as error:
            raise InputError(f"at their lower bounds, {error}") from None
        if REVENUE in self.objectives and np.isinf(space.upper).any():
            unbounded = self.matrix @ np.isinf(space.upper) > 0
            endless = unbounded * np.ones((len(instance.classes), 1))
            captive = instance.graph.pair_costs(instance.pairs, endless) > 0
            if (captive & ~instance.pairs.elastic).any():
                raise InputError(
                    "revenue has no limit, because some trips are fixed and cannot avoid the "
                    "tolled links; give max_toll (--max-toll)"
                )


def _with_defaults(instance: Instance, given: dict[str, Any]) -> dict[str, Any]:
    defaults = {k: v for k, v in instance.defaults.items() if k != "pareto"}
    if "links" in given or "groups" in given:
        # The default links go, and with them any bounds that were theirs alone.
        general = ("objective", "limits")
        defaults = {k: v for k, v in defaults.items() if k in general or np.isscalar(v)}
    usual = {
        **dict.fromkeys(("links", "groups", "booths", "limits")),
        "routing": "wardrop",
        **{"min_toll": 0.0, "max_toll": math.inf, "step": 0.0, "per_length": False},
        "objective": "net_benefit" if instance.elastic else "travel_time",
    }
    chosen: dict[str, Any] = usual | defaults | given
    routing = chosen["routing"]
    routing = routing if isinstance(routing, RouteChoice) else ROUTINGS.find(routing)()
    routing._check_storable(ROUTINGS[routing.name] if ROUTINGS.is_built_in(routing.name) else None)
    own = dict(routing.defaults(chosen["booths"]))
    return usual | own | defaults | given | {"routing": routing}


def _link_tolls(network: Network, chosen: dict[str, Any]) -> LinkTolls:
    """The tolls that `chosen` asks for. Its links and bounds are rewritten as they are stored."""
    own, shared = candidates(network, chosen["links"], chosen["groups"])
    names, ids = [link_name(network, a) for a in own] + list(shared), network.link_ids.tolist()
    lower, upper, step = bounds = [column(name, chosen[name], len(names)) for name in BOUNDS]
    chosen["links"] = tuple(ids[link] for link in own)
    chosen["groups"] = {name: tuple(ids[a] for a in group) for name, group in shared.items()}
    for name, values in zip(BOUNDS, bounds, strict=True):
        chosen[name] = float(values[0]) if (values == values[0]).all() else tuple(values.tolist())
    return LinkTolls(
        DesignSpace(names, lower, upper, step=step, booths=chosen["booths"]),
        toll_matrix(network, [[a] for a in own] + list(shared.values()), chosen["per_length"]),
    )


def _checked_controls(controls: Iterable[Control], booths: int | None) -> tuple[Control, ...]:
    own = tuple(controls) if isinstance(controls, Iterable) else (controls,)
    for control in own:
        returned("controls", control, Control)
        control._check_storable(LinkTolls if control.name == LinkTolls.name else None)
    if own and booths is not None:
        raise InputError(f"booths cannot be chosen beside control {own[0].name!r}")
    return own


def _join(
    controls: Sequence[Control], instance: Instance
) -> tuple[tuple[tuple[Control, slice], ...], DesignSpace]:
    """Each control's place in a design, and the space of them all."""
    spaces = [returned(c.name, c.variables(instance), DesignSpace) for c in controls]
    ends = np.cumsum([0, *map(len, spaces)]).tolist()
    parts = tuple(zip(controls, map(slice, ends, ends[1:]), strict=True))
    for control, own in zip(controls, spaces, strict=True):
        if not isinstance(control, LinkTolls) and (np.isinf(own.upper).any() or own.selects):
            raise InputError(f"control {control.name!r} needs finite bounds, and takes no booths")
    if len(spaces) == 1:
        return parts, spaces[0]

    def breaches(design: Floats) -> Iterator[float]:
        return (own.breach(design[place]) for own, (_, place) in zip(spaces, parts, strict=True))

    return parts, DesignSpace(
        [name for own in spaces for name in own.names],
        np.concatenate([own.lower for own in spaces]),
        np.concatenate([own.upper for own in spaces]),
        step=np.concatenate([own.step for own in spaces]),
        choices={name: labels for own in spaces for name, labels in own.choices.items()},
        rule=(lambda design: sum(breaches(design))) if any(own.rule for own in spaces) else None,
    )
