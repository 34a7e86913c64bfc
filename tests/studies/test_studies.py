"""Studies, their reports, clusters, and the papers' reproductions."""

import json
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tollkit as tk
from tollkit.studies import cluster
from tollkit.studies.comparison.judging import judge
from tollkit.studies.comparison.statistics import holm, paired_tests
from tollkit.studies.comparison.study import read_study
from tollkit.studies.papers import buriol
from tollkit.studies.papers.rows import Row

from support import wait_for

ELASTIC = '[[problems]]\ninstance = "nine-node-elastic"\n'
PATTERN = (
    "seeds = [0, 1, 2, 3]\n[budget]\nevaluations = 30\n" + ELASTIC + '[[methods]]\nmethod = "de"\n'
)
OWN = """
import ctypes, os, pathlib, time
import tollkit as tk

def honest(problem, **budget):
    return [2.0], tk.assign(problem.instance, problem.tolls([2.0])).total_travel_time
def lies(problem, **budget):
    return [2.0], 1000.0
def strays(problem, **budget):
    return [99.0], 1000.0
def hangs(problem, **budget):
    time.sleep(1000)
def segfaults(problem, **budget):
    ctypes.string_at(0)
def swells(problem, **budget):
    kept = b"x" * 1_200_000_000
    time.sleep(1000)
def gated(problem, *, seed, gates, **budget):
    gates = pathlib.Path(gates)
    with (gates / "started").open("a") as log:
        print(seed, file=log)
    if (gates / f"seed-{seed}").exists() or (gates / f"parent-{os.getppid()}").exists():
        (gates / "held").touch()
        time.sleep(1000)
    return tk.solve(problem, "de", seed=seed, **budget)
"""


@pytest.fixture
def study(tmp_path):
    def write(text):
        (tmp_path / "own.py").write_text(OWN)
        (tmp_path / "study.toml").write_text(text)
        return tmp_path / "study.toml"

    return write


@pytest.fixture
def gated(tmp_path):
    """A study whose runs log their seeds, and hang if a file names their seed or their parent."""
    method = f'function = "own.py:gated"\noptions = {{ gates = {json.dumps(str(tmp_path))} }}'
    return PATTERN.replace('method = "de"', method)


def test_a_method_that_misbehaves_costs_one_row(study, tmp_path, cli):
    outcomes = {"honest": "ok", "lies": "misreported", "strays": "infeasible"}
    outcomes |= {"hangs": "timeout", "segfaults": "crashed", "swells": "memory"}
    methods = "".join(f'[[methods]]\nfunction = "own.py:{name}"\n' for name in outcomes)
    path = study(f"[limits]\ntime = 6\nmemory = 900\n{ELASTIC}{methods}")
    found = cli("compare", path, "--out", tmp_path / "out", "--workers", 2, "--json", status=1)
    runs = {run["method"]: run for run in found["runs"]}
    assert {name: run["outcome"] for name, run in runs.items()} == outcomes
    assert "SIGSEGV" in runs["segfaults"]["cause"]
    assert runs["lies"]["objective"] == pytest.approx(runs["honest"]["objective"])


def test_gaps_are_to_the_proved_optimum_and_labels_stay_text(study, tmp_path):
    label = "=<b>&_$x"
    methods = '[[methods]]\nmethod = "global"\n'
    methods += f'[[methods]]\nfunction = "own.py:honest"\nname = "{label}"\n'
    found = tk.compare(study(ELASTIC + methods), tmp_path / "out", workers=2)
    assert found.problems.reference.tolist() == ["proved optimum"]
    assert found.runs.gap_to_best[1] == pytest.approx(
        1 - 1236.73872 / found.runs.objective[1], 1e-3
    )
    assert found.summary.success_rate.tolist() == [1, 0]
    page = (tmp_path / "out/report.html").read_text()
    assert "=&lt;b&gt;&amp;_$x" in page
    assert "<b>" not in page
    assert "http" not in "".join(part.partition('"')[2] for part in page.split("base64,"))
    assert r"=\textless{}b\textgreater{}\&\_\$x" in (tmp_path / "out/summary.tex").read_text()
    assert pd.read_csv(tmp_path / "out/summary.csv").method[1] == f"'{label}"
    assert (tmp_path / "out/figures/tolls-1.pdf").read_bytes().startswith(b"%PDF")


def test_a_killed_study_loses_no_run_and_repeats_none(study, gated, tmp_path):
    path, out = study(gated), tmp_path / "out"
    (tmp_path / "seed-2").touch()
    command = [sys.executable, "-m", "tollkit", "compare", path, "--out", out, "--quiet"]
    with subprocess.Popen(command) as process:
        try:
            wait_for(lambda: (tmp_path / "held").exists() and len([*out.glob("runs/*.json")]) == 2)
            assert process.poll() is None
        finally:
            process.kill()
    (tmp_path / "seed-2").unlink()
    before = {file: file.read_bytes() for file in out.glob("runs/*.json")}
    resumed = tk.compare(path, out, workers=2)
    assert (len(before), resumed.new_runs, resumed.ok) == (2, 2, True)
    assert {file: file.read_bytes() for file in before} == before
    assert tk.compare(study(gated.replace("2, 3]", "2, 7]")), out).new_runs == 1
    assert sorted((tmp_path / "started").read_text().split()) == list("012237")


def test_fronts_share_one_reference_point(study, tmp_path):
    text = '[budget]\nevaluations = 150\n[[problems]]\ninstance = "five-node"\n'
    text += 'objectives = ["travel_time_cost", "safety_cost"]\n'
    text += '[[methods]]\nmethod = "nsga2"\nvary = { population = [10, 40] }\n'
    found = tk.compare(study(text), tmp_path / "out", workers=2)
    corner = np.array(found.problems.reference_point[0].split(), dtype=float)
    stored = [json.loads(file.read_text()) for file in (tmp_path / "out/runs").iterdir()]
    volumes = sorted(tk.heuristics.hypervolume(run["front"], corner) for run in stored)
    assert sorted(found.runs.objective) == pytest.approx(volumes, rel=1e-4)


