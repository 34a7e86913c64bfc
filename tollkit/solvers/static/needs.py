"""What a method may need of a problem, and what in a problem stands in its way."""

from __future__ import annotations

from typing import Literal, TypeAlias

from tollkit.models.pareto import DesignProblem
from tollkit.models.toll_problem import TollProblem
from tollkit.solvers.static.routing import routing_of

#: Derivatives in the design; a declarative model; Wardrop's equilibrium; or no controls but tolls.
Need: TypeAlias = Literal["gradients", "model", "wardrop", "tolls"]
NEEDS = {
    "gradients": "derivatives",
    "model": "a declarative model",
    "wardrop": "Wardrop routing",
    "tolls": "tolls alone",
}


def lacking(problem: DesignProblem, need: Need) -> str | None:
    """The part of `problem` that does not meet `need`, by name. None if all do."""
    if not isinstance(problem, TollProblem):
        return f"a {type(problem).__name__}"
    routing = routing_of(problem)
    able = {"gradients": routing.differentiable, "model": routing.declarative, "tolls": True}
    if not able.get(need, routing.wardrop):
        return f"{routing.name} routing"
    for control in problem.controls:
        able = {"gradients": control.differentiable, "model": control.declarative, "tolls": False}
        if not able.get(need, True):
            return f"control {control.name!r}"
    if need in ("gradients", "model") and not problem.objective.smooth:
        return f"objective {problem.objective.name!r}"
    return None
