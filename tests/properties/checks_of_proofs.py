"""The native bound, box by box, against brute force."""

import numpy as np
from case_inputs import problem_of
from checks_of_pricing import Attempt, check_result
from reference_designs import sign_of

import tollkit as tk

_BOXES, _GRID = 12, 30
# The reference solver's own error, as a share of an objective's terms.
_ERROR = 1e-9


def check_proofs(trial):
    case = trial.case
    rng = np.random.default_rng(len(case.id) + len(case.town.links))
    objective = case.pricing.objective
    if objective not in ("travel_time", "net_benefit"):
        objective = (
            "net_benefit" if trial.instance.elastic and rng.random() < 0.7 else "travel_time"
        )
    pricing = case.pricing._replace(unbounded=False, objective=objective)
    with trial.about("native proof"):
        problem = problem_of(trial.instance, pricing)
        result = tk.solve(problem, "global", "native", threads=1, time_limit=2)
        check_result(trial, Attempt("global", pricing, {"time_limit": 2}), result, [])
        trial.counts[f"native proofs {result.status}"] += 1
        if "proof" in result.tables:
            grid = pricing.grid()
            designs = [grid[k] for k in rng.permutation(len(grid))[:_GRID]]
            _check_envelope(trial, result, [*designs, *_within_boxes(result, rng)], objective)


def _within_boxes(result, rng):
    """A design in each of some boxes, among them the lowest, where a bound is tightest."""
    boxes, space = result.proof, result.problem.space
    leaves = boxes.drop(index=boxes.parent[boxes.parent >= 0])
    leaves = leaves.sort_values("bound", ascending=not result.problem.objective.maximize)
    for row in [*range(min(_BOXES, len(leaves))), *rng.integers(len(leaves), size=_BOXES)]:
        box, design = leaves.iloc[row], np.zeros(len(space))
        variables = box.filter(like="variable_").to_numpy(int)
        values = rng.uniform(box.filter(like="lower_"), box.filter(like="upper_"))
        design[variables[variables >= 0]] = values[variables >= 0]
        yield np.where(design != 0, space.snap(design), 0.0)


def _check_envelope(trial, result, designs, objective):
    sign = sign_of(objective)
    for design, bound in zip(designs, tk.solvers.envelope(result, designs), strict=True):
        outcome = trial.brute.at(tuple(np.asarray(design).tolist()))
        value = outcome.value(objective)
        holds = sign * bound <= sign * value + _ERROR * outcome.size(objective)
        trial.check(
            holds, "a box's bound is beaten", f"{bound:.12g}, but {design} gives {value:.12g}"
        )
