"""DE's evaluations on Winnipeg, on one Dask worker and on two, over loopback.

python benchmarks/cluster.py
"""

from __future__ import annotations

from distributed import LocalCluster

import tollkit as tk
from tollkit.studies.cluster import evaluating

from harness import row, start_table

if __name__ == "__main__":
    city = tk.load("Winnipeg")
    busiest = tk.assign(city).links.nlargest(20, "flow").id
    problem, seconds = tk.TollProblem(city, busiest, max_toll=2), []
    start_table("workers", "evaluations", "seconds", "objective", "speed over one worker's")
    for count in (1, 2):
        pool = LocalCluster(
            n_workers=count, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        )
        with pool, evaluating(pool.scheduler_address) as options:
            result = tk.solve(problem, "de", population=80, evaluations=320, **options)
        seconds.append(result.seconds)
        ratio = seconds[0] / result.seconds
        row([count, result.evaluations, result.seconds, f"{result.objective:.4f}", ratio])
