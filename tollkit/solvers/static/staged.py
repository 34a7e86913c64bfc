"""The gradient method where equilibria are dear: few steps, each solved no finer than it needs.

A step minimises a quadratic model within a trust region. Its curvature is the flows' response to
the tolls, times a factor that the last step shows. The gap tightens as the gain in view shrinks.
"""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np
from scipy.optimize import lsq_linear

from tollkit.core.arrays import Floats
from tollkit.core.stopping import Stopped
from tollkit.solvers.kernel.equilibrium import EquilibriumKernel
from tollkit.solvers.run import Answer
from tollkit.solvers.static.descent import Descent, Point
from tollkit.solvers.static.journal import Entry
from tollkit.solvers.static.pricing import Pricing

# Links times destinations from which this is the default, and the most tolls that it takes.
_LARGE, _MOST_TOLLS = 5e6, 300
# The gap of a trial, for each unit of the relative gain that it should show; and the widest gap.
_GAP_PER_GAIN, _WIDEST = 0.1, 1e-4
# The search ends when a step is expected to add less than this share of the gain so far, or of the
# objective.
_ENOUGH, _LEAST_GAIN = 0.005, 1e-7
# Total time curves so many times as much as the Beckmann integral does, at a power of 4.
_FIRST_FACTOR, _FACTORS = 5.0, (1.0, 50.0)
_ADJOINT_TOLERANCE = 1e-3
# The system optimum is only a yardstick here: its gap, and its share of a time limit.
_OPTIMUM_GAP, _OPTIMUM_SHARE = 1e-4, 0.2


def objection(run: Pricing) -> str | None:
    """What a problem has that this search cannot take."""
    problem = run.problem
    lacks = {
        "limits": problem.limits,
        "controls": problem.controls,
        "subsidies that could make a cycle pay": problem._cycles,
        "another routing than wardrop": not isinstance(run.kernel, EquilibriumKernel),
        f"more than {_MOST_TOLLS} tolls": len(problem.space) > _MOST_TOLLS,
    }
    return next((name for name, present in lacks.items() if present), None)


def is_usual(run: Pricing) -> bool:
    """A checkpoint goes on as it began. With no limits, only this search notes figures."""
    if objection(run):
        return False
    if run.checkpoint and len(run.checkpoint.stored.get("value", ())):
        return len(run.checkpoint.stored.get("figures", ())) > 0
    instance = run.problem.instance
    return instance.network.n_links * instance.pairs.n_commodities >= _LARGE


class StagedDescent(Descent):
    """Each point's figures are the gap that it was solved to, and the response of its flows."""

    def __init__(self, run: Pricing, evaluations: float) -> None:
        super().__init__(run, evaluations)
        self._gap = run.gap
        #: The share of the objective that one more step was last expected to gain.
        self.expected = math.inf

    def improve(self, start: Floats, untolled: Point) -> None:
        space, factor, radius = self.run.problem.space, _FIRST_FACTOR, math.inf
        here = untolled if (start == untolled.design).all() else self._at(start, _WIDEST)
        while math.isfinite(here.value):
            size = self._magnitude(here)
            response = here.figures[1:].reshape(len(start), -1)
            step, gain = self._step(here, factor * response, radius)
            self.expected = gain / size
            if gain <= max(_ENOUGH * (untolled.value - here.value), _LEAST_GAIN * size):
                return
            gap = _GAP_PER_GAIN * self.expected
            if here.figures[0] > 10 * max(gap, self.run.gap):
                # A value that is lucky by its own error would turn every later step down.
                self.best = None if self.best is here else self.best
                here = self._at(here.design, gap)
                continue
            trial = self._at(np.clip(here.design + step, space.lower, space.upper), gap)
            length, ratio = np.abs(step / self._scale).max(), (here.value - trial.value) / gain
            radius = length * (1 / 3 if ratio < 0.1 else 1 if ratio < 0.5 else 2)
            if ratio > 0:
                if (modelled := step @ response @ step) > 0:
                    seen = step @ (trial.gradient - here.gradient)
                    factor = float(np.clip(seen / modelled, *_FACTORS))
                here = trial

    def _at(self, design: Floats, gap: float) -> Point:
        self._gap = max(min(gap, _WIDEST), self.run.gap)
        return self.evaluate(design)

    def _step(self, here: Point, curvature: Floats, radius: float) -> tuple[Floats, float]:
        """The best step by the model, and what it should gain."""
        space, scale = self.run.problem.space, self._scale
        lower = np.maximum((space.lower - here.design) / scale, -radius)
        upper = np.minimum((space.upper - here.design) / scale, radius)
        slope, step = here.gradient * scale, np.zeros(len(scale))
        free = (lower < upper) & (slope.any())
        if not free.any():
            return step, 0.0
        # Where no flow answers yet, new routes will: no toll moves far on its slope alone.
        matrix = (curvature * np.outer(scale, scale))[np.ix_(free, free)]
        matrix += np.diag(np.abs(slope[free]) / 4 + 1e-9 * (np.abs(slope).max() + matrix.max()))
        root = np.linalg.cholesky(matrix)
        target, bounds = -np.linalg.solve(root, slope[free]), (lower[free], upper[free])
        step[free] = lsq_linear(root.T, target, bounds, "bvls").x
        return step * scale, float(-slope @ step - step[free] @ matrix @ step[free] / 2)

    def _compute(self, design: Floats) -> Entry:
        run, problem, kernel = self.run, self.run.problem, self.run.kernel
        assert isinstance(kernel, EquilibriumKernel)
        with run.roughly(self._gap), kernel._adjoint_to(_ADJOINT_TOLERANCE):
            value, gradient = run.value_and_gradient(design)
        shares = np.ones((1, len(design))) if problem._shares is None else problem._shares
        response = kernel._deterred(problem.matrix, shares)
        return Entry(value, gradient, figures=np.append(self._gap, response))


def price_in_stages(descent: StagedDescent, starts: Iterable[Floats]) -> Answer:
    """Descend from each of the `starts`. The answer is solved to the run's own gap."""
    run, space = descent.run, descent.run.problem.space
    run.baselines.optimum_gap = max(run.gap, _OPTIMUM_GAP)
    with run.within(_OPTIMUM_SHARE):
        if run.baselines.optimum.converged and run.gap < _OPTIMUM_GAP:
            run.notes.add(f"the system optimum was solved only to a gap of {_OPTIMUM_GAP:.0e}")
    design, status, made, untolled = space.snap(np.zeros(len(space))), "converged", 0, None
    try:
        untolled = descent.evaluate(design)
        for made, start in enumerate(starts, 1):
            run.monitor.report(f"start {made}")
            descent.improve(space.snap(start), untolled)
    except Stopped as stop:
        status = stop.args[0]
    descent.close(status == "converged")
    if untolled and descent.best and descent.best is not untolled:
        run.monitor.report("final equilibrium")
        run.nearest_state = run.kernel.snapshot()
        state = run.state(descent.best.design, run.equilibrium(descent.best.design))
        if run.problem.objective.sign * run.problem.objective.at(state) < untolled.value:
            design, run.nearest_state = descent.best.design, run.kernel.snapshot()
    details = {"starts": made, "next_step_gain": descent.expected}
    return Answer(status, design, details=details, tables={"trace": descent.trace_table()})
