"""Large networks, beside tap-b and an earlier tollkit: medians, with the least and the greatest.

python benchmarks/metropolis.py cold resolve price region --tap-b PATH --earlier CHECKOUT
python benchmarks/metropolis.py booths

Each run is a process of its own, and the two versions take turns. Needs Linux.
"""

from __future__ import annotations

import argparse
import json
import os
import sys
import time
from pathlib import Path

import numpy as np

import tollkit as tk
from tollkit.solvers import EquilibriumKernel, certify

import peers
from harness import COMMAND, measured, row, seconds, spread, start_table

NETWORKS = ("Winnipeg", "Chicago-Sketch", "Berlin-Center", "Austin-SDB")
PEER_SECONDS, MAX_TOLL, TOLLS = 30, 20, 50
Figures = dict[str, float]


def files(name: str) -> str:
    return str(Path(os.environ["TOLLKIT_DATA"]) / "tntp" / name) if name == "Austin-SDB" else name


def worst_links(city: tk.Instance) -> tuple[np.ndarray, np.ndarray]:
    """The places of the links of greatest external cost, and their marginal-cost tolls."""
    flow = tk.assign(city).flows.link
    delay = flow * city.network.slope(flow)
    worst = (-flow * delay).argsort()[:TOLLS]
    return worst, np.minimum(delay[worst], MAX_TOLL)


def solved(kernel: EquilibriumKernel, gap: float, tolls: np.ndarray | None = None) -> float:
    start = time.perf_counter()
    if kernel.solve(tolls, gap=gap).status != "converged":
        raise SystemExit("the solve did not converge")
    return time.perf_counter() - start


def run_cold(name: str) -> Figures:
    city, found = tk.load(files(name)), {}
    for threads in (1, 2):
        start = time.perf_counter()
        solved(kernel := EquilibriumKernel(city, threads=threads), 1e-10)
        found[f"on {threads}"] = time.perf_counter() - start
    cost, flows = city.network.time(kernel.link_flows)[None], kernel.flows()
    found["pass"] = seconds(lambda: city.graph.pair_costs(city.pairs, cost))
    start = time.perf_counter()
    if not certify(city, flows).holds(1e-10):
        raise SystemExit("the certificate does not hold")
    return found | {"certify": time.perf_counter() - start}


def run_resolve(name: str, given: str, seed: str) -> Figures:
    city, (worst, marginal) = tk.load(files(name)), json.loads(given)
    tolls, kernel = np.zeros(city.network.n_links), EquilibriumKernel(city, threads=1)
    tolls[worst] = marginal
    cold = solved(kernel, 1e-8, tolls)
    tolls[worst] *= 1 + np.random.default_rng(int(seed)).choice([-0.1, 0.1], TOLLS)
    return {"cold": cold, "again": solved(kernel, 1e-8, tolls)}


def run_price(name: str, target: str) -> Figures:
    city = tk.load(name)
    problem = tk.TollProblem(city, city.network.link_ids[worst_links(city)[0]], max_toll=MAX_TOLL)
    tk.solve(problem, evaluations=2)
    start = time.perf_counter()
    result = tk.solve(problem)
    taken, trace = time.perf_counter() - start, result.tables["trace"]
    reached = np.min(trace["seconds"], initial=np.inf, where=trace["best"] <= float(target))
    found = {"seconds": taken, "value": result.objective, "reached": reached}
    return found | {"local": result.guarantee == "local"}


def run_region() -> Figures:
    city = tk.instances.city(10_000, 1732, destinations=1732)
    start = time.perf_counter()
    if not tk.assign(city, gap=1e-8).usable:
        raise SystemExit("the certificate does not hold")
    sizes = {"links": city.network.n_links, "pairs": len(city.pairs)}
    return sizes | {"seconds": time.perf_counter() - start}


def child(earlier: Path | None, *words: object) -> Figures:
    """The figures of one run in a new process, of this tollkit or of an `earlier` one."""
    env = os.environ | ({"PYTHONPATH": str(earlier)} if earlier else {})
    said, peak = measured(sys.executable, __file__, "run", *words, env=env)
    return json.loads(said) | {"peak": peak}


def both(options: argparse.Namespace, *words: object) -> list[dict[str, np.ndarray]]:
    """The figures of all runs now, and earlier. The word SEED stands for a run's number."""
    versions = [None, options.earlier][: 1 + bool(options.earlier)]
    runs = [
        [child(version, *(k if word == "SEED" else word for word in words)) for version in versions]
        for k in range(options.repeats)
    ]
    return [columns(own) for own in zip(*runs, strict=True)]


def columns(runs: list[Figures]) -> dict[str, np.ndarray]:
    return {name: np.array([run[name] for run in runs]) for name in runs[0]}


