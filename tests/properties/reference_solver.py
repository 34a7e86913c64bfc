"""A slow, plain equilibrium solver that lists every route. It shares no code with the package.

Flows are in passenger-car equivalents, and costs in time units. Convergence is judged pair by
pair, so that a tiny pair is solved as accurately as a huge one beside it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq

#: No used route costs more than its pair's best choice by this share of the pair's cost.
RESIDUAL = 1e-12
# Route flows are not unique, so Newton's matrix is singular. This damping is far above rounding,
# and small enough that a cost difference of RESIDUAL still moves a whole pair.
_DAMPING = 1e-13
_JOINT_STEPS, _MOST_STEPS = 25, 600


class NotConvergedError(Exception):
    """The reference solver could not reach `RESIDUAL`, so it has no answer to give."""


class Link(NamedTuple):
    """`shape` is (b, power) for ``bpr``, (c1, c2, ...) for ``polynomial``, (alpha,) for
    ``conical``.
    """

    tail: int
    head: int
    free_flow_time: float
    capacity: float = 1.0
    delay: str = "bpr"
    shape: tuple = (0.15, 4)
    length: float = 1.0


class Users(NamedTuple):
    value_of_time: float = 1.0
    pce: float = 1.0
    function: str = "fixed"
    barred: tuple = ()


class Pair(NamedTuple):
    """Trips are in vehicles. With no sensitivity they are fixed, whatever the class's function."""

    origin: int
    destination: int
    trips: float
    sensitivity: float = 0.0
    users: int = 0


class Town(NamedTuple):
    links: tuple
    pairs: tuple
    classes: tuple = (Users(),)
    no_through: tuple = ()
    distance_weight: float = 0.0


def list_routes(links, origin, destination, no_through=()):
    """Every route that visits no node twice, as a tuple of link positions."""

    def onward(node, seen):
        if node == destination:
            yield ()
        elif node == origin or node not in no_through:
            for a, link in enumerate(links):
                if link.tail == node and link.head not in seen:
                    yield from ((a, *rest) for rest in onward(link.head, seen | {link.head}))

    return list(onward(origin, {origin}))


def delay(link, flow):
    """A link's time, its slope, and the flow times its second derivative."""
    ratio, free = flow / link.capacity, link.free_flow_time
    if link.delay == "conical":
        (alpha,) = link.shape
        beta, spare = (2 * alpha - 1) / (2 * alpha - 2), alpha * (1 - ratio)
        root, rate = (spare**2 + beta**2) ** 0.5, alpha / link.capacity
        bend = free * rate**2 * beta**2 / root**3
        return free * (2 + root - spare - beta), free * rate * (1 - spare / root), flow * bend
    if link.delay == "bpr":
        terms = [(link.shape[1], free * link.shape[0])]
    else:
        terms = enumerate(link.shape, 1)
    time, slope, bend = free, 0.0, 0.0
    for power, factor in terms:
        rise = factor * power * ratio ** (power - 1) / link.capacity
        time, slope, bend = time + factor * ratio**power, slope + rise, bend + rise * (power - 1)
    return time, slope, bend


@dataclass(frozen=True)
class State:
    """An equilibrium. `cost`, `scale` and `demand` have one entry for each pair."""

    tolls: np.ndarray
    route_flow: np.ndarray
    flow: np.ndarray
    time: np.ndarray
    slope: np.ndarray
    demand: np.ndarray
    route_cost: np.ndarray
    cost: np.ndarray  #: of the cheapest route
    scale: np.ndarray  #: the size of that cost before subsidies cancel any of it
    residual: np.ndarray


