"""Ways to write the complementarity conditions of any Pyomo model as ordinary constraints.

Each condition is first brought to pairs ``0 <= a  perp  b >= 0`` of scaled variables. A method
then replaces the pairs, with a parameter t that its homotopy takes towards 0. The methods are
reviewed in section 3.3 of Zhang's thesis.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core.expr import NumericValue
from pyomo.core.expr.visitor import identify_variables
from pyomo.mpec import Complementarity

from tollkit.core.errors import InputError
from tollkit.core.stopping import paced
from tollkit.solvers.backends.translation import (
    active_parts,
    forget_lost_duals,
    refuse_unknown_components,
    scaling,
)


class Side(NamedTuple):
    """A non-negative variable, and the factor that brings it near 1."""

    variable: pyo.Var
    factor: float

    @property
    def scaled(self) -> NumericValue:
        return self.variable if self.factor == 1 else self.factor * self.variable


class Reformulation:
    """The pairs of a model, and the block that stands in for its complementarity conditions.

    The block has the parameter ``t``, and the constraints ``replaced`` that a method fills. No
    variable is a side twice.
    """

    def __init__(self, model: pyo.Block, block: pyo.Block) -> None:
        self.model, self.block, self.factor = model, block, scaling(model)
        self.pairs: list[tuple[Side, Side]] = []
        self.objective: pyo.Objective = None
        #: Whether the pairs are in the objective, and not among the constraints.
        self.penalised = False
        #: Whether both sides are kept positive, so that a larger t may leave less that is feasible.
        self.interior = False
        self._sides: set[int] = set()
        block.t = pyo.Param(initialize=1.0, mutable=True, within=pyo.Reals)
        block.slack = pyo.VarList(bounds=(0, None))
        block.definitions, block.replaced = pyo.ConstraintList(), pyo.ConstraintList()

    def sides(self) -> Iterator[tuple[NumericValue, NumericValue]]:
        return ((a.scaled, b.scaled) for a, b in paced(self.pairs))

    def largest_product(self) -> float:
        """The largest a b, where a side above 1 counts as 1: it only magnifies rounding."""
        values = [[side.factor * side.variable.value for side in pair] for pair in self.pairs]
        return float(np.minimum(np.abs(values), 1.0).prod(axis=-1).max()) if values else 0.0

    def weigh_objective(self) -> None:
        """Minimise the block's parameter ``weight`` times the scaled objective, and any penalty."""
        own, objective, block = 0.0, self.objective, self.block
        block.weight = pyo.Param(initialize=1.0, mutable=True, within=pyo.Reals)
        if objective is not None:
            own = self.factor(objective) * (1 if objective.is_minimizing() else -1) * objective.expr
            objective.deactivate()
        products = pyo.quicksum(a * b for a, b in self.sides()) / block.t if self.penalised else 0.0
        block.objective = pyo.Objective(expr=block.weight * own + products)

    def add(self, condition: Complementarity) -> None:
        """Bring one of Pyomo's forms of condition to pairs."""
        factor = self.factor(condition)
        forms = [condition._canonical_expression(side) for side in condition._args]
        if equations := [form for form in forms if len(form) == 2]:
            for left, right in equations:
                self.block.definitions.add(factor * (left - right) == 0)
            return
        first, second = sorted(forms, key=lambda form: (form[0] is None) + (form[2] is None))
        counts = tuple((form[0] is not None) + (form[2] is not None) for form in (first, second))
        if counts == (1, 1):
            self.pairs.append((self._margin(first, factor), self._margin(second, factor)))
        elif counts == (2, 0):
            pushes = (self.block.slack.add(), self.block.slack.add())
            value = factor * _value(second[1])
            self.block.definitions.add(factor * second[1] == pushes[0] - pushes[1])
            bounds = (first[0], first[1], None), (None, first[1], first[2])
            for push, bound, start in zip(pushes, bounds, (value, -value), strict=True):
                push.set_value(max(start, 0.0))
                self.pairs.append((self._margin(bound, factor), Side(push, 1.0)))
        else:
            raise InputError(
                f"complementarity condition {condition.name} must have exactly two finite bounds"
            )

    def _margin(self, form: tuple[NumericValue, ...], factor: float) -> Side:
        """How far a one-sided inequality is from its bound, as a variable."""
        lower, body, upper = form
        is_variable = getattr(body, "is_variable_type", bool)()
        if (
            is_variable
            and upper is None
            and pyo.is_constant(lower)
            and pyo.value(lower) == 0
            and body.lb == 0
            and id(body) not in self._sides
        ):
            self._sides.add(id(body))
            return Side(body, self.factor(body))
        margin = factor * (body - lower if upper is None else upper - body)
        slack = self.block.slack.add()
        slack.set_value(max(_value(margin), 0.0))
        self.block.definitions.add(slack == margin)
        return Side(slack, 1.0)


