"""Compiled passes over each commodity's links.

With w = exp(-theta cost) on links, z = (I - W)^-1 e sums w over all routes from each node to the
destination, and m = (I - W)^-T (q / z) sums it over all ways there from the origins. A link carries
m(tail) w z(head). Costs are first reduced by the least cost onward, so that w is at most 1 and z at
least 1, whatever theta is. With no cycles a solve is one sweep; otherwise it uses LU factors.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tollkit.core.arrays import Floats, Ints, Mask
from tollkit.solvers.jit import compiled, helper, leaf

Places = NDArray[np.uint32]

# I - W has positive pivots exactly when the sum over routes converges.
_LEAST_PIVOT = 1e-12


class Arcs(NamedTuple):
    """Each commodity's links from `start`, the nearest to its destination first; and its pairs."""

    start: Ints
    link: Places
    tail: Places
    head: Places
    destination: Ints
    user_class: Ints
    pair_start: Ints
    origin: Ints


class Pattern(NamedTuple):
    """The places of the LU factors' entries, by row, and each link's. Empty with no cycle."""

    start: Ints
    column: Places
    diagonal: Ints
    slot: Ints


class Sums(NamedTuple):
    """w for each arc; and z, m and the factors for each commodity."""

    weight: Floats
    onward: Floats
    behind: Floats
    factors: Floats


@compiled
def arrange(
    columns: Mask, tail: Ints, head: Ints, nodes: int, destination: Ints, start: Ints, link: Ints
) -> bool:
    """Fill `link` from the destinations backwards. Returns whether there is no cycle."""
    entering = np.argsort(head, kind="mergesort")
    first = np.searchsorted(head[entering], np.arange(nodes + 1))
    queue, acyclic = np.empty(nodes, np.int64), True
    for c in range(len(destination)):
        for strict in (True, False):
            waiting = np.zeros(nodes, np.int64)
            for a in range(len(tail)):
                if columns[c, a]:
                    waiting[tail[a]] = waiting[tail[a]] + 1 if strict else 1
            queue[0], size, done, place = destination[c], 1, 0, start[c]
            while done < size:
                for a in entering[first[queue[done]] : first[queue[done] + 1]]:
                    if columns[c, a]:
                        link[place], place = a, place + 1
                        waiting[tail[a]] -= 1
                        if waiting[tail[a]] == 0:
                            queue[size], size = tail[a], size + 1
                done += 1
            if place == start[c + 1]:
                break
            acyclic = False
    return acyclic


@compiled
def weigh(
    arcs: Arcs, pattern: Pattern, sums: Sums, cost: Floats, theta: float, logsum: Floats,
    first: int, last: int,
) -> bool:  # fmt: skip
    """Fill w, z and the pairs' logsums. Returns whether the sums over routes converge."""
    least = np.empty(sums.onward.shape[1])
    for c in range(first, last):
        own, z = cost[arcs.user_class[c]], sums.onward[c]
        least[:] = np.inf
        least[arcs.destination[c]] = 0.0
        for _ in range(len(least)):
            changed = False
            for k in range(arcs.start[c], arcs.start[c + 1]):
                offer = own[arcs.link[k]] + least[arcs.head[k]]
                if offer < least[arcs.tail[k]]:
                    least[arcs.tail[k]], changed = offer, True
            if not (changed and len(pattern.column)):
                break
        for k in range(arcs.start[c], arcs.start[c + 1]):
            reduced = own[arcs.link[k]] + least[arcs.head[k]] - least[arcs.tail[k]]
            sums.weight[k] = np.exp(-theta * reduced)
        if len(pattern.column) and not _factorise(arcs, pattern, sums, c, z):
            return False
        z[:] = 0.0
        z[arcs.destination[c]] = 1.0
        _sum_onward(arcs, pattern, sums, c, z)
        for p in range(arcs.pair_start[c], arcs.pair_start[c + 1]):
            logsum[p] = least[arcs.origin[p]] - np.log(z[arcs.origin[p]]) / theta
    return True


@compiled
def carry(
    arcs: Arcs, pattern: Pattern, sums: Sums, amounts: Floats, flow: Floats, by_arc: Floats,
    first: int, last: int,
) -> None:  # fmt: skip
    """Fill m for each pair's amount, and add its flows to `flow` and to `by_arc`, unless empty."""
    for c in range(first, last):
        z, m, own = sums.onward[c], sums.behind[c], flow[arcs.user_class[c]]
        m[:] = 0.0
        for p in range(arcs.pair_start[c], arcs.pair_start[c + 1]):
            m[arcs.origin[p]] = amounts[p] / z[arcs.origin[p]]
        _sum_behind(arcs, pattern, sums, c, m)
        for k in range(arcs.start[c], arcs.start[c + 1]):
            carried = m[arcs.tail[k]] * sums.weight[k] * z[arcs.head[k]]
            own[arcs.link[k]] += carried
            if len(by_arc):
                by_arc[k] += carried


