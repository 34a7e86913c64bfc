"""The road network design problem: which links to build and widen, with or without tolls."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from tollkit.core.arrays import Floats, Frozen, construct, copy_with, set_fields
from tollkit.core.errors import InputError, number, warn
from tollkit.core.text import PathLike
from tollkit.instances.formats.project_tables import read_projects
from tollkit.instances.instance import Instance
from tollkit.instances.loading import AnyInstance
from tollkit.instances.network import Link
from tollkit.instances.projects import DESIGN_KEYS, Project
from tollkit.models.candidates import require_instance
from tollkit.models.controls import Control, Plan
from tollkit.models.cordons import Cordon
from tollkit.models.limits import Limit, given_arguments
from tollkit.models.objectives.investment import (
    ANY_INVESTMENT,
    INVESTMENT,
    WithInvestment,
    without_investment,
)
from tollkit.models.objectives.objective import Objective
from tollkit.models.objectives.pairs import PairObjective
from tollkit.models.projects import Projects
from tollkit.models.routings import AnyRouting
from tollkit.models.toll_problem import TollProblem, join_controls


class NetworkDesign(TollProblem):
    """Choose road projects, and tolls beside them, so that the equilibrium is best.

    Parameters
    ----------
    instance
        The network and its demand. Its ``defaults`` stand for arguments left out.
    projects
        Each a `Project`; or a table of them, as `read_projects` reads it.
    budget
        The most that may be invested: an amount, or a share of the cost of all, as ``"50%"``.
    cost_weight
        The objective is made worse by this many times the investment.
    links, groups, cordons
        What may be tolled, as for a `TollProblem`. With none there are no tolls.
    min_toll, max_toll, per_length, step, per_class, class_factors, classes
        Of those tolls, as for a `TollProblem`.
    objective, limits, routing, controls
        As for a `TollProblem`. Both of the first two may name ``"investment"``.

    Attributes
    ----------
    instance
        The network with every link that may be built.
    space
        The variables: the tolls, then the projects, and then those of the `controls`.
    budget
        In money; infinite if there is none.
    """

    kind: ClassVar[str] = "design"

    projects: tuple[Project, ...]
    budget: float
    cost_weight: float
    _projects: Projects

    def __init__(
        self,
        instance: AnyInstance,
        projects: Iterable[Project] | PathLike | None = None,
        *,
        budget: float | str | None = None,
        cost_weight: float | None = None,
        links: Iterable[Link] | None = None,
        groups: Mapping[str, Iterable[Link]] | None = None,
        cordons: Cordon | Mapping[str, Cordon] | None = None,
        min_toll: ArrayLike | None = None,
        max_toll: ArrayLike | None = None,
        per_length: bool | None = None,
        step: ArrayLike | None = None,
        per_class: bool | None = None,
        class_factors: Mapping[str, float] | None = None,
        classes: Iterable[str | None] | None = None,
        objective: str | Objective | None = None,
        limits: Iterable[Limit | str] | None = None,
        routing: AnyRouting | None = None,
        controls: Iterable[Control] | None = None,
    ) -> None:
        given = given_arguments({k: v for k, v in locals().items() if k != "__class__"})
        static = require_instance(instance)
        own = {key: given.pop(key, static.defaults.get(key)) for key in DESIGN_KEYS}
        listed = _listed(own["projects"], static)
        static = _with_links_built(static, listed)
        weight = number("cost_weight", own["cost_weight"] or 0.0)
        control = Projects(static, listed, own["budget"])
        set_fields(self, projects=listed, cost_weight=weight, budget=control.budget)
        set_fields(self, _projects=control)
        if isinstance(brought := static.defaults.get("projects"), Sequence):
            _warn_of_replaced(static, brought, control)
        if "projects" in static.defaults and not given.keys() & {"links", "groups", "cordons"}:
            # A scenario's tolls are a part of the design only if its projects are too.
            given |= _default_candidates(static)
        super().__init__(static, **given)
        for limit in (limit for limit in self.limits if limit.quantity is INVESTMENT):
            # Such a limit is a budget, which bounds and roundings know how to use.
            control.cap(limit.at_most)
        if control.budget < self.budget:
            set_fields(self, space=self.space.replace(rule=self._with(control).space.rule))
        ids = static.network.link_ids.tolist()
        own["projects"] = [
            project._record() | {"links": [ids[static.network.index(a)] for a in project.links]}
            for project in listed
        ]
        own |= {"cost_weight": weight, "budget": np.inf if own["budget"] is None else own["budget"]}
        set_fields(self, _arguments=Frozen({"links": (), **self._arguments, **own}))
        if weight:
            set_fields(self, objectives=(WithInvestment(self.objective, weight),))

    def __repr__(self) -> str:
        others = len(self.space) - len(self.projects)
        size = f"{len(self.projects):,} projects" + f", {others:,} other variables" * bool(others)
        return f"NetworkDesign({self.instance.name!r}, {size}, {self.objective.name})"

    def investment(self, design: ArrayLike) -> float:
        """What the projects of `design` cost."""
        return self._projects.cost(np.asarray(design, dtype=np.float64)[self._place])

    def replace(self, **changes: object) -> NetworkDesign:
        """A copy with some of the constructor's arguments changed."""
        kept = {k: v for k, v in self._changed(changes).items() if k not in _OF_PRICING}
        return construct(NetworkDesign, kept | changes)

    @property
    def _built_in_controls(self) -> tuple[Control, ...]:
        return (self._projects,)

    @cached_property
    def _place(self) -> slice:
        """That of the projects' variables in a design."""
        return next(place for control, place in self._parts if control is self._projects)

    @property
    def _tolled(self) -> bool:
        return self._place.start > 0

    def _tolls_on(self, values: Floats) -> TollProblem:
        """The problem of the tolls alone, with no limits, on the network that `values` make."""
        (tolls, place), alone = self._parts[0], object.__new__(TollProblem)
        set_fields(
            alone, **{name: getattr(self, name) for name in TollProblem.__dataclass_fields__}
        )
        set_fields(
            alone,
            instance=self._projects.instance_at(values),
            space=tolls.variables(self.instance),
            matrix=self.matrix[:, place],
            objectives=(without_investment(self.objective),),
            **{"limits": (), "controls": (), "_parts": self._parts[:1]},
        )
        return alone

    def _with(self, projects: Projects) -> NetworkDesign:
        """A copy for a solver's own use, with a variant of the `projects` and the same baseline."""
        controls = [projects if own is self._projects else own for own, _ in self._parts]
        parts, space = join_controls(controls, self.instance)
        fields = {"_projects": projects, "_parts": parts, "space": space, "_cycles": None}
        fields |= {"_baseline": self._baseline, "instance": projects._instance}
        found = copy_with(self, ("_roomiest",), controls=(projects, *self.controls[1:]), **fields)
        found._check()
        return found

    @cached_property
    def _baseline(self) -> Instance:
        projects = self._projects
        return projects.instance_at(0 * projects.greatest) if projects.connected else self.instance

    @property
    def _has_baseline(self) -> bool:
        return self._projects.connected

    @cached_property
    def _roomiest(self) -> Instance | None:
        steady = all(delay._built_in for delay in self.instance.network.delays)
        if len(self.controls) > 1 or not (steady or self._projects.builds.all()):
            return None
        return self._projects.instance_at(self._projects.greatest)

    def _instance_at(self, plan: Plan) -> Instance:
        safe = self._projects.connected and len(self.controls) == 1
        return self.instance._altered(plan.capacity, plan.open, connected=safe)

    def _find(self, objective: str | Objective) -> Objective:
        given = objective if isinstance(objective, str) else without_investment(objective)
        found = super()._find(given)
        if isinstance(found, PairObjective) and not self._has_baseline:
            raise InputError(
                f"{found.name} compares with today's network, where some trips have no route"
            )
        # Only the projects know the derivatives of their cost.
        alone = len(self.controls) == 1
        return INVESTMENT if alone and found == ANY_INVESTMENT else found

    def _overspends(self, design: Floats) -> bool:
        return self._projects.breach(design[self._place]) > 0

    def _affordable(self, design: Floats) -> Floats:
        cut = design.copy()
        cut[self._place] = self._projects.within_budget(design[self._place])
        return cut

    def _record(self) -> dict[str, object]:
        record = super()._record() | {"objective": without_investment(self.objective).name}
        record["budget"] = "inf" if np.isinf(self.budget) else record["budget"]
        return {name: value for name, value in record.items() if name not in _OF_PRICING}

    def _check_combination(self) -> None:
        super()._check_combination()
        if self.cost_weight and len(self.controls) > 1:
            name = self.controls[1].name
            raise InputError(f"cost_weight cannot be taken beside control {name!r}")


