"""From a problem to a certified result."""

from __future__ import annotations

import hashlib
import importlib
import inspect
import json
import math
import platform
import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cache
from importlib import metadata
from typing import Any, TypeAlias, TypeVar

from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController

from tollkit.core.errors import InputError
from tollkit.core.stopping import Stopped, stopped_by
from tollkit.core.text import PathLike
from tollkit.instances.dynamic import DynamicInstance
from tollkit.instances.formats.archive import checksum
from tollkit.instances.instance import Instance, Tolls
from tollkit.instances.loading import AnyInstance
from tollkit.instances.multimodal import MultimodalInstance
from tollkit.instances.network import ByLink
from tollkit.instances.zones import warn_if_crossed
from tollkit.models.assignment import Assignment
from tollkit.models.dynamic import DynamicAssignment, DynamicTollProblem, TimedToll
from tollkit.models.multimodal import MultimodalAssignment, MultimodalProblem
from tollkit.models.network_design import NetworkDesign
from tollkit.models.pareto import DesignProblem, base_of
from tollkit.models.results.records import Problem
from tollkit.models.results.result import Result, plain
from tollkit.models.routings import AnyRouting
from tollkit.models.toll_problem import TollProblem
from tollkit.solvers import ledger
from tollkit.solvers.backends import BACKENDS
from tollkit.solvers.backends.installed import solver_name
from tollkit.solvers.checkpoint import PROBE, Checkpoint, method_of
from tollkit.solvers.monitor import Monitor, Progress, available_cores
from tollkit.solvers.run import (
    OPTIMALITY_TOLERANCE,
    Answer,
    Audit,
    Run,
    beats_bound,
    checked_settings,
    closing_gap,
    gap_over_gain,
    optimality_gap,
    proves_natively,
)
from tollkit.solving.choice import select
from tollkit.solving.method import METHODS, Method
from tollkit.solving.tasks import Solvable, run_for

P = TypeVar("P")
AnyTolls: TypeAlias = Tolls | Iterable[TimedToll | tuple[object, ...]]

# The packages whose versions are recorded, if the run has imported them.
_PACKAGES = (
    *("tollkit", "numpy", "scipy", "numba", "pyomo", "cvxpy", "clarabel"),
    *("casadi", "cyipopt", "highspy", "pyscipopt", "pymoo", "moocore"),
)


# For a result with no answer, whose method gave no reason of its own.
_MESSAGES = {
    "limit": "a limit of time or work was reached before there was a solution",
    "interrupted": "the run was interrupted before there was a solution",
    "infeasible": "no solution keeps the constraints",
    "failed": "the method ended without a solution that it could stand by",
}


def assignment_of(instance: AnyInstance, tolls: AnyTolls = None, **arguments: object) -> Problem:
    """The assignment problem of any kind of instance. None and False count as not given."""
    given = {k: v for k, v in arguments.items() if v is not None and v is not False}
    if isinstance(usual := instance.defaults.get("routing"), Mapping):
        given.setdefault("routing", usual)
    return checked_problem(problem_kinds(instance)[0], instance, {"tolls": tolls} | given)


def problem_kinds(
    instance: AnyInstance,
) -> tuple[Callable[..., Problem], Callable[..., DesignProblem]]:
    """The classes of an instance's assignment and of its design problem."""
    if isinstance(instance, DynamicInstance):
        return DynamicAssignment, DynamicTollProblem
    if isinstance(instance, MultimodalInstance):
        return MultimodalAssignment, MultimodalProblem
    return Assignment, TollProblem


def design_kind(
    instance: AnyInstance, arguments: Mapping[str, object]
) -> Callable[..., DesignProblem]:
    """The class of a problem with these `arguments`. Projects, given or brought, make a design."""
    named = arguments.keys() | instance.defaults.keys()
    if "projects" in named and isinstance(instance, Instance):
        return NetworkDesign
    return problem_kinds(instance)[1]


def checked_problem(
    kind: Callable[..., P], instance: AnyInstance, arguments: Mapping[str, object]
) -> P:
    """A problem of `kind`, or an error that names an argument which it lacks."""
    if odd := arguments.keys() - inspect.signature(kind).parameters.keys():
        raise InputError(f"--{min(odd).replace('_', '-')} does not apply to {instance.name}")
    return kind(instance, **arguments)


