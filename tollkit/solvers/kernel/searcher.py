"""One search of all commodities: shared among threads, and by the method that suits the network."""

from __future__ import annotations

from functools import partial

import numpy as np

from tollkit.solvers.kernel.hierarchy import contract
from tollkit.solvers.kernel.layout import Array, Curves, Graph, Loads, Routes, Survey, Trips
from tollkit.solvers.kernel.machine import LANES
from tollkit.solvers.kernel.routes import move_links
from tollkit.solvers.kernel.search import search
from tollkit.solvers.kernel.wide_search import new_prices, set_prices, wide_search
from tollkit.solvers.monitor import Monitor
from tollkit.solvers.threads import ranges, shared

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
        parts = min(8 * threads, work // least) if threads > 1 else 1
        self._tasks = ranges(commodities, max(parts, work // _MOST_TASK), unit)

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

        found = [links for links in shared(run, self._tasks, self._threads) if links is not None]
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
            parts = ranges(len(size), self._threads)
            shared(lambda part: move_links(old, routes, *part), parts, self._threads)
        room = routes.links[routes.filled : routes.filled + ends[-1]]

        def place(k: int) -> None:
            room[ends[k] : ends[k + 1]], found[k] = found[k], room[:0]

        shared(place, range(len(found)), self._threads)
        return routes, room
