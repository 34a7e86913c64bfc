"""Static problems: immutable statements of what is to be found, whatever the method."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from tollkit.core.arrays import Floats, Frozen, Id, as_id, column, repeats, set_fields
from tollkit.core.errors import InputError, number, unknown
from tollkit.instances.instance import Instance, Tolls
from tollkit.instances.network import Link, Network
from tollkit.models.limits import Limit, resolve_limits
from tollkit.models.objectives.measures import REVENUE, find_objective
from tollkit.models.objectives.objective import Objective
from tollkit.models.space import DesignSpace

ROUTINGS = ("wardrop", "equal-split")


def require_instance(instance: object) -> Instance:
    if not isinstance(instance, Instance):
        kind = type(instance).__name__
        raise InputError(f"expected a static Instance, as tollkit.load gives, not a {kind}")
    return instance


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
        instance: Instance,
        tolls: Tolls = None,
        *,
        system_optimum: bool = False,
        capacities: Tolls = None,
    ) -> None:
        if system_optimum and tolls is not None:
            raise InputError("tolls do not apply to a system optimum, which they cannot change")
        vector = require_instance(instance).toll_vector(tolls)
        set_fields(self, instance=instance, tolls=vector, system_optimum=bool(system_optimum))
        limits = (
            None
            if capacities is None
            else instance.network.spread("capacities", capacities, math.inf)
        )
        if limits is not None and not (limits >= 0).all():
            raise InputError("capacities must be 0 or more")
        set_fields(self, capacities=limits)

    def _record(self) -> dict[str, Any]:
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
        instance: Instance,
        goal: str = "marginal",
        *,
        links: Iterable[Link] | None = None,
        max_toll: float | None = None,
    ) -> None:
        network = require_instance(instance).network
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
        ids = None if links is None else network.link_ids[_candidates(network, links, None)[0]]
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

    def _record(self) -> dict[str, Any]:
        return {"goal": self.goal, "links": self.links, "max_toll": self.max_toll}


@dataclass(frozen=True, eq=False, init=False, repr=False)
class TollProblem:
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
        ``"wardrop"``, the true equilibrium, or ``"equal-split"``, in which travellers follow least
        toll and then fewest links, and ignore congestion. Its tolls are whole numbers, by default
        up to 20, and a booth charges at least 1.

    Attributes
    ----------
    space
        The variables, one for each link and group.
    matrix : (links, variables)
        Turns a design into link tolls.
    """

    kind: ClassVar[str] = "price"

    instance: Instance
    space: DesignSpace
    matrix: csr_array
    objectives: tuple[Objective, ...]
    limits: tuple[Limit, ...]
    routing: str
    _arguments: Mapping[str, Any]
    _given: tuple[str, ...]

    def __init__(
        self,
        instance: Instance,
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
        routing: str | None = None,
    ) -> None:
        given = {
            k: v for k, v in locals().items() if v is not None and k not in ("self", "instance")
        }
        chosen = _with_defaults(require_instance(instance), given)
        network = instance.network
        own, shared = _candidates(network, chosen["links"], chosen["groups"])
        names = [_link_name(network, link) for link in own] + list(shared)
        bounds = {k: column(k, chosen[k], len(names)) for k in ("min_toll", "max_toll", "step")}
        space = DesignSpace(
            names,
            bounds["min_toll"],
            bounds["max_toll"],
            step=bounds["step"],
            booths=chosen["booths"],
        )
        ids = network.link_ids.tolist()
        chosen["links"] = tuple(ids[link] for link in own)
        chosen["groups"] = {name: tuple(ids[a] for a in group) for name, group in shared.items()}
        for name, values in bounds.items():
            chosen[name] = (
                float(values[0]) if (values == values[0]).all() else tuple(values.tolist())
            )
        chosen["limits"] = resolve_limits(
            chosen["limits"], lambda name: find_objective(name, instance)
        )
        set_fields(
            self,
            limits=chosen["limits"],
            routing=chosen["routing"],
            instance=instance,
            space=space,
            matrix=_matrix(
                network, [[a] for a in own] + list(shared.values()), chosen["per_length"]
            ),
            objectives=(find_objective(chosen["objective"], instance),),
            _arguments=Frozen(chosen),
            _given=tuple(given),
        )
        self._check()

    def __repr__(self) -> str:
        return (
            f"TollProblem({self.instance.name!r}, {len(self.space):,} tolls, {self.objective.name})"
        )

    @property
    def objective(self) -> Objective:
        return self.objectives[0]

    @cached_property
    def transposed(self) -> csr_array:
        """`matrix` transposed, which turns gradients in link tolls into ones in the design."""
        return self.matrix.T.tocsr()

    def tolls(self, design: ArrayLike) -> Floats:
        """The toll on every link under `design`."""
        return np.asarray(self.matrix @ np.asarray(design, dtype=np.float64))

    def replace(self, **changes: Any) -> TollProblem:
        """A copy with some of the constructor's arguments changed."""
        kept = {"instance": self.instance, **self._arguments}
        if changes.get("routing", self.routing) != self.routing:
            # Each routing has defaults of its own for these.
            kept = {
                k: v
                for k, v in kept.items()
                if k in self._given or k not in ("min_toll", "max_toll", "step")
            }
        return TollProblem(**(kept | changes))

    def _record(self) -> dict[str, Any]:
        return {
            **self._arguments,
            "objective": self.objective.name,
            "limits": [limit._record() for limit in self.limits],
        }

    def _check(self) -> None:
        instance, space = self.instance, self.space
        if self.routing == "equal-split":
            whole = (
                not (np.concatenate([space.lower, space.step]) % 1).any() and space.stepped.all()
            )
            if (
                instance.elastic
                or not whole
                or space.lower.min() < 0
                or self._arguments["per_length"]
            ):
                raise InputError(
                    "equal-split routing needs fixed demand, and tolls that are whole "
                    "numbers from 0 up"
                )
        least = space.lower if space.booths is None else np.minimum(space.lower, 0)
        try:
            instance.toll_vector(self.tolls(least))
        except InputError as error:
            raise InputError(f"at their lower bounds, {error}") from None
        if REVENUE in self.objectives and np.isinf(space.upper).any():
            endless = (self.tolls(np.isinf(space.upper)) > 0) * np.ones((len(instance.classes), 1))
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
        defaults = {
            k: v for k, v in defaults.items() if k in ("objective", "limits") or np.isscalar(v)
        }
    usual = {
        **dict.fromkeys(("links", "groups", "booths", "limits")),
        "routing": "wardrop",
        **{"min_toll": 0.0, "max_toll": math.inf, "step": 0.0, "per_length": False},
        "objective": "net_benefit" if instance.elastic else "travel_time",
    }
    chosen = usual | defaults | given
    if chosen["routing"] not in ROUTINGS:
        raise unknown("routing", chosen["routing"], ROUTINGS)
    if chosen["routing"] == "equal-split":
        tariffs = {"min_toll": float(chosen["booths"] is not None), "max_toll": 20.0, "step": 1.0}
        return usual | tariffs | defaults | given
    return chosen


