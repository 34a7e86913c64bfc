"""The evaluator, design spaces, DE, pattern search, enumeration, BRKGA and booth placement."""

import json
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import tollkit as tk
from tollkit.core.stopping import Stopped
from tollkit.heuristics import Evaluator
from tollkit.heuristics.differential import MidpointVariation
from tollkit.heuristics.encoding import RandomKeys
from tollkit.models import DesignSpace

from support import DATA, ELASTIC_TIME, NINE_NODE_OPTIMUM, random_instance

PROVED_BOOTHS = {1: 2361.1636, 2: 2361.1636, 3: 2281.7179, 4: 2281.7179, 5: NINE_NODE_OPTIMUM}


@pytest.fixture
def problem(nine_node):
    return tk.TollProblem(nine_node, ["5-7", "2-5", "7-3"])


def test_the_evaluator_caches_counts_and_keeps_its_budget(problem, nine_node):
    designs = [[8, 4, 0], [0, 0, 0], [8, 4, -0.0], [1, 2, 3], [2, 2, 2]]
    with Evaluator(problem, evaluations=3) as evaluator:
        first, _, again = evaluator(designs[:3])
        assert (again is first, evaluator.run.evaluations) == (True, 2)
        with pytest.raises(Stopped, match="limit"):
            evaluator(designs)
    assert len(evaluator.history) == 3
    assert first.scores[0] == pytest.approx(
        tk.assign(nine_node, {"5-7": 8, "2-5": 4}).total_travel_time
    )
    assert evaluator.certify(first.design).holds(1e-10)


@pytest.mark.parametrize("solver", ["native", "clarabel", "ipopt", "highs"])
@pytest.mark.parametrize("large", [False, True])
def test_an_evaluation_does_not_depend_on_those_before_it(solver, large):
    instance = (
        tk.instances.city(60, 16) if large else random_instance(0, awkward=False, elastic="linear")
    )
    problem = tk.TollProblem(instance, [3, 8, 20], max_toll=4)
    designs = np.random.default_rng(0).uniform(0, 4, (3, 3))
    forward, backward = (Evaluator(problem, solver=solver)(d) for d in (designs, designs[::-1]))
    assert [e.scores for e in forward] == [e.scores for e in backward[::-1]]
    assert not any(e.failed for e in forward)


def test_a_failed_evaluation_is_recorded_and_never_wins(problem):
    def broken(s):
        return np.where(s.toll.max() > 10, np.nan, -s.toll)

    result = tk.solve(
        problem.replace(objective=tk.Objective("broken", broken)), "de", generations=10
    )
    assert result.failed_evaluations == result.evaluated.failed.sum() > 0
    assert result.design.value.max() <= 10
    assert (
        tk.solve(problem, "de", "ipopt", generations=1, solver_options={"max_iter": 1}).status
        == "failed"
    )


@pytest.mark.parametrize("solver", ["native", "clarabel", "ipopt"])
@pytest.mark.parametrize(
    ("method", "options"), [("de", {}), ("pattern", {"start": 0}), ("pattern", {"start": 5})]
)
def test_the_thesis_example(nine_node_elastic, solver, method, options):
    result = tk.solve(tk.TollProblem(nine_node_elastic), method, solver, **options)
    assert round(result.design.value[0], 2) == 1.08
    assert result.objective == pytest.approx(ELASTIC_TIME, abs=1e-4)
    assert (result.status, result.guarantee) == ("converged", "none")
    assert result.trace.best.is_monotonic_decreasing


def test_de_repairs_to_the_midpoint():
    from pymoo.core.population import Population

    target = np.random.default_rng(0).choice([0.1, 0.9], (40, 1))
    trial = (
        MidpointVariation(2.0, 1.0)
        .do(None, Population.new(X=target), 40, random_state=np.random.default_rng(1))
        .get("X")
    )
    repaired = ~np.isclose(trial, [0.1, 0.9]).any(axis=1)
    assert repaired.sum() > 5
    assert np.isclose(trial, np.hstack([target / 2, (target + 1) / 2])).any(axis=1)[repaired].all()


