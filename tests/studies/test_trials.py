"""What one run of a study records, in this process."""

import pytest

import tollkit as tk
from tollkit.studies.comparison.study import Order
from tollkit.studies.comparison.trial import perform

PIGOU = tk.TollProblem(tk.load("pigou"), [2], max_toll=2)
FRONT = tk.ParetoProblem(PIGOU, ["travel_time", "revenue"])
PLAIN = "import tollkit as tk\ndef mine(problem, evaluations, time_limit):\n    "
GREEDY = "e = tk.heuristics.Evaluator(problem); [e.score([k / 100]) for k in range(99)]"


def record(problem, method, source=None, **options):
    return perform(problem, Order(method, None, options, source, None, None, 1, 60, 1e4), list)


@pytest.mark.parametrize(
    ("problem", "method", "outcome"),
    [
        (PIGOU, "gradient", "ok"),
        (FRONT, "nsga2", "ok"),
        (PIGOU.replace(limits=["revenue>=9"], step=1), "enumerate", "infeasible"),
    ],
)
def test_a_built_in_method(problem, method, outcome):
    assert record(problem, method, evaluations=200)["outcome"] == outcome


@pytest.mark.parametrize(
    ("problem", "body", "outcome"),
    [
        (PIGOU, "return [0.5], 0.75", "ok"),
        (PIGOU, "return tk.solve(problem, 'pattern')", "ok"),
        (PIGOU, GREEDY, "ok"),
        (PIGOU, "return [0.5], 0.7", "misreported"),
        (PIGOU, "return [3.0], 1.0", "infeasible"),
        (PIGOU.replace(limits=["revenue<=0.1"]), "return [0.5], 0.75", "infeasible"),
        (FRONT, GREEDY, "over budget"),
    ],
)
def test_a_function_of_the_problem(problem, body, outcome):
    assert record(problem, "mine", PLAIN + body, evaluations=60)["outcome"] == outcome


def test_a_function_of_an_evaluator_may_return_its_design():
    source = "import numpy as np\ndef mine(evaluator, **options):\n    return np.array([0.5])"
    assert record(PIGOU, "mine", source, seed=1)["objective"] == pytest.approx(0.75)


def test_a_function_must_return_something():
    with pytest.raises(tk.InputError, match="must return a design"):
        record(PIGOU, "mine", PLAIN + "pass")
