"""Are there as many exceptions as the level promises?

There are x exceptions in n days, and p = 1 − level.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.special import chdtri, gammaln, rel_entr

from streamrisk.arrays import Floats, Integers, kernel
from streamrisk.backtesting.result import (
    REMEMBERED,
    SIGNIFICANCE,
    Result,
    chi_square,
    direction,
    judged,
    normal_tail,
)

TIE = 1e-9
"""Statistics that differ by less are the same one, rounded in two ways."""
_CRITICAL_RATIO = float(chdtri(1, SIGNIFICANCE))


@lru_cache(maxsize=REMEMBERED)
def kupiec(observations: int, exceptions: int, level: float) -> Result:
    """Test the proportion of failures (Kupiec, 1995).

    LR = 2 [x ln(x / np) + (n − x) ln((n − x) / n(1 − p))]  ~  χ²(1)
    """
    ratios = kupiec_ratios(observations, level)
    exact = chance_of_at_least(ratios[exceptions], ratios, probabilities(observations, level))
    accepted = (ratios <= _CRITICAL_RATIO).nonzero()[0]
    region = [int(accepted[0]), int(accepted[-1])] if len(accepted) else None
    side = direction(exceptions - observations * (1 - level))
    return chi_square(ratios[exceptions], 1, exact, acceptance_region=region, direction=side)


def kupiec_ratio(observations: int | Floats, exceptions: int | Integers, level: float) -> Floats:
    expected = observations * (1 - level)
    misses = rel_entr(observations - exceptions, observations - expected)
    return np.asarray(2 * (rel_entr(exceptions, expected) + misses))


@lru_cache(maxsize=REMEMBERED)
def z_test(observations: int, exceptions: int, level: float, two_tailed: bool = True) -> Result:
    """Test by z = (x − np) / √(np(1 − p)) ~ N(0, 1). With one tail, only too many can fail it."""
    expected = observations * (1 - level)
    deviation = math.sqrt(expected * level)
    excesses = np.arange(observations + 1.0) - expected
    distances = (np.abs(excesses) if two_tailed else excesses) / deviation
    distance = distances.item(exceptions)
    exact = chance_of_at_least(distance, distances, probabilities(observations, level))
    p_value = (2 if two_tailed else 1) * normal_tail(distance)
    excess = exceptions - expected
    return judged(excess / deviation, p_value, exact, direction=direction(excess))


@lru_cache(maxsize=REMEMBERED)
def binomial(observations: int, exceptions: int, level: float) -> Result:
    """Test by the probability of a count that is no likelier than x. The statistic is x."""
    chances = probabilities(observations, level)
    p_value = min(1.0, chances[chances <= chances[exceptions] * (1 + TIE)].sum())
    side = direction(exceptions - observations * (1 - level))
    return judged(exceptions, p_value, p_value, direction=side)


@kernel
def chance_of_at_least(statistic: float, statistics: Floats, chances: Floats) -> float:
    """Give an exact p-value, from the statistic and the probability of every outcome."""
    total = 0.0
    for k in range(len(chances)):
        if statistics[k] >= statistic - TIE:
            total += chances[k]
    return total


@lru_cache(maxsize=32)  # few, since an entry grows with n
def kupiec_ratios(observations: int, level: float) -> Floats:
    """Give Kupiec's statistic for 0, 1, …, n exceptions."""
    return kupiec_ratio(observations, np.arange(observations + 1), level)


@lru_cache(maxsize=32)
def probabilities(observations: int, level: float) -> Floats:
    """Give the probabilities of 0, 1, …, n exceptions from a correct model."""
    x = np.arange(observations + 1.0)
    log_factorial = log_factorials(int(observations).bit_length())[: observations + 1]
    log_ways = log_factorial[-1] - log_factorial - log_factorial[::-1]
    return np.asarray(np.exp(log_ways + x * math.log1p(-level) + x[::-1] * math.log(level)))


@lru_cache
def log_factorials(bits: int) -> Floats:
    """Tabulate ln x! for each x below 2 to the power of `bits`."""
    return gammaln(np.arange(2.0**bits) + 1)
