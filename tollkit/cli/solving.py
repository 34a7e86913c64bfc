"""The commands that solve a problem."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import typer

import tollkit as tk
from tollkit.cli import options as o
from tollkit.cli.problems import (
    booth_counts,
    candidate_links,
    class_options,
    design_problem,
    load_instance,
    loading_options,
    routing_option,
    warn_of_projects,
)
from tollkit.cli.tables import asked_files
from tollkit.cli.terminal import FAILURE, print_json, progress_line, reporting, say

if TYPE_CHECKING:
    from tollkit.instances.loading import AnyInstance
    from tollkit.models.results.result import Problem
    from tollkit.studies.library.records import Benchmark

_DESIGN = (*o.TOLLS, *o.ONE_RUN, *o.METHOD, *o.SEARCH, "scheduler", "resume")
_PROJECTS = ("projects", "budget", "cost_weight")
_BESIDE_PROJECTS = [name for name in _DESIGN if name not in ("windows", "booths", "cases", "risk")]
# Arguments that go to `solve` as they are, where a command has them.
_SETTINGS = ("method", *o.SOLVER)
_SOLVE = (*_SETTINGS, *o.SEARCH)
# Arguments of `solve` that only Python can give.
_NOT_OPTIONS = ("problem", "progress", "executor", "checkpoint", "resume", "change")


@o.with_flags("class_factors", *o.ROUTING, *o.ROUTE_TABLES, *o.ONE_RUN, *o.METHOD)
def assign(
    given: o.Flags,
    system_optimum: o.SystemOptimum = False,
    tolls: o.Tolls = None,
    capacities: o.Capacities = None,
    design: o.Design = None,
) -> None:
    """Find the user equilibrium or the system optimum."""
    from tollkit.instances.formats.link_tables import read_capacities, read_timed_tolls, read_tolls
    from tollkit.instances.formats.scenario import class_names
    from tollkit.solving.solving import assignment_of

    with reporting(given["quiet"]):
        warn_of_projects(instance := load_instance(given))
        static = partial(read_tolls, classes=class_names(instance))
        read = read_timed_tolls if isinstance(instance, tk.DynamicInstance) else static
        charged = None if tolls is None else read(tolls, instance.network)
        limits = None if capacities is None else read_capacities(capacities, instance.network)
        routing = routing_option(instance, given)
        try:
            chosen = o.assignments("--design", design) or None
            own = {
                "routing": routing,
                "capacities": limits,
                "design": chosen,
                **class_options(given),
            }
            problem = assignment_of(instance, charged, system_optimum=system_optimum, **own)
        except tk.InputError as error:
            raise tk.InputError(f"{tolls}: {error}" if tolls else str(error)) from None
        run_and_print(problem, given)


@o.with_flags("links", "max_toll", *o.BY_CLASS, *o.ROUTING, *o.ROUTE_TABLES, *o.ONE_RUN)
def first_best(given: o.Flags, goal: o.Goal = None) -> None:
    """Find tolls that bring about the system optimum."""
    links, max_toll = given["links"], given["max_toll"]
    with reporting(given["quiet"]):
        warn_of_projects(instance := load_instance(given))
        if isinstance(instance, tk.DynamicInstance):
            if (
                goal not in (None, "marginal")
                or links
                or max_toll is not None
                or class_options(given)
                or routing_option(instance, given)
            ):
                raise tk.InputError(
                    "dynamic first-best tolls are the marginal ones, on any link and with no limit"
                )
            return run_and_print(tk.DynamicAssignment(instance, system_optimum=True), given)
        candidates = candidate_links(links, instance)
        for name in candidates.keys() - {"links", "classes"}:
            if len(candidates[name]):
                raise tk.InputError(
                    f"{links}: first-best takes a plain list of links, without {name}"
                )
        own = class_options(given) | {k: v for k, v in candidates.items() if k != "groups"}
        own["routing"] = routing_option(instance, given)
        problem = tk.FirstBest(instance, goal or "marginal", max_toll=max_toll, **own)
        run_and_print(problem, given)


@o.with_flags("objective", *o.ROUTE_TABLES, *_DESIGN)
def price(given: o.Flags) -> None:
    """Find the best tolls."""
    _choose(given, projects=False)


@o.with_flags("objective", "projects", "cost_weight", *o.ROUTE_TABLES, *_BESIDE_PROJECTS)
def design(given: o.Flags) -> None:
    """Choose the links to build and widen, and any tolls beside them."""
    _choose(given, projects=True)


def _choose(given: o.Flags, *, projects: bool) -> None:
    from tollkit.studies.library.records import benchmark, is_benchmark

    with reporting(given["quiet"]):
        if is_benchmark(name := str(given["source"])) and not os.path.exists(name):
            for flag in (*o.TOLLS, *o.LOADING, "objective", "settings", "projects", "cost_weight"):
                if given.get(flag) is not None and given.get(flag) is not False:
                    raise tk.InputError(f"{name} is a whole problem, so it takes no {flag}")
            return run_and_print(benchmark(name).problem, given, record=benchmark(name))
        instance, counts = load_instance(given), booth_counts(given["booths"])
        if not projects:
            warn_of_projects(instance)
        run_and_print(design_problem(instance, given, counts, projects=projects), given, counts)


@o.with_flags("projects", *_DESIGN)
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
            name
            for name in (*o.TOLLS, "projects")
            if given.get(name) is not None and given.get(name) is not False
        ]
        usual = instance.defaults.get("pareto")
        stated = usual.get("over", "tolls") if isinstance(usual, Mapping) else "tolls"
        over = over or ("tolls" if tolled else stated)
        if over not in ("tolls", "flows") or len(counts) > 1:
            raise tk.InputError("--over takes tolls or flows, and --booths one number")
        if over == "flows" and tolled:
            raise tk.InputError(f"{tolled[0]} does not apply to a front over flows")
        base = (
            tk.Assignment(instance) if over == "flows" else design_problem(instance, given, counts)
        )
        corner = reference and reference.split(",")
        run_and_print(tk.ParetoProblem(base, names, reference=corner), given)


@o.with_flags(
    "links",
    "booths",
    "max_toll",
    "objective",
    *_PROJECTS,
    *o.ROUTING,
    *o.LOADING,
    *o.SOLVER,
    *o.METHOD,
    *o.SEARCH,
)
def sweep(given: o.Flags, vary: o.Vary, task: o.Task = None) -> None:
    """Solve again for other values of the instance's parameters, and print a table as CSV."""
    from tollkit.instances.formats.table import frame_as_csv
    from tollkit.solving.solving import assignment_of

    with reporting(given["quiet"]), progress_line(given["quiet"]) as progress:
        counts = booth_counts(given["booths"])
        if task not in (None, "assign", "price", "design") or len(counts) > 1:
            raise tk.InputError("--solve takes assign, price or design, and --booths one number")
        chosen = ("links", "booths", "objective", "max_toll", *_PROJECTS)
        if task == "assign" and any(given.get(name) is not None for name in chosen):
            raise tk.InputError("the options of tolls and projects do not apply to --solve assign")
        values = {
            name: [o.value(text) for text in str(texts).split(",")]
            for name, texts in o.assignments("--vary", vary, str).items()
        }
        projects = None if task is None else task == "design"
        own = partial(design_problem, given=given, counts=counts, projects=projects)

        def assignment(instance: AnyInstance) -> Problem:
            return assignment_of(instance, routing=routing_option(instance, given))

        problem: Callable[..., Problem] = assignment if task == "assign" else own
        loading, options = loading_options(given), solve_arguments(given)
        table = tk.sweep(
            given["source"], values, problem, loading=loading, progress=progress, **options
        )
    if given["json"]:
        print_json({"format": 1, "rows": table.to_dict("records")})
    else:
        print(frame_as_csv(table).rstrip())
    if not table["usable"].all():
        raise typer.Exit(FAILURE)


