"""First-best tolls: those under which the equilibrium is the system optimum."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from tollkit.core.arrays import Floats
from tollkit.core.errors import InputError
from tollkit.instances.instance import Instance
from tollkit.models.assignment import FirstBest
from tollkit.models.flows import Flows
from tollkit.models.objectives.state import State
from tollkit.models.results.result import Columns
from tollkit.models.routings import find_routing
from tollkit.solvers.exact.class_tolls import marginal_by_class, payers
from tollkit.solvers.exact.optima import extreme_optima
from tollkit.solvers.exact.toll_sets import Found, TollSet
from tollkit.solvers.exact.valid_tolls import ValidTolls, sort_classes
from tollkit.solvers.gains import static_gains
from tollkit.solvers.kernel.equilibrium import EquilibriumKernel
from tollkit.solvers.monitor import Monitor
from tollkit.solvers.run import OPTIMALITY_TOLERANCE, Answer, Audit, Run
from tollkit.solvers.static.assignment import audit_flows, reachable_gap
from tollkit.solvers.static.baselines import marginal_tolls
from tollkit.solvers.static.certificate import social_cost_bound
from tollkit.solvers.static.routing import Routing, RoutingSolver, static_solver

# Tolls are derivatives at the optimum, so it is solved further than the equilibria that check them.
_OPTIMUM_GAP = 1e-12
# Sparse tolls from random weights are sought before branch and bound: fewer where links are many.
_SPARSE_WORK, _MOST_SPARSE = 3000, 40


class _TreeKernel(EquilibriumKernel):
    """The least tolls leave ties between routes of constant cost, so flows may land on either side.

    With a large network's detours, Winnipeg's land 5e-7 above the optimum; with trees, within 1e-8.
    """

    _may_be_large = False


class FirstBesting(Run[FirstBest]):
    """A solve of a `FirstBest` problem."""

    @property
    def default_gap(self) -> float:
        return reachable_gap(self, self.problem._logit, self.problem.instance)

    @cached_property
    def optimum(self) -> Flows:
        self.monitor.report("system optimum")
        return self._exactly(self._kernel(system_optimum=True), None)

    def _kernel(self, *, system_optimum: bool) -> RoutingSolver:
        instance = self.problem.instance
        if self.problem.goal == "marginal":
            return static_solver(
                self.problem._logit, instance, self.threads, optimum=system_optimum
            )
        return _TreeKernel(instance, system_optimum=system_optimum, threads=self.threads)

    def _exactly(self, kernel: RoutingSolver, tolls: Floats | None) -> Flows:
        charged = 0 * self.problem.instance.fixed_cost if tolls is None else tolls
        kernel.solve(charged, gap=min(self.gap, _OPTIMUM_GAP), monitor=self.monitor.unlimited())
        if isinstance(kernel, EquilibriumKernel):
            # A trace of flow in the optimum would bind the tolls. Under tolls it costs little.
            kernel._sharpen(any_size=tolls is None)
        self.evaluations += 1
        return kernel.flows()

    def complete(self, answer: Answer) -> Answer:
        """Check the tolls by solving the equilibrium under them, from nothing."""
        if answer.design is None:
            return answer
        kernel = self._kernel(system_optimum=False)
        self.monitor.report("tolled equilibrium")
        solution = {"design": answer.design, "optimum_link_flow": self.optimum.link}
        untolled = static_solver(self.problem._logit, self.problem.instance, self.threads)
        none = 0 * self.problem.instance.fixed_cost
        untolled.solve(none, gap=self.gap, monitor=self.monitor.unlimited().silent())
        solution |= untolled.flows()._to_arrays("untolled_")
        return replace(
            answer, solution=solution | self._exactly(kernel, answer.design)._to_arrays()
        )

    @staticmethod
    def audit(problem: FirstBest, solution: Columns) -> Audit:
        instance, tolls = problem.instance, solution["design"]
        flows = Flows._from_arrays(instance, solution)
        logit, optimum = problem._logit, solution["optimum_link_flow"]
        audit = audit_flows(instance, flows, instance.toll_vector(tolls), logit=logit)
        paid = audit.measures["total_travel_time"] + float(instance.fixed_cost @ flows.link)
        if logit:
            lost = logit._welfare_bound(instance, optimum) - audit.measures["net_benefit"]
        else:
            least = social_cost_bound(instance, optimum, instance.fixed_cost)
            lost = paid - float(instance.pairs.benefit(flows.demand).sum()) - least
        shortfall = lost / (abs(paid) or 1.0)
        measures = {
            **audit.measures,
            "goal": problem.goal,
            "booths": int(np.atleast_2d(tolls).any(axis=0).sum()),
            "max_toll": float(tolls.max()),
            "optimum_shortfall": shortfall,
        }
        checks = {
            f"the tolled equilibrium misses the system optimum by {shortfall:.1e}": shortfall
            <= OPTIMALITY_TOLERANCE,
            "a toll is outside its bounds": _within_bounds(problem, tolls),
        }
        # Early results have no untolled equilibrium.
        audit = _with_gains(audit, problem, solution) if "untolled_flow" in solution else audit
        name = {"min-max": "max_toll", "min-booths": "booths"}.get(problem.goal, "revenue")
        faults = tuple(fault for fault, holds in checks.items() if not holds)
        return Audit(
            float(measures[name]), audit.certificate, measures, audit.tables, faults=faults
        )


def _within_bounds(problem: FirstBest, tolls: Floats) -> bool:
    if problem._by_class and not problem.per_class:
        base = tolls.max(axis=0) / problem._factors.max()
        fits = np.allclose(tolls, np.outer(problem._factors, base), rtol=1e-12, atol=0)
        return fits and bool(((base >= 0) & (base <= (1 + 1e-12) * problem.upper)).all())
    return tolls.shape == problem.upper.shape and bool(
        ((tolls >= 0) & (tolls <= problem.upper)).all()
    )


def _with_gains(audit: Audit, problem: FirstBest, solution: Columns) -> Audit:
    instance, routing = problem.instance, find_routing(problem._logit)
    assert isinstance(routing, Routing)
    flows, untolled = (Flows._from_arrays(instance, solution, p) for p in ("", "untolled_"))
    before = routing._checked_view(State._of(instance, untolled))
    state = routing._checked_view(State._of(instance, flows, solution["design"], lambda: before))
    other = {"untolled_equilibrium": routing.certify(instance, untolled, before.toll).worst}
    tables = {**audit.tables, **static_gains(state)}
    return replace(audit, certificate=replace(audit.certificate, other=other), tables=tables)


def marginal_cost(run: FirstBesting) -> Answer:
    """Each link's toll is the delay that one more car causes there."""
    instance = run.problem.instance
    if run.problem.goal != "marginal":
        raise InputError(f"method 'marginal' does not apply to the goal {run.problem.goal}")
    if run.problem.per_class:
        tolls = marginal_by_class(run.problem, run.optimum.link)
        if not run.problem._logit:
            run.notes.add("the classes then tie on every route, so only the total flows are unique")
        return Answer("converged", tolls)
    tolls = marginal_tolls(instance, run.optimum)
    # There is only one such toll vector, so its revenue is its own bound.
    return Answer("converged", tolls, guarantee="global", bound=float(tolls @ run.optimum.link))


