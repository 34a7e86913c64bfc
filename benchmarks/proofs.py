"""Proofs of some benchmark problems, with times also as multiples of a cold equilibrium's.

python benchmarks/proofs.py [NAME ...]
"""

from __future__ import annotations

import argparse
from functools import partial

import tollkit as tk

from harness import median, row, seconds, start_table

#: Each problem's gap to close, and the seconds allowed.
CASES = {
    "sioux-falls-1": (1e-4, 60),
    "sioux-falls-2": (1e-4, 60),
    "sioux-falls-3": (1e-4, 600),
    "sioux-falls-4": (1e-3, 600),
    "sioux-falls-booths-1": (1e-4, 60),
    "sioux-falls-booths-2": (1e-4, 900),
    "anaheim-2": (1e-4, 60),
    "winnipeg-1": (1e-4, 60),
    "winnipeg-2": (1e-4, 900),
    "chicago-cordon": (1e-4, 180),
    "sioux-falls-10": (1e-4, 600),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(CASES), help=", ".join(CASES))
    start_table("problem", "best", "bound", "gap", "of the gain", "boxes", "seconds", "cold solves")
    for name in parser.parse_args().names:
        problem, (gap, limit) = tk.studies.benchmark(name).problem, CASES[name]
        kernel = partial(tk.solvers.EquilibriumKernel, problem.instance, threads=1)
        cold = median(lambda kernel=kernel: seconds(kernel().solve), 3)
        result = tk.solve(problem, "global", "native", optimality_gap=gap, time_limit=limit)
        values = f"{result.objective:.0f}", f"{result.bound:.0f}", f"{result.optimality_gap:.1e}"
        share = result.gap_over_gain and f"{result.gap_over_gain:.1%}"
        work = result.details.get("boxes"), result.seconds, round(result.seconds / cold)
        row([name, *values, share, *work])


if __name__ == "__main__":
    main()
