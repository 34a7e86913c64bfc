"""The set of tolls under which given flows are an equilibrium, as rows of a linear program.

The flows fix, for each commodity, a *reference route* from every node that they pass. Tolls are
valid if every other used link closes a cycle of no cost with those routes, and no detour from them
is cheaper. There are too many detours to list, so they are found by shortest paths when broken.

No row is made tighter than the tolls that the flows came with satisfy. So however inexact the
system optimum, the set holds those tolls, and it is widened by no more than their error.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from tollkit.core.arrays import Floats, Ints
from tollkit.core.errors import RunError
from tollkit.core.stopping import Stopped
from tollkit.instances.graph import follow
from tollkit.instances.instance import Instance
from tollkit.models.flows import Flows
from tollkit.models.layout import full_layout, member
from tollkit.solvers.backends.linear import TIGHT, LinearProgram
from tollkit.solvers.monitor import Monitor

# Flow under this share of a commodity's smallest pair is a remnant, and binds no toll. A pair that
# makes less than the second share of its trips makes none.
_REMNANT, _PRICED_OUT = 1e-6, 1e-9
# In units of a typical link's cost: how far a row may be broken, and the margin by which a detour
# must lose if flow hardly changes its cost, since at a tie much flow could take it.
_BROKEN, _MARGIN = 5e-9, 1e-7
# Routes whose times differ by this share are equally quick.
_SAME_TIME = 1e-9


class Rows(NamedTuple):
    """``lower <= matrix @ tolls <= upper``."""

    matrix: csr_array
    lower: Floats
    upper: Floats


class ValidTolls:
    """The valid tolls of `flows`, of which `known` is one. Unless `strict`, they may leave ties
    under which other flows are an equilibrium too. If others share the roads, `load` is all flow.
    """

    def __init__(
        self,
        instance: Instance,
        flows: Flows,
        known: Floats,
        *,
        strict: bool = True,
        load: Floats | None = None,
    ) -> None:
        network, pairs = instance.network, instance.pairs
        self.instance, self.flows, self.known = instance, flows, known
        load = flows.link if load is None else load
        #: The link times, and the multiples of each toll that are paid.
        self.time, self.paying = network.time(load), flows.link
        cost = np.abs(self.time + instance.fixed_cost)[network.open]
        typical = np.median(cost[cost > 0]) if cost.any() else instance._least_time
        self.unit = float(typical * instance.values_of_time.mean())
        rise = network.slope(load) * (load + pairs.trips.min())
        self._varies, self._margin = rise > _MARGIN * typical, _MARGIN * self.unit * strict
        self._travels = flows.demand > _PRICED_OUT * pairs.trips
        least = np.minimum.reduceat(np.where(self._travels, flows.demand, np.inf), pairs.start[:-1])
        self._used = flows.by_commodity.toarray() > _REMNANT * least[:, None]
        self._spare = (network.slope(network.capacity) == 0) & ~self._used.any(axis=0)
        lengths, ends = np.where(self._used, 1.0, np.inf), pairs.commodity_destination
        self._onward = np.array(
            [instance.graph.tree(*own)[1] for own in zip(lengths, ends, strict=True)]
        )
        self._on_route = self._onward >= 0
        self._on_route[np.arange(len(ends)), ends] = True
        self._travels &= self._on_route[pairs.commodity, pairs.origin]
        self._seen: set[tuple[int, bytes, bytes]] = set()

    def equalities(self) -> Rows:
        """Used cycles keep their cost, and so do the routes of elastic pairs that travel."""
        network, pairs = self.instance.network, self.instance.pairs
        commodity, link = np.nonzero(self._used)
        ends = (
            self._on_route[commodity, network.tail[link]]
            & self._on_route[commodity, network.head[link]]
        )
        closes = ends & (self._onward[commodity, network.tail[link]] != link)
        commodity, link = commodity[closes], link[closes]
        cycles = member(link, network.n_links).T + self._route(commodity, network.head[link])
        cycles -= self._route(commodity, network.tail[link])
        elastic = np.flatnonzero(pairs.elastic & self._travels)
        routes = self._route(pairs.commodity[elastic], pairs.origin[elastic])
        matrix = vstack([cycles, routes], format="csr")
        matrix = matrix[self._fresh(matrix, np.full(matrix.shape[0], -1))]
        return Rows(matrix, matrix @ self.known, matrix @ self.known)

    def broken(self, tolls: Floats) -> Rows:
        """Rows that `tolls` break and that were not given before. With none, they are valid."""
        cost = self.instance.class_costs(self.time, tolls)
        rows = self._broken(tolls, cost)
        if len(rows.lower) or not (self._margin and self._spare.any()):
            return rows
        # A detour that only ties lacks its margin, and a search finds it only if it is favoured.
        favour = self._margin * self._spare / self.instance.values_of_time[:, None]
        return self._broken(tolls, cost - np.clip(cost, 0.0, favour))

    def _broken(self, tolls: Floats, cost: Floats) -> Rows:
        instance, network, pairs = self.instance, self.instance.network, self.instance.pairs
        parts = []
        for commodities, _labels, onward in instance.graph.trees(pairs, cost, links=True):
            on_route = self._on_route[commodities]
            row, node = np.nonzero(on_route & (onward >= 0) & (onward != self._onward[commodities]))
            first = onward[row, node]
            rest, end = follow(
                instance.network, np.where(on_route, -1, onward), row, network.head[first]
            )
            own = commodities[row]
            detours = (
                member(first, network.n_links).T
                + rest
                + self._route(own, end)
                - self._route(own, node)
            )
            parts.append((detours, pairs.commodity_class[own], np.zeros(len(own))))
            idle = np.flatnonzero(pairs.elastic & np.isin(pairs.commodity, commodities))
            idle = idle[~self._travels[idle]]
            routes, _ = follow(
                instance.network, onward, pairs.commodity[idle] - commodities[0], pairs.origin[idle]
            )
            parts.append(
                (routes, pairs.user_class[idle], pairs.willingness(self.flows.demand)[idle])
            )
        matrix = vstack([part[0] for part in parts], format="csr")
        matrix.eliminate_zeros()
        classes = np.concatenate([part[1] for part in parts])
        worth = np.concatenate([part[2] for part in parts])
        lower = (worth - matrix @ (self.time + instance.fixed_cost)) * instance.values_of_time[
            classes
        ]
        # Trips that a route of any cost deters come back only gradually.
        # An unused link of constant cost may tie with another used route than the reference one.
        flat = (abs(matrix) @ self._varies == 0) | (matrix @ self._spare > 0)
        lower += self._margin * (flat & (worth == 0))
        lower = np.minimum(lower, matrix @ self.known)
        rows = np.flatnonzero(matrix @ tolls < lower - _BROKEN * self.unit)
        rows = rows[self._fresh(matrix[rows], classes[rows])]
        return Rows(matrix[rows], lower[rows], np.full(len(rows), np.inf))

    def _route(self, commodity: Ints, node: Ints) -> csr_array:
        return follow(self.instance.network, self._onward, commodity, node)[0]

    def _fresh(self, matrix: csr_array, classes: Ints) -> Ints:
        """The rows that have not been seen. Many commodities share each."""
        matrix.eliminate_zeros()
        matrix.sort_indices()
        fresh, links = [], matrix.indices.astype(np.int64)
        for row, (a, b) in enumerate(zip(matrix.indptr, matrix.indptr[1:], strict=False)):
            key = (int(classes[row]), links[a:b].tobytes(), matrix.data[a:b].tobytes())
            if key not in self._seen:
                self._seen.add(key)
                fresh.append(row)
        return np.array(fresh, dtype=np.int64)


def sort_classes(
    instance: Instance, flow: Floats, monitor: Monitor, factors: Floats | None = None
) -> tuple[Flows, Floats] | None:
    """Share the link `flow` among classes with different values of time, and find tolls for it.

    The shares cost the classes least in money while no link carries more than `flow`, and the
    duals of those limits are the tolls (Yang and Huang, 2004). Classes pay those times their
    `factors`. One that pays nothing keeps to its quickest routes, and None says that it cannot.
    """
    layout, pairs = full_layout(instance), instance.pairs
    cost = instance.class_costs(instance.network.time(flow), np.zeros(len(flow)))
    factor = np.ones(layout.n_arcs) if factors is None else factors[layout.arc_class]
    along, onward = layout.arc_costs(cost), layout.junction_costs(cost)
    money = along * instance.values_of_time[layout.arc_class] / np.where(factor, factor, np.inf)
    slower = along + onward[layout.arc_head] > (1 + _SAME_TIME) * onward[layout.arc_tail]
    most = np.where(slower & (factor == 0), 0.0, np.inf)
    # The solver's tolerances are absolute, and must see the smallest pair as well as the largest.
    size = float(np.sqrt(pairs.trips.min() * pairs.trips.max()))
    price = float(np.abs(money).mean() or 1.0)
    program = LinearProgram(money / price, 0.0, most, TIGHT)
    program.add_rows(layout.arc_links.T, -np.inf, flow / size * (1 + 1e-11))
    supply = layout.supply @ pairs.trips / size
    program.add_rows(layout.incidence, supply, supply)
    outcome = program.solve(monitor)
    if outcome.status == "infeasible" and not factor.all():
        return None
    if outcome.status != "converged":
        if monitor.stop_reason:
            raise Stopped(monitor.stop_reason)
        raise RunError(f"the classes could not be sorted onto routes: {outcome.message}")
    tolls = price * np.maximum(-program.row_duals[: len(flow)], 0.0)
    return layout.flows(size * program.x, pairs.trips), tolls
