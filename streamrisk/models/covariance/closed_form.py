"""The forecast of a book that is linear in returns of known mean and covariance."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.special import ndtr, ndtri

from streamrisk.arrays import Floats
from streamrisk.models.forecast import Forecast
from streamrisk.models.margins.empirical import Empirical
from streamrisk.models.margins.innovations import INNOVATIONS
from streamrisk.models.moments import average_correlation

_SCORES = np.linspace(-6, 8, 141)
_NODES, _WEIGHTS = np.polynomial.laguerre.laggauss(48)


def linear_forecast(
    exposures: Floats,
    means: Floats,
    covariance: Floats,
    levels: Sequence[float],
    innovations: str | Empirical = "normal",
    shape: Sequence[float] = (),
) -> Forecast:
    """P&L = m + σz, with m = eᵀμ, σ² = eᵀΣe, and z one of the unit-variance `innovations`.

    An instrument's part of σ is eᵢ(Σe)ᵢ / σ.
    """
    drifts, parts = exposures * means, exposures * (covariance @ exposures)
    deviation = math.sqrt(max(float(parts.sum()), 0.0))
    var, es, scores, knots = _standard_loss(innovations, tuple(shape), tuple(levels))
    drift, exact, parts = float(drifts.sum()), np.zeros(len(levels)), parts / (deviation or 1)
    forecast = Forecast(
        var=deviation * var - drift,
        es=deviation * es - drift,
        var_error=exact,
        es_error=exact,
        knot_losses=deviation * knots - drift,
        knot_scores=scores,
        deviation=deviation,
        var_parts=np.outer(var, parts) - drifts,
        es_parts=np.outer(es, parts) - drifts,
    )
    return with_moments(forecast, covariance)


def with_moments(forecast: Forecast, moments: Floats) -> Forecast:
    volatilities = np.sqrt(np.diag(moments))
    return replace(forecast, volatilities=volatilities, correlation=average_correlation(moments))


def quantiles_of(
    innovations: str | Empirical, shape: Sequence[float]
) -> Callable[[Floats], Floats]:
    if isinstance(innovations, Empirical):
        return innovations.quantile
    parameters = np.reshape(shape, (-1, 1))
    return lambda u: INNOVATIONS[innovations].quantile(u[..., None], parameters)[..., 0]


@lru_cache(maxsize=256)
def _standard_loss(
    innovations: str | Empirical, shape: tuple[float, ...], levels: tuple[float, ...]
) -> tuple[Floats, Floats, Floats, Floats]:
    """The VaR and ES of −z at each level, and its knots' scores and values.

    ES is the mean of the quantile over the tail p: ∫ q(pe⁻ˢ) e⁻ˢ ds, by Gauss-Laguerre.
    """
    quantile, tails = quantiles_of(innovations, shape), 1 - np.array(levels)
    es = -quantile(tails[:, None] * np.exp(-np.minimum(_NODES, 80))) @ _WEIGHTS
    scores = np.union1d(_SCORES, ndtri(levels))
    knots = -quantile(ndtr(-scores))
    return knots[np.searchsorted(scores, ndtri(levels))], es, scores, knots
