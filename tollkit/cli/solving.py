"""The commands that solve a problem."""

from __future__ import annotations

import os
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import typer

import tollkit as tk
from tollkit.cli import options as o
from tollkit.cli.terminal import FAILURE, progress_line, reporting, say

# Arguments that go to `solve` as they are, where a command has them.
_SOLVE = ("method", "solver", "gap", "seed", "time_limit", "evaluations", "threads", "workers")
_TOLL_OPTIONS = (
    "links",
    "booths",
    "min_toll",
    "max_toll",
    "per_length",
    "step",
    "limits",
    "routing",
    "windows",
    "charge",
    "budget",
)
# Arguments of `solve` that only Python can give.
_NOT_OPTIONS = ("problem", "progress", "executor", "checkpoint", "resume")


def assign(
    source: o.Source,
    system_optimum: o.SystemOptimum = False,
    tolls: o.Tolls = None,
    capacities: o.Capacities = None,
    design: o.Design = None,
    demand: o.DemandFile = None,
    settings: o.Settings = None,
    toll_weight: o.TollWeight = None,
    distance_weight: o.DistanceWeight = None,
    method: o.Method = "auto",
    solver: o.Solver = None,
    gap: o.Gap = None,
    time_limit: o.TimeLimit = None,
    threads: o.Threads = None,
    options: o.Options = None,
    solver_options: o.SolverOptions = None,
    out: o.Out = None,
    json: o.Json = False,
    quiet: o.Quiet = False,
) -> None:
    """Find the user equilibrium or the system optimum."""
    given = dict(locals())
    from tollkit.instances.link_tables import read_capacities, read_timed_tolls, read_tolls
    from tollkit.studies.solving import assignment_of

    with reporting(quiet):
        instance = _load(given)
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
        _run(problem, given)


def first_best(
    source: o.Source,
    goal: o.Goal = None,
    links: o.Links = None,
    max_toll: o.MaxToll = None,
    demand: o.DemandFile = None,
    settings: o.Settings = None,
    toll_weight: o.TollWeight = None,
    distance_weight: o.DistanceWeight = None,
    solver: o.Solver = None,
    gap: o.Gap = None,
    time_limit: o.TimeLimit = None,
    threads: o.Threads = None,
    solver_options: o.SolverOptions = None,
    out: o.Out = None,
    json: o.Json = False,
    quiet: o.Quiet = False,
) -> None:
    """Find tolls that bring about the system optimum."""
    given = dict(locals())
    with reporting(quiet):
        instance = _load(given)
        if isinstance(instance, tk.DynamicInstance):
            if goal not in (None, "marginal") or links or max_toll is not None:
                raise tk.InputError(
                    "dynamic first-best tolls are the marginal ones, on any link and with no limit"
                )
            return _run(tk.DynamicAssignment(instance, system_optimum=True), given)
        candidates = _candidates(links, instance)
        for name in candidates.keys() - {"links"}:
            if len(candidates[name]):
                raise tk.InputError(
                    f"{links}: first-best takes a plain list of links, without {name}"
                )
        _run(
            tk.FirstBest(
                instance, goal or "marginal", links=candidates.get("links"), max_toll=max_toll
            ),
            given,
        )


def price(
    source: o.Source,
    links: o.Links = None,
    booths: o.Booths = None,
    min_toll: o.MinToll = None,
    max_toll: o.MaxToll = None,
    per_length: o.PerLength = False,
    step: o.Step = None,
    objective: o.Objective = None,
    limits: o.Limits = None,
    routing: o.Routing = None,
    windows: o.Windows = None,
    charge: o.Charge = None,
    budget: o.Budget = None,
    demand: o.DemandFile = None,
    settings: o.Settings = None,
    toll_weight: o.TollWeight = None,
    distance_weight: o.DistanceWeight = None,
    method: o.Method = "auto",
    solver: o.Solver = None,
    gap: o.Gap = None,
    seed: o.Seed = None,
    time_limit: o.TimeLimit = None,
    evaluations: o.Evaluations = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    resume: o.Resume = False,
    threads: o.Threads = None,
    options: o.Options = None,
    solver_options: o.SolverOptions = None,
    out: o.Out = None,
    json: o.Json = False,
    quiet: o.Quiet = False,
) -> None:
    """Find the best tolls."""
    given = dict(locals())
    with reporting(quiet):
        instance = _load(given)
        counts = _counts(booths)
        _run(_design_problem(instance, given, counts[-1] if counts else None), given, counts)


def pareto(
    source: o.Source,
    objectives: o.Objectives = None,
    reference: o.Reference = None,
    over: o.Over = None,
    links: o.Links = None,
    booths: o.Booths = None,
    min_toll: o.MinToll = None,
    max_toll: o.MaxToll = None,
    per_length: o.PerLength = False,
    step: o.Step = None,
    limits: o.Limits = None,
    routing: o.Routing = None,
    windows: o.Windows = None,
    charge: o.Charge = None,
    budget: o.Budget = None,
    demand: o.DemandFile = None,
    settings: o.Settings = None,
    toll_weight: o.TollWeight = None,
    distance_weight: o.DistanceWeight = None,
    method: o.Method = "auto",
    solver: o.Solver = None,
    gap: o.Gap = None,
    seed: o.Seed = None,
    time_limit: o.TimeLimit = None,
    evaluations: o.Evaluations = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    resume: o.Resume = False,
    threads: o.Threads = None,
    options: o.Options = None,
    solver_options: o.SolverOptions = None,
    out: o.Out = None,
    json: o.Json = False,
    quiet: o.Quiet = False,
) -> None:
    """Find the trade-offs between several objectives."""
    given = dict(locals())
    with reporting(quiet):
        instance, counts = _load(given), _counts(booths)
        names = None if objectives is None else [name.strip() for name in objectives.split(",")]
        tolled = [
            name for name in _TOLL_OPTIONS if given[name] is not None and given[name] is not False
        ]
        over = over or (
            "tolls" if tolled else instance.defaults.get("pareto", {}).get("over", "tolls")
        )
        if over not in ("tolls", "flows") or len(counts) > 1:
            raise tk.InputError("--over takes tolls or flows, and --booths one number")
        if over == "flows" and tolled:
            raise tk.InputError(f"{tolled[0]} does not apply to a front over flows")
        base = (
            tk.Assignment(instance)
            if over == "flows"
            else _design_problem(instance, given, counts[0] if counts else None)
        )
        _run(tk.ParetoProblem(base, names, reference=reference and reference.split(",")), given)


