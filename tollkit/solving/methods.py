"""The methods that each kind of problem has, and the options that each takes.

A method is a function of a `Run` that returns an `Answer`. Its keyword arguments are its options.
Methods are named by import path, so that a run imports only the libraries that it uses.
"""

from __future__ import annotations

import inspect
import pkgutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from tollkit.core.errors import InputError, unknown, whole
from tollkit.solvers.run import Answer, Run

_NATIVE = ("native",)
_MPEC = ("nlp", "relaxation", "smoothing", "fischer-burmeister", "penalty")
_IPOPT = ("ipopt", "cyipopt")
_MODELS = (*_IPOPT, "clarabel", "highs", "scip")


@dataclass(frozen=True)
class Method:
    """A way to solve one kind of problem, with the solvers that it can use, the usual one first."""

    name: str
    function: str | Callable[..., Answer]
    solvers: tuple[str, ...] = _NATIVE
    resumable: bool = False
    searches: bool = False

    def load(self) -> Callable[..., Answer]:
        function: Any = self.function
        if isinstance(function, str):
            function = pkgutil.resolve_name(f"tollkit.{function}")
        if self.searches:
            from tollkit.heuristics.methods import heuristic

            return heuristic(function)
        return function

    def options(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """All the method's options: those `given`, once checked, and the defaults of the rest."""
        parameters = list(inspect.signature(self.load()).parameters.values())[1:]
        known = {p.name: p.default for p in parameters}
        for name in given.keys() - known.keys():
            if name in _COMMON:
                raise InputError(f"{name} does not apply to method {self.name!r}")
            raise unknown(f"option of method {self.name!r}:", name, known)
        for name, least in _COUNTS.items():
            if given.get(name) is not None:
                whole(name, given[name], least=least)
        return known | dict(given)


@dataclass(frozen=True)
class Family:
    """A kind of problem: the `Run` that its methods get, and the methods."""

    run: str
    methods: tuple[Method, ...]
    choose: Callable[[Any, str | None], str]

    def load(self) -> type[Run[Any]]:
        return pkgutil.resolve_name(f"tollkit.{self.run}")

    def select(self, problem: Any, name: str, solver: str | None) -> tuple[Method, str]:
        """The method called `name`, or the one that ``auto`` stands for, and its solver."""
        methods = {method.name: method for method in self.methods}
        if solver is not None and solver not in SOLVERS:
            raise unknown("solver", solver, SOLVERS)
        if name != "auto" and name not in methods:
            raise unknown("method", name, ["auto", *methods])
        method = methods[self.choose(problem, solver) if name == "auto" else name]
        if solver is not None and solver not in method.solvers:
            usable = " or ".join(method.solvers)
            raise InputError(f"method {method.name!r} runs on solver {usable}, not {solver}")
        return method, solver or method.solvers[0]


SOLVERS = ("native", "clarabel", "ipopt", "cyipopt", "highs", "scip")

_FEW_DESIGNS = 2000
_COUNTS = {"seed": 0, "evaluations": 1, "workers": 1}
_COMMON = (*_COUNTS, "solver_options", "executor")


def _assignment_method(problem: Any, solver: str | None) -> str:
    return (
        "kernel"
        if solver == "native" or (solver is None and problem.capacities is None)
        else "model"
    )


def _pricing_method(problem: Any, solver: str | None) -> str:
    space = problem.space
    smooth = all(
        o.smooth for o in (problem.objective, *(limit.quantity for limit in problem.limits))
    )
    if solver == "scip" and smooth:
        return "global"
    if solver in _IPOPT and smooth and not space.selects and not space.stepped.any():
        return "penalty"
    if solver in (None, "native") and smooth and not problem.limits and not space.stepped.any():
        return "swap" if space.selects else "gradient"
    return _search_method(problem, solver)


def _search_method(problem: Any, solver: str | None) -> str:
    space = problem.space
    # Counting the designs of a large space is itself slow, and it has too many in any case.
    if len(space) <= 100 and space.size <= _FEW_DESIGNS:
        return "enumerate"
    return "brkga" if space.selects else "de"


def _first_best_method(problem: Any, solver: str | None) -> str:
    return "marginal" if problem.goal == "marginal" else "valid-set"


def _homotopies(module: str) -> tuple[Method, ...]:
    return tuple(
        Method(name, f"solvers.exact.{module}:{name.replace('-', '_')}", _IPOPT) for name in _MPEC
    )


def _toll_model_method(model: Any, solver: str | None) -> str:
    chooses = hasattr(model, "booth") or hasattr(model, "steps")
    return "global" if solver == "scip" or (solver is None and chooses) else "relaxation"


_OWN = "solvers.exact.own_models"


def _heuristics(
    solvers: tuple[str, ...] = _NATIVE, homes: Mapping[str, str] | None = None
) -> tuple[Method, ...]:
    homes = homes or {
        "de": "differential:differential_evolution",
        "pattern": "pattern:pattern_search",
        "brkga": "brkga:brkga",
        "enumerate": "enumeration:enumerate_designs",
    }
    return tuple(
        Method(name, f"heuristics.{home}", solvers, resumable=True, searches=True)
        for name, home in homes.items()
    )


def _scalarisations(solvers: tuple[str, ...]) -> tuple[Method, ...]:
    names = ("weighted", "epsilon", "lexicographic", "hierarchical", "goal", "compromise")
    return tuple(Method(name, f"heuristics.scalarised:{name}", solvers) for name in names)


def _front_method(problem: Any, solver: str | None) -> str:
    return "enumerate" if _search_method(problem.base, solver) == "enumerate" else "seeded"


_FRONT_SEARCHES = {
    "seeded": "seeded:seeded",
    "nsga2": "nsga:nsga2",
    "eps-nsga2": "nsga:eps_nsga2",
    "enumerate": "enumeration:enumerate_designs",
}

_DYNAMIC = {
    "combined": "equilibrate",
    "newton": "newton",
    "swapping": "swapping",
    "projection": "projected",
    "projection-msa": "projected_msa",
    "extragradient": "extragradient",
}

_MULTIMODAL = (*_NATIVE, "clarabel")

FAMILIES = {
    "multimodal assignment": Family(
        "solvers.multimodal.runs:MultimodalAssigning",
        (Method("fixed-point", "solvers.multimodal.runs:equilibrate", _MULTIMODAL),),
        lambda problem, solver: "fixed-point",
    ),
    "multimodal design": Family(
        "solvers.multimodal.runs:MultimodalDesigning", _heuristics(_MULTIMODAL), _search_method
    ),
    "multimodal front": Family(
        "heuristics.fronts:Tracing", _heuristics(_MULTIMODAL, _FRONT_SEARCHES), _front_method
    ),
    "dynamic assignment": Family(
        "solvers.dynamic.runs:DynamicAssigning",
        (
            *(Method(name, f"solvers.dynamic.runs:{home}") for name, home in _DYNAMIC.items()),
            Method("lp", "solvers.dynamic.runs:optimise", ("highs",)),
        ),
        lambda problem, solver: "lp" if problem.system_optimum else "combined",
    ),
    "dynamic price": Family("solvers.dynamic.runs:DynamicPricing", _heuristics(), _search_method),
    "other front": Family(
        "heuristics.fronts:Tracing", _heuristics(_NATIVE, _FRONT_SEARCHES), _front_method
    ),
    "pareto": Family(
        "heuristics.fronts:Tracing",
        (
            *_heuristics((*_NATIVE, *_MODELS), _FRONT_SEARCHES),
            *_scalarisations(_IPOPT),
            Method("game", "heuristics.toll_game:toll_game"),
        ),
        _front_method,
    ),
    "pareto over flows": Family(
        "heuristics.scalarised:FlowTracing",
        _scalarisations(("clarabel", *_IPOPT, "highs")),
        lambda problem, solver: "weighted",
    ),
    "equal-split": Family(
        "solvers.routing.equal_split.pricing:EqualSplitPricing",
        _heuristics(),
        lambda problem, solver: "brkga",
    ),
    "cvxpy model": Family(
        f"{_OWN}:AssignmentModelRun",
        (Method("model", f"{_OWN}:solve_program", ("clarabel",)),),
        lambda model, solver: "model",
    ),
    "pyomo model": Family(
        f"{_OWN}:AssignmentModelRun",
        (Method("model", f"{_OWN}:solve_program", (*_IPOPT, "highs", "scip")),),
        lambda model, solver: "model",
    ),
    "complementarity model": Family(
        f"{_OWN}:AssignmentModelRun", _homotopies("own_models"), lambda model, solver: "smoothing"
    ),
    "toll model": Family(
        f"{_OWN}:TollModelRun",
        (*_homotopies("own_models"), Method("global", f"{_OWN}:solve_globally", ("scip",))),
        _toll_model_method,
    ),
    "first-best": Family(
        "solvers.exact.first_best:FirstBesting",
        (
            Method("marginal", "solvers.exact.first_best:marginal_cost"),
            Method("valid-set", "solvers.exact.first_best:best_valid_tolls", ("highs",)),
        ),
        _first_best_method,
    ),
    "assignment": Family(
        "solvers.static.assignment:Assigning",
        (
            Method("kernel", "solvers.static.assignment:assign_natively"),
            Method("model", "solvers.exact.assignment:assign_by_model", _MODELS),
        ),
        _assignment_method,
    ),
    "price": Family(
        "solvers.static.pricing:Pricing",
        (
            Method("gradient", "solvers.static.gradient:price_by_gradient", resumable=True),
            Method("swap", "heuristics.booths:place_booths", resumable=True),
            *_homotopies("second_best"),
            *_heuristics((*_NATIVE, *_MODELS)),
            Method("global", "solvers.exact.global_optimum:solve_globally", ("scip",)),
        ),
        _pricing_method,
    ),
}


def family_of(problem: Any) -> Family:
    kind = getattr(problem, "kind", None)
    if getattr(problem, "routing", None) == "equal-split":
        kind = "equal-split"
    elif kind == "pareto" and problem.base.kind == "assignment":
        kind = "pareto over flows"
    elif kind == "pareto" and (problem.base.kind != "price" or problem.base.routing != "wardrop"):
        kind = "multimodal front" if problem.base.kind == "multimodal design" else "other front"
    elif hasattr(problem, "to_problem") and hasattr(problem, "link_flows"):
        kind = "cvxpy model"
    elif hasattr(problem, "origin"):
        with_conditions = "toll model" if hasattr(problem, "design") else "complementarity model"
        kind = with_conditions if "wardrop" in problem.origin.prints else "pyomo model"
    elif hasattr(problem, "component_data_objects"):
        raise InputError(
            "this Pyomo model did not come from tollkit.formulate; solve it with "
            "tollkit.solvers.solve_mpec, or with SolverFactory('tollkit.ipopt')"
        )
    if kind not in FAMILIES:
        raise InputError(
            f"expected a problem, such as a TollProblem, not a {type(problem).__name__}"
        )
    return FAMILIES[kind]
