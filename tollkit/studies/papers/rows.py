"""A published figure beside ours."""

from __future__ import annotations

from typing import NamedTuple

Band = tuple[float, float]


class Row(NamedTuple):
    """The two should agree to `tolerance`.

    Where they need not, `reason` says why, and ours should instead lie in `band`: the least and
    the most that tollkit gives while it works, with any seed. A row with neither is a mismatch.
    """

    place: str
    quantity: str
    published: float | None
    ours: float
    tolerance: float | None = None
    reason: str = ""
    band: Band | None = None

    @property
    def verdict(self) -> str:
        if self.tolerance is not None and self.published is not None:
            return "matches" if abs(self.ours - self.published) <= self.tolerance else "MISMATCH"
        inside = self.band is not None and self.band[0] <= self.ours <= self.band[1]
        return "explained" if inside else "MISMATCH"
