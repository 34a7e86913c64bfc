"""Gradients, models and searches on road projects."""

import numpy as np
import pyomo.environ as pyo
import pytest

import tollkit as tk

from support import random_instance

HOMOTOPIES = ("nlp", "relaxation", "smoothing", "fischer-burmeister", "penalty")
OPTIMUM = 2455.022457


@pytest.mark.parametrize(
    ("objective", "own"),
    [
        ("travel_time", {}),
        ("beckmann", {"classes": 2}),
        ("net_benefit", {"elastic": "linear"}),
        ("revenue", {"elastic": "exponential"}),
        ("consumer_surplus", {}),
    ],
)
def test_capacity_gradients_agree_with_central_differences(objective, own):
    instance = random_instance(3, awkward=False, **own)
    widened = [tk.Project(link, "widen", 0.3, max=9, cost_power=1.5) for link in range(1, 15)]
    tolls = {"links": [2, 5], "max_toll": 3}
    problem = tk.NetworkDesign(instance, widened, cost_weight=2, objective=objective, **tolls)
    design, step = np.random.default_rng(0).uniform(1, 2, 16), 1e-4
    with tk.heuristics.Evaluator(problem, gap=1e-13) as evaluator:
        gradient = evaluator.gradient(design)
        ends = [[evaluator.score(design + way * step * e) for e in np.eye(16)] for way in (1, -1)]
    differences = np.subtract(*ends) / (2 * step)
    assert np.ptp(differences[2:] - problem._projects.cost_slopes(design[2:]) * 2) > 1e-3
    assert gradient == pytest.approx(differences, abs=1e-5 * np.abs(differences).max())


def test_the_gradient_in_all_capacities(nine_node):
    value, gradient = tk.capacity_gradient(nine_node, {"5-7": 2.0})

    def time(change):
        network = nine_node.network.replace(capacity=nine_node.network.capacity + change)
        return tk.assign(nine_node.replace(network=network), {"5-7": 2.0}).total_travel_time

    assert value == pytest.approx(time(0))
    assert gradient == pytest.approx(
        [(time(e) - time(-e)) / 2e-3 for e in 1e-3 * np.eye(18)], abs=1e-3
    )


def test_closing_a_link_keeps_the_warm_start_also_on_a_large_network(public):
    city = public("Winnipeg")
    kernel = tk.solvers.EquilibriumKernel(city)
    cold = kernel.solve()
    quiet = np.abs(kernel.link_flows - 30) + 1e9 * ~city.network.through[city.network.tail]
    closed = np.arange(city.network.n_links) == quiet.argmin()
    assert kernel.link_flows[closed] > 0
    kernel.change_network(1.01 * city.network.capacity, ~closed)
    assert kernel.solve().history[0].relative_gap < cold.history[0].relative_gap / 50
    assert tk.solvers.certify(kernel.instance, kernel.flows()).holds(1e-10)
    closed[city.network.index(2153)] = True
    kernel.change_network(is_open=~closed)
    kernel.solve()
    assert tk.solvers.certify(kernel.instance, kernel.flows()).holds(1e-10)
    assert not kernel.link_flows[closed].any()
    kernel.change_network()
    kernel.solve()
    assert kernel.link_flows @ city.network.time(kernel.link_flows) == pytest.approx(925828.07)
    with pytest.raises(tk.InputError, match="no route"):
        kernel.change_network(is_open=closed)


@pytest.mark.parametrize("method", ["gradient", "relaxation"])
@pytest.mark.parametrize(("trips", "value"), [(5, 199.6253), (10, 522.6439)])
def test_harker_and_friesz(method, trips, value):
    problem = tk.NetworkDesign(tk.load("harker-friesz", parameters={"trips": trips}))
    result = tk.solve(problem, method)
    assert (result.objective, result.guarantee) == (pytest.approx(value, abs=1e-4), "local")
    assert result.objective == pytest.approx(result.total_travel_time + result.investment)
    assert tk.verify(result)


