"""Transit from stop to stop: common lines, and logit choice among sensible routes (11, 13, 15).

A *ride* goes from one stop to another on whichever attractive line comes first, so its wait is half
the combined headway (Chriqui and Robillard, 1975). Routes are sequences of rides. They are never
listed: as in Dial's method, a logit over all sensible ones is a choice of ride at each stop.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import shortest_path

from tollkit.core.arrays import Floats
from tollkit.models.multimodal import Plan

#: What a route has: its generalised cost and its time, both in minutes, and its fares.
COST, MINUTES, FARES = range(3)


class TransitRoutes:
    """The routes under one plan.

    Attributes
    ----------
    logsum : (stops, stops)
        The logit's combined cost; infinite where there is no route, and from a stop to itself.
    mean : (3, stops, stops)
        The expected cost, time and fares.
    """

    def __init__(self, plan: Plan) -> None:
        self._plan, behaviour = plan, plan.instance.behaviour
        self._stop = {stop.id: i for i, stop in enumerate(plan.instance.stops)}
        size, self._share = len(self._stop), np.zeros((0, 0, 0))
        ride = self._rides()
        change = ride[COST] + behaviour.transfer_penalty
        least = shortest_path(np.where(np.isfinite(change), change, 0.0)) if size else change
        start, end, last = self._sensible(change, least)
        weight = np.exp(
            -behaviour.route_scale * (change[start, end] + least[end, last] - least[start, last])
        )
        self._here = start * size + last
        self._next = end * size + last
        self._ride = start * size + end
        total = self._backward(weight, np.eye(size).ravel())
        self._chance = weight * total[self._next] / total[self._here]
        ride[COST] = change
        first = (self._sum(self._here, self._chance * part.ravel()[self._ride]) for part in ride)
        self.mean = np.array([self._backward(self._chance, part) for part in first])
        self.mean = self.mean.reshape(3, size, size)
        self.mean[COST] -= behaviour.transfer_penalty
        variety = np.log(np.maximum(total, 1.0)).reshape(size, size) / behaviour.route_scale
        self.logsum = least - variety - behaviour.transfer_penalty
        np.fill_diagonal(self.logsum, np.inf)

    def line_loads(self, trips: Floats) -> Floats:
        """(lines, stops, stops): each line's riders between stops, given `trips` by stops."""
        present = self._repeat(
            lambda there: self._sum(self._next, self._chance * there[self._here]), trips.ravel()
        )
        riding = self._sum(self._ride, self._chance * present[self._here]).reshape(trips.shape)
        return np.asarray(self._share * riding)

    def _rides(self) -> Floats:
        """The cost, time and fare of each ride; and each line's share of it."""
        plan, instance = self._plan, self._plan.instance
        time, fare = self._by_line
        cost = time + fare / instance.road.values_of_time[0]
        weight = 30 * instance.behaviour.wait_weight
        order = np.argsort(cost, axis=0, kind="stable")
        ranked, often = np.take_along_axis(cost, order, 0), plan.frequency[order]
        runs = np.isfinite(ranked)
        with np.errstate(divide="ignore", invalid="ignore"):
            weighed = np.cumsum(np.where(runs, often * ranked, 0), 0)
            expected = (weight + weighed) / np.cumsum(often * runs, 0)
        # A line is attractive if riding it at once beats waiting for the quicker ones.
        attractive = runs & (
            ranked <= np.concatenate([np.full_like(ranked[:1], np.inf), expected[:-1]])
        )
        frequency = np.zeros(cost.shape)
        np.put_along_axis(frequency, order, often * attractive, 0)
        combined = frequency.sum(axis=0)
        self._share = frequency / np.where(combined > 0, combined, 1.0)
        wait = np.divide(30.0, combined, out=np.zeros(combined.shape), where=combined > 0)
        riding, paid = (
            (self._share * np.where(self._share > 0, part, 0)).sum(axis=0) for part in (time, fare)
        )
        total = (
            instance.behaviour.wait_weight * wait + riding + paid / instance.road.values_of_time[0]
        )
        return np.array([np.where(combined > 0, total, np.inf), wait + riding, paid])

    @cached_property
    def _by_line(self) -> tuple[Floats, Floats]:
        """(lines, stops, stops): time on board (infinite where a line does not go), and fare."""
        plan, size = self._plan, len(self._stop)
        time = np.full((len(plan.frequency), size, size), np.inf)
        fare = np.zeros((len(plan.frequency), size, size))
        for k, line in enumerate(plan.instance.lines):
            calls = plan.calls(line) & (plan.frequency[k] > 0)
            clock = (np.cumsum([0, *line.run_times]) + line.dwell * np.cumsum(calls))[calls]
            along = np.cumsum([0, *line.lengths])[calls]
            stops = np.array([self._stop[stop] for stop in line.stops])[calls]
            time[k][np.ix_(stops, stops)] = np.abs(clock - clock[:, None]) - line.dwell
            time[k, stops, stops] = np.inf
            distance = np.abs(along - along[:, None])
            fare[k][np.ix_(stops, stops)] = line.fare + line.fare_per_km * distance
        return time, fare

    def _sensible(self, change: Floats, least: Floats) -> tuple[np.ndarray, ...]:
        """Each ride, as its two ends, with each last stop towards which it is sensible."""
        start, end = np.nonzero(np.isfinite(change))
        reachable = np.isfinite(least[end])
        lost = change[start, end][:, None] + np.where(reachable, least[end], 0) - least[start]
        direct = lost <= self._plan.instance.behaviour.detour + 1e-9
        fits = reachable & (least[end] < least[start]) & direct
        ride, last = np.nonzero(fits)
        start, end, lost = start[ride], end[ride], lost[ride, last]
        lines = np.packbits(self._share > 0, axis=0)
        served = np.packbits(np.isfinite(self._by_line[0]), axis=0)
        goes_on = ~(lines[:, start, end] & ~served[:, start, last]).any(axis=0)
        kept = ~goes_on | (end == last) | (lost <= 1e-9)
        return start[kept], end[kept], last[kept]

    def _sum(self, place: np.ndarray, values: Floats) -> Floats:
        return np.asarray(np.bincount(place, values, len(self._stop) ** 2), float)

    def _backward(self, weight: Floats, own: Floats) -> Floats:
        return self._repeat(lambda later: self._sum(self._here, weight * later[self._next]), own)

    @staticmethod
    def _repeat(step: Callable[[Floats], Floats], own: Floats) -> Floats:
        """The solution of ``x = own + step(x)``. Every ride gets nearer, so the series ends."""
        total, term = own.astype(float), own
        while (term := step(term)).any():
            total += term
        return total
