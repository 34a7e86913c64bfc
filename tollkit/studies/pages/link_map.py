"""The map of a result's page: its controls, and the data that map.js draws."""

from __future__ import annotations

import json

import numpy as np

from tollkit.core.arrays import Column, Floats
from tollkit.instances.network import Network
from tollkit.models.results.result import Result
from tollkit.studies.pages.markup import tag
from tollkit.studies.plots.areas import areas_of, blocks
from tollkit.studies.plots.maps import counts, placed
from tollkit.studies.plots.places import schematic, stretch

_NAMES = ("id", "from", "to")
# Places are whole numbers up to this, and figures have so many digits: both keep a page small.
_GRID, _DIGITS = 1_000_000, 6
_CONTROLS = """<div id="controls">
<label>Colour by <select id="colour"></select></label>
<button id="nearer" aria-label="Zoom in">+</button>
<button id="farther" aria-label="Zoom out">&minus;</button>
<button id="whole">Whole network</button>
<input id="find" type="search" placeholder="Link id, or from-to" aria-label="Find a link">
<span><span id="least"></span> <span id="ramp"></span> <span id="most"></span></span></div>
<div id="frame"><canvas id="map" role="img" aria-label="Map of the links"></canvas>
<div id="tip" role="status" hidden></div></div>
<noscript>The map needs JavaScript. Each link's figures are also in links.csv.</noscript>"""


def link_map(result: Result) -> str:
    network, links = result.problem.instance.network._plain, result.tables["links"]
    areas = areas_of(result)
    xy, *rings = _places(network, areas.rings if areas and placed(network) else [])
    figures = {name: values for name, values in links.items() if values.dtype.kind in "bif"}
    figures = {name: values for name, values in figures.items() if name not in _NAMES}
    figures["toll"] = np.where(counts(links["toll"]), links["toll"], 0.0)
    capacity = links.get("capacity", network.capacity)
    figures |= {"free_flow_time": network.free_flow_time, "capacity": capacity}
    data = {
        "nodes": [str(node) for node in network.node_ids.tolist()],
        **{axis: _numbers(np.round(own), 7) for axis, own in zip("xy", xy.T, strict=True)},
        "ids": [str(link) for link in network.link_ids.tolist()],
        "tail": network.tail.tolist(),
        "head": network.head.tolist(),
        "figures": [[name.replace("_", " "), _numbers(own)] for name, own in figures.items()],
        "inside": np.flatnonzero(areas.inside).tolist() if areas else [],
        "blocks": blocks(network, xy, areas.inside).tolist() if areas else [],
        "rings": [np.round(ring).tolist() for ring in rings],
        "first": "toll" if figures["toll"].any() else "flow",
    }
    # With no "<" in it, no name can end the element that holds the data.
    text = json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", r"\u003c")
    help_ = "Drag to move; scroll or pinch to zoom; point at a link or tap it for its figures. "
    help_ += "A link is as wide as its flow, and each direction keeps to its right."
    help_ += " What is inside a cordon is shaded." * bool(data["inside"] or rings)
    if not placed(network):
        help_ += " The nodes have no coordinates, so this layout is schematic."
    elif lost := int(np.isnan(xy[network.tail] + xy[network.head]).any(axis=1).sum()):
        help_ += f" {lost:,} links have no coordinates, and are not drawn."
    stored = f'<script id="links" type="application/json">{text}</script>'
    return _CONTROLS + tag("p", help_, "aside") + stored


def _places(network: Network, rings: list[Floats]) -> list[Floats]:
    """Of the nodes and then of each ring's corners, with y downwards, as on a screen."""
    known = network.xy if placed(network) else None
    xy, tall = (schematic(network), 1.0) if known is None else (known, stretch(known))
    parts = [own * [1, -tall] for own in (xy, *rings)]
    corner = np.nanmin(parts[0], axis=0)
    return [(own - corner) * _GRID / (np.nanmax(parts[0] - corner) or 1.0) for own in parts]


def _numbers(values: Column, digits: int = _DIGITS) -> list[float | None]:
    """Rounded, and whole where they can be. JSON has null for those that are not finite."""
    short = (float(f"{value:.{digits}g}") for value in values.astype(float).tolist())
    return [
        None if not np.isfinite(v) else int(v) if v.is_integer() and abs(v) < 1e15 else v
        for v in short
    ]
