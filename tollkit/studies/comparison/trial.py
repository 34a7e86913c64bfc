"""What one run does in its own process: run the method, and then check what it claims."""

from __future__ import annotations

import faulthandler
import inspect
import json
import math
import os
import sys
import types
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import cloudpickle
import numpy as np

from tollkit.core.errors import InputError
from tollkit.core.stopping import Stopped
from tollkit.heuristics.workers import start_worker
from tollkit.models.pareto import DesignProblem, ParetoProblem
from tollkit.models.results.result import Result, plain
from tollkit.solvers.design import DesignRun
from tollkit.solvers.ledger import Ledger, keeping
from tollkit.solvers.monitor import Monitor
from tollkit.solvers.runs import run_kind
from tollkit.solving.solving import solve, versions
from tollkit.studies.comparison.study import Order, Studied

# Seconds past its limit after which a run ends itself, in case its parent is gone.
_GRACE = 30.0


def perform(problem: Studied, order: Order, ready: Callable[[], None]) -> dict[str, object]:
    """The record of one run. `ready` is called when the kernel is compiled."""
    base = problem._designs if isinstance(problem, ParetoProblem) else problem
    _referee(base, order).solution_at(base.space.snap(np.zeros(len(base.space))))
    ready()
    claim = _own(problem, order) if order.source else _built_in(problem, order)
    if "outcome" in claim:
        return claim
    if claim["design"] is None:
        return claim | {"outcome": "infeasible" if claim["status"] == "infeasible" else "failed"}
    return claim | _check(problem, _referee(base, order), claim)


def _referee(base: DesignProblem, order: Order) -> DesignRun[DesignProblem]:
    return run_kind(base)(base, Monitor(), gap=order.gap, threads=order.threads)


def _solve(problem: Studied, method: str | Callable[..., object], order: Order) -> Result:
    within: Callable[..., Result] = partial(solve, gap=order.gap, time_limit=order.time_limit)
    return within(problem, method, order.solver, threads=order.threads, **order.options)


def _built_in(problem: Studied, order: Order) -> dict[str, object]:
    result = _solve(problem, order.method, order)
    proof = {"bound": result.bound, "guarantee": result.guarantee} if result.usable else {}
    return _claim_of(result) | proof


def _claim_of(result: Result) -> dict[str, object]:
    front = "front_designs" in result.solution
    return {
        "design": result.solution.get("front_designs" if front else "design"),
        "claimed": result.solution["front_values"] if front else result.objective,
        "trace": result.tables.get("trace"),
        "cause": result.details.get("message"),
        **{name: getattr(result, name) for name in ("status", "seconds", "evaluations")},
    }


def _own(problem: Studied, order: Order) -> dict[str, object]:
    """A user's function is timed and counted here, and no bound of its own counts as proved."""
    module = sys.modules["own_method"] = types.ModuleType("own_method")
    exec(compile(str(order.source), order.method, "exec"), module.__dict__)
    function = module.__dict__[order.method]
    parameters = list(inspect.signature(function).parameters)
    if parameters[:1] == ["evaluator"]:
        options = {k: v for k, v in order.options.items() if k != "seed" or k in parameters}
        return _claim_of(_solve(problem, function, replace(order, options=options)))
    budget = order.options.get("evaluations")
    book, monitor = Ledger(budget if isinstance(budget, int) else math.inf), Monitor()
    arguments = {"evaluations": None, "time_limit": order.time_limit, **order.options}
    try:
        with keeping(book):
            answer = function(problem, **arguments)
        if answer is None:
            raise InputError(f"{order.method} must return a design and its value, or a Result")
    except Stopped:
        # The best that its evaluators had met within the budget stands for it.
        answer = book.best[1:] if book.best and not isinstance(problem, ParetoProblem) else None
    work: dict[str, object] = {"seconds": monitor.elapsed, "evaluations": book.spent}
    if answer is None or book.spent > book.budget:
        cause = f"it asked for more than the budget of {budget} equilibria"
        return work | {"outcome": "over budget", "cause": cause}
    if isinstance(answer, Result):
        return _claim_of(answer) | work
    design, claimed = answer
    return {"design": design, "claimed": claimed, **work}


def _check(
    problem: Studied, referee: DesignRun[DesignProblem], claim: dict[str, object]
) -> dict[str, object]:
    """Each design at a fresh equilibrium, whatever the method said of it."""
    base, front = referee.stated, isinstance(problem, ParetoProblem)
    designs = np.atleast_2d(np.asarray(claim["design"], dtype=float))
    values, faults, worst, found = [], list[str](), 0.0, dict[str, object]()
    for design in designs if front else [designs.ravel()]:
        if fault := base.space.fault(design):
            return {"outcome": "infeasible", "cause": fault}
        audit = referee.audit(base, {"design": design, **referee.solution_at(design)})
        if audit.faults:
            return {"outcome": "infeasible", "cause": audit.faults[0]}
        values.append(referee.measure(design, problem.objectives)[0] if front else audit.objective)
        faults += audit.certificate.faults(referee.gap)
        worst = max(worst, audit.certificate.worst)
    if not front:
        links = audit.tables.get("links", {})
        found = {"objective": values[0], "certified_bound": audit.bound}
        found |= {name: links[name] for name in ("toll", "flow") if name in links}
    true, claimed = np.array(values, dtype=float), np.asarray(claim["claimed"], dtype=float)
    found |= {"front": true if front else None, "certificate": worst, "gap": referee.gap}
    if faults:
        return found | {"outcome": "uncertified", "cause": faults[0]}
    allowed = referee.agreement() * np.maximum(np.abs(true).max(axis=0), 1e-6)
    if (
        claimed.size != true.size
        or not (np.abs(claimed.reshape(true.shape) - true) <= allowed).all()
    ):
        cause = "its values" if front else f"its {claim['claimed']}"
        return found | {"outcome": "misreported", "cause": f"the equilibrium does not give {cause}"}
    return found | {"outcome": "ok"}


def main(folder: Path, parent: int) -> None:
    start_worker(parent)
    problem, order = (cloudpickle.loads((folder / n).read_bytes()) for n in ("problem", "order"))

    def ready() -> None:
        (folder / "ready").touch()
        faulthandler.dump_traceback_later(order.kill_after + _GRACE, exit=True)

    try:
        record = perform(problem, order, ready)
    except InputError as error:
        record = {"outcome": "refused", "cause": str(error)}
    except Exception as error:
        outcome = "memory" if isinstance(error, MemoryError) else "error"
        record = {"outcome": outcome, "cause": f"{type(error).__name__}: {error}"}
    (folder / "record").write_text(json.dumps(plain(record | {"versions": versions()})))
    # Threads that a method left behind must not keep the process alive.
    os._exit(0)


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
