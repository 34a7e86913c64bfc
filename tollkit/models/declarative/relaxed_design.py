"""The system-optimal relaxation of a design problem, in CVXPY."""

from __future__ import annotations

import cvxpy as cp
import numpy as np
from scipy.sparse import csr_array

from tollkit.core.arrays import Floats, Ints
from tollkit.core.errors import InputError
from tollkit.models.assignment import Assignment
from tollkit.models.declarative.convex import ConvexModel
from tollkit.models.layout import Layout
from tollkit.models.network_design import NetworkDesign
from tollkit.models.objectives.investment import without_investment
from tollkit.models.objectives.measures import NET_BENEFIT, TRAVEL_TIME


class RelaxedDesignModel(ConvexModel):
    """Flows are the planner's to choose, and a project may be carried out in part.

    A link that is built in a share y has y times its capacity. The least `objective` bounds every
    design, whatever its tolls and limits; it is signed so that less is better. A cost whose power
    is under 1 stands as its chord.

    Attributes
    ----------
    projects : (projects,)
        The variables of the projects.
    investment
        What they cost.
    """

    def __init__(self, problem: NetworkDesign, layout: Layout) -> None:
        instance, goal, own = (
            problem.instance,
            without_investment(problem.objective),
            problem._projects,
        )
        if goal != (NET_BENEFIT if instance.elastic else TRAVEL_TIME) or len(problem.controls) > 1:
            raise InputError(
                "the system optimum bounds travel_time under fixed demand and net_benefit under "
                "elastic demand, with no controls but tolls and projects"
            )
        share = cp.Variable(len(own.greatest), nonneg=True)
        self.projects = cp.multiply(own.greatest, share)
        builds, size = own.builds[own.owner], instance.network.n_links
        rates = np.where(builds, 1.0, 1 / np.where(builds, 1.0, own.base[own.links]))
        adds = csr_array((rates, (own.links, own.owner)), shape=own.members.shape)
        self._scale = ~np.isin(np.arange(size), own.links[builds]) + adds @ self.projects
        self._varies = np.isin(np.arange(size), own.links)
        super().__init__(Assignment(instance, system_optimum=True), layout)
        whole = own.costs(own.greatest).tolist()
        powers = zip(whole, own.power.tolist(), strict=True)
        self.investment = sum(
            (
                c * (share[k] if p <= 1 else cp.power(share[k], p))
                for k, (c, p) in enumerate(powers)
            ),
            cp.Constant(0.0),
        )
        self.constraints.append(share <= 1)
        if builds.any():
            most = instance.pairs.trips.sum() * self.projects[own.owner[builds]]
            self.constraints.append((self.flow[own.links[builds]] - most) / self._unit <= 0)
        if sum(whole) > (budget := problem._projects.budget):
            self.constraints.append(self.investment / sum(whole) <= budget / sum(whole))
        cost = -self.net_benefit if instance.elastic else self.total_travel_time
        self.objective = cost + problem.cost_weight * self.investment

    def _totals(self) -> None:
        self.total_travel_time, self.benefit = self.total(TRAVEL_TIME), self._benefit()
        fixed = self._problem.instance.fixed_cost @ self.flow
        self.net_benefit = self.benefit - self.total_travel_time - fixed

    def _raised(self, weight: Floats, scale: Floats, links: Ints, power: float) -> cp.Expression:
        """On s times its capacity, a link's term is divided by s to the `power` less 1."""
        own, total = self._varies[links], cp.Constant(0.0)
        if not own.all():
            total += super()._raised(weight[~own], scale[~own], links[~own], power)
        if own.any():
            term, ratio = cp.Variable(own.sum()), cp.multiply(1 / scale[own], self.flow[links[own]])
            self.constraints.append(cp.PowCone3D(term, self._scale[links[own]], ratio, 1 / power))
            total += weight[own] @ term
        return total
