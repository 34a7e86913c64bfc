"""The thesis's dynamic runs (equilibria by each method, DE, the toll grid, NSGA-II), and cities.

python benchmarks/dynamic.py equilibria tolls cities cordon
"""

from __future__ import annotations

import argparse

import numpy as np

import tollkit as tk

from harness import row, start_table

#: Each city's gap, and the nodes inside a cordon.
CITIES = {"SiouxFalls": (1e-3, [10, 11, 14, 15, 16, 17, 19]), "Anaheim": (1e-2, range(300, 340))}


def morning(name: str) -> tuple[tk.DynamicInstance, list[int]]:
    """A city's trips from 6 to 10, to arrive by 8:15 to 8:45; and the links into its cordon."""
    city = tk.load(name)
    roads = city.network.replace(free_flow_time=city.network.free_flow_time / 60)
    period = {"start": 6, "end": 10, "intervals": 60, "desired_arrival": 8.5, "window": 0.25}
    inside = np.isin(roads.node_ids, list(CITIES[name][1]))
    entries = roads.link_ids[inside[roads.head] & ~inside[roads.tail]].tolist()
    return tk.DynamicInstance(roads, city.classes[0].demand, **period), entries


def cities(workers: int) -> None:
    start_table("network", "cordon", "relative gap", "paths", "seconds")
    for name, (gap, _) in CITIES.items():
        instance, entries = morning(name)
        for toll in (0, 1):
            tolls = [(link, 7.5, 8.5, toll) for link in entries if toll]
            result = tk.assign(instance, tolls, gap=gap, time_limit=300)
            row([name, toll, f"{result.relative_gap:.1e}", len(result.paths), result.seconds])


def cordon(workers: int) -> None:
    """A charge for each half hour. Its gain is checked by tight solves that start from nothing."""
    instance, area = morning("SiouxFalls")[0], tk.Cordon(CITIES["SiouxFalls"][1])
    windows = [(hour, hour + 0.5) for hour in (7.0, 7.5, 8.0, 8.5)]
    problem = tk.DynamicTollProblem(
        instance, cordons=area, windows=windows, max_toll=3, objective="total_cost"
    )
    result = tk.solve(problem, "pattern", gap=1e-2, time_limit=720, workers=workers)
    design = result.solution["design"]
    print(f"{result.evaluations} designs in {result.seconds:.0f} s; tolls {design.round(2)}")
    start_table("solve", "relative gap", "untolled", "tolled", "gain", "seconds")
    totals = [round(result.untolled_objective), round(result.objective)]
    row(["the search's", result.final_gap, *totals, totals[0] - totals[1], result.seconds])
    again = [tk.assign(instance, problem.tolls(own), gap=2e-4) for own in (0 * design, design)]
    totals, gap = [round(r.total_cost) for r in again], max(r.relative_gap for r in again)
    row(["again", gap, *totals, totals[0] - totals[1], sum(r.seconds for r in again)])


def equilibria(workers: int) -> None:
    start_table("instance", "method", "relative gap", "seconds")
    for name in ("grid-tolled", "grid-symmetric"):
        for method in ("auto", "swapping", "projection", "projection-msa", "extragradient"):
            result = tk.assign(tk.load(name), method=method)
            row([name, method, f"{result.relative_gap:.1e}", result.seconds])


def tolls(workers: int) -> None:
    problem = tk.DynamicTollProblem(tk.load("grid-tolled"))
    start_table(
        "run",
        "evaluations",
        "failed",
        "seconds",
        "least total queue",
        "share of the grid's hypervolume",
    )
    grid = tk.solve(tk.ParetoProblem(problem.replace(step=0.1)), "enumerate", workers=workers)
    row(
        [
            "grid",
            grid.evaluations,
            grid.failed_evaluations,
            grid.seconds,
            round(grid.best["total_queue"]),
            1,
        ]
    )
    de = tk.solve(problem, "de", population=15, generations=200, crossover=0.8, workers=workers)
    row(["DE", de.evaluations, de.failed_evaluations, de.seconds, round(de.objective), None])
    shared = tk.ParetoProblem(problem.replace(step=0.1), reference=grid.reference_point)
    front = tk.solve(shared, "nsga2", evaluations=grid.evaluations // 5, workers=workers)
    share = f"{front.hypervolume / grid.hypervolume:.2%}"
    row(
        [
            "NSGA-II",
            front.evaluations,
            front.failed_evaluations,
            front.seconds,
            round(front.best["total_queue"]),
            share,
        ]
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (equilibria, tolls, cities, cordon)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--workers", type=int, default=1)
    options = parser.parse_args()
    for part in options.parts:
        parts[part](options.workers)
