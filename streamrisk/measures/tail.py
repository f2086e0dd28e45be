"""Finds the worst of some scenarios, and the quantiles of their losses."""

import math
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from streamrisk.arrays import Floats, Integers, Singles, kernel
from streamrisk.measures.ranking import worst_first

NEIGHBOURHOOD = 2.0
"""A VaR's neighbours are the scenarios from half of its tail probability to twice it."""

_KNOT_NORMALS = np.linspace(-4.8, 4.8, 97)
_PILOT = 4096
"""So many scenarios are precise enough for the body of a distribution."""


class SortedTail(NamedTuple):
    """The scenarios that decide VaR and ES, from the worst loss down, and a summary of the rest."""

    scenarios: Integers
    losses: Floats
    weights: Floats
    weight_so_far: Floats
    """The weight of each scenario and of all that are worse."""
    var: Integers
    """The place of each level's VaR."""
    knot_losses: Floats
    knot_normals: Floats
    deviation: float


@lru_cache(maxsize=4096)
def quantile_rank(size: int, level: float) -> int:
    """VaR is the ⌈size × level⌉-th smallest loss, with the level read as an exact decimal."""
    return math.ceil(size * Fraction(str(level)))


def of_equal_weights(losses: Floats | Singles, levels: tuple[float, ...]) -> SortedTail:
    """Find the tail without sorting all the losses: a pilot sample shows where it begins."""
    losses = losses.astype(np.float64)
    size, pilot = len(losses), np.sort(losses[:_PILOT])
    count, var, knots, normals = _places_of_equal_weights(size, levels)
    in_pilot = min(len(pilot), int(1.1 * len(pilot) * count / size) + 32)
    candidates = np.flatnonzero(losses >= pilot[-in_pilot])
    if len(candidates) < count:
        candidates = np.arange(size)
    scenarios = candidates[np.argsort(losses[candidates])[::-1][:count]]
    worst = losses[scenarios]

    in_body = knots >= count
    body = np.minimum(pilot[(size - 1 - knots[in_body]) * len(pilot) // size], worst[-1])
    return SortedTail(
        scenarios=scenarios,
        losses=worst,
        weights=np.ones(count),
        weight_so_far=np.arange(1.0, count + 1),
        var=var,
        knot_losses=np.append(body, worst[knots[~in_body]]),
        knot_normals=normals,
        deviation=float(pilot.std()),
    )


@lru_cache(maxsize=256)
def _places_of_equal_weights(
    size: int, levels: tuple[float, ...]
) -> tuple[int, Integers, Integers, Floats]:
    """Give the length of the tail, the places of the VaRs and of the knots, and Φ⁻¹ at those."""
    var = np.array([size - quantile_rank(size, level) for level in levels])
    count = min(size, int(NEIGHBOURHOOD * (var[0] + 1)) + 2)
    grid, order, normals = _knots(1 / min(size, _PILOT), 1 / size, levels)
    knots = np.append(size - np.ceil(ndtr(grid) * size).astype(np.intp), var)[order]
    return count, var, knots, normals


def of_weights(losses: Floats | Singles, weights: Floats, levels: tuple[float, ...]) -> SortedTail:
    """Sort scenarios that each have the probability weight ÷ count.

    Probability is added up from the worst loss, and is not rescaled to one. So the large weights
    that importance sampling puts on gains add no noise to the tail (Glasserman, 2004). For the
    same reason, the knots below the median add it up from the largest gain.
    """
    size, scenarios = len(losses), worst_first(losses)
    ranked_losses, ranked_weights, so_far, deviation = _in_order(losses, weights, scenarios)

    def places(weight_beyond: Floats) -> Integers:
        exact = weight_beyond * (1 + 1e-9)  # a level is an exact decimal
        return np.minimum(np.searchsorted(so_far, exact, side="right"), size - 1)

    var = places(size * (1 - np.array(levels)))
    # A power of ten, so that the knots lie at the same probabilities from day to day.
    finest = 10.0 ** math.floor(math.log10(max(ranked_weights[0] / size, 1e-9)))
    grid, order, normals = _knots(1 / size, finest, levels)
    beyond = np.where(grid < 0, so_far[-1] - size * ndtr(grid), size * ndtr(-grid))
    knots = np.append(places(beyond), var)[order]
    return SortedTail(
        scenarios=scenarios,
        losses=ranked_losses,
        weights=ranked_weights,
        weight_so_far=so_far,
        var=var,
        knot_losses=np.minimum.accumulate(ranked_losses[knots[::-1]])[::-1].copy(),
        knot_normals=normals,
        deviation=deviation,
    )


@kernel
def _in_order(
    losses: Floats | Singles, weights: Floats, order: Integers
) -> tuple[Floats, Floats, Floats, float]:
    """Give the losses and the weights in some order, the running weight, and the deviation."""
    ranked_losses, ranked_weights = np.empty(len(order)), np.empty(len(order))
    so_far = np.empty(len(order))
    middle = np.float64(losses[order[len(order) // 2]])  # moments about it lose no digits
    total = first_moment = second_moment = 0.0
    for k in range(len(order)):
        loss, weight = np.float64(losses[order[k]]), weights[order[k]]
        total += weight
        first_moment += weight * (loss - middle)
        second_moment += weight * (loss - middle) ** 2
        ranked_losses[k], ranked_weights[k], so_far[k] = loss, weight, total
    variance = second_moment / total - (first_moment / total) ** 2
    return ranked_losses, ranked_weights, so_far, math.sqrt(max(variance, 0.0))


@lru_cache(maxsize=256)
def _knots(
    least_of_gains: float, least_of_losses: float, levels: tuple[float, ...]
) -> tuple[Floats, Integers, Floats]:
    """Give Φ⁻¹ on a grid, the order that merges the levels into it, and Φ⁻¹ at all those knots.

    The grid reaches as far as the least probabilities that a sample resolves. The last knot lies
    beyond every level, even one that the sample is too small to resolve.
    """
    outermost = min(least_of_losses, 1 - levels[-1]) / 2
    grid = np.unique(np.clip(_KNOT_NORMALS, ndtri(least_of_gains / 2), -ndtri(outermost)))
    normals = np.concatenate([grid, ndtri(levels)])
    order = np.argsort(normals, kind="stable")
    return grid, order, normals[order]
