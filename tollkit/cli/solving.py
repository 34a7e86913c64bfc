"""The commands that solve a problem."""

from __future__ import annotations

import typer

import tollkit as tk
from tollkit.cli import options as o
from tollkit.cli.problems import booth_counts, candidate_links, design_problem, load_instance
from tollkit.cli.running import run_and_print, solve_arguments
from tollkit.cli.terminal import FAILURE, progress_line, reporting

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
    from tollkit.instances.formats.link_tables import read_capacities, read_timed_tolls, read_tolls
    from tollkit.solving.solving import assignment_of

    with reporting(quiet):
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
        instance = load_instance(given)
        counts = booth_counts(booths)
        run_and_print(
            design_problem(instance, given, counts[-1] if counts else None), given, counts
        )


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
        instance, counts = load_instance(given), booth_counts(booths)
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
            else design_problem(instance, given, counts[0] if counts else None)
        )
        run_and_print(
            tk.ParetoProblem(base, names, reference=reference and reference.split(",")), given
        )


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
    from tollkit.solving.solving import assignment_of

    with reporting(quiet), progress_line(quiet) as progress:
        counts = booth_counts(booths)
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
            else lambda instance: design_problem(instance, given, counts[0] if counts else None)
        )
        loading = {"parameters": o.assignments("--set", settings)}
        table = tk.sweep(
            source, values, problem, loading=loading, progress=progress, **solve_arguments(given)
        )
    rows = table.to_json(orient="records", double_precision=15)
    print(f'{{"format": 1, "rows": {rows}}}' if json else table.to_csv(index=False).rstrip())
    if not table["usable"].all():
        raise typer.Exit(FAILURE)
