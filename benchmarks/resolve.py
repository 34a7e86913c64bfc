"""What a search pays for: a re-solve, a gradient in all tolls, and the evaluator's overhead.

python benchmarks/resolve.py
"""

from __future__ import annotations

import numpy as np

import tollkit as tk
from tollkit.solvers import EquilibriumKernel

from harness import median, row, seconds, start_table

GAP, REPEATS = 1e-8, 9


def warm(name: str) -> None:
    """One of the busiest links gets a toll of a hundredth of its time."""
    city = tk.load(name)
    cold = median(lambda: seconds(lambda: EquilibriumKernel(city, threads=1).solve(gap=GAP)), 3)
    kernel = EquilibriumKernel(city, threads=1)
    kernel.solve(gap=GAP)
    flow, tolls = kernel.link_flows.copy(), np.zeros(city.network.n_links)
    time = city.network.time(flow)
    busiest = iter(np.argsort(-flow * time))

    def change() -> float:
        link = next(busiest)
        tolls[link] = time[link] / 100
        return seconds(lambda: kernel.solve(tolls, gap=GAP))

    again = median(change, REPEATS)
    marginal = time + flow * city.network.slope(flow)
    gradient = median(lambda: seconds(lambda: kernel.toll_gradient(marginal)), REPEATS)
    row([name, 1e3 * cold, 1e3 * again, again / cold, 1e3 * gradient, gradient / again])


if __name__ == "__main__":
    problem = tk.TollProblem(tk.load("nine-node"), ["2-5", "5-7", "6-8", "7-3", "9-7"], max_toll=20)
    tk.solve(problem, evaluations=5)
    start_table(
        "network", "cold (ms)", "re-solve (ms)", "over cold", "gradient (ms)", "over re-solve"
    )
    for network in ("Barcelona", "Winnipeg", "Chicago-Sketch"):
        warm(network)
    start_table("method on nine-node", "evaluations", "evaluations a second")
    for method, own in (("enumerate", problem.replace(step=3.0)), ("de", problem)):
        result = tk.solve(own, method, threads=1)
        row([method, result.evaluations, round(result.evaluations / result.seconds)])
