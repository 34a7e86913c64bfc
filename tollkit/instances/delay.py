"""Delay functions: the travel time on a link as a function of its flow."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from tollkit.core.arrays import Floats, Frozen, set_fields

#: One link's number, or one for each link.
Values: TypeAlias = Floats | float

POLYNOMIAL_DEGREE = 8

# Keeps the slope of a BPR power below 1 finite at zero flow.
_LEAST_RATIO = 1e-150


@dataclass(frozen=True)
class DelayFunction:
    """A family of non-decreasing link travel times.

    The three functions take ``(flow, free_flow_time, capacity, *parameters)``. Write them with
    arithmetic and NumPy's ``exp``, ``log`` and ``sqrt``: they are called on arrays, compiled
    into the equilibrium kernel, and traced into Pyomo models.

    Attributes
    ----------
    name
        Names the function in messages and saved results.
    time
        The travel time.
    slope
        Its derivative in the flow.
    integral
        Its integral over flows from 0.
    parameters
        The link attributes passed after the capacity, in order, each with its default.
    """

    name: str
    time: Callable[..., Values]
    slope: Callable[..., Values]
    integral: Callable[..., Values]
    parameters: Mapping[str, float] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        set_fields(self, parameters=Frozen(self.parameters))

    @property
    def _built_in(self) -> bool:
        return self.name in BUILT_IN_DELAYS


def _bpr_time(
    flow: Floats, free_flow_time: Floats, capacity: Floats, b: Floats, power: Floats
) -> Floats:
    return free_flow_time * (1 + b * (flow / capacity) ** power)


def _bpr_slope(
    flow: Floats, free_flow_time: Floats, capacity: Floats, b: Floats, power: Floats
) -> Floats:
    ratio = np.maximum(flow / capacity, _LEAST_RATIO)
    return free_flow_time * b * power / capacity * ratio ** (power - 1)


def _bpr_integral(
    flow: Floats, free_flow_time: Floats, capacity: Floats, b: Floats, power: Floats
) -> Floats:
    return free_flow_time * (flow + b * capacity / (power + 1) * (flow / capacity) ** (power + 1))


def _polynomial_time(
    flow: Floats, free_flow_time: Floats, capacity: Floats, *terms: Floats
) -> Floats:
    return free_flow_time + sum(c * (flow / capacity) ** k for k, c in enumerate(terms, 1))


def _polynomial_slope(
    flow: Floats, free_flow_time: Floats, capacity: Floats, *terms: Floats
) -> Values:
    return sum(k * c / capacity * (flow / capacity) ** (k - 1) for k, c in enumerate(terms, 1))


def _polynomial_integral(
    flow: Floats, free_flow_time: Floats, capacity: Floats, *terms: Floats
) -> Floats:
    rise = sum(c / k * (flow / capacity) ** k for k, c in enumerate(terms, 2))
    return free_flow_time * flow + capacity * rise


def conical_beta(alpha: Floats) -> Floats:
    """The second constant of a conical function, which makes its time at no flow the free one."""
    return (2 * alpha - 1) / (2 * alpha - 2)


def _conical_time(flow: Floats, free_flow_time: Floats, capacity: Floats, alpha: Floats) -> Floats:
    beta, spare = conical_beta(alpha), alpha * (1 - flow / capacity)
    return free_flow_time * (2 + np.sqrt(spare**2 + beta**2) - spare - beta)


def _conical_slope(flow: Floats, free_flow_time: Floats, capacity: Floats, alpha: Floats) -> Floats:
    beta, spare = conical_beta(alpha), alpha * (1 - flow / capacity)
    return free_flow_time * alpha / capacity * (1 - spare / np.sqrt(spare**2 + beta**2))


def _conical_integral(
    flow: Floats, free_flow_time: Floats, capacity: Floats, alpha: Floats
) -> Floats:
    beta = conical_beta(alpha)

    def primitive(spare: Floats) -> Floats:
        root = np.sqrt(spare**2 + beta**2)
        # But for a constant this is the usual log(root + spare), which cancels far over capacity.
        return (spare * (root - spare) - beta**2 * np.log(root - spare)) / 2

    swept = primitive(alpha) - primitive(alpha * (1 - flow / capacity))
    return free_flow_time * ((2 - beta) * flow + capacity / alpha * swept)


#: ``free_flow_time * (1 + b * (flow / capacity) ** power)`` (Bureau of Public Roads, 1964).
BPR = DelayFunction("bpr", _bpr_time, _bpr_slope, _bpr_integral, {"b": 0.15, "power": 4.0})

#: ``free_flow_time + c1 * r + c2 * r**2 + ... + c8 * r**8``, where ``r = flow / capacity``.
POLYNOMIAL = DelayFunction(
    "polynomial",
    _polynomial_time,
    _polynomial_slope,
    _polynomial_integral,
    {f"c{k}": 0.0 for k in range(1, POLYNOMIAL_DEGREE + 1)},
)

#: The conical function of Spiess (1990): twice the free-flow time at capacity, and linear beyond.
CONICAL = DelayFunction("conical", _conical_time, _conical_slope, _conical_integral, {"alpha": 4.0})

BUILT_IN_DELAYS = {delay.name: delay for delay in (BPR, POLYNOMIAL, CONICAL)}
