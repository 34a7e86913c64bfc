"""What a result's figures compare it with: the instance as it is today."""

from __future__ import annotations

import numpy as np

from tollkit.core.arrays import Floats
from tollkit.heuristics.tracing import inner_kind
from tollkit.instances.formats.archive import section
from tollkit.instances.multimodal import MultimodalInstance
from tollkit.models.assignment import Assignment
from tollkit.models.multimodal import MultimodalAssignment, Plan
from tollkit.models.objectives.state import State
from tollkit.models.pareto import ParetoProblem
from tollkit.models.results.records import if_known
from tollkit.models.results.result import Result
from tollkit.solvers.multimodal.audit import audit_travel
from tollkit.solvers.multimodal.roads import Roads
from tollkit.solving.solving import assign


def untolled_point(result: Result) -> Floats | None:
    """A front's objectives when nothing is done.

    None if trips then have no route, or `load_result` was not given an objective of the user's.
    """
    problem = result.problem
    assert isinstance(problem, ParetoProblem)
    if isinstance(problem.base, Assignment):
        instance = problem.base.instance
        state = State._of(instance, assign(instance).flows)
        values = [if_known(objective.at, state) for objective in problem.objectives]
    else:
        untolled = inner_kind(problem).audit(problem._designs, result.solution).untolled
        values = [untolled and untolled(objective) for objective in problem.objectives]
    return None if None in values else np.array(values)


def todays_shares(result: Result) -> Floats | None:
    """The mode shares with no design and no tolls. None if `result` is of just that."""
    problem, instance = result.problem, result.problem.instance
    assert isinstance(instance, MultimodalInstance)
    if isinstance(problem, MultimodalAssignment):
        changed = problem.design or problem.plan.tolls.any()
        return assign(instance).tables["modes"]["share"] if changed else None
    plan = Plan.of(instance, {}, np.zeros(instance.network.n_links))
    today = audit_travel(plan, section(result.solution, "today"), Roads(instance))[0]
    return today.tables["modes"]["share"]
