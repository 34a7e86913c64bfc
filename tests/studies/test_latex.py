"""A study's LaTeX tables, set by pdfLaTeX where there is one."""

import subprocess

import numpy as np
import pandas as pd
import pytest

import tollkit as tk
from tollkit.studies.comparison.figures import figures
from tollkit.studies.comparison.latex import latex

STUDY = """
seeds = [0, 1]
[budget]
evaluations = 20
[[problems]]
benchmark = "nine-node-2"
[[methods]]
method = "de"
[[methods]]
method = "pattern"
name = "[my] pattern_search & 50% #1 ~^{é} 東京 λ"
"""


@pytest.fixture
def typeset(program, tmp_path):
    """Compiles tables with no package, and fails if any passes the edge of the text."""
    compiler = program("pdflatex")

    def run(tables, size=10):
        body = "\n\n".join(tables)
        text = rf"\documentclass[{size}pt]{{article}}\begin{{document}}{body}\end{{document}}"
        (tmp_path / "paper.tex").write_text(text, encoding="utf-8")
        command = [compiler, "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, errors="replace")
        assert done.returncode == 0, done.stdout
        assert "Overfull" not in done.stdout
        assert "Float too large" not in done.stdout

    return run


def test_the_report_counts_evaluations_and_its_tables_compile(typeset, tmp_path):
    (tmp_path / "study.toml").write_text(STUDY, encoding="utf-8")
    found = tk.compare(tmp_path / "study.toml", tmp_path / "out", workers=2)
    assert (
        found.summary.evaluations.tolist()
        == found.runs.groupby("method", sort=False).evaluations.median().tolist()
    )
    panels = {name: figure.axes for name, _, figure in figures(found)}["convergence-1"]
    assert [axes.get_xlabel() for axes in panels] == ["evaluations", "seconds"]
    assert panels[0].lines[0].get_xdata()[-1] == found.runs.evaluations[0]
    tables = [path.read_text(encoding="utf-8") for path in (tmp_path / "out").glob("*.tex")]
    assert len(tables) == 4
    typeset(rf"\begin{{table}}\centering {table}\caption{{Gaps.}}\end{{table}}" for table in tables)


@pytest.mark.parametrize("size", [10, 12])
def test_wide_and_long_tables_fit_their_pages(typeset, size):
    rng, rows = np.random.default_rng(0), 150
    table = pd.DataFrame(
        {
            "problem": np.repeat(["a", "W" * 90, "sioux falls, demand_factor=1.2 " * 4], rows // 3),
            "method": rng.choice(["de", "M" * 40, "* de on clarabel, population=30"], rows),
            "seed": range(rows),
            "objective": rng.standard_normal(rows) * 10.0 ** rng.integers(-9, 16, rows),
            **{name: rng.random(rows) for name in ("gap", "gap_low", "gap_to_bound", "seconds")},
            "certificate": np.where(rng.random(rows) < 0.2, np.nan, 1e-11 * rng.random(rows)),
            "cause": rng.choice(["", "Traceback: /a/very/long/path_" * 20], rows),
            "success": rng.random(rows) < 0.5,
        }
    )
    typeset([latex(table), latex(table[:0])], size)


def test_numbers_are_rounded_and_their_points_line_up():
    text = latex(pd.DataFrame({"objective": [7413245.123, 2253.91804], "gap": [1.23456e-4, 0.1]}))
    assert r"$7{,}413{,}245\phantom{.918}$ & $0.0123$" in text
    assert r"$2{,}253.918$ & $10.0000$" in text


def test_a_summary_of_sixteen_rows_fits_a_float_with_each_gap_beside_its_interval(typeset):
    rows = {"problem": np.repeat(list("abcd"), 4), "method": ["evolution μ+λ"] * 16}
    rows |= {"runs": 5, "valid": 5, "objective": 211986.61, "gap": 0.03, "gap_low": 0.01}
    rows |= {"gap_high": 0.04, "gap_to": "proved optimum", "gap_to_bound": 0.05}
    rows |= {"success_rate": 1.0, "time_to_target": 1.0, "seconds": 2.0, "evaluations": 5000}
    text = latex(pd.DataFrame(rows))
    first, _, _ = text.split(r"\end{tabular}")
    assert "$3.0000$ & $1.0000$ & $4.0000$" in first
    assert "a (gaps to the proved optimum)" in first
    assert r"$\mu$+$\lambda$" in first
    typeset([rf"\begin{{table}}{text}\caption{{Gaps.}}\end{{table}}"])
