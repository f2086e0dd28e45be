"""Generalised Pareto tails (McNeil and Frey, 2000): P(excess > y) = (1 + ξy/β)^(−1/ξ)."""

import numpy as np
from scipy.optimize import minimize_scalar

from streamrisk.arrays import Floats

MAX_SHAPE = 0.5
"""From this ξ on, the residuals would have no variance."""


def fit(excesses: Floats) -> tuple[float, float]:
    """Estimate ξ and β by maximum likelihood. Given τ = ξ/β, the best ξ is mean(ln(1 + τy))."""
    largest = float(excesses.max())
    y = excesses / largest

    def shape_at(log_reach: float) -> tuple[float, float, float]:
        tau = float(np.expm1(log_reach)) or 1e-12
        mean_log = float(np.log1p(tau * y).mean())
        return tau, mean_log, min(max(mean_log, -MAX_SHAPE), MAX_SHAPE)

    def loss(log_reach: float) -> float:
        tau, mean_log, shape = shape_at(log_reach)
        return float(np.log(shape / tau) + (1 + 1 / shape) * mean_log)

    best = minimize_scalar(loss, bounds=(-8, 8), method="bounded", options={"xatol": 1e-9})
    tau, _, shape = shape_at(float(best.x))
    return shape, largest * shape / tau


def quantile(survival: Floats, shape: float, scale: float) -> Floats:
    """Give the excess that is passed with probability `survival`."""
    return np.asarray(scale * np.expm1(-shape * np.log(survival)) / shape)
