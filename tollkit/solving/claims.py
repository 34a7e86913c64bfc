"""Whether a result's status, guarantee and bound are borne out by its audit."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

from tollkit.models.pareto import DesignProblem, base_of
from tollkit.models.results.records import MissingObjectiveError
from tollkit.models.results.result import Result, plain
from tollkit.models.toll_problem import TollProblem
from tollkit.solvers.backends import STATUSES
from tollkit.solvers.monitor import Monitor
from tollkit.solvers.run import (
    PROVING,
    Audit,
    beats_bound,
    gap_over_gain,
    optimality_gap,
    proves_natively,
)
from tollkit.solvers.static.descent import Descent
from tollkit.solvers.static.pricing import Pricing
from tollkit.solving.method import METHODS
from tollkit.solving.solving import closes

_GUARANTEES = ("global", "local", "none")
# A slope must be this many times the one that the method itself would have seen.
_SLOPE_MARGIN = 10.0


def claim_faults(result: Result, audit: Audit) -> Iterator[str]:
    """Each claim of `result` that does not follow from the `audit` of its solution."""
    yield from _status_faults(result, audit)
    objective = result.objective if audit.objective is None else audit.objective
    gap = None
    if objective is not None and result.bound is not None:
        gap = optimality_gap(objective, result.bound)
        yield from _bound_faults(result, audit, objective, result.bound)
    said = result.details.get("optimality_gap")
    if said != gap and (said is None or gap is None or abs(said - gap) > 1e-9):
        yield f"the optimality gap is given as {said}, but it is {gap}"
    if "gap_over_gain" in result.details and objective is not None:
        share = gap_over_gain(objective, result.bound, audit)
        if not math.isclose(result.gap_over_gain or 0.0, share or 0.0, rel_tol=1e-6):
            yield f"the gap over the gain is given as {result.gap_over_gain}, but it is {share}"
    if result.guarantee == "global":
        if not closes(result.problem, audit, {"optimality_gap": gap}, result.provenance):
            reason = "has no bound" if gap is None else f"is {gap:.2g} from its bound, relatively"
            yield f"the result claims to be globally optimal, but {reason}"
    elif result.guarantee == "local":
        yield from _local_faults(result, audit)


def curve_claim_faults(result: Result, row: Mapping[str, object], audit: Audit) -> Iterator[str]:
    """The same for one `row` of a curve, as far as its columns go."""
    bound = plain(row["bound"])
    if bound is None or audit.objective is None:
        if row["guarantee"] == "global":
            yield "it claims to be globally optimal, but has no bound"
        return
    yield from _bound_faults(result, audit, audit.objective, bound)
    gap = {"optimality_gap": optimality_gap(audit.objective, bound)}
    if row["guarantee"] == "global" and not closes(result.problem, audit, gap, result.provenance):
        yield "it claims to be globally optimal, but does not meet its bound"


def _status_faults(result: Result, audit: Audit) -> Iterator[str]:
    status, guarantee, method = result.status, result.guarantee, result.provenance["method"]
    if status not in STATUSES:
        yield f"there is no status {status!r}"
    if guarantee not in _GUARANTEES:
        yield f"there is no guarantee {guarantee!r}"
    if status == "infeasible" and not audit.faults:
        yield "the status is infeasible, but the solution keeps every rule"
    if status == "failed" and guarantee != "none":
        yield f"the status is failed, so nothing is guaranteed, but the guarantee is {guarantee}"
    if status == "converged" and method == "enumerate" and not _all_evaluated(result):
        yield "the status is converged, but not every design was evaluated"
    left_open = proves_natively(result.provenance) and guarantee != "global"
    if status == "converged" and left_open and "curve" not in result.tables:
        yield "the status is converged, but the gap was not closed"
    # Early results, which have no pair gap, kept neither of the last two rules.
    if result.certificate is None or result.certificate.pair_gap is None:
        return
    if status == "failed" and not result.details.get("message"):
        yield "the status is failed, but no message says why"
    budget = result.provenance["options"].get("evaluations")
    spent = budget is not None and result.evaluations >= budget and "curve" not in result.tables
    if status == "converged" and spent and guarantee == "none":
        yield "the status is converged, but the budget of evaluations ended the search"


def _bound_faults(result: Result, audit: Audit, objective: float, bound: float) -> Iterator[str]:
    if beats_bound(objective, bound, result.provenance["gap"], maximize=audit.maximize):
        yield f"the objective {objective:.10g} is better than its bound {bound:.10g}"
    if audit.bound is not None and (
        math.isclose(bound, audit.bound, rel_tol=1e-9) or (bound > audit.bound) == audit.maximize
    ):
        return
    method = result.provenance["method"]
    if method not in PROVING and audit.objective is not None:
        yield f"nothing proves the bound {bound:.10g}: method {method} has none of its own"
    elif method == "enumerate" and not _all_evaluated(result):
        yield f"nothing proves the bound {bound:.10g}: not every design was evaluated"


def _all_evaluated(result: Result) -> bool:
    problem = result.problem
    base = base_of(problem)
    if not isinstance(base, DesignProblem):
        return False
    space, evaluated = base.space, result.tables.get("evaluated", {}).get("violation", ())
    count = space.size if space.rule is None else sum(1 for _ in space.designs())
    return len(evaluated) >= count or "curve" in result.tables


def _local_faults(result: Result, audit: Audit) -> Iterator[str]:
    problem, method = result.problem, result.provenance["method"]
    # A search sees no derivative, and a user's method is not taken at its word.
    if not METHODS.is_built_in(method) or METHODS[method][0].searches:
        yield f"the result claims a local optimum, which method {method} cannot show"
    # A changed model's own constraints are not stored, and may be what holds its design.
    elif (
        isinstance(problem, TollProblem)
        and audit.objective is not None
        and "constraint_violation" not in result.details
        and _slopes(problem, result)
    ):
        yield "the result claims a local optimum, but a small change of tolls improves it"


def _slopes(problem: TollProblem, result: Result) -> bool:
    try:
        descent = Descent(Pricing(problem, Monitor(), gap=result.provenance["gap"]))
        point = descent.evaluate(result.solution["design"].copy())
        return descent.slopes_from(point, problem.space.lower, problem.space.upper, _SLOPE_MARGIN)
    except MissingObjectiveError:
        return False
