"""The options that commands share, and their conversion to the library's arguments."""

from __future__ import annotations

import tomllib
from collections.abc import Callable, Mapping
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, TypedDict, get_args, get_type_hints

import typer


def _option(*names: str, text: str, shown: str | None = None) -> object:
    return typer.Option(*names, help=text, metavar=shown, show_default=False)


Source = Annotated[
    str,
    typer.Argument(
        metavar="INSTANCE",
        help=(
            "A built-in's or a downloaded network's name, a TNTP net file, a folder, a "
            "workbook, or a scenario file."
        ),
    ),
]
DemandFile = Annotated[
    Path | None, _option("--demand", text="The trips, if not beside the network.", shown="FILE")
]
Settings = Annotated[
    list[str] | None,
    _option("--set", text="Change a parameter of the instance.", shown="NAME=VALUE"),
]
Scheduler = Annotated[
    str | None, _option("--scheduler", text="Share the work on a Dask cluster.", shown="ADDRESS")
]
Json = Annotated[bool, _option("--json", text="Print one JSON object and nothing else.")]
Quiet = Annotated[bool, _option("--quiet", text="Show no progress.")]

Tolls = Annotated[
    Path | None,
    _option("--tolls", text="A table from,to,toll or id,toll; optionally class.", shown="FILE"),
]
Capacities = Annotated[
    Path | None,
    _option("--capacities", text="Hard limits on flows: a table from,to,capacity.", shown="FILE"),
]
SystemOptimum = Annotated[
    bool, _option("--system-optimum", text="Find the system optimum instead.")
]

Goal = Annotated[
    str | None,
    _option("--goal", text="marginal (default), min-revenue, min-max or min-booths.", shown="GOAL"),
]
Objectives = Annotated[
    str | None, _option("--objectives", text="Two or more, as a,b,c.", shown="NAMES")
]
Reference = Annotated[
    str | None,
    _option("--reference", text="Hypervolume's reference point, as 1,2,3.", shown="VALUES"),
]
Over = Annotated[
    str | None,
    _option("--over", text="What is chosen: tolls, or the flows themselves.", shown="tolls|flows"),
]
Vary = Annotated[
    list[str],
    _option("--vary", text="A parameter's values, as alpha=6,7 or alpha=+5%.", shown="NAME=VALUES"),
]
Task = Annotated[
    str | None,
    _option(
        "--solve",
        text="What is solved in each case; by default, price, or design where there are projects.",
        shown="assign|price|design",
    ),
]
Design = Annotated[
    list[str] | None,
    _option("--design", text="Multimodal: take an option, as site:P1=open.", shown="NAME=OPTION"),
]


