"""The static design problem: an immutable statement of what may be chosen, and what is best."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from numbers import Real
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from tollkit.core.arrays import Floats, Frozen, construct, set_fields
from tollkit.core.errors import InputError, returned
from tollkit.instances.graph import NegativeCycleError
from tollkit.instances.instance import Instance
from tollkit.instances.loading import AnyInstance
from tollkit.instances.network import Link
from tollkit.instances.projects import DESIGN_KEYS
from tollkit.models.candidates import BOUNDS, link_tolls, require_instance
from tollkit.models.cases import RISKS, DemandCase, resolve_cases
from tollkit.models.controls import Control, LinkTolls, Plan
from tollkit.models.cordons import Cordon
from tollkit.models.cycles import CycleRule
from tollkit.models.limits import Judged, Limit, given_arguments, resolve_limits
from tollkit.models.logit.choice import LogitChoice
from tollkit.models.objectives.measures import OBJECTIVES, REVENUE, find_objective
from tollkit.models.objectives.objective import Objective
from tollkit.models.objectives.state import State
from tollkit.models.routings import AnyRouting, RouteChoice, find_routing
from tollkit.models.space import DesignSpace

_CANDIDATES = ("links", "groups", "cordons")
# Checkpoints and stored runs are found by a problem's record, so these later arguments are left
# out of it while they are empty.
_LATER = ("cordons", "per_class", "classes", "class_factors", "cases", "risk")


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
        no `links`, `groups` or `cordons`, every link is a candidate.
    groups
        Sets of links that share one toll, by name.
    cordons
        Areas with one charge each: a `Cordon`, or several by name.
    min_toll, max_toll
        Bounds: one number, or one for each of `links`, then of `groups`, then of `cordons`. They
        default to 0 and to no limit. A negative toll is a subsidy. A design whose subsidies give
        a cycle a negative cost at free flow is not allowed.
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
        whole numbers, by default up to 20, and a booth charges at least 1. Logit routings
        have parameters, as in ``Dial(theta=0.5)`` or ``{"name": "dial", "theta": 0.5}``.
    controls
        Further decisions, each a `Control`. With any, only the links named are tolled.
    per_class
        Whether each class gets a toll of its own on each candidate.
    class_factors
        The multiple of a toll that a class pays, by its name. 0 exempts it, and others pay 1.
    classes
        For each of `links` and then of `groups`, the one class that pays it, or None for all. A
        link may then be named once for each class.
    cases
        Demands that the same tolls must serve, each a `DemandCase`. Limits hold in every one.
    risk
        Whether the objective is the ``"mean"`` over the `cases`, by default, or the ``"worst"``.

    Attributes
    ----------
    space
        The variables: the tolls, and then those of the `controls`.
    matrix : (links, variables)
        Turns a design into the tolls on the links, before any factor of a class.
    """

    kind: ClassVar[str] = "price"

    instance: Instance
    space: DesignSpace
    matrix: csr_array
    objectives: tuple[Objective, ...]
    limits: tuple[Limit, ...]
    routing: str
    controls: tuple[Control, ...]
    cases: tuple[DemandCase, ...]
    risk: str
    _routing: RouteChoice
    #: The space's rule, if subsidies could make a cycle's cost negative.
    _cycles: CycleRule | None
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
        routing: AnyRouting | None = None,
        controls: Iterable[Control] | None = None,
        cordons: Cordon | Mapping[str, Cordon] | None = None,
        per_class: bool | None = None,
        class_factors: Mapping[str, float] | None = None,
        classes: Iterable[str | None] | None = None,
        cases: Iterable[DemandCase] | None = None,
        risk: str | None = None,
    ) -> None:
        given = given_arguments(locals())
        static = require_instance(instance)
        chosen = _with_defaults(static, given)
        set_fields(self, _routing=chosen["routing"])
        extra = _checked_controls(chosen.pop("controls", ()))
        own = (*self._built_in_controls, *extra)
        if own and chosen["booths"] is not None:
            raise InputError(f"booths cannot be chosen beside control {own[0].name!r}")
        tolled = not own or any(chosen[name] for name in _CANDIDATES if name in given)
        of_tolls = {*BOUNDS, "per_length", "per_class", "class_factors", "classes"}
        if not tolled and (odd := given.keys() & of_tolls):
            raise InputError(f"{min(odd)} applies to tolls, and no links are given")
        tolls = [link_tolls(static, chosen)] if tolled else []
        chosen["cases"] = resolve_cases(chosen["cases"])
        chosen["risk"] = chosen["risk"] if chosen["cases"] else given.get("risk")
        set_fields(self, cases=chosen["cases"], risk=chosen["risk"] or RISKS[0], _cycles=None)
        if chosen["risk"] is not None and (self.risk not in RISKS or not self.cases):
            raise InputError(f"risk is 'mean' or 'worst', and needs cases; {self.risk!r} was given")
        parts, space = join_controls([*tolls, *own], static)
        matrix = tolls[0].matrix.copy() if tolls else csr_array((static.network.n_links, 0))
        matrix.resize(static.network.n_links, len(space))
        if not tolled:
            chosen = {name: chosen[name] for name in ("objective", "limits", "routing")}
        set_fields(self, instance=static, space=space, matrix=matrix, controls=own, _parts=parts)
        chosen["limits"] = resolve_limits(chosen["limits"], self._find, cases=bool(self.cases))
        set_fields(
            self,
            limits=chosen["limits"],
            routing=chosen["routing"].name,
            objectives=(self._find(chosen["objective"]),),
            _arguments=Frozen(chosen | ({"controls": extra} if extra else {})),
            _given=tuple(given),
        )
        self._routing.check(static, space, bool(chosen.get("per_length")))
        self._check_combination()
        self._check()

    def __repr__(self) -> str:
        size = f"{len(self.space):,} {'variables' if self.controls else 'tolls'}"
        return f"TollProblem({self.instance.name!r}, {size}, {self.objective.name})"

    @cached_property
    def transposed(self) -> csr_array:
        """`matrix` transposed, which turns gradients in link tolls into ones in the design."""
        return self.matrix.T.tocsr()

    def tolls(self, design: ArrayLike) -> Floats:
        """The toll on every link under `design`, in money; by class, with a row for each."""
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
        return construct(TollProblem, self._changed(changes) | changes)

    def _changed(self, changes: Mapping[str, object]) -> dict[str, object]:
        """The arguments that still hold beside `changes`."""
        kept = {"instance": self.instance, **self._arguments}
        if changes.get("routing", self.routing) not in (self.routing, self._routing):
            # Each routing has defaults of its own for these.
            kept = {k: v for k, v in kept.items() if k in self._given or k not in BOUNDS}
        if not changes.get("cases", True):
            kept["risk"] = None
        return kept

    @property
    def _built_in_controls(self) -> tuple[Control, ...]:
        """Those that a subclass makes from arguments of its own."""
        return ()

    @property
    def _baseline(self) -> Instance:
        """The network where nothing is done or, unless it `_has_baseline`, one to start from."""
        return self.instance

    @property
    def _has_baseline(self) -> bool:
        return True

    @property
    def _roomiest(self) -> Instance | None:
        """A network on which any design's flows are feasible and no slower, if one is known."""
        return None if self._changes_network else self.instance

    def _instance_at(self, plan: Plan) -> Instance:
        return plan.applied_to(self.instance) if self._changes_network else self.instance

    def _find(self, objective: str | Objective) -> Objective:
        logsums = isinstance(self._routing, LogitChoice)
        return find_objective(objective, self.instance, logsums=logsums)

    def _overspends(self, design: Floats) -> bool:
        """Whether `design` passes a budget, or leaves trips with no route."""
        return False

    def _affordable(self, design: Floats) -> Floats:
        return design

    @property
    def _changes_network(self) -> bool:
        return any(control.changes_network for control in self.controls)

    @property
    def _shares(self) -> Floats | None:
        """The multiple of each toll that each class pays, unless all pay alike."""
        tolls = self._parts[0][0]
        return tolls.shares if isinstance(tolls, LinkTolls) else None

    def _quantity(self, objective: Objective) -> Objective:
        """`objective` as it is read from this problem's states."""
        return objective

    def _state(
        self,
        design: Floats,
        instance: Instance,
        flow: Floats,
        demand: Floats,
        class_flow: Floats | None = None,
        untolled: Callable[[], State] | None = None,
    ) -> State:
        """What `design` comes to at these flows, on the `instance` that its plan makes."""
        cost = sum(returned(c.name, c.cost(design[at]), Real) for c, at in self._parts)
        tolls = self.tolls(design)
        state = State(instance, flow, tolls, demand, cost, class_flow=class_flow, untolled=untolled)
        return self._routing._view(state)

    def _gradient(self, design: Floats, by_toll: Floats) -> Floats:
        """A gradient in link tolls as one in the design. Other controls toll all classes alike."""
        alike = np.atleast_2d(by_toll).sum(axis=0)
        return np.concatenate(
            [
                c.gradient(
                    design[at], by_toll if isinstance(c, LinkTolls) else alike, self.instance
                )
                for c, at in self._parts
            ]
        )

    def _record(self) -> dict[str, object]:
        record = super()._record() | self._routing._record()
        record = {
            k: v for k, v in record.items() if k not in _LATER or v or k in self.instance.defaults
        }
        if self.cases:
            record["cases"] = [case._record(self.instance) for case in self.cases]
        later = {
            "controls": [[c.name, c.parameters] for c in self._arguments.get("controls", ())],
        }
        return record | {name: value for name, value in later.items() if value}

    def _probe(self, objectives: Iterable[Objective]) -> list[str]:
        """Figures at a made-up state, which show that a user's objective or control was edited."""
        instance, space, trips = self.instance, self.space, self.instance.pairs.trips
        design = space.nearest(space.lower + 1.37 + space.step)
        plan = self.plan(design)
        flow = np.minimum(plan.capacity, trips.sum()) * np.linspace(0.3, 1.1, len(plan.open))
        empty = partial(State, instance, 0 * flow, 0 * flow, trips)
        allowed = self._cycles and self._cycles.allowed(design, space)
        state = self._state(
            allowed.design if allowed else design, instance, flow, trips, None, empty
        )
        quantities = (*objectives, *(limit._objective for limit in self.limits))
        with np.errstate(all="ignore"):
            own = [q.at(state) for q in quantities if not OBJECTIVES.is_built_in(q.name)]
        own += [*(float(a.sum()) for a in plan), state.investment] if self.controls else []
        return [f"{figure:.7g}" for figure in own]

    def _check_combination(self) -> None:
        instance = self.instance
        special = {
            "tolls by class": self._shares is not None,
            "demand cases": self.cases,
            "a class that is barred from a link": instance._barred.any(),
        }
        if isinstance(self._routing, LogitChoice):
            special = {"demand cases": self.cases}
        for name in (
            name for name, there in special.items() if there and not self._routing.wardrop
        ):
            raise InputError(f"{self.routing} routing cannot take {name}")
        if self.cases and self.controls:
            raise InputError(
                f"demand cases cannot be taken beside control {self.controls[0].name!r}"
            )
        for case in self.cases:
            case.applied_to(instance)

    def _check(self) -> None:
        instance, space = self.instance, self.space
        least = space.lower if space.booths is None else np.minimum(space.lower, 0)
        try:
            instance.toll_vector(self.tolls(least))
        except NegativeCycleError:
            cycles = CycleRule(instance, self.tolls, self._gradient, space.rule)
            set_fields(self, _cycles=cycles, space=space.replace(rule=cycles))
            try:
                instance.toll_vector(self.tolls(space.nearest(0 * least)))
            except InputError as error:
                raise InputError(f"even with the least subsidies allowed, {error}") from None
        except InputError as error:
            raise InputError(f"at their lower bounds, {error}") from None
        self._routing._check_tolls(instance, np.minimum(self.tolls(least), 0))
        if self._changes_network:
            self._routing._check_tolls(self._baseline, np.zeros(instance.network.n_links))
        if REVENUE in self.objectives and np.isinf(space.upper).any():
            instance = self._baseline
            shares = np.ones((len(instance.classes), len(space)))
            if self._shares is not None:
                shares[:, : self._shares.shape[1]] = self._shares
            endless = 1.0 * (self.matrix @ (shares * np.isinf(space.upper)).T > 0).T
            captive = instance.graph.pair_costs(instance.pairs, endless) > 0
            if (captive & ~instance.pairs.elastic).any():
                raise InputError(
                    "revenue has no limit, because some trips are fixed and cannot avoid the "
                    "tolled links; give max_toll (--max-toll)"
                )


