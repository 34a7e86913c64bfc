"""Searches for better designs and bounds for the benchmark problems, and rewrites their file.

python benchmarks/records.py 'sioux-falls-*' --method global --seconds 600
"""

from __future__ import annotations

import argparse
import json
import math
from pathlib import Path

import tollkit as tk
from tollkit.studies.library import records

from harness import row, start_table

FILE = Path(records.__file__).with_name("problems.json")


def take(result: tk.Result, name: str) -> dict[str, object]:
    """Store what is better in a verified `result`, and return the problem's entry."""
    library = json.loads(FILE.read_text(encoding="utf-8"))
    (entry,) = (entry for entry in library["problems"] if entry["name"] == name)
    if not result.usable or not tk.verify(result, boxes=4):
        return entry
    sign = result.problem.objective.sign

    def beats(value: float | None, key: str, sense: float) -> bool:
        return value is not None and (entry[key] is None or sense * value < sense * entry[key])

    if beats(result.objective, "value", sign):
        design = zip(result.design["name"], result.design["value"], strict=True)
        entry |= {"value": result.objective, "tolls": {k: v for k, v in design if v}}
    if beats(result.bound, "bound", -sign):
        made = result.provenance
        optimum = result.measures.get("system_optimum_objective") or 0.0
        own = not math.isclose(result.bound, optimum, rel_tol=1e-9)
        entry |= {"bound": result.bound, "bound_by": made["solver"] if own else "system optimum"}
    entries = ",\n".join(map(json.dumps, library["problems"]))
    FILE.write_text(f'{{"format": 1, "problems": [\n{entries}\n]}}\n', encoding="utf-8")
    return entry


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("patterns", nargs="+")
    parser.add_argument("--method", default="auto", choices=["auto", "global", "de", "brkga"])
    parser.add_argument("--seconds", type=float, default=60)
    given = parser.parse_args()
    start_table("problem", "value", "bound", "bound by", "seconds")
    for known in (found for pattern in given.patterns for found in tk.studies.benchmarks(pattern)):
        result = tk.solve(known.problem, given.method, time_limit=given.seconds)
        entry = take(result, known.name)
        row(
            [
                known.name,
                str(entry["value"]),
                str(entry["bound"]),
                entry["bound_by"],
                result.seconds,
            ]
        )


if __name__ == "__main__":
    main()
