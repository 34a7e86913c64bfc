"""What every method returns, for every kind of problem."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tollkit.core.arrays import Frozen, read_only, set_fields
from tollkit.core.display import html_facts
from tollkit.core.errors import unknown
from tollkit.core.text import PathLike
from tollkit.models.flows import Flows

if TYPE_CHECKING:
    import pandas as pd

FORMAT = 1

#: Flow that is lost or made up, as a share of its commodity, that still counts as rounding.
CONSERVATION_TOLERANCE = 1e-9

#: Tables that result.json holds too. The others can be large, and are written only as CSV.
INLINE_TABLES = ("curve", "od_costs", "links")

Columns: TypeAlias = Mapping[str, NDArray[Any]]


class Problem(Protocol):
    """What a result needs of its problem."""

    kind: ClassVar[str]

    @property
    def instance(self) -> Any: ...

    def _record(self) -> dict[str, Any]:
        """The constructor's arguments after the instance, as plain data."""


@dataclass(frozen=True)
class Certificate:
    """How far a solution is from what it claims, recomputed from the instance.

    Attributes
    ----------
    relative_gap
        Total cost paid over total cost on cheapest routes, minus 1.
    flow_conservation
        The largest imbalance at a node, over the trips of its class and destination. Flow that
        is negative, uses a closed link or passes through a zone counts as imbalance.
    demand_residual
        Total difference between the trips made and those that the demand functions give at the
        cheapest costs, over the trips at no cost.
    other
        Further relative residuals that the kind of problem has, by name.
    pair_gap
        For static flows, the greatest relative gap or demand residual of any one pair. The totals
        cannot see a small pair beside a large one. It is held to ten times the root of the gap,
        and so is no part of `worst`.
    """

    relative_gap: float
    flow_conservation: float
    demand_residual: float
    other: Mapping[str, float] = field(default_factory=dict)
    pair_gap: float | None = None

    def faults(self, gap: float) -> list[str]:
        """The measures that exceed what an equilibrium to `gap` allows."""
        limits = {
            "flow_conservation": max(gap, CONSERVATION_TOLERANCE),
            "pair_gap": 10 * math.sqrt(gap),
        }
        return [
            f"{name} is {value:.3g}, above {limits.get(name, gap):g}"
            for name, value in (self.to_dict() | {"pair_gap": self.pair_gap or 0.0}).items()
            if not abs(value) <= limits.get(name, gap)
        ]

    @property
    def worst(self) -> float:
        """The largest of the measures that are held to the gap itself."""
        return max(map(abs, self.to_dict().values()))

    def holds(self, gap: float) -> bool:
        """Whether the solution is an equilibrium to `gap`."""
        return not self.faults(gap)

    def to_dict(self) -> dict[str, float]:
        names = ("relative_gap", "flow_conservation", "demand_residual")
        return {name: getattr(self, name) for name in names} | dict(self.other)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """An answer, with what is proved of it.

    The figures in `measures` and `details` are also attributes, such as
    ``result.total_travel_time``, and the `tables` are attributes that give DataFrames, such as
    ``result.links``.

    Attributes
    ----------
    problem
        What was solved.
    status
        Why it stopped: ``converged``, ``limit``, ``interrupted``, ``infeasible`` or ``failed``.
    guarantee
        What is proved: ``global`` (the objective meets a valid bound), ``local`` (the point is
        stationary) or ``none``.
    objective, bound
        The value found, and a valid bound on the best possible or None.
    certificate
        Recomputed from the instance. None only when there is no solution.
    measures
        Totals that `verify` recomputes, such as ``total_travel_time`` and ``revenue``.
    details
        What the method has to say beside them.
    tables
        Columns by name, for each table.
    solution
        The arrays from which the certificate, the measures and the links are computed.
    seconds
        Solve time, without reading, importing or compiling.
    evaluations
        Equilibria solved.
    provenance
        Method, solver, options, seed, package versions and the instance's checksum.
    """

    problem: Problem
    status: str
    guarantee: str
    objective: float | None
    bound: float | None
    certificate: Certificate | None
    measures: Mapping[str, Any]
    details: Mapping[str, Any]
    tables: Mapping[str, Columns]
    solution: Columns
    seconds: float
    evaluations: int
    provenance: Mapping[str, Any]

    def __post_init__(self) -> None:
        def frozen(columns: Columns) -> Columns:
            return Frozen({name: read_only(values) for name, values in columns.items()})

        set_fields(
            self,
            **{name: Frozen(getattr(self, name)) for name in ("measures", "details", "provenance")},
            tables=Frozen({name: frozen(table) for name, table in self.tables.items()}),
            solution=frozen(self.solution),
        )

    def __repr__(self) -> str:
        proved = f"status={self.status!r}, guarantee={self.guarantee!r}"
        return f"Result({proved}, objective={self.objective}, bound={self.bound})"

    def _repr_html_(self) -> str:
        names = ("status", "guarantee", "objective", "bound", "relative_gap", "seconds")
        facts = {name: getattr(self, name) for name in names} | dict(self.measures)
        title = f"{self.problem.instance.name}, by {self.provenance['method']}"
        return html_facts(title, facts | {"tables": ", ".join(self.tables)})

    def __getattr__(self, name: str) -> Any:
        if name in vars(self).get("tables", ()):
            return self.table(name)
        for figures in (vars(self).get("measures", {}), vars(self).get("details", {})):
            if name in figures:
                return figures[name]
        raise AttributeError(f"this result has no {name!r}")

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.tables, *self.measures, *self.details]

    @property
    def relative_gap(self) -> float | None:
        return self.certificate.relative_gap if self.certificate else None

    @property
    def usable(self) -> bool:
        """Whether there is a solution, and it is an equilibrium to the gap that was asked for."""
        sound = self.certificate is not None and self.certificate.holds(self.provenance["gap"])
        return sound and self.status not in ("infeasible", "failed")

    @property
    def flows(self) -> Flows:
        """The flows by class and destination of a static result."""
        if "flow_start" not in self.solution:
            raise AttributeError("flows")
        return Flows._from_arrays(self.problem.instance, self.solution)

    def table(self, name: str) -> pd.DataFrame:
        """A copy of one of the `tables`."""
        import pandas as pd

        if name not in self.tables:
            raise unknown("table", name, self.tables)
        return pd.DataFrame(dict(self.tables[name]))

    def to_dict(self) -> dict[str, Any]:
        """The result as plain data, with None for any number that is not finite."""
        certificate = self.certificate.to_dict() if self.certificate else None
        pair_gap = self.certificate.pair_gap if self.certificate else None
        record = {
            "format": FORMAT,
            "kind": self.problem.kind,
            "instance": self.problem.instance.name,
            **{name: getattr(self, name) for name in ("status", "guarantee", "objective", "bound")},
            "relative_gap": self.relative_gap,
            "demand_residual": certificate and certificate["demand_residual"],
            **({} if pair_gap is None else {"pair_gap": pair_gap}),
            **self.measures,
            **self.details,
            "certificate": certificate,
            **{name: getattr(self, name) for name in ("seconds", "evaluations", "provenance")},
            **{name: rows(self.tables[name]) for name in INLINE_TABLES if name in self.tables},
        }
        if "front" in self.tables:
            record["front"] = [
                _point(row, self.measures["directions"]) for row in rows(self.tables["front"])
            ]
        return dict(plain(record))

    def to_json(self) -> str:
        """`to_dict` as strict JSON."""
        return json.dumps(self.to_dict(), indent=1, allow_nan=False)

    def save(self, folder: PathLike, *, attachments: Mapping[str, bytes] | None = None) -> None:
        """Write result.json, the tables and all that `verify` needs, with further files by name.

        An earlier result in `folder` is replaced. Other files are never overwritten.
        """
        from tollkit.models.results.storage import save_result

        save_result(self, folder, attachments or {})


def _point(row: dict[str, Any], objectives: Mapping[str, Any]) -> dict[str, Any]:
    """A row of a front, whose columns are objectives, ``[variable]`` and perhaps ``toll[link]``."""
    point: dict[str, Any] = {"objectives": {name: row.pop(name) for name in objectives}}
    for name, value in row.items():
        part, _, key = name.partition("[")
        point.setdefault("tolls" if part else "design", {})[key[:-1]] = value
    return point


def rows(table: Columns) -> list[dict[str, Any]]:
    """A table as one mapping for each row."""
    columns = [values.tolist() for values in table.values()]
    return [dict(zip(table, row, strict=True)) for row in zip(*columns, strict=True)]


def plain(value: Any) -> Any:
    """`value` as the types of strict JSON."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return str(value)