class Flags(TypedDict):
    """What the commands on an instance have in common, in the order of their help."""

    source: Source
    links: Annotated[
        str | None,
        _option(
            "--links",
            text="Candidates, as 6-8,8-6 or ids or a CSV file; by default all, but in design none.",
            shown="LINKS",
        ),
    ]
    cordons: Annotated[
        list[str] | None,
        _option(
            "--cordon",
            text="An area with one charge: its inner nodes as 10,16,17, or a GeoJSON file.",
            shown="[NAME=]AREA",
        ),
    ]
    per_class: Annotated[
        bool, _option("--per-class", text="Give each class a toll of its own on each candidate.")
    ]
    class_factors: Annotated[
        list[str] | None,
        _option(
            "--class-factor",
            text="The multiple of a toll that a class pays; 0 exempts it.",
            shown="CLASS=FACTOR",
        ),
    ]
    cases: Annotated[
        list[str] | None,
        _option(
            "--case",
            text="A demand case: its probability, and a factor on demand, as busy=0.3,1.2.",
            shown="NAME=P,FACTOR",
        ),
    ]
    risk: Annotated[
        str | None,
        _option("--risk", text="Optimise the mean over cases, or the worst.", shown="mean|worst"),
    ]
    booths: Annotated[
        str | None,
        _option(
            "--booths", text="The most links to toll; several, as 5,10,20, give a curve.", shown="K"
        ),
    ]
    min_toll: Annotated[float | None, _option("--min-toll", text="The least toll; by default, 0.")]
    max_toll: Annotated[float | None, _option("--max-toll", text="The greatest toll.")]
    per_length: Annotated[
        bool, _option("--per-length", text="Choose tolls for one unit of length.")
    ]
    step: Annotated[float | None, _option("--step", text="Tolls rise in steps of this size.")]
    objective: Annotated[
        str | None,
        _option("--objective", text="What to optimise, as travel_time or revenue.", shown="NAME"),
    ]
    limits: Annotated[
        list[str] | None,
        _option(
            "--limit", text="Constrain the outcome: 'revenue==0', 'flow:5-7<=20'.", shown="LIMIT"
        ),
    ]
    routing: Annotated[
        str | None,
        _option(
            "--routing",
            text="wardrop (default), logit, dial, path-logit or equal-split.",
            shown="NAME",
        ),
    ]
    theta: Annotated[
        float | None, _option("--theta", text="Logit's sensitivity to one unit of time.")
    ]
    routes: Annotated[
        Path | None,
        _option("--routes", text="The routes of path-logit; by default, generated.", shown="FILE"),
    ]
    route_count: Annotated[
        int | None, _option("--route-count", text="The most to generate for a pair.", shown="N")
    ]
    path_size: Annotated[
        float | None, _option("--path-size", text="Weight of path-logit's correction for overlap.")
    ]
    windows: Annotated[
        str | None,
        _option("--windows", text="Dynamic tolls' hours, as 7-7.5,7.5-8.", shown="HOURS"),
    ]
    charge: Annotated[
        str | None,
        _option(
            "--charge",
            text="A cordon's kind: entry, crossing or distance. A dynamic toll's: time or entry.",
            shown="KIND",
        ),
    ]
    projects: Annotated[
        Path | None,
        _option("--projects", text="A table of links to build and widen.", shown="FILE"),
    ]
    budget: Annotated[
        str | None,
        _option(
            "--budget",
            text="The most to invest, as 900 or 50%. Multimodal: operating cost above today's.",
            shown="AMOUNT",
        ),
    ]
    cost_weight: Annotated[
        float | None,
        _option("--cost-weight", text="Add this many times the investment to the objective."),
    ]
    demand: DemandFile
    settings: Settings
    toll_weight: Annotated[
        float | None, _option("--toll-weight", text="Time for one unit of the network's own tolls.")
    ]
    distance_weight: Annotated[
        float | None, _option("--distance-weight", text="Time for one unit of length.")
    ]
    through_zones: Annotated[
        str | None,
        _option("--through-zones", text="Whether routes may pass through zones.", shown="yes|no"),
    ]
    columns: Annotated[
        list[str] | None,
        _option("--column", text="What the file calls one of our columns.", shown="OURS=THEIRS"),
    ]
    length_unit: Annotated[
        str | None,
        _option("--length-unit", text="The unit of the file's lengths.", shown="m|km|ft|mi"),
    ]
    speed_unit: Annotated[
        str | None,
        _option("--speed-unit", text="The unit of the file's speeds.", shown="km/h|mph|m/s"),
    ]
    fill: Annotated[
        list[str] | None,
        _option(
            "--fill",
            text="For blank cells, as lanes=1, lanes:primary=2 or capacity=typical.",
            shown="NAME=VALUE",
        ),
    ]
    drop_unreachable: Annotated[
        bool, _option("--drop-unreachable", text="Leave out, and report, trips with no route.")
    ]
    sum_repeated: Annotated[
        bool, _option("--sum-repeated", text="Add up the trips of a pair that is listed twice.")
    ]
    decimal_mark: Annotated[
        str | None,
        _option(
            "--decimal-mark",
            text="The decimal mark, if a table leaves it in doubt.",
            shown="point|comma",
        ),
    ]
    turns: Annotated[
        str | None,
        _option("--turns", text="A table from,via,to,penalty; inf bans a turn.", shown="FILE"),
    ]
    method: Annotated[
        str, _option("--method", text="How to solve it; by default, auto.", shown="NAME")
    ]
    solver: Annotated[
        str | None,
        _option("--solver", text="The solver, as ipopt; a wrong name lists all.", shown="NAME"),
    ]
    gap: Annotated[float | None, _option("--gap", text="Relative gap of every equilibrium.")]
    seed: Annotated[int | None, _option("--seed", text="Seed of a method that draws at random.")]
    time_limit: Annotated[
        float | None, _option("--time-limit", text="Stop with the best so far.", shown="SECONDS")
    ]
    evaluations: Annotated[
        int | None, _option("--evaluations", text="The most equilibria to solve.", shown="N")
    ]
    workers: Annotated[
        int | None, _option("--workers", text="Processes that share a generation.", shown="N")
    ]
    scheduler: Scheduler
    resume: Annotated[bool, _option("--resume", text="Go on from the checkpoint under --out.")]
    threads: Annotated[
        int | None, _option("--threads", text="Threads inside one solve.", shown="N")
    ]
    options: Annotated[
        list[str] | None,
        _option("--option", text="Set an option of the method.", shown="NAME=VALUE"),
    ]
    solver_options: Annotated[
        list[str] | None,
        _option("--solver-option", text="Pass an option to the solver.", shown="NAME=VALUE"),
    ]
    out: Annotated[
        Path | None,
        _option("--out", text="Write the result, its tables, figures and page here.", shown="DIR"),
    ]
    tables: Annotated[
        list[str] | None,
        _option("--table", text="Also write this under --out.", shown="routes|skims|turns"),
    ]
    select_links: Annotated[
        list[str] | None,
        _option("--select-link", text="Write who uses these links, under --out.", shown="LINKS"),
    ]
    json: Json
    quiet: Quiet


