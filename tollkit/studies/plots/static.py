"""Maps of a result's flows, tolls and projects."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tollkit.core.display import counted, rounded
from tollkit.instances.network import Network
from tollkit.models.network_design import NetworkDesign
from tollkit.models.pareto import base_of
from tollkit.models.results.result import Result
from tollkit.studies.plots.areas import areas_of
from tollkit.studies.plots.maps import (
    Kind,
    Shown,
    counts,
    draw_bars,
    draw_links,
    figure_height,
    placed,
)
from tollkit.studies.plots.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    literal,
    new_figure,
    objective_label,
    whole_values,
)

if TYPE_CHECKING:
    import pandas as pd

_WIDTH = 6.6


def map_of(
    network: Network, shown: Shown, title: str = "", *beside: float
) -> tuple[Figure, list[Axes]]:
    """A figure whose first axes hold a map, with empty ones of these widths `beside` it."""
    figure, axes = new_figure(_WIDTH, *beside, height=figure_height(network, shown.values))
    draw_links(axes[0], network, shown)
    axes[0].set_title(title)
    return figure, axes


def flows(result: Result) -> Figure:
    """The flow on each link."""
    instance, flow = result.problem.instance, result.tables["links"]["flow"]
    shown = Shown(flow, "flow", flow, labelled=False)
    return map_of(instance.network, shown, f"{literal(instance.name)}: link flows")[0]


def tolls(result: Result) -> Figure:
    """The tolls and, beside them, what they gain."""
    instance, links = result.problem.instance, result.tables["links"]
    label = "toll"
    if "departures" in result.tables:
        label = "greatest toll"
    elif any(name.startswith("toll_") for name in links):
        label = "mean toll over the classes"
    shown = Shown(links["toll"], label, links["flow"], areas=areas_of(result))
    count = int(counts(links["toll"]).sum())
    title = f"{literal(instance.name)}: " + (
        f"tolls on {counted(count, 'link')}" if count else "no tolls"
    )
    title += ", at the compromise" * ("front" in result.tables)
    compared = result.measures.get("untolled_objective") is not None
    figure, axes = map_of(instance.network, shown, title, *[3.1] * compared)
    if compared:
        _draw_gain(axes[1], result)
    return figure


def projects(result: Result) -> Figure:
    """What is built, widened and left unbuilt. With no coordinates, bars of their costs."""
    instance, links, table = (
        result.problem.instance,
        result.tables["links"],
        result.tables["projects"],
    )
    base = base_of(result.problem)
    assert isinstance(base, NetworkDesign)
    network, own, chosen = instance.network._plain, base._projects, table["value"] > 0
    done = (np.count_nonzero(chosen & kind) for kind in (own.builds, ~own.builds))
    parts = [f"{n} {verb}" for n, verb in zip(done, ("built", "widened"), strict=True) if n]
    title = f"{literal(instance.name)}: {' and '.join(parts) or 'no projects'}"
    title += f", at a cost of {rounded(result.investment, 6)}" * bool(parts)
    if not placed(network):
        cost = table["cost"] if table["cost"].any() else table["value"]
        figure, (axes,) = new_figure(_WIDTH, height=figure_height(network, cost))
        label = "cost" if table["cost"].any() else "amount"
        draw_bars(axes, own.space.names.__getitem__, cost, label, "project")
        axes.set_title(title)
        return figure
    built = (own.members @ own.builds)[: network.n_links] > 0
    kinds = {
        "built": Kind(built & links["open"], "#8fd6ad", "black"),
        "not built": Kind(built & ~links["open"], "white", GREY, ":"),
    }
    added = np.where(built, 0.0, links["capacity"] - network.capacity)
    return map_of(network, Shown(added, "capacity added", links["flow"], kinds=kinds), title)[0]


def difference(links: pd.DataFrame, *networks: Network) -> Figure:
    """The change in each link's flow. Nodes lie where the last of the `networks` puts them."""
    places = {
        str(node): point
        for own in networks
        if own.xy is not None
        for node, point in zip(own.node_ids, own.xy, strict=True)
    }
    ends = [links[end].astype(str).tolist() for end in ("from", "to")]
    known = {node: places[node] for node in {*ends[0], *ends[1]} & places.keys()}
    change = links["flow_change"].to_numpy()
    change = np.where(np.abs(change) > 1e-6 * links["flow_before"].max(), change, 0.0)
    kinds = {"rises": Kind(change > 0, BLUE), "falls": Kind(change < 0, ORANGE)}
    shown = Shown(change, "change in flow", np.abs(change), "change in flow", kinds, labelled=False)
    title = (
        f"Flow rises on {counted((change > 0).sum(), 'link')}, and falls on {(change < 0).sum():,}"
    )
    return map_of(Network(ends[0], ends[1], 1.0, coordinates=known), shown, title)[0]


def _draw_gain(axes: Axes, result: Result) -> None:
    designed = isinstance(result.problem, NetworkDesign)
    levels = {
        "today" if designed else "untolled": (result.untolled_objective, GREY, "s"),
        "design" if designed else "tolled": (result.objective, BLUE, "o"),
        "system\noptimum": (result.measures.get("system_optimum_objective"), GREEN, "D"),
    }
    for name, (value, colour, shape) in levels.items():
        if value is not None:
            axes.plot([name], [value], shape, color=colour, markersize=8)
            note = axes.annotate(
                rounded(value, 6), (name, value), (0, 8), textcoords="offset points"
            )
            note.set(ha="center", fontsize=8)
    axes.margins(0.3, 0.12)
    axes.tick_params(labelsize=8)
    whole_values(axes)
    axes.set_ylabel(objective_label(result))
    if result.measures.get("gain_share") is not None:
        axes.set_title(f"{result.gain_share:z.1%} of the possible gain", fontsize=10)
