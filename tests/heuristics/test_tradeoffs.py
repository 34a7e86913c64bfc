"""Objectives, fronts, scalarisations, indicators and games."""

import numpy as np
import pytest

import tollkit as tk
from tollkit import heuristics as h
from tollkit.heuristics.encoding import RandomKeys
from tollkit.heuristics.feasible import first_generation
from tollkit.heuristics.nsga import OptionMutation, epsilon_archive
from tollkit.solvers.design import Evaluation
from tollkit.studies.papers import rassafi

from support import random_instance


@pytest.fixture
def five_node():
    return tk.ParetoProblem(tk.TollProblem(tk.load("five-node")))


@pytest.fixture
def four_node():
    return tk.ParetoProblem(tk.Assignment(tk.load("four-node")))


def flows_of(result):
    return result.front.filter(regex=r"^\[").to_numpy()


@pytest.mark.parametrize(
    ("name", "value"),
    [("travel_time_cost", 2418.7), ("emission_cost", 107336.9), ("safety_cost", 166460.1)],
)
def test_the_untolled_objectives_of_five_node(name, value):
    result = tk.solve(
        tk.TollProblem(tk.load("five-node"), objective=name), "pattern", evaluations=1
    )
    assert result.untolled_objective == pytest.approx(value, abs=0.06)


@pytest.mark.parametrize("method", ["gradient", "penalty", "global"])
def test_an_exact_method_refuses_a_jump_by_name(method):
    with pytest.raises(tk.InputError, match="'emission_cost' is not smooth"):
        tk.solve(tk.TollProblem(tk.load("five-node"), objective="emission_cost"), method)


def test_the_smoothed_objective_is_near_the_banded_one_and_solves_exactly():
    result = tk.solve(
        tk.TollProblem(tk.load("five-node"), objective="emission_cost_smoothed"), "smoothing"
    )
    assert result.untolled_objective == pytest.approx(107336.9, rel=0.02)
    assert result.objective < 65000


def test_a_missing_attribute_is_named(nine_node):
    with pytest.raises(tk.InputError, match="'safety_cost' needs the link attribute 'length'"):
        tk.ParetoProblem(tk.TollProblem(nine_node), ["travel_time", "safety_cost"])


@pytest.mark.parametrize("solver", ["clarabel", "ipopt"])
def test_rassafis_table_2(four_node, solver):
    table = np.array(rassafi.TABLE_2)
    result = tk.solve(four_node, "weighted", solver, weights=table[:, :3])
    assert result.usable
    assert np.abs(flows_of(result) - table[:, 3:8]).max() <= 1
    assert list(result.utopia.values()) == pytest.approx(rassafi.UTOPIA, rel=1e-6)
    assert list(result.nadir.values()) == pytest.approx(rassafi.NADIR, rel=1e-6)
    assert result.compromise + 1 == 12


@pytest.mark.parametrize("solver", ["clarabel", "ipopt"])
def test_rassafis_table_3(four_node, solver):
    table = np.array(rassafi.TABLE_3)
    blend = tk.ParetoProblem(four_node.base, ["beckmann", "travel_time"], normalize=False)
    result = tk.solve(blend, "weighted", solver, weights=table[:, :2])
    assert result.usable
    assert np.abs(flows_of(result) - table[:, 2:7]).max() <= 1
    assert result.compromise + 1 == 7


def test_the_tolls_of_a_pareto_flow_bring_it_about(cli, four_node, tmp_path):
    front = cli("pareto", "four-node", "--option", "points=3", "--json", "--out", tmp_path)["front"]
    for point in front:
        flow = tk.assign(four_node.instance, point["tolls"]).flows.link
        assert flow == pytest.approx(list(point["design"].values()), abs=1)
        assert min(point["tolls"].values()) >= 0
    assert (len(front), tk.verify(tmp_path).faults) == (6, ())


@pytest.mark.parametrize("solver", ["clarabel", "ipopt"])
def test_each_scalarisation_over_flows_does_what_it_says(four_node, solver):
    def point(method, **options):
        result = tk.solve(four_node, method, solver, **options)
        assert result.usable
        return result.front[list(four_node.names)].to_numpy()[0]

    utopia, spread = np.array(rassafi.UTOPIA), np.subtract(rassafi.NADIR, rassafi.UTOPIA)
    assert point("lexicographic") == pytest.approx([540000, 1180000, 392098000], rel=1e-4)
    assert point("hierarchical", slack=0.02)[0] == pytest.approx(1.02 * 540000, rel=1e-3)
    assert (
        point("goal", goals=[560000, 920000, 3e8]) <= np.array([560000, 920000, 3e8]) * (1 + 1e-6)
    ).all()
    assert np.linalg.norm((point("compromise") - utopia) / spread) <= 0.5471
    assert np.ptp(((point("compromise", p=np.inf) - utopia) / spread)[:2]) < 1e-4


