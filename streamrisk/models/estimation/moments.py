"""Second moments of series with gaps."""

import numpy as np

from streamrisk.arrays import Booleans, Floats
from streamrisk.config.models import MIN_RETURNS

AS_ONE = 0.9999
"""A correlation beyond which two series are the same one."""
MIN_EIGENVALUE = 1e-6
"""Of a correlation matrix. Below it a factorisation cannot be trusted."""


def second_moments(x: Floats) -> Floats:
    """E[xxᵀ] of a sample, shape (days, series), each correlation from the days both series have.

    With gaps the result need not be positive definite: see `repair`.
    """
    seen = np.isfinite(x).astype(np.float64)
    filled = np.where(seen > 0, x, 0.0)
    squares = (filled * filled).T @ seen
    scale = np.sqrt(squares * squares.T)
    correlation = np.divide(filled.T @ filled, scale, out=np.zeros_like(scale), where=scale > 0)
    deviation = np.sqrt(np.diag(squares) / np.maximum(seen.sum(axis=0), 1))
    return np.asarray(correlation * np.outer(deviation, deviation))


def mean_and_covariance(x: Floats) -> tuple[Floats, Floats]:
    """Of a sample that may have gaps."""
    means = np.nansum(x, axis=0) / np.maximum(np.isfinite(x).sum(axis=0), 1)
    return means, second_moments(x - means)


def to_correlation(moments: Floats) -> Floats:
    """Over the last two axes. A series that does not move is correlated with nothing."""
    deviation = np.sqrt(np.maximum(np.einsum("...ii->...i", moments), 0))
    deviation[deviation == 0] = 1
    correlation = moments / (deviation[..., :, None] * deviation[..., None, :])
    np.einsum("...ii->...i", correlation)[...] = 1
    return np.asarray(correlation)


def distinct(x: Floats) -> Booleans:
    """Which series of a sample repeat no earlier one.

    The density of such twins is unbounded, and would decide the estimates for all the others.
    """
    seen = np.isfinite(x).astype(np.float64)
    as_one = np.abs(to_correlation(second_moments(x))) > AS_ONE
    return np.asarray(~np.triu(as_one & (seen.T @ seen >= MIN_RETURNS), 1).any(axis=0))


def average_correlation(moments: Floats) -> float | None:
    """Over all pairs of series, if there is one."""
    count = len(moments)
    return float(to_correlation(moments).sum() - count) / (count**2 - count) if count > 1 else None


def repair(moments: Floats) -> tuple[Floats, bool]:
    """Raise eigenvalues that are too small, keeping the diagonal. Also says whether any was."""
    values, vectors = np.linalg.eigh(to_correlation(moments))
    if values[0] >= MIN_EIGENVALUE:
        return moments, False
    raised = (vectors * np.maximum(values, MIN_EIGENVALUE)) @ vectors.T
    deviation = np.sqrt(np.diag(moments))
    return to_correlation((raised + raised.T) / 2) * np.outer(deviation, deviation), True


def fill_in(x: Floats, moments: Floats) -> tuple[Floats, Floats]:
    """The mean and covariance of x, shape (series,), given the part of it that was observed."""
    is_gone = np.isnan(x)
    gone, seen = np.flatnonzero(is_gone), np.flatnonzero(~is_gone & (moments.diagonal() > 0))
    of_seen = moments.take(seen, axis=0)
    among_seen, across = of_seen.take(seen, axis=1), of_seen.take(gone, axis=1)
    among_seen.flat[:: len(seen) + 1] *= 1 + 1e-10  # some of them may be twins
    slopes = np.linalg.solve(among_seen, across)
    mean, covariance = x.copy(), np.zeros(moments.shape)
    mean[gone] = x[seen] @ slopes
    unexplained = moments[gone[:, None], gone] - across.T @ slopes
    covariance[gone[:, None], gone] = (unexplained + unexplained.T) / 2
    return mean, covariance


def informative_days(returns: Floats, observed: Booleans, sensitivities: Floats) -> Booleans:
    """The days on which at least half of a position's risk had a return of its own.

    A weekend on which only a small holding moved says nothing of the book on a weekday.
    `returns` has no gaps, and both have shape (days, instruments).
    """
    seen = observed.astype(float)
    variances = np.einsum("ti,ti->i", seen * returns, returns) / np.maximum(seen.sum(axis=0), 1)
    risks = np.abs(sensitivities) * np.sqrt(variances)
    days = seen @ risks >= risks.sum() / 2
    return np.asarray(days if days.sum() >= min(MIN_RETURNS, len(days)) else observed.any(axis=1))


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
