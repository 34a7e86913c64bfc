"""The figures of a study's report."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from tollkit.core.arrays import Floats
from tollkit.heuristics.evaluator import Evaluator
from tollkit.models.pareto import ParetoProblem
from tollkit.solvers.run import optimality_gap
from tollkit.studies.comparison.judging import Comparison
from tollkit.studies.plots.maps import Shown
from tollkit.studies.plots.static import map_of
from tollkit.studies.plots.style import (
    INK,
    literal,
    logarithmic,
    look,
    marker,
    new_figure,
    quantity,
    whole_values,
)

# Where smaller gaps and times are drawn on a logarithmic axis.
_LEAST_GAP, _LEAST_TIME = 1e-9, 1e-3
#: Matplotlib's line properties, by method.
_Looks = dict[str, dict[str, Any]]


def figures(comparison: Comparison) -> Iterator[tuple[str, str, Figure]]:
    """Each figure, after the name of its file and its caption."""
    looks = {
        method: {**look(k), "marker": marker(k), "markersize": 4.5}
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
            tolls, flow = np.array(best["toll"], float), np.array(best["flow"], float)
            network = problem.instance.network
            # The links inside junctions come last.
            own = slice(network._plain.n_links)
            figure = map_of(network, Shown(tolls[own], "toll", flow[own]))[0]
            yield f"tolls-{number}", f"{name}: the best tolls, by {best['method']}", figure


def _profile(comparison: Comparison, looks: _Looks) -> Figure:
    """Dolan and Moré's profile, of median times on each problem; a failure's is infinite."""
    figure, (axes,) = new_figure(7.0)
    runs = comparison.runs
    times = runs.time_to_target.fillna(np.inf).clip(lower=_LEAST_TIME)
    table = times.groupby([runs.problem, runs.method]).median().unstack()
    ratios = table.div(table.min(axis=1), axis=0).to_numpy()
    grid = np.geomspace(1, 2 * ratios[np.isfinite(ratios)].max(initial=1), 300)
    for method, own in zip(table.columns, ratios.T, strict=True):
        solved = (own[:, None] <= grid).sum(axis=0) / table[method].notna().sum()
        axes.step(grid, solved, where="post", markevery=40, **looks[method])
    logarithmic(axes)
    axes.set(xlabel="time over the fastest method's", ylabel="share of its problems")
    axes.set_ylim(-0.03, 1.03)
    return _with_legend(figure, looks)


def _convergence(records: list[dict[str, Any]], best: float, looks: _Looks) -> Figure:
    """Each run's gap against evaluations and against time. A marker shows where it ended."""
    figure, panels = new_figure(4.8, 4.8)
    for axes, spent, least in zip(
        panels, ("evaluations", "seconds"), (1, _LEAST_TIME), strict=True
    ):
        for record in records:
            trace = record.get("trace") or {spent: [], "best": []}
            used = np.maximum([*trace[spent], record.get(spent) or 0], least)
            gaps = [optimality_gap(value, best) for value in (*trace["best"], record["objective"])]
            (line,) = axes.step(used, np.maximum(gaps, _LEAST_GAP), where="post", markevery=[-1])
            line.set(**looks[record["method"]], linewidth=1.1, alpha=0.8)
        logarithmic(axes)
        axes.set(yscale="log", xlabel=spent)
        axes.set_ylim(bottom=min(axes.get_ylim()[0], axes.get_ylim()[1] / 100))
    panels[0].set_ylabel(f"gap to the best value (at least {_LEAST_GAP:.0e})")
    return _with_legend(figure, {r["method"]: looks[r["method"]] for r in records})


def _fronts(problem: ParetoProblem, records: list[dict[str, Any]], looks: _Looks) -> Figure:
    """The first objective against each other one."""
    first, *others = (quantity(own.name, own.unit) for own in problem.objectives)
    figure, panels = new_figure(*[max(7.0 / len(others), 3.9)] * len(others))
    dots: _Looks = {
        r["method"]: looks[r["method"]] | {"linestyle": "", "fillstyle": "none"} for r in records
    }
    points = [(r["method"], np.array(r["front"])) for r in records]
    if (untolled := _untolled(problem)) is not None:
        dots["(untolled)"] = {"color": INK, "marker": "*", "markersize": 12, "linestyle": ""}
        points.append(("(untolled)", untolled[None]))
    for k, (axes, name) in enumerate(zip(panels, others, strict=True), 1):
        for method, values in points:
            axes.plot(values[:, 0], values[:, k], **dots[method])
        axes.set(xlabel=first, ylabel=name)
        whole_values(axes, "xy", 4)
    return _with_legend(figure, dots)


def _untolled(problem: ParetoProblem) -> Floats | None:
    """The objectives when nothing is done, if the problem allows that."""
    with Evaluator(problem) as evaluator:
        (found,) = evaluator([np.zeros(len(problem._designs.space))])
    values = np.array(found.scores) * problem.signs
    return values if np.isfinite(values).all() else None


def _with_legend(figure: Figure, looks: _Looks) -> Figure:
    lines = [Line2D([], [], **look) for look in looks.values()]
    labels = [f" {literal(method, 28)}" for method in looks]
    figure.legend(
        lines, labels, loc="outside right upper", frameon=False, fontsize="small", handlelength=3
    )
    return figure
