"""How an answer changes with an instance's parameters, one at a time."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

from tollkit.core.errors import InputError
from tollkit.core.text import PathLike
from tollkit.instances.loading import BUILT_INS, Loading, built_in_parameters, load
from tollkit.models.assignment import Assignment
from tollkit.models.logit.choice import logit_in
from tollkit.models.network_design import NetworkDesign
from tollkit.models.results.result import Problem, Result
from tollkit.models.toll_problem import TollProblem
from tollkit.solving.solving import assignment_of, solve

if TYPE_CHECKING:
    import pandas as pd

_PERCENT = re.compile(r"([-+]\d+(?:\.\d*)?)\s*%")
_MOST_VARIABLES = 20
_OF_A_DESIGN = ("budget", "cost_weight")


def sweep(
    source: PathLike,
    vary: Mapping[str, Sequence[object]],
    problem: Callable[..., Problem] = assignment_of,
    *,
    loading: Loading | None = None,
    **options: object,
) -> pd.DataFrame:
    """Solve the instance as it is, and again for each value of each parameter. Returns a DataFrame.

    Ctrl-C ends the sweep, with the rows so far. A bad case raises `InputError` before any solve.

    Parameters
    ----------
    source, loading
        What `load` takes, and its keyword arguments.
    vary
        Values by parameter name. Text such as ``"+5%"`` is a change from the parameter's own value.
        A design problem's ``budget`` and ``cost_weight`` may be varied too, and a logit
        routing's ``theta``.
    problem
        Makes the problem of an instance; by default, its equilibrium.
    **options
        For `solve`.
    """
    import pandas as pd

    settings: Loading = {**(loading or {})}
    given = dict(settings.pop("parameters", None) or {})
    built_in = built_in_parameters(str(source)) if source in BUILT_INS else {}
    known = {"demand_factor": 1.0, **(built_in), **given}
    cases: list[dict[str, object]] = [{}] + [
        {name: _value(name, value, known)} for name, values in vary.items() for value in values
    ]

    def made(case: dict[str, object]) -> Problem:
        own = {name: value for name, value in case.items() if name in (*_OF_A_DESIGN, "theta")}
        found = problem(load(source, **settings | {"parameters": given | ({} if own else case)}))
        if not own:
            return found
        if "theta" in own:
            return _at_theta(found, own["theta"])
        if not isinstance(found, NetworkDesign):
            raise InputError(f"{min(own)} can be varied only in a design of road projects")
        return found.replace(**own)

    # Every case is loaded first, so that a misspelt parameter costs no solve.
    problems = [made(case) for case in cases]
    forward: Callable[..., Result] = solve
    rows = []
    for case, own in zip(cases, problems, strict=True):
        result = forward(own, **options)
        parameter, value = next(iter(case.items()), ("", None))
        rows.append({"parameter": parameter, "value": value, **_row(result)})
        if result.status == "interrupted":
            break
    table = pd.DataFrame(rows)
    objective = table["objective"].astype(float)
    table.insert(3, "change", objective / objective[0] - 1)
    return table


def _at_theta(problem: Problem, theta: object) -> Problem:
    if (logit := logit_in(problem)) is None or not isinstance(problem, Assignment | TollProblem):
        raise InputError("theta can be varied only in an assignment or a design with logit routing")
    routing = {"name": logit.name, **logit.parameters, "theta": theta}
    if isinstance(problem, TollProblem):
        return problem.replace(routing=routing)
    tolls, optimum = problem.tolls, problem.system_optimum
    return Assignment(
        problem.instance, None if optimum else tolls, system_optimum=optimum, routing=routing
    )


def _value(name: str, value: object, known: Mapping[str, object]) -> object:
    change = _PERCENT.fullmatch(value) if isinstance(value, str) else None
    if change is None:
        return value
    if not isinstance(own := known.get(name), int | float):
        raise InputError(
            f"{name} has no known value for {value} to change; give it one with --set, or "
            "list values"
        )
    return own * (1 + float(change[1]) / 100)


def _row(result: Result) -> dict[str, object]:
    row = {
        name: getattr(result, name) for name in ("objective", "status", "usable", "relative_gap")
    }
    totals = ("total_travel_time", "total_queue", "revenue", "investment")
    row |= {name: result.measures[name] for name in totals if name in result.measures}
    design = result.tables.get("design")
    if design and len(design["name"]) <= _MOST_VARIABLES:
        variables = zip(design["name"].tolist(), design["value"].tolist(), strict=True)
        row |= {f"[{name}]": value for name, value in variables}
    return row
