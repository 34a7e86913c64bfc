"""MPEC homotopies, the global method, changed toll models, and export."""

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements

import tollkit as tk
from tollkit.solvers import Monitor, solve_mpec
from tollkit.solvers.exact.global_optimum import _flow_range, branch_and_bound, derive_bounds
from tollkit.solvers.static.pricing import Pricing

from support import ELASTIC_TIME, ELASTIC_TOLL, TEN_LINK_BEST, TEN_LINKS, random_instance

METHODS = ["nlp", "relaxation", "smoothing", "fischer-burmeister", "penalty"]


@pytest.mark.parametrize("solver", ["ipopt", "cyipopt"])
@pytest.mark.parametrize("method", METHODS)
def test_the_thesis_example(nine_node_elastic, method, solver):
    pytest.importorskip("cyipopt" if solver == "cyipopt" else "casadi")
    result = tk.solve(tk.TollProblem(nine_node_elastic), method, solver)
    assert result.design.value[0] == pytest.approx(ELASTIC_TOLL, abs=1e-4)
    assert result.objective == pytest.approx(ELASTIC_TIME, abs=1e-5)
    assert (result.status, result.guarantee, result.stationarity) == (
        "converged",
        "local",
        "strong",
    )
    assert result.complementarity_residual < 1e-8
    assert result.path.parameter[0] > result.path.parameter.min() or method == "penalty"


@pytest.mark.parametrize("method", ["penalty", "relaxation"])
def test_ten_links_of_sioux_falls_by_column_generation(sioux_falls, method):
    result = tk.solve(tk.TollProblem(sioux_falls, TEN_LINKS, max_toll=20), method)
    assert result.objective <= 1.001 * TEN_LINK_BEST
    assert result.homotopies > 1
    assert result.objective == pytest.approx(
        tk.assign(sioux_falls, result.links.toll).total_travel_time, rel=1e-8
    )


def test_macmpec_tap_09(nine_node):
    problem = tk.TollProblem(nine_node, objective=tk.Objective("link_times", lambda s: s.time))
    assert 109.131 <= tk.solve(problem, "penalty").objective <= 109.144


@pytest.mark.parametrize(("elastic", "classes"), [(None, 2), ("linear", 2), ("exponential", 1)])
def test_classes_and_elasticity_match_the_gradient_method(elastic, classes):
    instance = random_instance(1, elastic=elastic, classes=classes, awkward=False, nodes=8)
    flow = tk.assign(instance).flows.link
    link = instance.network.link_ids[np.argmax(flow**2 * instance.network.slope(flow))]
    problem = tk.TollProblem(instance, [link], max_toll=3)
    assert tk.solve(problem, "relaxation").objective == pytest.approx(
        tk.solve(problem).objective, rel=1e-6
    )


def test_numpy_functions_in_an_objective_are_traced(nine_node):
    noise = tk.Objective("noise", lambda s: np.log(1 + s.flow) * np.sqrt(s.time))
    problem = tk.TollProblem(nine_node, ["5-7"], objective=noise)
    assert tk.solve(problem, "smoothing").objective < tk.solve(problem).untolled_objective
    stepwise = tk.Objective("steps", lambda s: np.where(s.flow > 20, 1.0, 0.0))
    with pytest.raises(tk.InputError, match="'steps' cannot be written"):
        tk.formulate(problem.replace(objective=stepwise))


@pytest.mark.parametrize("method", METHODS)
def test_any_pyomo_model_is_reformulated_and_left_as_it_was(method):
    """Bard's first example, whose optimum is 17 at x = 1, y = 0."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, None), initialize=0.5), pyo.Var(bounds=(0, None))
    m.u = pyo.Var(range(3))
    m.cost = pyo.Objective(expr=(m.x - 5) ** 2 + (2 * m.y + 1) ** 2)
    m.kkt = pyo.Constraint(expr=2 * (m.y - 1) - 1.5 * m.x + m.u[0] - 0.5 * m.u[1] + m.u[2] == 0)
    rows = [3 * m.x - m.y >= 3, m.x - 0.5 * m.y <= 4, m.x + m.y <= 7]
    m.lower = Complementarity(range(3), rule=lambda m, i: complements(rows[i], m.u[i] >= 0))
    names = [component.name for component in m.component_objects(active=True)]
    run = solve_mpec(m, method)
    assert (run.status, run.stationarity) == ("converged", "strong")
    assert m.cost() == pytest.approx(17, abs=1e-4)
    assert [component.name for component in m.component_objects(active=True)] == names


@pytest.mark.parametrize(("target", "answer"), [(-3, 1), (1.5, 1.5), (9, 2)])
def test_a_mixed_condition_clips_to_its_range(target, answer):
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    m.clip = Complementarity(expr=complements(pyo.inequality(1, m.x, 2), m.x - target))
    assert solve_mpec(m, "smoothing", first=1).status == "converged"
    assert m.x() == pytest.approx(answer, abs=1e-6)


def test_a_point_that_is_not_strongly_stationary_is_not_called_so():
    """Scheel and Scholtes's example: its only solution is M-stationary at best."""
    m = pyo.ConcreteModel()
    m.x, m.y, m.z = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None)), pyo.Var()
    m.cost = pyo.Objective(expr=m.x + m.y - m.z)
    m.under = pyo.ConstraintList(rule=[m.z <= 4 * m.x, m.z <= 4 * m.y])
    m.pair = Complementarity(expr=complements(m.x >= 0, m.y >= 0))
    assert solve_mpec(m).stationarity == "M"


