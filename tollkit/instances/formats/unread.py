"""Warnings of the columns that were not read, but seem meant to change the network."""

from __future__ import annotations

import re
from collections.abc import Iterable

from tollkit.instances.formats.columns import LINKS, NODES, Layout, chosen, is_set_aside, nearest
from tollkit.instances.formats.decimals import MISSING
from tollkit.instances.formats.lines import column_name, spelling
from tollkit.instances.formats.options import current
from tollkit.instances.formats.table import Table

# Words of a header, and the role that they suggest. Some have none that could take them.
_TELLING = {
    LINKS.keys: {
        "toll": r"tolls?|vdf_toll\w*|^cost$",
        "capacity": "cap|capacity",
        "free_flow_time": "fftt|^travel_time",
        "b": "alpha|^(bpr_)?a$",
        "power": "beta|^bpr_b$",
        "peak_factor": "plf|phf",
        "direction": "dir|direction|one_?way",
        "": r"penalty|preload|background_(volume|flow)|vdf_(type|function)|bpr"
        r"|^(is_)?(closed|open|active|enabled|access|\w+_allowed)$",
    },
    NODES.keys: {
        "is_centroid": "centroid",
        "zone_id": "taz|zone",
        "through": "thru|through",
        "": "penalty|delay",
    },
}
# Where such a column is 0, that means something.
_FLAGS = re.compile(r"dir|way|open|active|enabled|access|allowed|thr")
_NEUTRAL = {"phf|plf": {"", "1", "1.0", "-1"}, "vdf_(type|function)": {"", "0", "bpr"}}


def warn_of_unread(table: Table, layout: Layout, silent: Iterable[str] = ()) -> None:
    """Name each that is a near miss of a role that no column has, or that has a telling word.

    One that holds only zeros, or repeats one that was read, changes nothing.
    """
    picks, silent = chosen(layout), set(silent)
    free = [role for role in layout.roles if role not in table and role not in silent]
    read = [table.cells[name] for name in table.used - {"id", *layout.keys} if name in table]
    for name in [name for name in table.cells if name not in table.used | silent]:
        header, cells = table.headers.get(name, name), table.cells[name]
        own, words = spelling(header), _TELLING[layout.keys].items()
        told = (role for role, word in words if re.search(rf"(^|_)({word})\d*(_|$)", own))
        role = next((role for role in free if nearest(layout, role, [header])), None)
        role = role or next((r for r in told if r in ("", "direction") or cells not in read), None)
        if name in picks:
            remedy = "though --column names it, the other columns leave nothing to it"
        elif (
            role is None or _idle(own, cells) or (is_set_aside(name) and column_name(own) in picks)
        ):
            continue
        elif role == "b" and own.endswith("a") and "power" in free:
            remedy = f"if it is BPR's alpha, give --column b={own}, and name the power likewise"
        elif role:
            remedy = f"if it means {role}, give --column {role}={own}"
        else:
            remedy = (
                "put its effect into the links' times and capacities (a time of inf closes one)"
            )
        current().warn(f"{table.source.path}: column {header!r} is not used; {remedy}")


def _idle(name: str, cells: list[str]) -> bool:
    values = {cell.lower() for cell in set(cells)}
    if any(re.search(words, name) and values <= own for words, own in _NEUTRAL.items()):
        return True
    return {v if _FLAGS.search(name) else v.strip("0.,") for v in values} <= MISSING


def warn_of_unread_links(table: Table) -> None:
    picks, silent = chosen(LINKS), ["free_speed", "lanes", "facility_type", "~free_flow_time"]
    for word in ("cap", "toll", "time"):
        if any(word in role for role in picks):
            silent += [name for name in table.cells if word in name and name not in picks]
    later = [name for name in table.cells if re.fullmatch(r"vdf_[a-z]+([2-9]|\d\d)", name)]
    if later and "vdf_cap" not in picks:
        current().warn(
            f"{table.source.path}: columns of other periods, such as {table.headers[later[0]]}, "
            "are not used; for another period give --column vdf_cap=VDF_cap2, and likewise "
            "free_flow_time, b and power"
        )
    warn_of_unread(table, LINKS, [*silent, *later, "dir_flag"])
