"""Does one exception make the next more likely?"""

from scipy.special import xlogy

from streamrisk.backtesting.counts import Counts
from streamrisk.backtesting.frequency import kupiec
from streamrisk.backtesting.result import Result, chi_square, undefined


def independence(counts: Counts) -> Result:
    """Christoffersen (1998): a first-order Markov chain against independence. LR ~ χ²(1)."""
    if counts.observations < 2:
        return undefined("it needs two days")
    n00, n01, n10, n11 = counts.transitions
    markov = _bernoulli(n00, n01) + _bernoulli(n10, n11)
    return chi_square(2 * (markov - _bernoulli(n00 + n10, n01 + n11)), 1)


def conditional_coverage(counts: Counts, level: float) -> Result:
    """Christoffersen (1998): Kupiec's statistic plus that of independence. LR ~ χ²(2)."""
    clustering = independence(counts)
    coverage = kupiec(counts.observations, counts.exceptions, level)
    if clustering.statistic is None or coverage.statistic is None:
        return clustering
    return chi_square(coverage.statistic + clustering.statistic, 2)


def _bernoulli(misses: int, hits: int) -> float:
    """The log-likelihood at its maximum."""
    total = misses + hits
    return float(xlogy(misses, misses) + xlogy(hits, hits) - xlogy(total, total))
