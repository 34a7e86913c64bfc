"""What `solve` was given, and the run that each kind of task gets."""

from __future__ import annotations

import pkgutil
from typing import TYPE_CHECKING, Any, TypeAlias

from tollkit.core.errors import InputError
from tollkit.models.assignment import Assignment, FirstBest
from tollkit.models.dynamic import DynamicAssignment, DynamicTollProblem
from tollkit.models.multimodal import MultimodalAssignment, MultimodalProblem
from tollkit.models.pareto import DesignProblem, ParetoProblem
from tollkit.models.results.records import Problem
from tollkit.models.toll_problem import TollProblem
from tollkit.solvers.backends import library_of
from tollkit.solvers.run import Run
from tollkit.solvers.runs import run_kind
from tollkit.solving.method import Task

if TYPE_CHECKING:
    from tollkit.models.declarative.convex import ConvexModel
    from tollkit.models.declarative.origin import TollkitModel

Solvable: TypeAlias = "Problem | TollkitModel | ConvexModel"

_TASKS: dict[type, Task] = {
    Assignment: Task.ASSIGNMENT,
    FirstBest: Task.FIRST_BEST,
    TollProblem: Task.PRICING,
    DynamicAssignment: Task.DYNAMIC_ASSIGNMENT,
    DynamicTollProblem: Task.DYNAMIC_PRICING,
    MultimodalAssignment: Task.MULTIMODAL_ASSIGNMENT,
    MultimodalProblem: Task.MULTIMODAL_DESIGN,
}
# Problems with designs get theirs from `run_kind`.
_RUNS = {
    Task.ASSIGNMENT: "solvers.static.assignment:Assigning",
    Task.FIRST_BEST: "solvers.exact.first_best:FirstBesting",
    Task.DYNAMIC_ASSIGNMENT: "solvers.dynamic.runs:DynamicAssigning",
    Task.MULTIMODAL_ASSIGNMENT: "solvers.multimodal.runs:MultimodalAssigning",
    Task.FRONT: "heuristics.tracing:Tracing",
    Task.FLOW_FRONT: "heuristics.scalarised:FlowTracing",
    Task.PROGRAM: "solvers.exact.own_programs:AssignmentModelRun",
    Task.CONDITIONS: "solvers.exact.own_programs:AssignmentModelRun",
    Task.TOLL_MODEL: "solvers.exact.own_models:TollModelRun",
}


def task_of(problem: object) -> Task:
    if isinstance(problem, ParetoProblem):
        return Task.FLOW_FRONT if isinstance(problem.base, Assignment) else Task.FRONT
    for kind, task in _TASKS.items():
        if isinstance(problem, kind):
            return task
    if library_of(problem) == "pyomo":
        from tollkit.models.declarative.origin import origin_of

        origin = origin_of(problem)
        if isinstance(origin.problem, TollProblem):
            return Task.TOLL_MODEL
        return Task.CONDITIONS if {"wardrop", "logit"} & origin.prints.keys() else Task.PROGRAM
    from tollkit.models.declarative.convex import ConvexModel
    from tollkit.models.declarative.relaxed_design import RelaxedDesignModel

    if isinstance(problem, RelaxedDesignModel):
        raise InputError(
            "a relaxation is no equilibrium; call its to_problem().solve(), or solve the design "
            "problem by method 'system-optimal'"
        )
    if isinstance(problem, ConvexModel):
        return Task.PROGRAM
    raise InputError(f"expected a problem, such as a TollProblem, not a {type(problem).__name__}")


def run_for(problem: object) -> type[Run[Any]]:
    if isinstance(problem, DesignProblem):
        return run_kind(problem)
    kind: type[Run[Any]] = pkgutil.resolve_name(f"tollkit.{_RUNS[task_of(problem)]}")
    return kind