def solve_arguments(given: o.Flags) -> dict[str, Any]:
    options = o.assignments("--option", given.get("options"))
    own = {name.replace("-", "_"): value for name, value in options.items()}
    for name in own.keys() & _NOT_OPTIONS:
        raise tk.InputError(f"unknown option {name!r} for --option; see --help for the flags")
    arguments = o.merged({name: given.get(name) for name in _SOLVE}, own)
    if given.get("solver_options"):
        arguments["solver_options"] = o.assignments("--solver-option", given["solver_options"])
    return arguments


def run_and_print(
    problem: Problem, given: o.Flags, counts: Sequence[int] = (), record: Benchmark | None = None
) -> None:
    from tollkit.cli.printing import summary
    from tollkit.core.text import read_so_far
    from tollkit.models.results.guard import check_folder
    from tollkit.solving.choice import select
    from tollkit.studies import cluster

    out: Path | None = given["out"]
    arguments = solve_arguments(given)
    own = {name: value for name, value in arguments.items() if name not in _SETTINGS}
    own |= {"executor": None} if given.get("scheduler") else {}
    chosen, solver = select(problem, given.get("method", "auto"), given["solver"], own)
    asked = asked_files(problem, given)
    if out is not None:
        from tollkit.cli.saving import possible_files, save

        files = possible_files(problem, chosen.name, len(counts) > 1)
        check_folder(out, files + asked, read_so_far())
    if out is not None and chosen._resumes(solver):
        arguments["checkpoint"] = out / "checkpoint.npz"
    with progress_line(given["quiet"]) as progress, ExitStack() as stack:
        if address := given.get("scheduler"):
            if not chosen.searches or given["workers"] is not None:
                raise tk.InputError("--scheduler applies to a search such as de, without --workers")
            arguments |= stack.enter_context(cluster.evaluating(address))
        arguments |= {"progress": progress, "resume": given.get("resume", False)}
        if len(counts) > 1:
            result = tk.booth_curve(cast("tk.TollProblem", problem), counts, **arguments)
        else:
            result = tk.solve(problem, **arguments)
    if record and result.usable and result.objective is not None:
        known = {name: getattr(record, name) for name in ("name", "value", "bound", "proved")}
        known |= {"gap": record.gap(result.objective), "beaten": record.beaten_by(result.objective)}
        result = replace(result, details={**result.details, "record": known})
    try:
        written = [] if out is None else save(result, out, given)
    finally:
        # A folder that cannot be written must not cost the answer.
        print(result.to_json() if given["json"] else summary(result))
    if written and not given["json"]:
        print("", *written, sep="\n")
    if not result.usable:
        reason = result.details.get("message", "see above")
        say(f"error: no usable result ({result.status}): {reason}")
        raise typer.Exit(FAILURE)
