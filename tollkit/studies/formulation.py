"""Handing out unsolved models."""

from __future__ import annotations

from typing import Any

from tollkit.instances.errors import InputError, unknown
from tollkit.instances.instance import Instance
from tollkit.models.declarative import algebraic
from tollkit.models.declarative.layout import Layout, full_layout, most_columns, restricted_layout
from tollkit.models.problems import Assignment, TollProblem
from tollkit.solvers.backends.factory import register_solvers
from tollkit.solvers.certificate import followed_time
from tollkit.solvers.exact.columns import used_columns
from tollkit.solvers.kernel.equilibrium import EquilibriumKernel

# Pyomo needs about a kilobyte for each column, and no solver gets near this many.
_MOST_COLUMNS = 2_000_000


def formulate(
    problem: Any, library: str = "pyomo", *, form: str | None = None, columns: str = "all"
) -> Any:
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
    """
    problem = Assignment(problem) if isinstance(problem, Instance) else problem
    if not isinstance(problem, Assignment | TollProblem):
        raise InputError(
            f"a {type(problem).__name__} has no model; formulate an Assignment or a TollProblem"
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
    layout = _layout(problem, columns)
    if library == "cvxpy":
        from tollkit.models.declarative.convex import ConvexModel

        return ConvexModel(problem, layout)  # type: ignore[arg-type]
    register_solvers()
    if isinstance(problem, TollProblem):
        return algebraic.toll_model(problem, layout)
    return (algebraic.assignment_model if form == "convex" else algebraic.complementarity_model)(
        problem, layout
    )


def _layout(problem: Assignment | TollProblem, columns: str) -> Layout:
    instance = problem.instance
    if columns == "all":
        if most_columns(instance) > _MOST_COLUMNS:
            raise InputError(
                f"a full model of {instance.name} would have up to "
                f"{most_columns(instance):,} flow variables; "
                "pass columns='kernel', or give the problem to `solve`, which generates columns"
            )
        return full_layout(instance)
    used = []
    for optimum in (False, True):
        tolls = instance.toll_vector(
            problem.tolls if isinstance(problem, Assignment) and not optimum else None
        )
        kernel = EquilibriumKernel(instance, system_optimum=optimum)
        kernel.solve(tolls)
        cost = instance.class_costs(followed_time(instance, kernel.link_flows, optimum), tolls)
        used.append(used_columns(instance, kernel.flows(), cost))
    return restricted_layout(instance, used[0] | used[1])
