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

#: The paper's two methods, with their first populations.
METHODS, SEEDS = {"NSGA-II": ("nsga2", 80), "eps-NSGA-II": ("eps-nsga2", 10)}, 5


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
    """Each seed runs both methods. All hypervolumes have one reference point."""
    runs = [
        {
            name: front_of("region", method, population=size, evaluations=2640, seed=seed)
            for name, (method, size) in METHODS.items()
        }
        for seed in range(SEEDS)
    ]
    corner = heuristics.reference_point(np.vstack([f for run in runs for _, f in run.values()]))
    names = runs[0]["NSGA-II"][0].problem.names
    start_table("method", "seed", "seconds", "points", *names, "hypervolume", "covers the other")
    for name, other in zip(METHODS, reversed(METHODS), strict=True):
        for seed, run in enumerate(runs):
            result, front = run[name]
            least = [round(value) for value in heuristics.minima(front)]
            volume = heuristics.hypervolume(front, corner)
            covered = heuristics.coverage(front, run[other][1])
            row([name, seed, result.seconds, len(front), *least, volume, covered])


if __name__ == "__main__":
    parts = {"small": small, "experiment": experiment}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    for part in parser.parse_args().parts:
        parts[part]()
