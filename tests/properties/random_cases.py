"""Small random toll problems, as plain data, and the Hypothesis strategy of their features.

Hypothesis draws a set of features, and a number before their letters makes the case's id. NumPy
draws the rest from the whole id, because Hypothesis left to itself repeats networks nearly alike.
"""

from typing import NamedTuple

import numpy as np
from hypothesis import strategies as st
from reference_designs import BruteForce, Limit, Pricing
from reference_solver import Link, Pair, Town, Users, list_routes

#: Each feature's letter in an id, and the one case in so many that has it.
FEATURES = {
    "classes": ("c", 3),
    "elastic": ("e", 2),
    "priced out": ("o", 3),
    "ties": ("t", 3),
    "constant links": ("k", 3),
    "zero-time links": ("z", 5),
    "other delays": ("d", 3),
    "zones": ("n", 5),
    "distance weight": ("w", 5),
    "subsidies": ("s", 4),
    "groups": ("g", 4),
    "per length": ("p", 6),
    "steps": ("q", 4),
    "booths": ("b", 4),
    "limits": ("l", 3),
    "tiny pair": ("y", 7),
    "units": ("u", 3),
}
_MOST_LINKS, _MOST_ROUTES = 10, 8


class Case(NamedTuple):
    id: str
    town: Town
    pricing: Pricing
    tolls: tuple  #: at which assignments and gradients are checked
    backend: str
    goal: str
    first_best_links: tuple | None
    first_best_max_toll: float | None
    front: tuple
    front_search: str


@st.composite
def feature_sets(draw):
    """The letters of a case's features."""
    letters = [draw(st.sampled_from([""] * (odds - 1) + [k])) for k, odds in FEATURES.values()]
    return "".join(letters)


def features_of(case_id):
    return [name for name, (letter, _) in FEATURES.items() if letter in case_id]


def build(case_id):
    return _Builder(case_id).case()


def has_free_cycle(town, tolls):
    """Whether some cycle costs some class next to nothing, or less, at free flow."""
    size = 1 + max(max(link.tail, link.head) for link in town.links)
    for users in town.classes:
        cost = np.full((size, size), np.inf)
        for link, toll in zip(town.links, tolls, strict=True):
            own = 0.99 * link.free_flow_time + toll / users.value_of_time
            cost[link.tail, link.head] = min(cost[link.tail, link.head], own)
        for node in range(size):
            cost = np.minimum(cost, cost[:, [node]] + cost[[node]])
        if cost.diagonal().min() <= 0:
            return True
    return False


