"""What a method may need of a problem, and what in a problem stands in its way."""

from __future__ import annotations

from typing import Literal, TypeAlias

from tollkit.models.logit.choice import LogitChoice
from tollkit.models.network_design import NetworkDesign
from tollkit.models.pareto import DesignProblem
from tollkit.models.toll_problem import TollProblem
from tollkit.solvers.static.routing import routing_of

#: Derivatives in the design; a declarative model; Wardrop's equilibrium, or that or a logit one; no
#: controls but tolls; or none but tolls and road projects; or some road projects.
Need: TypeAlias = Literal[
    "gradients", "model", "wardrop", "equilibrium", "tolls", "built-in", "projects"
]
NEEDS = {
    "gradients": "derivatives",
    "model": "a declarative model",
    "wardrop": "Wardrop routing",
    "equilibrium": "Wardrop or logit routing",
    "tolls": "tolls alone",
    "built-in": "tolls or road projects alone",
    "projects": "road projects",
}


def lacking(problem: DesignProblem, need: Need) -> str | None:
    """The part of `problem` that does not meet `need`, by name. None if all do."""
    if not isinstance(problem, TollProblem):
        return f"a {type(problem).__name__}"
    if need == "projects":
        return None if problem._built_in_controls else "a problem of tolls"
    routing = routing_of(problem)
    able = {"gradients": routing.differentiable, "model": routing.declarative}
    logit = isinstance(routing, LogitChoice)
    able["equilibrium"] = routing.wardrop or logit
    if need not in ("tolls", "built-in") and not able.get(need, routing.wardrop):
        return f"{routing.name} routing"
    if need in able and isinstance(problem, NetworkDesign) and not routing.wardrop:
        if not logit:
            return f"road projects under {routing.name} routing"
        if need == "model" and problem._projects.space.stepped.any():
            return f"builds or steps under {routing.name} routing"
    for control in problem.controls:
        able = {"gradients": control.differentiable, "model": control.declarative, "tolls": False}
        able["built-in"] = control in problem._built_in_controls
        if not able.get(need, True):
            return f"control {control.name!r}"
    if need in ("gradients", "model") and not problem.objective.smooth:
        return f"objective {problem.objective.name!r}"
    return None


def whole_choices(problem: TollProblem) -> str:
    """What to call the decisions that a method for continuous ones refuses."""
    built = problem._built_in_controls
    return "links to build, or anything in steps" if built else "booths or stepped tolls"
