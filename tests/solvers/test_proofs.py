"""The global method on the native solver: its optima, its stored proofs, and its stopping."""

import dataclasses
import shutil

import numpy as np
import pytest

import tollkit as tk
from tollkit.studies.plots import figure_names, render

from support import DATA, random_instance


def prove(problem, **options):
    return tk.solve(problem, "global", "native", **options)


def with_proof(result, table):
    columns = {name: values.to_numpy() for name, values in table.items()}
    return dataclasses.replace(result, tables={**result.tables, "proof": columns})


@pytest.fixture(scope="module")
def two_tolls():
    return tk.TollProblem(tk.load("nine-node"), ["5-7", "7-3"], max_toll=20)


@pytest.fixture(scope="module")
def proved(two_tolls):
    return prove(two_tolls)


@pytest.mark.parametrize(
    ("name", "links", "most", "best"),
    [
        ("SiouxFalls", [52], 20, 7461395),
        ("SiouxFalls", [52, 49], 20, 7450082),
        ("Anaheim", [209, 207], 10, 1417424),
    ],
)
def test_tolls_on_public_networks_are_proved(public, name, links, most, best):
    result = tk.solve(tk.TollProblem(public(name), links, max_toll=most), "global")
    assert (result.guarantee, result.provenance["solver"]) == ("global", "native")
    assert result.objective == pytest.approx(best, abs=1)
    assert best * (1 - 1e-4) - 1 <= result.bound < best
    gain = result.untolled_objective - result.objective
    assert result.gap_over_gain == pytest.approx((result.objective - result.bound) / gain)
    assert tk.verify(result, boxes=20)


def test_the_best_booth_of_sioux_falls_is_proved(sioux_falls):
    result = prove(tk.TollProblem(sioux_falls, booths=1, max_toll=20))
    assert (result.guarantee, result.booths) == ("global", 1)
    assert result.objective == pytest.approx(7443828, abs=1)


@pytest.mark.parametrize(
    ("name", "rules"),
    [
        ("nine-node", {"links": ["5-7", "2-5"]}),
        ("nine-node", {"links": ["5-9", "7-4"], "min_toll": -3}),
        ("nine-node", {"groups": {"ring": ["5-7", "5-9"]}}),
        ("nine-node", {"links": ["5-7"], "step": 1.5}),
        ("nine-node", {"links": ["5-7", "7-3", "2-5"], "booths": 2, "min_toll": 5}),
        ("nine-node-elastic", {"links": ["8-4"], "objective": "travel_time"}),
        ("nine-node-elastic", {"links": ["5-7", "2-5"], "objective": "net_benefit"}),
    ],
)
def test_it_agrees_with_scip(name, rules):
    problem = tk.TollProblem(tk.load(name), max_toll=10, **rules)
    native, scip = prove(problem), tk.solve(problem, "global", "scip")
    assert native.guarantee == scip.guarantee == "global"
    assert native.objective == pytest.approx(scip.objective, rel=1e-4)
    sign = problem.objective.sign
    assert sign * native.bound <= sign * scip.objective
    assert tk.verify(native, boxes=60)


@pytest.mark.parametrize(("elastic", "classes"), [(None, 2), ("exponential", 2), ("linear", 1)])
def test_no_design_beats_the_envelope(elastic, classes):
    instance = random_instance(1, elastic=elastic, classes=classes)
    busiest = instance.network.link_ids[np.argsort(-tk.assign(instance).links["flow"])[:2]]
    problem = tk.TollProblem(instance, busiest, max_toll=4)
    result = prove(problem)
    near = result.solution["design"] + np.random.default_rng(0).normal(0, 0.1, (100, 2))
    designs = np.clip(np.vstack([near, np.random.default_rng(1).uniform(0, 4, (100, 2))]), 0, 4)
    with tk.heuristics.Evaluator(problem) as evaluator:
        scores = [found.scores[0] for found in evaluator(designs)]
    assert result.guarantee == "global"
    assert (problem.objective.sign * tk.solvers.envelope(result, designs) <= scores).all()


def delayed(instance, time, slope, integral):
    own = tk.DelayFunction("own", time, slope, integral)
    return instance.replace(network=instance.network.replace(delay=own))


def test_a_users_delay_function_is_proved_like_the_built_in_one(nine_node):
    own = delayed(
        nine_node,
        lambda x, t, c: t * (1 + 0.15 * (x / c) ** 4),
        lambda x, t, c: 0.6 * t * x**3 / c**4,
        lambda x, t, c: t * (x + 0.03 * x**5 / c**4),
    )
    result = prove(tk.TollProblem(own, ["5-7"], max_toll=20))
    assert result.guarantee == "global"
    assert result.bound <= 2361.1636 <= result.objective
    assert tk.verify(result)


