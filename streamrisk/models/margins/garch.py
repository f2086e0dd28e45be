"""The conditional variance of Glosten, Jagannathan and Runkle (1993):

    hₜ = ω + (α + γ·1[eₜ₋₁ < 0]) e²ₜ₋₁ + β hₜ₋₁

GARCH(1,1) (Bollerslev, 1986) is the case γ = 0. The recursion starts from
h₁ = ω + (α + γ/2 + β) × mean(e²), as in Fiorentini, Calzolari and Panattoni (1996).
"""

from dataclasses import dataclass

import numpy as np

from streamrisk.arrays import Floats, kernel
from streamrisk.models.optimise import Region

NAMES = ("omega", "alpha", "beta", "gamma")


@dataclass(frozen=True, eq=False)
class Process:
    """Bounds and starting values of (ω, α, β[, γ]), for returns of unit variance."""

    region: Region
    starts: Floats


def _starts(asymmetric: bool) -> Floats:
    starts = []
    for shock, persistence in ((0.08, 0.98), (0.03, 0.995), (0.15, 0.9), (0.15, 0.5)):
        beta = persistence - shock
        rest = (shock / 2, beta, shock) if asymmetric else (shock, beta)
        starts.append((1 - persistence, *rest))
    return np.array(starts)


_BOUNDS = [(1e-8, 10.0), (0.0, 1.0), (0.0, 1.0)]
PROCESSES = {
    "garch": Process(Region.of(_BOUNDS, [[0, -1, -1]], [-1]), _starts(False)),
    # α + γ/2 + β ≤ 1 and α + γ ≥ 0
    "gjr": Process(
        Region.of([*_BOUNDS, (-1.0, 2.0)], [[0, -1, -1, -0.5], [0, 1, 0, 1]], [-1, 0]),
        _starts(True),
    ),
}


def is_doubtful(parameters: Floats) -> bool:
    """Whether shocks, or falls, have no effect or no lasting one: there are then other peaks."""
    _, alpha, beta, *gamma = parameters
    return bool(alpha + min(sum(gamma) / 2, sum(gamma)) < 0.005 or beta < 0.5)


def next_variance(parameters: Floats, residuals: Floats, variances: Floats) -> Floats:
    """One step for many instruments; `parameters` has shape (instruments, 4)."""
    omega, alpha, beta, gamma = parameters.T
    response = np.maximum(alpha + gamma * (residuals < 0), 0)
    return np.asarray(omega + response * residuals**2 + beta * variances)


@kernel
def variance_path(parameters: Floats, e: Floats, de: Floats) -> tuple[Floats, Floats]:
    """h, shape (days + 1,), and its derivatives, shape (mean terms + parameters, days).

    `de`, shape (mean terms, days), is the derivative of the residuals e by each mean term.
    """
    omega, alpha, beta = parameters[0], parameters[1], parameters[2]
    asymmetric = len(parameters) == 4
    gamma = parameters[3] if asymmetric else 0.0
    terms, days = de.shape
    h = np.empty(days + 1)
    dh = np.empty((terms + 4, days))

    mean_square = 0.0
    for t in range(days):
        mean_square += e[t] * e[t]
    mean_square /= days
    persistence = alpha + gamma / 2 + beta
    variance = omega + persistence * mean_square
    by_omega, by_alpha, by_beta, by_gamma = 1.0, mean_square, mean_square, mean_square / 2
    for t in range(days):
        h[t] = variance
        dh[terms, t], dh[terms + 1, t] = by_omega, by_alpha
        dh[terms + 2, t], dh[terms + 3, t] = by_beta, by_gamma
        square, fall = e[t] * e[t], min(e[t], 0.0) ** 2
        by_omega = 1.0 + beta * by_omega
        by_alpha = square + beta * by_alpha
        by_beta = variance + beta * by_beta
        by_gamma = fall + beta * by_gamma
        variance = omega + max(alpha * square + gamma * fall, 0.0) + beta * variance
    h[days] = variance

    for k in range(terms):
        by_term = 0.0
        for t in range(days):
            by_term += e[t] * de[k, t]
        by_term *= 2 * persistence / days
        for t in range(days):
            dh[k, t] = by_term
            by_term = 2 * (alpha * e[t] + gamma * min(e[t], 0.0)) * de[k, t] + beta * by_term
    return h, dh[: terms + len(parameters)]
