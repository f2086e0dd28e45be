"""Clayton (1978): ψ(t) = (1 + t)^(−1/θ). Series fall together, and rise apart."""

import numpy as np
from scipy.special import gammaincinv

from streamrisk.arrays import Floats
from streamrisk.models.copulas.archimedean import Archimedean


class Clayton(Archimedean):
    """The Archimedean family that has tail dependence in the lower tail only."""

    def __init__(self) -> None:
        self.bounds, self.start = {"theta": (1e-3, 20.0)}, (0.7,)

    def psi(self, t: Floats, theta: float) -> Floats:
        return np.asarray(np.exp(-np.log1p(t) / theta))

    def phi(self, u: Floats, theta: float) -> tuple[Floats, Floats]:
        log_u = np.log(u)
        return np.expm1(-theta * log_u), np.log(theta) - (1 + theta) * log_u

    def log_psi_derivative(self, t: Floats, d: int, theta: float) -> Floats:
        """Give the log of |ψ⁽ᵈ⁾| = Πₖ (k + 1/θ) × (1 + t)^(−d − 1/θ), for k from 0 to d − 1."""
        return np.asarray(np.log(np.arange(d) + 1 / theta).sum() - (d + 1 / theta) * np.log1p(t))

    def frailty(self, first: Floats, second: Floats, theta: float) -> Floats:
        return np.asarray(np.maximum(gammaincinv(1 / theta, first), 1e-290))

    def tails(self, theta: Floats) -> tuple[float, float]:
        return float(2 ** (-1 / theta[0])), 0.0
