"""Study files, and the runs that one asks for. The whole file is checked before any of them."""

from __future__ import annotations

import ast
import hashlib
import itertools
import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import Literal, TypeAlias, TypeVar

from pydantic import Field

from tollkit.core.errors import InputError, Problems, unknown
from tollkit.core.text import PathLike, read_text
from tollkit.instances.formats.archive import checksum
from tollkit.instances.formats.scenario import ROUTING_KEYS, LoadingKeys, Pricing, pricing_arguments
from tollkit.instances.formats.toml_files import Section, locate, read_toml
from tollkit.instances.loading import is_named, load
from tollkit.models.pareto import DesignProblem, ParetoProblem
from tollkit.models.results.result import plain
from tollkit.models.toll_problem import TollProblem
from tollkit.solvers.exact.branching import scope
from tollkit.solving.choice import select
from tollkit.solving.solving import checked_problem, design_kind
from tollkit.studies.library.records import Benchmark, benchmarks

# Seconds that a run may take before it is killed, if the study does not say: twice its budget
# and this margin, or else an hour.
_MARGIN, _HOUR = 60.0, 3600.0
_PROOF = "proof"
_SET_BY_THE_STUDY = {"seed", "evaluations", "time_limit", "threads", "workers", "executor"}


T = TypeVar("T")
Studied: TypeAlias = DesignProblem | ParetoProblem


class _Budget(Section):
    time: float | None = Field(default=None, gt=0)
    evaluations: int | None = Field(default=None, ge=1)


class _Limits(Section):
    time: float | None = Field(default=None, gt=0)
    memory: float = Field(default=8000.0, gt=0)


class _Problem(Pricing, LoadingKeys):
    instance: str = ""
    benchmark: str | None = None
    name: str | None = None
    objectives: list[str] | None = None
    parameters: dict[str, object] = Field(default_factory=dict)
    vary: dict[str, list[object]] = Field(default_factory=dict)


class _Method(Section):
    name: str | None = None
    method: str | None = None
    function: str | None = None
    solvers: list[str] = Field(default_factory=list)
    problems: list[str] | None = None
    options: dict[str, object] = Field(default_factory=dict)
    vary: dict[str, list[object]] = Field(default_factory=dict)


class _Study(Section):
    format: Literal[1] = 1
    name: str | None = None
    seeds: list[int] = Field(default_factory=lambda: [0], min_length=1)
    gap: float | None = Field(default=None, gt=0)
    tolerance: float = Field(default=1e-4, gt=0)
    threads: int = Field(default=1, ge=1)
    prove: float | None = Field(default=None, gt=0)
    budget: _Budget = _Budget()
    limits: _Limits = _Limits()
    problems: list[_Problem] = Field(min_length=1)
    methods: list[_Method] = Field(min_length=1)


@dataclass(frozen=True)
class Order:
    """All that a run's outcome depends on, beside its problem. `source` is a user's own code."""

    method: str
    solver: str | None
    options: Mapping[str, object]
    source: str | None
    time_limit: float | None
    gap: float | None
    threads: int
    kill_after: float
    megabytes: float


@dataclass(frozen=True)
class Trial:
    """One row of a study. A method that draws nothing at random has no `seed`."""

    problem: str
    method: str
    seed: int | None
    order: Order
    key: str


@dataclass(frozen=True)
class Study:
    name: str
    problems: Mapping[str, Studied]
    trials: tuple[Trial, ...]
    tolerance: float
    settings: Mapping[str, object]
    records: Mapping[str, Benchmark]


def read_study(path: PathLike) -> Study:
    """The study in a file, or one error with all its faults."""
    given, text, folder = read_toml(path, _Study), read_text(path), Path(path).parent
    faults, problems, trials = Problems(), dict[str, tuple[str, Studied]](), list[Trial]()

    def attempt(table: str, index: int, step: Callable[[], Iterable[T]]) -> list[T]:
        try:
            return list(step())
        except InputError as error:
            faults.add(f"{locate(path, text, [table, index])}: {error}")
            return []

    if min(given.seeds) < 0 or len(set(given.seeds)) < len(given.seeds):
        faults.add(f"{locate(path, text, ['seeds'])}: seeds must be different, and 0 or more")
    for index, entry in enumerate(given.problems):
        for name, problem in attempt("problems", index, partial(_problems, entry, folder)):
            if name in problems:
                faults.add(f"{locate(path, text, ['problems', index])}: the name {name!r} is taken")
            problems[name] = entry.name or entry.instance, problem
    for index, method in enumerate(given.methods):
        taken = {(trial.problem, trial.method) for trial in trials}
        new = attempt("methods", index, partial(_trials, given, method, problems, folder))
        trials += new
        if twice := taken & {(trial.problem, trial.method) for trial in new}:
            place = locate(path, text, ["methods", index])
            faults.add(f"{place}: the name {min(twice)[1]!r} is taken")
    faults.check()
    settings = given.model_dump(exclude={"problems", "methods", "name", "format"})
    named = {name: problem for name, (_, problem) in problems.items()}
    patterns = [entry.benchmark for entry in given.problems if entry.benchmark]
    records = {found.name: found for pattern in patterns for found in benchmarks(pattern)}
    runs = (*trials, *_proofs(given, named))
    return Study(given.name or Path(path).stem, named, runs, given.tolerance, settings, records)