@pytest.fixture(scope="module")
def smooth_front():
    base = tk.TollProblem(tk.load("nine-node"), ["5-7", "2-5", "7-3"], max_toll=10)
    problem = tk.ParetoProblem(base, ["travel_time", "revenue"], reference=[3200, 0])
    return problem, tk.solve(problem, "epsilon")


def test_nsga2_reaches_the_epsilon_constraint_front(smooth_front):
    problem, exact = smooth_front
    assert len(exact.front) >= 10
    assert tk.solve(problem, "nsga2", seed=1).hypervolume >= 0.99 * exact.hypervolume


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("weighted", {"points": 3}),
        ("compromise", {}),
        ("lexicographic", {}),
        ("goal", {"goals": [2400, 500]}),
    ],
)
def test_scalarised_tolls_are_not_beaten_by_the_front(smooth_front, method, options):
    problem, exact = smooth_front
    found, known = (
        r.front[["travel_time", "revenue"]].to_numpy()
        for r in (tk.solve(problem, method, **options), exact)
    )
    assert h.coverage(known * [1.002, 0.998], found, [False, True]) == 0


def test_auto_beats_the_published_minima_and_plain_nsga2(five_node):
    problem = tk.ParetoProblem(five_node.base, reference=[20000, 350000, 300000])
    result = tk.solve(problem, evaluations=6000)
    assert (np.array(list(result.best.values())) < [2389, 60930, 46894]).all()
    assert result.evaluations <= 6000
    assert result.hypervolume > tk.solve(problem, "nsga2", evaluations=6000).hypervolume


@pytest.mark.parametrize("method", ["seeded", "nsga2", "eps-nsga2"])
@pytest.mark.parametrize(
    "change", [{"step": 0.1}, {"booths": 3}, {"limits": ["travel_time_cost<=3000"]}]
)
def test_the_front_is_of_all_evaluated_designs(five_node, method, change, tmp_path):
    problem = tk.ParetoProblem(five_node.base.replace(**change))
    result = tk.solve(problem, method, evaluations=500)
    feasible = result.evaluated[result.evaluated.violation == 0][list(problem.names)].to_numpy()
    front = result.front[list(problem.names)].to_numpy()
    error = 1e-7 * front.max(axis=0)
    assert all((front <= point + error).all(axis=1).any() for point in feasible)
    assert all((front <= point + 1e-3 * error).all(axis=1).sum() == 1 for point in front)
    assert result.trace.best.is_monotonic_increasing
    assert result.trace.best.iloc[-1] == pytest.approx(result.hypervolume)
    result.save(tmp_path)
    assert tk.verify(tmp_path).faults == ()


@pytest.mark.parametrize("method", ["seeded", "eps-nsga2"])
def test_workers_and_checkpoints_do_not_change_a_front(five_node, method, tmp_path):
    options = {"evaluations": 600, "checkpoint": tmp_path / "checkpoint.npz"}
    first = tk.solve(five_node, method, **options)
    assert tk.solve(five_node, method, resume=True, **options).front.equals(first.front)
    assert tk.solve(five_node, method, evaluations=600, workers=2).front.equals(first.front)


def test_verify_solves_every_point_again(five_node, tmp_path):
    from dataclasses import replace

    result = tk.solve(five_node, "nsga2", evaluations=100)
    values = result.solution["front_values"].copy()
    values[0, 0] *= 0.9
    assert "point 0" in " ".join(
        tk.verify(replace(result, solution={**result.solution, "front_values": values})).faults
    )


def test_enumeration_proves_a_front(cli, tmp_path):
    words = [
        "pareto",
        "nine-node",
        "--links",
        "5-7,2-5",
        "--step",
        2,
        "--objectives",
        "travel_time,revenue",
    ]
    result = cli(*words, "--reference", "4000,0", "--json", "--out", tmp_path)
    assert (result["guarantee"], result["evaluations"]) == ("global", 121)
    assert result["reference_point"] == {"travel_time": 4000, "revenue": 0}
    assert list(result["front"][0]["design"]) == ["5-7", "2-5"]
    assert (tmp_path / "front.csv").read_text().startswith("travel_time,revenue,")


def test_the_epsilon_archive_keeps_one_design_of_each_undominated_box():
    points = [(0.9, 2.9), (0.2, 2.3), (1.1, 2.1), (1.5, 0.5), (2.0, 0.1)]
    archive = epsilon_archive(
        [Evaluation(np.zeros(1), point, 0, 0) for point in points], np.ones(2)
    )
    assert sorted(e.scores for e in archive) == [(0.2, 2.3), (1.5, 0.5)]


