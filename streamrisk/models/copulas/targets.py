"""Estimators of Q̄, an elliptical copula's long-run matrix, from variates that may have gaps."""

from itertools import combinations

import numpy as np

from streamrisk.arrays import Floats
from streamrisk.models.estimation.moments import repair, second_moments, to_correlation

_REWEIGHTINGS = 15


def by_kendall(x: Floats) -> Floats:
    """Give sin(πτ/2), the correlation of any elliptical copula (Lindskog et al., 2003)."""
    from scipy.stats import kendalltau

    seen = np.isfinite(x)
    target = np.diag(seen.any(axis=0).astype(float))
    for i, j in combinations(range(x.shape[1]), 2):
        both = x[seen[:, i] & seen[:, j]][:, [i, j]]
        if len(both) > 2 and np.ptp(both, axis=0).all():
            target[i, j] = target[j, i] = np.sin(np.pi / 2 * kendalltau(*both.T).statistic)
    return target


def by_t_likelihood(x: Floats, nu: float) -> Floats:
    """Find the fixed point of Q̄ = mean(w xxᵀ), w = (ν + n) / (ν − 2 + xᵀR⁻¹x), for t variates."""
    filled, present = np.nan_to_num(x), np.isfinite(x).sum(axis=1)
    target = second_moments(x)
    for _ in range(_REWEIGHTINGS):
        precision = np.linalg.inv(repair(to_correlation(target))[0])
        weights = (nu + present) / (nu - 2 + ((filled @ precision) * filled).sum(axis=1))
        target = second_moments(x * np.sqrt(weights)[:, None])
    return target
