"""What a user says of a network's files, and the record of one reading of them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, TypedDict

from tollkit.core.arrays import Id, construct, set_fields
from tollkit.core.errors import InputError, unknown, warn
from tollkit.core.text import PathLike, files_read, full_path
from tollkit.instances.formats.decimals import MARKS
from tollkit.instances.formats.units import Stated, Units, unit_named

if TYPE_CHECKING:
    from pathlib import Path

    from tollkit.instances.demand import Demand
    from tollkit.instances.formats.table import Table
    from tollkit.instances.instance import Instance
    from tollkit.instances.network import Network

Filling: TypeAlias = float | bool | str
_ANSWERS = {"yes": True, "no": False}


class ReadOptions(TypedDict, total=False):
    """How to read a network's files. The manual's page on file formats has the details.

    Attributes
    ----------
    through_zones
        Whether routes may pass through zones; by default, as the files mark them.
    columns
        The file's name for each of ours, as ``{"capacity": "CAP_AM"}``.
    length_unit, speed_unit
        ``m``, ``km``, ``ft`` or ``mi``; and ``km/h``, ``mph`` or ``m/s``.
    fill
        A value for the blank cells of each column, as ``{"lanes": 1}``. ``"lanes:primary"`` is for
        one facility type, and the value ``"typical"`` is what is usual for each type.
    drop_unreachable
        Leave out, with a warning, the trips that have no route.
    sum_repeated
        Add up the trips of a pair that is listed more than once.
    decimal_mark
        ``point`` or ``comma``, for tables whose own cells do not tell.
    turns
        A table of turn penalties and bans, in place of a GMNS folder's movements; or ``"none"``.
    """

    through_zones: bool | None
    columns: Mapping[str, str] | None
    length_unit: str | None
    speed_unit: str | None
    fill: Mapping[str, Filling | Mapping[str, Filling]] | None
    drop_unreachable: bool | None
    sum_repeated: bool | None
    decimal_mark: str | None
    turns: PathLike | None


@dataclass(frozen=True)
class Options:
    """`ReadOptions`, checked and in one spelling."""

    through_zones: bool | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    length_unit: str | None = None
    speed_unit: str | None = None
    fill: Mapping[str, Filling] = field(default_factory=dict)
    drop_unreachable: bool | None = None
    sum_repeated: bool | None = None
    decimal_mark: str | None = None
    turns: PathLike | None = None

    @classmethod
    def of(cls, given: Mapping[str, object]) -> Options:
        for name in given.keys() - ReadOptions.__annotations__.keys():
            raise unknown("option of reading", name, ReadOptions.__annotations__)
        return construct(cls, {name: value for name, value in given.items() if value is not None})

    def __post_init__(self) -> None:
        for name in ("through_zones", "drop_unreachable", "sum_repeated"):
            given = getattr(self, name)
            if not isinstance(answer := _ANSWERS.get(str(given).lower(), given), bool | None):
                raise InputError(f"{name} takes yes or no, not {given!r}")
            set_fields(self, **{name: answer})
        for kind in ("length", "speed"):
            if (unit := getattr(self, f"{kind}_unit")) is not None:
                set_fields(self, **{f"{kind}_unit": unit_named(kind, str(unit))})
        if self.decimal_mark not in (None, *MARKS, *MARKS.values()):
            raise unknown("decimal mark", self.decimal_mark, MARKS)
        if not (isinstance(self.columns, Mapping) and isinstance(self.fill, Mapping)):
            raise InputError("columns and fill each take a mapping by the names of columns")
        set_fields(
            self,
            decimal_mark=MARKS.get(str(self.decimal_mark), self.decimal_mark),
            columns={str(ours): str(theirs) for ours, theirs in self.columns.items()},
            fill=dict(_flat(self.fill)),
        )

    def given(self) -> dict[str, object]:
        values = {own.name: getattr(self, own.name) for own in fields(self)}
        return {name: value for name, value in values.items() if value not in (None, {})}

    def over(self, other: Options) -> Options:
        """These options, with the `other`'s where these are silent."""
        merged = {"columns": {**other.columns, **self.columns}, "fill": {**other.fill, **self.fill}}
        return Options.of(other.given() | self.given() | merged)


def _flat(fill: Mapping[str, Filling | Mapping[str, Filling]]) -> Iterator[tuple[str, Filling]]:
    for name, value in fill.items():
        if isinstance(value, Mapping):
            yield from ((f"{name}:{kind}", own) for kind, own in value.items())
        else:
            yield str(name), value


class Roads(NamedTuple):
    """A network, with what its files say of its zones.

    Attributes
    ----------
    zones
        The node of each zone, if the files list zones.
    marked
        Whether the files say which nodes carry no through traffic.
    made
        Centroids that were made for zones of several nodes. No route may ever pass one.
    sound
        False if some values only stand in for faulty cells.
    by_zone
        Whether a demand must name the `zones`, and no other nodes.
    new_links
        How many of the last links are not there yet, and may be built.
    """

    name: str
    network: Network
    zones: Mapping[Id, Id] = {}
    marked: bool = True
    made: tuple[Id, ...] = ()
    sound: bool = True
    by_zone: bool = True
    new_links: int = 0


@dataclass
class Reading:
    """One call of `load` or its kin: its options, and what has been found so far.

    Attributes
    ----------
    wants_demand
        If false, the reading ends with `NoDemandError` once it has the `roads`.
    weighs_tolls
        Whether a weight has been given for the network's own tolls.
    honoured
        The options that some reader has acted on; for a mapping, as ``(option, key)``.
    unread
        What to say of each file or sheet that lies beside the network, if it is never read.
    static
        The static instance of which a scenario made a dynamic or a multimodal one.
    """

    options: Options = field(default_factory=Options)
    wants_demand: bool = True
    weighs_tolls: bool = False
    files: list[Path] = field(default_factory=list)
    tables: dict[str, Table] = field(default_factory=dict)
    honoured: set[str | tuple[str, str]] = field(default_factory=set)
    unread: dict[Path | str, str | None] = field(default_factory=dict)
    links: Table | None = None
    roads: Roads | None = None
    demand: Demand | None = None
    static: Instance | None = None
    units: Units | None = None
    uses_differ: bool = False
    said: list[str] = field(default_factory=list)

    def has_read(self, part: Path | str) -> bool:
        """Whether a file that was passed over was read for another purpose. A sheet never is."""
        return not isinstance(part, str) and full_path(part) in self.files

    def unit(self, kind: str) -> Stated | None:
        """The unit of ``length`` or of ``speed`` that the user gave."""
        self.honoured.add(f"{kind}_unit")
        unit: str | None = getattr(self.options, f"{kind}_unit")
        return Stated(unit, f"--{kind}-unit") if unit else None

    def warn(self, message: str) -> None:
        """Say it once, though a scenario reads its network once for each file of demand."""
        if message not in self.said:
            self.said.append(message)
            warn(message)


_CURRENT: ContextVar[Reading | None] = ContextVar("reading", default=None)


def current() -> Reading:
    """The reading under way. A format of the user's own shares it by calling our readers."""
    return _CURRENT.get() or Reading()


def is_reading() -> bool:
    return _CURRENT.get() is not None


@contextmanager
def under_way(reading: Reading) -> Iterator[Reading]:
    token = _CURRENT.set(reading)
    try:
        with files_read() as reading.files:
            yield reading
    finally:
        _CURRENT.reset(token)
