"""From OpenStreetMap roads and a grid of people and jobs to a cordon charge.

    python examples/gravity_city.py FOLDER GRID.csv

FOLDER holds osm2gmns's link.csv and node.csv. The grid has the columns lon, lat, population and
jobs, as r5r's sample of Sao Paulo does. The trip rate and the deterrence are for show.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.spatial import KDTree

import tollkit as tk

ZONE_KM, CORDON_KM = 1.0, 1.2
CAR_TRIPS_PER_PERSON, DETERRENCE, SENSITIVITY = 0.6, 0.1, 0.05  # the last two for each minute


def read_grid(file: Path) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """The grid, the kilometres in a degree, and the cells' places in kilometres."""
    grid = pd.read_csv(file).fillna(0)
    km = 111.2 * np.array([np.cos(np.radians(grid.lat.mean())), 1])
    return grid, km, grid[["lon", "lat"]].to_numpy() * km


def gravity_city(folder: Path, grid_file: Path) -> tuple[tk.Network, tk.Demand]:
    # These are the options that `tollkit check FOLDER` asks for.
    typical = dict.fromkeys(("free_speed", "lanes", "capacity"), "typical")
    roads = tk.instances.load_network(
        folder, length_unit="m", speed_unit="km/h", fill={**typical, "b": 0.15, "power": 4}
    )
    assert roads.xy is not None
    grid, km, cells = read_grid(grid_file)
    nodes = roads.xy * km

    # A cell reaches the roads at the nearest node from which the whole city can be reached.
    graph = csr_array((roads.free_flow_time, (roads.tail, roads.head)), (roads.n_nodes,) * 2)
    part = connected_components(graph, connection="strong")[1]
    core = np.flatnonzero(part == np.bincount(part).argmax())
    gate = core[KDTree(nodes[core]).query(cells)[1]]

    # A zone is a square of cells. Its centroid has a connector to the gate of each.
    zone = np.unique(np.floor(cells / ZONE_KM), axis=0, return_inverse=True)[1].ravel()
    centroids = int(roads.node_ids.astype(int).max()) + 1 + np.arange(zone.max() + 1)
    joins = np.unique([centroids[zone], roads.node_ids[gate]], axis=1)
    starts, ends = np.hstack([joins, joins[::-1]])
    people, jobs = (np.bincount(zone, grid[name]) for name in ("population", "jobs"))
    centres = pd.DataFrame(cells / km).groupby(zone).mean().to_numpy()
    network = tk.Network(
        np.append(roads.node_ids[roads.tail], starts),
        np.append(roads.node_ids[roads.head], ends),
        np.append(roads.free_flow_time, np.full(len(starts), 1.0)),
        np.append(roads.capacity, np.full(len(starts), 1000.0)),
        attributes={"length": np.append(roads.attributes["length"], np.zeros(len(starts)))},
        no_through=centroids,
        coordinates=dict(
            zip([*roads.node_ids, *centroids], [*roads.xy, *centres], strict=True),
        ),
    )

    # Gravity: a zone's trips go to others in proportion to their jobs, less so the further away.
    middle = core[KDTree(nodes[core]).query(centres * km)[1]]
    pull = jobs * np.exp(-DETERRENCE * dijkstra(graph, indices=middle)[:, middle])
    np.fill_diagonal(pull, 0)
    trips = CAR_TRIPS_PER_PERSON * people[:, None] * pull / pull.sum(axis=1, keepdims=True)
    origin, destination = np.nonzero(trips)
    return network, tk.Demand(centroids[origin], centroids[destination], trips[origin, destination])


def cordon_of(grid_file: Path) -> tk.Cordon:
    """A circle round the centre of the jobs."""
    grid, km, cells = read_grid(grid_file)
    centre = grid.jobs.to_numpy() @ cells / grid.jobs.sum()
    turn = np.linspace(0, 2 * np.pi, 33)
    ring = (centre + CORDON_KM * np.transpose([np.cos(turn), np.sin(turn)])) / km
    return tk.Cordon(polygon={"type": "Polygon", "coordinates": [ring.tolist()]})


if __name__ == "__main__":
    folder, grid_file = map(Path, sys.argv[1:])
    network, demand = gravity_city(folder, grid_file)
    city = tk.Instance(network, demand.elastic("exponential", SENSITIVITY), name="gravity city")

    today, length = tk.assign(city, gap=1e-8), network.attributes["length"]
    links = today.links[length > 0]
    speed = 0.06 * (links.flow @ length[length > 0]) / (links.flow @ links.time)
    zones = np.count_nonzero(~network.through)
    print(f"{zones} zones, {today.total_demand:,.0f} trips, {speed:.1f} km/h on average")

    cordons = {"centre": cordon_of(grid_file)}
    problem = tk.TollProblem(city, cordons=cordons, max_toll=10, objective="net_benefit")
    result = tk.solve(problem, gap=1e-8, starts=1, evaluations=12)
    gain = result.net_benefit - result.untolled_objective
    print(f"A charge of {result.design.value[0]:.2f} minutes gains {gain:,.0f} minutes an hour")
    print("verified" if tk.verify(result) else "not verified")
