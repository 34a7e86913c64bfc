"""The boxes of a proof. Each is a root, half of its parent, or its parent with a new multiplier."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from tollkit.core.arrays import Floats, Ints, Mask
from tollkit.models.results.result import Columns
from tollkit.models.space import DesignSpace
from tollkit.solvers.exact.branching.bound import corner_bits
from tollkit.solvers.exact.branching.scope import booth_counts, dimension

#: The version of a result's ``proof`` table.
FORMAT = 1
_BY_SLOT = {"variable": "variables", "lower": "lower", "upper": "upper"}


class Boxes(NamedTuple):
    """Some boxes, one in each row. A box has a *slot* for each toll that varies in it.

    Attributes
    ----------
    variables, lower, upper : (boxes, slots)
        Each slot's variable and its range. An empty slot has the variable -1.
    parent
        A row of the whole tree, or -1.
    multiplier, bound
        No design in the box has an objective (less is better) below `bound`. A root has neither.
    at_lower, at_upper
        The objective at two opposite corners, for plots.
    """

    variables: Ints
    lower: Floats
    upper: Floats
    parent: Ints
    multiplier: Floats
    bound: Floats
    at_lower: Floats
    at_upper: Floats

    def take(self, rows: Ints | slice) -> Boxes:
        return Boxes._make(array[rows] for array in self)

    def corners(self, space: DesignSpace) -> Floats:
        """The designs at the corners, of shape (boxes, corners, variables)."""
        bits, count = corner_bits(self.lower.shape[1]), len(self.lower)
        designs = np.zeros((count, len(bits), len(space) + 1))
        if space.booths is None:
            designs[:, :, :-1] = space.lower
        values = np.where(bits, self.upper[:, None, :], self.lower[:, None, :])
        np.put_along_axis(designs, self.variables[:, None, :], values, axis=2)
        return designs[:, :, :-1]

    def width(self, space: DesignSpace) -> Floats:
        """Each slot's width, or 0 where no step lies between its ends."""
        width = self.upper - self.lower
        return np.asarray(width * (width > 1.5 * space.step[self.variables]))

    @property
    def leaves(self) -> Mask:
        """In a whole tree, the boxes that were not refined."""
        return np.bincount(self.parent + 1, minlength=len(self.parent) + 1)[1:] == 0

    def sources(self) -> Ints:
        """In a whole tree, the box with the best bound on the way from each box to its root."""
        best, above = np.arange(len(self.parent)), self.parent.copy()
        while (rows := np.flatnonzero(above >= 0)).size:
            offer = best[above[rows]]
            best[rows] = np.where(self.bound[offer] > self.bound[best[rows]], offer, best[rows])
            above[rows] = above[above[rows]]
        return best

    def to_table(self, sign: float) -> Columns:
        """As a result holds them, with the objective in its own sense."""
        table = {"parent": self.parent}
        for slot in range(self.lower.shape[1]):
            table |= {f"{k}_{slot + 1}": getattr(self, v)[:, slot] for k, v in _BY_SLOT.items()}
        signed = {name: sign * getattr(self, name) for name in ("bound", "at_lower", "at_upper")}
        return {**table, "multiplier": self.multiplier, **signed}

    @classmethod
    def from_table(cls, table: Columns, sign: float) -> Boxes:
        """Raises `KeyError` or `ValueError` if `table` is not of that form."""
        slots = range(1, 1 + sum(name.startswith("variable_") for name in table))
        by_slot = (np.column_stack([table[f"{name}_{k}"] for k in slots]) for name in _BY_SLOT)
        if odd := [name for name, values in table.items() if values.dtype.kind not in "if"]:
            raise ValueError(f"{odd[0]} must hold numbers")
        signed = (sign * table[name] for name in ("bound", "at_lower", "at_upper"))
        return cls._make([*by_slot, table["parent"], table["multiplier"], *signed])


def roots(space: DesignSpace) -> Boxes:
    """Boxes that cover `space`: one, or one for each way to place its booths."""
    slots = max(dimension(space), 1)
    sets: list[tuple[int, ...]] = [tuple(np.flatnonzero(space.lower < space.upper))]
    if space.booths is not None:
        sets = [s for count in booth_counts(space) for s in combinations(range(len(space)), count)]
    variables = np.array([own + (-1,) * (slots - len(own)) for own in sets], dtype=np.int64)
    lower, upper = (
        np.append(space.snap(end), 0.0)[variables] for end in (space.lower, space.upper)
    )
    none = np.zeros(len(sets))
    unknown = none - np.inf, none + np.nan, none + np.nan
    return Boxes(variables, lower, upper, np.full(len(sets), -1), none, *unknown)


def cover_faults(tree: Boxes, space: DesignSpace) -> Iterator[str]:
    """The ways in which the leaves of `tree` fail to cover `space`."""
    first, rows = roots(space), np.arange(len(tree.parent))
    count = len(first.parent)
    if not all(np.array_equal(a[:count], b) for a, b in zip(tree[:4], first[:4], strict=True)):
        yield "its first boxes are not the problem's whole space"
        return
    if (wrong := rows[count:][((tree.parent < 0) | (tree.parent >= rows))[count:]]).size:
        yield f"box {wrong[0]} has no parent before it"
        return
    order = count + np.argsort(tree.parent[count:], kind="stable")
    parents, starts, sizes = np.unique(tree.parent[order], return_index=True, return_counts=True)
    left, right, whole = (tree.take(k) for k in (order[starts], order[starts + sizes - 1], parents))
    cut, resumed = left.upper != whole.upper, right.lower != whole.lower
    inside = (whole.lower < left.upper) & (left.upper < whole.upper) & (left.upper == right.lower)
    # Between the ends of one step there is no design, but only if those ends are steps.
    step, least = space.step[whole.variables], space.lower[whole.variables]
    steps = (left.upper - least) / np.where(step > 0, step, 1.0)
    rounding = 1e-14 * (np.abs(left.upper) + np.abs(least))
    inside &= np.abs(steps - np.rint(steps)) * step <= 1e-6 * step + rounding
    sound = (left.lower == whole.lower) & (right.upper == whole.upper) & (cut == resumed)
    sound &= (left.variables == whole.variables) & (right.variables == whole.variables)
    tiled = (sound & (inside | ~cut)).all(axis=1) & (cut.sum(axis=1) == sizes - 1) & (sizes <= 2)
    if not tiled.all():
        yield f"part of box {parents[~tiled][0]} is in none of the boxes that replace it"
