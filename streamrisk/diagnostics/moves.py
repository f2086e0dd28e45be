"""Descriptive statistics, and the tests that justify a GARCH model."""

import warnings
from dataclasses import dataclass

import numpy as np
from arch.unitroot import ADF, KPSS
from scipy import stats

from streamrisk.arrays import Floats
from streamrisk.config.models import MIN_RETURNS
from streamrisk.diagnostics.outcome import TestOutcome, outcome_of
from streamrisk.diagnostics.portmanteau import hosking, ljung_box

_TRIMMED = 0.95


@dataclass(frozen=True)
class Statistics:
    """The moments of one series, and tests of its normality, its memory and its stationarity."""

    mean: float
    deviation: float
    skewness: float
    kurtosis: float
    minimum: float
    maximum: float
    jarque_bera: TestOutcome | None
    ljung_box: TestOutcome | None
    ljung_box_squares: TestOutcome | None
    adf: TestOutcome | None
    """The augmented Dickey-Fuller test, whose null hypothesis is a unit root."""
    kpss: TestOutcome | None
    """The test of Kwiatkowski, Phillips, Schmidt and Shin, whose null is stationarity."""


@dataclass(frozen=True)
class Description:
    """What one risk factor's daily moves are like."""

    observations: int
    are_changes: bool
    """Whether the moves are changes in the factor's own unit, and not log returns."""
    statistics: Statistics | None
    """None for a series that is too short, or that stands still."""


def describe(moves: Floats, are_changes: bool) -> Description:
    """Describe one series, skipping its gaps."""
    x = moves[np.isfinite(moves)]
    if len(x) < MIN_RETURNS or x.std() < 1e-12:
        return Description(len(x), are_changes, None)
    with warnings.catch_warnings(action="ignore"):
        statistics = Statistics(
            mean=float(x.mean()),
            deviation=float(x.std(ddof=1)),
            skewness=float(stats.skew(x)),
            kurtosis=float(stats.kurtosis(x, fisher=False)),
            minimum=float(x.min()),
            maximum=float(x.max()),
            jarque_bera=outcome_of(*stats.jarque_bera(x)),
            ljung_box=ljung_box(x),
            ljung_box_squares=ljung_box(x * x),
            adf=_unit_root(ADF, x),
            kpss=_unit_root(KPSS, x),
        )
    return Description(len(x), are_changes, statistics)


def _unit_root(kind: type[ADF] | type[KPSS], x: Floats) -> TestOutcome | None:
    try:
        test = kind(x / x.std())
        return outcome_of(test.stat, test.pvalue)
    except (RuntimeError, np.linalg.LinAlgError):  # its regression is singular
        return None


def multivariate_arch(moves: Floats, robust: bool = False) -> TestOutcome | None:
    """Run Ljung-Box on the vector of squares (Tsay, 2013), over the days without a gap.

    The robust form first drops the 5% of days that are furthest out by aᵀΣ⁻¹a.
    """
    a = moves[np.isfinite(moves).all(axis=1)]
    if len(a) < max(MIN_RETURNS, 2 * a.shape[1]) or not a.std(axis=0).all():
        return None
    a = (a - a.mean(axis=0)) / a.std(axis=0)
    if robust:
        distances = (a @ np.linalg.pinv(a.T @ a) * a).sum(axis=1)
        a = a[distances <= np.quantile(distances, _TRIMMED)]
    return hosking(a * a)
