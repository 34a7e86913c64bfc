"""Claims where features combine: priced-out pairs, ties, small pairs, limits and budgets."""

from dataclasses import replace

import numpy as np
import pytest

import tollkit as tk
from tollkit.solvers import EquilibriumKernel, certify


def priced_out_fork():
    net = tk.Network([1, 2, 2], [2, 3, 3], [6, 3, 10], [20, 10, 20], attributes={"power": 2})
    demand = tk.Demand([1, 2], [3, 3], [200, 50], function="linear", sensitivity=[0.5, 4])
    return tk.Instance(net, demand)


def tie(trips, power=2):
    """Links 2 and 3 tie at free flow, and only the last is constant, so all flow takes it."""
    attributes = {"b": [0, 0.5, 0], "power": power}
    net = tk.Network([1, 2, 2], [2, 3, 3], [2, 3, 3], 10, attributes=attributes)
    return tk.Instance(net, tk.Demand([1], [3], trips))


def beside(big):
    net = tk.Network([1, 1, 3], [2, 2, 4], [5, 8, 10], [5e-4, 5e-4, big])
    return tk.Instance(net, tk.Demand([1, 3], [2, 4], [1e-3, big]))


def test_a_priced_out_pair_makes_no_trips_and_no_gradient():
    town = priced_out_fork()
    assert tk.assign(town, [0, 19, 0]).od.demand.iloc[1] == 0
    values = [tk.toll_gradient(town, [0, toll, 0], "net_benefit")[0] for toll in (18.99, 19.01)]
    gradient = tk.toll_gradient(town, [0, 19, 0], "net_benefit")[1][1]
    assert gradient == pytest.approx(np.diff(values)[0] / 0.02, rel=1e-5)


def test_the_gradient_follows_classes_that_sort_themselves():
    shapes = {"b": [0.5, 1, 0.15, 1], "power": [2.5, 2, 4, 4]}
    net = tk.Network([1] * 4, [2] * 4, [4, 2, 4, 4], [11, 8, 11, 8], attributes=shapes)
    users = [tk.UserClass(f"c{n}", tk.Demand([1], [2], n), v) for n, v in ((17, 0.5), (10, 1.0))]
    town, tolls, step = tk.Instance(net, users), np.array([0, 0, 8.0, 0]), np.eye(4)[1] * 1e-4
    value, gradient = tk.toll_gradient(town, tolls)
    ahead = (tk.toll_gradient(town, tolls + step)[0] - value) / 1e-4
    assert gradient[1] == pytest.approx(ahead, rel=1e-3)


@pytest.mark.parametrize("power", [2, 4, 7])
def test_a_tied_link_keeps_no_trace(power):
    assert tk.assign(tie(20, power)).links.flow.tolist() == [20, 0, 20]
    problem = tk.TollProblem(tie(20, power), [1], max_toll=2, step=1, limits=["flow:2<=0"])
    assert tk.solve(problem, "enumerate").guarantee == "global"


@pytest.mark.parametrize("solver", ["native", "highs", "ipopt", "clarabel", "scip"])
@pytest.mark.parametrize("toll", [15, 30])
def test_nobody_travelling_is_an_equilibrium(solver, toll):
    demand = tk.Demand([1], [2], 20, function="linear", sensitivity=1)
    town = tk.Instance(tk.Network([1, 1], [2, 2], [5, 8], 10), demand)
    result = tk.assign(town, [toll, toll], solver=solver)
    assert (result.status, result.total_demand) == ("converged", pytest.approx(0, abs=2e-5))


def test_a_small_pair_is_solved_as_well_beside_a_huge_one():
    alone, crowded = (
        tk.solve(tk.TollProblem(beside(big), [1], max_toll=60, step=1, objective="revenue"))
        for big in (1, 1e7)
    )
    assert crowded.objective == pytest.approx(alone.objective, rel=1e-8)


def test_the_certificate_sees_a_small_pair():
    kernel = EquilibriumKernel(beside(1e9))
    kernel.solve([20, 0, 0])
    certificate = certify(beside(1e9), kernel.flows())
    assert certificate.worst < 1e-10
    assert "pair_gap" in certificate.faults(1e-10)[0]


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_a_limit_of_zero_does_not_depend_on_units(unit):
    net = tk.Network([1, 1], [2, 2], [5, 8], 10 * unit)
    town = tk.Instance(net, tk.Demand([1], [2], 10 * unit))
    problem = tk.TollProblem(town, [1], max_toll=10, step=1, limits=["flow:1<=0"])
    assert tk.solve(problem, "enumerate").solution["design"].tolist() == [5]
    assert tk.solve(problem.replace(max_toll=4), "enumerate").status == "infeasible"


@pytest.mark.parametrize(("goal", "best"), [("min-max", 120 / 7), ("min-booths", 1)])
def test_first_best_tolls_owe_nothing_to_a_pair_that_stays_at_home(goal, best):
    net = tk.Network([1, 2], [2, 3], [10, 10], delay="polynomial", attributes={"c1": [1, 2]})
    town = tk.Instance(net, tk.Demand([1, 2], [3, 3], [100, 5], function="linear", sensitivity=1))
    result = tk.solve(tk.FirstBest(town, goal))
    assert (result.guarantee, result.objective) == ("global", pytest.approx(best))


