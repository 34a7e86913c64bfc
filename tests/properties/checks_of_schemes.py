"""Values, gradients and claims under tolls by class, demand cases, cordons and aims on OD costs."""

import numpy as np
from case_trial import VALUE_TOLERANCE
from random_schemes import MAXIMISED, ON_PAIRS, Scheme

import tollkit as tk

# In shares of the range of a toll: the step of a difference, and one that breaks any tie.
_STEP, _NUDGE = 1e-4, 1e-6
# Costs are certified to the root of the gap only, which shows where flow is a trace on a tied link.
_ON_COSTS = 1e-5


def check_schemes(trial):
    attempts = {}
    with trial.about("scheme"):
        scheme = Scheme(trial.case)
        attempts = {
            "auto": {"evaluations": 250},
            scheme.pick("relaxation", "penalty", "nlp"): {"starts": 1},
            "de": {"evaluations": 20},
            "global": {"time_limit": 0.4},
        }
        quantity, least, _ = scheme.limit or ("", None, None)
        if quantity.startswith("od_cost") and least is not None:
            # No model takes a floor under a greatest value.
            attempts = {method: attempts[method] for method in ("auto", "de")}
        _check_gradients(trial, scheme)
    for method, options in attempts.items():
        with trial.about(f"scheme by {method}"):
            _check_result(trial, scheme, tk.solve(scheme.problem(), method, threads=1, **options))


def _check_gradients(trial, scheme):
    design = scheme.rng.uniform(scheme.lower, scheme.upper, len(scheme.units))
    step = _STEP * scheme.upper
    if not scheme.allows(design - 2 * step):
        return
    for quantity in scheme.quantities:
        problem, size = scheme.problem(objective=quantity, limits=[]), scheme.size(quantity)
        with tk.heuristics.Evaluator(problem, threads=1) as evaluator:
            slope = evaluator.gradient(design) * (-1 if quantity in MAXIMISED else 1)
            _check_value(trial, scheme, design, quantity, evaluator.values(design)[0])
        for found, move in zip(slope, step * np.eye(len(design)), strict=True):
            values = [scheme.value(design + k * move, quantity) for k in (-1, 0, 1)]
            left, right = np.diff(values) / step
            allowed = 1e-3 * abs(right) + 1e-5 * size / scheme.upper
            evidence = f"{quantity}: {found:.6g}, not {(left + right) / 2:.6g}, at {design}"
            if abs(left - right) > allowed or _may_tie(trial, quantity):
                trial.skip()
            else:
                trial.check(abs(found - (left + right) / 2) <= allowed, "wrong gradient", evidence)


def _may_tie(trial, quantity):
    """Routes of constant cost, or of whole numbers, can tie whatever the tolls."""
    return quantity not in ON_PAIRS and "t" in trial.case.id


def _span(scheme, design, value):
    """The range of a `value` as ties are broken one way or another."""
    moves = _NUDGE * scheme.upper * np.vstack([np.eye(len(design)), np.ones(len(design))])
    values = [value(design + move) for move in (0 * design, *moves, *-moves)]
    return min(values), max(values)


def _check_value(trial, scheme, design, quantity, given):
    true = scheme.value(design, quantity)
    slack = (_ON_COSTS if quantity in ON_PAIRS else VALUE_TOLERANCE) * scheme.size(quantity)

    def outside():
        low, high = _span(scheme, design, lambda near: scheme.value(near, quantity))
        return not (_may_tie(trial, quantity) or low - slack <= given <= high + slack)

    evidence = f"{quantity} is {given:.10g}, not {true:.10g}, at {design}"
    trial.check_unless_tied(abs(given - true) <= slack, outside, "wrong value", evidence)


def _check_result(trial, scheme, result):
    trial.check_account(result)
    trial.counts[f"schemes ending {'usable' if result.usable else result.status}"] += 1
    if result.usable:
        design = result.solution["design"]
        trial.check(scheme.allows(design, -1e-9), "a cycle has a negative cost", str(design))
        _check_value(trial, scheme, design, scheme.objective, result.objective)
        _check_gains(trial, scheme, result)
        trial.check_unless_tied(
            scheme.excess(design) <= _ON_COSTS,
            lambda: (
                not _may_tie(trial, scheme.limit[0])
                and _span(scheme, design, scheme.excess)[0] > _ON_COSTS
            ),
            "the design breaks a limit",
            f"{scheme.limit} at {design}",
        )
    proved = result.status == "infeasible" and result.provenance["method"] == "global"
    sign = -1 if scheme.objective in MAXIMISED else 1
    if proved or result.bound is not None:
        _check_unbeaten(trial, scheme, np.inf if proved else sign * result.bound, "bound is beaten")
    if result.guarantee == "global" and result.usable:
        least = sign * result.objective - 1e-4 * abs(result.objective)
        _check_unbeaten(trial, scheme, least, "falsely global")


def _check_unbeaten(trial, scheme, least, kind):
    sign = -1 if scheme.objective in MAXIMISED else 1
    least -= _ON_COSTS * scheme.size(scheme.objective)
    better = [d for d in scheme.grid() if scheme.excess(d) < 0 and sign * scheme.value(d) < least]

    def surely(design):
        worst = _span(scheme, design, lambda near: sign * scheme.value(near))[1]
        return worst < least and _span(scheme, design, scheme.excess)[1] < 0

    tied = _may_tie(trial, scheme.objective) or (scheme.limit and _may_tie(trial, scheme.limit[0]))
    trial.check_unless_tied(
        not better, lambda: not tied and any(map(surely, better)), kind, f"{least} by {better[:1]}"
    )


def _check_gains(trial, scheme, result):
    table, size = result.gains, scheme.size("consumer_surplus")
    for k, figures in enumerate(scheme.figures(result.solution["design"])):
        own = table[table.case == f"c{k}"] if "case" in table else table
        found = own.set_index(["origin", "destination", "class"]).gain
        gains = [found[p.origin, p.destination, f"class{p.users}"] for p in scheme.town.pairs]
        error = np.abs(gains - figures["gain"]).max()
        trial.check(error <= _ON_COSTS * size, "wrong gains", f"{gains}, not {figures['gain']}")