def assign(
    instance: AnyInstance,
    tolls: AnyTolls = None,
    *,
    system_optimum: bool = False,
    capacities: ArrayLike | ByLink | None = None,
    class_factors: Mapping[str, float] | None = None,
    design: Mapping[str, object] | None = None,
    routing: AnyRouting | None = None,
    **options: object,
) -> Result:
    """Find and certify the equilibrium under `tolls`, or the `system_optimum`.

    Parameters
    ----------
    instance
        Static, dynamic or multimodal.
    tolls
        In money: one for each link, or by link; such tolls by class, as ``{"trucks": {3: 2.0}}``;
        or for a dynamic instance, `TimedToll` rows.
    system_optimum
        Whether to find the flows of least total cost instead.
    capacities
        Hard limits on a static instance's link flows, in its units of flow.
    class_factors
        The multiple of the tolls that a class pays, by its name. 0 exempts it.
    design
        The options taken in a multimodal instance, by name.
    routing
        On a static instance, a logit routing such as ``Dial(theta=0.5)``; by default, a scenario's
        own logit routing, or else Wardrop's.
    **options
        For `solve`, whose result this returns and whose errors it raises.
    """
    given = {"capacities": capacities, "class_factors": class_factors, "design": design}
    problem = assignment_of(
        instance, tolls, system_optimum=system_optimum, routing=routing, **given
    )
    forward: Callable[..., Result] = solve
    return forward(problem, **options)


def solve(
    problem: Solvable,
    method: str | Method | Callable[..., object] = "auto",
    solver: str | object | None = None,
    *,
    change: Callable[[Any], object] | None = None,
    gap: float | None = None,
    time_limit: float | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
    checkpoint: PathLike | None = None,
    resume: bool = False,
    **options: object,
) -> Result:
    """Solve a problem, and certify the answer.

    Parameters
    ----------
    problem
        What to solve: a problem, or a model from `formulate`, whose variables get the solution.
    method
        How: a name, a `Method`, or your own function of an `Evaluator`. ``"auto"`` chooses by the
        problem and the solver.
    solver
        The back end of an exact method, or the lower level of a heuristic: one of tollkit's, or
        any solver that Pyomo or CVXPY has, by name or as an object.
    change
        A function that changes the problem's model in place, as one from `formulate` may be
        changed. On a large network it is applied to each model on some of the columns.
    gap
        The relative gap of every equilibrium; 1e-10 by default for static problems.
    time_limit
        Seconds. The best design so far is then still solved to `gap` and certified.
    threads
        Threads inside one solve; by default one for each core.
    progress
        Called with a line of text whenever there is news.
    checkpoint
        A file in which a search saves its work from time to time.
    resume
        Whether to go on from `checkpoint`. The result is that of a run that was never stopped.
    **options
        The method's own, such as ``seed`` and ``evaluations``. One that it lacks is an error.

    Returns
    -------
    Result
        Also when the method stops early or fails: see its `status` and `guarantee`.

    Raises
    ------
    InputError
        If the method does not take this problem, solver or option.
    RunError
        If a worker or a solver breaks down.
    """
    if change is not None:
        from tollkit.solving.formulation import changed_model

        named = "native" if solver is None else solver_name(solver)
        library = BACKENDS[named].library if named in BACKENDS else "pyomo"
        problem = changed_model(problem, change, library, options.get("columns"))
    resumed = method_of(checkpoint) if resume and checkpoint is not None else None
    chosen, solver = select(problem, method, solver, options, resumed)
    assert isinstance(solver, str)
    settings, kind = chosen.options(options), run_for(problem)
    shared = checked_settings(solver, gap, threads)
    if (checkpoint is not None or resume) and not chosen._resumes(solver):
        where = f" on solver {solver}" * chosen.resumable
        raise InputError(f"checkpoints and resume do not apply to method {chosen.name!r}{where}")
    if resume and checkpoint is None:
        raise InputError("resume needs a checkpoint; on the command line, give the same --out")
    ledger.charge(1, ahead=True)
    if "evaluations" in settings and math.isfinite(left := ledger.left()):
        settings["evaluations"] = int(min(settings["evaluations"] or math.inf, left + 1))
    # Threads of linear algebra only slow such small products, and would change their rounding.
    with _blas().limit(limits=1), Monitor(time_limit, progress) as monitor, ledger.covered():
        run = kind(problem, monitor, **shared)
        if checkpoint is not None:
            run.checkpoint = Checkpoint(
                checkpoint, _identity(run, chosen.name, settings), resume=resume
            )
        answer = run.complete(_answer(chosen, run, settings))
        seconds = monitor.elapsed
        monitor.report("certifying")
        audited = answer.solution and answer.audited
        audit = kind.audit(run.stated, answer.solution) if audited else None
    if audit and audit.faults and answer.status in ("limit", "interrupted"):
        message = f"it was stopped before it had a design that keeps the rules: {audit.faults[0]}"
        answer, audit = Answer(answer.status, details={"message": message}), None
    if audit and "links" in audit.tables and "cases" not in audit.tables:
        warn_if_crossed(run.stated.instance, audit.tables["links"]["flow"])
    ledger.charge(max(run.evaluations + answer.evaluations - 1, 0))
    provenance = {
        "method": chosen.name,
        "solver": solver,
        "options": plain({name: value for name, value in settings.items() if name != "seed"}),
        "seed": settings.get("seed"),
        "gap": run.gap,
        "time_limit": time_limit,
        "threads": threads or available_cores(),
        "versions": versions(),
        "instance_checksum": checksum(run.stated.instance),
    }
    return _result(run, answer, audit, seconds, plain(provenance), chosen._proves)


