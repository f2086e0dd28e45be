"""Tests whether one series' move foretells another's on the next day.

The usual standard error of a correlation, 1/√n, is far too small when volatility clusters. So
moves are evened out, and a sum of products is divided by the root of its own sum of squares:

    t = Σ xₜ₋₁yₜ / √Σ (xₜ₋₁yₜ)²

If the sign of yₜ cannot be foretold, t has tails like a normal variable's, whatever the sizes do.
"""

import numpy as np
from scipy.special import ndtri

from streamrisk.arrays import Floats

_CLIPPED_AT = 2.5  # mean absolute moves, or two standard deviations of a normal variable
_NEARBY_DAYS = 10  # on either side
_CALMEST = 0.2  # of the usual volatility


def evened_out(moves: Floats) -> Floats:
    """Divide moves of shape (days, series) by the volatility around them, clip and centre them.

    Each series then has a length of one, so the product of two is their correlation. A missing
    move is given as zero, and stays zero.
    """
    has_moved = moves != 0
    days = np.maximum(has_moved.sum(axis=0), 1)
    sizes = np.abs(moves)
    per_size = days / _or_one(sizes.sum(axis=0))
    nearby = _nearby_mean(sizes @ per_size / len(days))
    z = moves * per_size / np.maximum(nearby, _CALMEST)[:, None]
    np.clip(z, -_CLIPPED_AT, _CLIPPED_AT, out=z)
    z -= has_moved * (z.sum(axis=0) / days)
    return np.asarray(z / np.sqrt(_or_one(np.einsum("ti,ti->i", z, z))))


def lag_scores(leaders: Floats, followers: Floats) -> Floats:
    """Give t for each leader's move and each follower's next, with shape (leaders, followers)."""
    before, after = leaders[:-1], followers[1:]
    squares = (before * before).T @ (after * after)
    return np.asarray(before.T @ after / np.sqrt(_or_one(squares)))


def critical_score(chance: float, pairs: int) -> float:
    """Give the |t| that any of some pairs passes with at most this chance, by Bonferroni's bound.

    >>> round(critical_score(0.05, pairs=1), 2), round(critical_score(0.05, pairs=380), 2)
    (1.96, 3.82)
    """
    return -float(ndtri(chance / pairs / 2))


def _nearby_mean(series: Floats) -> Floats:
    totals, days = np.append(0.0, np.cumsum(series)), np.arange(len(series))
    starts, ends = (
        np.maximum(days - _NEARBY_DAYS, 0),
        np.minimum(days + _NEARBY_DAYS + 1, len(days)),
    )
    return np.asarray((totals[ends] - totals[starts]) / (ends - starts))


def _or_one(sums: Floats) -> Floats:
    """Make sums fit to divide by. A series that never moves then stays at zero."""
    return np.where(sums > 0, sums, 1.0)
