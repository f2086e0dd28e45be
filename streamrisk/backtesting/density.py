"""Tests on the PIT values u, which a correct model makes independent and uniform."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import log_ndtr, ndtr, ndtri

from streamrisk.arrays import Floats
from streamrisk.backtesting.result import (
    Result,
    chi_square,
    direction,
    gamma_tail,
    judged,
    undefined,
)
from streamrisk.backtesting.series import Series

LAGS = 5
MIN_DAYS = 30
_EDGE = 1e-12  # a PIT of 0 or 1 would have an infinite normal quantile


class Pits(NamedTuple):
    """Sums of z = Φ⁻¹(u), and of the cumulative violation H = (p − u)⁺ / p with p = 1 − level."""

    days: int = 0
    latest: Floats = np.empty(0)
    """The last LAGS of u."""
    violations: float = 0.0
    """The sum of H."""
    lagged: Floats = np.zeros(1 + LAGS)
    """Σ (Hₜ − p/2)(Hₜ₋ⱼ − p/2), for j from 0."""
    products: Floats = np.zeros((3, 3))
    """The sums of the products of (1, zₜ₋₁, zₜ) with itself."""
    tail: Floats = np.zeros(3)
    """Over the days with u < p: their number, Σz and Σz²."""
    complete: bool = True
    """Whether every day has had a PIT."""

    def extend(self, series: Series, level: float) -> "Pits":
        if series.pit is None:
            return self._replace(complete=False)
        p, days = 1 - level, len(series)
        u = np.append(self.latest, np.clip(series.pit, _EDGE, 1 - _EDGE))
        z, violation = ndtri(u), np.maximum(p - u, 0) / p
        centred = np.append(np.zeros(LAGS), violation - p / 2)
        windows = sliding_window_view(centred, 1 + LAGS)[-days:, ::-1]
        rows = np.column_stack([np.ones(len(z) - 1), z[:-1], z[1:]])[-days:]
        beyond = z[-days:][u[-days:] < p]
        return Pits(
            self.days + days,
            u[-LAGS:],
            self.violations + float(violation[-days:].sum()),
            self.lagged + windows[:, 0] @ windows,
            self.products + rows.T @ rows,
            self.tail + np.array([len(beyond), beyond.sum(), beyond @ beyond]),
            self.complete,
        )

    def lacking(self, in_tail: int = 0) -> Result | None:
        """Give an undefined result if there is too little to test, and otherwise None."""
        if not self.complete:
            return undefined("the series has no PIT")
        if self.days < MIN_DAYS:
            return undefined(f"it needs {MIN_DAYS} days")
        return undefined(f"it needs {in_tail} exceptions") if self.tail[0] < in_tail else None


def du_escanciano(pits: Pits, level: float) -> Result:
    """Test the tail's weight (Du and Escanciano, 2017).

    U = √n (H̄ − p/2) / √(p (1/3 − p/4))  ~  N(0, 1)
    """
    if lacking := pits.lacking():
        return lacking
    p, n = 1 - level, pits.days
    statistic = (pits.violations / n - p / 2) / math.sqrt(p * (1 / 3 - p / 4) / n)
    return judged(statistic, 2 * ndtr(-abs(statistic)), direction=direction(statistic))


def du_escanciano_conditional(pits: Pits, level: float) -> Result:
    """Test the autocorrelations ρ of H (Du and Escanciano, 2017): C = n Σⱼ ρⱼ² ~ χ²(LAGS).

    With κ the kurtosis of H, each nρⱼ² has a variance of about 2 + κ² / n where the χ² has 2.
    The finite-sample p-value is that of a gamma law with the larger variance.
    """
    if lacking := pits.lacking(in_tail=2):
        return lacking
    covariances = pits.lagged / (pits.days - np.arange(1 + LAGS))
    if covariances[0] == 0:
        return undefined("the PIT does not vary")
    p, n = 1 - level, pits.days
    statistic = n * float(((covariances[1:] / covariances[0]) ** 2).sum())
    fourth_moment = level * (p / 2) ** 4 + p * ((1 - p / 2) ** 5 + (p / 2) ** 5) / 5
    kurtosis = fourth_moment / (p * (1 / 3 - p / 4)) ** 2
    return chi_square(statistic, LAGS, gamma_tail(statistic, LAGS, LAGS * (2 + kurtosis**2 / n)))


def berkowitz(pits: Pits) -> Result:
    """Test c = ρ = 0 and σ = 1 in zₜ = c + ρzₜ₋₁ + σεₜ, given z₁ (Berkowitz, 2001). LR ~ χ²(3)."""
    if lacking := pits.lacking():
        return lacking
    n = pits.products[0, 0]
    means = pits.products[0, 1:] / n
    covariance = pits.products[1:, 1:] / n - np.outer(means, means)
    (before, across), (_, after) = covariance.tolist()
    if before < 1e-10 or (variance := after - across**2 / before) < 1e-10:
        return undefined("the PIT does not vary")
    ratio = pits.products[2, 2] - n * (1 + math.log(variance))
    mean, rho = float(means[1]), across / before
    return chi_square(ratio, 3, mean=mean, deviation=math.sqrt(after), rho=rho)


def berkowitz_tail(pits: Pits, level: float) -> Result:
    """Test N(0, 1) against any normal z, seen only below Φ⁻¹(p) (Berkowitz, 2001). LR ~ χ²(2).

    The censored likelihood is concave in (m, h) = (μ/σ, 1/σ), so Newton's method finds its peak.
    """
    if lacking := pits.lacking(in_tail=2):
        return lacking
    k, total, squares = pits.tail.tolist()
    censored, cut = pits.days - k, float(ndtri(1 - level))
    if squares / k - (total / k) ** 2 < 1e-10 and (not censored or cut - total / k < 1e-5):
        return undefined("the PIT does not vary")

    def log_likelihood(m: float, h: float) -> float:
        seen = k * math.log(h) - (h * h * squares - 2 * m * h * total + k * m * m) / 2
        return float(seen + censored * log_ndtr(m - h * cut))

    m, h = 0.0, 1.0
    for _ in range(100):
        a = m - h * cut
        mills = math.exp(-a * a / 2 - log_ndtr(a)) / math.sqrt(2 * math.pi)
        pull = censored * mills
        bend = pull * (a + mills)
        # The gradient, and the Hessian with its sign changed.
        by_m = h * total - k * m + pull
        by_h = k / h - h * squares + m * total - cut * pull
        mm = k + bend
        mh = -total - cut * bend
        hh = k / h**2 + squares + cut * cut * bend
        determinant = mm * hh - mh * mh
        dm = (hh * by_m - mh * by_h) / determinant
        dh = (mm * by_h - mh * by_m) / determinant
        if by_m * dm + by_h * dh < 1e-11:
            break
        here = log_likelihood(m, h)
        while h + dh <= 0 or log_likelihood(m + dm, h + dh) < here:
            dm, dh = dm / 2, dh / 2
        m, h = m + dm, h + dh
    ratio = 2 * (log_likelihood(m, h) - log_likelihood(0, 1))
    return chi_square(ratio, 2, mean=m / h, deviation=1 / h)