def valid_tolls(
    instance: Instance, optimum: Flows, monitor: Monitor, *, strict: bool = True
) -> ValidTolls:
    if np.ptp(instance.values_of_time) > 0:
        found = sort_classes(instance, optimum.link, monitor)
        assert found is not None
        return ValidTolls(instance, *found, strict=strict)
    return ValidTolls(instance, optimum, marginal_tolls(instance, optimum), strict=strict)


def best_valid_tolls(
    run: FirstBesting, *, solver_options: Mapping[str, Any] | None = None
) -> Answer:
    """Optimise over the valid tolls of each extreme optimum. Shortest paths generate the rows."""
    problem, instance = run.problem, run.problem.instance
    if problem.goal == "marginal":
        raise InputError("method 'valid-set' does not apply to the goal marginal")
    if problem._by_class:
        return _best_by_class(run, solver_options)
    optima = extreme_optima(instance, run.optimum, problem.upper > 0, run.monitor.share(0.3))
    # Classes are sorted differently at each optimum, so there the vertices do not stand for all.
    sorted_alike = len(optima.flows) == 1 or not np.ptp(instance.values_of_time)
    complete = optima.complete is not False and sorted_alike
    if optima.complete is None:
        run.notes.add(
            "what is proved is of the tolls for these optimal flows; where routes of constant cost "
            "tie there are other optimal flows, which are not tried on a network of this size"
        )
    run.monitor.report(problem.goal)
    found: list[Found] = []
    for strict in (True, False):
        if all(own.status == "infeasible" for own in found):
            sets = (valid_tolls(instance, own, run.monitor, strict=strict) for own in optima.flows)
            found = [_best_for(run, valid, problem.upper, solver_options) for valid in sets]
    return _first_best_answer(run, found, optima.flows, complete)


def _best_by_class(run: FirstBesting, options: Mapping[str, object] | None) -> Answer:
    """The best tolls for one way to share the optimal flows among the classes."""
    problem, found = run.problem, list[Found]()
    run.monitor.report(problem.goal)
    for strict in (True, False):
        if not (groups := payers(problem, run.optimum, run.monitor, strict)):
            message = "the exempt classes' quickest routes do not fit into the system optimum"
            network = problem.instance.network
            unique = network.slope(network.capacity)[network.open].all()
            return Answer("infeasible" if unique else "failed", details={"message": message})
        found = [_best_for(run, group.valid, group.upper, options) for group in groups]
        if all(own.status != "infeasible" for own in found):
            break
    unproved = "the classes can share the optimal flows in other ways, which were not tried"
    tolls = np.zeros(problem.instance._barred.shape)
    for group, own in zip(groups, found, strict=True):
        if own.tolls is None:
            message = f"no tolls on these links and within this limit were found; {unproved}"
            return Answer(run.monitor.stop_reason or "failed", details={"message": message})
        tolls[group.classes] = np.outer(problem._factors[group.classes], own.tolls)
    run.notes.add(unproved)
    status = next((own.status for own in found if own.status != "converged"), "converged")
    return Answer(status, tolls, bound=0.0)


