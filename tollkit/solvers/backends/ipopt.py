"""Ipopt by two routes, neither of which needs an executable: CasADi's own copy, and cyipopt."""

from __future__ import annotations

import contextlib
import io
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
import pyomo.environ as pyo

from tollkit.core.arrays import Floats, Ints
from tollkit.core.errors import InputError
from tollkit.core.stopping import Stopped
from tollkit.solvers.backends import Hint, Outcome, Session, backend, unfinished
from tollkit.solvers.backends.program import Data, Program
from tollkit.solvers.backends.streams import output_to
from tollkit.solvers.backends.waiting import watched
from tollkit.solvers.monitor import Monitor

# Ipopt's return codes, their names, and our statuses. Any other is a failure.
_ENDINGS = {
    0: ("Solve_Succeeded", "converged"),
    1: ("Solved_To_Acceptable_Level", "limit"),
    2: ("Infeasible_Problem_Detected", "infeasible"),
    3: ("Search_Direction_Becomes_Too_Small", "limit"),
    4: ("Diverging_Iterates", "failed"),
    5: ("User_Requested_Stop", "limit"),
    6: ("Feasible_Point_Found", "converged"),
    -1: ("Maximum_Iterations_Exceeded", "limit"),
    -4: ("Maximum_CpuTime_Exceeded", "limit"),
    -5: ("Maximum_WallTime_Exceeded", "limit"),
}
_STATUS = dict(_ENDINGS.values())

# Relaxed bounds would let flows go negative, where fractional powers and logarithms are undefined.
_USUAL = {"print_level": 0, "sb": "yes", "bound_relax_factor": 0.0}
_PUSHES = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
_WARM = {"warm_start_init_point": "yes", "mu_init": 1e-6} | {
    f"warm_start_{n}": 1e-9 for n in _PUSHES
}


class Iterate(NamedTuple):
    """A primal and dual point, in the scaled program."""

    x: Floats
    row_multipliers: Floats
    bound_multipliers: Floats


class Ipopt(Session):
    """What the two routes share. `last` is the point and the multipliers of the last solve."""

    name = ""

    def __init__(
        self, model: pyo.Block, options: Mapping[str, object], threads: int | None
    ) -> None:
        super().__init__(model, options, threads)
        self.program = Program(model, self.name)
        self._statuses = dict(_STATUS)
        self.last: Iterate | None = None
        self._kept: list[Iterate | None] = []
        #: Changes the scaled bounds of the next solves, and not the model's.
        self.adjust: Callable[[Data], Data] = lambda data: data

    def solve(self, monitor: Monitor, tolerance: float, *, warm: bool = False) -> Outcome:
        program, data = self.program, self.program.data()
        if program.integer.any():
            name = program.variables[program.integer.argmax()].name
            raise InputError(
                f"solver {self.name} takes no integer variable, and {name} is one; fix "
                "it, or use scip"
            )
        if (data.lower > data.upper).any() or (data.row_lower > data.row_upper).any():
            return Outcome("infeasible", "global", "a lower bound exceeds its upper bound", False)
        data = self.adjust(data)
        start = Iterate(data.start, np.zeros(len(data.row_lower)), np.zeros(len(data.start)))
        options: dict[str, object] = {**_USUAL, "tol": tolerance}
        self.last = self._kept[0] if self._kept else self.last
        if warm and self.last:
            start, options = self.last._replace(x=data.start), options | _WARM
        try:
            watched(program.differentiate, monitor)
            self.last, objective, message = self._run(
                data, start, options | self.defaults | self.options, monitor
            )
        except Stopped as stop:
            return unfinished(stop)
        status = self._statuses.get(message, "failed")
        if message == "User_Requested_Stop":
            status = monitor.stop_reason or status
        solved = bool(np.isfinite(self.last.x).all())
        if solved:
            program.load(self.last.x)
        guarantee = "local" if status in ("converged", "infeasible") else "none"
        return Outcome(status, guarantee, message, solved, objective / program.objective_factor)

    def expect(self, hint: Hint) -> None:
        if hint == "near":
            self.defaults |= {"mu_init": 1e-6, "bound_push": 1e-8}

    def keep_start(self) -> None:
        self._kept = [self.last]

    def duals(self, constraints: Sequence[object]) -> Floats:
        assert self.last is not None
        return self.program.duals(self.last.row_multipliers, constraints)

    def _run(
        self, data: Data, start: Iterate, options: dict[str, object], monitor: Monitor
    ) -> tuple[Iterate, float, str]:
        raise NotImplementedError


class _Stopper(ca.Callback):
    """Asks Ipopt to stop, between iterations, when the monitor says so."""

    monitor = Monitor()

    def __init__(self) -> None:
        ca.Callback.__init__(self)
        self.construct("stopper", {})

    def get_n_in(self) -> int:
        return int(ca.nlpsol_n_out())

    def get_sparsity_in(self, i: int) -> ca.Sparsity:
        return ca.Sparsity(0, 0)

    def eval(self, arguments: Sequence[ca.DM]) -> list[int]:
        return [int(self.monitor.stop_reason is not None)]


