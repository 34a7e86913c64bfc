"""Fronts, against brute force."""

import numpy as np
from case_inputs import problem_of
from case_trial import VALUE_TOLERANCE
from checks_of_pricing import check_limits
from reference_designs import sign_of

import tollkit as tk

# As shares of an objective's size: values that are the same but for the reference's error, and a
# gain that no equilibrium's error explains.
_SAME, _CLEAR = 1e-11, 10 * VALUE_TOLERANCE


def check_fronts(trial):
    pricing = trial.case.pricing._replace(unbounded=False)
    _check_front(trial, pricing._replace(stepped=True), "enumerate")
    method = trial.case.front_search
    generations = {"generations": 3} if method == "nsga2" else {}
    _check_front(trial, pricing, method, evaluations=20, population=8, **generations)


def _check_front(trial, pricing, method, **options):
    with trial.about(f"front by {method}"):
        names = trial.case.front
        problem = tk.ParetoProblem(problem_of(trial.instance, pricing), names)
        result = tk.solve(problem, method, threads=1, **options)
        trial.check_account(result)
        trial.check(result.status != "failed", "failed", result.details.get("message", ""))
        if result.status == "infeasible":
            spent = result.evaluations >= options.get("evaluations", np.inf)
            trial.check(not spent, "infeasible, though a budget stopped it")
        designs = [tuple(row.tolist()) for row in result.solution.get("front_designs", ())]
        for design, values in zip(designs, result.solution.get("front_values", ()), strict=True):
            trial.check(pricing.allows(design), "the design breaks the rules", str(design))
            check_limits(trial, pricing, design)
            for name, value in zip(names, values, strict=True):
                trial.check_value(trial.brute.at(design), name, value)
        exact = method == "enumerate" and result.status in ("converged", "infeasible")
        rivals = trial.brute.ranked(pricing) if exact else designs
        _check_none_dominated(trial, pricing, designs, rivals)
        if exact:
            _check_none_missed(trial, pricing, designs, rivals)


def _scores(trial, designs):
    """The objectives, to be minimised, and their sizes. Each has shape (designs, objectives)."""
    outcomes, names = [trial.brute.at(design) for design in designs], trial.case.front
    scores = [[sign_of(name) * o.value(name) for name in names] for o in outcomes]
    sizes = [[o.size(name) for name in names] for o in outcomes]
    return np.reshape(scores, (-1, len(names))), np.reshape(sizes, (-1, len(names)))


def _untied(trial, pricing, design):
    outcome = trial.brute.at(design)
    return all(map(outcome.unique, trial.case.front)) and outcome.surely_keeps(pricing.limits)


def _check_none_dominated(trial, pricing, designs, rivals):
    others, sizes = _scores(trial, rivals)
    for design, own in zip(designs, _scores(trial, designs)[0], strict=True):
        no_worse = (others <= own + _SAME * sizes).all(axis=1)
        gains = (others < own - _CLEAR * sizes.max(axis=0, initial=0.0)).any(axis=1)
        better = [rivals[k] for k in np.flatnonzero(no_worse & gains)]
        trial.check_unless_tied(
            not better,
            lambda design=design, better=better: (
                _untied(trial, pricing, design) and any(_untied(trial, pricing, d) for d in better)
            ),
            "a point is dominated",
            f"{design} by {better[:1]}",
        )


def _check_none_missed(trial, pricing, designs, rivals):
    front, (others, sizes) = _scores(trial, designs)[0], _scores(trial, rivals)
    slack = _CLEAR * sizes.max(axis=0, initial=0.0)
    for design, own in zip(rivals, others, strict=True):
        trial.check_unless_tied(
            (front <= own + slack).all(axis=1).any(),
            lambda design=design, own=own: (
                _untied(trial, pricing, design)
                and not any((_best(trial, other) <= own + slack).all() for other in designs)
            ),
            "a point is missing",
            f"{design}, which scores {own}",
        )


def _best(trial, design):
    return np.array([trial.brute.at(design).best(name) for name in trial.case.front])
