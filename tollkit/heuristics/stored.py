"""The evaluations that a checkpoint holds, for a resumed search to take in place of solving."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from itertools import islice
from typing import TypeAlias

import numpy as np

from tollkit.core.arrays import Floats
from tollkit.core.errors import InputError
from tollkit.heuristics.indicators import nondominated
from tollkit.instances.formats.archive import Arrays
from tollkit.solvers.design import Evaluation

#: Each evaluation and the time at which it was made, by the key of the design that was asked for.
Stored: TypeAlias = dict[bytes, tuple[Evaluation, float]]

# Processors round powers differently, so on another one a search breeds the same designs but for
# their last digits. Those may differ by this share of a design's largest variable.
_SAME = 1e-12


def key_of(design: Floats, allowance: int) -> bytes:
    return hashlib.blake2b(design.tobytes(), digest_size=16, salt=b"+" * bool(allowance)).digest()


def unpacked(arrays: Arrays) -> Stored:
    if not arrays:
        return {}
    try:
        stored = ("scores", "violation", "gap", "solves", "seconds")
        numbers = (arrays[name].tolist() for name in stored)
        rows = zip(arrays["key"], arrays["design"], *numbers, strict=True)
        return {
            key.tobytes(): (Evaluation(design, tuple(scores), violation, gap, solves), seconds)
            for key, design, scores, violation, gap, solves, seconds in rows
        }
    except (KeyError, ValueError, TypeError) as error:
        raise InputError(f"the checkpoint is damaged: {error!r}") from None


def match_rounded(stored: Stored, wanted: Mapping[bytes, Floats]) -> None:
    """Give a stored design the key of a `wanted` one that differs from it only by rounding.

    A search asks for designs in the order that they were stored, so only the first are compared.
    """
    missing = {key: design for key, design in wanted.items() if key not in stored}
    if not missing:
        return
    spare = list(islice((key for key in stored if key not in wanted), 2 * len(wanted)))
    for key, design in missing.items():
        for other in spare:
            if np.abs(stored[other][0].design - design).max() <= _SAME * np.abs(design).max():
                stored[key] = stored.pop(other)
                spare.remove(other)
                break


def leading(stored: Stored) -> list[Floats]:
    """The designs that keep the limits, and that no other such design dominates."""
    kept = [evaluation for evaluation, _ in stored.values() if not evaluation.violation]
    best = nondominated(np.array([evaluation.scores for evaluation in kept])) if kept else ()
    return [evaluation.design for evaluation, leads in zip(kept, best, strict=True) if leads]
