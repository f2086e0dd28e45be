"""VaR, ES, their parts and the standard errors of all, from the losses in weighted scenarios."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamrisk.arrays import Floats, Integers, Singles, kernel
from streamrisk.measures import tail as tails
from streamrisk.measures.forecast import Forecast, summing_to
from streamrisk.measures.tail import NEIGHBOURHOOD, SortedTail
from streamrisk.models.simulation.scenarios import Which, blocks_of


@dataclass(frozen=True, eq=False)
class WeightedLosses:
    """A book's loss in each scenario, how likely each is, and a way to split it."""

    losses: Floats | Singles
    """Shape (scenarios,)."""
    weights: Floats | None = None
    """Each scenario's probability times the number of scenarios. None if they are all one."""
    split: Callable[[Which], Floats | Singles] | None = None
    """Gives the parts of the loss in some scenarios, with shape (parts, those scenarios).

    Of equally likely scenarios, only the worst are asked for. Weighted ones mostly lie in the
    tail, and are all asked for, by the slices of `blocks_of`. Without it, the loss is one part.
    """
    replicates: int = 1
    """The number of independent samples of equal size, which lie one after another.

    Their spread gives the standard errors. A single one, such as history, has none.
    """


class _Sums(NamedTuple):
    """What each replicate adds to the figures of each level. Shape (levels, replicates).

    A scenario has a share in the parts of VaR, and a share in those of ES. Each adds up to one.
    """

    var_shares: Floats
    offsets: Floats
    """The shares in VaR, times the loss less the VaR. These add up to nothing."""
    es_shares: Floats
    excesses: Floats
    """The shares in ES, times the loss less the VaR. These add up to ES − VaR."""


