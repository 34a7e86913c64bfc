"""The thesis's dynamic runs: equilibria by each method, DE, the toll grid, and NSGA-II.

python benchmarks/dynamic.py equilibria tolls
"""

from __future__ import annotations

import argparse

import tollkit as tk

from harness import row, start_table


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
    parts = {"equilibria": equilibria, "tolls": tolls}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--workers", type=int, default=1)
    options = parser.parse_args()
    for part in options.parts:
        parts[part](options.workers)
