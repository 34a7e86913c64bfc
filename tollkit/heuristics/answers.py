"""What a search for one objective has found."""

from __future__ import annotations

from tollkit.heuristics.enumeration import EXHAUSTED
from tollkit.heuristics.evaluator import Evaluator
from tollkit.models.results.result import Columns
from tollkit.solvers.design import DesignRun
from tollkit.solvers.run import Answer


def best_design(evaluator: Evaluator, status: str) -> Answer:
    """The best design evaluated, and what is proved if no other was left."""
    best, details = evaluator.best, dict[str, float](failures(evaluator))
    proved = status == EXHAUSTED and not details["failed_evaluations"]
    tables = evaluator.tables()
    if best is None and status not in ("converged", EXHAUSTED) and not evaluator.history:
        # There was no time for any, so the answer is to change nothing.
        return Answer(status, evaluator.space.nearest(0 * evaluator.space.lower), details=details)
    if best is None or best.violation:
        return nothing_found(evaluator, status, tables)
    if status == EXHAUSTED and not proved:
        evaluator.run.notes.add("some designs had no equilibrium or no value, so none is proved")
    status = "converged" if status == EXHAUSTED else status
    run, feasible = evaluator.run, (e for e in evaluator.history if not e.violation)
    if isinstance(run, DesignRun) and (
        leader := run.leader(sorted(feasible, key=lambda e: e.rank))
    ):
        best, details = leader.best, {**details, **leader.details}
        if proved and not leader.clear:
            run.notes.add("the designs are too close for the search's gap, so none is proved best")
            proved = False
    bound = evaluator.objectives[0].sign * best.scores[0] if proved else None
    guarantee = "global" if proved else "none"
    return Answer(
        status, best.design, guarantee=guarantee, bound=bound, details=details, tables=tables
    )


def nothing_found(evaluator: Evaluator, status: str, tables: dict[str, Columns]) -> Answer:
    """The answer of a search that met no design that keeps the limits."""
    best, details = evaluator.best, failures(evaluator)
    stopped = status not in ("converged", EXHAUSTED)
    if best is None and evaluator.history:
        status, message = "failed", "no design's equilibrium converged with a finite objective"
    elif best is None:
        status, message = status if stopped else "failed", "no design was evaluated in the space"
        message += ": none that was tried keeps its rules, such as a budget" * bool(
            evaluator.space.rule
        )
    else:
        proved = status == EXHAUSTED and not details["failed_evaluations"]
        found = "there is" if proved else "the search found"
        message = (
            f"{found} no design that keeps the limits{' before it was stopped' * stopped}; "
            f"the nearest breaks them by {best.violation:.2%}"
        )
        if not stopped:
            status = "failed" if status == EXHAUSTED and not proved else "infeasible"
    return Answer(status, details={**details, "message": message}, tables=tables)


def failures(evaluator: Evaluator) -> dict[str, int]:
    return {"failed_evaluations": sum(evaluation.failed for evaluation in evaluator.history)}
