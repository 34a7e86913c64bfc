"""The extension point for methods: what one takes, what it needs, and its options."""

from __future__ import annotations

import inspect
import pkgutil
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import Flag, auto
from functools import partial
from typing import Any

from tollkit.core.arrays import set_fields
from tollkit.core.errors import InputError, unknown, whole
from tollkit.core.registry import Registry
from tollkit.models.pareto import DesignProblem, base_of
from tollkit.solvers.backends import solvers_of
from tollkit.solvers.run import Answer
from tollkit.solvers.runs import run_kind
from tollkit.solvers.static.needs import NEEDS, Need, lacking

_COUNTS = {"seed": 0, "evaluations": 1, "workers": 1}
_COMMON = (*_COUNTS, "solver_options", "executor")
_SEARCHING = "tollkit.heuristics.searching"


class Task(Flag):
    """What `solve` can be given. Combine them with ``|``."""

    ASSIGNMENT = auto()
    FIRST_BEST = auto()
    PRICING = auto()
    DYNAMIC_ASSIGNMENT = auto()
    DYNAMIC_PRICING = auto()
    MULTIMODAL_ASSIGNMENT = auto()
    MULTIMODAL_DESIGN = auto()
    FRONT = auto()
    FLOW_FRONT = auto()
    #: The models from `formulate`: a convex program, equilibrium conditions, and a toll MPEC.
    PROGRAM = auto()
    CONDITIONS = auto()
    TOLL_MODEL = auto()
    #: Every problem with designs and one objective.
    DESIGNS = PRICING | DYNAMIC_PRICING | MULTIMODAL_DESIGN


@dataclass(frozen=True)
class Method:
    """A way to solve problems. Pass it to `solve`, or `register` it to use it by name.

    Attributes
    ----------
    name
        As ``--method`` takes it.
    function
        Takes an `Evaluator`, whose best design or front is then the answer. Its keyword arguments
        are the method's options. As ``"module:name"``, it is imported when it is needed.
    takes
        The kinds of problem.
    needs
        Any of ``"gradients"``, ``"model"`` (a declarative one), ``"wardrop"``, ``"equilibrium"``
        (that or a logit routing), ``"tolls"`` (no other controls), ``"built-in"`` (none but tolls
        and road projects) and ``"projects"``. A problem that lacks one is refused by name.
    searches
        If false, `function` takes the run itself, and returns an `Answer`.
    solvers
        Gives the solvers for a problem, the usual one first. By default, its lower level's.
    resumable
        Whether a method that does not search has checkpoints.
    driver
        Is called in place of `function`, with it as the first argument and options of its own.
    """

    name: str
    function: Callable[..., object] | str
    takes: Task = Task.DESIGNS
    needs: tuple[Need, ...] = ()
    searches: bool = True
    solvers: Callable[[Any], Sequence[str]] | None = None
    resumable: bool = False
    driver: str | None = None

    def __post_init__(self) -> None:
        set_fields(self, needs=(self.needs,) if isinstance(self.needs, str) else tuple(self.needs))
        for need in set(self.needs) - NEEDS.keys():
            raise unknown("need", need, NEEDS)

    def usable_solvers(self, problem: object) -> Sequence[str]:
        """The names of the solvers on which this method can solve `problem`."""
        if self.solvers:
            return self.solvers(problem)
        base = _base(problem)
        return run_kind(base).solvers(base) if self.searches and base else ("native",)

    @property
    def _proves(self) -> bool:
        """Whether it is the search for a proof, whose gap is also told as a share of the gain."""
        return self.name == "global"

    def _resumes(self, solver: str) -> bool:
        return self.searches or (self.resumable and solver not in solvers_of("global"))

    def require(self, problem: object) -> None:
        """Refuse a problem that lacks what the method needs."""
        if (base := _base(problem)) is None:
            return
        for need in self.needs:
            if need in ("gradients", "model"):
                base.objective.require_smooth(f"method {self.name}")
            if lacks := lacking(base, need):
                raise InputError(
                    f"method {self.name!r} needs {NEEDS[need]}, so it cannot take {lacks}"
                )

    def load(self) -> Callable[..., Answer]:
        """The function of a run and of all the options."""
        function, driver = self._parts()
        if self.searches and not METHODS.is_built_in(self.name):
            function = partial(pkgutil.resolve_name(f"{_SEARCHING}:untrusted"), function)
        return function if driver is None else partial(driver, function)

    def options(self, given: Mapping[str, object]) -> dict[str, Any]:
        """All the method's options: those `given`, once checked, and the defaults of the rest."""
        function, driver = self._parts()
        own = list(inspect.signature(function).parameters.values())[1:]
        shared = list(inspect.signature(driver).parameters.values())[2:] if driver else []
        known = {p.name: p.default for p in (*own, *shared) if p.default is not p.empty}
        required = {p.name for p in own if p.kind is p.KEYWORD_ONLY} - known.keys()
        known |= dict.fromkeys(required & {"seed"}, 0)
        if not any(p.kind is p.VAR_KEYWORD for p in own):
            for name in given.keys() - known.keys() - required:
                if name in _COMMON:
                    raise InputError(f"{name} does not apply to method {self.name!r}")
                raise unknown(f"option of method {self.name!r}:", name, known)
        for name in required - known.keys() - given.keys():
            raise InputError(f"method {self.name!r} needs the option {name}")
        for name, least in _COUNTS.items():
            if given.get(name) is not None:
                whole(name, given[name], least=least)
        return known | dict(given)

    def _accepts(self, given: Mapping[str, object]) -> bool:
        try:
            self.options(given)
        except InputError:
            return False
        return True

    def _parts(self) -> tuple[Callable[..., Any], Callable[..., Answer] | None]:
        own, driver = self.function, f"{_SEARCHING}:run_search" if self.searches else self.driver
        function = pkgutil.resolve_name(own) if isinstance(own, str) else own
        return function, pkgutil.resolve_name(driver) if driver else None


def _base(problem: object) -> DesignProblem | None:
    base = base_of(problem)
    return base if isinstance(base, DesignProblem) else None


#: One name may stand for a different function on each kind of problem.
METHODS = Registry[tuple[Method, ...]]("method", "tollkit.solving.methods")
