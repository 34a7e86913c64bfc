"""Handing out unsolved models."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Literal, overload

from tollkit.core.errors import InputError, unknown
from tollkit.instances.instance import Instance
from tollkit.instances.loading import AnyInstance
from tollkit.models.assignment import Assignment
from tollkit.models.declarative import algebraic
from tollkit.models.declarative.changes import take_prints
from tollkit.models.declarative.origin import TollkitModel
from tollkit.models.dynamic import DynamicAssignment
from tollkit.models.toll_problem import TollProblem
from tollkit.solvers.backends.factory import register_solvers
from tollkit.solvers.exact.columns import usual_layout

if TYPE_CHECKING:
    from tollkit.models.declarative.convex import ConvexModel
    from tollkit.models.declarative.time_expanded import TimeExpandedModel


@overload
def formulate(
    problem: DynamicAssignment,
    library: Literal["cvxpy"],
    *,
    form: None = None,
    columns: str = "all",
) -> TimeExpandedModel: ...
@overload
def formulate(
    problem: Assignment | AnyInstance,
    library: Literal["cvxpy"],
    *,
    form: str | None = None,
    columns: str = "all",
) -> ConvexModel: ...
@overload
def formulate(
    problem: TollProblem | Assignment | AnyInstance,
    library: Literal["pyomo"] = "pyomo",
    *,
    form: str | None = None,
    columns: str = "all",
) -> TollkitModel: ...
def formulate(
    problem: object, library: str = "pyomo", *, form: str | None = None, columns: str = "all"
) -> TollkitModel | ConvexModel | TimeExpandedModel:
    """The unsolved model of a problem. Change it as you like, and pass it to `solve`.

    Parameters
    ----------
    problem
        A `TollProblem`, an `Assignment`, or an `Instance`, which stands for its user equilibrium.
    library
        ``"pyomo"`` or, for an assignment, ``"cvxpy"``.
    form
        ``"convex"`` (an assignment's default) or ``"complementarity"`` (a toll problem's only one).
    columns
        ``"all"`` gives a variable for each destination and link. ``"kernel"`` keeps only the routes
        that the equilibrium and the system optimum use: a far smaller model, but a restriction.

    Returns
    -------
    A Pyomo model or a `ConvexModel`, in the instance's units.

    Raises
    ------
    InputError
        If the problem has no model of that library and form, or it would be too large.
    """
    if isinstance(problem, DynamicAssignment) and problem.system_optimum and library == "cvxpy":
        from tollkit.models.declarative.time_expanded import TimeExpandedModel

        return TimeExpandedModel(problem.instance)
    problem = Assignment(problem) if isinstance(problem, Instance) else problem
    if not isinstance(problem, Assignment | TollProblem):
        raise InputError(
            f"a {type(problem).__name__} has no model; formulate an Assignment, a "
            "TollProblem or, in cvxpy, a dynamic system optimum"
        )
    form = form or ("convex" if isinstance(problem, Assignment) else "complementarity")
    choices = {
        "library": (library, ("pyomo", "cvxpy")),
        "form": (form, ("convex", "complementarity")),
        "choice of columns": (columns, ("all", "kernel")),
    }
    for name, (value, known) in choices.items():
        if value not in known:
            raise unknown(name, value, known)
    if form == "convex" and isinstance(problem, TollProblem):
        raise InputError("a toll problem is not convex: its form is complementarity, in Pyomo")
    if library == "cvxpy" and form != "convex":
        raise InputError("CVXPY takes no complementarity conditions; use library='pyomo'")
    layout = usual_layout(problem, columns)
    if library == "cvxpy" and isinstance(problem, Assignment):
        from tollkit.models.declarative.convex import ConvexModel

        return ConvexModel(problem, layout)
    register_solvers()
    if isinstance(problem, TollProblem):
        model = algebraic.toll_model(problem, layout)
    elif form == "convex":
        model = algebraic.assignment_model(problem, layout)
    else:
        model = algebraic.complementarity_model(problem, layout)
    model.origin = replace(model.origin, prints=take_prints(model))
    return model
