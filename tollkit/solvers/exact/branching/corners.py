"""Solves the corners of boxes on several threads, and remembers them for their neighbours.

A corner is solved from the equilibrium at the nearest point of a coarse grid, and that from the
untolled one. So what it gives depends on nothing but its tolls and its multiplier.
"""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from tollkit.core.arrays import Floats, Ints
from tollkit.core.stopping import Stopped
from tollkit.models.flows import Flows
from tollkit.models.toll_problem import TollProblem
from tollkit.solvers.exact.branching.bound import Corners, Formulas
from tollkit.solvers.exact.branching.crew import Crew
from tollkit.solvers.kernel.blends import BlendKernel, Blends
from tollkit.solvers.kernel.state import KernelState
from tollkit.solvers.monitor import Monitor
from tollkit.solvers.static.duality import gap_for

_GRID, _START_GAP = 8, 1e-7
# Bytes that the corners, and the grid's equilibria, may each take before they are forgotten.
_MEMORY = 400e6
# Links times destinations solved in one task: a few hundredths of a second.
_TASK = 100_000


class CornerSolver(Crew[BlendKernel]):
    """Use it as a context manager, which ends the threads. Raises `Stopped` as `monitor` says."""

    def __init__(self, problem: TollProblem, workers: int, monitor: Monitor) -> None:
        self.formulas, self._problem = Formulas(problem), problem
        social = self.formulas.social
        super().__init__(lambda: BlendKernel(problem.instance, social), workers, monitor)
        self._known: dict[bytes, int] = {}
        self._store: Corners | None = None
        self._starts: dict[bytes, KernelState] = {}
        self._untolled: KernelState | None = None

    def __call__(self, designs: Floats, multipliers: Floats) -> Corners:
        """The corners at `designs` (..., variables), under `multipliers` (...)."""
        rows = np.column_stack([designs.reshape(-1, designs.shape[-1]), multipliers.ravel()]) + 0.0
        keys = rows.view(f"V{rows.shape[1] * 8}").ravel().tolist()
        if self._store and len(self._known) * sum(a[:1].nbytes for a in self._store) > _MEMORY:
            self._known = {}
        if new := {key: k for k, key in enumerate(keys) if key not in self._known}:
            self._add(list(new), rows[list(new.values())])
        assert self._store is not None
        places = np.array([self._known[key] for key in keys]).reshape(multipliers.shape)
        return Corners(*(array[places] for array in self._store))

    def evidence(self, design: Floats, multiplier: float) -> tuple[Flows, Floats]:
        """One corner's true flows by commodity, and its blended link flows, for others to check."""
        (start,) = self._starts_of(design[None, :])
        found = self._blends(start, self._problem.tolls(design)[None, :], np.array([multiplier]))
        return self.kernel.last_flows(found), found.blended[0]

    def _blends(self, start: KernelState, tolls: Floats, multipliers: Floats) -> Blends:
        settings = 1 / (1 + multipliers), gap_for(multipliers), self.stop
        return self.kernel.blends(start, tolls, *settings)

    def _add(self, keys: list[bytes], rows: Floats) -> None:
        problem, designs, multipliers = self._problem, rows[:, :-1], rows[:, -1]
        starts, groups = self._starts_of(designs), defaultdict(list)
        for k, start in enumerate(starts):
            groups[id(start)].append(k)
        order = np.concatenate(list(groups.values()))
        work = problem.instance.network.n_links * problem.instance.pairs.n_commodities
        count = min(max(len(order) * work // _TASK, self.workers), len(order))

        def solve(task: Ints) -> Corners:
            tolls, lam = (
                np.ascontiguousarray((problem.matrix @ designs[task].T).T),
                multipliers[task],
            )
            cuts = np.flatnonzero(np.diff([id(starts[k]) for k in task])) + 1
            runs = np.split(np.arange(len(task)), cuts)
            parts = [self._blends(starts[task[run[0]]], tolls[run], lam[run]) for run in runs]
            found = Blends(*map(np.concatenate, zip(*parts, strict=True)))
            if self.stop[0]:
                raise Stopped("limit")
            corners = self.formulas.corners(tolls, lam, found[:3], found[3:5], spare=True)
            return corners._replace(value=np.where(found.converged, corners.value, np.inf))

        parts = self.map(solve, np.array_split(order, count))
        self._keep(
            [keys[k] for k in order], Corners(*map(np.concatenate, zip(*parts, strict=True)))
        )
        self.solves += 2 * len(keys)

    def _keep(self, keys: list[bytes], corners: Corners) -> None:
        first = len(self._known)
        last, store = first + len(keys), self._store or Corners(*(a[:0] for a in corners))
        if last > len(store.value):
            store = Corners(*(np.resize(a, (last * 3 // 2, *a.shape[1:])) for a in store))
        for kept, new in zip(store, corners, strict=True):
            kept[first:last] = new
        self._store = store
        self._known |= zip(keys, range(first, last), strict=True)

    def _starts_of(self, designs: Floats) -> list[KernelState]:
        """The state that each design is solved from. One on the grid has the untolled one."""
        if self._untolled is None:
            self._untolled = self._state(None, 0 * designs[0])
            # This compiles in the main thread, where Ctrl-C can stop it.
            self._blends(self._untolled, self._problem.tolls(designs[0])[None][:0], np.ones(0))
        space, untolled = self._problem.space, self._untolled
        step = np.where(space.upper > space.lower, (space.upper - space.lower) / _GRID, 1.0)
        near = (space.lower + np.rint((designs - space.lower) / step) * step) * (designs != 0) + 0.0
        keys = [
            None if on else p.tobytes()
            for p, on in zip(near, (near == designs).all(1), strict=True)
        ]
        if len(self._starts) * (untolled.routes.links.nbytes + untolled.order.nbytes) > _MEMORY / 2:
            self._starts = {}
        new = {k: p for k, p in zip(keys, near, strict=True) if k and k not in self._starts}
        states = self.map(lambda point: self._state(untolled, point), list(new.values()))
        self._starts |= zip(new, states, strict=True)
        self.solves += len(new)
        return [self._starts[key] if key else untolled for key in keys]

    def _state(self, start: KernelState | None, design: Floats) -> KernelState:
        kernel = self.kernel
        if start is not None:
            kernel.restore(start)
        kernel.solve(self._problem.matrix @ design, gap=_START_GAP, monitor=self._monitor)
        if self._monitor.stop_reason:
            raise Stopped(self._monitor.stop_reason)
        return kernel.snapshot()
