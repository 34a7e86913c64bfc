"""Which problems the native bound takes, and which solver suits the ``global`` method best."""

from __future__ import annotations

import math

import numpy as np

from tollkit.models.joint import stated
from tollkit.models.objectives.measures import NET_BENEFIT, TRAVEL_TIME
from tollkit.models.space import DesignSpace
from tollkit.models.toll_problem import TollProblem
from tollkit.solvers.backends import solvers_of

#: Up to so many tolls at a time, the search finds the best ones as it goes, and proves them soon.
FEW_TOLLS = 3
_MOST_TOLLS, _MOST_ROOTS = 12, 500_000
# The numbers that the corners of one box may hold.
_MOST_NUMBERS = 1.5e7
# Up to so many links times destinations SCIP ends in seconds, however many tolls there are.
_TINY, _FEW_ROOTS = 200, 500
_SAMPLES = 200


def solvers(problem: TollProblem) -> tuple[str, ...]:
    """The solvers of the ``global`` method, the one that suits `problem` first."""
    others, instance = solvers_of("global"), problem.instance
    tiny = instance.network.n_links * instance.pairs.n_commodities <= _TINY
    few = FEW_TOLLS if problem.space.stepped.all() else FEW_TOLLS - 1
    wide = dimension(problem.space) > few or root_count(problem.space) > _FEW_ROOTS
    if refusal(problem) or (tiny and (problem.limits or wide)):
        return (*others, "native")
    return ("native", *others)


def takes(problem: TollProblem) -> bool:
    """Whether the native solver can search `problem` for a proof."""
    plain = problem._routing.wardrop and not problem.controls
    finite = bool(np.isfinite(problem.space.upper).all())
    return plain and finite and not (refusal(problem) or too_large(problem))


def refusal(problem: TollProblem) -> str | None:
    """What the native bound cannot take in `problem`, if anything."""
    if stated(problem).cases or problem._shares is not None:
        return "demand cases" if stated(problem).cases else "tolls by class"
    if problem._cycles:
        return "subsidies that could give a cycle a negative cost"
    if problem.objective not in (TRAVEL_TIME, NET_BENEFIT):
        return f"objective {problem.objective.name!r}: it bounds travel_time and net_benefit"
    most = problem.instance.pairs.trips.sum()
    flow = most * np.concatenate([[0], np.geomspace(1e-6, 1, _SAMPLES)])[:, None]
    for function, _, arguments in problem.instance.network.delay_groups:
        if not function._built_in:
            with np.errstate(all="ignore"):
                time, slope = function.time(flow, *arguments), function.slope(flow, *arguments)
                marginal = time + flow * slope
                falls = np.diff(marginal, axis=0) < -1e-9 * np.abs(marginal[1:])
            if falls.any():
                return f"delay function {function.name!r}: flow times its time is not convex"
    return None


def too_large(problem: TollProblem) -> str | None:
    """Why the boxes of `problem` cannot even be listed, if so."""
    size, roots = dimension(problem.space), root_count(problem.space)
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
