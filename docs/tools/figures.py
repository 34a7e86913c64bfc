"""Draws the manual's figures into docs/figures.

python docs/tools/figures.py [NAME ...]
"""

import contextlib
import io
import sys
import tempfile

import numpy as np
from matplotlib.figure import Figure

import tollkit as tk
from tollkit.studies.plots.maps import Kind, Shown, draw_links
from tollkit.studies.plots.style import BLUE, GREEN, GREY, ORANGE, new_figure

from outputs import DOCS, renewed_page, small


def second_best() -> Figure:
    """Total time against one toll, beside another that stays as it is."""
    nine, tolls = tk.load("nine-node"), np.linspace(0, 11, 221)
    fixed = {"5-7": 8.0}
    times = np.array([tk.assign(nine, fixed | {"7-3": t}).total_travel_time for t in tolls])
    best = tk.assign(nine, fixed | {"7-3": 4.0}).links
    figure, (network, curve) = new_figure(4.6, 4.6, height=3.3)
    tolled = Kind(best.toll.to_numpy() > 0, BLUE)
    draw_links(
        network,
        nine.network,
        Shown(0 * best.flow.to_numpy(), "", best.flow.to_numpy(), kinds={"may be tolled": tolled}),
    )
    curve.plot(tolls, times, color=BLUE)
    lows = [0, *(np.flatnonzero((times[1:-1] < times[:-2]) & (times[1:-1] < times[2:] - 1e-6)) + 1)]
    curve.plot(tolls[lows], times[lows], "o", color=ORANGE, mec="black", label="local minimum")
    curve.axhline(tk.assign(nine).total_travel_time, color=GREY, ls=":", label="no tolls")
    ideal = tk.assign(nine, system_optimum=True).total_travel_time
    curve.axhline(ideal, color=GREEN, ls="--", label="system optimum")
    curve.set(xlabel="toll on 7-3, with a toll of 8 on 5-7", ylabel="total travel time")
    curve.legend(frameon=False, fontsize=8)
    return figure


def demo() -> Figure:
    city = tk.load(DOCS.parent / "examples/demo.toml")
    return tk.plot(tk.solve(tk.TollProblem(city), "global"))


def tutorial() -> Figure:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        renewed_page((DOCS / "tutorial.md").read_text(encoding="utf-8"))
        return tk.plot(tk.load_result("run"))


def envelope() -> Figure:
    problem = tk.TollProblem(tk.load("nine-node"), ["5-7"], max_toll=14)
    return tk.plot(tk.solve(problem, "global", "native"), "envelope")


def front() -> Figure:
    names = ["travel_time_cost", "emission_cost", "safety_cost"]
    problem = tk.ParetoProblem(tk.TollProblem(tk.load("five-node")), names)
    return tk.plot(tk.solve(problem, evaluations=1500))


def schedule() -> Figure:
    windows = [(7.5, 7.75), (7.75, 8.25)]
    problem = tk.DynamicTollProblem(tk.load("grid-tolled"), links=[1], windows=windows, max_toll=2)
    return tk.plot(tk.solve(problem, "pattern", evaluations=12), "schedule")


def modes() -> Figure:
    problem = tk.MultimodalProblem(tk.load("region-small"), budget=3000, objective="co2")
    return tk.plot(tk.solve(problem, "enumerate"), "modes")


FIGURES = (second_best, demo, tutorial, envelope, front, schedule, modes)


if __name__ == "__main__":
    for draw in FIGURES:
        if draw.__name__ in sys.argv[1:] or not sys.argv[1:]:
            draw().savefig(file := io.BytesIO(), dpi=110)
            (DOCS / "figures" / f"{draw.__name__}.png").write_bytes(small(file.getvalue()))
