"""The papers' figures beside ours, computed afresh."""

from __future__ import annotations

import importlib

import pandas as pd

from tollkit.instances.errors import unknown
from tollkit.solvers.monitor import Progress

_PAPERS = ("buriol", "zhang", "rassafi", "ohazulike", "brands")


def reproduce(
    paper: str | None = None, *, full: bool = False, progress: Progress | None = None
) -> pd.DataFrame:
    """A row for each published figure of one `paper`, named by its first author, or of all five.

    Its ``verdict`` is ``matches``, ``explained`` (see its ``reason``) or ``MISMATCH``. `full` adds
    the runs that take minutes or need a download.
    """
    if paper is not None and paper.lower() not in _PAPERS:
        raise unknown("paper", paper, _PAPERS)
    rows = []
    for name in _PAPERS if paper is None else [paper.lower()]:
        if progress:
            progress(name)
        for row in importlib.import_module(f"tollkit.studies.papers.{name}").rows(full):
            rows.append({"paper": name, **row._asdict(), "verdict": row.verdict})
    return pd.DataFrame(rows).astype({"published": float, "tolerance": float})
