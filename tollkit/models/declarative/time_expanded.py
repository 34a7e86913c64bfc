"""The dynamic system optimum, as a time-expanded linear program in CVXPY.

Its variables are the vehicles of each commodity that enter and leave each link in each interval,
where a commodity is the trips with one destination and one set of preferences. Every loading of
the dynamic model satisfies its constraints and has the same cost in it, so its value bounds the
total cost of time and schedule. It is a relaxation: vehicles may be held on a link, need not leave
in the order that they came, and may take any route.
"""

from __future__ import annotations

import math

import cvxpy as cp
import numpy as np
from scipy.sparse import block_diag, csr_array, eye_array, kron

from tollkit.core.arrays import Floats, Ints
from tollkit.core.errors import InputError
from tollkit.instances.dynamic import DynamicInstance
from tollkit.models.dynamic import schedule_costs
from tollkit.models.layout import member

_MOST_VARIABLES = 3_000_000
# The program runs this share of the period beyond the last departure's free-flow arrival.
_OVERTIME = 0.25


class TimeExpandedModel:
    """The unsolved program. Vectors are by link and then by interval.

    Attributes
    ----------
    times
        The intervals modelled. Whoever has not arrived by then is charged their least cost.
    entries, exits
        For each commodity, the vehicles that enter and leave.
    exit_capacity
        The constraint whose duals are the tolls; it is also in `constraints`.
    objective
        The total cost of time and schedule.
    """

    def __init__(self, instance: DynamicInstance) -> None:
        self.instance, network, pairs = instance, instance.network, instance.pairs
        self._free = np.where(network.open, network.free_flow_time, 0.0) / instance.step
        longest = instance.static.graph.pair_costs(pairs, self._free[None]).max()
        self.times = math.ceil((1 + _OVERTIME) * instance.intervals + longest) + 2
        kinds, commodity = np.unique(
            np.column_stack([pairs.destination, instance.tastes]), axis=0, return_inverse=True
        )
        if (size := 3 * len(kinds) * network.n_links * self.times) > _MOST_VARIABLES:
            raise InputError(
                f"the time-expanded program would have {size:,} variables; use fewer "
                "intervals, or `price`"
            )
        self.entries: list[cp.Expression] = []
        self.exits: list[cp.Expression] = []
        self.constraints: list[cp.Constraint] = []
        self.objective = sum(
            self._commodity(np.flatnonzero(commodity == c), kind[1:])
            for c, kind in enumerate(kinds)
        )
        room = np.repeat(network.capacity * network.open * instance.step, self.times)
        self.exit_capacity = sum(self.exits[1:], self.exits[0]) <= room
        self.constraints.append(self.exit_capacity)

    def to_problem(self) -> cp.Problem:
        return cp.Problem(cp.Minimize(self.objective), self.constraints)

    def entry_tolls(self) -> Floats:
        """(times, links): the duals of capacity, moved back to when vehicles enter."""
        duals = np.maximum(np.reshape(self.exit_capacity.dual_value, (-1, self.times)), 0.0)
        middles, grid = np.arange(self.times) + 0.5, np.arange(self.times + 1)
        by_link = zip(self._free, duals, strict=True)
        tolls = np.array([np.interp(grid + free, middles, own, right=0.0) for free, own in by_link])
        tolls[:, 0] = 0.0
        return np.where(tolls > 1e-9, tolls, 0.0).T * self.instance.network.open

    def _commodity(self, own: Ints, taste: Floats) -> cp.Expression:
        """Add one commodity's variables and constraints, and return its cost."""
        instance, network, times = self.instance, self.instance.network, self.times
        goal, size = instance.pairs.destination[own[0]], network.n_links * times
        passable = network.through[network.head] | (network.head == goal)
        usable = network.open & (network.tail != goal) & passable
        upper = np.repeat(np.where(usable, np.inf, 0), times)
        enter, leave, held = (cp.Variable(size, bounds=[0, upper]) for _ in range(3))
        depart = cp.Variable(len(own) * instance.intervals, nonneg=True)
        each = eye_array(times)
        origins = member(instance.pairs.origin[own], network.n_nodes)
        starts = kron(origins, eye_array(times, instance.intervals)).tocsr()
        ends = (network.tail, network.head)
        out, into = (kron(member(end, network.n_nodes), each).tocsr() for end in ends)
        others = np.repeat(np.arange(network.n_nodes) != goal, times)
        self.constraints += [
            kron(eye_array(len(own)), np.ones((1, instance.intervals))) @ depart
            == instance.pairs.trips[own],
            out[others] @ enter == into[others] @ leave + starts[others] @ depart,
            kron(eye_array(network.n_links), each - eye_array(times, k=-1)) @ held
            == self._reaching_the_exit() @ enter - leave,
        ]
        self.entries.append(enter)
        self.exits.append(leave)
        arrive, alpha = into[~others] @ leave, taste[2]
        schedule = schedule_costs(taste[None], times + 1)[1:, 0]
        at_least = alpha * times + taste[4] * max(times - taste[1], 0)
        departure = np.tile(alpha * (np.arange(instance.intervals) + 0.5), len(own))
        on_arrival = alpha * (np.arange(times) + 0.5) + schedule - at_least
        return (on_arrival) @ arrive + (at_least - departure) @ depart

    def _reaching_the_exit(self) -> csr_array:
        """Delays entries by the free-flow time, split between two intervals if not whole."""
        blocks = []
        for free in self._free:
            whole, part = min(int(free), self.times - 1), free % 1
            earlier = (1 - part) * eye_array(self.times, k=-whole)
            blocks.append(earlier + part * eye_array(self.times, k=-whole - 1))
        return block_diag(blocks, format="csr")
