"""The ``tollkit`` program: its commands, and the exit status of each kind of failure."""

from __future__ import annotations

import io
import os
import sys
from typing import Annotated

import typer

import tollkit
from tollkit.cli import data, solving, studies, tables

app = typer.Typer(
    name="tollkit",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for _command in (
    data.check,
    solving.assign,
    solving.first_best,
    solving.price,
    solving.design,
    solving.pareto,
    solving.sweep,
    studies.compare,
    studies.benchmarks,
    studies.reproduce,
    data.verify,
    tables.diff,
    data.instances,
    data.convert,
):
    app.command()(_command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"tollkit {tollkit.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Road pricing: a network goes in, and verified tolls come out.

    Exit status: 0 for a usable result, 2 for bad input or usage, 1 otherwise.
    """


def main() -> None:
    """Run the program."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="tollkit")
    except BrokenPipeError:
        # The reader has gone, as `head` does. Python would complain again when it flushes.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except SystemExit as ending:
        waiting = sys.modules.get("tollkit.solvers.backends.waiting")
        if waiting and waiting.solver_still_runs():
            # All is written, and Python would wait for a solver that was too slow to stop.
            sys.stdout.flush()
            os._exit(ending.code if isinstance(ending.code, int) else 1)
        raise
