"""Frequencies for Mandl's four lines (1980) on his Swiss network.

    python examples/mandl.py FOLDER

The folder holds mandl1_links.txt and mandl1_demand.txt, from
github.com/RenatoArbex/TransitNetworkDesign (academic research only). They give times and trips
alone: capacities, lengths, fares and costs are invented here.
"""

import sys
from itertools import pairwise
from pathlib import Path

import pandas as pd

import tollkit as tk

ROUTES = ([1, 2, 3, 6, 8, 10, 11, 13], [5, 4, 6, 8, 15, 7], [12, 4, 6, 15, 9], [13, 14, 10])
KM_A_MINUTE = 0.6


def read(folder: Path) -> tk.MultimodalInstance:
    links, trips = (pd.read_csv(folder / f"mandl1_{name}.txt") for name in ("links", "demand"))
    lengths = {"length": KM_A_MINUTE * links.travel_time}
    network = tk.Network(links["from"], links["to"], links.travel_time, 1500, attributes=lengths)
    demand = tk.Demand(trips["from"], trips["to"], trips.demand)
    minutes = links.set_index(["from", "to"]).travel_time
    nodes = network.node_ids.tolist()
    lines = [
        {
            "id": number,
            "stops": stops,
            "run_times": [minutes[hop] for hop in pairwise(stops)],
            "lengths": [KM_A_MINUTE * minutes[hop] for hop in pairwise(stops)],
            "frequencies": [4, 8, 12],
            "fare": 1.0,
            "hourly_cost": 120.0,
        }
        for number, stops in enumerate(ROUTES, 1)
    ]
    return tk.MultimodalInstance(
        tk.Instance(network, [tk.UserClass("all", demand, value_of_time=0.2)], name="Mandl"),
        stops=[{"id": node} for node in nodes],
        lines=lines,
        access=[{"zone": node, "stop": node, "minutes": 4} for node in nodes],
    )


if __name__ == "__main__":
    if len(sys.argv) == 2:
        problem = tk.MultimodalProblem(read(Path(sys.argv[1])))
        front = tk.solve(tk.ParetoProblem(problem, ["travel_time", "operating_deficit"])).front
        print(front.to_string())
    else:
        print(__doc__)