def test_pattern_search_doubles_and_halves(nine_node_elastic):
    polled = tk.solve(tk.TollProblem(nine_node_elastic), "pattern").evaluated["[8-4]"]
    assert polled[:6].tolist() == [0, 1, 3, 2, 1.5, 0.5]


SPACES = [
    DesignSpace(list("abc"), 0, [1, 2, 0.3], step=[0.5, 1, 0.1]),
    DesignSpace(list("abcd"), 1, 3, step=1, booths=2),
    DesignSpace(list("abcd"), -1, 1, step=1, booths=2),
    DesignSpace(["mode", "toll"], 0, 2, step=1, choices={"mode": ["bus", "tram", "none", "rail"]}),
]


@pytest.mark.parametrize("space", SPACES, ids=["steps", "booths", "subsidies", "categorical"])
def test_finite_spaces_are_counted_listed_and_encoded(space):
    designs = list(space.designs())
    assert len({tuple(design) for design in designs}) == space.size
    assert not any(map(space.fault, designs))
    keys, rng = RandomKeys(space), np.random.default_rng(0)
    decoded = keys.decode(rng.random((200, keys.size)))
    assert not any(map(space.fault, decoded))
    assert all(
        (keys.decode(keys.encode(d, rng.random(keys.size))[None])[0] == d).all() for d in decoded
    )


def test_the_decoder_is_the_papers():
    keys = RandomKeys(DesignSpace(list("abcd"), 1, 20, step=1, booths=2))
    assert keys.decode(np.array([[0.01, 0.51, 1.0, 0.3, 0.9, 0.7, 0.7, 0.1]])).tolist() == [
        [1, 11, 0, 0]
    ]


@pytest.mark.parametrize("method", ["de", "pattern", "brkga"])
def test_searches_keep_to_steps_and_booths(problem, method):
    stepped = problem.replace(step=2, booths=2)
    proved, result = tk.solve(stepped, "enumerate"), tk.solve(stepped, method)
    assert (proved.guarantee, proved.evaluations) == ("global", stepped.space.size)
    assert result.objective == pytest.approx(proved.objective, rel=1e-9)


def test_enumeration_cut_short_proves_nothing(problem):
    result = tk.solve(problem.replace(step=2), "enumerate", evaluations=50)
    assert (result.status, result.guarantee, result.evaluations) == ("limit", "none", 50)
    with pytest.raises(tk.InputError, match="finite space"):
        tk.solve(problem, "enumerate")


@pytest.mark.parametrize("method", ["auto", "pattern", "brkga", "relaxation", "global"])
def test_limits_on_the_outcome_are_honoured(nine_node, method, tmp_path):
    # A proof for two tolls is slow. The best single toll raises 181, so its limit binds too.
    links, least = (["5-7"], 190) if method == "global" else (["5-7", "2-5"], 330)
    limits = [f"revenue>={least}", tk.Limit("flow:2-5", at_most=48)]
    problem = tk.TollProblem(nine_node, links, limits=limits)
    options = {"generations": 30} if method == "brkga" else {}
    result = tk.solve(problem, method, **options)
    assert result.usable
    assert result.revenue >= least * (1 - 1e-6)
    assert result.links.flow[2] <= 48 * (1 + 1e-6)
    result.save(tmp_path)
    assert tk.verify(tmp_path)


@pytest.mark.parametrize("method", ["de", "penalty", "global"])
def test_a_limit_that_nothing_keeps_is_infeasible(cli, method):
    result = cli(
        "price",
        "nine-node",
        "--links",
        "5-7",
        "--limit",
        "revenue>=1e5",
        "--method",
        method,
        "--json",
        status=1,
    )
    assert result["status"] == "infeasible"


def test_unbounded_tolls_are_searched_to_a_stated_ceiling():
    result = tk.solve(tk.TollProblem(tk.load("city"), [5]), "de", generations=2)
    assert "no max_toll was given" in result.notes[0]


