"""Setting a study's answers against each other, and against what is proved."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tollkit.heuristics import indicators
from tollkit.solvers.run import OPTIMALITY_TOLERANCE, beats_bound, optimality_gap
from tollkit.studies.comparison.statistics import median_interval, paired_tests
from tollkit.studies.comparison.study import Study

_COLUMNS = (
    *("problem", "method", "seed", "outcome", "status", "objective", "gap_to_best", "gap_to_bound"),
    *("success", "time_to_target", "seconds", "evaluations", "certificate", "threads", "cause"),
)
_WRONG = ("misreported", "beats bound")


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What a study found.

    Attributes
    ----------
    runs
        A row for each run, with its outcome and its re-evaluated objective.
    problems
        Each problem's best known value and best bound, and whether they prove the optimum.
    summary
        Medians over seeds, for each problem and method.
    tests
        Paired rank tests of each two methods.
    new_runs
        The runs that were not already stored.
    """

    runs: pd.DataFrame
    problems: pd.DataFrame
    summary: pd.DataFrame
    tests: pd.DataFrame
    new_runs: int
    _study: Study
    _records: list[dict[str, Any]]

    @property
    def ok(self) -> bool:
        """Whether some answer stands, none was misreported, and none beats a proved bound."""
        return bool((self.runs.outcome == "ok").any() and not self.runs.outcome.isin(_WRONG).any())

    def _repr_html_(self) -> str:
        return str(self.summary.to_html(index=False))


def judge(study: Study, stored: Mapping[str, Any], new_runs: int = 0) -> Comparison:
    records = [
        stored[t.key] | {"problem": t.problem, "method": t.method, "seed": t.seed}
        for t in study.trials
    ]
    problems = pd.DataFrame(
        {"problem": name}
        | _judge_problem(study, name, [r for r in records if r["problem"] == name])
        for name in study.problems
    )
    runs = pd.DataFrame(records, columns=list(_COLUMNS))
    runs = runs.astype(
        dict.fromkeys(("objective", "gap_to_best", "gap_to_bound", "time_to_target"), float)
        | {"seed": "Int64", "evaluations": "Int64", "seconds": float}
    )
    summary = _summary(runs, dict(zip(problems.problem, problems.reference, strict=True)))
    return Comparison(runs, problems, summary, paired_tests(runs), new_runs, study, records)


def _judge_problem(study: Study, name: str, records: list[dict[str, Any]]) -> dict[str, Any]:
    """Add their gaps to one problem's `records`, and return what they were measured against."""
    problem: Any = study.problems[name]
    known = study.records.get(name)
    valid, front = [r for r in records if r["outcome"] == "ok"], problem.kind == "pareto"
    for record in records:
        record["success"] = False
    if not valid:
        return {"reference": "none"}
    sign, found = -1.0 if front else problem.objective.sign, dict[str, Any]()
    if front:
        best, corner = _score_fronts(problem, valid)
        bound = best if any(r.get("bound") is not None for r in valid) else None
        found["reference_point"] = " ".join(f"{value:.8g}" for value in corner)
    else:
        bounds = [r.get(name) for r in valid for name in ("bound", "certified_bound")]
        bounds += [known.bound] if known else []
        bound = max((b for b in bounds if b is not None), key=lambda b: sign * b, default=None)
        for record in valid:
            _flag(record, sign, bound)
        values = [r["objective"] for r in valid if r["outcome"] == "ok"]
        if known:
            found = {"record": known.value, "beats_record": any(map(known.beaten_by, values))}
            values.append(known.value)
        best = min(values, key=lambda value: sign * value, default=math.nan)
    for record in valid:
        if record["outcome"] == "ok":
            _measure(record, best, bound, study.tolerance, traced=not front)
    proved = bound is not None and optimality_gap(best, bound) <= OPTIMALITY_TOLERANCE
    proved |= any(r["outcome"] == "ok" and r.get("guarantee") == "global" for r in valid)
    reference = "proved optimum" if proved or (known and known.proved) else "best known"
    return {"reference": reference, "best": best, "bound": bound, **found}


def _score_fronts(problem: Any, records: list[dict[str, Any]]) -> tuple[float, Any]:
    """A front's objective is its hypervolume, at one point for all. The best is their union's."""
    union, maximize = np.vstack([record["front"] for record in records]), problem.signs < 0
    corner = indicators.reference_point(union, maximize)
    for record in records:
        record["objective"] = indicators.hypervolume(record["front"], corner, maximize)
    return indicators.hypervolume(union, corner, maximize), corner


def _flag(record: dict[str, Any], sign: float, bound: float | None) -> None:
    if bound is not None and beats_bound(
        record["objective"], bound, record["gap"], maximize=sign < 0
    ):
        record.update(outcome="beats bound", cause=f"better than the proved bound {bound:.10g}")


def _measure(
    record: dict[str, Any], best: float, bound: float | None, tolerance: float, traced: bool
) -> None:
    record["gap_to_best"] = optimality_gap(record["objective"], best)
    record["gap_to_bound"] = None if bound is None else optimality_gap(record["objective"], bound)
    record["success"] = record["gap_to_best"] <= tolerance
    if record["success"]:
        trace = (traced and record.get("trace")) or {"seconds": [], "best": []}
        steps = zip(trace["seconds"], trace["best"], strict=True)
        reached = (seconds for seconds, value in steps if optimality_gap(value, best) <= tolerance)
        record["time_to_target"] = next(reached, record["seconds"])


def _summary(runs: pd.DataFrame, references: Mapping[str, str]) -> pd.DataFrame:
    rows = []
    for (problem, method), own in runs.groupby(["problem", "method"], sort=False):
        valid = own[own.outcome == "ok"]
        gap, low, high = median_interval(valid.gap_to_best)
        rows.append(
            {"problem": problem, "method": method, "runs": len(own), "valid": len(valid)}
            | {"objective": median_interval(valid.objective)[0]}
            | {"gap": gap, "gap_low": low, "gap_high": high, "gap_to": references[problem]}
            | {"gap_to_bound": median_interval(valid.gap_to_bound)[0]}
            | {"success_rate": own.success.mean()}
            | {name: median_interval(valid[name])[0] for name in ("time_to_target", "seconds")}
            | {"evaluations": median_interval(valid.evaluations.astype(float))[0]}
        )
    order = list(references)
    return pd.DataFrame(rows).sort_values(
        "problem", key=lambda names: names.map(order.index), kind="stable", ignore_index=True
    )
