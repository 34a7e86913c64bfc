"""Fronts by scalarisation: over flows, by convex models, and over tolls, by the MPEC."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pyomo.environ as pyo

from tollkit.core.arrays import Floats
from tollkit.core.errors import InputError
from tollkit.core.stopping import Stopped
from tollkit.heuristics.evaluator import Evaluator
from tollkit.heuristics.fronts import front_answer
from tollkit.heuristics.tracing import Tracing, audit_front, compromise_of
from tollkit.instances.formats.archive import section
from tollkit.models.declarative import algebraic, blocks, quantities
from tollkit.models.flows import Flows
from tollkit.models.objectives.state import State
from tollkit.models.pareto import ParetoProblem
from tollkit.models.results.records import MissingObjectiveError
from tollkit.models.results.result import Columns
from tollkit.models.toll_problem import TollProblem
from tollkit.solvers.backends import backend
from tollkit.solvers.design import Evaluation
from tollkit.solvers.exact import scalarisation
from tollkit.solvers.exact.columns import usual_layout
from tollkit.solvers.exact.handles import AlgebraicHandle, ConvexHandle, Handle
from tollkit.solvers.exact.mpec import solve_mpec
from tollkit.solvers.exact.scalarisation import Payoff, Target
from tollkit.solvers.kernel.equilibrium import EquilibriumKernel
from tollkit.solvers.run import Answer, Audit, Run
from tollkit.solvers.static.assignment import MODEL_GAP, audit_flows
from tollkit.solvers.static.certificate import inspect as inspect_flows
from tollkit.solvers.static.pricing import Pricing

# The tolls of a Pareto flow must bring it about to within this share of the greatest flow.
_REPRODUCED = 1e-4

P = TypeVar("P", "_FlowPoint", Evaluation)
Scheme = Callable[..., Iterator[P | None]]


class _FlowPoint(NamedTuple):
    """Flows, and the link prices under which every route that they use is a cheapest one."""

    scores: tuple[float, ...]
    flows: Flows
    prices: Floats


class FlowTracing(Run[ParetoProblem]):
    """A solve of a front over flows. A point is certified as optimal at its model's link prices."""

    @property
    def default_gap(self) -> float:
        return MODEL_GAP

    @staticmethod
    def audit(problem: ParetoProblem, solution: Columns) -> Audit:
        instance, values = problem._flows.instance, solution["front_values"]
        network = instance.network
        sections = (section(solution, f"point{k}") for k in range(len(values)))
        points = [Flows._from_arrays(instance, arrays) for arrays in sections]
        prices = np.repeat(solution["front_prices"][:, None, :], len(instance.classes), axis=1)
        worst = max(
            (inspect_flows(instance, *own).certificate for own in zip(points, prices, strict=True)),
            key=lambda c: c.worst,
        )
        try:
            values = np.array([_values(problem, flows) for flows in points])
        except MissingObjectiveError:
            values = solution["front_values"]
        chosen, tolls = compromise_of(problem, values), solution["front_tolls"]
        audit = audit_flows(instance, points[chosen], np.nan_to_num(tolls[chosen]))
        names = TollProblem(instance, network.link_ids).space.names
        by_link = np.array([p.link for p in points]).T
        columns = {f"[{name}]": column for name, column in zip(names, by_link, strict=True)}
        columns |= {f"toll[{name}]": column for name, column in zip(names, tolls.T, strict=True)}
        overall = replace(audit, certificate=worst, tables={"links": audit.tables["links"]})
        return audit_front(problem, values, columns, overall)


