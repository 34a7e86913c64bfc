"""One search of all commodities: shared among threads, and by the method that suits the network."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from itertools import count, pairwise
from typing import TypeVar

import numpy as np

from tollkit.solvers.kernel.hierarchy import contract
from tollkit.solvers.kernel.layout import Array, Curves, Graph, Loads, Routes, Survey, Trips
from tollkit.solvers.kernel.machine import LANES
from tollkit.solvers.kernel.routes import move_links
from tollkit.solvers.kernel.search import search
from tollkit.solvers.kernel.wide_search import new_prices, set_prices, wide_search
from tollkit.solvers.monitor import Monitor

T = TypeVar("T")
R = TypeVar("R")

# Links times commodities from which a hierarchy pays, if pricing its shortcuts for every class
# takes at most so many steps for each.
_LARGE, _MOST_STEPS = 1e5, 2.0
# Links scanned in one task: enough to outweigh handing it to a thread, and few enough that a
# request to stop is seen within a few hundredths of a second. A hierarchy covers more in that time.
_LEAST_TASK, _LEAST_WIDE_TASK, _MOST_TASK = 40_000, 200_000, 2_000_000
# A pool of routes with so many links is worth moving on threads.
_BIG_POOL = 2**21


class Searcher:
    """A network is `large`, and gets a hierarchy, only if it `may_be`."""

    def __init__(
        self, graph: Graph, commodities: int, classes: int, threads: int, may_be: bool
    ) -> None:
        self._graph, self._threads = graph, threads
        work = commodities * len(graph.tail)
        hierarchy = (
            contract(graph, _MOST_STEPS * work / classes) if may_be and work >= _LARGE else None
        )
        self._wide = hierarchy and (hierarchy, new_prices(graph, hierarchy, classes))
        self.large = hierarchy is not None
        least, unit = (_LEAST_WIDE_TASK, LANES) if self.large else (_LEAST_TASK, 1)
        # A few tasks for each thread, so that uneven ones even out.
        shared = min(8 * threads, work // least) if threads > 1 else 1
        self._tasks = _ranges(commodities, max(shared, work // _MOST_TASK), unit)

    def search(
        self,
        arrays: tuple[Curves, Trips, Loads, Survey, Routes],
        tie: float,
        monitor: Monitor,
    ) -> list[Array] | None:
        """The links of all new routes, or None if asked to stop. The first search never stops."""
        graph, started = self._graph, len(arrays[4].flow) > 0
        part = partial(search, graph, *arrays)
        if self._wide:
            part = partial(wide_search, *self._wide, tie, graph, *arrays)
            for k in range(len(arrays[2].extra)):
                set_prices(graph, self._wide[0], arrays[2], self._wide[1], k)
        if self._threads > 1 and not started:
            part(0, 0)  # compiles in this thread, where Ctrl-C can stop it

        def run(task: tuple[int, int]) -> Array | None:
            return None if started and monitor.stop_reason else part(*task)

        found = [links for links in self._map(run, self._tasks) if links is not None]
        return found if len(found) == len(self._tasks) else None

    def is_big(self, routes: Routes, found: list[Array]) -> bool:
        return self.large and routes.filled + sum(map(len, found)) >= _BIG_POOL

    def pooled(self, routes: Routes, found: list[Array]) -> tuple[Routes, Array]:
        """The `routes`, to be renewed at once, and the links `found`, already after theirs.

        NumPy's arrays get large pages, which are first written several times faster than Numba's.
        Each part of `found` is given up once it is copied.
        """
        ends = np.cumsum([0, *map(len, found)])
        if routes.filled + ends[-1] > len(routes.links):
            size = routes.size * ((routes.flow > 0) | routes.cheapest)
            filled, old = int(size.sum()), routes
            links = np.empty(3 * (filled + ends[-1]) // 2, routes.links.dtype)
            start = np.cumsum(size, dtype=np.uint64) - size
            routes = old._replace(start=start, size=size, links=links, filled=filled)
            move_links(old, routes, 0, 0)
            parts = _ranges(len(size), self._threads, 1)
            self._map(lambda part: move_links(old, routes, *part), parts)
        room = routes.links[routes.filled : routes.filled + ends[-1]]

        def place(k: int) -> None:
            room[ends[k] : ends[k + 1]], found[k] = found[k], room[:0]

        self._map(place, range(len(found)))
        return routes, room

    def _map(self, function: Callable[[T], R], tasks: Sequence[T]) -> list[R]:
        """This thread takes tasks too, since waking another can take as long as a task does."""
        places, results, failed = count(), {}, False

        def work() -> None:
            while (place := next(places)) < len(tasks) and not failed:
                results[place] = function(tasks[place])

        others = [_pool(self._threads).submit(work) for _ in tasks[1 : self._threads]]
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


def _ranges(size: int, parts: int, unit: int) -> list[tuple[int, int]]:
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
