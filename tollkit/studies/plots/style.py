"""The look that all figures share."""

from __future__ import annotations

from matplotlib.axes import Axes
from matplotlib.figure import Figure

BLUE, ORANGE, GREEN, GREY = "#2a6fb0", "#d9690f", "#2f8f5b", "#9aa0a6"


def new_figure(*widths: float, height: float = 4.4) -> tuple[Figure, list[Axes]]:
    """A figure with a row of axes of the given widths, in inches."""
    figure = Figure(figsize=(sum(widths), height), layout="constrained")
    axes = list(figure.subplots(1, len(widths), width_ratios=widths, squeeze=False)[0])
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def literal(text: object) -> str:
    """A user's name or label, kept from being read as mathematics."""
    return str(text).replace("$", r"\$")
