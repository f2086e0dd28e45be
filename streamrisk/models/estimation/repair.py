"""Makes correlations that were estimated pair by pair into a matrix that can be simulated."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from streamrisk.arrays import Floats
from streamrisk.models.estimation.moments import AS_ONE, MIN_EIGENVALUE, to_correlation

_LEAST_RISK = 1e-3  # of the largest, so that the eigenvalues keep their digits


def needs_repair(correlation: Floats) -> bool:
    return not _has_eigenvalues_above(correlation, MIN_EIGENVALUE)


def repaired(correlation: Floats, risks: Floats) -> Floats:
    """Give a positive definite matrix, changed least where a book has most `risks`.

    Negative eigenvalues are dropped from the covariance of the book's lines (Higham, 2002, with
    weights). So a negligible line gives way, and leaves the correlations of the others as they are.
    """
    if not needs_repair(correlation):
        return correlation
    if not _has_eigenvalues_above(correlation, -MIN_EIGENVALUE / 2):  # more than merely singular
        weights = np.maximum(np.abs(risks) / (np.abs(risks).max() or 1.0), _LEAST_RISK)
        values, vectors = np.linalg.eigh(correlation * np.outer(weights, weights))
        root = vectors * np.sqrt(np.maximum(values, 0))
        correlation = to_correlation(root @ root.T)
    ridge = 2 * MIN_EIGENVALUE
    return np.asarray((correlation + ridge * np.eye(len(correlation))) / (1 + ridge))


def cause_of_repair(correlation: Floats, symbols: Sequence[str]) -> str:
    apart = np.abs(correlation - np.eye(len(correlation)))
    i, j = divmod(int(np.argmax(apart)), len(apart))
    if apart[i, j] > AS_ONE:
        return f"{symbols[i]} and {symbols[j]} move as one"
    if _has_eigenvalues_above(correlation, -MIN_EIGENVALUE / 2):
        return "there are more instruments than days, or some are combinations of others"
    return "its pairs have learnt from different days, and do not quite fit together"


def _has_eigenvalues_above(matrix: Floats, least: float) -> bool:
    """Cholesky's method tells this ten times as fast as the eigenvalues would."""
    _, failed_at = lapack.dpotrf(matrix - least * np.eye(len(matrix)), clean=False)
    return bool(failed_at == 0)
