"""Every claim of every toll method, against brute force."""

from typing import NamedTuple

import numpy as np
from case_inputs import problem_of
from case_trial import VALUE_TOLERANCE
from checks_of_equilibria import check_pairs, typical_toll
from reference_designs import Pricing, sign_of

import tollkit as tk

MPEC_METHODS = ("nlp", "relaxation", "smoothing", "fischer-burmeister", "penalty")

# The gaps within which the manual says that `global` holds: by that method, and by any other.
_EXACT_GAP, _USUAL_GAP = 1e-4, 1e-6
# A limit holds if it is broken by this share of itself, and the equilibrium's error.
_LIMIT_TOLERANCE, _EQUILIBRIUM_ERROR = 1e-6, 1e-7
# Revenue with no tolls has no size, so there this share of its usual size counts as rounding.
_NEAR_ZERO = 1e-10
# `local` rests on gradients within 1e-3 typical tolls, which must cancel to 1e-6 of the objective.
# It is refuted by a slope a hundred times that, which holds all the way across twice that reach.
_OFFSETS, _SLOPE = np.array([-2e-3, -1e-3, -1e-4, 0.0, 1e-4, 1e-3, 2e-3]), 1e-4


class Attempt(NamedTuple):
    method: str
    pricing: Pricing
    options: dict