def _candidates(
    network: Network, links: Iterable[Link] | None, groups: Mapping[str, Iterable[Link]] | None
) -> tuple[list[int], dict[str, list[int]]]:
    """The positions of the links with a toll of their own, and of each group's."""
    if links is None and groups is None:
        return np.flatnonzero(network.open).tolist(), {}
    if isinstance(links, str):
        raise InputError(f"links must be a list of links, not the text {links!r}")
    own = [network.index(link) for link in (() if links is None else links)]
    shared = {
        str(k): [network.index(link) for link in group] for k, group in (groups or {}).items()
    }
    every = np.array(own + [link for group in shared.values() for link in group], dtype=np.int64)
    if not len(every) or not all(shared.values()):
        raise InputError("no candidate link is given, or a group is empty")
    if repeats(every).any():
        raise InputError(f"link {network.label(every[repeats(every)][0])} is a candidate twice")
    return own, shared


def _link_name(network: Network, link: int) -> str:
    ends = (as_id(network.node_ids[end[link]]) for end in (network.tail, network.head))
    parallel = len(network._by_ends[tuple(ends)]) > 1  # type: ignore[index]
    return network.label(link) + (f"#{network.link_ids[link]}" if parallel else "")


def _matrix(network: Network, members: list[list[int]], per_length: bool) -> csr_array:
    links = np.concatenate(members)
    variables = np.repeat(np.arange(len(members)), [len(group) for group in members])
    length = network.attribute("length", "a toll per length") if per_length else None
    weights = np.ones(len(links)) if length is None else length[links]
    return csr_array((weights, (links, variables)), shape=(network.n_links, len(members)))
