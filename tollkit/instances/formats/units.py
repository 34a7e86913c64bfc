"""The units of lengths and speeds, and whether the numbers can be in them."""

from __future__ import annotations

import math
import re
from typing import NamedTuple

import numpy as np

from tollkit.core.arrays import Floats
from tollkit.core.errors import InputError, unknown

#: Metres in a unit of length, and metres an hour in a unit of speed.
METRES = {"m": 1.0, "km": 1000.0, "ft": 0.3048, "mi": 1609.344}
METRES |= {"km/h": 1000.0, "mph": 1609.344, "m/s": 3600.0}
_SPELLINGS = {
    "length": {
        "m": "m meter metre",
        "km": "km kilometer kilometre",
        "ft": "ft foot feet ussurveyfoot ussurveyfeet",
        "mi": "mi mile",
    },
    "speed": {
        "km/h": "kmh kph kmph kmhr kilometersperhour kilometresperhour km kilometer kilometre",
        "mph": "mph mih milesperhour mi mile",
        "m/s": "ms mps meterspersecond metrespersecond",
    },
}
_USUAL_SPEED = {"m": "km/h", "km": "km/h", "ft": "mph", "mi": "mph"}
_USUAL_LENGTH = {"km/h": "km", "mph": "mi", "m/s": "m"}
_METRES_IN_A_DEGREE = 111_195.0
# The median link of a road network: its length in metres, and its speed in km/h.
_SHORTEST, _LONGEST, _SLOWEST, _FASTEST = 2.0, 30_000.0, 15.0, 140.0
# Feet and metres are this far from miles and kilometres, and no winding road is.
_FAR = 20.0
# Fewer links than this cannot tell a mile from a kilometre.
_ENOUGH_LINKS = 10


class Stated(NamedTuple):
    """A unit, and the option or the file that gives it."""

    unit: str
    by: str


class Units(NamedTuple):
    """The units of a network's lengths and speeds, and whether its times are in minutes."""

    length: Stated | None = None
    speed: Stated | None = None
    minutes: bool = False

    @property
    def ratio(self) -> float:
        """The hours that a unit of length takes at a unit of speed."""
        if not (self.length and self.speed):
            return 1.0
        return METRES[self.length.unit] / METRES[self.speed.unit]


def unit_named(kind: str, text: str) -> str:
    """A unit of ``length`` or ``speed`` in its one spelling."""
    letters = re.sub(r"[^a-z]", "", text.lower())
    for unit, spellings in _SPELLINGS[kind].items():
        if {letters, letters.removesuffix("s")} & set(spellings.split()):
            return unit
    raise unknown(f"unit of {kind}", text, _SPELLINGS[kind])


def unit_in(kind: str, header: str) -> Stated | None:
    """The unit that a column's header states, as in ``Length (km)`` or ``length_km``."""
    found = re.search(r"[(\[](.*?)[)\]]|[_ ]([a-z]+)$", header.lower())
    try:
        return found and Stated(unit_named(kind, found[1] or found[2] or ""), f"{header!r}")
    except InputError:
        return None


def median(values: Floats) -> float:
    """That of the finite values above 0, or NaN."""
    kept = values[np.isfinite(values) & (values > 0)]
    return float(np.median(kept)) if len(kept) else math.nan


def are_degrees(xy: Floats) -> bool:
    return not (np.abs(xy) > (180, 90)).any()


