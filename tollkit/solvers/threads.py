"""Sharing compiled work among threads. Results come back in order, whoever computed them."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import count, pairwise
from typing import TypeVar

import numpy as np

T = TypeVar("T")
R = TypeVar("R")


def shared(function: Callable[[T], R], tasks: Sequence[T], threads: int) -> list[R]:
    """This thread takes tasks too, since waking another can take as long as a task does."""
    places, results, failed = count(), {}, False

    def work() -> None:
        while (place := next(places)) < len(tasks) and not failed:
            results[place] = function(tasks[place])

    others = [_pool(threads).submit(work) for _ in tasks[1:threads]]
    try:
        work()
    except BaseException:
        failed = True
        raise
    finally:
        for other in others:
            if not other.cancel():
                other.result()
    return [results[place] for place in range(len(tasks))]


def ranges(size: int, parts: int, unit: int = 1) -> list[tuple[int, int]]:
    """At most so many ranges that cover `size` things, in whole `unit`s."""
    units = -(-size // unit)
    cuts = np.linspace(0, units, min(max(parts, 1), units) + 1).astype(int) * unit
    return list(pairwise(np.minimum(cuts, size).tolist()))


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, thread_name_prefix="tollkit")


# A forked child inherits the pools but not their threads.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)
