"""The gradient method for many tolls or dear equilibria: few steps, solved no finer than needed.

A step minimises a `bundle` model, whose curvature starts as the flows' response to the tolls. The
gap tightens as the gain in view shrinks. Each start gets a few steps, and the best goes on until
the gradients around it show that it is stationary.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from tollkit.core.arrays import Floats
from tollkit.core.stopping import Stopped
from tollkit.models.objectives.measures import NET_BENEFIT, TRAVEL_TIME
from tollkit.solvers.kernel.equilibrium import EquilibriumKernel
from tollkit.solvers.run import Answer
from tollkit.solvers.static.bundle import Model, Tangent, is_cliff
from tollkit.solvers.static.descent import FEW_VARIABLES, Descent, Point
from tollkit.solvers.static.journal import Entry
from tollkit.solvers.static.pricing import Pricing

# Links times destinations from which this is the default: for any tolls, and for more than a few.
_LARGE, _MEDIUM = 5e6, 2e4
_MOST_TOLLS = 300
# The gap of a trial, for each unit of the relative gain that it should show; the widest gap; the
# finest, as a share of the run's and outright; and the widest whose gradients count as evidence.
_GAP_PER_GAIN, _WIDEST, _FINER, _FINEST, _EVIDENT = 0.01, 1e-4, 1e-3, 1e-13, 1e-8
# A start ends after so many steps, or when one should add less than this share to its gain.
_FIRST_STEPS, _ENOUGH = 20, 0.003
# The best has so many more for each toll, but no more than this work allows. Below the least gain,
# as a share of the objective, its model is softened.
_LAST_STEPS, _LAST_WORK, _LEAST_GAIN = 3, 2e8, 1e-11
# A user's number of evaluations allows about so many times those steps.
_ON_REQUEST = 10
# Total time curves so many times as much as the Beckmann integral does, at a power of 4.
_FACTOR = 5.0
# The tolerance of the adjoint for each unit of the gap, and its range.
_ADJOINT_PER_GAP, _ADJOINT = 1e3, (1e-7, 1e-3)
# On a large network the system optimum is only a yardstick: its gap, and its share of a time limit.
_OPTIMUM_GAP, _OPTIMUM_SHARE = 1e-4, 0.2
# A toll this small beside a typical link's cost is none.
_TRACE = 1e-9


def work_of(run: Pricing) -> int:
    """Links times destinations, which the cost of an equilibrium grows with."""
    return run.problem.instance.network.n_links * run.problem.instance.pairs.n_commodities


def is_large(run: Pricing) -> bool:
    return work_of(run) >= _LARGE


def objection(run: Pricing) -> str | None:
    """What a problem has that this search cannot take."""
    problem = run.problem
    lacks = {
        "limits": problem.limits,
        "the greatest of several terms as its objective": problem.objective._side,
        "controls": problem.controls,
        "subsidies that could make a cycle pay": problem._cycles,
        "another routing than wardrop": not isinstance(run.kernel, EquilibriumKernel),
        f"more than {_MOST_TOLLS} tolls": len(problem.space) > _MOST_TOLLS,
    }
    return next((name for name, present in lacks.items() if present), None)


def can_finish(run: Pricing) -> bool:
    """Whether a plain descent that ends on a kink is to be finished by these steps."""
    return work_of(run) >= _MEDIUM and not objection(run)


def is_usual(run: Pricing) -> bool:
    """A checkpoint goes on as it began. With no limits, only this search begins with figures."""
    if objection(run):
        return False
    if run.checkpoint and len(run.checkpoint.stored.get("value", ())):
        return bool(run.checkpoint.stored.get("figures_end", [0])[0])
    # Revenue and its like have many summits, of which long quasi-Newton steps find the higher.
    social = run.stated.objective in (TRAVEL_TIME, NET_BENEFIT)
    return is_large(run) or (social and can_finish(run) and len(run.problem.space) > FEW_VARIABLES)


@dataclass
class _Course:
    """One start's way down."""

    here: Point
    model: Model
    size: float  #: of the objective
    care: float = _GAP_PER_GAIN


