"""Road projects as a control: their variables, the network that they make, and their cost."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from tollkit.core.arrays import Floats, Mask, repeats
from tollkit.core.errors import InputError, number
from tollkit.instances.instance import Instance
from tollkit.instances.projects import Project
from tollkit.models.candidates import link_name
from tollkit.models.controls import Control, Plan
from tollkit.models.space import DesignSpace

if TYPE_CHECKING:
    import pyomo.environ as pyo

#: A sum of costs may pass the budget by this share, which is rounding.
BUDGET_ROUNDING = 1e-12
# The slope of a cost whose power is under 1 is taken this share of its range above 0.
_FIRST_SLOPE = 1e-9
_HALVINGS = 60
# The share of its capacity that a link keeps where nothing of it is built, in a relaxation.
_UNBUILT = 0.02


class Projects(Control):
    """A variable for each project: 1 if it is built, or the capacity that it adds.

    Attributes
    ----------
    members : (links, projects)
        1 where a link belongs to a project. None belongs to two.
    builds, unit_cost, power : (projects,)
        Whether each builds its links; its cost is ``unit_cost * value**power``.
    base : (links,)
        The capacities before any project.
    links, owner, adds : (links of projects,)
        Each such link, its project, and the capacity that a unit of that adds to it.
    closes : (projects,)
        Whether its links are closed unless it is chosen.
    budget
        In money; infinite if there is none.
    """

    name: ClassVar[str] = "projects"
    changes_network: ClassVar[bool] = True

    def __init__(
        self, instance: Instance, projects: Sequence[Project], budget: float | str | None
    ) -> None:
        network, self._instance = instance.network, instance
        links = [[network.index(link) for link in project.links] for project in projects]
        self.links = np.concatenate(links)
        self.owner = np.repeat(np.arange(len(links)), [len(own) for own in links])
        for link in self.links[repeats(self.links)]:
            raise InputError(f"link {network.label(link)} is in two projects, or twice in one")
        entries = np.ones(len(self.links)), (self.links, self.owner)
        self.members = csr_array(entries, shape=(network.n_links, len(links)))
        self.builds = np.array([project.action == "build" for project in projects])
        self.base, self.adds = network.capacity, 1.0 * ~self.builds[self.owner]
        self.closes = self.builds
        self.unit_cost = np.array([project.cost for project in projects])
        self.power = np.array([project.cost_power for project in projects])
        for link in self.links[~self.builds[self.owner] & (network.capacity[self.links] == 0)]:
            raise InputError(f"link {network.label(link)} has no capacity, so it cannot be widened")
        names = [
            f"{project.action}:{project.name or '+'.join(link_name(network, a) for a in own)}"
            for project, own in zip(projects, links, strict=True)
        ]
        for k in np.flatnonzero(repeats(np.array(names))):
            raise InputError(f"two projects are called {names[k]!r}; give a group another name")
        most, steps = np.array([(project.max, project.step) for project in projects]).T
        self.space = DesignSpace(names, 0.0, most, step=steps)
        self.greatest = self.space.snap(most)
        self.budget = _amount(budget, self.cost(self.greatest))
        #: Whether every trip has a route when nothing is built, and so under every design.
        self.connected = not self.strands(0 * most)
        self._set_space(0.0, most, steps)

    def cap(self, most: float | None) -> None:
        """Lower the budget to `most`, if that is less."""
        if most is not None and 0 <= most < self.budget:
            self.budget = most
            self._set_space(self.space.lower, self.space.upper, self.space.step)

    def in_part(self) -> Projects:
        """The same with no steps, where a link built in a share has that share of its capacity."""
        own, links = copy(self), self.links[self.builds[self.owner]]
        own.base, own.adds, own.closes = self.base.copy(), self.adds.copy(), self.builds & False
        own.base[links] *= _UNBUILT
        own.adds[self.builds[self.owner]] = (1 - _UNBUILT) * self.base[links]
        own.connected = True
        own._set_space(0.0, self.greatest, 0.0)
        return own

    def decided(self, values: Floats) -> Projects:
        """The same, with all that goes in steps held at `values`, and its closed links gone."""
        own, whole = copy(self), self.space.stepped
        own._instance = self._instance._altered(self.base, self.network(values)[1])
        own.closes, own.connected = self.builds & False, True
        own._set_space(values * whole, np.where(whole, values, self.greatest), 0.0)
        return own

    def _set_space(self, lower: ArrayLike, upper: ArrayLike, step: ArrayLike) -> None:
        rule = self.breach if np.isfinite(self.budget) or not self.connected else None
        self.space = self.space.replace(lower=lower, upper=upper, step=step, rule=rule)

    @property
    def differentiable(self) -> bool:
        return True

    @property
    def declarative(self) -> bool:
        return True

    def variables(self, instance: Instance) -> DesignSpace:
        return self.space

    def apply(self, plan: Plan, values: Floats, instance: Instance) -> Plan:
        """Only tolls come before it."""
        capacity, is_open = self.network(values)
        return plan._replace(capacity=capacity, open=is_open)

    def network(self, values: Floats) -> tuple[Floats, Mask]:
        """The links' capacities, and which are open, under these projects alone."""
        own, capacity, is_open = (
            values[self.owner],
            self.base.copy(),
            self._instance.network.open.copy(),
        )
        capacity[self.links] += own * self.adds
        is_open[self.links] &= (own > 0.5) | ~self.closes[self.owner]
        return capacity, is_open

    def instance_at(self, values: Floats) -> Instance:
        """Raises `InputError` if trips have no route there."""
        return self._instance._altered(*self.network(values), connected=self.connected)

    def costs(self, values: Floats) -> Floats:
        return np.asarray(self.unit_cost * np.maximum(values, 0.0) ** self.power)

    def cost(self, values: Floats) -> float:
        return float(self.costs(values).sum())

    def cost_slopes(self, values: Floats) -> Floats:
        least = np.where(self.power < 1, _FIRST_SLOPE * self.space.upper + 1e-300, 0.0)
        return np.asarray(
            self.unit_cost * self.power * np.maximum(values, least) ** (self.power - 1)
        )

    def gradient(self, values: Floats, by_toll: Floats, instance: Instance) -> Floats:
        return np.zeros(len(values))

    def tolls(self, variables: Sequence[pyo.Var], instance: Instance) -> Sequence[float]:
        return [0.0] * instance.network.n_links

    def breach(self, values: Floats) -> float:
        """The share of the cost of all by which `values` pass the budget; and 1 if trips strand."""
        over = self.cost(values) - self.budget * (1 + BUDGET_ROUNDING)
        share = over / self.cost(self.greatest) if over > 0 else 0.0
        return share + (not self.connected and self.strands(values))

    def within_budget(self, values: Floats) -> Floats:
        """`values`, with the continuous widenings cut in proportion until the budget holds."""
        if self.cost(values) <= self.budget:
            return values
        kept, lost, held = 0.0, 1.0, self.space.stepped | (self.space.lower == self.space.upper)
        for _ in range(_HALVINGS):
            share = (kept + lost) / 2
            fits = self.cost(np.where(held, values, share * values)) <= self.budget
            kept, lost = (share, lost) if fits else (kept, share)
        return np.where(held, values, kept * values)

    def rounded(self, values: Floats) -> Floats:
        """A design near fractional `values` that keeps the budget.

        Steps are rounded down, and then up for as long as money lasts, the nearest first.
        """
        space = self.space
        step = np.where(space.stepped, space.step, 1.0)
        whole = np.floor(np.clip(values, 0, self.greatest) / step + 1e-6)
        design = self.within_budget(space.snap(np.where(space.stepped, whole * step, values)))
        rest = (values - design) / step * space.stepped
        for k in np.argsort(-rest, kind="stable")[: np.count_nonzero(rest > 1e-3)]:
            more = space.snap(design + step * (np.arange(len(step)) == k))
            design = more if self.cost(more) <= self.budget * (1 + BUDGET_ROUNDING) else design
        return design if self.connected or not self.strands(design) else self._joining(values)

    def _joining(self, values: Floats) -> Floats:
        """Builds that give every trip a route, with none to spare: those that `values` favour
        or, if they pass the budget, cheap ones.
        """
        for order in (
            np.argsort(values, kind="stable"),
            np.argsort(-self.unit_cost, kind="stable"),
        ):
            design = 1.0 * self.builds
            for k in order[self.builds[order]]:
                design[k] = 0.0
                design[k] = self.strands(design)
            if self.cost(design) <= self.budget * (1 + BUDGET_ROUNDING):
                break
        return design

    def strands(self, values: Floats) -> bool:
        try:
            self._instance._altered(*self.network(values))
        except InputError:
            return True
        return False


def _amount(budget: float | str | None, whole: float) -> float:
    """A budget in money, from one that may be a share of the `whole` cost."""
    if budget is None or budget in (np.inf, "inf"):
        return np.inf
    text = budget.strip() if isinstance(budget, str) else ""
    try:
        value = float(text.removesuffix("%")) if text else budget
    except ValueError:
        raise InputError(f"a budget is an amount, or a share such as 50%, not {budget!r}") from None
    amount = number("budget", value)
    return amount * whole / 100 if text.endswith("%") else amount
