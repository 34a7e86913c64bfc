"""The ``swap`` method: where K booths go, by adding, dropping and swapping them under gradients.

The value of a set of booths is that of a descent on its tolls alone. The gradient in all the
other tolls comes with each equilibrium, and says which are worth trying. The search starts from
no booths, from first-best tolls thinned out, and from the best sets that it has found, shaken.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike

from tollkit.core.arrays import Floats, Ints, column
from tollkit.core.errors import InputError, whole
from tollkit.core.stopping import Stopped
from tollkit.models.space import DesignSpace
from tollkit.solvers.design import Evaluation
from tollkit.solvers.monitor import Monitor
from tollkit.solvers.routing.guided import LARGE, GuidedLevel, first_best_designs, size_of
from tollkit.solvers.run import Answer
from tollkit.solvers.static.descent import Descent, Point
from tollkit.solvers.static.gradient import no_design, polish, require_smooth_limits
from tollkit.solvers.static.multipliers import descent_for
from tollkit.solvers.static.pricing import Pricing

# Sets of booths are compared after a short descent.
_TOLERANCE, _STEPS = 2e-7, 12
_LOCAL_STEPS = 6
# The share of a budget that goes to the search; the rest is for polishing its best.
_SEARCH_SHARE = 0.95
# Booths tried for each one added, and tried for removal, where equilibria are cheap.
_BREADTH = 6
_RANDOM_DESIGNS = 80
# The default budget, in equilibria times their size and its limits; and the shakes without gain
# that end a search.
_WORK, _FEWEST, _MOST, _PATIENCE = 4e9, 1500, 20_000, 40


class BoothSearch:
    """Local search over sets of booths. Every point that it returns has at most K."""

    def __init__(
        self, descent: Descent, seed: int = 0, space: DesignSpace | None = None, steps: int = _STEPS
    ) -> None:
        run = descent.run
        self.descent, self.run, self.space = descent, run, space or run.problem.space
        self._steps = steps
        most = self.space.booths
        self.booths = len(self.space) if most is None else min(most, len(self.space))
        self.rng = np.random.default_rng(seed)
        # Where equilibria are dear, booths are added several at a time.
        self.large = size_of(run.problem) > LARGE
        self.breadth = 2 if self.large else _BREADTH
        self._stiffness = _stiffness(run)

    def settle(self, design: Floats, chosen: Ints | None = None) -> Point:
        """Descend on the tolls that are in `design` or `chosen`."""
        free = design != 0
        if chosen is not None:
            free[chosen] = True
        lower, upper = np.where(free, self.space.lower, 0.0), np.where(free, self.space.upper, 0.0)
        return self.descent.descend(design, lower, upper, tolerance=_TOLERANCE, steps=self._steps)

    def additions(self, point: Point) -> Ints:
        """The unused variables, the most promising first."""
        gradient, space = point.gradient, self.space
        step = np.clip(
            -gradient / self._stiffness, np.minimum(space.lower, 0), np.maximum(space.upper, 0)
        )
        promise = -step * (gradient + 0.5 * self._stiffness * step)
        can_charge = (space.lower < space.upper) | (space.lower != 0)
        unused = np.flatnonzero((point.design == 0) & can_charge)
        return unused[np.lexsort((-self.run.baselines.marginal_design[unused], -promise[unused]))]

    def removals(self, point: Point) -> Ints:
        """The booths in use, the least missed first."""
        used = np.flatnonzero(point.design)
        return used[np.argsort((self._stiffness * point.design**2)[used], kind="stable")]

    def grow(self, point: Point, breadth: int) -> Point:
        """Add booths until there are K, or none gains anything."""
        while (room := self.booths - np.count_nonzero(point.design)) > 0:
            ranked = self.additions(point)
            batch = math.ceil(room / 4) if self.large else 1
            firsts = range(0, min(breadth * batch, len(ranked)), batch)
            groups = [ranked[k : k + batch] for k in firsts]
            best = min(
                (self.settle(point.design, group) for group in groups), key=_value, default=point
            )
            if not _better(best, point):
                break
            point = best
        return point

    def thin(self, point: Point, breadth: int) -> Point:
        """Drop booths until there are K: many at a time while there are far too many."""
        while (excess := int(np.count_nonzero(point.design)) - self.booths) > 0:
            ranked = self.removals(point)
            batch = max(1, excess // (3 if self.large else 8))
            firsts = range(0, min(breadth * batch, len(ranked)), batch)
            groups = [ranked[k : k + batch] for k in firsts]
            tried = groups[: 1 if batch > 1 else None]
            trials = (self.settle(_without(point.design, group)) for group in tried)
            point = min(trials, key=_value)
        return point

    def swap(self, point: Point, tries: int | None = None, rounds: float = math.inf) -> Point:
        """Add a promising booth and drop the least missed, for as long as that gains."""
        while (rounds := rounds - 1) >= 0 and not self.run.reaches_bound(point.value):
            for newcomer in self.additions(point)[: tries or 2 * self.breadth]:
                richer = self.settle(point.design, np.array([newcomer]))
                if _better(richer, point) and _better(trial := self._shed(richer, newcomer), point):
                    point = trial
                    break
            else:
                break
        return point

    def shake(self, point: Point) -> Point:
        """Move a few booths to other links at random, with tolls large enough to change routes."""
        used, unused = np.flatnonzero(point.design), self.additions(point)
        count = min(int(self.rng.integers(1, 4)), len(unused), self.booths)
        marginal, design = self.run.baselines.marginal_design, point.design.copy()
        weight = (self._stiffness * marginal**2)[unused] ** 0.5
        weight += 0.3 * weight.mean() + 1e-300 if len(unused) else 0
        chosen = unused[:0]
        if count:
            chosen = self.rng.choice(unused, count, replace=False, p=weight / weight.sum())
        size = np.maximum(np.abs(marginal), 0.7 * self.run.baselines.toll_scale)[chosen]
        design[chosen] = size * self.rng.uniform(0.1, 1.5, count)
        design[chosen] = self.space.snap(design)[chosen]
        if self.rng.random() < 0.5:
            design[self.rng.permutation(used)[: int(self.rng.integers(1, count + 2))]] = 0.0
        return self.grow(self.thin(self.settle(design, chosen), 2), 2)

    def starts(self, sparse: list[Floats]) -> Iterator[Point]:
        """Booths added to none, and dropped from each of the `sparse` first-best designs."""
        none = self.descent.evaluate(np.zeros(len(self.space)))
        yield self.grow(self.grow(none, self.breadth), self.breadth)
        for design in sparse:
            yield self.grow(self.thin(self.settle(design), self.breadth), self.breadth)

    def feasible_start(self) -> list[Floats]:
        """The best of some random designs that keep the limits, where doing nothing breaks them.

        Booths that are added one at a time cannot find tolls that only work together.
        """
        if self.descent.best is None and self.run.problem.limits:
            space = self.run.search_space()
            for _ in range(self.breadth * _RANDOM_DESIGNS):
                if self.descent.budget < 2 * self.run.evaluations:
                    break
                chosen = self.rng.permutation(len(space)) < self.booths
                share = self.rng.beta(0.5, 0.5, len(space))
                values = space.lower + share * (space.upper - space.lower)
                self.descent.evaluate(space.nearest(chosen * values))
            return [self.descent.best.design] if self.descent.best else []
        return []

    def _shed(self, point: Point, newcomer: int) -> Point:
        if np.count_nonzero(point.design) <= self.booths:
            return point
        ranked = self.removals(point)
        ranked = ranked[ranked != newcomer][: max(self.breadth // 2, 1)]
        trials = (self.settle(_without(point.design, booth)) for booth in ranked)
        return min(trials, key=_value, default=Point(math.inf, *point[1:]))


def place_booths(
    run: Pricing,
    *,
    seed: int = 0,
    evaluations: int | None = None,
    patience: int = _PATIENCE,
    start: ArrayLike | None = None,
) -> Answer:
    """Gradient-guided add, drop and swap moves, from no booths and from sparse first-best tolls.

    `start` is one more design to start from. The search ends after `patience` times the root of K
    shakes without gain or, if no limit is given, at a budget that falls as the network grows.
    """
    space = run.problem.space
    run.problem.objective.require_smooth("the swap method")
    require_smooth_limits(run, "swap")
    if space.stepped.any():
        raise InputError("the swap method needs continuous tolls; use auto for stepped ones")
    given = [] if start is None else [column("start", start, len(space))]
    usual = math.inf
    if math.isinf(run.monitor.remaining):
        usual = np.clip(_WORK / size_of(run.problem), _FEWEST, _MOST)
    budget = usual if evaluations is None else math.ceil(_SEARCH_SHARE * evaluations)
    descent = descent_for(run, budget)
    search, status = BoothSearch(descent, seed), "converged"
    try:
        with run.within(_SEARCH_SHARE):
            descent.evaluate(np.zeros(len(space)))
            _search(search, whole("patience", patience), given)
    except Stopped as stop:
        status = stop.args[0]
    # A polish would not be part of a longer run, so its checkpoint must end here.
    descent.close(status == "converged")
    descent.budget, run.checkpoint = math.inf if evaluations is None else evaluations, None
    run.monitor.report("polishing")
    try:
        polish(descent)
    except Stopped as stop:
        status = stop.args[0]
    if descent.best is None and run.problem.limits:
        return no_design(status)
    design = descent.best.design if descent.best else np.zeros(len(space))
    return Answer(status, design, tables={"trace": descent.trace_table()})


def improve(
    level: GuidedLevel, design: Floats, allowance: int, monitor: Monitor
) -> Evaluation | None:
    """Local search: descend on the design's tolls, then try the booth the gradient favours."""
    run, selects = level.fresh_run(monitor), level.problem.space.selects
    descent = Descent(run, allowance)
    search = BoothSearch(descent, space=level.recipe.space, steps=_LOCAL_STEPS)
    with suppress(Stopped):
        point = search.settle(design, None if selects else np.arange(len(design)))
        if selects:
            search.swap(search.grow(point, 1), tries=1, rounds=1)
    if monitor.stop_reason:
        return None
    if descent.best is None:
        return level.score(design, None, math.inf)._replace(solves=run.evaluations)
    return Evaluation(descent.best.design, (descent.best.value,), 0.0, run.gap, run.evaluations)


