"""What the benchmark scripts share: medians, tables and the machine's description."""

from __future__ import annotations

import platform
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

from tollkit.solvers.monitor import available_cores

COMMAND = [sys.executable, "-m", "tollkit"]
# Runs a command, and notes its peak memory in kilobytes. A child of this small process inherits
# no peak of ours.
_PEAK = (
    "import resource as r, subprocess as s, sys; s.run(sys.argv[2:], check=True); "
    "open(sys.argv[1], 'w').write(str(r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss))"
)


def measured(*command: object, env: Mapping[str, str] | None = None) -> tuple[str, int]:
    """What a command prints, and its peak memory in megabytes."""
    with tempfile.NamedTemporaryFile("r") as peak:
        words = [sys.executable, "-c", _PEAK, peak.name, *map(str, command)]
        said = subprocess.run(words, capture_output=True, text=True, check=True, env=env).stdout
        return said, int(peak.read()) // 1024


def spread(values: Sequence[float]) -> str:
    """The median, and the range."""
    return f"{statistics.median(values):.3g} ({min(values):.3g} to {max(values):.3g})"


def median(measure: Callable[[], float], repeats: int) -> float:
    return statistics.median(measure() for _ in range(repeats))


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def start_table(*headers: str) -> None:
    """Print the machine, and the head of a Markdown table."""
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    name = model[1] if model else platform.processor()
    print(f"\n{name}, {available_cores()} cores, Python {platform.python_version()}\n")
    row(headers)
    row(["---"] * len(headers))


def row(cells: Iterable[object]) -> None:
    texts = (f"{c:.3g}" if isinstance(c, float) else "-" if c is None else str(c) for c in cells)
    print(f"| {' | '.join(texts)} |", flush=True)
