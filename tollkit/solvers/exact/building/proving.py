"""The ``global`` method on road projects, on the native solver."""

from __future__ import annotations

import math

import numpy as np

from tollkit.core.errors import InputError
from tollkit.core.stopping import Stopped
from tollkit.instances.formats.archive import Arrays, section
from tollkit.models.network_design import NetworkDesign
from tollkit.solvers.checkpoint import Checkpoint
from tollkit.solvers.exact.branching.proving import open_cause, prepare_proof, proof_answer
from tollkit.solvers.exact.building.judge import Judge
from tollkit.solvers.exact.building.networks import NetworkSolver
from tollkit.solvers.exact.building.search import Search
from tollkit.solvers.exact.building.tree import FORMAT, LOADS
from tollkit.solvers.run import Answer
from tollkit.solvers.static.pricing import Pricing

# The bytes that the tree may take.
_MEMORY = 7e8


def prove_projects(run: Pricing, goal: float, workers: int) -> Answer:
    """A design within a relative `goal` of the best, with the tree that proves it."""
    assert isinstance(run.problem, NetworkDesign)
    goal, checkpoint = prepare_proof(run, goal)
    with NetworkSolver(run.problem, workers, run.monitor) as solver:
        with solver.beyond_limits():
            proof = _Proof(run, solver, goal, checkpoint)
        try:
            proof.grow()
        except Stopped as stop:
            proof.stop = stop.args[0]
    if checkpoint:
        checkpoint.save(proof.arrays(), finished=proof.stop is None)
    return proof.answer()


class _Proof:
    def __init__(
        self, run: Pricing, solver: NetworkSolver, goal: float, checkpoint: Checkpoint | None
    ) -> None:
        self._run, self._solver, self._checkpoint = run, solver, checkpoint
        self._search: Search | None = None
        self._obstacle: str | None = None
        self.stop: str | None = None
        stored = checkpoint.stored if checkpoint else {}
        try:
            self._judge = Judge(run, solver, goal, section(stored, "judge"))
            if stored:
                self._search = Search(solver, self._judge, section(stored, "nodes"))
                run.evaluations, nodes = int(stored["evaluations"]), self._search.nodes
                solver.solves = 0
                if not np.array_equal(nodes.tree.boxes(solver.levels), (nodes.lower, nodes.upper)):
                    raise ValueError("its boxes are not those of its tree")
        except (KeyError, ValueError, IndexError) as error:
            raise InputError(f"the checkpoint is damaged: {error!r}") from None

    def grow(self) -> None:
        run, judge, solver = self._run, self._judge, self._solver
        if self._search is None:
            if solver.problem._has_baseline:
                with run.beyond_limits():
                    judge.consider(0 * solver.levels.projects.greatest)
            run.monitor.report("looking for a good design")
            search = Search(solver, judge, {})
            judge.begin(search.nodes.point[0])
            self._search = search
        run.monitor.report("proving")
        search, row = self._search, sum(array[:1].nbytes for array in self._search.nodes)
        while search.advance():
            run.evaluations, solver.solves = run.evaluations + solver.solves, 0
            sign = run.problem.objective.sign
            figures = f"best {sign * judge.best.value:.8g}, bound {sign * search.bound:.8g}"
            run.monitor.detail(f"{figures}, {search.size:,} boxes")
            if self._checkpoint:
                self._checkpoint.offer(self.arrays)
            if search.size * row > _MEMORY:
                self._obstacle = f"the tree has grown to {search.size:,} boxes, which is its limit"
                break
        judge.best.improve()

    def arrays(self) -> Arrays:
        if self._search is None:
            return {}
        parts = {"judge": self._judge.arrays(), "nodes": self._search.nodes._asdict()}
        named = {f"{part}/{k}": v for part, own in parts.items() for k, v in own.items()}
        return named | {"evaluations": np.array(self._run.evaluations)}

    def answer(self) -> Answer:
        run, judge, search = self._run, self._judge, self._search
        stop, sign = self.stop or run.monitor.stop_reason, run.problem.objective.sign
        bound = search.bound if search else -math.inf
        if judge.best.point is None:
            if bound == math.inf:
                return Answer("infeasible", details={"message": _NONE})
            message = "no design was found that keeps the limits, and gives every trip a route"
            return Answer(stop or "limit", details={"message": message})
        cause = self._obstacle or open_cause(judge.best, stop)
        if search is None or bound == -math.inf:
            return proof_answer(run, judge.best, bound, judge.goal, stop, cause)
        tree, tolls = search.nodes.tree, judge.toll_table()
        tables = {"proof": tree.to_table(sign)} | ({"proof_tolls": tolls} if tolls else {})
        details = {"boxes": len(tree.leaves), "proof_format": FORMAT}
        nodes, owner = search.nodes.take(tree.leaves), self._solver.levels.projects.owner
        loads = {LOADS: nodes.load * (nodes.lower < nodes.upper)[:, owner]}
        proof = Answer("", solution=loads, details=details, tables=tables)
        return proof_answer(run, judge.best, bound, judge.goal, stop, cause, proof)


_NONE = "no design within the budget keeps the limits, and gives every trip a route"
