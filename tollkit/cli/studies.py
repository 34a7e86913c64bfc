"""The commands that run many solves: a study, and the papers' experiments."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Annotated

import typer

import tollkit as tk
from tollkit.cli import options as o
from tollkit.cli.terminal import FAILURE, print_json, progress_line, reporting, say


def compare(
    study: Annotated[Path, typer.Argument(metavar="STUDY.toml", help="The study file.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Its folder; by default, STUDY-results.")
    ] = None,
    workers: Annotated[int | None, typer.Option(metavar="N", help="Runs at once.")] = None,
    scheduler: o.Scheduler = None,
    retry: Annotated[
        bool, typer.Option("--retry", help="Repeat runs that hung or crashed.")
    ] = False,
    json: o.Json = False,
    quiet: o.Quiet = False,
) -> None:
    """Run problems by methods by seeds, and write a report."""
    from tollkit.studies.comparison.report import as_text

    folder = out or Path(f"{study.stem}-results")
    with reporting(quiet), progress_line(quiet) as progress:
        found = tk.compare(
            study, folder, workers=workers, scheduler=scheduler, retry=retry, progress=progress
        )
    for run in found.runs[found.runs.outcome != "ok"].itertuples():
        say(f"warning: {run.method} on {run.problem}: {run.outcome}: {run.cause}")
    for row in found.problems.to_dict("records"):
        if row.get("beats_record") is True:
            say(f"{row['problem']}: {row['best']:.10g} beats the record of {row['record']:.10g}")
    if json:
        names = ("problems", "summary", "tests", "runs")
        tables = {name: getattr(found, name).to_dict("records") for name in names}
        print_json({"format": 1, "ok": found.ok, "new_runs": found.new_runs, **tables})
    else:
        shown = "problem method valid objective gap gap_to success_rate evaluations seconds"
        print(as_text(found.summary[shown.split()]).to_string(index=False))
        print(f"\n{found.new_runs} of {len(found.runs)} runs are new.")
        print(f"Report: {folder / 'report.html'}")
    if not found.ok:
        raise typer.Exit(FAILURE)


def benchmarks(
    pattern: Annotated[str, typer.Argument(help="Names to list, as 'sioux-falls-*'.")] = "*",
    json: o.Json = False,
) -> None:
    """List the named problems that `price` and studies take, with their records."""
    from tollkit.cli.printing import aligned

    names = ("name", "about", "network", "value", "bound", "proved")
    with reporting(True):
        rows = [
            [getattr(found, name) for name in names] for found in tk.studies.benchmarks(pattern)
        ]
    if json:
        print_json({"format": 1, "problems": [dict(zip(names, row, strict=True)) for row in rows]})
    else:
        print(*aligned([names, *rows], left=3), sep="\n")


def reproduce(
    name: Annotated[
        str | None, typer.Argument(help="buriol, zhang, rassafi, ohazulike or brands.")
    ] = None,
    full: Annotated[
        bool, typer.Option("--full", help="Add the long runs, and those that download.")
    ] = False,
    json: o.Json = False,
    quiet: o.Quiet = False,
) -> None:
    """Print the papers' figures beside ours, as Markdown tables."""
    with reporting(quiet), progress_line(quiet) as progress:
        table = tk.reproduce(name, full=full, progress=progress)
    ok = not (table.verdict == "MISMATCH").any()
    if json:
        print_json({"format": 1, "ok": ok, "rows": table.to_dict("records")})
    else:
        for paper, rows in table.groupby("paper", sort=False):
            print(f"## {paper.title()}\n\n| place | quantity | published | ours | band | verdict |")
            print("| --- " * 6 + "|")
            for row in rows.itertuples():
                numbers = (f"{v:.9g}".replace("nan", "-") for v in (row.published, row.ours))
                band = "-" if math.isnan(row.low) else f"{row.low:.9g} to {row.high:.9g}"
                verdict = f"{row.verdict}: {row.reason}".removesuffix(": ")
                print(f"| {' | '.join([row.place, row.quantity, *numbers, band, verdict])} |")
            print()
    if not ok:
        raise typer.Exit(FAILURE)
