"""An objective on OD costs that is defined outside the package, with public names only."""

import numpy as np
import pytest

import tollkit as tk


def dearest(state):
    return state.od_costs.max()


DEAREST = tk.Objective.of_state("dearest_trip", dearest, unit="minutes")


def dearest_under(problem, design):
    return tk.assign(problem.instance, problem.tolls(design)).od["cost"].max()


def test_it_is_minimised(nine_node):
    problem = tk.TollProblem(nine_node, ["5-7"], min_toll=-2, max_toll=6, step=1, objective=DEAREST)
    result = tk.solve(problem)
    least = min(dearest_under(problem, [toll]) for toll in np.arange(-2, 7))
    assert result.objective == pytest.approx(least, rel=1e-7)


def test_once_registered_it_is_a_limit_by_name_and_a_stored_result_is_verified(nine_node, tmp_path):
    tk.register(DEAREST)
    free = tk.TollProblem(nine_node, ["5-7"], max_toll=20)
    most = (dearest_under(free, [0]) + dearest_under(free, tk.solve(free).design["value"])) / 2
    result = tk.solve(free.replace(limits=[f"dearest_trip<={most}"]))
    assert result.od["cost"].max() == pytest.approx(most, rel=1e-3)
    assert result.od["cost"].max() <= most * (1 + 1e-6)
    result.save(tmp_path)
    assert tk.verify(tk.load_result(tmp_path)).ok


def test_it_is_one_side_of_a_front(nine_node):
    base = tk.TollProblem(nine_node, ["5-7"], max_toll=8, step=2)
    result = tk.solve(tk.ParetoProblem(base, ["travel_time", DEAREST]), "enumerate")
    found = [dearest_under(base, design) for design in result.solution["front_designs"]]
    assert len(found) > 1
    assert result.front["dearest_trip"].tolist() == pytest.approx(found, rel=1e-7)


@pytest.mark.parametrize("method", ["gradient", "relaxation", "global"])
def test_a_method_that_needs_derivatives_refuses_it_by_name(nine_node, method):
    with pytest.raises(tk.InputError, match="dearest_trip"):
        tk.solve(tk.TollProblem(nine_node, ["5-7"], max_toll=9, objective=DEAREST), method)
