"""A first generation that keeps a space's rules, such as a budget."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tollkit.core.arrays import Floats
from tollkit.heuristics.encoding import RandomKeys

# Draws of a design before one is repaired, passes of a repair, and designs tried for each place.
_DRAWS, _PASSES, _TRIES = 5, 8, 3


def first_generation(keys: RandomKeys, size: int, starts: Sequence[Floats], seed: int) -> Floats:
    """The keys of today's design, the `starts` and random ones: different, and within the rules.

    There are fewer than `size` only if no more were found.
    """
    space, rng = keys.space, np.random.default_rng(seed)
    today = space.nearest(np.zeros(len(space)))
    given = [keys.encode(design) for design in (today, *starts)]
    found: dict[bytes, Floats] = {}
    for k in range(len(given) + _TRIES * size):
        genes = given[k] if k < len(given) else _drawn(keys, given[0], rng)
        if not _breach(keys, genes):
            found.setdefault(keys.decode(genes[None]).tobytes(), genes)
        if len(found) == size:
            break
    return np.array(list(found.values())).reshape(-1, keys.size)


def _drawn(keys: RandomKeys, today: Floats, rng: np.random.Generator) -> Floats:
    """A design that breaks the rules is replaced, as in Brands et al., and the last is repaired.

    Its genes go back to `today`'s in a random order, or where that is not enough, to any value.
    """
    for _ in range(_DRAWS):
        if not (breach := _breach(keys, genes := rng.random(keys.size))):
            return genes
    for turn in range(_PASSES):
        target = rng.random(keys.size) if turn % 2 else today
        for gene in rng.permutation(keys.size):
            trial = np.where(np.arange(keys.size) == gene, target, genes)
            if (less := _breach(keys, trial)) < breach:
                genes, breach = trial, less
            if not breach:
                return genes
    return genes


def _breach(keys: RandomKeys, genes: Floats) -> float:
    return keys.space.breach(keys.decode(genes[None])[0])
