"""Objectives, limits and brute force over designs, on the reference solver alone."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from reference_solver import Reference

# Ties are found by nudging route costs by this share, for and against a quantity. That is about
# what the package's gap of 1e-10 leaves open on a link whose time is flat at no flow.
_NUDGE = 1e-8
# A quantity that the nudges move by less than this share of its size has one true value.
_UNIQUE = 3e-7
# A quantity that is 0 is measured against this share of what it could be, if all trips counted.
_FLOOR = 1e-3


class Limit(NamedTuple):
    quantity: str
    sense: str  #: ``<=`` or ``>=``
    bound: float

    @property
    def sign(self):
        return 1.0 if self.sense == "<=" else -1.0


class Pricing(NamedTuple):
    """A toll problem. Links are named by position, also in the quantity ``flow:POSITION``.

    Each variable tolls one tuple of `members`. Brute force tries `levels` values of each, from
    `lower` in steps of `spacing`, which are the only ones allowed if the problem is `stepped`.
    """

    members: tuple
    lower: float
    spacing: float
    levels: int
    objective: str = "travel_time"
    stepped: bool = False
    unbounded: bool = False
    per_length: bool = False
    booths: int | None = None
    limits: tuple = ()

    @property
    def top(self):
        return self.lower + self.spacing * (self.levels - 1)

    @property
    def upper(self):
        return math.inf if self.unbounded and not self.stepped else self.top

    def allows(self, design):
        design = np.asarray(design)
        if self.booths is not None:
            design = design[design != 0]
            if len(design) > self.booths:
                return False
        steps = (design - self.lower) / self.spacing
        inside = (steps >= -1e-9) & (design <= self.upper + 1e-9 * self.spacing)
        on_step = np.abs(steps - np.rint(steps)) <= 1e-6
        return bool(inside.all() and (on_step.all() or not self.stepped))

    def grid(self):
        """Every allowed design whose values are levels or 0."""
        levels = [self.lower + k * self.spacing for k in range(self.levels)]
        levels = sorted({0.0, *(v for v in levels if abs(v) > 1e-9 * self.spacing)})
        return list(filter(self.allows, itertools.product(levels, repeat=len(self.members))))


def sign_of(quantity):
    """The factor that makes less better."""
    return -1.0 if quantity in ("revenue", "net_benefit") else 1.0


class Outcome:
    """The equilibrium under some tolls, and all that is true of any quantity there."""

    def __init__(self, model, tolls, start=None, system_optimum=False):
        self.model, self._optimum, self._spans = model, system_optimum, {}
        self.state = model.solve(tolls, start=start, system_optimum=system_optimum)

    def value(self, quantity, state=None):
        state = state or self.state
        total = float(self._prices(quantity, state) @ state.flow)
        return total + self.model.benefit(state.demand) * (quantity == "net_benefit")

    def size(self, quantity, floor=_FLOOR):
        """What an error in `quantity` is measured against: its terms, before any cancel."""
        model, state = self.model, self.state
        total = np.abs(self._prices(quantity, state)) @ (state.flow + floor * model.reach)
        return float(total + abs(model.benefit(state.demand)) * (quantity == "net_benefit"))

    def span(self, quantity):
        """The least and the greatest value over all equilibria, which differ only at a tie."""
        if quantity not in self._spans:
            model, state, value = self.model, self.state, self.value(quantity)
            rate = self._prices(quantity, state)
            if quantity in ("travel_time", "net_benefit"):
                rate = rate + sign_of(quantity) * state.flow * state.slope
            nudge = _NUDGE * state.scale.max() * model.uses @ rate / (np.abs(rate).max() or 1.0)
            settings = {"start": state.route_flow, "system_optimum": self._optimum}
            ends = [model.solve(state.tolls, nudge=n, **settings) for n in (nudge, -nudge)]
            values = [value, *(self.value(quantity, end) for end in ends)]
            unique = np.ptp(values) <= _UNIQUE * self.size(quantity)
            self._spans[quantity] = (value, value) if unique else (min(values), max(values))
        return self._spans[quantity]

    def unique(self, quantity):
        low, high = self.span(quantity)
        return low == high

    def best(self, quantity, sign=None):
        """The least of `sign` times the quantity, over all equilibria."""
        return min((sign or sign_of(quantity)) * end for end in self.span(quantity))

    def worst(self, quantity, sign=None):
        return max((sign or sign_of(quantity)) * end for end in self.span(quantity))

    def keeps(self, limits):
        """Whether the equilibrium that was found keeps the limits."""
        return all(k.sign * (self.value(k.quantity) - k.bound) <= 0 for k in limits)

    def surely_keeps(self, limits):
        """Whether every equilibrium does."""
        return self.keeps(limits) and all(
            self.worst(k.quantity, k.sign) <= k.sign * k.bound for k in limits
        )

    def _prices(self, quantity, state):
        """What one unit of flow on each link adds to the quantity."""
        if quantity.startswith("flow:"):
            return np.eye(len(state.flow))[int(quantity.removeprefix("flow:"))]
        if quantity == "net_benefit":
            return -state.time - self.model.fixed_cost
        return {"travel_time": state.time, "revenue": state.tolls}[quantity]


class BruteForce:
    """The outcomes of designs. Problems that differ only in their rules can share one."""

    def __init__(self, town, pricing):
        self.model, self._known = Reference(town), {}
        self.matrix = np.zeros((len(town.links), len(pricing.members)))
        for variable, members in enumerate(pricing.members):
            for a in members:
                self.matrix[a, variable] = town.links[a].length if pricing.per_length else 1.0

    def at(self, design):
        key = tuple(map(float, design))
        if key not in self._known:
            nearest = min(self._known, key=lambda other: math.dist(other, key), default=None)
            start = nearest and self._known[nearest].state.route_flow
            self._known[key] = Outcome(self.model, self.matrix @ key, start)
        return self._known[key]

    def usual_size(self, pricing, quantity):
        """A size for a quantity that is 0 at some design: all that it could be at the others."""
        corners = itertools.product((pricing.lower, pricing.top), repeat=len(pricing.members))
        return max(self.at(design).size(quantity, floor=1.0) for design in corners)

    def ranked(self, pricing, others=()):
        """The designs of the grid, and of `others`, that keep all the rules, the best first."""
        designs = dict.fromkeys([*pricing.grid(), *filter(pricing.allows, others)])
        feasible = [design for design in designs if self.at(design).keeps(pricing.limits)]
        sign = sign_of(pricing.objective)
        return sorted(feasible, key=lambda design: sign * self.at(design).value(pricing.objective))
