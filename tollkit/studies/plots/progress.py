"""How a run got to its answer."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from tollkit.models.results.result import Result
from tollkit.studies.plots.style import BLUE, GREEN, new_figure, objective_label, whole_values

# Where a gap of zero is drawn on a logarithmic axis.
_ROUNDING = 1e-16


def convergence(result: Result) -> Figure:
    """The relative gap at each iteration."""
    figure, (axes,) = new_figure(6.2)
    history = result.tables["history"]
    gaps = np.maximum(history["relative_gap"], _ROUNDING)
    axes.semilogy(history["iteration"], gaps, ".-", color=BLUE)
    axes.locator_params(axis="x", integer=True)
    axes.set(xlabel="iteration", ylabel="relative gap", title="Convergence")
    return figure


def trace(result: Result) -> Figure:
    """The best value found, against evaluations."""
    figure, (axes,) = new_figure(6.2)
    table = result.tables["trace"]
    evaluations = np.append(table["evaluations"], [result.evaluations][: len(table["best"])])
    axes.step(evaluations, np.append(table["best"], table["best"][-1:]), where="post", color=BLUE)
    axes.plot(evaluations[-1:], table["best"][-1:], "o", color=BLUE, markersize=4)
    axes.locator_params(axis="x", integer=True)
    whole_values(axes)
    measure = "hypervolume" if "front" in result.tables else f"best {objective_label(result)}"
    axes.set(xlabel="evaluations", ylabel=measure, title="Search")
    return figure


def curve(result: Result) -> Figure:
    """What each number of booths gains."""
    figure, (axes,) = new_figure(6.2)
    table = result.tables["curve"]
    booths = np.append(0, table["booths"])
    if np.isfinite(table["gain_share"]).all():
        axes.plot(booths, 100 * np.append(0, table["gain_share"]), "o-", color=BLUE)
        axes.axhline(100, color=GREEN, linestyle="--", label="system optimum")
        axes.set_ylabel("share of the possible gain (%)")
        axes.legend(frameon=False, loc="lower right")
    else:
        axes.plot(table["booths"], table["objective"], "o-", color=BLUE)
        axes.set_ylabel(objective_label(result))
        whole_values(axes)
    axes.locator_params(axis="x", integer=True)
    axes.set(xlabel="booths", title="Gain against booths")
    return figure
