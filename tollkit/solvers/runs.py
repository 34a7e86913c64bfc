"""The kind of run that each problem with designs gets."""

from __future__ import annotations

from typing import Any

from tollkit.models.dynamic import DynamicTollProblem
from tollkit.models.pareto import DesignProblem
from tollkit.models.toll_problem import TollProblem
from tollkit.solvers.design import DesignRun
from tollkit.solvers.static.pricing import Pricing
from tollkit.solvers.static.routing import routing_of


def run_kind(problem: DesignProblem) -> type[DesignRun[Any]]:
    """Each is imported only when it is needed, since its kernels take time to load."""
    if isinstance(problem, TollProblem):
        return routing_of(problem).pricing() or Pricing
    if isinstance(problem, DynamicTollProblem):
        from tollkit.solvers.dynamic.pricing import DynamicPricing

        return DynamicPricing
    from tollkit.solvers.multimodal.runs import MultimodalDesigning

    return MultimodalDesigning
