"""Portmanteau tests, whose null hypothesis is that nothing is autocorrelated at the first lags."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox

from streamrisk.arrays import Floats
from streamrisk.config.models import MIN_RETURNS
from streamrisk.diagnostics.outcome import TestOutcome, outcome_of

LAGS = 10


@dataclass(frozen=True)
class MarginTests:
    """Ljung-Box tests of one margin's standardised residuals, and of their squares."""

    ljung_box: TestOutcome | None
    ljung_box_squares: TestOutcome | None


@dataclass(frozen=True)
class ResidualTests:
    """Tests of whether a model's margins have left any autocorrelation in their residuals."""

    lags: int
    margins: dict[str, MarginTests]
    """By symbol, for those that have enough residuals."""
    portmanteau: TestOutcome | None
    """Hosking's test of all those margins together."""
    portmanteau_squares: TestOutcome | None


def ljung_box(series: Floats, estimated: int = 0) -> TestOutcome | None:
    """Test one series without gaps. Each of the `estimated` ARMA terms costs a degree of freedom.

    Q = T (T + 2) Σᵢ ρᵢ² / (T − i)  ~  χ²(LAGS − estimated)
    """
    if not np.ptp(series):
        return None
    return outcome_of(*acorr_ljungbox(series, [LAGS], model_df=estimated).iloc[0])


def hosking(series: Floats, estimated: int = 0) -> TestOutcome | None:
    """Test k series together (Hosking, 1980). They have shape (days, k), and no gaps.

    Q = T² Σᵢ tr(Γᵢᵀ Γ₀⁻¹ Γᵢ Γ₀⁻¹) / (T − i)  ~  χ²(k² × LAGS − estimated)

    Γᵢ is the autocovariance matrix at lag i. A series that repeats others does not count in k.
    """
    days = len(series)
    if days <= LAGS:
        return None
    centred = series - series.mean(axis=0)
    values, vectors = np.linalg.eigh(centred.T @ centred)
    kept = values > 1e-10 * values[-1]
    white = centred @ vectors[:, kept] / np.sqrt(values[kept])
    statistic = days**2 * sum(
        ((white[i:].T @ white[:-i]) ** 2).sum() / (days - i) for i in range(1, LAGS + 1)
    )
    return outcome_of(statistic, stats.chi2.sf(statistic, kept.sum() ** 2 * LAGS - estimated))


def of_residuals(z: Floats, arma_terms: Mapping[str, int]) -> ResidualTests:
    """Test standardised residuals, shape (days, margins), and their squares.

    `arma_terms` has each margin's symbol, in order, and the number of lags in its mean. A margin's
    own tests skip its gaps. The multivariate ones use the days on which every margin that has
    tests of its own has a residual.
    """
    margins, columns = {}, []
    for i, (symbol, terms) in enumerate(arma_terms.items()):
        seen = z[np.isfinite(z[:, i]), i]
        if len(seen) >= MIN_RETURNS and np.ptp(seen):
            columns.append(i)
            margins[symbol] = MarginTests(ljung_box(seen, terms), ljung_box(seen * seen))
    complete = z[:, columns][np.isfinite(z[:, columns]).all(axis=1)]
    levels = squares = None
    if len(columns) > 1 and len(complete) >= max(MIN_RETURNS, 2 * len(columns)):
        levels = hosking(complete, sum(arma_terms[symbol] for symbol in margins))
        squares = hosking(complete * complete)
    return ResidualTests(LAGS, margins, levels, squares)
