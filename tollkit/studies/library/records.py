"""The benchmark problems. Only their definitions, designs and values are shipped, no network."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import cache, cached_property
from importlib import resources

import numpy as np

from tollkit.core.arrays import Floats, construct
from tollkit.core.errors import unknown
from tollkit.instances.instance import Instance
from tollkit.instances.library.catalog import supplied_file
from tollkit.instances.library.widening import WIDENED_SIOUX_FALLS, read_widening
from tollkit.instances.loading import load
from tollkit.models.network_design import NetworkDesign
from tollkit.models.toll_problem import TollProblem

# A value must be better by this share to beat a record: more than an equilibrium's error.
_MARGIN = 1e-6
_PROVED = 1e-4


@dataclass(frozen=True)
class Benchmark:
    """A named problem and its record.

    Attributes
    ----------
    name, about
        What it is called, and what it is.
    network
        A built-in's name, or that of a public network, which must be on this machine to be solved;
        or the path under ``TOLLKIT_DATA`` of a file that its user supplies.
    value, bound
        The objective of the best known design, and the best bound that is proved, if any.
    bound_by
        ``native``, ``scip`` or ``system optimum``.
    """

    name: str
    about: str
    network: str
    value: float
    bound: float | None
    bound_by: str | None
    _rules: Mapping[str, object] = field(repr=False)
    _tolls: Mapping[str, float] = field(repr=False)
    _sensitivity: float = field(default=0.0, repr=False)
    _parameters: Mapping[str, float] | None = field(default=None, repr=False)

    @cached_property
    def problem(self) -> TollProblem:
        """The problem, whose network is loaded on first use."""
        source = supplied_file(self.network) if "/" in self.network else self.network
        if self.network == WIDENED_SIOUX_FALLS:
            return construct(NetworkDesign, {"instance": read_widening(source), **self._rules})
        instance = load(source, parameters=self._parameters)
        assert isinstance(instance, Instance)
        if self._sensitivity:
            demand = instance.classes[0].demand.elastic("exponential", self._sensitivity)
            instance = instance.replace(demand=demand)
        kind = NetworkDesign if "projects" in instance.defaults else TollProblem
        return construct(kind, {"instance": instance, **self._rules})

    @property
    def design(self) -> Floats:
        """The best known design."""
        return np.array([self._tolls.get(name, 0.0) for name in self.problem.space.names])

    @property
    def proved(self) -> bool:
        """Whether no design is better than the best known by 1e-4 of its value."""
        size = max(abs(self.value), abs(self.bound or 0.0))
        return self.bound is not None and abs(self.value - self.bound) <= _PROVED * size

    def gap(self, objective: float) -> float:
        """How much worse `objective` is than the record, as a share of it; negative if better."""
        return self.problem.objective.sign * (objective - self.value) / abs(self.value)

    def beaten_by(self, objective: float) -> bool:
        """Whether `objective` is a new record."""
        return self.gap(objective) < -_MARGIN


def benchmarks(pattern: str = "*") -> list[Benchmark]:
    """Return the problems whose names match a `pattern`, such as ``"sioux-falls-*"``.

    Raises `InputError` if there are none.
    """
    if found := [entry for name, entry in _library().items() if fnmatchcase(name, pattern)]:
        return found
    raise unknown("benchmark", pattern, _library())


def benchmark(name: str) -> Benchmark:
    """Return the problem with this `name`. Raises `InputError` if there is none."""
    if not is_benchmark(name):
        raise unknown("benchmark", name, _library())
    return _library()[name]


def is_benchmark(name: str) -> bool:
    return name in _library()


@cache
def _library() -> dict[str, Benchmark]:
    text = resources.files(__package__).joinpath("problems.json").read_text(encoding="utf-8")
    private = {key: f"_{key}" for key in ("rules", "tolls", "sensitivity", "parameters")}
    return {
        entry["name"]: Benchmark(**{private.get(key, key): value for key, value in entry.items()})
        for entry in json.loads(text)["problems"]
    }
