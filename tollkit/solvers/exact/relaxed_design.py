"""The ``system-optimal`` method: the convex relaxation of a design problem, and its rounding."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from tollkit.core.arrays import Floats
from tollkit.instances.network import Network
from tollkit.models.declarative.relaxed_design import RelaxedDesignModel
from tollkit.models.network_design import NetworkDesign
from tollkit.solvers.backends import backend
from tollkit.solvers.exact.columns import usual_layout
from tollkit.solvers.run import Answer
from tollkit.solvers.static import duality
from tollkit.solvers.static.descent import Descent
from tollkit.solvers.static.pricing import Pricing
from tollkit.solvers.static.project_bound import RELAXED_LOAD

_TOLERANCE, _HALVINGS = 1e-9, 100


def system_optimal(run: Pricing, *, solver_options: Mapping[str, object] | None = None) -> Answer:
    """The design that would be best if travellers did as they were told, and the bound it gives."""
    problem, space = run.problem, run.problem.space
    assert isinstance(problem, NetworkDesign)
    run.monitor.report("system-optimal relaxation")
    model = RelaxedDesignModel(problem, usual_layout(problem, "all"))
    session = backend(run.solver).open(model, solver_options, run.threads)
    outcome = session.solve(run.monitor, _TOLERANCE)
    if not outcome.solved:
        return Answer(outcome.status, details={"message": f"the solver said: {outcome.message}"})
    descent, none = Descent(run), space.nearest(np.zeros(len(space)))
    values = problem._projects.rounded(np.asarray(model.projects.value))
    with run.beyond_limits():
        descent.evaluate(none)
        for design in (none.copy(), space.nearest(run.baselines.marginal_design))[
            : 1 + problem._tolled
        ]:
            design[problem._place] = values
            descent.evaluate(design)
    if descent.best is None:
        message = "the rounded relaxation breaks the limits, or leaves trips with no route"
        return Answer("failed", details={"message": message})
    price = model._link_prices() - duality.is_social(problem) * problem.instance.fixed_cost
    load = _load_at(problem.instance.network, price, 1e6 * problem.instance.pairs.trips.sum())
    details = {"model_objective": problem.objective.sign * float(model.objective.value)}
    return Answer(outcome.status, descent.best.design, {RELAXED_LOAD: load}, details=details)


def _load_at(network: Network, price: Floats, most: float) -> Floats:
    """The flows whose marginal costs are these prices; 0 where no flow has its price."""
    low, high = np.zeros(len(price)), np.full(len(price), most)
    for _ in range(_HALVINGS):
        flow = (low + high) / 2
        above = network.time(flow) + flow * network.slope(flow) > price
        low, high = np.where(above, low, flow), np.where(above, flow, high)
    return np.where(high < most, low, 0.0)
