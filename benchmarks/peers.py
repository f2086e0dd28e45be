"""The libraries that streamrisk is timed beside. Each is timed once in a run."""

import statistics
import time
import timeit
from functools import cache

import numpy as np
import pandas as pd
import pymgarch
from multiarch import DCC, DCCResult

from benchmarks.data import DAYS, Data
from benchmarks.timing import median_seconds

DRAWS = 65536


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
    """Give the CPU time of multiarch's VaR at one level alone, since it has no daily update."""
    _multiarch_var(data, DRAWS // 16, seed=0)
    seconds = timeit.repeat(
        lambda: _multiarch_var(data, DRAWS, seed=0), timer=time.process_time, number=1, repeat=3
    )
    return statistics.median(seconds)


def forecast_error(data: Data) -> float:
    """Give the standard error of that VaR, in percent.

    Its draws are independent, so the spread over seeds of a sixteenth as many is four times it.
    """
    var = [_multiarch_var(data, DRAWS // 16, seed) for seed in range(40)]
    return float(100 * np.std(var, ddof=1) / abs(np.mean(var)) / 4)


def _multiarch_var(data: Data, draws: int, seed: int) -> float:
    weights = np.full(data.stocks.shape[1], 1 / data.stocks.shape[1])
    return multiarch_fit(data).value_at_risk(weights, level=0.01, n_sims=draws, seed=seed)["VaR"]
