"""Assignment by the kernel, and the audit of any static flows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tollkit.core.arrays import Floats, table_of
from tollkit.core.errors import InputError
from tollkit.instances.instance import Instance
from tollkit.models.assignment import Assignment
from tollkit.models.flows import Flows
from tollkit.models.logit.choice import LogitChoice
from tollkit.models.objectives.state import State
from tollkit.models.results.result import Columns
from tollkit.solvers.kernel.equilibrium import DEFAULT_GAP, Round
from tollkit.solvers.run import Answer, Audit, P, Run
from tollkit.solvers.static.certificate import followed_time, inspect
from tollkit.solvers.static.logit_certificate import inspect_logit
from tollkit.solvers.static.routing import static_solver

#: The usual gap of a general-purpose solver, which cannot be relied on for the kernel's.
MODEL_GAP = 1e-6

# Under logit routing the gap is in the flows themselves, which such a solver gives less closely.
_LOGIT_MODEL_GAP = 1e-4

_DUALS = ("implied_toll", "queueing_toll")


def reachable_gap(run: Run[P], logit: LogitChoice | None, instance: Instance) -> float:
    """The kernel's usual gap, unless a large theta puts that beyond the arithmetic."""
    if logit is None or (least := logit._least_gap(instance)) <= DEFAULT_GAP:
        return DEFAULT_GAP
    gap = float(f"{least:.0e}")
    run.notes.add(f"at theta {logit.theta:g} rounding errors move flows, so the gap is {gap:g}")
    return gap


class Assigning(Run[Assignment]):
    """A solve of an `Assignment`."""

    @property
    def default_gap(self) -> float:
        if self.solver == "native":
            return reachable_gap(self, self.problem._logit, self.problem.instance)
        return _LOGIT_MODEL_GAP if self.problem._logit else MODEL_GAP

    @staticmethod
    def audit(problem: Assignment, solution: Columns) -> Audit:
        """With capacities, or in a changed model, travellers also follow the solution's duals."""
        flows = Flows._from_arrays(problem.instance, solution)
        name = next((name for name in _DUALS if name in solution), None)
        duals = solution[name] if name else np.zeros(len(flows.link))
        audit = audit_flows(
            problem.instance, flows, problem.tolls, problem.system_optimum, duals, problem._logit
        )
        if name:
            audit = replace(
                audit, tables={**audit.tables, "links": {**audit.tables["links"], name: duals}}
            )
        if name == "implied_toll":
            return replace(audit, objective=None, bound=None)
        if problem.capacities is None:
            return replace(
                audit, faults=("there are queueing tolls but no capacities",) * bool(duals.any())
            )
        return _with_capacities(audit, flows.link, problem.capacities, duals)


def _with_capacities(audit: Audit, flow: Floats, capacities: Floats, tolls: Floats) -> Audit:
    """Limits must hold, and queueing tolls must stand only on links that are at theirs."""
    charged = tolls != 0
    slack = float(np.abs(tolls[charged]) @ np.abs(capacities - flow)[charged])
    paid = audit.measures["total_travel_time"] + float(np.abs(tolls) @ flow)
    other = {
        "capacity_excess": float(np.max(flow - capacities, initial=0.0) / (flow.max() or 1.0)),
        "capacity_complementarity": slack / (paid or 1.0),
    }
    return replace(
        audit,
        certificate=replace(audit.certificate, other=other),
        bound=None if audit.bound is None else audit.bound - slack,
        faults=("a queueing toll is negative",) * bool(tolls.min() < 0),
    )


def assign_natively(run: Assigning) -> Answer:
    """The compiled kernel."""
    problem = run.problem
    if problem.capacities is not None:
        raise InputError("the kernel takes no capacities; use solver ipopt, clarabel or highs")
    kernel = static_solver(
        problem._logit, problem.instance, run.threads, optimum=problem.system_optimum
    )
    run.monitor.report("system optimum" if problem.system_optimum else "equilibrium")
    outcome = kernel.solve(problem.tolls, gap=run.gap, monitor=run.monitor)
    return Answer(
        outcome.status,
        solution=kernel.flows()._to_arrays(),
        guarantee="global" if outcome.status == "converged" else "none",
        evaluations=1,
        tables={"history": history_table(Round._fields, outcome.history)},
    )


