"""What a network's numbers must satisfy before anything is solved on it."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from tollkit.core.arrays import Floats, Mask, repeats
from tollkit.core.errors import InputError, InputWarning, Problems, Source
from tollkit.instances.delay import BUILT_IN_DELAYS, POLYNOMIAL, POLYNOMIAL_DEGREE

if TYPE_CHECKING:
    from tollkit.instances.network import Network

# A user's slope and integral are compared with central differences of this relative step, whose
# own error is far below the tolerance; a wrong formula is far above it.
_STEP, _TOLERANCE = 1e-6, 1e-4
_SAMPLED_RATIOS = (0.23, 0.61, 0.87)

Require = Callable[[Mask, str, Floats, str], None]


def check(network: Network, source: Source | None) -> None:
    """Raise one error that names every faulty link."""
    problems = Problems()

    def where(link: int) -> str:
        place = f"{source(link)}: link" if source else f"link {network.link_ids[link]},"
        return f"{place} {network.label(link)}"

    def require(holds: Mask, name: str, values: Floats, rule: str) -> None:
        problems.add_rows(~holds, lambda a: f"{where(a)}: {name} is {values[a]:g}; it {rule}")

    problems.add_rows(repeats(network.node_ids), lambda i: f"node {network.node_ids[i]} repeats")
    problems.add_rows(repeats(network.link_ids), lambda a: f"{where(a)}: its id is already in use")
    time, capacity = network.free_flow_time, network.capacity
    require(time >= 0, "free_flow_time", time, "must be 0 or more")
    require(np.isfinite(capacity) & (capacity >= 0), "capacity", capacity, "must be finite, >= 0")
    for name, values in network.attributes.items():
        if name == "length":
            require(np.isfinite(values) & (values >= 0), name, values, "must be finite, >= 0")
        elif name == "toll":
            require(np.isfinite(values), name, values, "must be finite")
    congested = _check_parameters(network, require)
    rule = "must be positive, because the link's time rises with flow / capacity"
    require((capacity != 0) | ~congested | ~network.open, "capacity", capacity, rule)
    if source and (idle := (capacity == 0) & ~congested & (time == 0)).any():
        message = f"{idle.sum()} links have capacity 0, but are open and free, as their time is 0"
        warnings.warn(
            f"{message}; the first is at {source(int(idle.argmax()))}", InputWarning, stacklevel=2
        )
    problems.check()
    _check_user_functions(network)


def _check_parameters(network: Network, require: Require) -> Mask:
    """Check the delay parameters, and return which links' times depend on their flow."""
    congested = np.zeros(network.n_links, dtype=bool)
    for i, function in enumerate(network.delays):
        own = network.delay_index == i
        parameters = {name: network.attributes[name] for name in function.parameters}
        for name, values in parameters.items():
            valid, rule = np.isfinite(values), "must be finite"
            if function.name == "conical":
                valid, rule = valid & (values > 1), "must be finite and above 1"
            elif function.name in BUILT_IN_DELAYS:
                valid, rule = valid & (values >= 0), "must be finite, >= 0"
            require(valid | ~own, name, values, rule)
        if function.name == "bpr":
            own &= (parameters["b"] > 0) & (parameters["power"] > 0) & (network.free_flow_time != 0)
        elif function.name == "polynomial":
            own &= np.any([values > 0 for values in parameters.values()], axis=0)
        congested |= own
    if POLYNOMIAL in network.delays:
        for name in network.attributes.keys() - POLYNOMIAL.parameters.keys():
            if re.fullmatch(r"c\d+", name):
                raise InputError(f"a polynomial delay has terms c1 to c{POLYNOMIAL_DEGREE}: {name}")
    return congested


def _check_user_functions(network: Network) -> None:
    """A wrong slope or integral would give wrong tolls and bounds with no other sign."""
    for function, links, arguments in network.delay_groups:
        if function.name in BUILT_IN_DELAYS or not len(links):
            continue
        for ratio in _SAMPLED_RATIOS:
            flow = ratio * arguments[1]
            time, slope = function.time(flow, *arguments), function.slope(flow, *arguments)
            if not np.all((time >= 0) & (slope >= 0)):
                raise InputError(f"delay function {function.name!r} must not be negative or fall")
            pairs = (
                (function.time, slope, time / flow, "slope is not the derivative of its time"),
                (function.integral, time, time, "integral does not have its time as derivative"),
            )
            for whole, derivative, scale, fault in pairs:
                rise = whole(flow * (1 + _STEP), *arguments) - whole(flow * (1 - _STEP), *arguments)
                error = np.abs(rise / (2 * _STEP * flow) - derivative)
                if not np.all(error <= _TOLERANCE * (scale + np.abs(derivative))):
                    raise InputError(f"delay function {function.name!r}: its {fault}")
        if np.any(function.integral(0 * arguments[1], *arguments) > _TOLERANCE * time * flow):
            raise InputError(f"delay function {function.name!r}: its integral is not 0 at no flow")
