"""Second-best tolls from the MPEC, with column generation where it is large."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import partial
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np

from tollkit.core.arrays import Floats, Mask, table_of
from tollkit.core.errors import InputError, whole
from tollkit.core.stopping import Stopped
from tollkit.models.declarative import algebraic
from tollkit.models.declarative.blocks import Model
from tollkit.models.layout import Layout, full_layout, restricted_layout
from tollkit.models.logit.choice import logit_in
from tollkit.models.network_design import NetworkDesign
from tollkit.models.results.result import Columns
from tollkit.solvers.backends import backend
from tollkit.solvers.exact import columns as generation
from tollkit.solvers.exact.mpec import METHODS, MpecRun, Step, solve_mpec
from tollkit.solvers.exact.whole_projects import design_by_homotopy
from tollkit.solvers.run import Answer
from tollkit.solvers.static.descent import Descent, Point
from tollkit.solvers.static.gradient import start_designs
from tollkit.solvers.static.pricing import Pricing

# Past this many columns, a few restricted models are quicker than the full one.
FULL_COLUMNS = 600
# A new route must beat the model's by this share of its cost: more than the model's own error.
_PRICING = 1e-5
# The model's objective and the true one must agree this well for its stationarity to carry over.
_AGREEMENT = 1e-5
# The first trust radius in toll scales, how often a homotopy that only loses is tried again with a
# smaller one, and the relative change that counts as none.
_RADIUS, _RETRIES, _SAME = 0.5, 2, 1e-8
# Unless a number of starts is given, a full model gets up to so many to find any solution.
_MOST_STARTS, _ENDED = 8, ("converged", "limit")
_HALVINGS = 12


class _Finish(NamedTuple):
    """The end of one homotopy, re-evaluated at the true equilibrium."""

    point: Point
    run: MpecRun
    priced_out: bool


def price_by_homotopy(
    name: str,
    run: Pricing,
    *,
    starts: int | None = None,
    seed: int = 0,
    columns: str = "auto",
    first: float | None = None,
    shrink: float | None = None,
    solver_options: Mapping[str, object] | None = None,
) -> Answer:
    """The toll method that follows the homotopy `name`."""
    follow = partial(
        solve_mpec,
        method=name,
        solver=run.solver,
        first=first,
        shrink=shrink,
        solver_options=solver_options,
    )

    def solve(run: Pricing) -> Answer:
        def model_on(layout: Layout) -> AbstractContextManager[Model]:
            return nullcontext(algebraic.toll_model(run.problem, layout, run.untolled))

        none = run.problem.space.snap(np.zeros(len(run.problem.space)))
        return Homotopies(run, name, columns, follow, model_on).solve(none, starts, seed)

    if isinstance(run.problem, NetworkDesign) and run.problem._projects.space.stepped.any():
        return design_by_homotopy(run, solve, follow)
    return solve(run)


nlp, relaxation, smoothing, fischer_burmeister, penalty = (
    partial(price_by_homotopy, name) for name in METHODS
)


class Homotopies:
    """Homotopies from the true equilibria of several starts, on the models that `model_on` gives.

    Those have the columns that are `needed`, and any that pricing finds.
    """

    def __init__(
        self,
        run: Pricing,
        method: str,
        columns: str,
        follow: Callable[..., MpecRun],
        model_on: Callable[[Layout], AbstractContextManager[Model]],
        needed: Mask | bool = False,
    ) -> None:
        problem = run.problem
        backend(run.solver).require()
        problem.objective.require_smooth(f"method {method}")
        if problem.space.selects or problem.space.stepped.any():
            raise InputError(
                f"method {method} cannot choose booths or stepped tolls; use global or auto"
            )
        self.run, self._method, self._follow = run, method, follow
        self._model_on, self._needed = model_on, needed
        #: The first design that was found to keep the limits.
        self._inside: Floats | None = None
        if not problem._routing.wardrop:
            # Columns are priced as cheapest routes, which only Wardrop's travellers keep to.
            if columns not in ("auto", "all"):
                raise InputError(f"{problem.routing} routing needs columns='all'")
            columns = "all"
        self._start = generation.column_start(problem.instance, columns, FULL_COLUMNS)
        if self._start == "scratch":
            raise InputError(
                "an MPEC starts from a true equilibrium, so its columns are 'all' or 'kernel'"
            )
        self._full: Layout | None = None
        self._descent = Descent(run)
        self._finishes: list[_Finish] = []

    def solve(
        self, none: Floats, starts: int | None, seed: int, first: Floats | None = None
    ) -> Answer:
        """The answer is no worse than the design `none`, if that keeps the limits.

        The `first` start comes before the usual ones.
        """
        run, descent, space = self.run, self._descent, self.run.problem.space
        count = 1 + (self._start == "all") if starts is None else whole("starts", starts, least=1)
        stop = None
        try:
            with run.beyond_limits():
                self._evaluate(none)
                given = [] if first is None else [self._evaluate(first)[0].design]
            if logit_in(run.problem):
                self._full = generation.usual_layout(run.problem, "all")
            elif self._start == "all":
                self._full = full_layout(run.problem.instance)
            most = _MOST_STARTS if starts is None and self._full else count
            for k, design in enumerate(islice(chain(given, start_designs(descent, seed)), most)):
                solved = descent.best and any(f.run.status in _ENDED for f in self._finishes)
                if k >= count and solved:
                    break
                run.monitor.report(f"{self._method}, start {k + 1} of {max(count, k + 1)}")
                self._generate(run.problem._affordable(space.snap(design)))
                if descent.best and run.reaches_bound(descent.best.value):
                    break
        except Stopped as stopped:
            stop = stopped.args[0]
        return self._answer(
            descent.best.design if descent.best else none, stop or run.monitor.stop_reason
        )

    def _generate(self, design: Floats) -> None:
        """Solve on the columns of the equilibria met so far, until pricing finds nothing.

        A restricted model is right only near the tolls that its columns came from, so there each
        homotopy is kept within a radius of the best tolls. It grows and shrinks as a trust region.
        """
        run, space = self.run, self.run.problem.space
        centre, columns = self._evaluate(design)
        flows, retries, columns = run.kernel.flows(), _RETRIES, columns | self._needed
        radius = np.inf if self._full else _RADIUS * run.baselines.toll_scale
        while not run.monitor.stop_reason:
            # Around a design that breaks a limit, there may be none that keeps it.
            reach = radius if np.isfinite(centre.value) else np.inf
            lower = np.maximum(centre.design - reach, space.lower)
            upper = np.minimum(centre.design + reach, space.upper)
            with self._model_on(
                self._full or restricted_layout(run.problem.instance, columns)
            ) as model:
                algebraic.tighten(model.design, lower, upper)
                algebraic.set_values(model.design, centre.design)
                algebraic.write_flows(model, flows, run.problem.tolls(centre.design))
                outcome = self._follow(model, monitor=run.monitor)
                if not outcome.path:
                    raise Stopped(outcome.status)
                design = run.allowed(space.snap(algebraic.values(model.design)))
                new = _price(model, run.problem.tolls(design))
            held = ((design - lower < 1e-3 * radius) & (lower > space.lower)) | (
                (upper - design < 1e-3 * radius) & (upper < space.upper)
            )
            with run.beyond_limits():
                point, used = self._evaluate(design)
            if outcome.status == "converged" and self._full and not run.monitor.stop_reason:
                claimed = run.problem.objective.sign * outcome.path[-1].objective
                with suppress(Stopped):
                    point = self._descent.nudged(point, claimed)
            self._finishes.append(_Finish(point, outcome, not new.any() and not held.any()))
            columns |= new if point.design.tolist() == design.tolist() else new | used
            # A centre that breaks a limit has no value, and any step from it is taken.
            change = (
                (point.value - centre.value) / (abs(centre.value) or 1.0)
                if np.isfinite(centre.value)
                else -1.0
            )
            if change < 0:
                centre, flows, radius = point, run.kernel.flows(), radius * (2 if held.any() else 1)
                columns |= used
            elif change > _SAME:
                radius, retries = radius / 3, retries - (not new.any())
            if (
                self._full
                or retries < 0
                or (not new.any() and (abs(change) <= _SAME or (change < 0 and not held.any())))
            ):
                return

    def _evaluate(self, design: Floats) -> tuple[Point, Mask]:
        """The true value of `design`, and the columns in use on the way to it.

        A restricted model errs, so one of its designs that breaks a limit is drawn back towards one
        that keeps them.
        """
        point = self._descent.evaluate(design)
        columns, inside, outside = self._columns_of(point.design), self._inside, point.design
        if np.isfinite(point.value) or self._full or inside is None:
            self._inside = point.design if inside is None and np.isfinite(point.value) else inside
            return point, columns
        for _ in range(_HALVINGS):
            middle = self._descent.evaluate((inside + outside) / 2)
            kept = np.isfinite(middle.value)
            inside, outside = (middle.design, outside) if kept else (inside, middle.design)
        point = self._descent.evaluate(inside)
        return point, columns | self._columns_of(point.design)

    def _columns_of(self, design: Floats) -> Mask:
        """Those of the equilibrium that was solved last, which is that of `design`."""
        instance, flows = self.run.kernel.instance, self.run.kernel.flows()
        time = instance.network.time(flows.link)
        cost = instance.class_costs(time, self.run.problem.tolls(design))
        return generation.used_columns(instance, flows, cost)

    def _answer(self, design: Floats, stop: str | None) -> Answer:
        if self._descent.best is None:
            message = "no homotopy ended at tolls that keep the limits; it searches only locally"
            endings = {finish.run.status for finish in self._finishes}
            status = next((s for s in ("infeasible", "limit") if s in endings), "failed")
            bound = self.run.baselines.bound if stop else None
            return Answer(stop or status, bound=bound, details={"message": message})
        if not self._finishes:
            return Answer(stop or "failed", design)
        least, trace = self._descent.best.value, self._descent.trace_table()
        # Of the homotopies that ended at the best value, one that converged speaks for it.
        tied = [f for f in self._finishes if f.point.value <= least + 1e-8 * abs(least)]
        best = max(
            tied or self._finishes, key=lambda f: (f.priced_out, f.run.status == "converged")
        )
        claimed = best.run.path[-1].objective
        agrees = abs(self.run.problem.objective.sign * claimed - least) <= _AGREEMENT * abs(least)
        stands = bool(tied) and best.priced_out and agrees and best.run.stationarity == "strong"
        stands = stands and not self._slopes()
        details = describe(best.run) | {"columns": self._start, "homotopies": len(self._finishes)}
        if not tied:
            details |= {
                "stationarity": "none",
                "notes": ["no homotopy ended better than its start"],
            }
        converged = any(f.run.status == "converged" and f.priced_out for f in self._finishes)
        # A design that meets the bound needs no homotopy to speak for it.
        converged = converged or self.run.reaches_bound(least)
        if not converged:
            details["message"] = best.run.message or "routes outside the model remain cheaper"
        failure = "limit" if best.run.status == "limit" else "failed"
        return Answer(
            stop or ("converged" if converged else failure),
            design,
            guarantee="local" if stands else "none",
            details=details,
            tables={"path": path_table([f.run for f in self._finishes]), "trace": trace},
        )

    def _slopes(self) -> bool:
        """Whether the true objective may fall near the best point, where the model sees no way."""
        best, space = self._descent.best, self.run.problem.space
        try:
            return best is None or self._descent.slopes_from(best, space.lower, space.upper)
        except Stopped:
            return True


def _price(model: Any, tolls: Floats) -> Mask:
    if model.origin.logit:
        return np.zeros_like(model.origin.layout.columns)
    cost = algebraic.link_costs(model, algebraic.read_flows(model).link, tolls)
    return generation.price(model.origin.layout, cost, _PRICING)


def describe(run: MpecRun) -> dict[str, Any]:
    """A homotopy's end, for a result's details."""
    return {
        "complementarity_residual": run.complementarity,
        "stationarity": run.stationarity,
        "model_objective": run.path[-1].objective,
    }


def path_table(runs: list[MpecRun]) -> Columns:
    """The steps of all homotopies."""
    steps = [(k, *step) for k, run in enumerate(runs, 1) for step in run.path]
    return table_of(("homotopy", *Step._fields), steps)