def _answer(method: Method, run: Run[Problem], settings: Mapping[str, Any]) -> Answer:
    try:
        with stopped_by(run.monitor):
            answer = method.load()(run, **settings)
    except Stopped as stop:
        return Answer(stop.args[0])
    if not isinstance(answer, Answer):
        raise InputError(f"method {method.name!r} takes a run, so it must return an Answer")
    if not METHODS.is_built_in(method.name):
        # Only the audit's own bound can prove a user's answer optimal.
        answer = replace(answer, guarantee="none", bound=None, audited=True)
    spent = run.evaluations >= (settings.get("evaluations") or math.inf)
    if spent and answer.status == "converged" and answer.guarantee == "none":
        return replace(answer, status="limit")
    return answer


def _identity(run: Run[Problem], method: str, settings: Mapping[str, object]) -> dict[str, object]:
    """What a resumed run must share with the first. Budgets and workers may differ."""
    problem = json.dumps(plain(run.stated._record()), sort_keys=True).encode()
    free = ("evaluations", "workers", "executor", "generations", "patience")
    base = base_of(run.stated)
    objectives = getattr(run.stated, "objectives", ())
    return {
        PROBE: base._probe(objectives) if isinstance(base, TollProblem) else None,
        "instance": checksum(run.stated.instance),
        "problem": hashlib.sha256(problem).hexdigest(),
        **{"method": method, "solver": run.solver, "gap": run.gap},
        **{name: plain(value) for name, value in settings.items() if name not in free},
    }


def _result(
    run: Run[Problem],
    answer: Answer,
    audit: Audit | None,
    seconds: float,
    provenance: dict[str, object],
    proves: bool,
) -> Result:
    """Put the method's account beside the audit, and keep only the claims it bears out."""
    status, guarantee, bound, details = answer.status, "none", answer.bound, dict(answer.details)
    if run.notes:
        details["notes"] = [*details.get("notes", []), *sorted(run.notes)]
    objective = answer.objective if audit is None or audit.objective is None else audit.objective
    if audit is not None:
        claim = answer.guarantee
        if (
            bound is not None
            and objective is not None
            and beats_bound(objective, bound, run.gap, maximize=audit.maximize)
        ):
            note = f"the method's bound of {bound:.10g} is beaten by its own answer, and is dropped"
            details["notes"], bound, claim = [*details.get("notes", []), note], None, "none"
        bounds = [b for b in (bound, audit.bound) if b is not None]
        bound = (min if audit.maximize else max)(bounds, default=None)
        faults = [*audit.faults, *audit.certificate.faults(run.gap)]
        sound = not faults and status != "failed"
        if sound:
            guarantee = claim
        elif faults and status == "converged":
            status = "failed" if audit.faults else "limit"
        if faults:
            details.setdefault("message", "; ".join(faults))
        if bound is not None and objective is not None:
            details["optimality_gap"] = optimality_gap(objective, bound)
            if proves:
                details["gap_over_gain"] = gap_over_gain(objective, bound, audit)
            if sound and details["optimality_gap"] <= OPTIMALITY_TOLERANCE:
                guarantee = "global"
        if guarantee == "global" and not closes(run.problem, audit, details, provenance):
            guarantee = "none"
        if status == "converged" and guarantee != "global" and proves_natively(provenance):
            status = "limit"
            details["message"] = "the equilibrium's own error reopens the gap; use a smaller gap"
    if status in ("failed", "infeasible") or not answer.solution:
        details.setdefault("message", _MESSAGES.get(status, _MESSAGES["failed"]))
    return Result(
        problem=run.stated,
        status=status,
        guarantee=guarantee,
        objective=objective,
        bound=bound,
        certificate=audit.certificate if audit else None,
        measures=audit.measures if audit else {},
        details=plain(details),
        tables={**(audit.tables if audit else {}), **answer.tables},
        solution=answer.solution,
        seconds=seconds,
        evaluations=run.evaluations + answer.evaluations,
        provenance=provenance,
    )


def closes(
    problem: Problem, audit: Audit, details: Mapping[str, Any], provenance: Mapping[str, Any]
) -> bool:
    """Whether a result's gap to its bound is narrow enough for `global`."""
    if isinstance(problem, Assignment) and audit.bound is not None:
        # The program is convex, so its certificate is the proof, to the gap that was asked for.
        return True
    gap = details.get("optimality_gap")
    return gap is not None and gap <= closing_gap(provenance)


@cache
def _blas() -> ThreadpoolController:
    """Finding the loaded libraries is slow, so it is done once, after SciPy's has been loaded."""
    importlib.import_module("scipy.linalg")
    return ThreadpoolController().select(user_api="blas")


def versions() -> dict[str, str]:
    used = {name: _version(name) for name in _PACKAGES if name in sys.modules}
    return {"python": platform.python_version()} | used


@cache
def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return str(getattr(sys.modules[package], "__version__", "unknown"))
