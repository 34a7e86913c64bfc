"""Solving a dynamic equilibrium by any method, with paths generated as they are needed."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from tollkit.core.arrays import Floats
from tollkit.core.errors import InputError
from tollkit.instances.dynamic import DynamicInstance, Route
from tollkit.models.dynamic import Traffic
from tollkit.solvers.dynamic import projection
from tollkit.solvers.dynamic.certificate import inspect
from tollkit.solvers.dynamic.loading import Charges
from tollkit.solvers.dynamic.newton import newton
from tollkit.solvers.dynamic.simulator import Simulator
from tollkit.solvers.monitor import Monitor

#: Yields flows with their costs, or None between them, from a start or from nothing.
Scheme = Callable[[Simulator, Floats | None], Iterator[tuple[Floats, Floats] | None]]

# The solver aims a little under the gap asked for, because the certificate rounds differently.
_MARGIN = 0.9
# All paths are listed if each pair has at most so many, found within so many steps.
_FEW_PATHS, _FEW_STEPS = 8, 2000
# A Newton step holds a few matrices of choices by queues; this many entries keep it under 1 GB.
NEWTON_SIZE = 3e7
# While paths are added, each set is solved to this share of the gap over all paths.
_ROUGH, _FIRST_GAP, _ROUND_STEPS = 0.3, 0.05, 1500


class Equilibrium(NamedTuple):
    """The best flows found, on `paths`, and their gap over all paths that may be used."""

    paths: tuple[Route, ...]
    flow: Floats
    gap: float
    history: list[tuple[int, float, float]]


def by_newton(simulator: Simulator, start: Floats | None) -> Iterator[tuple[Floats, Floats] | None]:
    if not suits_newton(simulator):
        raise InputError(
            "this instance is too large for the Newton method's dense steps; use "
            "extragradient or auto"
        )
    flows = newton(simulator, start)
    return (None if flow is None else (flow, simulator.cost(flow)) for flow in flows)


def first_order(method: Callable[..., projection.Steps], **options: float) -> Scheme:
    return lambda simulator, start: method(
        simulator, simulator.uniform() if start is None else start, **options
    )


def automatic(simulator: Simulator, start: Floats | None) -> Iterator[tuple[Floats, Floats] | None]:
    """Newton's method if it fits in memory; the extragradient method otherwise or after it."""
    best, least = start, np.inf
    for step in by_newton(simulator, start) if suits_newton(simulator) else ():
        yield step
        if step and (gap := simulator.gap(*step)) < least:
            best, least = step[0], gap
    yield from first_order(projection.extragradient)(simulator, best)


def suits_newton(simulator: Simulator) -> bool:
    """Whether its matrices would fit if a third of the links in use had a queue all the time."""
    paths, intervals = simulator.shape
    return paths * intervals * len(simulator.net.order) * intervals / 3 <= NEWTON_SIZE