def test_indicators_on_a_front_that_can_be_drawn():
    best, worse = [[1, 3], [2, 2], [3, 1]], [[2, 3], [3, 1]]
    assert h.hypervolume(best, [4, 4]) == 6
    assert h.hypervolume(np.negative(best), [-4, -4], maximize=True) == 6
    assert h.hypervolume_trace(best, [4, 4], [1, 2, 3]).tolist() == [3, 5, 6]
    assert (h.coverage(best, worse), h.coverage(worse, best)) == (0.5, 0)
    assert h.igd_plus(worse, best) == pytest.approx(2 / 3)
    assert h.additive_epsilon(worse, best) == 1
    assert (h.minima(best).tolist(), h.compromise(best)) == ([1, 1], 1)


@pytest.mark.parametrize("how", [{}, {"step": "optimised"}, {"scheme": "turns"}])
def test_the_cournot_equilibrium(how):
    def costs(profile):
        made = np.concatenate(profile)
        return -made * (100 - made.sum() - [10, 20])

    played = h.solve_game(costs, [(0, 100)] * 2, **how)
    assert played.outcome == "equilibrium"
    assert np.concatenate(played.profile) == pytest.approx([100 / 3, 70 / 3], abs=0.01)


@pytest.mark.parametrize("how", [{}, {"scheme": "turns"}, {"step": 1.0}])
def test_a_game_of_pursuit_has_no_equilibrium(how):
    def costs(profile):
        apart = (profile[0][0] - profile[1][0]) ** 2
        return apart, -apart

    played = h.solve_game(costs, [(0, 1)] * 2, patience=15, **how)
    assert played.outcome == "cycle" or (played.outcome == "stalled" and not how)
    assert played.residual == pytest.approx(played.gains.sum())
    assert played.residual >= 0.25 - 1e-6


@pytest.mark.parametrize("response", ["auto", "penalty", "pattern"])
def test_two_toll_operators_on_parallel_links(response):
    roads = tk.Network([1, 1], [2, 2], [10, 10], delay="polynomial", attributes={"c1": [0.1, 0.2]})
    market = tk.TollProblem(tk.Instance(roads, tk.Demand([1], [2], 100)), max_toll=40)
    players = [tk.Player("revenue", links=[1]), {"objective": "revenue", "links": [2]}]
    result = tk.solve(
        tk.ParetoProblem(market, ["travel_time", "revenue"]),
        "game",
        players=players,
        response=response,
    )
    tolls = [sum(player["tolls"].values()) for player in result.game["players"]]
    assert (result.status, result.game["outcome"]) == ("converged", "equilibrium")
    assert tolls == pytest.approx([50 / 3, 40 / 3], abs=0.01)
    assert [p["payoff"] for p in result.game["players"]] == pytest.approx(
        [2500 / 2.7, 1600 / 2.7], 1e-3
    )
    assert len(result.plays) > 4


def test_the_default_game_finds_the_equilibrium_of_five_node(five_node):
    game = tk.solve(five_node, "game").game
    assert game["outcome"] == "equilibrium"
    assert [p["payoff"] for p in game["players"]] == pytest.approx([2387.5, 109544, 168411], 2e-3)


@pytest.mark.parametrize("method", ["nsga2", "eps-nsga2"])
@pytest.mark.parametrize("budget", [300, 1e9])
def test_a_first_generation_is_full_keeps_the_rules_and_starts_from_today(method, budget):
    problem = tk.ParetoProblem(tk.MultimodalProblem(tk.load("region"), budget=10 * budget))
    keys = RandomKeys(problem.base.space)
    designs = keys.decode(first_generation(keys, 80, (), seed=1))
    assert len(np.unique(designs, axis=0)) == 80
    assert not designs[0].any()
    assert not any(map(keys.space.breach, designs))
    small = tk.MultimodalProblem(tk.load("region-small"), budget=budget + 700)
    result = tk.solve(tk.ParetoProblem(small), method, population=8, evaluations=8)
    assert (result.evaluations, result.status) == (8, "limit")


def test_brands_mutation_gives_a_share_of_the_offspring_one_other_option():
    keys = RandomKeys(tk.MultimodalProblem(tk.load("region-small")).space)
    rng = np.random.default_rng(0)
    genes = rng.random((2000, keys.size))
    mutated = OptionMutation(0.1, keys.grain)._do(None, genes, random_state=rng)
    changes = (keys.decode(mutated) != keys.decode(genes)).sum(axis=1)
    assert changes.max() == 1
    assert changes.sum() == (mutated != genes).sum() == pytest.approx(200, abs=40)


def test_users_objectives_reach_cvxpy_as_sums_of_powers():
    instance = random_instance(2, awkward=False)
    crowding = tk.Objective(
        "crowding", lambda s: (s.flow / s.instance.network.capacity) ** 3 + s.flow * s.time / 50
    )
    problem = tk.ParetoProblem(tk.Assignment(instance), [crowding, "distance"])
    first, second = (
        tk.solve(problem, "weighted", solver, weights=[1, 1]) for solver in ("clarabel", "ipopt")
    )
    assert first.front.crowding[0] == pytest.approx(second.front.crowding[0], rel=1e-4)
