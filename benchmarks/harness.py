"""What the benchmark scripts share: medians, tables and the machine's description."""

from __future__ import annotations

import platform
import re
import statistics
import time
from collections.abc import Callable, Iterable
from pathlib import Path

from tollkit.solvers.monitor import available_cores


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
