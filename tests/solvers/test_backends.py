"""One suite of known answers, on every back end."""

import importlib.util

import numpy as np
import pyomo.environ as pyo
import pytest

import tollkit as tk
from tollkit.solvers import BACKENDS

from support import random_instance


@pytest.fixture(params=list(BACKENDS))
def solver(request):
    if request.param == "cyipopt":
        pytest.importorskip("cyipopt")
    return request.param


def assert_agrees_with_the_kernel(instance, solver, tolls=None, system_optimum=False, **options):
    exact = tk.assign(instance, tolls, system_optimum=system_optimum, gap=1e-13)
    result = tk.assign(instance, tolls, system_optimum=system_optimum, solver=solver, **options)
    assert (result.status, result.guarantee) == ("converged", "global")
    assert result.objective == pytest.approx(exact.objective, rel=1e-6)
    assert result.bound <= exact.objective + 1e-9 * abs(exact.objective)
    return result


@pytest.mark.parametrize("system_optimum", [False, True])
@pytest.mark.parametrize(
    "name", ["pigou", "braess", "nine-node", "nine-node-elastic", "SiouxFalls"]
)
def test_standard_networks(solver, name, system_optimum, public):
    instance = public(name) if name == "SiouxFalls" else tk.load(name)
    assert_agrees_with_the_kernel(instance, solver, system_optimum=system_optimum)


@pytest.mark.parametrize("columns", ["all", "kernel", "scratch"])
@pytest.mark.parametrize(("elastic", "classes"), [(None, 2), ("linear", 1), ("exponential", 2)])
def test_classes_elasticity_and_tolls(solver, columns, elastic, classes):
    instance = random_instance(5, elastic=elastic, classes=classes, awkward=solver != "clarabel")
    tolls = np.random.default_rng(0).uniform(0, 3, instance.network.n_links)
    assert_agrees_with_the_kernel(instance, solver, tolls, columns=columns)


@pytest.mark.parametrize("solver", ["clarabel", "ipopt", "highs"])
def test_columns_are_generated_without_the_kernel(solver, public):
    instance = public("Berlin-Friedrichshain")
    result = assert_agrees_with_the_kernel(instance, solver, system_optimum=True, columns="scratch")
    assert len(result.history) > 1


def test_a_restricted_model_with_no_choice_left(solver):
    instance = tk.load("braess", parameters={"demand": 1})
    assert_agrees_with_the_kernel(instance, solver, columns="kernel")


@pytest.mark.parametrize("columns", ["all", "kernel"])
def test_a_capacity_gives_its_queueing_toll(solver, columns, tmp_path):
    # With the second road held at 0.4, a queue of 0.6 makes it as slow as the first.
    result = tk.assign(
        tk.load("pigou").scaled(0.9), capacities={2: 0.4}, solver=solver, columns=columns
    )
    assert result.status == "converged"
    assert result.links.flow.tolist() == pytest.approx([0.5, 0.4], abs=1e-6)
    assert result.links.queueing_toll.tolist() == pytest.approx([0, 0.6], abs=1e-5)
    result.save(tmp_path)
    assert tk.verify(tmp_path)


@pytest.mark.parametrize("columns", ["all", "kernel"])
def test_capacities_that_no_flow_can_keep_are_infeasible(solver, columns, nine_node):
    result = tk.assign(nine_node, capacities={"1-5": 10, "1-6": 10}, solver=solver, columns=columns)
    assert (result.status, result.objective, result.usable) == ("infeasible", None, False)


def test_a_time_limit_is_reported(solver):
    result = tk.assign(tk.load("city"), solver=solver, columns="scratch", time_limit=1e-9)
    assert (result.status, result.guarantee) == ("limit", "none")


def test_options_reach_the_solver(solver, nine_node):
    options = {"highs": {"simplex_iteration_limit": 1}, "scip": {"limits/time": 0}}.get(
        solver, {"max_iter": 1}
    )
    assert tk.assign(nine_node, solver=solver, solver_options=options).status == "limit"
    with pytest.raises(tk.InputError, match="refuses"):
        tk.assign(nine_node, solver=solver, solver_options={"no_such_option": 1})


def test_a_changed_assignment_model_is_certified_by_its_duals(solver, nine_node, tmp_path):
    library = BACKENDS[solver].library
    model = tk.formulate(nine_node, library)
    assert tk.solve(model, solver=solver).guarantee == "global"
    if library == "pyomo":
        model.cordon = pyo.Constraint(expr=model.flow[6] + model.flow[7] <= 40)
    else:
        model.constraints.append(model.flow[5] + model.flow[6] <= 40)
    result = tk.solve(model, solver=solver)
    implied = result.links.implied_toll.to_numpy()
    assert result.status == "converged"
    assert result.links.flow[[5, 6]].sum() == pytest.approx(40, abs=1e-4)
    assert tk.assign(nine_node, implied).flows.link == pytest.approx(result.flows.link, abs=1e-2)
    result.save(tmp_path)
    assert tk.verify(tmp_path)


