"""What a Pyomo model remembers of where it came from."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import pyomo.environ as pyo

from tollkit.core.arrays import Floats
from tollkit.core.errors import InputError
from tollkit.models.assignment import Assignment
from tollkit.models.layout import Layout
from tollkit.models.logit.choice import LogitChoice, logit_in
from tollkit.models.objectives.state import State
from tollkit.models.toll_problem import TollProblem


@dataclass(frozen=True)
class Origin:
    """What a model was formulated from. It rides on the model, and its clones share it.

    `prints` are taken of a model that is handed to a user, to tell later what was changed.
    `untolled` gives the equilibrium with no tolls. Where a function made the user's changes,
    `rebuild` gives the model, so changed, on any layout.
    """

    problem: Assignment | TollProblem
    layout: Layout
    prints: Mapping[str, Floats] = field(default_factory=dict)
    untolled: Callable[[], State] | None = None
    rebuild: Callable[[Layout], TollkitModel] | None = None

    @property
    def logit(self) -> LogitChoice | None:
        return logit_in(self.problem)

    def __deepcopy__(self, memo: object) -> Origin:
        return self


class TollkitModel(pyo.ConcreteModel):
    """A Pyomo model from `formulate`. The manual's page on formulations lists its components."""

    origin: Origin


def origin_of(model: object) -> Origin:
    if not isinstance(model, TollkitModel):
        raise InputError(
            "this Pyomo model did not come from tollkit.formulate; solve it with "
            "tollkit.solvers.solve_mpec, or with SolverFactory('tollkit.ipopt')"
        )
    return model.origin
