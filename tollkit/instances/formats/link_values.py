"""The times, capacities and attributes of the links in a table."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from tollkit.core.arrays import Floats, Mask
from tollkit.core.errors import Problems
from tollkit.instances.delay import BPR, BUILT_IN_DELAYS
from tollkit.instances.formats import units
from tollkit.instances.formats.assembly import warn_of_closed
from tollkit.instances.formats.columns import (
    DESCRIPTIVE,
    LINKS,
    chosen,
    is_set_aside,
    lacking,
    with_fallback,
)
from tollkit.instances.formats.filling import filled_numbers, filled_texts, fillings
from tollkit.instances.formats.gmns import Config
from tollkit.instances.formats.lines import Text, spelling
from tollkit.instances.formats.options import current
from tollkit.instances.formats.table import Table
from tollkit.instances.formats.unread import warn_of_unread_links
from tollkit.instances.formats.uses import closed_to_cars

_TAPLITE = ("vdf_length_mi", "vdf_free_speed_mph")
_KEPT = ("link_type", "speed")
_PER_LANE = r"(?i)(/|per)\W*(lane|ln)|phpl"


class LinkValues:
    """Works out the values of the links in a table. Faulty cells get stand-ins."""

    def __init__(self, table: Table, gmns: bool, config: Config, problems: Problems) -> None:
        if gmns:
            table = replace(table, headers={"b": "vdf_alpha", "power": "vdf_beta", **table.headers})
        self.table, self._gmns, self._config, self._problems = table, gmns, config, problems
        self._reading, self._place, self.sound = current(), table.source.path, True
        self.delays = [text.lower() or BPR.name for text in filled_texts(table, LINKS, "delay")]

    def values(self, uses: Mapping[str, Text], start: Floats, end: Floats) -> dict[str, Floats]:
        for role in ("toll",) if "delay" in self.table else ("toll", "b", "power"):
            self._fall_back(role)
        table = self.table
        per_lane = re.search(_PER_LANE, table.headers.get("capacity", ""))
        if per_lane and not self._gmns and "capacity" not in chosen(LINKS):
            table.cells.setdefault("lane_capacity", table.cells.pop("capacity"))
            table.used.add("capacity")
        by_lane = self._gmns or "lane_capacity" in self.table
        if by_lane:
            self._fall_back("lanes")
        barred, reason = closed_to_cars(self.table, uses)
        laneless = self._column("lanes", False) == 0 if by_lane else np.zeros(len(barred), bool)
        closed = barred | laneless
        time, length = self._time(closed, start, end)
        reasons = {reason: barred, "lanes is 0": laneless & ~barred}
        reasons["the file gives them an infinite time"] = np.isposinf(time) & ~closed
        warn_of_closed(self.table.source, reasons)
        capacity = np.where(closed, 1.0, self._capacity(closed) * self._peak_factor())
        values = {"free_flow_time": np.where(closed, np.inf, time), "capacity": capacity}
        values |= self._parameters(closed) | self._length(length, closed | np.isposinf(time))
        values |= self._toll()
        self.sound &= not any(np.isnan(column).any() for column in values.values())
        values = {name: np.where(np.isnan(column), 2.0, column) for name, column in values.items()}
        warn_of_unread_links(self.table)
        return values | self._attributes(values)

    def _fall_back(self, role: str) -> None:
        self.table = with_fallback(self.table, role)

    def _has(self, role: str) -> bool:
        return role in self.table or bool(fillings(LINKS, role))

    def _column(
        self, role: str, needed: Mask | bool, default: float | None = None, whole: bool = False
    ) -> Floats:
        return filled_numbers(
            self.table, LINKS, role, self._problems, needed, default=default, whole_link=whole
        )

    def _given_time(self, closed: Mask) -> tuple[Floats, Mask]:
        """The times that the file states, and the open links whose speed must give theirs."""
        role, table = "free_flow_time", self.table
        if "free_speed" in chosen(LINKS) and role not in chosen(LINKS) and role in table:
            table.cells[f"~{role}"] = table.cells.pop(role)
        elif not self._gmns and role not in table and role in with_fallback(table, role):
            self._fall_back(role)
            name = spelling(self.table.headers[role])
            self._reading.warn(
                f"{self._place}: {name} is taken as the time at free flow, and its unit as that of "
                f"all times and tolls; to say so, give --column {role}={name}"
            )
        untimed = ~closed & np.array([not text for text in self.table.texts(role)])
        untimed &= "" not in fillings(LINKS, role)
        for other in ("length", "free_speed") if untimed.any() else ():
            self._fall_back(other)
        by_speed = self._has("length") and (self._gmns or self._has("free_speed"))
        if untimed.any() and role not in self.table and self._has("length") and not by_speed:
            self._problems.add(lacking(self.table, LINKS, "free_speed", ", or give times instead"))
        time = self._column(role, ~closed & (not by_speed))
        untimed &= np.isnan(time) & by_speed
        if untimed.any() and set(_TAPLITE) <= self.table.cells.keys():
            miles, mph = (self._column(name, False) for name in _TAPLITE)
            time = np.where(untimed & (mph > 0), 60 * miles / np.where(mph > 0, mph, 1), time)
        return time, untimed & np.isnan(time)

    def _time(self, closed: Mask, start: Floats, end: Floats) -> tuple[Floats, Floats]:
        """Each link's time and its length. One that has no speed is added to the `closed` ones."""
        time, untimed = self._given_time(closed)
        length = self._column("length", untimed)
        found = self._units(units.Lengths(length, start, end, self._config.projected), untimed)
        if not (untimed.any() or self._gmns):
            return time, length
        faults = self._problems if untimed.any() else Problems()
        speed = filled_numbers(self.table, LINKS, "free_speed", faults, untimed)
        self._problems.add_rows(
            untimed & (speed < 0),
            lambda k: f"{self.table.source(k)}: free_speed is {speed[k]:g}; it must be 0 or more",
        )
        warn_of_closed(self.table.source, {"free_speed is 0": untimed & (speed == 0)})
        closed |= untimed & (speed == 0)
        minutes = 60 * (found.ratio * length / np.where(speed > 0, speed, np.nan))
        if untimed.any() and (doubt := units.speed_doubt(found.speed, speed[untimed])):
            self._reading.warn(f"{self._place}: {doubt}")
        if untimed.any() or (found.length and found.speed):
            self._compare(units.median(time / np.where(minutes > 0, minutes, np.nan)))
        return np.where(untimed, minutes, time), length

    def _units(self, lengths: units.Lengths, untimed: Mask) -> units.Units:
        reading, headers = self._reading, self.table.headers
        stated = {
            kind: reading.unit(kind)
            or units.unit_in(kind, headers.get(role, ""))
            or self._config.unit(kind, needed=bool(untimed.any()))
            for kind, role in (("length", "length"), ("speed", "free_speed"))
        }
        found = units.Units(stated["length"], stated["speed"], self._gmns or bool(untimed.any()))
        matters = bool(untimed.any())
        if untimed.any() or found.length:
            doubt = lengths.doubt(found.length, self._config.short_length)
            if doubt and doubt[1] and untimed.any() and not reading.unit("length"):
                self._problems.add(f"{self._place}: {doubt[0]}")
                self.sound = matters = False
            elif doubt:
                reading.warn(f"{self._place}: {doubt[0]}")
        reading.units, assumed = units.completed(found, lengths)
        if assumed and matters:
            reading.warn(f"{self._place}: {assumed}")
        return reading.units

    def _compare(self, ratio: float) -> None:
        """`ratio` is that of the times given to those from lengths and speeds."""
        if not math.isnan(ratio) and not 1 / 20 < ratio < 20:
            name = self.table.label("free_flow_time")
            self._reading.warn(
                f"{self._place}: {name} is used as minutes, but is {ratio:.3g} times what length "
                "and speed give; mend it, or give --length-unit and --speed-unit"
            )

    def _capacity(self, closed: Mask) -> Floats:
        """The capacity of the whole link. GMNS states that of one lane."""
        picks, table = chosen(LINKS), self.table
        per_lane = "lane_capacity" if self._has("lane_capacity") or not self._gmns else "capacity"
        whole = "vdf_cap" if self._gmns or "capacity" not in table else "capacity"
        whole = "vdf_cap" if "vdf_cap" in picks else whole
        if not self._has(per_lane) and not self._gmns:
            whole = whole if self._has(whole) else "capacity"
            lanes = set(table.cells.get("lanes", ())) - {"", "1", "1.0"}
            if lanes and whole == "capacity" and whole in table and whole not in picks:
                name = spelling(table.headers[whole])
                self._reading.warn(
                    f"{self._place}: {name} is taken as that of all lanes together; to say so give "
                    f"--column capacity={name}, and otherwise --column lane_capacity={name}"
                )
            return self._column(whole, ~closed, whole=True)
        given = np.full(len(table), np.nan)
        if per_lane not in picks or whole in picks:
            given = self._column(whole, False, whole=True)
        left = np.isnan(given) & ~closed
        if not left.any():
            table.used.add(per_lane)
            return given
        lanes_given = self._column("lanes", left, default=1.0)
        return np.where(left, self._column(per_lane, left) * lanes_given, given)

    def _peak_factor(self) -> Floats:
        """The mean flow over the peak flow: the share of capacity that a period can use."""
        factor = self._column("peak_factor", False)
        name = self.table.label("peak_factor")
        self._problems.add_rows(
            factor <= 0, lambda k: f"{self.table.source(k)}: {name} is {factor[k]:g}, not above 0"
        )
        return np.where(factor > 0, factor, 1.0)

    def _parameters(self, closed: Mask) -> dict[str, Floats]:
        values, delays = {}, np.array(self.delays)
        for function in BUILT_IN_DELAYS.values():
            own = (delays == function.name) & ~closed
            for name, usual in function.parameters.items():
                if self._gmns and function is BPR:
                    column = self._column(name, own, default=usual)
                elif self._has(name) and (function is BPR or "delay" in self.table):
                    column = self._column(name, own)
                else:
                    continue
                values[name] = np.where(np.isnan(column) & ~own, usual, column)
                if (
                    function.name not in delays
                    and name in self.table
                    and self.table.label(name) != name
                ):
                    unused = f"{self.table.label(name)} is not used, since no link's delay is bpr"
                    self._reading.warn(f"{self._place}: {unused}; a conical one takes alpha")
        return values

    def _length(self, length: Floats, closed: Mask) -> dict[str, Floats]:
        blank = np.isnan(length) & ~closed
        if np.isnan(length).all() or not self._config.keeps("length"):
            return {}
        if blank.any():
            if self._problems:
                return {}
            first = self.table.source(int(blank.argmax()))
            self._reading.warn(
                f"{first}: has no length, so no link's is kept for distances or tolls by length; "
                "give --fill length=VALUE"
            )
            return {}
        return {"length": np.nan_to_num(length)}

    def _toll(self) -> dict[str, Floats]:
        if not self._has("toll"):
            return {}
        toll = np.nan_to_num(self._column("toll", False))
        named = spelling(self.table.headers.get("toll", "toll")).startswith("toll")
        return {"toll": toll} if named or toll.any() or self._reading.weighs_tolls else {}

    def _attributes(self, taken: Mapping[str, Floats]) -> dict[str, Floats]:
        """The other columns of numbers. Of GMNS's many, those that config.csv lists."""
        found, table = {}, self.table
        for name in table.cells.keys() - taken.keys() - {"length", "toll", "dir_flag"}:
            spent = name in table.used and name not in DESCRIPTIVE and name not in _KEPT
            if spent or is_set_aside(name) or (self._gmns and not self._config.lists(name)):
                continue
            was_read = name in table.used
            if (column := Problems().attempt(partial(table.numbers, name))) is not None:
                found[name] = column
            elif not was_read:
                table.used.discard(name)
                if name not in (*LINKS.roles, "name", "geometry", "wkt") and any(table.cells[name]):
                    unused = f"column {name!r} is not all numbers, and is not used"
                    self._reading.warn(f"{self._place}: {unused}")
        return {name: found[name] for name in table.cells if name in found}
