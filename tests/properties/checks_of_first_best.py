"""First-best tolls, against the linear program over all routes."""

import numpy as np
from case_trial import VALUE_TOLERANCE
from reference_designs import Outcome
from reference_first_best import TollSet, can_sort_classes, clean_optimum, flows_are_unique

import tollkit as tk

# In units of the dearest trip's cost. The package makes a tied route of constant cost lose by 1e-5
# of a link's cost, so tolls agree to a little more than that; a witness keeps a wider margin.
_TOLL_TOLERANCE, _MARGIN = 1e-4, 2e-5
# Tolls within the stated shortfall of 1e-6 can be about its root away from valid ones.
_BREACH = 1e-3


def check_first_best(trial):
    case, model = trial.case, trial.model
    one_value = np.ptp([users.value_of_time for users in case.town.classes]) == 0
    if model.elastic.any() and not one_value:
        return
    goal = "min-revenue" if case.goal == "marginal" and not one_value else case.goal
    links, most = case.first_best_links, case.first_best_max_toll
    if goal == "min-booths" and not one_value:
        # The proof's default ceiling would rest on tolls that are not unique.
        most = most or 10 * case.pricing.spacing
    rules = {} if goal == "marginal" else {"links": links, "max_toll": most}
    with trial.about(f"first-best {goal}"):
        result = tk.solve(tk.FirstBest(trial.instance, goal, **rules), threads=1, time_limit=10)
        optimum = clean_optimum(model)
        upper = _upper(model, optimum, goal, **rules)
        trial.check_account(result)
        if result.usable:
            _check_tolls(trial, result, optimum, _upper(model, optimum, None, **rules))
        if goal == "marginal":
            _check_marginal(trial, result, optimum)
        elif flows_are_unique(model, optimum) and can_sort_classes(model):
            _check_claims(trial, result, TollSet(model, optimum), goal, upper)
        else:
            trial.skip()


def _upper(model, optimum, goal, links=None, max_toll=None):
    if max_toll is None and goal == "min-booths":
        max_toll = max(optimum.cost.max(), 0.0) * model.value_of_time.max()
    allowed = np.ones(len(optimum.flow), dtype=bool)
    if links is not None:
        allowed = np.isin(np.arange(len(allowed)), links)
    return np.where(allowed, np.inf if max_toll is None else max_toll, 0.0)


def _shortfalls(model, optimum, tolls):
    """The least and the greatest share by which an equilibrium under `tolls` misses the optimum."""
    outcome, best = Outcome(model, tolls), Outcome(model, None, optimum.route_flow, True)
    loss = best.value("net_benefit") - np.array(outcome.span("net_benefit"))[::-1]
    return loss / (best.size("net_benefit") or 1.0)


def _check_tolls(trial, result, optimum, upper):
    tolls = result.solution["design"]
    trial.check(((tolls >= 0) & (tolls <= upper)).all(), "a toll is out of bounds", str(tolls))
    least, _ = _shortfalls(trial.model, optimum, tolls)
    trial.check(least <= 2 * VALUE_TOLERANCE, "misses the optimum", f"{tolls}, by {least:.2g}")
    trial.check_value(Outcome(trial.model, tolls), "revenue", result.revenue)


def _check_marginal(trial, result, optimum):
    if trial.check(result.usable, "no marginal tolls", str(result.details.get("message"))):
        value_of_time, tolls = trial.model.value_of_time[0], result.solution["design"]
        true = optimum.flow * optimum.slope * value_of_time
        right = np.abs(tolls - true) <= _TOLL_TOLERANCE * optimum.scale.max() * value_of_time
        trial.check(right.all(), "wrong marginal tolls", f"{tolls}, not {true}")


def _check_claims(trial, result, valid, goal, upper):
    """A claim is refuted only by tolls under which every equilibrium is the optimum."""
    if result.usable:
        breach = valid.breach(result.solution["design"])
        trial.check(breach <= _BREACH, "tolls are not first-best", f"a pair gains {breach:.2g}")
    found = valid.least(goal, upper)
    if found is None:
        trial.check(result.status != "failed", "failed", result.details.get("message", ""))
        return
    if _shortfalls(trial.model, valid.optimum, found[1]).max() > VALUE_TOLERANCE:
        found = valid.least(goal, upper, _MARGIN)
    if found is None or _shortfalls(trial.model, valid.optimum, found[1]).max() > VALUE_TOLERANCE:
        trial.skip()
        return
    least, tolls = found
    evidence = f"{result!r} {result.details.get('message', '')}, but {tolls} give {least:.10g}"
    trial.check(result.status != "infeasible", "falsely infeasible", evidence)
    trial.check(result.status != "failed", "failed", evidence)
    size = {"min-booths": 0, "min-max": 1, "min-revenue": trial.model.trips.sum()}[goal]
    most = least + _TOLL_TOLERANCE * valid.unit * size + VALUE_TOLERANCE * least
    if result.bound is not None:
        trial.check(result.bound <= most, "bound is beaten", evidence)
    if result.guarantee == "global" and result.usable:
        trial.check(result.objective <= most, "falsely global", evidence)
