"""Quick ways to build the sets, sums and rows of a Pyomo model from arrays."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, NumericValue
from scipy.sparse import csr_array

from tollkit.core.arrays import Floats
from tollkit.core.stopping import paced
from tollkit.models.declarative.symbols import Symbols


def triples(*columns: np.ndarray) -> pyo.Set:
    """The set of the rows of three columns."""
    return pyo.Set(initialize=list(zip(*(c.tolist() for c in columns), strict=True)), dimen=3)


def row_sums(
    matrix: csr_array, variables: Sequence[pyo.Var], constant: Floats | None = None
) -> list[NumericValue]:
    """The rows of ``matrix @ variables + constant``."""
    columns, data, cuts = matrix.indices.tolist(), matrix.data.tolist(), matrix.indptr.tolist()
    constants = [0.0] * matrix.shape[0] if constant is None else constant.tolist()
    return [
        LinearExpression(
            constant=value, linear_coefs=data[a:b], linear_vars=[variables[j] for j in columns[a:b]]
        )
        if a < b
        else value
        for value, a, b in paced(zip(constants, cuts, cuts[1:], strict=False))
    ]


def dot(weights: Floats, variables: Symbols) -> NumericValue:
    return row_sums(csr_array(weights[None, :]), list(variables))[0]


def constrain(model: pyo.Block, name: str, index: pyo.Set, rows: Sequence[object]) -> None:
    """Add a constraint with one of `rows` for each key of `index`. None leaves that key out."""
    model.add_component(name, pyo.Constraint(index))
    for key, row in paced(zip(index, rows, strict=True)):
        if row is not None:
            model.component(name)[key] = row


def express(
    model: pyo.Block, name: str, index: pyo.Set, expressions: Iterable[NumericValue]
) -> None:
    """Add a named expression with one of `expressions` for each key of `index`."""
    by_key = dict(zip(index, expressions, strict=True))
    model.add_component(name, pyo.Expression(index, initialize=by_key))


def is_zero(named: pyo.Expression) -> bool:
    """Whether a named expression holds just the number 0."""
    return isinstance(getattr(named, "expr", None), int | float) and named.expr == 0
