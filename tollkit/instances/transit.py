"""The parts of a multimodal instance. Each is one row of a table; times are in minutes."""

from __future__ import annotations

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from tollkit.core.arrays import Mask, as_id
from tollkit.core.errors import InputError

_Id = Annotated[int | str, BeforeValidator(as_id)]
_Amount = Annotated[float, Field(ge=0)]
_Rate = Annotated[float, Field(gt=0)]
#: Whether something is so, or is left for a design to choose; it is then not so today.
_Choice = Literal["yes", "no", "choose"]
_LATER = {"one_way", "route", "no_pickup", "no_drop_off", "max_transfers"}


class Part(BaseModel):
    """A frozen record that takes no unknown field."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    def _record(self) -> dict[str, object]:
        """The fields. Later ones are left out at their defaults, which keeps earlier checksums."""
        fields = type(self).model_fields
        usual = {
            name for name in _LATER & fields.keys() if getattr(self, name) == fields[name].default
        }
        return self.model_dump(exclude=usual)

    def __init__(self, /, **fields: object) -> None:
        try:
            super().__init__(**fields)
        except ValidationError as error:
            fault = error.errors()[0]
            name = ".".join(map(str, fault["loc"][:1]))
            raise InputError(
                f"{type(self).__name__.lower()} {name}: "
                f"{fault['msg'].removeprefix('Value error, ')}"
            ) from None


class Stop(Part):
    """A station or a stop. Express lines call there only if it is an `express` stop.

    `cost` and `express_cost` are for the period modelled, when it is open and when express.
    """

    id: _Id
    open: _Choice = "yes"
    express: _Choice = "no"
    cost: _Amount = 0.0
    express_cost: _Amount = 0.0


class Line(Part):
    """A transit line. It runs both ways unless it is `one_way`, and may then be a loop.

    `run_times` and `lengths` (km) are between its `stops`, and each call adds `dwell`. `no_pickup`
    and `no_drop_off` are places among those stops, from 1. `frequencies` are the departures an hour
    that a design may choose, today's first; the lines of one `route` change together. A ride costs
    `fare` and `fare_per_km`. Running it costs `hourly_cost` a vehicle-hour, and emits `co2_per_km`
    kilograms.
    """

    id: _Id
    stops: tuple[_Id, ...]
    run_times: tuple[_Amount, ...]
    lengths: tuple[_Amount, ...]
    frequencies: tuple[_Amount, ...] = Field(min_length=1)
    express: bool = False
    dwell: _Amount = 0.0
    fare: _Amount = 0.0
    fare_per_km: _Amount = 0.0
    hourly_cost: _Amount = 0.0
    co2_per_km: _Amount = 0.0
    one_way: bool = False
    route: _Id | None = None
    no_pickup: tuple[int, ...] = ()
    no_drop_off: tuple[int, ...] = ()

    @property
    def _allowed(self) -> Mask:
        """(2, stops) where riders may board, and where they may alight."""
        allowed = np.ones((2, len(self.stops) + 1), dtype=bool)
        allowed[0, list(self.no_pickup)] = allowed[1, list(self.no_drop_off)] = False
        return allowed[:, 1:]

    @model_validator(mode="after")
    def _fits(self) -> Self:
        legs, different = len(self.stops) - 1, len(set(self.stops))
        if different < 2 or not legs == len(self.run_times) == len(self.lengths):
            raise ValueError(
                f"{self.id} needs two or more different stops, with a run time and a "
                "length between each two"
            )
        if different <= legs and not self.one_way:
            raise ValueError(f"{self.id} calls at a stop twice, so it must be one_way")
        if not all(1 <= place <= legs + 1 for place in (*self.no_pickup, *self.no_drop_off)):
            raise ValueError(f"{self.id} has only the calls 1 to {legs + 1} to bar riders at")
        if len(set(self.frequencies)) < len(self.frequencies):
            raise ValueError(f"{self.id} lists a frequency twice")
        return self


class Access(Part):
    """The `minutes` between a zone and a stop, either way, on foot or by bicycle."""

    zone: _Id
    stop: _Id
    mode: Literal["walk", "bike"] = "walk"
    minutes: _Amount


class Footpath(Part):
    """The `minutes` on foot between two stops, either way, for those who change lines."""

    stop: _Id
    other: _Id
    minutes: _Amount


class Site(Part):
    """A park-and-ride site at a road `node`, `minutes` from its `stop`.

    A car there pays `fee` and takes `space` square metres of urban land. If open, it costs `cost`.
    """

    id: _Id
    stop: _Id
    node: _Id
    open: _Choice = "yes"
    minutes: _Amount = 0.0
    fee: _Amount = 0.0
    space: _Amount = 0.0
    cost: _Amount = 0.0


class Zone(Part):
    """What a car pays to park in a zone, and the urban square metres that it takes there."""

    zone: _Id
    parking_fee: _Amount = 0.0
    parking_space: _Amount = 0.0


class Chain(Part):
    """A way to reach and leave transit, and its `penalty` in minutes."""

    access: Literal["walk", "bike", "drive"]
    egress: Literal["walk", "bike"] = "walk"
    penalty: float = 0.0

    @property
    def name(self) -> str:
        return f"{self.access}-{self.egress}"


class Behaviour(Part):
    """How travellers choose. Costs are in minutes, and the three logit scales are for one minute.

    A transit route has at most `max_transfers`, and costs at most `detour` minutes more than the
    best from door to door.
    """

    mode_scale: _Rate = 0.04
    chain_scale: _Rate = 0.08
    route_scale: _Rate = 0.15
    transit_penalty: float = 0.0
    transfer_penalty: _Amount = 5.0
    wait_weight: _Amount = 1.5
    detour: _Amount = 15.0
    car_co2_per_km: _Amount = 0.15
    car_co2_per_minute: _Amount = 0.03
    max_transfers: int = Field(default=3, ge=0, le=10)