class Reference:
    """The routes of a town, and the equilibria on them."""

    def __init__(self, town):
        self.town = town
        found = [list_routes(town.links, *pair[:2], town.no_through) for pair in town.pairs]
        bars = [set(town.classes[pair.users].barred) for pair in town.pairs]
        found = [[r for r in own if not bar & set(r)] for own, bar in zip(found, bars, strict=True)]
        self.owner = np.repeat(np.arange(len(found)), [len(routes) for routes in found])
        self.routes_of = [np.flatnonzero(self.owner == p) for p in range(len(found))]
        routes = [route for own in found for route in own]
        #: (routes, links)
        self.uses = np.array([[a in r for a in range(len(town.links))] for r in routes], float)
        users = [town.classes[pair.users] for pair in town.pairs]
        self.pce = np.array([u.pce for u in users])
        self.value_of_time = np.array([u.value_of_time for u in users])
        self.trips = np.array([pair.trips for pair in town.pairs]) * self.pce
        self.exponential = np.array([u.function == "exponential" for u in users])
        sensitivity = np.array([pair.sensitivity for pair in town.pairs], float)
        self.sensitivity = np.where(self.exponential, sensitivity, sensitivity * self.pce)
        self.elastic = self.sensitivity > 0
        self._per_sensitivity = self.elastic / np.where(self.elastic, self.sensitivity, 1.0)
        self.fixed_cost = town.distance_weight * np.array([link.length for link in town.links])
        self.varies = np.array([delay(link, link.capacity)[1] > 0 for link in town.links])
        self.typical_time = np.mean([delay(link, link.capacity)[0] for link in town.links]) or 1.0
        #: The trips that could use each link.
        self.reach = self.trips @ np.array([self.uses[r].any(axis=0) for r in self.routes_of])

    def delays(self, flow):
        return np.array(list(map(delay, self.town.links, flow.tolist()))).T

    def willingness(self, demand):
        """What each pair's last trip is worth, and how fast that falls. Both are 0 if fixed."""
        some = np.maximum(demand, 1e-200 * self.trips)
        worth = np.where(self.exponential, np.log(self.trips / some), self.trips - demand)
        fall = np.where(self.exponential, 1 / some, 1.0)
        return worth * self._per_sensitivity, fall * self._per_sensitivity

    def benefit(self, demand):
        """What all the trips made are worth."""
        last = self.willingness(demand)[0]
        surplus = np.where(self.exponential, demand, demand**2 / 2) * self._per_sensitivity
        return float(demand @ last + surplus.sum())

    def demanded(self, cost):
        fall = self.sensitivity * cost
        decayed = self.trips * np.exp(-fall * self.exponential)
        return np.where(self.exponential, decayed, np.maximum(self.trips - fall, 0.0))

    def charges(self, tolls):
        """The part of each route's cost that does not depend on flow."""
        return self.uses @ self.fixed_cost + self.paid(tolls) / self.value_of_time[self.owner]

    def paid(self, tolls):
        """The toll on each route. `tolls` may have a row for each class."""
        if np.ndim(tolls) == 1:
            return self.uses @ tolls
        return (self.uses * tolls[[self.town.pairs[p].users for p in self.owner]]).sum(axis=1)

    def potential(self, state, system_optimum=False):
        """The convex function that `state` minimises."""
        area = state.flow @ state.time
        if not system_optimum:
            area = sum(
                x * quad(lambda s, a=link, x=x: delay(a, s * x)[0], 0, 1, epsabs=0)[0]
                for link, x in zip(self.town.links, state.flow, strict=True)
            )
        return area + state.route_flow @ self.charges(state.tolls) - self.benefit(state.demand)

    def solve(self, tolls=None, *, system_optimum=False, start=None, nudge=0.0):
        """The equilibrium, from the route flows `start`. `nudge` is added to the routes' costs."""
        tolls = np.zeros(len(self.town.links)) if tolls is None else np.asarray(tolls, float)
        search = _Search(self, tolls, system_optimum, nudge)
        flows = search.all_or_nothing() if start is None else start
        for step in range(_MOST_STEPS):
            state = search.state(flows)
            if state.residual.max() <= RESIDUAL:
                return state
            # A huge pair's rounding can hide a tiny pair's gain from a joint line search.
            alone = step >= _JOINT_STEPS and step % 2
            flows = search.step(state, [state.residual.argmax()] if alone else range(len(self.pce)))
        raise NotConvergedError(f"the pairs' residuals are still {state.residual.tolist()}")


