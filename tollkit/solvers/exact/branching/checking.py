"""Checks a stored proof, and reads its bound at any design.

The kernel only proposes flows. Their feasibility, and every cheapest route, are found again by the
certificate's own code.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tollkit.core.arrays import Floats, Ints
from tollkit.core.errors import InputError
from tollkit.models.results.result import Result
from tollkit.models.toll_problem import TollProblem
from tollkit.solvers.exact.branching import scope
from tollkit.solvers.exact.branching.bound import Corners, bound_boxes
from tollkit.solvers.exact.branching.corners import CornerSolver
from tollkit.solvers.exact.branching.tree import FORMAT, Boxes, cover_faults
from tollkit.solvers.monitor import Monitor
from tollkit.solvers.static.certificate import imbalance
from tollkit.solvers.static.duality import blended_costs

# By default so many corners are solved again, or fewer where each costs many links times
# destinations.
_CORNERS, _WORK, _FEWEST_BOXES = 600, 1.5e7, 2
# Flow that is lost, as a share of its commodity, that counts as rounding in a proof.
LOST = 1e-12


class Checked(NamedTuple):
    """The `faults` of a proof, and how many of the boxes that it rests on were recomputed."""

    faults: list[str]
    recomputed: int = 0
    boxes: int = 0


def tree_of(result: Result) -> tuple[TollProblem, Boxes]:
    """A result's problem and the boxes of its proof. Raises `InputError` if it has none."""
    problem = result.problem
    if "proof" not in result.tables or type(problem) is not TollProblem:
        raise InputError("this result holds no proof by boxes, and no other proves its bound")
    if (version := result.details.get("proof_format")) != FORMAT:
        raise InputError(f"the proof is of format {version}, and this tollkit reads {FORMAT}")
    try:
        return problem, Boxes.from_table(result.tables["proof"], problem.objective.sign)
    except (KeyError, ValueError) as error:
        raise InputError(f"the proof's table is damaged: {error!r}") from None


def check_proof(result: Result, claimed: float | None, count: float | None, seed: int) -> Checked:
    """Check the cover, a bound `claimed` of it, and `count` boxes: the lowest, and a sample."""
    try:
        problem, tree = tree_of(result)
    except InputError as error:
        return Checked([str(error)])
    return check_boxes(problem, tree, claimed, count, seed)


def sample(rows: Ints, count: float, seed: int) -> Ints:
    """Of `rows`, which rise in their bounds, so many: the lowest, and as many drawn by `seed`."""
    size = int(min(count, len(rows)))
    lowest = (size + 1) // 2
    drawn = np.random.default_rng(seed).choice(rows[lowest:], size - lowest, replace=False)
    return np.sort(np.append(rows[:lowest], drawn))