def attempts(pricing):
    """Each method, on the problem or on as much of it as the method takes."""
    continuous = pricing._replace(stepped=False, booths=None)
    finite = pricing._replace(stepped=True)
    yield Attempt("auto", pricing, {"evaluations": 100})
    yield Attempt("gradient", continuous._replace(limits=()), {"starts": 3})
    if pricing.limits:
        yield Attempt("gradient", continuous, {"starts": 2, "evaluations": 400})
    if pricing.stepped:
        yield Attempt("rounding", pricing, {"evaluations": 40})
    if pricing.booths is not None:
        yield Attempt("swap", pricing._replace(stepped=False), {"evaluations": 60})
    yield Attempt("pattern", pricing, {"evaluations": 40})
    # Designs met before cost no evaluation, so in a small space only generations end a search.
    for method in ("de", "brkga"):
        yield Attempt(method, pricing, {"evaluations": 40, "population": 10, "generations": 5})
    yield Attempt("enumerate", finite, {})
    yield Attempt("enumerate", finite, {"evaluations": len(finite.grid()) // 3})
    bounded = pricing._replace(unbounded=False)
    yield Attempt("global", bounded, {"solver": "scip", "time_limit": 1.0})
    for method in MPEC_METHODS:
        yield Attempt(method, continuous, {})


def check_pricing(trial):
    solved = []
    for attempt in attempts(trial.case.pricing):
        with trial.about(attempt.method):
            solved.append((attempt, _solve(trial, attempt)))
    # One method's design may refute another's claim where no design of the grid does.
    found = [tuple(result.solution["design"].tolist()) for _, result in solved if result.usable]
    for attempt, result in solved:
        with trial.about(attempt.method):
            check_result(trial, attempt, result, found)


def check_result(trial, attempt, result, found):
    """Check all that `result` says, against the grid and the designs `found` by others."""
    rivals = trial.brute.ranked(attempt.pricing, found)
    trial.check_account(result)
    _check_status(trial, attempt, result, rivals)
    _check_bound(trial, attempt.pricing, result, rivals)
    if result.usable and _check_design(trial, attempt.pricing, result):
        _check_claims(trial, attempt, result, rivals)


def _solve(trial, attempt):
    problem, options = problem_of(trial.instance, attempt.pricing), attempt.options
    if attempt.method in MPEC_METHODS:
        # One start halves the time. A failure counts only if the usual starts fail too.
        result = tk.solve(problem, attempt.method, threads=1, starts=1, **options)
        if result.status not in ("failed", "infeasible"):
            return result
    return tk.solve(problem, attempt.method, threads=1, **options)


def _check_status(trial, attempt, result, rivals):
    method, options, limits = attempt.method, attempt.options, attempt.pricing.limits
    trial.counts[f"guarantee {result.guarantee}"] += 1
    if result.status not in ("infeasible", "failed"):
        return
    witness = next((d for d in rivals if trial.brute.at(d).surely_keeps(limits)), None)
    if method in MPEC_METHODS and (result.status == "failed" or witness):
        trial.counts[f"{method} failed on {trial.case.id}"] += 1
    if result.status == "failed" and "tied equilibria" in result.message:
        trial.check_unless_tied(False, lambda: witness, "failed", f"{witness} keeps the limits")
        return
    if result.status == "failed":
        trial.check(method in MPEC_METHODS, "failed", result.details.get("message", ""))
        return
    spent = result.evaluations >= options.get("evaluations", np.inf)
    late = result.seconds >= options.get("time_limit", np.inf)
    trial.check(not (spent or late), "infeasible, though a budget stopped it", str(options))
    if result.provenance["method"] in ("enumerate", "global") and not spent:
        evidence = f"{witness} keeps the limits"
        trial.check_unless_tied(not rivals, lambda: witness, "falsely infeasible", evidence)
    elif (none := (0.0,) * len(attempt.pricing.members)) in rivals:
        sure = trial.brute.at(none).surely_keeps(limits)
        trial.check_unless_tied(False, lambda: sure, "infeasible, though no tolls is feasible")


def _check_design(trial, pricing, result):
    design = result.solution["design"]
    if not trial.check(pricing.allows(design), "the design breaks the rules", str(design)):
        return False
    outcome = trial.brute.at(design)
    trial.check_value(outcome, pricing.objective, result.objective)
    check_pairs(trial, result, outcome.state)
    check_limits(trial, pricing, design)
    return True


def check_limits(trial, pricing, design):
    outcome = trial.brute.at(design)
    for limit in pricing.limits:
        value, size = outcome.value(limit.quantity), outcome.size(limit.quantity)
        scale = abs(limit.bound) or trial.brute.usual_size(pricing, limit.quantity)
        most = limit.sign * limit.bound + _LIMIT_TOLERANCE * scale + _EQUILIBRIUM_ERROR * size
        trial.check_unless_tied(
            limit.sign * value <= most,
            lambda k=limit, most=most: outcome.best(k.quantity, k.sign) > most,
            "the design breaks a limit",
            f"{limit} is {value:.10g} at {design}",
        )


def _check_bound(trial, pricing, result, rivals):
    if result.bound is not None:
        _check_unbeaten(trial, pricing, result.bound, 0.0, rivals, "bound is beaten")


def _check_claims(trial, attempt, result, rivals):
    pricing, none = attempt.pricing, (0.0,) * len(attempt.pricing.members)
    if none in rivals:
        _check_unbeaten(trial, pricing, result.objective, 0.0, [none], "worse than no tolls")
    if result.guarantee == "global":
        gap = _EXACT_GAP if attempt.method == "global" else _USUAL_GAP
        _check_unbeaten(trial, pricing, result.objective, gap, rivals, "falsely global")
    elif result.guarantee == "local":
        _check_stationary(trial, pricing, result.solution["design"])


def _check_unbeaten(trial, pricing, claimed, gap, rivals, kind):
    """No rival is better than `claimed` by more than `gap`, and the error of a value."""
    name, sign = pricing.objective, sign_of(pricing.objective)
    floor = _NEAR_ZERO * trial.brute.usual_size(pricing, name)

    def beats(outcome, value):
        slack = gap * max(abs(claimed), abs(value)) + VALUE_TOLERANCE * outcome.size(name) + floor
        return value < sign * claimed - slack

    outcomes = {design: trial.brute.at(design) for design in rivals}
    better = {d: o for d, o in outcomes.items() if beats(o, sign * o.value(name))}
    sure = (
        f"{claimed:.10g}, but {design} gives {outcome.value(name):.10g}"
        for design, outcome in better.items()
        if outcome.surely_keeps(pricing.limits) and beats(outcome, outcome.worst(name))
    )
    evidence = next(sure, "")
    trial.check_unless_tied(not better, lambda: evidence, kind, evidence)


def _check_stationary(trial, pricing, design):
    """Clarke's sense lets a kink pass, so a slope counts only if it holds on both sides."""
    brute, name, sign = trial.brute, pricing.objective, sign_of(pricing.objective)
    here = brute.at(design)
    weight = brute.matrix.sum(axis=0) / np.count_nonzero(brute.matrix, axis=0)
    axes = np.diag(typical_toll(trial.model, here.state) / weight)
    # With booths, the claim is about the tolls of those that were chosen.
    axes = axes[design != 0] if pricing.booths is not None else axes
    for direction in (*axes, *-axes):
        line = {offset: design + offset * direction for offset in _OFFSETS}
        line = {k: brute.at(point) for k, point in line.items() if pricing.allows(point)}
        if _OFFSETS[-1] not in line:
            continue
        ahead = [outcome for offset, outcome in line.items() if offset > 0]
        slopes = np.diff([sign * o.value(name) for o in line.values()]) / np.diff(list(line))
        steep = slopes.max() < -_SLOPE * max(o.size(name) for o in line.values())
        trial.check_unless_tied(
            not (steep and all(outcome.keeps(pricing.limits) for outcome in ahead)),
            lambda line=line, ahead=ahead: (
                all(outcome.unique(name) for outcome in line.values())
                and all(outcome.surely_keeps(pricing.limits) for outcome in ahead)
            ),
            "falsely local",
            f"{here.value(name):.8g} at {design} gains {-slopes.max():.3g} along {direction}",
        )
