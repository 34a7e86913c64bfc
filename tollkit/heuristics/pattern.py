"""Pattern search with a poll in 2n directions, as in section 3.4.2 of Zhang's thesis."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from tollkit.core.arrays import Floats, column
from tollkit.core.errors import InputError, number
from tollkit.heuristics.encoding import RandomKeys
from tollkit.heuristics.evaluator import Evaluator
from tollkit.heuristics.feasible import first_generation
from tollkit.models.space import DesignSpace

# If doing nothing breaks the rules, the start is the first of so many designs that keep them.
_TRIES = 5


def pattern_search(
    evaluator: Evaluator,
    *,
    start: ArrayLike | None = None,
    mesh: float = 1.0,
    tolerance: float = 1e-5,
) -> str:
    """Poll each variable up and down by the `mesh`, which doubles on a gain and halves otherwise.

    It starts from `start` (one value, or one for each variable; by default the nearest to none),
    moves to the best point polled, and ends when the mesh is under `tolerance`. A stepped variable
    moves by at least one step, and a categorical one tries every label.
    """
    space, size = evaluator.space, number("mesh", mesh, above=True)
    least = number("tolerance", tolerance, above=True)
    design = (
        space.nearest(np.zeros(len(space))) if start is None else column("start", start, len(space))
    )
    if start is None and space.fault(design):
        keys = RandomKeys(space)
        design = np.vstack([keys.decode(first_generation(keys, _TRIES, (), 0)), design])[0]
    elif fault := space.fault(design):
        raise InputError(f"start is not a design of this problem: {fault}")
    if space.stepped.all():
        least = max(least, space.step.min() / 2)
        size = max(size, least * 2)
    (best,) = evaluator([design])
    while size >= least:
        neighbours = list(poll(space, best.design, size))
        polled = min(evaluator(neighbours), key=lambda e: e.rank, default=best)
        best, size = (polled, 2 * size) if polled.rank < best.rank else (best, size / 2)
    return "converged"


def poll(space: DesignSpace, design: Floats, mesh: float) -> Iterator[Floats]:
    """The designs with one variable a `mesh` away, or a step if that is more."""
    moves = np.maximum(mesh, space.step)
    ends = space.snap([design + moves, design - moves])
    used = np.flatnonzero(design)
    for i in range(len(design)):
        values = np.arange(space.upper[i] + 1) if space.categorical[i] else ends[:, i]
        for value in values[values != design[i]]:
            trial = design.copy()
            trial[i] = value
            if space.booths is not None and np.count_nonzero(trial) > space.booths:
                # The new booth takes the place of the one with the least toll.
                trial[used[np.abs(design[used]).argmin()] if len(used) else i] = 0.0
            yield trial
