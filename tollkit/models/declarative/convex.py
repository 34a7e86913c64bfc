"""The user equilibrium and the system optimum in CVXPY, from the same blocks as in Pyomo."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, cast

import cvxpy as cp
import numpy as np

from tollkit.core.arrays import Floats
from tollkit.core.errors import InputError
from tollkit.instances.network import Network
from tollkit.instances.pairs import EXPONENTIAL, LINEAR
from tollkit.models.assignment import Assignment
from tollkit.models.declarative.layout import Layout, member
from tollkit.models.flows import Flows
from tollkit.models.objectives.measures import OBJECTIVES, TRAVEL_TIME
from tollkit.models.objectives.objective import LinkState, Objective


class ConvexModel:
    """An unsolved convex model. Append to `constraints`, or replace `objective`, before solving.

    Expressions are in the instance's units, over variables that are scaled to be near 1.

    Attributes
    ----------
    flow : (links,)
        Link flows, in input order; ``instance.network.index`` finds a link's position.
    commodity_flow : (arcs,)
        Flows by class, destination and link.
    demand : (pairs,)
        Trips made, in the order of ``instance.pairs``.
    toll : (links,)
        A parameter, so that a re-solve under other tolls is not compiled again.
    total_travel_time, beckmann, benefit, net_benefit, revenue
        Scalar expressions.
    flow_conservation, link_flows, capacity_limit
        The constraints, which are also in `constraints`. The last is None without capacities.
    objective
        The convex expression that is minimised.
    """

    def __init__(
        self, problem: Assignment, layout: Layout, overflow_cost: float | None = None
    ) -> None:
        self._problem, self._layout = problem, layout
        self._unit = layout.units[0]
        self._size = layout.units[0] * layout.units[1]
        self._built: tuple[list[object], cp.Problem] | None = None
        self._flow_variables()
        self.flow_conservation, self.link_flows = self._conservation(), self._link_flows()
        self.constraints = [c for c in (self.flow_conservation, self.link_flows) if c is not None]
        self._totals()
        self.objective = (
            -self.net_benefit if problem.system_optimum else self.beckmann - self.benefit
        )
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
            if name in ("flow", "commodity_flow", "demand", "toll") or (
                isinstance(part, cp.Constraint) or self.objective is self._given["objective"]
            ):
                raise InputError(
                    f"replacing the model's {name} changes nothing; change objective or "
                    "constraints, or set toll.value"
                )
        own = {name: self._given[name] for name in ("flow_conservation", "link_flows")}
        return [name for name, row in own.items() if row is not None and id(row) not in present]

    def to_problem(self) -> cp.Problem:
        """The CVXPY problem, with its objective scaled; reused until the model changes."""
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
        self.toll = cp.Parameter(links, value=np.array(self._problem.tolls))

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

    def _link_flows(self) -> cp.Constraint:
        """A link's flow is the sum of the commodities' flows on it."""
        ones = np.ones(len(self._problem.instance.classes))
        return (self.flow - self._weighed_flow(ones)) / self._unit == 0

    def _weighed_flow(self, weight: Floats) -> cp.Expression:
        """Link flows in which each class counts with its `weight`."""
        layout = self._layout
        on_arcs = layout.arc_links.T.multiply(weight[layout.arc_class]).tocsr()
        on_access = layout.access.T.multiply(weight[layout.instance.pairs.user_class]).tocsr()
        return on_access @ self.demand + on_arcs @ self.commodity_flow

    def _totals(self) -> None:
        instance = self._problem.instance
        self.revenue = self.toll @ self.flow
        self.total_travel_time = self.total(TRAVEL_TIME)
        self.benefit = self._benefit()
        self.net_benefit = self.benefit - self.total_travel_time - instance.fixed_cost @ self.flow
        weight = 1 / instance.values_of_time
        paid = (
            self.revenue * weight[0] if len(weight) == 1 else self.toll @ self._weighed_flow(weight)
        )
        self.beckmann = self.total(OBJECTIVES["beckmann"]) + paid

    def total(self, objective: Objective) -> cp.Expression:
        """An objective's definition, which must be a sum of powers of flow, in CVXPY."""
        instance, flow = self._problem.instance, Powers.flow(self._problem.instance.network.n_links)
        objective.require_smooth("a declarative model")
        try:
            # An objective's arithmetic serves powers of flow as it does arrays.
            symbols = cast("tuple[Floats, Floats]", (flow, Powers.time(instance.network)))
            terms = objective.per_link(LinkState(*symbols, self._problem.tolls, instance))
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
                ratio = cp.multiply(1 / scale, self.flow[links])
                raised = cp.square(ratio) if power == 2 else cp.power(ratio, power, approx=False)
                total += (coefficient[links] * scale**power) @ raised
        return total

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
        return np.asarray(-self.link_flows.dual_value * self._size / self._unit)

    def _queueing_tolls(self) -> Floats:
        tolls = np.zeros(self.flow.size)
        if self.capacity_limit is not None and self.capacity_limit.dual_value is not None:
            tolls[self._limited] = self.capacity_limit.dual_value * self._size / self._unit
        return tolls