@pytest.mark.parametrize("trips", [2, 20])
def test_a_tie_needs_no_first_best_toll(trips):
    result = tk.solve(tk.FirstBest(tie(trips), "min-revenue", links=[1]))
    assert (result.status, result.objective) == ("converged", 0)


@pytest.mark.parametrize("order", [[0, 1, 2, 3, 4, 5], [2, 3, 0, 1, 4, 5]])
def test_first_best_tolls_are_the_best_of_every_tied_optimum(order):
    # Pair 1-4 ties between 1-2-4 and 1-3-4. Only 2-4 may be tolled, and pair 2-4 needs that.
    rows = np.array(
        [[1, 2, 1, 0], [2, 4, 4, 0], [1, 3, 1, 0], [3, 4, 4, 0], [5, 2, 0, 1], [5, 4, 9, 0]]
    )[order]
    tail, head, time, slope = rows.T
    net = tk.Network(tail, head, time, delay="polynomial", attributes={"c1": slope})
    town = tk.Instance(net, tk.Demand([1, 5], [4, 4], [10, 10]))
    result = tk.solve(tk.FirstBest(town, "min-revenue", links=["2-4"]))
    assert (result.guarantee, result.objective) == ("global", pytest.approx(2.5**2, rel=1e-5))


@pytest.mark.parametrize("method", ["de", "pattern", "brkga", "enumerate"])
def test_no_search_is_worse_than_no_tolls(nine_node, method):
    problem = tk.TollProblem(
        nine_node, ["1-6", "6-8", "8-4"], min_toll=-1, max_toll=20, step=1, limits=["revenue<=1e9"]
    )
    options = {"start": 15} if method == "pattern" else {}
    result = tk.solve(problem, method, evaluations=3, **options)
    assert result.objective <= result.untolled_objective * (1 + 1e-9)
    assert result.evaluations == 3


def test_more_booths_are_never_worse(nine_node):
    problem = tk.TollProblem(nine_node, max_toll=20)
    result = tk.booth_curve(problem, [1, 2, 3, 4], "de", evaluations=60)
    assert result.curve.objective.is_monotonic_decreasing
    assert tk.verify(result).faults == ()


@pytest.mark.parametrize("front", [False, True])
def test_a_budget_proves_nothing_infeasible(nine_node, front):
    problem = tk.TollProblem(nine_node, ["5-7", "7-3"], max_toll=20, step=2, limits=["flow:5-7<=5"])
    problem = tk.ParetoProblem(problem, ["travel_time", "revenue"]) if front else problem
    result = tk.solve(problem, "enumerate", evaluations=5)
    assert result.status == "limit"
    assert "before it was stopped" in result.message


def test_a_front_holds_no_point_that_only_rounding_spares():
    net = tk.Network([1, 2, 2, 2], [2, 3, 3, 3], [4, 4, 4, 8], [10, 5, 5, 5])
    base = tk.TollProblem(tk.Instance(net, tk.Demand([1], [3], 20)), [1, 2], max_toll=5, step=1)
    result = tk.solve(tk.ParetoProblem(base, ["travel_time", "revenue"]))
    assert set(result.solution["front_designs"][:, 0]) == {5}


def test_verify_rechecks_every_claim(nine_node):
    problem = tk.TollProblem(nine_node, ["5-7"], max_toll=20)
    good, cut = tk.solve(problem), tk.solve(problem.replace(step=1), "enumerate", evaluations=2)
    assert (good.guarantee, tk.verify(good).ok, tk.verify(cut).ok) == ("local", True, True)
    closed = {"guarantee": "global", "details": {"optimality_gap": 0.0}}
    for forged, fault in [
        (replace(good, guarantee="global"), "claims to be globally optimal"),
        (replace(good, **closed), "the optimality gap is given as 0"),
        (replace(good, bound=good.objective, **closed), "nothing proves the bound"),
        (replace(good, status="infeasible"), "keeps every rule"),
        (replace(good, status="failed"), "nothing is guaranteed"),
        (replace(good, status="optimal"), "no status 'optimal'"),
        (replace(cut, status="converged"), "not every design"),
        (replace(cut, bound=cut.objective, **closed), "not every design"),
        (replace(cut, guarantee="local"), "cannot show"),
        (replace(tk.solve(problem, evaluations=1), guarantee="local"), "improves it"),
    ]:
        assert any(fault in found for found in tk.verify(forged).faults), fault


def test_a_stopped_search_offers_no_design_that_breaks_a_limit(nine_node):
    problem = tk.TollProblem(nine_node, ["5-7"], limits=["revenue>=200"])
    result = tk.solve(problem, "de", time_limit=1e-9)
    assert (result.status, result.usable, result.objective) == ("limit", False, None)


def test_verify_rechecks_a_curves_rows_and_a_spent_budget(nine_node):
    result = tk.booth_curve(tk.TollProblem(nine_node, max_toll=20), [1, 2], "de", evaluations=12)
    curve = {**result.tables["curve"], "guarantee": np.array(["global"] * 2)}
    forged = replace(result, tables={**result.tables, "curve": curve})
    assert "does not meet its bound" in tk.verify(forged).faults[0]
    cut = tk.solve(tk.TollProblem(nine_node, ["5-7"]), "pattern", evaluations=2)
    assert "the budget" in tk.verify(replace(cut, status="converged")).faults[0]
