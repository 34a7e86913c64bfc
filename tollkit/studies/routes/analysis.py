"""Routes, select-link analysis, turning flows and skims of a static result."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from tollkit.core.arrays import Column, Floats, Ints, copy_with, positions
from tollkit.core.errors import InputError, number
from tollkit.core.text import PathLike
from tollkit.instances.formats.omx import omx_of
from tollkit.instances.formats.writing import write_new
from tollkit.instances.instance import Instance
from tollkit.instances.network import Link
from tollkit.instances.pairs import fixed_pairs
from tollkit.instances.turns import turn_table
from tollkit.instances.zones import zone_nodes
from tollkit.models.assignment import Assignment, FirstBest
from tollkit.models.candidates import link_name
from tollkit.models.logit.choice import logit_in, logit_or_wardrop
from tollkit.models.results.result import Result
from tollkit.models.toll_problem import TollProblem
from tollkit.solvers.routing.logit.loading import Loading
from tollkit.solvers.routing.logit.routings import Dial, Logit, LogitRouting, PathLogit
from tollkit.solvers.static.certificate import followed_time
from tollkit.studies.routes import listing
from tollkit.studies.routes.most_likely import most_likely, on_cheapest_routes

# Shares under these are taken for none: in any case, and by default where routes are countless.
_NONE, _FEW = 1e-9, 1e-3


def require_routes(problem: object) -> Assignment | FirstBest | TollProblem:
    """Refuse a problem whose result has no routes to analyse."""
    if not isinstance(problem, Assignment | FirstBest | TollProblem):
        raise InputError(
            f"route tables need one static equilibrium, not a {type(problem).__name__}"
        )
    if isinstance(problem, TollProblem):
        logit_or_wardrop(problem._routing, "a route table")
        if problem.cases:
            raise InputError("route tables need one demand; assign each case under the tolls")
    return problem


class RouteAnalysis:
    """Who uses which route in a static result. Flows are in passenger-car equivalents.

    Wardrop's route flows are not unique, so these are the most likely ones that give the result's
    link flows: at any choice between two segments, all pairs split in the same proportion.

    Parameters
    ----------
    result
        Of an assignment, first-best tolls, a toll problem or a design.

    Attributes
    ----------
    basis
        Which route flows the tables rest on, in words.
    """

    def __init__(self, result: Result) -> None:
        problem, solution = require_routes(getattr(result, "problem", result)), result.solution
        if result.certificate is None:
            raise InputError(f"the result has no certified flows; its status is {result.status}")
        self._instance, self._gap = problem.instance, result.certificate.worst
        if isinstance(problem, TollProblem):
            plan = problem.plan(solution["design"])
            self._instance, tolls = plan.applied_to(problem.instance), plan.tolls
        else:
            tolls = problem.tolls if isinstance(problem, Assignment) else solution["design"]
        instance, self._flows, logit = self._instance, result.flows, logit_in(problem)
        self._logit = logit if isinstance(logit, LogitRouting) else None
        self.basis = f"the route flows of {logit.name} routing" if logit else _MOST_LIKELY
        network, flow, self._by_class = instance.network, self._flows.link, tolls.ndim == 2
        time = followed_time(instance, flow, getattr(problem, "system_optimum", False))
        duals = sum(solution.get(name, 0.0) for name in ("implied_toll", "queueing_toll"))
        self._cost = instance.class_costs(time + duals, tolls)
        length = (
            {"distance": network.attributes["length"]} if "length" in network.attributes else {}
        )
        measures = {"time": network.time(flow), **length, "toll": tolls}
        measures["cost"] = instance.class_costs(measures["time"], tolls)
        self._measures = {k: np.broadcast_to(v, self._cost.shape) for k, v in measures.items()}

    def routes(self, least_share: float | None = None) -> pd.DataFrame:
        """Each route's nodes and links, with its flow, time, distance, toll and cost.

        Parameters
        ----------
        least_share
            A pair's routes with less of its trips are one row, ``other``, which has their means.
            By default 1e-9, and under ``logit`` and ``dial`` 1e-3.
        """
        usual = _FEW if isinstance(self._logit, Logit | Dial) else _NONE
        least = usual if least_share is None else number("least_share", least_share, above=True)
        (instance, loading), network = self._trips, self._instance.network
        pair, share, links = listing.listed(instance, loading, least)
        route = np.repeat(np.arange(len(links)), [len(own) for own in links])
        cells = instance.pairs.user_class[pair][route], np.concatenate([route[:0], *links])
        rest = 1 - np.bincount(pair, share, len(instance.pairs))
        short, sums = np.flatnonzero((rest > 1e3 * _NONE) & (loading.demand > 0)), {}
        for name, values in self._measures.items():
            own = np.bincount(route, values[cells], len(links))
            others = loading.response(values)[1] - np.bincount(pair, share * own, len(rest))
            sums[name] = np.append(own, others[short] / rest[short])
        tails, heads = (
            network.node_ids[network._junction[end]].astype(str).tolist()
            for end in (network.tail, network.head)
        )
        ids, is_road = network.link_ids.astype(str).tolist(), network._roads.tolist()
        links = [[link for link in own if is_road[link]] for own in links]
        named = {
            "nodes": [" ".join([tails[own[0]], *map(heads.__getitem__, own)]) for own in links],
            "links": [" ".join(map(ids.__getitem__, own)) for own in links],
        }
        pair, share = np.append(pair, short), np.append(share, rest[short])
        texts = {
            name: np.array(own + ["other"] * len(short), object) for name, own in named.items()
        }
        columns = {**texts, "flow": share * loading.demand[pair], "share": share, **sums}
        return _by_pair(instance, pair, columns, -share.round(9))

    def select_link(self, links: Iterable[Link]) -> pd.DataFrame:
        """For each of `links`, the pairs that use it: their `flow` there, and its `share`.

        A route that passes a link twice counts twice.
        """
        (instance, loading), parts = self._trips, []
        for name, marked in self._marked(links).items():
            share = loading.response(marked)[1]
            pair = np.flatnonzero(share > 1e-3 * _NONE)
            columns = {"flow": (share * loading.demand)[pair], "share": share[pair]}
            parts.append(_by_pair(instance, pair, columns))
            parts[-1].insert(0, "link", name)
        return pd.concat(parts, ignore_index=True)

    def select_link_flows(self, links: Iterable[Link]) -> pd.DataFrame:
        """Every link's flow and, in ``flow_via_LINK``, the part that uses each of `links` too."""
        loading, network = self._trips[1], self._instance.network
        columns = {"flow": self._flows.link}
        for name, marked in self._marked(links).items():
            # The flows' response to a link's cost is the covariance of their use with its own.
            moved, share = loading.response(marked)
            both = (loading.load(share * loading.demand) - moved / loading.theta).sum(axis=0)
            columns[f"flow_via_{name}"] = np.where(both > 1e-3 * _NONE * both.max(), both, 0.0)
        roads = network._plain
        ends = {"from": roads.node_ids[roads.tail], "to": roads.node_ids[roads.head]}
        flows = {name: own[network._roads] for name, own in columns.items()}
        return pd.DataFrame({"id": roads.link_ids, **ends, **flows})

    def turns(self) -> pd.DataFrame:
        """The flow and the penalty of each turn that has a flow or a rule, at every junction."""
        network, flows = self._instance.network, listing.turning(*self._trips)
        least = 1e-3 * _NONE * self._flows.link.max()
        used = {turn for turn, flow in flows.items() if flow > least}
        turns = sorted(used | {*network._junctions.turns})
        return pd.DataFrame(turn_table(network, turns, np.array([flows[t] for t in turns], float)))

    def skims(self) -> pd.DataFrame:
        """The mean time, distance, toll and cost of a trip, for each class between all zones.

        Pairs with no trips take what ``logit`` or ``dial`` would give, or else all their cheapest
        routes alike. With no route, the values are infinite. A logit routing adds the `logsum`.
        """
        instance, zones, (travelling, loading) = self._instance, self._zones, self._trips
        shape = len(instance.classes), len(zones), len(zones)
        users, end, start = np.indices(shape).reshape(3, -1)
        every = fixed_pairs(users, zones[start], zones[end], np.ones(len(users)))
        joined = np.isfinite(instance.graph.pair_costs(every, self._cost)) & (start != end)
        anyone = _with_pairs(
            instance, users[joined], zones[start[joined]], zones[end[joined]], every.trips[joined]
        )
        if isinstance(self._logit, Logit | Dial):
            others = self._logit._load(anyone, self._cost, threads=None)
        else:
            others = on_cheapest_routes(anyone, self._cost, self._gap)
        pairs = travelling.pairs
        ends = (np.searchsorted(zones, own) for own in (pairs.destination, pairs.origin))
        made = np.ravel_multi_index((pairs.user_class, *ends), shape)

        def filled(usual: Floats, own: Floats) -> Floats:
            values = np.where(start == end, 0.0, np.inf)
            values[joined], values[made] = usual, own
            # The sum leaves no zero with a sign.
            return values + 0.0

        columns = {"flow": np.bincount(made, loading.demand, len(users)).astype(np.float64)}
        for name, values in self._measures.items():
            columns[name] = filled(others.response(values)[1], loading.response(values)[1])
        if self._logit:
            listed = isinstance(self._logit, PathLogit)
            usual = others.response(self._cost)[1] if listed else others.costs
            columns["logsum"] = filled(usual, loading.costs)
        whole = copy_with(instance, ("_joined",), pairs=every)
        return _by_pair(whole, np.arange(len(users)), columns)

    def write_skims(self, path: PathLike) -> None:
        """Write `skims` to a new OMX file, with a matrix ``MEASURE_CLASS`` for each.

        Its lookup ``node`` has the ids of the zones' nodes.
        """
        write_new({Path(path): self._omx(self.skims())})

    def _omx(self, skims: pd.DataFrame) -> bytes:
        zones, matrices = self._instance.network.node_ids[self._zones], {}
        for users, own in skims.groupby("class", sort=False):
            cells = tuple(
                positions(zones, own[end].to_numpy(zones.dtype))
                for end in ("origin", "destination")
            )
            for name in own.columns[3:]:
                matrices[f"{name}_{users}"] = matrix = np.empty((len(zones), len(zones)))
                matrix[cells] = own[name]
        return omx_of(zones, matrices, "node")

    @cached_property
    def _zones(self) -> Ints:
        roads = self._instance.network._plain
        return np.flatnonzero(
            zone_nodes(roads, self._instance.classes, roads.node_ids[~roads.through])
        )

    @cached_property
    def _trips(self) -> tuple[Instance, Loading]:
        """An instance whose pairs are those of the loading, and that."""
        instance, pairs, demand = self._instance, self._instance.pairs, self._flows.demand
        if self._logit:
            return instance, self._logit._load(instance, self._cost, threads=None, trips=demand)
        made = demand > _NONE * pairs.trips
        if not made.any():
            raise InputError("nobody travels in this result, so it has no routes")
        ends = pairs.origin[made], pairs.destination[made]
        instance = _with_pairs(instance, pairs.user_class[made], *ends, demand[made])
        flows = self._flows.by_commodity[np.unique(pairs.commodity[made])].toarray()
        return instance, most_likely(
            instance, self._cost, self._gap, flows, by_class=self._by_class
        )

    def _marked(self, links: Iterable[Link]) -> dict[str, Floats]:
        network = self._instance.network
        if isinstance(links, str) or not (found := [network.index(link) for link in links]):
            raise InputError("select-link analysis takes a list of one or more links")
        return {link_name(network, a): 1.0 * (np.arange(network.n_links) == a) for a in found}


_MOST_LIKELY = "the most likely (proportional) route flows, since Wardrop's are not unique"


def _with_pairs(
    instance: Instance, users: Ints, origin: Ints, destination: Ints, trips: Floats
) -> Instance:
    pairs = fixed_pairs(users, origin, destination, trips)
    return copy_with(instance, ("elastic", "_joined"), pairs=pairs)


def _by_pair(
    instance: Instance, pair: Ints, columns: Mapping[str, Column], then: Floats | None = None
) -> pd.DataFrame:
    """Rows that each belong to a `pair`, in the order of class, origin and destination."""
    pairs, ids = instance.pairs, instance.network.node_ids
    users, origin, end = pairs.user_class[pair], pairs.origin[pair], pairs.destination[pair]
    order = np.lexsort((pair if then is None else then, end, origin, users))
    names = np.array([own.name for own in instance.classes])
    table = {"class": names[users], "origin": ids[origin], "destination": ids[end], **columns}
    return pd.DataFrame({name: own[order] for name, own in table.items()})
