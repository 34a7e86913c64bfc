"""The figures of a study."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from tollkit.models.pareto import ParetoProblem
from tollkit.solvers.run import optimality_gap
from tollkit.studies.comparison.judging import Comparison
from tollkit.studies.plots.static import draw_links
from tollkit.studies.plots.style import literal, new_figure

# Where smaller gaps and times are drawn on a logarithmic axis.
_LEAST_GAP, _LEAST_TIME = 1e-9, 1e-3
#: Matplotlib's line properties, by method.
_Looks = dict[str, dict[str, Any]]
_DASHES = ("-", "--", ":", "-.")


def figures(comparison: Comparison) -> Iterator[tuple[str, str, Figure]]:
    """Each figure, after the name of its file and its caption."""
    looks = {
        method: {"color": colormaps["tab10"](k % 10), "linestyle": _DASHES[k // 10 % 4]}
        for k, method in enumerate(comparison.runs.method.unique())
    }
    yield "profile", "Performance profile of the time to target", _profile(comparison, looks)
    for number, (name, problem) in enumerate(comparison._study.problems.items(), 1):
        valid = [r for r in comparison._records if (r["problem"], r["outcome"]) == (name, "ok")]
        if not valid:
            continue
        if isinstance(problem, ParetoProblem):
            yield f"front-{number}", f"{name}: fronts", _fronts(problem, valid, looks)
            continue
        best = min(valid, key=lambda record: record["gap_to_best"])
        curves = _convergence(valid, best["objective"], looks)
        yield f"convergence-{number}", f"{name}: convergence of every run", curves
        if "toll" in best and "flow" in best:
            figure, (axes,) = new_figure(7.0)
            tolls, flow = np.array(best["toll"], float), np.array(best["flow"], float)
            draw_links(axes, problem.instance.network, tolls, flow, "toll")
            yield f"tolls-{number}", f"{name}: the best tolls, by {best['method']}", figure


def _profile(comparison: Comparison, looks: _Looks) -> Figure:
    """Dolan and Moré's profile. A method's time on a problem is its median, a failure's
    infinite.
    """
    figure, (axes,) = new_figure(7.0)
    runs = comparison.runs
    times = runs.time_to_target.fillna(np.inf).clip(lower=_LEAST_TIME)
    table = times.groupby([runs.problem, runs.method]).median().unstack()
    ratios = table.div(table.min(axis=1), axis=0).to_numpy()
    grid = np.geomspace(1, 2 * ratios[np.isfinite(ratios)].max(initial=1), 300)
    for method, own in zip(table.columns, ratios.T, strict=True):
        solved = (own[:, None] <= grid).sum(axis=0) / table[method].notna().sum()
        axes.step(grid, solved, where="post", **looks[method])
    axes.set(xscale="log", xlabel="time over the fastest method's", ylabel="share of its problems")
    return _with_legend(figure, looks)


def _convergence(records: list[dict[str, Any]], best: float, looks: _Looks) -> Figure:
    figure, (axes,) = new_figure(7.0)
    for record in records:
        trace = record.get("trace") or {"seconds": [], "best": []}
        seconds = np.maximum([*trace["seconds"], record["seconds"]], _LEAST_TIME)
        gaps = [optimality_gap(value, best) for value in (*trace["best"], record["objective"])]
        style: dict[str, Any] = looks[record["method"]] | {
            "marker": "o",
            "markevery": [-1],
            "markersize": 4,
        }
        axes.step(seconds, np.maximum(gaps, _LEAST_GAP), where="post", alpha=0.7, **style)
    axes.set(xscale="log", yscale="log", xlabel="seconds", ylabel="gap to the best value")
    return _with_legend(figure, {r["method"]: looks[r["method"]] for r in records})


def _fronts(problem: ParetoProblem, records: list[dict[str, Any]], looks: _Looks) -> Figure:
    """The first objective against each other one."""
    first, *others = map(literal, problem.names)
    figure, panels = new_figure(*[max(7.0 / len(others), 3.6)] * len(others))
    for k, (axes, name) in enumerate(zip(panels, others, strict=True), 1):
        for record in records:
            points = np.array(record["front"])
            axes.plot(*points[:, [0, k]].T, ".", color=looks[record["method"]]["color"], alpha=0.6)
        axes.set(xlabel=first, ylabel=name)
    return _with_legend(figure, {r["method"]: looks[r["method"]] for r in records})


def _with_legend(figure: Figure, looks: _Looks) -> Figure:
    lines = [Line2D([], [], **look) for look in looks.values()]
    labels = [f" {literal(method)}" for method in looks]
    figure.legend(lines, labels, loc="outside right upper", frameon=False, fontsize="small")
    return figure
