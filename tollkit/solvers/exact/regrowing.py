"""A user's model on whatever columns are wanted, in Pyomo or in CVXPY."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import TYPE_CHECKING

import numpy as np

from tollkit.core.arrays import Floats, Mask
from tollkit.models.declarative import algebraic
from tollkit.models.declarative.origin import TollkitModel
from tollkit.models.declarative.skeleton import Skeleton
from tollkit.models.flows import Flows
from tollkit.models.layout import Layout, Slack
from tollkit.solvers.backends.translation import forget_lost_duals

if TYPE_CHECKING:
    from tollkit.models.declarative.convex import ConvexModel


class Regrowing:
    """A Pyomo model keeps all but its lower level. If a function changed it, it is made anew.

    Use it as a context manager. Afterwards the model is whole again, and holds any `solution`.
    """

    def __init__(self, model: TollkitModel) -> None:
        self._first = self.skeleton = Skeleton(model)
        self._rebuild = model.origin.rebuild
        self.solution: tuple[Flows, Floats] | None = None

    def __enter__(self) -> Regrowing:
        return self

    def __exit__(self, *exception: object) -> None:
        self._first.restore()
        forget_lost_duals(self._first.model)
        if self.solution:
            algebraic.write_flows(self._first.model, *self.solution)

    def needed(self, *, priced: bool) -> Mask | bool:
        return self.skeleton.needed(priced=priced)

    def _renew(self, layout: Layout) -> None:
        """Have a function make its changes again, for a model on `layout`."""
        if self._rebuild:
            known = {v.name: v.value for v in self.skeleton.own_variables()}
            self.skeleton = Skeleton(self._rebuild(layout))
            for v in self.skeleton.own_variables():
                if known.get(v.name) is not None and not v.fixed:
                    v.set_value(known[v.name], skip_validation=True)

    def on(
        self, layout: Layout, slack: Slack | None = None
    ) -> AbstractContextManager[TollkitModel]:
        self._renew(layout)
        return self.skeleton.on(layout, slack)


class ConvexRegrowing:
    """The same for a CVXPY model, which must have no commodity's flow in what its user wrote."""

    def __init__(self, model: ConvexModel) -> None:
        self._model = model
        self.solution: tuple[Flows, Floats] | None = None

    def __enter__(self) -> ConvexRegrowing:
        return self

    def __exit__(self, *exception: object) -> None:
        model = self._model
        if self.solution and model._layout.n_arcs:
            (arcs,) = model.commodity_flow.variables()
            arcs.save_value(np.asarray(model._layout.arc_flows(self.solution[0])) / model._unit)

    def needed(self, *, priced: bool) -> bool:
        return False

    @contextmanager
    def on(self, layout: Layout, slack: Slack | None = None) -> Iterator[ConvexModel]:
        rebuild = self._model._rebuild
        with (rebuild(layout) if rebuild else self._model)._on(layout, slack) as model:
            yield model
