"""Solving a dynamic equilibrium by any method, with paths generated as they are needed."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from tollkit.core.arrays import Floats
from tollkit.core.errors import InputError
from tollkit.instances.dynamic import DynamicInstance, Route
from tollkit.models.dynamic import Traffic, toll_tables
from tollkit.solvers.dynamic import projection
from tollkit.solvers.dynamic.certificate import inspect
from tollkit.solvers.dynamic.first_paths import every_path, free_flow_paths
from tollkit.solvers.dynamic.implicit import implicit
from tollkit.solvers.dynamic.linear import TooManyQueuesError
from tollkit.solvers.dynamic.newton import newton
from tollkit.solvers.dynamic.resolution import QUEUE_STEPS, may_be_refined, too_coarse
from tollkit.solvers.dynamic.search import cheaper_paths
from tollkit.solvers.dynamic.simulator import Simulator
from tollkit.solvers.monitor import Monitor, available_cores

Progress = Iterator[tuple[Floats, Floats] | None]
#: Yields flows with their costs, or None between them, from a start or from nothing.
Scheme = Callable[[Simulator, Floats | None], Progress]

# The solver aims a little under the gap asked for, because the certificate rounds differently.
_MARGIN = 0.9
# While paths are added, each set is solved to this share of the gap over all paths.
_ROUGH, _FIRST_GAP, _ROUND_STEPS = 0.3, 0.5, 1500
# The gap is out of reach once the method has given up on so many sets without cutting it to this.
_PATIENCE, _PROGRESS = 4, 0.9
# Paths times intervals up to which Newton's method comes first, and up to which it is tried at all.
_TINY, _SMALL = 4000, 20_000
# Where all paths are listed: the iterations from nothing after which the untolled equilibrium is
# tried as a start, and the most for that one.
_COLD, _UNTOLLED = 300, 5000
# The untolled equilibria by which queue steps are chosen: their gap, that on a tiny instance, where
# answers are tight too, and their most iterations.
_TRIAL_GAP, _TINY_TRIAL_GAP, _TRIAL_STEPS = 1e-2, 1e-5, 1000


class Equilibrium(NamedTuple):
    """The best flows found, on `paths`, and their gap over all paths that may be used."""

    paths: tuple[Route, ...]
    flow: Floats
    queue: Floats  #: (times, links) by queue step
    gap: float
    history: list[tuple[int, float, float]]
    instance: DynamicInstance  #: with the queue steps that it was found by


def by_newton(simulator: Simulator, start: Floats | None) -> Progress:
    try:
        yield from _newton_steps(simulator, start)
    except TooManyQueuesError:
        raise InputError(
            "this instance has too many queues for the Newton method's dense steps; use "
            "extragradient or auto"
        ) from None


def first_order(method: Callable[..., projection.Steps], **options: float) -> Scheme:
    return lambda simulator, start: method(
        simulator, simulator.uniform() if start is None else start, **options
    )


def automatic(simulator: Simulator, start: Floats | None) -> Progress:
    """Newton's method from nothing on a tiny instance, and otherwise implicit steps first.

    Each later method goes on from the best flows. Extragradient needs no matrix, and never ends.
    """
    size, best, least = math.prod(simulator.shape), start, np.inf
    schemes: list[Scheme] = [first_order(implicit)]
    if size <= _SMALL:
        schemes.append(_newton_steps)
    if start is None and size <= _TINY:
        schemes.reverse()
    try:
        for scheme in schemes:
            for step in scheme(simulator, best):
                yield step
                if step and (gap := simulator.gap(*step)) < least:
                    best, least = step[0], gap
    except TooManyQueuesError:
        pass
    else:
        if size > _SMALL:
            return
    yield from first_order(projection.extragradient)(simulator, best)


def _newton_steps(simulator: Simulator, start: Floats | None) -> Progress:
    flows = newton(simulator, start)
    return (None if flow is None else (flow, simulator.cost(flow)) for flow in flows)


class DynamicSolver:
    """Solves one instance under any tolls. No solve depends on those before it."""

    def __init__(self, instance: DynamicInstance, threads: int | None = None) -> None:
        listed = instance.paths or every_path(instance)
        self.instance, self.threads = instance, threads or available_cores()
        #: Whether it has every path from the start.
        self.complete = listed is not None
        self._first = self._simulator(listed or free_flow_paths(instance))
        self._untolled: dict[float, Equilibrium] = {}
        self._settled = instance.queue_steps is not None or not may_be_refined(instance)
        self._trial: Equilibrium | None = None

    def solve(
        self,
        tolls: Mapping[str, Floats],
        gap: float,
        monitor: Monitor,
        scheme: Scheme = automatic,
        iterations: float = 20_000,
        start: tuple[Iterable[Route], Floats] | None = None,
        certified: bool = True,
    ) -> Equilibrium:
        """Stop at `gap`, after so many `iterations`, or when the monitor says so.

        If it is to be `certified`, the certificate's own search has the last word on paths. Where
        all are listed, tolls that are slow from nothing are tried from the untolled equilibrium.
        """
        if not self._settled:
            self._choose_steps(monitor)
        if start is None and scheme is automatic and self._trial:
            start = self._trial[:2]
        tolled = any(table.any() for table in tolls.values())
        solve = partial(self._solve, gap=gap, monitor=monitor, scheme=scheme, certified=certified)
        if not (self.complete and tolled and scheme is automatic and start is None):
            return solve(tolls, iterations, start)
        cold = solve(tolls, min(iterations, _COLD), None)
        if cold.gap <= gap or monitor.stop_reason or iterations <= _COLD:
            return cold
        none = {name: 0 * table[:1] for name, table in tolls.items()}
        untolled = self._untolled.get(gap) or solve(none, _UNTOLLED, None)
        if not monitor.stop_reason:
            self._untolled[gap] = untolled
        warm = solve(tolls, iterations - _COLD, untolled[:2])
        history = cold.history + [(_COLD + count, time, own) for count, time, own in warm.history]
        return min(cold, warm, key=lambda own: own.gap)._replace(history=history)

    def _choose_steps(self, monitor: Monitor) -> None:
        """Shorten the queue steps until they suit the untolled traffic.

        All tolls are then loaded alike, so that their results can be compared.
        """
        none, start = toll_tables(self.instance, ()), None
        tiny = self.complete and math.prod(self._first.shape) <= _TINY
        gap = _TINY_TRIAL_GAP if tiny else _TRIAL_GAP
        for steps in QUEUE_STEPS:
            if steps != self.instance._steps:
                self.instance = self.instance.replace(queue_steps=steps)
                self._first = self._simulator(self._first.paths)
            found = self._solve(
                none,
                _TRIAL_STEPS,
                start,
                gap=gap,
                monitor=monitor,
                scheme=automatic,
                certified=False,
            )
            start = found[:2]
            traffic = self.traffic(found, none)
            if monitor.stop_reason or not too_coarse(traffic, found.paths, self.threads):
                break
        # A trial that was cut short is made again, or it would differ from other workers'.
        self._settled = not monitor.stop_reason
        # Newton's method from nothing is the surer way to a tight gap, where it applies.
        self._trial = None if self.complete and steps == 1 else found

    def _solve(
        self,
        tolls: Mapping[str, Floats],
        iterations: float,
        start: tuple[Iterable[Route], Floats] | None,
        *,
        gap: float,
        monitor: Monitor,
        scheme: Scheme,
        certified: bool,
    ) -> Equilibrium:
        simulator, flow = (
            (self._first, None) if start is None else self._widen(*start, self._first.paths)
        )
        simulator.forget()
        history: list[tuple[int, float, float]] = []
        aim = gap if self.complete else max(gap, _FIRST_GAP)
        best: Equilibrium | None = None
        counter, stalled = itertools.count(1), 0
        while True:
            simulator.charge(tolls)
            done = history[-1][0] if history else 0
            until = iterations if self.complete else min(iterations, done + _ROUND_STEPS)
            flow, ended = _iterate(
                scheme(simulator, flow), simulator, _MARGIN * aim, until, counter, history, monitor
            )
            cost, new = simulator.cost(flow), list[Route]()
            least, queue = simulator.least(cost), simulator.wait.T * simulator.net.capacity
            if not self.complete:
                new, least = cheaper_paths(simulator, least)
            reached = simulator.gap(flow, cost, least)
            if certified and not self.complete and (reached <= gap or not new):
                found = inspect(self.instance, simulator.paths, flow, queue, tolls)
                reached, new = found.certificate.relative_gap, new + found.cheaper
            stalled = stalled + ended if best and reached > _PROGRESS * best.gap else 0
            if best is None or reached < best.gap:
                best = Equilibrium(simulator.paths, flow, queue, reached, history, self.instance)
            finished = (
                self.complete or reached <= gap or (ended and not new) or stalled >= _PATIENCE
            )
            if finished or monitor.stop_reason or history[-1][0] >= iterations:
                return best
            aim = max(min(aim, _ROUGH * reached), 0.7 * gap)
            if new:
                wait, (simulator, flow) = simulator.wait, self._widen(simulator.paths, flow, new)
                simulator.wait = wait

    def traffic(self, found: Equilibrium, tolls: Mapping[str, Floats]) -> Traffic:
        """An equilibrium as objectives see it, by the compiled loading."""
        instance, steps = found.instance, found.instance._steps
        same = found.paths == self._first.paths and instance is self.instance
        simulator = self._first if same else Simulator(instance, found.paths, self.threads)
        queue = np.pad(found.queue, ((0, (1 - len(found.queue)) % steps), (0, 0)))
        wait = np.ascontiguousarray((queue / simulator.net.capacity).T)
        simulator.charge(tolls, 1.0)
        paid = simulator.cost_at(wait)
        simulator.charge({name: 0 * table for name, table in tolls.items()})
        paid -= simulator.cost_at(wait)
        arrivals = np.zeros((len(found.paths), wait.shape[1]))
        simulator.entries(found.flow, wait, arrivals)
        arrived, toll = np.cumsum(arrivals.T, axis=0)[::steps], tolls["time"] + tolls["entry"]
        return Traffic(instance, simulator.pair, found.flow, paid, arrived, queue[::steps], toll)

    def _simulator(self, paths: Iterable[Route]) -> Simulator:
        ordered = sorted(set(paths), key=lambda path: (self.instance.pair_of(path), path))
        return Simulator(self.instance, ordered, self.threads)

    def _widen(
        self, paths: Iterable[Route], flow: Floats, more: Iterable[Route]
    ) -> tuple[Simulator, Floats]:
        """A simulator of the paths that carry `flow` and of `more`, with that flow on it."""
        known = {path: row for path, row in zip(paths, flow, strict=True) if row.any()}
        simulator = self._simulator([*known, *more])
        return simulator, simulator.conserved(
            np.array([known.get(path, 0 * flow[0]) for path in simulator.paths])
        )


def _iterate(
    steps: Progress,
    simulator: Simulator,
    aim: float,
    until: float,
    counter: Iterator[int],
    history: list[tuple[int, float, float]],
    monitor: Monitor,
) -> tuple[Floats, bool]:
    """The best flows of `steps` on the simulator's paths, and whether `steps` ran out."""
    best, least, iteration, ended = None, np.inf, 0, True
    for step, iteration in zip(steps, counter, strict=False):
        if step:
            gap = simulator.gap(*step)
            history.append((iteration, monitor.elapsed, gap))
            best, least = (step[0], gap) if gap < least else (best, least)
            monitor.detail(f"relative gap {gap:.1e} on {len(simulator.paths):,} paths")
        if least <= aim or iteration >= until or monitor.stop_reason:
            ended = False
            break
    if best is None:
        best = simulator.uniform()
        least = simulator.gap(best, simulator.cost(best))
    if not history or history[-1][0] < iteration:
        history.append((iteration, monitor.elapsed, least))
    return best, ended
