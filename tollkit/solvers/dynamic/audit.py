"""A dynamic solution as stored arrays, and the figures and tables that follow from it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tollkit.core.arrays import Column, Floats, table_of
from tollkit.core.errors import InputError
from tollkit.instances.dynamic import DynamicInstance, Route
from tollkit.models.dynamic import DYNAMIC_OBJECTIVES, TimedToll, toll_tables, total
from tollkit.models.results.result import Columns
from tollkit.solvers.dynamic.certificate import Inspection, inspect
from tollkit.solvers.dynamic.equilibrium import Equilibrium
from tollkit.solvers.dynamic.resolution import QUEUE_STEPS
from tollkit.solvers.run import Audit

MEASURES = {"total_travel_time": "travel_time"} | {
    name: name for name in DYNAMIC_OBJECTIVES if name != "travel_time"
}
_EARLIER = (
    "it is judged by the earlier loading, which it was found by; that understates queues behind "
    "links shorter than an interval, and a front's other designs cannot be solved by it again"
)


def audit_traffic(
    instance: DynamicInstance, solution: Columns, tolls: Sequence[TimedToll]
) -> tuple[Audit, Inspection]:
    paths, flow, queue = stored(instance, solution)
    found = inspect(as_loaded(instance, solution), paths, flow, queue, toll_tables(instance, tolls))
    traffic, network, pairs = found.traffic, instance.network, instance.pairs
    ids = network.node_ids
    measures = {name: total(DYNAMIC_OBJECTIVES[key], traffic) for name, key in MEASURES.items()}
    arrived = traffic.arrived[instance.intervals].sum()
    measures["not_arrived"] = max(float(flow.sum() - arrived), 0.0)
    measures["queue_steps"] = traffic.instance._steps
    entries, carried = np.diff(found.entered, axis=0), found.entered[-1]
    queued = (entries * (traffic.queue[1:] + traffic.queue[:-1]) / 2).sum(axis=0)
    waited = queued / np.maximum(carried * network.capacity, 1e-300)
    ends = {"origin": ids[pairs.origin], "destination": ids[pairs.destination]}
    path, interval = np.indices(flow.shape).reshape(2, -1)
    tables: dict[str, Columns] = {
        "links": {
            "id": network.link_ids,
            "from": ids[network.tail],
            "to": ids[network.head],
            "flow": carried,
            "time": network.free_flow_time + waited,
            "toll": traffic.toll.max(axis=0),
            "queue": traffic.queue.sum(axis=0),
        },
        "od_costs": {**ends, "cost": found.least},
        "paths": {
            "path": np.arange(1, len(paths) + 1),
            **{name: nodes[traffic.pair] for name, nodes in ends.items()},
            "links": np.array([" ".join(map(str, network.link_ids[list(p)])) for p in paths]),
            "flow": flow.sum(axis=1),
        },
        "departures": {
            "path": path + 1,
            "hour": instance.start + instance.step * (interval + 1),
            "flow": flow.ravel(),
            "cost": found.cost.ravel(),
        },
        "queues": queue_table(found),
    }
    if tolls:
        tables["tolls"] = table_of(("id", *TimedToll._fields[1:]), tolls)
    notes = (_EARLIER,) * (queue is None)
    return Audit(measures["total_cost"], found.certificate, measures, tables, notes=notes), found


def queue_table(found: Inspection) -> Columns:
    """Each used link's entries in every interval, and the queue at its end."""
    instance, queue = found.traffic.instance, found.traffic.queue
    link, time = np.nonzero((found.entered[-1] > 0)[:, None] & (np.arange(len(queue)) > 0))
    entries = found.entered[time, link] - found.entered[time - 1, link]
    return {
        "id": instance.network.link_ids[link],
        "hour": instance.start + instance.step * time,
        "entries": entries,
        "queue": queue[time, link],
    }


def arrays_of(found: Equilibrium, prefix: str = "") -> dict[str, Column]:
    links, sizes = np.concatenate(found.paths), np.array([len(p) for p in found.paths])
    parts = {"departures": found.flow, "path_links": links, "path_sizes": sizes}
    parts |= {"queues": found.queue, "queue_steps": np.array([found.instance._steps])}
    return {prefix + name: array for name, array in parts.items()}


def as_loaded(instance: DynamicInstance, solution: Columns, prefix: str = "") -> DynamicInstance:
    """`instance` with the queue steps that a solution was found by, unless it sets its own."""
    steps = solution.get(prefix + "queue_steps")
    if instance.queue_steps is not None or steps is None:
        return instance
    if steps.shape != (1,) or steps[0] not in QUEUE_STEPS:
        raise InputError("the solution's queue steps are none that a solver would choose")
    return instance.replace(queue_steps=int(steps[0]))


def stored(
    instance: DynamicInstance, solution: Columns, prefix: str = ""
) -> tuple[list[Route], Floats, Floats | None]:
    """The paths, flows and queues of a solution, once they are known to fit `instance`."""
    if prefix + "departures" not in solution:
        raise InputError("start must be the result of a dynamic assignment")
    links, flow = solution[prefix + "path_links"], solution[prefix + "departures"]
    cuts = np.cumsum(solution[prefix + "path_sizes"])[:-1]
    paths = [tuple(path.tolist()) for path in np.split(links, cuts)]
    fits = flow.shape == (len(paths), instance.intervals)
    fits = fits and 0 <= links.min() <= links.max() < instance.network.n_links
    fits = fits and bool(np.isfinite(flow).all()) and not any(map(instance.path_fault, paths))
    fits = fits and len(set(map(instance.pair_of, paths))) == len(instance.pairs)
    if (queue := solution.get(prefix + "queues")) is not None:
        fits = (
            fits
            and queue.shape[1:] == (instance.network.n_links,)
            and bool(np.isfinite(queue).all())
        )
    if not fits or (instance.paths is not None and set(paths) != set(instance.paths)):
        raise InputError("the solution's paths or intervals are not this instance's")
    return paths, flow, queue
