"""AequilibraE's biconjugate Frank-Wolfe beside tollkit, at a gap that it can reach.

python benchmarks/link_based.py     (with the aequilibrae package installed)
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from aequilibrae.matrix import AequilibraeMatrix
from aequilibrae.paths import Graph, TrafficAssignment, TrafficClass

import tollkit as tk

from equilibrium import own_seconds
from harness import row, seconds, start_table

GAP = 1e-5


def their_seconds(instance: tk.Instance) -> float:
    network, demand = instance.network, instance.classes[0].demand
    zones, ids = np.union1d(demand.origins, demand.destinations), network.node_ids
    graph, matrix = Graph(), AequilibraeMatrix()
    graph.network = pd.DataFrame(
        {"link_id": network.link_ids, "a_node": ids[network.tail], "b_node": ids[network.head]}
        | {"direction": 1, "capacity": network.capacity, "time": network.free_flow_time}
        | {name: network.attributes[name] for name in ("b", "power")}
    )
    graph.prepare_graph(zones)
    graph.set_graph("time")
    graph.set_blocked_centroid_flows(not network.through.all())
    matrix.create_empty(zones=len(zones), matrix_names=["trips"], memory_only=True)
    matrix.index[:], matrix.matrices[:] = zones, 0.0
    cells = (np.searchsorted(zones, ends) for ends in (demand.origins, demand.destinations))
    matrix.matrices[*cells, 0] = demand.trips
    matrix.computational_view(["trips"])
    run = TrafficAssignment()
    run.set_classes([TrafficClass("car", graph, matrix)])
    run.set_vdf("BPR")
    run.set_vdf_parameters({"alpha": "b", "beta": "power"})
    run.set_capacity_field("capacity")
    run.set_time_field("time")
    run.set_algorithm("bfw")
    run.set_cores(1)
    run.max_iter, run.rgap_target = 2000, GAP
    taken = seconds(run.execute)
    return taken if run.assignment.rgap <= GAP else np.inf


if __name__ == "__main__":
    tk.assign(tk.load("nine-node"))
    start_table("network", "tollkit (s)", "AequilibraE (s)", "ratio")
    for name in ("SiouxFalls", "Anaheim", "Barcelona", "Winnipeg", "Chicago-Sketch"):
        city = tk.load(name)
        ours = own_seconds(city, GAP, 1, False)
        try:
            theirs = their_seconds(city)
            row([name, ours, theirs, theirs / ours])
        except ValueError as error:
            row([name, ours, f"refused: {error}", None])