def measure(sample: WeightedLosses, levels: Sequence[float]) -> Forecast:
    """Measure the risk at some ascending levels.

    VaR is the least loss that is exceeded with a probability of at most 1 − level.
    ES = VaR + E[(loss − VaR)⁺] / (1 − level), which is the mean of the worst 1 − level of the
    distribution (Acerbi and Tasche, 2002).

    A line's part of VaR is its expected loss given that the total is the VaR, and its part of ES
    is the same given that the total is in the tail (Tasche, 2008).

    >>> losses = np.array([-5.0, 0.0, 10.0, 50.0])
    >>> probabilities = np.array([0.50, 0.44, 0.04, 0.02])
    >>> forecast = measure(WeightedLosses(losses, weights=4 * probabilities), [0.95])
    >>> forecast.var, forecast.es
    (array([10.]), array([26.]))
    """
    levels, size = tuple(levels), len(sample.losses)
    if sample.weights is None:
        tail = tails.of_equal_weights(sample.losses, levels)
    else:
        tail = tails.of_weights(sample.losses, sample.weights, levels)
    tail_weights = size * (1 - np.array(levels))
    neighbours = _neighbours(tail, tail_weights, is_simulated=sample.replicates > 1)
    shares, by_replicate = _shares(
        *(tail.losses, tail.weights, tail.weight_so_far),
        *(tail.var, neighbours, tail_weights),
        *(tail.scenarios, size // sample.replicates, sample.replicates),
    )
    sums, var = _Sums(*by_replicate), tail.losses[tail.var]
    excess = sums.excesses.sum(axis=1)

    if sample.split is None:
        parts_by_replicate = np.array([sums.offsets, sums.excesses])[:, :, None]
        parts_by_replicate += (var[:, None] * [sums.var_shares, sums.es_shares])[:, :, None]
    else:
        parts_by_replicate = _parts_by_replicate(sample, sample.split, tail, shares)
    var_parts, es_parts = parts_by_replicate.sum(axis=-1)

    errors = np.zeros((2, len(levels), 1 + var_parts.shape[1]))
    if sample.replicates > 1:
        slope = _slope(tail, neighbours)
        errors = _errors(sums, parts_by_replicate, slope, tail.weights[tail.var] / tail_weights)
    return Forecast(
        var=var,
        es=var + excess,
        var_error=errors[0, :, 0].copy(),
        es_error=errors[1, :, 0].copy(),
        knot_losses=tail.knot_losses,
        knot_normals=tail.knot_normals,
        deviation=tail.deviation,
        var_parts=summing_to(var, var_parts),
        es_parts=summing_to(var + excess, es_parts),
        var_part_errors=errors[0, :, 1:],
        es_part_errors=errors[1, :, 1:],
    )


def _neighbours(tail: SortedTail, tail_weights: Floats, is_simulated: bool) -> Integers:
    """Give the places of the first and last of each VaR's neighbours. In history it has none."""
    if not is_simulated:
        return np.array([tail.var, tail.var])
    first = np.searchsorted(tail.weight_so_far, tail_weights / NEIGHBOURHOOD)
    last = np.searchsorted(tail.weight_so_far, tail_weights * NEIGHBOURHOOD)
    last = np.minimum(np.maximum(last, tail.var + 1), len(tail.losses) - 1)
    return np.array([first, last])


@kernel
def _shares(
    losses: Floats,
    weights: Floats,
    weight_so_far: Floats,
    var: Integers,
    neighbours: Integers,
    tail_weights: Floats,
    scenarios: Integers,
    replicate_size: int,
    replicates: int,
) -> tuple[Floats, Floats]:
    """Give each scenario's shares, with shape (2, levels, sorted tail), and then their `_Sums`.

    One simulated scenario says little of a line's loss at the VaR. So the line's loss is regressed
    on the total over the VaR's neighbours, and read off there. That is a weighted sum of the
    line's losses, whose weights are the shares in VaR.
    """
    count = neighbours[1].max() + 1
    shares, sums = np.zeros((2, len(var), count)), np.zeros((4, len(var), replicates))
    replicate_of = ((scenarios[:count] + 0.5) * (1 / replicate_size)).astype(np.uint32)
    for k in range(len(var)):
        at, first, last = losses[var[k]], neighbours[0, k], neighbours[1, k]
        total = mean = square = 0.0
        for s in range(first, last + 1):
            total += weights[s]
            mean += weights[s] * (losses[s] - at)
            square += weights[s] * (losses[s] - at) ** 2
        mean /= total
        variance = square / total - mean * mean
        lean = mean / variance if variance > 0 else 0.0

        for s in range(first, last + 1):
            share = weights[s] / total * (1 - lean * (losses[s] - at - mean))
            shares[0, k, s] = share
            sums[0, k, replicate_of[s]] += share
            sums[1, k, replicate_of[s]] += share * (losses[s] - at)
        for s in range(var[k] + 1):
            room = max(tail_weights[k] - (weight_so_far[s] - weights[s]), 0.0)
            share = (weights[s] if s < var[k] else room) / tail_weights[k]
            shares[1, k, s] = share
            sums[2, k, replicate_of[s]] += share
            sums[3, k, replicate_of[s]] += share * (losses[s] - at)
    return shares, sums


def _parts_by_replicate(
    sample: WeightedLosses,
    split: Callable[[Which], Floats | Singles],
    tail: SortedTail,
    shares: Floats,
) -> Floats:
    """Weigh each line's losses by the shares. The shape is (2, levels, lines, replicates)."""
    size, scenarios = len(sample.losses), tail.scenarios[: shares.shape[-1]]
    if sample.weights is None:
        starts = np.arange(sample.replicates + 1) * (size // sample.replicates)
        order = np.argsort(scenarios)  # in their own order, memory is quickest to read
        by_line, shares = split(scenarios[order]).T.astype(np.float64), shares[..., order]
        bounds = pairwise(np.searchsorted(scenarios[order], starts).tolist())
        return np.stack([shares[..., a:b] @ by_line[a:b] for a, b in bounds], axis=-1)

    # A product for each row of shares, so that no level's rounding depends on the other levels.
    rows = _spread(shares.reshape(-1, len(scenarios)), scenarios, sample.losses)[:, :, None]
    by_block = [split(block) @ rows[:, block] for block in blocks_of(size, sample.replicates)]
    sums = np.concatenate(by_block, axis=-1, dtype=np.float64)
    return np.asarray(sums.reshape(*shares.shape[:2], sums.shape[1], sample.replicates, -1).sum(-1))


@kernel
def _spread(rows: Floats, scenarios: Integers, like: Floats | Singles) -> Floats | Singles:
    """Put rows of figures of some scenarios among all scenarios, with zero for the others."""
    spread: NDArray[Any] = np.zeros((len(rows), len(like)), like.dtype)
    for k in range(len(rows)):
        for s in range(len(scenarios)):
            if rows[k, s]:
                spread[k, scenarios[s]] = rows[k, s]
    return spread


def _slope(tail: SortedTail, neighbours: Integers) -> Floats:
    """Give the rise of each VaR for a fall of one in the logarithm of its tail probability."""
    near, far = np.log(tail.weight_so_far[neighbours] - tail.weights[neighbours] / 2)
    higher, lower = tail.losses[neighbours]
    return np.asarray((higher - lower) / np.where(far > near, far - near, 1))


def _errors(sums: _Sums, parts: Floats, slope: Floats, grain: Floats) -> Floats:
    """Give the standard errors of VaR and ES, each followed by those of its parts.

    Each figure is, to first order, a sum of one term for each replicate, and those terms are
    independent. A replicate with too much weight in the tail moves VaR by the `slope`. `grain` is
    the share of the tail that the VaR's own scenario holds, within which VaR cannot be placed.

    The shape is (2, levels, 1 + lines).
    """
    var_shares, offsets, es_shares, excesses = (each[:, None] for each in sums)
    var_parts, es_parts = parts.sum(axis=-1, keepdims=True)
    excess = excesses.sum(axis=-1, keepdims=True)
    # How each part grows with the total.
    betas = (es_parts - var_parts) / np.where(excess > 0, excess, np.inf)

    of_var = slope[:, None, None] * es_shares
    of_var_parts = parts[0] - var_parts * var_shares + betas * (of_var - offsets)
    of_es_parts = parts[1] - var_parts * es_shares
    terms = np.array([np.hstack([of_var, of_var_parts]), np.hstack([excesses, of_es_parts])])
    variances = terms.var(axis=-1, ddof=1) * terms.shape[-1]
    placing = (slope * grain)[:, None] / math.sqrt(3)
    variances[0] += np.hstack([placing, placing * betas[..., 0]]) ** 2
    return np.asarray(np.sqrt(variances))
