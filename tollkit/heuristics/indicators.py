"""Measures of fronts. Points are rows; `maximize` marks the objectives of which more is better."""

from __future__ import annotations

import moocore
import numpy as np
from numpy.typing import ArrayLike

from tollkit.core.arrays import Floats, Mask

# The usual reference point lies this share of the range beyond the worst values.
_BEYOND = 0.1


def nondominated(points: ArrayLike, maximize: ArrayLike = False) -> Mask:
    """Marks the points that no other dominates, and only the first of equal ones.

    Parameters
    ----------
    points, maximize
        Rows of objectives in their own units, and which columns are maximised.
        Shapes that do not agree raise `ValueError`.
    """
    return np.asarray(moocore.is_nondominated(_scores(points, maximize)), dtype=bool)


def minima(points: ArrayLike, maximize: ArrayLike = False) -> Floats:
    """The best value of each objective: the utopia point of `points`.

    Parameters
    ----------
    points, maximize
        Rows of objectives in their own units, and which columns are maximised.
        Shapes that do not agree raise `ValueError`.
    """
    return _scores(_scores(points, maximize).min(axis=0), maximize)[0]


def reference_point(points: ArrayLike, maximize: ArrayLike = False) -> Floats:
    """A point a tenth of the range beyond the worst of `points`.

    Parameters
    ----------
    points, maximize
        Rows of objectives in their own units, and which columns are maximised.
        Shapes that do not agree raise `ValueError`.
    """
    scores = _scores(points, maximize)
    worst, spread = scores.max(axis=0), np.ptp(scores, axis=0)
    margin = _BEYOND * np.where(spread > 0, spread, np.maximum(np.abs(worst), 1.0))
    return _scores(worst + margin, maximize)[0]


def hypervolume(points: ArrayLike, reference: ArrayLike, maximize: ArrayLike = False) -> float:
    """The volume that `points` dominate, up to `reference`.

    Parameters
    ----------
    points, reference, maximize
        Rows of objectives in their own units, and which columns are maximised.
        Shapes that do not agree raise `ValueError`.
    """
    scores, corner = _scores(points, maximize), _scores(reference, maximize)[0]
    return float(moocore.hypervolume(scores, ref=corner))


def hypervolume_trace(
    points: ArrayLike, reference: ArrayLike, counts: ArrayLike, maximize: ArrayLike = False
) -> Floats:
    """The hypervolume of the first so many `points`, for each of the rising `counts`.

    Parameters
    ----------
    counts
        Numbers of rows.
    points, reference, maximize
        Rows of objectives in their own units, and which columns are maximised.
        Shapes that do not agree raise `ValueError`.
    """
    scores, corner = _scores(points, maximize), _scores(reference, maximize)[0]
    front, done, volumes = scores[:0], 0, []
    for count in np.asarray(counts).tolist():
        front, done = np.vstack([front, scores[done:count]]), count
        front = front[nondominated(front)] if len(front) else front
        volumes.append(hypervolume(front, corner) if len(front) else 0.0)
    return np.array(volumes)


def coverage(points: ArrayLike, others: ArrayLike, maximize: ArrayLike = False) -> float:
    """The share of `others` that some of `points` dominates (the C-metric).

    Parameters
    ----------
    points, others, maximize
        Rows of objectives in their own units, and which columns are maximised.
        Shapes that do not agree raise `ValueError`.
    """
    ours = _scores(points, maximize)
    theirs = _scores(others, maximize)
    beaten = [((ours <= other).all(axis=1) & (ours < other).any(axis=1)).any() for other in theirs]
    return float(np.mean(beaten))


def igd_plus(points: ArrayLike, best: ArrayLike, maximize: ArrayLike = False) -> float:
    """The mean distance by which `points` fall short of each point of the `best` front.

    Parameters
    ----------
    points, best, maximize
        Rows of objectives in their own units, and which columns are maximised.
        Shapes that do not agree raise `ValueError`.
    """
    return float(moocore.igd_plus(_scores(points, maximize), ref=_scores(best, maximize)))


def additive_epsilon(points: ArrayLike, best: ArrayLike, maximize: ArrayLike = False) -> float:
    """The least shift, in every objective, after which `points` cover the `best` front.

    Parameters
    ----------
    points, best, maximize
        Rows of objectives in their own units, and which columns are maximised.
        Shapes that do not agree raise `ValueError`.
    """
    return float(moocore.epsilon_additive(_scores(points, maximize), ref=_scores(best, maximize)))


def compromise(
    points: ArrayLike, maximize: ArrayLike = False, *, p: float = 2.0, normalize: bool = True
) -> int:
    """The index of the row nearest to utopia in the `p`-norm; `normalize` scales each range to 1.

    Parameters
    ----------
    points, maximize
        Rows of objectives in their own units, and which columns are maximised.
        Shapes that do not agree raise `ValueError`.
    """
    scores = _scores(points, maximize)
    spread = np.ptp(scores, axis=0) if normalize else np.ones(scores.shape[1])
    scaled = (scores - scores.min(axis=0)) / np.where(spread > 0, spread, 1.0)
    return int(np.linalg.norm(scaled, p, axis=1).argmin())


def _scores(points: ArrayLike, maximize: ArrayLike) -> Floats:
    return np.atleast_2d(np.asarray(points, dtype=np.float64)) * np.where(maximize, -1.0, 1.0)
