"""Design spaces: what a search may choose."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from tollkit.core.arrays import Floats, Frozen, Mask, column, construct, set_fields
from tollkit.core.errors import InputError, Problems, whole

# A value this close to a step, in steps, is on it.
_ON_STEP = 1e-9


@dataclass(frozen=True, eq=False, init=False, repr=False)
class DesignSpace:
    """A design is a vector with one number for each variable.

    Parameters
    ----------
    names
        One for each variable.
    lower, upper
        Bounds, one for all variables or one for each. `upper` may be infinite.
    step
        Where positive, the variable takes only ``lower``, ``lower + step``, ...
    booths
        At most this many variables may differ from 0. The others are 0, whatever their bounds.
    choices
        The labels of each categorical variable, by name. Its value is a label's position, and
        its bounds and step are set to match.
    rule
        Says by how much a design breaks the space's further rules, such as a budget, or else 0.
    """

    names: tuple[str, ...]
    lower: Floats
    upper: Floats
    step: Floats
    booths: int | None
    choices: Mapping[str, tuple[float | str, ...]]
    rule: Callable[[Floats], float] | None

    def __init__(
        self,
        names: Sequence[str],
        lower: ArrayLike = 0.0,
        upper: ArrayLike = math.inf,
        *,
        step: ArrayLike = 0.0,
        booths: int | None = None,
        choices: Mapping[str, Sequence[float | str]] | None = None,
        rule: Callable[[Floats], float] | None = None,
    ) -> None:
        size = len(names)
        if not size or len(set(names)) < size:
            raise InputError("a design needs at least one variable, each with a name of its own")
        given = {"lower": lower, "upper": upper, "step": step}
        bounds = np.array([column(f"the {name} value", v, size) for name, v in given.items()])
        for name, labels in (choices or {}).items():
            if name not in names or not len(labels):
                raise InputError(f"choices for {name!r} need a variable of that name, and a label")
            bounds[:, list(names).index(name)] = 0, len(labels) - 1, 1
        set_fields(
            self,
            names=tuple(names),
            rule=rule,
            **{name: column(name, row, size) for name, row in zip(given, bounds, strict=True)},
            booths=None if booths is None else whole("booths", booths, least=0),
            choices=Frozen({name: tuple(labels) for name, labels in (choices or {}).items()}),
        )
        self._check()

    def __len__(self) -> int:
        return len(self.names)

    def __repr__(self) -> str:
        return f"DesignSpace({len(self):,} variables, booths={self.booths})"

    @cached_property
    def stepped(self) -> Mask:
        """Whether each variable takes only steps."""
        return self.step > 0

    @cached_property
    def categorical(self) -> Mask:
        """Whether each variable has `choices`."""
        return np.array([name in self.choices for name in self.names])

    @property
    def selects(self) -> bool:
        """Whether the design also chooses which variables are used."""
        return self.booths is not None and bool(
            self.booths < len(self) or (self.lower > 0).any() or (self.upper < 0).any()
        )

    @cached_property
    def last_step(self) -> Floats:
        """How many steps fit between each variable's bounds; 0 for a continuous one."""
        span = np.where(self.stepped, self.upper - self.lower, 0.0)
        return np.floor(span / np.where(self.stepped, self.step, 1.0) + _ON_STEP)

    def replace(self, **changes: object) -> DesignSpace:
        """A copy with some of the constructor's arguments changed."""
        fields = ("names", "lower", "upper", "step", "booths", "choices", "rule")
        return construct(DesignSpace, {name: getattr(self, name) for name in fields} | changes)

    def snap(self, values: ArrayLike) -> Floats:
        """The nearest values that bounds and steps allow, for one design or a row for each."""
        clipped = np.clip(np.asarray(values, dtype=np.float64), self.lower, self.upper)
        if not self.stepped.any():
            return clipped + 0.0
        steps = np.rint((clipped - self.lower) / np.where(self.stepped, self.step, 1.0))
        # Rounding turns 3 * 0.1 into 0.3, so that equal designs are equal to the last bit.
        digits = max(12, 9 - math.floor(math.log10(self.step[self.stepped].min())))
        on_grid = np.round(self.lower + np.minimum(steps, self.last_step) * self.step, digits)
        return np.where(self.stepped, np.clip(on_grid, self.lower, self.upper), clipped) + 0.0

    def nearest(self, values: ArrayLike) -> Floats:
        """A design near `values`: snapped, and with only the largest kept where booths are few."""
        design = self.snap(values)
        if self.booths is not None:
            size = np.abs(np.asarray(values, dtype=np.float64)) * (design != 0)
            design[np.argsort(-size, kind="stable")[self.booths :]] = 0.0
            design[size == 0] = 0.0
        return design

    def _box(self, design: Floats) -> tuple[Floats, Floats]:
        """The bounds within which `design` can move with no change of a step or a booth."""
        free = ~self.stepped & ((design != 0) | (not self.selects))
        return np.where(free, self.lower, design), np.where(free, self.upper, design)

    def fault(self, design: Floats) -> str | None:
        """Why `design` is not in the space, or None if it is."""
        if design.shape != self.lower.shape:
            return f"a design has {len(self)} values, not {design.size}"
        wrong = ~(np.abs(design - self.snap(design)) <= _ON_STEP * self.step)
        if self.booths is not None:
            wrong &= design != 0
            if np.count_nonzero(design) > self.booths:
                return f"it has {np.count_nonzero(design)} booths, and {self.booths} are allowed"
        if wrong.any():
            i = int(wrong.argmax())
            return f"{self.names[i]} is {design[i]:g}, which its bounds or steps do not allow"
        return "it breaks a feasibility rule" if self.breach(design) else None

    def breach(self, design: Floats) -> float:
        """By how much `design` breaks the `rule`."""
        return self.rule(design) if self.rule else 0.0

    def describe(self, design: Floats) -> dict[str, float | str]:
        """The design by variable name, with labels for categorical ones."""
        return {
            name: self.choices[name][int(value)] if name in self.choices else value
            for name, value in zip(self.names, design.tolist(), strict=True)
        }

    @property
    def size(self) -> float:
        """The number of designs before the `rule`; infinite if a variable is continuous."""
        if (~self.stepped & (self.lower < self.upper)).any():
            return math.inf
        counts = [len(levels) for levels in self._levels()]
        if self.booths is None:
            return math.prod(counts)
        ways = [1] + [0] * min(self.booths, len(self))
        for count in counts:
            ways = [1] + [same + fewer * count for fewer, same in itertools.pairwise(ways)]
        return sum(ways)

    def designs(self) -> Iterator[Floats]:
        """Every design of a finite space."""
        return (design for design in self._combinations() if not self.breach(design))

    def _combinations(self) -> Iterator[Floats]:
        levels = self._levels()
        if self.booths is None:
            yield from map(np.array, itertools.product(*levels))
            return
        for count in range(min(self.booths, len(self)) + 1):
            for chosen in itertools.combinations(range(len(self)), count):
                for values in itertools.product(*(levels[i] for i in chosen)):
                    design = np.zeros(len(self))
                    design[list(chosen)] = values
                    yield design

    def _levels(self) -> list[list[float]]:
        """The values of each variable; with booths, those other than 0."""
        grid = self.snap(self.lower + np.arange(self.last_step.max() + 1)[:, None] * self.step)
        columns = [np.unique(values) for values in grid.T]
        return [(v if self.booths is None else v[v != 0]).tolist() for v in columns]

    def _check(self) -> None:
        problems, names, lower, upper = Problems(), self.names, self.lower, self.upper
        problems.add_rows(
            ~(np.isfinite(lower) & (lower <= upper)),
            lambda i: f"{names[i]}: bounds {lower[i]:g} to {upper[i]:g} must start finite and rise",
        )
        problems.add_rows(
            ~(np.isfinite(self.step) & (self.step >= 0)) | (self.stepped & np.isinf(upper)),
            lambda i: f"{names[i]}: a step must be positive, and needs a finite upper bound",
        )
        problems.check()