def cold(options: argparse.Namespace) -> None:
    heads = "one thread (s)", "two (s)", "one over two", "passes", "certify (s)", "peak (MB)"
    start_table("network", "code", *heads)
    for name in NETWORKS:
        for code, own in zip(("now", "earlier"), both(options, "cold", name), strict=False):
            one, two = own["on 1"], own["on 2"]
            parts = one, two, one / two, one / own["pass"], own["certify"]
            row([name, code, *map(spread, parts), round(np.median(own["peak"]))])
        if options.tap_b:
            city = tk.load(files(name))
            runs = [
                peers.tap_b(options.tap_b, city, 1e-10, 2, limit=PEER_SECONDS)
                for _ in range(options.repeats)
            ]
            gap = np.median([run.gap for run in runs])
            taken = spread([run.seconds for run in runs]) + f", to {gap:.0e}" * int(gap > 1e-10)
            row([name, "tap-b", None, taken, None, None, None, None])


def resolve(options: argparse.Namespace) -> None:
    start_table("network", "code", "cold (s)", "re-solve (s)", "over cold")
    for name in (*NETWORKS[:2], NETWORKS[3]):
        given = json.dumps([part.tolist() for part in worst_links(tk.load(files(name)))])
        runs = both(options, "resolve", name, given, "SEED")
        for code, own in zip(("now", "earlier"), runs, strict=False):
            row([name, code, *map(spread, (own["cold"], own["again"], own["again"] / own["cold"]))])


def price(options: argparse.Namespace) -> None:
    start_table("network", "code", "total time", "guarantee", "seconds", "to the earlier value (s)")
    for name in NETWORKS[:2]:
        target = child(options.earlier, "price", name, 0)["value"]
        for code, own in zip(
            ("now", "earlier"), both(options, "price", name, target), strict=False
        ):
            claim = "local" if own["local"].all() else "none"
            times = spread(own["seconds"]), spread(own["reached"])
            row([name, code, round(np.median(own["value"])), claim, *times])
    city = tk.load(place := files("Austin-SDB"))
    links = ",".join(map(str, city.network.link_ids[worst_links(city)[0]]))
    words = [
        *COMMAND,
        "price",
        place,
        "--links",
        links,
        "--max-toll",
        MAX_TOLL,
        "--json",
        "--quiet",
    ]
    start_table("time limit", "process (s)", "peak (MB)", "equilibria", "total time", "gain", "gap")
    for limit in ([], ["--time-limit", 30]):
        runs = []
        for _ in range(options.repeats):
            start = time.perf_counter()
            said, peak = measured(*words, *limit)
            runs.append(json.loads(said) | {"taken": time.perf_counter() - start, "peak": peak})
        own = columns(
            [{k: v for k, v in run.items() if isinstance(v, int | float)} for run in runs]
        )
        gain = own["untolled_objective"] - own["objective"]
        counts = (
            round(np.median(v)) for v in (own["peak"], own["evaluations"], own["objective"], gain)
        )
        row(
            [limit[-1] if limit else None, spread(own["taken"]), *counts, own["relative_gap"].max()]
        )


def region(options: argparse.Namespace) -> None:
    start_table("code", "links", "pairs", "solve and certify (s)", "peak (MB)")
    for code, own in zip(("now", "earlier"), both(options, "region"), strict=False):
        row([code, own["links"][0], own["pairs"][0], spread(own["seconds"]), own["peak"].max()])


def booths(options: argparse.Namespace) -> None:
    """A run of ten minutes on one thread for each seed, and where its trace stood on the way."""
    problem, shares = tk.TollProblem(tk.load("Chicago-Sketch"), booths=100, max_toll=MAX_TOLL), []
    for seed in range(options.repeats):
        result = tk.solve(problem, seed=seed, time_limit=600, threads=1)
        trace, before = result.tables["trace"], result.untolled_objective
        best = [
            np.min(trace["best"], initial=before, where=trace["seconds"] <= t) for t in (60, 180)
        ]
        gains = before - np.array([*best, result.objective])
        shares.append(100 * gains / (before - result.system_optimum_objective))
        print(seed, result.seconds, shares[-1], file=sys.stderr, flush=True)
    start_table("minutes", "share of the gain (%)")
    for minutes, own in zip((1, 3, 10), np.transpose(shares), strict=True):
        row([minutes, spread(own)])


if __name__ == "__main__" and sys.argv[1:2] == ["run"]:
    # The kernels for a large network are loaded off the clock.
    EquilibriumKernel(tk.instances.city(900, 300, destinations=300)).solve(gap=1e-4)
    print(json.dumps(globals()[f"run_{sys.argv[2]}"](*sys.argv[3:])))
elif __name__ == "__main__":
    parts = {part.__name__: part for part in (cold, resolve, price, region, booths)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--tap-b", type=Path, help="the tap binary")
    parser.add_argument("--earlier", type=Path, help="a checkout of an earlier tollkit")
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    for part in arguments.parts:
        parts[part](arguments)
