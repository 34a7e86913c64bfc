"""First-best tolls from a linear program over all routes, on the reference solver alone."""

import itertools

import numpy as np
from scipy.optimize import linprog

# Routes whose costs differ by less than this share of the pair's are tied.
_TIED = 1e-9
# Flow under this share of its pair may be a trace, on a tied link whose time is flat at no flow.
_TRACE = 0.05
# The linear program that sorts classes cannot resolve pairs whose sizes differ by more.
_WIDEST = 1e4
_TIGHT = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}


def clean_optimum(model):
    """The system optimum, with no flow left on a route that it can do without."""
    state = model.solve(system_optimum=True)
    barred = np.zeros(len(model.owner), dtype=bool)
    for route, pair in enumerate(model.owner):
        if 0 < state.route_flow[route] < _TRACE * state.demand[pair]:
            trial = barred | (np.arange(len(barred)) == route)
            nudge = trial * state.scale.max()
            other = model.solve(system_optimum=True, start=state.route_flow, nudge=nudge)
            if other.route_cost[route] - nudge[route] >= other.cost[pair] - 1e-11 * nudge[route]:
                state, barred = other, trial
    return model.solve(system_optimum=True, start=state.route_flow)


def flows_are_unique(model, state):
    """Whether no shift among the cheapest routes changes the flow on links of constant time."""
    tied = state.route_cost - state.cost[model.owner] <= _TIED * state.scale[model.owner]
    bounds = np.column_stack([-1.0 * (state.route_flow > 0), 1.0 * tied])
    kept = np.vstack([model.uses.T[model.varies], np.eye(len(model.trips))[model.owner].T])
    # Generic weights, under which no change of flows cancels.
    weights = model.uses @ np.sqrt(np.arange(len(model.varies)) + np.pi)
    return all(
        linprog(sign * weights, A_eq=kept, b_eq=np.zeros(len(kept)), bounds=bounds).fun > -1e-7
        for sign in (1, -1)
    )


def can_sort_classes(model):
    return np.ptp(model.value_of_time) == 0 or model.trips.max() <= _WIDEST * model.trips.min()


class TollSet:
    """The tolls under which `optimum` is an equilibrium.

    The variables are the tolls, each pair's cost and the greatest toll, in units of `unit` money.
    """

    def __init__(self, model, optimum):
        self.model, self.optimum = model, optimum
        self.unit = optimum.scale.max() * model.value_of_time.max()
        money = model.value_of_time / self.unit
        self._cost = model.uses @ (optimum.time + model.fixed_cost) * money[model.owner]
        self._worth = model.willingness(optimum.demand)[0] * money
        self._member = np.eye(len(model.trips))[model.owner]
        self.used = self._sorted_classes() if np.ptp(money) else optimum.route_flow > 0

    def least(self, goal, upper, margin=0.0):
        """The best value of `goal` and its tolls, or None if no tolls up to `upper` are valid.

        Unused routes must lose by `margin` units where, at a tie, all flow could take them.
        """
        if goal != "min-booths":
            tolls = self._solve(goal, upper, margin)
            if tolls is None:
                return None
            return (tolls.max() if goal == "min-max" else tolls @ self.optimum.flow), tolls
        if self._solve(goal, upper, margin) is None:
            return None
        candidates = np.flatnonzero((upper > 0) & (self.model.reach > 0))
        for count in range(len(candidates) + 1):
            for booths in itertools.combinations(candidates, count):
                allowed = np.where(np.isin(np.arange(len(upper)), booths), upper, 0.0)
                if (tolls := self._solve(goal, allowed, margin)) is not None:
                    return count, tolls
        return None

    def breach(self, tolls):
        """The most, in units, by which a traveller of the optimum could gain under `tolls`."""
        model, cost = self.model, self._cost + self.model.uses @ tolls / self.unit
        least = np.array([cost[routes].min() for routes in model.routes_of])
        unmet = np.where(self.optimum.demand > 0, abs(self._worth - least), self._worth - least)
        dearer = (cost - least[model.owner]) * self.used
        # Exponential demand never reaches 0, but it can do so to every digit at both costs.
        wanted = model.demanded(least * self.unit / model.value_of_time)
        travels = ~model.exponential | (
            np.maximum(wanted, self.optimum.demand) > 1e-15 * model.trips
        )
        return max((dearer * travels[model.owner]).max(), (unmet * model.elastic * travels).max())

    def _solve(self, goal, upper, margin):
        model, links, pairs = self.model, len(upper), len(self._worth)
        # Each route's cost less its pair's is 0 if the route is used, and at least 0 if not.
        excess = np.hstack([model.uses, -self._member, np.zeros((len(self._cost), 1))])
        greatest = np.hstack([np.eye(links), np.zeros((links, pairs)), -np.ones((links, 1))])
        costs = [
            (worth, worth if demand > 0 else None) if elastic else (None, None)
            for worth, demand, elastic in zip(
                self._worth, self.optimum.demand, model.elastic, strict=True
            )
        ]
        objective = np.zeros(links + pairs + 1)
        if goal == "min-revenue":
            objective[:links] = self.optimum.flow / (self.optimum.flow.max() or 1.0)
        else:
            objective[-1] = 1.0
        room = self._cost - (margin * self._flat_rivals() if margin else 0.0)
        found = linprog(
            objective,
            A_ub=np.vstack([-excess[~self.used], greatest]),
            b_ub=np.concatenate([room[~self.used], np.zeros(links)]),
            A_eq=excess[self.used],
            b_eq=-self._cost[self.used],
            bounds=[*((0, most / self.unit) for most in upper), *costs, (0, None)],
            options=_TIGHT,
        )
        if found.status not in (0, 2):
            raise ArithmeticError(f"the reference's linear program failed: {found.message}")
        return None if found.status else np.maximum(found.x[:links], 0.0) * self.unit

    def _flat_rivals(self):
        """The routes that differ from a used one of their pair only in links of constant time."""
        varying = self.model.uses[:, self.model.varies]
        alike = (varying[:, None] == varying).all(axis=2) & (self._member @ self._member.T > 0)
        return alike[:, self.used].any(axis=1)

    def _sorted_classes(self):
        """The routes in use when the optimal link flows are shared out at the least cost."""
        model, most = self.model, self.model.trips.max()
        found = linprog(
            self._cost,
            A_eq=np.vstack([model.uses.T, self._member.T]),
            b_eq=np.concatenate([self.optimum.flow, model.trips]) / most,
            options=_TIGHT,
        )
        if found.status:
            raise ArithmeticError(f"the reference could not sort the classes: {found.message}")
        return found.x > 1e-8
