"""A back end that is defined outside the package, with public names only: SciPy's SLSQP."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.linalg import qr
from scipy.optimize import LinearConstraint, minimize

import tollkit as tk
from tollkit.solvers import Backend, Outcome, Session


class Slsqp(Session):
    """For models whose constraints are linear equations."""

    def solve(self, monitor, tolerance, *, warm=False):
        found = self.model.component_data_objects
        variables = [variable for variable in found(pyo.Var) if not variable.fixed]
        rows, (goal,) = list(found(pyo.Constraint, active=True)), found(pyo.Objective, active=True)

        def at(point, parts):
            for variable, value in zip(variables, point, strict=True):
                variable.set_value(float(value), skip_validation=True)
            return np.array([pyo.value(part) for part in parts])

        sides, start = [row.body - row.upper for row in rows], np.zeros(len(variables))
        offset = at(start, sides)
        matrix = np.array([at(unit, sides) - offset for unit in np.eye(len(start))])
        kept = qr(matrix, pivoting=True)[2][: np.linalg.matrix_rank(matrix)]
        run = minimize(
            lambda point: at(point, [goal])[0],
            start,
            method="SLSQP",
            bounds=[variable.bounds for variable in variables],
            constraints=LinearConstraint(matrix.T[kept], -offset[kept], -offset[kept]),
            options={"ftol": tolerance, **self.options},
        )
        at(run.x, [])
        return Outcome("converged" if run.success else "limit", "local", run.message, True)


@pytest.fixture(autouse=True)
def registered(forgetting):
    tk.register(Backend.of("slsqp", "pyomo", Slsqp, duals=False))


def test_it_finds_an_equilibrium_that_is_certified():
    result = tk.assign(tk.load("braess"), solver="slsqp", gap=1e-6)
    assert (result.status, result.provenance["solver"]) == ("converged", "slsqp")
    assert result.total_travel_time == pytest.approx(552, rel=1e-5)


def test_it_solves_a_formulated_model_and_is_a_searchs_lower_level():
    pigou = tk.load("pigou")
    model = tk.formulate(tk.Assignment(pigou, system_optimum=True))
    assert tk.solve(model, solver="slsqp", gap=1e-6).total_travel_time == pytest.approx(0.75)
    problem = tk.TollProblem(pigou, [2], max_toll=1, step=0.25)
    assert tk.solve(problem, "enumerate", "slsqp").design["value"].tolist() == [0.5]


def test_its_failure_is_reported_in_its_own_words():
    class Broken(Session):
        def solve(self, monitor, tolerance, *, warm=False):
            return Outcome("failed", "none", "no licence", False)

    tk.register(Backend.of("broken", "pyomo", Broken))
    result = tk.assign(tk.load("nine-node"), solver="broken")
    assert (result.status, result.usable) == ("failed", False)
    assert "no licence" in result.message


def test_a_method_whose_programs_it_does_not_solve_refuses_it():
    with pytest.raises(tk.InputError, match="slsqp"):
        tk.solve(tk.TollProblem(tk.load("pigou"), max_toll=1), "global", "slsqp")


def test_one_that_is_not_installed_says_how_to_get_it():
    tk.register(Backend.of("absent", "pyomo", "absent_solver:Session", module="absent_solver"))
    with pytest.raises(tk.InputError, match="pip install absent_solver"):
        tk.assign(tk.load("pigou"), solver="absent")
