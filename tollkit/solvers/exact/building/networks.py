"""Solves the networks of many boxes on several threads, and bounds the boxes by them.

The work is cut into tasks by its size alone, and each starts from the same equilibrium. So threads
change nothing.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tollkit.core.arrays import Floats, Ints
from tollkit.core.stopping import Stopped
from tollkit.models.flows import Flows
from tollkit.models.network_design import NetworkDesign
from tollkit.solvers.exact.branching.crew import Crew
from tollkit.solvers.exact.building.levels import Levels
from tollkit.solvers.kernel.networks import NetworkKernel, Solved, Variants
from tollkit.solvers.kernel.state import KernelState
from tollkit.solvers.monitor import Monitor
from tollkit.solvers.static import duality
from tollkit.solvers.static.project_bound import Cuts, cuts_at
from tollkit.solvers.threads import ranges

# Links times destinations solved in one task; the fewest rows of one, and the fewest tasks.
_TASK, _FEWEST_ROWS, _FEWEST_TASKS = 100_000, 4, 4
_START_GAP = 1e-4


class Outcome(NamedTuple):
    """Of feasible flows, a row for each."""

    value: Floats  #: the objective with the investment, signed so that less is better
    beckmann: Floats  #: the equilibrium's own objective, which no more road can raise
    size: Floats  #: of its terms


class NetworkSolver(Crew[NetworkKernel]):
    """Use it as a context manager, which ends the threads. Raises `Stopped` as `monitor` says."""

    def __init__(self, problem: NetworkDesign, workers: int, monitor: Monitor) -> None:
        self.problem, self.levels = problem, Levels(problem)
        self.social = duality.is_social(problem)
        super().__init__(lambda: NetworkKernel(problem.instance, self.social), workers, monitor)
        self._start: KernelState | None = None

    def scales(self, values: Floats) -> Floats:
        """Each link's capacity over its given one, where projects are carried out even in part."""
        projects, network = self.problem._projects, self.problem.instance.network
        own, builds = values[:, projects.owner], projects.builds[projects.owner]
        scale = np.ones((len(values), network.n_links))
        capacity = np.where(builds, 1.0, network.capacity[projects.links])
        scale[:, projects.links] = ~builds + own / capacity
        return scale

    def solve(
        self, values: Floats, weight: Floats, gap: Floats, price: Floats | None = None
    ) -> Solved:
        """The blended equilibrium for each row of the projects' `values`, with loads for flows."""
        scale, instance = self.scales(values), self.problem.instance
        rows = Variants(
            scale, np.full(scale.shape, np.nan) if price is None else price, weight, gap
        )
        start, work = self._started(), instance.network.n_links * instance.pairs.n_commodities

        def task(part: tuple[int, int]) -> Solved:
            own = Variants._make(column[slice(*part)] for column in rows)
            return self.kernel.variants(start, own, self.stop)

        count = min(max(len(gap) * work // _TASK, _FEWEST_TASKS), len(gap) // _FEWEST_ROWS)
        parts = ranges(len(gap), count)
        found = Solved(*map(np.concatenate, zip(*self.map(task, parts), strict=True)))
        self.solves += len(gap)
        load = np.divide(np.maximum(found.flow, 0), scale, out=0 * scale, where=scale > 0)
        return found._replace(flow=load)

    def evidence(self, values: Floats, gap: float) -> Flows:
        """The true flows of one design by commodity, for others to check."""
        scale = self.scales(values[None])
        rows = Variants(scale, np.nan * scale, np.zeros(1), np.full(1, gap))
        (demand,) = self.kernel.variants(self._started(), rows, self.stop).demand
        return Flows(self.kernel.flows().by_commodity, demand)

    def outcome(self, values: Floats, load: Floats, demand: Floats) -> Outcome:
        """That of designs, at feasible loads and demands."""
        problem, scale = self.problem, self.scales(values)
        instance, flow = problem.instance, scale * load
        worth = instance.pairs.benefit(demand).sum(axis=1) if instance.elastic else 0.0
        total = (flow * instance.network.time(load)).sum(axis=1)
        rest = flow @ instance.fixed_cost - worth
        beckmann = (scale * instance.network.integral(load)).sum(axis=1) + rest
        invested = problem.cost_weight * problem._projects.costs(values).sum(axis=1)
        return Outcome(total + self.social * rest + invested, beckmann, total + np.abs(worth))

    def cuts(
        self, load: Floats, cheapest: Floats, multiplier: Floats, below: Outcome | None, spare: bool
    ) -> Cuts:
        """Cuts on the objective without the investment, for designs with no less road than `below`.

        With `spare`, they leave room for another solve to come out a little differently.
        """
        found, factor = cuts_at(self.problem, load, cheapest, 1 / (1 + multiplier)), 1 + multiplier
        error = duality.ROUNDING * (1 + spare) + spare * duality.gap_for(multiplier)
        size = found.size if below is None else found.size + below.size
        constant = factor * (found.constant - error * size)
        constant -= 0.0 if below is None else multiplier * below.beckmann
        return Cuts(constant, factor[:, None] * found.gain, size)

    def bounds(self, cuts: Cuts, lower: Ints, upper: Ints) -> Floats:
        """What each cut proves of its box."""
        sound = np.isfinite(cuts.constant + cuts.gain.sum(axis=1))
        least = self.levels.least(np.where(sound[:, None], cuts.gain, 0.0), lower, upper)
        return np.where(sound, cuts.constant + least, -np.inf)

    def _started(self) -> KernelState:
        """The equilibrium with every link built. This compiles in the main thread."""
        if self._start is None:
            self.kernel.solve(gap=_START_GAP, monitor=self._monitor)
            if self._monitor.stop_reason:
                raise Stopped(self._monitor.stop_reason)
            self._start, none = (
                self.kernel.snapshot(),
                self.scales(np.zeros((0, len(self.levels.top)))),
            )
            self.kernel.variants(self._start, Variants(none, none, *np.zeros((2, 0))), self.stop)
        return self._start
