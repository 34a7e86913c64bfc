"""Cold equilibria beside tap-b and TAsK's TAPAS, to the same relative gap.

python benchmarks/equilibrium.py --tap-b PATH --task PATH
"""

from __future__ import annotations

import argparse
import itertools
from collections.abc import Callable
from pathlib import Path

import numpy as np

import tollkit as tk
from tollkit.solvers import EquilibriumKernel, certify

import peers
from harness import median, row, seconds, start_table


def own_seconds(instance: tk.Instance, gap: float, threads: int, optimum: bool) -> float:
    """Building the kernel and solving. The certificate is checked, but not timed."""
    kernels = []

    def solve() -> None:
        kernels.append(EquilibriumKernel(instance, system_optimum=optimum, threads=threads))
        kernels[0].solve(gap=gap)

    taken = seconds(solve)
    if not certify(instance, kernels[0].flows(), system_optimum=optimum).holds(gap):
        raise SystemExit(f"{instance.name}: the certificate does not hold")
    return taken


def peer_seconds(
    run: Callable[[], peers.Timing], instance: tk.Instance, gap: float, repeats: int
) -> float:
    """A peer's median time, or infinity if it missed the gap or its flows are not the
    equilibrium.
    """
    first = run()
    if first.gap > gap or first.flow is None:
        return np.inf
    # The peers print too few digits to certify their gap, but enough to check their objective.
    ours = tk.assign(instance, gap=gap).beckmann
    if abs(instance.network.integral(first.flow).sum() / ours - 1) > max(10 * gap, 1e-6):
        return np.inf
    return float(np.median([first.seconds] + [run().seconds for _ in range(repeats - 1)]))


def compare(name: str, gap: float, optimum: bool, options: argparse.Namespace) -> None:
    instance, repeats = tk.load(name), options.repeats
    theirs = peers.with_marginal_costs(instance) if optimum else instance
    tapas = options.task and peer_seconds(
        lambda: peers.task(options.task, theirs, gap), theirs, gap, repeats
    )
    for n in options.threads:
        bush = options.tap_b and peer_seconds(
            lambda n=n: peers.tap_b(options.tap_b, theirs, gap, n), theirs, gap, repeats
        )
        ours = median(lambda n=n: own_seconds(instance, gap, n, optimum), repeats)
        best = min((time for time in (bush, tapas) if time), default=None)
        row(
            [
                name,
                "optimum" if optimum else "equilibrium",
                f"{gap:g}",
                n,
                ours,
                bush,
                tapas,
                best and best / ours,
            ]
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tap-b", type=Path, help="the tap binary")
    parser.add_argument("--task", type=Path, help="the ta binary")
    parser.add_argument(
        "--networks", nargs="+", default=["Barcelona", "Winnipeg", "Chicago-Sketch"]
    )
    parser.add_argument("--gaps", nargs="+", type=float, default=[1e-12])
    parser.add_argument("--threads", nargs="+", type=int, default=[1, 2])
    parser.add_argument("--system-optimum", action="store_true", help="time the system optimum too")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    tk.assign(tk.load("nine-node"))
    start_table(
        "network", "problem", "gap", "threads", "tollkit (s)", "tap-b (s)", "TAsK (s)", "ratio"
    )
    for case in itertools.product(
        options.networks, options.gaps, [False, True][: 1 + options.system_optimum]
    ):
        compare(*case, options)


if __name__ == "__main__":
    main()
