"""Tests on the days between exceptions, which a correct model makes geometric."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from streamrisk.arrays import Booleans, Floats
from streamrisk.backtesting.frequency import TIE, kupiec_ratio
from streamrisk.backtesting.result import Result, chi_square, direction, gamma_tail, undefined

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
        days = np.flatnonzero(hits) + 1
        if not len(days):
            return self._replace(waiting=self.waiting + len(hits))
        new = np.diff(days, prepend=-self.waiting)
        first = self.first
        if not first:  # the wait for the first exception is no gap between two
            first, new = int(new[0]), new[1:]
        gaps, which = np.unique(np.append(self.gaps, new), return_inverse=True)
        times = np.bincount(which, np.append(self.times, np.ones(len(new)))).astype(float)
        return Durations(first, len(hits) - int(days[-1]), gaps, times)


def time_until_first_failure(durations: Durations, level: float) -> Result:
    """Take Kupiec's (1995) ratio for one exception in the days up to the first. LR ~ χ²(1)."""
    if not durations.first:
        return undefined("there is no exception")
    ratio = float(kupiec_ratio(durations.first, 1, level))
    chances, ratios = _one_duration(level)
    exact = chances[ratios >= ratio - TIE].sum()
    side = direction(1 - durations.first * (1 - level))
    return chi_square(ratio, 1, exact, days=durations.first, direction=side)


def time_between_failures(durations: Durations, level: float) -> Result:
    """Sum Kupiec's ratio over the waits for all x exceptions (Haas, 2001). LR ~ χ²(x).

    A term's true mean is near 1.15, not 1, so the χ² rejects ever more often as x grows. The
    finite-sample p-value is that of a gamma law with the sum's true mean and variance.
    """
    if not len(durations.gaps):
        return undefined("it needs two exceptions")
    count = 1 + int(durations.times.sum())
    ratio = float(kupiec_ratio(durations.first, 1, level))
    ratio = max(0.0, ratio + float(durations.times @ kupiec_ratio(durations.gaps, 1, level)))
    chances, ratios = _one_duration(level)
    mean = float(chances @ ratios)
    variance = float(chances @ (ratios - mean) ** 2)
    return chi_square(ratio, count, gamma_tail(ratio, count * mean, count * variance))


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
    count = float(durations.times.sum())
    if count < 2:
        return undefined("it needs three exceptions")
    at_start = durations.first if durations.first > 1 else 0
    cut_off = [days for days in (at_start, durations.waiting) if days]
    shape, ratio = _fit_weibull(durations.gaps, durations.times, cut_off)
    if shape == _SHAPES[1]:
        return undefined("the waits hardly differ")
    mean_wait = (durations.times @ durations.gaps + sum(cut_off)) / count
    # Two digits are enough, and let the cache work.
    drift, spread = _geometric_root(float(f"{np.clip(mean_wait, *_MEAN_WAITS):.2g}"))
    expected = drift * math.sqrt(count) + _SHAPE_BIAS / math.sqrt(count)
    root = math.copysign(math.sqrt(ratio), shape - 1)
    return chi_square(ratio, 1, float(ndtr((root - expected) / spread)), shape=shape)


def _fit_weibull(gaps: Floats, times: Floats, cut_off: list[int]) -> tuple[float, float]:
    """Give the likeliest shape, and its likelihood ratio against a shape of 1."""
    count = times.sum()
    mean_log = times @ np.log(gaps) / count
    logs = np.log(np.append(gaps, cut_off))
    times = np.append(times, np.ones(len(cut_off)))

    def log_likelihood(b: float) -> float:
        return float(count * (math.log(b / (times @ np.exp(b * logs))) + (b - 1) * mean_log))

    b = 1.0
    for _ in range(50):  # Newton's method, on a concave function
        weights = times * np.exp(b * logs)
        weights /= weights.sum()
        centre = float(weights @ logs)
        step = (1 / b + mean_log - centre) / (1 / b**2 + weights @ (logs - centre) ** 2)
        before = b
        b = float(min(max(b + step, b / 2, _SHAPES[0]), _SHAPES[1]))
        if abs(b - before) < 1e-9:
            break
    return b, max(0.0, 2 * (log_likelihood(b) - log_likelihood(1)))


@lru_cache(maxsize=256)
def _geometric_root(mean_wait: float) -> tuple[float, float]:
    """Give the signed root's mean over √k, and its delta-method spread, for k geometric waits."""
    days = np.arange(1.0, 20 * mean_wait)
    chances = (1 - 1 / mean_wait) ** (days - 1)
    chances /= chances.sum()
    shape, ratio = _fit_weibull(days, chances, [])

    def log_density(b: float) -> Floats:
        scaled = days**b / (chances @ days**b)
        return np.asarray(np.log(b * scaled / days) - scaled)

    gain = log_density(shape) - log_density(1)
    return math.sqrt(ratio), math.sqrt(chances @ (gain - ratio / 2) ** 2 / ratio)
