"""Runs tap-b and TAsK, given their binaries, and reads their own solve times and link flows.

Their times leave out reading and, for both, all measuring of the gap; tollkit's include that.
"""

from __future__ import annotations

import re
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import tollkit as tk
from tollkit.instances import write_tntp

TIME_LIMIT = 120

_TASK_UNUSED = (
    "WRITE_RND_TOLLS_TO_FILE RND_TOLLS_PROBABILITY RND_TOLLS_MAX_TOLL INDIFF_CURVE_TYPE "
    "INDIFF_CURVE MAX_NB_POINTS_PER_CURVE MAX_TOLL MAX_TIME NODES UseP2PShPathWithRandomReturn "
    "FIXED_PROBABILITY BIOBJ_SHPATH_P2P BLS_BOUNDS USE_EXISTING_PATHS USE_PATH_COST_DOMINATION "
    "CONVERGENCE PATH_SET LATEX_OUTPUT"
)
# TAPAS with the settings that TAsK's manual gives.
_TASK_SETTINGS = {
    **dict.fromkeys(_TASK_UNUSED.split(), ""),
    **{"ALGORITHM": "TAPAS", "EQUILIBRATION": "EQI", "MU": 0.5, "V": 0.25, "ShPathAlgo": "LC"},
    **{"CONV_MEASURE": "RGAP", "ZERO_FLOW": 1e-15, "DIR_TOLERANCE": 1e-15},
    **{"SHOW_CONVERGENCE": "yes", "TIME_LIMIT": TIME_LIMIT, "LINK_FLOWS": "flows.txt"},
}


@dataclass(frozen=True)
class Timing:
    """A peer's solve time, the gap that it says it reached, and its flows in input order."""

    seconds: float
    gap: float
    flow: np.ndarray | None


def with_marginal_costs(instance: tk.Instance) -> tk.Instance:
    """The instance whose equilibrium is `instance`'s system optimum."""
    values = dict(instance.network.attributes)
    values["b"] = values["b"] * (values["power"] + 1)
    return instance.replace(network=instance.network.replace(attributes=values))


def tap_b(
    binary: Path, instance: tk.Instance, gap: float, threads: int, limit: int = TIME_LIMIT
) -> Timing:
    settings = {
        **{"NETWORK FILE": "n_net.tntp", "TRIPS FILE": "n_trips.tntp", "FILE PATH": "./"},
        **{"CONVERGENCE GAP": gap, "MAX RUN TIME": limit, "MAX ITERATIONS": 100_000},
        **{"NUMBER OF THREADS": threads, "FLOWS FILE": "flows.txt"},
    }
    text = "".join(f"<{name}> {value}\n" for name, value in settings.items())
    said, flows = _run([str(binary.resolve())], instance, text)
    rounds = re.findall(r"gap (\S+), .*time ([\d.]+),", said)
    start = re.search(r"Initialization done in ([\d.]+) s", said)
    if not rounds or not start:
        return Timing(np.inf, np.inf, None)
    # That figure is processor time, which all the threads add to.
    total = float(start[1]) / threads + float(rounds[-1][1])
    return Timing(total, float(rounds[-1][0]), _in_order(instance, flows))


def task(binary: Path, instance: tk.Instance, gap: float) -> Timing:
    files = {"NETWORK": "n_net.tntp", "OD_MATRIX": "n_trips.tntp", "PRECISION": gap}
    text = "".join(f"<{name}>: {{{value}}}\n" for name, value in (_TASK_SETTINGS | files).items())
    said, flows = _run([str(binary.resolve())], instance, text)
    times = dict(re.findall(r"<(\w+)> : \{(.*?)\}", said))
    gaps = re.findall(r"(?m)^.*?([-+.\de]+)\s*$(?=\n(?:Writing|<TotalTime>))", said)
    if "ExecutionTime" not in times or not gaps:
        return Timing(np.inf, np.inf, None)
    total = float(times["InitialisationTime"]) + float(times["PureIterationTime"])
    return Timing(total, float(gaps[0]), _in_order(instance, flows))


def _run(command: list[str], instance: tk.Instance, settings: str) -> tuple[str, str]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_tntp(instance.replace(name="n"), folder)
        (folder / "settings.txt").write_text(settings)
        try:
            done = subprocess.run(
                [*command, "settings.txt"],
                cwd=folder,
                capture_output=True,
                text=True,
                timeout=3 * TIME_LIMIT,
            )
        except subprocess.TimeoutExpired:
            return "", ""
        flows = folder / "flows.txt"
        return done.stdout, flows.read_text() if flows.exists() else ""


def _in_order(instance: tk.Instance, text: str) -> np.ndarray | None:
    """Flows from rows that start with a link's two ends and its flow."""
    waiting: dict[str, list[float]] = {}
    for start, end, flow in re.findall(r"(?m)^\(?(\d+)[,\s]+(\d+)\)?\s+([-+.\de]+)", text):
        waiting.setdefault(f"{start}-{end}", []).append(float(flow))
    labels = [instance.network.label(link) for link in range(instance.network.n_links)]
    if not all(label in waiting for label in labels):
        return None
    return np.array([waiting[label].pop(0) for label in labels])
