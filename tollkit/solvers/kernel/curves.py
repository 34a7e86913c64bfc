"""Cost curves in compiled form: delay functions, their marginal costs, and inverse demand."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.ccallback import CFunc
from numba.core.errors import NumbaError
from numba.core.types import Type
from numba.core.typing import Signature
from numba.extending import intrinsic
from numba.np.unsafe.ndarray import to_fixed_tuple

from tollkit.core.arrays import Floats, Ints
from tollkit.core.errors import InputError
from tollkit.instances.delay import BUILT_IN_DELAYS, DelayFunction, conical_beta
from tollkit.instances.instance import Instance
from tollkit.instances.pairs import LINEAR
from tollkit.solvers.jit import leaf
from tollkit.solvers.kernel.layout import Array, Curves

# The kinds of curve. Parameters 0 and 1 are always a base cost and 1 / capacity; with r for
# flow / capacity and p2, p3, ... for the other parameters, the cost is:
AFFINE = 0  # base + p2 * r
QUARTIC = 1  # base + p2 * r**4
POWER = 2  # base + p2 * r**p3
POLYNOMIAL = 3  # base + p2 * r + p3 * r**2 + ...
CONICAL = 4  # with alpha p2 and beta p3, plus p4 times flow times its slope
LOGARITHM = 5  # p2 * log(r), minus the inverse of exponential demand
USER = 6  # the compiled function at address p2, with a weight p3 like that, and then its arguments

# Below this ratio, a power under 1 is given the slope that it has here, not an infinite one.
_LEAST_RATIO = 1e-30
# Relative step of the difference that stands in for a user function's second derivative. That
# only scales Newton steps, so its error does not reach the answer.
_CURVATURE_STEP = 1e-5

_USER_SIGNATURE = types.float64(types.float64, types.CPointer(types.float64), types.int64)


@intrinsic
def _call(context: object, address: Type, flow: Type, arguments: Type, part: Type) -> object:
    """Call a function by its address. Unlike a function argument, that keeps the disk cache."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: list[ir.Value]
    ) -> ir.Value:
        double, word = ir.DoubleType(), ir.IntType(64)
        kind = ir.FunctionType(double, [double, double.as_pointer(), word])
        row = context.make_array(signature.args[2])(context, builder, values[2])
        function = builder.inttoptr(values[0], kind.as_pointer())
        return builder.call(function, [values[1], row.data, values[3]])

    return types.float64(types.int64, types.float64, arguments, types.int64), emit


@leaf
def cost_and_slope(curves: Curves, a: int, flow: float) -> tuple[float, float]:
    """Resource `a`'s cost at `flow`, and its derivative."""
    kind, p = curves.kind[a], curves.parameter
    ratio = max(flow, 0.0) * p[a, 1]
    if kind == QUARTIC:
        cube = p[a, 2] * ratio * ratio * ratio
        return p[a, 0] + cube * ratio, 4 * cube * p[a, 1]
    if kind == AFFINE:
        return p[a, 0] + p[a, 2] * ratio, p[a, 2] * p[a, 1]
    if kind == POWER:
        rise = p[a, 2] * max(ratio, _LEAST_RATIO) ** (p[a, 3] - 1)
        return p[a, 0] + rise * ratio, p[a, 3] * rise * p[a, 1]
    return _other_cost_and_slope(kind, p[a], max(flow, 0.0))


@leaf
def moved_power(
    curves: Curves, a: int, before: float, flow: float, slope: float
) -> tuple[float, float]:
    """`cost_and_slope` of a `POWER`, by the binomial series from its `slope` at a flow close by."""
    power, d = curves.parameter[a, 3], (flow - before) / before
    terms = 1 + (power - 4) * d * 0.25 * (1 + (power - 5) * d * 0.2)
    slope += (
        slope
        * (power - 1)
        * d
        * (1 + (power - 2) * d * 0.5 * (1 + (power - 3) * d * (1 / 3) * terms))
    )
    return curves.parameter[a, 0] + slope * flow / power, slope


@leaf
def _other_cost_and_slope(kind: int, p: Array, flow: float) -> tuple[float, float]:
    ratio = flow * p[1]
    if kind == POLYNOMIAL:
        value = slope = 0.0
        for k in range(len(p) - 1, 1, -1):
            slope = slope * ratio + (k - 1) * p[k]
            value = (value + p[k]) * ratio
        return p[0] + value, slope * p[1]
    if kind == LOGARITHM:
        ratio = max(ratio, 1e-300)
        return p[2] * math.log(ratio), p[2] / ratio * p[1]
    if kind == USER:
        address = int(p[2])
        return _call(address, flow, p[3:], 0), _call(address, flow, p[3:], 1)  # type: ignore[call-arg]
    spare, steep = p[2] * (1 - ratio), p[2] * p[1]
    root = math.sqrt(spare * spare + p[3] * p[3])
    time, slope = p[0] * (2 + root - spare - p[3]), p[0] * steep * (1 - spare / root)
    if p[4] == 0:
        return time, slope
    bend = flow * p[0] * (steep * p[3]) ** 2 / root**3
    return time + p[4] * flow * slope, (1 + p[4]) * slope + p[4] * bend


