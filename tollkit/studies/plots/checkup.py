"""The map of a network as it was read."""

from __future__ import annotations

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from tollkit.core.arrays import Mask
from tollkit.instances.network import Network
from tollkit.instances.survey import Survey
from tollkit.studies.plots.places import stretch
from tollkit.studies.plots.style import GREY, ORANGE, literal, new_figure


def checkup_map(name: str, network: Network, found: Survey, zones: Mask) -> Figure:
    assert network.xy is not None
    figure, (axes,) = new_figure(8.5, height=7.5)
    lines = np.stack([network.xy[network.tail], network.xy[network.head]], axis=1)
    placed, width = np.isfinite(lines).all(axis=(1, 2)), np.clip(70 / np.sqrt(len(lines)), 0.5, 2.5)
    outside = network.open & ~(found.core[network.tail] & found.core[network.head])
    timed = placed & np.isfinite(found.speed) & ~found.odd_speed
    axes.add_collection(
        LineCollection(list(lines[placed & network.open]), linewidths=width, colors=GREY)
    )
    if timed.any():
        roads = LineCollection(list(lines[timed]), linewidths=width, array=found.speed[timed])
        label = "free-flow speed" + " (km/h)" * found.in_kmh
        figure.colorbar(axes.add_collection(roads), ax=axes, label=label, shrink=0.6)
    for label, links, colour, style in (
        ("closed", ~network.open, GREY, ":"),
        ("implausible speed or capacity", found.odd_speed | found.odd_capacity, ORANGE, "--"),
        ("outside the largest connected part", outside, "crimson", "-."),
    ):
        if (links & placed).any():
            look = {"linewidths": 1.6 * width, "colors": colour, "linestyles": style}
            shown = LineCollection(list(lines[links & placed]), label=label)
            axes.add_collection(shown).set(**look)
    if zones.any():
        axes.plot(*network.xy[zones].T, "o", color="black", markersize=2.5 * width, label="zone")
    axes.set_aspect(stretch(network.xy), adjustable="datalim")
    axes.autoscale_view()
    axes.set(title=literal(name), xlabel="x", ylabel="y")
    if axes.get_legend_handles_labels()[0]:
        figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure
