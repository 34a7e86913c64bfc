"""The homotopies on small problems of the MacMPEC collection (Leyffer), and on awkward ones."""

import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements

import tollkit as tk
from tollkit.solvers import solve_mpec

METHODS = ["nlp", "relaxation", "smoothing", "fischer-burmeister", "penalty"]


def pair():
    m = pyo.ConcreteModel()
    m.x, m.y = (pyo.Var(bounds=(0, None), initialize=1) for _ in range(2))
    m.pair = Complementarity(expr=complements(m.x >= 0, m.y >= 0))
    return m


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("scale", [1e-8, 1, 1e8])
def test_desilva(method, scale):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var([0, 1], bounds=(0, 2)), pyo.Var([0, 1])
    m.price = pyo.Var([0, 1], bounds=(0, None))
    m.cost = pyo.Objective(expr=scale * sum(m.x[k] ** 2 - 2 * m.x[k] + m.y[k] ** 2 for k in m.x))
    m.rows = pyo.Constraint([0, 1], rule=lambda m, k: m.y[k] + (m.y[k] - 1) * m.price[k] == m.x[k])
    m.pairs = Complementarity(
        [0, 1], rule=lambda m, k: complements((m.y[k] - 1) ** 2 <= 0.25, m.price[k] >= 0)
    )
    run = solve_mpec(m, method)
    assert (run.stationarity, m.cost() / scale) == ("strong", pytest.approx(-1, abs=1e-4))


@pytest.mark.parametrize("scale", [1e-9, 1e-5, 1, 1e7])
def test_scholtes4_is_m_stationary_at_any_scale(scale):
    m = pair()
    m.z = pyo.Var()
    m.rows = pyo.Constraint([0, 1], rule=lambda m, k: m.z <= 4 * (m.x, m.y)[k])
    m.cost = pyo.Objective(expr=scale * (m.x + m.y - m.z))
    assert solve_mpec(m).stationarity == "M"


@pytest.mark.parametrize("method", METHODS)
def test_one_variable_on_both_sides(method):
    m = pyo.ConcreteModel()
    m.y = pyo.Var(bounds=(0, None), initialize=1)
    m.cost = pyo.Objective(expr=(m.y - 2) ** 2)
    m.pair = Complementarity(expr=complements(m.y >= 0, m.y >= 0))
    assert (solve_mpec(m, method).status, m.y()) == ("converged", pytest.approx(0, abs=1e-3))


def test_a_penalty_that_lets_a_step_diverge_is_made_stronger():
    m = pair()
    m.cost = pyo.Objective(expr=m.x**2 + m.y**2 - 4 * m.x * m.y)
    run = solve_mpec(m, "penalty", first=100)
    assert (run.status, run.path[1].parameter < 100) == ("converged", True)


def test_a_first_parameter_below_the_last_still_takes_a_step():
    assert len(solve_mpec(pair(), first=1e-14).path) == 1


@pytest.mark.parametrize("method", METHODS)
def test_a_long_way_round_does_not_cut_off_the_path(method):
    ends = [1, 2, 3, 4, 5, 6, 1, 6, 3], [2, 3, 4, 5, 6, 7, 7, 1, 7]
    net = tk.Network(*ends, [10, 10, 7, 10, 9, 1, 2, 9, 1], 10)
    problem = tk.TollProblem(tk.Instance(net, tk.Demand([1], [7], 15)), [7], max_toll=10)
    result = tk.solve(problem, method)
    assert (result.status, result.objective) == ("converged", pytest.approx(52.78125))
    assert result.path.complementarity.iloc[-1] < 1e-7


def test_a_failure_says_why_and_an_iteration_limit_is_a_limit(nine_node_elastic):
    result = tk.solve(tk.TollProblem(nine_node_elastic), "penalty", solver_options={"max_iter": 1})
    assert result.status == "limit"
    assert "Maximum_Iterations_Exceeded" in result.message


@pytest.mark.parametrize("method", METHODS)
def test_no_optimum_and_no_feasible_point_are_not_convergence(method):
    m = pair()
    m.cost = pyo.Objective(expr=m.y - m.x)
    assert solve_mpec(m, method).status != "converged"
    m = pair()
    m.cost = pyo.Objective(expr=m.y + m.x)
    m.rows = pyo.Constraint([0, 1], rule=lambda m, k: (m.x, m.y)[k] >= 2e-4)
    assert solve_mpec(m, method).status == "infeasible"
