"""Finds the worst of some scenarios, and where each level's VaR lies among them."""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from streamrisk.arrays import Floats, Integers

_KNOT_NORMALS = np.linspace(-4.8, 4.8, 97)
_PILOT = 4096
"""So many scenarios are precise enough for the body of a distribution."""


class Layout(NamedTuple):
    """Where things lie in a tail that is sorted by loss. It depends on the weights alone."""

    weights: Floats
    """Of each scenario in the tail."""
    var: Integers
    """The place of each level's VaR."""
    below: Integers
    above: Integers
    """Those of the first and last of the VaR's neighbours."""
    weight_between: Floats
    """The weight that lies between those two."""
    euler_weights: Floats
    """What each scenario counts for in the parts of VaR and of ES. Shape (2, levels, tail)."""
    tail_knots: Integers
    body_knots: Integers
    """The places of the lower knots, in the sorted pilot sample."""
    knot_normals: Floats


class SortedTail(NamedTuple):
    """The scenarios that decide VaR and ES, and a summary of the rest."""

    candidates: Integers
    """Scenarios in their own order, among which are all of the tail's."""
    ranking: Integers
    """The places of the tail's among the candidates, from the least loss to the worst."""
    layout: Layout
    body_quantiles: Floats
    """The losses at the lower knots."""
    deviation: float


@lru_cache(maxsize=4096)
def quantile_rank(size: int, level: float) -> int:
    """VaR is the ⌈size × level⌉-th smallest loss, with the level read as an exact decimal."""
    return math.ceil(size * Fraction(str(level)))


def of_equal_weights(losses: Floats, levels: tuple[float, ...], is_simulated: bool) -> SortedTail:
    """Find the tail without sorting all the losses: a pilot sample shows where it begins."""
    layout = _layout_of_equal_weights(len(losses), levels, is_simulated)
    count, pilot = len(layout.weights), np.sort(losses[:_PILOT])
    in_pilot = min(len(pilot), int(1.1 * len(pilot) * count / len(losses)) + 32)
    candidates = np.flatnonzero(losses >= pilot[-in_pilot])
    if len(candidates) < count:
        candidates = np.arange(len(losses))
    ranking = np.argsort(losses[candidates])[-count:]
    return SortedTail(candidates, ranking, layout, pilot[layout.body_knots], float(pilot.std()))


def of_weights(
    losses: Floats, weights: Floats, levels: tuple[float, ...], is_simulated: bool
) -> SortedTail:
    """Find the tail of scenarios that each have the probability weight ÷ count.

    Probability is added up from the worst loss, and is not rescaled to one. So the large weights
    that importance sampling puts on gains add no noise to the tail (Glasserman, 2004).
    """
    size, order = len(losses), np.argsort(losses)
    ranked_weights = weights[order]
    weight_beyond = _weight_beyond(ranked_weights)

    def rank_of(probabilities: Floats) -> Integers:
        most_beyond = size * (1 - probabilities) * (1 + 1e-9)  # a level is an exact decimal
        return np.searchsorted(-weight_beyond, -most_beyond)

    var = rank_of(np.array(levels))
    layout = _layout(ranked_weights, levels, var, rank_of, size, is_simulated)
    worst = order[size - len(layout.weights) :]
    candidates = np.sort(worst)
    mean = np.average(losses, weights=weights)
    deviation = math.sqrt(np.average((losses - mean) ** 2, weights=weights))
    body_quantiles = losses[order[layout.body_knots]]
    return SortedTail(
        candidates, np.searchsorted(candidates, worst), layout, body_quantiles, deviation
    )


@lru_cache(maxsize=256)
def _layout_of_equal_weights(size: int, levels: tuple[float, ...], is_simulated: bool) -> Layout:
    def rank_of(probabilities: Floats) -> Integers:
        return np.ceil(probabilities * size).astype(np.intp) - 1

    var = np.array([quantile_rank(size, level) - 1 for level in levels])
    return _layout(np.ones(size), levels, var, rank_of, min(size, _PILOT), is_simulated)


def _layout(
    ranked_weights: Floats,
    levels: tuple[float, ...],
    var: Integers,
    rank_of: Callable[[Floats], Integers],
    pilot_size: int,
    is_simulated: bool,
) -> Layout:
    """`var` and `rank_of` give places among all the scenarios, which are sorted by loss."""
    size = len(ranked_weights)
    reach = np.maximum((size - 1 - var) // 8, 1)
    below, above = np.maximum(var - reach, 0), np.minimum(var + reach, size - 1)
    start = int(below.min())

    # The last knot lies beyond every level, even one that the sample is too small to resolve.
    outermost = min(1 / size, 1 - levels[-1]) / 2
    grid = np.unique(np.clip(_KNOT_NORMALS, ndtri(0.5 / pilot_size), -ndtri(outermost)))
    normals = np.concatenate([grid, ndtri(levels)])
    order = np.argsort(normals, kind="stable")
    knots = np.concatenate([rank_of(ndtr(grid)), var])[order]

    weights = ranked_weights[start:].copy()
    weight_beyond = _weight_beyond(weights)
    var, below, above = var - start, below - start, above - start
    first, last = (below, above) if is_simulated else (var, var)
    return Layout(
        weights=weights,
        var=var,
        below=below,
        above=above,
        weight_between=weight_beyond[below] - weight_beyond[above],
        euler_weights=_euler_weights(weights, size * (1 - np.asarray(levels)), first, last),
        tail_knots=knots[knots >= start] - start,
        body_knots=knots[knots < start] * pilot_size // size,
        knot_normals=normals[order],
    )


def _euler_weights(
    weights: Floats, tail_weights: Floats, first: Integers, last: Integers
) -> Floats:
    """Weigh the sorted tail for each line's part of VaR, and for its part of ES (Tasche, 2008).

    The first is its expected loss given that the total is the VaR. One simulated scenario says
    little of that, so those from `first` to `last` are averaged. The second is the same given
    that the total is in the tail, which holds `tail_weights` at each level.
    """
    places = np.arange(len(weights))
    near_var = weights * ((first[:, None] <= places) & (places <= last[:, None]))
    in_tail = np.clip(tail_weights[:, None] - _weight_beyond(weights), 0, weights)
    both = np.array([near_var, in_tail])
    return np.asarray(both / both.sum(axis=2, keepdims=True))


def _weight_beyond(ranked_weights: Floats) -> Floats:
    """Add up the weights of all the scenarios that are worse than each."""
    return np.append(np.cumsum(ranked_weights[:0:-1])[::-1], 0.0)