@pytest.mark.parametrize("method", ["gradient", "penalty"])
def test_the_widening_of_sioux_falls(data, method):
    data("design/continuous")
    result = tk.solve(tk.studies.benchmark("design-widening").problem, method)
    assert result.untolled_objective == pytest.approx(101.0614, abs=1e-4)
    assert result.objective <= 80.745


def test_a_budget_binds_continuous_widenings():
    problem = tk.NetworkDesign(tk.load("harker-friesz"), budget=5)
    found = [tk.solve(problem, "gradient", starts=3), tk.solve(problem, "smoothing")]
    assert [own.objective for own in found] == pytest.approx([213.06744] * 2)
    assert all(5 - 1e-5 < own.investment <= 5 + 1e-11 and tk.verify(own) for own in found)


@pytest.mark.parametrize("method", HOMOTOPIES)
def test_a_homotopy_builds_and_tolls(small, method):
    result = tk.solve(small.replace(links=["5-7"], max_toll=10), method)
    assert (result.objective, result.guarantee) == (pytest.approx(2360.653009), "none")
    assert tk.verify(result)


@pytest.mark.parametrize("cost_weight", [0, 100])
def test_scip_proves_what_enumeration_does(cost_weight):
    projects = [tk.Project("3-4", "build", 1), tk.Project("1-3", "widen", 0.5, max=2, step=1)]
    projects.append(tk.Project("1-4", "build", 2))
    problem = tk.NetworkDesign(tk.load("braess"), projects, budget=3, cost_weight=cost_weight)
    proof = tk.solve(problem, "global", "scip")
    assert proof.guarantee == "global"
    assert proof.objective == pytest.approx(tk.solve(problem, "enumerate").objective)


def test_a_changed_model_keeps_its_own_rule():
    model = tk.formulate(tk.NetworkDesign(tk.load("harker-friesz")))
    model.cap = pyo.Constraint(expr=model.capacity[16] <= 8)
    result = tk.solve(model)
    assert result.links.capacity[15] == pytest.approx(8, abs=1e-5)
    assert result.objective > 199.7
    assert tk.verify(result)


def test_a_model_with_binaries_takes_a_rule_of_its_user():
    projects = [tk.Project("3-4", "build", 1), tk.Project("1-4", "build", 1)]
    model = tk.formulate(tk.NetworkDesign(tk.load("braess"), projects))
    model.together = pyo.Constraint(expr=model.design["build:1-4"] <= model.design["build:3-4"])
    result = tk.solve(model)
    assert (result.objective, result.guarantee) == (pytest.approx(552), "global")


def test_an_objective_that_reads_capacity_sees_the_models(nine_node):
    def crowding(links):
        return (links.flow / links.instance.network.capacity) ** 2

    own = tk.Objective("crowding", crowding)
    widened = [tk.Project(link, "widen", 0.05, max=20) for link in ("5-7", "2-5")]
    problem = tk.NetworkDesign(nine_node, widened, cost_weight=1, objective=own)
    model, descent = tk.solve(problem, "relaxation"), tk.solve(problem, "gradient", starts=3)
    assert model.model_objective == pytest.approx(model.objective, rel=1e-5)
    assert model.objective == pytest.approx(descent.objective, rel=1e-5)


@pytest.mark.parametrize("elastic", [None, "linear"])
def test_the_convex_relaxation_bounds_every_design(nine_node, projects, elastic):
    demand = nine_node.classes[0].demand
    instance = nine_node.replace(demand=demand.elastic(elastic, 0.3) if elastic else demand)
    problem = tk.NetworkDesign(instance, projects, budget=3, cost_weight=2)
    sign, model = problem.objective.sign, tk.formulate(problem, "cvxpy")
    least, result = model.to_problem().solve("CLARABEL"), tk.solve(problem, "system-optimal")
    assert sign * result.bound == pytest.approx(least, rel=1e-4)
    every = tk.solve(problem, "enumerate")
    assert sign * tk.solve(problem, "de", evaluations=5).bound < least < sign * every.objective
    assert tk.verify(result)
    with pytest.raises(tk.InputError, match="a relaxation is no equilibrium"):
        tk.solve(model)


