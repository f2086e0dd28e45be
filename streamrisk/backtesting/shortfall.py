"""Are losses beyond VaR as large as ES said? Only an ES that is too low counts against it."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincc, stdtr

from streamrisk.arrays import Floats
from streamrisk.backtesting.result import Result, judged, undefined
from streamrisk.backtesting.series import Series
from streamrisk.backtesting.traffic_light import Zone

MIN_EXCEPTIONS = 5
_Z2_YELLOW, _Z2_RED = -0.70, -1.8  # published for 250 days at 97.5%


class Tail(NamedTuple):
    """Sums over the exceptions: their number, and the first three powers of two quantities."""

    ratios: Floats = np.zeros(4)
    """The sums for loss / ES − 1."""
    residuals: Floats = np.zeros(4)
    """The sums for (loss − ES) / VaR. VaR stands in for the volatility, which a series lacks."""
    undefined: str | None = None
    """Why the tests cannot be made, if they cannot."""

    def extend(self, series: Series) -> "Tail":
        if series.es is None:
            return self._replace(undefined="the series has no ES")
        hits = series.hits
        loss, var, es = -series.pnl[hits], series.var[hits], series.es[hits]
        if (np.minimum(var, es) <= 1e-12 * np.abs(loss)).any():
            return self._replace(undefined="an exception's VaR or ES was not a loss")
        powers = np.arange(4)[:, None]
        return self._replace(
            ratios=self.ratios + ((loss / es - 1) ** powers).sum(axis=1),
            residuals=self.residuals + (((loss - es) / var) ** powers).sum(axis=1),
        )


def z1(tail: Tail) -> Result:
    """Test by Z₁ = 1 − the mean of loss / ES over the exceptions (Acerbi and Szekely, 2014)."""
    test = _mean_above_zero(tail, tail.ratios)
    if test.statistic is None:
        return test
    return replace(test, statistic=float(-tail.ratios[1] / tail.ratios[0]))


def z2(tail: Tail, observations: int, level: float) -> Result:
    """Test by Z₂ = 1 − Σ (loss / ES) / (n (1 − level)) over exceptions (Acerbi and Szekely, 2014).

    Under a correct model the sum is compound binomial. Its p-value is that of a shifted gamma
    law with the same three moments, taking the spread of loss / ES from the sample.
    """
    if tail.undefined:
        return undefined(tail.undefined)
    p, total = 1 - level, float(tail.ratios[0] + tail.ratios[1])
    expected = observations * p
    spread, asymmetry = 0.0, 0.0
    if tail.ratios[0] >= MIN_EXCEPTIONS:
        mean, variance, third = _moments(tail.ratios)
        spread, asymmetry = variance / (1 + mean) ** 2, third / (1 + mean) ** 3
    variance = expected * (level + spread)
    third = expected * (level * (1 - 2 * p + 3 * spread) + max(asymmetry, 0))
    scale = third / variance / 2
    shape = variance / scale**2
    p_value = gammaincc(shape, max(0.0, shape + (total - expected) / scale))
    statistic, zone = 1 - total / expected, None
    if (observations, level) == (250, 0.975):
        zone = _zone_of_z2(statistic)
    return judged(statistic, float(p_value), zone=zone)


def _zone_of_z2(statistic: float) -> Zone:
    if statistic < _Z2_RED:
        return "red"
    return "yellow" if statistic < _Z2_YELLOW else "green"


def mcneil_frey(tail: Tail) -> Result:
    """Run a t test of the standardised excess of loss over ES (McNeil and Frey, 2000)."""
    return _mean_above_zero(tail, tail.residuals)


def _mean_above_zero(tail: Tail, sums: Floats) -> Result:
    """Run a t test, with Hall's (1992) correction for skewness in place of a bootstrap."""
    if tail.undefined:
        return undefined(tail.undefined)
    count = int(sums[0])
    if count < MIN_EXCEPTIONS:
        return undefined(f"it needs {MIN_EXCEPTIONS} exceptions")
    mean, variance, third = _moments(sums)
    if variance <= 1e-10 * sums[2] / count:
        return undefined("all the exceptions are of one size")
    t = mean / math.sqrt(variance / (count - 1))
    bend = third / variance**1.5 / math.sqrt(count) / 3
    corrected = t + bend * t**2 + bend**2 * t**3 / 3 + bend / 2
    return judged(t, float(stdtr(count - 1, -corrected)))


def _moments(sums: Floats) -> tuple[float, float, float]:
    """Give the mean, and the second and third central moments."""
    _, mean, square, cube = (sums / sums[0]).tolist()
    return mean, max(0.0, square - mean**2), cube - 3 * mean * square + 2 * mean**3
