"""Column generation for a toll model that its user has changed.

The homotopies are those of any toll problem. But each design is judged by the user's own objective
and constraints, read at the true equilibrium, with the user's variables chosen anew to suit it.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import islice

import pyomo.environ as pyo
from pyomo.core.expr.visitor import identify_variables
from pyomo.mpec import Complementarity

from tollkit.core.arrays import Floats
from tollkit.models.declarative import algebraic
from tollkit.models.flows import Flows
from tollkit.solvers.exact.mpec import MpecRun, solve_mpec
from tollkit.solvers.exact.own_solutions import FEASIBLE, worst_violation
from tollkit.solvers.exact.own_starts import promising_design
from tollkit.solvers.exact.regrowing import Regrowing
from tollkit.solvers.exact.second_best import Homotopies
from tollkit.solvers.run import Answer
from tollkit.solvers.static.descent import Descent
from tollkit.solvers.static.gradient import start_designs
from tollkit.solvers.static.pricing import Pricing

# The searches for a start: fewer where links times destinations times tolls make each dear.
_WORK, _MOST_STARTS = 1.5e7, 6


class _Judged(Pricing):
    """A run that shares the kernel of another, and whose objective and limits are a model's."""

    def __init__(self, run: Pricing, source: Regrowing) -> None:
        super().__init__(run.problem, run.monitor, solver=run.solver, gap=run.gap)
        self.kernel, self.baselines, self._source = run.kernel, run.baselines, source
        self._own_values: dict[bytes, dict[str, float | None]] = {}

    def value_and_gradient(self, design: Floats) -> tuple[float, Floats]:
        if self.state_at(design) is None:
            return math.inf, 0 * design
        value, excess, _ = self._read(design, self.kernel.flows())
        # Half the tolerance is kept back for the final equilibrium.
        if not excess <= FEASIBLE / 2:
            return math.inf, 0 * design
        own = self._source.skeleton.own_variables()
        self._own_values[design.tobytes()] = {v.name: v.value for v in own}
        return self.problem.objective.sign * value, 0 * design

    def final(self, design: Floats, flows: Flows) -> tuple[float, float, str]:
        """The objective and the worst violation, with its name, which the model is left at."""
        known = self._own_values.get(design.tobytes(), {})
        for v in self._source.skeleton.own_variables():
            v.set_value(known.get(v.name, v.value), skip_validation=True)
        return self._read(design, flows)

    def _read(self, design: Floats, flows: Flows) -> tuple[float, float, str]:
        skeleton = self._source.skeleton
        fixed = skeleton.load(design, flows, self.problem.tolls(design))
        _choose_own(skeleton.model, [v for v in skeleton.own_variables() if not v.fixed])
        goal = algebraic.active_objective(skeleton.model)
        assert goal is not None
        value = pyo.value(goal.expr, exception=False)
        excess, name = max(fixed, worst_violation(skeleton.model, equilibrium=True))
        return (math.nan, math.inf, goal.name) if value is None else (value, excess, name)


def price_on_some_columns(
    run: Pricing, model: pyo.ConcreteModel, method: str, follow: Callable[..., MpecRun]
) -> Answer:
    """Solve `model`, which is the model of `run`, by the homotopy that `follow` runs."""
    start = run.problem.space.snap(algebraic.values(model.design))
    with Regrowing(model) as source:
        judged = _Judged(run, source)
        needed = source.needed(priced=False)
        try:
            homotopies = Homotopies(judged, method, "kernel", follow, source.on, needed)
            answer = homotopies.solve(start, 1, 0, _first_start(judged, source))
        finally:
            run.evaluations += judged.evaluations
        if answer.design is None:
            return answer
        flows = run.equilibrium(answer.design).flows()
        value, excess, name = judged.final(answer.design, flows)
        source.solution = flows, run.problem.tolls(answer.design)
    details = {**answer.details, "constraint_violation": excess}
    if excess > FEASIBLE:
        details["message"] = broken(name, excess)
        return replace(answer, status="failed", guarantee="none", objective=value, details=details)
    return replace(answer, objective=value, details=details)


def _first_start(run: Pricing, source: Regrowing) -> Floats | None:
    instance = run.problem.instance
    work = instance.network.n_links * instance.pairs.n_commodities * len(run.problem.space)
    count = min(max(int(_WORK / work), 1), _MOST_STARTS)
    starts = [run.problem.space.snap(d) for d in islice(start_designs(Descent(run), 0), count)]
    return promising_design(run, source.skeleton, starts)


def broken(name: str, excess: float) -> str:
    return f"the true equilibrium under these tolls breaks {name} by a share of {excess:.1e}"


def _choose_own(model: pyo.Block, free: list[pyo.Var]) -> None:
    """Optimise the `free` variables alone. They keep their values if that cannot be done."""
    moving = set(map(id, free))

    def moves(*expressions: object) -> bool:
        return any(id(v) in moving for own in expressions for v in identify_variables(own))

    rows = list(model.component_data_objects((pyo.Constraint, pyo.Objective), active=True))
    conditions = list(model.component_data_objects(Complementarity, active=True))
    idle = [row for row in rows if not moves(row.expr)] if free else rows
    idle += [own for own in conditions if not moves(*own._args)]
    if len(idle) == len(rows) + len(conditions):
        return
    held = [v for v in model.component_data_objects(pyo.Var) if not v.fixed and id(v) not in moving]
    before, duals = [v.value for v in free], model.component("dual")
    try:
        # The model's duals are those of the whole solve.
        model.del_component("dual")
        for item in idle:
            item.deactivate()
        for variable in held:
            variable.fixed = True
        solved = solve_mpec(model, "nlp").status == "converged"
    finally:
        if duals is not None:
            model.dual = duals
        for item in idle:
            item.activate()
        for variable in held:
            variable.fixed = False
    for variable, value in () if solved else zip(free, before, strict=True):
        variable.set_value(value or 0.0, skip_validation=True)
