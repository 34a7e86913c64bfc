"""Problems with several objectives."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import ClassVar, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from tollkit.core.arrays import Floats, column, set_fields
from tollkit.core.errors import InputError
from tollkit.instances.loading import AnyInstance
from tollkit.models.assignment import Assignment
from tollkit.models.dynamic import DynamicTollProblem
from tollkit.models.multimodal import MultimodalProblem
from tollkit.models.network_design import NetworkDesign
from tollkit.models.objectives.investment import without_investment
from tollkit.models.objectives.measures import REVENUE, find_objective
from tollkit.models.objectives.objective import Objective
from tollkit.models.objectives.pairs import PairObjective
from tollkit.models.toll_problem import TollProblem

#: The problems that have a ``space`` of designs, ``objectives`` and ``limits``.
_P = TypeVar("_P")
DesignProblem: TypeAlias = TollProblem | DynamicTollProblem | MultimodalProblem


@dataclass(frozen=True, eq=False, init=False, repr=False)
class ParetoProblem:
    """Find the trade-offs between several objectives.

    Parameters
    ----------
    base
        What may be chosen: the designs of a problem such as a `TollProblem`, whose own objective
        is set aside, or with an `Assignment` the flows themselves.
    objectives
        Two or more names or objectives; by default, the instance's own.
    reference
        The point from which hypervolume is measured, in order or by name. By default it lies a
        tenth of the front's range beyond its worst values.
    normalize
        Whether weights and the compromise point refer to objectives scaled from 0 at the utopia
        point to 1 at the nadir point, or to objectives in their own units.
    """

    kind: ClassVar[str] = "pareto"

    base: DesignProblem | Assignment
    objectives: tuple[Objective, ...]
    reference: Floats | None
    normalize: bool

    def __init__(
        self,
        base: DesignProblem | Assignment,
        objectives: Iterable[str | Objective] | None = None,
        *,
        reference: ArrayLike | Mapping[str, float] | None = None,
        normalize: bool = True,
    ) -> None:
        if not isinstance(base, Assignment | DesignProblem):
            raise InputError(
                "expected a problem such as a TollProblem or an Assignment, not a "
                f"{type(base).__name__}"
            )
        usual = base.instance.defaults.get("pareto")
        named = usual.get("objectives", ()) if isinstance(usual, Mapping) else ()
        if isinstance(base, NetworkDesign):
            named = named or (base.objective, "investment")
        given = named if objectives is None else objectives
        if isinstance(base, Assignment):
            found = tuple(find_objective(objective, base.instance) for objective in given)
            _check_flows(base, found)
        else:
            own = (base.replace(objective=objective).objective for objective in given)
            found = tuple(map(without_investment, own))
        names = [objective.name for objective in found]
        if len(set(names)) < max(len(names), 2):
            raise InputError("a front needs two or more different objectives (--objectives a,b)")
        if isinstance(reference, Mapping):
            reference = [reference.get(name, np.nan) for name in names]
        point = None if reference is None else column("the reference point", reference, len(names))
        if point is not None and not np.isfinite(point).all():
            raise InputError(
                f"the reference point needs a finite value for each of {', '.join(names)}"
            )
        set_fields(self, base=base, objectives=found, reference=point, normalize=bool(normalize))

    def __repr__(self) -> str:
        return f"ParetoProblem({self.base!r}, {list(self.names)})"

    @property
    def instance(self) -> AnyInstance:
        return self.base.instance

    @property
    def _designs(self) -> DesignProblem:
        """The base of a front over designs."""
        assert not isinstance(self.base, Assignment)
        return self.base

    @property
    def _flows(self) -> Assignment:
        """The base of a front over flows."""
        assert isinstance(self.base, Assignment)
        return self.base

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(objective.name for objective in self.objectives)

    @property
    def signs(self) -> Floats:
        """The factors that turn the objectives into ones to minimise."""
        return np.array([objective.sign for objective in self.objectives])

    def _record(self) -> dict[str, object]:
        own = {"objectives": self.names, "reference": self.reference, "normalize": self.normalize}
        return {"base": {"kind": self.base.kind, "arguments": self.base._record()}, **own}


def _check_flows(base: Assignment, objectives: tuple[Objective, ...]) -> None:
    constrained = base.tolls.any() or base.capacities is not None
    if base._logit:
        raise InputError(
            f"a front over flows has no {base._logit.name} routing; find one over tolls"
        )
    if base.instance.elastic or base.system_optimum or constrained:
        raise InputError(
            "a front over flows takes a plain Assignment with fixed demand: no tolls or capacities"
        )
    for odd in (o for o in objectives if o == REVENUE or isinstance(o, PairObjective)):
        raise InputError(f"{odd.name} is not a function of flows alone; find a front over tolls")


def base_of(problem: _P | ParetoProblem) -> _P | DesignProblem | Assignment:
    """The problem whose designs a front trades off; any other stands for itself."""
    return problem.base if isinstance(problem, ParetoProblem) else problem