@pytest.mark.parametrize("name", ["nine-node", "nine-node-elastic"])
def test_the_complementarity_form_gives_the_equilibrium(name):
    problem = tk.Assignment(tk.load(name), {"5-7": 2.0})
    result = tk.solve(tk.formulate(problem, form="complementarity"))
    assert result.status == "converged"
    assert result.objective == pytest.approx(tk.solve(problem).objective, rel=1e-7)


@pytest.mark.parametrize("method", ["relaxation", "penalty", "global"])
def test_a_users_constraint_holds_at_the_true_equilibrium(method, tmp_path):
    model = tk.formulate(tk.TollProblem(tk.load("pigou"), [2]))
    model.budget = pyo.Constraint(expr=model.revenue <= 0.16)
    model.design["1-2#2"].setub(0.6)
    result = tk.solve(model, method)
    assert result.links.toll[1] == pytest.approx(0.2, abs=1e-5)
    assert result.revenue <= 0.16 * (1 + 1e-6)
    assert result.guarantee == ("global" if method == "global" else "local")
    result.save(tmp_path)
    assert tk.verify(tmp_path)


def test_a_users_objective_is_read_at_the_true_equilibrium(nine_node, tmp_path):
    model = tk.formulate(tk.TollProblem(nine_node, ["5-7", "2-5"])).clone()
    model.objective.set_value(model.total_travel_time + 0.2 * model.revenue)
    result = tk.solve(model)
    assert result.objective == pytest.approx(result.total_travel_time + 0.2 * result.revenue)
    assert (result.objective_name, result.bound) == ("model", None)
    result.save(tmp_path)
    assert tk.verify(tmp_path)


@pytest.mark.parametrize("method", [*METHODS, "global"])
@pytest.mark.parametrize("limit", [2000, 2300])
def test_an_infeasible_constraint_is_reported(nine_node, method, limit):
    model = tk.formulate(tk.TollProblem(nine_node, ["6-9"]))
    model.target = pyo.Constraint(expr=model.total_travel_time <= limit)
    assert tk.solve(model, method).status == "infeasible"


def test_global_closes_the_gap_on_the_thesis_example(nine_node_elastic):
    result = tk.solve(tk.TollProblem(nine_node_elastic), "global", "scip")
    assert result.guarantee == "global"
    assert ELASTIC_TIME * (1 - 1e-4) <= result.bound <= ELASTIC_TIME
    assert result.objective == pytest.approx(ELASTIC_TIME, abs=1e-4)


def test_global_proves_the_best_single_booth(nine_node):
    result = tk.solve(tk.TollProblem(nine_node, booths=1), "global", "scip")
    assert (result.guarantee, result.booths) == ("global", 1)
    assert result.objective == pytest.approx(2361.1636, abs=1e-2)


def test_global_finds_stepped_tolls_by_itself(nine_node):
    problem = tk.TollProblem(nine_node, ["5-7", "2-5"], step=3, max_toll=9, booths=1)
    best = min(
        tk.assign(nine_node, problem.tolls(d)).total_travel_time for d in problem.space.designs()
    )
    result = tk.solve(problem, "global", "scip")
    assert result.objective == pytest.approx(best)
    assert best * (1 - 1e-4) <= result.bound <= best * (1 + 1e-7)


@pytest.mark.parametrize("limit", ["time", "nodes"])
def test_global_at_a_limit_gives_a_valid_bound(nine_node, out_of_time, limit):
    nodes = {"solver_options": {"limits/totalnodes": 3}}
    options = out_of_time("branch and bound") if limit == "time" else nodes
    result = tk.solve(tk.TollProblem(nine_node, booths=2), "global", "scip", **options)
    assert (result.status, result.guarantee) == ("limit", "none")
    assert 2253.91 <= result.bound <= 2361.17


def test_global_needs_a_finite_toll(cli):
    assert "finite max_toll" in cli("price", "city", "--method", "global", status=2)


@pytest.mark.parametrize("ending", [".lp", ".mps"])
def test_a_quadratic_model_is_exported_and_solved_elsewhere(ending, tmp_path):
    tk.export(tk.formulate(tk.load("braess")), tmp_path / f"braess{ending}")
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(tmp_path / f"braess{ending}"))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(tk.assign(tk.load("braess")).beckmann)


def test_an_mpec_is_exported_only_as_nl(nine_node, tmp_path):
    model = tk.formulate(tk.TollProblem(nine_node))
    tk.export(model, tmp_path / "tolls.nl")
    header = (tmp_path / "tolls.nl").read_text().splitlines()[2].split()
    assert int(header[2]) + int(header[3]) == len(model.wardrop)
    with pytest.raises(tk.InputError, match=r"write \.nl"):
        tk.export(model, tmp_path / "tolls.lp")


def test_branch_and_bound_finds_the_optimum_that_it_otherwise_only_confirms(nine_node):
    """With a cutoff above the optimum, the derived bounds must leave that optimum in."""
    problem = tk.TollProblem(nine_node, booths=3)
    model = tk.formulate(problem)
    derive_bounds(model, _flow_range(Pricing(problem, Monitor()), 2283.0))
    outcome = branch_and_bound(model, 1e-4, None, Monitor(), 2283.0)
    assert outcome.objective == pytest.approx(2281.7179, abs=0.3)
