"""VaR, ES, their parts and the standard errors of all, from the losses in weighted scenarios."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from streamrisk.arrays import Floats, Singles
from streamrisk.measures import estimators
from streamrisk.measures import tail as tails
from streamrisk.measures.forecast import Forecast, summing_to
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
    replicates, is_simulated = sample.replicates, sample.replicates > 1
    tail_weights = size * (1 - np.array(levels))
    ranked = tail.losses, tail.weights, tail.weight_so_far
    places = estimators.places(tail.weight_so_far, tail.var, tail_weights, is_simulated)

    # The shares have a column for each scenario that is split.
    scenarios = tail.scenarios[: places.max() + 1]
    if sample.split is None:
        columns, shares = scenarios[:0], np.zeros((2, len(levels), 0))
    elif sample.weights is None:
        asked = np.sort(scenarios)  # in their own order, memory is quickest to read
        columns, shares = asked.searchsorted(scenarios), np.zeros((2, len(levels), len(asked)))
    else:
        columns, shares = scenarios, np.zeros((2, len(levels), size), sample.losses.dtype)
    sums = estimators.share_out(
        *ranked, places, tail_weights, scenarios, size // replicates, replicates, columns, shares
    )
    var = tail.losses[tail.var]
    es = var + sums[1, 1].sum(axis=1)

    if sample.split is None:
        parts = (var[:, None] * sums[:, 0] + sums[:, 1])[:, :, None]
    elif sample.weights is None:
        starts = asked.searchsorted(np.arange(replicates + 1) * (size // replicates)).tolist()
        by_line = sample.split(asked).T.astype(np.float64)
        parts = np.stack([shares[..., a:b] @ by_line[a:b] for a, b in pairwise(starts)], axis=-1)
    else:
        parts = _weighed_in_blocks(sample.split, shares, replicates)
    var_parts, es_parts = parts.sum(axis=-1)

    errors = np.zeros((2, len(levels), 1 + var_parts.shape[1]))
    if is_simulated:
        estimators.errors(*ranked, places, tail_weights, sums, np.ascontiguousarray(parts), errors)
    return Forecast(
        var=var,
        es=es,
        var_error=errors[0, :, 0].copy(),
        es_error=errors[1, :, 0].copy(),
        knot_losses=tail.knot_losses,
        knot_normals=tail.knot_normals,
        deviation=tail.deviation,
        var_parts=summing_to(var, var_parts),
        es_parts=summing_to(es, es_parts),
        var_part_errors=errors[0, :, 1:],
        es_part_errors=errors[1, :, 1:],
    )


def _weighed_in_blocks(
    split: Callable[[Which], Floats | Singles], shares: Floats | Singles, replicates: int
) -> Floats:
    """Weigh each line's losses by the shares. The shape is (2, levels, lines, replicates).

    Each row of shares has a product of its own, so no level's rounding depends on the others.
    """
    blocks = blocks_of(shares.shape[-1], replicates)
    sums = np.array([split(block) @ shares[:, :, block, None] for block in blocks], np.float64)
    by_replicate = sums.reshape(replicates, -1, *sums.shape[1:-1]).sum(axis=1)
    return np.asarray(by_replicate.transpose(1, 2, 3, 0))