class _FlowModel:
    """The feasible flows as a convex model, in CVXPY for Clarabel and otherwise in Pyomo."""

    def __init__(self, run: FlowTracing, options: Mapping[str, object] | None) -> None:
        self._run, self._options, problem = run, options, run.problem
        self._convex = backend(run.solver).library == "cvxpy"
        self._layout = usual_layout(problem._flows, "all")
        kernel = EquilibriumKernel(problem._flows.instance)
        kernel.solve()
        self._start = kernel.flows()
        self.sizes = np.maximum(np.abs(_values(problem, self._start)), 1e-12)

    def minimise(self, target: Target) -> _FlowPoint | None:
        run, problem = self._run, self._run.problem
        if run.monitor.stop_reason:
            raise Stopped(run.monitor.stop_reason)
        handle = self._pose(target)
        outcome = handle.solve(run.monitor, 1e-5 * run.gap)
        run.evaluations += 1
        usable = outcome.solved and outcome.status not in ("infeasible", "failed")
        if not usable or run.monitor.stop_reason:
            return None
        flows, prices = handle.flows(), handle.link_prices()
        prices[np.abs(prices) < 1e-9 * np.abs(prices).max()] = 0.0
        return _FlowPoint(tuple(problem.signs * _values(problem, flows)), flows, prices)

    def _pose(self, target: Target) -> Handle:
        run, problem, layout = self._run, self._run.problem, self._layout
        if self._convex:
            from tollkit.models.declarative.convex import ConvexModel

            convex = ConvexModel(problem._flows, layout)
            scores = [o.sign * convex.total(o) for o in problem.objectives]
            scalarisation.pose_in_cvxpy(convex, convex.constraints, scores, target)
            return ConvexHandle(convex, run.solver, self._options, run.threads)
        model = algebraic.network_model(problem._flows, layout)
        blocks.given_tolls(model, layout, problem._flows.tolls)
        algebraic.write_flows(model, self._start, problem._flows.tolls)
        scalarisation.pose_in_pyomo(model, _expressions(model, problem), target)
        return AlgebraicHandle(model, run.solver, self._options, run.threads)


class _TollModel:
    """The toll MPEC. Each target is solved from two starts, and judged at the true equilibrium."""

    def __init__(
        self, run: Tracing, evaluator: Evaluator, solver: str, options: Mapping[str, object] | None
    ) -> None:
        self._evaluator, self._solver, self._options = evaluator, solver, options
        inner: object = run.inner
        assert isinstance(inner, Pricing)
        self._inner, base = inner, inner.problem
        if base.space.selects or base.space.stepped.any():
            raise InputError(
                "scalarisations are for static problems with continuous tolls; use nsga2"
            )
        # These come first, so that a run with no time for its model still has some points.
        self._seeds = evaluator(
            [*run.promising(), (evaluator.space.lower + evaluator.space.upper) / 2]
        )
        self._run, self._layout = run, usual_layout(base, "auto")
        bounded = base.replace(max_toll=evaluator.space.upper, objective=run.problem.objectives[0])
        self._model = algebraic.toll_model(bounded, self._layout, inner.untolled)
        self._model.objective.deactivate()
        self._scores = _expressions(self._model, run.problem)
        self.sizes = np.maximum(
            np.abs([e.scores for e in self._seeds if not e.failed]).max(axis=0), 1e-12
        )

    def minimise(self, target: Target) -> Evaluation | None:
        def rank(evaluation: Evaluation) -> tuple[float, ...]:
            if evaluation.failed:
                return (np.inf,)
            return (evaluation.violation, *target.rank(np.array(evaluation.scores)))

        evaluator = self._evaluator
        starts = (min(among, key=rank).design for among in (evaluator.history, self._seeds))
        for design in {start.tobytes(): start for start in starts}.values():
            evaluator([self._follow(target, design)])
        best = min(evaluator.history, key=rank)
        return None if any(rank(best)[:2]) else best

    def _follow(self, target: Target, design: Floats) -> Floats:
        run, model, tolls = self._run, self._model, self._inner.problem.tolls(design)
        self._inner.kernel.solve(tolls, gap=run.gap, monitor=run.monitor.silent())
        algebraic.set_values(model.design, design)
        algebraic.write_flows(model, self._inner.kernel.flows(), tolls)
        scalarisation.pose_in_pyomo(model, self._scores, target)
        silent = run.monitor.silent()
        solve_mpec(model, "relaxation", self._solver, solver_options=self._options, monitor=silent)
        return self._inner.allowed(self._evaluator.space.snap(algebraic.values(model.design)))