def _best_for(
    run: FirstBesting, valid: ValidTolls, upper: Floats, options: Mapping[str, object] | None
) -> Found:
    problem = run.problem
    tolls = TollSet(valid, upper, run.monitor, options, run.solver)
    if problem.goal == "min-booths":
        found = _fewest_booths(tolls, run.notes)
    else:
        found = tolls.least_revenue() if problem.goal == "min-revenue" else tolls.least_maximum()
    unfinished = found.tolls is None and found.status != "infeasible"
    usable = (valid.known <= upper).all()
    return found._replace(tolls=valid.known) if unfinished and usable else found


def _first_best_answer(
    run: FirstBesting, found: list[Found], optima: list[Flows], complete: bool
) -> Answer:
    """The best tolls of any optimum, and what holds for them all."""
    goal, open_ = run.problem.goal, [own for own in found if own.status != "infeasible"]
    unproved = "the system optimum is not unique, and not every one was tried"
    if not open_:
        message = "no tolls on these links and within this limit give the system optimum"
        if complete:
            return Answer("infeasible", details={"message": message})
        status = run.monitor.stop_reason or "failed"
        return Answer(status, details={"message": f"{message} that was found; {unproved}"})
    values = {
        k: {"min-revenue": flows.link @ own.tolls, "min-max": own.tolls.max()}.get(
            goal, np.count_nonzero(own.tolls)
        )
        for k, (own, flows) in enumerate(zip(found, optima, strict=True))
        if own.tolls is not None
    }
    design = found[min(values, key=values.__getitem__)].tolls if values else None
    status = next((own.status for own in open_ if own.status != "converged"), "converged")
    if not complete:
        run.notes.add(unproved)
        return Answer(status, design, bound=0.0)
    bound = min(own.bound or 0.0 for own in open_)
    return Answer(
        status, design, guarantee="global" if status == "converged" else "none", bound=bound
    )


def _fewest_booths(tolls: TollSet, notes: set[str]) -> Found:
    first = tolls.sparse()
    if first.tolls is None:
        return first
    rng = np.random.default_rng(0)
    candidates = [tolls.prune(first.tolls)]
    for _ in range(min(_SPARSE_WORK // len(tolls.upper), _MOST_SPARSE)):
        if (other := tolls.sparse(rng).tolls) is not None:
            candidates.append(tolls.prune(other))
    best = min(candidates, key=np.count_nonzero)
    if np.isinf(tolls.upper).any():
        limit = max(_dearest_trip(tolls.valid), best.max())
        tolls.upper = np.minimum(tolls.upper, limit)
        notes.add(
            f"the bound is for tolls up to {limit:.6g}, which is at least the dearest trip's "
            "marginal cost; max_toll changes that"
        )
    return tolls.fewest(best)


def _dearest_trip(valid: ValidTolls) -> float:
    """The most that any trip costs under the known tolls, in money: the big-M of a booth."""
    instance = valid.instance
    cost = instance.class_costs(valid.time, valid.known)
    money = (
        instance.graph.pair_costs(instance.pairs, cost)
        * instance.values_of_time[instance.pairs.user_class]
    )
    return float(max(money.max(), valid.known.max()))


def any_first_best(
    instance: Instance, optimum: Flows, upper: Floats, monitor: Monitor
) -> Floats | None:
    """Some first-best tolls up to `upper`, if there are any and there is time to find them."""
    if np.ptp(instance.values_of_time) > 0:
        return None
    tolls = TollSet(valid_tolls(instance, optimum, monitor), upper, monitor)
    return tolls.cheapest(np.ones(len(upper))).tolls


def sparse_first_best(
    instance: Instance, optimum: Flows, upper: Floats, tries: int, monitor: Monitor
) -> list[Floats]:
    """Any first-best tolls up to `upper` that need few booths, the fewest first."""
    if instance.elastic and np.ptp(instance.values_of_time) > 0:
        return []
    tolls = TollSet(valid_tolls(instance, optimum, monitor), upper, monitor)
    rng, found = np.random.default_rng(0), []
    for attempt in range(tries):
        sparse = tolls.sparse(rng if attempt else None).tolls
        if sparse is None:
            break
        found.append(tolls.prune(sparse))
    return sorted(found, key=np.count_nonzero)
