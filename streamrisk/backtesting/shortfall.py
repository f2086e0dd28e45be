"""Are losses beyond VaR as large as ES said? Only an ES that is too low counts against it."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special.cython_special import gammaincc, stdtr

from streamrisk.arrays import Floats, kernel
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
        ratios, residuals, are_losses = _with_exceptions(
            series.pnl, series.var, series.es, self.ratios, self.residuals
        )
        if not are_losses:
            return self._replace(undefined="an exception's VaR or ES was not a loss")
        return Tail(ratios, residuals, self.undefined)


@kernel
def _with_exceptions(
    pnl: Floats, var: Floats, es: Floats, ratios: Floats, residuals: Floats
) -> tuple[Floats, Floats, bool]:
    """Add some days' exceptions to the sums, and say whether each had a loss as VaR and as ES."""
    ratios, residuals = ratios.copy(), residuals.copy()
    for t in range(len(pnl)):
        loss = -pnl[t]
        if loss > var[t]:
            if min(var[t], es[t]) <= 1e-12 * abs(loss):
                return ratios, residuals, False
            for power in range(4):
                ratios[power] += (loss / es[t] - 1) ** power
                residuals[power] += ((loss - es[t]) / var[t]) ** power
    return ratios, residuals, True


def z1(tail: Tail) -> Result:
    """Test by Z₁ = 1 − the mean of loss / ES over the exceptions (Acerbi and Szekely, 2014)."""
    sums = tail.ratios.tolist()
    test = _mean_above_zero(tail, sums)
    if test.statistic is None:
        return test
    return Result(-sums[1] / sums[0], *test[1:])


def z2(tail: Tail, observations: int, level: float) -> Result:
    """Test by Z₂ = 1 − Σ (loss / ES) / (n (1 − level)) over exceptions (Acerbi and Szekely, 2014).

    Under a correct model the sum is compound binomial. Its p-value is that of a shifted gamma
    law with the same three moments, taking the spread of loss / ES from the sample.
    """
    if tail.undefined:
        return undefined(tail.undefined)
    sums = tail.ratios.tolist()
    p, total = 1 - level, sums[0] + sums[1]
    expected = observations * p
    spread, asymmetry = 0.0, 0.0
    if sums[0] >= MIN_EXCEPTIONS:
        mean, variance, third = _moments(sums)
        spread, asymmetry = variance / (1 + mean) ** 2, third / (1 + mean) ** 3
    variance = expected * (level + spread)
    third = expected * (level * (1 - 2 * p + 3 * spread) + max(asymmetry, 0))
    scale = third / variance / 2
    shape = variance / scale**2
    p_value = gammaincc(shape, max(0.0, shape + (total - expected) / scale))
    statistic, zone = 1 - total / expected, None
    if (observations, level) == (250, 0.975):
        zone = _zone_of_z2(statistic)
    return judged(statistic, p_value, zone=zone)


def _zone_of_z2(statistic: float) -> Zone:
    if statistic < _Z2_RED:
        return "red"
    return "yellow" if statistic < _Z2_YELLOW else "green"


def mcneil_frey(tail: Tail) -> Result:
    """Run a t test of the standardised excess of loss over ES (McNeil and Frey, 2000)."""
    return _mean_above_zero(tail, tail.residuals.tolist())


def _mean_above_zero(tail: Tail, sums: list[float]) -> Result:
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
    return judged(t, stdtr(count - 1.0, -corrected))


def _moments(sums: list[float]) -> tuple[float, float, float]:
    """Give the mean, and the second and third central moments."""
    count, total, squares, cubes = sums
    mean, square, cube = total / count, squares / count, cubes / count
    return mean, max(0.0, square - mean**2), cube - 3 * mean * square + 2 * mean**3
