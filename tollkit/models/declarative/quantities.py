"""Objectives and limits as Pyomo expressions, traced from their own definitions.

The greatest of several pieces is a variable above them all, which is exact wherever the model
pushes it down. `settle` gives those variables their values at a known equilibrium.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import NumericValue

from tollkit.core.arrays import copy_with
from tollkit.core.errors import InputError
from tollkit.instances.instance import Instance
from tollkit.models.declarative import blocks
from tollkit.models.declarative.blocks import Model
from tollkit.models.declarative.components import (
    is_zero,
)
from tollkit.models.declarative.projects import symbolic_network
from tollkit.models.declarative.symbols import Symbols, Times, symbols, trace
from tollkit.models.joint import Copy, OverCases, state_in
from tollkit.models.network_design import NetworkDesign
from tollkit.models.objectives.investment import Investment, WithInvestment
from tollkit.models.objectives.measures import REVENUE
from tollkit.models.objectives.objective import Objective
from tollkit.models.objectives.pairs import Gini, PairObjective, trip_shares
from tollkit.models.objectives.state import LinkState, PairState, State
from tollkit.models.objectives.welfare import LOGSUM_BENEFIT
from tollkit.models.toll_problem import TollProblem
from tollkit.models.typical import typical_size

# The Gini index has a variable for every two pairs.
_MOST_GINI_PAIRS = 150
# The share of a typical flow that is added where a link's flow divides.
_TRACE = 1e-9


class _View(NamedTuple):
    """The part of a model that is one instance's: all of it, or one demand case."""

    instance: Instance
    links: slice
    pairs: np.ndarray
    untolled: Callable[[], State] | None

    def of(self, case: Copy) -> _View:
        whole = self.untolled
        return _View(
            case.instance, case.links, case.pairs, whole and (lambda: state_in(case, whole()))
        )


def objective_expression(
    model: Model, objective: Objective, push: float | None = None
) -> NumericValue:
    """`objective` in the model's variables.

    `push` is 1 if the model wants it low, -1 if high, and 0 if both; by default, as it is better.
    """
    objective.require_smooth("a declarative model")
    problem, instance = model.origin.problem, model.origin.layout.instance
    own = problem._quantity(objective) if isinstance(problem, TollProblem) else objective
    view = _View(instance, slice(None), np.arange(len(instance.pairs)), model.origin.untolled)
    return _Tracer(model, objective.sign if push is None else push).value(view, own)


def outcome_limits(model: Model, problem: TollProblem) -> None:
    """The problem's limits on quantities at the equilibrium."""
    model.limits = pyo.ConstraintList()
    for limit in problem.limits:
        body = objective_expression(model, limit._objective, sum(side for side, _ in limit._sides))
        row = model.limits.add((limit.at_least, body, limit.at_most))
        size = max(abs(end) for _, end in limit._sides)
        blocks.scale(model, size or typical_size(problem, limit._objective) or 1.0, row)


def settle(model: Model) -> None:
    """Put each variable that stands for a greatest piece at that piece's present value."""
    done = set()
    for row in (model.component("greatest_rows") or {}).values():
        piece, top = row.expr.args
        value = pyo.value(piece)
        top.set_value(max(value, top.value) if id(top) in done else value, skip_validation=True)
        done.add(id(top))


