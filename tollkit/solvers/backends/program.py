"""A Pyomo model as CasADi functions with exact sparse derivatives.

Mutable parameters become CasADi parameters, and bounds and fixed variables are read at each solve,
so changing any of them needs no new translation. Everything here is scaled, and minimised.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cached_property, partial, reduce
from typing import NamedTuple, cast

import casadi as ca
import numpy as np
import pyomo.environ as pyo

from tollkit.core.arrays import Floats
from tollkit.core.errors import InputError
from tollkit.core.stopping import paced
from tollkit.solvers.backends.translation import (
    Functions,
    Translator,
    active_parts,
    bounds_of,
    scaling,
)

# CasADi's operators try each of its matrix types in turn, which makes them four times as slow.
_add, _multiply, _divide = (partial(ca.SX.binary, op) for op in (ca.OP_ADD, ca.OP_MUL, ca.OP_DIV))

_UNARY = "exp log log10 sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh"
_FUNCTIONS: Functions = {name: getattr(ca, name) for name in _UNARY.split()} | {
    "abs": ca.fabs,
    "Expr_if": ca.if_else,
    "max": lambda *terms: reduce(ca.fmax, terms),
    "min": lambda *terms: reduce(ca.fmin, terms),
    "pow": lambda base, power: base**power,
    "multiply": _multiply,
    "divide": _divide,
    "sum": lambda terms: reduce(_add, terms) if len(terms) < 8 else ca.sum1(ca.vertcat(*terms)),
}


class Data(NamedTuple):
    """The model's present values."""

    start: Floats
    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats
    parameters: Floats


class Program:
    """The translation of one model."""

    def __init__(self, model: pyo.Block, solver: str) -> None:
        self.model = model
        self.objective, self.constraints = active_parts(model)
        self.variables: list[pyo.Var] = []
        self._parameters: list[pyo.Param] = []
        self._symbols: dict[str, list[ca.SX]] = {"x": [], "p": []}
        self._known: dict[int, ca.SX] = {}
        self._factor = scaling(model)
        self._walker = Translator(solver, self._leaf, _FUNCTIONS)
        self._expressions = [item.expr for item in self._items(self.objective, self.constraints)]
        maximize = self.objective is not None and self.objective.sense == pyo.maximize
        self._sense = getattr(self.objective, "sense", None)
        self.objective_factor = 1.0 if self.objective is None else self._factor(self.objective)
        self.objective_factor *= -1 if maximize else 1
        self.row_factor = np.array([self._factor(row) for row in self.constraints])
        walk = self._walker.walk_expression
        self.f = ca.SX(
            0.0 if self.objective is None else self.objective_factor * walk(self.objective.expr)
        )
        rows = ca.vertcat(ca.SX(0, 1), *(walk(row.body) for row in paced(self.constraints)))
        self.g = ca.densify(rows * ca.DM(self.row_factor)) if self.constraints else rows
        self.x, self.p = (ca.vertcat(ca.SX(0, 1), *self._symbols[name]) for name in "xp")
        self.factor = np.array([self._factor(variable) for variable in self.variables])
        self._row = {id(row): i for i, row in enumerate(self.constraints)}
        if not self.variables:
            raise InputError("the model has no variable in any active objective or constraint")

    def is_current(self) -> bool:
        """Whether the model still has the expressions that were translated."""
        objective, constraints = active_parts(self.model)
        now = [item.expr for item in self._items(objective, constraints)]
        return (
            len(now) == len(self._expressions)
            and all(a is b for a, b in zip(now, self._expressions, strict=True))
            and getattr(objective, "sense", None) == self._sense
            and all(node.arg(0) is held for node, held, _ in self._walker.named.values())
        )

    def data(self) -> Data:
        lower, upper = np.array([bounds_of(v) for v in self.variables], dtype=np.float64).T
        rows = np.array([bounds_of(row) for row in self.constraints], dtype=float).reshape(-1, 2)
        start = np.clip([variable.value or 0.0 for variable in self.variables], lower, upper)
        parameters = np.array([pyo.value(parameter) for parameter in self._parameters], dtype=float)
        scaled = (values * self.factor for values in (start, lower, upper))
        return Data(*scaled, *(rows.T * self.row_factor), parameters)  # type: ignore[call-arg]

    @property
    def integer(self) -> np.ndarray:
        return np.array([not v.is_continuous() and not v.fixed for v in self.variables])

    def load(self, x: Floats) -> None:
        """Put a solver's point into the model."""
        for variable, value in zip(self.variables, (x / self.factor).tolist(), strict=True):
            if not variable.fixed:
                variable.set_value(value, skip_validation=True)

    def duals(self, multipliers: Floats, constraints: Iterable[pyo.Constraint]) -> Floats:
        """Pyomo's duals from the multipliers of ``f + multipliers @ g``; 0 for inactive rows."""
        duals = np.append(-multipliers * self.row_factor / self.objective_factor, 0.0)
        return np.asarray(duals[[self._row.get(id(row), -1) for row in constraints]])

    def slopes(self, points: Floats, parameters: Floats) -> Floats:
        """The objective's gradient at each row of `points`.

        CasADi reads and writes the arrays in place, since converting them takes far longer.
        """
        points, found = np.ascontiguousarray(points, dtype=np.float64), np.empty(points.shape)
        value, (buffer, evaluate) = np.empty(1), self.gradient.buffer()
        # CasADi's stubs ask for a size, which its binding takes from the buffer itself.
        read, write = (cast("Callable[..., None]", f) for f in (buffer.set_arg, buffer.set_res))
        read(1, parameters.data)
        write(0, value.data)
        for point, slope in zip(points, found, strict=True):
            read(0, point.data)
            write(1, slope.data)
            evaluate()
        return found

    def differentiate(self) -> None:
        """Derive the gradient, the Jacobian and the Hessian, which is slow on a large model."""
        _ = self.gradient, self.jacobian, self.hessian

    @cached_property
    def gradient(self) -> ca.Function:
        """(x, p) to the objective and its gradient."""
        return ca.Function(
            "nlp_grad_f", [self.x, self.p], [self.f, ca.densify(ca.gradient(self.f, self.x))]
        )

    @cached_property
    def jacobian(self) -> ca.Function:
        """(x, p) to the constraints and their Jacobian."""
        return ca.Function("nlp_jac_g", [self.x, self.p], [self.g, ca.jacobian(self.g, self.x)])

    @cached_property
    def hessian(self) -> ca.Function:
        """(x, p, objective weight, multipliers) to the Lagrangian Hessian's upper triangle."""
        weight, multipliers = ca.SX.sym("weight"), ca.SX.sym("multipliers", self.g.shape[0])
        matrix = ca.hessian(weight * self.f + ca.dot(multipliers, self.g), self.x)[0]
        return ca.Function("nlp_hess_l", [self.x, self.p, weight, multipliers], [ca.triu(matrix)])

    @staticmethod
    def _items(
        objective: pyo.Objective | None, constraints: list[pyo.Constraint]
    ) -> list[pyo.Component]:
        return constraints if objective is None else [objective, *constraints]

    def _leaf(self, item: pyo.Var | pyo.Param) -> ca.SX:
        if id(item) not in self._known:
            kind = "x" if item.is_variable_type() else "p"
            symbol = ca.SX.sym(kind)
            self._symbols[kind].append(symbol)
            (self.variables if kind == "x" else self._parameters).append(item)
            self._known[id(item)] = _divide(symbol, self._factor(item)) if kind == "x" else symbol
        return self._known[id(item)]
