"""An assignment model in its back end, handled alike whether it is Pyomo's or CVXPY's."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from tollkit.core.arrays import Floats
from tollkit.core.errors import returned
from tollkit.core.stopping import Stopped, stopped_by
from tollkit.models.assignment import Assignment
from tollkit.models.flows import Flows
from tollkit.models.layout import Layout
from tollkit.solvers.backends import Outcome, backend, library_of, unfinished
from tollkit.solvers.monitor import Monitor, off_the_clock

if TYPE_CHECKING:
    from tollkit.models.declarative.convex import ConvexModel


# SCIP cannot close a gap much below its own feasibility tolerance.
_SCIP_GAP = 1e-6
# How long Ipopt may polish SCIP's point after the time is up.
_POLISH_SECONDS = 0.7


class ConvexHandle:
    """A CVXPY model in its solver."""

    def __init__(
        self,
        model: ConvexModel,
        solver: str,
        options: Mapping[str, object] | None,
        threads: int | None,
    ) -> None:
        self.model, self.session = model, backend(solver).open(model, options, threads)
        self.layout: Layout = model._layout
        self.notes: set[str] = set()

    def solve(self, monitor: Monitor, tolerance: float) -> Outcome:
        return returned("a session", self.session.solve(monitor, tolerance), Outcome)

    def tolls(self) -> Floats:
        return np.asarray(self.model.toll.value)

    def set_tolls(self, tolls: Floats) -> None:
        self.model.toll.value = np.array(tolls)

    def start_from(self, flows: Flows, tolls: Floats) -> None:
        """An interior-point method for cones has no use for a start."""

    def anchor(self) -> None:
        """Every solve already starts from nothing."""

    def flows(self) -> Flows:
        flows: Flows = self.model._flows()
        return flows

    def objective_value(self) -> float:
        with np.errstate(invalid="ignore"):
            return float(self.model.objective.value)

    def queueing_tolls(self) -> Floats:
        return np.maximum(self.model._queueing_tolls(), 0.0)

    def link_prices(self) -> Floats:
        return np.asarray(self.model._link_prices())

    def class_prices(self) -> Floats:
        """What each class's flow adds to the links' prices, in a model with slack."""
        return np.asarray(self.model._class_prices())

    def stray_flow(self) -> float:
        """The most that any link's flow uses of that slack."""
        return float(np.abs(self.model._stray.value).max())

    def load_duals(self) -> None:
        """Each constraint already holds its own."""


class AlgebraicHandle:
    """A Pyomo model in its solver."""

    def __init__(
        self, model: Any, solver: str, options: Mapping[str, object] | None, threads: int | None
    ) -> None:
        with off_the_clock():
            from tollkit.models.declarative import algebraic

        self._algebraic, self._backend = algebraic, backend(solver)
        self.model, self.session = model, self._backend.open(model, options, threads)
        self.layout: Layout = model.origin.layout
        self.notes: set[str] = set()
        self._dual_session = self.session
        self._started = False
        self._anchor: Flows | None = None

    def solve(self, monitor: Monitor, tolerance: float) -> Outcome:
        if self._anchor is not None:
            self.start_from(self._anchor, self.tolls())
        if self._backend.duals:
            outcome = self.session.solve(monitor, tolerance, warm=self._started)
            return returned("a session", outcome, Outcome)
        with self._algebraic.bounds_restored(self.model):
            self._algebraic.bound_flows(self.model, self.tolls())
            outcome = self.session.solve(monitor, max(tolerance, _SCIP_GAP))
            returned("a session", outcome, Outcome)
        if outcome.solved:
            return self._polish(outcome, monitor._extended(_POLISH_SECONDS), tolerance)
        return outcome

    def tolls(self) -> Floats:
        return self._algebraic.tolls_of(self.model)

    def set_tolls(self, tolls: Floats) -> None:
        by_link = dict(zip(self.model.toll, tolls.ravel().tolist(), strict=True))
        self.model.toll.store_values(by_link, check=False)

    def start_from(self, flows: Flows, tolls: Floats) -> None:
        self._algebraic.write_flows(self.model, flows, tolls)
        self._started = True

    def anchor(self) -> None:
        """Start every later solve from the present solution, whatever was solved in between."""
        self._anchor = self.flows()
        self.session.keep_start()

    def flows(self) -> Flows:
        return self._algebraic.read_flows(self.model)

    def objective_value(self) -> float:
        objective = self._algebraic.active_objective(self.model)
        return 0.0 if objective is None else float(objective())

    def queueing_tolls(self) -> Floats:
        return np.maximum(-self._link_duals(self.model.component("capacity_limit") or {}), 0.0)

    def link_prices(self) -> Floats:
        return self._link_duals(self.model.link_flows)

    def class_prices(self) -> Floats:
        rows = self.model.component("class_flows")
        if rows is None:
            return np.zeros(1)
        return np.asarray(
            self._dual_session.duals(list(rows.values())).reshape(-1, len(self.model.links))
        )

    def stray_flow(self) -> float:
        return float(self._algebraic.values(self.model.stray).max(initial=0.0))

    def load_duals(self) -> None:
        """Fill the model's suffix ``dual``, if it has one."""
        from tollkit.solvers.backends.translation import load_duals

        load_duals(self.model, self._dual_session.duals)

    def _link_duals(self, rows: Mapping[object, object]) -> Floats:
        """The duals of constraints indexed by link, for a minimisation; 0 for links without one."""
        by_link = dict(rows.items())
        duals = self._dual_session.duals([by_link.get(link) for link in self.model.links])
        objective = self._algebraic.active_objective(self.model)
        return duals if objective is None or objective.is_minimizing() else -duals

    def _polish(self, outcome: Outcome, monitor: Monitor, tolerance: float) -> Outcome:
        """SCIP gives no duals, and flows only to the root of its tolerance. Ipopt goes on."""
        try:
            with self._algebraic.integers_fixed(self.model), stopped_by(monitor):
                self._dual_session = backend("ipopt").open(self.model)
                self._dual_session.expect("near")
                polished = self._dual_session.solve(monitor, tolerance)
        except Stopped as stop:
            return unfinished(stop)
        self.notes.add("the solver's optimum was polished by Ipopt, for accurate flows and duals")
        return outcome if polished.solved else polished


Handle: TypeAlias = ConvexHandle | AlgebraicHandle


def handle_of(
    model: Any, solver: str, options: Mapping[str, object] | None, threads: int | None
) -> Handle:
    kind = AlgebraicHandle if library_of(model) == "pyomo" else ConvexHandle
    return kind(model, solver, options, threads)


def build(
    problem: Assignment,
    layout: Layout,
    solver: str,
    options: Mapping[str, object] | None,
    threads: int | None,
    overflow_cost: float | None,
) -> Handle:
    """Formulate `problem` in the library that `solver` takes."""
    if backend(solver).library == "cvxpy":
        with off_the_clock():
            from tollkit.models.declarative.convex import ConvexModel

        return ConvexHandle(ConvexModel(problem, layout, overflow_cost), solver, options, threads)
    with off_the_clock():
        from tollkit.models.declarative.algebraic import assignment_model

    handle = AlgebraicHandle(
        assignment_model(problem, layout, overflow_cost), solver, options, threads
    )
    handle.session.expect("convex")
    return handle
