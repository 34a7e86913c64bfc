"""The tree of a proof over projects, as a result stores it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tollkit.core.arrays import Floats, Ints
from tollkit.models.results.result import Columns
from tollkit.solvers.exact.building.levels import Levels

#: The version of a design's ``proof`` table, and of the arrays beside it.
FORMAT = 1
#: The name in a solution of the loads that the leaves' bounds rest on.
LOADS = "proof_load"


class Tree(NamedTuple):
    """A node is the root, or the part of its parent in which one project keeps to a range.

    Attributes
    ----------
    parent, project
        A row, and a position among the projects; -1 for the root.
    least, most
        That range, in levels.
    multiplier, bound
        No design in a leaf has an objective (less is better) below `bound`. It is infinite if no
        design there keeps the rules.
    """

    parent: Ints
    project: Ints
    least: Ints
    most: Ints
    multiplier: Floats
    bound: Floats

    @property
    def leaves(self) -> Ints:
        return np.flatnonzero(np.bincount(self.parent + 1, minlength=len(self.parent) + 1)[1:] == 0)

    def to_table(self, sign: float) -> Columns:
        """As a result holds it, with the objective in its own sense."""
        return self._replace(bound=sign * self.bound)._asdict()

    @classmethod
    def from_table(cls, table: Columns, sign: float) -> Tree:
        """Raises `KeyError` or `ValueError` if `table` is not of that form."""
        for k, name in enumerate(cls._fields):
            if table[name].dtype.kind not in ("i" if k < cls._fields.index("multiplier") else "if"):
                raise ValueError(f"{name} holds the wrong kind of values")
        tree = cls._make(table[name] for name in cls._fields)
        return tree._replace(bound=sign * tree.bound)

    def boxes(self, levels: Levels) -> tuple[Ints, Ints]:
        """Each node's lowest and highest affordable levels.

        Raises `ValueError` unless the leaves cover every design that the budget allows.
        """
        rows, size = np.arange(len(self.parent)), len(levels.top)
        if len(rows) % 2 == 0 or self.parent[0] != -1:
            raise ValueError("it is not a root and pairs of halves")
        left, right = rows[1::2], rows[2::2]
        parent, project = self.parent[left], self.project[left]
        sound = (parent == self.parent[right]) & (parent >= 0) & (parent < left)
        sound &= (project == self.project[right]) & (project >= 0) & (project < size)
        sound &= self.most[left] + 1 == self.least[right]
        if not sound.all() or len(np.unique(parent)) < len(parent):
            raise ValueError(f"node {left[sound.argmin()]} and the next are not one node's halves")
        lower, known = np.zeros((len(rows), size), dtype=np.int64), rows == 0
        upper = np.tile(levels.affordable(lower[:1], levels.top[None]), (len(rows), 1))
        while len(now := np.flatnonzero(known[parent] & ~known[left])):
            low, high = (end[parent[now], project[now]] for end in (lower, upper))
            cut = self.most[left[now]]
            whole = (self.least[left[now]] == low) & (self.most[right[now]] == high)
            if not (tiled := whole & (low <= cut) & (cut < high)).all():
                raise ValueError(f"part of node {parent[now][~tiled][0]} is in neither half")
            for own in (left[now], right[now]):
                lower[own], upper[own], known[own] = lower[parent[now]], upper[parent[now]], True
                lower[own, project[now]], upper[own, project[now]] = self.least[own], self.most[own]
                upper[own] = levels.affordable(lower[own], upper[own])
        return lower, upper
