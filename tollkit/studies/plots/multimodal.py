"""Figures of multimodal results."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tollkit.core.arrays import Floats
from tollkit.core.display import rounded
from tollkit.models.pareto import DesignProblem, ParetoProblem
from tollkit.models.results.result import Result
from tollkit.studies.plots.style import BLUE, PALE, literal, new_figure, whole_values
from tollkit.studies.plots.untolled import todays_shares

_MOST_ROWS = 25


def modes(result: Result) -> Figure:
    """The share of the car and of each chain, beside today's."""
    table, today = result.tables["modes"], todays_shares(result)
    name = "the compromise" if "front" in result.tables else "with the design"
    series = {"today": table["share"]} if today is None else {"today": today, name: table["share"]}
    rows = np.flatnonzero(np.max(list(series.values()), axis=0) >= 0.0005)
    shares = {label: np.round(100 * own[rows], 1) for label, own in series.items()}
    figure, axes = _grouped_bars(table["mode"][rows].tolist(), shares)
    axes.set(xlabel="share of trips (%)", title=f"{literal(result.problem.instance.name)}: modes")
    return figure


def lines(result: Result) -> Figure:
    """The busiest lines' boardings, and their riders where they are fullest."""
    table, loads = result.tables["lines"], result.tables["line_loads"]
    used = int((table["boardings"] >= 0.5).sum())
    rows = np.argsort(-table["boardings"], kind="stable")[: min(used, _MOST_ROWS)]
    greatest = [loads["riders"][loads["line"] == line].max() for line in table["line"][rows]]
    names = [f"{table['line'][row]} ({rounded(table['frequency'][row])} an hour)" for row in rows]
    series = {"greatest load": np.round(greatest), "boardings": np.round(table["boardings"][rows])}
    figure, axes = _grouped_bars(names, series)
    title = "Lines in use" if used <= _MOST_ROWS else f"The busiest {_MOST_ROWS} of {used} lines"
    axes.set(xlabel="people an hour", title=title)
    return figure


def measures(result: Result) -> Figure:
    """How often each measure is taken, among the designs of the front."""
    problem = result.problem
    assert isinstance(problem, ParetoProblem)
    assert isinstance(problem.base, DesignProblem)
    share = 100 * (result.solution["front_designs"] != 0).mean(axis=0)
    rows = np.argsort(-share, kind="stable")[: min(np.count_nonzero(share), 2 * _MOST_ROWS)]
    figure, axes = _grouped_bars([problem.base.space.names[k] for k in rows], {"": share[rows]})
    title = f"{np.count_nonzero(share)} of {len(share)} measures are on the front"
    axes.set(xlabel="designs of the front that take it (%)", xlim=(0, 108), title=title)
    return figure


def _grouped_bars(names: Sequence[str], series: Mapping[str, Floats]) -> tuple[Figure, Axes]:
    """One or two bars for each name. The last series is the dark one."""
    figure, (axes,) = new_figure(6.2, height=1.6 + (0.1 + 0.14 * len(series)) * len(names))
    rows, height = -np.arange(len(names)), 0.8 / len(series)
    for k, (label, values) in enumerate(series.items()):
        colour = BLUE if k == len(series) - 1 else PALE
        bars = axes.barh(rows + 0.4 - (k + 0.5) * height, values, height, color=colour, label=label)
        axes.bar_label(bars, [rounded(value) for value in values], padding=3, fontsize=8)
    axes.set_yticks(rows, [literal(name, 36) for name in names], fontsize=9)
    axes.margins(x=0.1, y=0.02)
    whole_values(axes, "x")
    if len(series) > 1 and names:
        figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure, axes
