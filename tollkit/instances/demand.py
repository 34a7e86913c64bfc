"""Who travels: trips between nodes, and the classes of users who make them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from tollkit.core.arrays import Floats, Id, Ids, column, construct, id_column, repeats, set_fields
from tollkit.core.errors import InputError, Problems, Source, number, unknown

DEMAND_FUNCTIONS = ("fixed", "linear", "exponential")
Pair = TypeVar("Pair", bound=tuple[Id, Id])


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Demand:
    """Trips between origins and destinations.

    Parameters
    ----------
    origins, destinations
        Node ids, one pair to a row. Trips from a node to itself are kept, and use no link.
    trips
        Vehicles in the period modelled. With elastic demand, the trips made at no cost.
    function
        How trips answer to the cost of the cheapest route: ``"fixed"``, ``"linear"``
        (``max(0, trips - sensitivity * cost)``) or ``"exponential"``
        (``trips * exp(-sensitivity * cost)``). Costs are in time units.
    sensitivity
        One number, or one for each pair. A pair with 0 has fixed demand.
    source
        The file and lines that the rows came from, for error messages.
    """

    origins: Ids
    destinations: Ids
    trips: Floats
    function: str
    sensitivity: Floats
    source: Source | None

    def __init__(
        self,
        origins: Iterable[Id],
        destinations: Iterable[Id],
        trips: ArrayLike,
        *,
        function: str = "fixed",
        sensitivity: ArrayLike | None = None,
        source: Source | None = None,
    ) -> None:
        starts, ends = id_column("origins", origins), id_column("destinations", destinations)
        if len(starts) != len(ends):
            raise InputError(f"{len(starts)} origins do not match {len(ends)} destinations")
        if function not in DEMAND_FUNCTIONS:
            raise unknown("demand function", function, DEMAND_FUNCTIONS)
        if (function == "fixed") != (sensitivity is None):
            raise InputError("linear and exponential demand need a sensitivity; fixed takes none")
        set_fields(
            self,
            origins=starts,
            destinations=ends,
            trips=column("trips", trips, len(starts)),
            function=function,
            sensitivity=column("sensitivity", 0 if sensitivity is None else sensitivity, len(ends)),
            source=source,
        )
        self._check()

    @classmethod
    def from_pairs(cls, trips: Mapping[Pair, float], **options: object) -> Demand:
        """Demand from ``{(origin, destination): trips}``; `options` go to the constructor."""
        ends = {"origins": [o for o, _ in trips], "destinations": [d for _, d in trips]}
        return construct(cls, {**ends, "trips": list(trips.values()), **options})

    def __repr__(self) -> str:
        return f"Demand({self.trips.sum():,.6g} {self.function} trips, {len(self.trips):,} pairs)"

    def scaled(self, factor: float) -> Demand:
        """The demand of `factor` times as many travellers."""
        factor = number("the demand factor", factor, above=True)
        sensitivity = self.sensitivity * (factor if self.function == "linear" else 1.0)
        return self._with(self.trips * factor, self.function, sensitivity)

    def elastic(self, function: str, sensitivity: ArrayLike) -> Demand:
        """The same trips, as the intercepts of a ``"linear"`` or ``"exponential"`` function."""
        if function == "fixed":
            raise InputError("elastic demand is 'linear' or 'exponential', not 'fixed'")
        return self._with(self.trips, function, sensitivity)

    def where(self, row: int) -> str:
        """Names a row in a message."""
        pair = f"from {self.origins[row]} to {self.destinations[row]}"
        return f"{self.source(row)}: demand {pair}" if self.source else f"demand {pair}"

    def _record(self) -> dict[str, object]:
        """The constructor's arguments, as plain data."""
        names = ("origins", "destinations", "trips", *("sensitivity",) * (self.function != "fixed"))
        return {name: getattr(self, name).tolist() for name in names} | {"function": self.function}

    def _with(self, trips: Floats, function: str, sensitivity: ArrayLike) -> Demand:
        slope = None if function == "fixed" else sensitivity
        ends = (self.origins, self.destinations)
        return Demand(*ends, trips, function=function, sensitivity=slope, source=self.source)

    def _check(self) -> None:
        problems = Problems()

        def require_non_negative(name: str, values: Floats) -> None:
            problems.add_rows(
                ~(np.isfinite(values) & (values >= 0)),
                lambda i: f"{self.where(i)}: {name} is {values[i]:g}; it must be finite, >= 0",
            )

        require_non_negative("the number of trips", self.trips)
        require_non_negative("sensitivity", self.sensitivity)
        ends = (self.origins, self.destinations)
        start, end = (np.unique(i, return_inverse=True)[1] for i in ends)
        repeated = repeats(start * len(end) + end)
        problems.add_rows(repeated, lambda i: f"{self.where(i)} is given twice")
        problems.check()


@dataclass(frozen=True, eq=False)
class UserClass:
    """Travellers who share a value of time and a kind of vehicle.

    Attributes
    ----------
    name
        Names the class in results.
    demand
        Its trips, in vehicles.
    value_of_time
        Money for one unit of time, for each passenger-car equivalent. A toll weighs on the
        class as ``toll / value_of_time`` units of time.
    pce
        The passenger cars that one vehicle counts as, in flows and in tolls paid.
    barred
        The links that the class may not use, as ids, ``(from, to)`` or ``"from-to"``.
    """

    name: str
    demand: Demand
    value_of_time: float = 1.0
    pce: float = 1.0
    barred: Sequence[Id | tuple[Id, Id]] = ()

    def __post_init__(self) -> None:
        if isinstance(self.barred, str) or not isinstance(self.barred, Iterable):
            raise InputError(f"barred must be a list of links, not {self.barred!r}")
        set_fields(self, barred=tuple(self.barred))
        if not isinstance(self.demand, Demand):
            raise InputError(f"class {self.name!r} needs a Demand, not {self.demand!r}")
        for name in ("value_of_time", "pce"):
            value = number(f"{name} of class {self.name!r}", getattr(self, name), above=True)
            set_fields(self, **{name: value})
