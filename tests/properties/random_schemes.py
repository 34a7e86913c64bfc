"""Schemes with tolls by class, bars, cordons, demand cases, deep subsidies and aims on OD costs.

Each is drawn on the town of a random case, and is evaluated by the reference solver alone.
"""

import itertools
from functools import cached_property

import numpy as np
from case_inputs import instance_of
from reference_solver import Reference, list_routes

import tollkit as tk

MAXIMISED = ("revenue", "net_benefit", "consumer_surplus", "consumer_surplus:class0")
#: These have one value at every equilibrium.
ON_PAIRS = ("od_cost_ratio", "od_cost_gini", "consumer_surplus", "consumer_surplus:class0")


class Scheme:
    def __init__(self, case):
        self.rng = rng = np.random.default_rng([1, *case.id.encode()])
        self.town = town = self._with_bars(case.town)
        count = len(town.classes)
        self.factors = np.array([1.0, self.pick(0.0, 1.0, 1.7, 0.35)])[:count]
        self.per_class = count > 1 and rng.random() < 0.4
        self.cases = self.pick(((1.0, 1.0),), ((1.0, 1.0),), ((0.3, 0.7), (0.7, 1.25)))
        self.risk = self.pick("mean", "worst")
        self.link, self.cordon = case.pricing.members[0][0], self._cordon()
        columns = [np.eye(len(town.links))[self.link], *([self._charges()] if self.cordon else [])]
        payers = np.eye(count)[self.factors > 0] if self.per_class else np.ones((1, count))
        #: (variables, classes, links)
        self.units = np.array([np.outer(p * self.factors, c) for c in columns for p in payers])
        self.upper = case.pricing.spacing * (case.pricing.levels - 1)
        self.lower = -self.upper * self.pick(0, 0, 0.3, 1)
        elastic = any(pair.sensitivity for pair in town.pairs)
        # A trip that is free has no ratio of its own.
        free = (
            min(state.cost.min() for state in self._untolled) <= 1e-9 * self._models[0].typical_time
        )
        totals = ("travel_time", "revenue", *("net_benefit",) * elastic)
        self.quantities = (*totals, *ON_PAIRS[2 * bool(free) :])
        self.objective, self._known = self.pick(*self.quantities), {}
        self.limit = self._limit() if rng.random() < 0.5 else None

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def problem(self, **changes):
        several = len(self.cases) > 1
        arguments = {
            "cordons": self.cordon and tk.Cordon(self.cordon[0], charge=self.cordon[1]),
            "min_toll": self.lower,
            "max_toll": self.upper,
            "per_class": self.per_class,
            "class_factors": {f"class{k}": f for k, f in enumerate(self.factors.tolist())},
            "cases": [tk.DemandCase(f"c{k}", *own) for k, own in enumerate(self.cases) if several],
            "risk": self.risk if several else None,
            "objective": self.objective,
            "limits": self.limit and [tk.Limit(*self.limit)],
        }
        return tk.TollProblem(instance_of(self.town), [self.link], **arguments | changes)

    def tolls(self, design):
        return np.tensordot(design, self.units, 1)

    def allows(self, design, margin=1e-7):
        """Whether no cycle that a class may use costs less than a `margin` at free flow."""
        town = self.town
        size = 1 + max(max(link[:2]) for link in town.links)
        for users, tolls in zip(town.classes, self.tolls(design), strict=True):
            cost = np.full((size, size), np.inf)
            for a, link in enumerate(town.links):
                own = link.free_flow_time + town.distance_weight * link.length
                if a not in users.barred and link.tail not in town.no_through:
                    cost[link[:2]] = min(cost[link[:2]], own + tolls[a] / users.value_of_time)
            for node in range(size):
                cost = np.minimum(cost, cost[:, [node]] + cost[[node]])
            if cost.diagonal().min() < margin * self._models[0].typical_time:
                return False
        return True

    def grid(self):
        levels = np.linspace(self.lower, self.upper, {1: 9, 2: 4}.get(len(self.units), 2))
        every = itertools.product(sorted({0.0, *levels}), repeat=len(self.units))
        return [np.array(design) for design in itertools.islice(every, 30) if self.allows(design)]

    def by_case(self, design, quantity):
        return np.array([figures[quantity] for figures in self.figures(design)])

    def value(self, design, quantity=None):
        """A quantity as an objective."""
        quantity = quantity or self.objective
        values = self.by_case(design, quantity)
        if self.risk == "mean":
            return float(values @ [probability for probability, _ in self.cases])
        return float(values.min() if quantity in MAXIMISED else values.max())

    def size(self, quantity):
        """What an error in `quantity` is measured against."""
        if quantity.startswith("od_cost"):
            return 1.0 + max(np.abs(self.by_case(d, quantity)).max() for d in self.grid()[-1:])
        model, state = self._models[-1], self._untolled[-1]
        time = model.trips @ (state.scale + self.upper / model.value_of_time) + model.benefit(
            state.demand
        )
        return time * (
            1.0 if quantity in ("travel_time", "net_benefit") else model.value_of_time.max()
        )

    def excess(self, design):
        """By how much the limit is broken in the worst case; negative if it is kept."""
        if not self.limit:
            return -1.0
        quantity, least, most = self.limit
        values = self.by_case(design, quantity)
        over = [
            -np.inf if most is None else values.max() - most,
            -np.inf if least is None else least - values.min(),
        ]
        return max(over) / self.size(quantity)

    def figures(self, design):
        """All the quantities, and each pair's cost and gain, in each case."""
        key = tuple(np.asarray(design, float).tolist())
        if key not in self._known:
            tolls, own = self.tolls(key), zip(self._models, self._untolled, strict=True)
            self._known[key] = [_figures(m, m.solve(tolls, start=s.route_flow), s) for m, s in own]
        return self._known[key]

    @cached_property
    def _models(self):
        def scaled(pair, factor):
            linear = self.town.classes[pair.users].function == "linear"
            slope = pair.sensitivity * (factor if linear else 1)
            return pair._replace(trips=pair.trips * factor, sensitivity=slope)

        pairs = ([scaled(pair, factor) for pair in self.town.pairs] for _, factor in self.cases)
        return [Reference(self.town._replace(pairs=tuple(own))) for own in pairs]

    @cached_property
    def _untolled(self):
        return [model.solve() for model in self._models]

    def _with_bars(self, town):
        link, k = int(self.rng.integers(len(town.links))), len(town.classes) - 1
        own = (pair for pair in town.pairs if pair.users == k)
        routes = (list_routes(town.links, *pair[:2], town.no_through) for pair in own)
        if self.rng.random() < 0.6 or not all(any(link not in r for r in some) for some in routes):
            return town
        return town._replace(classes=(*town.classes[:k], town.classes[k]._replace(barred=(link,))))

    def _cordon(self):
        nodes = sorted({node for link in self.town.links for node in link[:2]})
        inner = self.rng.permutation(nodes)[: self.pick(1, 2, 3)].tolist()
        self.cordon = inner, self.pick("entry", "crossing", "distance")
        return self.cordon if self.rng.random() < 0.6 and self._charges().any() else None

    def _charges(self):
        inner, charge = self.cordon
        rules = {
            "entry": lambda link: link.head in inner and link.tail not in inner,
            "crossing": lambda link: (link.head in inner) != (link.tail in inner),
            "distance": lambda link: (link.head in inner and link.tail in inner) * link.length,
        }
        return np.array([rules[charge](link) for link in self.town.links], float)

    def _limit(self):
        """A bound, or an equality, at a value that some design gives."""
        quantity = self.pick(*self.quantities)
        values = self.by_case(self.pick(*self.grid()), quantity)
        room = 1e-3 * self.size(quantity)
        if len(values) == 1 and self.rng.random() < 0.25 and abs(values[0]) > room:
            return quantity, float(values[0]), float(values[0])
        if quantity in MAXIMISED and self.rng.random() < 0.7:
            return quantity, float(values.min() - room), None
        return quantity, None, float(values.max() + room)


def _figures(model, state, before):
    def surplus(own):
        worth = [model.benefit(own.demand * one) for one in np.eye(len(own.demand))]
        return np.array(worth) - own.demand * own.cost

    gain = model.value_of_time * (surplus(state) - surplus(before))
    trips = (before.demand if before.demand.any() else model.trips) / model.pce
    ratio, share = state.cost / np.where(before.cost > 0, before.cost, 1), trips / trips.sum()
    time = float(state.flow @ state.time)
    with np.errstate(all="ignore"):
        gini = share @ np.abs(ratio[:, None] - ratio) @ share / (2 * share @ ratio)
    return {
        "travel_time": time,
        "revenue": float(state.route_flow @ model.paid(state.tolls)),
        "net_benefit": model.benefit(state.demand) - time - float(state.flow @ model.fixed_cost),
        "od_cost_ratio": ratio.max(),
        "od_cost_gini": gini,
        "consumer_surplus": gain.sum(),
        "consumer_surplus:class0": gain @ [pair.users == 0 for pair in model.town.pairs],
        "gain": gain,
    }
