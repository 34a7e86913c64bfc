"""Adjoint gradients, toll problems and the gradient method."""

import numpy as np
import pytest

import tollkit as tk

from support import ELASTIC_TIME, ELASTIC_TOLL, NINE_NODE_OPTIMUM, TEN_LINKS, random_instance

CONGESTION = tk.Objective("congestion", lambda s: s.flow**2 * np.sqrt(s.time) + np.sin(s.toll))


def assert_gradient_matches_differences(instance, objective, links, step, seed=0):
    tolls = np.random.default_rng(seed).uniform(0.1, 0.6, instance.network.n_links)

    def value_at(tolls):
        # With classes, the gradient in tolls costs two more equilibria a link, and this one none.
        return tk.capacity_gradient(instance, tolls, objective, gap=1e-14)[0]

    value, gradient = tk.toll_gradient(instance, tolls, objective, gap=1e-14)
    assert value == value_at(tolls)
    for link in links:
        nudge = step * (np.arange(len(tolls)) == link)
        up, down = value_at(tolls + nudge), value_at(tolls - nudge)
        assert gradient[link] == pytest.approx(
            (up - down) / (2 * step), abs=1e-5 * np.abs(gradient).max()
        )
    assert np.count_nonzero(gradient[links]) > 1


@pytest.mark.parametrize("name", ["SiouxFalls", "Anaheim"])
@pytest.mark.parametrize("objective", ["travel_time", "revenue"])
def test_gradients_match_central_differences_on_public_networks(public, name, objective):
    size = public(name).network.n_links
    assert_gradient_matches_differences(
        public(name), objective, list(range(0, size, size // 19)), 1e-5
    )


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("elastic", "classes", "objective"),
    [
        (None, 1, CONGESTION),
        (None, 2, "travel_time"),
        ("linear", 1, "net_benefit"),
        ("exponential", 2, "net_benefit"),
        ("linear", 2, "revenue"),
    ],
)
def test_gradients_match_with_classes_elasticity_and_flat_links(seed, elastic, classes, objective):
    instance = random_instance(seed, elastic=elastic, classes=classes)
    assert_gradient_matches_differences(instance, objective, list(range(0, 40, 3)), 1e-5, seed)


def test_tied_constant_routes_give_a_finite_gradient():
    network = tk.Network([1, 1], [2, 2], [1, 1], attributes={"b": 0})
    _, gradient = tk.toll_gradient(tk.Instance(network, tk.Demand([1], [2], 5)))
    assert gradient.tolist() == [0, 0]


def test_the_thesis_example(nine_node_elastic):
    result = tk.solve(tk.TollProblem(nine_node_elastic), "gradient")
    assert result.design.value[0] == pytest.approx(ELASTIC_TOLL, abs=1e-4)
    assert result.objective == pytest.approx(ELASTIC_TIME, abs=1e-5)
    assert (result.status, result.guarantee, result.bound) == ("converged", "local", None)


@pytest.mark.parametrize("seed", range(3))
def test_ten_links_of_sioux_falls(sioux_falls, seed):
    result = tk.solve(tk.TollProblem(sioux_falls, TEN_LINKS, max_toll=20), "gradient", seed=seed)
    assert result.objective <= 7413300
    assert result.bound == pytest.approx(7194256.0529, abs=0.01)
    assert result.gain_share == pytest.approx(0.234, abs=1e-3)


def test_tolling_every_link_is_proved_optimal(nine_node):
    result = tk.solve(tk.TollProblem(nine_node))
    assert result.objective == pytest.approx(NINE_NODE_OPTIMUM, abs=1e-3)
    assert result.guarantee == "global"


def test_elastic_demand_defaults_to_net_benefit():
    result = tk.solve(tk.TollProblem(random_instance(2, elastic="exponential")))
    assert (result.objective_name, result.guarantee) == ("net_benefit", "global")
    assert result.untolled_objective < result.objective <= result.bound + 1e-7


def test_the_bound_ignores_costs_that_travel_time_does_not_count():
    plain = random_instance(3, awkward=False)
    result = tk.solve(tk.TollProblem(plain.replace(distance_weight=3.0), [1, 2]), starts=1)
    assert result.bound == pytest.approx(tk.assign(plain, system_optimum=True).objective)


def test_revenue_on_pigou_has_its_closed_form():
    result = tk.solve(tk.TollProblem(tk.load("pigou"), [2], objective="revenue"))
    assert result.links.toll.tolist() == pytest.approx([0, 0.5], abs=1e-6)
    assert result.objective == pytest.approx(0.25)


def test_a_group_shares_one_toll_for_each_unit_of_length():
    instance = random_instance(4, awkward=False)
    links = np.argsort(-tk.assign(instance).links.time.to_numpy())[:3]
    problem = tk.TollProblem(instance, groups={"cordon": links + 1}, per_length=True, min_toll=0.1)
    result = tk.solve(problem)
    rates = result.links.toll.to_numpy()[links] / instance.network.attributes["length"][links]
    assert rates == pytest.approx([result.design.value[0]] * 3)
    assert np.count_nonzero(result.links.toll) == 3


def test_a_users_objective_is_verified_when_passed_again(nine_node, tmp_path):
    result = tk.solve(tk.TollProblem(nine_node, ["5-7"], objective=CONGESTION), starts=2)
    assert result.objective < result.untolled_objective
    result.save(tmp_path)
    assert tk.verify(tmp_path, objectives=[CONGESTION]).notes == ()
    assert "unchecked" in tk.verify(tmp_path).notes[0]
    assert not tk.verify(tmp_path, objectives=[tk.Objective("congestion", lambda s: s.flow)])


@pytest.mark.parametrize("budget", [{"evaluations": 3}, {"time_limit": 1e-9}])
def test_a_budget_returns_a_certified_best_so_far(nine_node, budget):
    result = tk.solve(tk.TollProblem(nine_node, ["5-7", "2-5", "6-8"]), "gradient", **budget)
    assert (result.status, result.guarantee, result.usable) == ("limit", "none", True)
    assert result.evaluations <= 3
    assert result.bound <= NINE_NODE_OPTIMUM + 1e-3


def test_one_seed_gives_one_result(nine_node):
    problem = tk.TollProblem(nine_node, ["5-7", "2-5", "6-8"])
    first, second = (tk.solve(problem, seed=7, threads=n) for n in (1, 2))
    assert first.links.equals(second.links)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"links": [(1, 9)]}, "unknown link 1-9"),
        ({"links": ["5-7", (5, 7)]}, "candidate twice"),
        ({"links": []}, "no candidate"),
        ({"min_toll": 3, "max_toll": 2}, "bounds 3 to 2"),
        ({"max_toll": float("nan")}, "bounds"),
        ({"min_toll": -9, "max_toll": -7}, "cycle"),
        ({"objective": "travel_tme"}, "did you mean 'travel_time'"),
        ({"objective": "net_benefit"}, "needs elastic demand"),
        ({"objective": "revenue", "max_toll": float("inf")}, "revenue has no limit"),
        ({"per_length": True}, "'length'"),
    ],
)
def test_faulty_problems_are_refused(nine_node, arguments, message):
    with pytest.raises(tk.InputError, match=message):
        tk.TollProblem(nine_node, **arguments)


def test_an_unknown_option_is_an_error(nine_node):
    with pytest.raises(tk.InputError, match="did you mean 'starts'"):
        tk.solve(tk.TollProblem(nine_node), "gradient", strts=3)
    with pytest.raises(tk.InputError, match="seed does not apply"):
        tk.assign(nine_node, seed=1)