class _Builder:
    """Numbers are drawn near 10, and multiplied by the units of flow, time and money."""

    def __init__(self, case_id):
        self.id, self.has = case_id, set(features_of(case_id)).__contains__
        self.rng = np.random.default_rng(list(case_id.encode()))
        units = (1e-6, 1e-3, 1.0, 1e3, 1e6) if self.has("units") else (1.0,)
        self.flow, self.time, self.money = (self.pick(*units) for _ in range(3))
        self.elastic = self.has("elastic") or self.has("priced out")

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def chance(self, share):
        return bool(self.rng.random() < share)

    def number(self, low, high):
        """Ties come from a few whole numbers."""
        if self.has("ties"):
            return float(self.pick(low, round((low + high) / 3), round((low + high) / 3)))
        return round(float(self.rng.uniform(low, high)), 2)

    def case(self):
        town = self.town()
        pricing = self.pricing(town)
        brute = BruteForce(town, pricing)
        if self.has("limits"):
            limits = [self.limit(town, pricing, brute) for _ in range(self.pick(1, 1, 1, 2))]
            pricing = pricing._replace(limits=tuple(limits))
        design = self.pick(*pricing.grid())
        if not self.has("ties"):
            design = self.rng.uniform(pricing.lower, pricing.top, len(design))
        goal = self.pick("marginal", *2 * ("min-revenue", "min-max", "min-booths"))
        some = self.rng.permutation(len(town.links))[self.pick(1, 2) :].tolist()
        has_cones = all(link.delay != "conical" for link in town.links)
        return Case(
            self.id,
            town,
            pricing,
            tuple((brute.matrix @ design).tolist()),
            self.pick("highs", "ipopt", "scip", *["clarabel"] * has_cones),
            goal,
            tuple(sorted(some)) if some and self.chance(0.4) else None,
            self.pick(None, None, 4 * self.money, 30 * self.money),
            (self.pick(*self.totals()[:-1]), self.pick("revenue", self.some_flow(town))),
            self.pick("nsga2", "seeded"),
        )

    def totals(self):
        return ("travel_time", *("net_benefit",) * self.elastic, "revenue")

    def some_flow(self, town):
        return f"flow:{self.pick(*_useful(town))}"

    def town(self):
        while True:
            nodes = self.pick(2, 3, 3, 4, 4, 5, 5 if self.has("tiny pair") else 6)
            links = tuple(self.link(*ends) for ends in self.ends(nodes))
            zones = (self.pick(*range(1, nodes + 1)),) if self.has("zones") else ()
            classes = self.classes()
            pairs = self.pairs(links, nodes, zones, classes)
            counts = [len(list_routes(links, *pair[:2], zones)) for pair in pairs]
            if min(counts) >= 1 and 2 <= max(counts) <= _MOST_ROUTES:
                break
        weight = self.pick(0.5, 1.0) * self.time if self.has("distance weight") else 0.0
        town = Town(links, pairs, classes, zones, weight)
        return self.with_tiny_pair(town, nodes) if self.has("tiny pair") else town

    def ends(self, nodes):
        ends = [(node, node + 1) for node in range(1, nodes)]
        room = _MOST_LINKS - 2 * self.has("tiny pair") - len(ends)
        for _ in range(self.rng.integers(1, min(room, nodes + 1) + 1)):
            tail, head = sorted((self.rng.choice(nodes, 2, replace=False) + 1).tolist())
            ends.append((head, tail) if self.chance(0.2) else (tail, head))
        return ends

    def link(self, tail, head, share=1.0):
        time, kind = self.number(2, 10), "bpr"
        if self.has("other delays"):
            kind = self.pick("bpr", "polynomial", "conical")
        # Only forward links are free, so no cycle is: flow round one would not be determined.
        if self.has("zero-time links") and tail < head and self.chance(0.3):
            time, kind = 0.0, self.pick("bpr", "polynomial")
        shape = {
            "bpr": (self.pick(0.15, 0.5, 1.0), self.pick(1, 2, 2, 4, 4, 2.5)),
            "polynomial": tuple(self.pick(0, 1, 3) * self.time for _ in range(3)),
            "conical": (self.pick(2.0, 4.0),),
        }[kind]
        if self.has("constant links") and self.chance(0.4):
            kind, shape = "bpr", (0.0, 4)
        capacity = self.number(8, 25) * self.flow * share
        return Link(tail, head, time * self.time, capacity, kind, shape, self.number(1, 4))

    def classes(self):
        functions = ["fixed", "fixed"]
        if self.elastic:
            first = "linear" if self.has("priced out") else self.pick("linear", "exponential")
            functions = [first, self.pick("fixed", "linear", "exponential")]
        rate = self.money / self.time
        classes = [Users(self.pick(1.0, 1.0, 0.5) * rate, 1.0, functions[0])]
        if self.has("classes"):
            classes.append(Users(self.pick(1.0, 2.0, 3.0) * rate, self.pick(1, 2.5), functions[1]))
        return tuple(classes)

    def pairs(self, links, nodes, zones, classes):
        keys = {(1, nodes, 0): None}
        for k in range(1, max(len(classes), self.pick(1, 2, 2, 3 - self.has("tiny pair")))):
            ends = sorted((self.rng.choice(nodes, 2, replace=False) + 1).tolist())
            keys[(*self.pick(ends, ends, (1, nodes)), k % len(classes))] = None
        pairs = []
        for k, (origin, destination, users) in enumerate(keys):
            routes = list_routes(links, origin, destination, zones)
            free = min((sum(links[a].free_flow_time for a in r) for r in routes), default=0)
            # The cost at which linear demand ends, over the cost at free flow.
            ratio = self.pick(2.0, 3.0, 6.0)
            if self.has("priced out") and (k or len(keys) == 1):
                ratio = self.pick(0.5, 1.0, 1.05, 1.3)
            end, trips = ratio * (free or 3 * self.time), self.number(10, 40) * self.flow
            rate = {"fixed": 0.0, "linear": trips / end, "exponential": 1 / end}
            pairs.append(Pair(origin, destination, trips, rate[classes[users].function], users))
        return tuple(pairs)

    def with_tiny_pair(self, town, nodes):
        """It has two narrow links of its own, which may lead on to the roads of the others."""
        share, start = self.pick(1e-5, 1e-10), nodes + 1
        heads = self.pick((start + 1, start + 1), (nodes, nodes), (nodes, 1))
        links = tuple(self.link(start, head, share) for head in heads)
        trips, end = self.number(10, 40) * self.flow * share, 30 * self.time
        rate = {"fixed": 0.0, "linear": trips / end, "exponential": 1 / end}
        pair = Pair(start, heads[0], trips, self.pick(0, 1) * rate[town.classes[0].function])
        return town._replace(links=town.links + links, pairs=(*town.pairs, pair))

    def pricing(self, town):
        links = self.rng.permutation(_useful(town)).tolist()
        if self.has("tiny pair") and self.chance(0.7):
            links.sort(key=lambda a: a != len(town.links) - 1)
        members = [(a,) for a in links[: self.pick(1, 2, 2, 3) + self.has("booths")][:3]]
        if self.has("groups"):
            rest = links[len(members) :] or [members.pop(0)[0]]
            members[-1] += tuple(rest[: self.pick(1, 2)])
        levels = {1: 11, 2: 5, 3: 3}[len(members)]
        spacing = self.pick(1, 2, 4) * {11: 0.5, 5: 1.0, 3: 2.0}[levels] * self.money
        objective = self.pick(*self.totals(), *self.totals(), self.some_flow(town))
        pricing = Pricing(
            tuple(members),
            self.pick(*[0.0] * 7, spacing / 2),
            spacing,
            levels,
            objective,
            stepped=self.has("steps"),
            unbounded=objective != "revenue" and self.chance(0.1),
            per_length=self.has("per length"),
            booths=self.pick(1, max(len(members) - 1, 1)) if self.has("booths") else None,
        )
        if not self.has("subsidies"):
            return pricing
        reach, lower = BruteForce(town, pricing).matrix.sum(axis=1), -self.pick(1, 2) * spacing
        while has_free_cycle(town, reach * lower):
            lower /= 2
        return pricing._replace(lower=lower)

    def limit(self, town, pricing, brute):
        """A limit placed by the values that the designs really give."""
        quantity = self.pick(*self.totals(), self.some_flow(town), self.some_flow(town))
        kind = self.pick("binds", "binds", "binds", "zero", "never binds", "infeasible")
        sign = self.pick(1, 1, -1) * (-1 if quantity in ("revenue", "net_benefit") else 1)
        if kind == "zero":
            quantity = self.pick("revenue", self.some_flow(town), self.some_flow(town))
            return Limit(quantity, self.pick("<=", ">=") if quantity == "revenue" else "<=", 0.0)
        outcomes = [brute.at(design) for design in pricing.grid()]
        values = [sign * outcome.value(quantity) for outcome in outcomes]
        size = max(outcome.size(quantity) for outcome in outcomes)
        bound = {
            "binds": min(values) + self.rng.uniform(0.1, 0.9) * np.ptp(values) + 1e-4 * size,
            "never binds": max(values) + size,
            "infeasible": min(values) - 0.2 * size,
        }[kind]
        return Limit(quantity, "<=" if sign > 0 else ">=", float(f"{sign * bound:.6g}"))


def _useful(town):
    """The links that lie on some route."""
    routes = (list_routes(town.links, *pair[:2], town.no_through) for pair in town.pairs)
    return sorted({a for own in routes for route in own for a in route})
