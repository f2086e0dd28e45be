"""The Gaussian and t copulas. Their variates are scaled to unit variance, as DCC requires."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Protocol

import numpy as np
from scipy.special import betaincinv, chdtri, ndtr, stdtr, stdtrit

from streamrisk.arrays import Floats, Singles, kernel
from streamrisk.models.estimation.optimise import Region
from streamrisk.models.simulation import tables


class EllipticalFamily(Protocol):
    """The shape of an elliptical distribution, apart from its correlation. It keeps no state.

    `region` and `start` are those of the shape's parameters, which every method is given.
    """

    region: Region
    start: tuple[float, ...]

    def variates(self, normal_variates: Floats, shape: Floats) -> Floats:
        """Give the family's variates at the probabilities Φ(normal_variates)."""

    def cdf(self, variates: Floats, shape: Floats) -> Floats: ...

    def log_generator(self, distance: Floats, dimension: int, shape: Floats) -> Floats:
        """Give the joint log density of uncorrelated variates x, where distance = xᵀx."""

    def radii(self, normal_draws: Singles, shape: Floats) -> Singles | None:
        """Give the scales that turn normal vectors into this family's, or None for normal."""

    def lengths(self, first: Singles, normal_draws: Singles, others: int, shape: Floats) -> Singles:
        """Draw the length of some more uncorrelated variates, given the first variate.

        The length rises with its normal draw.
        """

    def log_margin(self, variates: Floats, shape: Floats) -> Floats:
        """Give each variate's own log density, which a copula's density leaves out."""
        return self.log_generator(variates * variates, 1, shape)

    def tail_dependence(self, correlation: Floats, shape: Floats) -> Floats:
        """Give a pair's tail dependence, which is the same in both tails."""
        return np.zeros_like(correlation)

    def describe(self, shape: Floats) -> dict[str, float]:
        """Name the shape's parameters, as the literature writes them."""


class GaussianFamily(EllipticalFamily):
    """The multivariate normal, which has no shape and no tail dependence."""

    region = Region.of([])
    start: tuple[float, ...] = ()

    def variates(self, normal_variates: Floats, shape: Floats) -> Floats:
        return normal_variates

    def cdf(self, variates: Floats, shape: Floats) -> Floats:
        return ndtr(variates)

    def log_generator(self, distance: Floats, dimension: int, shape: Floats) -> Floats:
        return -0.5 * (distance + dimension * math.log(2 * math.pi))

    def radii(self, normal_draws: Singles, shape: Floats) -> None:
        return None

    def lengths(self, first: Singles, normal_draws: Singles, others: int, shape: Floats) -> Singles:
        """The squared length is χ² with a degree of freedom for each of the others."""
        return tables.add_up(_chi_table(others), normal_draws[None])

    def describe(self, shape: Floats) -> dict[str, float]:
        return {}


class StudentTFamily(EllipticalFamily):
    """The multivariate t: a normal vector times √((ν − 2) / χ²_ν). The shape is 1/ν."""

    region = Region.of([(1 / 200, 1 / 2.1)])
    start: tuple[float, ...] = (1 / 10,)

    def variates(self, normal_variates: Floats, shape: Floats) -> Floats:
        table = _quantile_table(float(shape[0]))
        return _odd_cubic(table, normal_variates.ravel()).reshape(normal_variates.shape)

    def cdf(self, variates: Floats, shape: Floats) -> Floats:
        return np.asarray(stdtr(1 / shape[0], variates / np.sqrt(1 - 2 * shape[0])))

    def log_generator(self, distance: Floats, dimension: int, shape: Floats) -> Floats:
        nu = 1 / float(shape[0])
        constant = math.lgamma((nu + dimension) / 2) - math.lgamma(nu / 2)
        constant -= dimension / 2 * math.log(math.pi * (nu - 2))
        return constant - (nu + dimension) / 2 * np.log(1 + distance / (nu - 2))

    def radii(self, normal_draws: Singles, shape: Floats) -> Singles:
        return tables.add_up(_radius_table(float(shape[0])), normal_draws[None])

    def lengths(self, first: Singles, normal_draws: Singles, others: int, shape: Floats) -> Singles:
        """The squared length is (ν − 2 + first²) × χ²_others / χ²_(ν + 1)."""
        nu = 1 / float(shape[0])
        ratios = tables.add_up(_chi_ratio_table(others, nu + 1), normal_draws[None])
        return np.asarray(np.sqrt(np.float32(nu - 2) + first * first) * ratios)

    def tail_dependence(self, correlation: Floats, shape: Floats) -> Floats:
        more = 1 / shape[0] + 1
        rho = np.clip(correlation, -1 + 1e-12, 1)
        return np.asarray(2 * stdtr(more, -np.sqrt(more * (1 - rho) / (1 + rho))))

    def describe(self, shape: Floats) -> dict[str, float]:
        return {"nu": float(1 / shape[0])}


