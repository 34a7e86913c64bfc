"""Each method's gap to the record on the benchmark problems, over five seeds.

python benchmarks/library.py [PATTERN] [--patience 1] [--methods auto de ...]
"""

from __future__ import annotations

import argparse
import math
import statistics

import tollkit as tk
from tollkit.studies import Benchmark

from harness import row, start_table

METHODS = ("auto", "gradient", "de", "pattern", "brkga", "penalty")
SEEDS, CLOSE = range(5), 1e-4
#: The time limit of a run, for networks of up to so many links.
SECONDS = {20: 1.0, 500: 1.5, 1000: 3.0, math.inf: 7.0}


def gaps(known: Benchmark, method: str, seconds: float) -> list[float]:
    """One for each seed: infinite if there is no usable answer, and none if the method refuses."""
    found = []
    for seed in SEEDS:
        try:
            result = tk.solve(known.problem, method, time_limit=seconds, threads=1, seed=seed)
        except tk.InputError as error:
            if "seed does not apply" not in str(error):
                return []
            result = tk.solve(known.problem, method, time_limit=seconds, threads=1)
        found.append(known.gap(result.objective) if result.usable else math.inf)
        if result.provenance["seed"] is None:
            return found * len(SEEDS)
    return found


def cell(found: list[float]) -> str | None:
    if not found:
        return None
    middle = statistics.median(found)
    return "none" if math.isinf(middle) else "0" if abs(middle) < 5e-7 else f"{100 * middle:.4f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("patterns", nargs="*", default=["[!d]*"], help="by default, no designs")
    parser.add_argument("--patience", type=float, default=1, help="multiplies the time limits")
    parser.add_argument("--methods", nargs="+", default=METHODS)
    given = parser.parse_args()
    start_table("problem", "proved", *given.methods)
    close: dict[str, list[bool]] = {method: [] for method in given.methods}
    for known in (found for pattern in given.patterns for found in tk.studies.benchmarks(pattern)):
        links = known.problem.instance.network.n_links
        seconds = given.patience * next(own for most, own in SECONDS.items() if links <= most)
        found = {method: gaps(known, method, seconds) for method in given.methods}
        for method, own in found.items():
            close[method] += [gap <= CLOSE for gap in own if known.proved]
        row([known.name, "yes" if known.proved else "no", *map(cell, found.values())])
    row(
        [
            "runs within 0.01% of a proved optimum",
            "",
            *(f"{sum(c)} of {len(c)}" for c in close.values()),
        ]
    )


if __name__ == "__main__":
    main()
