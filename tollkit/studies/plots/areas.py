"""The areas inside a problem's cordons, and their shading on a map."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path
from scipy.spatial import Delaunay, QhullError

from tollkit.core.arrays import Floats, Ints, Mask
from tollkit.instances.network import Network
from tollkit.models.candidates import named_cordons
from tollkit.models.pareto import base_of
from tollkit.models.results.result import Result
from tollkit.studies.plots.style import GREY

_AREA = "#fdf0cf"


class Areas(NamedTuple):
    inside: Mask  #: by node, of the cordons that are named by their nodes
    rings: list[Floats]  #: of the others' polygons; a hole's runs against its polygon's


def areas_of(result: Result) -> Areas | None:
    """None if its problem has no cordon."""
    base = base_of(result.problem)
    cordons = named_cordons(getattr(base, "_arguments", {}).get("cordons")).values()
    network = base.instance.network._plain
    inside, rings = np.zeros(network.n_nodes, dtype=bool), []
    for cordon in cordons:
        if cordon.polygon is None:
            inside |= cordon._covers(network)
        for polygon in cordon.polygon or ():
            rings += [_turned(np.array(ring), hole=k > 0) for k, ring in enumerate(polygon)]
    return Areas(inside, rings) if cordons else None


def _turned(ring: Floats, *, hole: bool) -> Floats:
    x, y = (ring - ring[0]).T
    clockwise = x @ np.roll(y, -1) < y @ np.roll(x, -1)
    return ring if clockwise == hole else ring[::-1]


def shade(axes: Axes, network: Network, xy: Floats, areas: Areas, scale: float) -> Artist:
    """The polygons, and a halo round the nodes inside. Returns the entry in the key.

    `scale` is about the points for one unit of x.
    """
    if areas.rings:
        rings = (Path(np.vstack([ring, ring[:1]]), closed=True) for ring in areas.rings)
        look = {"facecolor": _AREA, "edgecolor": GREY, "linewidth": 0.6, "zorder": 0}
        patch = axes.add_artist(PathPatch(Path.make_compound_path(*rings)))
        patch.set(**look, in_layout=False)
    if (inside := areas.inside & np.isfinite(xy).all(axis=1)).any():
        ends = np.stack([xy[network.tail], xy[network.head]], axis=1)
        points = float(np.clip(0.9 * _usual_length(network, xy) * scale, 4, 34))
        within = list(ends[inside[network.tail] & inside[network.head]])
        halo = LineCollection(within, linewidths=points, colors=_AREA, capstyle="round", zorder=0)
        axes.add_collection(halo, autolim=False)
        axes.scatter(xy[inside, 0], xy[inside, 1], points**2, _AREA, linewidths=0, zorder=0)
        between = PolyCollection(list(xy[blocks(network, xy, inside)]), color=_AREA, zorder=0)
        axes.add_collection(between, autolim=False)
    return Patch(facecolor=_AREA, edgecolor=GREY, linewidth=0.4, label="inside the cordon")


def _usual_length(network: Network, xy: Floats) -> float:
    return float(np.nanmedian(np.hypot(*(xy[network.head] - xy[network.tail]).T)))


def blocks(network: Network, xy: Floats, inside: Mask) -> Ints:
    """The nodes of the triangles between near ones that are all inside, a row for each."""
    none = np.empty((0, 3), dtype=np.int64)
    if not inside.any():
        return none
    known = np.flatnonzero(np.isfinite(xy).all(axis=1))
    try:
        corners = known[Delaunay(xy[known] - xy[known].mean(axis=0)).simplices]
    except QhullError:  # the nodes are in a line
        return none
    corners = corners[inside[corners].all(axis=1)]
    sides = np.linalg.norm(xy[corners] - xy[np.roll(corners, 1, axis=1)], axis=2)
    return np.asarray(corners[(sides <= 3 * _usual_length(network, xy)).all(axis=1)])
