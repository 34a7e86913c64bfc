"""Links as ribbons, and labels that keep clear of each other.

Both are laid out in points whenever they are drawn, so they hold at any size and in any format.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.collections import PolyCollection

from tollkit.core.arrays import Floats, Ints, Mask
from tollkit.studies.plots.style import INK

# In points: an arrow's least length, and the clearance of a label from all else.
_LEAST_HEAD, _CLEAR = 5.0, 1.2
# Where a label is tried: the share of the way along its link, and the points away from it.
_ALONG, _AWAY = (0.5, 0.38, 0.62, 0.27, 0.73), (0.0, 9.0, 20.0, 34.0)
# A label would rather move so many points away than cover a road.
_COVERING = 8.0


class Lanes(NamedTuple):
    """Where links are drawn. Arrays have a row for each link, and sizes are in points."""

    start: Floats  #: (links, 2) in the network's coordinates
    end: Floats
    width: Floats
    aside: Floats  #: of its middle, to the right of the line between its nodes
    two_way: Mask  #: whether some link runs the other way

    def only(self, rows: Ints | Mask) -> Lanes:
        return Lanes._make(column[rows] for column in self)


def lanes_of(xy: Floats, tail: Ints, head: Ints, width: Floats, gap: float) -> Lanes:
    """Each direction keeps to its right, and parallel links lie side by side, a `gap` apart."""
    way = tail.astype(np.int64) * len(xy) + head
    two_way = np.isin(head.astype(np.int64) * len(xy) + tail, way)
    order, group = np.argsort(way, kind="stable"), np.unique(way, return_inverse=True)[1]
    taken = width + np.where(np.bincount(group)[group] > 1, 5 * gap, gap)
    total, outer = np.bincount(group, taken), np.empty(len(way))
    outer[order] = np.cumsum(taken[order])
    aside = outer - (np.cumsum(total) - total)[group] - taken / 2
    return Lanes(xy[tail], xy[head], width, aside - total[group] / 2 * ~two_way, two_way)


def _on_paper(axes: Axes, lanes: Lanes, dots: float) -> tuple[Floats, Floats, Floats, Floats]:
    """In points: each link's start, its length, and unit vectors ahead and to its right."""
    start, end = (axes.transData.transform(own) / dots for own in (lanes.start, lanes.end))
    length = np.hypot(*(end - start).T)
    ahead = (end - start) / np.maximum(length, 1e-9)[:, None]
    return start, length, ahead, ahead[:, ::-1] * [1, -1]


class Ribbons(PolyCollection):
    """Links that end in arrows, at the rims of nodes of a `radius`.

    A link shorter than `headed` points gets no arrow.
    """

    def __init__(self, lanes: Lanes, radius: float, headed: float) -> None:
        super().__init__(list(np.stack([lanes.start, lanes.end, lanes.end], axis=1)))
        self._lanes, self._radius, self._headed = lanes, radius, headed

    def draw(self, renderer: RendererBase) -> None:
        assert isinstance(self.axes, Axes)
        lanes, dots = self._lanes, float(np.sum(renderer.points_to_pixels(1.0)))
        start, length, ahead, right = _on_paper(self.axes, lanes, dots)
        inner, outer = lanes.aside - lanes.width / 2, lanes.aside + lanes.width / 2
        point = np.where(lanes.two_way, inner, lanes.aside)
        rim = np.minimum(np.sqrt(np.maximum(self._radius**2 - point**2, 0)), length / 3)
        head = np.minimum(_LEAST_HEAD + 1.1 * lanes.width, 0.6 * (length - 2 * rim))
        head = np.where(length >= self._headed, head, 0.0)
        barb, tip = 0.33 * head, length - rim
        neck, foot = tip - head, 0 * tip
        along = np.stack([foot, neck, neck, tip, neck, neck, foot], axis=1)
        left = inner - 0.75 * barb * ~lanes.two_way
        far = outer + barb * np.where(lanes.two_way, 1.0, 0.75)
        across = np.stack([inner, inner, left, point, far, outer, outer], axis=1)
        corners = start[:, None] + along[..., None] * ahead[:, None]
        corners += across[..., None] * right[:, None]
        back = self.axes.transData.inverted().transform(corners.reshape(-1, 2) * dots)
        self.set_verts(back.reshape(corners.shape))  # type: ignore[arg-type]
        super().draw(renderer)


