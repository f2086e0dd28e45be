"""Gumbel (1960): ψ(t) = exp(−t^α), with α = 1/θ. Series rise together, or fall if it is rotated."""

import numpy as np

from streamrisk.arrays import Floats
from streamrisk.models.copulas.archimedean import Archimedean, log_polynomial


class Gumbel(Archimedean):
    """The Archimedean family that has tail dependence in the upper tail only."""

    def __init__(self) -> None:
        self.bounds, self.start = {"theta": (1.001, 15.0)}, (1.4,)

    def psi(self, t: Floats, theta: float) -> Floats:
        return np.asarray(np.exp(-(t ** (1 / theta))))

    def phi(self, u: Floats, theta: float) -> tuple[Floats, Floats]:
        depth = -np.log(u)
        log_depth = np.log(depth)
        return np.exp(theta * log_depth), np.log(theta) + (theta - 1) * log_depth + depth

    def log_psi_derivative(self, t: Floats, d: int, theta: float) -> Floats:
        """Use |ψ⁽ᵈ⁾| = ψ(t) t⁻ᵈ Σₖ aₖ t^(αk) (Hofert, Mächler and McNeil, 2012).

        Each derivative takes aₖ to (m − αk) aₖ + α aₖ₋₁, in which no term is negative.
        """
        alpha, log_t = 1 / theta, np.log(t)
        log_a = np.log([alpha])
        for m in range(1, d):
            same = log_a + np.log(m - alpha * np.arange(1, m + 1))
            log_a = np.logaddexp(
                np.append(same, -np.inf), np.append(-np.inf, log_a + np.log(alpha))
            )
        return np.asarray(log_polynomial(log_a, alpha * log_t) - d * log_t - t**alpha)

    def frailty(self, first: Floats, second: Floats, theta: float) -> Floats:
        """Make a positive stable variable (Kanter, 1975)."""
        alpha, angle = 1 / theta, np.pi * second
        ratio = np.sin((1 - alpha) * angle) / -np.log(first)
        return np.asarray(np.sin(alpha * angle) / np.sin(angle) ** theta * ratio ** (theta - 1))

    def tails(self, theta: Floats) -> tuple[float, float]:
        return 0.0, float(2 - 2 ** (1 / theta[0]))


class RotatedGumbel(Gumbel):
    """The copula of 1 − u where u follows Gumbel's, which has its dependence in the lower tail."""

    def log_density(self, u: Floats, theta: Floats) -> Floats:
        return super().log_density(1 - u, theta)

    def draw(self, uniforms: Floats, theta: Floats) -> Floats:
        return 1 - super().draw(uniforms, theta)

    def tails(self, theta: Floats) -> tuple[float, float]:
        return super().tails(theta)[::-1]
