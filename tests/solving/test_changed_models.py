"""Every part of a changed model is honoured or refused, and only the truth is certified."""

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements

import tollkit as tk

LINKS = ["5-7", "2-5", "7-3"]


@pytest.fixture
def model(nine_node):
    return tk.formulate(tk.TollProblem(nine_node, LINKS, max_toll=20))


def two_roads():
    net = tk.Network([1, 1], [2, 2], [10, 15], delay="polynomial", attributes={"c1": [1, 1]})
    return tk.Instance(net, tk.Demand([1], [2], 15))


def assert_own(result):
    assert (result.certificate, result.guarantee, result.certified) == (None, "none", False)
    assert "not certified as the instance's equilibrium" in tk.verify(result).faults[0]
    assert result.constraint_violation < 1e-6


def test_added_capacity_gives_the_models_own_optimum(nine_node, model, tmp_path):
    net, model = nine_node.network, model.clone()
    ids, widened = list(model.flow), [net.index(link) for link in LINKS]
    model.added = pyo.Var(widened, bounds=(0, 20), initialize=0)
    for i in widened:
        ratio = model.flow[ids[i]] / (net.capacity[i] + model.added[i])
        model.time[ids[i]] = net.free_flow_time[i] * (1 + 0.15 * ratio**4)
    model.objective.expr = model.total_travel_time + sum(y**2 for y in model.added.values())
    result = tk.solve(model, "relaxation")
    assert (result.status, result.objective) == ("converged", pytest.approx(2106.27, rel=1e-5))
    assert result.links.time.tolist() == [time() for time in model.time.values()]
    assert_own(result)
    result.save(tmp_path)
    assert_own(tk.load_result(tmp_path))


@pytest.mark.parametrize("method", ["penalty", "global"])
def test_changed_conditions_are_the_ones_solved(method):
    # A surcharge of 3 is felt on the first road, so a toll of 0 leaves 8.5 there, not 10.
    model = tk.formulate(tk.TollProblem(two_roads(), [1], max_toll=5))
    arc = next(iter(model.arcs))
    model.wardrop[arc].deactivate()
    felt = model.time[1] + model.toll[1] + 3 - next(iter(model.cost.values()))
    model.mine = Complementarity(expr=complements(model.commodity_flow[arc] >= 0, felt >= 0))
    result = tk.solve(model, method, time_limit=20)
    assert result.links.flow.tolist() == pytest.approx([8.5, 6.5], abs=1e-3)
    assert_own(result)


def test_changed_times_in_assignment_models():
    def slower(model):
        model.time[1] = 13 + model.flow[1]
        return model

    result = tk.solve(slower(tk.formulate(two_roads(), form="complementarity")))
    assert result.links.flow.tolist() == pytest.approx([8.5, 6.5], abs=1e-5)
    assert_own(result)
    result = tk.solve(slower(tk.formulate(tk.Assignment(two_roads(), system_optimum=True))))
    assert result.links.flow.tolist() == pytest.approx([8, 7], abs=1e-5)
    assert_own(result)
    with pytest.raises(tk.InputError, match="time was changed, but the objective"):
        tk.solve(slower(tk.formulate(two_roads())))


def test_a_cvxpy_model_without_conservation_is_not_certified():
    model = tk.formulate(two_roads(), "cvxpy")
    model.constraints[0] = model.flow.sum() == 25
    result = tk.solve(model)
    assert result.links.flow.tolist() == pytest.approx([15, 10], abs=1e-4)
    assert_own(result)


def test_a_model_written_again_alike_is_still_certified():
    model = tk.formulate(tk.TollProblem(two_roads(), [1], max_toll=5))
    model.time[1] = 10 + model.flow[1]
    assert tk.solve(model).guarantee == "global"


def test_a_rule_that_is_switched_off_no_longer_binds(nine_node):
    model = tk.formulate(tk.TollProblem(nine_node, LINKS, max_toll=20, limits=["revenue<=1"]))
    model.limits.deactivate()
    result = tk.solve(model)
    assert (result.status, result.revenue > 100) == ("converged", True)


def test_an_added_condition_is_kept(model):
    first, second, _ = model.design.values()
    model.one = Complementarity(expr=complements(first >= 0, second >= 0))
    result = tk.solve(model)
    assert (result.status, min(result.design.value[:2]) < 1e-5) == ("converged", True)


def add_logic(model):
    model.flag = pyo.BooleanVar()
    model.extra = pyo.LogicalConstraint(expr=model.flag)


@pytest.mark.parametrize(
    "change",
    [
        lambda m: m.add_component("extra", pyo.SOSConstraint(var=m.design, sos=1)),
        lambda m: m.add_component(
            "extra", Disjunction(expr=[[m.design["5-7"] <= 1], [m.design["5-7"] >= 15]])
        ),
        lambda m: m.add_component("extra", pyo.Var(domain=pyo.Set(initialize=[1, 3, 7]))),
        add_logic,
    ],
)
def test_what_a_homotopy_cannot_honour_is_refused_by_name(model, change):
    change(model)
    with pytest.raises(tk.InputError, match="extra"):
        tk.solve(model, "relaxation")


def test_an_objective_that_agrees_at_the_start_gets_no_bound_of_the_stock_one():
    model = tk.formulate(tk.TollProblem(two_roads(), [1], max_toll=5))
    model.s = pyo.Var(bounds=(0, 1), initialize=0)
    model.objective.expr = model.total_travel_time + 100 * model.s - 300 * model.s**2
    result = tk.solve(model, "relaxation")
    assert (result.bound, result.guarantee != "global") == (None, True)


@pytest.mark.parametrize("kind", ["kink", "twins"])
def test_a_change_of_time_that_is_often_zero_is_seen(kind):
    model = tk.formulate(tk.TollProblem(two_roads(), [1], max_toll=5))
    model.a, model.b = (pyo.Var(bounds=(0, 1), initialize=0) for _ in range(2))
    over = model.flow[1] - 6
    extra = {"kink": (over + abs(over)) ** 2, "twins": 5 * (model.a - model.b)}[kind]
    model.time[1] = 10 + model.flow[1] + extra
    assert_own(tk.solve(model))


def test_relaxed_steps_are_continuous():
    model = tk.formulate(tk.TollProblem(two_roads(), [1], max_toll=6, step=2))
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(model)
    assert tk.solve(model, "relaxation").design.value[0] == pytest.approx(2.5, abs=1e-3)


def test_constrained_trips_give_the_models_own_flows():
    town = two_roads()
    model = tk.formulate(town.replace(demand=town.classes[0].demand.elastic("linear", 0.2)))
    next(iter(model.demand.values())).setub(4)
    result = tk.solve(model)
    assert (result.status, result.links.flow.sum()) == ("converged", pytest.approx(4, abs=1e-4))
    assert_own(result)


@pytest.mark.parametrize(
    ("library", "change", "named"),
    [
        ("pyomo", lambda m: m.del_component("time"), "no component time"),
        ("cvxpy", lambda m: setattr(m, "beckmann", m.beckmann + m.flow[0]), "beckmann"),
        ("cvxpy", lambda m: setattr(m, "toll", [1, 0]), "toll"),
        ("cvxpy", lambda m: m.constraints.clear(), "constraints"),
    ],
)
def test_a_change_that_cannot_take_effect_is_refused(library, change, named):
    model = tk.formulate(two_roads(), library)
    change(model)
    with pytest.raises(tk.InputError, match=named):
        tk.solve(model)