def _with_defaults(instance: Instance, given: dict[str, Any]) -> dict[str, Any]:
    defaults = {k: v for k, v in instance.defaults.items() if k not in ("pareto", *DESIGN_KEYS)}
    if given.keys() & _CANDIDATES:
        # The default links go, and with them any bounds that were theirs alone.
        general = ("objective", "limits", "class_factors", "cases")
        defaults = {k: v for k, v in defaults.items() if k in general or np.isscalar(v)}
    usual = {
        **dict.fromkeys(("links", "groups", "booths", "limits")),
        **dict.fromkeys(_LATER),
        "routing": "wardrop",
        **{"min_toll": 0.0, "max_toll": math.inf, "step": 0.0, "per_length": False},
        "objective": "net_benefit" if instance.elastic else "travel_time",
    }
    chosen: dict[str, Any] = usual | defaults | given
    routing = find_routing(chosen["routing"])
    listed = {k: tuple(v) for k, v in chosen.items() if k in ("links", "classes") and _is_list(v)}
    own = dict(routing.defaults(chosen["booths"]))
    return usual | own | defaults | given | listed | {"routing": routing}


def _is_list(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str)


def _checked_controls(controls: Iterable[Control]) -> tuple[Control, ...]:
    own = tuple(controls) if isinstance(controls, Iterable) else (controls,)
    for control in own:
        returned("controls", control, Control)
        control._check_storable(LinkTolls if control.name == LinkTolls.name else None)
    return own


def join_controls(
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
