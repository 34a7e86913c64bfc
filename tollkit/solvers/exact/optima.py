"""The system optima that differ on links of constant cost.

Optimal flows are unique on every link whose time rises with them. Where routes of constant cost
tie, they form a polytope, and each of its vertices has a set of first-best tolls of its own. Any
other optimum has only tolls that some vertex has too. The vertices are found by linear programs
that move flow among the cheapest routes, and keep it the same on all other links.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import ConvexHull, QhullError

from tollkit.core.arrays import Floats, Ints, Mask
from tollkit.instances.instance import Instance
from tollkit.models.flows import Flows
from tollkit.models.layout import member, most_columns
from tollkit.solvers.backends.linear import LinearProgram
from tollkit.solvers.monitor import Monitor
from tollkit.solvers.static.certificate import followed_time

# The share of a cost within which two routes tie, or by which a link's flow leaves its time alone.
_TIE = 1e-10
# In units of the smallest pair's trips, and as a share of the flow moved: a move that is none.
_NO_MOVE, _ROUNDING = 1e-6, 1e-9
# Every vertex costs a search for tolls of its own.
_MOST_DIMENSIONS, _MOST_VERTICES, _MOST_COLUMNS = 4, 24, 20_000


class Optima(NamedTuple):
    """Optimal flows. If they are `complete`, all first-best tolls bring about one of them.

    That is None where the network is too large for others to be sought.
    """

    flows: list[Flows]
    complete: bool | None


class _UnsolvedError(Exception):
    """A linear program did not end at an optimum."""


def extreme_optima(instance: Instance, optimum: Flows, tollable: Mask, monitor: Monitor) -> Optima:
    """The vertices of the optimal flows on the `tollable` links, from one accurate `optimum`."""
    network, flow = instance.network, optimum.link
    time, slope = network.time(flow), network.slope(flow)
    constant = network.time(flow + instance.pairs.trips.sum() + network.capacity) == time
    flat = flow * slope <= _TIE * np.maximum(time, instance._least_time)
    traces = flat & ~constant & (flow > 0)
    if most_columns(instance) > _MOST_COLUMNS:
        return Optima([optimum], None if (constant & tollable).any() else True)
    if not ((constant & tollable) | traces).any():
        return Optima([optimum], True)
    moves = _Moves(instance, optimum, constant, traces, monitor)
    try:
        found, complete = _vertices(moves.extreme, moves.links, constant & tollable, traces)
    except _UnsolvedError:
        return Optima([optimum], False)
    return Optima([moves.flows(move) for move in found], complete)


class _Moves:
    """Changes in each commodity's flow on its cheapest routes, in units of the smallest pair."""

    def __init__(
        self, instance: Instance, optimum: Flows, constant: Mask, traces: Mask, monitor: Monitor
    ) -> None:
        network, pairs = instance.network, instance.pairs
        self._optimum, self._traces, self._monitor = optimum, traces, monitor
        self._unit = float(pairs.trips.min())
        self._commodity, self._link = _tied_columns(instance, optimum, constant)
        at = self._commodity, self._link
        self._flow = np.asarray(optimum.by_commodity[at]).ravel() if len(at[0]) else np.zeros(0)
        most = np.add.reduceat(optimum.demand, pairs.start[:-1])[self._commodity]
        self._program = LinearProgram(
            0 * self._flow, -self._flow / self._unit, np.maximum(most - self._flow, 0) / self._unit
        )
        #: (links, columns) sums a move over the commodities.
        self.links = member(self._link, network.n_links)
        self._range = np.where(constant, np.inf, 0.0)
        self._program.add_rows(self.links, np.where(traces, -np.inf, -self._range), self._range)
        ends = np.array([network.tail[self._link], network.head[self._link]])
        nodes, index = np.unique(self._commodity * network.n_nodes + ends, return_inverse=True)
        tail, head = (member(end, len(nodes)) for end in index.reshape(2, -1))
        self._program.add_rows(tail - head, 0.0, 0.0)

    def extreme(self, direction: Floats, *, settle: bool = False) -> Floats:
        """The move furthest in a `direction` of link flows. To `settle` fixes the traces there."""
        if not len(self._flow):
            return self._flow
        self._program.set_costs(-direction[self._link])
        if self._program.solve(self._monitor).status != "converged":
            raise _UnsolvedError
        move = self._program.x
        if settle:
            left = np.where(self._traces, self.links @ move, 0.0)
            self._program.set_row_bounds(left - self._range, left + self._range)
        return move

    def flows(self, move: Floats) -> Flows:
        moved = self._flow + self._unit * move
        change = np.where(moved > _ROUNDING * self._flow, moved, 0.0) - self._flow
        before = self._optimum.by_commodity
        after = before + csr_array((change, (self._commodity, self._link)), shape=before.shape)
        return Flows(after, self._optimum.demand)