# Arguments of a toll problem that are refused beside projects.
_OF_PRICING = ("booths", "cases", "risk")


def _default_candidates(instance: Instance) -> dict[str, object]:
    own = ("links", "groups", "cordons")
    found = {key: instance.defaults[key] for key in own if key in instance.defaults}
    rest = {k: v for k, v in instance.defaults.items() if k in ("min_toll", "max_toll", "classes")}
    if not found and (odd := instance.defaults.keys() & {*rest, "step", "per_length", "per_class"}):
        warn(f"{instance.name}: {min(odd)} is not used, since no links are given to toll")
    return found and found | {k: v for k, v in rest.items() if not np.isscalar(v)}


def _warn_of_replaced(instance: Instance, brought: Sequence[object], given: Projects) -> None:
    links = (link for project in map(Project._of, brought) for link in project.links)
    if not set(map(instance.network.index, links)) <= set(given.links.tolist()):
        warn(f"{instance.name}: the projects given take the place of its own")


def _listed(given: object, instance: Instance) -> tuple[Project, ...]:
    if isinstance(given, str | os.PathLike):
        given = read_projects(given, instance.network)
    listed = [given] if isinstance(given, Project) else given
    if not isinstance(listed, Iterable) or not (found := tuple(map(Project._of, listed))):
        raise InputError(f"{instance.name} has no projects; give some with --projects")
    return found


def _with_links_built(instance: Instance, projects: Sequence[Project]) -> Instance:
    """A link that is closed takes its time from its project, or from the instance's own."""
    network, usual = instance.network, instance.defaults.get("projects", ())
    time, known = network.free_flow_time.copy(), network.free_flow_time.copy()
    assert isinstance(usual, Iterable)
    for project in (*map(Project._of, usual), *projects):
        if project.free_flow_time is not None:
            known[[network.index(link) for link in project.links]] = project.free_flow_time
    for project in projects:
        for link in map(network.index, project.links):
            time[link] = known[link] if project.action == "build" else time[link]
            if np.isinf(time[link]):
                cure = "give a free_flow_time" if project.action == "build" else "build it instead"
                raise InputError(f"link {network.label(link)} is closed in the network; {cure}")
    if np.array_equal(time, network.free_flow_time):
        return instance
    return instance.replace(network=network.replace(free_flow_time=time))
