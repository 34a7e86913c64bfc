"""The objective over one or two tolls, with the envelope that a proof puts beneath it."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from tollkit.core.arrays import Floats
from tollkit.heuristics.evaluator import Evaluator
from tollkit.models.results.result import Result
from tollkit.solvers.exact.branching.checking import leaves_of, tree_of
from tollkit.solvers.exact.branching.tree import Boxes
from tollkit.studies.plots.style import (
    BLUE,
    GREEN,
    literal,
    new_figure,
    objective_label,
    whole_values,
)


def envelope(result: Result) -> Figure:
    problem, tree = tree_of(result)
    sign, variables = problem.objective.sign, tree.variables[0]
    leaves = leaves_of(result, tree)
    leaves = leaves._replace(bound=sign * leaves.bound)
    points = np.vstack([tree.lower, tree.upper])
    values = sign * np.concatenate([tree.at_lower, tree.at_upper])
    known = np.isfinite(values)
    points, first = np.unique(points[known], axis=0, return_index=True)
    values, best = values[known][first], result.solution["design"][variables]
    names = [literal(f"toll on {problem.space.names[k]}") for k in variables]
    name = objective_label(result)
    if len(variables) == 1:
        figure, (axes,) = new_figure(6.2)
        order = np.argsort(leaves.lower[:, 0])
        edges = np.append(leaves.lower[order, 0], leaves.upper.max())
        axes.plot(points[:, 0], values, ".-", color=BLUE, label="at equilibrium")
        axes.stairs(
            leaves.bound[order], edges, baseline=None, color=GREEN, ls="--", label="proved bound"
        )
        axes.plot(best, np.array([result.objective]), "k*", markersize=10, label="best")
        axes.set(xlabel=names[0], ylabel=name)
        axes.legend(frameon=False)
        whole_values(axes)
        return figure
    # Boxes keep two opposite corners each, which leaves two corners of the whole space to solve.
    others = tree.take(slice(1)).corners(problem.space)[0, 1:3]
    with Evaluator(problem) as evaluator:
        solved = [found for found in evaluator(others) if not found.failed]
    points = np.vstack([points, *(found.design[variables] for found in solved)])
    values = np.append(values, [sign * found.scores[0] for found in solved])
    figure, sides = new_figure(4.4, 4.4, height=3.8)
    scale = Normalize(*np.percentile([*values, *leaves.bound], [0, 100]))
    _objective(sides[0], points, values, scale)
    whole_values(figure.colorbar(_boxes(sides[1], leaves, scale), ax=list(sides), label=name).ax)
    for axes, title in zip(sides, ("At equilibrium, interpolated", "Proved bound"), strict=True):
        axes.plot(
            *best,
            "*",
            color="white",
            markeredgecolor="black",
            markersize=12,
            clip_on=False,
            zorder=3,
        )
        axes.set(xlabel=names[0], ylabel=names[1], title=title)
        axes.set(
            xlim=(tree.lower[0, 0], tree.upper[0, 0]), ylim=(tree.lower[0, 1], tree.upper[0, 1])
        )
    return figure


def _objective(axes: Axes, points: Floats, values: Floats, scale: Normalize) -> None:
    if np.linalg.matrix_rank(points - points[0]) == 2:
        axes.tripcolor(
            points[:, 0], points[:, 1], values, shading="gouraud", norm=scale, rasterized=True
        )
    else:
        axes.scatter(points[:, 0], points[:, 1], c=values, norm=scale)


def _boxes(axes: Axes, leaves: Boxes, scale: Normalize) -> PolyCollection:
    round_about = np.array([[0, 0], [1, 0], [1, 1], [0, 1]], dtype=bool)
    outlines = np.where(round_about, leaves.upper[:, None, :], leaves.lower[:, None, :])
    boxes = PolyCollection(
        list(outlines), array=leaves.bound, norm=scale, edgecolors="white", linewidths=0.2
    )
    axes.add_collection(boxes)
    return boxes
