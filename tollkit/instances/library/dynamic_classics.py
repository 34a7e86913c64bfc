"""Dynamic instances from the literature."""

from __future__ import annotations

from typing import Any

from tollkit.core.errors import number
from tollkit.instances.demand import Demand
from tollkit.instances.dynamic import DynamicInstance
from tollkit.instances.network import Network

# Links 1 to 12 of the thesis's grid, as Table 4.5's paths fix them. Its rows: A 2 3, 4 B 6, 7 8 C.
_FROM, _TO = "A24B78A234B6", "23B68C4B678C"
_LAYOUT = {node: (i % 3, -(i // 3)) for i, node in enumerate("A234B678C")}


def bottleneck(
    demand: float = 6000.0,
    capacity: float = 3000.0,
    free_flow_time: float = 0.25,
    window: float = 0.0,
    alpha: float = 6.4,
    beta: float = 3.9,
    gamma: float = 15.21,
    intervals: int = 480,
) -> DynamicInstance:
    """Vickrey's bottleneck: one link, and a wish to arrive at 9. The period fits the rush."""
    positive = {"demand": demand, "capacity": capacity, "beta": beta, "gamma": gamma}
    for name, value in positive.items():
        number(name, value, above=True)
    rush, free = demand / capacity, 9 - number("free_flow_time", free_flow_time)
    crowded = max(rush - 2 * number("window", window), 0.0)
    first = free - window - crowded * gamma / (beta + gamma)
    last = free + window + crowded * beta / (beta + gamma)
    margin = 0.1 * (last - first)
    return DynamicInstance(
        Network([1], [2], free_flow_time, capacity),
        Demand([1], [2], demand),
        **{
            "start": first - margin,
            "end": last + margin,
            "intervals": intervals,
            "desired_arrival": 9.0,
        },  # type: ignore[arg-type]
        **{"window": window, "alpha": alpha, "beta": beta, "gamma": gamma},  # type: ignore[arg-type]
        name="bottleneck",
        defaults={"max_toll": max(beta * rush, 1.0), "charge": "entry"},
    )


def grid_symmetric(
    demand_ac: float = 20_000.0,
    demand_bc: float = 10_000.0,
    window: float = 0.25,
    alpha: float = 6.4,
    beta: float = 3.9,
    gamma: float = 15.21,
    mu: float = 0.1,
    intervals: int = 400,
) -> DynamicInstance:
    """The symmetric grid of Zhang's section 4.6. The thesis gives no window, so 0.25 h is taken."""
    times = [0.2, 0.3, 0.2, 0.2, 0.3, 0.2, 0.2, 0.2, 0.3, 0.3, 0.2, 0.2]
    return _grid("grid-symmetric", times, [8, 4, 7, 8, 3, 7, 8, 7, 3, 4, 8, 7], **locals())


def grid_tolled(
    demand_ac: float = 10_000.0,
    demand_bc: float = 5000.0,
    window: float = 0.25,
    alpha: float = 6.4,
    beta: float = 3.9,
    gamma: float = 15.21,
    mu: float = 0.1,
    intervals: int = 96,
) -> DynamicInstance:
    """The grid of Zhang's section 5.3, with tolls to 2 on link 1 in three quarters of an hour."""
    times = [0.2, 0.3, 0.2, 0.2, 0.3, 0.3, 0.3, 0.2, 0.2, 0.3, 0.3, 0.2]
    return _grid("grid-tolled", times, [7, 8, 6, 4, 8, 8, 8, 8, 6, 8, 8, 8], **locals())


def _grid(name: str, hours: list[float], thousands: list[int], **given: Any) -> DynamicInstance:
    # The thesis's windows are intervals 36 to 41, 42 to 47 and 48 to 53 of 96, and its tolls are
    # for one such interval.
    windows = tuple((6 + first / 24, 6 + (first + 6) / 24) for first in (35, 41, 47))
    return DynamicInstance(
        Network(
            list(_FROM), list(_TO), hours, [1000 * rate for rate in thousands], coordinates=_LAYOUT
        ),
        Demand(["A", "B"], ["C", "C"], [given["demand_ac"], given["demand_bc"]]),
        start=6.0,
        end=10.0,
        desired_arrival=9.0,
        **{key: given[key] for key in ("intervals", "window", "alpha", "beta", "gamma", "mu")},
        toll_period=1 / 24,
        name=name,
        defaults={
            "links": (1,),
            "windows": windows,
            "max_toll": 2.0,
            "pareto": {"objectives": ("total_queue", "queue_revenue")},
        },
    )