def _tied_columns(instance: Instance, optimum: Flows, constant: Mask) -> tuple[Ints, Ints]:
    """Each commodity's links on cheapest routes in marginal costs, whose flow might change."""
    network, pairs = instance.network, instance.pairs
    cost = instance.class_costs(followed_time(instance, optimum.link, True), 0 * optimum.link)
    found = []
    for commodities, labels, _ in instance.graph.trees(pairs, cost):
        for c, label in zip(commodities.tolist(), labels, strict=True):
            end = pairs.commodity_destination[c]
            usable = network.open & (network.through[network.head] | (network.head == end))
            usable &= (network.tail != end) & np.isfinite(label[network.head])
            usable &= ~instance._barred[pairs.commodity_class[c]]
            links = np.flatnonzero(usable & (constant | (optimum.link > 0)))
            here, there = label[network.tail[links]], label[network.head[links]]
            tied = cost[0, links] + there - here <= _TIE * np.maximum(here, instance._least_time)
            used = optimum.by_commodity[[c]].toarray()[0, links] > 0
            links = links[used | (tied & ~_turns_back(instance, c, links[tied | used], links))]
            found.append(np.array([np.full(len(links), c), links]))
    commodity, link = np.hstack(found)
    return commodity, link


def _turns_back(instance: Instance, commodity: int, tied: Ints, links: Ints) -> Mask:
    """Which of `links` lead to a node whose only `tied` way on is straight back, as at a zone with
    connectors of no cost. Flow could circle there, but no route would.
    """
    network = instance.network
    ways = np.bincount(network.tail[tied], minlength=network.n_nodes)
    onward = np.full(network.n_nodes, -1)
    onward[network.tail[tied]] = network.head[tied]
    head = network.head[links]
    return np.asarray((ways[head] == 1) & (onward[head] == network.tail[links]))


def _vertices(
    extreme: Callable[..., Floats], links: csr_array, counted: Mask, traces: Mask
) -> tuple[list[Floats], bool]:
    """Moves to the vertices of the flows on the `counted` links, and whether those are all."""
    # The exact optimum has no flow on a link of rising cost that ties with a constant one.
    start = extreme(-1.0 * traces, settle=True) if traces.any() else np.zeros(links.shape[1])
    rng, moves, basis = np.random.default_rng(0), list[Floats](), np.zeros((0, len(counted)))

    def place(move: Floats) -> Floats:
        return np.asarray(links @ move * counted)

    def beyond(distance: float, move: Floats) -> bool:
        return bool(distance > _NO_MOVE + _ROUNDING * np.abs(place(move)).max())

    while len(basis) < counted.sum():
        direction = rng.standard_normal(len(counted)) * counted
        direction -= basis.T @ (basis @ direction)
        ends = extreme(direction), extreme(-direction)
        span = place(ends[0] - ends[1])
        if not beyond(float(direction @ span), ends[0] - ends[1]):
            break
        span -= basis.T @ (basis @ span)
        moves, basis = [*moves, *ends], np.vstack([basis, span / np.linalg.norm(span)])
        if len(basis) > _MOST_DIMENSIONS:
            return [start, *moves], False
    while len(basis) > 1:
        try:
            hull = ConvexHull([basis @ place(move) for move in moves])
        except QhullError:
            return [start, *moves], False
        moves = [moves[k] for k in hull.vertices]
        if len(moves) > _MOST_VERTICES:
            return [start, *moves], False
        faces = ((face, extreme(face[:-1] @ basis)) for face in hull.equations)
        new = [m for face, m in faces if beyond(face[:-1] @ basis @ place(m) + face[-1], m)]
        if not new:
            break
        moves += new
    return [start, *moves], True
