"""Booth placement on Sioux Falls and Winnipeg, and the speed of equal-split routing.

python benchmarks/booths.py wardrop equal-split generations updates
"""

from __future__ import annotations

import argparse
import sys

import numpy as np

import tollkit as tk
from tollkit.solvers.routing.equal_split.loading import load_all, set_weight
from tollkit.solvers.routing.equal_split.pricing import Router, route_weights

from harness import median, row, seconds, start_table

# New individuals in each generation, with the paper's 50, of which 13 are elites.
OFFSPRING = 37


def wardrop(limit: float) -> None:
    start_table("network", "booths", "total time", "share of the gain", "seconds")
    cases = [("SiouxFalls", booths, limit) for booths in (5, 10, 20, 30, 32)]
    for name, booths, allowed in [*cases, ("Winnipeg", 50, 6 * limit)]:
        result = tk.solve(
            tk.TollProblem(tk.load(name), booths=booths, max_toll=20), time_limit=allowed, threads=1
        )
        row(
            [
                name,
                result.booths,
                f"{result.objective:.0f}",
                f"{result.gain_share:.1%}",
                result.seconds,
            ]
        )
        print(
            result.design[result.design.value != 0].set_index("name").value.to_json(),
            file=sys.stderr,
        )


def equal_split(limit: float) -> None:
    start_table("booths", "mean trip time over the optimal, three seeds")
    for booths in (40, 50, 60, 70):
        problem = tk.TollProblem(tk.load("SiouxFalls"), booths=booths, routing="equal-split")
        results = [tk.solve(problem, seed=seed, time_limit=limit) for seed in range(3)]
        row([booths, f"{np.mean([r.objective / r.bound for r in results]):.3f}"])


def generations(limit: float) -> None:
    start_table("network", "booths", "generations an hour, with local search")
    for name in ("Winnipeg", "Barcelona"):
        result = tk.solve(
            tk.TollProblem(tk.load(name), booths=500, routing="equal-split"), time_limit=limit
        )
        row([name, 500, round(3600 * result.evaluations / OFFSPRING / result.seconds)])


def updates(limit: float) -> None:
    """One tariff raised by 1, on each of the 50 busiest links."""
    start_table("network", "full (ms)", "incremental (ms)", "ratio")
    for name in ("SiouxFalls", "Winnipeg", "Barcelona"):
        instance, rng = tk.load(name), np.random.default_rng(0)
        size, router = instance.network.n_links, Router(instance)
        tariffs = rng.integers(1, 21, size) * (rng.random(size) < 0.3)
        router.load(tariffs)
        links = np.argsort(-router.split.total)[:50].tolist()
        usual, raised = (
            route_weights(instance, t)[router.links].astype(float) for t in (tariffs, tariffs + 1)
        )

        def change(router=router, links=links, usual=usual, raised=raised) -> None:
            for a in links:
                set_weight(router.roads, router.split, a, raised[a])
                set_weight(router.roads, router.split, a, usual[a])

        part = median(lambda: seconds(change), 5) / (2 * len(links))
        whole = median(
            lambda router=router: seconds(lambda: load_all(router.roads, router.split)), 5
        )
        row([name, 1e3 * whole, 1e3 * part, whole / part])


if __name__ == "__main__":
    parts = {
        "wardrop": wardrop,
        "equal-split": equal_split,
        "generations": generations,
        "updates": updates,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--seconds", type=float, default=30, help="for each search")
    options = parser.parse_args()
    for part in options.parts:
        parts[part](options.seconds)
