"""Columns with blank cells: the user's values for them, typical ones, or else a fault."""

from __future__ import annotations

import math

import numpy as np

from tollkit.core.arrays import Floats, Mask
from tollkit.core.display import counted
from tollkit.core.errors import InputError, Problems, unknown
from tollkit.instances.formats.columns import LINKS, Layout, lacking, role_of, with_fallback
from tollkit.instances.formats.options import Filling, current
from tollkit.instances.formats.table import Table
from tollkit.instances.formats.units import METRES

TYPICAL = "typical"
# Lanes, km/h, and vehicles an hour in a lane, by OpenStreetMap's class: the defaults of osm2gmns.
_USUAL = {
    "motorway": (4, 120, 2300),
    "trunk": (3, 100, 2200),
    "primary": (3, 80, 1800),
    "secondary": (2, 60, 1600),
    "tertiary": (2, 40, 1200),
    "residential": (1, 30, 1000),
    "service": (1, 30, 800),
    "unclassified": (1, 30, 800),
    "track": (1, 30, 800),
    "cycleway": (1, 5, 800),
    "footway": (1, 5, 800),
    "connector": (2, 120, 9999),
}
_ALIKE = {"freeway": "motorway", "highway": "trunk", "arterial": "primary", "collector": "tertiary"}
_ALIKE |= {"local": "residential", "living_street": "service"}
_HAS_TYPICAL = ("lanes", "free_speed", "capacity", "lane_capacity")


def fillings(layout: Layout, role: str) -> dict[str, Filling]:
    """The user's values for a column, by facility type; that for all others comes last."""
    reading, found = current(), {}
    for key, value in reading.options.fill.items():
        name, _, kind = key.partition(":")
        if role_of("--fill", name) == (layout, role):
            if kind and layout is not LINKS:
                raise InputError(f"--fill {key}: only links have a facility type")
            reading.honoured.add(("fill", key))
            found[kind.strip().lower()] = value
    return dict(sorted(found.items(), key=lambda item: not item[0]))


def filled_texts(table: Table, layout: Layout, role: str) -> list[str]:
    texts = table.texts(role)
    for kind, value in fillings(layout, role).items():
        own = zip(texts, _of_type(table, kind), strict=True)
        texts = [text or (str(value) if fits else "") for text, fits in own]
    return texts


def filled_numbers(
    table: Table,
    layout: Layout,
    role: str,
    problems: Problems,
    needed: Mask | bool = True,
    *,
    default: float | None = None,
    whole_link: bool = False,
) -> Floats:
    """A column's numbers, NaN where there is none. A blank that is `needed` is a fault.

    With a `default` it is a warning instead. A capacity is for one lane, or for the `whole_link`.
    """
    values, blank = table.parsed(role, problems, infinite=role == "free_flow_time")
    reading, known = current(), values.copy()
    for kind, value in fillings(layout, role).items():
        rows = blank & _of_type(table, kind)
        if str(value).lower() == TYPICAL:
            values[rows] = _typical(table, role, known, rows & needed, whole_link)[rows]
        else:
            values[rows] = filling_number(role, value)
        blank &= np.isnan(values)
    if not (missing := blank & needed).any():
        return values
    offer = f"--fill {role}=VALUE"
    if role in _HAS_TYPICAL and any(types := facility_types(table)[missing].tolist()):
        offer += f", or --fill {role}:{next(filter(None, types))}=VALUE for one facility type"
        if TYPICAL not in map(str, fillings(layout, role).values()):
            offer = f"--fill {role}={TYPICAL} for what is usual on each facility type, or {offer}"
    if default is not None:
        taken = f"{table.label(role)} is taken as {default:g} on {missing.sum():,} links"
        reading.warn(f"{table.source.path}: {taken}; to say so or otherwise, give {offer}")
        return np.where(missing, default, values)
    if role not in table:
        problems.add(lacking(table, layout, role, f", or give {offer}" * (layout is LINKS)))
    else:
        problems.add_rows(missing, lambda row: f"{table.source(row)}: has no {table.label(role)}")
        problems.add(f"for the blank cells of {table.label(role)}, give {offer}")
    return values


def facility_types(table: Table) -> np.typing.NDArray[np.str_]:
    """Of a list of types, as OSMnx gives a merged link, the first counts."""
    cells = with_fallback(table, "facility_type").texts("facility_type")
    firsts = [text[1:].split(",")[0].strip("'\"] ") if text[:1] == "[" else text for text in cells]
    return np.array([text.lower() for text in firsts], dtype=np.str_)


def _of_type(table: Table, kind: str) -> Mask:
    if not kind:
        return np.ones(len(table), dtype=bool)
    types = facility_types(table)
    if kind not in types:
        error = unknown("facility type in --fill:", kind, sorted(set(types.tolist()) - {""}))
        raise InputError(f"{table.source.path}: {error}")
    return types == kind


def filling_number(role: str, value: Filling) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or math.isnan(value):
        other = f", or {TYPICAL}" if role in _HAS_TYPICAL else ""
        raise InputError(f"--fill {role} takes a number{other}, not {value!r}")
    return value


def _typical(table: Table, role: str, known: Floats, rows: Mask, whole_link: bool) -> Floats:
    """For each type, the median of the file's own values, or else what is usual elsewhere."""
    if role not in _HAS_TYPICAL:
        raise InputError(f"--fill has {TYPICAL} values only for {', '.join(_HAS_TYPICAL)}")
    reading, types = current(), facility_types(table)
    speed = reading.units and reading.units.speed
    values, said = np.full(len(table), np.nan), []
    if whole_link and "lanes" in table:
        count = filled_numbers(table, LINKS, "lanes", Problems(), False)
        count = np.where(
            count > 0, count, _typical(table, "lanes", count, rows & ~(count > 0), False)
        )
        return count * _typical(table, "lane_capacity", known / count, rows, False)
    for kind in np.unique(types[rows]).tolist():
        own = known[(types == kind) & (known > 0)]
        base = kind.removesuffix("_link")
        lanes, kmh, flow = _USUAL.get(_ALIKE.get(base, base), (math.nan,) * 3)
        usual = {"lanes": lanes, "free_speed": kmh * 1000 / METRES[speed.unit if speed else "km/h"]}
        value = usual.get(role, flow * lanes if whole_link else flow)
        values[types == kind] = value = np.quantile(own, 0.5, method="lower") if len(own) else value
        said += [] if math.isnan(value) else [f"{kind or 'no type'} {value:.4g}"]
    if said:
        links = counted((rows & ~np.isnan(values)).sum(), "link")
        reading.warn(f"{table.source.path}: {role} is filled on {links}: {', '.join(said)}")
    return values
