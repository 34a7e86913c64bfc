"""The user equilibrium and the system optimum in CVXPY, from the same blocks as in Pyomo."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, cast

import cvxpy as cp
import numpy as np

from tollkit.core.arrays import Floats, Ints
from tollkit.core.errors import InputError
from tollkit.instances.pairs import EXPONENTIAL, LINEAR
from tollkit.models.assignment import Assignment
from tollkit.models.declarative.powers import Powers
from tollkit.models.flows import Flows
from tollkit.models.layout import Layout, Slack, member
from tollkit.models.objectives.measures import OBJECTIVES, TRAVEL_TIME
from tollkit.models.objectives.objective import Objective
from tollkit.models.objectives.state import LinkState


class ConvexModel:
    """An unsolved convex model. Append to `constraints`, or replace `objective`, before solving.

    Expressions are in the instance's units, over variables that are scaled to be near 1.

    Attributes
    ----------
    flow : (links,)
        Link flows, in input order; ``instance.network.index`` finds a link's position.
    commodity_flow : (arcs,)
        Flows by class, destination and link.
    class_flow : (classes, links)
        Each class's link flows.
    demand : (pairs,)
        Trips made, in the order of ``instance.pairs``.
    toll : (links,) or (classes, links)
        A parameter, so that a re-solve under other tolls is not compiled again.
    total_travel_time, beckmann, benefit, net_benefit, revenue
        Scalar expressions. Under logit routing, so is `entropy`, that of the route flows.
    flow_conservation, link_flows, capacity_limit
        The constraints, which are also in `constraints`. The last is None without capacities.
    objective
        The convex expression that is minimised.
    """

    flow_conservation: cp.Constraint | None
    link_flows: cp.Constraint

    def __init__(
        self, problem: Assignment, layout: Layout, overflow_cost: float | None = None
    ) -> None:
        self._problem, self._layout = problem, layout
        self._unit = layout.units[0]
        self._size = layout.units[0] * layout.units[1]
        self._built: tuple[list[object], cp.Problem] | None = None
        self._plain: tuple[cp.Problem, cp.Problem] | None = None
        self._rebuild: Callable[[Layout], ConvexModel] | None = None
        self._flow_variables()
        self.constraints = self._lower_level(None)
        self._totals()
        self.objective = (
            -self.net_benefit if problem.system_optimum else self.beckmann - self.benefit
        )
        if problem._logit:
            self._route_entropy(problem._logit.theta)
        self.capacity_limit: cp.Constraint | None = None
        self._limited = np.zeros(0, dtype=np.int64)
        if problem.capacities is not None:
            self._capacity_limits(problem.capacities, overflow_cost)

        self._given = {name: part for name, part in self.__dict__.items() if name[0] != "_"}

    def _changes(self) -> list[str]:
        """The model's own constraints that are gone. A change that would do nothing is refused."""
        if not isinstance(self.objective, cp.Expression) or not self.constraints:
            raise InputError(
                "the model's objective must be the expression to minimise, without cp.Minimize, "
                "and its constraints a list that is not empty"
            )
        present = {id(constraint) for constraint in self.constraints}
        for name, part in self._given.items():
            now = self.__dict__.get(name)
            if name in ("objective", "constraints") or now is part or id(now) in present:
                continue
            if name in ("flow", "class_flow", "commodity_flow", "demand", "toll") or (
                isinstance(part, cp.Constraint) or self.objective is self._given["objective"]
            ):
                raise InputError(
                    f"replacing the model's {name} changes nothing; change objective or "
                    "constraints, or set toll.value"
                )
        own = {name: self._given[name] for name in ("flow_conservation", "link_flows")}
        return [name for name, row in own.items() if row is not None and id(row) not in present]

    def to_problem(self) -> cp.Problem:
        """The CVXPY problem. Its value, and the duals of your rows, are in the instance's units."""
        if self._plain is None or self._plain[0] is not self._scaled():
            self._plain = self._scaled(), cp.Problem(cp.Minimize(self.objective), self.constraints)
        return self._plain[1]

    def _scaled(self) -> cp.Problem:
        """The problem with its objective over `_size`; reused until the model changes."""
        parts = [self.objective, *self.constraints]
        if self._built is None or [*map(id, parts)] != [*map(id, self._built[0])]:
            problem = cp.Problem(cp.Minimize(self.objective / self._size), self.constraints)
            self._built = (parts, problem)
        return self._built[1]

    def _flow_variables(self) -> None:
        layout, pairs = self._layout, self._layout.instance.pairs
        links, elastic = layout.instance.network.n_links, np.flatnonzero(pairs.elastic)
        self.commodity_flow: cp.Expression = self._variable(layout.n_arcs)
        self.flow: cp.Expression = self._variable(links)
        self.demand: cp.Expression = cp.Constant(pairs.trips * ~pairs.elastic)
        if len(elastic):
            self.demand += member(elastic, len(pairs)) @ self._variable(len(elastic))
        tolls, count = self._problem.tolls, len(layout.instance.classes)
        self.toll = cp.Parameter(tolls.shape, value=np.array(tolls))
        #: Whether the classes' flows are variables, through which the objective sees the arcs'.
        self._by_class = count > 1 and (layout.spare or tolls.ndim == 2)
        self.class_flow: cp.Expression = cp.vstack([self._weighed_flow(w) for w in np.eye(count)])
        if self._by_class:
            self.class_flow = self._unit * cp.Variable((count, links))
        elif count == 1:
            self.class_flow = cp.vstack([self.flow])

    def _lower_level(self, slack: Slack | None) -> list[cp.Constraint]:
        """The constraints that depend on the columns."""
        classes = np.eye(len(self._problem.instance.classes))
        totals = [
            self.flow - self._weighed_flow(classes.sum(axis=0)) - (slack.trace if slack else 0)
        ]
        if self._by_class:
            totals += [
                self.class_flow[k] - self._weighed_flow(own) for k, own in enumerate(classes)
            ]
        if slack:
            self._stray = self._unit * cp.Variable((len(totals), self.flow.size))
            totals = [total - self._stray[k] for k, total in enumerate(totals)]
            self.objective = self.objective + slack.cost * cp.sum(cp.abs(self._stray))
        self.flow_conservation = self._conservation()
        self.link_flows, *self._class_flows = (total / self._unit == 0 for total in totals)
        rows = (self.flow_conservation, self.link_flows, *self._class_flows)
        return [row for row in rows if row is not None]

    def _own_constraints(self) -> list[cp.Constraint]:
        lower = set(map(id, (self.flow_conservation, self.link_flows, *self._class_flows)))
        return [row for row in self.constraints if id(row) not in lower]

    def _reads_arcs(self) -> bool:
        """Whether the objective or a user's constraint has a flow of one commodity in it."""
        arcs = {v.id for v in getattr(self.commodity_flow, "variables", list)()}
        parts = (self.objective, *self._own_constraints())
        return any(v.id in arcs for part in parts for v in part.variables())

    @contextmanager
    def _on(self, layout: Layout, slack: Slack | None = None) -> Iterator[ConvexModel]:
        """The model, with a lower level on `layout`. With `slack`, link flows may stray from it."""
        before, own = dict(self.__dict__), self._own_constraints()
        try:
            self._layout, self.commodity_flow = layout, self._variable(layout.n_arcs)
            self.constraints = self._lower_level(slack) + own
            yield self
        finally:
            self.__dict__.update(before)

    def _variable(self, size: int) -> Any:
        """An expression; or an empty array, as CVXPY has no variable of no size."""
        return self._unit * cp.Variable(size, nonneg=True) if size else np.zeros(0)

    def _conservation(self) -> cp.Constraint | None:
        """At each junction, flow out less flow in equals the trips that enter there."""
        layout = self._layout
        if not layout.n_arcs:
            return None
        net = layout.incidence @ self.commodity_flow - layout.supply @ self.demand
        return net / self._unit == 0

    def _weighed_flow(self, weight: Floats) -> cp.Expression:
        """Link flows in which each class counts with its `weight`."""
        layout = self._layout
        on_arcs = layout.arc_links.T.multiply(weight[layout.arc_class]).tocsr()
        on_access = layout.access.T.multiply(weight[layout.instance.pairs.user_class]).tocsr()
        return on_access @ self.demand + on_arcs @ self.commodity_flow

    def _totals(self) -> None:
        instance = self._problem.instance
        weight = 1 / instance.values_of_time
        if self.toll.ndim == 2:
            by_class = cp.sum(cp.multiply(self.toll, self.class_flow), axis=1)
            self.revenue, paid = cp.sum(by_class), weight @ by_class
        else:
            as_variables = self._by_class or len(weight) == 1
            felt = weight @ self.class_flow if as_variables else self._weighed_flow(weight)
            self.revenue, paid = self.toll @ self.flow, self.toll @ felt
        self.total_travel_time = self.total(TRAVEL_TIME)
        self.benefit = self._benefit()
        self.net_benefit = self.benefit - self.total_travel_time - instance.fixed_cost @ self.flow
        self.beckmann = self.total(OBJECTIVES["beckmann"]) + paid

    def total(self, objective: Objective) -> cp.Expression:
        """An objective's definition, which must be a sum of powers of flow, in CVXPY."""
        instance, flow = self._problem.instance, Powers.flow(self._problem.instance.network.n_links)
        objective.require_smooth("a declarative model")
        try:
            # An objective's arithmetic serves powers of flow as it does arrays.
            symbols = cast("tuple[Floats, Floats]", (flow, Powers.time(instance.network)))
            # Tolls by class have no one value on a link, so arithmetic on them is refused.
            tolls = cast("Floats", self._problem.tolls if self.toll.ndim == 1 else None)
            terms = objective.per_link(LinkState(*symbols, tolls, instance))
            total = self._sum(0 * flow + cast("Powers", terms))
        except (TypeError, AttributeError):
            raise InputError(
                f"objective {objective.name!r} is not a sum of powers of flow, so CVXPY "
                "cannot take it; use ipopt"
            ) from None
        return total + self.benefit if objective.adds_benefit else total

    def _sum(self, terms: Powers) -> cp.Expression:
        """The sum over links. Flows are scaled so that each power's term is of typical size.

        Capacity would not do as the scale: some public networks have capacities of 1 and
        coefficients of 1e-70.
        """
        total, reachable = cp.Constant(0.0), self._layout.reachable
        by_power = terms.by_power()
        linear = np.abs(by_power.get(1.0, np.zeros(1))).mean() or self._layout.units[1]
        for power, coefficient in by_power.items():
            links = np.flatnonzero((coefficient != 0) & reachable)
            if not power:
                total += coefficient.sum()
            elif power <= 1:
                total += coefficient @ (self.flow if power == 1 else self.flow**power)
            elif len(links):
                if power >= 2:
                    scale = (linear / np.abs(coefficient[links])) ** (1 / (power - 1))
                else:
                    scale = np.full(len(links), self._unit)
                if power == 2:
                    # A square far above 1 stalls the solver once it stands in a constraint.
                    scale = np.maximum(scale, self._unit)
                total += self._raised(coefficient[links] * scale**power, scale, links, power)
        return total

    def _raised(self, weight: Floats, scale: Floats, links: Ints, power: float) -> cp.Expression:
        """The weighted sum of some links' flows, each over its `scale`, to a `power`."""
        ratio = cp.multiply(1 / scale, self.flow[links])
        return weight @ (cp.square(ratio) if power == 2 else cp.power(ratio, power, approx=False))

    def _benefit(self) -> cp.Expression:
        """The integral of inverse demand, up to the trips made."""
        pairs, total = self._problem.instance.pairs, cp.Constant(0.0)
        for kind in (LINEAR, EXPONENTIAL):
            own = np.flatnonzero(pairs.kind == kind)
            if len(own):
                trips, slope = pairs.trips[own], pairs.sensitivity[own]
                share = cp.multiply(1 / trips, self.demand[own])
                if kind == LINEAR:
                    total += (trips**2 / slope) @ (share - cp.square(share) / 2)
                else:
                    total += (trips / slope) @ (share + cp.entr(share))
        return total

    def _route_entropy(self, theta: float) -> None:
        layout, flow = self._layout, self.commodity_flow / self._unit
        passing = member(layout.arc_tail, layout.n_junctions) @ flow
        chosen = np.flatnonzero(np.bincount(layout.arc_tail)[layout.arc_tail] > 1)
        self.entropy: cp.Expression = cp.Constant(0.0)
        if len(chosen):
            terms = cp.rel_entr(flow[chosen], passing[layout.arc_tail[chosen]])
            self.entropy = -self._unit * cp.sum(terms)
        extra = np.broadcast_to(layout.arc_extra, layout.n_arcs) @ self.commodity_flow
        self.objective = self.objective + extra - self.entropy / theta

    def _capacity_limits(self, capacities: Floats, overflow_cost: float | None) -> None:
        self._limited = np.flatnonzero(np.isfinite(capacities) & self._layout.reachable)
        if not len(self._limited):
            return
        excess = self.flow[self._limited] - capacities[self._limited]
        if overflow_cost is not None:
            overflow = self._variable(len(self._limited))
            excess = excess - overflow
            self.objective = self.objective + overflow_cost * cp.sum(overflow)
        self.capacity_limit = excess / self._unit <= 0
        self.constraints.append(self.capacity_limit)

    def _flows(self) -> Flows:
        arcs = self.commodity_flow.value if self._layout.n_arcs else self.commodity_flow
        return self._layout.flows(np.asarray(arcs), np.asarray(self.demand.value))

    def _link_prices(self) -> Floats:
        """What one more unit of flow on each link would add to the objective."""
        return np.asarray(-self.link_flows.dual_value / self._unit)

    def _class_prices(self) -> Floats:
        """What one more unit of each class's flow would add besides."""
        duals = [row.dual_value for row in self._class_flows] or np.zeros(1)
        return np.asarray(-np.array(duals) / self._unit)

    def _queueing_tolls(self) -> Floats:
        tolls = np.zeros(self.flow.size)
        if self.capacity_limit is not None and self.capacity_limit.dual_value is not None:
            tolls[self._limited] = self.capacity_limit.dual_value / self._unit
        return tolls
