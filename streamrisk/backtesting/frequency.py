"""Are there as many exceptions as the level promises?

There are x exceptions in n days, and p = 1 − level.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.special import chdtri, gammaln, rel_entr

from streamrisk.arrays import Floats, Integers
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
    exact = probabilities(observations, level)[ratios >= ratios[exceptions] - TIE].sum()
    accepted = np.flatnonzero(ratios <= _CRITICAL_RATIO)
    region = accepted[[0, -1]].tolist() if len(accepted) else None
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
    every_z = (np.arange(observations + 1) - expected) / math.sqrt(expected * level)
    distance = np.abs(every_z) if two_tailed else every_z
    exact = probabilities(observations, level)[distance >= distance[exceptions] - TIE].sum()
    tails = 2 if two_tailed else 1
    p_value = tails * normal_tail(distance[exceptions])
    return judged(every_z[exceptions], p_value, exact, direction=direction(exceptions - expected))


@lru_cache(maxsize=REMEMBERED)
def binomial(observations: int, exceptions: int, level: float) -> Result:
    """Test by the probability of a count that is no likelier than x. The statistic is x."""
    chances = probabilities(observations, level)
    p_value = min(1.0, chances[chances <= chances[exceptions] * (1 + TIE)].sum())
    side = direction(exceptions - observations * (1 - level))
    return judged(exceptions, p_value, p_value, direction=side)


@lru_cache(maxsize=32)  # few, since an entry grows with n
def kupiec_ratios(observations: int, level: float) -> Floats:
    """Give Kupiec's statistic for 0, 1, …, n exceptions."""
    return kupiec_ratio(observations, np.arange(observations + 1), level)


@lru_cache(maxsize=32)
def probabilities(observations: int, level: float) -> Floats:
    """Give the probabilities of 0, 1, …, n exceptions from a correct model."""
    x = np.arange(observations + 1)
    log_factorial = gammaln(x + 1)
    log_ways = log_factorial[-1] - log_factorial - log_factorial[::-1]
    return np.asarray(np.exp(log_ways + x * math.log1p(-level) + x[::-1] * math.log(level)))
