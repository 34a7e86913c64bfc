"""Figures of multimodal results."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from tollkit.models.pareto import DesignProblem, ParetoProblem
from tollkit.models.results.result import Result
from tollkit.studies.plots.style import BLUE, GREEN, literal, new_figure


def modes(result: Result) -> Figure:
    """The share of the car, and of each chain."""
    figure, (axes,) = new_figure(6.5, height=3.4)
    table = result.tables["modes"]
    bars = axes.barh(table["mode"][::-1], 100 * table["share"][::-1], color=BLUE)
    axes.bar_label(bars, fmt="%.1f", padding=3)
    axes.set(xlabel="share of trips (%)", title=literal(result.problem.instance.name))
    return figure


def lines(result: Result) -> Figure:
    """Each line's boardings, and its riders where it is fullest."""
    table, loads = result.tables["lines"], result.tables["line_loads"]
    figure, (axes,) = new_figure(7, height=1.5 + 0.3 * len(table["line"]))
    rows = -np.arange(len(table["line"]))
    axes.barh(rows + 0.2, table["boardings"], 0.4, color=BLUE, label="boardings")
    greatest = [loads["riders"][loads["line"] == line].max() for line in table["line"]]
    axes.barh(rows - 0.2, greatest, 0.4, color=GREEN, label="greatest load")
    services = zip(table["line"], table["frequency"], strict=True)
    axes.set_yticks(rows, [f"{literal(line)} ({often:g}/h)" for line, often in services])
    axes.set_xlabel("people an hour")
    axes.legend(frameon=False)
    return figure


def measures(result: Result) -> Figure:
    """How often each measure is taken, among the designs of the front."""
    problem = result.problem
    assert isinstance(problem, ParetoProblem)
    assert isinstance(problem.base, DesignProblem)
    names = problem.base.space.names
    share = 100 * (result.solution["front_designs"] != 0).mean(axis=0)
    figure, (axes,) = new_figure(7, height=1.5 + 0.22 * len(names))
    order = np.argsort(share, kind="stable")
    axes.barh([literal(names[i]) for i in order], share[order], color=BLUE)
    axes.set(xlabel="designs of the front that differ from today (%)", xlim=(0, 100))
    axes.margins(y=0.01)
    return figure
