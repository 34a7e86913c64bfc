"""The README, the manual, its notebooks and examples/ run, and show their true output."""

import importlib
import inspect
import re
import runpy
import sys

import nbformat
import pytest

import tollkit as tk

import reference
from outputs import DOCS, NOTEBOOKS, PAGES, agree, executed, renewed_page, said

ROOT = DOCS.parent


def text_of(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in text_of(page)], ids=lambda p: p.name
)
def test_a_page_shows_the_true_output_of_its_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert renewed_page(text_of(page)) == text_of(page), "run docs/tools/outputs.py"


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda p: p.name)
def test_a_notebook_shows_its_true_output(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shown, printed = said(nbformat.read(path, as_version=4)), said(executed(path))
    assert shown
    assert agree(shown, printed), printed


@pytest.mark.parametrize(
    ("printed", "same"),
    [
        ("time 2,361.2: global\ngap 1e-12", True),
        ("time 2,361.4:   global\ngap 3e-16", True),
        ("time 2,371.2: global\ngap 1e-12", False),
        ("time 2,361.2: local\ngap 1e-12", False),
        ("time 2,361.2: global\ngap 1e-03", False),
        ("time 2,361.2: global", False),
        ("time 2,361.2: global\ngap 1e-12\nand more", False),
    ],
)
def test_outputs_agree_only_up_to_rounding(printed, same):
    assert agree("time 2,361.2: global\ngap 1e-12", printed) == same


def test_a_wrong_or_missing_output_is_rewritten():
    example = "```python\nprint(6 * 7)\n```\n"
    true = example + "\n```text\n42\n```\n"
    assert renewed_page(example) == renewed_page(true.replace("42", "41")) == true


def test_the_command_line_reference_is_current():
    page = text_of(reference.PAGE)
    assert "`--max-toll`" in page
    assert reference.renewed(page) == page, "run docs/tools/reference.py"


@pytest.mark.parametrize("page", [*PAGES, *NOTEBOOKS], ids=lambda p: p.name)
def test_links_between_pages_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", text_of(page))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_each_figure_is_shown_and_small_and_has_its_script():
    files = sorted(DOCS.glob("figures/*"))
    drawn = runpy.run_path(str(DOCS / "tools/figures.py"))["FIGURES"]
    assert [file.stem for file in files] == sorted(draw.__name__ for draw in drawn)
    assert all(f"figures/{file.name})" in "".join(map(text_of, PAGES)) for file in files)
    assert max(file.stat().st_size for file in [*files, *NOTEBOOKS]) < 100_000


def test_the_citation_is_of_this_version():
    assert f"\nversion: {tk.__version__}\n" in text_of(ROOT / "CITATION.cff")


def test_the_demo_proves_its_tolls_and_prints_only_the_answer(tmp_path, monkeypatch, cli):
    command = re.search(r"tollkit (price .*) --out demo", text_of(ROOT / "Makefile"))[1]
    monkeypatch.chdir(ROOT)
    said = cli(*command.split(), "--out", tmp_path)
    assert said.startswith("A generated city: converged, globally optimal")
    assert {"result.html", "tolls.png", "tolls.pdf"} <= {file.name for file in tmp_path.iterdir()}


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.name)
@pytest.mark.filterwarnings("ignore:.* is filled on", "ignore:.* have no stop in reach")
def test_an_example_script_runs(script, tmp_path, monkeypatch, capsys, data):
    files = ("sao-paulo", "sao-paulo/spo_hexgrid.csv") if script.stem == "gravity_city" else ()
    arguments = [str(data(name).absolute()) for name in files]
    if script.stem == "sao_paulo":
        arguments = [str(data("sao-paulo").absolute()), "0.04"]
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(script.parent)
    monkeypatch.setattr(sys, "argv", [script.name, *arguments])
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out


@pytest.mark.parametrize(
    "layer", ["", ".instances", ".models", ".solvers", ".heuristics", ".studies"]
)
def test_the_api_page_has_every_public_name(layer):
    listed = re.findall(r"(?m)^::: .*\.(\w+)$", (ROOT / "docs/api.md").read_text(encoding="utf-8"))
    module = importlib.import_module(f"tollkit{layer}")
    names = {name for name in module.__all__ if not inspect.ismodule(getattr(module, name))}
    assert names <= set(listed)
