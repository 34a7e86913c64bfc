"""Figures of fronts."""

from __future__ import annotations

from itertools import combinations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tollkit.core.arrays import Floats
from tollkit.core.display import rounded
from tollkit.models.results.result import Result
from tollkit.studies.plots.style import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PALE,
    blank_figure,
    new_figure,
    quantity,
    whole_values,
)
from tollkit.studies.plots.untolled import untolled_point
from tollkit.studies.summary import game_point

# Beyond so many objectives, a panel for each two would be too small to read.
_MOST_IN_PANELS = 4


def front(result: Result) -> Figure:
    """The front among the designs evaluated, with a panel for each two objectives."""
    names = list(result.directions)
    if len(names) > _MOST_IN_PANELS:
        return parallel(result)
    count, today = len(names) - 1, untolled_point(result)
    size = (6.2, 4.4) if count == 1 else (3.4 + 1.7 * count, 3.0 + 1.6 * count)
    figure = blank_figure(*size)
    grid = figure.subplots(count, count, sharex="col", sharey="row", squeeze=False)
    for row, column in combinations(range(count), 2):
        grid[row, column].remove()
    for i, j in combinations(range(len(names)), 2):
        axes = grid[j - 1, i]
        _draw_pair(axes, result, (names[i], names[j]), None if today is None else today[[i, j]])
        whole_values(axes, "xy", 5 if count == 1 else 3)
        axes.set(xlabel=_label(result, names[i]), ylabel=_label(result, names[j]))
        axes.tick_params(labelsize=9 if count == 1 else 8)
        axes.label_outer()
    # The front, and not the designs far behind it, sets the limits.
    for i, j in combinations(range(len(names)), 2) if "evaluated" in result.tables else ():
        behind = (result.tables["evaluated"][names[k]] for k in (i, j))
        style = {"color": PALE, "markersize": 2.5, "zorder": 1, "rasterized": True}
        grid[j - 1, i].set(xlim=grid[j - 1, i].get_xlim(), ylim=grid[j - 1, i].get_ylim())
        grid[j - 1, i].plot(*behind, ".", label="other designs", **style)
    _legend(figure, grid[0, 0], below=count == 1)
    return figure


def _draw_pair(axes: Axes, result: Result, names: tuple[str, str], today: Floats | None) -> None:
    x, y = (result.tables["front"][name] for name in names)
    size = float(np.clip(40 / np.sqrt(len(x)), 2, 5))
    axes.plot(x, y, "o", color=BLUE, markersize=size, markeredgewidth=0, label="front")
    chosen = x[result.compromise], y[result.compromise]
    axes.plot(*chosen, "*", color=ORANGE, markersize=13, label="compromise", mec=INK, zorder=3)
    if today is not None:
        axes.plot(*today, "s", color="white", markersize=7, label=_today(result), mec=INK, zorder=3)
    if played := result.details.get("game", {}).get("objectives"):
        point, label = [played[name] for name in names], game_point(result)
        axes.plot(*point, "D", color=GREEN, markersize=7, label=label, mec=INK, zorder=4)
    axes.spines[["top", "right"]].set_visible(False)


def parallel(result: Result) -> Figure:
    """Parallel coordinates: a line for each point, with each objective's best at the top."""
    names, today = list(result.directions), untolled_point(result)
    figure, (axes,) = new_figure(max(6.2, 1.9 * len(names)), height=4.4)
    values = np.array([result.tables["front"][name] for name in names]).T
    signs = np.array([1 if way == "maximize" else -1 for way in result.directions.values()])
    scores = signs * (values if today is None else np.vstack([values, today]))
    best, worst = scores.max(axis=0), scores.min(axis=0)
    heights = (scores - worst) / np.where(best > worst, best - worst, 1.0)
    faint = float(np.clip(10 / len(values), 0.04, 0.7))
    axes.plot(heights[: len(values)].T, color=BLUE, alpha=faint, linewidth=1)
    axes.plot([], color=BLUE, linewidth=1, label="front")
    axes.plot(
        heights[result.compromise], "*-", color=ORANGE, lw=2.5, ms=13, mec=INK, label="compromise"
    )
    if today is not None:
        axes.plot(heights[-1], "s--", color=INK, mfc="white", label=_today(result))
    for k in range(len(names)):
        axes.plot([k, k], [0, 1], color=GREY, linewidth=1, zorder=0)
        axes.text(k, 1.06, rounded(signs[k] * best[k], 5), ha="center", fontsize=9)
        axes.text(k, -0.1, rounded(signs[k] * worst[k], 5), ha="center", fontsize=9)
    axes.set_xticks(range(len(names)), [_label(result, name) for name in names], fontsize=9)
    axes.set(yticks=[0, 1], yticklabels=["worst", "best"])
    axes.set(ylim=(-0.14, 1.14), xlim=(-0.35, len(names) - 0.65))
    axes.spines[:].set_visible(False)
    axes.tick_params(length=0)
    _legend(figure, axes, below=True)
    return figure


def _legend(figure: Figure, axes: Axes, *, below: bool) -> None:
    handles, labels = axes.get_legend_handles_labels()
    if below:
        columns = 4 if len(labels) <= 4 else 3
        figure.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False)
    else:
        figure.legend(handles, labels, loc="upper right", frameon=False, borderaxespad=3)


def _today(result: Result) -> str:
    """The name of the design that does nothing."""
    return "today" if {"modes", "projects"} & result.tables.keys() else "untolled"


def _label(result: Result, name: str) -> str:
    label = quantity(name, result.units[name])
    return label.replace(" (", "\n(", 1) if len(result.directions) > 2 else label
