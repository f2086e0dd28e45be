"""The exponential GARCH of Nelson (1991), with zₜ = eₜ / √hₜ:

    ln hₜ = ω + α (|zₜ₋₁| − √(2/π)) + γ zₜ₋₁ + β ln hₜ₋₁,    ln h₁ = ω + β ln mean(e²)

z counts for at most ±10 here, or one bad tick would multiply the variance past any bound.
"""

import math

import numpy as np

from streamrisk.arrays import Floats, kernel
from streamrisk.models.estimation.optimise import Region

MAX_SHOCK = 10.0
_MEAN_SIZE = math.sqrt(2 / math.pi)


class Egarch:
    """A variance `Process` in logs. Its parameters are ω, α, β and γ."""

    def __init__(self) -> None:
        self.names, self.memory = ["omega", "alpha", "beta", "gamma"], 1
        self.region = Region.of([(-2.0, 2.0), (0.0, 1.0), (0.0, 0.9995), (-0.5, 0.5)])
        self.starts = np.array([[0, 0.12, 0.98, -0.05], [0, 0.25, 0.9, 0], [0, 0.3, 0.5, 0]])

    def path(self, parameters: Floats, e: Floats, de: Floats) -> tuple[Floats, Floats]:
        return _path(parameters, e, de)

    def step(self, parameters: Floats, e: Floats, h: Floats) -> Floats:
        omega, alpha, beta, gamma = parameters.T
        with np.errstate(divide="ignore", invalid="ignore"):  # a series that has not moved yet
            z = np.clip(e[..., 0] / np.sqrt(h[..., 0]), -MAX_SHOCK, MAX_SHOCK)
            shock = alpha * (np.abs(z) - _MEAN_SIZE) + gamma * z
            return np.asarray(np.exp(omega + shock + beta * np.log(h[..., 0])))

    def rescaled(self, parameters: Floats, scale: float) -> Floats:
        return np.append(parameters[0] + (1 - parameters[2]) * 2 * math.log(scale), parameters[1:])

    def is_doubtful(self, parameters: Floats) -> bool:
        return bool(parameters[1] < 0.005 or parameters[2] < 0.5)


@kernel
def _path(parameters: Floats, e: Floats, de: Floats) -> tuple[Floats, Floats]:
    omega, alpha, beta, gamma = parameters[0], parameters[1], parameters[2], parameters[3]
    terms, days = de.shape
    h, dh = np.empty(days + 1), np.empty((terms + 4, days))
    mean_square = (e * e).sum() / days
    log_h = omega + beta * math.log(mean_square)
    by = np.zeros(terms + 4)  # the derivatives of ln h
    for k in range(terms):
        by[k] = 2 * beta * (e * de[k]).sum() / days / mean_square
    by[terms], by[terms + 2] = 1.0, math.log(mean_square)
    for t in range(days):
        h[t] = math.exp(log_h)
        precision = 1 / math.sqrt(h[t])
        z = min(max(e[t] * precision, -MAX_SHOCK), MAX_SHOCK)
        by_z = gamma + math.copysign(alpha, z) if abs(z) < MAX_SHOCK else 0.0
        for k in range(terms + 4):
            dh[k, t] = h[t] * by[k]
            by[k] *= beta - by_z * z / 2
        for k in range(terms):
            by[k] += by_z * precision * de[k, t]
        by[terms] += 1
        by[terms + 1] += abs(z) - _MEAN_SIZE
        by[terms + 2] += log_h
        by[terms + 3] += z
        log_h = omega + alpha * (abs(z) - _MEAN_SIZE) + gamma * z + beta * log_h
    h[days] = math.exp(log_h)
    return h, dh