def history_table(names: Sequence[str], rounds: Sequence[Sequence[float]]) -> Columns:
    """The `rounds` of a solve, numbered. There may be none."""
    columns = table_of(names, rounds) if rounds else dict.fromkeys(names, np.zeros(0))
    return {"iteration": np.arange(1, len(rounds) + 1), **columns}


def audit_flows(
    instance: Instance,
    flows: Flows,
    tolls: Floats,
    system_optimum: bool = False,
    duals: Floats | float = 0.0,
    logit: LogitChoice | None = None,
) -> Audit:
    """Certify `flows` as the equilibrium under `tolls`, or as the `system_optimum`.

    The objective is the one that the flows should minimise: the Beckmann integral or the total
    generalised cost, less the worth of any elastic trips and, under `logit` routing, less the
    routes' entropy over theta.
    """
    network, flow = instance.network, flows.link
    time, by_class = network.time(flow), flows.by_class(instance)
    cost = instance.class_costs(followed_time(instance, flow, system_optimum) + duals, tolls)
    if logit:
        certificate, pair_costs, chosen = inspect_logit(logit, instance, flows, cost)
    else:
        certificate, pair_costs, excess = inspect(instance, flows, cost)
    charges = float((instance.class_costs(np.zeros(1), tolls) * by_class).sum())
    benefit = float(instance.pairs.benefit(flows.demand).sum())
    measures: dict[str, Any] = {
        "total_travel_time": float(flow @ time),
        "beckmann": float(network.integral(flow).sum()) + charges,
        "revenue": float(flow @ tolls if tolls.ndim == 1 else (by_class * tolls).sum()),
        "total_demand": float(flows.demand.sum()),
    }
    if instance.elastic:
        measures["net_benefit"] = benefit - float(flow @ (time + instance.fixed_cost))
    paid = measures["total_travel_time"] + charges if system_optimum else measures["beckmann"]
    tables = {
        "links": link_table(instance, flows, tolls),
        "od": _pair_table(instance, flows.demand, pair_costs),
    }
    if logit:
        surplus = float(instance.pairs.benefit(chosen.demand).sum() - chosen.demand @ pair_costs)
        charged = float(((cost - time - instance.fixed_cost) * by_class).sum())
        measures |= {"routing": logit.name, "theta": logit.theta, "net_benefit": surplus + charged}
        # These are the entropy program's value at the chosen flows, and its dual's.
        followed = followed_time(instance, flow, system_optimum)
        value, bound = (
            float(
                (x * network.time(x) if system_optimum else network.integral(x)).sum()
                - x @ followed
            )
            - surplus
            for x in (chosen.link, flow)
        )
        return Audit(value, certificate, measures, tables, min(bound, value))
    audit = Audit(paid - benefit, certificate, measures, tables)
    return replace(audit, bound=paid - benefit - max(excess, 0.0))


def link_table(instance: Instance, flows: Flows, tolls: Floats) -> Columns:
    """The links in input order. With several classes, each has a column of its vehicles.

    Where they pay different tolls, each has a column of those, and ``toll`` is the mean paid.
    """
    network = instance.network
    table = {
        "id": network.link_ids,
        "from": network.node_ids[network.tail],
        "to": network.node_ids[network.head],
        "flow": flows.link,
        "time": np.where(network.open, network.time(flows.link), np.inf),
        "toll": State._of(instance, flows, tolls).toll,
    }
    if tolls.ndim == 2:
        table |= {f"toll_{c.name}": own for c, own in zip(instance.classes, tolls, strict=True)}
    if len(instance.classes) > 1:
        for users, flow in zip(instance.classes, flows.by_class(instance), strict=True):
            table[f"vehicles_{users.name}"] = flow / users.pce
    return table


def _pair_table(instance: Instance, demand: Floats, cost: Floats) -> Columns:
    pairs, ids = instance.pairs, instance.network.node_ids
    order = np.lexsort((pairs.destination, pairs.origin, pairs.user_class))
    table = {
        "class": np.array([users.name for users in instance.classes])[pairs.user_class],
        "origin": ids[pairs.origin],
        "destination": ids[pairs.destination],
        "demand": demand / np.array([users.pce for users in instance.classes])[pairs.user_class],
        "cost": cost,
    }
    return {name: values[order] for name, values in table.items()}