@pytest.mark.parametrize("method", ["auto", "brkga"])
@pytest.mark.parametrize("booths", PROVED_BOOTHS)
def test_booths_on_nine_node_match_the_proved_optima(nine_node, method, booths):
    result = tk.solve(
        tk.TollProblem(nine_node, booths=booths), method, seed=booths, evaluations=2500
    )
    assert result.objective == pytest.approx(PROVED_BOOTHS[booths], abs=0.01)
    assert result.booths <= booths


@pytest.mark.parametrize(
    ("booths", "target"), [(5, 7341890), (10, 7269495), (20, 7238928), (30, 7230347), (32, 7197853)]
)
def test_the_best_known_booths_of_sioux_falls_hold(sioux_falls, booths, target):
    known = json.loads((DATA / "sioux_falls_booths.json").read_text())[str(booths)]
    result = tk.assign(sioux_falls, known["tolls"], gap=1e-12)
    assert len(known["tolls"]) <= booths
    assert 0 <= min(known["tolls"].values()) <= max(known["tolls"].values()) <= 20
    assert result.total_travel_time == pytest.approx(known["total_travel_time"], abs=1)
    assert result.total_travel_time < target


def test_auto_beats_the_greedy_ten_booths_of_sioux_falls(sioux_falls):
    assert (
        tk.solve(tk.TollProblem(sioux_falls, booths=10, max_toll=20), evaluations=3500).objective
        < 7269495
    )


def test_several_counts_give_a_verified_curve(cli, tmp_path):
    result = cli(
        "price",
        "nine-node",
        "--booths",
        "5,1,3",
        "--evaluations",
        2000,
        "--json",
        "--out",
        tmp_path,
    )
    assert [point["objective"] for point in result["curve"]] == pytest.approx(
        [PROVED_BOOTHS[k] for k in (1, 3, 5)], abs=0.01
    )
    assert (tmp_path / "curve.png").exists()
    assert tk.verify(tmp_path)


@pytest.mark.parametrize(
    ("method", "change"),
    [("de", {}), ("brkga", {"booths": 2}), ("brkga", {"routing": "equal-split"})],
)
def test_workers_do_not_change_the_result(problem, method, change):
    problem = problem.replace(**change)
    alone = tk.solve(problem, method, seed=3, evaluations=400)
    with ThreadPoolExecutor(3) as threads:
        others = [
            tk.solve(problem, method, seed=3, evaluations=400, **how)
            for how in ({"workers": 2}, {"executor": threads})
        ]
    for result in others:
        assert result.evaluated.drop(columns="seconds").equals(
            alone.evaluated.drop(columns="seconds")
        )
        assert result.links.equals(alone.links)
    assert alone.evaluations <= 400


@pytest.mark.parametrize("method", ["de", "brkga", "swap", "gradient"])
def test_an_interrupted_run_resumes_to_the_same_result(nine_node, method, tmp_path):
    problem = tk.TollProblem(
        nine_node, nine_node.network.link_ids[:7], booths=None if method == "gradient" else 2
    )
    options = {
        "seed": 5,
        "evaluations": 2500 if method == "brkga" else 600,
        "checkpoint": tmp_path / "checkpoint.npz",
    }
    whole, news = tk.solve(problem, method, **options), []

    def press(text):
        news.extend([text] * ("best" in text))
        if len(news) == (1 if method == "brkga" else 8):
            news.append("pressed")
            signal.raise_signal(signal.SIGINT)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        part = tk.solve(problem, method, progress=press, **options)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert (part.status, part.usable) == ("interrupted", True)
    assert part.evaluations < whole.evaluations
    resumed = tk.solve(problem, method, resume=True, **options)
    assert (resumed.objective, resumed.evaluations) == (whole.objective, whole.evaluations)
    with pytest.raises(tk.InputError, match="another seed"):
        tk.solve(problem, method, resume=True, **(options | {"seed": 6}))


