"""Every Python example in the README, the manual and examples/ runs."""

import importlib
import re
import runpy
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"(?ms)^```python\n(.*?)^```", page.read_text(encoding="utf-8"))


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda p: p.name)
def test_the_examples_of_a_page_run_in_order(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in blocks(page):
        exec(compile(block, page.name, "exec"), names)
    assert capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_between_pages_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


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


@pytest.mark.parametrize("layer", ["instances", "models", "solvers", "heuristics", "studies"])
def test_the_api_page_has_every_public_name(layer):
    listed = re.findall(r"(?m)^::: .*\.(\w+)$", (ROOT / "docs/api.md").read_text(encoding="utf-8"))
    assert set(importlib.import_module(f"tollkit.{layer}").__all__) <= set(listed)
