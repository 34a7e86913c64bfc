"""The papers' figures beside ours, computed afresh."""

from __future__ import annotations

import importlib

import pandas as pd

from tollkit.core.errors import unknown
from tollkit.solvers.monitor import Progress

_PAPERS = ("buriol", "zhang", "rassafi", "ohazulike", "brands")


def reproduce(
    paper: str | None = None, *, full: bool = False, progress: Progress | None = None
) -> pd.DataFrame:
    """A row for each published figure. Raises `InputError` for an unknown paper.

    Its ``verdict`` is ``matches``, ``explained`` (see its ``reason``) or ``MISMATCH``. Where the
    published figure cannot be matched, ours must lie between ``low`` and ``high``.

    Parameters
    ----------
    paper
        Its first author; by default, all five papers.
    full, progress
        Whether to add the runs that take minutes or download; and what to call with each paper.
    """
    if paper is not None and paper.lower() not in _PAPERS:
        raise unknown("paper", paper, _PAPERS)
    rows = []
    for name in _PAPERS if paper is None else [paper.lower()]:
        if progress:
            progress(name)
        for row in importlib.import_module(f"tollkit.studies.papers.{name}").rows(full):
            fields = row._asdict()
            low, high = fields.pop("band") or (None, None)
            rows.append({"paper": name, **fields, "verdict": row.verdict, "low": low, "high": high})
    numbers = ("published", "tolerance", "low", "high")
    return pd.DataFrame(rows).astype(dict.fromkeys(numbers, float))
