"""Constraints on the outcome of a design, such as a least revenue or a cap on a link's flow."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from tollkit.core.errors import InputError, number
from tollkit.models.objectives.objective import Objective

#: A limit holds if it is broken by at most this share of itself: above an equilibrium's own error.
LIMIT_TOLERANCE = 1e-6

_TEXT, _MEAN = re.compile(r"\s*(.+?)\s*(<=|>=|==)\s*(\S+)\s*"), "mean "


@dataclass(frozen=True)
class Limit:
    """Bounds on a quantity at the equilibrium.

    The quantity is an objective or its name, or ``"flow:LINK"`` for the flow on one link. Wherever
    a limit is taken, text such as ``"revenue>=100"``, ``"revenue==0"`` or ``"flow:5-7<=20"`` will
    do. A limit holds if it is broken by at most a millionth of its bound.

    With demand cases it must hold in each or, `on_average`, for the mean: ``"mean revenue>=100"``.
    """

    quantity: str | Objective
    at_least: float | None = None
    at_most: float | None = None
    on_average: bool = False

    def __post_init__(self) -> None:
        given = [number("a limit", end, least=-math.inf) for _, end in self._sides]
        if not given or given != sorted(given):
            raise InputError(
                "a limit needs at_least or at_most, and at_least must not be the greater"
            )

    def __str__(self) -> str:
        name = self.quantity if isinstance(self.quantity, str) else self.quantity.name
        name = _MEAN * self.on_average + name
        if self.at_least == self.at_most:
            return f"{name} == {self.at_most:g}"
        return " and ".join(f"{name} {'<=' if s > 0 else '>='} {end:g}" for s, end in self._sides)

    def excess(self, value: float, size: float = 1.0) -> float:
        """By what share of its bound `value` breaks the limit; 0 if it keeps it.

        A bound of zero has no size, so there the share is of the quantity's usual `size`.
        """
        size = size or abs(value) or 1.0
        return max(*(side * (value - end) / (abs(end) or size) for side, end in self._sides), 0.0)

    @property
    def _sides(self) -> list[tuple[int, float]]:
        """Each bound, after 1 if it is the upper and -1 if the lower."""
        return [(s, end) for s, end in ((-1, self.at_least), (1, self.at_most)) if end is not None]

    @property
    def _objective(self) -> Objective:
        """The quantity of a problem's limit, which has been looked up."""
        assert isinstance(self.quantity, Objective)
        return self.quantity

    def _record(self) -> list[str | float | None]:
        return [self._objective.name, self.at_least, self.at_most, *[True] * self.on_average]


class Gauge:
    """Measures how far an outcome breaks some `limits`. `size` gives a quantity's usual size."""

    def __init__(self, limits: Sequence[Limit], size: Callable[[Objective], float]) -> None:
        self._limits = limits
        self._size = cache(lambda k: size(limits[k]._objective))

    def excess(self, k: int, value: float) -> float:
        """The share by which `value` breaks limit number `k`."""
        limit = self._limits[k]
        at_zero = (limit.at_most == 0 and value > 0) or (limit.at_least == 0 and value < 0)
        return limit.excess(value, self._size(k)) if at_zero else limit.excess(value)

    def scale(self, k: int, bound: float) -> float:
        """What a distance from a `bound` of limit number `k` is measured against."""
        return abs(bound) or self._size(k) or 1.0

    def violation(self, value: Callable[[Objective], float]) -> float:
        """The sum of the shares, or 0 if a search may take all the limits to be kept."""
        excesses = [self.excess(k, value(limit._objective)) for k, limit in enumerate(self._limits)]
        # Half the tolerance is kept back for the final, tighter equilibrium.
        return 0.0 if all(share <= LIMIT_TOLERANCE / 2 for share in excesses) else sum(excesses)


class Judged:
    """What the design problems share: objectives, limits, and the arguments that stated them."""

    objectives: tuple[Objective, ...]
    limits: tuple[Limit, ...]
    _arguments: Mapping[str, object]

    @property
    def objective(self) -> Objective:
        """The first of the `objectives`."""
        return self.objectives[0]

    def _record(self) -> dict[str, object]:
        limits = [limit._record() for limit in self.limits]
        return {**self._arguments, "objective": self.objective.name, "limits": limits}


def given_arguments(scope: Mapping[str, object]) -> dict[str, Any]:
    """The options that a problem's constructor was given, from its ``locals()``."""
    return {k: v for k, v in scope.items() if v is not None and k not in ("self", "instance")}


def resolve_limits(
    limits: Iterable[Limit | str] | Limit | None,
    find: Callable[[str | Objective], Objective],
    *,
    cases: bool = False,
) -> tuple[Limit, ...]:
    """`limits` with each quantity as an objective, which `find` looks up."""
    given = [limits] if isinstance(limits, str | Limit) else limits or ()
    found = tuple(replace(limit, quantity=find(limit.quantity)) for limit in map(_as_limit, given))
    for limit in (limit for limit in found if limit.on_average and not cases):
        raise InputError(f"the limit {limit} is on a mean over demand cases, and there are none")
    return found


def _as_limit(given: object) -> Limit:
    if isinstance(given, Limit):
        return given
    parts = _TEXT.fullmatch(given) if isinstance(given, str) else None
    try:
        bound = float(parts[3] if parts else "")
    except ValueError:
        raise InputError(
            f"a limit reads like 'revenue>=100', 'revenue==0' or 'flow:5-7<=20', not {given!r}"
        ) from None
    assert parts is not None
    least, most = (None if parts[2] == other else bound for other in ("<=", ">="))
    return Limit(parts[1].removeprefix(_MEAN).strip(), least, most, parts[1].startswith(_MEAN))
