"""The parts of a multimodal instance. Each is one row of a table; times are in minutes."""

from __future__ import annotations

from typing import Annotated, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from tollkit.core.arrays import as_id
from tollkit.core.errors import InputError

_Id = Annotated[int | str, BeforeValidator(as_id)]
_Amount = Annotated[float, Field(ge=0)]
_Rate = Annotated[float, Field(gt=0)]
#: Whether something is so, or is left for a design to choose; it is then not so today.
_Choice = Literal["yes", "no", "choose"]


class Part(BaseModel):
    """A frozen record that takes no unknown field."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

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
    """A transit line, which runs both ways.

    `run_times` and `lengths` (km) are between its `stops`, and each call adds `dwell`.
    `frequencies` are the departures an hour that a design may choose, today's first. A ride costs
    `fare` and
    `fare_per_km`. Running it costs `hourly_cost` a vehicle-hour, and emits `co2_per_km` kilograms.
    """

    id: _Id
    stops: tuple[_Id, ...]
    run_times: tuple[_Rate, ...]
    lengths: tuple[_Amount, ...]
    frequencies: tuple[_Amount, ...] = Field(min_length=1)
    express: bool = False
    dwell: _Amount = 0.0
    fare: _Amount = 0.0
    fare_per_km: _Amount = 0.0
    hourly_cost: _Amount = 0.0
    co2_per_km: _Amount = 0.0

    @model_validator(mode="after")
    def _fits(self) -> Self:
        legs = len(self.stops) - 1
        if not 0 < legs == len(self.run_times) == len(self.lengths) == len(set(self.stops)) - 1:
            raise ValueError(
                f"{self.id} needs two or more different stops, with a run time and a "
                "length between each two"
            )
        if len(set(self.frequencies)) < len(self.frequencies):
            raise ValueError(f"{self.id} lists a frequency twice")
        return self


class Access(Part):
    """The `minutes` between a zone and a stop, either way, on foot or by bicycle."""

    zone: _Id
    stop: _Id
    mode: Literal["walk", "bike"] = "walk"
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

    A transit route is *sensible* if each of its rides ends nearer the last stop, none changes to a
    line that the rider could have stayed on, and none loses more than `detour` minutes.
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
