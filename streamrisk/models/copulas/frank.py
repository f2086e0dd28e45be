"""Frank (1979): ψ(t) = −ln(1 − (1 − e^(−θ)) e^(−t)) / θ. It has no tail dependence."""

from functools import cache

import numpy as np

from streamrisk.arrays import Floats
from streamrisk.models.copulas.archimedean import Archimedean, log_one_minus_exp, log_polynomial


class Frank(Archimedean):
    """The Archimedean family whose dependence is in the middle of the distribution."""

    def __init__(self) -> None:
        self.bounds, self.start = {"theta": (1e-3, 50.0)}, (3.0,)

    def psi(self, t: Floats, theta: float) -> Floats:
        return -log_one_minus_exp(_log_reach(theta) - t) / theta

    def phi(self, u: Floats, theta: float) -> tuple[Floats, Floats]:
        log_part = log_one_minus_exp(-theta * u)
        return _log_reach(theta) - log_part, np.log(theta) - theta * u - log_part

    def log_psi_derivative(self, t: Floats, d: int, theta: float) -> Floats:
        """Use θ |ψ⁽ᵈ⁾| = Σₖ A(d − 1, k) zᵏ / (1 − z)ᵈ, with z = (1 − e^(−θ)) e^(−t)."""
        log_z = _log_reach(theta) - t
        log_sum = log_polynomial(_log_eulerian(d - 1), log_z)
        return np.asarray(log_sum - d * log_one_minus_exp(log_z) - np.log(theta))

    def frailty(self, first: Floats, second: Floats, theta: float) -> Floats:
        """Make a logarithmic variable (Kemp, 1981)."""
        return np.asarray(np.floor(1 + np.log(second) / log_one_minus_exp(-theta * first)))

    def tails(self, theta: Floats) -> tuple[float, float]:
        return 0.0, 0.0


def _log_reach(theta: float) -> float:
    """Give ln(1 − e^(−θ))."""
    return float(log_one_minus_exp(np.array(-theta)))


@cache
def _log_eulerian(m: int) -> Floats:
    """Give the logs of the Eulerian numbers A(m, k), for k from 1 to m.

    A(m, k) = k A(m − 1, k) + (m − k + 1) A(m − 1, k − 1)
    """
    logs = np.zeros(1)
    for row in range(2, m + 1):
        same = logs + np.log(np.arange(1, row))
        logs = np.logaddexp(np.append(same, -np.inf), np.append(-np.inf, same[::-1]))
    return logs
