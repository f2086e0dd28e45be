"""Tests on the days between exceptions, which a correct model makes geometric."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamrisk.arrays import Booleans, Floats, kernel
from streamrisk.backtesting.frequency import chance_of_at_least, kupiec_ratio
from streamrisk.backtesting.result import (
    REMEMBERED,
    Result,
    chi_square,
    direction,
    gamma_tail,
    normal_tail,
    undefined,
)

_SHAPES = (0.001, 10.0)
_MEAN_WAITS = (1.2, 500.0)  # a longer wait is as good as continuous
_SHAPE_BIAS = 1.1  # by simulation: k durations raise the signed root by this over √k


class Durations(NamedTuple):
    """The waits between exceptions so far, counted by their length."""

    first: int = 0
    """The day of the first exception, counted from 1; 0 before there is one."""
    waiting: int = 0
    """The days since the latest exception, or since the start."""
    gaps: Floats = np.empty(0)
    """The distinct numbers of days from one exception to the next."""
    times: Floats = np.empty(0)
    """How often each has occurred."""

    def extend(self, hits: Booleans) -> "Durations":
        return Durations(*_with_waits(hits, *self))


@kernel
def _with_waits(
    hits: Booleans, first: int, waiting: int, gaps: Floats, times: Floats
) -> tuple[int, int, Floats, Floats]:
    """Give the fields of `Durations` after more days. The gaps come in order of length."""
    longest = max(waiting + len(hits), int(gaps[-1]) if len(gaps) else 0)
    by_length = np.zeros(longest + 1)
    for k in range(len(gaps)):
        by_length[int(gaps[k])] = times[k]
    for hit in hits:
        waiting += 1
        if hit and first:
            by_length[waiting] += 1
        elif hit:  # the wait for the first exception is no gap between two
            first = waiting
        if hit:
            waiting = 0
    lengths = np.flatnonzero(by_length)
    return first, waiting, lengths.astype(np.float64), by_length[lengths]


@lru_cache(maxsize=REMEMBERED)
def time_until_first_failure(first: int, level: float) -> Result:
    """Take Kupiec's (1995) ratio for one exception in the days up to the first. LR ~ χ²(1)."""
    if not first:
        return undefined("there is no exception")
    ratio = float(kupiec_ratio(first, 1, level))
    chances, ratios = _one_duration(level)
    exact = chance_of_at_least(ratio, ratios, chances)
    return chi_square(ratio, 1, exact, days=first, direction=direction(1 - first * (1 - level)))


def time_between_failures(durations: Durations, level: float) -> Result:
    """Sum Kupiec's ratio over the waits for all x exceptions (Haas, 2001). LR ~ χ²(x).

    A term's true mean is near 1.15, not 1, so the χ² rejects ever more often as x grows. The
    finite-sample p-value is that of a gamma law with the sum's true mean and variance.
    """
    if not len(durations.gaps):
        return undefined("it needs two exceptions")
    count, ratio = _sum_of_ratios(durations.first, durations.gaps, durations.times, level)
    mean, variance = _moments_of_one_ratio(level)
    return chi_square(ratio, count, gamma_tail(ratio, count * mean, count * variance))


@kernel
def _sum_of_ratios(first: int, gaps: Floats, times: Floats, level: float) -> tuple[int, float]:
    """Give the number of waits, and the sum of Kupiec's ratio for one exception in each."""

    def ratio(days: float) -> float:
        quiet = (days - 1) * math.log((days - 1) / (days * level)) if days > 1 else 0.0
        return 2 * (quiet - math.log(days * (1 - level)))

    total = ratio(float(first))
    for k in range(len(gaps)):
        total += times[k] * ratio(gaps[k])
    return 1 + int(times.sum()), total


@lru_cache(maxsize=32)
def _moments_of_one_ratio(level: float) -> tuple[float, float]:
    chances, ratios = _one_duration(level)
    mean = float(chances @ ratios)
    return mean, float(chances @ (ratios - mean) ** 2)


