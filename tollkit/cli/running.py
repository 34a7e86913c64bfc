"""Solving, saving and printing, as a command's arguments ask."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import typer

import tollkit as tk
from tollkit.cli import options as o
from tollkit.cli.terminal import FAILURE, progress_line, say

if TYPE_CHECKING:
    from tollkit.models.results.result import Problem

# Arguments that go to `solve` as they are, where a command has them.
_SOLVE = ("method", "solver", "gap", "seed", "time_limit", "evaluations", "threads", "workers")
# Arguments of `solve` that only Python can give.
_NOT_OPTIONS = ("problem", "progress", "executor", "checkpoint", "resume")


def solve_arguments(given: o.Flags) -> dict[str, Any]:
    own = {
        name.replace("-", "_"): v
        for name, v in o.assignments("--option", given.get("options")).items()
    }
    for name in own.keys() & _NOT_OPTIONS:
        raise tk.InputError(f"unknown option {name!r} for --option; see --help for the flags")
    arguments = o.merged({name: given.get(name) for name in _SOLVE}, own)
    if given.get("solver_options"):
        arguments["solver_options"] = o.assignments("--solver-option", given["solver_options"])
    return arguments


def run_and_print(problem: Problem, given: o.Flags, counts: Sequence[int] = ()) -> None:
    """Solve, save and print, as the command's arguments ask."""
    from tollkit.cli.printing import summary
    from tollkit.models.results.storage import check_folder
    from tollkit.solving.choice import select
    from tollkit.studies import cluster

    out: Path | None = given["out"]
    arguments = solve_arguments(given)
    if out is not None:
        check_folder(out, ["links.csv"])
    asked = given.get("method", "auto"), given["solver"], "solver_options" in arguments
    chosen, solver = select(problem, *asked)
    if out is not None and chosen._resumes(solver):
        arguments["checkpoint"] = out / "checkpoint.npz"
    with progress_line(given["quiet"]) as progress, ExitStack() as stack:
        if address := given.get("scheduler"):
            if not chosen.searches or given["workers"] is not None:
                raise tk.InputError("--scheduler applies to a search such as de, without --workers")
            arguments |= stack.enter_context(cluster.evaluating(address))
        arguments |= {"progress": progress, "resume": given.get("resume", False)}
        result = (
            tk.booth_curve(cast("tk.TollProblem", problem), counts, **arguments)
            if len(counts) > 1
            else tk.solve(problem, **arguments)
        )
    try:
        written = [] if out is None else _save(result, out)
    finally:
        # A folder that cannot be written must not cost the answer.
        print(result.to_json() if given["json"] else summary(result))
    if written and not given["json"]:
        print("", *written, sep="\n")
    if not result.usable:
        say(
            f"error: no usable result ({result.status}): "
            f"{result.details.get('message', 'see above')}"
        )
        raise typer.Exit(FAILURE)


def _save(result: tk.Result, out: Path) -> list[str]:
    """Save the result with its plots, and return lines that say where they are."""
    from tollkit.studies.plots import figure_names, render

    plots = {f"{name}.png": render(tk.plot(result, name)) for name in figure_names(result)}
    result.save(out, attachments=plots)
    main = {
        "Table": [f"{name}.csv" for name in result.tables],
        "Plot": list(plots),
        "Result": ["result.json"],
    }
    return [f"{kind + ':':8}{out / files[0]}" for kind, files in main.items() if files]