# Dawdles until a save falls due, and then waits to be killed.
DOOMED = """
import sys, time
import numpy as np, tollkit as tk

def hold(news):
    if "best" in news:
        with np.load(sys.argv[1]) as saved:
            if "design" in saved:
                print(*saved["seconds"].tolist(), flush=True)
                time.sleep(1000)
        time.sleep(0.5)

problem = tk.TollProblem(tk.load("nine-node"), booths=4, max_toll=5)
tk.solve(problem, "de", evaluations=2500, checkpoint=sys.argv[1], progress=hold)
"""


def test_a_killed_run_resumes_to_the_same_result(cli, tmp_path):
    command = [sys.executable, "-c", DOOMED, tmp_path / "checkpoint.npz"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        saved = [float(word) for word in process.stdout.readline().split()]
        running = process.poll() is None
        process.kill()
    words = ["price", "nine-node", "--booths", 4, "--max-toll", 5, "--method", "de"]
    words += ["--evaluations", 2500, "--json"]
    resumed, whole = cli(*words, "--out", tmp_path, "--resume"), cli(*words)
    assert running
    assert 0 < len(saved) < whole["evaluations"]
    # Evaluations that were reused keep the times at which they were made.
    assert tk.load_result(tmp_path).evaluated.seconds[: len(saved)].tolist() == saved
    assert (resumed["links"], resumed["evaluations"]) == (whole["links"], whole["evaluations"])


def test_the_stored_checkpoint_sample_is_resumed_without_solving(problem, tmp_path):
    (tmp_path / "checkpoint.npz").write_bytes((DATA / "checkpoint-format1.npz").read_bytes())
    result = tk.solve(
        problem, "pattern", checkpoint=tmp_path / "checkpoint.npz", resume=True, time_limit=1e-9
    )
    assert result.evaluations == 20


@pytest.mark.parametrize(("change", "solved_again"), [(4e-16, False), (1e-9, True)])
def test_a_resumed_search_takes_designs_that_differ_by_rounding(
    problem, tmp_path, change, solved_again
):
    """As they do when the checkpoint was written on another kind of processor."""
    designs = np.random.default_rng(0).uniform(1, 9, (6, len(problem.space)))
    factors = [1, 1 + change]

    def search(evaluator):
        evaluator(designs * factors.pop(0))

    first = tk.solve(problem, search, checkpoint=tmp_path / "run.npz")
    again = tk.solve(problem, search, checkpoint=tmp_path / "run.npz", resume=True)
    assert (len(again.evaluated) > len(first.evaluated)) == solved_again
    assert tk.verify(again)


def test_an_unfinished_checkpoint_is_never_lost(problem, tmp_path, out_of_time):
    cut = tk.solve(problem, "de", checkpoint=tmp_path / "checkpoint.npz", **out_of_time("best"))
    unfinished = (tmp_path / "checkpoint.npz").read_bytes()
    assert cut.status == "limit"
    with pytest.warns(tk.InputWarning, match="kept as"):
        tk.solve(problem, "pattern", checkpoint=tmp_path / "checkpoint.npz")
    assert (tmp_path / "checkpoint.1.npz").read_bytes() == unfinished


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--method de --resume", "give the same --out"),
        ("--method de --resume --out nowhere", "no checkpoint"),
        ("--method gradient --workers 2", "workers does not apply"),
        ("--method pattern --seed 2", "seed does not apply"),
        ("--method de --workers 0", "workers must be"),
        ("--method de --option populaton=9", "did you mean 'population'"),
        ("--method gradient --booths 2", "cannot choose booths"),
        ("--booths two", "whole numbers"),
        ("--limit revenue=3", "a limit reads like"),
        ("--routing equal", "unknown routing"),
        ("--routing equal-split --step 0.5", "whole numbers"),
    ],
)
def test_bad_usage(cli, arguments, message):
    assert message in cli("price", "nine-node", *arguments.split(), status=2)
