"""A user's Pyomo model with its lower level taken out, so that it can be given one on any columns.

What a user writes nearly always refers to link flows, times, tolls, demand and the design, which do
not depend on the columns. So those components, and all of the user's own, stay as they are. A flow
of one commodity or a junction's cost that the user does refer to is *tied* to its new equivalent.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.visitor import identify_variables
from pyomo.gdp import Disjunct
from pyomo.mpec import Complementarity
from scipy.sparse import coo_array, csr_array

from tollkit.core.arrays import Floats, Ints, Mask
from tollkit.models.declarative import algebraic, blocks
from tollkit.models.declarative.blocks import Model
from tollkit.models.flows import Flows
from tollkit.models.layout import Layout, Slack, all_columns
from tollkit.models.toll_problem import TollProblem

_LOWER = (
    *("commodity_flow", "cost", "flow_conservation", "link_flows", "wardrop", "linear_demand"),
    *("exponential_demand", "arcs", "junctions", "scaling_factor"),
)
_POINTED = ("class_flow", "od_cost")
_GIVEN = ("flow", "demand", "design", "greatest", "potential", "closure", "tied_variables")
_EVERYWHERE = {"descend_into": (pyo.Block, Disjunct), "active": True}


class Skeleton:
    """Takes the lower level out of `model`, until `restore`."""

    def __init__(self, model: Model) -> None:
        self.model, self._origin = model, model.origin
        self._held = {name: own for name in _LOWER if (own := model.component(name)) is not None}
        pointed = (item for name in _POINTED for item in (model.component(name) or {}).values())
        self._expressions = [(item, item.expr) for item in pointed]
        gone = set(map(id, self._held.values()))
        factors = self._held["scaling_factor"].items()
        self._factors = [(c, f) for c, f in factors if id(c.parent_component()) not in gone]
        for name in self._held:
            model.del_component(name)
        used, self._reads_costs = self._referred_to()
        self._arcs, self._tied_flows = self._tied("commodity_flow", used, (0, None))
        self._junctions, self._tied_costs = self._tied("cost", used, (None, None))
        tied = [*self._tied_flows, *self._tied_costs]
        self._factors += [(v, self._held["scaling_factor"].get(v, 1.0)) for v in tied]
        if tied:
            model.tied_variables = pyo.Reference(tied)
        self._new_suffix()

    def restore(self) -> None:
        """Give the model its own lower level back."""
        for name in ("tied_variables", "scaling_factor"):
            self.model.del_component(name)
        for name, component in self._held.items():
            self.model.add_component(name, component)
        for item, expression in self._expressions:
            item.set_value(expression)

    @property
    def is_tied(self) -> bool:
        return bool(self._tied_flows or self._tied_costs)

    def needed(self, *, priced: bool) -> Mask:
        """All the columns of the commodities that cannot do with some.

        The cost of a junction needs a way on from it. And where columns are `priced` by duals,
        those of links do not see what a user says of one commodity's flow.
        """
        old, pairs = self._origin.layout, self._origin.layout.instance.pairs
        commodity, node = (
            old.junction_commodity[self._junctions],
            old.junction_node[self._junctions],
        )
        size = old.instance.network.n_nodes
        inner = ~np.isin(commodity * size + node, pairs.commodity * size + pairs.origin)
        whole = np.zeros(pairs.n_commodities, dtype=bool)
        whole[commodity[inner]] = True
        whole[old.arc_commodity[self._arcs]] |= priced
        return all_columns(old.instance) & whole[:, None] if whole.any() else old.columns & False

    def own_variables(self) -> list[pyo.Var]:
        """The user's."""
        given = {id(v) for name in _GIVEN for v in (self.model.component(name) or {}).values()}
        return [v for v in self.model.component_data_objects(pyo.Var) if id(v) not in given]

    def load(self, design: Floats, flows: Flows, tolls: Floats) -> tuple[float, str]:
        """Put an equilibrium into the model. Returns how far off a fixed variable is, and which."""
        model, old = self.model, self._origin.layout
        problem, pairs = self._origin.problem, old.instance.pairs
        assert isinstance(problem, TollProblem)
        instance = problem._instance_at(problem.plan(design))
        cost = instance.class_costs(instance.network.time(flows.link), tolls)
        if model.component("class_flow") is not None:
            blocks.point(model.class_flow, flows.by_class(instance).ravel().tolist())
        if self._reads_costs:
            blocks.point(model.od_cost, instance.graph.pair_costs(pairs, cost).tolist())
        onward = np.zeros(0)
        if self._tied_costs:
            labels = np.vstack([trees.cost for trees in instance.graph.trees(pairs, cost)])
            onward = labels[old.junction_commodity, old.junction_node][self._junctions]
        on_arcs = old.arc_flows(flows)[self._arcs] if self._tied_flows else np.zeros(0)
        own = (model.design, model.flow, model.demand)
        variables = [v for part in own for v in part.values()] + self._tied_flows + self._tied_costs
        values = np.concatenate([design, flows.link, flows.demand[pairs.elastic], on_arcs, onward])
        worst = 0.0, ""
        for variable, value in zip(variables, values.tolist(), strict=True):
            if not variable.fixed:
                variable.set_value(value, skip_validation=True)
            elif value != variable.value:
                size = max(1 / model.scaling_factor.get(variable, 1.0), abs(value))
                worst = max(worst, (abs(value - variable.value) / size, variable.name))
        algebraic.write_totals(model, flows, tolls)
        return worst

    @contextmanager
    def on(self, layout: Layout, slack: Slack | None = None) -> Iterator[Model]:
        """The model, with a lower level on `layout`. With `slack`, link flows may stray from it."""
        model, before = self.model, set(self.model.component_map())
        unused = () if slack else zip(model.flow.values(), ~layout.reachable, strict=True)
        emptied = [flow for flow, idle in unused if idle and not flow.fixed]
        goal = algebraic.active_objective(model)
        model.origin = replace(self._origin, layout=layout)
        try:
            for flow in emptied:
                flow.fix(0.0, skip_validation=True)
            self._build(layout)
            if slack:
                blocks.soften(model, layout, slack)
            with algebraic.bounds_restored(model):
                yield model
        finally:
            for name in set(model.component_map()) - before:
                model.del_component(name)
            for flow in emptied:
                flow.unfix()
            if goal is not None:
                goal.activate()
            model.origin = self._origin
            self._new_suffix()

    def _build(self, layout: Layout) -> None:
        model, old = self.model, self._origin.layout
        blocks.arc_variables(model, layout)
        blocks.flow_conservation(model, layout)
        blocks.link_flows(model, layout)
        if model.component("class_flow") is not None:
            blocks.class_flows(model, layout)
        if "wardrop" in self._held:
            algebraic.wardrop_conditions(model)
        if self._reads_costs:
            blocks.od_costs(model, layout)
        model.ties = pyo.ConstraintList()
        commodity, link = old.arc_commodity[self._arcs], old.arc_link[self._arcs]
        on_arcs = _of_commodity(layout.arc_links, layout.arc_commodity, commodity, link)
        on_pairs = _of_commodity(layout.access, layout.instance.pairs.commodity, commodity, link)
        equivalents = blocks.flow_sums(model, layout, on_arcs, on_pairs)
        if self._tied_costs:
            at = old.junction_commodity[self._junctions], old.junction_node[self._junctions]
            equivalents += blocks.costs_onward(model, layout, at[0], *layout.ways_on(*at))
        for tied, own in zip([*self._tied_flows, *self._tied_costs], equivalents, strict=True):
            blocks.scale(model, 1 / model.scaling_factor[tied], model.ties.add(tied == own))

    def _new_suffix(self) -> None:
        self.model.del_component("scaling_factor")
        self.model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.LOCAL)
        self.model.scaling_factor.update(self._factors)

    def _referred_to(self) -> tuple[set[int], bool]:
        """The variables in what is left of the model, and whether that reads an OD cost."""
        model, marker = self.model, pyo.Var()
        marker.construct()
        for item, _ in self._expressions:
            item.set_value(marker if item.parent_component().local_name == "od_cost" else 0.0)
        rows = model.component_data_objects((pyo.Constraint, pyo.Objective), **_EVERYWHERE)
        conditions = model.component_data_objects(Complementarity, **_EVERYWHERE)
        expressions = [row.expr for row in rows] + [side for c in conditions for side in c._args]
        used = {id(v) for expression in expressions for v in identify_variables(expression)}
        for ordered in model.component_data_objects(pyo.SOSConstraint, **_EVERYWHERE):
            used.update(map(id, ordered.get_variables()))
        return used, id(marker) in used

    def _tied(
        self, name: str, used: set[int], usual: tuple[float | None, None]
    ) -> tuple[Ints, list[pyo.Var]]:
        """The places of the variables that the user refers to, fixes or bounds, and those."""
        every = list(self._held[name].values()) if name in self._held else []
        places = [i for i, v in enumerate(every) if id(v) in used or v.fixed or v.bounds != usual]
        return np.array(places, dtype=np.int64), [every[i] for i in places]


def reads_arcs(model: Model) -> bool:
    """Whether its user refers to a flow of one commodity, or to the cost of a junction."""
    skeleton = Skeleton(model)
    skeleton.restore()
    return skeleton.is_tied


def _of_commodity(routes: csr_array, owner: Ints, commodity: Ints, link: Ints) -> coo_array:
    """A row for each `commodity` and `link`, that marks the commodity's `routes` over the link."""
    over = routes.T.tocsr()[link].tocoo()
    kept = owner[over.col] == commodity[over.row]
    return coo_array((over.data[kept], (over.row[kept], over.col[kept])), shape=over.shape)
