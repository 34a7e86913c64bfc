"""A published figure beside ours."""

from __future__ import annotations

from typing import NamedTuple


class Row(NamedTuple):
    """The two should agree to `tolerance`. Where that is None, `reason` says why they need not."""

    place: str
    quantity: str
    published: float | None
    ours: float
    tolerance: float | None = None
    reason: str = ""

    @property
    def verdict(self) -> str:
        if self.tolerance is None or self.published is None:
            return "explained"
        return "matches" if abs(self.ours - self.published) <= self.tolerance else "MISMATCH"