def run_scheme(
    scheme: Scheme[Any],
    run: FlowTracing | Tracing,
    *,
    solver_options: Mapping[str, object] | None = None,
    **options: object,
) -> Answer:
    """Solve the targets of a `scheme`, over flows or over tolls."""
    for objective in run.problem.objectives:
        objective.require_smooth(f"method {scheme.__name__}")
    own = partial(scheme, **options)
    if isinstance(run, FlowTracing):
        return _flow_answer(run, *_follow(partial(_FlowModel, run, solver_options), run, own))
    solver, run.inner.solver = run.solver, "native"
    with Evaluator(run) as evaluator:
        build = partial(_TollModel, run, evaluator, solver, solver_options)
        points, status, details = _follow(build, run, own)
    answer = front_answer(evaluator, status, points or None)
    return replace(answer, details={**answer.details, **details})


def _follow(
    build: Callable[[], _FlowModel | _TollModel], run: Run[ParetoProblem], scheme: Scheme[P]
) -> tuple[list[P], str, dict[str, object]]:
    """The points of a scheme, the status, and the utopia and nadir points."""
    problem, points, details = run.problem, list[P](), dict[str, object]()
    try:
        model = build()
        run.monitor.report("each objective alone")
        payoff = Payoff.find(model.minimise, model.sizes, problem.normalize)
        if payoff is None:
            message = "an objective could not be optimised alone"
            return [], run.monitor.stop_reason or "failed", {"message": message}
        for name, point in (("utopia", payoff.utopia), ("nadir", payoff.nadir)):
            details[name] = dict(zip(problem.names, (problem.signs * point).tolist(), strict=True))
        for found in scheme(payoff, problem.signs):
            points += [found] if found else []
            run.monitor.report(f"{len(points)} points")
    except Stopped as stop:
        return points, stop.args[0], details
    return points, "converged", details


def _flow_answer(
    run: FlowTracing, points: list[_FlowPoint], status: str, details: dict[str, object]
) -> Answer:
    if not points:
        return Answer("failed" if status == "converged" else status, details=details)
    tolls = np.array([_tolls_of(run, point) for point in points])
    values = np.array([p.scores for p in points]) * run.problem.signs
    solution = {"front_values": values, "front_tolls": tolls}
    solution["front_prices"] = np.array([point.prices for point in points])
    for k, point in enumerate(points):
        solution |= point.flows._to_arrays(f"point{k}/")
    if lacking := int(np.isnan(tolls[:, 0]).sum()):
        details["notes"] = [f"no tolls were found that bring about {lacking} of the points"]
    guarantee = "local" if status == "converged" else "none"
    return Answer(status, solution=solution, guarantee=guarantee, details=details)


def _tolls_of(run: FlowTracing, point: _FlowPoint) -> Floats:
    """Tolls that make each link cost a multiple of its price, checked by an equilibrium.

    The multiple is the least at which no link with flow needs a subsidy. NaN if there are none.
    """
    instance, flow = run.problem._flows.instance, point.flows.link
    cost = instance.network.time(flow) + instance.fixed_cost
    priced = (point.prices > 0) & (flow > 1e-7 * flow.max())
    tolls = np.max(cost[priced] / point.prices[priced], initial=0.0) * point.prices - cost
    tolls = np.where(priced | (flow <= 1e-7 * flow.max()), np.maximum(tolls, 0.0), tolls)
    tolls = tolls * instance.values_of_time.mean()
    kernel = EquilibriumKernel(instance, threads=run.threads)
    try:
        kernel.solve(tolls, monitor=run.monitor.unlimited().silent())
    except InputError:
        return np.full(len(flow), np.nan)
    agrees = np.abs(kernel.link_flows - flow).max() <= _REPRODUCED * flow.max()
    return tolls if agrees else np.full(len(flow), np.nan)


def _values(problem: ParetoProblem, flows: Flows) -> Floats:
    state = State(problem._flows.instance, flows.link, 0 * flows.link, flows.demand)
    return np.array([objective.at(state) for objective in problem.objectives])


def _expressions(model: blocks.Model, problem: ParetoProblem) -> list[pyo.Expression]:
    return [o.sign * quantities.objective_expression(model, o) for o in problem.objectives]
