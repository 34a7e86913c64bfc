"""Where nodes lie on paper."""

from __future__ import annotations

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from tollkit.core.arrays import Floats
from tollkit.instances.formats.units import are_degrees
from tollkit.instances.network import Network

# Small coordinates that span more degrees than this are taken for a drawing's, or for kilometres.
_REGION = 8.0
# The nodes from which a schematic layout measures all others.
_PIVOTS = 60


def stretch(xy: Floats) -> float:
    """The length of one unit of y over one of x, which is more than 1 for degrees."""
    if not are_degrees(xy) or (np.nanmax(xy, axis=0) - np.nanmin(xy, axis=0)).max() > _REGION:
        return 1.0
    return float(1 / max(np.cos(np.radians(np.nanmedian(xy[:, 1]))), 0.1))


def spread(xy: Floats, room: float) -> Floats:
    """A few points, with those that are nearer to each other than `room` pushed apart."""
    xy = xy + 1e-6 * room * np.arange(len(xy))[:, None]
    for _ in range(30):
        step = xy[:, None] - xy
        apart = np.maximum(np.hypot(step[..., 0], step[..., 1]), 1e-12 * room)[..., None]
        xy = xy + 0.3 * np.nansum(step / apart * np.maximum(room - apart, 0), axis=1)
    return xy


def schematic(network: Network) -> Floats:
    """(nodes, 2) places whose distances are like those by road: classical scaling, from pivots."""
    time = np.where(network.open, network.free_flow_time, np.nan)
    usual = float(np.median(time[time > 0])) if (time > 0).any() else 1.0
    length = np.clip(np.nan_to_num(time, nan=usual), usual / 3, 6 * usual)
    ends, first = np.unique(np.stack([network.tail, network.head]), axis=1, return_index=True)
    graph = coo_array((length[first], ends.astype("i4")), shape=(network.n_nodes,) * 2).tocsr()
    rows, nearest = [], np.full(network.n_nodes, np.inf)
    for _ in range(min(_PIVOTS, network.n_nodes)):
        rows.append(dijkstra(graph, directed=False, indices=int(nearest.argmax())))
        nearest = np.minimum(nearest, rows[-1])
    apart = np.array(rows).T
    squares = np.minimum(apart, 1.1 * apart[np.isfinite(apart)].max()) ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    directions, sizes, _ = np.linalg.svd(centred, full_matrices=False)
    xy = directions[:, :2] * np.sqrt(sizes[:2])
    xy *= np.sign(xy[np.abs(xy).argmax(axis=0), [0, 1]])
    # Nodes that are alike to all pivots would coincide, so each moves a little its own way.
    turn = 2.4 * np.arange(len(xy))
    step = np.median(np.hypot(*(xy[network.tail] - xy[network.head]).T))
    return np.asarray(xy + 0.15 * step * np.column_stack([np.cos(turn), np.sin(turn)]))
