"""Endings that ordinary problems seldom reach."""

import numpy as np
import pyomo.environ as pyo
import pytest

import tollkit as tk

NINE = tk.load("nine-node")
TOLLS = tk.TollProblem(NINE, ["5-7", "2-5"], max_toll=20)


def constant_roads(count):
    """A congested road beside some of equal, constant time, whose optimal flows are not unique."""
    time, slope = [1.0] + [3.0] * count, [1.0] + [0.0] * count
    network = tk.Network(
        *np.array([[1, 2]] * len(time)).T, time, delay="polynomial", attributes={"c1": slope}
    )
    return tk.Instance(network, tk.Demand([1], [2], 10))


@pytest.mark.parametrize("count", [3, 4])
def test_every_vertex_of_tied_optima_is_tried(count):
    result = tk.solve(tk.FirstBest(constant_roads(count), "min-revenue"))
    assert (result.guarantee, result.revenue) == ("global", pytest.approx(1.0, abs=1e-5))


def test_too_many_tied_optima_prove_nothing():
    result = tk.solve(tk.FirstBest(constant_roads(7), "min-revenue"))
    assert (result.guarantee, result.revenue) == ("none", pytest.approx(1.0, abs=1e-5))
    none = tk.solve(tk.FirstBest(constant_roads(7), "min-revenue", max_toll=0.1))
    assert (none.status, "not every one was tried" in none.message) == ("failed", True)


@pytest.mark.parametrize(("goal", "most"), [("min-max", 1), ("min-booths", 1)])
def test_a_cap_too_low_for_first_best_tolls(goal, most):
    assert tk.solve(tk.FirstBest(NINE, goal, max_toll=most)).status == "infeasible"


def test_fewest_booths_under_a_cap():
    result = tk.solve(tk.FirstBest(NINE, "min-booths", max_toll=8.5))
    assert (result.guarantee, result.max_toll <= 8.5) == ("global", True)


def test_powers_of_a_sum_in_cvxpy():
    squares = tk.Objective("squares", lambda s: s.time**2 + s.flow**2 + s.flow**1.5)
    model = tk.formulate(tk.load("braess"), "cvxpy")
    model.objective = model.total(squares)
    result = tk.solve(model)
    time, flow = result.links.time, result.links.flow
    assert result.objective == pytest.approx((time**2 + flow**2 + flow**1.5).sum(), rel=1e-5)
    with pytest.raises(tk.InputError, match="not a sum of powers"):
        model.total(tk.Objective("root", lambda s: s.time**0.5))


def test_capacities_that_limit_nothing():
    result = tk.assign(NINE, capacities=np.inf, solver="clarabel")
    assert not result.links.queueing_toll.any()


def test_capacities_are_kept_on_generated_columns():
    result = tk.assign(NINE, capacities={"5-7": 5}, solver="ipopt", columns="kernel")
    assert result.links.flow[NINE.network.index("5-7")] == pytest.approx(5, abs=1e-4)


def test_booth_rules_that_are_switched_off():
    model = tk.formulate(TOLLS.replace(booths=1))
    model.booth_ceiling.deactivate()
    model.booth.fix(0)
    assert tk.solve(model, "penalty").objective < 2362


def test_a_changed_model_with_no_solution():
    model = tk.formulate(NINE)
    model.flow_conservation.deactivate()
    model.never = pyo.Constraint(expr=model.flow[1] <= -1)
    assert not tk.solve(model, solver="highs").usable


def test_conditions_with_an_objective_of_their_own():
    model = tk.formulate(NINE, form="complementarity")
    model.goal = pyo.Objective(expr=model.total_travel_time)
    assert tk.solve(model, first=0.5).total_travel_time == pytest.approx(2455.87, abs=0.01)


@pytest.mark.parametrize(
    ("options", "ending"),
    [({"options": {"max_iter": 1}}, "maxIterations"), ({"timelimit": 1e-9}, "maxTimeLimit")],
)
def test_pyomo_hears_why_ipopt_stopped(options, ending):
    model, solver = tk.formulate(NINE), pyo.SolverFactory("tollkit.ipopt")
    assert solver.available(exception_flag=True)
    assert solver.available(exception_flag=False)
    assert solver.solve(model, **options).solver.termination_condition == ending


@pytest.mark.parametrize(
    ("problem", "method", "options"),
    [
        (TOLLS, "de", {}),
        (TOLLS, "de", {"solver": "highs"}),
        (TOLLS, "brkga", {}),
        (TOLLS.replace(routing="equal-split", max_toll=20), "de", {}),
        (tk.DynamicTollProblem(tk.load("bottleneck", parameters={"intervals": 30})), "de", {}),
    ],
)
def test_an_interrupted_batch_keeps_what_it_has(problem, method, options):
    seen = []

    def spy(state):
        seen.append(state)
        if len(seen) == 3:
            tk.solvers.Monitor._current().interrupt()
        return problem.objective.per_link(state)

    spied = problem.replace(objective=tk.Objective("spied", spy))
    result = tk.solve(spied, method, population=50, **options)
    assert (result.status, result.evaluations < 50) == ("interrupted", True)


def test_a_gradient_at_a_known_design_costs_an_evaluation():
    with tk.heuristics.Evaluator(TOLLS, evaluations=2) as evaluator:
        evaluator.score([1, 1])
        evaluator.gradient([1, 1])
        with pytest.raises(tk.heuristics.Stopped):
            evaluator.gradient([1, 2])
        assert len(evaluator.history) == 1


def test_a_limit_of_zero_on_a_whole_state():
    spare = tk.Objective.of_state("spare", lambda state: state.od_costs.max() - 30)
    result = tk.solve(TOLLS.replace(limits=[tk.Limit(spare, at_most=0)]), evaluations=60)
    assert result.od.cost.max() <= 30.001


def test_the_seeded_front_has_a_budget_of_its_own():
    problem = tk.TollProblem(tk.load("pigou"), [2], max_toll=1, step=0.25)
    result = tk.solve(tk.ParetoProblem(problem, ["travel_time", "flow:1"]), "seeded")
    assert result.best["travel_time"] == pytest.approx(0.75)