@leaf
def demand_at(curves: Curves, a: int, cost: float) -> float:
    """The demand that return link `a` stands for, when the cheapest route has `cost`."""
    p = curves.parameter
    if curves.kind[a] == LOGARITHM:
        return float(math.exp(-cost / p[a, 2]) / p[a, 1])
    return float(max(0.0, (-cost - p[a, 0]) / p[a, 2]))


def build_curves(instance: Instance, links: Ints, marginal: bool) -> Curves:
    """The curves of `links` (their `marginal` costs for a system optimum), then of return links.

    Parameters between those of the two kinds give the costs between them.
    """
    network, pairs = instance.network, instance.pairs
    place = np.zeros(network.n_links, dtype=np.int64)
    place[links] = np.arange(len(links))
    blocks = [
        (place[own], *_delay_columns(function, arguments, marginal))
        for function, own, arguments in network.delay_groups
    ]
    trips, sensitivity = pairs.trips[pairs.elastic], pairs.sensitivity[pairs.elastic]
    linear = pairs.kind[pairs.elastic] == LINEAR
    columns = [-trips / sensitivity, np.where(linear, 1.0, 1 / trips), 1 / sensitivity]
    blocks.append(
        (len(links) + np.arange(len(trips)), np.where(linear, AFFINE, LOGARITHM), columns)
    )
    size, width = len(links) + len(trips), max(len(block[2]) for block in blocks)
    curves = Curves(np.zeros(size, dtype=np.uint8), np.zeros((size, width)))
    for rows, kind, columns in blocks:
        curves.kind[rows] = kind
        for k, values in enumerate(columns):
            curves.parameter[rows, k] = values
    return curves


def set_capacities(curves: Curves, capacity: Floats) -> None:
    """Give the first resources, which are the links, another `capacity`."""
    size = len(capacity)
    # Capacity is 0 only where time does not depend on it.
    capacity = np.where(capacity > 0, capacity, 1.0)
    curves.parameter[:size, 1] = 1 / capacity
    if (own := curves.kind[:size] == USER).any():
        curves.parameter[:size, 5][own] = capacity[own]


def _delay_columns(
    function: DelayFunction, arguments: tuple[Floats, ...], marginal: bool
) -> tuple[int | Ints, list[Floats | float]]:
    time, capacity, *rest = arguments
    if function.name not in BUILT_IN_DELAYS:
        address = _compile_user(function).address
        return USER, [time, 1 / capacity, float(address), float(marginal), *arguments]
    if function.name == "conical":
        return CONICAL, [time, 1 / capacity, rest[0], conical_beta(rest[0]), float(marginal)]
    if function.name == "polynomial":
        terms = [c * (k + 1 if marginal else 1) for k, c in enumerate(rest, 1)]
        return POLYNOMIAL, [time, 1 / capacity, *terms]
    b, power = rest
    rise = time * b * (power + 1 if marginal else 1)
    flat = (rise == 0) | (power == 0)
    kind = np.select([flat | (power == 1), power == 4], [AFFINE, QUARTIC], POWER)
    return kind, [time + rise * flat, 1 / capacity, rise * ~flat, power]


@cache
def _compile_user(function: DelayFunction) -> CFunc:
    """A C function of (flow, arguments, part): the cost for part 0 and its slope for part 1.

    The cache keeps it alive, since the kernel holds only its address.
    """
    count = 3 + len(function.parameters)
    time, slope = _jitted(function.time), _jitted(function.slope)
    as_tuple: Callable[..., tuple[float, ...]] = to_fixed_tuple

    def curve(flow: float, pointer: object, part: int) -> float:
        given = as_tuple(numba.carray(pointer, count), count)
        weight, arguments = given[0], given[1:]
        if weight == 0:
            return slope(flow, *arguments) if part else time(flow, *arguments)
        if part == 0:
            return time(flow, *arguments) + weight * flow * slope(flow, *arguments)
        here = slope(flow, *arguments)
        bend = (slope(flow * (1 + _CURVATURE_STEP), *arguments) - here) / _CURVATURE_STEP
        return (1 + weight) * here + weight * bend

    try:
        return numba.cfunc(_USER_SIGNATURE, error_model="numpy")(curve)
    except NumbaError as error:
        raise InputError(
            f"delay function {function.name!r} cannot be compiled; write it with arithmetic and "
            f"NumPy functions of numbers alone. Numba says: {error}"
        ) from None


def _jitted(function: Callable[..., object]) -> Callable[..., float]:
    return numba.njit(error_model="numpy")(getattr(function, "py_func", function))
