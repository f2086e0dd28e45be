"""Distributions of the standardised residual z, each with mean 0 and variance 1.

A shape holds 1/ν in place of the degrees of freedom ν: the likelihood is nearly quadratic in it.
In `cdf` and `quantile` a shape is (parameters, factors), and factors are the last axis.
"""

import math
from collections.abc import Mapping
from typing import Protocol

import numpy as np
from scipy.special import digamma, gammaln, ndtr, ndtri, stdtr, stdtrit

from streamrisk.arrays import Floats, kernel
from streamrisk.models.estimation.optimise import Region
from streamrisk.models.margins.ged import GedInnovations

_INVERSE_NU = (1 / 500, 1 / 2.05)


class Innovations(Protocol):
    """A family of distributions. It keeps no state, and each method is given the shape.

    `region` and `start` are those of the shape's parameters.
    """

    region: Region
    start: tuple[float, ...]

    def log_density(self, z: Floats, shape: Floats) -> tuple[float, Floats, Floats]:
        """Give Σ ln f(z), and each term's derivatives by z and by the shape.

        The derivatives have shapes (days,) and (shape, days).
        """

    def cdf(self, z: Floats, shape: Floats) -> Floats: ...

    def quantile(self, u: Floats, shape: Floats) -> Floats: ...

    def describe(self, shape: Floats) -> dict[str, float]:
        """Name the shape's parameters, as the literature writes them."""


class NormalInnovations:
    """The standard normal distribution, which has no shape."""

    region = Region.of([])
    start: tuple[float, ...] = ()

    def log_density(self, z: Floats, shape: Floats) -> tuple[float, Floats, Floats]:
        return -0.5 * (len(z) * math.log(2 * math.pi) + float(z @ z)), -z, np.empty((0, len(z)))

    def cdf(self, z: Floats, shape: Floats) -> Floats:
        return ndtr(z)

    def quantile(self, u: Floats, shape: Floats) -> Floats:
        return np.asarray(ndtri(u) * np.ones(shape.shape[1]))

    def describe(self, shape: Floats) -> dict[str, float]:
        return {}


class SkewTInnovations:
    """The skewed t of Hansen (1994). With y = (bz + a) / (1 ∓ λ), by the sign of bz + a:

    f(z) = bc (1 + y² / (ν − 2))^(−(ν + 1) / 2)
    c = Γ((ν + 1) / 2) / (√(π(ν − 2)) Γ(ν / 2)),  a = 4λc (ν − 2) / (ν − 1),  b² = 1 + 3λ² − a²
    """

    region = Region.of([_INVERSE_NU, (-0.99, 0.99)])
    start: tuple[float, ...] = (1 / 7, 0.0)

    def log_density(self, z: Floats, shape: Floats) -> tuple[float, Floats, Floats]:
        nu, skew = 1 / shape[0], shape[1]
        log_c_by_nu = (digamma((nu + 1) / 2) - digamma(nu / 2) - 1 / (nu - 2)) / 2
        return _skew_t_log_density(z, nu, skew, log_c_by_nu)

    def cdf(self, z: Floats, shape: Floats) -> Floats:
        nu, skew, a, b = self._constants(shape)
        centred = b * z + a
        width = np.where(centred < 0, 1 - skew, 1 + skew)
        tail = width * stdtr(nu, -np.abs(centred) / width * np.sqrt(nu / (nu - 2)))
        return np.asarray(np.where(centred < 0, tail, 1 - tail))

    def quantile(self, u: Floats, shape: Floats) -> Floats:
        nu, skew, a, b = self._constants(shape)
        left = u < (1 - skew) / 2
        width = np.where(left, 1 - skew, 1 + skew)
        depth = width * stdtrit(nu, np.where(left, u, 1 - u) / width) * np.sqrt((nu - 2) / nu)
        return np.asarray((np.where(left, depth, -depth) - a) / b)

    def describe(self, shape: Floats) -> dict[str, float]:
        return {"nu": float(1 / shape[0]), "skew": float(shape[1])}

    @staticmethod
    def _constants(shape: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        nu, skew = 1 / shape[0], shape[1]
        c = np.exp(gammaln((nu + 1) / 2) - gammaln(nu / 2)) / np.sqrt(np.pi * (nu - 2))
        a = 4 * skew * c * (nu - 2) / (nu - 1)
        return nu, skew, a, np.sqrt(1 + 3 * skew**2 - a**2)


class StudentTInnovations:
    """Student's t scaled to unit variance (Bollerslev, 1987): Hansen's with λ = 0."""

    region = Region.of([_INVERSE_NU])
    start: tuple[float, ...] = (1 / 7,)

    def log_density(self, z: Floats, shape: Floats) -> tuple[float, Floats, Floats]:
        total, by_z, by_shape = SkewTInnovations().log_density(z, np.array([shape[0], 0.0]))
        return total, by_z, by_shape[:1]

    def cdf(self, z: Floats, shape: Floats) -> Floats:
        return np.asarray(stdtr(1 / shape[0], z / np.sqrt(1 - 2 * shape[0])))

    def quantile(self, u: Floats, shape: Floats) -> Floats:
        return np.asarray(stdtrit(1 / shape[0], u) * np.sqrt(1 - 2 * shape[0]))

    def describe(self, shape: Floats) -> dict[str, float]:
        return {"nu": float(1 / shape[0])}


INNOVATIONS: Mapping[str, Innovations] = {
    "normal": NormalInnovations(),
    "t": StudentTInnovations(),
    "skew-t": SkewTInnovations(),
    "ged": GedInnovations(),
}


@kernel
def _skew_t_log_density(
    z: Floats, nu: float, skew: float, log_c_by_nu: float
) -> tuple[float, Floats, Floats]:
    k = nu - 2
    log_c = math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - math.log(math.pi * k) / 2
    a_by_skew = 4 * math.exp(log_c) * k / (nu - 1)
    a = skew * a_by_skew
    a_by_nu = a * (log_c_by_nu + 1 / k - 1 / (nu - 1))
    b = math.sqrt(1 + 3 * skew * skew - a * a)
    b_by_nu, b_by_skew = -a * a_by_nu / b, (3 * skew - a * a_by_skew) / b

    by_z, by_shape = np.empty(len(z)), np.empty((2, len(z)))
    total = len(z) * (math.log(b) + log_c)
    left, right = 1 / (1 - skew), 1 / (1 + skew)
    for t in range(len(z)):
        centred = b * z[t] + a
        squeeze = left if centred < 0 else right
        y = centred * squeeze
        log_kernel = math.log(1 + y * y / k)
        pull = (nu + 1) * y / (k + y * y)  # −∂ ln f / ∂y
        total -= (nu + 1) / 2 * log_kernel
        by_z[t] = -pull * b * squeeze
        by_nu = b_by_nu / b + log_c_by_nu - log_kernel / 2 + pull * y / (2 * k)
        by_nu -= pull * squeeze * (b_by_nu * z[t] + a_by_nu)
        by_shape[0, t] = -nu * nu * by_nu
        by_shape[1, t] = b_by_skew / b - pull * squeeze * (b_by_skew * z[t] + a_by_skew - abs(y))
    return total, by_z, by_shape
