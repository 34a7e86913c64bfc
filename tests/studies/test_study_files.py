"""A faulty study is refused whole, with its file and line, before anything runs."""

import json

import pytest

import tollkit as tk

PROBLEM = '[[problems]]\ninstance = "pigou"\n'
METHOD = PROBLEM + "[[methods]]\n"
DE = METHOD + 'method = "de"\n'


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("seeds = [1, 1]\n" + DE, "line 1: seeds must be different"),
        (PROBLEM + DE, "line 3: the name 'pigou' is taken"),
        ('[[problems]]\nname = "x"\n' + DE, "line 1: a problem needs an instance"),
        (DE + '[[methods]]\nmethod = "de"', "line 5: the name 'de' is taken"),
        (DE + "vary = { population = [] }", "line 3: vary gives no values for population"),
        (DE + 'function = "mine.py:search"', "line 3: give either a method, or a function"),
        (DE + "options = { seed = 1 }", "line 3: seed is set by the study"),
        (DE + 'problems = ["pigu"]', "line 3: unknown problem 'pigu'; did you mean 'pigou'"),
        (METHOD + 'method = "penalty"\n[budget]\nevaluations = 5', "line 3: penalty counts no"),
        (METHOD + 'function = "search"', "line 3: a function is given as FILE.py:NAME"),
        (METHOD + 'function = "broken.py:search"', "line 3: .*broken.py, line 2: "),
        (METHOD + 'function = "mine.py:serch"', "line 3: .*did you mean 'search'"),
    ],
)
def test_a_faulty_study_runs_nothing(tmp_path, text, cause):
    (tmp_path / "mine.py").write_text("def search(evaluator): ...\n")
    (tmp_path / "broken.py").write_text("\ndef search(:\n")
    (study := tmp_path / "study.toml").write_text(text)
    with pytest.raises(tk.InputError, match=f"study.toml, {cause}"):
        tk.compare(study, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_stored_run_of_a_later_format_is_refused_and_kept(cli, tmp_path):
    (study := tmp_path / "study.toml").write_text(f"seeds = [0]\n{DE}[budget]\nevaluations = 20")
    text = cli("compare", study, "--out", tmp_path / "out")
    assert "1 of 1 runs are new." in text
    assert f"Report: {tmp_path / 'out' / 'report.html'}" in text
    (stored,) = (tmp_path / "out" / "runs").glob("*.json")
    stored.write_text(later := json.dumps(json.loads(stored.read_text()) | {"format": 99}))
    assert f"{stored}: is not of format" in cli(
        "compare", study, "--out", tmp_path / "out", status=2
    )
    assert stored.read_text() == later


def test_an_unknown_paper_is_refused():
    with pytest.raises(tk.InputError, match="did you mean 'zhang'"):
        tk.reproduce("zang")