def test_what_it_cannot_bound_is_refused_by_name_or_goes_to_scip(nine_node):
    revenue = tk.TollProblem(tk.load("pigou"), [2], max_toll=2, objective="revenue")
    with pytest.raises(tk.InputError, match="cannot take objective 'revenue'"):
        prove(revenue)
    assert tk.solve(revenue, "global").provenance["solver"] == "scip"
    levelling = delayed(
        nine_node,
        lambda x, t, c: t * (2 - np.exp(-x / c)),
        lambda x, t, c: t * np.exp(-x / c) / c,
        lambda x, t, c: t * (2 * x + c * (np.exp(-x / c) - 1)),
    )
    with pytest.raises(tk.InputError, match=r"delay function 'own'.* not convex"):
        prove(tk.TollProblem(levelling, ["5-7"], max_toll=20))


def test_options_of_one_solver_choose_it_or_are_refused(two_tolls, tmp_path):
    options = {"solver_options": {"limits/nodes": 10**6}}
    small = tk.TollProblem(tk.load("pigou"), [2], max_toll=0.2)
    assert tk.solve(small, "global").provenance["solver"] == "native"
    assert tk.solve(small, "global", **options).provenance["solver"] == "scip"
    with pytest.raises(tk.InputError, match="solver_options do not apply"):
        prove(two_tolls, **options)
    for native in ({"workers": 2}, {"checkpoint": tmp_path / "run.npz"}):
        with pytest.raises(tk.InputError, match="on solver scip"):
            tk.solve(two_tolls, "global", "scip", **native)


def test_limits_hold_for_the_answer_and_one_that_binds_leaves_a_gap(two_tolls, proved):
    loose = prove(two_tolls.replace(limits=["revenue<=1000"]))
    assert (loose.guarantee, loose.objective) == ("global", pytest.approx(proved.objective, 1e-4))
    tight = prove(two_tolls.replace(limits=["revenue<=60"]))
    assert (tight.status, tight.guarantee) == ("limit", "none")
    assert tight.revenue <= 60 * (1 + 1e-6)
    assert tight.bound <= proved.objective < tight.objective
    assert "ignores limits" in tight.message
    assert tk.verify(tight, boxes=5)
    assert not tk.verify(dataclasses.replace(tight, status="converged"), boxes=1)


def test_too_many_tolls_are_proved_only_by_the_system_optimum(nine_node):
    assert prove(tk.TollProblem(nine_node, max_toll=20)).guarantee == "global"
    low = prove(tk.TollProblem(nine_node, max_toll=1))
    assert (low.status, low.guarantee) == ("limit", "none")
    assert "18 tolls has too many corners" in low.message
    assert low.bound == pytest.approx(2253.918, rel=1e-6)


def test_the_proof_is_the_same_for_any_number_of_workers(two_tolls):
    one, three = (prove(two_tolls, workers=count) for count in (1, 3))
    assert one.proof.equals(three.proof)
    assert (one.objective, one.evaluations) == (three.objective, three.evaluations)


def test_a_stopped_search_has_a_valid_bound_and_resumes(sioux_falls, out_of_time, tmp_path):
    problem, file = tk.TollProblem(sioux_falls, [52, 49], max_toll=20), tmp_path / "run.npz"
    lines = []
    whole = prove(problem, progress=lines.append)
    news = [line for line in lines if line.startswith("proving: best") and "bound" in line]
    stopped = prove(problem, checkpoint=file, **out_of_time(news[-8]))
    assert (stopped.status, stopped.guarantee) == ("limit", "none")
    assert stopped.system_optimum_objective < stopped.bound < whole.bound
    assert tk.verify(stopped, boxes=20)
    resumed = prove(problem, checkpoint=file, resume=True)
    assert resumed.proof.equals(whole.proof)
    assert resumed.objective == whole.objective


def test_verify_bounds_a_sample_or_all_boxes(proved):
    assert tk.verify(proved, boxes=3).notes[0].startswith("3 of the")
    found = tk.verify(proved, boxes="all")
    assert (found.faults, found.notes) == ((), ())


def test_verify_rejects_a_proof_with_any_box_removed(proved):
    boxes = proved.proof
    leaves = boxes.drop(index=boxes.parent[boxes.parent >= 0])
    for row in leaves.index[leaves.parent.duplicated(keep=False)][::7]:
        rest = boxes.drop(index=row)
        rest["parent"] -= rest["parent"] > row
        faults = tk.verify(with_proof(proved, rest), boxes=1).faults
        assert "in none of the boxes" in faults[0]
    tables = {name: table for name, table in proved.tables.items() if name != "proof"}
    assert "no proof" in tk.verify(dataclasses.replace(proved, tables=tables)).faults[0]