class BundledIpopt(Ipopt):
    """The Ipopt and MUMPS inside CasADi's wheel."""

    name = "ipopt"

    def __init__(
        self, model: pyo.Block, options: Mapping[str, object], threads: int | None
    ) -> None:
        super().__init__(model, options, threads)
        self._stopper = _Stopper()
        self._solvers: dict[str, ca.Function] = {}

    def _run(
        self, data: Data, start: Iterate, options: dict[str, object], monitor: Monitor
    ) -> tuple[Iterate, float, str]:
        self._stopper.monitor = monitor
        bounds = {
            "lbx": data.lower,
            "ubx": data.upper,
            "lbg": data.row_lower,
            "ubg": data.row_upper,
        }
        duals = {"lam_g0": start.row_multipliers, "lam_x0": start.bound_multipliers}
        # A solver is out of the cache while it runs, so one that was left behind is never reused.
        key = repr(options)
        solver = self._solvers.pop(key, None) or self._solver(options, monitor)

        def call(stopper: _Stopper = self._stopper) -> dict[str, ca.DM]:
            # CasADi does not own its callback, which must outlive a call that is left behind.
            return dict(solver(x0=start.x, p=data.parameters, **bounds, **duals))

        found = watched(call, monitor)
        self._solvers[key] = solver
        point = Iterate(*(found[name].full().ravel() for name in ("x", "lam_g", "lam_x")))
        return point, float(found["f"]), solver.stats()["return_status"]

    def _solver(self, options: dict[str, object], monitor: Monitor) -> ca.Function:
        """CasADi fixes options at construction, which is quick once it has the derivatives."""
        program = self.program
        settings: dict[str, Any] = {
            "grad_f": program.gradient,
            "jac_g": program.jacobian,
            "hess_lag": program.hessian,
        }
        settings |= {"print_time": False, "calc_lam_p": False, "no_nlp_grad": True}
        settings |= {"show_eval_warnings": False, "inputs_check": False}
        settings |= {"iteration_callback": self._stopper, "ipopt": options}
        problem = {"x": program.x, "p": program.p, "f": program.f, "g": program.g}
        try:
            with contextlib.redirect_stdout(io.StringIO()):
                return watched(lambda: ca.nlpsol("ipopt", "ipopt", problem, settings), monitor)
        except RuntimeError as error:
            raise InputError(
                f"Ipopt refuses the options {self.options}: "
                f"{str(error).split(': ', 1)[-1].splitlines()[-1]}"
            ) from None


class _Callbacks:
    """A program in the form that cyipopt asks for."""

    def __init__(self, program: Program, parameters: Floats, monitor: Monitor) -> None:
        self._program, self._p, self._monitor = program, parameters, monitor
        self._values = ca.Function("values", [program.x, program.p], [program.f, program.g])

    def objective(self, x: Floats) -> float:
        return float(self._values(x, self._p)[0])

    def constraints(self, x: Floats) -> Floats:
        return self._values(x, self._p)[1].full().ravel()

    def gradient(self, x: Floats) -> Floats:
        return self._program.gradient(x, self._p)[1].full().ravel()

    def jacobian(self, x: Floats) -> Floats:
        return np.array(self._program.jacobian(x, self._p)[1].nonzeros())

    def jacobianstructure(self) -> tuple[Ints, ...]:
        triplet = self._program.jacobian.sparsity_out(1).get_triplet()
        return tuple(np.array(i, dtype=int) for i in triplet)

    def hessian(self, x: Floats, multipliers: Floats, weight: float) -> Floats:
        return np.array(self._program.hessian(x, self._p, weight, multipliers).nonzeros())

    def hessianstructure(self) -> tuple[Ints, ...]:
        rows, columns = self._program.hessian.sparsity_out(0).get_triplet()
        return np.array(columns, dtype=int), np.array(rows, dtype=int)

    def intermediate(self, *progress: float) -> bool:
        return self._monitor.stop_reason is None


class OwnIpopt(Ipopt):
    """The user's own Ipopt, perhaps with HSL, through cyipopt."""

    name = "cyipopt"

    def _run(
        self, data: Data, start: Iterate, options: dict[str, object], monitor: Monitor
    ) -> tuple[Iterate, float, str]:
        import cyipopt

        callbacks = _Callbacks(self.program, data.parameters, monitor)
        bounds = (data.lower, data.upper, data.row_lower, data.row_upper)
        solver = cyipopt.Problem(len(start.x), len(data.row_lower), callbacks, *bounds)
        # Ipopt prints a complaint at each type that is tried in vain.
        with output_to(None):
            for name, value in options.items():
                _set_option(solver.add_option, name, value)
        at_lower = np.maximum(-start.bound_multipliers, 0)
        at_upper = np.maximum(start.bound_multipliers, 0)
        x, found = watched(
            lambda: solver.solve(start.x, start.row_multipliers, at_lower, at_upper), monitor
        )
        point = Iterate(x, found["mult_g"], found["mult_x_U"] - found["mult_x_L"])
        message = _ENDINGS.get(found["status"], (found["status_msg"].decode(),))[0]
        return point, float(found["obj_val"]), message


def open_ipopt(route: str, model: pyo.Block, options: Mapping[str, object] | None = None) -> Ipopt:
    steps = backend(route)._steps
    session = steps(model, options or {}, None) if steps else backend(route).open(model, options)
    assert isinstance(session, Ipopt)
    return session


def _set_option(add: Callable[[str, object], None], name: str, value: object) -> None:
    """cyipopt wants an option's exact type, where CasADi takes 10 for 10.0 and the reverse."""
    forms = [value]
    if isinstance(value, bool):
        forms = ["yes" if value else "no"]
    elif isinstance(value, Real):
        forms = [int(float(value))] * float(value).is_integer() + [float(value)]
    for form in forms:
        with contextlib.suppress(TypeError, OverflowError):
            return add(name, form)
    raise InputError(f"Ipopt refuses the option {name}={value!r}")