def check_boxes(
    problem: TollProblem, tree: Boxes, claimed: float | None, count: float | None, seed: int
) -> Checked:
    if cause := scope.refusal(problem) or scope.too_large(problem):
        return Checked([f"no proof can hold for this problem: {cause}"])
    if problem.controls or not problem._routing.wardrop:
        return Checked(["a proof holds only for tolls under Wardrop routing"])
    if faults := list(cover_faults(tree, problem.space)):
        return Checked([f"the proof does not cover all designs: {fault}" for fault in faults])
    sign, rows = problem.objective.sign, np.unique(tree.sources()[tree.leaves])
    rows = rows[np.argsort(tree.bound[rows], kind="stable")]
    if not (tree.multiplier[rows] > 0).all() or not np.isfinite(tree.bound[rows]).all():
        return Checked(["the proof has a box with no multiplier or no bound"])
    if claimed is not None and sign * claimed > tree.bound[rows[0]]:
        proved = sign * tree.bound[rows[0]]
        faults.append(f"the bound is given as {claimed:.10g}, but box {rows[0]} has {proved:.10g}")
    if count is None:
        work = problem.instance.network.n_links * problem.instance.pairs.n_commodities
        count = max(min(_CORNERS, _WORK / work) // 2 ** tree.lower.shape[1], _FEWEST_BOXES)
    chosen = sample(rows, count, seed)
    return Checked([*faults, *_box_faults(problem, tree, chosen)], len(chosen), len(rows))


def _box_faults(problem: TollProblem, tree: Boxes, rows: Ints) -> Iterator[str]:
    sign, space = problem.objective.sign, problem.space
    known: dict[bytes, Corners] = {}
    with CornerSolver(problem, 1, Monitor()) as solver:
        for row in rows.tolist():
            box = tree.take(slice(row, row + 1))
            multiplier, designs = float(box.multiplier[0]), box.corners(space)[0]
            keys = [np.append(design, multiplier).tobytes() for design in designs]
            if len(known) * problem.instance.network.n_links > _WORK / 2:
                known.clear()
            for key, design in zip(keys, designs, strict=True):
                if key not in known:
                    known[key] = _corner(solver, design, multiplier)
            parts = zip(*(known[key] for key in keys), strict=True)
            corners = Corners(*(np.concatenate(part)[None] for part in parts))
            shape = box.variables, box.width(space), box.multiplier
            (bound,), _ = bound_boxes(corners, *shape, solver.formulas.least)
            if not bound >= box.bound[0]:
                said = sign * box.bound[0]
                yield f"box {row} of the proof claims {said:.10g}, but shows {sign * bound:.10g}"


def _corner(solver: CornerSolver, design: Floats, multiplier: float) -> Corners:
    formulas = solver.formulas
    instance, tolls = formulas.problem.instance, formulas.problem.tolls(design)
    flows, blended = solver.evidence(design, multiplier)
    blended = np.maximum(blended, 0.0)
    costs = blended_costs(instance, formulas.social, blended, tolls, 1 / (1 + multiplier))
    cheapest = instance.graph.pair_costs(instance.pairs, costs)
    paying = (1 / instance.values_of_time) @ flows.by_class(instance)
    feasible = flows.link[None], flows.demand[None], paying[None]
    dual = blended[None], cheapest[None]
    corner = formulas.corners(tolls[None], np.array([multiplier]), feasible, dual, spare=False)
    sound = imbalance(instance, flows) <= LOST
    return corner if sound else corner._replace(floor=np.array([-np.inf]))


def envelope(proof: Result, designs: ArrayLike) -> Floats:
    """What a proof shows of each design: a value that its objective cannot beat.

    Parameters
    ----------
    proof
        A result of a toll problem. With no boxes of tolls, its one bound holds for all designs.
    designs : (designs, variables)
        Tolls that the proof's problem allows, in money.

    Returns
    -------
    One bound for each design, in the objective's unit.

    Raises
    ------
    InputError
        If the result has no bound, or a design is not of its problem.
    """
    problem = getattr(proof, "problem", None)
    if not isinstance(problem, TollProblem) or proof.bound is None:
        raise InputError("envelope needs the Result of a toll problem, with a bound")
    space, sign, found = problem.space, problem.objective.sign, []
    try:
        rows = np.atleast_2d(np.asarray(designs, dtype=np.float64))
    except (TypeError, ValueError):
        raise InputError("give designs as numbers, such as result.solution['design']") from None
    for fault in filter(None, map(space.fault, rows)):
        raise InputError(f"the proof is not about this design: {fault}")
    if "proof" not in proof.tables or type(problem) is not TollProblem:
        return np.full(len(rows), proof.bound)
    tree = tree_of(proof)[1]
    for fault in cover_faults(tree, space):
        raise InputError(f"the proof does not cover all designs: {fault}")
    leaves = leaves_of(proof, tree)
    for design in rows:
        values = np.append(np.where(design != 0, space.snap(design), 0.0), 0.0)[leaves.variables]
        inside = ((leaves.lower <= values) & (values <= leaves.upper)).all(axis=1)
        if space.booths is not None:
            inside &= np.count_nonzero(values, axis=1) == np.count_nonzero(design)
            # Steps may pass over 0, and a box then holds only designs with that booth.
            absent = np.append((design == 0) & (space.snap(design) != 0), False)
            inside &= ~absent[leaves.variables].any(axis=1)
        found.append(leaves.bound[inside].max())
    return sign * np.array(found)


def leaves_of(proof: Result, tree: Boxes) -> Boxes:
    """The boxes that were not refined, each with the best bound that holds in it."""
    assert isinstance(proof.problem, TollProblem)
    least = -np.inf if proof.bound is None else proof.problem.objective.sign * proof.bound
    proved = np.maximum(tree.bound[tree.sources()], least)
    return tree._replace(bound=proved).take(np.flatnonzero(tree.leaves))
