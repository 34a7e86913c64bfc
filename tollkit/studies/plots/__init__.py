"""Figures of results. They use no window and leave Matplotlib's global state alone."""

from __future__ import annotations

import io
import pkgutil
import warnings
from typing import TYPE_CHECKING

import numpy as np

from tollkit.core.errors import InputError, unknown
from tollkit.models.network_design import NetworkDesign
from tollkit.models.results.result import Columns, Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Each kind of problem's figures by name: the function that draws each, and the table it needs.
_MULTIMODAL = {"modes": ("multimodal:modes", "modes"), "lines": ("multimodal:lines", "lines")}
_TOLLS = {"schedule": ("dynamic:schedule", "tolls"), "tolls": ("static:tolls", "links")}
_FIGURES = {
    "multimodal assignment": {
        **_MULTIMODAL,
        "flows": ("static:flows", "links"),
        "convergence": ("progress:convergence", "history"),
    },
    "multimodal design": {**_MULTIMODAL, **_TOLLS, "trace": ("progress:trace", "trace")},
    "assignment": {
        "flows": ("static:flows", "links"),
        "convergence": ("progress:convergence", "history"),
    },
    "pareto": {
        "front": ("fronts:front", "front"),
        "parallel": ("fronts:parallel", "front"),
        "measures": ("multimodal:measures", "modes"),
        "projects": ("static:projects", "projects"),
        **_MULTIMODAL,
        **_TOLLS,
        "trace": ("progress:trace", "trace"),
    },
    "dynamic assignment": {
        "departures": ("dynamic:departures", "departures"),
        "queues": ("dynamic:queues", "queues"),
        "schedule": _TOLLS["schedule"],
        "flows": ("static:flows", "links"),
        "convergence": ("progress:convergence", "history"),
    },
    "dynamic price": {
        "queues": ("dynamic:queues", "queues"),
        "departures": ("dynamic:departures", "departures"),
        **_TOLLS,
        "curve": ("progress:curve", "curve"),
        "trace": ("progress:trace", "trace"),
    },
    "first-best": {"tolls": ("static:tolls", "links")},
    "design": {
        "projects": ("static:projects", "projects"),
        "tolls": ("static:tolls", "links"),
        "trace": ("progress:trace", "trace"),
    },
    "price": {
        "curve": ("progress:curve", "curve"),
        "tolls": ("static:tolls", "links"),
        "trace": ("progress:trace", "trace"),
        "envelope": ("proofs:envelope", "proof"),
    },
}


def figure_names(result: Result) -> list[str]:
    """The figures that `result` has, the main one first."""
    figures = _FIGURES.get(result.problem.kind, {})
    names = [name for name, (_, table) in figures.items() if table in result.tables]
    return [name for name in names if _has_content(result, name)]


def _has_content(result: Result, name: str) -> bool:
    problem = result.problem
    if name == "envelope":
        return _is_flat(result.tables["proof"])
    if name != "tolls" or problem.kind in ("price", "first-best"):
        return True
    if isinstance(problem, NetworkDesign):
        return problem._tolled
    return bool(result.tables["links"]["toll"].any())


def _is_flat(proof: Columns) -> bool:
    """Whether a proof is about the same one or two tolls throughout."""
    one_root = np.count_nonzero(proof["parent"] < 0) == 1
    return one_root and "variable_3" not in proof and bool(proof["variable_1"][0] >= 0)


def plot(result: Result, name: str | None = None) -> Figure:
    """A Matplotlib figure of a result. Raises `InputError` if it has no such figure.

    Parameters
    ----------
    result, name
        What to draw, and which figure; by default, the main one, such as the map of tolls.
        Its ``savefig`` writes PDF, SVG or PNG.
    """
    names = figure_names(result)
    if not names:
        raise InputError(f"there is nothing to plot: the result's status is {result.status}")
    if name == "envelope" and name not in names:
        raise InputError("an envelope needs a proof by boxes, over one or two tolls with no booths")
    if name is not None and name not in names:
        raise unknown("figure", name, names)
    function, _ = _FIGURES[result.problem.kind][name or names[0]]
    figure: Figure = pkgutil.resolve_name(f"{__name__}.{function}")(result)
    return figure


def main_figures(kind: str) -> list[str]:
    """Those that a kind of problem may have, but for the maps that only accompany them."""
    beside = ("schedule", "tolls", "flows")[: 3 if kind.startswith("dynamic") else 2]
    static = kind in ("price", "design", "first-best")
    return [name for name in _FIGURES.get(kind, {}) if static or name not in beside]


def render(figure: Figure, kind: str = "png") -> bytes:
    """A figure as the bytes of a file."""
    from matplotlib import rc_context

    file, undated = io.BytesIO(), {"pdf": {"CreationDate": None}, "svg": {"Date": None}}
    # Publishers refuse Type 3 fonts. A name that the font cannot spell stands whole in the tables.
    with rc_context({"pdf.fonttype": 42, "svg.hashsalt": "tollkit"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(file, format=kind, dpi=140, metadata=undated.get(kind))
    return file.getvalue()


def figure_files(name: str, figure: Figure) -> dict[str, bytes]:
    """A figure as PNG, to look at, and as PDF, to publish."""
    picture = render(figure)
    # The layout is settled, and to find it again would take as long as to draw.
    figure.set_layout_engine("none")
    return {f"{name}.png": picture, f"{name}.pdf": render(figure, "pdf")}
