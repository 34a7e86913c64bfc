"""Point queues simulated one vehicle at a time, with no grid and nothing of tollkit's loading."""

import heapq

import numpy as np


def vehicle_hours(instance, paths, flow, vehicles=60_000):
    """The total travel time of departures `flow`, (paths, intervals), as so many equal vehicles."""
    size, rng, events = flow.sum() / vehicles, np.random.default_rng(0), []
    hours = instance.start + instance.step * np.arange(flow.shape[1] + 1)
    for p, own in enumerate(np.cumsum(np.pad(flow, ((0, 0), (1, 0))), axis=1)):
        leaving = np.interp(np.arange(size * rng.random(), own[-1], size), own, hours)
        events += [(hour, p, 0, hour) for hour in leaving.tolist()]
    heapq.heapify(events)
    count, total = len(events), 0.0
    free, service = (
        instance.network.free_flow_time.tolist(),
        (size / instance.network.capacity).tolist(),
    )
    ready = [-np.inf] * len(free)
    while events:
        hour, p, place, left = heapq.heappop(events)
        link = paths[p][place]
        served = max(hour, ready[link])
        ready[link] = served + service[link]
        if place + 1 < len(paths[p]):
            heapq.heappush(events, (served + free[link], p, place + 1, left))
        else:
            total += served + free[link] - left
    return total * flow.sum() / count
