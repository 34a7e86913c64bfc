"""What transit offers each chain under a plan: the solver's route choice, for all journeys."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from tollkit.core.arrays import Floats, Ints, id_column, positions
from tollkit.models.multimodal import Plan
from tollkit.solvers.multimodal.rides import rides_of
from tollkit.solvers.multimodal.routes import MOST_ROUTES, Journeys, Ways, find_routes
from tollkit.solvers.threads import ranges, shared

if TYPE_CHECKING:
    from tollkit.instances.multimodal import MultimodalInstance

_MODES = ("walk", "bike")
# Rides times destinations in one task.
_TASK = 500_000


class Service(NamedTuple):
    """By chain. A chain that drives has a row for each site, and any other has one row."""

    figures: list[Floats]  #: (3, rows, pairs) the least cost; the mean minutes and fares
    routes: list[Ints]  #: (rows, pairs or destinations, routes, rides) as places in `ends`, or -1
    ends: Ints  #: (2, rides) their stops


class Transit:
    """The ways to, from and between an instance's stops, which no plan changes."""

    def __init__(self, instance: MultimodalInstance, threads: int = 1) -> None:
        self._instance, self._threads = instance, threads
        nodes, pairs, access = instance.network.n_nodes, instance.road.pairs, instance.access
        zone = positions(
            instance.network.node_ids, id_column("zones", [row.zone for row in access])
        )
        gate = zone + nodes * np.array([_MODES.index(row.mode) for row in access], dtype=np.int64)
        sites = len(instance.sites)
        self._gates = gates = _ways(
            np.append(gate, 2 * nodes + np.arange(sites)),
            instance._places([row.stop for row in access] + [site.stop for site in instance.sites]),
            np.append([row.minutes for row in access], np.zeros(sites)),
            2 * nodes + sites,
        )
        self._exits = [_chosen(gates, pairs.commodity_destination + k * nodes) for k in (0, 1)]
        paths, stops = instance.footpaths, np.arange(len(instance.stops))
        one, other = (
            instance._places([getattr(p, end) for p in paths]) for end in ("stop", "other")
        )
        minutes = np.concatenate([0.0 * stops, *[[path.minutes for path in paths]] * 2])
        ends = np.concatenate([stops, one, other]), np.concatenate([stops, other, one])
        self._paths = _ways(*ends, minutes, len(stops))

    def service(self, plan: Plan) -> Service:
        instance, rides = self._instance, rides_of(plan)
        behaviour, pairs = instance.behaviour, instance.road.pairs
        figures, routes = dict[int, Floats](), dict[int, Ints]()
        tastes = behaviour.transfer_penalty, behaviour.detour, behaviour.route_scale
        tasks = ranges(pairs.n_commodities, len(rides.end) * pairs.n_commodities // _TASK)
        for mode, exits in zip(_MODES, self._exits, strict=True):
            asked = {
                k: self._asked(c.access) for k, c in enumerate(instance.chains) if c.egress == mode
            }
            if not asked:
                continue
            gate, goal = (
                np.concatenate([own[i].ravel() for own in asked.values()]) for i in (0, 1)
            )
            order = np.argsort(goal, kind="stable")
            shape = len(gate), MOST_ROUTES, behaviour.max_transfers + 1
            first = np.searchsorted(goal[order], np.arange(pairs.n_commodities + 1))
            found = Journeys(
                first, gate[order], np.empty((len(gate), 3)), np.full(shape, -1, np.int32)
            )
            part = partial(find_routes, rides, (self._gates, exits, self._paths), tastes, found)
            part(0, 0)  # compiles in this thread, where Ctrl-C can stop it
            shared(lambda task, part=part: part(*task), tasks, self._threads)  # type: ignore[misc]
            cuts = np.cumsum([own[0].size for own in asked.values()])[:-1]
            for (k, own), rows in zip(
                asked.items(), np.split(np.argsort(order), cuts), strict=True
            ):
                place = rows.reshape(own[0].shape)
                by_pair = (
                    place[:, pairs.commodity] if instance.chains[k].access == "drive" else place
                )
                figures[k], routes[k] = (
                    np.moveaxis(found.figures[by_pair], 2, 0),
                    found.routes[place],
                )
        chains = range(len(instance.chains))
        ends = np.array([rides.start, rides.end])
        return Service([figures[k] for k in chains], [routes[k] for k in chains], ends)

    def _asked(self, access: str) -> list[Ints]:
        """The gate and the destination of each journey of a chain."""
        pairs, nodes = self._instance.road.pairs, self._instance.network.n_nodes
        if access != "drive":
            return [(pairs.origin + _MODES.index(access) * nodes)[None], pairs.commodity[None]]
        sites = 2 * nodes + np.arange(len(self._instance.sites))
        return list(np.broadcast_arrays(sites[:, None], np.arange(pairs.n_commodities)))


def _ways(owner: Ints, stop: Ints, minutes: Floats, owners: int) -> Ways:
    order = np.argsort(owner, kind="stable")
    return Ways(np.searchsorted(owner[order], np.arange(owners + 1)), stop[order], minutes[order])


def _chosen(ways: Ways, owners: Ints) -> Ways:
    count = np.diff(ways.first)[owners]
    first = np.append(0, np.cumsum(count))
    rows = np.arange(first[-1]) + np.repeat(ways.first[owners] - first[:-1], count)
    return Ways(first, ways.stop[rows], ways.minutes[rows])
