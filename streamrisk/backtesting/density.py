"""Tests on the PIT values u, which a correct model makes independent and uniform."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from streamrisk.arrays import Floats, kernel
from streamrisk.backtesting.result import (
    Result,
    chi_square,
    direction,
    gamma_tail,
    judged,
    normal_tail,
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
        u, z = _with_quantiles(self.latest.tobytes(), series.pit.astype(float).tobytes())
        violations, lagged, products, tail = _sums(
            u, z, len(self.latest), 1 - level, self.lagged, self.products, self.tail
        )
        days, violations = self.days + len(series), self.violations + violations
        return Pits(days, u[-LAGS:].copy(), violations, lagged, products, tail, self.complete)

    def lacking(self, in_tail: int = 0) -> Result | None:
        """Give an undefined result if there is too little to test, and otherwise None."""
        if not self.complete:
            return undefined("the series has no PIT")
        if self.days < MIN_DAYS:
            return undefined(f"it needs {MIN_DAYS} days")
        if in_tail and self.tail.item(0) < in_tail:
            return undefined(f"it needs {in_tail} exceptions")
        return None


@lru_cache(maxsize=4)
def _with_quantiles(earlier: bytes, new: bytes) -> tuple[Floats, Floats]:
    """Join two arrays of PITs, and give u and z. A model's levels all ask for the same ones."""
    u = np.minimum(np.maximum(np.frombuffer(earlier + new), _EDGE), 1 - _EDGE)
    return u, ndtri(u)


@kernel
def _sums(
    u: Floats, z: Floats, start: int, p: float, lagged: Floats, products: Floats, tail: Floats
) -> tuple[float, Floats, Floats, Floats]:
    """Give the sum of H over the days from `start` on, and the other sums with those days added."""
    lagged, products, tail = lagged.copy(), products.copy(), tail.copy()
    violation = np.maximum(p - u, 0) / p
    for t in range(start, len(u)):
        for j in range(min(t, LAGS) + 1):
            lagged[j] += (violation[t] - p / 2) * (violation[t - j] - p / 2)
        if t > 0:
            row = (1.0, z[t - 1], z[t])
            for i in range(3):
                for j in range(3):
                    products[i, j] += row[i] * row[j]
        if u[t] < p:
            tail[0] += 1
            tail[1] += z[t]
            tail[2] += z[t] ** 2
    return violation[start:].sum(), lagged, products, tail


def du_escanciano(pits: Pits, level: float) -> Result:
    """Test the tail's weight (Du and Escanciano, 2017).

    U = √n (H̄ − p/2) / √(p (1/3 − p/4))  ~  N(0, 1)
    """
    if lacking := pits.lacking():
        return lacking
    p, n = 1 - level, pits.days
    statistic = (pits.violations / n - p / 2) / math.sqrt(p * (1 / 3 - p / 4) / n)
    return judged(statistic, 2 * normal_tail(abs(statistic)), direction=direction(statistic))


def du_escanciano_conditional(pits: Pits, level: float) -> Result:
    """Test the autocorrelations ρ of H (Du and Escanciano, 2017): C = n Σⱼ ρⱼ² ~ χ²(LAGS).

    With κ the kurtosis of H, each nρⱼ² has a variance of about 2 + κ² / n where the χ² has 2.
    The finite-sample p-value is that of a gamma law with the larger variance.
    """
    if lacking := pits.lacking(in_tail=2):
        return lacking
    p, n = 1 - level, pits.days
    variance, *covariances = [total / (n - j) for j, total in enumerate(pits.lagged.tolist())]
    if variance == 0:
        return undefined("the PIT does not vary")
    statistic = n * (math.hypot(*covariances) / variance) ** 2
    fourth_moment = level * (p / 2) ** 4 + p * ((1 - p / 2) ** 5 + (p / 2) ** 5) / 5
    kurtosis = fourth_moment / (p * (1 / 3 - p / 4)) ** 2
    return chi_square(statistic, LAGS, gamma_tail(statistic, LAGS, LAGS * (2 + kurtosis**2 / n)))


def berkowitz(pits: Pits) -> Result:
    """Test c = ρ = 0 and σ = 1 in zₜ = c + ρzₜ₋₁ + σεₜ, given z₁ (Berkowitz, 2001). LR ~ χ²(3)."""
    if lacking := pits.lacking():
        return lacking
    (n, sum_before, sum_after), (_, squares_before, cross), (_, _, squares) = pits.products.tolist()
    mean_before, mean = sum_before / n, sum_after / n
    before, after = squares_before / n - mean_before**2, squares / n - mean**2
    across = cross / n - mean_before * mean
    if before < 1e-10 or (variance := after - across**2 / before) < 1e-10:
        return undefined("the PIT does not vary")
    ratio = squares - n * (1 + math.log(variance))
    return chi_square(ratio, 3, mean=mean, deviation=math.sqrt(after), rho=across / before)


def berkowitz_tail(pits: Pits, level: float) -> Result:
    """Test N(0, 1) against any normal z, seen only below Φ⁻¹(p) (Berkowitz, 2001). LR ~ χ²(2)."""
    if lacking := pits.lacking(in_tail=2):
        return lacking
    k, total, squares = pits.tail.tolist()
    censored, cut = pits.days - k, float(ndtri(1 - level))
    if squares / k - (total / k) ** 2 < 1e-10 and (not censored or cut - total / k < 1e-5):
        return undefined("the PIT does not vary")
    ratio, mean, deviation = _fit_censored_normal(k, total, squares, censored, cut)
    return chi_square(ratio, 2, mean=mean, deviation=deviation)


@kernel
def _fit_censored_normal(
    k: float, total: float, squares: float, censored: float, cut: float
) -> tuple[float, float, float]:
    """Give the likelihood ratio against N(0, 1), and the likeliest μ and σ.

    k values were seen below `cut`, with this total and this sum of squares. The likelihood is
    concave in (m, h) = (μ/σ, 1/σ), so Newton's method finds its peak.
    """

    def log_censoring(a: float) -> float:
        """Give ln Φ(a), the chance that a value is censored, or 0 if it does not come in."""
        return math.log(math.erfc(-a / math.sqrt(2)) / 2) if censored else 0.0

    def log_likelihood(m: float, h: float) -> float:
        seen = k * math.log(h) - (h * h * squares - 2 * m * h * total + k * m * m) / 2
        return seen + censored * log_censoring(m - h * cut)

    m, h = 0.0, 1.0
    for _ in range(100):
        a = m - h * cut
        mills = math.exp(-a * a / 2 - log_censoring(a)) / math.sqrt(2 * math.pi)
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
    return 2 * (log_likelihood(m, h) - log_likelihood(0.0, 1.0)), m / h, 1 / h
