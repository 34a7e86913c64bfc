"""Whether queues move in steps short enough. One that comes and goes within a step is not seen."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from tollkit.instances.dynamic import DynamicInstance, Route
from tollkit.models.dynamic import DYNAMIC_OBJECTIVES, Traffic, total
from tollkit.solvers.dynamic.simulator import Simulator

#: The queue steps in an interval that are tried, for an instance that sets none.
QUEUE_STEPS = (1, 2, 4, 8)
# Steps of this many hours are short enough without a trial.
_SHORT = 1 / 60
# The error of travel time at which steps are shortened, and that which earns a note. The first
# leaves room for what the check itself misses, and for tolls, which move the queues.
_TOO_LONG, _COARSE = 0.012, 0.02
# In steps of over so many hours, the error differs widely among equilibria that tie, so only this
# much is allowed in the one that was tried.
_LONG, _TOO_LONG_IF_LONG = 1 / 12, 0.004
# The parts into which the check cuts a step, and the waits, in those, to which it settles.
_PARTS, _SETTLED = 8, 1e-4


def may_be_refined(instance: DynamicInstance) -> bool:
    return instance._steps < QUEUE_STEPS[-1] and instance.step / instance._steps > _SHORT * 1.001


def too_coarse(traffic: Traffic, paths: Sequence[Route], threads: int) -> bool:
    instance = traffic.instance
    allowed = _TOO_LONG_IF_LONG if instance.step / instance._steps > _LONG * 1.001 else _TOO_LONG
    return may_be_refined(instance) and abs(loading_error(traffic, paths, threads)) > allowed


def loading_error(traffic: Traffic, paths: Sequence[Route], threads: int) -> float:
    """The share by which travel time rises if the same departures meet queues on a finer grid."""
    instance, parts = traffic.instance, _PARTS * traffic.instance._steps
    finer = instance.replace(intervals=parts * instance.intervals, queue_steps=1)
    fine = Simulator(finer, paths, threads)
    wait, net = fine.load(np.repeat(traffic.flow, parts, axis=1) / parts, _SETTLED), fine.net
    driving = traffic.flow.sum(axis=1) @ np.add.reduceat(net.free[net.links], net.first[:-1])
    hours = float(driving + net.capacity @ wait.sum(axis=1)) * finer.step
    coarse = total(DYNAMIC_OBJECTIVES["travel_time"], traffic)
    return hours / coarse - 1 if coarse else 0.0


def loading_notes(error: float) -> Iterator[str]:
    if abs(error) > _COARSE:
        yield (
            f"the intervals are too long for these queues: on a finer grid the same departures "
            f"take {error:+.1%} of travel time; use more intervals"
        )
