"""How well a changed model's values keep its constraints, and such values as an answer."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import Complementarity

from tollkit.core.arrays import Floats
from tollkit.core.errors import InputError, unknown
from tollkit.instances.instance import Instance
from tollkit.models.declarative import algebraic
from tollkit.models.declarative.changes import changed_components, sides
from tollkit.models.declarative.origin import TollkitModel
from tollkit.models.flows import Flows
from tollkit.models.layout import Layout
from tollkit.models.objectives.state import State
from tollkit.models.results.result import Columns
from tollkit.models.toll_problem import TollProblem
from tollkit.solvers.backends import Outcome
from tollkit.solvers.backends.translation import bounds_of, refuse_unknown_components, scaling
from tollkit.solvers.run import Answer
from tollkit.solvers.static.assignment import link_table

#: By how much, relatively, a solution may break a constraint.
FEASIBLE = 1e-6
#: The note for a model that has only some of the columns, and could not be given more.
RESTRICTED = "the model has only some routes, and was solved as it stands: that is a restriction"
#: A user's model with more columns is solved on some of them, to which pricing adds.
MOST_AS_IT_STANDS = 4000


def changes_of(model: TollkitModel) -> list[str]:
    """The components of its own that a model's user has changed. What cannot be read is refused."""
    refuse_unknown_components(model, logic=True)
    read = ("commodity_flow", "flow", "demand", "time", "toll")
    for name in (*read, "design") if isinstance(model.origin.problem, TollProblem) else read:
        if model.component(name) is None:
            raise InputError(f"the model has no component {name}, from which the answer is read")
    return changed_components(model)


def grows(layout: Layout, columns: str = "auto") -> bool:
    """Whether the option `columns` asks for a model on `layout` to be solved by generating them."""
    if columns not in ("auto", "all", "kernel"):
        raise unknown("choice of columns", columns, ("auto", "all", "kernel"))
    large = columns == "auto" and layout.n_arcs > MOST_AS_IT_STANDS
    return large or columns == "kernel" or not layout.complete


def worst_violation(model: pyo.Block, *, equilibrium: bool) -> tuple[float, str]:
    """The largest relative excess over any constraint, bound or condition, and its name.

    Where the model holds a certified `equilibrium`, its conditions for that are not read again.
    """
    skipped = {id(model.component(name)) for name in ("wardrop", "linear_demand") if equilibrium}
    excess, worst = max(_excesses(model, skipped), key=lambda found: found[0], default=(0.0, model))
    return (excess, worst.name) if excess > 0 else (0.0, "")


def _excesses(model: pyo.Block, skipped: set[int]) -> Iterator[tuple[float, pyo.Component]]:
    factor = scaling(model)
    for item in model.component_data_objects((pyo.Constraint, pyo.Var), active=True):
        variable = item.is_variable_type()
        value = item.value if variable else pyo.value(item.body, exception=False)
        if value is not None:
            lower, upper = bounds_of(item)
            if not lower <= value <= upper:
                terms = [] if variable or not item.body.is_expression_type() else item.body.args
                size = max(1 / factor(item), abs(value), *(abs(pyo.value(t)) for t in terms))
                yield max(lower - value, value - upper) / size, item
    for condition in model.component_data_objects(Complementarity, active=True):
        if id(condition.parent_component()) not in skipped:
            scales = (_side_factor(side, factor(condition), factor) for side in condition._args)
            scaled = [np.multiply(*own) for own in zip(sides(condition), scales, strict=True)]
            yield _slack(*scaled), condition


def _side_factor(side: object, usual: float, factor: Callable[[object], float]) -> float:
    """A side that is one variable is scaled as that is."""
    parts = [p for p in getattr(side, "args", [side]) if not pyo.is_constant(p)]
    return factor(parts[0]) if len(parts) == 1 and parts[0].is_variable_type() else usual


def _slack(first: Floats, second: Floats) -> float:
    """How far two sides, each a lower bound, a value and an upper bound, are from complementary."""
    first, second = sorted((first, second), key=lambda side: np.isinf(side[::2]).sum())
    outside = max(max(side[0] - side[1], side[1] - side[2]) for side in (first, second))
    above, below = first[1] - first[0], first[2] - first[1]
    if np.isinf(second[::2]).all():
        product = second[1] * above if second[1] > 0 else -second[1] * below
    else:
        product = min(above, below) * min(second[1] - second[0], second[2] - second[1])
    return float(max(outside, product))


def pyomo_answer(
    model: pyo.Block,
    changed: Sequence[str],
    outcome: Outcome,
    details: Mapping[str, object],
    tables: Mapping[str, Columns],
) -> Answer:
    """The solution that a Pyomo model holds, as its own and not as the instance's equilibrium."""
    goal = algebraic.active_objective(model)
    solution = {}
    if isinstance(design := model.component("design"), pyo.Var):
        solution["design"] = algebraic.values(design)
        names = np.array(list(design))
        tables = {"design": {"name": names, "value": solution["design"]}, **tables}
    state = algebraic.read_flows(model), algebraic.values(model.time), algebraic.tolls_of(model)
    reached = replace(outcome, objective=None if goal is None else pyo.value(goal.expr))
    reached = reached if model.origin.layout.complete else replace(reached, bound=None)
    worst, flow = worst_violation(model, equilibrium=False), algebraic.values(model.flow)
    answer = uncertified_answer(model.origin.layout.instance, state, changed, reached, worst, flow)
    details, tables = {**details, **answer.details}, {**answer.tables, **tables}
    return replace(answer, solution={**answer.solution, **solution}, details=details, tables=tables)


def uncertified_answer(
    instance: Instance,
    state: tuple[Flows, Floats, Floats],
    changed: Sequence[str],
    outcome: Outcome,
    violation: tuple[float, str],
    flow: Floats,
) -> Answer:
    """An answer of a model's own flows, times and tolls, and its own link `flow`."""
    (flows, time, tolls), status = state, outcome.status
    message = (
        f"the model's {' and '.join(changed)} {'was' if len(changed) == 1 else 'were'} changed, so "
        "this is the model's own solution, and is not certified as the instance's equilibrium"
    )
    if status == "converged" and violation[0] > FEASIBLE:
        status = "failed"
        message += f"; it breaks {violation[1]} by a share of {violation[0]:.1e}"
    details = {
        "certified": False,
        "message": message,
        "constraint_violation": violation[0],
        "total_travel_time": float(flow @ time),
        "revenue": float(flow @ State._of(instance, flows, tolls).toll),
    }
    return Answer(
        status,
        solution=flows._to_arrays(),
        bound=outcome.bound,
        objective=outcome.objective,
        details=details,
        tables={"links": {**link_table(instance, flows, tolls), "flow": flow, "time": time}},
        audited=False,
    )
