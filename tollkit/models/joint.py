"""A toll problem with demand cases, as one plain problem on a copy of the network for each case.

No route joins two copies, so the equilibrium of the whole is that of every case at once. Each toll
is charged on all copies. So every method, and every model, takes demand cases as they are.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import csr_array, vstack

from tollkit.core.arrays import Floats, Ids, Ints, set_fields
from tollkit.instances.demand import Demand, UserClass
from tollkit.instances.instance import Instance
from tollkit.instances.network import Network
from tollkit.models.controls import LinkTolls
from tollkit.models.flows import Flows
from tollkit.models.limits import Limit
from tollkit.models.objectives.objective import Objective, Slopes, no_terms
from tollkit.models.objectives.state import State
from tollkit.models.toll_problem import TollProblem


class Copy(NamedTuple):
    """One case, and the places of its links, pairs and commodities among those of the whole."""

    name: str
    probability: float
    instance: Instance
    links: slice
    pairs: Ints
    commodities: Ints

    def flows(self, whole: Flows) -> Flows:
        matrix = whole.by_commodity[self.commodities][:, self.links]
        return Flows(csr_array(matrix), whole.demand[self.pairs])


_parts: WeakKeyDictionary[State, dict[str, State]] = WeakKeyDictionary()


def state_in(case: Copy, whole: State) -> State:
    """One case's part of the `whole` state. It is kept, so that its routes are searched once."""
    known = _parts.setdefault(whole, {})
    if case.name not in known:
        by_class, before = whole._class_flow, whole._untolled
        known[case.name] = State(
            case.instance,
            whole.flow[case.links],
            whole._charged[..., case.links],
            whole.demand[case.pairs],
            class_flow=None if by_class is None else by_class[:, case.links],
            untolled=before and (lambda: state_in(case, before())),
        )
    return known[case.name]


@dataclass(frozen=True, init=False)
class OverCases(Objective):
    """The mean of an objective over some `cases` or, unless `averaged`, its worst."""

    inner: Objective = field(init=False)
    cases: tuple[Copy, ...] = field(init=False, compare=False, repr=False)
    averaged: bool = False

    def __init__(self, inner: Objective, cases: Sequence[Copy], name: str, averaged: bool) -> None:
        super().__init__(name, partial(no_terms, name), inner.maximize, inner.unit, inner.smooth)
        set_fields(self, inner=inner, cases=tuple(cases), averaged=averaged)

    def at(self, state: State) -> float:
        return self.combine([self.inner.at(state_in(case, state)) for case in self.cases])

    def combine(self, values: Sequence[float]) -> float:
        """The value, from that of each case."""
        if self.averaged:
            return float(np.dot([case.probability for case in self.cases], values))
        return self.sign * max(self.sign * value for value in values)

    @property
    def _sums_links(self) -> bool:
        return False

    @property
    def _side(self) -> int:
        if self.averaged:
            return 0
        return int(self.sign) if len(self.cases) > 1 else self.inner._side

    def _pieces(self, state: State) -> Floats:
        if self.averaged:
            return np.array([self.at(state)])
        return np.concatenate([self.inner._pieces(state_in(case, state)) for case in self.cases])

    def _slopes(self, state: State, weights: Floats) -> Slopes:
        shape = state._charged.shape
        total = Slopes(np.zeros(shape), np.zeros(shape), np.zeros(len(state.demand)))
        for case in self.cases:
            own = state_in(case, state)
            if self.averaged:
                share = case.probability * weights[0] * self.inner._deciding(own)
            else:
                share, weights = np.split(weights, [len(self.inner._pieces(own))])
            if share.any():
                flow, toll, total.demand[case.pairs] = self.inner._slopes(own, share)
                total.flow[..., case.links], total.toll[..., case.links] = flow, toll
        return total


