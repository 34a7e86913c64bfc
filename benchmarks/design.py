"""Road network design: proofs on Rey's instances, continuous design, and the heuristics' gaps.

python benchmarks/design.py sioux-falls-10 sioux-falls-20 cities continuous heuristics

The files are looked for in the folder ``design`` under TOLLKIT_DATA.
"""

from __future__ import annotations

import argparse
import statistics
from functools import partial

import tollkit as tk
from tollkit.instances.library.catalog import supplied_file

from harness import row, spread, start_table

BUDGETS, SEEDS = (25, 50, 75), 5
CITIES = {"EasternMassachusetts": "EM", "Anaheim": "A"}


def rey(folder: str, name: str, budget: int, factor: float = 1) -> tk.NetworkDesign:
    path = supplied_file(f"design/{folder}/{name}.txt")
    return tk.NetworkDesign(
        tk.load(path, parameters={"demand_factor": factor}), budget=f"{budget}%"
    )


def proof(problem: tk.NetworkDesign, budget: int, limit: float) -> tk.Result:
    result = tk.solve(problem, "global", time_limit=limit)
    assert tk.verify(result)
    figures = f"{result.objective:.10g}", result.guarantee, f"{result.optimality_gap:.1e}"
    row([problem.instance.name, f"{budget}%", *figures, result.boxes, result.seconds])
    return result


def start_proofs() -> None:
    tk.solve(rey("SiouxFalls", "SF_DNDP_10_1", 25), "global")
    start_table("instance", "budget", "total time", "guarantee", "gap", "boxes", "seconds")


def sioux_falls(candidates: int, limit: float) -> None:
    start_proofs()
    results = [
        proof(rey("SiouxFalls", f"SF_DNDP_{candidates}_{k}", budget), budget, limit)
        for k in range(1, 11)
        for budget in BUDGETS
    ]
    proved = sum(result.guarantee == "global" for result in results)
    print(f"\n{proved} of 30 proved; seconds: {spread([result.seconds for result in results])}")


def cities(limit: float) -> None:
    start_proofs()
    for candidates in (10, 20):
        for folder, short in CITIES.items():
            for budget in BUDGETS:
                proof(rey(folder, f"{short}_DNDP_{candidates}_1", budget, 4), budget, limit)


def continuous(limit: float) -> None:
    start_table("problem", "method", "objective", "guarantee", "seconds")
    for name in (f"design-{own}" for own in ("harker-friesz-5", "harker-friesz-10", "widening")):
        for method in ("gradient", "relaxation", "smoothing", "penalty"):
            result = tk.solve(tk.studies.benchmark(name).problem, method, time_limit=limit)
            row([name, method, f"{result.objective:.4f}", result.guarantee, result.seconds])


def heuristics(limit: float) -> None:
    """On the instances 1 to 3 with 20 candidates, at each budget."""
    records = tk.studies.benchmarks("design-sioux-falls-20-[123]-*")
    start_table("method", "runs", "optimal", "median gap", "greatest gap", "seconds")
    for method in ("de", "pattern", "brkga", "system-optimal"):
        draws = [{"seed": k, "evaluations": 1000} for k in range(SEEDS)]
        draws = {"pattern": [{"evaluations": 1000}], "system-optimal": [{}]}.get(method, draws)
        runs = [
            (record, tk.solve(record.problem, method, time_limit=limit, **options))
            for record in records
            for options in draws
        ]
        gaps = [record.gap(result.objective) for record, result in runs]
        shown = (f"{gap:.2%}" for gap in (statistics.median(gaps), max(gaps)))
        seconds = statistics.median(result.seconds for _, result in runs)
        row([method, len(gaps), sum(gap < 1e-7 for gap in gaps), *shown, seconds])


if __name__ == "__main__":
    parts = {f"sioux-falls-{count}": partial(sioux_falls, count) for count in (10, 20)}
    parts |= {part.__name__: partial(part) for part in (cities, continuous, heuristics)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--time-limit", type=float, default=300)
    options = parser.parse_args()
    for part in options.parts:
        parts[part](options.time_limit)
