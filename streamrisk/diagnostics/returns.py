"""Descriptive statistics, and the tests that justify a GARCH model."""

import warnings
from typing import Any

import numpy as np
from arch.unitroot import ADF, KPSS
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox

from streamrisk.arrays import Floats
from streamrisk.config.models import MIN_RETURNS

LAGS = 10
_TRIMMED = 0.95


def outcome(statistic: Any, p_value: Any) -> dict[str, float] | None:
    if not np.isfinite([statistic, p_value]).all():
        return None
    return {"statistic": float(statistic), "p_value": float(p_value)}


def describe(returns: Floats) -> dict[str, Any]:
    """Of one series. Gaps are skipped, and one that is too short or still has only its count."""
    x = returns[np.isfinite(returns)]
    if len(x) < MIN_RETURNS or x.std() < 1e-12:
        return {"observations": len(x)}

    def ljung_box(series: Floats) -> dict[str, float] | None:
        return outcome(*acorr_ljungbox(series, [LAGS]).iloc[0])

    def unit_root(kind: Any) -> dict[str, float] | None:
        try:
            test = kind(x / x.std())
            return outcome(test.stat, test.pvalue)
        except (RuntimeError, np.linalg.LinAlgError):  # its regression is singular
            return None

    with warnings.catch_warnings(action="ignore"):
        return {
            "observations": len(x),
            "mean": float(x.mean()),
            "deviation": float(x.std(ddof=1)),
            "skewness": float(stats.skew(x)),
            "kurtosis": float(stats.kurtosis(x, fisher=False)),
            "minimum": float(x.min()),
            "maximum": float(x.max()),
            "jarque_bera": outcome(*stats.jarque_bera(x)),
            "ljung_box": ljung_box(x),
            "ljung_box_squares": ljung_box(x * x),
            "adf": unit_root(ADF),
            "kpss": unit_root(KPSS),
        }


def multivariate_arch(returns: Floats, robust: bool = False) -> dict[str, float] | None:
    """Ljung-Box on the vector of squares (Tsay, 2013), over the days without a gap:

    Q = T² Σᵢ tr(Γᵢᵀ Γ₀⁻¹ Γᵢ Γ₀⁻¹) / (T − i)  ~  χ²(k² × LAGS)

    The robust form first drops the 5% of days that are furthest out by aᵀΣ⁻¹a.
    """
    a = returns[np.isfinite(returns).all(axis=1)]
    if len(a) < max(MIN_RETURNS, 2 * a.shape[1]) or not a.std(axis=0).all():
        return None
    a = (a - a.mean(axis=0)) / a.std(axis=0)
    if robust:
        distances = (a @ np.linalg.pinv(a.T @ a) * a).sum(axis=1)
        a = a[distances <= np.quantile(distances, _TRIMMED)]
    squares = a * a - (a * a).mean(axis=0)
    values, vectors = np.linalg.eigh(squares.T @ squares)
    kept = values > 1e-10 * values[-1]
    white, days = squares @ vectors[:, kept] / np.sqrt(values[kept]), len(a)
    statistic = days**2 * sum(
        ((white[i:].T @ white[:-i]) ** 2).sum() / (days - i) for i in range(1, LAGS + 1)
    )
    return outcome(statistic, stats.chi2.sf(statistic, kept.sum() ** 2 * LAGS))
