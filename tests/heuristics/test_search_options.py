"""Searches refuse options and problems that they cannot honour."""

import pytest

import tollkit as tk

TOLLS = tk.TollProblem(tk.load("braess"), [1, 4], max_toll=20)
TWO = ["travel_time", "revenue"]
FRONT, STEPPED = (tk.ParetoProblem(base, TWO) for base in (TOLLS, TOLLS.replace(step=5)))


@pytest.mark.parametrize(
    ("problem", "method", "options", "cause"),
    [
        (TOLLS, "brkga", {"population": 6, "elites": 5}, "leave room for offspring"),
        (TOLLS, "brkga", {"local_search": "often"}, "local_search must be true or false"),
        (TOLLS, "de", {"crossover": 1.5}, "crossover must be at most 1"),
        (TOLLS, "de", {"resume": True}, "resume needs a checkpoint"),
        (TOLLS, "pattern", {"start": [0, 21]}, "start is not a design of this problem"),
        (TOLLS.replace(step=0.002), "enumerate", {}, r"there are 10\^8.0 designs"),
        (TOLLS, tk.Method("own", id, tk.Task.FRONT), {}, "'own' does not take a TollProblem"),
        (TOLLS, 3, {}, "a method is a name, a function or a Method"),
        (TOLLS, lambda evaluator, *, size: None, {}, "needs the option size"),
        (TOLLS, lambda evaluator: evaluator([[1, 2, 3]]), {}, "each of 2 values"),
        (TOLLS, tk.Method("own", lambda run: None, searches=False), {}, "must return an Answer"),
        ("braess", "auto", {}, "expected a problem, such as a TollProblem, not a str"),
        (FRONT, "eps-nsga2", {"injection": 2}, "injection must be at most 1"),
        (FRONT, "nsga2", {"operators": "steped"}, "did you mean 'stepped'"),
        (FRONT, "nsga2", {"mutation": 2}, "mutation and decay must be at most 1"),
        (FRONT, "nsga2", {"decay": 0.1}, "decay applies only to the stepped operators"),
        (STEPPED, "weighted", {}, "with continuous tolls; use nsga2"),
        (STEPPED, "game", {}, "the game is for static problems with continuous tolls"),
        (FRONT, "game", {"scheme": "turn"}, "did you mean 'turns'"),
        (FRONT, "game", {"step": 2}, "step must be at most 1"),
        (FRONT, "game", {"players": [{"goal": "revenue"}]}, "a player takes objective"),
        (FRONT, "game", {"players": [tk.Player("revenue", max_toll=15)] * 2}, "their sums must"),
        (FRONT, "game", {"players": [tk.Player("revenue", [2])] * 2}, "unknown candidate link"),
    ],
)
def test_a_search_refuses(problem, method, options, cause):
    with pytest.raises(tk.InputError, match=cause):
        tk.solve(problem, method, **options)


@pytest.mark.parametrize(
    ("problem", "solver", "cause"),
    [
        (TOLLS.instance, None, "expected a problem with designs"),
        (TOLLS, "nativ", "did you mean 'native'"),
    ],
)
def test_an_evaluator_refuses(problem, solver, cause):
    with pytest.raises(tk.InputError, match=cause):
        tk.heuristics.Evaluator(problem, solver=solver)


def test_a_front_has_values_and_no_gradient():
    with tk.heuristics.Evaluator(FRONT) as evaluator:
        assert evaluator.values([0, 20]) == pytest.approx([498, 0])
        with pytest.raises(tk.InputError, match="no gradients for several objectives"):
            evaluator.gradient([0, 20])


@pytest.mark.parametrize("evaluations", [1, 30])
def test_a_game_that_runs_out_of_evaluations_says_so(evaluations):
    assert tk.solve(FRONT, "game", evaluations=evaluations).status == "limit"


def test_a_curve_needs_a_number_of_booths():
    with pytest.raises(tk.InputError, match="at least one number of booths"):
        tk.booth_curve(TOLLS, [])
