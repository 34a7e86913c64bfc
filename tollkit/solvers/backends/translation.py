"""Rewrites Pyomo expressions in another library's symbols."""

from __future__ import annotations

import itertools
import math
import operator
from collections.abc import Callable, Mapping

import pyomo.environ as pyo
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core.base.component import ComponentData
from pyomo.core.expr import NumericValue
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.relational_expr import (
    EqualityExpression,
    NotEqualExpression,
    RelationalExpression,
)
from pyomo.core.expr.visitor import StreamBasedExpressionVisitor
from pyomo.mpec import Complementarity
from pyomo.network import Port

from tollkit.core.arrays import Floats
from tollkit.core.errors import InputError
from tollkit.core.stopping import paced

# The kinds of component that a translation honours, or that constrain nothing by themselves.
_UNDERSTOOD = {
    *(pyo.Block, pyo.Constraint, pyo.Objective, pyo.Var, pyo.Expression, pyo.Param, pyo.Suffix),
    *(pyo.Set, pyo.RangeSet, pyo.SetOf, pyo.BuildAction, pyo.BuildCheck, pyo.BooleanVar),
    *(pyo.ExternalFunction, Port, Complementarity),
}
_LOGIC = ("SOSConstraint", "Disjunction", "Disjunct", "LogicalConstraint")

Functions = Mapping[str, Callable[..., object]]
_OPERATORS = (
    (nodes.ProductExpression, "multiply", operator.mul),
    (nodes.DivisionExpression, "divide", operator.truediv),
    (nodes.NegationExpression, "negate", operator.neg),
)


class Translator(StreamBasedExpressionVisitor):
    """Walks an expression, and builds the same with `leaf` symbols and the library's `functions`.

    `functions` has ``sum`` (of a list), ``pow``, and the unary functions by Pyomo's names. It may
    have ``multiply``, ``divide`` and ``negate``, in place of Python's operators. A named expression
    is translated once, however often it is used.
    """

    def __init__(
        self, solver: str, leaf: Callable[[NumericValue], object], functions: Functions
    ) -> None:
        super().__init__()
        self._solver, self._leaf, self._functions = solver, leaf, functions
        #: For each named expression met: itself, what it held then, and its translation.
        self.named: dict[int, tuple[pyo.Expression, NumericValue, object]] = {}
        self._pace = paced(itertools.count())

    def initializeWalker(self, expression: NumericValue) -> tuple[bool, object]:  # noqa: N802
        return self.beforeChild(None, expression, 0)

    def beforeChild(self, node: object, child: NumericValue, index: int) -> tuple[bool, object]:  # noqa: N802
        if type(child) in native_numeric_types:
            return False, float(child)
        if not child.is_expression_type():
            return False, float(child.value) if child.is_constant() else self._leaf(child)
        if id(child) in self.named:
            return False, self.named[id(child)][2]
        return True, None

    def exitNode(self, node: NumericValue, data: list[NumericValue]) -> object:  # noqa: N802
        next(self._pace)
        if node.is_named_expression_type():
            self.named[id(node)] = (node, node.arg(0), data[0])
            return data[0]
        constant = [type(value) is float for value in data]
        if all(constant) and not isinstance(node, nodes.UnaryFunctionExpression):
            return float(node._apply_operation(data))
        if isinstance(node, nodes.SumExpression):
            return self._functions["sum"](data)
        if isinstance(node, nodes.MonomialTermExpression) and constant[0] and data[0] == 1:
            return data[1]
        for kind, name, operation in _OPERATORS:
            if isinstance(node, kind):
                return self._functions.get(name, operation)(*data)
        if isinstance(node, RelationalExpression):
            if "Expr_if" not in self._functions:
                raise InputError(f"solver {self._solver} cannot take Expr_if; use binary variables")
            return _holds(node, data)
        name = "pow" if isinstance(node, nodes.PowExpression) else node.getname()
        if name not in self._functions:
            raise InputError(f"solver {self._solver} cannot take the function {name!r}")
        return self._functions[name](*data)


