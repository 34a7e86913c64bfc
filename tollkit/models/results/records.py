"""Problems as plain data and arrays, and back."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NoReturn, TypeAlias, get_args

from tollkit.core.errors import InputError
from tollkit.instances.delay import DelayFunction
from tollkit.instances.formats.archive import Arrays, instance_from_record, instance_to_record
from tollkit.instances.loading import AnyInstance
from tollkit.models.assignment import Assignment, FirstBest
from tollkit.models.controls import CONTROLS
from tollkit.models.dynamic import DYNAMIC_OBJECTIVES, DynamicAssignment
from tollkit.models.limits import Limit
from tollkit.models.multimodal import MULTIMODAL_OBJECTIVES, MultimodalAssignment
from tollkit.models.network_design import NetworkDesign
from tollkit.models.objectives.investment import without_investment
from tollkit.models.objectives.measures import OBJECTIVES, is_built_in
from tollkit.models.objectives.objective import Objective
from tollkit.models.objectives.state import LinkState
from tollkit.models.pareto import DesignProblem, ParetoProblem
from tollkit.models.routings import ROUTINGS

Problem: TypeAlias = (
    DesignProblem
    | ParetoProblem
    | FirstBest
    | Assignment
    | DynamicAssignment
    | MultimodalAssignment
)
_KINDS: dict[str, Callable[..., Problem]] = {
    kind.kind: kind for kind in (*get_args(Problem), NetworkDesign)
}


class MissingObjectiveError(InputError):
    """A saved result names an objective of the user's own, which was not passed in again."""


def if_known(value: Callable[..., float], *arguments: object) -> float | None:
    """An objective's value, or None if it is the user's own and was not passed in again."""
    try:
        return value(*arguments)
    except MissingObjectiveError:
        return None


def problem_to_record(problem: Problem) -> tuple[dict[str, object], Arrays]:
    instance, arrays = instance_to_record(problem.instance)
    base, used = problem, list[Objective]()
    if isinstance(problem, ParetoProblem):
        base, used = problem.base, list(problem.objectives)
    if isinstance(base, DesignProblem):
        used += [*base.objectives, *(limit._objective for limit in base.limits)]
    own = {
        o.name: {"maximize": o.maximize, "unit": o.unit}
        for o in map(without_investment, used)
        if not is_built_in(o)
        and o not in (DYNAMIC_OBJECTIVES.get(o.name), MULTIMODAL_OBJECTIVES.get(o.name))
    }
    record = {"kind": problem.kind, "instance": instance, "arguments": problem._record()}
    return record | {"own_objectives": own}, arrays


def problem_from_record(
    record: Mapping[str, Any],
    arrays: Arrays,
    delays: Iterable[DelayFunction],
    objectives: Iterable[Objective],
) -> Problem:
    unstored = record["own_objectives"].items()
    own = {name: unstored_objective(name, **traits) for name, traits in unstored}
    own |= {n: OBJECTIVES[n] for n in own if n in OBJECTIVES and not OBJECTIVES.is_built_in(n)}
    own |= {objective.name: objective for objective in objectives}
    return _problem(record, instance_from_record(record["instance"], arrays, delays), own)


def _problem(
    record: Mapping[str, Any], instance: AnyInstance, own: Mapping[str, Objective]
) -> Problem:
    arguments = dict(record["arguments"])
    if parameters := arguments.pop("routing_parameters", None):
        arguments["routing"] = ROUTINGS.find(arguments["routing"])(**parameters)
    if "controls" in arguments:
        arguments["controls"] = [CONTROLS.find(n)(**given) for n, given in arguments["controls"]]
    if "objective" in arguments:
        arguments["objective"] = own.get(arguments["objective"], arguments["objective"])
    if "objectives" in arguments:
        arguments["objectives"] = [own.get(name, name) for name in arguments["objectives"]]
    if arguments.get("limits"):
        arguments["limits"] = [
            Limit(own.get(name, name), *ends) for name, *ends in arguments["limits"]
        ]
    first = _problem(arguments.pop("base"), instance, own) if "base" in arguments else instance
    problem: Problem = _KINDS[record["kind"]](first, **arguments)
    return problem


def unstored_objective(name: str, maximize: bool = False, unit: str = "") -> Objective:
    """Stands in for an objective whose code is not at hand."""
    return Objective(name, _missing, maximize, unit)


def _missing(state: LinkState) -> NoReturn:
    raise MissingObjectiveError("the objective is the user's own; pass it in `objectives`")
