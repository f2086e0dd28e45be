"""The conditional mean: μₜ = c + φ₁rₜ₋₁ + … + φₚrₜ₋ₚ + θ₁eₜ₋₁ + … + θ_q eₜ₋_q.

Returns and residuals before the sample are taken as zero.
"""

import math
from collections.abc import Sequence
from itertools import product

import numpy as np

from streamrisk.arrays import Floats
from streamrisk.config.models import MarginSpec
from streamrisk.models.estimation.filters import lagged, recurse
from streamrisk.models.estimation.optimise import Region

_MOST_CHOSEN = {"ar": 5, "arma": 2}
_LONG_ORDER = 20
_INSIDE = 0.98


def candidates(spec: MarginSpec) -> tuple[Sequence[int], Sequence[int]]:
    """The orders p and q to choose among."""
    if spec.mean not in _MOST_CHOSEN:
        return [0], [0]
    ar, ma = (
        [order] if isinstance(order, int) else range(1 + _MOST_CHOSEN[spec.mean])
        for order in (spec.ar_order, spec.ma_order)
    )
    return ar, ma if spec.mean == "arma" else [0]


def most_lags(spec: MarginSpec) -> tuple[int, int]:
    ar, ma = candidates(spec)
    return ar[-1], ma[-1]


def regressors(returns: Floats, lags: int) -> Floats:
    """A row of ones and the lagged returns, shape (1 + lags, days + 1). The last is tomorrow's."""
    return np.vstack([np.ones(len(returns) + 1), lagged(returns, lags)])


def choose_orders(spec: MarginSpec, returns: Floats) -> tuple[int, int]:
    """By least squares, taking e from a long autoregression (Hannan and Rissanen, 1982)."""
    orders = list(product(*candidates(spec)))
    if len(orders) == 1:
        return orders[0]
    most_ar, most_ma = most_lags(spec)
    shocks = returns
    if most_ma:
        long = regressors(returns, min(_LONG_ORDER, len(returns) // 10))[:, :-1]
        shocks = returns - np.linalg.lstsq(long.T, returns)[0] @ long
    skipped = max(most_ar, most_ma)
    design = np.vstack([regressors(returns, most_ar), lagged(shocks, most_ma)])[:, skipped:-1]
    sample = returns[skipped:]
    products, across = design @ design.T, design @ sample
    penalty = math.log(len(sample)) if "bic" in (spec.ar_order, spec.ma_order) else 2

    def criterion(order: tuple[int, int]) -> float:
        used = np.r_[: 1 + order[0], 1 + most_ar : 1 + most_ar + order[1]]
        explained = across[used] @ np.linalg.lstsq(products[np.ix_(used, used)], across[used])[0]
        unexplained = max(sample @ sample - explained, np.finfo(float).tiny)
        return len(sample) * math.log(unexplained) + penalty * sum(order)

    return min(orders, key=criterion)


def invertible(order: int) -> Region:
    """The θ, at most two of them, for which residuals can be recovered from returns."""
    rows = [[1, 1], [-1, 1]] if order == 2 else []
    bounds = [(-2.0, 2.0), (-_INSIDE, _INSIDE)][2 - order :]
    return Region.of(bounds, rows, [-_INSIDE] * len(rows))


def residuals(returns: Floats, design: Floats, coefficients: Floats) -> tuple[Floats, Floats]:
    """e, and its derivative by each coefficient. Those beyond the rows of `design` are the θ."""
    e = returns - np.dot(coefficients[: len(design)], design)
    thetas = coefficients[len(design) :]
    if not len(thetas):
        return e, -design
    e = recurse(-thetas, e)
    direct = np.vstack([design, lagged(e, len(thetas))[:, :-1]])
    return e, np.ascontiguousarray(recurse(-thetas, -direct.T).T)
