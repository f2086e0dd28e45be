"""The Gaussian and t copulas. Their scores are scaled to unit variance, as DCC requires."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Protocol

import numpy as np
from scipy.special import chdtri, ndtr, stdtr, stdtrit

from streamrisk.arrays import Floats, Singles, kernel
from streamrisk.models.estimation.optimise import Region
from streamrisk.models.simulation import tables


class Family(Protocol):
    region: Region
    start: tuple[float, ...]

    def scores(self, normal_scores: Floats, shape: Floats) -> Floats:
        """The family's scores at the probabilities Φ(normal_scores)."""

    def cdf(self, scores: Floats, shape: Floats) -> Floats: ...

    def log_generator(self, distance: Floats, dimension: int, shape: Floats) -> Floats:
        """The joint log density of uncorrelated scores x, where distance = xᵀx."""

    def radii(self, normal_draws: Singles, shape: Floats) -> Singles | None:
        """What a normal vector is multiplied by to become one of this family, if anything."""

    def log_margin(self, scores: Floats, shape: Floats) -> Floats:
        """Each score's own log density, which a copula's density leaves out."""
        return self.log_generator(scores * scores, 1, shape)

    def tail_dependence(self, correlation: Floats, shape: Floats) -> Floats:
        """The same in both tails."""
        return np.zeros_like(correlation)

    def describe(self, shape: Floats) -> dict[str, float]: ...


class Gaussian(Family):
    region = Region.of([])
    start: tuple[float, ...] = ()

    def scores(self, normal_scores: Floats, shape: Floats) -> Floats:
        return normal_scores

    def cdf(self, scores: Floats, shape: Floats) -> Floats:
        return ndtr(scores)

    def log_generator(self, distance: Floats, dimension: int, shape: Floats) -> Floats:
        return -0.5 * (distance + dimension * math.log(2 * math.pi))

    def radii(self, normal_draws: Singles, shape: Floats) -> None:
        return None

    def describe(self, shape: Floats) -> dict[str, float]:
        return {}


class StudentT(Family):
    """A normal vector times √((ν − 2) / χ²_ν). The shape is 1/ν."""

    region = Region.of([(1 / 200, 1 / 2.1)])
    start: tuple[float, ...] = (1 / 10,)

    def scores(self, normal_scores: Floats, shape: Floats) -> Floats:
        table = _quantile_table(float(shape[0]))
        return _odd_cubic(table, normal_scores.ravel()).reshape(normal_scores.shape)

    def cdf(self, scores: Floats, shape: Floats) -> Floats:
        return np.asarray(stdtr(1 / shape[0], scores / np.sqrt(1 - 2 * shape[0])))

    def log_generator(self, distance: Floats, dimension: int, shape: Floats) -> Floats:
        nu = 1 / float(shape[0])
        constant = math.lgamma((nu + dimension) / 2) - math.lgamma(nu / 2)
        constant -= dimension / 2 * math.log(math.pi * (nu - 2))
        return constant - (nu + dimension) / 2 * np.log(1 + distance / (nu - 2))

    def radii(self, normal_draws: Singles, shape: Floats) -> Singles:
        return tables.add_up(_radius_table(float(shape[0])), normal_draws[None])

    def tail_dependence(self, correlation: Floats, shape: Floats) -> Floats:
        more = 1 / shape[0] + 1
        rho = np.clip(correlation, -1 + 1e-12, 1)
        return np.asarray(2 * stdtr(more, -np.sqrt(more * (1 - rho) / (1 + rho))))

    def describe(self, shape: Floats) -> dict[str, float]:
        return {"nu": float(1 / shape[0])}


class Residuals(Family):
    """A family as the joint distribution of standardised residuals, which are their own scores."""

    def __init__(self, family: Family) -> None:
        self._family, self.region, self.start = family, family.region, family.start

    def scores(self, normal_scores: Floats, shape: Floats) -> Floats:
        return normal_scores

    def log_margin(self, scores: Floats, shape: Floats) -> Floats:
        return np.zeros_like(scores)

    def cdf(self, scores: Floats, shape: Floats) -> Floats:
        return self._family.cdf(scores, shape)

    def log_generator(self, distance: Floats, dimension: int, shape: Floats) -> Floats:
        return self._family.log_generator(distance, dimension, shape)

    def radii(self, normal_draws: Singles, shape: Floats) -> Singles | None:
        return self._family.radii(normal_draws, shape)

    def describe(self, shape: Floats) -> dict[str, float]:
        return self._family.describe(shape)


FAMILIES: Mapping[str, Family] = {"gaussian": Gaussian(), "t": StudentT()}

_STEP = 1 / 16
_REACH = 6


@lru_cache(maxsize=64)
def _quantile_table(inverse_nu: float) -> Floats:
    """Unit-variance t quantiles at the normal scores −_STEP, 0, _STEP, …, _REACH."""
    normal_scores = np.arange(-_STEP, _REACH + 3 * _STEP, _STEP)
    return np.asarray(
        -stdtrit(1 / inverse_nu, ndtr(-normal_scores)) * math.sqrt(1 - 2 * inverse_nu)
    )


@lru_cache(maxsize=64)
def _radius_table(inverse_nu: float) -> Singles:
    nu = 1 / inverse_nu
    chi_square = chdtri(nu, ndtr(np.clip(tables.KNOTS, -_REACH, _REACH)))
    return np.array([np.sqrt((nu - 2) / chi_square)], np.float32)


@kernel
def _odd_cubic(table: Floats, x: Floats) -> Floats:
    """An odd function from `_quantile_table`, by Lagrange's cubic through the nearest knots."""
    y = np.full(len(x), np.nan)
    for i in range(len(x)):
        if x[i] == x[i]:
            place = min(abs(x[i]), _REACH) / _STEP
            k = int(place)
            f = place - k
            outer = f * (f - 1) * ((f + 1) * table[k + 3] - (f - 2) * table[k]) / 6
            inner = (f + 1) * (f - 2) * ((f - 1) * table[k + 1] - f * table[k + 2]) / 2
            y[i] = math.copysign(outer + inner, x[i])
    return y
