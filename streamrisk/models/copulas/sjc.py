"""The symmetrised Joe-Clayton copula of two series (Patton, 2006). θ is (λ_lower, λ_upper).

It is an even mixture of a Joe-Clayton copula, and of the survival copula of one with its tails
swapped. Joe-Clayton is Archimedean, with κ = 1 / log₂(2 − λ_upper), γ = −1 / log₂ λ_lower and

    φ(u) = (1 − (1 − u)^κ)^(−γ) − 1
"""

import math

import numpy as np
from scipy.special import expit

from streamrisk.arrays import Floats
from streamrisk.models.copulas.archimedean import log_one_minus_exp

_LOGITS = np.linspace(-21, 21, 2001)
MAX_SPREAD_RATIO = 2.0
"""How far Patton's dynamics can multiply or divide 1 − λ, for each tail."""


class Sjc:
    """A `ParametricFamily` for two series with a parameter for each tail, which Patton can move."""

    forcing_slope = -1 / 6
    """The mean of |u₁ − u₂| falls from ⅓ to 0 as both tails go from 0 to 1, or by about ⅙ each."""

    def __init__(self) -> None:
        self.bounds, self.start = {"lower": (1e-4, 0.95), "upper": (1e-4, 0.95)}, (0.3, 0.3)

    def log_density(self, u: Floats, theta: Floats) -> Floats:
        halves = (
            _log_joe_clayton(u.T, *_shapes(theta)),
            _log_joe_clayton(1 - u.T, *_shapes(theta[::-1])),
        )
        with np.errstate(invalid="ignore"):  # a day with a gap
            return np.asarray(
                np.where(np.isnan(u).any(axis=1), 0.0, np.logaddexp(*halves) - math.log(2))
            )

    def draw(self, uniforms: Floats, theta: Floats) -> Floats:
        level, split, survival = uniforms[0], uniforms[1], uniforms[2] < 0.5
        u = np.empty((2, len(level)))
        for half, order in ((~survival, 1), (survival, -1)):
            tails = theta[::order] if theta.ndim == 1 else theta[::order, half]
            u[:, half] = _draw_joe_clayton(level[half], split[half], *_shapes(tails))
        return np.asarray(np.where(survival, 1 - u, u))

    def tails(self, theta: Floats) -> tuple[float, float]:
        return float(theta[0]), float(theta[1])

    def forcing(self, u: Floats) -> Floats:
        return np.asarray(np.abs(u[..., 0] - u[..., 1]))

    def limits(self, static: Floats) -> tuple[Floats, Floats]:
        """Bound each tail's λ, since the risk of a hedge is roughly in proportion to 1 − λ."""
        return 1 - (1 - static) * MAX_SPREAD_RATIO, 1 - (1 - static) / MAX_SPREAD_RATIO


def _shapes(theta: Floats) -> tuple[Floats, Floats]:
    """Give κ and γ."""
    return 1 / np.log2(2 - theta[1]), -1 / np.log2(theta[0])


def _log_joe_clayton(u: Floats, kappa: Floats, gamma: Floats) -> Floats:
    """Give ln ψ″(s) + Σ ln |φ′(uᵢ)|, at s = φ(u₁) + φ(u₂). u has shape (2, days)."""
    log_rest = np.log1p(-u)
    log_a = log_one_minus_exp(kappa * log_rest)
    log_s = np.log1p(np.expm1(-gamma * log_a).sum(axis=0))
    gap = -np.expm1(-log_s / gamma)
    bend = (1 + 1 / gamma) * gap + (1 - 1 / kappa) * (1 - gap) / gamma
    curvature = (1 / kappa - 2) * np.log(gap) - (2 + 1 / gamma) * log_s + np.log(bend)
    slopes = ((kappa - 1) * log_rest - (gamma + 1) * log_a).sum(axis=0)
    return np.asarray(np.log(kappa * gamma) + curvature + slopes)


def _draw_joe_clayton(level: Floats, split: Floats, kappa: Floats, gamma: Floats) -> Floats:
    """Draw C(u₁, u₂) from its CDF K, and split φ(C) uniformly (Genest and Rivest, 1993)."""

    def log_a(t: Floats) -> Floats:
        return log_one_minus_exp(kappa * np.log1p(-t))

    def kendall(t: Floats) -> Floats:
        """Give K(t) = t − φ(t) / φ′(t)."""
        a = log_a(t)
        return np.asarray(
            t - np.exp(a) * np.expm1(gamma * a) * (1 - t) ** (1 - kappa) / (gamma * kappa)
        )

    if np.ndim(kappa) == 0:
        logit = np.interp(level, np.maximum.accumulate(kendall(expit(_LOGITS))), _LOGITS)
    else:
        logit = np.zeros(len(level))
        for step in _LOGITS[-1] / 2.0 ** np.arange(1, 19):
            logit += np.where(kendall(expit(logit)) < level, step, -step)
    s = np.expm1(-gamma * log_a(expit(logit))) * np.array([split, 1 - split])
    return np.asarray(-np.expm1(log_one_minus_exp(-np.log1p(s) / gamma) / kappa))
