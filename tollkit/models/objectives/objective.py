"""What a toll problem minimises or maximises."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from tollkit.core.arrays import Floats
from tollkit.core.errors import InputError
from tollkit.instances.instance import Instance

# Relative step of the central differences that stand in for partial derivatives that an
# objective does not give. It balances truncation and rounding, each near 1e-11.
_STEP = 1e-5


class LinkState(NamedTuple):
    """The links at an equilibrium. Each array has one entry for each link, in input order.

    In a Pyomo model the entries of `flow`, `time` and `toll` are expressions.
    """

    flow: Any
    time: Any
    toll: Any
    instance: Instance

    def attribute(self, name: str) -> Floats:
        """The link attribute `name`."""
        return self.instance.network.attribute(name, "the objective")

    def integral(self) -> Any:
        """The integral of each link's time, up to its flow."""
        if hasattr(self.time, "integrated"):
            return self.time.integrated()
        if self.flow.dtype != object:
            return self.instance.network.integral(self.flow)
        from tollkit.models.declarative.symbols import delay_terms

        varying = np.array([not flow.fixed for flow in self.flow])
        return delay_terms(self.instance.network, "integral", self.flow, varying)


@dataclass(frozen=True)
class Objective:
    """A sum over links, defined once for the kernel, the heuristics and the declarative models.

    Attributes
    ----------
    name
        Names it in results.
    per_link
        Takes a `LinkState` and returns each link's term, which may depend on that link alone.
    maximize
        Whether more is better.
    unit
        For tables and plots.
    smooth
        Whether the terms have derivatives. Methods that need them refuse an objective without.
    adds_benefit
        Whether the worth of the trips made (the integral of inverse demand) is added.
    needs
        The link attributes that it reads, so that their absence is found before any solve.
    partials
        Returns the terms' derivatives in flow, time and toll. Left out, they are found by
        central differences.
    """

    name: str
    per_link: Callable[[Any], Any]
    maximize: bool = False
    unit: str = ""
    smooth: bool = True
    adds_benefit: bool = False
    needs: tuple[str, ...] = ()
    partials: Callable[[LinkState], tuple[Any, Any, Any]] | None = field(default=None, repr=False)

    @property
    def sign(self) -> float:
        """The factor that turns the objective into one to minimise."""
        return -1.0 if self.maximize else 1.0

    def require_smooth(self, user: str) -> None:
        """Refuse, on behalf of `user`, an objective that has no derivatives."""
        if not self.smooth:
            raise InputError(
                f"objective {self.name!r} is not smooth, and {user} needs derivatives; "
                "use a heuristic method, such as de or nsga2, or a smoothed objective"
            )

    def value(self, state: LinkState, demand: Floats) -> float:
        """The objective at `state`, where each pair makes `demand` trips."""
        total = float(self._terms(state).sum())
        return (
            total + float(state.instance.pairs.benefit(demand).sum())
            if self.adds_benefit
            else total
        )

    def derivatives(self, state: LinkState) -> tuple[Floats, Floats]:
        """The partial derivatives in link flows (times following them) and in tolls."""
        if self.partials:
            by_flow, by_time, by_toll = self.partials(state)
        else:
            by_flow, by_time, by_toll = (self._difference(state, part) for part in range(3))
        through_time = by_time * state.instance.network.slope(state.flow)
        return by_flow + through_time, by_toll + np.zeros(len(state.flow))

    def _terms(self, state: LinkState) -> Floats:
        terms = np.asarray(self.per_link(state), dtype=np.float64)
        if terms.shape != state.flow.shape:
            raise InputError(f"objective {self.name!r} must give one term for each link")
        return terms

    def _difference(self, state: LinkState, part: int) -> Floats:
        values, name = state[part], state._fields[part]
        assert isinstance(values, np.ndarray)
        size = np.abs(values)
        step = _STEP * np.where(size > 0, size, _STEP * (size.mean() or 1.0))
        low = values - step if name == "toll" else np.maximum(values - step, 0.0)
        ends: list[dict[str, Any]] = [{name: values + step}, {name: low}]
        terms = [self._terms(state._replace(**end)) for end in ends]
        return np.asarray((terms[0] - terms[1]) / (values + step - low))
