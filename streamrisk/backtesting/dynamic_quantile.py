"""Can exceptions be predicted? The dynamic quantile test of Engle and Manganelli (2004)."""

from typing import NamedTuple

import numpy as np

from streamrisk.arrays import Booleans, Floats, kernel
from streamrisk.backtesting.result import Result, chi_square, gamma_tail, undefined
from streamrisk.backtesting.series import Series

LAGS = 4
MIN_DAYS = 30
_COLLINEAR = 2e-10
"""A regressor is left out if those before it explain all but this share of its sum of squares."""


class HitRegression(NamedTuple):
    """The sums for a regression of Hitₜ = exceptionₜ − (1 − level) on X.

    X is a constant, the VaR and the last LAGS of Hit.
    """

    products: Floats = np.zeros((LAGS + 3, LAGS + 3))
    """The matrix [X Hit]ᵀ[X Hit]."""
    latest: Floats = np.empty(0)
    """The last LAGS of Hit."""

    def extend(self, series: Series, level: float) -> "HitRegression":
        return HitRegression(*_with_rows(series.hits, series.var, level, *self))


@kernel
def _with_rows(
    hits: Booleans, var: Floats, level: float, products: Floats, latest: Floats
) -> tuple[Floats, Floats]:
    """Give the fields of `HitRegression` after more days."""
    hit: Floats = np.concatenate((latest, hits - (1 - level)))
    days = len(hit) - LAGS
    if days <= 0:
        return products, hit
    rows = np.ones((days, LAGS + 3))
    for t in range(days):
        rows[t, 1] = var[len(var) - days + t]
        for k in range(LAGS + 1):
            rows[t, 2 + k] = hit[t + k]
    return products + rows.T @ rows, hit[-LAGS:].copy()


def dynamic_quantile(regression: HitRegression, exceptions: int, level: float) -> Result:
    """Test by DQ = Hitᵀ X (XᵀX)⁻¹ Xᵀ Hit / (level (1 − level))  ~  χ²(rank of X).

    Each lag's term is the square of a sum of n products of two Hits. With κ the kurtosis of Hit,
    its variance is about 2 + κ² / n where the χ² has 2, which matters when exceptions are few.
    The finite-sample p-value is that of a gamma law with the larger variance.
    """
    days = regression.products.item(0)
    if days < MIN_DAYS - LAGS:
        return undefined(f"it needs {MIN_DAYS} days")
    if not exceptions:
        return undefined("there is no exception")
    explained, rank = _explained_squares(regression.products)
    variance = level * (1 - level)
    statistic, kurtosis = explained / variance, 1 / variance - 3
    exact = gamma_tail(statistic, rank, 2 * rank + LAGS * kurtosis**2 / days)
    return chi_square(statistic, rank, exact)


@kernel
def _explained_squares(products: Floats) -> tuple[float, int]:
    """Give Hitᵀ X (XᵀX)⁻¹ Xᵀ Hit and the rank of X, by taking out one regressor at a time."""
    left, size = products.copy(), len(products)
    explained, rank = 0.0, 0
    for k in range(size - 1):
        if left[k, k] > _COLLINEAR * products[k, k]:  # so the unit of money cannot decide the rank
            explained += left[k, -1] ** 2 / left[k, k]
            rank += 1
            for i in range(k + 1, size):
                for j in range(i, size):
                    left[i, j] -= left[k, i] / left[k, k] * left[k, j]
    return explained, rank