class StagedDescent(Descent):
    """Its own points' figures are their gap and, at a start, the response of their flows."""

    def __init__(self, run: Pricing, evaluations: float) -> None:
        super().__init__(run, evaluations)
        #: The share of the objective that one more step was last expected to gain.
        self.expected = math.inf
        self._asked: tuple[float, bool] | None = None
        self._leader: _Course | None = None
        self._evidence: deque[Point] = deque(maxlen=2 * len(self._scale) + 40)
        self._finest = min(max(_FINER * run.gap, _FINEST), run.gap)

    def at(self, design: Floats, gap: float, respond: bool = False) -> Point:
        self._asked = max(min(gap, _WIDEST), self._finest), respond
        try:
            point = self.evaluate(design)
        finally:
            self._asked = None
        if point.figures[0] <= max(_EVIDENT, self.run.gap) and math.isfinite(point.value):
            self._evidence.append(point)
        return point

    def improve(self, start: Point, untolled: float) -> None:
        """Take the first steps from a `start` that has its response."""
        if not math.isfinite(start.value):
            return
        course = self._begin(start)
        for _ in range(_FIRST_STEPS):
            if not self._step(course, _ENOUGH * (untolled - course.here.value) / course.size):
                break
        if self.best is course.here or self._leader is None:
            self._leader = course

    def finish(self) -> bool:
        """Go on from the best point, and say whether it is then stationary, with no slope by it."""
        run, space = self.run, self.run.problem.space
        if self.best is None or run.reaches_bound(self.best.value):
            return False
        course = self._leader
        if course is None or course.here is not self.best:
            course = self._begin(self._again(self.best, _EVIDENT, True))
        steps = min(_LAST_STEPS * max(len(space), FEW_VARIABLES), int(_LAST_WORK / work_of(run)))
        softened = False
        for _ in range(steps if self.budget == math.inf else _ON_REQUEST * (steps + len(space))):
            moved = self._step(course, _LEAST_GAIN)
            if run.reaches_bound(course.here.value):
                return False
            if self.stationary(space.lower, space.upper):
                if self.slopes_from(self._again(course.here, run.gap), space.lower, space.upper):
                    # The model missed the way down that a probe found, so it goes on from there.
                    course.here, moved = self._again(self.best, run.gap), True
                # Those probes may have moved the best point.
                elif self.stationary(space.lower, space.upper):
                    return True
            if not moved:
                if softened:
                    break
                course.model.soften()
            softened = not moved
        else:
            if self.expected > _LEAST_GAIN:
                run.notes.add(
                    "the last steps ran out short of a local optimum; give evaluations for more"
                )
        return False

    def distance(self) -> float:
        """By the best point's own gradient, if no finer one is near."""
        if self.best and math.isinf(super().distance()):
            self._evidence.append(self.best)
        return super().distance()

    def _neighbours(self) -> Iterable[Point]:
        return [*self._evidence, *(p for p in self._around_best if not len(p.figures))]

    def _begin(self, start: Point) -> _Course:
        instance, size = self.run.problem.instance, self._magnitude(start)
        flow, scale = self.run.baselines.untolled[0].link, self._scale
        spent = (
            max(size, float(flow @ instance.network.time(flow))) * instance.values_of_time.mean()
        )
        curvature = (
            _FACTOR * start.figures[1:].reshape(len(scale), -1) * np.outer(scale, scale) / spent
        )
        # Where no flow answers yet, new routes will: no toll moves far on its slope alone.
        own = np.abs(start.gradient) * scale / size
        least = 1e-4 * (curvature.diagonal().mean() + own.mean()) or 1.0
        return _Course(start, Model(curvature + np.diag(own + least)), size)

    def _step(self, course: _Course, enough: float) -> bool:
        """Solve one more equilibrium, unless that should gain no more than `enough`."""
        space, scale, here = self.run.problem.space, self._scale, course.here

        def tangent(point: Point) -> Tangent:
            slope = point.gradient * scale / course.size
            return Tangent(point.design / scale, point.value / course.size, slope)

        if not math.isfinite(here.value):
            return False
        step, gain = course.model.step(tangent(here), space.lower / scale, space.upper / scale)
        self.expected = max(gain, 0.0)
        if not gain > max(enough, _LEAST_GAIN):
            return False
        gap = course.care * gain
        if here.figures[0] > 20 * max(gap, self._finest):
            # A value that is lucky by its own error would turn every later step down.
            course.here = self._again(here, gap)
            return True
        # The step's program is solved from inside its bounds, so it leaves a trace of each toll.
        moved = here.design + step * scale
        trial = self.at(space.snap(np.where(np.abs(moved) < _TRACE * scale, 0.0, moved)), gap)
        if course.model.learn(tangent(here), tangent(trial), gain):
            course.here = trial
        elif is_cliff(tangent(here), tangent(trial)):
            # On such links a small gap hides a large error, which looks the same.
            course.care /= 10
        return True

    def _again(self, point: Point, gap: float, respond: bool = False) -> Point:
        """`point` at a finer `gap`. If it is the best, its new value stands in for the old."""
        if len(point.figures) and point.figures[0] <= gap and not respond:
            return point
        again = self.at(point.design, gap, respond)
        if self.best is point and math.isfinite(again.value):
            self.best, sign = again, self.run.problem.objective.sign
            kept = [row for row in self.trace if sign * row[2] > again.value]
            self.trace = [*kept, (*self.trace[len(kept)][:2], sign * again.value)]
        return again

    def _compute(self, design: Floats) -> Entry:
        if self._asked is None:
            return super()._compute(design)
        (gap, respond), run, problem = self._asked, self.run, self.run.problem
        kernel = run.kernel
        assert isinstance(kernel, EquilibriumKernel)
        with (
            run.roughly(gap),
            kernel._adjoint_to(float(np.clip(_ADJOINT_PER_GAP * gap, *_ADJOINT))),
        ):
            value, gradient = run.value_and_gradient(design)
        shares = np.ones((1, len(design))) if problem._shares is None else problem._shares
        response = kernel._deterred(problem.matrix, shares) if respond else np.zeros(0)
        return Entry(value, gradient, figures=np.append(gap, response))


