"""Descriptive statistics, and the tests that justify a GARCH model."""

import warnings
from typing import Any

import numpy as np
from arch.unitroot import ADF, KPSS
from scipy import stats

from streamrisk.arrays import Floats
from streamrisk.config.models import MIN_RETURNS
from streamrisk.diagnostics.portmanteau import hosking, ljung_box, outcome

_TRIMMED = 0.95


def describe(returns: Floats) -> dict[str, Any]:
    """Of one series. Gaps are skipped, and one that is too short or still has only its count."""
    x = returns[np.isfinite(returns)]
    if len(x) < MIN_RETURNS or x.std() < 1e-12:
        return {"observations": len(x)}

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
    """Ljung-Box on the vector of squares (Tsay, 2013), over the days without a gap.

    The robust form first drops the 5% of days that are furthest out by aᵀΣ⁻¹a.
    """
    a = returns[np.isfinite(returns).all(axis=1)]
    if len(a) < max(MIN_RETURNS, 2 * a.shape[1]) or not a.std(axis=0).all():
        return None
    a = (a - a.mean(axis=0)) / a.std(axis=0)
    if robust:
        distances = (a @ np.linalg.pinv(a.T @ a) * a).sum(axis=1)
        a = a[distances <= np.quantile(distances, _TRIMMED)]
    return hosking(a * a)
