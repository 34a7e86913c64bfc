"""Special ordered sets, disjunctions and logical constraints, as binaries and ordinary rows.

A row that holds only if a binary y is 1 gets a big-M where the variables' bounds give one. Where
they do not, it is multiplied by y, which needs no bound.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager

import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core.expr import NumericValue
from pyomo.core.expr import logical_expr as logical
from pyomo.gdp import Disjunct, Disjunction

from tollkit.core.errors import InputError

KINDS = (pyo.SOSConstraint, Disjunction, Disjunct, pyo.LogicalConstraint)

# The large components of a model, which are not looked through.
_CONTINUOUS = ("commodity_flow", "cost")
#: The truth of each connective, as a polynomial in the truths of its arguments.
_CONNECTIVES: dict[type, Callable[[list[NumericValue]], NumericValue]] = {
    logical.NotExpression: lambda parts: 1 - parts[0],
    logical.AndExpression: math.prod,
    logical.OrExpression: lambda parts: 1 - math.prod(1 - part for part in parts),
    logical.XorExpression: lambda parts: sum(parts) - 2 * math.prod(parts),
    logical.EquivalenceExpression: lambda parts: 1 - sum(parts) + 2 * math.prod(parts),
    logical.ImplicationExpression: lambda parts: 1 - parts[0] + math.prod(parts),
}


def has_logic(model: pyo.Block) -> bool:
    return next(model.component_data_objects(KINDS, active=True), None) is not None


def has_integers(model: pyo.Block) -> bool:
    """Whether the model has logic, or a variable that is free and not continuous."""
    variables = model.component_objects(pyo.Var)
    own = (v for part in variables if part.local_name not in _CONTINUOUS for v in part.values())
    return has_logic(model) or any(not (v.fixed or v.is_continuous()) for v in own)


@contextmanager
def as_plain_rows(model: pyo.Block) -> Iterator[None]:
    """For a while, an added block stands in for the model's logic. Booleans then get its values."""
    with ExitStack() as undo:
        if has_logic(model):
            name = unique_component_name(model, "logic")
            model.add_component(name, pyo.Block())
            undo.callback(model.del_component, name)
            _Rewriter(model.component(name), undo).rewrite(model)
        yield


class _Rewriter:
    def __init__(self, block: pyo.Block, undo: ExitStack) -> None:
        self._block, self._undo = block, undo
        self._binaries: dict[int, pyo.Var] = {}
        block.binary, block.rows = pyo.VarList(domain=pyo.Binary), pyo.ConstraintList()

    def rewrite(self, part: pyo.Block, holds: pyo.Var | None = None) -> None:
        """Rewrite the logic of the model, or all of a disjunct, which `holds` or not."""
        on = 1 if holds is None else holds
        for item in list(part.component_data_objects(KINDS, active=True)):
            if item.ctype is Disjunct:
                self._disjunct(item)
                continue
            if item.ctype is Disjunction:
                chosen = sum(self._truth(own.indicator_var, item) for own in item.disjuncts)
                self._add(chosen == on if item.xor else chosen >= on, item)
            elif item.ctype is pyo.LogicalConstraint:
                self._add(self._truth(item.expr, item) >= on, item)
            else:
                self._ordered_set(item, on)
            item.deactivate()
            self._undo.callback(item.activate)

    def _disjunct(self, disjunct: Disjunct) -> None:
        holds = self._truth(disjunct.indicator_var, disjunct)
        self.rewrite(disjunct, holds)
        for kind in disjunct.collect_ctypes(active=True):
            if kind.__name__ in ("Complementarity", "Objective"):
                raise InputError(f"the disjunct {disjunct.name} cannot hold a {kind.__name__}")
        for row in disjunct.component_data_objects(pyo.Constraint, active=True):
            self._within(row.body, row.lb, row.ub, holds)
        disjunct._deactivate_without_fixing_indicator()
        self._undo.callback(disjunct._activate_without_unfixing_indicator)

    def _ordered_set(self, ordered: pyo.SOSConstraint, on: NumericValue) -> None:
        """One binary for each run of neighbours that may differ from 0."""
        members = [v for v, _ in sorted(ordered.get_items(), key=lambda item: item[1])]
        runs = [self._block.binary.add() for _ in range(max(len(members) - ordered.level + 1, 1))]
        self._block.rows.add(sum(runs) == on)
        for i, member in enumerate(members):
            self._within(member, 0, 0, on - sum(runs[max(i - ordered.level + 1, 0) : i + 1]))

    def _within(
        self, body: NumericValue, lower: float | None, upper: float | None, holds: NumericValue
    ) -> None:
        ends = zip((-1, 1), (lower, upper), compute_bounds_on_expr(body), strict=True)
        for side, bound, furthest in ends:
            if bound is not None and furthest is None:
                self._add(holds * side * (body - bound) <= 0, body)
            elif bound is not None and side * (furthest - bound) > 0:
                self._add(side * (body - bound) <= side * (furthest - bound) * (1 - holds), body)

    def _add(self, row: object, source: pyo.Component) -> None:
        if row is False:
            raise InputError(f"{source} can never hold")
        if row is not True:
            self._block.rows.add(row)

    def _truth(self, node: object, source: pyo.Component) -> NumericValue:
        """An expression that is 1 where `node` is true, and 0 where it is false."""
        if isinstance(node, bool | int):
            return int(node)
        if isinstance(node, pyo.BooleanVar._ComponentDataClass):
            return self._binary_of(node)
        if isinstance(node, logical.BooleanConstant):
            return int(node.value)
        if type(node) in _CONNECTIVES:
            parts: Sequence[object] = node.args  # type: ignore[attr-defined]
            return _CONNECTIVES[type(node)]([self._truth(part, source) for part in parts])
        counts = (logical.AtLeastExpression, logical.AtMostExpression, logical.ExactlyExpression)
        if not isinstance(node, counts):
            kind = type(node).__name__
            raise InputError(f"the logical constraint {source.name} cannot hold a {kind}")
        wanted, *parts = node.args
        count = sum(self._truth(part, source) for part in parts)
        enough, too_many = (self._reaches(count - wanted - k) for k in (0, 1))
        return (enough, 1 - too_many, enough - too_many)[counts.index(type(node))]

    def _reaches(self, excess: NumericValue) -> pyo.Var:
        """A binary that is 1 exactly if the whole number `excess` is not negative."""
        reached = self._block.binary.add()
        self._within(excess, 0, None, reached)
        self._within(excess, None, -1, 1 - reached)
        return reached

    def _binary_of(self, boolean: pyo.BooleanVar) -> pyo.Var:
        if (own := boolean.get_associated_binary()) is not None:
            return own
        if id(boolean) not in self._binaries:
            binary = self._binaries[id(boolean)] = self._block.binary.add()
            if boolean.fixed:
                binary.fix(int(boolean.value))
            self._undo.callback(
                lambda: binary.value is None or boolean.set_value(binary.value > 0.5)
            )
        return self._binaries[id(boolean)]