def test_an_answer_better_than_a_proved_bound_is_an_error(study):
    plan = read_study(study(PATTERN))
    run = {"outcome": "ok", "gap": 1e-10, "seconds": 1.0, "objective": 100.0}
    stored = {trial.key: run | {"bound": 100.0} for trial in plan.trials}
    found = judge(plan, stored | {plan.trials[0].key: run | {"objective": 99.0}})
    assert found.runs.outcome.tolist() == ["beats bound", "ok", "ok", "ok"]
    assert (found.ok, found.problems.best[0]) == (False, 100)


def test_all_of_a_study_is_checked_before_anything_runs(study, tmp_path, cli):
    methods = (
        '[[methods]]\nmethod = "dee"\n[[methods]]\nmethod = "de"\noptions = { populaton = 9 }\n'
    )
    said = cli("compare", study(ELASTIC + methods), "--out", tmp_path / "out", status=2)
    assert "line 3: unknown method 'dee'; did you mean 'de'" in said
    assert "line 5" in said
    assert not (tmp_path / "out").exists()
    assert "not a study's" in cli("compare", study(PATTERN), "--out", tmp_path, status=2)


def test_a_stored_study_of_format_1_opens(tmp_path):
    shutil.copytree(Path(__file__).parents[1] / "data/study-format1", tmp_path, dirs_exist_ok=True)
    found = tk.compare(tmp_path / "study.toml", tmp_path / "results")
    assert (found.new_runs, found.ok) == (0, True)
    assert found.runs.objective[0] == pytest.approx(1236.74, abs=0.01)


def test_rank_tests_are_paired_and_corrected():
    assert holm([0.01, 0.04, 0.03]).tolist() == pytest.approx([0.03, 0.06, 0.06])
    gaps = np.arange(1, 9) / 100
    runs = pd.DataFrame(
        {"problem": "p", "method": np.repeat(["a", "b"], 8), "seed": [*range(8)] * 2}
    )
    test = paired_tests(runs.assign(gap_to_best=[*gaps, *1.1 * gaps])).iloc[0]
    assert (test.wins, test.losses, test.p) == (8, 0, pytest.approx(2 / 2**8))


def test_a_study_on_a_cluster_outlives_a_worker(dask, study, gated, tmp_path):
    (address, workers), path = dask, study(gated)
    (tmp_path / f"parent-{workers[0].pid}").touch()
    held = (tmp_path / "held").exists
    killer = threading.Thread(target=lambda: (wait_for(held), workers[0].kill()))
    killer.start()
    remote = tk.compare(path, tmp_path / "remote", scheduler=address)
    killer.join()
    assert len((tmp_path / "started").read_text().split()) > 4
    local = tk.compare(path, tmp_path / "local", workers=2)
    assert remote.runs.outcome.tolist() == ["ok"] * 4
    assert remote.runs.objective.tolist() == local.runs.objective.tolist()


def test_a_search_on_a_cluster_outlives_a_worker(dask, cli, nine_node):
    (address, workers), problem = dask, tk.TollProblem(nine_node, ["5-7", "2-5"], max_toll=20)
    local = tk.solve(problem, "de", evaluations=200)
    flags = ["--links", "5-7,2-5", "--max-toll", 20, "--method", "de", "--evaluations", 200]
    found = cli("price", "nine-node", *flags, "--scheduler", address, "--json")
    assert found["objective"] == local.objective

    def kill(news):
        if "best" in news and workers[0].poll() is None:
            workers[0].kill()

    with cluster.evaluating(address) as options:
        remote = tk.solve(problem, "de", evaluations=200, progress=kill, **options)
    assert workers[0].poll() is not None
    assert remote.evaluated.travel_time.tolist() == local.evaluated.travel_time.tolist()


def test_reproduce_exits_by_whether_figures_match(cli, monkeypatch):
    rows = cli("reproduce", "--json")["rows"]
    assert len({row["paper"] for row in rows}) == 5
    for row in rows:
        banded = row["verdict"] == "explained" and row["reason"] and row["low"] < row["high"]
        assert banded or (row["verdict"], row["low"]) == ("matches", None)
    monkeypatch.setattr(buriol, "rows", lambda full: [Row("Table", "time", 1.0, 1.1, 0.01)])
    assert "MISMATCH" in cli("reproduce", "buriol", status=1)


@pytest.mark.parametrize("published", [None, 5.0])
def test_a_figure_that_cannot_be_matched_must_keep_to_its_band(cli, monkeypatch, published):
    def printed(ours, band, status):
        row = Row("Table", "time", published, ours, reason="other data", band=band)
        monkeypatch.setattr(buriol, "rows", lambda full: [row])
        return cli("reproduce", "buriol", status=status)

    assert "| 1.1 | 1 to 1.2 | explained: other data |" in printed(1.1, (1, 1.2), 0)
    for ours, band in ((0.9, (1, 1.2)), (1.3, (1, 1.2)), (np.nan, (1, 1.2)), (1.1, None)):
        assert "MISMATCH" in printed(ours, band, 1)


@pytest.mark.parametrize("name", ["nine-node", "bottleneck", "region-small"])
def test_instances_and_results_show_in_a_notebook(name):
    instance = tk.load(name).replace(name="<i>")
    for shown in (instance, tk.assign(instance)):
        assert "<caption>&lt;i&gt;" in shown._repr_html_()
