"""Figures of fronts."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from tollkit.models.results.result import Result
from tollkit.studies.plots.style import BLUE, GREY, ORANGE, literal, new_figure


def front(result: Result) -> Figure:
    """The front among the designs evaluated, with a panel for each pair of objectives."""
    names = list(result.directions)
    if len(names) > 3:
        return parallel(result)
    pairs = [(0, 1, None)] if len(names) == 2 else [(0, 1, 2), (0, 2, 1), (1, 2, 0)]
    figure, panels = new_figure(*[6.5 if len(pairs) == 1 else 4.8] * len(pairs))
    table, everything = result.tables["front"], result.tables.get("evaluated")
    for axes, (i, j, k) in zip(panels, pairs, strict=True):
        x, y = table[names[i]], table[names[j]]
        colour = {"color": BLUE} if k is None else {"c": table[names[k]], "cmap": "viridis"}
        points = axes.scatter(x, y, s=14, zorder=2, **colour)
        chosen = x[result.compromise], y[result.compromise]
        axes.plot(*chosen, "*", color=ORANGE, markersize=14, label="compromise")
        if everything is not None:
            limits = {"xlim": axes.get_xlim(), "ylim": axes.get_ylim()}
            axes.scatter(
                everything[names[i]],
                everything[names[j]],
                s=4,
                color="#d3d6da",
                zorder=1,
                rasterized=True,
            )
            axes.set(**limits)
        if k is not None:
            figure.colorbar(points, ax=axes, label=_label(result, names[k]))
        axes.set(xlabel=_label(result, names[i]), ylabel=_label(result, names[j]))
    panels[0].legend(frameon=False)
    return figure


def parallel(result: Result) -> Figure:
    """Parallel coordinates: a line for each point, with each objective's best at the top."""
    names = list(result.directions)
    figure, (axes,) = new_figure(max(6.5, 2 * len(names)))
    values = np.array([result.tables["front"][name] for name in names]).T
    best, worst = (np.array([end[name] for name in names]) for end in (result.best, result.worst))
    heights = (values - worst) / np.where(best != worst, best - worst, 1.0)
    axes.plot(heights.T, color=BLUE, alpha=float(np.clip(10 / len(values), 0.04, 0.7)), linewidth=1)
    axes.plot(heights[result.compromise], color=ORANGE, linewidth=2.5)
    for k in range(len(names)):
        axes.axvline(k, color=GREY)
        axes.text(k, 1.07, f"{best[k]:.6g}", ha="center")
        axes.text(k, -0.1, f"{worst[k]:.6g}", ha="center")
    axes.set_xticks(range(len(names)), [literal(name).replace("_", " ") for name in names])
    axes.set(yticks=[0, 1], yticklabels=["worst", "best"])
    axes.set(ylim=(-0.14, 1.14), xlim=(-0.3, len(names) - 0.7))
    return figure


def _label(result: Result, name: str) -> str:
    unit = result.units[name]
    return literal(name.replace("_", " ") + (f" ({unit})" if unit else ""))
