"""What a multimodal solution shows by itself: its certificate, its figures and its tables."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tollkit.core.arrays import Floats, table_of
from tollkit.models.dynamic import total
from tollkit.models.flows import Flows
from tollkit.models.multimodal import MULTIMODAL_OBJECTIVES, Plan, Travel
from tollkit.models.results.result import Certificate, Columns
from tollkit.solvers.multimodal.checked_routes import CheckedService
from tollkit.solvers.multimodal.checking import Riders, split_at, transit_totals, trips_by_chain
from tollkit.solvers.multimodal.earlier.service import EarlierService
from tollkit.solvers.multimodal.roads import Roads, Split, residuals
from tollkit.solvers.multimodal.service import Transit
from tollkit.solvers.run import Audit
from tollkit.solvers.static.assignment import link_table
from tollkit.solvers.static.certificate import inspect

#: The arrays of a `Split` that a solution stores; and its minutes and fares in transit.
TRIPS, TOTALS = ("car", "chain", "site"), "transit_totals"
# The errors of routes are in minutes, and count as a share of so many.
_TYPICAL_TRIP = 60.0
_EARLIER = (
    "it is judged by the earlier choice of transit routes, which it was found by; there more lines "
    "could drive riders away, and a front's other designs cannot be solved by it again"
)


class Inspection(NamedTuple):
    certificate: Certificate
    travel: Travel
    split: Split
    service: CheckedService | EarlierService
    pair_costs: Floats  #: (pairs,) over all modes, with any parking


def inspect_travel(plan: Plan, solution: Columns, roads: Roads) -> Inspection:
    """The static certificate for the road, and the logits again at the costs that it finds."""
    road, trips = roads.instance, plan.instance.road.pairs.trips
    flows = Flows._from_arrays(road, solution, "road_")
    time = road.network.time(flows.link)
    found = inspect(road, flows, road.class_costs(time, road.toll_vector(plan.tolls)))
    service: CheckedService | EarlierService
    if TOTALS in solution:
        service = CheckedService(plan, *Transit(plan.instance).service(plan)[1:])
    else:
        service = EarlierService(plan)
    wanted, pair_costs = split_at(plan, roads, service.offers, found.pair_costs)
    split = wanted._replace(**{n: solution[n].reshape(getattr(wanted, n).shape) for n in TRIPS})
    unsplit = np.abs(split.car + split.chain.sum(axis=0) - trips).sum()
    strayed = max(unsplit, np.abs(flows.demand - roads.demand(split)).sum())
    totals, other = (
        transit_totals(plan, service.offers, split),
        residuals(split, wanted, trips.sum()),
    )
    if TOTALS in solution:
        apart = np.abs(solution[TOTALS] - totals) / np.maximum(totals, trips.sum())
        other["transit_routes"] = max(float(apart.max()), service.error / _TYPICAL_TRIP)
    residual = float(strayed / trips.sum())
    certificate = replace(found.certificate, demand_residual=residual, other=other, pair_gap=None)
    parked = split.site.sum(axis=(0, 2))
    travel = Travel(plan, flows.link, time, split.car, split.chain, parked, *totals.tolist())
    return Inspection(certificate, travel, split, service, pair_costs)


def audit_travel(plan: Plan, solution: Columns, roads: Roads) -> tuple[Audit, Inspection]:
    instance, found = plan.instance, inspect_travel(plan, solution, roads)
    known, split = instance.network.attributes.keys(), found.split
    usable = {name: o for name, o in MULTIMODAL_OBJECTIVES.items() if set(o.needs) <= known}
    totals = {
        "total_travel_time" if name == "travel_time" else name: total(o, found.travel)
        for name, o in usable.items()
    }
    names = ["car", *(chain.name for chain in instance.chains)]
    trips = np.vstack([split.car, split.chain])
    shares = trips.sum(axis=1) / instance.road.pairs.trips.sum()
    by_mode = dict(zip(names, shares.tolist(), strict=True))
    measures = {**totals, "mode_shares": by_mode, "operating_cost": plan.operating_cost}
    pairs, ids = instance.road.pairs, instance.network.node_ids
    flows = Flows._from_arrays(roads.instance, solution, "road_")
    ends = {"origin": ids[pairs.origin], "destination": ids[pairs.destination]}
    tables = {
        "links": link_table(roads.instance, flows, plan.tolls),
        "modes": {"mode": np.array(names), "trips": trips.sum(axis=1), "share": shares},
        "od": {**ends, **dict(zip(names, trips, strict=True))},
        **_transit_tables(plan, found.service.riders(trips_by_chain(plan, split)), found.travel),
    }
    notes = (_EARLIER,) * (TOTALS not in solution)
    return Audit(
        totals["total_travel_time"], found.certificate, measures, tables, notes=notes
    ), found


def _transit_tables(plan: Plan, riders: list[Riders], travel: Travel) -> dict[str, Columns]:
    """Each line's boardings and its loads between stops each way, and each site's cars."""
    instance, rows = plan.instance, []
    for line, own in zip(instance.lines, riders, strict=True):
        for k, (here, there) in enumerate(pairwise(map(str, line.stops))):
            rows.append((str(line.id), here, there, own.out[k]))
            rows += [] if line.one_way else [(str(line.id), there, here, own.back[k])]
    tables: dict[str, Columns] = {}
    if rows:
        names = np.array([str(line.id) for line in instance.lines])
        boardings = np.array([own.boardings for own in riders])
        tables["lines"] = {"line": names, "frequency": plan.frequency, "boardings": boardings}
        tables["line_loads"] = table_of(("line", "from", "to", "riders"), rows)
    if instance.sites:
        sites = np.array([str(site.id) for site in instance.sites])
        tables["sites"] = {"site": sites, "open": plan.site_open, "cars": travel.parked}
    return tables
