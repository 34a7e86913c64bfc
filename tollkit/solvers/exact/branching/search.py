"""The search for a proof: the boxes with the lowest bounds are halved, or get a better multiplier.

A corner's floor falls short of its value by about ``1 / multiplier``, and a box's bound falls short
of its corners by about the multiplier times a power of its width. Each step reduces the larger.
"""

from __future__ import annotations

import heapq
import math
from typing import NamedTuple, Protocol

import numpy as np

from tollkit.core.arrays import Floats, Ints
from tollkit.instances.formats.archive import Arrays
from tollkit.models.toll_problem import TollProblem
from tollkit.solvers.exact.branching.bound import Corners, bound_boxes
from tollkit.solvers.exact.branching.corners import CornerSolver
from tollkit.solvers.exact.branching.tree import Boxes, roots

# Multipliers are powers of _RATIO, so that neighbouring boxes share their corners.
_RATIO, _FIRST, _GREATEST = 4.0, 16.0, 4.0**10
# The shares of a box's lead over the cutoff that its multiplier should give away.
_LITTLE, _MUCH = 0.1, 0.7
# A slot is not halved below this share of its toll's range.
_NARROWEST = 1e-9
# A round takes this share of the open boxes, within limits on the numbers that their corners hold
# and on the links times destinations that they may cost.
_SHARE, _FEWEST, _NUMBERS, _WORK = 0.3, 4, 4e6, 1e7


class Leader(Protocol):
    """Keeps the best design."""

    def offer(self, designs: Floats, multipliers: Floats, corners: Corners) -> None:
        """See some corners, one in each row."""

    def consider(self, design: Floats, claimed: float | None = None) -> None:
        """Evaluate `design`, and if it misses a value that is `claimed`, designs beside it."""

    def cutoff(self) -> float:
        """The bound at which a box is done with. It never rises."""


class _Notes(NamedTuple):
    """What the search alone needs of each box."""

    proved: Floats  #: the best bound on the way to the root
    value: Floats  #: the least at a corner
    floor: Floats  #: likewise
    slot: Ints  #: the one to halve, or -1
    halved: Ints  #: 1 if it is half of its parent


