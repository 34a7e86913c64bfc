"""The method and the solver that a call of `solve` asks for, and what ``auto`` stands for."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace

from tollkit.core.errors import InputError, unknown
from tollkit.models.assignment import Assignment, FirstBest
from tollkit.models.dynamic import DynamicAssignment
from tollkit.models.network_design import NetworkDesign
from tollkit.models.pareto import DesignProblem, ParetoProblem
from tollkit.models.toll_problem import TollProblem
from tollkit.solvers.backends import library_of, solvers_of
from tollkit.solvers.backends.installed import solver_name
from tollkit.solvers.exact.branching import scope
from tollkit.solvers.static.needs import Need, lacking
from tollkit.solvers.static.routing import routing_of
from tollkit.solving.method import METHODS, Method, Task
from tollkit.solving.tasks import task_of

_FEW_DESIGNS = 2000
_MODELS = Task.PROGRAM | Task.CONDITIONS | Task.TOLL_MODEL
_BY_GRADIENTS = ("gradient", "swap", "rounding")
_ALWAYS = {
    Task.MULTIMODAL_ASSIGNMENT: "fixed-point",
    Task.FLOW_FRONT: "weighted",
    Task.PROGRAM: "model",
    Task.CONDITIONS: "smoothing",
}


def select(
    problem: object,
    method: str | Method | Callable[..., object],
    given: object,
    options: Mapping[str, object] | None = None,
    resumed: str | None = None,
) -> tuple[Method, str]:
    """The method for `problem`, once it is known to take it, and its solver.

    Where ``auto`` has a choice, it takes a method that has the `options`, or that is `resumed`.
    """
    task, options = task_of(problem), options or {}
    library = library_of(problem) if task & _MODELS else None
    solver = None if given is None else solver_name(given, library)
    if method == "auto":
        chosen = _named(_auto(problem, task, solver), task)
        if isinstance(problem, TollProblem) and chosen.name in _BY_GRADIENTS:
            plain = _named(_search_method(problem), task)
            harder = problem.limits or problem.space.stepped.any()
            meant = not chosen._accepts(options) and plain._accepts(options)
            chosen = plain if harder and (meant or resumed == plain.name) else chosen
        if isinstance(problem, NetworkDesign) and not chosen._accepts(options):
            chosen = _named(_search_method(problem, few=0), task)
    elif isinstance(method, str):
        chosen = _named(method, task)
    else:
        chosen = _own(method)
    if task not in chosen.takes:
        raise InputError(f"method {chosen.name!r} does not take a {type(problem).__name__}")
    chosen.require(problem)
    usable = chosen.usable_solvers(problem)
    if solver is not None and solver not in usable:
        names = " or ".join(usable)
        raise InputError(f"method {chosen.name!r} runs on solver {names}, not {solver}")
    if options.get("solver_options") and solver is None and chosen._proves:
        solver = solvers_of("global")[0]
    return chosen, solver or usable[0]


def _named(name: str, task: Task) -> Method:
    for method in METHODS.get(name, ()):
        if task in method.takes:
            return method
    known = [m.name for methods in METHODS.values() for m in methods if task in m.takes]
    if name in METHODS and task & _MODELS:
        raise InputError(
            f"method {name!r} does not take a model, as from formulate or change=; choose from: "
            f"{', '.join(['auto', *known])}"
        )
    raise unknown("method", name, ["auto", *known])


def _own(given: Method | Callable[..., object]) -> Method:
    """A user's method, under a name that no built-in one's claims go with."""
    if not isinstance(given, Method):
        if not callable(given):
            raise InputError(f"a method is a name, a function or a Method, not {given!r}")
        name = getattr(given, "__name__", type(given).__name__)
        given = Method(name, given, Task.DESIGNS | Task.FRONT)
    return replace(given, name=f"own {given.name}") if METHODS.is_built_in(given.name) else given


def _auto(problem: object, task: Task, solver: str | None) -> str:
    match problem:
        case Assignment():
            plain = solver == "native" or (solver is None and problem.capacities is None)
            return "kernel" if plain else "model"
        case FirstBest():
            return "marginal" if problem.goal == "marginal" else "valid-set"
        case DynamicAssignment():
            return "lp" if problem.system_optimum else "combined"
        case NetworkDesign() if routing_of(problem).method:
            few = _search_method(problem) == "enumerate"
            return "enumerate" if few else str(routing_of(problem).method)
        case TollProblem():
            return routing_of(problem).method or _pricing_method(problem, solver)
        case ParetoProblem() if task is Task.FRONT:
            return "enumerate" if _search_method(problem._designs) == "enumerate" else "seeded"
    if isinstance(problem, DesignProblem):
        return _search_method(problem)
    if task is not Task.TOLL_MODEL:
        return _ALWAYS[task]
    from tollkit.models.declarative.logic import has_integers
    from tollkit.models.declarative.origin import origin_of

    whole = {"booth_limit", "toll_steps"} & origin_of(problem).prints.keys() or has_integers(
        problem
    )
    proves = solver in solvers_of("global") or (solver is None and whole)
    return "global" if proves else "relaxation"


def _pricing_method(problem: TollProblem, solver: str | None) -> str:
    def has(*needs: Need) -> bool:
        smooth = all(limit._objective.smooth for limit in problem.limits)
        return smooth and not any(lacking(problem, need) for need in needs)

    space = problem.space
    if solver in solvers_of("global") and has("gradients", "wardrop", "built-in"):
        return "global"
    search, stepped = _search_method(problem), space.stepped.any()
    if isinstance(problem, NetworkDesign):
        if solver == "clarabel":
            return "system-optimal"
        if solver in solvers_of("homotopy") and has("model"):
            return "relaxation"
        if not stepped and has("gradients", "built-in"):
            return "gradient"
        return "global" if scope.is_quick(problem) else search
    if solver in solvers_of("homotopy") and has("model") and not (stepped or space.selects):
        return "penalty"
    if solver not in (None, "native") or (problem._cycles.other if problem._cycles else space.rule):
        return search
    if stepped:
        return (
            "rounding"
            if search != "enumerate" and has("gradients", "equilibrium", "tolls")
            else search
        )
    if space.selects:
        return "swap" if has("gradients", "equilibrium") else search
    return "gradient" if has("gradients") else search


def _search_method(problem: DesignProblem, few: int = _FEW_DESIGNS) -> str:
    space = problem.space
    # Counting the designs of a large space is itself slow, and it has too many in any case.
    if len(space) <= 100 and space.size <= few:
        return "enumerate"
    return "brkga" if space.selects else "de"
