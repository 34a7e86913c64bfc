"""The benchmark problems: every record is evaluated again, and runs are set against them."""

import dataclasses

import pytest

import tollkit as tk
from tollkit.instances.loading import BUILT_INS
from tollkit.studies.library import records


@pytest.mark.parametrize("known", tk.studies.benchmarks(), ids=lambda known: known.name)
def test_a_record_is_what_its_design_gives(known, data):
    if known.network not in BUILT_INS:
        data(known.network)
    problem = known.problem
    assert problem.space.fault(known.design) is None
    with tk.heuristics.Evaluator(problem) as evaluator:
        (found,) = evaluator([known.design])
    assert found.violation == 0
    assert problem.objective.sign * found.scores[0] == pytest.approx(known.value, rel=1e-6)
    assert known.bound is None or known.gap(known.bound) <= 1e-9
    if known.bound_by == "system optimum" and problem.kind == "price":
        optimum = tk.assign(problem.instance, system_optimum=True)
        value = optimum.net_benefit if problem.instance.elastic else optimum.total_travel_time
        assert known.bound == pytest.approx(value, rel=1e-7)
    assert known.proved or "hidden" not in known.name


@pytest.fixture
def weak_record(monkeypatch):
    known = tk.studies.benchmark("nine-node-1")
    monkeypatch.setitem(records._library(), known.name, dataclasses.replace(known, value=2400.0))


def test_price_takes_a_name_and_gives_the_gap(cli):
    record = cli("price", "nine-node-1", "--method=de", "--evaluations=3", "--json")["record"]
    assert (record["proved"], record["beaten"]) == (True, False)
    assert record["value"] == pytest.approx(2361.1636)
    assert "takes no max_toll" in cli("price", "nine-node-1", "--max-toll=3", status=2)
    listed = cli("benchmarks", "nine-node-booths-*", "--json")["problems"]
    assert {row["network"] for row in listed} == {"nine-node"}
    assert "did you mean" in cli("benchmarks", "nine-nodes-1", status=2)


def test_a_run_that_beats_a_record_says_so(cli, weak_record, tmp_path):
    assert "beats the record of nine-node-1" in cli("price", "nine-node-1", "--out", tmp_path)
    assert tk.verify(tmp_path)


def test_a_study_measures_against_records_and_its_own_proofs(weak_record, tmp_path):
    (tmp_path / "study.toml").write_text(
        "prove = 600\n[budget]\nevaluations = 3\n"
        '[[problems]]\nbenchmark = "nine-node-[1]"\n'
        '[[problems]]\ninstance = "nine-node"\nlinks = ["7-3"]\nmax_toll = 9\n'
        '[[methods]]\nmethod = "pattern"\n'
    )
    found = tk.compare(tmp_path / "study.toml", tmp_path / "out", workers=2)
    assert found.problems["reference"].tolist() == ["proved optimum"] * 2
    assert found.problems.loc[0, ["record", "beats_record"]].tolist() == [2400.0, True]
    assert found.runs["method"].tolist() == ["pattern", "pattern", "proof", "proof"]
    assert (found.runs["gap_to_bound"] > found.runs["gap_to_best"]).all()


def test_a_benchmark_in_a_study_takes_no_other_key(tmp_path):
    file = tmp_path / "study.toml"
    file.write_text('[[problems]]\nbenchmark = "pigou-1"\nstep = 1\n[[methods]]\nmethod = "de"\n')
    with pytest.raises(tk.InputError, match=r"study.toml, line 1.*takes no step"):
        tk.compare(file, tmp_path / "out")
