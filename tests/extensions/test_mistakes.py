"""An author's mistakes are named, and none leads to a wrong answer."""

import numpy as np
import pytest
from scipy.sparse import csr_array
from test_own_control import Closing, Widening
from test_own_routing import TwoRoads, problem

import tollkit as tk


def changed(kind, **members):
    return type("Mine", (kind,), members)


def test_a_routing_that_loses_trips_is_not_usable():
    half = tk.models.Flows(csr_array([[0.25, 0.25]]), np.array([0.5]))
    lazy = changed(TwoRoads, flows=lambda *_: half, certify=lambda *_: tk.Certificate(0, 0, 0))
    result = tk.solve(problem(lazy()), "pattern")
    assert (result.usable, result.certificate.flow_conservation) == (False, 0.5)


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"name": "wardrop"}, "a name of its own"),
        ({"name": ""}, "a name of its own"),
        ({"flows": lambda *_: tk.models.Flows(np.ones((1, 2)), np.ones(1))}, r"shape \(1, 2\)"),
        ({"certify": lambda *_: 0.0}, "must give Certificate, not float"),
    ],
)
def test_a_faulty_routing_is_refused(members, message):
    with pytest.raises(tk.InputError, match=message):
        tk.solve(problem(changed(TwoRoads, **members)()), "pattern")


@pytest.mark.parametrize(
    ("control", "message"),
    [
        (changed(Closing, __init__=lambda self, link: setattr(self, "_link", link))(3), "link is"),
        (Widening({1}, 1.0), "link of 'widening' must be a number"),
        (changed(Closing, apply=lambda *_: None)(), "must give Plan"),
        (changed(Closing, cost=lambda *_: None)(), "must give Real"),
        (changed(Closing, variables=lambda *_: ["a"])(), "must give DesignSpace"),
        (Closing, "must give Control"),
    ],
)
def test_a_faulty_control_is_refused(control, message):
    with pytest.raises(tk.InputError, match=message):
        tk.solve(tk.TollProblem(tk.load("braess"), controls=[control]))


def test_a_checkpoint_is_not_resumed_under_an_edited_objective(nine_node, tmp_path):
    def solve(sign, **options):
        objective = tk.Objective.of_state("mine", lambda state: sign * state.od_costs.max())
        own = tk.TollProblem(nine_node, ["5-7"], max_toll=9, step=1, objective=objective)
        return tk.solve(own, checkpoint=tmp_path / "run.npz", **options)

    solve(1, evaluations=5)
    with pytest.raises(tk.InputError, match="another objective or control"):
        solve(-1, resume=True)
    assert solve(1, resume=True).guarantee == "global"


def test_a_search_that_evaluates_no_valid_design_fails(nine_node):
    own = tk.TollProblem(nine_node, ["5-7"], max_toll=9)
    assert tk.solve(own, lambda evaluator: evaluator([[99.0]])).status == "failed"
    with pytest.raises(tk.InputError, match="must hold numbers"):
        tk.solve(own, lambda evaluator: evaluator.score([np.nan]))


def test_a_back_end_and_a_format_must_give_what_they_promise(nine_node, tmp_path):
    silent = changed(tk.solvers.Session, solve=lambda *_, **warm: None)
    tk.register(tk.solvers.Backend.of("silent", "pyomo", silent))
    with pytest.raises(tk.InputError, match="must give Outcome"):
        tk.assign(nine_node, solver="silent")
    with pytest.raises(tk.InputError, match="unknown status 'optimal'"):
        tk.solvers.Outcome("optimal", "none", "", True)
    tk.register(tk.instances.FileFormat("odd", read=print, write=lambda _, path: {path: "text"}))
    with pytest.raises(tk.InputError, match="must give bytes"):
        tk.convert(nine_node, tmp_path / "nine.odd")
    (tmp_path / "nine.odd").touch(exist_ok=False)
    with pytest.raises(tk.InputError, match="must give Instance"):
        tk.load(tmp_path / "nine.odd")
