"""The largest inputs that are read. Each is far above the largest public network."""

from __future__ import annotations

from tollkit.core.errors import InputError

_MOST = {
    "bytes": (2_000_000_000, "give the demand as OMX, or cut out a subarea"),
    "bytes once unpacked": (500_000_000, "save the sheets as CSV"),
    "links": (2_000_000, "cut out a subarea, or leave out minor streets"),
    "zones": (20_000, "merge zones"),
}


def require_size(place: object, what: str, count: int) -> None:
    """Refuse `count` of `what` before anything of that size is made."""
    most, advice = _MOST[what]
    if count > most:
        raise InputError(f"{place}: has {count:,} {what}, and the limit is {most:,}; {advice}")