def _search(search: BoothSearch, patience: int, given: list[Floats]) -> None:
    run, points = search.run, []
    if not search.booths:
        return
    run.monitor.report("placing booths")
    points += [search.grow(search.settle(own), search.breadth) for own in search.feasible_start()]
    for point in search.starts(given + first_best_designs(run)):
        points.append(point)
        if run.reaches_bound(point.value):
            return
    run.monitor.report("swapping booths")
    points = sorted(points, key=_value)[: 1 if search.large else None]
    _shake(search, sorted(map(search.swap, points), key=_value), patience)


def _shake(search: BoothSearch, pool: list[Point], patience: int) -> None:
    """Iterated local search on a few sets of booths in turn, until long without a new best."""
    search.run.monitor.report("shaking booths")
    best, idle, turn = pool[0], 0, 0
    while idle < patience * max(1, math.sqrt(search.booths)) and not search.run.reaches_bound(
        best.value
    ):
        turn, idle = (turn + 1) % len(pool), idle + 1
        trial = search.shake(pool[turn])
        if _better(trial, pool[turn]):
            pool[turn] = search.swap(trial)
        if _better(pool[turn], best):
            best, idle = pool[turn], 0


def _stiffness(run: Pricing) -> Floats:
    """A guess at the objective's second derivative in each toll.

    A toll diverts flow at the rate 1 / (the link's slope + that of the way round), and the way
    round is taken to be a few typical links.
    """
    problem, flow = run.problem, run.baselines.optimum.flows.link
    slope = problem.instance.network.slope(flow)
    typical = (flow @ slope) / flow.sum() if flow.any() and flow @ slope else 1.0
    share = 0.1 + np.sqrt(flow / (flow.mean() or 1.0))
    return np.asarray(problem.transposed.power(2) @ (share / (slope + 3 * typical)) + 1e-300)


def _without(design: Floats, booths: Ints | int) -> Floats:
    fewer = design.copy()
    fewer[booths] = 0.0
    return fewer


def _value(point: Point) -> float:
    return point.value


def _better(point: Point, other: Point) -> bool:
    if math.isfinite(other.value):
        return point.value < other.value - _TOLERANCE * abs(other.value)
    return point.value < other.value
