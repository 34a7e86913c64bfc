"""Cordons: one charge for an area, which is named by its nodes or drawn as a polygon."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from tollkit.core.arrays import Floats, Id, Mask, id_column, set_fields
from tollkit.core.errors import InputError, unknown, warn
from tollkit.core.text import PathLike
from tollkit.instances.formats.geojson import Polygons, polygons_of, read_polygons
from tollkit.instances.network import Network

CHARGES = ("entry", "crossing", "distance")


@dataclass(frozen=True, init=False)
class Cordon:
    """An area with one charge. Pass it in a `TollProblem`'s ``cordons``.

    Parameters
    ----------
    nodes
        The ids of the nodes inside.
    polygon
        In place of `nodes`: a GeoJSON file, or such an object, in the network's coordinates. The
        area is the union of its polygons, less their holes.
    charge
        ``"entry"`` tolls each link from a node outside to one inside, and ``"crossing"`` those that
        leave as well. ``"distance"`` is for one unit of ``length`` inside: on the links with both
        ends among `nodes`, or on the share of each straight link that lies in `polygon`.
    """

    nodes: tuple[Id, ...] | None
    polygon: Polygons | None
    charge: str

    def __init__(
        self,
        nodes: Iterable[Id] | None = None,
        *,
        polygon: PathLike | Mapping[str, object] | None = None,
        charge: str = "entry",
    ) -> None:
        if (nodes is None) == (polygon is None) or isinstance(nodes, str):
            raise InputError("a cordon needs either a list of its inner nodes, or a polygon")
        if charge not in CHARGES:
            raise unknown("charge of a cordon:", charge, CHARGES)
        inner = None if nodes is None else tuple(id_column("a cordon's nodes", nodes).tolist())
        set_fields(self, nodes=inner, polygon=None, charge=charge)
        if isinstance(polygon, str | os.PathLike):
            set_fields(self, polygon=read_polygons(polygon))
        elif polygon is not None:
            set_fields(self, polygon=polygons_of(getattr(polygon, "__geo_interface__", polygon)))

    def weights(self, network: Network) -> Floats:
        """What one unit of the charge costs on each link of `network`.

        Raises `InputError` if it would charge no link.
        """
        if network._has_turns:
            return network.spread("weights", self.weights(network._plain), 0.0)
        inside = self._inside(network)
        leaves, enters = inside[network.tail], inside[network.head]
        if self.charge != "distance":
            found = 1.0 * (enters & ~leaves if self.charge == "entry" else enters != leaves)
        else:
            share = enters & leaves if self.polygon is None else _share(self.polygon, network)
            found = share * network.attribute("length", "a charge by distance")
        if not found[network.open].any():
            cause = f"{inside.sum()} of the {len(inside)} nodes are inside"
            hint = "; is the polygon in the network's coordinates?" * (self.polygon is not None)
            raise InputError(f"a charge on {self.charge} falls on no link: {cause}{hint}")
        return np.asarray(found * network.open)

    def _inside(self, network: Network) -> Mask:
        if self.polygon is not None and network.xy is not None:
            unplaced = int(np.isnan(network.xy).any(axis=1).sum())
            if unplaced:
                warn(f"{unplaced} nodes have no coordinates, and count as outside the cordon")
        return self._covers(network)

    def _covers(self, network: Network) -> Mask:
        if self.polygon is None:
            inner = network._node_positions("the cordon", self.nodes or ())
            return np.isin(np.arange(network.n_nodes), inner)
        if network.xy is None:
            raise InputError("a polygon needs the nodes' coordinates, and this network has none")
        return _contains(self.polygon, network.xy)

    def _record(self) -> dict[str, object]:
        if self.polygon is None:
            return {"nodes": self.nodes, "charge": self.charge}
        shape = {"type": "MultiPolygon", "coordinates": self.polygon}
        return {"polygon": shape, "charge": self.charge}


def _edges(rings: Iterable[list[list[float]]]) -> list[tuple[Floats, Floats]]:
    corners = [np.array(ring) for ring in rings]
    return [edge for own in corners for edge in zip(own, np.roll(own, -1, axis=0), strict=True)]


def _contains(polygons: Polygons, points: Floats) -> Mask:
    """A point is in a polygon if a ray from it meets the rings an odd number of times."""
    (x, y), inside = points.T, np.zeros(len(points), dtype=bool)
    for polygon in polygons:
        odd = np.zeros(len(points), dtype=bool)
        for (x0, y0), (x1, y1) in _edges(polygon):
            if y0 != y1:
                odd ^= ((y0 > y) != (y1 > y)) & (x < x0 + (y - y0) * (x1 - x0) / (y1 - y0))
        inside |= odd
    return inside


def _share(polygons: Polygons, network: Network) -> Floats:
    """Each link is cut wherever it meets a ring, and each piece is judged by its middle."""
    assert network.xy is not None
    start, count = network.xy[network.tail], network.n_links
    along = network.xy[network.head] - start
    links, cuts = [np.tile(np.arange(count), 2)], [np.repeat([0.0, 1.0], count)]
    for first, last in _edges(ring for polygon in polygons for ring in polygon):
        edge, apart = last - first, first - start
        with np.errstate(all="ignore"):
            on_link, on_edge = np.array([_cross(apart, edge), _cross(apart, along)]) / _cross(
                along, edge
            )
        met = np.flatnonzero((on_link > 0) & (on_link < 1) & (on_edge >= 0) & (on_edge <= 1))
        links.append(met)
        cuts.append(on_link[met])
    link, cut = np.concatenate(links), np.concatenate(cuts)
    order = np.lexsort((cut, link))
    link, low, high = link[order][:-1], cut[order][:-1], cut[order][1:]
    middles = start[link] + along[link] * ((low + high) / 2)[:, None]
    lengths = np.maximum(high - low, 0.0) * _contains(polygons, middles)
    return np.bincount(link, lengths, count).astype(np.float64)


def _cross(a: Floats, b: Floats) -> Floats:
    return np.asarray(a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0])
