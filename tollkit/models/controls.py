"""What may be decided in a static problem, and the plan that a decision leads to."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from tollkit.core.arrays import Floats, Mask
from tollkit.core.registry import Registry
from tollkit.instances.instance import Instance
from tollkit.models.extension import Extension
from tollkit.models.space import DesignSpace

if TYPE_CHECKING:
    import pyomo.environ as pyo
    from pyomo.core.expr.numvalue import NumericValue


class Plan(NamedTuple):
    """What travellers face. Each array has one entry for each link; change it with ``_replace``.

    Attributes
    ----------
    tolls
        In money. Where classes pay different tolls, there is a row for each class.
    capacity
        In the instance's units of flow.
    open
        Whether the link may be used. A control may close a link, and not open a closed one.
    """

    tolls: Floats
    capacity: Floats
    open: Mask

    @classmethod
    def today(cls, instance: Instance) -> Plan:
        """No tolls, on the network as it is."""
        network = instance.network
        return cls(np.zeros(network.n_links), network.capacity, network.open)

    def applied_to(self, instance: Instance) -> Instance:
        """`instance` with this plan's network. Raises `InputError` if trips have no route there."""
        return instance._altered(self.capacity, self.open)


class Control(Extension):
    """One kind of decision. Subclass it, name it, and pass it in a `TollProblem`'s ``controls``."""

    #: Whether it changes capacities or closes links, and not tolls alone.
    changes_network: ClassVar[bool] = False

    def variables(self, instance: Instance) -> DesignSpace:
        """Its variables, with their bounds and steps. Values of 0 should change nothing."""
        raise NotImplementedError

    def apply(self, plan: Plan, values: Floats, instance: Instance) -> Plan:
        """`plan`, changed by the variables' `values`. Its arrays are not to be written to."""
        raise NotImplementedError

    def cost(self, values: Floats) -> float:
        """What `values` cost. The sum over controls is the quantity ``investment``."""
        return 0.0

    def gradient(self, values: Floats, by_toll: Floats, instance: Instance) -> Floats:
        """Optional: the gradient in `values` of a function whose gradient in tolls is `by_toll`."""
        raise NotImplementedError

    def tolls(
        self, variables: Sequence[pyo.Var], instance: Instance
    ) -> Sequence[NumericValue | float]:
        """Optional: what it adds to each link's toll, as Pyomo expressions in its `variables`."""
        raise NotImplementedError

    @property
    def differentiable(self) -> bool:
        """Whether the gradient method takes it: it has a `gradient`, and changes no network."""
        return type(self).gradient is not Control.gradient and not self.changes_network

    @property
    def declarative(self) -> bool:
        """Whether models can be written of it: it has `tolls`, and changes no network."""
        return type(self).tolls is not Control.tolls and not self.changes_network


@dataclass(frozen=True, eq=False)
class LinkTolls(Control):
    """Tolls on links and on groups of them: `matrix`, of shape (links, variables), times values.

    `shares`, of shape (classes, variables), is the multiple of each that a class pays, unless all
    pay alike.
    """

    name: ClassVar[str] = "tolls"

    space: DesignSpace
    matrix: csr_array
    shares: Floats | None = None

    def variables(self, instance: Instance) -> DesignSpace:
        return self.space

    def apply(self, plan: Plan, values: Floats, instance: Instance) -> Plan:
        charged = values if self.shares is None else (self.shares * values).T
        return plan._replace(tolls=plan.tolls + (self.matrix @ charged).T)

    def gradient(self, values: Floats, by_toll: Floats, instance: Instance) -> Floats:
        found = np.asarray(self._transposed @ by_toll.T)
        return found if self.shares is None else (found * self.shares.T).sum(axis=1)

    def tolls(
        self, variables: Sequence[pyo.Var], instance: Instance
    ) -> Sequence[NumericValue | float]:
        """With `shares`, those of one class after another."""
        scaled = (self.matrix.multiply(own) for own in (() if self.shares is None else self.shares))
        matrix = self.matrix if self.shares is None else vstack(list(scaled), format="csr")
        columns, weights = matrix.indices.tolist(), matrix.data.tolist()
        return [
            sum((weights[k] * variables[columns[k]] for k in range(*row) if weights[k]), 0.0)
            for row in pairwise(matrix.indptr.tolist())
        ]

    @cached_property
    def _transposed(self) -> csr_array:
        return self.matrix.T.tocsr()


CONTROLS = Registry[type[Control]]("control")
CONTROLS.add(LinkTolls.name, LinkTolls, built_in=True)