def _proofs(study: _Study, problems: Mapping[str, Studied]) -> Iterator[Trial]:
    """If the study asks for it, a run of the native bound on each problem that it takes."""
    for name, problem in problems.items():
        if study.prove and isinstance(problem, TollProblem) and scope.takes(problem):
            limits = study.gap, study.threads, 2 * study.prove + _MARGIN, study.limits.memory
            order = Order("global", "native", {}, None, study.prove, *limits)
            yield Trial(name, _PROOF, None, order, _key(problem, order))


def _key(problem: Studied, order: Order) -> str:
    identity = [_checksum(problem), problem._record()]
    content = json.dumps(plain([identity, asdict(order)]), sort_keys=True)
    return hashlib.sha256(content.encode()).hexdigest()[:24]


@lru_cache(maxsize=1)
def _checksum(problem: Studied) -> str:
    return checksum(problem.instance)


def _variants(
    name: str, vary: Mapping[str, list[object]]
) -> Iterator[tuple[str, dict[str, object]]]:
    if empty := [key for key, values in vary.items() if not values]:
        raise InputError(f"vary gives no values for {empty[0]}")
    for values in itertools.product(*vary.values()):
        chosen = dict(zip(vary, values, strict=True))
        yield " ".join([name, *(f"{key}={value}" for key, value in chosen.items())]), chosen


def _problems(entry: _Problem, folder: Path) -> Iterator[tuple[str, Studied]]:
    """`vary` changes the problem's own keys, and any other name is a parameter of the instance."""
    if entry.benchmark:
        if odd := entry.model_fields_set - {"benchmark"}:
            raise InputError(f"a benchmark is a whole problem, so it takes no {min(odd)}")
        yield from ((found.name, found.problem) for found in benchmarks(entry.benchmark))
        return
    if not entry.instance:
        raise InputError("a problem needs an instance, or a benchmark")
    named = is_named(entry.instance) and not (folder / entry.instance).exists()
    for name, chosen in _variants(entry.name or entry.instance, entry.vary):
        own = {key: chosen.pop(key) for key in chosen.keys() & Pricing.model_fields.keys()}
        source = entry.instance if named else folder / entry.instance
        instance = load(source, parameters=entry.parameters | chosen, **entry.loading(folder))
        routed = {key: own.pop(key) for key in own.keys() & {"routing", *ROUTING_KEYS}}
        arguments = pricing_arguments(entry.model_copy(update=routed), instance, folder) | own
        if isinstance(file := own.get("projects"), str):
            arguments["projects"] = folder / file
        problem = checked_problem(design_kind(instance, arguments), instance, arguments)
        yield name, ParetoProblem(problem, entry.objectives) if entry.objectives else problem


def _trials(
    study: _Study, entry: _Method, problems: Mapping[str, tuple[str, Studied]], folder: Path
) -> Iterator[Trial]:
    if (entry.method is None) == (entry.function is None):
        raise InputError("give either a method, or a function of your own")
    if reserved := (entry.options.keys() | entry.vary.keys()) & _SET_BY_THE_STUDY:
        raise InputError(f"{min(reserved)} is set by the study, the same for all methods")
    if study.prove and entry.name == _PROOF:
        raise InputError(f"the name {_PROOF!r} is taken by prove")
    groups = dict.fromkeys(group for group, _ in problems.values())
    for name in set(entry.problems or ()) - groups.keys():
        raise unknown("problem", name, groups)
    method, source = _own_code(entry, folder) if entry.function else (str(entry.method), None)
    budget, solvers = study.budget, list[str | None](entry.solvers) or [None]
    kill_after = study.limits.time or (2 * budget.time + _MARGIN if budget.time else _HOUR)
    limits = (budget.time, study.gap, study.threads, kill_after, study.limits.memory)
    for (name, (group, problem)), solver in itertools.product(problems.items(), solvers):
        if entry.problems is not None and group not in entry.problems:
            continue
        base = f"{entry.name or method}/{solver}" if len(solvers) > 1 else entry.name or method
        for label, chosen in _variants(base, entry.vary):
            options, takes = entry.options | chosen, {"seed", "evaluations"}
            if source is None:
                takes = set(select(problem, method, solver, options)[0].options(options))
            if budget.evaluations and "evaluations" in takes:
                options["evaluations"] = budget.evaluations
            elif budget.evaluations and not budget.time:
                raise InputError(f"{method} counts no evaluations; give the budget a time too")
            for seed in study.seeds if "seed" in takes else [None]:
                seeded = options if seed is None else options | {"seed": seed}
                order = Order(method, solver, seeded, source, *limits)
                yield Trial(name, label, seed, order, _key(problem, order))


def _own_code(entry: _Method, folder: Path) -> tuple[str, str]:
    """The name and the source of a user's function, which is not run here."""
    file, _, name = str(entry.function).rpartition(":")
    if not file or entry.solvers:
        raise InputError("a function is given as FILE.py:NAME, and takes no solvers")
    source = read_text(folder / file)
    try:
        body = ast.parse(source).body
    except SyntaxError as error:
        raise InputError(f"{folder / file}, line {error.lineno}: {error.msg}") from None
    defined = [node.name for node in body if isinstance(node, ast.FunctionDef)]
    if name not in defined:
        raise unknown(f"function of {file}:", name, defined)
    return name, source
