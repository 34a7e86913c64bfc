"""Problems as plain data and arrays, and back."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from tollkit.core.errors import InputError
from tollkit.instances.delay import DelayFunction
from tollkit.instances.formats.archive import Arrays, instance_from_record, instance_to_record
from tollkit.models.dynamic import DYNAMIC_OBJECTIVES, DynamicAssignment, DynamicTollProblem
from tollkit.models.limits import Limit
from tollkit.models.multimodal import MULTIMODAL_OBJECTIVES, MultimodalAssignment, MultimodalProblem
from tollkit.models.objectives.measures import is_built_in
from tollkit.models.objectives.objective import LinkState, Objective
from tollkit.models.pareto import ParetoProblem
from tollkit.models.problems import Assignment, FirstBest, TollProblem
from tollkit.models.results.result import Problem

_KINDS: dict[str, Any] = {
    kind.kind: kind
    for kind in (
        MultimodalAssignment,
        MultimodalProblem,
        Assignment,
        FirstBest,
        TollProblem,
        ParetoProblem,
        DynamicAssignment,
        DynamicTollProblem,
    )
}


class MissingObjectiveError(InputError):
    """A saved result names an objective of the user's own, which was not passed in again."""


def if_known(value: Callable[..., float], *arguments: Any) -> float | None:
    """An objective's value, or None if it is the user's own and was not passed in again."""
    try:
        return value(*arguments)
    except MissingObjectiveError:
        return None


def problem_to_record(problem: Problem) -> tuple[dict[str, Any], Arrays]:
    instance, arrays = instance_to_record(problem.instance)
    base = getattr(problem, "base", problem)
    used = [*getattr(problem, "objectives", ()), *getattr(base, "objectives", ())]
    used += [limit.quantity for limit in getattr(base, "limits", ())]
    own = {
        o.name: {"maximize": o.maximize, "unit": o.unit}
        for o in used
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
    own = {
        name: unstored_objective(name, **traits)
        for name, traits in record["own_objectives"].items()
    }
    own |= {objective.name: objective for objective in objectives}
    return _problem(record, instance_from_record(record["instance"], arrays, delays), own)


def _problem(record: Mapping[str, Any], instance: Any, own: Mapping[str, Objective]) -> Problem:
    arguments = dict(record["arguments"])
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


def unstored_objective(name: str, **traits: Any) -> Objective:
    """Stands in for an objective whose code is not at hand."""
    return Objective(name, _missing, **traits)


def _missing(state: LinkState) -> Any:
    raise MissingObjectiveError("the objective is the user's own; pass it in `objectives`")
