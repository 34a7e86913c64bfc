"""Solvers that Pyomo or CVXPY has, and tollkit's Ipopt as one of Pyomo's."""

import pyomo.environ as pyo
import pytest
from cvxpy.reductions.solvers.conic_solvers.scs_conif import SCS

import tollkit as tk

NINE = tk.load("nine-node")
BECKMANN, TOLLS = 1820.42671, tk.TollProblem(NINE, ["5-7"], max_toll=20)
tk.solvers.register_solvers()


class MySCS(SCS):
    def name(self):
        return "MY_SCS"


@pytest.mark.parametrize(
    "solver",
    [
        *("scs", "OSQP", "cvxpy:highs", "appsi_highs", "pyomo:highs", "tollkit.ipopt"),
        pytest.param(lambda: pyo.SolverFactory("appsi_highs"), id="a Pyomo object"),
    ],
)
def test_an_equilibrium_is_certified_on_any_solver(solver):
    result = tk.assign(NINE, solver=solver() if callable(solver) else solver)
    assert (result.status, result.objective) == ("converged", pytest.approx(BECKMANN))
    assert tk.verify(result)


def test_a_cvxpy_object():
    tight = {"eps_abs": 1e-9, "eps_rel": 1e-9}
    result = tk.assign(NINE, solver=MySCS(), solver_options=tight)
    assert (result.provenance["solver"], result.status) == ("cvxpy:MY_SCS", "converged")


@pytest.mark.parametrize("solver", ["scs", "appsi_highs"])
def test_capacities_first_best_and_searches(solver):
    limited = tk.assign(NINE, capacities={"5-7": 20}, solver=solver)
    assert limited.links.queueing_toll.max() == pytest.approx(10.7134, abs=1e-3)
    tolls = tk.solve(tk.FirstBest(NINE, "min-revenue"), solver=solver)
    assert (tolls.status, tolls.revenue) == ("converged", pytest.approx(887.572, abs=0.01))
    assert tk.solve(TOLLS.replace(step=8), solver=solver).objective == pytest.approx(2361.164)


def test_whole_numbers_in_a_linear_solver():
    assert tk.solve(tk.FirstBest(NINE, "min-booths"), solver="appsi_highs").objective == 5
    with pytest.raises(tk.InputError, match="whole numbers need"):
        tk.solve(tk.FirstBest(NINE, "min-booths"), solver="scs")


@pytest.mark.parametrize(
    ("solver", "options"),
    [("scs", {"max_iters": 3}), ("appsi_highs", {"simplex_iteration_limit": 1})],
)
def test_a_solver_that_stops_early_claims_nothing(solver, options):
    result = tk.assign(NINE, solver=solver, solver_options=options)
    assert (result.status != "converged", result.guarantee, result.usable) == (True, "none", False)


@pytest.mark.parametrize("solver", ["scs", "appsi_highs", "tollkit.ipopt"])
def test_capacities_that_no_flow_keeps(solver):
    assert tk.assign(NINE, capacities=1, solver=solver).status == "infeasible"


def test_a_homotopy_on_a_nonlinear_solver_of_pyomos():
    result = tk.solve(TOLLS, solver=pyo.SolverFactory("tollkit.ipopt"))
    assert (result.provenance["method"], result.objective) == ("penalty", pytest.approx(2361.164))


def test_a_dynamic_optimum_on_a_solver_of_cvxpys():
    queue = tk.load("bottleneck", parameters={"intervals": 30})
    bounds = [tk.assign(queue, system_optimum=True, solver=s).bound for s in ("highs", "CLARABEL")]
    assert bounds[0] == pytest.approx(bounds[1], rel=1e-5)


@pytest.mark.parametrize(
    ("solver", "cause"),
    [
        ("xpress", "not installed in Pyomo or CVXPY"),
        ("pyomo:scs", "not installed in pyomo"),
        ("clarable", "did you mean 'clarabel'.*or any that Pyomo or CVXPY"),
        (3, "a solver is a name"),
    ],
)
def test_a_solver_that_is_not_there(solver, cause):
    with pytest.raises(tk.InputError, match=cause):
        tk.assign(NINE, solver=solver)


def test_what_a_solver_cannot_take_is_refused():
    with pytest.raises(tk.InputError, match="not appsi_highs"):
        tk.solve(TOLLS, "penalty", "appsi_highs")
    with pytest.raises(tk.InputError, match="scs refuses the model or an option"):
        tk.assign(NINE, solver="scs", solver_options={"speed": 11})


@pytest.fixture
def model():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 10), initialize=1)
    model.goal = pyo.Objective(expr=(model.x - 3) ** 2)
    model.row = pyo.Constraint(expr=pyo.Expr_if(pyo.inequality(0.5, model.x, 9), model.x, 1) <= 2)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model


def test_a_solution_is_loaded_when_it_is_asked_for(model, tmp_path):
    solver = pyo.SolverFactory("tollkit.ipopt")
    solver.set_options("tol=1e-9")
    files = {"keepfiles": False, "symbolic_solver_labels": True, "logfile": tmp_path / "log"}
    results = solver.solve(model, load_solutions=False, options_string="max_iter=99", **files)
    assert (model.x.value, len(model.dual), len(results.solution)) == (1, 0, 1)
    assert (results.problem.number_of_variables, results.solver.name) == (1, "tollkit.ipopt")
    pyo.assert_optimal_termination(results)
    model.solutions.load_from(results)
    assert (model.x.value, model.dual[model.row]) == pytest.approx((2, -2))
    assert (solver.version() > (3,), (tmp_path / "log").exists()) == (True, True)


def test_a_loaded_solution_can_be_stored(model):
    solver = pyo.SolverFactory("tollkit.ipopt")
    model.solutions.store_to(results := solver.solve(model))
    assert results.solution.variable["x"]["Value"] == pytest.approx(2)
    with pytest.raises(tk.InputError, match="did you mean 'keepfiles'"):
        solver.solve(model, keepfile=True)
    model.x.setlb(5), model.x.setub(8)
    with pytest.raises(RuntimeError):
        solver.solve(model, raise_exception_on_nonoptimal_result=True)
