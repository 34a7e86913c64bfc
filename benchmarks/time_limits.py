"""By how much each method and back end overruns a time limit.

python benchmarks/time_limits.py --networks Anaheim Winnipeg
"""

from __future__ import annotations

import argparse
import time
from collections.abc import Iterator

import numpy as np

import tollkit as tk
from tollkit.solvers.backends.waiting import solver_still_runs

from harness import row, start_table

HOMOTOPIES = ("nlp", "relaxation", "smoothing", "fischer-burmeister", "penalty")
SOLVERS = ("clarabel", "ipopt", "cyipopt", "highs", "scip")


def runs(city: tk.Instance) -> Iterator[tuple[str, object, str, dict[str, object]]]:
    flow = tk.assign(city).links.flow.to_numpy()
    links = city.network.link_ids[np.argsort(-flow * flow * city.network.slope(flow))[:6]]
    tolls = tk.TollProblem(city, links, max_toll=5)
    for columns in ("auto", "all"):
        for solver in SOLVERS:
            options = {"solver": solver, "columns": columns}
            yield f"assign, {solver}, columns {columns}", tk.Assignment(city), "model", options
    for method in ("gradient", "de", "pattern", "brkga", "global", *HOMOTOPIES):
        yield method, tolls, method, {}
    yield "penalty, columns all", tolls, "penalty", {"columns": "all"}
    yield "enumerate", tolls.replace(step=1), "enumerate", {}
    yield "swap", tk.TollProblem(city, booths=5, max_toll=5), "swap", {}
    for solver in SOLVERS:
        yield f"de, {solver}", tolls, "de", {"solver": solver}
    yield "de, ipopt, two workers", tolls, "de", {"solver": "ipopt", "workers": 2}
    for goal in tk.FirstBest.goals:
        yield f"first-best, {goal}", tk.FirstBest(city, goal), "auto", {}
    front = tk.ParetoProblem(tolls, ["travel_time", "revenue"])
    for method in ("seeded", "nsga2", "eps-nsga2", "weighted", "epsilon", "game"):
        yield f"front, {method}", front, method, {}
    flows = tk.ParetoProblem(tk.Assignment(city), ["travel_time", "beckmann"])
    for solver in ("clarabel", "ipopt", "highs"):
        yield f"front over flows, {solver}", flows, "weighted", {"solver": solver}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--networks", nargs="+", default=["Anaheim", "Winnipeg"])
    parser.add_argument("--limit", type=float, default=5.0)
    parser.add_argument("--only", nargs="+", default=[""], help="runs whose names hold these words")
    options = parser.parse_args()
    start_table("network", "run", "status", "overrun (s)")
    for name in options.networks:
        for label, problem, method, settings in runs(tk.load(name)):
            if not any(word in label for word in options.only):
                continue
            start = time.perf_counter()
            try:
                status = tk.solve(problem, method, time_limit=options.limit, **settings).status
            except tk.InputError:
                status = "refused"
            row([name, label, status, max(time.perf_counter() - start - options.limit, 0.0)])
            while solver_still_runs():
                time.sleep(0.1)


if __name__ == "__main__":
    main()