def test_verify_rejects_a_proof_for_a_smaller_space(two_tolls):
    narrow = prove(two_tolls.replace(max_toll=3))
    assert "whole space" in tk.verify(dataclasses.replace(narrow, problem=two_tolls)).faults[0]


def test_verify_rejects_a_raised_bound(proved):
    boxes = proved.proof
    raised = boxes.assign(bound=boxes.bound * (1 + 1e-5))
    assert "claims" in tk.verify(with_proof(proved, raised), boxes=2).faults[0]
    last = boxes.index == len(boxes) - 1
    raised = boxes.assign(bound=boxes.bound * (1 + 1e-3 * last))
    assert f"box {len(boxes) - 1}" in tk.verify(with_proof(proved, raised), boxes="all").faults[0]
    higher = dataclasses.replace(proved, bound=(proved.bound + proved.objective) / 2)
    assert any("bound is given as" in fault for fault in tk.verify(higher, boxes=1).faults)


def test_a_front_is_checked_against_the_envelope(two_tolls, proved):
    front = tk.solve(tk.ParetoProblem(two_tolls, ["travel_time", "revenue"]), evaluations=400)
    least = tk.solvers.envelope(proved, front.solution["front_designs"])
    assert (proved.bound <= least).all()
    assert (least <= front.front["travel_time"]).all()
    with pytest.raises(tk.InputError, match="not about this design"):
        tk.solvers.envelope(proved, [[21, 0]])
    with pytest.raises(tk.InputError, match="Result of a toll problem"):
        tk.solvers.envelope(front, [[1, 0]])
    with pytest.raises(tk.InputError, match="as numbers"):
        tk.solvers.envelope(proved, proved.design)


def test_where_the_system_optimum_is_the_bound_it_is_the_envelope(two_tolls):
    result = prove(two_tolls, optimality_gap=0.5)
    assert tk.solvers.envelope(result, [[1, 2]]) == pytest.approx([2253.918])
    with pytest.raises(tk.InputError, match="needs a proof by boxes"):
        tk.plot(result, "envelope")


def test_a_gap_below_rounding_is_widened_and_says_so(two_tolls):
    result = prove(two_tolls.replace(links=["5-7"], step=1e-12), optimality_gap=1e-9)
    assert (result.status, result.guarantee) == ("converged", "global")
    assert "closes 1e-06" in result.notes[0]
    assert tk.verify(result)


def test_each_count_of_a_booth_curve_is_proved(nine_node):
    problem = tk.TollProblem(nine_node, ["5-7", "2-5", "7-3", "8-4"], max_toll=20)
    result = tk.booth_curve(problem, [0, 1, 2], "global", "native")
    assert result.curve["guarantee"].tolist() == ["global"] * 3
    assert result.curve["objective"].tolist() == pytest.approx([2455.87, 2361.16, 2361.16], 1e-4)
    assert tk.verify(result, boxes=20)


def test_the_envelope_is_plotted_for_one_and_two_tolls(two_tolls, proved):
    one = prove(two_tolls.replace(links=["5-7"]))
    (steps,) = tk.plot(one, "envelope").axes[0].patches
    assert steps.get_data().values.min() == one.bound
    assert len(tk.plot(proved, "envelope").axes[1].collections[0].get_paths()) == proved.boxes
    assert render(tk.plot(proved, "envelope"))
    assert "envelope" not in figure_names(prove(two_tolls.replace(booths=1)))


def test_the_command_line_proves_saves_and_verifies(cli, tmp_path):
    flags = "--links=5-7", "--max-toll=20", "--method=global", "--solver=native", "--workers=2"
    assert "as a share of the gain found" in cli("price", "nine-node", *flags, "--out", tmp_path)
    assert {"proof.csv", "envelope.png"} <= {path.name for path in tmp_path.iterdir()}
    assert cli("verify", tmp_path, "--boxes=all", "--json")["notes"] == []
    assert "a number or all" in cli("verify", tmp_path, "--boxes=some", status=2)


def test_a_stored_proof_and_checkpoint_of_format_1_still_hold(tmp_path):
    assert tk.verify(DATA / "proof-format1", boxes="all").faults == ()
    stored = tk.load_result(DATA / "proof-format1")
    file = shutil.copy(DATA / "proof-format1/checkpoint.npz", tmp_path)
    resumed = prove(stored.problem, checkpoint=file, resume=True)
    assert resumed.proof.equals(stored.proof)
