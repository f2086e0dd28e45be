"""GARCH(p, q) (Bollerslev, 1986), with the asymmetry of Glosten, Jagannathan and Runkle (1993):

    hₜ = ω + Σᵢ αᵢ e²ₜ₋ᵢ + Σⱼ βⱼ hₜ₋ⱼ + γ·1[eₜ₋₁ < 0] e²ₜ₋₁

Before the sample e² and h are mean(e²), as in Fiorentini, Calzolari and Panattoni (1996), and
half of that square is a fall.
"""

import numpy as np

from streamrisk.arrays import Floats, kernel
from streamrisk.models.estimation.filters import lagged, recurse
from streamrisk.models.estimation.optimise import Region

_SHOCK_AND_PERSISTENCE = ((0.08, 0.98), (0.03, 0.995), (0.15, 0.9), (0.15, 0.5))


class Garch:
    """A variance `Process` whose parameters are ω, each α, each β, and γ if it is asymmetric."""

    def __init__(self, p: int, q: int, asymmetric: bool) -> None:
        self._p, self._q, self.memory = p, q, max(p, q)
        self._alphas, self._betas = slice(1, 1 + p), slice(1 + p, 1 + p + q)
        self._gamma = slice(1 + p + q, None)
        lags = [
            f"{name}{lag if lag > 1 else ''}"
            for name, n in (("alpha", p), ("beta", q))
            for lag in range(1, n + 1)
        ]
        self.names = ["omega", *lags, *["gamma"] * asymmetric]
        bounds = [(1e-8, 10.0), *[(0.0, 1.0)] * (p + q)]
        stationary = [0.0, *[-1.0] * (p + q)]  # Σα + Σβ + γ/2 ≤ 1
        if asymmetric:
            bounds.append((-1.0, 2.0))
            positive_after_a_fall = [0.0, 1.0, *[0.0] * (p + q - 1), 1.0]  # α₁ + γ ≥ 0
            self.region = Region.of(bounds, [[*stationary, -0.5], positive_after_a_fall], [-1, 0])
        else:
            self.region = Region.of(bounds, [stationary], [-1])
        self.starts = np.array(
            [
                [1 - total, *[shock / (1 + asymmetric) / p] * p, *[(total - shock) / q] * q, shock]
                for shock, total in _SHOCK_AND_PERSISTENCE
            ]
        )[:, : len(bounds)]

    def path(self, parameters: Floats, e: Floats, de: Floats) -> tuple[Floats, Floats]:
        if self.memory == 1:
            return variance_path(parameters, e, de)
        alphas, betas, gammas = (
            parameters[part] for part in (self._alphas, self._betas, self._gamma)
        )

        def lagged_shocks(squares: Floats, falls: Floats) -> Floats:
            """Give what each α and γ multiplies."""
            before = squares.mean()
            return np.vstack(
                [lagged(squares, self._p, before), lagged(falls, len(gammas), before / 2)]
            )

        weights = np.append(alphas, gammas)
        shocks = lagged_shocks(e * e, np.minimum(e, 0) ** 2)
        h = recurse(betas, parameters[0] + np.maximum(weights @ shocks, 0), float(np.mean(e * e)))
        # Each derivative follows the same recursion, from its own inputs.
        by_mean = [weights @ lagged_shocks(2 * e * d, 2 * np.minimum(e, 0) * d) for d in de]
        earlier = lagged(h[:-1], self._q, float(np.mean(e * e)))
        inputs = np.vstack(
            [*by_mean, np.ones(len(h)), shocks[: self._p], earlier, shocks[self._p :]]
        )
        before = np.append(2 * de @ e / len(e), np.zeros(len(parameters)))
        return h, recurse(betas, inputs.T, before).T[:, :-1]

    def step(self, parameters: Floats, e: Floats, h: Floats) -> Floats:
        omega, *rest = np.ascontiguousarray(parameters.T)
        alphas = rest[: self._p]
        betas = rest[self._p : self._p + self._q]
        gammas = rest[self._p + self._q :]
        shocks = sum(alpha * e[..., lag] ** 2 for lag, alpha in enumerate(alphas))
        for gamma in gammas:
            shocks += gamma * np.minimum(e[..., 0], 0) ** 2
        variance: Floats = omega + np.maximum(shocks, 0)
        for lag, beta in enumerate(betas):
            variance = variance + beta * h[..., lag]
        return variance

    def rescaled(self, parameters: Floats, scale: float) -> Floats:
        return np.append(parameters[0] * scale**2, parameters[1:])

    def is_doubtful(self, parameters: Floats) -> bool:
        alpha, beta, gamma = (
            parameters[part].sum() for part in (self._alphas, self._betas, self._gamma)
        )
        return bool(alpha + min(gamma / 2, gamma) < 0.005 or beta < 0.5)


@kernel
def variance_path(parameters: Floats, e: Floats, de: Floats) -> tuple[Floats, Floats]:
    """Do as `Garch.path` does for p = q = 1, in one pass."""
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


@kernel
def follow(terms: Floats, e: Floats, latest: Floats, h: Floats) -> Floats:
    """Move several factors' `latest` residuals and variances h on in place, and give e / √h.

    `terms` has a row of ω, α, β and γ for each. e has shape (days, factors), and NaN is skipped.
    """
    z = np.full(e.shape, np.nan)
    for i in range(len(h)):
        omega, alpha, beta, gamma = terms[i]
        for t in range(len(e)):
            if np.isfinite(e[t, i]):
                latest[i] = e[t, i]
                if h[i] > 0:
                    z[t, i] = e[t, i] / np.sqrt(h[i])
                shock = alpha * e[t, i] ** 2 + gamma * min(e[t, i], 0.0) ** 2
                h[i] = omega + max(shock, 0.0) + beta * h[i]
    return z
