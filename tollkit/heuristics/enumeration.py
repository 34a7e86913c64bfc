"""Every design of a finite space."""

from __future__ import annotations

import itertools
import math

from tollkit.core.errors import InputError
from tollkit.heuristics.evaluator import Evaluator

_MOST_DESIGNS, _BATCH = 5_000_000, 256


def enumerate_designs(evaluator: Evaluator) -> str:
    """Evaluate them all. If every equilibrium converges, the best is proved to be so."""
    size = evaluator.space.size
    if math.isinf(size):
        raise InputError("enumerate needs a finite space; give the tolls a step (--step)")
    if size > _MOST_DESIGNS:
        raise InputError(
            f"there are 10^{math.log10(size):.1f} designs, and enumerate takes at most "
            f"{_MOST_DESIGNS:,}; "
            "use a larger step, fewer links, or another method"
        )
    designs = evaluator.space.designs()
    while batch := list(itertools.islice(designs, _BATCH)):
        evaluator(batch)
    return EXHAUSTED


#: Returned in place of a status when nothing was left unevaluated.
EXHAUSTED = "exhausted"