class Search:
    """A tree that `advance` grows, round by round, from the roots or from `stored` arrays."""

    def __init__(
        self, problem: TollProblem, solver: CornerSolver, leader: Leader, stored: Arrays
    ) -> None:
        self._space, self._solver, self._leader = problem.space, solver, leader
        tree = roots(problem.space)
        if stored:
            tree = Boxes(*(stored[name] for name in Boxes._fields))
            notes = _Notes(*(stored[name] for name in _Notes._fields))
        else:
            notes = _Notes._make(
                a.copy() for a in (*[tree.bound] * 3, tree.parent, tree.parent + 1)
            )
        self._tree, self._notes, self.size = tree, notes, len(tree.parent)
        leaves = np.flatnonzero(tree.leaves)
        self._heap = sorted(zip(notes.proved[leaves].tolist(), leaves.tolist(), strict=True))
        instance, corners = problem.instance, 2 ** tree.lower.shape[1]
        numbers = 4 * (instance.network.n_links + instance.pairs.elastic.sum()) + len(problem.space)
        work = instance.network.n_links * instance.pairs.n_commodities
        self._most = int(max(min(_NUMBERS / numbers, _WORK / work) / corners / 2, 1))

    @property
    def bound(self) -> float:
        return self._heap[0][0]

    @property
    def tree(self) -> Boxes:
        return self._tree.take(slice(self.size))

    def arrays(self) -> Arrays:
        notes = {name: array[: self.size] for name, array in self._notes._asdict().items()}
        return self.tree._asdict() | notes

    def lowest_corner(self) -> Floats:
        """The design at which the bound is held down."""
        box = self._tree.take(np.array([self._heap[0][1]]))
        designs = box.corners(self._space)[0]
        floors = self._solver(designs, np.full(len(designs), box.multiplier[0])).floor
        return np.asarray(designs[floors.argmin()])

    def advance_or_break_tie(self) -> bool:
        """`advance`, or else try to reach the lowest corner's floor. False if neither helps."""
        if self.advance() or self.bound >= (before := self._leader.cutoff()):
            return True
        self._leader.consider(self.lowest_corner(), self.bound)
        return self._leader.cutoff() < before

    def advance(self) -> bool:
        """Refine the lowest boxes. False if the lowest of all is done with, or cannot be refined.

        If the solver is stopped, the tree stays as it was.
        """
        cutoff, heap = self._leader.cutoff(), self._heap
        wanted = min(max(int(_SHARE * len(heap)), _FEWEST), self._most)
        taken: list[tuple[float, int]] = []
        while heap and heap[0][0] < cutoff and len(taken) < wanted:
            taken.append(heapq.heappop(heap))
        refined: set[int] = set()
        try:
            rows = np.array([row for _, row in taken], dtype=np.int64)
            children, halved = self._children(rows, cutoff)
            if not taken or rows[0] not in children.parent:
                return False
            self._append(*self._bounded(children, halved))
            refined = set(children.parent.tolist())
        finally:
            for entry in taken:
                if entry[1] not in refined:
                    heapq.heappush(heap, entry)
        return True

    def _children(self, rows: Ints, cutoff: float) -> tuple[Boxes, Ints]:
        boxes, notes = self._tree.take(rows), _Notes._make(array[rows] for array in self._notes)
        lam, root = boxes.multiplier, boxes.multiplier == 0
        with np.errstate(invalid="ignore"):
            given, lost = notes.value - notes.floor, notes.floor - boxes.bound
            lead = notes.value - cutoff if math.isfinite(cutoff) else 0 * lam
        whole = notes.slot < 0
        rises = ((given > _MUCH * lead) & (given > lost)) | whole
        falls = (given < _LITTLE * lead) & (lam > 1) & (notes.halved > 0) & ~whole
        falls &= boxes.lower.shape[1] > 1
        # A corner whose floor stays low at any multiplier has tied equilibria, one of them better.
        stuck = rises & (lam >= _GREATEST) & (whole | (notes.floor < cutoff))
        rises &= lam < _GREATEST
        lam = np.select([root, rises, falls], [_FIRST, lam * _RATIO, lam / _RATIO], lam)
        halves = (lam == boxes.multiplier) & ~stuck
        picks = np.repeat(np.arange(len(rows)), (1 + halves) * ~stuck)
        children = boxes._replace(parent=rows, multiplier=lam).take(picks)
        left = np.flatnonzero(np.diff(picks) == 0)
        slot = notes.slot[picks[left]]
        middle = self._middle(
            children.variables[left, slot], *(e[left, slot] for e in children[1:3])
        )
        children.upper[left, slot] = children.lower[left + 1, slot] = middle
        return children, halves[picks].astype(np.int64)

    def _middle(self, variables: Ints, lower: Floats, upper: Floats) -> Floats:
        if not self._space.stepped.any():
            return (lower + upper) / 2
        designs, rows = np.zeros((len(lower), len(self._space))), np.arange(len(lower))
        designs[rows, variables] = (lower + upper) / 2
        return self._space.snap(designs)[rows, variables]

    def _bounded(self, boxes: Boxes, halved: Ints) -> tuple[Boxes, _Notes]:
        space, designs, width = self._space, boxes.corners(self._space), boxes.width(self._space)
        multipliers = np.repeat(boxes.multiplier[:, None], designs.shape[1], axis=1)
        corners = self._solver(designs, multipliers)
        least = self._solver.formulas.least
        bound, loss = bound_boxes(corners, boxes.variables, width, boxes.multiplier, least)
        flat = Corners(*(array.reshape(-1, *array.shape[2:]) for array in corners))
        self._leader.offer(designs.reshape(-1, len(space)), multipliers.ravel(), flat)
        share = width / np.maximum(space.upper - space.lower, 1e-300)[boxes.variables]
        # Where nothing sags, the widest slot is halved.
        loss = np.where(loss.any(axis=1, keepdims=True), loss, share)
        slot = np.where(share > _NARROWEST, loss, -1.0).argmax(axis=1)
        notes = _Notes(
            np.maximum(bound, self._notes.proved[boxes.parent]),
            corners.value.min(axis=1),
            corners.floor.min(axis=1),
            np.where((share > _NARROWEST).any(axis=1), slot, -1),
            halved,
        )
        low, high = corners.value[:, 0], corners.value[:, -1]
        return boxes._replace(bound=bound, at_lower=low, at_upper=high), notes

    def _append(self, boxes: Boxes, notes: _Notes) -> None:
        first, last = self.size, self.size + len(boxes.parent)
        if last > len(self._tree.parent):
            self._tree = Boxes._make(np.resize(a, (2 * last, *a.shape[1:])) for a in self._tree)
            self._notes = _Notes._make(np.resize(a, 2 * last) for a in self._notes)
        for kept, new in zip((*self._tree, *self._notes), (*boxes, *notes), strict=True):
            kept[first:last] = new
        self.size = last
        for entry in zip(notes.proved.tolist(), range(first, last), strict=True):
            heapq.heappush(self._heap, entry)
