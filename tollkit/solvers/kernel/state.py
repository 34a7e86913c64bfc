"""Snapshots of the kernel, in memory and as plain arrays."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from tollkit.core.errors import InputError
from tollkit.solvers.kernel.layout import Array, Loads, Routes

# A pool of routes with so many links is shared with its snapshots, and not copied.
_SHARED = 2**23


class KernelState(NamedTuple):
    """A copy of all that a kernel's next solve depends on."""

    loads: Loads
    order: Array
    order_size: Array
    routes: Routes
    drift: float


def copy_state(state: KernelState) -> KernelState:
    routes = state.routes
    # The arrays that describe routes are replaced, never changed, so they can be shared.
    # So can a pool that is cut off where it is filled, since it must then move before it grows.
    links = routes.links[: routes.filled] if routes.filled >= _SHARED else routes.links.copy()
    own = routes._replace(flow=routes.flow.copy(), cheapest=routes.cheapest.copy(), links=links)
    loads = Loads(*(array.copy() for array in state.loads))
    return KernelState(loads, state.order.copy(), state.order_size.copy(), own, state.drift)


def state_to_arrays(state: KernelState) -> dict[str, Array]:
    routes = state.routes
    # The pool's unwritten end is saved as zeros, for its size decides when it is next rebuilt.
    links = np.zeros_like(routes.links)
    links[: routes.filled] = routes.links[: routes.filled]
    parts = {f"loads_{name}": value for name, value in state.loads._asdict().items()}
    parts |= {
        f"routes_{name}": value for name, value in routes._replace(links=links)._asdict().items()
    }
    parts |= {"order": state.order, "order_size": state.order_size, "drift": state.drift}
    return {name: np.asarray(value) for name, value in parts.items()}


def state_from_arrays(arrays: Mapping[str, Array], like: KernelState) -> KernelState:
    """A stored state, checked against one `like` it, since kernels check no index."""
    try:
        loads = Loads(*(arrays[f"loads_{name}"] for name in Loads._fields))
        routes = Routes(*(arrays[f"routes_{name}"] for name in Routes._fields))
        routes = routes._replace(filled=int(routes.filled))
        state = KernelState(
            loads, arrays["order"], arrays["order_size"], routes, float(arrays["drift"])
        )
        if (state.order_size > like.order_size).any():
            # Early checkpoints have dead ends in their trees, or trees where none are now kept.
            # Any order of the nodes will do.
            state = state._replace(order=like.order, order_size=like.order_size)
        fixed = zip(
            (*loads, *state[1:3], routes.first),
            (*like.loads, *like[1:3], like.routes.first),
            strict=True,
        )
        fits = (
            all(a.shape == b.shape and a.dtype == b.dtype for a, b in fixed)
            and np.array_equal(state.order_size, like.order_size)
            and np.array_equal(np.sort(state.order), np.sort(like.order))
            and {len(array) for array in routes[1:6]} == {routes.first[-1]}
            and (np.diff(routes.first.astype(np.int64)) > 0).all()
            and (routes.start + routes.size).max() <= routes.filled <= len(routes.links)
            and routes.links.max() < len(loads.flow)
        )
    except (KeyError, ValueError, TypeError):
        fits = False
    if not fits:
        raise InputError("the checkpoint is damaged: its kernel state does not fit the instance")
    return state._replace(
        routes=routes._replace(links=routes.links.astype(like.routes.links.dtype))
    )
