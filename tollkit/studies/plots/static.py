"""Maps and charts of flows and tolls on a static network."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from tollkit.core.arrays import Floats, Mask
from tollkit.instances.network import Network
from tollkit.models.network_design import NetworkDesign
from tollkit.models.pareto import ParetoProblem
from tollkit.models.results.result import Result
from tollkit.studies.plots.style import BLUE, GREEN, GREY, ORANGE, literal, new_figure

_BARS, _LABELLED_NODES = 20, 40


def flows(result: Result) -> Figure:
    """The flow on each link."""
    figure, (axes,) = new_figure(7.5, height=6)
    instance, flow = result.problem.instance, result.tables["links"]["flow"]
    draw_links(axes, instance.network, flow, flow, "flow")
    axes.set_title(f"{literal(instance.name)}: link flows")
    return figure


def tolls(result: Result) -> Figure:
    """The tolls and, beside them, what they gain."""
    compared = "system_optimum_objective" in result.measures
    figure, axes = new_figure(*([7, 3.6] if compared else [7.5]), height=5.6)
    instance, links = result.problem.instance, result.tables["links"]
    draw_links(axes[0], instance.network, links["toll"], links["flow"], "toll")
    axes[0].set_title(f"{literal(instance.name)}: tolls on {np.count_nonzero(links['toll'])} links")
    if compared:
        _draw_gain(axes[1], result)
    return figure


def projects(result: Result) -> Figure:
    """What is built, widened and left unbuilt. With no coordinates, bars of their costs."""
    figure, (axes,) = new_figure(7.5, height=6)
    instance, links, table = (
        result.problem.instance,
        result.tables["links"],
        result.tables["projects"],
    )
    base = result.problem.base if isinstance(result.problem, ParetoProblem) else result.problem
    assert isinstance(base, NetworkDesign)
    network, own, chosen = instance.network._plain, base._projects, table["value"] > 0
    counts = (np.count_nonzero(chosen & kind) for kind in (own.builds, ~own.builds))
    done = "{} built and {} widened".format(*counts)
    axes.set_title(f"{literal(instance.name)}: {done}, for {result.investment:,.6g}")
    if network.xy is None:
        shown = np.argsort(-table["cost"], kind="stable")[: min(chosen.sum(), _BARS)][::-1]
        names = [literal(own.space.names[k]) for k in shown]
        colours = [GREEN if own.builds[k] else ORANGE for k in shown]
        axes.barh(range(len(shown)), table["cost"][shown], color=colours, tick_label=names)
        axes.set(xlabel="cost", ylabel="project")
        return figure
    built, segments = (own.members @ own.builds)[: network.n_links] > 0, _segments(network)
    added = links["capacity"] - network.capacity
    draw_links(axes, network, added, links["flow"], "capacity added", ~built)
    styles = {
        "built": (links["open"], GREEN, 3.5, "-"),
        "not built": (~links["open"], GREY, 1, ":"),
    }
    for label, (kind, colour, width, style) in styles.items():
        if (built & kind).any():
            lines = list(segments[built & kind])
            axes.add_collection(
                LineCollection(
                    lines, label=label, colors=colour, linewidths=width, linestyles=style
                )
            )
    if built.any():
        axes.legend(loc="upper left", frameon=False)
    return figure


def difference(links: pd.DataFrame, *networks: Network) -> Figure:
    """The change in each link's flow. Nodes lie where the last of the `networks` puts them."""
    figure, (axes,) = new_figure(7.5, height=6)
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
    network = Network(ends[0], ends[1], 1.0, coordinates=known)
    draw_links(axes, network, change, np.abs(change), "change in flow", signed=True)
    axes.set_title(
        f"Flow rises on {(change > 0).sum():,} links, and falls on {(change < 0).sum():,}"
    )
    return figure


def _segments(network: Network) -> Floats:
    """Of shape (links, 2, 2). Each direction is drawn on its own right-hand side."""
    assert network.xy is not None
    start, end = network.xy[network.tail], network.xy[network.head]
    along = end - start
    length = np.hypot(*along.T)
    normal = along[:, ::-1] * [1, -1] / np.maximum(length, 1e-300)[:, None]
    aside = normal * 0.045 * np.nanmedian(length)
    return np.stack([start + aside, end + aside], axis=1)


def draw_links(
    axes: Axes,
    network: Network,
    values: Floats,
    flow: Floats,
    label: str,
    drawn: Mask | bool = True,
    *,
    signed: bool = False,
) -> None:
    """A map coloured by `values`, as wide as `flow`; with no coordinates, bars of the largest."""
    network = network._plain
    if network.xy is None:
        shown = np.argsort(-np.abs(values), kind="stable")[:_BARS][::-1]
        names = [literal(network.label(link)) for link in shown]
        axes.barh(range(len(shown)), values[shown], color=BLUE, tick_label=names)
        axes.set(
            xlabel=label, ylabel="link" if network.n_links <= _BARS else f"the top {_BARS} links"
        )
        return
    segments = _segments(network)
    widest = np.clip(45 / np.sqrt(network.n_links), 1.2, 4.5)
    width = widest * (0.2 + 0.8 * np.sqrt(flow / (flow.max() or 1.0)))
    placed = np.isfinite(segments).all(axis=(1, 2)) & drawn
    plain, marked = placed & (values == 0), np.flatnonzero(placed & (values != 0))
    marked = marked[np.argsort(np.abs(values[marked]))]
    axes.add_collection(
        LineCollection(list(segments[plain]), linewidths=width[plain], colors="#d3d6da")
    )
    if len(marked):
        lines = LineCollection(
            list(segments[marked]),
            linewidths=width[marked] + 0.5,
            cmap="coolwarm" if signed else "plasma_r",
        )
        lines.set_array(values[marked])
        ends = np.append(values, -values if signed else 0.0)
        lines.set_clim(ends.min(), ends.max())
        axes.figure.colorbar(axes.add_collection(lines), ax=axes, label=label, shrink=0.7)
    if network.n_nodes <= _LABELLED_NODES:
        ring = {"boxstyle": "circle", "facecolor": "white", "edgecolor": GREY}
        for node, point in zip(network.node_ids, network.xy, strict=True):
            axes.annotate(literal(node), point, ha="center", va="center", fontsize=8, bbox=ring)
    axes.autoscale_view()
    axes.set_aspect("equal", adjustable="datalim")
    axes.set_axis_off()


def _draw_gain(axes: Axes, result: Result) -> None:
    levels = {
        "untolled": (result.untolled_objective, GREY),
        "tolled": (result.objective, ORANGE),
        "system\noptimum": (result.system_optimum_objective, GREEN),
    }
    for name, (value, colour) in levels.items():
        if value is not None:
            axes.plot([name], [value], "o", color=colour, markersize=10)
            axes.annotate(
                f"{value:,.7g}", (name, value), (0, 9), textcoords="offset points", ha="center"
            )
    axes.margins(0.25, 0.15)
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.set_ylabel(literal(result.objective_name).replace("_", " "))
    if result.gain_share is not None:
        axes.set_title(f"{result.gain_share:.1%} of the possible gain")
