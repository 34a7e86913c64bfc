"""The inside of a network's junctions: which links and nodes stand for turn rules, and how.

`turns.expanded` makes them. In a network with no rules every link is a road, and every node is a
junction by itself.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from tollkit.core.arrays import Floats, Ints, Mask, read_only

#: The attribute that marks the links inside junctions, and its values: a turn between two roads,
#: and the way from the junction's node to a road, or back.
KIND, TURNING, STARTING, ENDING = "(turn)", 1, 2, 3


class Junctions:
    """A network's links and nodes, told apart. All are named by their positions.

    Attributes
    ----------
    kind : (links,)
        `TURNING`, `STARTING` or `ENDING`, and 0 for a road.
    roads : (links,)
        Whether each is one of the user's own links.
    node : (nodes,)
        The user's node that each node is a part of.
    """

    def __init__(self, tail: Ints, head: Ints, kind: Floats, n_nodes: int) -> None:
        self._tail, self._head, self.kind = tail, head, kind
        node, starts, ends = np.arange(n_nodes), kind == STARTING, kind == ENDING
        node[head[starts]], node[tail[ends]] = tail[starts], head[ends]
        self.roads: Mask = read_only(kind == 0)
        self.node: Ints = read_only(node)

    @cached_property
    def turns(self) -> dict[tuple[int, int], int]:
        """The link of each turn at a junction with rules, by those of its roads in and out."""
        roads = np.flatnonzero(self.roads).tolist()
        into, out = ({end[road]: road for road in roads} for end in (self._head, self._tail))
        own = np.flatnonzero(self.kind == TURNING).tolist()
        return {(into[self._tail[link]], out[self._head[link]]): link for link in own}

    def way(self, start: int, end: int) -> list[int]:
        """The link between two nodes of one junction, unless they are the same."""
        return [] if start == end else [self._inside[int(start), int(end)]]

    def onward(self, arriving: Mask) -> list[tuple[int, int]]:
        """Each road that is `arriving`, with each road that starts at the very node of its end."""
        leaving: list[list[int]] = [[] for _ in self.node]
        for road in np.flatnonzero(self.roads).tolist():
            leaving[self._tail[road]].append(road)
        roads = np.flatnonzero(arriving & self.roads).tolist()
        return [(first, second) for first in roads for second in leaving[self._head[first]]]

    @cached_property
    def _inside(self) -> dict[tuple[int, int], int]:
        own = np.flatnonzero(self.kind).tolist()
        return {(int(self._tail[link]), int(self._head[link])): link for link in own}