def sweep(
    source: o.Source,
    vary: o.Vary,
    task: o.Task = "price",
    links: o.Links = None,
    booths: o.Booths = None,
    max_toll: o.MaxToll = None,
    objective: o.Objective = None,
    settings: o.Settings = None,
    method: o.Method = "auto",
    solver: o.Solver = None,
    gap: o.Gap = None,
    seed: o.Seed = None,
    time_limit: o.TimeLimit = None,
    evaluations: o.Evaluations = None,
    workers: o.Workers = None,
    threads: o.Threads = None,
    options: o.Options = None,
    json: o.Json = False,
    quiet: o.Quiet = False,
) -> None:
    """Solve again for other values of the instance's parameters, and print a table as CSV."""
    given = dict(locals())
    from tollkit.studies.solving import assignment_of

    with reporting(quiet), progress_line(quiet) as progress:
        counts = _counts(booths)
        if task not in ("assign", "price") or len(counts) > 1:
            raise tk.InputError("--solve takes assign or price, and --booths one number")
        if task == "assign" and (links or booths or objective or max_toll is not None):
            raise tk.InputError("the options of tolls do not apply to --solve assign")
        values = {
            name: [o.value(text) for text in texts.split(",")]
            for name, texts in o.assignments("--vary", vary, str).items()
        }
        problem = (
            assignment_of
            if task == "assign"
            else lambda instance: _design_problem(instance, given, counts[0] if counts else None)
        )
        loading = {"parameters": o.assignments("--set", settings)}
        table = tk.sweep(
            source, values, problem, loading=loading, progress=progress, **_solve_arguments(given)
        )
    rows = table.to_json(orient="records", double_precision=15)
    print(f'{{"format": 1, "rows": {rows}}}' if json else table.to_csv(index=False).rstrip())
    if not table["usable"].all():
        raise typer.Exit(FAILURE)


def _design_problem(instance: Any, given: dict[str, Any], booths: int | None) -> Any:
    from tollkit.studies.solving import checked_problem, problem_kinds

    values = {
        name: given.get(name)
        for name in ("budget", "min_toll", "max_toll", "step", "objective", "routing", "charge")
    }
    flags = {name: given.get(name) or None for name in ("per_length", "limits")}
    own = {"booths": booths, "windows": _windows(given.get("windows"))}
    listed = {
        name: value
        for name, value in _candidates(given["links"], instance).items()
        if len(value) or name == "links"
    }
    arguments = o.merged(values, flags, own, listed)
    return checked_problem(problem_kinds(instance)[1], instance, arguments)


def _windows(text: str | None) -> list[list[float]] | None:
    try:
        return (
            None
            if text is None
            else [[float(hour) for hour in window.split("-", 1)] for window in text.split(",")]
        )
    except ValueError:
        raise tk.InputError(f"--windows takes hours, as 7-7.5,7.5-8, not {text!r}") from None


def _counts(booths: str | None) -> list[int]:
    try:
        return [] if booths is None else sorted({int(count) for count in booths.split(",")})
    except ValueError:
        raise tk.InputError(
            f"--booths takes whole numbers, as 10 or 5,10,20, not {booths!r}"
        ) from None


def _load(given: dict[str, Any]) -> Any:
    weights = {name: given[name] for name in ("demand", "toll_weight", "distance_weight")}
    return tk.load(given["source"], parameters=o.assignments("--set", given["settings"]), **weights)


def _candidates(links: str | None, instance: Any) -> dict[str, Any]:
    from tollkit.instances.link_tables import read_candidates

    if links is None:
        return {}
    if links.lower().endswith((".csv", ".tsv", ".txt")) or os.path.isfile(links):
        return read_candidates(links, instance.network)
    return {"links": [name.strip() for name in links.split(",") if name.strip()]}


def _solve_arguments(given: dict[str, Any]) -> dict[str, Any]:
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


def _run(problem: Any, given: dict[str, Any], counts: Sequence[int] = ()) -> None:
    """Solve, save and print, as the command's arguments ask."""
    from tollkit.cli.printing import summary
    from tollkit.models.storage import check_folder
    from tollkit.studies import cluster
    from tollkit.studies.methods import family_of

    out: Path | None = given["out"]
    arguments = _solve_arguments(given)
    if out is not None:
        check_folder(out, ["links.csv"])
    chosen, _ = family_of(problem).select(problem, given.get("method", "auto"), given["solver"])
    if out is not None and chosen.resumable:
        arguments["checkpoint"] = out / "checkpoint.npz"
    with progress_line(given["quiet"]) as progress, ExitStack() as stack:
        if address := given.get("scheduler"):
            if not chosen.searches or given["workers"] is not None:
                raise tk.InputError("--scheduler applies to a search such as de, without --workers")
            arguments |= stack.enter_context(cluster.evaluating(address))
        arguments |= {"progress": progress, "resume": given.get("resume", False)}
        result = (
            tk.booth_curve(problem, counts, **arguments)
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