@contextmanager
def reformulated(
    model: pyo.Block, method: Callable[[Reformulation], None]
) -> Iterator[Reformulation]:
    """Apply `method` to `model` for a while. Afterwards only its variables' values have changed."""
    refuse_unknown_components(model)
    conditions = list(model.component_data_objects(Complementarity, active=True))
    name, form = unique_component_name(model, "reformulation"), None
    model.add_component(name, pyo.Block())
    try:
        form = Reformulation(model, model.component(name))
        for condition in paced(conditions):
            form.add(condition)
            condition.deactivate()
        form.objective = active_parts(model)[0]
        method(form)
        yield form
    finally:
        model.del_component(name)
        forget_lost_duals(model)
        for condition in conditions:
            condition.activate()
        if form is not None and form.objective is not None:
            form.objective.activate()


def product(form: Reformulation) -> None:
    """a b <= t: Scholtes's relaxation or, with t at the solver's tolerance, the plain NLP."""
    for a, b in form.sides():
        form.block.replaced.add(a * b - form.block.t <= 0)


def smoothed_minimum(form: Reformulation) -> None:
    """a + b - sqrt((a - b)^2 + 4 t) = 0, or 2 min(a, b) at t = 0 (Facchinei, Jiang and Qi)."""
    form.interior = True
    for a, b in form.sides():
        form.block.replaced.add(a + b - pyo.sqrt((a - b) ** 2 + 4 * form.block.t) == 0)


def fischer_burmeister(form: Reformulation) -> None:
    """a + b - sqrt(a^2 + b^2 + 2 t) = 0 (Jiang and Ralph)."""
    form.interior = True
    for a, b in form.sides():
        form.block.replaced.add(a + b - pyo.sqrt(a**2 + b**2 + 2 * form.block.t) == 0)


def penalty(form: Reformulation) -> None:
    """The sum of a b, divided by t, joins the scaled objective (Ferris and Tin-Loi)."""
    form.penalised = True


# SCIP refuses a coefficient near its infinity.
_GREATEST_M = 1e15


def disjunction(form: Reformulation) -> None:
    """A binary chooses which of a and b is 0. Each big-M comes from the bounds of the variables."""
    block = form.block
    for row in paced(block.definitions.values()):
        if row.expr.arg(0).is_variable_type() and row.expr.arg(0).parent_component() is block.slack:
            most = compute_bounds_on_expr(row.expr.arg(1))[1]
            row.expr.arg(0).setub(None if most is None else max(most, 0.0))
    block.first_is_free = pyo.VarList(domain=pyo.Binary)
    for a, b in paced(form.pairs):
        if any(s.variable.ub is None or s.factor * s.variable.ub > _GREATEST_M for s in (a, b)):
            block.replaced.add(a.scaled * b.scaled <= 0)
            continue
        free = block.first_is_free.add()
        block.replaced.add(a.scaled <= a.factor * a.variable.ub * free)
        block.replaced.add(b.scaled <= b.factor * b.variable.ub * (1 - free))


def _value(expression: NumericValue) -> float:
    """An expression's value, taking variables that have none to be 0."""
    value = pyo.value(expression, exception=False)
    if value is None:
        for variable in identify_variables(expression):
            variable.set_value(variable.value or 0.0, skip_validation=True)
        value = pyo.value(expression, exception=False)
    return float(value or 0.0)
