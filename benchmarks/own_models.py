"""A revenue cap written into the Pyomo model against the same cap as a limit, and equity limits.

python benchmarks/own_models.py [caps] [equity] [--networks NAME ...] [--columns all]
"""

from __future__ import annotations

import argparse
import time

import pyomo.environ as pyo

import tollkit as tk

from harness import row, start_table

#: The seconds allowed for a model, building included.
SECONDS = {"Anaheim": 120, "Winnipeg": 600}


def costliest(network: str, count: int) -> tuple[tk.TollProblem, float]:
    """Tolls on the links of greatest external cost, and half of what the best of them raise."""
    instance = tk.load(network)
    flow = tk.assign(instance).links.flow.to_numpy()
    external = flow**2 * instance.network.slope(flow)
    links = instance.network.link_ids[external.argsort()[::-1][:count]]
    problem = tk.TollProblem(instance, links, max_toll=10)
    return problem, tk.solve(problem, starts=1).revenue / 2


def gain(result: tk.Result) -> float:
    return result.untolled_objective - result.objective if result.usable else 0.0


def caps(networks: list[str], columns: str) -> None:
    start_table("network", "gain by a limit", "seconds", "gain by the model", "seconds", "ratio")
    for network in networks:
        problem, cap = costliest(network, 10)
        limited = tk.solve(problem.replace(limits=[tk.Limit("revenue", at_most=cap)]))
        began = time.perf_counter()
        model = tk.formulate(problem, columns=columns)
        model.cap = pyo.Constraint(expr=model.revenue <= cap)
        own = tk.solve(model, time_limit=0.95 * SECONDS[network] - (time.perf_counter() - began))
        by_limit, by_model = f"{gain(limited):.0f}", f"{gain(own):.0f}"
        taken = time.perf_counter() - began
        row([network, by_limit, limited.seconds, by_model, taken, gain(own) / gain(limited)])


def equity() -> None:
    start_table("network", "tolls", "limits", "total time", "gain", "seconds", "verified")
    links = ["10-16", "16-10", "13-24", "24-13", "6-8", "8-6"]
    winnipeg, cap = costliest("Winnipeg", 50)
    for problem, seconds in (
        (tk.TollProblem(tk.load("SiouxFalls"), links, max_toll=20, limits="od_cost_ratio<=1.1"), 9),
        (winnipeg.replace(limits=[f"revenue<={cap:.0f}", "od_cost_ratio<=1.1"]), 115),
    ):
        result = tk.solve(problem, time_limit=seconds)
        stated = problem.instance.name, len(problem.space), ", ".join(map(str, problem.limits))
        found = f"{result.objective:.0f}", f"{gain(result):.0f}", result.seconds
        row([*stated, *found, "yes" if tk.verify(result) else "no"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["caps", "equity"])
    parser.add_argument("--networks", nargs="+", default=list(SECONDS), choices=list(SECONDS))
    parser.add_argument("--columns", default="all", choices=["all", "kernel"])
    given = parser.parse_args()
    if "caps" in given.parts:
        caps(given.networks, given.columns)
    if "equity" in given.parts:
        equity()


if __name__ == "__main__":
    main()
