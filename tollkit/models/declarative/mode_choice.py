"""The combined mode choice and assignment program of Brands et al. (equation 3), in CVXPY."""

from __future__ import annotations

from typing import Any

import cvxpy as cp
import numpy as np

from tollkit.core.arrays import Floats, Ints
from tollkit.models.assignment import Assignment
from tollkit.models.declarative.convex import ConvexModel
from tollkit.models.layout import Layout, member


class ModeChoiceModel(ConvexModel):
    """Beckmann's program, with each pair's share of trips by car as a variable too.

    Each transit trip adds its `transit_cost`, and the entropy of the split over `scale` is taken
    off, which makes the split a logit. Transit costs and the drives to sites (`legs`) are held.
    `car` gives each pair's position among the road's pairs.
    """

    def __init__(
        self,
        problem: Assignment,
        layout: Layout,
        car: Ints,
        trips: Floats,
        legs: Floats,
        transit_cost: Floats,
        scale: float,
    ) -> None:
        choosing, size = np.isfinite(transit_cost), len(legs)
        self._captive = legs + np.bincount(car[~choosing], trips[~choosing], size)
        self._on_road = member(car[choosing], size).multiply(trips[choosing]).tocsr()
        self._trips = trips[choosing]
        self._transit_cost = transit_cost[choosing]
        self._scale = scale
        self.car_share: Any = (
            cp.Variable(int(choosing.sum()), bounds=[0, 1]) if choosing.any() else np.zeros(0)
        )
        super().__init__(problem, layout)

    def _flow_variables(self) -> None:
        super()._flow_variables()
        self.demand = cp.Constant(self._captive) + self._on_road @ self.car_share

    def _benefit(self) -> cp.Expression:
        if not len(self._trips):
            return cp.Constant(0.0)
        entropy = cp.entr(self.car_share) + cp.entr(1 - self.car_share)
        transit = (self._trips * self._transit_cost) @ (1 - self.car_share)
        return self._trips @ entropy / self._scale - transit