class Lengths:
    """The links' lengths, beside the straight lines from their `start` to their `end`.

    `projected` says that the coordinates are not degrees, though they are small.
    """

    def __init__(self, length: Floats, start: Floats, end: Floats, projected: bool = False) -> None:
        self.typical, step = median(length), end - start
        self._degrees = not projected and are_degrees(start) and are_degrees(end)
        with np.errstate(divide="ignore", invalid="ignore"):
            straight = median(length / np.hypot(*step.T))
        # A drawing in kilometres lies round the origin, and has longer links.
        away = self._degrees and self.typical < 0.1 and median(np.abs(start).max(axis=1)) > 3
        self._in_degrees = away and 0.85 <= straight <= 2
        if self._degrees:
            east = (step[:, 0] + 180) % 360 - 180
            step = np.transpose([east * np.cos(np.radians(start[:, 1])), step[:, 1]])
            step *= _METRES_IN_A_DEGREE
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = length / np.hypot(*step.T)
        self._ratio, self._count = median(ratios), np.isfinite(ratios).sum()
        self._on_a_grid = not self._degrees and bool((np.abs(start) > 1e4).any())

    def measured(self, closely: bool = False) -> str | None:
        """The unit in which the lengths fit longitudes and latitudes, if there is one."""
        if not self._degrees or math.isnan(self._ratio):
            return None
        unit = min(_USUAL_SPEED, key=lambda u: abs(math.log(self._ratio * METRES[u] / 1.05)))
        least, most = (0.9, 1.3) if closely else (0.5, 2.5)
        fits = least <= self._ratio * METRES[unit] <= most
        fits &= not closely or self._count >= _ENOUGH_LINKS
        return unit if fits and _SHORTEST <= self.typical * METRES[unit] <= _LONGEST else None

    def doubt(self, stated: Stated | None, short: str | None = None) -> tuple[str, bool] | None:
        """Why the lengths may not be in the `stated` unit, and whether they cannot be.

        `short` is the unit that the files give for widths.
        """
        metres, claim = METRES[stated.unit if stated else "km"], _claim(stated)
        said, unit = f"the median link is {self.typical:.4g} long", self.measured()
        if self._in_degrees:
            fit = "they equal the differences of longitude and latitude"
            return f"{claim}, but {said}, and {fit}; measure the links in metres", True
        if unit and stated and unit != stated.unit:
            far = not 1 / _FAR < metres / METRES[unit] < _FAR
            if far or self.measured(closely=True):
                fit = f"the coordinates show them to be in {unit}"
                return f"{claim}, but {said}, and {fit}; give --length-unit {unit}", far
        if self._on_a_grid and 0.85 <= self._ratio <= 2 and self.typical * metres > _LONGEST / 2:
            remedy = "--length-unit m, or --length-unit ft"
            if short in ("m", "ft"):
                remedy = f"--length-unit {short}, if that is the short_length of config.csv"
            fit = "they equal the distances between the nodes, and so are in the coordinates' unit"
            return f"{claim}, but {said}, and {fit}; give {remedy}", True
        if not unit and (self.typical * metres > 3 * _LONGEST or self.typical * metres < _SHORTEST):
            return f"{claim}, but {said}; if the unit is another, give --length-unit", False
        return None


def _claim(stated: Stated | None) -> str:
    if stated is None:
        return "with no unit given, lengths are taken as km or miles"
    return f"by {stated.by}, lengths are in {stated.unit}"


def completed(given: Units, lengths: Lengths) -> tuple[Units, str]:
    """All units, from the coordinates and from each other; and what was assumed, if anything."""
    length, speed, assumed = given.length, given.speed, []
    unit = lengths.measured()
    # Kilometres and miles give the same times, each with its usual speed.
    if not length and unit and (speed or unit in ("m", "ft") or lengths.measured(closely=True)):
        length = Stated(unit, "the coordinates")
    if length is None and speed:
        length = Stated(_USUAL_LENGTH[speed.unit], "the unit of speed")
    if length and not given.length:
        assumed.append(f"lengths are taken as {length.unit}, by {length.by}")
    if length and not speed:
        speed = Stated(_USUAL_SPEED[length.unit], "the unit of length")
        assumed.append(f"speeds are taken as {speed.unit}")
    if not length:
        assumed.append("free_speed is taken as units of length an hour")
    remedy = "--length-unit and --speed-unit, or long_length and speed in config.csv"
    said = f"{', and '.join(assumed)}; to say so or otherwise, give {remedy}" if assumed else ""
    return given._replace(length=length, speed=speed), said


def speed_doubt(stated: Stated | None, speed: Floats) -> str | None:
    typical = median(speed)
    if not stated or math.isnan(typical):
        return None
    if _SLOWEST <= typical * METRES[stated.unit] / 1000 <= _FASTEST:
        return None
    said = f"by {stated.by}, speeds are in {stated.unit}, but the median is {typical:.4g}"
    return f"{said}; if the unit is another, give --speed-unit"
