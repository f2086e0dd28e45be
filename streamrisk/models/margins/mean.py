"""The conditional mean: μₜ = c + φ₁rₜ₋₁ + … + φₚrₜ₋ₚ + θ₁eₜ₋₁ + … + θ_q eₜ₋_q.

Moves r and residuals e before the sample are taken as zero.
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
    """Give the orders p and q to choose among."""
    if spec.mean not in _MOST_CHOSEN:
        return [0], [0]
    ar, ma = (
        [order] if isinstance(order, int) else range(1 + _MOST_CHOSEN[spec.mean])
        for order in (spec.ar_order, spec.ma_order)
    )
    return ar, ma if spec.mean == "arma" else [0]


def most_lags(spec: MarginSpec) -> tuple[int, int]:
    """Give the highest p and q that a fit could choose."""
    ar, ma = candidates(spec)
    return ar[-1], ma[-1]


def regressors(moves: Floats, lags: int) -> Floats:
    """Give a row of ones and the lagged moves, shape (1 + lags, days + 1), up to tomorrow."""
    return np.vstack([np.ones(len(moves) + 1), lagged(moves, lags)])


def choose_orders(spec: MarginSpec, moves: Floats) -> tuple[int, int]:
    """Choose p and q by least squares, with e from a long AR (Hannan and Rissanen, 1982)."""
    orders = list(product(*candidates(spec)))
    if len(orders) == 1:
        return orders[0]
    most_ar, most_ma = most_lags(spec)
    shocks = moves
    if most_ma:
        long = regressors(moves, min(_LONG_ORDER, len(moves) // 10))[:, :-1]
        shocks = moves - np.linalg.lstsq(long.T, moves)[0] @ long
    skipped = max(most_ar, most_ma)
    design = np.vstack([regressors(moves, most_ar), lagged(shocks, most_ma)])[:, skipped:-1]
    sample = moves[skipped:]
    products, across = design @ design.T, design @ sample
    penalty = math.log(len(sample)) if "bic" in (spec.ar_order, spec.ma_order) else 2

    def criterion(order: tuple[int, int]) -> float:
        used = np.r_[: 1 + order[0], 1 + most_ar : 1 + most_ar + order[1]]
        explained = across[used] @ np.linalg.lstsq(products[np.ix_(used, used)], across[used])[0]
        unexplained = max(sample @ sample - explained, np.finfo(float).tiny)
        return len(sample) * math.log(unexplained) + penalty * sum(order)

    return min(orders, key=criterion)


def invertible(order: int) -> Region:
    """Give the region of the θ, at most two, in which residuals can be recovered from moves."""
    rows = [[1, 1], [-1, 1]] if order == 2 else []
    bounds = [(-2.0, 2.0), (-_INSIDE, _INSIDE)][2 - order :]
    return Region.of(bounds, rows, [-_INSIDE] * len(rows))


def residuals(moves: Floats, design: Floats, coefficients: Floats) -> tuple[Floats, Floats]:
    """Give e, and its derivative by each coefficient. Those beyond the `design` are the θ."""
    e = moves - np.dot(coefficients[: len(design)], design)
    thetas = coefficients[len(design) :]
    if not len(thetas):
        return e, -design
    e = recurse(-thetas, e)
    direct = np.vstack([design, lagged(e, len(thetas))[:, :-1]])
    return e, np.ascontiguousarray(recurse(-thetas, -direct.T).T)
