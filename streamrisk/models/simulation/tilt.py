"""Importance sampling: moves standard normal draws to where a book loses, and weighs them.

A weight is the true density of a draw over the density that it was drawn from, so weighted
averages are unbiased. Every mixture here keeps a wide part, which bounds the weights. So a book
that loses elsewhere is still measured rightly, with a larger error that is stated.

Nothing here depends on a book or on a model's parameters.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.special import ndtr, ndtri

from streamrisk.arrays import Floats, Singles
from streamrisk.models.simulation import sobol

Mixture: TypeAlias = tuple[tuple[float, float, float], ...]
"""The share, mean and deviation of each of some normal distributions."""

_LOSS_OF_A_DAY: Mixture = ((0.25, 0.0, 1.3), (0.63, 1.95, 0.72), (0.12, 3.1, 0.8))
_LOSS_OF_A_PATH: Mixture = ((0.3, 0.3, 1.1), (0.7, 1.8, 0.8))
_GRID = np.linspace(-7.5, 7.5, 6001)

_MOST_SHIFT = 1.2
_SHIFT_FADES_AT = 2.3
_WIDENING = 0.2  # of the deviation, for each unit of shift

_SHIFT_OF_ALL_DAYS = 0.45
_SHARE_WITH_A_WILD_DAY = 0.6
_SHIFT_OF_A_WILD_DAY = 2.0


class TiltedDay(NamedTuple):
    """Draws that are standard normal once they are weighted. Each has shape (scenarios,)."""

    loss: Floats
    """Decides the book's loss, to first order."""
    size: Singles
    """Decides how far the factors move in all the other directions."""
    weights: Floats


class TiltedPaths(NamedTuple):
    """Draws that are standard normal once they are weighted. The last axis is the paths."""

    loss: Singles
    """Decides the book's loss over all the days, to first order."""
    timing: Singles
    """Decides how that loss falls on the days. Shape (days, paths)."""
    size: Singles
    """Decides the scale of all of a day's moves. Shape (days, paths)."""
    weights: Floats


@sobol.cached(maxsize=16)
def of_a_day(dimension: int, scenarios: int) -> TiltedDay:
    """Tilt the first two coordinates of `sobol.normal_points`.

    A hedged book can also lose by one factor's wild move, when the first-order loss is modest.
    So the size is raised, and more so where the first-order loss would not reach the tail alone.
    """
    first, others = sobol.normal_points(dimension, scenarios)
    loss, weights = _drawn_from(_LOSS_OF_A_DAY, first)
    if dimension == 1:
        return TiltedDay(loss, others[0], weights)
    shift = _MOST_SHIFT * ndtr(_SHIFT_FADES_AT - loss)
    deviation, plain = 1 + _WIDENING * shift, others[0].astype(np.float64)
    size = shift + deviation * plain
    weights *= deviation * np.exp((plain * plain - size * size) / 2)
    return TiltedDay(loss, size.astype(np.float32), weights)


@sobol.cached(maxsize=8)
def of_paths(days: int, count: int, has_sizes: bool) -> TiltedPaths:
    """Tilt paths towards a loss, and give many of them one wild day.

    If days have sizes, all are raised a little and the wild day's a lot. If they have none, as
    under a Gaussian copula, the wild day takes more of the loss.
    """
    first, others = sobol.normal_points(1 + 2 * days, count)
    loss, weights = _drawn_from(_LOSS_OF_A_PATH, first)
    size, timing = others[1:].reshape(2, days, -1).astype(np.float64)
    share, wild = _SHARE_WITH_A_WILD_DAY, _SHIFT_OF_A_WILD_DAY
    wild_day = np.floor(ndtr(others[0]) / share * days)  # beyond the last, on the other paths
    raised = size if has_sizes else timing
    raised += wild * (wild_day == np.arange(days)[:, None])
    weights /= 1 - share + share * np.exp(wild * raised - wild * wild / 2).mean(axis=0)
    if has_sizes:
        shift = _SHIFT_OF_ALL_DAYS / math.sqrt(days)
        size += shift
        weights /= np.exp((shift * size - shift * shift / 2).sum(axis=0))
    return TiltedPaths(
        loss.astype(np.float32), timing.astype(np.float32), size.astype(np.float32), weights
    )


def _drawn_from(mixture: Mixture, normals: Singles) -> tuple[Floats, Floats]:
    """Turn normal draws into a mixture's, in the same order, and give their weights."""
    shares, means, deviations = np.array(mixture).T
    probabilities = ndtr((_GRID[:, None] - means) / deviations) @ shares
    drawn = np.interp(normals, ndtri(probabilities), _GRID)
    density = sum(
        share / deviation * np.exp(-(((drawn - mean) / deviation) ** 2) / 2)
        for share, mean, deviation in mixture
    )
    return drawn, np.exp(-drawn * drawn / 2) / density
