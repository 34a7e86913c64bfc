"""What one run does in its own process: run the method, and then check what it claims."""

from __future__ import annotations

import faulthandler
import json
import os
import sys
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from tollkit.core.errors import InputError
from tollkit.heuristics.workers import start_worker
from tollkit.models.results.result import Result, plain
from tollkit.solvers.design import DesignRun, run_kind
from tollkit.solvers.monitor import Monitor
from tollkit.solving.solving import solve, versions
from tollkit.studies.comparison.study import Order

# Seconds past its limit after which a run ends itself, in case its parent is gone.
_GRACE = 30.0


def perform(problem: Any, order: Order, ready: Callable[[], None]) -> dict[str, Any]:
    """The record of one run. `ready` is called when the kernel is compiled."""
    base = getattr(problem, "base", problem)
    _referee(base, order).solution_at(base.space.snap(np.zeros(len(base.space))))
    ready()
    claim = _own(problem, order) if order.source else _built_in(problem, order)
    if claim["design"] is None:
        return claim | {"outcome": "infeasible" if claim["status"] == "infeasible" else "failed"}
    return claim | _check(problem, _referee(base, order), claim)


def _referee(base: Any, order: Order) -> DesignRun[Any]:
    return run_kind(base)(base, Monitor(), gap=order.gap, threads=order.threads)


def _built_in(problem: Any, order: Order) -> dict[str, Any]:
    settings: Any = {"gap": order.gap, "time_limit": order.time_limit, "threads": order.threads}
    result = solve(problem, order.method, order.solver, **settings, **order.options)
    proof = {"bound": result.bound, "guarantee": result.guarantee} if result.usable else {}
    return _claim_of(result) | proof


def _claim_of(result: Result) -> dict[str, Any]:
    front = "front_designs" in result.solution
    return {
        "design": result.solution.get("front_designs" if front else "design"),
        "claimed": result.solution["front_values"] if front else result.objective,
        "trace": result.tables.get("trace"),
        "cause": result.details.get("message"),
        **{name: getattr(result, name) for name in ("status", "seconds", "evaluations")},
    }


def _own(problem: Any, order: Order) -> dict[str, Any]:
    """A user's function is timed here, and no bound of its own counts as proved."""
    module = sys.modules["own_method"] = types.ModuleType("own_method")
    exec(compile(str(order.source), order.method, "exec"), vars(module))
    arguments = {"evaluations": None, "time_limit": order.time_limit, **order.options}
    monitor = Monitor()
    answer = getattr(module, order.method)(problem, **arguments)
    if isinstance(answer, Result):
        return _claim_of(answer) | {"seconds": monitor.elapsed}
    design, claimed = answer
    return {"design": design, "claimed": claimed, "seconds": monitor.elapsed}


def _check(problem: Any, referee: DesignRun[Any], claim: dict[str, Any]) -> dict[str, Any]:
    """Each design at a fresh equilibrium, whatever the method said of it."""
    base, front = referee.problem, problem.kind == "pareto"
    designs = np.atleast_2d(np.asarray(claim["design"], dtype=float))
    values, faults, worst, found = [], list[str](), 0.0, dict[str, Any]()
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