def test_an_infeasible_constraint_is_reported(solver, nine_node):
    model = tk.formulate(nine_node, BACKENDS[solver].library)
    if solver == "clarabel":
        model.constraints.append(model.flow[0] >= 1000)
    else:
        model.impossible = pyo.Constraint(expr=model.flow[1] >= 1000)
    assert tk.solve(model, solver=solver).status == "infeasible"


def test_highs_refines_to_the_gap_asked_for(nine_node):
    rough, fine = (tk.assign(nine_node, solver="highs", gap=gap) for gap in (1e-2, 1e-9))
    assert 1e-9 < rough.relative_gap <= 1e-2
    assert fine.relative_gap <= 1e-9


def test_back_ends_refuse_what_they_cannot_solve(nine_node):
    with pytest.raises(tk.InputError, match="no conic form"):
        tk.assign(
            nine_node.replace(network=nine_node.network.replace(delay="conical")), solver="clarabel"
        )
    model = tk.formulate(nine_node)
    model.curved = pyo.Constraint(expr=model.total_travel_time <= 2300)
    with pytest.raises(tk.InputError, match="curved is not"):
        tk.solve(model, solver="highs")
    with pytest.raises(tk.InputError, match="runs on solver"):
        tk.solve(model, solver="clarabel")
    with pytest.raises(tk.InputError, match="no complementarity"):
        tk.formulate(tk.TollProblem(nine_node), "cvxpy")


def test_a_missing_solver_says_how_to_install_it(cli, monkeypatch):
    find = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util, "find_spec", lambda name, *a: None if name == "cyipopt" else find(name, *a)
    )
    assert "pip install cyipopt" in cli("assign", "nine-node", "--solver", "cyipopt", status=2)


def test_capacities_on_the_command_line(cli, tmp_path):
    (tmp_path / "limits.csv").write_text("from,to,capacity\n5,7,20\n")
    link = cli("assign", "nine-node", "--capacities", tmp_path / "limits.csv", "--json")["links"][5]
    assert link["flow"] == pytest.approx(20)
    assert link["queueing_toll"] > 1


@pytest.fixture(params=["ipopt", "cyipopt"])
def pyomo_solver(request):
    pytest.importorskip({"ipopt": "casadi", "cyipopt": "cyipopt"}[request.param])
    tk.solvers.register_solvers()
    return pyo.SolverFactory(f"tollkit.{request.param}")


def test_solver_factory_solves_hock_schittkowski_71(pyomo_solver):
    m = pyo.ConcreteModel()
    m.x = x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate([1, 5, 5, 1])))
    m.cost = pyo.Objective(expr=x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2])
    m.volume = pyo.Constraint(expr=pyo.prod(x.values()) >= 25)
    m.sphere = pyo.Constraint(expr=sum(v**2 for v in x.values()) == 40)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.ipopt_zL_out = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert pyo.check_optimal_termination(pyomo_solver.solve(m))
    assert m.cost() == pytest.approx(17.0140173)
    assert (m.dual[m.volume], m.dual[m.sphere]) == pytest.approx((0.5522937, -0.1614686))
    assert m.ipopt_zL_out[x[0]] == pytest.approx(1.0878712)


def test_a_changed_param_rebuilds_nothing_and_a_changed_expression_does(pyomo_solver):
    m = pyo.ConcreteModel()
    m.price, m.budget = pyo.Param(initialize=2, mutable=True), pyo.Param(initialize=8, mutable=True)
    m.x, m.y = (pyo.Var(bounds=(0.01, None)) for _ in "xy")
    m.taste = pyo.Expression(expr=pyo.log(m.x))
    m.utility = pyo.Objective(expr=m.taste + pyo.log(m.y), sense=pyo.maximize)
    m.spend = pyo.Constraint(expr=m.price * m.x + m.y <= m.budget)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyomo_solver.solve(m)
    assert (m.x(), m.dual[m.spend]) == pytest.approx((2, 2 / 8))
    m.price, m.budget = 5, 10
    pyomo_solver.solve(m, warmstart=True)
    assert m.x() == pytest.approx(1)
    m.y.fix(2.5)
    pyomo_solver.solve(m)
    assert (m.x(), pyomo_solver.translations) == pytest.approx((1.5, 1))
    m.y.unfix()
    m.taste.set_value(3 * pyo.log(m.x))
    pyomo_solver.solve(m)
    assert (m.x(), pyomo_solver.translations) == pytest.approx((1.5, 2))
    m.budget = -1
    assert pyomo_solver.solve(m).solver.termination_condition == pyo.TerminationCondition.infeasible