class Residuals(EllipticalFamily):
    """A family as the joint distribution of standardised residuals, which are its variates."""

    def __init__(self, family: EllipticalFamily) -> None:
        self._family, self.region, self.start = family, family.region, family.start

    def variates(self, normal_variates: Floats, shape: Floats) -> Floats:
        return normal_variates

    def log_margin(self, variates: Floats, shape: Floats) -> Floats:
        return np.zeros_like(variates)

    def cdf(self, variates: Floats, shape: Floats) -> Floats:
        return self._family.cdf(variates, shape)

    def log_generator(self, distance: Floats, dimension: int, shape: Floats) -> Floats:
        return self._family.log_generator(distance, dimension, shape)

    def radii(self, normal_draws: Singles, shape: Floats) -> Singles | None:
        return self._family.radii(normal_draws, shape)

    def lengths(self, first: Singles, normal_draws: Singles, others: int, shape: Floats) -> Singles:
        return self._family.lengths(first, normal_draws, others, shape)

    def describe(self, shape: Floats) -> dict[str, float]:
        return self._family.describe(shape)


FAMILIES: Mapping[str, EllipticalFamily] = {"gaussian": GaussianFamily(), "t": StudentTFamily()}

_STEP = 1 / 16
_REACH = 6


@lru_cache(maxsize=64)
def _quantile_table(inverse_nu: float) -> Floats:
    """Tabulate unit-variance t quantiles at the normal variates −_STEP, 0, _STEP, …, _REACH."""
    normal_variates = np.arange(-_STEP, _REACH + 3 * _STEP, _STEP)
    return np.asarray(
        -stdtrit(1 / inverse_nu, ndtr(-normal_variates)) * math.sqrt(1 - 2 * inverse_nu)
    )


@lru_cache(maxsize=64)
def _radius_table(inverse_nu: float) -> Singles:
    nu = 1 / inverse_nu
    chi_square = chdtri(nu, ndtr(np.clip(tables.KNOTS, -_REACH, _REACH)))
    return np.array([np.sqrt((nu - 2) / chi_square)], np.float32)


@lru_cache(maxsize=256)
def _chi_table(degrees: int) -> Singles:
    chi_square = chdtri(degrees, ndtr(-np.clip(tables.KNOTS, -_REACH, _REACH)))
    return np.array([np.sqrt(chi_square)], np.float32)


@lru_cache(maxsize=4096)
def _chi_ratio_table(above: int, below: float) -> Singles:
    """Tabulate √(χ²_above / χ²_below), in which χ²_below / (χ²_above + χ²_below) is beta."""
    beta = betaincinv(below / 2, above / 2, ndtr(-np.clip(tables.KNOTS, -_REACH, _REACH)))
    return np.array([np.sqrt(1 / beta - 1)], np.float32)


@kernel
def _odd_cubic(table: Floats, x: Floats) -> Floats:
    """Read an odd function off `_quantile_table`, by Lagrange's cubic through the nearest knots."""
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
