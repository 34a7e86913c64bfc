"""Whether a dynamic instance's period and intervals suit its traffic."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from tollkit.core.arrays import Floats
from tollkit.instances.dynamic import DynamicInstance
from tollkit.models.dynamic import DYNAMIC_OBJECTIVES, Traffic, total
from tollkit.solvers.dynamic.audit import MEASURES

# The rush touches an end of the period if trips leave there at this share of their mean rate.
_TOUCHING = 0.1


def period_notes(instance: DynamicInstance, flow: Floats, gap: float) -> Iterator[str]:
    """What departures `flow`, at this `gap` from equilibrium, show to be wrong with the period."""
    pairs, period = instance.pairs, f"{instance.start:g} to {instance.end:g}"
    free = np.where(instance.network.open, instance.network.free_flow_time, 0.0)
    trip = instance.static.graph.pair_costs(pairs, free[None]) / instance.step
    opens, closes, _, beta, gamma = instance.tastes.T
    outside = ((closes < 0) & (gamma > 0)) | ((opens > instance.intervals + trip) & (beta > 0))
    if outside.any():
        yield (
            f"the desired arrival of {pairs.trips[outside].sum() / pairs.trips.sum():.0%} of the "
            f"trips lies outside the period, hour {period}"
        )
    share = flow.sum(axis=0) / flow.sum()
    for k, side, cure, minded in (
        (0, "first", "start earlier", gamma),
        (-1, "last", "end later", beta),
    ):
        if minded.any() and share[k] * instance.intervals > _TOUCHING + gap:
            yield (
                f"the period cuts off the rush: {share[k]:.1%} of the trips leave in its {side} "
                f"interval; let it {cure}"
            )


def late_windows(traffic: Traffic, starts: Iterable[float]) -> Iterator[str]:
    """A note if some tolls, which begin at these hours, come when the roads are empty."""
    instance, arrived = traffic.instance, traffic.arrived.sum(axis=1)
    last = instance.start + instance.step * np.argmax(arrived >= arrived[-1] * (1 - 1e-9))
    if late := [start for start in starts if start >= max(last, instance.end)]:
        yield (
            f"nobody pays the tolls from hour {min(late):g} on: the period ends at "
            f"{instance.end:g}, and all have arrived by {last:.3g}"
        )


def interval_changes(coarse: Traffic, fine: Traffic) -> Mapping[str, float]:
    """Each total's relative change from `coarse` intervals to `fine` ones of half the length."""
    changes = {}
    for name, key in MEASURES.items():
        before, after = (total(DYNAMIC_OBJECTIVES[key], traffic) for traffic in (coarse, fine))
        after /= 2 if key in ("total_queue", "queue_revenue") else 1
        size = max(abs(before), abs(after))
        changes[name] = (after - before) / size if size else 0.0
    return changes
