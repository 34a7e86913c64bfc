"""Frequencies and a cordon toll in Sao Paulo, from its roads, its GTFS feed and its population.

    python examples/sao_paulo.py FOLDER [MINUTES]

FOLDER holds osm2gmns's link.csv and node.csv, and r5r's sample spo_gtfs.zip and spo_hexgrid.csv.
The fares, the costs and the car's share are for show.
"""

import sys
from pathlib import Path

from gravity_city import cordon_of, gravity_city

import tollkit as tk

REAIS_A_MINUTE, CAR_SHARE = 0.3, 0.6
METRO, RAIL, BUS = 1, 2, 3

folder, minutes = Path(sys.argv[1]), float(sys.argv[2]) if sys.argv[2:] else 12.0
network, demand = gravity_city(folder, folder / "spo_hexgrid.csv")
kilometres = network.replace(attributes={"length": network.attributes["length"] / 1000})
road = tk.Instance(kilometres, [tk.UserClass("all", demand, REAIS_A_MINUTE)], name="Sao Paulo")

feed = tk.instances.read_gtfs(
    folder / "spo_gtfs.zip",
    "2019-05-15",
    "7:00",
    "9:00",
    factors=[0.5, 1.5],
    fare=4.3,
    hourly_cost={METRO: 1500, RAIL: 1500, BUS: 200},
    co2_per_km={METRO: 2.0, RAIL: 2.0, BUS: 1.3},
)
city = tk.calibrate(feed.join(road, walk_km=1.2), {"car": CAR_SHARE})
print(city, f"with a transit penalty of {city.behaviour.transit_penalty:.1f} minutes")

cordons = {"centre": cordon_of(folder / "spo_hexgrid.csv")}
problem = tk.MultimodalProblem(city, cordons=cordons, max_toll=10, step=1)
objectives = ["travel_time", "operating_deficit", "co2"]
result = tk.solve(tk.ParetoProblem(problem, objectives), "nsga2", time_limit=60 * minutes)
print(f"{result.evaluations} designs, {result.seconds / result.evaluations:.2f} s each")
print(result.front[[*objectives, "[toll:centre]"]])
