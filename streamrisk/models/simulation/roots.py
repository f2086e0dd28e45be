"""Cholesky roots, and their products with many points. A large root is treated as triangular."""

import numpy as np
from scipy.linalg import blas, cholesky

from streamrisk.arrays import Floats, Singles

LARGE = 200
"""The number of factors from which it pays to skip the zeros of a root."""


def root_of(matrix: Floats) -> Floats:
    """Give the lower triangular L for which LLᵀ is the matrix."""
    if len(matrix) < LARGE:
        return np.asarray(np.linalg.cholesky(matrix), np.float64)
    return np.asarray(cholesky(matrix.T, check_finite=False).T)


def times(root: Singles, points: Singles) -> Singles:
    """Multiply points of shape (factors, count) by a lower triangular root."""
    if len(root) < LARGE:
        return root @ points
    return np.asarray(blas.strmm(1.0, root.T, points.T, side=1).T)
