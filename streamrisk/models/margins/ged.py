"""The generalised error distribution (Nelson, 1991), with variance 1. Its shape is 1/ν.

    f(z) = ν exp(−|z/s|^ν) / (2s Γ(1/ν)),    s² = Γ(1/ν) / Γ(3/ν)

ν = 2 is the normal, and ν = 1 the Laplace.
"""

import math

import numpy as np
from scipy.special import digamma, gammaincc, gammainccinv, gammaln

from streamrisk.arrays import Floats
from streamrisk.models.estimation.optimise import Region


class GedInnovations:
    """`Innovations` whose tails range from nearly the Laplace's to lighter than the normal's."""

    region = Region.of([(1 / 10, 1 / 1.01)])
    start: tuple[float, ...] = (1 / 1.5,)

    def log_density(self, z: Floats, shape: Floats) -> tuple[float, Floats, Floats]:
        k = float(shape[0])
        log_s, log_s_by_k = float(_log_scale(shape[0])), (digamma(k) - 3 * digamma(3 * k)) / 2
        size = np.maximum(np.abs(z), 1e-300)
        log_size = np.log(size) - log_s
        power = np.exp(log_size / k)
        total = -len(z) * (math.log(2 * k) + log_s + math.lgamma(k)) - power.sum()
        by_k = power * (log_size / k + log_s_by_k) / k - 1 / k - log_s_by_k - digamma(k)
        return float(total), -np.sign(z) * power / size / k, by_k[None]

    def cdf(self, z: Floats, shape: Floats) -> Floats:
        k = shape[0]
        tail = gammaincc(k, (np.abs(z) / np.exp(_log_scale(k))) ** (1 / k)) / 2
        return np.asarray(np.where(z < 0, tail, 1 - tail))

    def quantile(self, u: Floats, shape: Floats) -> Floats:
        k = shape[0]
        size = np.exp(_log_scale(k)) * gammainccinv(k, 2 * np.minimum(u, 1 - u)) ** k
        return np.asarray(np.sign(u - 0.5) * size)

    def describe(self, shape: Floats) -> dict[str, float]:
        return {"nu": float(1 / shape[0])}


def _log_scale(k: Floats) -> Floats:
    return np.asarray((gammaln(k) - gammaln(3 * k)) / 2)
