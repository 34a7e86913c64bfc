"""The built-in methods. Each is named by its import path, so a run imports only what it uses."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from tollkit.solvers.backends import BACKENDS, Program, library_of, solvers_of
from tollkit.solvers.exact.branching import scope
from tollkit.solvers.static.needs import Need
from tollkit.solving.method import METHODS, Method, Task

_HOMOTOPIES = ("nlp", "relaxation", "smoothing", "fischer-burmeister", "penalty")
_SCALARISATIONS = ("weighted", "epsilon", "lexicographic", "hierarchical", "goal", "compromise")
_SEARCHES = {
    "de": ("differential:differential_evolution", Task.DESIGNS),
    "pattern": ("pattern:pattern_search", Task.DESIGNS),
    "brkga": ("brkga:brkga", Task.DESIGNS),
    "seeded": ("seeded:seeded", Task.FRONT),
    "nsga2": ("nsga:nsga2", Task.FRONT),
    "eps-nsga2": ("nsga:eps_nsga2", Task.FRONT),
    "enumerate": ("enumeration:enumerate_designs", Task.DESIGNS | Task.FRONT),
}
_DYNAMIC = {
    "combined": "equilibrate",
    "newton": "newton",
    "swapping": "swapping",
    "projection": "projected",
    "projection-msa": "projected_msa",
    "extragradient": "extragradient",
}
_EXACT, _OWN = "tollkit.solvers.exact", "tollkit.solvers.exact.own_models"
_TOLLS: tuple[Need, ...] = ("equilibrium", "tolls")
_DESCENDS: tuple[Need, ...] = ("gradients", *_TOLLS)


def _on(program: Program) -> Callable[[object], tuple[str, ...]]:
    return lambda problem: solvers_of(program)


def _over_flows(problem: object) -> tuple[str, ...]:
    """A point is certified at its model's link prices, so the solver must give duals."""
    able = (*solvers_of("convex", "cvxpy"), *solvers_of("convex", "pyomo"))
    return tuple(name for name in able if BACKENDS[name].duals)


def _for_program(model: object) -> tuple[str, ...]:
    """Those of a model's library; if it has whole numbers, a global one first."""
    able = solvers_of("convex", library_of(model))
    if library_of(model) != "pyomo":
        return able
    from tollkit.models.declarative.logic import has_integers

    first = solvers_of("global") if has_integers(model) else ()
    return tuple(dict.fromkeys((*first, *able)))


def _built_in() -> list[Method]:
    on_run = partial(Method, searches=False)
    gradient, swap = "tollkit.solvers.static.gradient", "tollkit.heuristics.booths"
    methods = [
        on_run("kernel", "tollkit.solvers.static.assignment:assign_natively", Task.ASSIGNMENT),
        on_run(
            "model", f"{_EXACT}.assignment:assign_by_model", Task.ASSIGNMENT, solvers=_on("convex")
        ),
        on_run(
            "model",
            f"{_EXACT}.own_programs:solve_program",
            Task.PROGRAM,
            solvers=_for_program,
        ),
        on_run("marginal", f"{_EXACT}.first_best:marginal_cost", Task.FIRST_BEST),
        on_run(
            "valid-set",
            f"{_EXACT}.first_best:best_valid_tolls",
            Task.FIRST_BEST,
            solvers=_on("matrix"),
        ),
        on_run(
            "gradient",
            f"{gradient}:price_by_gradient",
            Task.PRICING,
            ("gradients",),
            resumable=True,
        ),
        on_run("swap", f"{swap}:place_booths", Task.PRICING, _DESCENDS, resumable=True),
        on_run(
            "global",
            "tollkit.heuristics.proving:solve_globally",
            Task.PRICING,
            ("gradients", "wardrop", "built-in"),
            solvers=scope.solvers,
            resumable=True,
        ),
        on_run(
            "system-optimal",
            f"{_EXACT}.relaxed_design:system_optimal",
            Task.PRICING,
            ("projects", "wardrop", "built-in"),
            solvers=lambda problem: ("clarabel",),
        ),
        Method("rounding", "tollkit.heuristics.rounding:rounding", Task.PRICING, _DESCENDS),
        on_run("global", f"{_OWN}:solve_globally", Task.TOLL_MODEL, solvers=_on("global")),
        on_run("game", "tollkit.solving.responses:game", Task.FRONT, _TOLLS),
        on_run(
            "lp",
            "tollkit.solvers.dynamic.runs:optimise",
            Task.DYNAMIC_ASSIGNMENT,
            solvers=lambda problem: ("highs", *solvers_of("matrix", "cvxpy")),
        ),
        on_run(
            "fixed-point",
            "tollkit.solvers.multimodal.runs:equilibrate",
            Task.MULTIMODAL_ASSIGNMENT,
            solvers=lambda problem: ("native", "clarabel"),
        ),
    ]
    for name, home in _DYNAMIC.items():
        methods.append(
            on_run(name, f"tollkit.solvers.dynamic.runs:{home}", Task.DYNAMIC_ASSIGNMENT)
        )
    for name, (home, takes) in _SEARCHES.items():
        methods.append(Method(name, f"tollkit.heuristics.{home}", takes))
    for name in _HOMOTOPIES:
        homotopy, own = partial(on_run, name, solvers=_on("homotopy")), name.replace("-", "_")
        methods += [
            homotopy(f"{_EXACT}.second_best:{own}", Task.PRICING, ("model",)),
            homotopy(f"{_OWN}:{own}", Task.CONDITIONS | Task.TOLL_MODEL),
        ]
    for name in _SCALARISATIONS:
        scheme = partial(
            on_run,
            name,
            f"{_EXACT}.scalarisation:{name}",
            driver="tollkit.heuristics.scalarised:run_scheme",
        )
        methods += [
            scheme(Task.FRONT, _TOLLS, solvers=_on("homotopy")),
            scheme(Task.FLOW_FRONT, solvers=_over_flows),
        ]
    return methods


for _method in _built_in():
    METHODS.add(_method.name, (*METHODS.data.get(_method.name, ()), _method), built_in=True)