class Powers:
    """For each link, a sum of terms ``coefficient * flow ** power``."""

    # NumPy then leaves arithmetic with its arrays to this class.
    __array_ufunc__ = None

    def __init__(self, terms: list[tuple[Floats, Floats]]) -> None:
        self.terms = terms

    @classmethod
    def flow(cls, links: int) -> Powers:
        return cls([(np.ones(links), np.ones(links))])

    @classmethod
    def time(cls, network: Network) -> Powers:
        terms = [(network.time(np.zeros(network.n_links)), np.zeros(network.n_links))]
        for function, links, (time, capacity, *rest) in network.delay_groups:
            if function.name not in ("bpr", "polynomial"):
                raise InputError(
                    f"delay function {function.name!r} has no conic form, so CVXPY and Clarabel "
                    "cannot take it; use Pyomo, with solver ipopt or highs"
                )
            rises: Iterable[tuple[Floats | int, Floats]] = (
                [(rest[1], time * rest[0] * (rest[1] > 0))]
                if function.name == "bpr"
                else enumerate(rest, 1)
            )
            for power, rise in rises:
                term = np.zeros((2, network.n_links))
                term[0, links], term[1, links] = rise / capacity**power, power
                terms.append((term[0], term[1]))
        return cls(terms)

    def __len__(self) -> int:
        return len(self.terms[0][0])

    def __add__(self, other: Powers | Floats | float) -> Powers:
        return Powers(self.terms + self._terms_of(other))

    def __mul__(self, other: Powers | Floats | float) -> Powers:
        return Powers([(c * d, p + q) for c, p in self.terms for d, q in self._terms_of(other)])

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Powers:
        return self * -1.0

    def __sub__(self, other: Powers | Floats | float) -> Powers:
        return self + other * -1.0

    def __rsub__(self, other: Powers | Floats | float) -> Powers:
        return -self + other

    def __truediv__(self, other: Floats | float) -> Powers:
        return self * (1 / other)

    def __pow__(self, exponent: Floats | float) -> Powers:
        if len(self.terms) == 1:
            return Powers([(self.terms[0][0] ** exponent, self.terms[0][1] * exponent)])
        if not isinstance(exponent, int) or exponent < 1:
            return NotImplemented
        return self if exponent == 1 else self * self ** (exponent - 1)

    def integrated(self) -> Powers:
        return Powers([(coefficient / (power + 1), power + 1) for coefficient, power in self.terms])

    def by_power(self) -> dict[float, Floats]:
        """Each link's coefficient, for every power that some link has."""
        found: dict[float, Floats] = {}
        for coefficient, powers in self.terms:
            for power in np.unique(powers[coefficient != 0]).tolist():
                found[power] = found.get(power, 0.0) + coefficient * (powers == power)
        return found

    def _terms_of(self, other: Powers | Floats | float) -> list[tuple[Floats, Floats]]:
        zeros = np.zeros(len(self))
        return other.terms if isinstance(other, Powers) else [(zeros + other, zeros)]