_BOUNDS = ("min_toll", "max_toll", "per_length", "step")
BY_CLASS = ("per_class", "class_factors")
ROUTING = ("routing", "theta", "routes", "route_count", "path_size")
ROUTE_TABLES = ("tables", "select_links")
TOLLS = (
    *("links", "cordons", "booths", *_BOUNDS, *BY_CLASS, "cases", "risk", "limits"),
    *(*ROUTING, "windows", "charge", "budget"),
)
READING = (
    *("demand", "through_zones", "columns", "length_unit", "speed_unit", "fill"),
    *("drop_unreachable", "sum_repeated", "decimal_mark"),
)
LOADING = (*READING, "toll_weight", "distance_weight", "turns")
METHOD = ("method", "options")
SEARCH = ("seed", "evaluations", "workers")
SOLVER = ("solver", "gap", "time_limit", "threads")
ONE_RUN = (*LOADING, *SOLVER, "solver_options", "out")
_ALWAYS = ("source", "settings", "json", "quiet")
_HINTS = get_type_hints(Flags, include_extras=True)
_DEFAULTS = {name: False if get_args(hint)[0] is bool else None for name, hint in _HINTS.items()}


def with_flags(*names: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command these `Flags`, beside those that all have and its own parameters.

    Its first parameter receives them, with the defaults of those that it does not offer.
    """
    defaults = _DEFAULTS | {"source": Parameter.empty, "method": "auto"}
    source, *shared = (
        Parameter(name, Parameter.KEYWORD_ONLY, default=defaults[name], annotation=hint)
        for name, hint in _HINTS.items()
        if name in (*names, *_ALWAYS)
    )

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        _, *own = signature(command, eval_str=True).parameters.values()

        def run(**given: object) -> None:
            command(defaults | given, **{p.name: given[p.name] for p in own})

        listed = [source, *(p.replace(kind=p.KEYWORD_ONLY) for p in own), *shared]
        run.__name__, run.__doc__ = command.__name__, command.__doc__
        run.__dict__["__signature__"] = Signature(listed)
        return run

    return decorate


def assignments(
    flag: str, texts: list[str] | None, read: Callable[[str], object] | None = None
) -> dict[str, object]:
    """``NAME=VALUE`` texts as a mapping. A value is read as TOML if it can be, and else is text."""
    from tollkit.core.errors import InputError

    values: dict[str, object] = {}
    for text in texts or []:
        name, equals, given = (part.strip() for part in text.partition("="))
        if not (name and equals and given):
            raise InputError(f"{flag} takes NAME=VALUE, not {text!r}")
        if name in values:
            raise InputError(f"{flag} sets {name} twice")
        values[name] = (read or value)(given)
    return values


def value(text: str) -> object:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        try:
            return float(text)
        except ValueError:
            return text


def merged(*parts: Mapping[str, object]) -> dict[str, object]:
    """The values that are not None in all `parts`, each of which may be given only once."""
    from tollkit.core.errors import InputError

    values: dict[str, object] = {}
    for name, value in (item for part in parts for item in part.items() if item[1] is not None):
        if name in values:
            raise InputError(f"{name} is given in two places; give it once")
        values[name] = value
    return values