class _Search:
    """Newton's method on the routes in use, with a line search that stops where one empties."""

    def __init__(self, model, tolls, system_optimum, nudge):
        self.model, self.tolls, self.marginal = model, tolls, float(system_optimum)
        self.charges = model.charges(tolls) + nudge
        self.charge_size = model.charges(np.abs(tolls))

    def all_or_nothing(self):
        model, flows = self.model, np.zeros(len(self.charges))
        cost = self._costs(flows)[0]
        cheapest = [routes[cost[routes].argmin()] for routes in model.routes_of]
        flows[cheapest] = model.demanded(cost[cheapest])
        return flows

    def state(self, flows):
        model = self.model
        cost, worth, (flow, time, slope, demand) = self._costs(flows)
        cheapest = [routes[cost[routes].argmin()] for routes in model.routes_of]
        size = (cost - self.charges + self.charge_size)[cheapest]
        scale, least = np.maximum(size, model.typical_time), cost[cheapest]
        dearest = np.array(
            [cost[r].max(where=flows[r] > 0, initial=-np.inf) for r in model.routes_of]
        )
        # Not travelling is one more choice of an elastic pair, and costs the trip's worth.
        unmet = np.where(demand > 0, np.abs(worth - least), worth - least) * model.elastic
        residual = np.maximum(np.maximum(dearest - least, unmet), 0.0) / scale
        # Exponential demand never reaches 0, but it can fall below any rounding of the flows.
        residual *= ~model.exponential | (
            np.maximum(demand, model.demanded(least)) > 1e-30 * model.trips
        )
        return State(self.tolls, flows, flow, time, slope, demand, cost, least, scale, residual)

    def step(self, state, pairs):
        flows, moves = state.route_flow, self._moves(state, pairs)
        while True:
            amounts = self._newton(state, moves)
            change = amounts @ moves
            stuck = (flows == 0) & (change < 0)
            if not stuck.any():
                break
            moves = moves[~(moves[:, stuck] != 0).any(axis=1)]
        room = np.divide(flows, -change, out=np.full(len(flows), np.inf), where=change < 0)

        def moved(length):
            return np.where(room <= length, 0.0, np.maximum(flows + length * change, 0.0))

        def slope(length):
            cost, worth, _ = self._costs(moved(length))
            return amounts @ (moves @ (cost - worth[self.model.owner]))

        length, first = min(room.min(), 1.0), slope(0.0)
        if first < 0 and slope(length) > -0.01 * first:
            length = brentq(slope, 0.0, length, xtol=1e-300, rtol=1e-3, maxiter=500, disp=False)
        return moved(length)

    def _costs(self, flows):
        model = self.model
        flow, demand = flows @ model.uses, np.bincount(model.owner, flows)
        time, slope, _ = model.delays(flow)
        cost = model.uses @ (time + self.marginal * flow * slope) + self.charges
        return cost, model.willingness(demand)[0], (flow, time, slope, demand)

    def _moves(self, state, pairs):
        """(moves, routes): shifts from each pair's main route, and changes of its demand."""
        model, flows, unit = self.model, state.route_flow, np.eye(len(state.route_flow))
        moves = []
        for p in pairs:
            routes = model.routes_of[p]
            cheapest = routes[state.route_cost[routes].argmin()]
            main = routes[flows[routes].argmax()] if state.demand[p] > 0 else cheapest
            # An unused route waits until it is clearly better, or rounding would bring it in.
            enters = state.residual[p] > RESIDUAL / 2
            others = [r for r in routes if flows[r] > 0 or (r == cheapest and enters)]
            moves += [unit[r] - unit[main] for r in others if r != main]
            if model.elastic[p] and others:
                moves.append(unit[main])
        return np.array(moves).reshape(-1, len(flows))

    def _newton(self, state, moves):
        model = self.model
        _, slope, bend = model.delays(state.flow)
        worth, fall = model.willingness(state.demand)
        on_links, on_pairs = moves @ model.uses, moves @ np.eye(len(fall))[model.owner]
        matrix = (on_links * (slope + self.marginal * (slope + bend))) @ on_links.T
        matrix += (on_pairs * fall) @ on_pairs.T
        typical = (state.scale / model.trips)[model.owner[moves.argmax(axis=1)]]
        matrix += np.diag(_DAMPING * (matrix.diagonal() + typical))
        size = np.sqrt(matrix.diagonal())
        gradient = moves @ (state.route_cost - worth[model.owner])
        return -np.linalg.solve(matrix / size / size[:, None], gradient / size) / size
