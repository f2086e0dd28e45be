"""Second moments of series with gaps."""

import numpy as np

from streamrisk.arrays import Booleans, Floats
from streamrisk.config.models import MIN_RETURNS

AS_ONE = 0.9999
"""A correlation beyond which two series are the same one."""
MIN_EIGENVALUE = 1e-6
"""The least eigenvalue of a correlation matrix whose Cholesky root can be trusted."""


def second_moments(x: Floats) -> Floats:
    """Give E[xxᵀ] of a sample, shape (days, series).

    Each correlation comes from the days that both series have. With gaps the result need not be
    positive definite: see `repair`.
    """
    seen = np.isfinite(x).astype(np.float64)
    filled = np.where(seen > 0, x, 0.0)
    squares = (filled * filled).T @ seen
    scale = np.sqrt(squares * squares.T)
    correlation = np.divide(filled.T @ filled, scale, out=np.zeros_like(scale), where=scale > 0)
    deviation = np.sqrt(np.diag(squares) / np.maximum(seen.sum(axis=0), 1))
    return np.asarray(correlation * np.outer(deviation, deviation))


def mean_and_covariance(x: Floats) -> tuple[Floats, Floats]:
    """Give the mean and the covariance of a sample that may have gaps."""
    means = np.nansum(x, axis=0) / np.maximum(np.isfinite(x).sum(axis=0), 1)
    return means, second_moments(x - means)


def to_correlation(moments: Floats) -> Floats:
    """Scale the last two axes to correlations. A still series is correlated with nothing."""
    deviation = np.sqrt(np.maximum(np.einsum("...ii->...i", moments), 0))
    deviation[deviation == 0] = 1
    correlation = moments / (deviation[..., :, None] * deviation[..., None, :])
    np.einsum("...ii->...i", correlation)[...] = 1
    return np.asarray(correlation)


def distinct(x: Floats) -> Booleans:
    """Say which series of a sample repeat no earlier one.

    The density of such twins is unbounded, and would decide the estimates for all the others.
    """
    seen = np.isfinite(x).astype(np.float64)
    as_one = np.abs(to_correlation(second_moments(x))) > AS_ONE
    return np.asarray(~np.triu(as_one & (seen.T @ seen >= MIN_RETURNS), 1).any(axis=0))


def average_correlation(moments: Floats) -> float | None:
    """Average the correlation over all pairs of series, or give None if there is no pair."""
    count = len(moments)
    if count < 2:
        return None
    return float(to_correlation(moments).sum() - count) / (count**2 - count)


def repair(moments: Floats) -> tuple[Floats, bool]:
    """Raise eigenvalues that are too small, keeping the diagonal, and say whether any was."""
    values, vectors = np.linalg.eigh(to_correlation(moments))
    if values[0] >= MIN_EIGENVALUE:
        return moments, False
    raised = (vectors * np.maximum(values, MIN_EIGENVALUE)) @ vectors.T
    deviation = np.sqrt(np.diag(moments))
    return to_correlation((raised + raised.T) / 2) * np.outer(deviation, deviation), True


def fill_in(x: Floats, moments: Floats) -> tuple[Floats, Floats]:
    """Give the mean and covariance of x, shape (series,), given the part that was observed."""
    is_gone = np.isnan(x)
    gone = np.flatnonzero(is_gone)
    seen = np.flatnonzero(~is_gone & (moments.diagonal() > 0))
    of_seen = moments.take(seen, axis=0)
    among_seen, across = of_seen.take(seen, axis=1), of_seen.take(gone, axis=1)
    among_seen.flat[:: len(seen) + 1] *= 1 + 1e-10  # some of them may be twins
    slopes = np.linalg.solve(among_seen, across)
    mean, covariance = x.copy(), np.zeros(moments.shape)
    mean[gone] = x[seen] @ slopes
    unexplained = moments[gone[:, None], gone] - across.T @ slopes
    covariance[gone[:, None], gone] = (unexplained + unexplained.T) / 2
    return mean, covariance


def informative_days(moves: Floats, observed: Booleans, sensitivities: Floats) -> Booleans:
    """Say on which days at least half of a position's risk had a move of its own.

    A weekend on which only a small holding moved says nothing of the book on a weekday.
    `moves` has no gaps, and both arrays have shape (days, factors).
    """
    seen = observed.astype(float)
    variances = np.einsum("ti,ti->i", seen * moves, moves) / np.maximum(seen.sum(axis=0), 1)
    risks = np.abs(sensitivities) * np.sqrt(variances)
    days = seen @ risks >= risks.sum() / 2
    are_enough = days.sum() >= min(MIN_RETURNS, len(days))
    return np.asarray(days if are_enough else observed.any(axis=1))


def smooth(
    moments: Floats, x: Floats, intercept: Floats | float, a: Floats | float, b: float
) -> Floats:
    """Run M ← intercept + a·xxᵀ + b·M over the days of x, shape (days, series). `a` may vary.

    A missing value is no zero. Its entries of xxᵀ take their expectation given the rest of the
    day, which tells M nothing new about that series and keeps it positive definite. A day with
    nothing observed is skipped. Runs of complete days are summed in closed form.
    """
    missing, a = np.isnan(x), np.broadcast_to(a, len(x))
    start = 0
    for stop in [*np.flatnonzero(missing.any(axis=1)), len(x)]:
        if run := stop - start:
            decay = b ** np.arange(run - 1.0, -1.0, -1.0)
            weighted = x[start:stop] * np.sqrt(a[start:stop] * decay)[:, None]
            moments = decay.sum() * intercept + weighted.T @ weighted + b**run * moments
        if stop < len(x) and not missing[stop].all():
            mean, covariance = fill_in(x[stop], moments)
            moments = intercept + a[stop] * (np.outer(mean, mean) + covariance) + b * moments
        start = stop + 1
    return moments
