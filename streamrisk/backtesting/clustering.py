"""Does one exception make one the next day more likely? Christoffersen (1998)."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import TypeAlias, cast

import numpy as np
from scipy.special import gammaln, xlogy

from streamrisk.arrays import Floats, Integers
from streamrisk.backtesting.counts import Counts
from streamrisk.backtesting.frequency import TIE, kupiec_ratio, probabilities
from streamrisk.backtesting.result import Result, chi_square, undefined

_NEGLIGIBLE = 1e-12
_Days: TypeAlias = int | Integers
"""A number of days, or one for each of many outcomes."""


def independence(counts: Counts) -> Result:
    """Test a first-order Markov chain against independent days. LR ~ χ²(1).

    The exact p-value is given the number of exceptions, so that a wrong rate cannot fail it.
    """
    if counts.observations < 2:
        return undefined("it needs two days")
    n00, n01, n10, n11 = counts.transitions
    ratio = float(_markov_ratio(n00, n01, n10, n11))
    chances, ratios = _given_the_count(counts.observations, counts.exceptions)
    exact = chances[ratios >= ratio - TIE].sum()
    result = chi_square(ratio, 1, exact, repeats=n11, clustered=bool(n11 * n00 > n01 * n10))
    if n10 + n11 and n00 + n01:
        return result
    # The ratio is zero by convention, which is no evidence of independence.
    reason = f"no day has followed {'a quiet day' if n10 + n11 else 'an exception'}"
    return replace(result, verdict="undefined", undefined=reason)


def conditional_coverage(counts: Counts, level: float) -> Result:
    """Add Kupiec's statistic to that of independence. LR ~ χ²(2)."""
    if counts.observations < 2:
        return undefined("it needs two days")
    coverage = kupiec_ratio(counts.observations, counts.exceptions, level)
    ratio = float(coverage + _markov_ratio(*counts.transitions))
    chances, ratios = _null_distribution(counts.observations, level)
    return chi_square(ratio, 2, chances[ratios >= ratio - TIE].sum())


def _x_ln_x(x: _Days) -> Floats:
    return cast(Floats, xlogy(x, x))


def _markov_ratio(
    n00: _Days, n01: _Days, n10: _Days, n11: _Days, x_ln_x: Callable[[_Days], Floats] = _x_ln_x
) -> Floats:
    """Give the likelihood ratio of independence. `x_ln_x` may be a look-up, for speed."""

    def bernoulli(misses: _Days, hits: _Days) -> Floats:
        return x_ln_x(misses) + x_ln_x(hits) - x_ln_x(misses + hits)

    return 2 * (bernoulli(n00, n01) + bernoulli(n10, n11) - bernoulli(n00 + n10, n01 + n11))


@lru_cache(maxsize=12)  # few, since an entry grows with n
def _null_distribution(n: int, level: float) -> tuple[Floats, Floats]:
    """Give each likely outcome's probability, and its statistic of conditional coverage."""
    of_counts = probabilities(n, level)
    fewest, most = np.flatnonzero(of_counts > _NEGLIGIBLE)[[0, -1]].tolist()
    x, chances, ratios = _arrangements(n, fewest, most)
    return of_counts[x] * chances, kupiec_ratio(n, np.arange(n + 1), level)[x] + ratios


@lru_cache(maxsize=256)
def _given_the_count(n: int, exceptions: int) -> tuple[Floats, Floats]:
    return _arrangements(n, exceptions, exceptions)[1:]


def _arrangements(n: int, fewest: int, most: int) -> tuple[Integers, Floats, Floats]:
    """List the ways for x exceptions to fall in n days: x, the chance given x, and the ratio.

    They fall in r runs, with a first and a last day. The other n − x days then lie in
    s = r + 1 − first − last runs, and C(x − 1, r − 1) C(n − x − 1, s − 1) of C(n, x) series do so.
    """
    x = np.arange(fewest, most + 1)[:, None]
    usual = x * x // n  # of the x exceptions, about so many follow another
    reach = int(7 * math.sqrt(usual[-1, 0])) + 12
    repeats = np.maximum(usual - reach, 0) + np.arange(min(usual[-1, 0], reach) + reach)
    runs = x - repeats
    log_factorial = gammaln(np.arange(n + 1) + 1)
    x_ln_x = _x_ln_x(np.arange(n + 1)).take

    def log_ways(days: Integers, parts: Integers) -> Floats:
        """Give the log of the number of ways to cut `days` into `parts` runs."""
        cuts, places = parts - 1, np.maximum(days - 1, 0)
        ways = log_factorial[places] - log_factorial.take(cuts, mode="clip")
        ways -= log_factorial.take(places - cuts, mode="clip")
        return np.where((parts <= days) & (parts >= (days > 0)), ways, -np.inf)

    log_runs = log_ways(x, runs) + log_factorial[x] + log_factorial[n - x] - log_factorial[n]
    outcomes = []
    # A series read backwards has the same statistics, so (0, 1) stands for (1, 0) too.
    for first, last, mirrors in ((0, 0, 1), (0, 1, 2), (1, 1, 1)):
        log_chance = log_runs + log_ways(n - x, runs + (1 - first - last))
        kept = (log_chance > math.log(_NEGLIGIBLE)) & (runs >= last)
        n01, n10, n11 = runs[kept] - first, runs[kept] - last, repeats[kept]
        markov = _markov_ratio(n - 1 - n01 - n10 - n11, n01, n10, n11, x_ln_x)
        outcomes.append(((runs + repeats)[kept], mirrors * np.exp(log_chance[kept]), markov))
    counts, chances, ratios = map(np.concatenate, zip(*outcomes, strict=True))
    return counts, chances, ratios
