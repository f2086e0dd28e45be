"""Normal vectors along simulated paths, on each of which the covariance M goes its own way."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from streamrisk.arrays import Floats, kernel


class MatrixPaths(Protocol):
    """Vectors have shape (paths, instruments)."""

    def draw(self, random: np.random.Generator) -> tuple[Floats, Floats]:
        """A vector with covariance M, and the diagonal of M."""

    def push(self, x: Floats) -> None:
        """Move M on by the day's outcome."""


class RankOnePaths:
    """M ← intercept + Σ vvᵀ + b·M, where the vectors v are the `news` in a day's outcome.

    M is a matrix that all paths share, plus a few rank-one terms. A sum of independent normals,
    one for each part, has covariance M, so no path needs a factorisation of its own.
    """

    def __init__(
        self,
        start: Floats,
        intercept: Floats,
        b: float,
        news: Callable[[Floats], list[Floats]],
        count: int,
    ) -> None:
        self._shared, self._intercept, self._b, self._news = start, intercept, b, news
        self._terms: list[Floats] = []
        self._weights = np.empty(0)
        self._diagonal = np.zeros((count, len(start)))

    def draw(self, random: np.random.Generator) -> tuple[Floats, Floats]:
        vector = random.standard_normal(self._diagonal.shape) @ np.linalg.cholesky(self._shared).T
        for term, weight in zip(self._terms, self._weights, strict=True):
            _add_scaled(vector, term, weight * random.standard_normal(len(term)))
        return vector, self._diagonal + np.diag(self._shared)

    def push(self, x: Floats) -> None:
        news = self._news(x)
        self._shared = self._intercept + self._b * self._shared
        self._terms += news
        self._weights = np.append(self._weights * self._b**0.5, np.ones(len(news)))
        self._diagonal *= self._b
        for vector in news:
            self._diagonal += vector * vector


@kernel
def _add_scaled(into: Floats, rows: Floats, factors: Floats) -> None:
    for p in range(rows.shape[0]):
        for i in range(rows.shape[1]):
            into[p, i] += factors[p] * rows[p, i]


class FullPaths:
    """Any recursion, at the cost of a matrix and its factorisation for each path and day."""

    def __init__(self, start: Floats, step: Callable[[Floats, Floats], Floats], count: int) -> None:
        self._matrices = np.broadcast_to(start, (count, *start.shape))
        self._step = step

    def draw(self, random: np.random.Generator) -> tuple[Floats, Floats]:
        diagonal = np.einsum("pii->pi", self._matrices)
        # A series that never moves would leave the matrix singular.
        ridge = (1e-10 * diagonal + 1e-300)[:, None] * np.eye(diagonal.shape[1])
        factors = np.linalg.cholesky(self._matrices + ridge)
        return np.einsum("pij,pj->pi", factors, random.standard_normal(diagonal.shape)), diagonal

    def push(self, x: Floats) -> None:
        self._matrices = self._step(self._matrices, x)


def outer(x: Floats) -> Floats:
    """xxᵀ along the last axis."""
    return x[..., :, None] * x[..., None, :]
