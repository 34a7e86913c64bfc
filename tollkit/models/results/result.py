"""What every method returns, for every kind of problem."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tollkit.core.arrays import Frozen, read_only, set_fields
from tollkit.core.display import html_facts
from tollkit.core.errors import InputError, unknown
from tollkit.core.text import PathLike
from tollkit.instances.delay import DelayFunction
from tollkit.instances.formats.archive import section
from tollkit.instances.instance import Instance
from tollkit.instances.turns import turn_table
from tollkit.models.flows import Flows
from tollkit.models.objectives.objective import Objective
from tollkit.models.results.guard import ARCHIVE, FORMAT
from tollkit.models.results.records import Problem, problem_from_record, problem_to_record
from tollkit.models.results.storage import read_archive, write_folder
from tollkit.models.toll_problem import TollProblem

if TYPE_CHECKING:
    import pandas as pd


#: Flow that is lost or made up, as a share of its commodity, that still counts as rounding.
CONSERVATION_TOLERANCE = 1e-9

#: Tables that result.json holds too. The others can be large, and are written only as CSV.
INLINE_TABLES = ("curve", "od_costs", "cases", "gains_by_class", "projects", "links")

Columns: TypeAlias = Mapping[str, NDArray[Any]]
_SCALARS = ("status", "guarantee", "objective", "bound", "seconds", "evaluations")
_MAPPINGS = ("measures", "details", "provenance")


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
        return [
            f"{name} is {value:.3g}, above {self._allowed(name, gap):g}"
            for name, value in (self.to_dict() | {"pair_gap": self.pair_gap or 0.0}).items()
            if not abs(value) <= self._allowed(name, gap)
        ]

    @staticmethod
    def _allowed(name: str, gap: float) -> float:
        if name == "flow_conservation":
            return max(gap, CONSERVATION_TOLERANCE)
        return 10 * math.sqrt(gap) if name == "pair_gap" else gap

    @property
    def worst(self) -> float:
        """The largest of the measures that are held to the gap itself."""
        return max(map(abs, self.to_dict().values()))

    def holds(self, gap: float) -> bool:
        """Whether the solution is an equilibrium to `gap`."""
        return not self.faults(gap)

    def to_dict(self) -> dict[str, float]:
        """The gap and the residuals by name, with the `other` figures."""
        names = ("relative_gap", "flow_conservation", "demand_residual")
        return {name: getattr(self, name) for name in names} | dict(self.other)


class _Figures:
    """The types of the usual measures, details and tables. A result has those of its problem."""

    total_travel_time: float
    beckmann: float
    revenue: float
    total_demand: float
    net_benefit: float
    total_queue: float
    investment: float
    booths: int
    untolled_objective: float
    system_optimum_objective: float | None
    gain_share: float | None
    optimality_gap: float
    gap_over_gain: float | None
    hypervolume: float
    best: dict[str, float]
    stationarity: str
    constraint_violation: float
    message: str
    notes: list[str]
    links: pd.DataFrame
    od: pd.DataFrame
    design: pd.DataFrame
    projects: pd.DataFrame
    front: pd.DataFrame
    curve: pd.DataFrame
    trace: pd.DataFrame
    history: pd.DataFrame
    evaluated: pd.DataFrame
    path: pd.DataFrame
    proof: pd.DataFrame
    gains: pd.DataFrame
    gains_by_origin: pd.DataFrame
    gains_by_class: pd.DataFrame
    cases: pd.DataFrame
    turn_flows: pd.DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class Result(_Figures):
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
            tables=Frozen({name: frozen(table) for name, table in _by_roads(self).items()}),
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
        if "flow_start" not in self.solution or not isinstance(self.problem.instance, Instance):
            raise AttributeError("flows")
        if isinstance(self.problem, TollProblem) and self.problem.cases:
            raise AttributeError("flows: each demand case has its own; see the table links")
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

        An earlier result in `folder` is replaced, whole or not at all. `InputError` is raised
        rather than replace any other file, or be read in place of one.
        """
        record, instance_arrays = problem_to_record(self.problem)
        index = {
            "problem": record,
            **{name: plain(getattr(self, name)) for name in _SCALARS + _MAPPINGS},
            "certificate": self.certificate and self.certificate.to_dict(),
            "pair_gap": self.certificate and self.certificate.pair_gap,
        }
        arrays = {f"instance/{name}": array for name, array in instance_arrays.items()}
        arrays |= {f"solution/{name}": array for name, array in self.solution.items()}
        classes = getattr(self.problem.instance, "classes", ())
        inputs = [Path(users.demand.source.path) for users in classes if users.demand.source]
        files = self.tables, self.to_json(), attachments or {}
        write_folder(Path(folder), index, arrays, *files, inputs)


def _by_roads(result: Result) -> Mapping[str, Columns]:
    """The tables, in which the links inside junctions are turns and not links."""
    network, links = result.problem.instance.network, result.tables.get("links")
    if not network._has_turns or links is None or len(links["flow"]) != network.n_links:
        return result.tables
    names = network.node_ids[network._junction]
    links = {**links, "from": names[network.tail], "to": names[network.head]}
    ruled = network._junctions.turns
    turns = turn_table(network, [*ruled], links["flow"][[*ruled.values()]])
    roads = {name: values[network._roads] for name, values in links.items()}
    return {**result.tables, "links": roads, "turn_flows": turns}


def load_result(
    folder: PathLike, *, delays: Iterable[DelayFunction] = (), objectives: Iterable[Objective] = ()
) -> Result:
    """The result saved in `folder`.

    Parameters
    ----------
    folder
        As `Result.save` or ``--out`` wrote it.
    delays, objectives
        Those of your own that the problem used, since code is never stored. A delay function is
        needed to open it, as are registered routings and controls; an objective only to verify it.

    Returns
    -------
    Result

    Raises
    ------
    InputError
        If the folder holds no result, or one that is damaged or of a later format.
    """
    index, arrays = read_archive(folder)
    try:
        residuals = index["certificate"] and dict(index["certificate"])
        own = [residuals.pop(name) for name in list(residuals)[:3]] if residuals else []
        pair_gap = index.get("pair_gap")
        return Result(
            problem=problem_from_record(
                index["problem"], section(arrays, "instance"), delays, objectives
            ),
            **{name: index[name] for name in _SCALARS + _MAPPINGS},
            certificate=Certificate(own[0], own[1], own[2], residuals, pair_gap) if own else None,
            tables={
                name: {column: arrays[f"table/{name}/{k}"] for k, column in enumerate(columns)}
                for name, columns in index["tables"].items()
            },
            solution=section(arrays, "solution"),
        )
    except (KeyError, TypeError, IndexError, AttributeError) as error:
        raise InputError(f"{Path(folder) / ARCHIVE}: is damaged: {error!r}") from None


def _point(row: dict[str, object], objectives: Iterable[str]) -> dict[str, dict[str, object]]:
    """A row of a front, whose columns are objectives, ``[variable]`` and perhaps ``toll[link]``."""
    point = {"objectives": {name: row.pop(name) for name in objectives}}
    for name, value in row.items():
        part, _, key = name.partition("[")
        point.setdefault("tolls" if part else "design", {})[key[:-1]] = value
    return point


def rows(table: Columns) -> list[dict[str, object]]:
    """A table as one mapping for each row."""
    columns = [values.tolist() for values in table.values()]
    return [dict(zip(table, row, strict=True)) for row in zip(*columns, strict=True)]


def plain(value: object) -> Any:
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
