"""The conditional mean: μₜ = c + φ₁rₜ₋₁ + … + φₚrₜ₋ₚ."""

import math

import numpy as np

from streamrisk.arrays import Floats
from streamrisk.config.models import CopulaSpec

MAX_CHOSEN_ORDER = 5


def most_lags(spec: CopulaSpec) -> int:
    if spec.mean != "ar":
        return 0
    return spec.ar_order if isinstance(spec.ar_order, int) else MAX_CHOSEN_ORDER


def regressors(returns: Floats, lags: int) -> Floats:
    """A row of ones and the lagged returns, shape (1 + lags, days + 1). The last is tomorrow's.

    Returns before the sample are taken as zero.
    """
    padded = np.concatenate([np.zeros(lags), returns])
    lagged = [padded[lags - lag : len(padded) - lag + 1] for lag in range(1, lags + 1)]
    return np.array([np.ones(len(returns) + 1), *lagged])


def count_terms(spec: CopulaSpec, returns: Floats) -> int:
    """How many of c, φ₁, φ₂, … to estimate. An order is chosen on least-squares fits."""
    lags = most_lags(spec)
    if spec.mean == "zero":
        return 0
    if spec.mean == "constant" or isinstance(spec.ar_order, int):
        return 1 + lags
    sample, design = returns[lags:], regressors(returns, lags)[:, lags:-1]
    explained = np.cumsum((np.linalg.qr(design.T)[0].T @ sample) ** 2)
    unexplained = np.maximum(sample @ sample - explained, np.finfo(float).tiny)
    penalty = 2 if spec.ar_order == "aic" else math.log(len(sample))
    return 1 + int(np.argmin(len(sample) * np.log(unexplained) + penalty * np.arange(1 + lags)))
