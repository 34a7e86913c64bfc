"""What ``--out`` writes: the result, its tables, its figures and its page."""

from __future__ import annotations

from pathlib import Path

import tollkit as tk
from tollkit.cli import options as o
from tollkit.cli.tables import route_files
from tollkit.cli.terminal import say
from tollkit.models.results.guard import TABLES, taken
from tollkit.models.results.records import Problem
from tollkit.studies.pages.result import page_with
from tollkit.studies.plots import figure_files, figure_names, main_figures

_PAGE = "result.html"


def possible_files(problem: Problem, method: str, curve: bool) -> list[str]:
    """The tables and the main figures that this run may write. No file may be in their way."""
    base = problem.base if isinstance(problem, tk.ParetoProblem) else problem
    names = TABLES[base.kind].split() + ["front", "trace", "evaluated"] * (base is not problem)
    only_with = {"cases": getattr(base, "cases", None), "curve": curve, "curve_tolls": curve}
    only_with["turn_flows"] = problem.instance.network._has_turns
    only_with |= dict.fromkeys(("proof", "proof_tolls", "envelope"), method == "global")
    files = [(name, "csv") for name in names] + [(k, "png") for k in main_figures(problem.kind)]
    return [f"{name}.{ending}" for name, ending in files if only_with.get(name, True)]


def save(result: tk.Result, out: Path, given: o.Flags) -> list[str]:
    """Returns lines that say where things are. The result is saved even if a figure fails."""
    shown: dict[str, bytes] = {}
    routes: dict[str, bytes] = {}
    try:
        shown = _for_readers(result, out)
        routes, basis = route_files(result, given)
    finally:
        result.save(out, attachments=shown | routes)
    main = {
        "Page": [name for name in shown if name == _PAGE],
        "Table": [f"{name}.csv" for name in result.tables],
        "Plot": [name for name in shown if name.endswith(".png")],
        "Result": ["result.json"],
    }
    lines = [f"{kind + ':':8}{out / files[0]}" for kind, files in main.items() if files]
    return lines + ([f"Routes: {', '.join(routes)}, from {basis}"] if routes else [])


def _for_readers(result: tk.Result, out: Path) -> dict[str, bytes]:
    """The figures and the page. Any that would replace a file of the user's is left out."""
    files, names = dict[str, bytes](), figure_names(result)
    for name in names:
        files |= figure_files(name, tk.plot(result, name))
    files[_PAGE] = page_with(result, {name: files[f"{name}.png"] for name in names}).encode()
    for name in sorted(taken(out, files)):
        say(f"warning: {out / name} is not as tollkit wrote it, so it is kept and not renewed")
        del files[name]
    return files
