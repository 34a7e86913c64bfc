"""A descent's evaluations in order, for its checkpoint."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tollkit.core.arrays import Floats
from tollkit.instances.formats.archive import Arrays, section
from tollkit.models.logit.choice import LogitChoice
from tollkit.solvers.kernel.equilibrium import EquilibriumKernel
from tollkit.solvers.kernel.state import KernelState, state_from_arrays, state_to_arrays
from tollkit.solvers.static.pricing import Pricing

_COLUMNS = ("value", "gradient", "seconds")


# All that a logit solver keeps between solves.
_FLOWS = "logit/flow"


class Entry(NamedTuple):
    """What one equilibrium gave, and when. A method may note any number of further `figures`."""

    value: float
    gradient: Floats
    seconds: float = 0.0
    figures: Floats = np.zeros(0)


class Journal:
    """Each equilibrium starts from the last, so the checkpoint also holds the kernel's state.

    A resumed run is handed the old evaluations, and then goes on from that state.
    """

    def __init__(self, run: Pricing) -> None:
        self._run, self._stored = run, run.checkpoint.stored if run.checkpoint else {}
        self._known = len(self._stored.get("value", ()))
        self._offset = float(self._stored["seconds"][-1]) if self._known else 0.0
        ends = self._stored.get("figures_end", np.zeros(self._known, dtype=np.int64))
        self._figures = np.split(self._stored.get("figures", np.zeros(0)), ends)
        self._entries: list[Entry] = []
        # Any other solver keeps nothing between solves, or does not say how to store it.
        self._kernel = run.kernel if isinstance(run.kernel, EquilibriumKernel) else None
        if self._known and self._kernel:
            like = run.baselines.untolled[1]
            assert isinstance(like, KernelState)
            self._kernel.restore(state_from_arrays(section(self._stored, "kernel"), like))
        if _FLOWS in self._stored:
            _ = run.baselines.untolled
            run.kernel.restore(self._stored[_FLOWS])

    def next(self, compute: Callable[[], Entry]) -> Entry:
        """The next stored entry or, if there is none, what `compute` gives."""
        run, done = self._run, len(self._entries) if self._run.checkpoint else self._known
        if done < self._known:
            value, gradient, seconds = (self._stored[name][done] for name in _COLUMNS)
            entry = Entry(float(value), gradient, float(seconds), self._figures[done])
        else:
            entry = compute()._replace(seconds=self._offset + run.monitor.elapsed)
            # Single precision halves a checkpoint, and is finer than the adjoint's own error.
            if 1e-25 < np.abs(entry.gradient).max() < 1e25:
                entry = entry._replace(gradient=entry.gradient.astype(np.float32))
        if run.checkpoint:
            self._entries.append(entry)
            run.checkpoint.offer(self.arrays)
        return entry._replace(gradient=entry.gradient.astype(np.float64))

    def arrays(self) -> Arrays:
        if len(self._entries) <= self._known:
            return self._stored
        state = state_to_arrays(self._kernel.snapshot()) if self._kernel else {}
        logit = isinstance(self._run.problem._routing, LogitChoice)
        *columns, figures = zip(*self._entries, strict=True)
        return {
            **dict(zip(_COLUMNS, map(np.array, columns), strict=True)),
            "figures": np.concatenate(figures),
            "figures_end": np.cumsum([len(own) for own in figures]),
            **{f"kernel/{name}": array for name, array in state.items()},
            **({_FLOWS: np.asarray(self._run.kernel.snapshot())} if logit else {}),
        }
