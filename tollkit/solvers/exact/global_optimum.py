"""The ``global`` method: spatial branch and bound on the MPEC, by SCIP.

Every bound that the search needs, and so every big-M, is derived from the data:

- no commodity sends more over a link than all its trips, since some equilibrium has no cycles;
- a design that beats the best known one has flows near the system optimum, where that bounds the
  objective, because the loss from moving away is a sum of convex terms, one for each link;
- a junction's cost lies between its cheapest routes at the least and at the greatest link costs.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from tollkit.core.arrays import Floats
from tollkit.core.errors import InputError
from tollkit.core.stopping import Stopped, stopped_by
from tollkit.models.declarative import algebraic
from tollkit.models.layout import full_layout, most_columns
from tollkit.models.toll_problem import TollProblem
from tollkit.solvers.backends import Outcome, backend, unfinished
from tollkit.solvers.backends.translation import bounds_of
from tollkit.solvers.design import require_max_toll
from tollkit.solvers.exact.mpec import solve_mpec
from tollkit.solvers.exact.reformulations import disjunction, reformulated
from tollkit.solvers.monitor import Monitor
from tollkit.solvers.run import Answer, optimality_gap
from tollkit.solvers.static.descent import Descent
from tollkit.solvers.static.gradient import polish
from tollkit.solvers.static.pricing import Pricing

# One binary for each column: far past this, not even the root of the search is solved.
_MOST_COLUMNS = 50_000
# The search closes this share of the gap asked for, which leaves room for the re-evaluation.
_SHARE = 0.8
_BISECTIONS = 60
# The share of a typical flow below which SCIP's tolerances blur it.
_VISIBLE = 2e-4
# How long SCIP's point may be tightened after the time is up.
_TIGHTEN_SECONDS = 0.7


def prove_by_mpec(
    run: Pricing,
    local_search: Callable[[], Floats | None],
    goal: float,
    solver_options: Mapping[str, object] | None,
) -> Answer:
    """Find good tolls by `local_search`, and then prove that none are better, or find them."""
    problem = run.problem
    backend(run.solver).require()
    require_small(problem)
    descent = Descent(run)
    with run.beyond_limits():
        descent.evaluate(problem.space.nearest(np.zeros(len(problem.space))))
    if not (problem.space.stepped.any() or problem.limits):
        with run.within(0.3):
            found = local_search()
        with run.beyond_limits():
            descent.evaluate(np.asarray(found))
    sign, cutoff = problem.objective.sign, np.inf
    if descent.best:
        cutoff = descent.best.value - _SHARE * goal * abs(descent.best.value)
    if run.baselines.bound is not None and sign * run.baselines.bound >= cutoff:
        return _answer(
            run,
            descent,
            run.baselines.bound,
            goal,
            Outcome("converged", "global", "bounded by the system optimum", False),
        )
    run.monitor.report("branch and bound")
    try:
        model = algebraic.toll_model(problem, full_layout(problem.instance), run.untolled)
        derive_bounds(model, _flow_range(run, cutoff))
        outcome = branch_and_bound(
            model,
            goal,
            solver_options,
            run.monitor,
            sign * cutoff if descent.best else None,
            run.solver,
        )
        outcome = trusted(outcome, problem)
    except Stopped as stop:
        outcome = unfinished(stop)
    if outcome.solved:
        if problem.limits:
            tighten_solution(model, run.monitor)
        design = problem._affordable(problem.space.nearest(design_of(model)))
        _improve(descent, design, sign * pyo.value(model.objective))
    if descent.best is None:
        status, cause = outcome.status, outcome.message
        if status == "converged":
            status, cause = "failed", "the model's keep them only at one of tied equilibria"
        status = "limit" if status == "failed" and _blurred(problem) else status
        return Answer(status, details={"message": f"no tolls that keep the limits: {cause}"})
    least = {"infeasible": cutoff, "failed": None}.get(
        outcome.status, None if outcome.bound is None else min(sign * outcome.bound, cutoff)
    )
    outcome = replace(outcome, status="converged") if outcome.status == "infeasible" else outcome
    return _answer(run, descent, None if least is None else sign * least, goal, outcome)


def branch_and_bound(
    model: Any,
    goal: float,
    options: Mapping[str, Any] | None,
    monitor: Monitor,
    cutoff: float | None = None,
    solver: str = "scip",
) -> Outcome:
    """Solve a model whose complementarity conditions become disjunctions."""
    try:
        with stopped_by(monitor), reformulated(model, disjunction):
            session = backend(solver).open(model, options)
            session.cutoff = cutoff
            session.expect("big-M")
            outcome: Outcome = session.solve(monitor, _SHARE * goal)
    except Stopped as stop:
        return unfinished(stop)
    return outcome


def trusted(outcome: Outcome, problem: TollProblem) -> Outcome:
    """`outcome`, less its proof if some flows are too small for SCIP's tolerances to see.

    Even a pair that adds nothing to the objective can then make it cut off feasible tolls.
    """
    if not _blurred(problem):
        return outcome
    message = "the pairs' trips differ too much in size for SCIP's tolerances, so it proves nothing"
    status = "limit" if outcome.status in ("converged", "infeasible") else outcome.status
    return replace(outcome, status=status, guarantee="none", message=message, bound=None)


def _blurred(problem: TollProblem) -> bool:
    pairs = problem.instance.pairs
    return bool(pairs.trips.min() < _VISIBLE * pairs.trips.sum() / pairs.n_commodities)


def tighten_solution(model: Any, monitor: Monitor) -> None:
    """SCIP meets the equilibrium conditions only to its tolerance, and may lean on the slack."""
    found = [(v, v.value) for v in model.component_data_objects(pyo.Var)]
    with algebraic.integers_fixed(model):
        last = monitor._extended(_TIGHTEN_SECONDS)
        polished = solve_mpec(model, "relaxation", first=1e-7, monitor=last)
    if polished.status != "converged":
        for variable, value in found:
            variable.set_value(value, skip_validation=True)


def design_of(model: Any) -> Floats:
    """The model's design, with exactly 0 wherever there is no booth."""
    design = algebraic.values(model.design)
    booth = model.component("booth")
    return design if booth is None else design * np.rint(algebraic.values(booth))


