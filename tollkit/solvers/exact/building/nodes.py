"""The nodes of a search over projects, as arrays that grow."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tollkit.core.arrays import Floats, Ints, Mask
from tollkit.solvers.exact.building.tree import Tree

#: What is next for a node: nothing; its system optimum; one blended solve of a single design; that
#: beside the equilibrium of its least design; or the proof of a single network's tolls.
NOTHING, RELAX, GLANCE, TIGHTEN, PRICE = range(5)


class Nodes(NamedTuple):
    """The fields of a `Tree`, and what the search alone needs."""

    parent: Ints
    project: Ints
    least: Ints
    most: Ints
    multiplier: Floats
    bound: Floats
    load: Floats  #: (nodes, links of projects) those of the cut that gave the bound
    lower: Ints  #: (nodes, projects)
    upper: Ints  #: (nodes, projects)
    point: Floats  #: (nodes, projects) where it is to be solved
    task: Ints
    attempt: Floats  #: the multiplier of that task
    lead: Floats  #: how far its least design's value is thought to lie above the cutoff
    fall: Floats  #: how far the Beckmann integral is thought to fall from there to `point`
    outcome: Floats  #: (nodes, 3) the `Outcome` of its least design, or NaN
    place: Floats  #: neighbours in the tree have near places, and near equilibria
    depth: Ints

    @classmethod
    def root(cls, upper: Ints, point: Floats, bound: float, links: int) -> Nodes:
        none, nothing = np.full(1, -1), np.zeros(1)
        tree = none, none, none, none, nothing, nothing + bound
        boxes = np.zeros((1, links)), 0 * upper, upper, point
        rest = np.full(1, RELAX), nothing, nothing, nothing, np.full((1, 3), np.nan), nothing
        return cls._make(array.copy() for array in (*tree, *boxes, *rest, none + 1))

    def take(self, rows: Ints | Mask | slice) -> Nodes:
        return Nodes._make(array[rows] for array in self)

    def put(self, rows: Ints | slice, nodes: Nodes) -> None:
        for kept, new in zip(self, nodes, strict=True):
            kept[rows] = new

    def with_room(self, size: int) -> Nodes:
        if size <= len(self.parent):
            return self
        return Nodes._make(np.resize(array, (2 * size, *array.shape[1:])) for array in self)

    @property
    def single(self) -> Mask:
        return np.asarray((self.lower == self.upper).all(axis=1))

    @property
    def tree(self) -> Tree:
        return Tree._make(self[: len(Tree._fields)])
