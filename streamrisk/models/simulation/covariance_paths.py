"""Normal vectors along simulated paths, on each of which the covariance M goes its own way."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from streamrisk.arrays import Floats, kernel


class MatrixPaths(Protocol):
    """A covariance M on each of many paths. For each day, call `draw` and then `push`.

    Vectors have shape (paths, factors).
    """

    def draw(self, random: np.random.Generator) -> tuple[Floats, Floats]:
        """Draw a vector with covariance M on each path, and give it with the diagonal of M."""

    def push(self, x: Floats) -> None:
        """Move M on by the day's outcome."""


class RankOnePaths:
    """Paths of M ← intercept + Σ vvᵀ + b·M, where the vectors v are a day's shocks.

    M is a matrix that all paths share, plus a few rank-one terms. A sum of independent normals,
    one for each part, has covariance M, so no path needs a Cholesky root of its own.
    """

    def __init__(
        self,
        start: Floats,
        intercept: Floats,
        b: float,
        shocks_of: Callable[[Floats], list[Floats]],
        count: int,
    ) -> None:
        self._shared, self._intercept, self._b = start, intercept, b
        self._shocks_of = shocks_of
        self._terms: list[Floats] = []
        self._weights = np.empty(0)
        self._diagonal = np.zeros((count, len(start)))

    def draw(self, random: np.random.Generator) -> tuple[Floats, Floats]:
        root = np.linalg.cholesky(self._shared)
        vector = random.standard_normal(self._diagonal.shape) @ root.T
        for term, weight in zip(self._terms, self._weights, strict=True):
            _add_scaled(vector, term, weight * random.standard_normal(len(term)))
        return vector, self._diagonal + np.diag(self._shared)

    def push(self, x: Floats) -> None:
        shocks = self._shocks_of(x)
        self._shared = self._intercept + self._b * self._shared
        self._terms += shocks
        self._weights = np.append(self._weights * self._b**0.5, np.ones(len(shocks)))
        self._diagonal *= self._b
        for vector in shocks:
            self._diagonal += vector * vector


@kernel
def _add_scaled(into: Floats, rows: Floats, scales: Floats) -> None:
    for p in range(rows.shape[0]):
        for i in range(rows.shape[1]):
            into[p, i] += scales[p] * rows[p, i]


class FullPaths:
    """Paths of any recursion, at the cost of a matrix and its root for each path and day."""

    def __init__(self, start: Floats, step: Callable[[Floats, Floats], Floats], count: int) -> None:
        self._matrices = np.broadcast_to(start, (count, *start.shape))
        self._step = step

    def draw(self, random: np.random.Generator) -> tuple[Floats, Floats]:
        diagonal = np.einsum("pii->pi", self._matrices)
        # A series that never moves would leave the matrix singular.
        ridge = (1e-10 * diagonal + 1e-300)[:, None] * np.eye(diagonal.shape[1])
        roots = np.linalg.cholesky(self._matrices + ridge)
        return np.einsum("pij,pj->pi", roots, random.standard_normal(diagonal.shape)), diagonal

    def push(self, x: Floats) -> None:
        self._matrices = self._step(self._matrices, x)


def outer(x: Floats) -> Floats:
    """Give xxᵀ along the last axis."""
    return x[..., :, None] * x[..., None, :]