def derive_bounds(model: Any, flow_range: tuple[Floats, Floats] | None = None) -> None:
    """Bound a toll model's flows, demands and costs, keeping any tighter bounds that it has."""
    problem, layout = model.origin.problem, model.origin.layout
    instance, pairs = problem.instance, problem.instance.pairs
    ends = np.array([bounds_of(variable) for variable in model.design.values()], dtype=float).T
    require_max_toll(ends[1])
    tolls = [problem.tolls(end) for end in ends]
    high = algebraic.bound_flows(model, tolls[0], flow_range)
    low = np.zeros(len(high)) if flow_range is None else flow_range[0]
    cheap = instance.class_costs(instance.network.time(low), tolls[0])
    dear = instance.class_costs(instance.network.time(high), tolls[1])
    if problem._changes_network and problem._roomiest is None:
        raise InputError("SCIP's bounds take widenings only under the built-in delay functions")
    if model.component("closure") is not None:
        # No route without a closed link costs more than this, beside any route with one.
        most = float(np.maximum(np.abs(cheap), np.abs(dear)).max(axis=0).sum())
        if problem._has_baseline and cheap.min() >= 0:
            most = float(problem._baseline.graph.pair_costs(pairs, dear).max())
        algebraic.tighten(model.closure, 0.0, most)
        dear[:, [instance.network.index(link) for link in model.closure]] += most
    algebraic.tighten(
        model.cost, layout.junction_costs(cheap)[:-1], layout.junction_costs(dear)[:-1]
    )
    algebraic.tighten(model.demand, pairs.demand(layout.pair_costs(dear))[pairs.elastic], np.inf)


def _flow_range(run: Pricing, cutoff: float) -> tuple[Floats, Floats] | None:
    """The least and the most flow on each link, in any design whose value beats `cutoff`."""
    if run.baselines.bound is None or np.isinf(cutoff) or run.stated.cases:
        return None
    roomiest = run.problem._roomiest or run.problem.instance
    network, centre = roomiest.network, run.baselines.optimum.flows.link
    allowed = cutoff - run.problem.objective.sign * run.baselines.bound
    total, marginal = (
        centre * network.time(centre),
        network.time(centre) + centre * network.slope(centre),
    )

    def within(flow: Floats) -> np.ndarray:
        return np.asarray(flow * network.time(flow) - total - marginal * (flow - centre) <= allowed)

    far = np.full(len(centre), 1e3 * run.problem.instance.pairs.trips.sum())
    inner, outer = centre, np.array([0 * far, far])
    for _ in range(_BISECTIONS):
        inside = within(middle := (inner + outer) / 2)
        inner, outer = np.where(inside, middle, inner), np.where(inside, outer, middle)
    # A least flow is used for a least time, which more capacity would undercut.
    least = outer[0] * (not run.problem._changes_network)
    return least, np.where(outer[1] < far, outer[1], np.inf)


def require_small(problem: TollProblem) -> None:
    if most_columns(problem.instance) > _MOST_COLUMNS:
        raise InputError(
            f"SCIP's proofs are for small networks, and {problem.instance.name} has more than "
            f"{_MOST_COLUMNS:,} links times destinations; solver native proves travel_time and "
            "net_benefit on any"
        )


def _improve(descent: Descent, design: Floats, claimed: float) -> None:
    """Evaluate the search's design at the true equilibrium, and descend from the best."""
    with descent.run.beyond_limits():
        point = descent.evaluate(design)
    with suppress(Stopped):
        descent.nudged(point, claimed)
        if not descent.run.problem.limits:
            polish(descent)


def _answer(
    run: Pricing, descent: Descent, bound: float | None, goal: float, outcome: Outcome
) -> Answer:
    assert descent.best is not None
    value = run.problem.objective.sign * descent.best.value
    closed = bound is not None and optimality_gap(value, bound) <= goal
    details: dict[str, Any] = {"solver_status": outcome.message}
    if outcome.status == "converged" and not closed:
        details["notes"] = [
            "the model's optimum is an equilibrium that is not unique, and another is worse"
        ]
    if not closed and outcome.status != "converged":
        details["message"] = f"the search for a proof ended: {outcome.message}"
    # The tolls are sound even if the search for a proof has failed.
    status = "converged" if closed else outcome.status.replace("failed", "limit")
    return Answer(
        status,
        descent.best.design,
        guarantee="global" if closed else "none",
        bound=bound,
        details=details,
    )