class DynamicSolver:
    """Solves one instance under any tolls. No solve depends on those before it."""

    def __init__(self, instance: DynamicInstance) -> None:
        listed = instance.paths or _all_paths(instance)
        self.instance, self._complete = instance, listed is not None
        self._first = self._simulator(listed or _free_flow_paths(instance))

    def solve(
        self,
        tolls: Mapping[str, Floats],
        gap: float,
        monitor: Monitor,
        scheme: Scheme = automatic,
        iterations: float = 20_000,
        start: tuple[Iterable[Route], Floats] | None = None,
    ) -> Equilibrium:
        """Stop at `gap`, after so many `iterations`, or when the monitor says so."""
        simulator, flow = (
            (self._first, None) if start is None else self._widen(*start, self._first.paths)
        )
        history: list[tuple[int, float, float]] = []
        aim = gap if self._complete else max(gap, _FIRST_GAP)
        best = None
        counter = itertools.count(1)
        while True:
            simulator.charges = charges(self.instance, tolls, self.instance.mu)
            done = history[-1][0] if history else 0
            until = iterations if self._complete else min(iterations, done + _ROUND_STEPS)
            flow, reached, ended = _iterate(
                scheme(simulator, flow), simulator, _MARGIN * aim, until, counter, history, monitor
            )
            new = []
            if not self._complete:
                found = inspect(self.instance, simulator.paths, flow, tolls)
                reached, new = found.certificate.relative_gap, found.cheaper
            if best is None or reached < best.gap:
                best = Equilibrium(simulator.paths, flow, reached, history)
            finished = self._complete or reached <= gap or (ended and not new)
            if finished or monitor.stop_reason or history[-1][0] >= iterations:
                return best
            aim = max(min(aim, _ROUGH * reached), 0.7 * gap)
            if new:
                simulator, flow = self._widen(simulator.paths, flow, new)

    def traffic(self, found: Equilibrium, tolls: Mapping[str, Floats]) -> Traffic:
        """An equilibrium as objectives see it, by the compiled loading."""
        same = found.paths == self._first.paths
        simulator = self._first if same else self._simulator(found.paths)
        simulator.charges = charges(self.instance, tolls, 1.0)
        paid = simulator.cost(found.flow)
        simulator.charges = Charges(*(0 * table for table in simulator.charges))
        paid -= simulator.cost(found.flow)
        state, sink = simulator.state, simulator.net.start[-2]
        arrived, queue = state.count[:, sink:].copy(), state.queue[:, :-1].copy()
        toll = tolls["time"] + tolls["entry"]
        return Traffic(self.instance, simulator.pair, found.flow, paid, arrived, queue, toll)

    def _simulator(self, paths: Iterable[Route]) -> Simulator:
        ordered = sorted(set(paths), key=lambda path: (self.instance.pair_of(path), path))
        return Simulator(self.instance, ordered)

    def _widen(
        self, paths: Iterable[Route], flow: Floats, more: Iterable[Route]
    ) -> tuple[Simulator, Floats]:
        """A simulator of the paths that carry `flow` and of `more`, with that flow on it."""
        known = {path: row for path, row in zip(paths, flow, strict=True) if row.any()}
        simulator = self._simulator([*known, *more])
        return simulator, simulator.conserved(
            np.array([known.get(path, 0 * flow[0]) for path in simulator.paths])
        )


def charges(instance: DynamicInstance, tolls: Mapping[str, Floats], weight: float) -> Charges:
    spent = weight * instance.step / instance.toll_period * np.cumsum(tolls["time"], axis=0)
    return Charges(tolls["entry"], spent)


def _iterate(
    steps: Iterator[tuple[Floats, Floats] | None],
    simulator: Simulator,
    aim: float,
    until: float,
    counter: Iterator[int],
    history: list[tuple[int, float, float]],
    monitor: Monitor,
) -> tuple[Floats, float, bool]:
    """The best flows of `steps`, their gap on the simulator's paths, and if `steps` ran out."""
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
    return best, least, ended


def _all_paths(instance: DynamicInstance) -> list[Route] | None:
    """Every path of every pair, or None if there are many."""
    network, paths = instance.network, list[Route]()
    waiting: list[tuple[Route, tuple[int, ...]]] = [
        ((), (origin,)) for origin in np.unique(instance.pairs.origin).tolist()
    ]
    for _ in range(_FEW_STEPS):
        if not waiting:
            return paths if len(paths) <= _FEW_PATHS * len(instance.pairs) else None
        path, nodes = waiting.pop()
        if path and instance.pair_of(path) is not None:
            paths.append(path)
        if not path or network.through[nodes[-1]]:
            links = np.flatnonzero((network.tail == nodes[-1]) & network.open).tolist()
            steps = ((a, int(network.head[a])) for a in links)
            waiting += [((*path, a), (*nodes, head)) for a, head in steps if head not in nodes]
    return None


def _free_flow_paths(instance: DynamicInstance) -> list[Route]:
    network, pairs, paths = instance.network, instance.pairs, []
    for commodities, _, onward in instance.static.graph.trees(
        pairs, np.where(network.open, network.free_flow_time, 0)[None], links=True
    ):
        for pair in range(pairs.start[commodities[0]], pairs.start[commodities[-1] + 1]):
            tree = onward[pairs.commodity[pair] - commodities[0]]
            node = pairs.origin[pair]
            path = []
            while tree[node] >= 0:
                path.append(int(tree[node]))
                node = network.head[tree[node]]
            paths.append(tuple(path))
    return paths
