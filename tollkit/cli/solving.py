"""The commands that solve a problem."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import typer

import tollkit as tk
from tollkit.cli import options as o
from tollkit.cli.problems import booth_counts, candidate_links, design_problem, load_instance
from tollkit.cli.running import run_and_print, solve_arguments
from tollkit.cli.terminal import FAILURE, print_json, progress_line, reporting

if TYPE_CHECKING:
    from tollkit.instances.loading import Loading

_DESIGN = (*o.TOLLS, *o.ONE_RUN, *o.METHOD, *o.SEARCH, "scheduler", "resume")


@o.with_flags(*o.ONE_RUN, *o.METHOD)
def assign(
    given: o.Flags,
    system_optimum: o.SystemOptimum = False,
    tolls: o.Tolls = None,
    capacities: o.Capacities = None,
    design: o.Design = None,
) -> None:
    """Find the user equilibrium or the system optimum."""
    from tollkit.instances.formats.link_tables import read_capacities, read_timed_tolls, read_tolls
    from tollkit.solving.solving import assignment_of

    with reporting(given["quiet"]):
        instance = load_instance(given)
        read = read_timed_tolls if isinstance(instance, tk.DynamicInstance) else read_tolls
        charged = None if tolls is None else read(tolls, instance.network)
        limits = None if capacities is None else read_capacities(capacities, instance.network)
        try:
            problem = assignment_of(
                instance,
                charged,
                system_optimum=system_optimum,
                capacities=limits,
                design=o.assignments("--design", design) or None,
            )
        except tk.InputError as error:
            raise tk.InputError(f"{tolls}: {error}" if tolls else str(error)) from None
        run_and_print(problem, given)


@o.with_flags("links", "max_toll", *o.ONE_RUN)
def first_best(given: o.Flags, goal: o.Goal = None) -> None:
    """Find tolls that bring about the system optimum."""
    links, max_toll = given["links"], given["max_toll"]
    with reporting(given["quiet"]):
        instance = load_instance(given)
        if isinstance(instance, tk.DynamicInstance):
            if goal not in (None, "marginal") or links or max_toll is not None:
                raise tk.InputError(
                    "dynamic first-best tolls are the marginal ones, on any link and with no limit"
                )
            return run_and_print(tk.DynamicAssignment(instance, system_optimum=True), given)
        candidates = candidate_links(links, instance)
        for name in candidates.keys() - {"links"}:
            if len(candidates[name]):
                raise tk.InputError(
                    f"{links}: first-best takes a plain list of links, without {name}"
                )
        run_and_print(
            tk.FirstBest(
                instance,
                goal or "marginal",
                links=candidates.get("links"),
                max_toll=max_toll,
            ),
            given,
        )


@o.with_flags("objective", *_DESIGN)
def price(given: o.Flags) -> None:
    """Find the best tolls."""
    with reporting(given["quiet"]):
        instance = load_instance(given)
        counts = booth_counts(given["booths"])
        run_and_print(
            design_problem(instance, given, counts[-1] if counts else None), given, counts
        )


@o.with_flags(*_DESIGN)
def pareto(
    given: o.Flags,
    objectives: o.Objectives = None,
    reference: o.Reference = None,
    over: o.Over = None,
) -> None:
    """Find the trade-offs between several objectives."""
    with reporting(given["quiet"]):
        instance, counts = load_instance(given), booth_counts(given["booths"])
        names = None if objectives is None else [name.strip() for name in objectives.split(",")]
        tolled = [
            name for name in o.TOLLS if given.get(name) is not None and given.get(name) is not False
        ]
        usual = instance.defaults.get("pareto")
        if not over:
            over = (
                usual.get("over", "tolls") if isinstance(usual, Mapping) and not tolled else "tolls"
            )
        if over not in ("tolls", "flows") or len(counts) > 1:
            raise tk.InputError("--over takes tolls or flows, and --booths one number")
        if over == "flows" and tolled:
            raise tk.InputError(f"{tolled[0]} does not apply to a front over flows")
        base = (
            tk.Assignment(instance)
            if over == "flows"
            else design_problem(instance, given, counts[0] if counts else None)
        )
        run_and_print(
            tk.ParetoProblem(base, names, reference=reference and reference.split(",")), given
        )


@o.with_flags("links", "booths", "max_toll", "objective", *o.METHOD, *o.SEARCH)
def sweep(given: o.Flags, vary: o.Vary, task: o.Task = "price") -> None:
    """Solve again for other values of the instance's parameters, and print a table as CSV."""
    from tollkit.solving.solving import assignment_of

    with reporting(given["quiet"]), progress_line(given["quiet"]) as progress:
        counts = booth_counts(given["booths"])
        if task not in ("assign", "price") or len(counts) > 1:
            raise tk.InputError("--solve takes assign or price, and --booths one number")
        tolled = given["links"] or counts or given["objective"] or given["max_toll"] is not None
        if task == "assign" and tolled:
            raise tk.InputError("the options of tolls do not apply to --solve assign")
        values = {
            name: [o.value(text) for text in str(texts).split(",")]
            for name, texts in o.assignments("--vary", vary, str).items()
        }
        problem = (
            assignment_of
            if task == "assign"
            else lambda instance: design_problem(instance, given, counts[0] if counts else None)
        )
        loading: Loading = {"parameters": o.assignments("--set", given["settings"])}
        table = tk.sweep(
            given["source"],
            values,
            problem,
            loading=loading,
            progress=progress,
            **solve_arguments(given),
        )
    if given["json"]:
        print_json({"format": 1, "rows": table.to_dict("records")})
    else:
        print(table.to_csv(index=False).rstrip())
    if not table["usable"].all():
        raise typer.Exit(FAILURE)
