"""A map of links, as wide as their flows and coloured by a value; or bars, with no coordinates."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from tollkit.core.arrays import Floats, Ints, Mask
from tollkit.core.display import rounded
from tollkit.instances.network import Network
from tollkit.studies.plots.areas import Areas, shade
from tollkit.studies.plots.places import spread, stretch
from tollkit.studies.plots.roads import Labels, Lanes, Ribbons, lanes_of
from tollkit.studies.plots.style import BLUE, GREY, INK, PALE, WARM, literal, whole_values

# The most bars and named nodes; the most links that all carry their values, and how many do if
# there are more; and the links beyond which a label cannot keep off them all.
_BARS, _NAMED_NODES, _LABELS, _LARGEST, _DENSE = 20, 40, 40, 12, 600
# In points: about the side of a map, the radius of a node that holds its id, and of one that does
# not; and the shortest plain link with an arrow.
_SIDE, _RING, _DOT, _HEADED = 360.0, 7.0, 3.0, 32.0
# A value this small beside the largest is a solver's rounding.
_NOTHING = 1e-6


class Kind(NamedTuple):
    """Links that are set apart from the scale of colours."""

    links: Mask
    fill: str
    edge: str = "none"
    dashes: str = "-"


class Shown(NamedTuple):
    """What a map shows, for each link."""

    values: Floats
    label: str
    flow: Floats
    flow_label: str = "flow"
    kinds: Mapping[str, Kind] = {}
    areas: Areas | None = None
    labelled: bool = True  #: whether links carry their values on a large map too


def counts(values: Floats) -> Mask:
    """The values that are more than rounding."""
    return np.asarray(np.abs(values) > _NOTHING * np.abs(values).max(initial=0))


def placed(network: Network) -> bool:
    """Whether some link has a length on a map."""
    xy = network.xy
    return xy is not None and bool((np.abs(xy[network.tail] - xy[network.head]) > 0).any())


def figure_height(network: Network, values: Floats) -> float:
    """Inches that suit a map, or the bars that stand for it."""
    network = network._plain
    if not placed(network):
        return max(1.5 + 0.22 * min(int(counts(values).sum()), _BARS), 3.0)
    assert network.xy is not None
    wide, high = np.nanmax(network.xy, axis=0) - np.nanmin(network.xy, axis=0)
    return float(np.clip(1.2 + 5.4 * high * stretch(network.xy) / max(wide, 1e-9), 3.2, 6.8))


def draw_links(axes: Axes, network: Network, shown: Shown) -> None:
    network = network._plain
    values = np.where(counts(shown.values), shown.values, 0.0)
    if placed(network):
        _draw_map(axes, network, shown._replace(values=values))
    else:
        draw_bars(axes, partial(link_name, network), values, shown.label, "link")


def link_name(network: Network, link: int) -> str:
    """Its own name, if it has one, or its ends; with its number where those do not tell."""
    own, ends = network.link_ids[link], network.label(link)
    if isinstance(own, str):
        return own
    twins = (network.tail == network.tail[link]) & (network.head == network.head[link])
    return ends if twins.sum() == 1 else f"{ends} (link {own})"


def draw_bars(
    axes: Axes, name: Callable[[int], str], values: Floats, label: str, noun: str
) -> None:
    """The largest of the `values` that are not zero."""
    count = int(counts(values).sum())
    rows = np.argsort(-np.abs(values), kind="stable")[: min(count, _BARS)]
    bars = axes.barh(-np.arange(len(rows)), values[rows], 0.7, color=BLUE)
    axes.bar_label(bars, [rounded(value) for value in values[rows]], padding=3, fontsize=8)
    axes.set_yticks(-np.arange(len(rows)), [literal(name(row), 32) for row in rows])
    axes.set(
        xlabel=label, ylabel=noun if count <= _BARS else f"the top {_BARS} of {count:,} {noun}s"
    )
    axes.margins(x=0.14)
    axes.set_ylim(0.3 - max(len(rows), 5), 0.7)
    whole_values(axes, "x")
    if not count:
        axes.text(0.5, 0.5, f"no {noun} has any {label}", ha="center", transform=axes.transAxes)
        axes.set_axis_off()


class _Nodes(NamedTuple):
    """Where nodes are drawn, and how."""

    xy: Floats
    radius: float  #: in points; 0 if they are too many to draw
    ringed: bool  #: whether each holds its id, which otherwise stands beside it


def _draw_map(axes: Axes, network: Network, shown: Shown) -> None:
    nodes = _nodes_of(network, fixed=bool(shown.areas and shown.areas.rings))
    known = np.asarray(np.isfinite(nodes.xy).all(axis=1))
    drawn, marked = known[network.tail] & known[network.head], shown.values != 0
    few = marked.sum() <= _LABELS
    widest = float(np.clip(120 / np.sqrt(network.n_links), 1.8, 5.5))
    per_flow = widest / (shown.flow.max() or 1.0)
    # A few marked links must stand out, however little they carry.
    bold = (marked & few | _set_apart(shown)) & shown.labelled
    width = np.maximum(per_flow * shown.flow, np.where(bold, 1.8, min(widest / 7, 0.6)))
    lanes = lanes_of(nodes.xy, network.tail, network.head, width, widest / 5)
    key = _draw_ribbons(axes, lanes, shown, drawn, nodes.radius)
    if shown.areas:
        key.append(shade(axes, network, nodes.xy, shown.areas, _scale(nodes.xy)))
    rows = np.flatnonzero(drawn & marked)
    rows = rows[np.argsort(-np.abs(shown.values[rows]), kind="stable")]
    rows = rows if few else rows[: _LARGEST * shown.labelled]
    roads = lanes.only(drawn if network.n_links <= _DENSE else rows)
    _label(axes, network, nodes, lanes.only(rows), shown.values[rows], roads)
    remarks = [f"width: {shown.flow_label}", "each direction keeps to its right"]
    remarks += [f"the largest {len(rows)} are labelled"] * (not few and len(rows) > 0)
    remarks += [f"{(~drawn).sum():,} links have no coordinates"] * (not drawn.all())
    _draw_key(axes, shown.flow.max(), per_flow, key, "; ".join(remarks))
    axes.update_datalim(nodes.xy[known])
    axes.margins(0.02 if not nodes.radius else 0.05 if nodes.ringed else 0.12)
    axes.autoscale_view()
    axes.set_aspect(stretch(nodes.xy), adjustable="datalim")
    axes.set_axis_off()


def _set_apart(shown: Shown) -> Mask:
    return np.any([0 * shown.values, *(kind.links for kind in shown.kinds.values())], axis=0)


def _draw_ribbons(
    axes: Axes, lanes: Lanes, shown: Shown, drawn: Mask, radius: float
) -> list[Artist]:
    """Returns the entries in the key of the kinds that are set apart."""

    def add(rows: Ints, headed: float) -> Ribbons:
        ribbons = Ribbons(lanes.only(rows), radius, headed)
        ribbons.set(edgecolor="none", linewidth=0.7)
        axes.add_collection(ribbons, autolim=False)
        return ribbons

    def headed(rows: Ints) -> float:
        return 0.0 if len(rows) <= _LABELS else _HEADED / 2

    values, scaled, key = shown.values, drawn & ~_set_apart(shown), list[Artist]()
    add(np.flatnonzero(scaled & (values == 0)), 0.0 if radius else _HEADED).set_facecolor(PALE)
    if len(rows := np.flatnonzero(scaled & (values != 0))):
        rows = rows[np.argsort(np.abs(values[rows]))]
        ribbons = add(rows, headed(rows))
        ribbons.set(array=values[rows], cmap=WARM, zorder=2)
        ribbons.set_clim(min(values[rows].min(), 0), max(values[rows].max(), 0))
        bar = axes.figure.colorbar(ribbons, ax=axes, label=shown.label, shrink=0.6, aspect=28)
        whole_values(bar.ax)
        if len(below := rows[values[rows] < 0]):
            # They are the palest on the scale, however large.
            add(below, headed(rows)).set(facecolor="none", edgecolor=INK, zorder=2.5)
            key.append(Patch(facecolor="none", edgecolor=INK, linewidth=0.7, label="subsidy"))
    for label, kind in shown.kinds.items():
        if len(rows := np.flatnonzero(kind.links & drawn)):
            key.append(Patch(facecolor=kind.fill, edgecolor=kind.edge, ls=kind.dashes, label=label))
            ribbons = add(rows, headed(rows))
            ribbons.set(facecolor=kind.fill, edgecolor=kind.edge, linestyle=kind.dashes)
            ribbons.set(label=label, zorder=3)
    return key


def _scale(xy: Floats) -> float:
    """About the points for one unit of x."""
    wide, high = np.nanmax(xy, axis=0) - np.nanmin(xy, axis=0)
    return _SIDE / max(wide, high * stretch(xy))


def _nodes_of(network: Network, *, fixed: bool) -> _Nodes:
    """Short ids go in rings if there is room, or, unless `fixed`, if a small move makes it."""
    assert network.xy is not None
    xy = network.xy
    if network.n_nodes > _NAMED_NODES:
        return _Nodes(xy, 0.0, False)
    if max(len(str(node)) for node in network.node_ids) <= 2:
        points = _scale(xy) * np.array([1, stretch(xy)])
        moved = spread(xy * points, 4 * _RING)
        if np.nanmax(np.abs(moved - xy * points)) <= (1e-6 if fixed else 3 * _RING):
            return _Nodes(moved / points, _RING, True)
    return _Nodes(xy, _DOT, False)


def _label(
    axes: Axes, network: Network, nodes: _Nodes, lanes: Lanes, values: Floats, roads: Lanes
) -> None:
    """The nodes and their ids, and the links' values. An id is placed as a link of no length."""
    known = np.isfinite(nodes.xy).all(axis=1) & (nodes.radius > 0)
    xy, ids = nodes.xy[known], [literal(node, 18) for node in network.node_ids[known]]
    size = (2 * nodes.radius) ** 2
    axes.scatter(xy[:, 0], xy[:, 1], size, "white", edgecolors=INK, linewidths=0.7, zorder=4)
    texts = [rounded(value) for value in values]
    if nodes.ringed:
        for name, (x, y) in zip(ids, xy, strict=True):
            axes.text(x, y, name, ha="center", va="center_baseline", fontsize=7.5, zorder=5)
    else:
        zeros, texts = np.zeros(len(ids)), texts + ids
        dots = Lanes(xy, xy, zeros + 2 * nodes.radius + 1, zeros, zeros > 0)
        lanes = Lanes._make(np.concatenate(parts) for parts in zip(lanes, dots, strict=True))
    labels = Labels(axes, texts, lanes, roads, xy, nodes.radius)
    axes.add_artist(labels).set_in_layout(False)
    for note in labels.notes[len(values) :]:
        note.set(fontstyle="italic", color=BLUE)


def _draw_key(axes: Axes, most: float, per_flow: float, key: list[Artist], title: str) -> None:
    ticks = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(0, most) if most else []
    flows = [flow for flow in ticks if 0 < flow <= most]
    widths = [
        Line2D([], [], color=GREY, lw=per_flow * flow, solid_capstyle="butt", label=rounded(flow))
        for flow in dict.fromkeys([*flows[:2], *flows[-1:]])
    ]
    axes.legend(
        handles=[*widths, *key] or [Line2D([], [], color=PALE, lw=0.6, label="no flow")],
        title=title,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        ncols=6,
        columnspacing=1.2,
        frameon=False,
        fontsize=8,
        title_fontsize=8,
    )
