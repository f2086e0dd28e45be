"""The libraries that streamrisk is timed beside. Each is timed once in a run."""

from functools import cache

import numpy as np
import pandas as pd
import pymgarch
from multiarch import DCC, DCCResult

from benchmarks.data import DAYS, Data
from benchmarks.timing import median_seconds
from streamrisk.config.models import PRESETS


@cache
def multiarch_fit(data: Data) -> DCCResult:
    return _multiarch(data)


def _multiarch(data: Data) -> DCCResult:
    return DCC(data.stocks[:DAYS], vol="gjr", dist="t", copula="t").fit(se=None)


@cache
def fit_seconds(data: Data) -> tuple[str, float]:
    """Give the faster peer and its time for GJR-t margins and a DCC t copula.

    The fit is by full likelihood, without standard errors.
    """

    def with_pymgarch(returns: np.ndarray) -> None:
        margins = pymgarch.UnivariateSpec(o=1, dist="t")
        pymgarch.CopulaGARCH(copula="t").fit(pd.DataFrame(100 * returns), margins, compute_se=False)

    multiarch_fit(data)
    with_pymgarch(data.stocks[:300, :2])
    seconds = {
        "multiarch": median_seconds(lambda: _multiarch(data), runs=3, warm_up=False),
        "pymgarch": median_seconds(lambda: with_pymgarch(data.stocks[:DAYS]), 1, warm_up=False),
    }
    return min(seconds.items(), key=lambda timed: timed[1])


@cache
def forecast_seconds(data: Data) -> float:
    """Time multiarch's simulation alone, for VaR at one level, since it has no daily update."""
    fit, weights = multiarch_fit(data), np.full(data.stocks.shape[1], 1 / data.stocks.shape[1])
    draws = PRESETS["default"].scenarios
    return median_seconds(lambda: fit.value_at_risk(weights, n_sims=draws, seed=0), runs=3)