@pytest.mark.parametrize("method", ["de", "pattern", "brkga"])
def test_a_search_keeps_the_budget_on_any_number_of_workers(small, method):
    one, two = (tk.solve(small, method, evaluations=60, workers=count) for count in (1, 2))
    assert one.objective == two.objective == pytest.approx(OPTIMUM)
    designs = one.evaluated.filter(like="[").to_numpy()
    assert max(map(small.investment, designs)) <= 6


def test_the_front_of_travel_time_against_investment(small):
    problem = tk.ParetoProblem(small.replace(budget=None, cost_weight=3))
    exact, found = tk.solve(problem, "enumerate"), tk.solve(problem, "nsga2", evaluations=200)
    assert problem.names == ("travel_time", "investment")
    assert found.front.investment.tolist() == exact.front.investment.tolist()
    assert exact.front.investment.min() == 0
    assert tk.verify(found)


@pytest.mark.parametrize("unit", [1e-3, 1, 1e3, 1e5])
def test_scip_proves_stepped_widenings_in_any_unit_of_flow(unit):
    network = tk.Network([1, 1], [2, 2], [5, 6], unit)
    instance = tk.Instance(network, tk.Demand.from_pairs({(1, 2): 3 * unit}))
    projects = [tk.Project(link, "widen", 1 / unit, max=unit, step=unit / 2) for link in (1, 2)]
    problem = tk.NetworkDesign(instance, projects, budget=1.3)
    proved, best = tk.solve(problem, "global", "scip"), tk.solve(problem, "enumerate")
    assert proved.guarantee == "global"
    assert proved.bound <= best.objective * (1 + 1e-7)
    assert proved.objective == pytest.approx(best.objective, rel=1e-6)
    assert tk.solve(tk.formulate(problem)).objective == pytest.approx(best.objective, rel=1e-4)


@pytest.mark.parametrize("method", ["pattern", "relaxation", "system-optimal"])
def test_a_method_finds_a_design_where_doing_nothing_strands_trips(method):
    projects = [tk.Project(link, "build", c) for link, c in (("1-5", 3), ("1-6", 2), ("5-7", 2))]
    result = tk.solve(tk.NetworkDesign(tk.load("nine-node"), projects, budget=4), method)
    assert result.usable
    assert 2 <= result.investment <= 4


@pytest.mark.parametrize("method", ["global", "system-optimal"])
def test_a_limit_on_investment_serves_as_a_budget(method):
    projects = [tk.Project(link, "build", 2) for link in ("5-7", "7-4", "9-8")]
    tolled = {"links": ["6-8"], "max_toll": 5}
    limited = tk.NetworkDesign(tk.load("nine-node"), projects, limits=["investment<=2"], **tolled)
    found, same = (tk.solve(p, method) for p in (limited, limited.replace(limits=(), budget=2)))
    assert found.guarantee == same.guarantee
    assert found.objective == pytest.approx(same.objective, rel=1e-4)
    assert tk.verify(found)


def test_a_table_of_builds_alone_is_solved_and_saved_under_equal_split(cli, tmp_path):
    (table := tmp_path / "p.csv").write_text("from,to,action,cost\n5,7,build,3\n")
    out = tmp_path / "run"
    cli("design", "nine-node", "--projects", table, "--routing", "equal-split", "--out", out)
    assert tk.verify(out)
    assert "open" in tk.load_result(out).links


def test_projects_that_cannot_be_meant_are_named():
    instance = tk.load("nine-node")
    with pytest.raises(tk.InputError, match="10,000 steps"):
        tk.Project("5-7", "widen", 1, max=5, step=1e-9)
    with pytest.raises(tk.InputError, match="two projects are called 'build:5-7'"):
        tk.NetworkDesign(
            instance, [tk.Project("5-7", "build", 1), tk.Project("7-8", "build", 1, name="5-7")]
        )
    own = {"projects": [{"links": ["5-7"], "action": "build", "cost": 1}], "max_toll": 3}
    with pytest.warns(tk.InputWarning) as said:
        tk.NetworkDesign(instance.replace(defaults=own), [tk.Project("7-8", "build", 1)])
    assert "take the place of its own" in str(said[0].message)
    assert "max_toll is not used" in str(said[1].message)
