"""Counts the equilibria that a user's own code asks for, to hold it to a study's budget."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from tollkit.core.arrays import Floats
from tollkit.core.stopping import Stopped


@dataclass
class Ledger:
    """The equilibria `spent` of a `budget`, and the rank, design and objective of the `best`."""

    budget: float
    spent: int = 0
    best: tuple[tuple[float, float], Floats, float] | None = None


_open: list[Ledger] = []
_covered = ContextVar("covered", default=False)


@contextmanager
def keeping(ledger: Ledger) -> Iterator[None]:
    """Charge `ledger` for what this process solves, in any thread."""
    _open.append(ledger)
    try:
        yield
    finally:
        _open.pop()


@contextmanager
def covered() -> Iterator[None]:
    """Charge nothing for a block whose caller accounts for it."""
    token = _covered.set(True)
    try:
        yield
    finally:
        _covered.reset(token)


def current() -> Ledger | None:
    return _open[-1] if _open and not _covered.get() else None


def left() -> float:
    return math.inf if (ledger := current()) is None else ledger.budget - ledger.spent


def charge(count: int, *, ahead: bool = False) -> None:
    """Record equilibria. Those charged `ahead` of their solve raise `Stopped` past the budget."""
    if ahead and left() < count:
        raise Stopped("limit")
    if ledger := current():
        ledger.spent += count
