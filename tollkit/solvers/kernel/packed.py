"""The shifts of a large network, packed so that products with them are several times faster.

Resources that are in the same shifts, as along one road, become one *stretch*. Both the matrix and
its transpose are then held as slices of four rows of like length, filled up to be equal, so that
a product only reads, and its four sums do not wait for each other.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tollkit.solvers.jit import helper, leaf
from tollkit.solvers.kernel.layout import Array, Shifts
from tollkit.solvers.kernel.shifts import find_key, table_size

_SLICE = 4
_MIXERS = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xBF58476D1CE4E5B9)


class Sliced(NamedTuple):
    """A matrix of ones and minus ones, for vectors that hold 0, and each value and its negative.

    The value of column i is at ``2 * i + 2``. Column -1 is the 0, and row -1 fills up a slice.
    """

    place: Array  #: (slices * 4,) where each row's value is, in such a vector
    start: Array  #: (slices + 1,) each slice's first entry
    entry: Array  #: where to read, for the four rows in turn


class Packed(NamedTuple):
    """With no stretches, it stands for a matrix that is not packed."""

    stretch: Array  #: (resources,) as a place in `along`
    by_stretch: Sliced
    by_shift: Sliced
    slope: Array  #: (2 + 2 * stretches,) the sum over each
    along: Array  #: (2 + 2 * stretches,)
    amounts: Array  #: (2 + 2 * shifts,)


@helper
def pack(shifts: Shifts, resources: int, wanted: bool) -> Packed:
    n, resources = len(shifts.amount) * wanted, resources * wanted
    signature, stretch = np.zeros(resources, np.uint64), np.zeros(resources, np.uint32)
    for j in range(n):
        key = np.uint64(j + 1) * _MIXERS[0]
        key = (key ^ (key >> np.uint64(29))) * _MIXERS[1]
        key ^= key >> np.uint64(32)
        for k in range(shifts.cut[2 * j], shifts.cut[2 * j + 2]):
            signature[shifts.resources[k]] += (
                key if k < shifts.cut[2 * j + 1] else ~key + np.uint64(1)
            )
    table, keys = np.zeros(table_size(resources), np.uint32), np.empty(resources, np.uint64)
    leads, count = np.zeros(resources, np.uint32), np.int64(0)
    for a in range(resources):
        if signature[a]:
            own = find_key(table, keys, signature[a], count)
            stretch[a], leads[a] = 2 * own + 2, own == count
            count += own == count
    room = np.int64(shifts.cut[2 * n])
    shift, place, size = np.empty(room + 1, np.uint32), np.empty(room + 1, np.uint32), 0
    for j in range(n):
        for k in range(shifts.cut[2 * j], shifts.cut[2 * j + 2]):
            a, negative = shifts.resources[k], k >= shifts.cut[2 * j + 1]
            shift[size], place[size] = 2 * j + 2 + negative, stretch[a] + negative
            size += leads[a]
    by_stretch = _sliced(place[:size], shift[:size], count)
    by_shift = _sliced(shift[:size], place[:size], n)
    vectors = np.zeros(2 + 2 * count), np.zeros(2 + 2 * count), np.zeros(2 + 2 * n)
    return Packed(stretch, by_stretch, by_shift, vectors[0], vectors[1], vectors[2])


@helper
def _sliced(row: Array, column: Array, rows: int) -> Sliced:
    """From each entry's `row` and `column`, as places that both carry its sign."""
    length, longest = np.zeros(rows + 1, np.uint32), np.int64(0)
    for k in range(len(row)):
        length[row[k] >> 1] += 1
    for i in range(1, rows + 1):
        longest = max(longest, np.int64(length[i]))
    # A counting sort, with the longest rows first.
    before = np.zeros(longest + 2, np.uint32)
    for i in range(1, rows + 1):
        before[longest - length[i] + 1] += 1
    for size in range(longest):
        before[size + 1] += before[size]
    slices = (rows + _SLICE - 1) // _SLICE
    place, start = np.zeros(slices * _SLICE, np.uint32), np.zeros(slices + 1, np.uint64)
    for i in range(1, rows + 1):
        place[before[longest - length[i]]] = 2 * i
        before[longest - length[i]] += 1
    end = np.zeros(rows + 1, np.uint64)
    for s in range(slices):
        start[s + 1] = start[s] + np.uint64(_SLICE * length[place[s * _SLICE] >> 1])
        for lane in range(_SLICE):
            end[place[s * _SLICE + lane] >> 1] = start[s] + np.uint64(lane)
    entry = np.zeros(np.int64(start[slices]), np.uint32)
    for k in range(len(row)):
        entry[end[row[k] >> 1]] = column[k]
        end[row[k] >> 1] += np.uint64(_SLICE)
    return Sliced(place, start, entry)


@leaf
def set_slopes(packed: Packed, slope: Array) -> None:
    for i in range(len(packed.slope)):
        packed.slope[i] = 0.0
    for a in range(len(packed.stretch)):
        packed.slope[packed.stretch[a]] += slope[a] if packed.stretch[a] else 0.0
    for i in range(len(packed.amounts)):
        packed.amounts[i] = 0.0


@leaf
def multiply(packed: Packed, free: Array, n: int, direction: Array, product: Array) -> None:
    """Set `product` to ``A' diag(slope) A direction``, on the first `n` `free` shifts.

    They must be the same since `set_slopes`.
    """
    for i in range(n):
        j = np.uint64(free[i])
        place = j + j + np.uint64(2)
        packed.amounts[place], packed.amounts[place + np.uint64(1)] = direction[j], -direction[j]
    matrix = packed.by_stretch
    for s in range(len(matrix.start) - 1):
        sums = _sums(matrix, s, packed.amounts)
        for lane in range(_SLICE):
            place = np.uint64(matrix.place[s * _SLICE + lane])
            value = sums[lane] * packed.slope[place]
            packed.along[place], packed.along[place + np.uint64(1)] = value, -value
    matrix = packed.by_shift
    for s in range(len(matrix.start) - 1):
        sums = _sums(matrix, s, packed.along)
        for lane in range(_SLICE):
            if matrix.place[s * _SLICE + lane]:
                product[(matrix.place[s * _SLICE + lane] >> 1) - 1] = sums[lane]


@leaf
def _sums(matrix: Sliced, s: int, vector: Array) -> tuple[float, float, float, float]:
    a = b = c = d = 0.0
    k, end = matrix.start[s], matrix.start[s + 1]
    while k < end:
        a += vector[matrix.entry[k]]
        b += vector[matrix.entry[k + np.uint64(1)]]
        c += vector[matrix.entry[k + np.uint64(2)]]
        d += vector[matrix.entry[k + np.uint64(3)]]
        k += np.uint64(_SLICE)
    return a, b, c, d
