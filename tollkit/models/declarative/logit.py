"""The Pyomo blocks of logit routing. The notation is that of the other blocks.

Here u is a junction's logsum, n the traffic that passes it, and c an arc's cost.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import NumericValue

from tollkit.core.arrays import Floats
from tollkit.models.declarative import blocks
from tollkit.models.declarative.blocks import Model
from tollkit.models.declarative.components import (
    constrain,
)
from tollkit.models.layout import Layout
from tollkit.models.logit.shares import Shares

# The share of a typical flow under which no flow starts, since it has a logarithm.
_TRACE = 1e-12


def route_entropy(model: Model, layout: Layout, theta: float) -> NumericValue:
    """The entropy of the route flows, -sum v log(v / n) (Akamatsu). Returns its term of the
    objective, with what a path size adds to routes' costs (Fisk).
    """
    flows = list(model.commodity_flow.values())
    choices = (own for own in _at_junctions(layout, flows) if len(own) > 1)
    model.entropy = pyo.Expression(
        expr=pyo.quicksum(-v * pyo.log(v / sum(own)) for own in choices for v in own)
    )
    extra = np.broadcast_to(layout.arc_extra, len(flows)).tolist()
    return (
        pyo.quicksum(e * v for e, v in zip(extra, flows, strict=True) if e) - model.entropy / theta
    )


def logit_conditions(model: Model, theta: float) -> None:
    """v = n p on each arc, where p = exp(-theta (c + u(head) - u(tail))) sums to 1 at a tail."""
    layout = model.origin.layout
    model.cost = pyo.Var(model.junctions, initialize=0.0)
    model.passing = pyo.Var(model.junctions, initialize=0.0)
    onward, passing = [*model.cost.values(), 0.0], list(model.passing.values())
    along = blocks.route_costs(model, layout, layout.arc_links, layout.arc_class)
    extra = np.broadcast_to(layout.arc_extra, len(along)).tolist()
    arcs = zip(along, extra, layout.arc_tail, layout.arc_head, strict=True)
    shares = [pyo.exp(-theta * (c + e + onward[j] - onward[i])) for c, e, i, j in arcs]
    flows = zip(model.commodity_flow.values(), layout.arc_tail, shares, strict=True)
    constrain(model, "logit", model.arcs, [v - passing[i] * p == 0 for v, i, p in flows])
    sums = [sum(own) == 1 for own in _at_junctions(layout, shares)]
    constrain(model, "logsum", model.junctions, sums)
    # The conditions keep flows positive, and a barrier on the least of them would only mislead.
    model.commodity_flow.setlb(None)
    blocks.scale(model, layout.units[0], model.passing, model.logit)
    blocks.scale(model, layout.units[1], model.cost)
    blocks.demand_response(model, layout)


def logit_values(model: Model, chosen: Shares, demand: Floats) -> dict[str, Floats]:
    """Values for the variables that say how `demand` chooses its routes, by name."""
    least = _TRACE * model.origin.layout.units[0] * (model.component("entropy") is not None)
    values = {
        "commodity_flow": np.maximum(chosen.on_arcs(demand), least),
        "passing": chosen.passing(demand),
        "cost": chosen.logsum[:-1],
    }
    return {name: own for name, own in values.items() if model.component(name) is not None}


def _at_junctions(layout: Layout, terms: Iterable[NumericValue]) -> list[list[NumericValue]]:
    found = defaultdict(list)
    for junction, term in zip(layout.arc_tail.tolist(), terms, strict=True):
        found[junction].append(term)
    return [found[junction] for junction in range(layout.n_junctions)]
