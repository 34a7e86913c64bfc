"""Medians with their intervals, and paired rank tests."""

from __future__ import annotations

import itertools

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from tollkit.core.arrays import Floats

_RESAMPLES, _LEVEL = 2000, 0.05
# Gaps that agree to so many decimals are tied: the rest is the equilibria's own noise.
_DECIMALS = 7


def median_interval(values: ArrayLike) -> tuple[float, float, float]:
    """The median of the finite values, and its 95% percentile bootstrap interval."""
    sample = np.asarray(values, dtype=float)
    sample = np.sort(sample[np.isfinite(sample)])
    if len(sample) < 2:
        return (float(sample[0]) if len(sample) else np.nan), np.nan, np.nan
    medians = np.median(np.random.default_rng(0).choice(sample, (_RESAMPLES, len(sample))), axis=1)
    low, high = np.quantile(medians, [_LEVEL / 2, 1 - _LEVEL / 2])
    return float(np.median(sample)), float(low), float(high)


def holm(p_values: ArrayLike) -> Floats:
    """P-values adjusted for their number, by Holm's method."""
    raw = np.asarray(p_values, dtype=float)
    order, adjusted = np.argsort(raw), np.empty(len(raw))
    adjusted[order] = np.maximum.accumulate(raw[order] * np.arange(len(raw), 0, -1))
    return np.minimum(adjusted, 1.0)


def paired_tests(runs: pd.DataFrame) -> pd.DataFrame:
    """Wilcoxon's signed-rank test of each two methods' gaps, paired by problem and seed.

    A run with no valid answer ranks last. A method without seeds is paired with the other's median.
    """
    last = 1 + np.nan_to_num(runs.gap_to_best.max())
    scored = runs.assign(score=runs.gap_to_best.fillna(last).round(_DECIMALS))
    rows = []
    methods = scored.groupby("method", sort=False)
    for (first, ours), (second, theirs) in itertools.combinations(methods, 2):
        seeded = ours.seed.notna().all() and theirs.seed.notna().all()
        keys = ["problem", "seed"] if seeded else ["problem"]
        change = (ours.groupby(keys).score.median() - theirs.groupby(keys).score.median()).dropna()
        if len(change):
            p = stats.wilcoxon(change[change != 0]).pvalue if change.any() else 1.0
            rows.append((first, second, len(change), (change < 0).sum(), (change > 0).sum(), p))
    table = pd.DataFrame(rows, columns=["method", "against", "pairs", "wins", "losses", "p"])
    adjusted = holm(table.p)
    return table.assign(p_holm=adjusted, significant=adjusted < _LEVEL)
