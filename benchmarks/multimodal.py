"""The exact front of region-small against eps-NSGA-II, and Brands et al.'s experiment on region.

python benchmarks/multimodal.py small experiment
"""

from __future__ import annotations

import argparse
import statistics

import numpy as np

import tollkit as tk
from tollkit import heuristics

from harness import row, start_table


def front_of(name: str, method: str, **options: object) -> tuple[tk.Result, np.ndarray]:
    problem = tk.ParetoProblem(tk.MultimodalProblem(tk.load(name)))
    result = tk.solve(problem, method, threads=1, **options)
    return result, result.front[list(problem.names)].to_numpy()


def small() -> None:
    exact, best = front_of("region-small", "enumerate")
    corner, budget = heuristics.reference_point(best), exact.evaluations // 4
    shares = [
        heuristics.hypervolume(
            front_of("region-small", "eps-nsga2", seed=seed, evaluations=budget)[1], corner
        )
        / heuristics.hypervolume(best, corner)
        for seed in range(10)
    ]
    start_table("designs", "on the front", "seconds", "eps-NSGA-II's median share", "its least")
    row([exact.evaluations, len(best), exact.seconds, statistics.median(shares), min(shares)])


def experiment() -> None:
    runs = {
        "NSGA-II": front_of("region", "nsga2", population=80, evaluations=2640),
        "eps-NSGA-II": front_of("region", "eps-nsga2", population=10, evaluations=2640),
    }
    fronts = [front for _, front in runs.values()]
    corner = heuristics.reference_point(np.vstack(fronts))
    names = runs["NSGA-II"][0].problem.names
    start_table("method", "seconds", "points", *names, "hypervolume", "covers the other")
    for (name, (result, front)), other in zip(runs.items(), fronts[::-1], strict=True):
        least = [round(value) for value in heuristics.minima(front)]
        measures = heuristics.hypervolume(front, corner), heuristics.coverage(front, other)
        row([name, result.seconds, len(front), *least, *measures])


if __name__ == "__main__":
    parts = {"small": small, "experiment": experiment}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    for part in parser.parse_args().parts:
        parts[part]()
