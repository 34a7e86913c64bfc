"""How reading, solving and memory grow, and the whole process. Needs Linux.

python benchmarks/size.py growth process
"""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import tollkit as tk

from harness import COMMAND, measured, median, row, seconds, start_table


def growth(folder: Path) -> None:
    start_table(
        "links", "zones", "pairs", "files (MB)", "read (s)", "read (MB)", "solve (s)", "solve (MB)"
    )
    for times in (1, 3, 10):
        city, place = (
            tk.instances.city(750 * times, 147 * times, destinations=700),
            folder / str(times),
        )
        size = sum(path.stat().st_size for path in tk.convert(city, place, "tntp")) / 1e6
        reading = measured(sys.executable, "-c", f"import tollkit; tollkit.load('{place}')")
        said, peak = measured(*COMMAND, "assign", place, "--gap", 1e-8, "--json")
        counts = [city.network.n_links, 147 * times, len(city.pairs)]
        read = seconds(lambda place=place: tk.load(place))
        row([*counts, size, read, reading[1], json.loads(said)["seconds"], peak])
    print(
        "\nChicago-Sketch is read in "
        f"{median(lambda: seconds(lambda: tk.load('Chicago-Sketch')), 3):.2f} s"
    )


def process(folder: Path) -> None:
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
    parts = {"growth": growth, "process": process}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        for part in given.parts:
            parts[part](Path(name))
