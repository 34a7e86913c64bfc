"""Homotopies on projects that are built whole, or widened in steps.

A first homotopy carries projects out in part. A second goes on from there with each build as a
complementarity condition. Both ends are rounded within the budget, and whatever is continuous is
then chosen again on that network.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from tollkit.core.arrays import Floats
from tollkit.core.stopping import Stopped
from tollkit.models.declarative import algebraic
from tollkit.models.declarative.projects import whole_builds
from tollkit.models.layout import restricted_layout
from tollkit.models.network_design import NetworkDesign
from tollkit.solvers.exact.columns import used_columns, usual_columns
from tollkit.solvers.exact.mpec import MpecRun
from tollkit.solvers.run import Answer
from tollkit.solvers.static.descent import Descent
from tollkit.solvers.static.pricing import Pricing


def design_by_homotopy(
    run: Pricing, solve: Callable[[Pricing], Answer], follow: Callable[..., MpecRun]
) -> Answer:
    """`solve` takes a run whose variables are all continuous, and `follow` one model."""
    problem, space, descent = run.problem, run.problem.space, Descent(run)
    assert isinstance(problem, NetworkDesign)

    def inner(own: NetworkDesign) -> Pricing:
        return Pricing(own, run.monitor, solver=run.solver, gap=run.gap, threads=run.threads)

    def rounded(design: Floats) -> None:
        whole = space.snap(design)
        whole[problem._place] = problem._projects.rounded(design[problem._place])
        with run.beyond_limits():
            descent.evaluate(whole)

    rounded(np.zeros(len(space)))
    in_part = inner(problem._with(problem._projects.in_part()))
    answer = solve(in_part)
    if answer.design is not None:
        rounded(answer.design)
        with suppress(Stopped):
            for design in _binary_ends(in_part, answer.design, follow):
                rounded(design)
    run.evaluations += in_part.evaluations
    if descent.best and np.less(*space._box(descent.best.design)).any():
        fixed = inner(problem._with(problem._projects.decided(descent.best.design[problem._place])))
        if not run.monitor.stop_reason and (last := solve(fixed)).design is not None:
            rounded(last.design)
        run.evaluations += fixed.evaluations
    if descent.best is None:
        message = "no homotopy ended at a design that keeps the rules; it searches only locally"
        return Answer(run.monitor.stop_reason or "infeasible", details={"message": message})
    details = {k: v for k, v in answer.details.items() if k not in ("stationarity", "notes")}
    tables = {**answer.tables, "trace": descent.trace_table()}
    status = run.monitor.stop_reason or answer.status.replace("infeasible", "failed")
    return Answer(status, descent.best.design, details=details, tables=tables)


def _binary_ends(run: Pricing, design: Floats, follow: Callable[..., MpecRun]) -> list[Floats]:
    problem = run.problem
    assert isinstance(problem, NetworkDesign)
    if not problem._projects.builds.any() or run.monitor.stop_reason:
        return []
    flows, tolls = run.equilibrium(design).flows(), problem.tolls(design)
    instance = run.kernel.instance
    cost = instance.class_costs(instance.network.time(flows.link), tolls)
    columns = used_columns(instance, flows, cost) | usual_columns(problem)
    model = algebraic.toll_model(
        problem, restricted_layout(problem.instance, columns), run.untolled
    )
    whole_builds(model, problem)
    algebraic.set_values(model.design, design)
    algebraic.write_flows(model, flows, tolls)
    return [algebraic.values(model.design)] if follow(model, monitor=run.monitor).path else []
