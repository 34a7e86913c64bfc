"""The curve of gain against the number of booths."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from tollkit.core.arrays import Column
from tollkit.core.errors import InputError, number, whole
from tollkit.core.text import PathLike
from tollkit.instances.formats.archive import section
from tollkit.models.results.result import Columns, Result
from tollkit.models.toll_problem import TollProblem
from tollkit.solvers.run import Audit, optimality_gap
from tollkit.solving.choice import select
from tollkit.solving.method import Method
from tollkit.solving.solving import solve
from tollkit.solving.tasks import run_for

_OF_THE_DESIGN = ("objective", "certificate", "measures", "solution")


def booth_curve(
    problem: TollProblem,
    booths: Iterable[int],
    method: str | Method | Callable[..., object] = "auto",
    solver: str | None = None,
    *,
    time_limit: float | None = None,
    checkpoint: PathLike | None = None,
    resume: bool = False,
    **options: object,
) -> Result:
    """Solve `problem` for each number of `booths`.

    Parameters
    ----------
    problem, booths
        A toll problem, and the numbers that replace its own.
    time_limit
        Seconds, shared among them. A budget of evaluations is for each.
    method, solver, checkpoint, resume, **options
        As for `solve`, whose errors this raises.

    Returns
    -------
    Result
        That of the most booths, with the tables ``curve`` of them all and ``curve_tolls``.
    """
    counts = sorted({whole("booths", count) for count in booths})
    if not counts:
        raise InputError("a curve needs at least one number of booths")
    left = None if time_limit is None else number("time_limit", time_limit, above=True)
    results: list[Result] = []
    for k, count in enumerate(counts):
        own, extra = problem.replace(booths=count), dict(options)
        if results and not own.limits and select(own, method, solver)[0].name == "swap":
            extra.setdefault("start", results[-1].solution["design"])
        if checkpoint is not None:
            path = Path(checkpoint).with_stem(f"{Path(checkpoint).stem}-{count}")
            # A run that was stopped early never began the later counts.
            extra |= {"checkpoint": path, "resume": resume and (not k or path.exists())}
        share = None if left is None else max(left / (len(counts) - k), 1e-9)
        forward: Callable[..., Result] = solve
        results.append(
            forward(own, method, solver, time_limit=share, **{"resume": resume, **extra})
        )
        results[-1] = _no_worse(*results[-2:]) if k else results[-1]
        left = None if left is None else left - results[-1].seconds
        if not results[-1].usable or results[-1].status == "interrupted":
            break
    return _combine(results, counts[: len(results)])


def curve_audits(result: Result) -> Iterator[tuple[int, Audit]]:
    """The audit of each point of a curve before the last, with its row."""
    problem = result.problem
    assert isinstance(problem, TollProblem)
    for row, count in enumerate(result.tables["curve"]["booths"][:-1].tolist()):
        own = problem.replace(booths=count)
        yield row, run_for(own).audit(own, section(result.solution, f"curve{count}"))


def _no_worse(fewer: Result, more: Result) -> Result:
    """The result with `more` booths allowed, holding the design of `fewer` if that is better."""
    assert isinstance(more.problem, TollProblem)
    assert fewer.objective is not None
    sign = more.problem.objective.sign
    worse = more.objective is None or sign * more.objective > sign * fewer.objective
    if more.usable and (more.guarantee == "global" or not worse):
        return more
    outdated = ("message", "optimality_gap", "gap_over_gain")
    details = {k: v for k, v in more.details.items() if k not in outdated}
    tables = {name: table for name, table in fewer.tables.items() if name != "proof"}
    details["notes"] = [*details.get("notes", []), "no design beat the one with fewer booths"]
    if more.bound is not None:
        details["optimality_gap"] = optimality_gap(fewer.objective, more.bound)
    status = more.status if more.status in ("converged", "interrupted") else "limit"
    kept = {name: getattr(fewer, name) for name in _OF_THE_DESIGN}
    tables |= {name: table for name, table in more.tables.items() if name == "proof"}
    return replace(more, status=status, guarantee="none", details=details, tables=tables, **kept)


def _combine(results: list[Result], counts: list[int]) -> Result:
    last = results[-1]
    if not last.usable:
        return last
    curve: Columns = {
        "booths": np.array(counts),
        "used": np.array([result.booths for result in results]),
        **{
            name: np.array([getattr(r, name, None) for r in results], dtype=float)
            for name in ("objective", "gain_share", "bound")
        },
        **{name: np.array([getattr(r, name) for r in results]) for name in ("status", "guarantee")},
    }
    tolls = {"name": last.tables["design"]["name"]}
    tolls |= {
        f"booths_{count}": r.solution["design"] for count, r in zip(counts, results, strict=True)
    }
    earlier: dict[str, Column] = {}
    for count, r in zip(counts, results[:-1], strict=False):
        earlier |= {f"curve{count}/{name}": array for name, array in r.solution.items()}
    stopped = [result.status for result in results if result.status != "converged"]
    return replace(
        last,
        status=stopped[-1] if stopped else last.status,
        tables={"curve": curve, "curve_tolls": tolls, **last.tables},
        solution={**last.solution, **earlier},
        seconds=sum(result.seconds for result in results),
        evaluations=sum(result.evaluations for result in results),
    )
