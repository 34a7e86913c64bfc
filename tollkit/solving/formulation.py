"""Handing out unsolved models."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING, Any, Literal, overload

from tollkit.core.errors import InputError, unknown
from tollkit.instances.instance import Instance
from tollkit.instances.loading import AnyInstance
from tollkit.models.assignment import Assignment
from tollkit.models.declarative import algebraic, blocks
from tollkit.models.declarative.changes import LOWER_LEVEL, take_prints
from tollkit.models.declarative.logic import has_integers
from tollkit.models.declarative.origin import TollkitModel
from tollkit.models.declarative.skeleton import reads_arcs
from tollkit.models.dynamic import DynamicAssignment
from tollkit.models.joint import joint
from tollkit.models.layout import Layout, most_columns
from tollkit.models.logit.choice import logit_in
from tollkit.models.network_design import NetworkDesign
from tollkit.models.objectives.state import State
from tollkit.models.routings import find_routing
from tollkit.models.toll_problem import TollProblem
from tollkit.solvers.backends.factory import register_solvers
from tollkit.solvers.exact.columns import usual_layout
from tollkit.solvers.exact.own_solutions import MOST_AS_IT_STANDS, changes_of
from tollkit.solvers.kernel.equilibrium import DEFAULT_GAP
from tollkit.solvers.monitor import Monitor
from tollkit.solvers.static.routing import static_solver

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
    problem: NetworkDesign | Assignment | AnyInstance,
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
        ``"pyomo"`` or, for an assignment, ``"cvxpy"``. In CVXPY, a `NetworkDesign` gives its
        system-optimal relaxation, which CVXPY itself solves.
    form
        ``"convex"`` (an assignment's default) or ``"complementarity"`` (a toll problem's only one).
    columns
        ``"all"`` gives a variable for each destination and link. ``"kernel"`` keeps only the routes
        that the equilibrium and the system optimum use: a far smaller model, which `solve` grows.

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
    if isinstance(problem, NetworkDesign) and library == "cvxpy" and form in (None, "convex"):
        from tollkit.models.declarative.relaxed_design import RelaxedDesignModel

        if not problem._routing.wardrop:
            raise InputError(f"the relaxation is of Wardrop routing, not of {problem.routing}")
        if columns != "all":
            raise InputError("a bound needs every column, so the relaxation takes columns='all'")
        return RelaxedDesignModel(problem, usual_layout(problem, columns))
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
    problem = joint(problem) if isinstance(problem, TollProblem) else problem
    return _builder(problem, library, form)(usual_layout(problem, columns))


class _AbsentColumnError(InputError):
    """A user's function names a flow or a junction that only the whole model is sure to have."""


def changed_model(
    problem: object, change: Callable[[Any], object], library: str, columns: object
) -> TollkitModel | ConvexModel:
    """The model of `problem` after `change`, on some columns if it is large.

    It knows how to make itself again on others. A change that speaks of one commodity's flows or
    costs is made to the whole model, since only there does each stand for one link or node.
    """
    problem = Assignment(problem) if isinstance(problem, Instance) else problem
    if not isinstance(problem, Assignment | TollProblem) or not callable(change):
        raise InputError("change is a function of the model of a TollProblem or of an Assignment")
    if isinstance(problem, TollProblem):
        problem, library = joint(problem), "pyomo"
    build = _builder(problem, library, "convex")

    def rebuild(layout: Layout) -> Any:
        model = build(layout)
        try:
            given = change(model)
        except KeyError as error:
            if layout.complete:
                raise
            raise _AbsentColumnError(
                f"change asks a model on some of the columns for what it lacks ({error}); "
                "change the whole model from formulate, and solve that"
            ) from error
        # The model is changed in place, and a one-line function may return what it added.
        model = given if isinstance(given, type(model)) else model
        again = None if layout.complete else rebuild
        if isinstance(model, TollkitModel):
            model.origin = replace(model.origin, rebuild=again)
        else:
            model._rebuild = again
        return model

    small = most_columns(problem.instance) <= MOST_AS_IT_STANDS or logit_in(problem)
    start = "all" if columns == "all" or (small and columns != "kernel") else "kernel"
    model: TollkitModel | ConvexModel
    try:
        model = rebuild(usual_layout(problem, start))
    except _AbsentColumnError:
        model, start = rebuild(usual_layout(problem, "all")), "all"
    if isinstance(model, TollkitModel):
        # A proof of tolls makes the model whole by itself, once it knows that it can take it.
        mixed = isinstance(problem, Assignment) and has_integers(model)
        stands = mixed or bool(set(changes_of(model)) & set(LOWER_LEVEL)) or reads_arcs(model)
    else:
        stands = bool(model._changes()) or model._reads_arcs()
    return rebuild(usual_layout(problem, "all")) if stands and start != "all" else model


def _builder(
    problem: Assignment | TollProblem, library: str, form: str
) -> Callable[[Layout], TollkitModel | ConvexModel]:
    """What makes the model that a user is handed, on any layout."""

    @cache
    def untolled() -> State:
        today = problem._baseline if isinstance(problem, TollProblem) else problem.instance
        kernel = static_solver(logit := logit_in(problem), today, None)
        kernel.solve(0 * today.fixed_cost, gap=DEFAULT_GAP, monitor=Monitor())
        return find_routing(logit)._view(State._of(today, kernel.flows()))

    def build(layout: Layout) -> TollkitModel | ConvexModel:
        layout = replace(layout, spare=True)
        if library == "cvxpy" and isinstance(problem, Assignment):
            from tollkit.models.declarative.convex import ConvexModel

            return ConvexModel(problem, layout)
        register_solvers()
        if isinstance(problem, TollProblem):
            model = algebraic.toll_model(problem, layout, untolled)
        elif form == "convex":
            model = algebraic.assignment_model(problem, layout)
        else:
            model = algebraic.complementarity_model(problem, layout)
        if blocks.has_costs(model) and model.component("od_cost") is None:
            blocks.od_costs(model, layout)
        model.origin = replace(model.origin, prints=take_prints(model))
        return model

    return build