def price_in_stages(descent: StagedDescent, starts: Iterable[Floats]) -> Answer:
    """Descend from each of the `starts`. The answer is solved to the run's own gap."""
    run, space = descent.run, descent.run.problem.space
    if is_large(run):
        run.baselines.optimum_gap = max(run.gap, _OPTIMUM_GAP)
        with run.within(_OPTIMUM_SHARE):
            if run.baselines.optimum.converged and run.gap < _OPTIMUM_GAP:
                run.notes.add(f"the system optimum was solved only to a gap of {_OPTIMUM_GAP:.0e}")
    design, status, made, untolled = space.snap(np.zeros(len(space))), "converged", 0, None
    local = False
    try:
        untolled = descent.at(design, run.gap, respond=True)
        for made, start in enumerate(map(space.snap, starts), 1):
            run.monitor.report(f"start {made}")
            first = untolled if (start == design).all() else descent.at(start, _WIDEST / 10, True)
            descent.improve(first, untolled.value)
        run.monitor.report("polishing")
        local = descent.finish()
    except Stopped as stop:
        status = stop.args[0]
    descent.close(status == "converged")
    if untolled and descent.best and (descent.best.design != design).any():
        run.monitor.report("final equilibrium")
        run.nearest_state = run.kernel.snapshot()
        state = run.state(descent.best.design, run.equilibrium(descent.best.design))
        if run.problem.objective.sign * run.problem.objective.at(state) < untolled.value:
            design, run.nearest_state = descent.best.design, run.kernel.snapshot()
        else:
            local = False
    details = {
        "starts": made,
        "next_step_gain": descent.expected,
        "stationarity_gap": descent.distance(),
    }
    tables = {"trace": descent.trace_table()}
    return Answer(
        status, design, guarantee="local" if local else "none", details=details, tables=tables
    )
