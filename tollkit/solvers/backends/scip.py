"""SCIP, for global optima of mixed-integer nonlinear Pyomo models."""

from __future__ import annotations

import math

import pyomo.environ as pyo
import pyscipopt as scip
from pyomo.core.expr import NumericValue
from pyomo.core.expr.numeric_expr import NegationExpression, SumExpression
from pyomo.core.expr.visitor import identify_variables

from tollkit.core.errors import InputError
from tollkit.core.stopping import Stopped, paced, stopped_by
from tollkit.solvers.backends import Hint, Outcome, Session, unfinished
from tollkit.solvers.backends.translation import Translator, active_parts, bounds_of, scaling
from tollkit.solvers.backends.waiting import watched
from tollkit.solvers.monitor import Monitor

_LIMITS = ("time", "node", "totalnode", "stallnode", "mem", "sol", "bestsol", "restart", "primal")
# Every status that SCIP has, as ours.
_STATUS = {
    **dict.fromkeys(("optimal", "gaplimit"), "converged"),
    **{f"{name}limit": "limit" for name in (*_LIMITS, "dual")},
    **dict.fromkeys(("userinterrupt", "terminate"), "interrupted"),
    **dict.fromkeys(("unbounded", "inforunbd", "unknown"), "failed"),
    "infeasible": "infeasible",
}
_MESSAGES = {"inforunbd": "infeasible or unbounded"}
_HINTS: dict[Hint, dict[str, object]] = {
    # SCIP cannot tell that every delay function is convex, and branching does little for one.
    "convex": {"constraints/nonlinear/assumeconvex": True, "limits/stallnodes": 50},
    "big-M": {"numerics/feastol": 1e-7},
}


def _power(base: scip.Expr, exponent: scip.Expr | float) -> object:
    return base**exponent if isinstance(exponent, float) else scip.exp(exponent * scip.log(base))


def _divide(top: scip.Expr | float, bottom: scip.Expr | float) -> object:
    """SCIP gives a power of the divisor a variable, and takes one that is far under 1 for 0."""
    terms = bottom.terms.values() if isinstance(bottom, scip.Expr) else ()
    size = max(map(abs, terms), default=0.0)
    return (top / size) / (bottom / size) if size else top / bottom


_FUNCTIONS = {name: getattr(scip, name) for name in ("exp", "log", "sqrt", "sin", "cos")}
_FUNCTIONS |= {"abs": abs, "pow": _power, "divide": _divide, "sum": scip.quicksum}


class Scip(Session):
    """One model in SCIP, which is given it afresh at each solve."""

    def expect(self, hint: Hint) -> None:
        self.defaults |= _HINTS.get(hint, {})

    def solve(self, monitor: Monitor, tolerance: float, *, warm: bool = False) -> Outcome:
        try:
            with stopped_by(monitor):
                return self._solve(monitor, tolerance)
        except Stopped as stop:
            return unfinished(stop)
        except Exception as error:
            # PySCIPOpt raises nothing more particular, also at a coefficient that is too large.
            if type(error) is not Exception:
                raise
            return Outcome("failed", "none", str(error), False)

    def _solve(self, monitor: Monitor, tolerance: float) -> Outcome:
        solver, variables, factor = self._translate()
        limit = {} if math.isinf(monitor.remaining) else {"limits/time": monitor.remaining}
        for name, value in {
            "limits/gap": tolerance,
            # SCIP's own handler would print on standard output, and hide Ctrl-C from the monitor.
            "misc/catchctrlc": False,
            **self.defaults,
            **limit,
            **self.options,
        }.items():
            try:
                solver.setParam(name, value)
            except (KeyError, ValueError, LookupError, TypeError):
                raise InputError(f"SCIP refuses the option {name}={value!r}") from None
        if self.cutoff is not None:
            solver.setObjlimit(self.cutoff * factor)
        watched(solver.optimizeNogil, monitor, lambda: _ask_to_stop(solver))
        ending = solver.getStatus()
        status = _STATUS.get(ending, "failed")
        if status == "interrupted":
            status = monitor.stop_reason or status
        elif ending == "gaplimit" and solver.getGap() > tolerance:
            # The user's own limit on the gap is wider than the one to be proved.
            status = "limit"
        solved = solver.getNSols() > 0 and status not in ("infeasible", "failed")
        if solved:
            for variable, twin, scale in variables:
                if not variable.fixed:
                    variable.set_value(solver.getVal(twin) / scale, skip_validation=True)
        bound = solver.getDualbound()
        guarantee = "global" if status in ("converged", "infeasible") else "none"
        found = solver.getObjVal() / factor if solved else None
        proved = None if solver.isInfinity(abs(bound)) or status == "failed" else bound / factor
        return Outcome(status, guarantee, _MESSAGES.get(ending, ending), solved, found, proved)

    def _translate(self) -> tuple[scip.Model, list[tuple[pyo.Var, scip.Variable, float]], float]:
        """The scaled minimisation, its variables beside the model's, and the objective's factor."""
        solver, factor_of = scip.Model(), scaling(self.model)
        solver.hideOutput("display/verblevel" not in self.options)
        variables: dict[int, tuple[pyo.Var, scip.Variable, float]] = {}

        def leaf(item: NumericValue) -> object:
            if not item.is_variable_type() or item.fixed:
                return float(pyo.value(item))
            if id(item) not in variables:
                scale = factor_of(item) if item.is_continuous() else 1.0
                lower, upper = (None if math.isinf(b) else b * scale for b in bounds_of(item))
                kind = "C" if item.is_continuous() else "B" if item.is_binary() else "I"
                variables[id(item)] = item, solver.addVar(vtype=kind, lb=lower, ub=upper), scale
            return variables[id(item)][1] / variables[id(item)][2]

        walk = Translator("scip", leaf, _FUNCTIONS).walk_expression
        objective, constraints = active_parts(self.model)
        for row in paced(constraints):
            scale = factor_of(row)
            lower, upper = (None if math.isinf(b) else b * scale for b in bounds_of(row))
            solver.addCons(scip.ExprCons(scip.Expr() + scale * walk(row.body), lower, upper))
        factor = 1.0
        if objective is not None:
            factor = factor_of(objective) * (-1 if objective.sense == pyo.maximize else 1)
            for part in _separate(objective.expr):
                solver.addCons(factor * walk(part) - solver.addVar(lb=None, obj=1.0) <= 0)
        return solver, list(variables.values()), factor


def _ask_to_stop(solver: scip.Model) -> None:
    """At other stages SCIP takes the request for an error. It is asked again until it stops."""
    if solver.getStage() in (scip.SCIP_STAGE.PRESOLVING, scip.SCIP_STAGE.SOLVING):
        solver.interruptSolve()


def _separate(expression: NumericValue) -> list[NumericValue]:
    """A sum's terms, gathered by their variables: SCIP's cuts on each part are far stronger."""
    parts: dict[frozenset[int], NumericValue] = {}
    waiting = [(1.0, expression)]
    while waiting:
        weight, node = waiting.pop()
        if isinstance(node, SumExpression) or getattr(node, "is_named_expression_type", bool)():
            waiting += [(weight, term) for term in node.args]
        elif isinstance(node, NegationExpression):
            waiting.append((-weight, node.arg(0)))
        else:
            key = frozenset(map(id, identify_variables(node, include_fixed=False)))
            parts[key] = parts.get(key, 0.0) + weight * node
    return list(parts.values())
