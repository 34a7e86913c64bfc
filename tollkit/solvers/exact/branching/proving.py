"""The ``global`` method on the native solver."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from tollkit.core.arrays import Floats
from tollkit.core.errors import InputError
from tollkit.core.stopping import Stopped
from tollkit.instances.formats.archive import Arrays, section
from tollkit.solvers.checkpoint import Checkpoint
from tollkit.solvers.exact.branching import scope
from tollkit.solvers.exact.branching.corners import CornerSolver
from tollkit.solvers.exact.branching.leader import BestDesign
from tollkit.solvers.exact.branching.search import Search
from tollkit.solvers.exact.branching.tree import FORMAT, cover_faults
from tollkit.solvers.run import OPTIMALITY_TOLERANCE, Answer, optimality_gap
from tollkit.solvers.static.pricing import Pricing

# The share of a time limit that a local search may take before the proof begins.
_LOCAL_SHARE = 0.3
# A better corner is descended from once the tree has grown by this factor.
_GROWTH = 2.0


def prove_by_branching(
    run: Pricing, local_search: Callable[[], Floats | None], goal: float, workers: int
) -> Answer:
    """Tolls within a relative `goal` of the best, with the boxes that prove it."""
    goal, checkpoint = prepare_proof(run, goal)
    with CornerSolver(run.problem, workers, run.monitor) as solver:
        proof = _Proof(run, solver, goal, checkpoint)
        try:
            proof.begin(local_search)
            proof.grow()
        except Stopped as stop:
            proof.stop = stop.args[0]
    if checkpoint:
        checkpoint.save(proof.arrays(), finished=proof.stop is None)
    return proof.answer()


def prepare_proof(run: Pricing, goal: float) -> tuple[float, Checkpoint | None]:
    """The gap to close, and the run's checkpoint, where a descent must not put its journal."""
    if cause := scope.refusal(run.problem):
        raise InputError(f"the native bound cannot take {cause}; use solver scip")
    if goal < OPTIMALITY_TOLERANCE:
        goal = OPTIMALITY_TOLERANCE
        run.notes.add(f"rounding hides smaller gaps from the native bound, so it closes {goal:g}")
    checkpoint, run.checkpoint = run.checkpoint, None
    return goal, checkpoint


def open_cause(best: BestDesign, stop: str | None) -> str:
    """Why a search that has ended may have left a gap."""
    if stop:
        return "the search was interrupted" if stop == "interrupted" else "time ran out"
    if best.relaxed < best.value:
        return "the bound ignores limits, and better tolls break them; solver scip keeps them"
    return "some designs have tied equilibria, or the gap asked for is within rounding"


def proof_answer(
    run: Pricing,
    best: BestDesign,
    bound: float,
    goal: float,
    stop: str | None,
    cause: str,
    proof: Answer | None = None,
) -> Answer:
    """The best design and its `bound`, with what the `proof` has to store."""
    assert best.point is not None
    closed = math.isfinite(bound) and optimality_gap(best.value, bound) <= goal
    trace, proof = np.array(best.trace), proof or Answer("")
    columns = {"evaluations": trace[:, 0].astype(int), "seconds": trace[:, 1], "best": trace[:, 2]}
    details = {**proof.details, "solver_status": "optimal" if closed else cause}
    return Answer(
        "converged" if closed else stop or "limit",
        best.point.design,
        proof.solution,
        guarantee="global" if closed else "none",
        bound=run.problem.objective.sign * min(bound, best.value) if math.isfinite(bound) else None,
        details=details | ({} if closed else {"message": f"the gap was not closed: {cause}"}),
        tables={"trace": columns, **proof.tables},
    )


class _Proof:
    def __init__(
        self, run: Pricing, solver: CornerSolver, goal: float, checkpoint: Checkpoint | None
    ) -> None:
        self._run, self._solver, self._goal, self._checkpoint = run, solver, goal, checkpoint
        self._sign, self._obstacle = run.problem.objective.sign, scope.too_large(run.problem)
        self._search: Search | None = None
        self._counted, self._due = 0, 0.0
        self.stop: str | None = None
        stored = checkpoint.stored if checkpoint else {}
        try:
            self._best = BestDesign(run, goal, section(stored, "best"))
            if stored:
                self._search = Search(run.problem, solver, self._best, section(stored, "tree"))
                run.evaluations, self._due = int(stored["counts"][0]), float(stored["counts"][1])
                for fault in cover_faults(self._search.tree, run.problem.space):
                    raise ValueError(fault)
        except (KeyError, ValueError, IndexError) as error:
            raise InputError(f"the checkpoint is damaged: {error!r}") from None

    def begin(self, local_search: Callable[[], Floats | None]) -> None:
        run, space = self._run, self._run.problem.space
        if self._search:
            return
        with run.beyond_limits():
            self._best.consider(space.nearest(np.zeros(len(space))))
        many = space.selects or self._obstacle or scope.dimension(space) > scope.FEW_TOLLS
        if run.problem.limits or many:
            with run.within(1.0 if self._obstacle else _LOCAL_SHARE):
                found = local_search()
        else:
            found = space.nearest(run.baselines.marginal_design)
        if found is not None:
            with run.beyond_limits():
                self._best.consider(found)
        self._best.improve()
        if not self._obstacle:
            self._search = Search(run.problem, self._solver, self._best, {})

    def grow(self) -> None:
        run, best, search = self._run, self._best, self._search
        run.monitor.report("proving")
        while search and self._bound() < best.cutoff():
            if search.size >= self._due:
                best.improve()
                self._due = _GROWTH * search.size
            if not search.advance_or_break_tie():
                break
            run.evaluations += self._solver.solves - self._counted
            self._counted = self._solver.solves
            run.monitor.detail(self._news(search))
            if self._checkpoint:
                self._checkpoint.offer(self.arrays)
        best.improve()

    def arrays(self) -> Arrays:
        if self._search is None:
            return {}
        parts = {"best": self._best.arrays(), "tree": self._search.arrays()}
        named = {f"{part}/{k}": v for part, own in parts.items() for k, v in own.items()}
        return named | {"counts": np.array([self._run.evaluations, self._due])}

    def answer(self) -> Answer:
        best, search, bound = self._best, self._search, self._bound()
        stop = self.stop or self._run.monitor.stop_reason
        if best.point is None:
            message = "no tolls were found that keep the limits, and the bound ignores limits"
            return Answer(stop or "limit", details={"message": message})
        proof, cause = None, open_cause(best, stop)
        if search and search.bound > -math.inf:
            details = {"boxes": int(search.tree.leaves.sum()), "proof_format": FORMAT}
            proof = Answer("", details=details, tables={"proof": search.tree.to_table(self._sign)})
        if self._obstacle:
            cause = f"{self._obstacle}, so only the system optimum bounds it"
        return proof_answer(self._run, best, bound, self._goal, stop, cause, proof)

    def _bound(self) -> float:
        optimum = self._run.baselines.bound
        least = -math.inf if optimum is None else self._sign * optimum
        return max(least, self._search.bound) if self._search else least

    def _news(self, search: Search) -> str:
        best, bound = self._best.value, self._bound()
        gap = f", gap {optimality_gap(best, bound):.1e}" if math.isfinite(best - bound) else ""
        figures = f"best {self._sign * best:.8g}, bound {self._sign * bound:.8g}"
        return f"{figures}{gap}, {search.size:,} boxes"
