"""VaR and ES of a book that is linear in moves of known mean and covariance."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
from scipy.special import ndtr, ndtri

from streamrisk.arrays import Floats
from streamrisk.measures.forecast import Forecast
from streamrisk.models.distributions import ClosedForm, quantiles_of
from streamrisk.models.margins.empirical import Empirical
from streamrisk.models.simulation.scenarios import MarketSummary

_NORMALS = np.linspace(-6, 8, 141)
_NODES, _WEIGHTS = np.polynomial.laguerre.laggauss(48)


def measure_closed_form(
    moves: ClosedForm,
    sensitivities: Floats,
    levels: Sequence[float],
    split: Callable[[Floats], Floats],
) -> Forecast:
    """Measure P&L = m + σz, with m = sᵀμ, σ² = sᵀΣs, and z one of the innovations.

    `split` gives the P&L of each line for some simple moves. A line's part of m is its P&L at
    the moves μ, and its part of σ is that at the moves Σs / σ.
    """
    covariances_with_book = moves.covariance @ sensitivities
    deviation_parts, drift_parts = split(covariances_with_book), split(moves.means)
    deviation = math.sqrt(max(float(deviation_parts.sum()), 0.0))
    deviation_parts = deviation_parts / (deviation or 1)
    drift = float(drift_parts.sum())
    var, es, normals, knots = _standard_loss(moves.innovations, tuple(moves.shape), tuple(levels))
    return Forecast(
        var=deviation * var - drift,
        es=deviation * es - drift,
        var_error=np.zeros(len(levels)),
        es_error=np.zeros(len(levels)),
        knot_losses=deviation * knots - drift,
        knot_normals=normals,
        deviation=deviation,
        var_parts=np.outer(var, deviation_parts) - drift_parts,
        es_parts=np.outer(es, deviation_parts) - drift_parts,
        var_part_errors=np.zeros((len(levels), len(deviation_parts))),
        es_part_errors=np.zeros((len(levels), len(deviation_parts))),
    ).with_summary(MarketSummary.of_covariance(moves.covariance))


@lru_cache(maxsize=256)
def _standard_loss(
    innovations: str | Empirical, shape: tuple[float, ...], levels: tuple[float, ...]
) -> tuple[Floats, Floats, Floats, Floats]:
    """Give the VaR and ES of −z at each level, then Φ⁻¹ at its knots, and their losses.

    ES is the mean of the quantile over the tail p: ∫ q(pe⁻ˢ) e⁻ˢ ds, by Gauss-Laguerre.
    """
    quantile, tails = quantiles_of(innovations, shape), 1 - np.array(levels)
    es = -quantile(tails[:, None] * np.exp(-np.minimum(_NODES, 80))) @ _WEIGHTS
    normals = np.union1d(_NORMALS, ndtri(levels))
    knots = -quantile(ndtr(-normals))
    return knots[np.searchsorted(normals, ndtri(levels))], es, normals, knots
