"""Logit choice on a layout, straight from its definition, in NumPy and SciPy.

Certificates and models' starting values come from here. Nothing is shared with the solver.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, eye_array
from scipy.sparse.linalg import spsolve

from tollkit.core.arrays import Floats
from tollkit.core.errors import InputError
from tollkit.models.layout import Layout, member

# Routes are summed link by link up to this length, and beyond it by a linear solve.
_LONGEST = 300


class Shares:
    """The choices at link costs `cost`, of shape (classes, links).

    Attributes
    ----------
    logsum : (junctions + 1,)
        The expected least cost onward from each junction, and then the destination's 0.
    share : (arcs,)
        The part of the traffic at an arc's tail that takes it.
    costs : (pairs,)
        Each pair's logsum.
    """

    def __init__(self, layout: Layout, cost: Floats, theta: float) -> None:
        self._layout, tail, head = layout, layout.arc_tail, layout.arc_head
        least = layout.junction_costs(cost)
        weight = np.exp(-theta * (layout.arc_costs(cost) + least[head] - least[tail]))
        ending = np.bincount(tail, weight * (head < 0), layout.n_junctions).astype(np.float64)
        total = np.append(_series(_between(layout, weight), ending), 1.0)
        if not (np.isfinite(total) & (total > 0.5)).all():
            raise InputError(f"the sum over routes does not converge at theta {theta:g}")
        self.logsum = least - np.log(total) / theta
        self.share = weight * total[head] / total[tail]
        self.costs: Floats = self.logsum[layout.entry]

    @cached_property
    def demand(self) -> Floats:
        return self._layout.instance.pairs.demand(self.costs)

    def passing(self, amounts: Floats) -> Floats:
        """What passes each junction, when each pair sends an amount."""
        return passing(self._layout, self.share, amounts)

    def on_arcs(self, amounts: Floats) -> Floats:
        return np.asarray(self.passing(amounts)[self._layout.arc_tail] * self.share)

    def load(self, amounts: Floats) -> Floats:
        """The same on each link, by class."""
        layout = self._layout
        classes = member(layout.arc_class, len(layout.instance.classes))
        return np.asarray((classes.multiply(self.on_arcs(amounts)) @ layout.arc_links).toarray())


def passing(layout: Layout, share: Floats, amounts: Floats) -> Floats:
    """What passes each junction, when each pair sends an amount and each arc takes its `share`."""
    return _series(_between(layout, share).T.tocsr(), layout.supply @ amounts)


def _between(layout: Layout, values: Floats) -> csr_array:
    inner = layout.arc_head >= 0
    ends = layout.arc_tail[inner], layout.arc_head[inner]
    return csr_array((values[inner], ends), shape=(layout.n_junctions, layout.n_junctions))


def _series(matrix: csr_array, first: Floats) -> Floats:
    """The sum of all powers of `matrix`, times `first`."""
    total = first
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(_LONGEST):
            before, total = total, first + matrix @ total
            if np.array_equal(before, total):
                return total
    return np.atleast_1d(spsolve((eye_array(len(first)) - matrix).tocsc(), first))
