"""How reading, solving and memory grow; Berlin-Center; and the whole process. Needs Linux.

python benchmarks/size.py growth berlin austin process --tap-b PATH
"""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import tollkit as tk

import peers
from harness import median, row, seconds, start_table

COMMAND = [sys.executable, "-m", "tollkit"]
# Runs a command, and prints its peak memory in kilobytes. A child of this small process inherits
# no peak of ours.
PEAK = [sys.executable, "-c"]
PEAK += [
    "import resource as r, subprocess as s, sys; s.run(sys.argv[2:], check=True); "
    "open(sys.argv[1], 'w').write(str(r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss))"
]


def measured(folder: Path, *command: object) -> tuple[str, int]:
    """What a command prints, and its peak memory in megabytes."""
    words = [*PEAK, folder / "peak", *map(str, command)]
    said = subprocess.run(words, capture_output=True, text=True, check=True).stdout
    return said, int((folder / "peak").read_text()) // 1024


def growth(folder: Path, options: argparse.Namespace) -> None:
    start_table(
        "links", "zones", "pairs", "files (MB)", "read (s)", "read (MB)", "solve (s)", "solve (MB)"
    )
    for times in (1, 3, 10):
        city, place = (
            tk.instances.city(750 * times, 147 * times, destinations=700),
            folder / str(times),
        )
        size = sum(path.stat().st_size for path in tk.convert(city, place, "tntp")) / 1e6
        reading = measured(folder, sys.executable, "-c", f"import tollkit; tollkit.load('{place}')")
        said, peak = measured(folder, *COMMAND, "assign", place, "--gap", 1e-8, "--json")
        counts = [city.network.n_links, 147 * times, len(city.pairs)]
        read = seconds(lambda place=place: tk.load(place))
        row([*counts, size, read, reading[1], json.loads(said)["seconds"], peak])
    print(
        "\nChicago-Sketch is read in "
        f"{median(lambda: seconds(lambda: tk.load('Chicago-Sketch')), 3):.2f} s"
    )


def berlin(folder: Path, options: argparse.Namespace) -> None:
    city = tk.load("Berlin-Center")
    start_table("Berlin-Center", "seconds", "peak (MB)", "total time")
    said, peak = measured(folder, *COMMAND, "assign", "Berlin-Center", "--json")
    today = json.loads(said)
    row(["tollkit, to 1e-10", today["seconds"], peak, round(today["total_travel_time"])])
    if options.tap_b:
        found = peers.tap_b(options.tap_b, city, 1e-10, 2, *PEAK, str(folder / "peak"))
        row(
            [
                f"tap-b, to {found.gap:.0e}",
                found.seconds,
                int((folder / "peak").read_text()) // 1024,
                None,
            ]
        )
    flow = tk.assign(city).flows.link
    worst = (-(flow**2) * city.network.slope(flow)).argsort()[:100]
    priced = tk.solve(
        tk.TollProblem(city, city.network.link_ids[worst]), time_limit=60, staged=False
    )
    if not priced.usable:
        raise SystemExit("the certificate does not hold")
    row(["100 links priced", priced.seconds, None, round(priced.objective)])


def austin(folder: Path, options: argparse.Namespace) -> None:
    """The whole `price` command, on the 50 links of greatest external cost."""
    files = Path(os.environ["TOLLKIT_DATA"]) / "tntp" / "Austin-SDB"
    city = tk.load(files)
    flow = tk.assign(city).flows.link
    worst = city.network.link_ids[(-(flow**2) * city.network.slope(flow)).argsort()[:50]]
    price = [*COMMAND, "price", files, "--links", ",".join(map(str, worst)), "--max-toll", 20]
    start_table("time limit", "process (s)", "peak (MB)", "equilibria", "total time", "gain", "gap")
    for limit in ([], ["--time-limit", 30]):
        began = time.perf_counter()
        said, peak = measured(folder, *price, *limit, "--json", "--quiet")
        taken, found = time.perf_counter() - began, json.loads(said)
        totals = round(found["objective"]), round(found["untolled_objective"] - found["objective"])
        stated = limit[-1] if limit else None
        row([stated, taken, peak, found["evaluations"], *totals, found["relative_gap"]])


def process(folder: Path, options: argparse.Namespace) -> None:
    def run(*words: str, **given: object) -> float:
        return seconds(
            lambda: subprocess.run([*COMMAND, *words], capture_output=True, check=True, **given)
        )

    start_table("whole process", "seconds")
    row(["--help", median(lambda: run("--help"), 5)])
    row(["assign SiouxFalls", median(lambda: run("assign", "SiouxFalls"), 5)])
    fresh = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    row(["the same, the first time ever", run("assign", "SiouxFalls", env=fresh)])


if __name__ == "__main__":
    parts = {"growth": growth, "berlin": berlin, "austin": austin, "process": process}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--tap-b", type=Path, help="the tap binary")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        for part in given.parts:
            parts[part](Path(name), given)