@lru_cache(maxsize=32)
def _one_duration(level: float) -> tuple[Floats, Floats]:
    """Give the probability and the ratio of each wait that is not vanishingly rare."""
    days = np.arange(1.0, 30 / (1 - level))
    return (1 - level) * level ** (days - 1), kupiec_ratio(days, 1, level)


def weibull(durations: Durations) -> Result:
    """Test b = 1 against Weibull durations of any shape b (Christoffersen and Pelletier, 2004).

    With the scale maximised out and k whole durations, ln L(b) = k ln(b / Σdᵇ) + (b − 1) Σ ln d.
    The first sum includes the cut-off waits at both ends. LR ~ χ²(1).

    Clustering lowers b, but counting in whole days raises it, so the χ² rejects any long sample
    from a correct model. The finite-sample p-value is one-sided: it sets the signed root
    sign(b − 1) √LR against a normal law with the mean and spread that geometric waits give it.
    """
    first, waiting, gaps, times = durations
    count = sum(times.tolist())
    if count < 2:
        return undefined("it needs three exceptions")
    shape, ratio, mean_wait = _fit_weibull(gaps, times, (first if first > 1 else 0, waiting))
    if shape == _SHAPES[1]:
        return undefined("the waits hardly differ")
    mean_wait = min(max(mean_wait, _MEAN_WAITS[0]), _MEAN_WAITS[1])
    drift, spread = _geometric_root(float(f"{mean_wait:.2g}"))  # two digits let the cache work
    expected = drift * math.sqrt(count) + _SHAPE_BIAS / math.sqrt(count)
    root = math.copysign(math.sqrt(ratio), shape - 1)
    return chi_square(ratio, 1, normal_tail((expected - root) / spread), shape=shape)


@kernel
def _fit_weibull(
    gaps: Floats, times: Floats, cut_off: tuple[int, int]
) -> tuple[float, float, float]:
    """Give the likeliest shape, its likelihood ratio against a shape of 1, and the mean wait.

    `cut_off` is the wait at each end of the sample, or 0 where there is none.
    """
    logs, count = np.log(gaps), times.sum()
    mean_log = (times * logs).sum() / count

    def sums(b: float) -> tuple[float, float, float]:
        """Give Σdᵇ, Σdᵇ ln d and Σdᵇ ln² d."""
        plain = by_log = by_square = 0.0
        for k in range(len(logs) + 2):
            if k < len(logs):
                log, often = logs[k], times[k]
            else:
                days = cut_off[k - len(logs)]
                log, often = math.log(max(days, 1)), min(days, 1)
            term = often * math.exp(b * log)
            plain, by_log, by_square = plain + term, by_log + term * log, by_square + term * log**2
        return plain, by_log, by_square

    def log_likelihood(b: float) -> float:
        return float(count * (math.log(b / sums(b)[0]) + (b - 1) * mean_log))

    b = 1.0
    for _ in range(50):  # Newton's method, on a concave function
        plain, by_log, by_square = sums(b)
        centre = by_log / plain
        step = (1 / b + mean_log - centre) / (1 / b**2 + by_square / plain - centre**2)
        before = b
        b = min(max(b + step, b / 2, _SHAPES[0]), _SHAPES[1])
        if abs(b - before) < 1e-9:
            break
    mean_wait = ((times * gaps).sum() + cut_off[0] + cut_off[1]) / count
    return b, max(0.0, 2 * (log_likelihood(b) - log_likelihood(1.0))), mean_wait


@lru_cache(maxsize=512)
def _geometric_root(mean_wait: float) -> tuple[float, float]:
    """Give the signed root's mean over √k, and its delta-method spread, for k geometric waits."""
    days = np.arange(1.0, 20 * mean_wait)
    chances = (1 - 1 / mean_wait) ** (days - 1)
    chances /= chances.sum()
    shape, ratio, _ = _fit_weibull(days, chances, (0, 0))

    def log_density(b: float) -> Floats:
        scaled = days**b / (chances @ days**b)
        return np.asarray(np.log(b * scaled / days) - scaled)

    gain = log_density(shape) - log_density(1)
    return math.sqrt(ratio), math.sqrt(chances @ (gain - ratio / 2) ** 2 / ratio)
