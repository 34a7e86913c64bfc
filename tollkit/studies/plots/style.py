"""The look that all figures share. Nothing is told by hue alone, so they read in greyscale."""

from __future__ import annotations

import io
from functools import partial
from typing import TypedDict, cast

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from tollkit.core.display import rounded
from tollkit.models.pareto import DesignProblem
from tollkit.models.results.result import Result

BLUE, ORANGE, GREEN = "#1f4e8c", "#e8871e", "#2f8f5b"
INK, GREY, PALE = "#1d2329", "#8d949c", "#c2c7cd"
#: From light to dark, and darker than a `PALE` road throughout.
WARM = ListedColormap(colormaps["inferno"](np.linspace(0.72, 0.08, 128)))

_COLOURS = (BLUE, ORANGE, GREEN, "#b0304f", "#6d55b0", INK, "#2b9db5")
_DASHES = ("-", "--", ":", "-.", (0, (6, 1.5, 1, 1.5, 1, 1.5)), (0, (8, 3)))
_MARKERS = "os^Dv<>PX*h"


class Look(TypedDict):
    color: str
    linestyle: str | tuple[int, tuple[float, ...]]


def look(k: int) -> Look:
    """The line of series `k`."""
    return {"color": _COLOURS[k % len(_COLOURS)], "linestyle": _DASHES[k % len(_DASHES)]}


def marker(k: int) -> str:
    return _MARKERS[k % len(_MARKERS)]


class _Displayed(Figure):
    """A figure that a notebook displays, though pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        file = io.BytesIO()
        self.savefig(file, format="png", dpi=90)
        return file.getvalue()


def blank_figure(width: float, height: float) -> Figure:
    return _Displayed(figsize=(width, height), layout="constrained")


def new_figure(*widths: float, height: float = 4.0) -> tuple[Figure, list[Axes]]:
    """A figure with a row of axes of the given widths, in inches."""
    figure = blank_figure(sum(widths), height)
    axes = list(figure.subplots(1, len(widths), width_ratios=widths, squeeze=False)[0])
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def whole_values(axes: Axes, sides: str = "y", ticks: int = 6) -> None:
    """Write each tick in full, with no offset or power of ten set apart from it."""
    for axis in (getattr(axes, f"{side}axis") for side in sides):
        axis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 2.5, 5, 10]))
        axis.set_major_formatter(FuncFormatter(partial(_tick, axis)))


def _tick(axis: Axis, value: float, _: int) -> str:
    huge = np.abs(axis.get_view_interval()).max() >= 1e12
    text = np.format_float_scientific(value, 8, trim="-") if huge else rounded(value, 9)
    return "0" if abs(value) < 1e-14 else text.replace("-", "\N{MINUS SIGN}")


def logarithmic(axes: Axes) -> None:
    """Put x on a logarithmic scale whose ticks keep apart, however short its range."""
    axes.set_xscale("log")
    low, high = axes.get_xlim()
    if high < 100 * low:
        middle, half = np.sqrt(low * high), np.sqrt(max(high / low, 6))
        axes.set_xlim(middle / half, middle * half)
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter(FuncFormatter(partial(_tick, axes.xaxis)))
    axes.xaxis.set_minor_formatter(NullFormatter())


def literal(text: object, most: int = 48) -> str:
    """A user's name or label, cut to fit and kept from being read as mathematics."""
    text = " ".join(str(text).split())
    return (text if len(text) <= most else text[: most - 1] + "…").replace("$", r"\$")


def quantity(name: str, unit: str = "") -> str:
    """An axis's label, such as ``travel time (vehicle-hours)``."""
    unit = unit.replace(" x ", " \N{MULTIPLICATION SIGN} ")
    return literal(name.replace("_", " ")) + (f" ({literal(unit)})" if unit else "")


def objective_label(result: Result) -> str:
    """That of a result's one objective."""
    (objective,) = cast("DesignProblem", result.problem).objectives
    return quantity(objective.name, objective.unit)