@compiled
def respond(
    arcs: Arcs, pattern: Pattern, sums: Sums, change: Floats, theta: float, demand: Floats,
    rate: Floats, along: Floats, flow: Floats, by_arc: Floats, first: int, last: int,
) -> None:  # fmt: skip
    """The derivatives of logsums (`along`) and of flows, in the direction `change` of costs.

    `rate` is that of each pair's demand in its logsum.
    """
    dz, dm = np.empty(sums.onward.shape[1]), np.empty(sums.onward.shape[1])
    for c in range(first, last):
        z, m, users = sums.onward[c], sums.behind[c], arcs.user_class[c]
        dc, own = change[users], flow[users]
        dz[:], dm[:] = 0.0, 0.0
        for k in range(arcs.start[c], arcs.start[c + 1]):
            dw = -theta * sums.weight[k] * dc[arcs.link[k]]
            dz[arcs.tail[k]] += dw * z[arcs.head[k]]
            dm[arcs.head[k]] += dw * m[arcs.tail[k]]
        _sum_onward(arcs, pattern, sums, c, dz)
        for p in range(arcs.pair_start[c], arcs.pair_start[c + 1]):
            i = arcs.origin[p]
            along[p] = -dz[i] / (theta * z[i])
            dm[i] += (rate[p] + theta * demand[p]) * along[p] / z[i]
        _sum_behind(arcs, pattern, sums, c, dm)
        for k in range(arcs.start[c], arcs.start[c + 1]):
            i, j, a = arcs.tail[k], arcs.head[k], arcs.link[k]
            moved = sums.weight[k] * ((dm[i] - theta * dc[a] * m[i]) * z[j] + m[i] * dz[j])
            own[a] += moved
            if len(by_arc):
                by_arc[k] += moved


@helper
def _factorise(arcs: Arcs, pattern: Pattern, sums: Sums, c: int, row: Floats) -> bool:
    """I - W is an M-matrix, so it needs no pivoting, and all commodities share one pattern."""
    values, (start, column, diagonal, slot) = sums.factors[c], pattern
    values[:] = 0.0
    for k in range(arcs.start[c], arcs.start[c + 1]):
        values[slot[arcs.link[k]]] -= sums.weight[k]
    for i in range(len(diagonal)):
        values[diagonal[i]] = 1.0
        for k in range(start[i], start[i + 1]):
            row[column[k]] = values[k]
        for k in range(start[i], diagonal[i]):
            j = column[k]
            row[j] /= values[diagonal[j]]
            for other in range(diagonal[j] + 1, start[j + 1]):
                row[column[other]] -= row[j] * values[other]
        for k in range(start[i], start[i + 1]):
            values[k] = row[column[k]]
        if not row[i] > _LEAST_PIVOT:
            return False
    return True


@leaf
def _sum_onward(arcs: Arcs, pattern: Pattern, sums: Sums, c: int, v: Floats) -> None:
    """Replace `v` by (I - W)^-1 v."""
    if not len(pattern.column):
        for k in range(arcs.start[c], arcs.start[c + 1]):
            v[arcs.tail[k]] += sums.weight[k] * v[arcs.head[k]]
        return
    for i in range(len(v)):
        for k in range(pattern.start[i], pattern.diagonal[i]):
            v[i] -= sums.factors[c, k] * v[pattern.column[k]]
    for i in range(len(v) - 1, -1, -1):
        for k in range(pattern.diagonal[i] + 1, pattern.start[i + 1]):
            v[i] -= sums.factors[c, k] * v[pattern.column[k]]
        v[i] /= sums.factors[c, pattern.diagonal[i]]


@leaf
def _sum_behind(arcs: Arcs, pattern: Pattern, sums: Sums, c: int, v: Floats) -> None:
    """Replace `v` by (I - W)^-T v."""
    if not len(pattern.column):
        for k in range(arcs.start[c + 1] - 1, arcs.start[c] - 1, -1):
            v[arcs.head[k]] += sums.weight[k] * v[arcs.tail[k]]
        return
    for i in range(len(v)):
        v[i] /= sums.factors[c, pattern.diagonal[i]]
        for k in range(pattern.diagonal[i] + 1, pattern.start[i + 1]):
            v[pattern.column[k]] -= sums.factors[c, k] * v[i]
    for i in range(len(v) - 1, -1, -1):
        for k in range(pattern.start[i], pattern.diagonal[i]):
            v[pattern.column[k]] -= sums.factors[c, k] * v[i]