class JointProblem(TollProblem):
    """The `stated` problem, on `copies` of its network. It has no cases of its own."""

    stated: TollProblem
    copies: tuple[Copy, ...]

    def __init__(self, stated: TollProblem) -> None:
        instance, copies = _side_by_side(stated)
        ((tolls, place),) = stated._parts
        assert isinstance(tolls, LinkTolls)
        matrix = csr_array(vstack([tolls.matrix] * len(copies), format="csr"))
        set_fields(self, **{name: getattr(stated, name) for name in stated.__dataclass_fields__})
        set_fields(self, stated=stated, copies=copies, cases=(), instance=instance, matrix=matrix)
        set_fields(
            self,
            _parts=((replace(tolls, matrix=matrix), place),),
            objectives=(self._quantity(stated.objective),),
            limits=tuple(own for limit in stated.limits for own in self._limits(limit)),
        )

    def replace(self, **changes: object) -> TollProblem:
        if isinstance(objective := changes.get("objective"), OverCases):
            changes["objective"] = objective.inner
        return joint(self.stated.replace(**changes))

    def _quantity(self, objective: Objective) -> Objective:
        if isinstance(objective, OverCases):
            return objective
        return OverCases(objective, self.copies, objective.name, self.stated.risk == "mean")

    def _limits(self, limit: Limit) -> Iterator[Limit]:
        inner, plain = limit._objective, partial(replace, limit, on_average=False)
        if limit.on_average:
            yield plain(quantity=OverCases(inner, self.copies, f"mean {inner.name}", True))
            return
        for case in self.copies:
            name = f"{inner.name} in case {case.name}"
            yield plain(quantity=OverCases(inner, [case], name, False))


def joint(problem: TollProblem) -> TollProblem:
    """The plain problem that solvers get for `problem`, which is itself unless it has cases."""
    if problem.cases and "_joint" not in vars(problem):
        set_fields(problem, _joint=JointProblem(problem))
    found: TollProblem = vars(problem).get("_joint", problem)
    return found


def stated(problem: TollProblem) -> TollProblem:
    """The problem as its user gave it."""
    return problem.stated if isinstance(problem, JointProblem) else problem


def _side_by_side(problem: TollProblem) -> tuple[Instance, tuple[Copy, ...]]:
    """Nodes and links are named ``ID@CASE``."""
    base, network = problem.instance, problem.instance.network
    names = [case.name for case in problem.cases]
    instances = [case.applied_to(base) for case in problem.cases]

    def named(ids: Sequence[Ids]) -> list[str]:
        return [f"{i}@{name}" for name, own in zip(names, ids, strict=True) for i in own.tolist()]

    def each(ids: Ids) -> list[str]:
        return named([ids] * len(names))

    whole = Network(
        *(each(network.node_ids[end]) for end in (network.tail, network.head)),
        *(np.tile(values, len(names)) for values in (network.free_flow_time, network.capacity)),
        link_ids=each(network.link_ids),
        delay=[network.delays[i] for i in network.delay_index] * len(names),
        attributes={k: np.tile(values, len(names)) for k, values in network.attributes.items()},
        nodes=each(network.node_ids),
        no_through=each(network.node_ids[~network.through]),
    )
    classes: list[UserClass] = []
    for k, users in enumerate(base.classes):
        own, function = (
            [instance.classes[k].demand for instance in instances],
            users.demand.function,
        )
        slopes = np.concatenate([demand.sensitivity for demand in own])
        demand = Demand(
            named([demand.origins for demand in own]),
            named([demand.destinations for demand in own]),
            np.concatenate([demand.trips for demand in own]),
            function=function,
            sensitivity=None if function == "fixed" else slopes,
        )
        classes.append(
            replace(users, demand=demand, barred=each(network.link_ids[base._barred[k]]))
        )
    instance = base.replace(network=whole, demand=classes, defaults=None)
    pairs, size, total = instance.pairs, network.n_links, sum(c.probability for c in problem.cases)
    return instance, tuple(
        Copy(
            case.name,
            case.probability / total,
            instances[k],
            slice(k * size, (k + 1) * size),
            np.flatnonzero(pairs.destination // network.n_nodes == k),
            np.flatnonzero(pairs.commodity_destination // network.n_nodes == k),
        )
        for k, case in enumerate(problem.cases)
    )
