"""Whether a dynamic instance's period and intervals suit its traffic."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from tollkit.core.arrays import Floats
from tollkit.instances.dynamic import DynamicInstance, Route
from tollkit.models.dynamic import DYNAMIC_OBJECTIVES, Traffic, total
from tollkit.solvers.dynamic.audit import MEASURES
from tollkit.solvers.dynamic.simulator import Simulator

# The rush touches an end of the period if trips leave there at this share of their mean rate.
_TOUCHING = 0.1
# The parts into which the check cuts an interval; the waits, in those, to which it settles; and
# the error of travel time that earns a note.
_PARTS, _SETTLED, _COARSE = 8, 1e-4, 0.02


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


def loading_error(traffic: Traffic, paths: Sequence[Route], threads: int) -> float:
    """The share by which travel time rises if the same departures meet queues on a finer grid."""
    instance = traffic.instance
    fine = Simulator(instance.replace(intervals=_PARTS * instance.intervals), paths, threads)
    wait, net = fine.load(np.repeat(traffic.flow, _PARTS, axis=1) / _PARTS, _SETTLED), fine.net
    driving = traffic.flow.sum(axis=1) @ np.add.reduceat(net.free[net.links], net.first[:-1])
    hours = float(driving + net.capacity @ wait.sum(axis=1)) * fine.instance.step
    coarse = total(DYNAMIC_OBJECTIVES["travel_time"], traffic)
    return hours / coarse - 1 if coarse else 0.0


def late_windows(traffic: Traffic, starts: Iterable[float]) -> Iterator[str]:
    """A note if some tolls, which begin at these hours, come when the roads are empty."""
    instance, arrived = traffic.instance, traffic.arrived.sum(axis=1)
    last = instance.start + instance.step * np.argmax(arrived >= arrived[-1] * (1 - 1e-9))
    if late := [start for start in starts if start >= max(last, instance.end)]:
        yield (
            f"nobody pays the tolls from hour {min(late):g} on: the period ends at "
            f"{instance.end:g}, and all have arrived by {last:.3g}"
        )


def loading_notes(error: float) -> Iterator[str]:
    if abs(error) > _COARSE:
        yield (
            f"the intervals are too long for these queues: on a finer grid the same departures "
            f"take {error:+.1%} of travel time; use more intervals"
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
