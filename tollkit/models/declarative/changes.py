"""Finds which of a Pyomo model's own components its user has changed.

A component's *print* is its value at one arbitrary point, and a count of its piecewise functions.
Unlike the identity of its expressions, that survives cloning, and sees a change in any named
expression or parameter that it uses.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TypeAlias

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.base import ExpressionBase
from pyomo.core.expr.numeric_expr import (
    AbsExpression,
    Expr_ifExpression,
    ExternalFunctionExpression,
    LinearExpression,
    MaxExpression,
    MinExpression,
    UnaryFunctionExpression,
)
from pyomo.core.expr.relational_expr import RelationalExpression
from pyomo.mpec import Complementarity

from tollkit.core.arrays import Floats

Prints: TypeAlias = Mapping[str, Floats]

#: The components that say which flows are an equilibrium.
LOWER_LEVEL = (
    *("time", "toll", "flow_conservation", "link_flows", "class_flow"),
    *("wardrop", "logit", "logsum", "linear_demand", "exponential_demand"),
    *("no_flow_unless_built", "no_closure_if_built"),
)
#: The components that restrict the design.
RULES = (
    *("booth", "booth_limit", "booth_floor", "booth_ceiling"),
    *("steps", "toll_steps", "limits", "budget"),
)
_PIECEWISE = (
    AbsExpression,
    Expr_ifExpression,
    ExternalFunctionExpression,
    MaxExpression,
    MinExpression,
)
_VARIABLES = (
    *("commodity_flow", "flow", "demand", "cost", "design"),
    *("booth", "steps", "greatest", "closure", "passing"),
)


def take_prints(model: pyo.Block) -> Prints:
    """The print of each component of `LOWER_LEVEL` and `RULES` that is there, and of the goal."""
    parts: dict[str, list[pyo.Component]] = {
        name: list(component.values())
        for name in (*LOWER_LEVEL, *RULES)
        # An assignment's tolls are parameters, which are there to be changed.
        if (component := model.component(name)) is not None and component.ctype is not pyo.Param
    }
    parts["objective"] = list(model.component_data_objects(pyo.Objective, active=True))
    with _arbitrary_point(model):
        return {
            name: np.array([value for item in items for value in _values(item)])
            for name, items in parts.items()
        }


def changed_components(model: pyo.Block) -> list[str]:
    """The components that differ from how they were formulated, or are inactive or gone."""
    now = take_prints(model)
    return [
        name
        for name, before in model.origin.prints.items()
        if name not in now
        or now[name].shape != before.shape
        or not np.allclose(now[name], before, rtol=1e-13, atol=0, equal_nan=True)
    ]


def sides(condition: Complementarity) -> list[tuple[float, float, float]]:
    """The lower bound, the value and the upper bound of each side of a condition."""
    found = []
    for side in condition._args:
        form = condition._canonical_expression(side)
        lower, body, upper = form if len(form) == 3 else (0.0, form[0] - form[1], 0.0)
        ends = (-math.inf if lower is None else lower, body, math.inf if upper is None else upper)
        found.append((value_or_nan(ends[0]), value_or_nan(ends[1]), value_or_nan(ends[2])))
    return found


def _values(item: pyo.Component) -> list[float]:
    if item.ctype is pyo.Var:
        return [item.is_integer()]
    if item.ctype not in (Complementarity, pyo.Constraint, pyo.Objective, pyo.Expression):
        return []
    if item.ctype is Complementarity:
        parts = [part for side in item._args for part in _operands(side)]
    else:
        parts = [item.lb, item.body, item.ub] if item.ctype is pyo.Constraint else [item.expr]
    sense = [item.is_minimizing()] if item.ctype is pyo.Objective else []
    return [*map(value_or_nan, parts), _pieces(parts), *sense] if item.active else []


def _operands(side: object) -> Sequence[object]:
    return side.args if isinstance(side, RelationalExpression) else [side]


def _pieces(parts: Sequence[object]) -> int:
    """The absolute values, maxima, conditions and outside functions in some expressions.

    With those, two expressions can agree at one point by more than chance.
    """
    count, waiting = 0, list(parts)
    while waiting:
        node = waiting.pop()
        if isinstance(node, ExpressionBase) and not isinstance(node, LinearExpression):
            count += isinstance(node, _PIECEWISE) or (
                isinstance(node, UnaryFunctionExpression) and node.getname() in ("floor", "ceil")
            )
            waiting += node.args
    return count


def value_or_nan(expression: object) -> float:
    try:
        return float(pyo.value(expression, exception=False))
    except (ArithmeticError, TypeError, ValueError):
        return math.nan


@contextmanager
def _arbitrary_point(model: pyo.Block) -> Iterator[None]:
    """Give every variable a value that is the same each time, for a while."""
    layout, rng = model.origin.layout, np.random.default_rng(0)
    others = np.random.default_rng(1)
    network, cost = layout.instance.network, layout.units[1]
    # Near capacity, a link's time answers to each of its parameters.
    sizes = {"flow": network.capacity, "cost": cost, "design": cost, "booth": 1.0, "steps": 1.0}
    every = [(v, v.value) for v in model.component_data_objects(pyo.Var, descend_into=pyo.Block)]
    values = {id(v): _within_bounds(v, others.uniform(0.3, 0.7)) for v, _ in every if not v.fixed}
    for name in _VARIABLES:
        if isinstance(own := model.component(name), pyo.Var):
            shares = rng.uniform(0.6, 1.4, len(own))
            size = sizes.get(name, layout.units[0])
            numbers = shares * size if np.size(size) in (1, len(own)) else shares
            values.update(zip(map(id, own.values()), numbers.tolist(), strict=True))
    if isinstance(tolls := model.component("toll"), pyo.Param):
        every += [(toll, toll.value) for toll in tolls.values()]
        values.update(zip(map(id, tolls.values()), cost * rng.random(len(tolls)), strict=True))
    try:
        for item, usual in every:
            item._value = values.get(id(item), usual)
        yield
    finally:
        for item, usual in every:
            item._value = usual


def _within_bounds(variable: pyo.Var, share: float) -> float:
    """A value for one of the user's variables that is unlikely to leave a component as it was."""
    lower, upper = variable.bounds
    if lower is not None and upper is not None:
        return float(lower + share * (upper - lower))
    return float(lower + share if lower is not None else (upper or 0.0) - share)
