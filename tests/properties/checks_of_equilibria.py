"""Assignments, their certificates, and gradients, against the reference solver."""

import numpy as np
from case_inputs import pair_column
from reference_designs import Outcome

import tollkit as tk

# The step of a difference, in typical tolls. The reference's error of 1e-12 then costs a slope
# 1e-7 of the objective's size, and curvature about 1e-5 of the slope.
_STEP, _SLOPE_SHARE, _SLOPE_FLOOR = 1e-5, 1e-3, 1e-6
_GRADIENT_LINKS = 4
# Two sums of the same costs differ by far less than this share.
_ROUNDING = 1e-12
# Only a back end that is at fault needs this many seconds for ten links.
_PATIENCE = 10


def check_assignments(trial):
    for solver in ("native", trial.case.backend):
        for optimum in (False, True):
            _check_assignment(trial, solver, optimum)


def _check_assignment(trial, solver, optimum):
    with trial.about(f"{'system optimum' if optimum else 'equilibrium'} by {solver}"):
        tolls = None if optimum else list(trial.case.tolls)
        result = tk.assign(
            trial.instance,
            tolls,
            system_optimum=optimum,
            solver=solver,
            threads=1,
            time_limit=_PATIENCE,
        )
        true = Outcome(trial.model, tolls, system_optimum=optimum)
        trial.check_account(result)
        if result.status != "converged" or not result.usable:
            # A general solver may fall short and say so, but not where the answer is no flow.
            trial.counts[f"{solver} did not converge"] += 1
            excused = solver != "native" and true.state.demand.any()
            trial.check(excused, "no convergence", f"{result.status}: {result.certificate}")
            return
        gap, least = result.provenance["gap"], trial.model.potential(true.state, optimum)
        size = true.state.scale @ np.maximum(true.state.demand, trial.model.trips)
        evidence = f"{result.objective:.12g}, with bound {result.bound:.12g}, for {least:.12g}"
        trial.check(abs(result.objective - least) <= 10 * gap * size, "wrong objective", evidence)
        trial.check(result.bound <= least + 10 * _ROUNDING * size, "bound is beaten", evidence)
        check_pairs(trial, result, true.state)
        for name, given in (("travel_time", result.total_travel_time), ("revenue", result.revenue)):
            # An interior point leaves a trace of every pair on every link, as its gap allows.
            loose = _flow_error(gap) * true.size(name, floor=1.0)
            # Where no trip takes any time, that size is 0, and only rounding is allowed.
            loose += np.finfo(float).eps * size * (name == "travel_time")
            trial.check_value(true, name, given, None if solver == "native" else loose)
        _check_certificate(trial, result, true.state.tolls, optimum)


def _flow_error(gap):
    """A convex program's error in flows is about the root of its gap, times its conditioning."""
    return 3 * gap**0.5


def check_pairs(trial, result, state):
    """Each pair's cost and trips are unique, even at ties, and each is judged on its own scale."""
    model, town, tolerance = trial.model, trial.case.town, _flow_error(result.provenance["gap"])
    cost, demand = (np.array(pair_column(result, town, name)) for name in ("cost", "demand"))
    right = np.abs(cost - state.cost) <= tolerance * state.scale
    trial.check(right.all(), "wrong cost of a pair", f"{cost}, not {state.cost}")
    true, size = state.demand / model.pce, np.maximum(model.trips, state.demand) / model.pce
    right = np.abs(demand - true) <= tolerance * size
    trial.check(right.all(), "wrong demand of a pair", f"{demand}, not {true}")


def _check_certificate(trial, result, tolls, optimum):
    """The reported flows really are within the gap, and the certificate does not flatter them."""
    model, town, links = trial.model, trial.case.town, result.tables["links"]
    flow = np.maximum(links["flow"], 0.0)
    time, slope, _ = model.delays(flow)
    followed = time + optimum * flow * slope
    cost = model.uses @ followed + model.charges(tolls)
    cheapest = np.array([cost[routes].min() for routes in model.routes_of])
    demand = np.array(pair_column(result, town, "demand")) * model.pce
    paid = flow @ (followed + model.fixed_cost)
    for k, users in enumerate(town.classes):
        own = links[f"vehicles_class{k}"] * users.pce if len(town.classes) > 1 else flow
        paid += own @ tolls / users.value_of_time
    # No definition of the gap divides by more than this, so the check holds for any.
    size = np.maximum(demand, model.trips) @ np.maximum(np.abs(cheapest), model.typical_time)
    least = {
        "relative_gap": (paid - demand @ cheapest) / size,
        "demand_residual": np.abs(demand - model.demanded(cheapest)).sum() / model.trips.sum(),
    }
    for name, true in least.items():
        said = abs(getattr(result.certificate, name))
        evidence = f"{name} is {said:.3g}, but at least {true:.3g}"
        trial.check(true <= 1.001 * said + _ROUNDING, "the certificate flatters", evidence)


def typical_toll(model, state):
    """The toll that weighs as much as a typical link in use."""
    cost = state.time + model.fixed_cost
    paid = state.flow @ cost
    typical = state.flow @ cost**2 / paid if paid > 0 else model.typical_time
    return typical * np.mean([users.value_of_time for users in model.town.classes])


def check_gradients(trial):
    case = trial.case
    for objective in dict.fromkeys((case.pricing.objective, case.front[0])):
        with trial.about("toll_gradient"):
            _check_gradient(trial, objective)


def _check_gradient(trial, objective):
    model, tolls = trial.model, np.array(trial.case.tolls)
    value, gradient = tk.toll_gradient(trial.instance, tolls, objective)
    here = Outcome(model, tolls)
    trial.check_value(here, objective, value)
    if not here.unique(objective):
        # The objective jumps here, so it has no derivative on one side at least.
        trial.skip()
        return
    scale = typical_toll(model, here.state)
    tolled = trial.brute.matrix.any(axis=1)
    for link in np.argsort(~tolled, kind="stable")[:_GRADIENT_LINKS]:
        move = _STEP * scale * np.eye(len(tolls))[link]
        ends = [Outcome(model, tolls + side * move, here.state.route_flow) for side in (-1, 1)]
        values = [outcome.value(objective) for outcome in (ends[0], here, ends[1])]
        low, high = sorted(np.diff(values) / move[link])
        size = max(outcome.size(objective) for outcome in ends)
        slack = _SLOPE_SHARE * max(-low, high) + _SLOPE_FLOOR * size / scale
        trial.check_unless_tied(
            low - slack <= gradient[link] <= high + slack,
            lambda ends=ends: all(end.unique(objective) for end in ends) and not _jumps(here),
            "wrong gradient",
            f"{objective} in link {link}: {gradient[link]:.6g}, not {low:.6g} to {high:.6g}",
        )


def _jumps(outcome):
    """Whether link flows are tied. The slope can then differ among the equilibria, too."""
    return not all(outcome.unique(f"flow:{a}") for a in range(len(outcome.state.flow)))
