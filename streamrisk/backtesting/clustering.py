"""Does one exception make one the next day more likely? Christoffersen (1998)."""

import math
from functools import lru_cache

import numpy as np
from scipy.special import xlogy

from streamrisk.arrays import Floats, kernel
from streamrisk.backtesting.counts import Counts
from streamrisk.backtesting.frequency import TIE, kupiec_ratios, log_factorials, probabilities
from streamrisk.backtesting.result import REMEMBERED, Result, chi_square, undefined

_NEGLIGIBLE = 1e-14


@lru_cache(maxsize=REMEMBERED)
def independence(counts: Counts) -> Result:
    """Test a first-order Markov chain against independent days. LR ~ χ²(1).

    The exact p-value is given the number of exceptions, so that a wrong rate cannot fail it.
    """
    n, x = counts.observations, counts.exceptions
    if n < 2:
        return undefined("it needs two days")
    n00, n01, n10, n11 = counts.transitions
    log_factorial, x_ln_x = _tables(n.bit_length())
    ratio = _markov_ratio(n00, n01, n10, n11, x_ln_x)
    exact = _tail_given_the_count(ratio - TIE, n, x, log_factorial, x_ln_x)
    result = chi_square(ratio, 1, exact, repeats=n11, clustered=bool(n11 * n00 > n01 * n10))
    if n10 + n11 and n00 + n01:
        return result
    # The ratio is zero by convention, which is no evidence of independence.
    reason = f"no day has followed {'a quiet day' if n10 + n11 else 'an exception'}"
    return result._replace(verdict="undefined", undefined=reason)


@lru_cache(maxsize=REMEMBERED)
def conditional_coverage(counts: Counts, level: float) -> Result:
    """Add Kupiec's statistic to that of independence. LR ~ χ²(2)."""
    n = counts.observations
    if n < 2:
        return undefined("it needs two days")
    log_factorial, x_ln_x = _tables(n.bit_length())
    coverage = kupiec_ratios(n, level)
    ratio = coverage[counts.exceptions] + _markov_ratio(*counts.transitions, x_ln_x)
    exact = _tail(ratio - TIE, coverage, probabilities(n, level), log_factorial, x_ln_x)
    return chi_square(ratio, 2, exact)


@lru_cache
def _tables(bits: int) -> tuple[Floats, Floats]:
    """Tabulate ln x! and x ln x, for each x below 2 to the power of `bits`."""
    x = np.arange(2.0**bits)
    return log_factorials(bits), xlogy(x, x)


@kernel
def _markov_ratio(n00: int, n01: int, n10: int, n11: int, x_ln_x: Floats) -> float:
    """Give the likelihood ratio of independence."""

    def bernoulli(misses: int, hits: int) -> float:
        return float(x_ln_x[misses] + x_ln_x[hits] - x_ln_x[misses + hits])

    return 2 * (bernoulli(n00, n01) + bernoulli(n10, n11) - bernoulli(n00 + n10, n01 + n11))


@kernel
def _tail(
    ratio: float, coverage: Floats, chances: Floats, log_factorial: Floats, x_ln_x: Floats
) -> float:
    """Give the chance of a statistic of conditional coverage that is at least `ratio`.

    `coverage` and `chances` are Kupiec's statistic and the probability of each count.
    """
    n, total = len(chances) - 1, 0.0
    for x in range(n + 1):
        if chances[x] > _NEGLIGIBLE:
            rest = ratio - coverage[x]
            total += chances[x] * _tail_given_the_count(rest, n, x, log_factorial, x_ln_x)
    return total


@kernel
def _tail_given_the_count(
    ratio: float, n: int, x: int, log_factorial: Floats, x_ln_x: Floats
) -> float:
    """Give the chance that x exceptions in n days have a Markov ratio of at least `ratio`.

    They fall in r runs, with a first and a last day. The other n − x days then lie in
    s = r + 1 − first − last runs, and C(x − 1, r − 1) C(n − x − 1, s − 1) of C(n, x) series do so.
    """

    def log_choose(things: int, chosen: int) -> float:
        return float(log_factorial[things] - log_factorial[chosen] - log_factorial[things - chosen])

    if ratio <= 0:
        return 1.0
    usual = x * x // n  # of the x exceptions, about so many follow another
    reach = int(7 * math.sqrt(usual)) + 12
    total = 0.0
    for n11 in range(max(usual - reach, 0), min(usual + reach, x)):
        r = x - n11
        # A series read backwards has the same statistics, so (0, 1) stands for (1, 0) too.
        for first, last, mirrors in ((0, 0, 1), (0, 1, 2), (1, 1, 1)):
            s, n01, n10 = r + 1 - first - last, r - first, r - last
            n00 = n - 1 - n01 - n10 - n11
            if 1 <= s <= n - x and _markov_ratio(n00, n01, n10, n11, x_ln_x) >= ratio:
                log_ways = log_choose(x - 1, r - 1) + log_choose(n - x - 1, s - 1)
                total += mirrors * math.exp(log_ways - log_choose(n, x))
    return total