def _holds(relation: RelationalExpression, sides: list[NumericValue]) -> object:
    """1 where a relation between translated `sides` holds, and 0 elsewhere."""
    if isinstance(relation, EqualityExpression | NotEqualExpression):
        return (operator.eq if isinstance(relation, EqualityExpression) else operator.ne)(*sides)
    strict = relation.strict if len(sides) == 3 else [relation.strict]
    steps = zip(strict, sides, sides[1:], strict=False)
    return math.prod((operator.lt if own else operator.le)(a, b) for own, a, b in steps)


def refuse_unknown_components(model: pyo.Block, *, logic: bool = False) -> None:
    """Name any active component that a translation would leave out; `logic` may be rewritten."""
    kinds = sorted(model.collect_ctypes(active=True) - _UNDERSTOOD, key=str, reverse=True)
    for kind in (kind for kind in kinds if not (logic and kind.__name__ in _LOGIC)):
        for item in model.component_data_objects(kind, active=True):
            remedy = "turn it into ordinary constraints first"
            if kind.__name__ in _LOGIC:
                remedy = "it needs whole numbers, so use tollkit.solve with solver scip"
            raise InputError(f"this solver cannot take the {kind.__name__} {item.name}; {remedy}")
    for variable in paced(model.component_data_objects(pyo.Var)):
        if not (variable.fixed or variable.is_continuous() or variable.is_integer()):
            raise InputError(
                f"the domain of {variable.name} is not a range of real or whole numbers; "
                "write it with binary variables"
            )


def active_parts(model: pyo.Block) -> tuple[pyo.Objective | None, list[pyo.Constraint]]:
    """A model's one active objective, or None, and its active constraints."""
    refuse_unknown_components(model)
    if next(model.component_data_objects(Complementarity, active=True), None) is not None:
        raise InputError(
            "the model has complementarity conditions, which need reformulating first; "
            "solve it with tollkit.solve or tollkit.solvers.solve_mpec"
        )
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) > 1:
        raise InputError(
            f"the model has {len(objectives)} active objectives; deactivate all but one"
        )
    constraints = list(model.component_data_objects(pyo.Constraint, active=True))
    return next(iter(objectives), None), constraints


def load_duals(model: pyo.Block, duals: Callable[[list[pyo.Constraint]], Floats]) -> None:
    """Fill the model's suffix ``dual``, if it has one, with the `duals` of its constraints."""
    suffix = model.component("dual")
    if isinstance(suffix, pyo.Suffix) and suffix.import_enabled():
        rows = list(model.component_data_objects(pyo.Constraint, active=True))
        suffix.clear()
        suffix.update(zip(rows, duals(rows).tolist(), strict=True))


def forget_lost_duals(model: pyo.Block) -> None:
    """Drop the duals of constraints that were in the model only while it was solved."""
    if isinstance(suffix := model.component("dual"), pyo.Suffix):
        present = set(map(id, model.component_data_objects(pyo.Constraint)))
        for row in [row for row in suffix if id(row) not in present]:
            del suffix[row]


def scaling(model: pyo.Block) -> Callable[[ComponentData], float]:
    """Looks up a component's factor in the model's ``scaling_factor`` suffixes, or else 1."""
    factors: dict[int, float] = {}
    for suffix in model.component_data_objects(pyo.Suffix):
        if suffix.local_name == "scaling_factor":
            factors.update((id(component), factor) for component, factor in suffix.items())
    return lambda item: factors.get(id(item)) or factors.get(id(item.parent_component()), 1.0)


def bounds_of(item: pyo.Var | pyo.Constraint) -> tuple[float, float]:
    """A variable's or constraint's bounds: infinite for none, equal for a fixed variable."""
    if item.is_variable_type() and item.fixed:
        return item.value, item.value
    lower, upper = item.bounds if item.is_variable_type() else (item.lb, item.ub)
    return -float("inf") if lower is None else lower, float("inf") if upper is None else upper
