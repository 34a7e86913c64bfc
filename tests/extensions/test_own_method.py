"""Searches that are defined outside the package, with public names only."""

import contextlib

import numpy as np
import pytest
from scipy.optimize import minimize

import tollkit as tk
from tollkit.heuristics import Evaluator, Stopped

BEST = 2361.1636


def scan(evaluator, *, points=11):
    evaluator(np.linspace(evaluator.space.lower, evaluator.space.upper, points))


def endless(evaluator, *, seed):
    rng = np.random.default_rng(seed)
    while True:
        evaluator.score(rng.uniform(evaluator.space.lower, evaluator.space.upper))


@pytest.fixture
def problem(nine_node):
    return tk.TollProblem(nine_node, ["5-7"], max_toll=20)


def test_a_function_is_a_method_whose_best_design_is_certified(problem):
    result = tk.solve(problem, scan)
    assert result.objective == pytest.approx(BEST, rel=1e-7)
    assert (result.status, result.guarantee, result.evaluations) == ("converged", "none", 11)
    assert result.provenance["method"] == "scan"
    assert tk.verify(result).ok


def test_a_registered_method_is_found_by_name_with_its_options(problem, cli):
    tk.register(tk.Method("scan", scan))
    assert tk.solve(problem, "scan", points=5).evaluations == 5
    with pytest.raises(tk.InputError, match="points"):
        tk.solve(problem, "scan", pionts=5)
    said = cli("price", "nine-node", "--links=5-7", "--max-toll=20", "--method=scan", "--json")
    assert said["objective"] == pytest.approx(BEST, rel=1e-7)


def test_the_budget_ends_a_search_even_if_it_catches_the_stop(problem):
    def stubborn(evaluator, *, seed):
        with contextlib.suppress(Stopped):
            endless(evaluator, seed=seed)

    first, second = (tk.solve(problem, m, evaluations=25, seed=3) for m in (endless, stubborn))
    assert (first.status, first.evaluations) == (second.status, second.evaluations) == ("limit", 25)
    assert first.objective == second.objective


def test_a_method_proves_nothing_by_saying_so(problem):
    def boasting(evaluator):
        evaluator([[1.0]])
        return "exhausted"

    assert tk.solve(problem, boasting).guarantee == "none"


def test_a_design_outside_the_space_is_never_the_answer(problem):
    result = tk.solve(problem.replace(max_toll=4), lambda evaluator: evaluator([[8.0], [3.0]]))
    assert result.design["value"].tolist() == [3.0]


def test_what_it_needs_is_checked(problem):
    method = tk.Method("descent", scan, needs=("gradients",))
    with pytest.raises(tk.InputError, match="equal-split"):
        tk.solve(problem.replace(routing="equal-split"), method)


def test_an_evaluator_works_by_itself(problem):
    with Evaluator(problem, evaluations=40) as evaluator:
        value = tk.assign(problem.instance, {"5-7": 3.0}).total_travel_time
        assert evaluator.values([3.0]) == pytest.approx([value], rel=1e-8)
        slope = (evaluator.score([3.001]) - evaluator.score([2.999])) / 0.002
        assert evaluator.gradient([3.0]) == pytest.approx([slope], rel=1e-4)
        assert evaluator.evaluations == 4
        found = minimize(evaluator.score, [5.0], jac=evaluator.gradient, bounds=[(4, 8)])
        assert found.fun == pytest.approx(BEST, rel=1e-6)
        assert evaluator.trace["best"].is_monotonic_decreasing
        with pytest.raises(Stopped):
            endless(evaluator, seed=0)
        assert evaluator.evaluations == 40


SEARCHES = """
import numpy as np
import tollkit as tk

def greedy(problem, *, seed, time_limit, evaluations):
    tolls = np.linspace(0, 20, 3 * evaluations + 1)
    values = [tk.assign(problem.instance, problem.tolls([t])).total_travel_time for t in tolls]
    return [tolls[np.argmin(values)]], min(values)

def endless(evaluator, *, seed):
    for toll in np.linspace(0, 20, 1001):
        evaluator.score([toll])
"""


def test_a_study_counts_and_caps_a_users_evaluations(tmp_path):
    (tmp_path / "mine.py").write_text(SEARCHES)
    (tmp_path / "study.toml").write_text(
        "format = 1\nseeds = [0]\n[budget]\nevaluations = 10\n"
        '[[problems]]\ninstance = "nine-node"\nlinks = ["5-7"]\nmax_toll = 20\n'
        '[[methods]]\nname = "greedy"\nfunction = "mine.py:greedy"\n'
        '[[methods]]\nname = "endless"\nfunction = "mine.py:endless"\n'
    )
    runs = tk.compare(tmp_path / "study.toml", tmp_path / "out").runs.set_index("method")
    assert runs["evaluations"].to_dict() == {"greedy": 10, "endless": 10}
    assert runs["outcome"].to_dict() == {"greedy": "over budget", "endless": "ok"}
    assert runs.loc["endless", "gap_to_best"] == 0
