"""Can exceptions be predicted? The dynamic quantile test of Engle and Manganelli (2004)."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamrisk.arrays import Floats
from streamrisk.backtesting.result import Result, chi_square, gamma_tail, undefined
from streamrisk.backtesting.series import Series

LAGS = 4
MIN_DAYS = 30


class HitRegression(NamedTuple):
    """The sums for a regression of Hitₜ = exceptionₜ − (1 − level) on X.

    X is a constant, the VaR and the last LAGS of Hit.
    """

    products: Floats = np.zeros((LAGS + 3, LAGS + 3))
    """The matrix [X Hit]ᵀ[X Hit]."""
    latest: Floats = np.empty(0)
    """The last LAGS of Hit."""

    def extend(self, series: Series, level: float) -> "HitRegression":
        hit = np.append(self.latest, series.hits - (1 - level))
        if (days := len(hit) - LAGS) <= 0:
            return self._replace(latest=hit)
        lagged = sliding_window_view(hit, LAGS + 1)
        rows = np.column_stack([np.ones(days), series.var[-days:], lagged])
        return HitRegression(self.products + rows.T @ rows, hit[-LAGS:])


def dynamic_quantile(regression: HitRegression, exceptions: int, level: float) -> Result:
    """Test by DQ = Hitᵀ X (XᵀX)⁻¹ Xᵀ Hit / (level (1 − level))  ~  χ²(rank of X).

    Each lag's term is the square of a sum of n products of two Hits. With κ the kurtosis of Hit,
    its variance is about 2 + κ² / n where the χ² has 2, which matters when exceptions are few.
    The finite-sample p-value is that of a gamma law with the larger variance.
    """
    products = regression.products
    if products[0, 0] < MIN_DAYS - LAGS:
        return undefined(f"it needs {MIN_DAYS} days")
    if not exceptions:
        return undefined("there is no exception")
    # Columns of unit length, so that the unit of money cannot decide the rank.
    lengths = np.sqrt(np.diag(products)[:-1])
    lengths[lengths == 0] = 1
    values, vectors = np.linalg.eigh(products[:-1, :-1] / np.outer(lengths, lengths))
    kept = values > 1e-10
    along = (products[-1, :-1] / lengths) @ vectors[:, kept]
    variance, rank = level * (1 - level), int(kept.sum())
    statistic = float(along**2 @ (1 / values[kept])) / variance
    kurtosis = 1 / variance - 3
    exact = gamma_tail(statistic, rank, 2 * rank + LAGS * kurtosis**2 / products[0, 0])
    return chi_square(statistic, rank, exact)
