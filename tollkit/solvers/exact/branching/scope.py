"""Which problems the native bound takes, and which solver suits the ``global`` method best."""

from __future__ import annotations

import math

import numpy as np

from tollkit.models.joint import stated
from tollkit.models.network_design import NetworkDesign
from tollkit.models.space import DesignSpace
from tollkit.models.toll_problem import TollProblem
from tollkit.solvers.backends import solvers_of
from tollkit.solvers.static import duality, project_bound

#: Up to so many tolls at a time, the search finds the best ones as it goes, and proves them soon.
FEW_TOLLS = 3
_MOST_TOLLS, _MOST_ROOTS = 12, 500_000
# The numbers that the corners of one box may hold.
_MOST_NUMBERS = 1.5e7
# Up to so many links times destinations SCIP ends in seconds, however many tolls there are.
_TINY, _FEW_ROOTS = 200, 500
_MOST_LEVELS = 1000
# Designs times links times destinations that a proof over projects manages soon, and the designs
# that a toll counts for.
_QUICK, _FOR_A_TOLL = 3e9, 100


def solvers(problem: TollProblem) -> tuple[str, ...]:
    """The solvers of the ``global`` method, the one that suits `problem` first."""
    others, instance = solvers_of("global"), problem.instance
    tiny = instance.network.n_links * instance.pairs.n_commodities <= _TINY
    if isinstance(problem, NetworkDesign) and not problem._tolled:
        return (*others, "native") if refusal(problem) else ("native", *others)
    space = toll_space(problem)
    few = FEW_TOLLS if space.stepped.all() else FEW_TOLLS - 1
    wide = dimension(space) > few or root_count(space) > _FEW_ROOTS
    if refusal(problem) or (tiny and (problem.limits or wide)):
        return (*others, "native")
    return ("native", *others)


def takes(problem: TollProblem) -> bool:
    """Whether the native solver can search `problem` for a proof."""
    plain = problem._routing.wardrop and problem.controls == problem._built_in_controls
    finite = bool(np.isfinite(problem.space.upper).all())
    return plain and finite and not (refusal(problem) or too_large(problem))


def is_quick(problem: NetworkDesign) -> bool:
    """Whether a native proof should end within minutes, though it had to solve most designs."""
    instance, tolls = problem.instance, dimension(toll_space(problem)) * problem._tolled
    if not takes(problem) or tolls >= FEW_TOLLS or (tolls and problem.limits):
        return False
    work = instance.network.n_links * instance.pairs.n_commodities
    return problem._projects.space.size * _FOR_A_TOLL**tolls * max(work, _TINY) <= _QUICK


def refusal(problem: TollProblem) -> str | None:
    """What the native bound cannot take in `problem`, if anything."""
    if stated(problem).cases or problem._shares is not None:
        return "demand cases" if stated(problem).cases else "tolls by class"
    if problem._cycles:
        return "subsidies that could give a cycle a negative cost"
    if not isinstance(problem, NetworkDesign):
        return duality.refusal(problem)
    space = problem._projects.space
    if np.isinf(space.size) or space.last_step.max() > _MOST_LEVELS:
        return f"a widening that is continuous, or has over {_MOST_LEVELS:,} steps"
    return project_bound.refusal(problem) or too_large(problem)


def toll_space(problem: TollProblem) -> DesignSpace:
    """That of the tolls alone, or of all the variables if there are no tolls."""
    tolled = isinstance(problem, NetworkDesign) and problem._tolled
    return problem._parts[0][0].variables(problem.instance) if tolled else problem.space


def too_large(problem: TollProblem) -> str | None:
    """Why the boxes of the tolls of `problem` cannot even be listed, if so."""
    if isinstance(problem, NetworkDesign) and not problem._tolled:
        return None
    size, roots = dimension(toll_space(problem)), root_count(toll_space(problem))
    resources = problem.instance.network.n_links + int(problem.instance.pairs.elastic.sum())
    if size > _MOST_TOLLS or 2**size * resources > _MOST_NUMBERS:
        return f"a box over {size} tolls has too many corners"
    return f"there are {roots:,} ways to place the booths" if roots > _MOST_ROOTS else None


def dimension(space: DesignSpace) -> int:
    """How many tolls vary within one box."""
    free = int((space.lower < space.upper).sum())
    return free if space.booths is None else min(space.booths, len(space))


def booth_counts(space: DesignSpace) -> range:
    """The sizes of the sets of booths whose boxes cover a space that has booths."""
    most = dimension(space)
    return range(0 if space.snap(np.zeros(len(space))).any() else most, most + 1)


def root_count(space: DesignSpace) -> int:
    if space.booths is None:
        return 1
    return sum(math.comb(len(space), count) for count in booth_counts(space))
