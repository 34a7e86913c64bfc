"""Emissions and safety, as objectives."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tollkit.core.arrays import Floats
from tollkit.core.errors import InputError
from tollkit.models.objectives.objective import Objective
from tollkit.models.objectives.state import LinkState

# Added to link times, so that a link of no time has a very high speed and not an undefined one.
_INSTANT = 1e-300


@dataclass(frozen=True)
class SpeedBands:
    """Emission factors that depend on speed, in bands.

    Attributes
    ----------
    edges
        The speeds at which one band ends and the next begins, rising.
    factors
        For each pollutant, the mass for one vehicle and unit of length in each band.
    speed_unit
        Speed is this times length over time: 60 for km/h from kilometres and minutes.
    smoothing
        If positive, each jump is spread over about this much speed, by a hyperbolic tangent.
    """

    edges: Sequence[float]
    factors: Mapping[str, Sequence[float]]
    speed_unit: float = 60.0
    smoothing: float = 0.0

    def __post_init__(self) -> None:
        sizes = {len(f) for f in self.factors.values()}
        if (np.diff(self.edges) <= 0).any() or sizes != {len(self.edges) + 1}:
            raise InputError(
                "edges must rise, and each pollutant needs one factor more than there are edges"
            )

    def objective(self, name: str, pollutant: str | None = None, unit: str = "money") -> Objective:
        """One `pollutant`'s mass, or the cost of all at link attributes ``POLLUTANT_cost``."""
        costs = () if pollutant else tuple(f"{known}_cost" for known in self.factors)
        terms = _BandTerms(self, pollutant)
        return Objective(
            name, terms, unit=unit, smooth=self.smoothing > 0, needs=("length", *costs)
        )


@dataclass(frozen=True)
class _BandTerms:
    bands: SpeedBands
    pollutant: str | None

    def __call__(self, state: LinkState) -> Floats:
        bands, length = self.bands, state.attribute("length")
        weights: Mapping[str, float | Floats]
        if self.pollutant:
            weights = {self.pollutant: 1.0}
        else:
            weights = {p: state.attribute(f"{p}_cost") for p in bands.factors}
        rates = sum(np.outer(bands.factors[p], length * weight) for p, weight in weights.items())
        assert isinstance(rates, np.ndarray)
        with np.errstate(over="ignore"):
            speed = bands.speed_unit * length / (state.time + _INSTANT)
        if not bands.smoothing:
            band = np.searchsorted(bands.edges, speed, "right")
            return state.flow * rates[band, np.arange(len(length))]
        above = ((1 + np.tanh((speed - edge) / bands.smoothing)) / 2 for edge in bands.edges)
        jumps = zip(above, np.diff(rates, axis=0), strict=True)
        return state.flow * sum((share * jump for share, jump in jumps), rates[0])


#: Grams for each car and kilometre, by km/h: the CAR model, from Ohazulike and Brands's Table II.
#: There the bands that end at 30 and at 45 km/h include those speeds.
CAR_BANDS = SpeedBands(
    (15.0, float(np.nextafter(30.0, 31.0)), float(np.nextafter(45.0, 46.0)), 65.0),
    {"nox": (0.702, 0.456, 0.48, 0.227, 0.236), "pm10": (0.061, 0.059, 0.059, 0.035, 0.043)},
)


def _emissions(state: LinkState) -> Floats:
    return state.flow * (
        state.flow * state.attribute("emission_slope") + state.attribute("emission_base")
    )


def _injuries(state: LinkState) -> Floats:
    return state.flow * (state.attribute("length") * state.attribute("injury_risk"))


def _safety_cost(state: LinkState) -> Floats:
    return _injuries(state) * state.attribute("injury_cost")


EXTERNALITIES = (
    Objective("emissions", _emissions, unit="mass", needs=("emission_base", "emission_slope")),
    CAR_BANDS.objective("nox", "nox", "grams"),
    CAR_BANDS.objective("pm10", "pm10", "grams"),
    CAR_BANDS.objective("emission_cost"),
    replace(CAR_BANDS, smoothing=1.0).objective("emission_cost_smoothed"),
    Objective("injuries", _injuries, unit="injuries", needs=("length", "injury_risk")),
    Objective(
        "safety_cost", _safety_cost, unit="money", needs=("length", "injury_risk", "injury_cost")
    ),
)
