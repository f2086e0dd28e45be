"""VaR, ES, their standard errors and their parts, from the losses in weighted scenarios."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from streamrisk.arrays import Floats, Integers, Singles
from streamrisk.measures import tail as tails
from streamrisk.measures.forecast import Forecast, summing_to


@dataclass(frozen=True, eq=False)
class WeightedLosses:
    """A book's loss in each scenario, how likely each is, and a way to split it."""

    losses: Floats | Singles
    """Shape (scenarios,)."""
    weights: Floats | None = None
    """Each scenario's probability times the number of scenarios. None if they are all one."""
    split: Callable[[Integers], Floats | Singles] | None = None
    """Gives the parts of the loss in some scenarios, with shape (parts, those scenarios).

    Only the worst are asked for. Without it, the whole loss is one part.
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

    >>> losses = np.array([-5.0, 0.0, 10.0, 50.0])
    >>> probabilities = np.array([0.50, 0.44, 0.04, 0.02])
    >>> forecast = measure(WeightedLosses(losses, weights=4 * probabilities), [0.95])
    >>> forecast.var, forecast.es
    (array([10.]), array([26.]))
    """
    losses, levels = sample.losses.astype(np.float64), tuple(levels)
    size, is_simulated = len(losses), sample.replicates > 1
    if sample.weights is None:
        tail = tails.of_equal_weights(losses, levels, is_simulated)
    else:
        tail = tails.of_weights(losses, sample.weights, levels, is_simulated)
    layout, scenarios = tail.layout, tail.candidates[tail.ranking]
    worst, tail_probabilities = losses[scenarios], 1 - np.asarray(levels)

    var = worst[layout.var]
    excess = np.maximum(worst - var[:, None], 0) * layout.weights
    es = var + excess.sum(axis=1) / size / tail_probabilities

    # An error in the tail's probability moves VaR by the slope of the quantile function.
    rise = worst[layout.above] - worst[layout.below]
    slope = rise * size / np.where(layout.weight_between > 0, layout.weight_between, 1)
    is_beyond = np.sign(excess) * layout.weights
    errors = _error_of_mean(np.concatenate([is_beyond, excess]), scenarios, sample)
    var_error = slope * errors[: len(levels)]
    es_error = errors[len(levels) :] / tail_probabilities

    if sample.split is None:
        split: Floats | Singles = worst[None]
    else:  # scenarios are asked for in their own order, in which memory is quickest to read
        split = sample.split(tail.candidates).take(tail.ranking, axis=1)
    var_parts, es_parts = parts = layout.euler_weights @ split.T
    part_errors = np.zeros_like(parts)
    if is_simulated:
        in_replicate = np.eye(sample.replicates)[scenarios // (size // sample.replicates)]
        by_replicate = layout.euler_weights[..., None] * in_replicate
        sums = split @ by_replicate - parts[..., None] * by_replicate.sum(axis=2)[:, :, None]
        part_errors = sums.std(axis=-1, ddof=1) * math.sqrt(sample.replicates)

    return Forecast(
        var=var,
        es=es,
        var_error=var_error,
        es_error=es_error,
        knot_losses=np.append(np.minimum(tail.body_quantiles, worst[0]), worst[layout.tail_knots]),
        knot_normals=layout.knot_normals,
        deviation=tail.deviation,
        var_parts=summing_to(var, var_parts),
        es_parts=summing_to(es, es_parts),
        var_part_errors=part_errors[0],
        es_part_errors=part_errors[1],
    )


def _error_of_mean(terms: Floats, scenarios: Integers, sample: WeightedLosses) -> Floats:
    """Give the standard error of each row's mean, where it is zero in all other scenarios."""
    size, replicates = len(sample.losses), sample.replicates
    if replicates == 1:
        return np.zeros(len(terms))
    replicate_of = scenarios // (size // replicates)
    sums = [np.bincount(replicate_of, row, replicates) for row in terms]
    return np.asarray(np.std(sums, axis=1, ddof=1) * math.sqrt(replicates) / size)
