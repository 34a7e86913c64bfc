"""Proofs of optimal tolls on the public networks, with times also in cold equilibria.

python benchmarks/proofs.py [NAME ...]
"""

from __future__ import annotations

import argparse
from collections.abc import Callable
from functools import partial

import numpy as np

import tollkit as tk

from harness import median, row, seconds, start_table

TEN = ["6-8", "8-6", "10-16", "16-10", "13-24", "24-13", "21-24", "24-21", "11-14", "14-11"]


def tolls(network: str, links: list[int] | list[str], most: float) -> tk.TollProblem:
    return tk.TollProblem(tk.load(network), links, max_toll=most)


def booths(count: int) -> tk.TollProblem:
    return tk.TollProblem(tk.load("SiouxFalls"), booths=count, max_toll=20)


def cordon() -> tk.TollProblem:
    """One charge to enter the twentieth of all nodes that lie nearest to the most delayed link."""
    chicago = tk.load("Chicago-Sketch")
    network, flow = chicago.network, tk.assign(chicago).tables["links"]["flow"]
    centre = network.xy[network.head[np.argmax(flow**2 * network.slope(flow))]]
    distance = np.hypot(*(network.xy - centre).T)
    inside = distance <= np.quantile(distance, 0.05)
    inbound = network.link_ids[~inside[network.tail] & inside[network.head]]
    return tk.TollProblem(chicago, groups={"cordon": inbound}, max_toll=10)


#: Each problem, the gap to close and the seconds allowed.
CASES: dict[str, tuple[Callable[[], tk.TollProblem], float, float]] = {
    "sioux-falls-1": (partial(tolls, "SiouxFalls", [52], 20), 1e-4, 60),
    "sioux-falls-2": (partial(tolls, "SiouxFalls", [52, 49], 20), 1e-4, 60),
    "sioux-falls-3": (partial(tolls, "SiouxFalls", [52, 49, 12], 20), 1e-4, 600),
    "sioux-falls-4": (partial(tolls, "SiouxFalls", [52, 49, 12, 15], 20), 1e-3, 600),
    "sioux-falls-booths-1": (partial(booths, 1), 1e-4, 60),
    "sioux-falls-booths-2": (partial(booths, 2), 1e-4, 900),
    "anaheim-2": (partial(tolls, "Anaheim", [209, 207], 10), 1e-4, 60),
    "winnipeg-1": (partial(tolls, "Winnipeg", [2153], 10), 1e-4, 60),
    "winnipeg-2": (partial(tolls, "Winnipeg", [2153, 2154], 10), 1e-4, 900),
    "chicago-cordon": (cordon, 1e-4, 180),
    "sioux-falls-10": (partial(tolls, "SiouxFalls", TEN, 20), 1e-4, 600),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(CASES), help=", ".join(CASES))
    start_table("problem", "best", "bound", "gap", "of the gain", "boxes", "seconds", "cold solves")
    for name in parser.parse_args().names:
        make, gap, limit = CASES[name]
        problem = make()
        kernel = partial(tk.solvers.EquilibriumKernel, problem.instance, threads=1)
        cold = median(lambda kernel=kernel: seconds(kernel().solve), 3)
        result = tk.solve(problem, "global", "native", optimality_gap=gap, time_limit=limit)
        values = f"{result.objective:.0f}", f"{result.bound:.0f}", f"{result.optimality_gap:.1e}"
        share = result.gap_over_gain and f"{result.gap_over_gain:.1%}"
        work = result.details.get("boxes"), result.seconds, round(result.seconds / cold)
        row([name, *values, share, *work])


if __name__ == "__main__":
    main()