class _Tracer:
    def __init__(self, model: Model, push: float) -> None:
        self._model, self._push = model, push

    def value(self, view: _View, objective: Objective) -> NumericValue:
        pieces, side = self._pieces(view, objective), objective._side
        if len(pieces) == 1:
            return pieces[0]
        self._require_push(objective, side)
        problem = self._model.origin.problem
        assert isinstance(problem, TollProblem)
        size = typical_size(problem, objective) or 1.0
        return side * self._greatest([side * piece for piece in pieces], size)

    def _pieces(self, view: _View, objective: Objective) -> list[NumericValue]:
        if isinstance(objective, OverCases):
            views = [(case.probability, view.of(case)) for case in objective.cases]
            if objective.averaged:
                return [pyo.quicksum(p * self.value(own, objective.inner) for p, own in views)]
            return [piece for _, own in views for piece in self._pieces(own, objective.inner)]
        if isinstance(objective, WithInvestment):
            cost = objective.sign * objective.weight * self._model.investment
            return [piece + cost for piece in self._pieces(view, objective.inner)]
        if isinstance(objective, Investment):
            return [self._model.investment]
        if objective == LOGSUM_BENEFIT:
            state, model = self._pair_state(view), self._model
            paid = blocks.felt_tolls(model, model.origin.layout)
            return [model.benefit - pyo.quicksum(state.demand * state.cost) + paid]
        if isinstance(objective, Gini):
            return [self._gini(self._pair_state(view), objective)]
        what = f"objective {objective.name!r}"
        if isinstance(objective, PairObjective):
            found = trace(what, objective.per_pair, self._pair_state(view))
            terms = list(found) if isinstance(found, np.ndarray | list) else [found]
            return terms if objective.worst else [pyo.quicksum(terms)]
        return [self._link_sum(view, objective, what)]

    def _link_sum(self, view: _View, objective: Objective, what: str) -> NumericValue:
        model, count = self._model, len(view.instance.classes)
        flow, time = (symbols(own.values())[view.links] for own in (model.flow, model.time))
        toll = symbols(model.toll.values())
        if model.toll.dim() == 2:
            charged = symbols(0.0 if is_zero(own) else own for own in toll)
            by_class = (charged * symbols(model.class_flow.values())).reshape(count, -1)
            paid = by_class[:, view.links].sum(axis=0)
            if objective == REVENUE:
                return pyo.quicksum(paid)
            some = np.array([not isinstance(own, float) for own in paid])
            toll = symbols(
                np.where(some, paid / (flow + _TRACE * model.origin.layout.units[0]), 0.0)
            )
        else:
            toll = toll[view.links].view(Symbols)
        times, instance = time.view(Times), view.instance
        if isinstance(model.origin.problem, NetworkDesign):
            instance = copy_with(instance, network=symbolic_network(model, instance.network))
        times.network, times.flow = instance.network, flow.view(Symbols)
        state = LinkState(flow, times, toll, instance)
        total = pyo.quicksum(trace(what, objective.per_link, state))
        if not objective.adds_benefit:
            return total
        demand = self._demand(view)[view.instance.pairs.elastic]
        return total + pyo.quicksum(blocks.benefit_terms(view.instance.pairs, demand))

    def _demand(self, view: _View) -> Symbols:
        pairs = self._model.origin.layout.instance.pairs
        demand = symbols(pairs.trips.tolist())
        demand[pairs.elastic] = symbols(self._model.demand.values())
        return demand[view.pairs].view(Symbols)

    def _pair_state(self, view: _View) -> PairState:
        model = self._model
        if view.untolled is None or not blocks.has_costs(model):
            raise InputError("a model has OD costs only for tolls under Wardrop or logit routing")
        if model.component("od_cost") is None:
            blocks.od_costs(model, model.origin.layout)
        cost, before = symbols(model.od_cost.values())[view.pairs], view.untolled()
        return PairState(cost, self._demand(view), before.od_costs, before.demand, view.instance)

    def _gini(self, state: PairState, objective: Objective) -> NumericValue:
        self._require_push(objective, 1)
        ratio, share = state.cost_ratio, trip_shares(state).tolist()
        if len(share) > _MOST_GINI_PAIRS:
            raise InputError(
                f"a model of {objective.name} has a variable for every two pairs, and takes at "
                f"most {_MOST_GINI_PAIRS} pairs; use the gradient method"
            )
        spread = pyo.quicksum(
            share[i]
            * share[j]
            * self._greatest([ratio[i] - ratio[j], ratio[j] - ratio[i]], 1.0, 0.0)
            for i, j in combinations(np.flatnonzero(share).tolist(), 2)
        )
        return spread / pyo.quicksum(weight * own for weight, own in zip(share, ratio, strict=True))

    def _greatest(
        self, pieces: Sequence[NumericValue], size: float, least: float | None = None
    ) -> pyo.Var:
        model = self._model
        if model.component("greatest") is None:
            model.greatest, model.greatest_rows = pyo.VarList(initialize=0.0), pyo.ConstraintList()
        top = model.greatest.add()
        top.setlb(least)
        blocks.scale(model, size, top, *(model.greatest_rows.add(own <= top) for own in pieces))
        return top

    def _require_push(self, objective: Objective, side: int) -> None:
        if self._push != side:
            bound = "an upper" if side > 0 else "a lower"
            raise InputError(
                f"a model takes only {bound} limit on {objective.name}; use the gradient method"
            )
