"""How the scenarios of a sorted tail make up the parts of VaR and ES, and the errors of all.

`losses`, `weights` and `weight_so_far` are those of a `SortedTail`. `tail_weights` is the weight
that lies beyond each level. A first axis of two is for VaR, and then for ES.
"""

import math

import numpy as np

from streamrisk.arrays import Floats, Integers, Singles, kernel
from streamrisk.measures.tail import NEIGHBOURHOOD


@kernel
def places(
    weight_so_far: Floats, var: Integers, tail_weights: Floats, is_simulated: bool
) -> Integers:
    """Give the places of each VaR's first neighbour, itself and its last, shape (levels, 3).

    A day of history has no neighbours: the parts of its VaR are what the lines lost on that day.
    """
    found = np.empty((len(var), 3), np.intp)
    for k in range(len(var)):
        found[k] = var[k]
        if is_simulated:
            found[k, 0] = min(
                np.searchsorted(weight_so_far, tail_weights[k] / NEIGHBOURHOOD), var[k]
            )
            last = np.searchsorted(weight_so_far, tail_weights[k] * NEIGHBOURHOOD)
            found[k, 2] = min(max(last, var[k] + 1), len(weight_so_far) - 1)
    return found


@kernel
def share_out(
    losses: Floats,
    weights: Floats,
    weight_so_far: Floats,
    places: Integers,
    tail_weights: Floats,
    scenarios: Integers,
    replicate_size: int,
    replicates: int,
    columns: Integers,
    shares: Floats | Singles,
) -> Floats:
    """Find each scenario's share in the parts of VaR and of ES. Each set of shares adds up to one.

    One simulated scenario says little of a line's loss at the VaR. So the line's loss is regressed
    on the total over the VaR's neighbours, and read off there. That is a weighted sum of the
    line's losses, whose weights are the shares in VaR. Those in ES are the tail's probabilities.

    They are written to `shares`, of shape (2, levels, …), at the scenarios' `columns` if there are
    any. What is returned has shape (2, 2, levels, replicates): each replicate's sum of the shares,
    and its sum of share × (loss − VaR).
    """
    sums, writes = np.zeros((2, 2, len(places), replicates)), len(columns) > 0
    replicate_of = np.empty(len(scenarios), np.uint32)
    for s in range(len(scenarios)):
        replicate_of[s] = np.int32((np.int32(scenarios[s]) + 0.5) / replicate_size)
    for k in range(len(places)):
        first, at, last = np.uint64(places[k, 0]), np.uint64(places[k, 1]), np.uint64(places[k, 2])
        var, one = losses[at], np.uint64(1)
        total = mean = square = 0.0
        for s in range(first, last + one):
            total += weights[s]
            mean += weights[s] * (losses[s] - var)
            square += weights[s] * (losses[s] - var) ** 2
        mean /= total
        variance = square / total - mean * mean
        lean = mean / variance if variance > 0 else 0.0

        for s in range(first, last + one):
            share = weights[s] / total * (1 - lean * (losses[s] - var - mean))
            sums[0, 0, k, replicate_of[s]] += share
            sums[0, 1, k, replicate_of[s]] += share * (losses[s] - var)
            if writes:
                shares[0, k, columns[s]] = share
        on_the_edge = max(tail_weights[k] - (weight_so_far[at] - weights[at]), 0.0)
        for s in range(at + one):
            share = (weights[s] if s < at else on_the_edge) / tail_weights[k]
            sums[1, 0, k, replicate_of[s]] += share
            sums[1, 1, k, replicate_of[s]] += share * (losses[s] - var)
            if writes:
                shares[1, k, columns[s]] = share
    return sums


@kernel
def errors(
    losses: Floats,
    weights: Floats,
    weight_so_far: Floats,
    places: Integers,
    tail_weights: Floats,
    sums: Floats,
    parts: Floats,
    into: Floats,
) -> None:
    """Write the standard errors of VaR and ES, each followed by those of its parts.

    `sums` are from `share_out`, and `parts` are the lines' losses summed by the same shares, with
    shape (2, levels, lines, replicates). `into` has shape (2, levels, 1 + lines).

    To first order, each figure is a sum of independent terms, one for each replicate. A replicate
    with too much weight in the tail moves VaR by the slope of the quantile function. Nor can VaR
    be placed within the weight of its own scenario, which adds an error of its own.
    """
    terms = np.empty(sums.shape[-1])
    for k in range(len(places)):
        first, at, last = places[k, 0], places[k, 1], places[k, 2]
        near = weight_so_far[first] - weights[first] / 2
        far = weight_so_far[last] - weights[last] / 2
        slope = (losses[first] - losses[last]) / math.log(far / near) if far > near else 0.0
        placing = slope * weights[at] / tail_weights[k] / math.sqrt(3)
        var_shares, offsets = sums[0, 0, k], sums[0, 1, k]
        es_shares, excesses = sums[1, 0, k], sums[1, 1, k]
        into[0, k, 0] = math.hypot(slope * _error_of_sum(es_shares), placing)
        into[1, k, 0] = _error_of_sum(excesses)

        excess = excesses.sum()  # ES − VaR
        for i in range(parts.shape[2]):
            var_part, es_part = parts[0, k, i].sum(), parts[1, k, i].sum()
            beta = (es_part - var_part) / excess if excess > 0 else 0.0  # of the line, on the total
            for r in range(len(terms)):
                residual = parts[0, k, i, r] - var_part * var_shares[r] - beta * offsets[r]
                terms[r] = residual + beta * slope * es_shares[r]
            into[0, k, 1 + i] = math.hypot(_error_of_sum(terms), beta * placing)
            for r in range(len(terms)):
                terms[r] = parts[1, k, i, r] - var_part * es_shares[r]
            into[1, k, 1 + i] = _error_of_sum(terms)


@kernel
def _error_of_sum(terms: Floats) -> float:
    """Give the standard error of a sum of independent terms that have one distribution."""
    return math.sqrt(terms.var() * len(terms) ** 2 / (len(terms) - 1))