class Labels(Artist):
    """Puts `texts` beside their `lanes`, the first ones first, and hides those with no room.

    They keep clear of each other and of the `nodes`, and if they can, of the `roads`.
    """

    zorder = 0

    def __init__(
        self,
        axes: Axes,
        texts: Sequence[str],
        lanes: Lanes,
        roads: Lanes,
        nodes: Floats,
        radius: float,
    ) -> None:
        super().__init__()
        self._panel, self._lanes, self._roads = axes, lanes, roads
        self._nodes, self._radius = nodes, radius
        paper = {"boxstyle": "round,pad=0.1", "facecolor": "white", "linewidth": 0, "alpha": 0.8}
        self.notes = [
            axes.annotate(text, point, (0, 0), textcoords="offset points", bbox=paper, zorder=6)
            for text, point in zip(texts, lanes.start, strict=True)
        ]
        for note in self.notes:
            note.set(fontsize=8, color=INK, ha="center", va="center", in_layout=False)
        (self._leaders,) = axes.plot([], [], color=INK, linewidth=0.5, zorder=5)

    def draw(self, renderer: RendererBase) -> None:
        axes, dots = self._panel, float(np.sum(renderer.points_to_pixels(1.0)))
        start, step, _ = _middles(axes, self._roads, dots)
        roads = (
            start + np.linspace(0, 1, 100 if len(start) < 100 else 16)[:, None, None] * step
        ).reshape(-1, 2)
        nodes = axes.transData.transform(self._nodes) / dots
        boxes = np.column_stack([nodes, np.full(nodes.shape, self._radius)])
        frame, to_data = axes.bbox.get_points() / dots, axes.transData.inverted().transform
        start, step, right = _middles(axes, self._lanes, dots)
        leaders = [np.full((1, 2), np.nan)]
        for k, note in enumerate(self.notes):
            note.set_visible(True)
            half = np.array(note.get_window_extent(renderer).size) / dots / 2 + _CLEAR
            share, offsets, costs, far = self._places(k, right[k], half)
            anchors = start[k] + share[:, None] * step[k]
            centres = anchors + offsets
            free = (np.abs(centres[:, None] - boxes[:, :2]) > half + boxes[:, 2:]).any(axis=2)
            inside = (centres - half >= frame[0]) & (centres + half <= frame[1])
            near = roads[((roads > centres.min(0) - half) & (roads < centres.max(0) + half)).all(1)]
            costs += _COVERING * (np.abs(centres[:, None] - near) < half).all(axis=2).any(axis=1)
            costs[~(free.all(axis=1) & inside.all(axis=1))] = np.inf
            if np.isinf(costs[best := costs.argmin()]):
                note.set_visible(False)
                continue
            note.xy, note.xyann = tuple(to_data(anchors[best] * dots)), tuple(offsets[best])
            boxes = np.vstack([boxes, [*centres[best], *half]])
            if far[best]:
                edge = centres[best] - offsets[best] / np.abs(offsets[best] / half).max()
                leaders += [to_data(np.array([anchors[best], edge]) * dots), leaders[0]]
        self._leaders.set_data(*np.vstack(leaders).T)

    def _places(self, k: int, right: Floats, half: Floats) -> tuple[Floats, Floats, Floats, Mask]:
        """For each place: the share along the link, the offset, its cost, and whether it is far."""
        ways, dislike = np.array([right, -right]), [0.0, 100.0 if self._lanes.two_way[k] else 1.0]
        if not right.any():
            ways, dislike = np.array([(0, 1), (0, -1), (1, 0), (-1, 0)], dtype=float), [0.0] * 4
        side, away, share = (own.ravel() for own in np.meshgrid(range(len(ways)), _AWAY, _ALONG))
        reach = self._lanes.width[k] / 2 + np.abs(ways[side]) @ half + away
        cost = np.take(dislike, side) + away + 10 * np.abs(share - 0.5)
        return share, reach[:, None] * ways[side], cost, away > 0


def _middles(axes: Axes, lanes: Lanes, dots: float) -> tuple[Floats, Floats, Floats]:
    """In points: where the middle of each ribbon starts, the step to its end, and its right."""
    start, length, ahead, right = _on_paper(axes, lanes, dots)
    return start + lanes.aside[:, None] * right, length[:, None] * ahead, right
