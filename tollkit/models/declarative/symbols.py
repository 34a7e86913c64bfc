"""Lets functions written for NumPy arrays be traced into Pyomo expressions."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import PyomoException

from tollkit.core.errors import InputError
from tollkit.instances.network import Network


def _times(left: Any, right: Any) -> Any:
    """Pyomo keeps a term whose coefficient is 0, and the model would be nonlinear for nothing."""
    vanishes = any(isinstance(factor, int | float) and factor == 0 for factor in (left, right))
    return 0.0 if vanishes else left * right


_FUNCTIONS: dict[Any, Any] = {
    np.multiply: _times,
    **{np.exp: pyo.exp, np.log: pyo.log, np.log10: pyo.log10, np.sqrt: pyo.sqrt},
    **{np.sin: pyo.sin, np.cos: pyo.cos, np.tanh: pyo.tanh, np.arctan: pyo.atan},
}


class Symbols(np.ndarray):
    """An array of Pyomo expressions, on which NumPy's functions are Pyomo's."""

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        plain = [np.asarray(value) for value in inputs]
        # Pyomo takes no truth value for a number.
        plain = [value.astype(float) if value.dtype == bool else value for value in plain]
        function = ufunc
        if ufunc in _FUNCTIONS and method == "__call__":
            function = np.frompyfunc(_FUNCTIONS[ufunc], ufunc.nin, 1)
        options.pop("out", None)
        result = getattr(function, method)(*plain, **options)
        return result.view(Symbols) if isinstance(result, np.ndarray) else result


class Times(Symbols):
    """The links' times, which can be integrated up to their `flow` on a `network`."""

    network: Network
    flow: Symbols

    def integrated(self) -> Symbols:
        varying = np.array([not flow.fixed for flow in self.flow])
        return delay_terms(self.network, "integral", self.flow, varying)


def symbols(expressions: Iterable[object]) -> Symbols:
    items = list(expressions)
    array = np.empty(len(items), dtype=object)
    for i, item in enumerate(items):
        array[i] = item
    return array.view(Symbols)


def trace(what: str, function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a NumPy `function` on `Symbols`, or say that `what` has no algebraic form."""
    try:
        return function(*arguments)
    except (TypeError, AttributeError, PyomoException) as error:
        raise InputError(
            f"{what} cannot be written as a Pyomo expression; use arithmetic and NumPy's exp, log "
            f"and sqrt, or a method that needs no model ({str(error).splitlines()[0]})"
        ) from None


def delay_terms(network: Network, part: str, flow: Symbols, varying: np.ndarray) -> Symbols:
    """Each link's ``"time"`` or ``"integral"``: an expression where `varying`, else at 0."""
    terms = symbols([0.0] * network.n_links)
    for function, links, arguments in network.delay_groups:
        own = varying[links]
        empty = getattr(function, part)(np.zeros((~own).sum()), *(v[~own] for v in arguments))
        terms[links[~own]] = symbols(np.broadcast_to(empty, (~own).sum()).tolist())
        values = [values[own] for values in arguments]
        if function.name == "bpr":
            # A power without a coefficient would still make the model nonlinear.
            values[3] = np.where(values[0] * values[2] > 0, values[3], 0.0)
        what = f"delay function {function.name!r}"
        terms[links[own]] = trace(what, getattr(function, part), flow[links[own]], *values)
    return terms
